"""Fixed effects in two steps, which recovers the coefficients of time-invariant terms.

The time-varying terms get their `within` slopes. The estimated effects are then regressed, one
unweighted row for each entity, on the constant and the time-invariant terms, which must be
uncorrelated with the effect. If one is listed in `endogenous`, that step is 2SLS, with the entity
means of all terms that are not listed as instruments.

With `effects: twoway`, in a balanced panel, terms that vary only over time are recovered from the
period effects in the same way.

The covariance is clustered by entity and allows for the first step's error; the slopes have the
same standard errors as clustered `within`. Period-level terms have the classical errors of their
own regression, which ignore serial correlation. P-values are from the normal distribution.

Statistics: `sigma_error`, `rss` and `df_residual` of the first step, and `first_stage_f[x]` for
each instrumented term; below 10 it draws a warning of weak instruments. A row's residual includes
what the terms leave of the effects.
"""

from dataclasses import dataclass
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.estimators.feedback import warn_of_lagged_outcome
from panelkit.estimators.linear_fit import EFFECT_WORDS, LinearFit, effect_groups, fit_linear
from panelkit.inference.estimates import estimates
from panelkit.inference.fit import Fit
from panelkit.inference.linear_covariance import linear_covariance
from panelkit.inference.options import (
    MOST_CLUSTER_ITEMS,
    CovarianceOptions,
    SmallSample,
    VcovType,
)
from panelkit.inference.scores import Scores
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.linear._variation import (
    first_stages,
    group_means,
    identified_fit,
    instrumented,
    varies_inside,
)
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.numerics.groups import Groups
from panelkit.numerics.sandwich import score_sums
from panelkit.sample.design import Design, independent, regressors
from panelkit.sample.fields import Terms
from panelkit.sample.options import FormulaOptions, TimeDummyOptions
from panelkit.sample.requirements import require_in_formula
from panelkit.sample.sample import Sample
from panelkit.spec import Fault


class Options(CovarianceOptions, TimeDummyOptions, FormulaOptions):
    no_weights: ClassVar[str] = (
        "Its second step and the covariance of the two are derived for entities that count "
        "equally. Compare `mundlak`, which takes weights."
    )
    cluster_columns: ClassVar[int] = MOST_CLUSTER_ITEMS
    covariances: ClassVar[tuple[VcovType, ...]] = ("cluster", "bootstrap", "none")

    effects: Literal["entity", "twoway"] = "entity"
    """The effects that the first step sweeps out."""
    endogenous: Terms = ()
    """The terms of the formula that are correlated with the effect."""
    small_sample: SmallSample = "stata"
    """Whose finite-sample factor to use."""

    @model_validator(mode="after")
    def _settings_agree(self) -> Self:
        require_in_formula(self.endogenous, self.formula.terms)
        self.only_with(self.effects == "entity", "`effects: entity`", "time_dummies")
        if not self.formula.intercept:
            raise Fault("The second step needs the constant. Remove `- 1`.", "formula")
        return self


@dataclass(frozen=True)
class _SecondStep:
    """A regression over groups on the `columns`, of which the first is the constant.

    `weights` (coefficients by groups) give the coefficients from the groups' effects.
    """

    columns: Integers
    coefficients: Floats
    weights: Floats
    residuals: Floats
    means: Floats
    first_stages: dict[str, float]


