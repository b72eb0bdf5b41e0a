"""A binary outcome with fixed effects and no assumed distribution for the error.

Only ratios are identified: the first term's coefficient is +1 or -1, whichever scores higher, and
that regressor should be continuous. The estimators use adjacent periods between which the outcome
changes; `n_switches` counts them. The statistic `score` is the maximum of the sum below.

| objective | sum | standard errors |
| --- | --- | --- |
| `manski` | Δy·sgn(Δx'b) | none |
| `smoothed` | Δy·Φ(Δx'b/h) | sandwich of entities |
| `lee` | sgn((Δx_i - Δx_j)'b), where i rose and j fell at one date | with `bootstrap` |
| `dynamic` | (2y_s - 1)·weight·sgn(u'b) | none |

`dynamic` adds `lag(y, 1)` and has the weights and regressors u of `dynamic_logit_conditional`.
It and `manski` converge more slowly than √N, and the bootstrap fails for them. For `smoothed`, h
defaults to sd(Δx'b)·n_switches^(-1/5) at the `manski` estimate. In `lee` period dummies cancel,
and time and memory grow with the square of the switches at a date.

With two terms a step function is maximised exactly, and the estimate is the midpoint of the widest
best interval. With more, exact line searches run in random directions from several starts, and
the maximum may be local. `smoothed` climbs from the ends of those searches and from points nearby.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.estimators.binary import fit_binary
from panelkit.estimators.conditional_fit import check_sandwich
from panelkit.estimators.maximum_score import (
    ScoreFit,
    Switches,
    check_terms,
    find_switches,
    linear_guess,
    logit_guess,
    smoothed_maximum_score,
    spreads_of,
    step_fit,
)
from panelkit.inference.bootstrap import with_bootstrap
from panelkit.inference.estimates import estimates, on_sample
from panelkit.inference.likelihood import inverse_information
from panelkit.inference.options import Vcov
from panelkit.inference.scores import Scores, score_covariance
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.discrete._lags import feedback_columns, without_lag
from panelkit.methods.discrete._matched_pairs import NO_TIME_DUMMIES, Bandwidth, matched_pairs
from panelkit.numerics.arrays import Floats
from panelkit.numerics.groups import Groups
from panelkit.numerics.sign_search import SignSum
from panelkit.results import ModelResult
from panelkit.sample.design import independent, regressors
from panelkit.sample.fields import Terms
from panelkit.sample.options import DEFAULT_SEED, FormulaOptions, Seed, TimeDummyOptions
from panelkit.sample.sample import Sample
from panelkit.spec import Fault

# With fewer, a ratio of a half is missed by half of itself in over a third of samples.
_FEWEST_SWITCHES = 400
_FEWEST_NEAR = 250
_MOST_PAIRS = 20_000_000
_OBJECTIVE_WORDS = {
    "manski": "Manski's score",
    "smoothed": "Horowitz's smoothed score",
    "lee": "Lee's rank score",
    "dynamic": "Honoré-Kyriazidou score",
}


class Options(TimeDummyOptions, FormulaOptions):
    no_weights: ClassVar[str] = (
        "The default bandwidths and the rates of convergence are derived for switches that count "
        "equally. Use `conditional_ml`, which takes weights."
    )
    no_absorb: ClassVar[str] = (
        "Only the entity's effect cancels from the sign of a change. Put other categories in the "
        "formula, or set `time_dummies`."
    )

    objective: Literal["manski", "smoothed", "lee", "dynamic"] = "manski"
    """The score to maximise."""
    bandwidth: Bandwidth | None = None
    """For `smoothed`, h in the first term's units. For `dynamic`, the kernel's, by term or not."""
    exact: Terms | None = None
    """For `dynamic`: the terms that must match exactly; by default those of zeros and ones."""
    bootstrap: int = Field(0, ge=0, le=1_000_000)
    """For `lee`: how many resamples of entities give the standard errors."""
    seed: Seed = DEFAULT_SEED

    @model_validator(mode="after")
    def _options_apply(self) -> Self:
        dynamic, smoothed = self.objective == "dynamic", self.objective == "smoothed"
        self.only_with(dynamic or smoothed, "`objective: smoothed` or `dynamic`", "bandwidth")
        self.only_with(dynamic, "`objective: dynamic`", "exact")
        self.only_with(self.objective == "lee", "`objective: lee`", "bootstrap")
        if dynamic and self.time_dummies:
            raise Fault(NO_TIME_DUMMIES, "time_dummies")
        if smoothed and isinstance(self.bandwidth, list | dict):
            raise Fault("`objective: smoothed` has a single bandwidth. Give one.", "bandwidth")
        if self.bootstrap == 1:
            raise Fault("One resample gives no standard error. Ask for more.", "bootstrap")
        return self


@model(
    title="Maximum score",
    no_response="It knows the coefficients only up to scale.",
    scale="direction",
    references=(
        "Manski (1987), Econometrica 55",
        "Horowitz (1992), Econometrica 60",
        "Lee (1999), Econometrica 67",
        "Honoré and Kyriazidou (2000), Econometrica 68",
    ),
    evidence=Evidence(
        "computation",
        "the objectives evaluated at every breakpoint, or on a grid",
        (
            "The smoothed score leaves out periods without a change, which Hsiao's 7.4.8-9 count "
            "as falls.",
            "Errors for Lee's estimator come from the bootstrap, not from numerical derivatives.",
        ),
    ),
    example="""
        data: {dataset: sim_static_binary, entity: id, time: t}
        models:
          ratios:
            method: maximum_score
            formula: y ~ x1 + x2
            objective: smoothed
    """,
)
def maximum_score(panel: Panel, options: Options) -> ModelResult:
    fit = _dynamic if options.objective == "dynamic" else _static
    result = fit(panel, options)
    if options.bootstrap:
        refit = partial(fit, options=options)
        result = with_bootstrap(panel, result, refit, options.bootstrap, options.seed)
    fixed = {result.terms[0]: np.nan}
    return replace(
        result,
        std_error={**result.std_error, **fixed},
        p_value={**result.p_value, **fixed},
        notes=[f"The size of the coefficient of {result.terms[0]} is fixed at 1."],
    )


def _result(
    sample: Sample, options: Options, fit: ScoreFit, covariance: Floats | None, **statistics: float
) -> ModelResult:
    clustered = f"clustered by {sample.panel.entity}"
    result = estimates(
        fit.names,
        fit.coefficients,
        covariance,
        outcome=options.formula.outcome.name,
        statistics={"score": fit.score, **statistics},
        details={
            "objective": _OBJECTIVE_WORDS[options.objective],
            "effects": sample.panel.entity,
            "covariance": "none" if covariance is None else clustered,
        },
        converged=fit.converged,
    )
    return on_sample(result, sample)


def _static(panel: Panel, options: Options) -> ModelResult:
    sample = options.sample(panel)
    y = sample.binary(options.formula.outcome)
    columns = regressors(sample, options.formula, time_dummies=options.time_dummies, absorbed=True)
    if feedback_columns(sample, columns, options.formula, y).any():
        sample.warn("A lagged outcome makes this score inconsistent. Use `objective: dynamic`.")
    switches = find_switches(sample, columns, y)
    count = len(switches.rows)
    if options.objective == "smoothed":
        assert not isinstance(options.bandwidth, list | dict)
        fit = smoothed_maximum_score(sample, columns, y, options.bandwidth, options.seed)
        covariance, width = _smoothed_covariance(sample, switches, fit), fit.bandwidth or np.nan
        return _result(sample, options, fit, covariance, n_switches=count, bandwidth=width)
    if options.objective == "lee":
        switches, objective = _rank_objective(sample, switches)
    else:
        objective = SignSum(partial(np.dot, switches.changes.matrix), switches.directions)
        _warn_of_few_switches(sample, count, switches.changes.width)
    names, guesses = switches.changes.names, [linear_guess(switches)]
    if len(names) > 2:
        guesses += logit_guess(sample, columns, y, names)
    spreads = spreads_of(switches.changes.matrix)
    fit = step_fit(sample, objective, names, spreads, guesses, options.seed)
    return _result(sample, options, fit, None, n_switches=count)


def _warn_of_few_switches(sample: Sample, count: int, terms: int) -> None:
    if terms > 1 and count < _FEWEST_SWITCHES:
        sample.warn(
            f"The ratios rest on {count} switches. They converge at the cube root of that and have "
            "no standard errors, so they are rough. Compare `objective: lee` with `bootstrap`."
        )


def _smoothed_covariance(sample: Sample, switches: Switches, fit: ScoreFit) -> Floats | None:
    assert fit.smooth is not None and fit.smooth.scores is not None
    if not fit.converged:
        return None
    owners = Groups.of(sample.entities.codes[switches.rows])
    check_sandwich(sample, owners.count)
    near = int((np.abs(switches.changes.matrix @ fit.coefficients) < (fit.bandwidth or 0)).sum())
    if near < _FEWEST_NEAR:
        sample.warn(
            f"The standard errors rest on the {near} switches within a bandwidth of the threshold, "
            "and with so few they are too small. Widen `bandwidth`, or compare `objective: lee`."
        )
    bread = inverse_information(fit.smooth.information)
    scores = Scores(sample, fit.smooth.scores, bread, owners=switches.rows)
    covariance = score_covariance(scores, Vcov(type="cluster"), "none").matrix
    return None if covariance is None else np.pad(covariance, (1, 0))


def _rank_objective(sample: Sample, switches: Switches) -> tuple[Switches, SignSum]:
    """The switches at dates with both rises and falls, and the sum over their pairs."""
    dates, rose = sample.times.codes[switches.rows], switches.directions > 0
    usable = np.isin(dates, np.intersect1d(dates[rose], dates[~rose]))
    if not usable.any():
        raise EstimationError(
            "No date is informative: none has one entity that rises and another that falls. "
            "Use `objective: manski`."
        )
    by_date, rose = Groups.of(dates[usable]), rose[usable]
    changes = switches.changes.with_matrix(switches.changes.matrix[usable])
    why = "changing alike for all entities at a date, or collinear"
    kept = independent(sample, changes, by_date.demean(changes.matrix), why)
    check_terms(sample, changes.names, kept)
    members = [np.flatnonzero(by_date.codes == date) for date in range(by_date.count)]
    sides = [(kept.matrix[rows[rose[rows]]], kept.matrix[rows[~rose[rows]]]) for rows in members]
    count = sum(len(rises) * len(falls) for rises, falls in sides)
    if count > _MOST_PAIRS:
        raise EstimationError(
            f"`objective: lee` would compare {count:,} pairs, over the limit of {_MOST_PAIRS:,}. "
            "Use `objective: smoothed`, or fewer entities."
        )
    centred = kept.with_matrix(by_date.demean(kept.matrix))
    narrowed = Switches(switches.rows[usable], switches.directions[usable], centred)
    return narrowed, SignSum(partial(_contrasts, sides), np.ones(count))


def _contrasts(sides: Sequence[tuple[Floats, Floats]], coefficients: Floats) -> Floats:
    def index(x: Floats) -> Floats:
        # Column by column, so that equal rows give exactly equal sums and a tie stays a tie.
        return np.asarray(sum(x[:, place] * one for place, one in enumerate(coefficients)))

    tables = [np.subtract.outer(index(rises), index(falls)) for rises, falls in sides]
    return np.concatenate([table.ravel() for table in tables])


def _dynamic(panel: Panel, options: Options) -> ModelResult:
    formula = without_lag(options.formula)
    sample = Sample.select(panel, formula, where=options.where)
    pairs = matched_pairs(sample, formula, options.exact, options.bandwidth, adjacent=True)
    check_terms(sample, pairs.asked, pairs.columns)
    x, names = pairs.columns.matrix, pairs.columns.names
    logit = fit_binary(
        pairs.columns, pairs.y, "logit", weights=pairs.weights, allow_separation=True
    )
    objective = SignSum(partial(np.dot, x), (2 * pairs.y - 1) * pairs.weights)
    fit = step_fit(sample, objective, names, spreads_of(x), [logit.coefficients], options.seed)
    _warn_of_few_switches(sample, len(x), len(names))
    return _result(sample, options, fit, None, n_switches=len(x), **pairs.statistics)
