"""A censored outcome that follows its own latent past (Arellano, Bover and Labeaga 1999).

The latent outcome is γ times its lag, plus x'β, an entity effect and an error without serial
correlation. The formula holds `lag(y, 1)` and strictly exogenous terms, and there is no constant.
The effect may be related to the terms and to the first outcome, but given all of x and its own
past, the latent outcome must be normal with a linear mean and one variance in each period. That
holds if the effect, the first outcome and the errors are jointly normal given x. In return it uses
more of the sample than `dynamic_trimmed`, takes two limits, and lets variances change over time.

1. For each period, a Tobit fits the outcome on all earlier outcomes and the terms of every period,
   among the entities that were never censored before. That selects on regressors only.
2. Those reduced forms give the means of the last two latent outcomes given the ones before them.
   In first differences the effect drops out, and these means must follow the model. That is linear
   in γ and β, and minimum distance imposes it on their coefficients.

The weights are updated with γ, which keeps many restrictions from biasing it. The covariance is a
sandwich of both steps, with no small-sample factor. The part `restrictions` is the chi-squared
test of the minimum. The panel must be balanced, with three or more periods and no gaps.
Statistics: `n_restrictions`, `n_uncensored_histories` (the entities of the last Tobit), and
`first_stage_f`, which says how well the earlier outcomes predict the change in the lag.
"""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.estimators.gmm_units import entity_units
from panelkit.estimators.solution import EntityLikelihoodOptions, tally_entities
from panelkit.estimators.strength import report_strength
from panelkit.estimators.tobit import fit_tobit
from panelkit.inference.estimates import estimates
from panelkit.inference.fit import Fit
from panelkit.inference.hypotheses import chi2_test
from panelkit.inference.likelihood import inverse_information
from panelkit.inference.options import Factor, VcovType
from panelkit.inference.scores import Scores
from panelkit.methods.censored._options import TwoLimitOptions
from panelkit.methods.censored._pairs import Pairs
from panelkit.methods.censored._rows import lag_column, split_first_lag
from panelkit.methods.declaration import HSIAO, Evidence, model
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.gmm import Step, Units, Weight, minimize_linear
from panelkit.numerics.least_squares import orthonormal_basis
from panelkit.numerics.optimize import maximize_scalar
from panelkit.sample.design import ADDED, Design, regressors
from panelkit.sample.formula import INTERCEPT
from panelkit.sample.sample import Sample
from panelkit.spec import Fault

_GRID = np.linspace(-1.0, 1.5, 26)
# With fewer entities than this for each restriction, their estimated weights shrink the errors.
_FEW_ENTITIES = 10


