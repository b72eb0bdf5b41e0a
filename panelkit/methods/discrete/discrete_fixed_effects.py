"""A logit or probit with one estimated effect for each entity, and corrections for its bias.

The slopes have a bias of order 1/T, so correct them unless the panel is long. For a dynamic model
put `lag(y, 1)` in the formula.

| bias_correction | estimate |
| --- | --- |
| `none` | Maximum likelihood, with a warning. |
| `analytical` | Less the estimated leading bias (Fernández-Val 2009), with `lags` of the score. |
| `jackknife` | From leaving out each period in turn. Balanced and static panels only. |
| `split_panel` | Twice the estimate less the mean of two half panels. Balanced panels only. |
| `modified` | The root of Carro's (2007) modified score; the outcome may enter as one plain lag. |

With an odd number of periods `split_panel` averages both ways to split, weighting halves by their
length. `classical` inverts the expected information: at the corrected slopes after `analytical`
and `modified`, and at the uncorrected ones after the jackknives, which leave period dummies as
they were. A bias of order 1/T² remains, and a warning says when it rivals the standard error.

Entities whose outcome never changes count in `n_obs` and `n_entities` but not in `n_informative`.
Their fitted probability is their outcome, their effect is missing, and their partial effects are
zero. Partial effects are plug-in values at the reported slopes, with no correction of their own
and no analytic errors. `log_likelihood` is always the uncorrected maximum.
"""

from dataclasses import dataclass
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, SpecError, listing
from panelkit.estimators.conditional_fit import check_sandwich, count_informative
from panelkit.estimators.solution import WITH_EFFECTS
from panelkit.inference.estimates import estimates, in_draw
from panelkit.inference.fit import Fit
from panelkit.inference.likelihood import likelihood_scores
from panelkit.inference.scores import Scores
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.discrete import _bias
from panelkit.methods.discrete._concentrated import Concentrated, Profile, changing_rows
from panelkit.methods.discrete._lags import feedback_columns, lag_columns, period_dummies
from panelkit.methods.discrete._options import BinaryFamily, EffectOptions
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.index_model import weighted
from panelkit.numerics.links import LINKS
from panelkit.sample.design import Design, independent, regressors
from panelkit.sample.sample import Sample

_CORRECTION_WORDS = {
    "none": "none",
    "analytical": "analytical",
    "jackknife": "leave-one-out jackknife",
    "split_panel": "split-panel jackknife",
    "modified": "Carro's modified score",
}

# T² times the bias left in simulated logits: as a share of a slope, and in a lagged outcome.
_REMAINING_BIAS = {
    "analytical": (1.0, 4.0),
    "modified": (2.0, 6.0),
    "jackknife": (2.6, 0.0),
    "split_panel": (4.0, 12.0),
}
# A bias of so many standard errors leaves a 95% interval covering 88%.
_TOLERATED_BIAS = 0.75


class Options(EffectOptions):
    stata: ClassVar[str] = "logit or probit with a dummy for each entity: G/(G - 1) for clusters"
    no_absorb: ClassVar[str] = (
        "Each further set of effects adds a bias that these corrections do not remove. Use "
        "`time_dummies`, or add a category of a few large groups to the formula."
    )

    family: BinaryFamily = "logit"
    """The link."""
    bias_correction: Literal["none", "analytical", "jackknife", "split_panel", "modified"] = "none"
    """How to remove the bias of order 1/T."""
    lags: int | None = Field(None, ge=0)
    """For `analytical`: lags of the score; by default 1 with a lagged outcome, and otherwise 0."""

    @model_validator(mode="after")
    def _lags_apply(self) -> Self:
        self.only_with(
            self.bias_correction == "analytical", "`bias_correction: analytical`", "lags"
        )
        return self


@dataclass(frozen=True)
class _Problem:
    """`columns` has every row of `sample`; `likelihood` has the `used` ones, over `scales`."""

    sample: Sample
    y: Floats
    columns: Design
    used: Mask
    informative: Sample
    scales: Floats
    likelihood: Concentrated


