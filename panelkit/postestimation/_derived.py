"""What the methods that work on a fitted model share: how they name it, and their results."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, ClassVar

import numpy as np
import pandas as pd
from pydantic import BeforeValidator

from panelkit.data.panel import Panel
from panelkit.errors import SpecError, listing, suggestion
from panelkit.inference.estimates import estimates
from panelkit.inference.parameters import Parameters, spread_of
from panelkit.methods.examined import FittedModel, covariance_type
from panelkit.numerics.arrays import Floats
from panelkit.results import ModelResult
from panelkit.sample.fitted_rows import model_name
from panelkit.sample.options import MethodOptions, as_list

Texts = Annotated[list[str], BeforeValidator(as_list)]
WILD = (
    "This uses the ordinary clustered covariance, not the wild bootstrap, and rejects too often "
    "when clusters are few."
)


class ModelOptions(MethodOptions):
    no_weights: ClassVar[str] = "It follows those of its model. Give them there."
    no_absorb: ClassVar[str] = "It follows the effects of its model. Give them there."

    model: FittedModel
    """The fitted model."""


class PartOptions(ModelOptions):
    part: str | None = None
    """A part of the model to use in its place. Any part's terms can also be named `PART.term`."""

    @property
    def subject(self) -> ModelResult:
        """The model or its part, which then takes over the model's sample and warnings."""
        model = self.model
        if self.part is None:
            return model
        parts = {name: one for name, one in model.parts.items() if isinstance(one, ModelResult)}
        if self.part not in parts:
            hint = suggestion(self.part, parts)
            raise SpecError(f"The model {model_name(model)} has no part '{self.part}'. {hint}")
        part = parts[self.part]
        return replace(
            part,
            **{key: getattr(part, key) or getattr(model, key) for key in _INHERITED},
            name=f"{model.name or model.method}.{self.part}",
            warnings=(*model.warnings, *part.warnings),
            converged=model.converged and part.converged,
        )


_INHERITED = ("n_obs", "n_entities", "sample_key", "options", "details", "_load_rows")


def sample_fields(model: ModelResult) -> dict[str, Any]:
    return {key: getattr(model, key) for key in ("n_obs", "n_entities", "sample_key")}


def inherited_doubts(model: ModelResult) -> Iterator[str]:
    """Whatever casts doubt on a model does so on what follows from it."""
    if covariance_type(model) == "wild_bootstrap":
        yield WILD
    yield from (text for text in model.warnings if not text.startswith("Dropped "))


def lacking_errors(parameters: Parameters, jacobian: Floats) -> Iterator[str]:
    if names := parameters.without_errors(jacobian):
        yield (
            f"The model has no standard error for {listing(names)}, or no covariance with the "
            "rest, so what depends on it has no error. `vcov: bootstrap` gives that of parts."
        )


def derived(
    panel: Panel,
    model: ModelResult,
    names: Sequence[str],
    values: Floats,
    covariance: Floats | None,
    draws: Floats | None = None,
    **fields: Any,
) -> ModelResult:
    """A result with the model's sample and reference distribution; `draws` replace `covariance`."""
    warnings = [*inherited_doubts(model), *fields.pop("warnings", ())]
    details = {key: model.details[key] for key in ("covariance", "weights") if key in model.details}
    if draws is not None:
        usable = np.isfinite(draws).all(axis=1)
        if not usable.all():
            warnings.append(
                f"{(~usable).sum()} of {len(draws)} bootstrap samples give no value and are left "
                "out, so the errors may be too small."
            )
        draws = draws[usable] if usable.sum() > 1 else None
        covariance = None if draws is None else spread_of(draws)
    if covariance is not None:
        details["errors"] = "delta method" if draws is None else "the model's bootstrap samples"
    else:
        details["covariance"] = "none"
    kept = {key: model.statistics[key] for key in ("df_inference",) if key in model.statistics}
    return estimates(
        names,
        values,
        covariance,
        t_df=model.t_df,
        outcome=model.outcome,
        converged=model.converged,
        draws=None if draws is None else draws.tolist(),
        warnings=warnings,
        details=details | fields.pop("details", {}),
        statistics=kept | fields.pop("statistics", {}),
        _load_rows=partial(_lasting_columns, panel, model) if model._load_rows else None,
        **sample_fields(model),
        **fields,
    )


def _lasting_columns(panel: Panel, model: ModelResult) -> pd.DataFrame:
    """The keys, and the values by row that do not depend on the estimates."""
    keys = (panel.entity, panel.time)
    return model.rows[
        [name for name in model.rows if name in keys or str(name).startswith("held[")]
    ]
