"""Durations recorded as one row for each entity and period at risk."""

import numpy as np

from panelkit.errors import counted
from panelkit.estimators.binary import fit_binary
from panelkit.estimators.solution import Basis, Coefficients, Solution
from panelkit.numerics.arrays import Integers, Mask
from panelkit.numerics.links import LinkName
from panelkit.sample.design import Design
from panelkit.sample.options import MethodOptions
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


def exit_solution(
    sample: Sample,
    columns: Design,
    exits: Mask,
    link: LinkName,
    options: MethodOptions,
    offset: float = 0.0,
) -> Solution:
    """The binary fit on `independent` columns. Coefficients that diverge are large and null."""
    basis = Basis.of(columns)
    fit = fit_binary(
        columns.with_matrix(basis.matrix),
        exits.astype(np.float64),
        link,
        offset=offset,
        weights=sample.weights,
        information="observed" if options.as_stata else "expected",
        outcome="the exits",
        allow_separation=True,
    )
    equation = Coefficients(basis.names, basis.unscale @ fit.unscale)
    return Solution(sample, fit.maximum, equation).at_limits()
