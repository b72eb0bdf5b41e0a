"""Hausman and Taylor's estimator: random effects where some terms are correlated with the effect.

It keeps time-invariant terms, even those listed in `endogenous`, by finding instruments inside the
equation: the deviations of all time-varying terms from their entity means, and the means of the
exogenous ones. The data tell which terms vary over time. There must be at least as many exogenous
time-varying terms as endogenous time-invariant ones; with just as many, the slopes equal those of
`within`. Every term must be uncorrelated with the idiosyncratic error.

`instrument_set: amemiya_macurdy` adds each period's value of the exogenous time-varying terms, and
`breusch_mizon_schmidt` also each period's deviation of the endogenous ones. Both need a balanced
panel. `hausman` against `within` tests the surplus instruments.

In an unbalanced panel the instruments are Stata's, and hold no plain constant. Adding a number to
an exogenous term then moves the other estimates slightly.

P-values are from the normal distribution, and weights must be constant within entities.
Statistics are those of `random_effects`, and `first_stage_f[x]` for each endogenous time-invariant
term, from a regression over entities on the means. `first_stage_f` is the least F given the other
such terms; below 10 it draws a warning of weak instruments.
"""

from dataclasses import dataclass
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import listing
from panelkit.estimators.error_components import Variances
from panelkit.estimators.feedback import warn_of_lagged_outcome
from panelkit.estimators.linear_fit import LinearFit
from panelkit.estimators.linear_model import linear_model, panel_r2
from panelkit.estimators.random_effects_fit import Components, components_of, require_variation
from panelkit.estimators.variance_components import ComponentData
from panelkit.inference.fit import Fit
from panelkit.inference.linear_covariance import LinearCovarianceOptions, Regression
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.linear._variation import (
    first_stages,
    group_means,
    identified_fit,
    instrumented,
    varies_inside,
)
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.least_squares import project
from panelkit.sample.design import Design, independent, regressors
from panelkit.sample.fields import Terms
from panelkit.sample.formula import INTERCEPT
from panelkit.sample.options import FormulaOptions, TimeDummyOptions, WeightOptions
from panelkit.sample.requirements import require_in_formula
from panelkit.sample.sample import Sample

InstrumentSet = Literal["hausman_taylor", "amemiya_macurdy", "breusch_mizon_schmidt"]
_ROUNDING = 1e-13
_INSTRUMENT_WORDS = {
    "hausman_taylor": "Hausman-Taylor",
    "amemiya_macurdy": "Amemiya-MaCurdy",
    "breusch_mizon_schmidt": "Breusch-Mizon-Schmidt",
}


class Options(LinearCovarianceOptions, WeightOptions, TimeDummyOptions, FormulaOptions):
    weights_by_entity: ClassVar[bool] = True
    no_absorb: ClassVar[str] = (
        "Swept effects would not be orthogonal to the random one. Add the category to the formula."
    )
    stata: ClassVar[str] = "xthtaylor: nothing differs"

    endogenous: Terms
    """The terms of the formula that are correlated with the entity effect."""
    instrument_set: InstrumentSet = "hausman_taylor"
    """Which instruments to use; each set includes the one before."""

    @model_validator(mode="after")
    def _endogenous_are_terms(self) -> Self:
        require_in_formula(self.endogenous, self.formula.terms)
        return self


@dataclass(frozen=True)
class _Equation:
    """Each entity's rows are multiplied by `roots`, those of its weight."""

    sample: Sample
    roots: Floats
    columns: Design
    y: Floats
    varying: Mask
    endogenous: Mask
    means: Floats


@model(
    title="Hausman-Taylor",
    response="random_linear",
    is_static_linear=True,
    references=(
        "Hausman and Taylor (1981), Econometrica 49",
        "Amemiya and MaCurdy (1986), Econometrica 54",
        "Breusch, Mizon and Schmidt (1989), Econometrica 57",
    ),
    evidence=Evidence(
        "package",
        "R plm 2.6-2; statspai 1.40.2, a port of Stata's xthtaylor, for unbalanced panels",
        (
            "In unbalanced panels the effect's variance uses the harmonic mean of the entities' "
            "lengths, as Stata does; plm uses the full length.",
            "As many exogenous time-varying terms as endogenous time-invariant ones are enough, "
            "though Hsiao (section 3.6.1) asks for more.",
        ),
    ),
    example="""
        data: {dataset: wages_dummies, entity: id, time: year}
        models:
          ht:
            method: hausman_taylor
            formula: lwage ~ bluecol + south + smsa + ind + exper + wks + female + ed
            endogenous: [exper, wks, ed]
    """,
)
def hausman_taylor(panel: Panel, options: Options) -> Fit:
    equation = _equation(panel, options)
    sample, columns = equation.sample, equation.columns
    components = _components(equation)
    fit = _two_stage(equation, components, options.instrument_set)
    copies = sample.group_copies(sample.entities)
    strengths = first_stages(
        sample, columns.names, equation.means, ~equation.varying, equation.endogenous, copies
    )
    y = sample.numbers(options.formula.outcome)
    fitted = fit.predict(columns) / sample.entities.expand(equation.roots)
    return linear_model(
        fit,
        outcome=options.formula.outcome.name,
        student=False,
        statistics=components.statistics | panel_r2(sample, y, fitted) | strengths,
        details={
            "effects": "random (entity)",
            "correlated with the effect": listing(options.endogenous, most=30) or "none",
            "instruments": _INSTRUMENT_WORDS[options.instrument_set],
        },
        by_row={"residual": y - fitted, "fitted": fitted, "fitted_without_effects": fitted},
    )


