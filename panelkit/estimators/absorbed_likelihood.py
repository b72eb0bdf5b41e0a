"""Absorbed effects in a likelihood of independent rows: the fit that their dummies would give."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from panelkit.estimators.binary import binary_model
from panelkit.estimators.solution import Ancillary, Coefficients, Solution, held
from panelkit.inference.likelihood import refuse_separation
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.absorbed_index import AbsorbedIndex
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.effect_columns import spread
from panelkit.numerics.index_model import IndexModel, chained, weighted
from panelkit.numerics.least_squares import column_norms, triangular_factor
from panelkit.numerics.links import Link
from panelkit.numerics.optimize import Maximum, maximize
from panelkit.sample.absorbed import Absorbed
from panelkit.sample.design import Design, independent
from panelkit.sample.requirements import require_terms
from panelkit.sample.sample import Sample

# The bias is about one part in the rows for each effect.
_FEW_ROWS = 50


def finite_effects(sample: Sample, absorbed: Sequence[Absorbed], *extremes: Mask) -> Mask:
    """The rows left once no group lies wholly in one of `extremes`, where its effect diverges."""
    factors, kept = [sample.groups(*one.columns) for one in absorbed], np.ones(sample.n_obs, bool)
    while True:
        before = np.count_nonzero(kept)
        for factor in factors:
            for extreme in extremes:
                kept &= factor.expand(factor.sums(kept & ~extreme) > 0)
        if np.count_nonzero(kept) == before:
            return kept


class AbsorbedEffects:
    """`columns` are those that the effects leave, and `x` is a basis for what is left of them."""

    def __init__(self, sample: Sample, columns: Design, absorbed: Sequence[Absorbed]) -> None:
        self.sample, self.absorbed = sample, absorbed
        self.absorber = Absorber([one.groups(sample) for one in absorbed])
        swept = self.absorber.sweep(require_terms(columns).matrix)
        why = "constant or collinear within the groups of the effects"
        self.columns = independent(sample, columns, swept, why)
        self._swept = swept[:, np.isin(columns.names, self.columns.names)]
        whitening = np.linalg.inv(triangular_factor(self._swept)) * np.sqrt(sample.n_obs)
        self._unscale, self.x = whitening, (whitening.T @ self._swept.T).T

    def warn_if_small(self, harm: str, alternative: str) -> None:
        if (rows := self.sample.size / self.absorber.rank) < _FEW_ROWS:
            self.sample.warn(
                f"An effect for each group needs a long panel or large groups, and there are only "
                f"{rows:.1f} rows for each: {harm}. Compare {alternative}."
            )

    def maximum(self, model: IndexModel, start: Floats, levels: Floats) -> tuple[Maximum, Floats]:
        """With the effects by row, which start from what they can fit of `levels`."""
        likelihood = AbsorbedIndex(model, self.absorber, levels - self.absorber.sweep(levels))
        maximum = maximize(likelihood, start, tolerance=1e-8)
        likelihood.best_effects(maximum.parameters)
        return maximum, likelihood.effects

    def refuse_separation(self, maximum: Maximum) -> None:
        spreads = column_norms(self._swept) / np.sqrt(len(self.x))
        point, step = (
            spreads * (self._unscale @ one[: len(spreads)])
            for one in (maximum.parameters, maximum.step)
        )
        refuse_separation(replace(maximum, parameters=point, step=step), self.columns.names)

    def solution(
        self, maximum: Maximum, ancillary: Ancillary | None = None, unit: float = 1.0
    ) -> Solution:
        """`unit` is that of the index."""
        equation = Coefficients(self.columns.names, unit * self._unscale)
        rank = self.absorber.rank
        return Solution(self.sample, maximum, equation, ancillary or held(), absorbed=rank)

    def by_row(self, effects: Floats, solution: Solution) -> dict[str, Floats]:
        """Each factor's effects beside the columns as they are, from their sum beside `x`."""
        total = effects + (self._swept - self.columns.matrix) @ solution.coefficients
        found = zip(self.absorbed, self.absorber.factors, self.absorber.effects(total), strict=True)
        return {one.row_name: spread(factor, values) for one, factor, values in found}


def absorbed_binary(
    effects: AbsorbedEffects, y: Floats, link: Link, weights: Floats | None, *, expected: bool
) -> tuple[Solution, dict[str, Floats]]:
    """The fit, with the `expected` information or the observed, and its values by row."""
    effects.warn_if_small(
        "the coefficients are biased away from zero", "`conditional_ml` or `discrete_fixed_effects`"
    )
    model = binary_model(effects.x, y, link, weights=weights)
    levels = np.full(len(y), link.quantile(np.asarray(y.mean())))
    maximum, found = effects.maximum(model, np.zeros(model.size), levels)
    effects.refuse_separation(maximum)
    index = effects.x @ maximum.parameters + found
    if expected:
        bend = weighted(np.maximum(link.weight(index), 1e-12), weights)
        x = effects.absorber.reweighted(bend).sweep(effects.x)
        slope = replace(model, offset=found).terms(maximum.parameters).first[0]
        scores = x * weighted(slope, weights)
        maximum = replace(maximum, information=chained(x, bend, x, False), scores=scores)
    solution = effects.solution(maximum)
    by_row = dict.fromkeys(("fitted", "fitted_with_effects"), link.cdf(index))
    return solution, {"index_with_effects": index, **by_row, **effects.by_row(found, solution)}
