"""Durations recorded as one row for each entity and period at risk."""

from dataclasses import replace

import numpy as np

from panelkit.errors import counted
from panelkit.estimators.binary import fit_binary
from panelkit.estimators.solution import Basis, Solution
from panelkit.inference.options import Vcov
from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.numerics.links import LinkName
from panelkit.sample.design import Design
from panelkit.sample.sample import Sample


def rows_after_exit(sample: Sample, exits: Mask) -> str:
    """A sentence on the rows that follow an entity's exit; empty if there are none."""
    sample.layout.require_time("A hazard by period")
    earlier: Integers = np.cumsum(exits) - exits
    late = earlier > sample.entities.expand(earlier[sample.entities.first])
    if not late.any():
        return ""
    return (
        f"The panel has {counted(int(late.sum()), 'row')} after an exit, first at "
        f"{sample.describe_row(int(late.argmax()))}. Leave them out, or make each spell an entity."
    )


def fit_exits(
    sample: Sample, columns: Design, exits: Mask, link: LinkName, vcov: Vcov, offset: float = 0.0
) -> tuple[Solution, Basis]:
    """The binary fit with expected information, on `independent` columns."""
    basis = Basis.of(columns)
    fit = fit_binary(
        columns.with_matrix(basis.matrix),
        exits.astype(np.float64),
        link,
        offset=offset,
        outcome="the exits",
        allow_separation=True,
    )
    fitted = replace(basis, matrix=basis.matrix @ fit.unscale, unscale=basis.unscale @ fit.unscale)
    return Solution.of(sample, vcov, fit.maximum), fitted


def limit_coefficients(solution: Solution, basis: Basis) -> Floats:
    """Where the search ended: coefficients that diverge are large here, and predict rightly."""
    return basis.unscale @ solution.maximum.parameters