@model(
    title="Fixed-effects binary choice",
    response="fixed_binary",
    scale="log_odds",
    references=(
        "Hsiao (2014), Analysis of Panel Data, 3rd edition, sections 7.3.1 and 7.6.1",
        "Hahn and Newey (2004), Econometrica 72",
        "Carro (2007), Journal of Econometrics 140",
        "Fernández-Val (2009), Journal of Econometrics 150",
        "Dhaene and Jochmans (2015), Review of Economic Studies 82",
    ),
    evidence=Evidence(
        "package",
        "R bife 0.7.3; for `modified`, a separate computation",
        ("The uncorrected bias is away from zero, contrary to Hsiao's Table 7.1.",),
    ),
    example="""
        data: {dataset: wagepan, entity: nr, time: year}
        models:
          membership:
            method: discrete_fixed_effects
            formula: union ~ married + lwage
            family: probit
            bias_correction: analytical
    """,
)
def discrete_fixed_effects(panel: Panel, options: Options) -> Fit:
    problem = _problem(options.sample(panel), options)
    likelihood, names = problem.likelihood, problem.columns.names
    maximum = likelihood.fit(names)
    slopes, found = _corrected(problem, options, maximum.parameters)
    profile = likelihood.profile(slopes)
    resampled = options.bias_correction in ("jackknife", "split_panel")
    for_errors = likelihood.profile(maximum.parameters) if resampled else profile
    if options.bias_correction != "none" and not in_draw():
        _warn_of_remaining_bias(problem, options.bias_correction, slopes, for_errors)
    result = estimates(
        names,
        slopes / problem.scales,
        outcome=options.formula.outcome.name,
        statistics={
            "log_likelihood": maximum.value,
            "n_informative": problem.informative.count(problem.informative.entities),
            "n_parameters": len(names) + problem.sample.count(problem.sample.entities),
        },
        details={
            "family": options.family,
            "effects": panel.entity,
            "bias correction": _CORRECTION_WORDS[options.bias_correction],
        },
        converged=maximum.converged and found,
    )
    fitted, effects = problem.y.copy(), np.full(len(problem.y), np.nan)
    fitted[problem.used] = likelihood.link.cdf(profile.index)
    effects[problem.used] = (
        profile.index - problem.columns.matrix[problem.used] @ result.coefficients
    )
    by_row = {"fitted": fitted, "residual": problem.y - fitted, "entity_effect": effects}
    return Fit(
        problem.sample,
        result,
        lambda: _scores(problem, options, for_errors),
        np.diag(1 / problem.scales),
        by_row=by_row | {WITH_EFFECTS: fitted},
    )


def _problem(sample: Sample, options: Options) -> _Problem:
    y = sample.binary(options.formula.outcome)
    used = changing_rows(y, sample.entities)
    count_informative(
        sample, sample.entities.sums(used) > 0, "an outcome that changes within an entity"
    )
    informative = sample.keep(used, "outcome never changes")
    columns = regressors(sample, options.formula, time_dummies=options.time_dummies, absorbed=True)
    if not columns.width:
        raise SpecError("The formula has no terms. Add one that varies within entities.")
    rows = columns.matrix.T.compress(used, axis=1).T  # keeps each column together
    within = informative.entities.demean(rows)
    why = "constant or collinear within the informative entities"
    kept = np.isin(columns.names, independent(sample, columns, within, why).names)
    if not kept.all():
        columns, rows, within = columns.take(kept), rows[:, kept], within[:, kept]
    # The lagged outcome stays 0 or 1, so that the modified score can switch it.
    is_lag = lag_columns(sample, columns, y)
    scales = np.where(is_lag, 1.0, within.std(axis=0))
    x = np.divide(within, scales, order="F")
    x[:, is_lag] = rows[:, is_lag]
    counts = None if sample.weights is None else sample.weights[used]
    likelihood = Concentrated(x, y[used], informative.entities, LINKS[options.family], counts)
    return _Problem(sample, y, columns, used, informative, scales, likelihood)


