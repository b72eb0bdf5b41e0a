"""Random effects in an instrumented equation: G2SLS, and EC2SLS for one or two effects."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from panelkit.errors import EstimationError
from panelkit.estimators.linear_fit import effect_groups
from panelkit.estimators.random_effects_fit import Components, RandomEffects, components_of
from panelkit.estimators.variance_components import between_rows, from_between_fits
from panelkit.methods.iv._iv_equation import IvEquation
from panelkit.methods.iv._pieces import PieceFit
from panelkit.methods.iv._two_stage import (
    cragg_donald,
    instrument_basis,
    two_stage,
    warn_if_variance_is_weak,
)
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats
from panelkit.numerics.groups import Groups
from panelkit.numerics.least_squares import EXACT_FIT, LeastSquares, column_norms
from panelkit.numerics.sparse_columns import as_array

_REMEDY = (
    "Random effects need instruments that vary both inside and between the groups. Add such "
    "`instruments`, or use the `estimator` `within`, `between` or `pooled`."
)


def iv_components(levels: IvEquation, effects: RandomEffects, *, as_stata: bool) -> Components:
    """Swamy and Arora's variances, from the residuals of within and between 2SLS.

    The rows of `levels` are multiplied by the roots of any entity weights.
    """
    (groups,), weights = effect_groups(levels.sample, effects), levels.sample.entity_weights
    count = levels.sample.count(groups)
    within = _auxiliary(levels, Absorber([groups]).sweep, "within", levels.free_rows - count)
    free = len(levels.y) - count if weights is None else float(weights @ (groups.sizes - 1))
    df = free - within.rank
    if df <= 0 or within.rss <= EXACT_FIT * (levels.y @ levels.y):
        raise EstimationError(
            "The effects and the terms fit the outcome exactly, so the error has no variance. "
            "Use more rows in each group or fewer terms, or the `estimator` `between` or `pooled`."
        )
    means = groups.means if as_stata else partial(between_rows, groups)
    between = _auxiliary(levels, means, "between", count)
    if groups.count <= between.rank:
        raise EstimationError(
            f"The variance of the effects cannot be estimated from {groups.count} group means "
            f"with {between.rank} coefficients. Use fewer terms, or `estimator: within`."
        )
    rows = between_rows(groups, levels.terms.matrix[:, between.kept])
    rss = float(groups.sizes @ between.residuals**2) if as_stata else between.rss
    if as_stata:  # which counts time-invariant terms too
        df = free - levels.terms.width + 1
    variances = from_between_fits([groups], [rows], [rss], within.rss / df, weights)
    return components_of(levels.sample, effects, variances)


def _auxiliary(
    levels: IvEquation, transform: Callable[[Floats], Floats], kind: str, rows: int
) -> LeastSquares:
    x, norms = transform(levels.terms.matrix), column_norms(levels.terms.matrix)
    instruments = as_array(levels.instruments)
    basis = instrument_basis(transform(instruments), column_norms(instruments))
    subject = f"The {kind} regression, from which the variances come,"
    fit = two_stage(x, transform(levels.y), basis, subject, norms, _REMEDY)
    strength = cragg_donald(x[:, fit.kept], levels.endogenous[fit.kept], basis, rows)
    warn_if_variance_is_weak(levels.sample, strength, "model", f"the {kind} regression")
    return fit


def quasi_demeaned(levels: IvEquation, components: Components, estimator: str) -> IvEquation:
    transform = components.transform
    terms = levels.terms.with_matrix(transform(levels.terms.matrix))
    equation = replace(levels, terms=terms, y=transform(levels.y))
    if estimator == "g2sls":
        included = transform(as_array(levels.included))
        return replace(equation, included=included, excluded=transform(levels.excluded))
    return _with_split_instruments(equation, effect_groups(levels.sample, components.effects))


def _with_split_instruments(equation: IvEquation, factors: Sequence[Groups]) -> IvEquation:
    """Each instrument gives way to its means by each factor, and its deviations from them."""
    blocks, norms = [], []
    for values in (as_array(equation.included), equation.excluded):
        means = [factor.expand(factor.means(values)) for factor in factors]
        blocks.append(np.hstack([*means, Absorber(factors).sweep(values)]))
        norms.append(np.tile(column_norms(values), len(factors) + 1))
    return equation.with_instruments(blocks[0], blocks[1], np.concatenate(norms))


def reweighted(levels: IvEquation, fits: Sequence[PieceFit]) -> IvEquation:
    """For the diagnostics of two-way EC2SLS: each piece of the data over its errors' spread."""
    factors = effect_groups(levels.sample, "twoway")
    within, *between = (np.sqrt(fit.sigma[0, 0]) for fit in fits)

    def transform(values: Floats) -> Floats:
        centred = values - values.mean(axis=0)
        # The grand mean affects only the constant, so its weight is immaterial.
        total: Floats = (Absorber(factors).sweep(values) + values.mean(axis=0)) / within
        for factor, spread in zip(factors, between, strict=True):
            total += factor.expand(factor.means(centred)) / spread
        return total

    terms = levels.terms.with_matrix(transform(levels.terms.matrix))
    return _with_split_instruments(replace(levels, terms=terms, y=transform(levels.y)), factors)
