"""The pieces of which the declared responses are made."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from panelkit.errors import SpecError
from panelkit.responses.families import Family
from panelkit.responses.response import (
    Response,
    Source,
)
from panelkit.results import ModelResult
from panelkit.sample.nodes import Call, Node

UNSPECIFIED = "It specifies the outcome's mean, and not its distribution."


def index_of(model: ModelResult, prefix: str = "", without: Collection[str] = ()) -> dict[str, str]:
    terms = (term for term in model.terms if term.startswith(prefix) and term not in without)
    return {term.removeprefix(prefix): term for term in terms}


def part_index(model: ModelResult, label: str) -> dict[str, str]:
    return {term: f"{label}.{term}" for term in part_of(model, label).terms}


def part_of(model: ModelResult, label: str) -> ModelResult:
    part = model.parts.get(label)
    if not isinstance(part, ModelResult):
        raise SpecError(f"The mean needs the part `{label}`, which is missing. Give the whole fit.")
    return part


def single_index(model: ModelResult, options: Any, family: Family, **fields: Any) -> Response:
    exposure: Node | None = getattr(options, "exposure", None)
    fields.setdefault("offset", exposure and Call("log", (exposure,)))
    index = index_of(model, without=family.ancillary)
    return Response(options.formula.outcome, family, [index], **fields)


def with_fixed_effects(response: Response, source: Source) -> Response:
    return replace(response, source=source, random=None, fitted_with="estimated")


def variance_of(model: ModelResult, name: str) -> float:
    """Zero for a variance that the model lacks, or has at its boundary."""
    return float(np.nan_to_num(model.statistics.get(name, 0.0)))