def _corrected(problem: _Problem, options: Options, slopes: Floats) -> tuple[Floats, bool]:
    sample, columns, correction = problem.sample, problem.columns, options.bias_correction
    feedback = feedback_columns(sample, columns, options.formula, problem.y)
    if correction == "none":
        sample.warn(
            "These estimates have a bias of order 1/T, and informative entities average "
            f"{problem.informative.entities.sizes.mean():.1f} periods. Set `bias_correction`."
        )
        return slopes, True
    if correction == "analytical":
        lags = int(feedback.any()) if options.lags is None else options.lags
        return _bias.analytical(problem.likelihood, problem.informative, slopes, lags), True
    if correction == "modified":
        is_lag = lag_columns(sample, columns, problem.y)
        if (feedback & ~is_lag).any():
            raise SpecError(
                "`bias_correction: modified` allows only a plain first lag of the outcome. Remove "
                f"{listing(columns.take(feedback & ~is_lag).names)}, or use `split_panel`."
            )
        lag = int(is_lag.argmax()) if is_lag.any() else None
        return _bias.modified(problem.likelihood, problem.informative, slopes, lag)
    if correction == "jackknife" and feedback.any():
        raise SpecError(
            "`bias_correction: jackknife` is for static models, and this one is dynamic. "
            "Use `split_panel`, `analytical` or `modified`."
        )
    return _jackknifed(problem, correction, slopes), True


def _jackknifed(problem: _Problem, correction: str, slopes: Floats) -> Floats:
    sample, names = problem.sample, problem.columns.names
    sample.require_balanced(f"`bias_correction: {correction}`")
    scheme = _bias.leave_one_out if correction == "jackknife" else _bias.half_panels
    whole, sub_panels = scheme(sample.times.count)
    dummies = period_dummies(sample, problem.columns)
    if dummies.any():
        sample.warn(
            f"{listing(problem.columns.take(dummies).names)}: period dummies differ between "
            "sub-panels, so they are not corrected."
        )
    corrected = np.where(dummies, slopes, whole * slopes)
    for weight, periods in sub_panels:
        rows = sample.times.expand(periods)[problem.used]
        try:
            part = _bias.sub_panel_slopes(problem.likelihood, rows, names, dummies)
        except EstimationError as error:
            raise EstimationError(
                f"The fit to the periods {listing(np.array(sample.time_labels)[periods])} failed. "
                f"{error} Consider `bias_correction: analytical`."
            ) from None
        corrected[~dummies] += weight * part
    return corrected


def _warn_of_remaining_bias(
    problem: _Problem, correction: str, slopes: Floats, at: Profile
) -> None:
    """Intervals need N/T³ to be small, and those of `split_panel` need long halves as well."""
    sample, periods = problem.sample, float(problem.informative.entities.sizes.mean())
    share, in_lag = _REMAINING_BIAS[correction]
    # A probit's coefficients are about 0.6 of a logit's.
    in_lag *= 1.0 if problem.likelihood.link is LINKS["logit"] else 0.6
    is_lag = lag_columns(sample, problem.columns, problem.y)
    bias = np.where(is_lag, in_lag, share * np.abs(slopes)) / periods**2
    errors = np.sqrt(np.diag(np.linalg.pinv(at.information, hermitian=True)))
    exact = "`dynamic_logit_pcml`" if is_lag.any() else "`conditional_ml`"
    if correction == "split_panel" and periods < 10:
        sample.warn(
            f"With {periods:.0f} periods the halves are too short: the estimates are overcorrected "
            f"and vary more than their errors say. Use `bias_correction: analytical`, or {exact}."
        )
    elif (large := bias > _TOLERATED_BIAS * errors).any():
        sample.warn(
            f"With {periods:.1f} periods and this many entities, the bias left in "
            f"{listing(problem.columns.take(large).names)} may be as large as the standard error. "
            f"Compare {exact}, which needs no correction."
        )


def _scores(problem: _Problem, options: Options, at: Profile) -> Scores:
    entities, residuals = problem.likelihood.entities, weighted(at.residuals, at.counts)
    if options.vcov.type == "cluster":
        check_sandwich(problem.sample, problem.informative.count(problem.informative.entities))
    scores = entities.sums(weighted(at.centred, residuals))
    return likelihood_scores(problem.informative, at.information, scores)