def _equation(panel: Panel, options: Options) -> _Equation:
    sample = options.sample(panel)
    warn_of_lagged_outcome(sample, options.formula)
    if options.instrument_set != "hausman_taylor":
        sample.require_balanced(f"`instrument_set: {options.instrument_set}`")
    columns = regressors(sample, options.formula, time_dummies=options.time_dummies)
    columns = independent(sample, columns)
    y, roots = sample.numbers(options.formula.outcome), np.ones(sample.entities.count)
    if sample.entity_weights is not None:
        roots = np.sqrt(sample.entity_weights)
        by_row = sample.entities.expand(roots)
        columns, y = columns.with_matrix(columns.matrix * by_row[:, None]), y * by_row
    return _Equation(
        sample,
        roots,
        columns,
        y,
        varies_inside(columns.matrix, sample.entities),
        columns.of(*options.endogenous),
        group_means(columns.matrix, sample.entities),
    )


def _components(equation: _Equation) -> Components:
    sample, x, varying = equation.sample, equation.columns.matrix, equation.varying
    entities = sample.entities
    data = ComponentData([entities], x[:, varying], equation.y, weights=sample.entity_weights)
    require_variation(data)
    if data.within.rank < varying.sum():
        sample.warn(
            "Some time-varying terms are collinear inside entities, as experience is with period "
            "dummies. The variance of the effect is then unreliable: remove one of them."
        )
    error = data.within.rss / data.total(entities, entities.sizes.astype(float) - 1)
    effects = entities.expand(entities.means(data.effects_and_errors))
    invariant, exogenous = x[:, ~varying], x[:, varying & ~equation.endogenous]
    projected = instrumented(invariant, equation.endogenous[~varying], exogenous)
    rss = identified_fit(projected, invariant, effects).rss
    count = data.total(entities)
    effect = (rss / count - error) * data.total(entities, 1 / entities.sizes) / count
    return components_of(sample, "entity", Variances(error, (effect,)))


def _entity_instruments(equation: _Equation, theta: Floats, chosen: InstrumentSet) -> Floats:
    """The instruments that are constant inside entities, with one row for each."""
    sample, x = equation.sample, equation.columns.matrix
    means = equation.means * np.where(equation.columns.of(INTERCEPT), 1 - theta[:, None], 1)
    blocks = [means[:, ~equation.endogenous]]
    if chosen != "hausman_taylor":
        blocks.append(sample.wide(x[:, equation.varying & ~equation.endogenous]))
    if chosen == "breusch_mizon_schmidt":
        levels = x[:, equation.varying & equation.endogenous]
        deviations = sample.entities.demean(levels)
        # A trend's deviation in the middle period is rounding error, which is no instrument.
        deviations[np.abs(deviations) <= _ROUNDING * np.abs(levels).max(axis=0)] = 0
        blocks.append(sample.wide(deviations))
    return np.hstack([block.reshape(len(means), block[0].size) for block in blocks])


def _two_stage(equation: _Equation, components: Components, chosen: InstrumentSet) -> LinearFit:
    """The deviations instrument themselves, so only the entity means need a projection."""
    sample, columns, theta = equation.sample, equation.columns, components.transform.theta
    roots = np.sqrt(sample.entities.sizes)[:, None]
    means = equation.means * (1 - theta[:, None])
    fitted = project(_entity_instruments(equation, theta, chosen) * roots, means * roots) / roots
    actual, y = components.transform(columns.matrix), components.transform(equation.y)
    projected = actual + sample.entities.expand(fitted - means)
    solved = identified_fit(projected, actual, y)
    regression = Regression(sample, projected, solved.residuals, solved.bread)
    return LinearFit(columns.with_matrix(projected), y, solved.coefficients, regression)