@model(
    title="Fixed effects, filtered",
    response="linear",
    is_static_linear=True,
    references=(
        "Pesaran and Zhou (2018), Econometric Reviews 37",
        "Hsiao (2014), Analysis of Panel Data, 3rd edition, chapter 3",
    ),
    evidence=Evidence(
        "package",
        "R plm 2.6-2 and AER 1.2-10 for the estimates; simulation for the standard errors",
    ),
    example="""
        data: {dataset: wages_dummies, entity: id, time: year}
        models:
          two_steps:
            method: fixed_effects_filtered
            formula: lwage ~ exper + wks + south + smsa + female + ed
    """,
)
def fixed_effects_filtered(panel: Panel, options: Options) -> Fit:
    sample = options.sample(panel)
    warn_of_lagged_outcome(sample, options.formula)
    y = sample.numbers(options.formula.outcome)
    columns, within = _first_step(sample, y, options)
    slopes, effects = np.isin(columns.names, within.columns.names), y - within.predict(columns)
    steps = [
        _second_step(sample, columns, effects, factor, columns.of(*options.endogenous))
        for factor in within.absorber.factors
    ]
    coefficients = np.zeros(columns.width)
    coefficients[slopes] = within.coefficients
    statistics = within.statistics
    for step in steps:
        coefficients[step.columns] += step.coefficients
        for name, strength in step.first_stages.items():
            statistics[name] = min(strength, statistics.get(name, np.inf))
    # Each step's constant holds the overall mean, which must count only once.
    coefficients[0] -= effects.mean() * (len(steps) - 1)
    if options.vcov.refits and len(steps) == 2:
        sample.warn(
            "A bootstrap of entities holds the period effects fixed, so it understates the errors "
            "of the constant and of terms that vary only over time."
        )
    table = estimates(
        columns.names,
        coefficients,
        outcome=options.formula.outcome.name,
        statistics=statistics,
        details={"effects": EFFECT_WORDS[options.effects]},
    )
    fitted = columns.matrix @ coefficients
    by_row = {"residual": y - fitted, "fitted": fitted, "fitted_without_effects": fitted}
    return Fit(sample, table, lambda: _scores(within, slopes, steps, options), by_row=by_row)


def _first_step(sample: Sample, y: Floats, options: Options) -> tuple[Design, LinearFit]:
    """The columns that can be estimated, and the within fit on those that vary in every way."""
    if options.effects == "twoway":
        sample.require_balanced("`effects: twoway`")
    factors = effect_groups(sample, options.effects)
    columns = regressors(sample, options.formula, time_dummies=options.time_dummies)
    columns = independent(sample, columns)
    varying = np.all([varies_inside(columns.matrix, factor) for factor in factors], axis=0)
    within = fit_linear(sample, columns.take(varying), y, Absorber(factors))
    return columns.take(~varying | np.isin(columns.names, within.columns.names)), within


def _second_step(
    sample: Sample, columns: Design, effects: Floats, groups: Groups, endogenous: Mask
) -> _SecondStep:
    level = ~varies_inside(columns.matrix, groups)
    if groups.count <= level.sum():
        raise EstimationError(
            f"The second step has {groups.count} groups for {level.sum()} coefficients. "
            "Use more entities or periods, or fewer terms that are constant inside them."
        )
    means = group_means(columns.matrix, groups)
    projected = instrumented(means[:, level], endogenous[level], means[:, ~level & ~endogenous])
    fit = identified_fit(projected, means[:, level], groups.means(effects))
    weights = fit.bread @ projected.T
    strengths = first_stages(sample, columns.names, means, level, endogenous)
    return _SecondStep(
        np.flatnonzero(level), fit.coefficients, weights, fit.residuals, means, strengths
    )


def _scores(within: LinearFit, slopes: Mask, steps: list[_SecondStep], options: Options) -> Scores:
    """Each entity's influence, with the factor of clustered `within`."""
    regression, by_entity = within.regression, steps[0]
    entities = regression.sample.entities
    influence = np.zeros((entities.count, len(slopes)))
    first = score_sums(regression.x, regression.residuals, entities) @ regression.bread
    passed_on = first @ (by_entity.weights @ by_entity.means[:, slopes]).T
    influence[:, slopes] = first
    influence[:, by_entity.columns] = (by_entity.weights * by_entity.residuals).T - passed_on
    of_periods = np.zeros((len(slopes), len(slopes)))
    for step in steps[1:]:
        variance = step.residuals @ step.residuals / (len(step.residuals) - len(step.columns))
        of_periods[np.ix_(step.columns, step.columns)] = variance * step.weights @ step.weights.T
    like = linear_covariance(regression, options.vcov, options.small_sample)
    return Scores(regression.sample, influence, unit="entity", like=like, added=of_periods)