class Options(EntityLikelihoodOptions, TwoLimitOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("cluster", "bootstrap", "none")
    factor: ClassVar[Factor] = "none"
    stata_factor: ClassVar[Factor | None] = None

    @model_validator(mode="after")
    def _is_dynamic(self) -> Self:
        split_first_lag(self.formula)
        if self.truncated:
            raise Fault(
                "The reduced forms need the censored rows. Use `dynamic_trimmed`.", "sample"
            )
        return self


@dataclass(frozen=True)
class _ReducedForm:
    """One period's Tobit, with a line of `influence` for every entity."""

    coefficients: Floats
    influence: Floats
    used: Mask


@dataclass(frozen=True)
class _Restrictions:
    """`target` - `slopes` @ θ is zero at the truth. γ is at `lag`.

    An entity's influence on that is its line of `of_target` less γ times its line of `of_lag`.
    """

    target: Floats
    slopes: Floats
    lag: int
    of_target: Floats
    of_lag: Floats
    units: Units

    def influence(self, gamma: float) -> Floats:
        return self.of_target - gamma * self.of_lag

    def weight(self, gamma: float) -> Weight:
        return Weight.of_moments(self.units.pooled(self.influence(gamma)))

    def given(self, gamma: float) -> Step:
        """The other coefficients, and the distance that they leave."""
        target = self.target - gamma * self.slopes[:, self.lag]
        return minimize_linear(np.delete(self.slopes, self.lag, 1), target, self.weight(gamma))

    def strength(self) -> float:
        """The F that the lag's column is not just a combination of the others."""
        weight = Weight.of_moments(self.units.pooled(self.of_lag))
        others = np.delete(self.slopes, self.lag, 1)
        left = minimize_linear(others, self.slopes[:, self.lag], weight).criterion
        return float(left / (len(self.target) - others.shape[1]))


@model(
    title="Dynamic Tobit by reduced forms",
    no_response="It differences the entity effects away, and the mean depends on them.",
    draw="latent_past",
    calibrated_parts=("restrictions",),
    references=(
        f"{HSIAO}, section 8.6.1",
        "Arellano, Bover and Labeaga (1999), Autoregressive models with sample selectivity",
    ),
    evidence=Evidence(
        "simulation",
        "recovery of the truth, the errors' coverage and the test's size",
        (
            "Hsiao calls the reduced forms highly nonlinear in the coefficients. In first "
            "differences the restrictions on them are linear.",
            "The reduced forms hold the terms of every period, where Hsiao has the past ones.",
        ),
    ),
    example="""
        data: {dataset: dynamic_tobit_sim, entity: id, time: t}
        models:
          persistence:
            method: dynamic_tobit
            formula: y_latent ~ lag(y_latent, 1) + x
    """,
)
def dynamic_tobit(panel: Panel, options: Options) -> Fit:
    sample, y = options.limited(options.sample(panel))
    sample.require_balanced("dynamic_tobit", consecutive=True)
    levels = regressors(sample, options.formula, time_dummies=options.time_dummies, absorbed=True)
    changes = Pairs.of(sample, adjacent=True).changes(levels)
    lag, first = lag_column(changes, options.formula), lag_column(levels, options.formula)
    paths = np.column_stack([levels.matrix[sample.entities.first, first], sample.wide(y)])
    count, limits = sample.entities.count, options.limits
    terms = sample.wide(np.delete(levels.matrix, first, 1)).reshape(count, -1)
    history = orthonormal_basis(np.column_stack([np.ones(count), terms])) * np.sqrt(count)
    # In units of order one, with the history's first column as the constant.
    unit = float(y.std())
    known = np.column_stack([np.ones(count), history[:, 1:], paths / unit])
    forms = [
        _reduced_form(sample, known, paths[:, time + 1], limits.inside(paths), time, options)
        for time in range(sample.times.count)
    ]
    base = known[:, : history.shape[1]]
    mapped = (
        np.einsum("ib,itk->tbk", base, changes.matrix.reshape(count, -1, changes.width)) / count
    )
    restrictions = _restrictions(forms, mapped, unit, lag, entity_units(sample, options.vcov))
    return _fit(sample, options, changes.names, restrictions, forms[-1].used)


def _reduced_form(
    sample: Sample, known: Floats, y: Floats, inside: Mask, time: int, options: Options
) -> _ReducedForm:
    """`known` ends with the outcomes of all periods, of which `inside` marks the uncensored."""
    used = np.asarray(inside[:, : time + 1].all(axis=1))
    width = known.shape[1] - inside.shape[1] + time + 1
    names = [INTERCEPT, *(f"regressor {number}" for number in range(1, width))]
    columns = Design(known[used, :width], names, [INTERCEPT, *[ADDED] * (width - 1)])
    weights = None if sample.entity_weights is None else sample.entity_weights[used]
    failure = (
        f"The {np.count_nonzero(used):,} entities that were never censored before "
        f"{sample.time_name(time)} do not identify its reduced form of {width} coefficients. Use "
        "fewer periods or terms, or `dynamic_trimmed`."
    )
    if np.count_nonzero(used) <= 2 * width or np.linalg.matrix_rank(columns.matrix) < width:
        raise EstimationError(failure)
    try:
        fit = fit_tobit(columns, y[used], options.limits, options.outcome, weights)
        bread = inverse_information(fit.maximum.information)
    except EstimationError:
        raise EstimationError(failure) from None
    if not fit.maximum.converged:
        raise EstimationError(failure)
    assert fit.maximum.scores is not None
    influence = np.zeros((len(used), width))
    influence[used] = fit.maximum.scores @ (bread[:, :-1] @ fit.unscale.T)
    return _ReducedForm(fit.coefficients, influence, used)


def _restrictions(
    forms: list[_ReducedForm], changes: Floats, unit: float, lag: int, units: Units
) -> _Restrictions:
    """Each period's are on the regressors of the period before, whose last is y(t - 2)/`unit`.

    Given those, y(t - 1) has the mean p, and y(t) has its own reduced form with p for y(t - 1).
    `changes` are the terms' changes by period, as coefficients on the regressors that lead.
    """
    target, slopes, of_target, of_lag = [], [], [], []
    for before, now, change in zip(forms, forms[1:], changes, strict=False):
        p, carried = before.coefficients, now.coefficients[-1] / unit - 1
        target.append(now.coefficients[:-1] + carried * p)
        slopes.append(np.pad(change, ((0, len(p) - len(change)), (0, 0))))
        slopes[-1][:, lag] = p - unit * (np.arange(len(p)) == len(p) - 1)
        own = now.influence[:, :-1] + now.influence[:, -1:] / unit * p
        of_target.append(own + carried * before.influence)
        of_lag.append(before.influence)
    stacked = np.concatenate(target), np.vstack(slopes)
    return _Restrictions(*stacked, lag, np.hstack(of_target), np.hstack(of_lag), units)


def _fit(
    sample: Sample, options: Options, names: list[str], restrictions: _Restrictions, last: Mask
) -> Fit:
    count, histories = len(restrictions.target), tally_entities(sample, last)
    if restrictions.weight(0.5).rank < count:
        raise EstimationError(
            f"The covariance of the {count} restrictions is singular. Use more entities or "
            "clusters, or fewer periods or terms."
        )
    independent = min(histories, len(restrictions.units.pooled(restrictions.of_lag)))
    if (independent if sample.copies is None else histories) < _FEW_ENTITIES * count:
        sample.warn(
            f"The weights of {count} restrictions rest on {independent:,} uncensored histories or "
            "clusters, so the standard errors may be too small. Use fewer periods or terms."
        )
    gamma, _ = maximize_scalar(lambda one: -restrictions.given(one).criterion, _GRID)
    rest = restrictions.given(gamma)
    step = minimize_linear(restrictions.slopes, restrictions.target, rest.weight)
    surplus, strength = count - len(names), {names[restrictions.lag]: restrictions.strength()}
    test = chi2_test(
        rest.criterion,
        max(surplus, 1),
        title="Test of the restrictions",
        null="The reduced forms are those of a first-order autoregression with entity effects.",
        rejection="The dynamics are richer, the terms are not exogenous, or normality fails.",
    )
    table = estimates(
        names,
        np.insert(rest.coefficients, restrictions.lag, gamma),
        outcome=options.outcome,
        converged=_GRID[0] + 1e-6 < gamma < _GRID[-1] - 1e-6,
        statistics={
            "n_restrictions": count,
            "n_uncensored_histories": histories,
            **report_strength(sample, strength, "Use more entities.", surplus=surplus),
        },
        details={"limits": options.described_limits, "effects": sample.panel.entity},
        parts={"restrictions": test} if surplus else {},
    )
    scores = Scores(sample, restrictions.influence(gamma), step.influence, unit="entity")
    return Fit(sample, table, scores)
