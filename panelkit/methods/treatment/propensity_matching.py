"""A treatment effect from comparing rows with a similar probability of being treated.

`formula` models that probability, the score, as in `treat ~ age + income`. The estimate is causal
only if these terms hold everything that drives both the treatment and the `outcome`. Rows count as
independent, and the panel may have one period. The term is `att` or `ate`.

`strata` cuts at quantiles of the treated rows' scores, with intervals closed on the right, and
averages the differences of means. A stratum that lacks a group is dropped with a warning. `nearest`
matches each row to the closest score in the other group, with replacement; exact ties share the
weight. Its variance is the homoscedastic one of Abadie and Imbens (2006), and the bootstrap is not
valid for it. Analytic errors take the score as known; with strata, `vcov: bootstrap` refits it.

The part `score` is the fitted score model. `balance_before` and `balance_after` hold each term's
difference of means, over the root of the groups' average variance. The statistics give each group's
size and range of scores, and `n_off_support`, the rows beyond the other group's range.
"""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, counted, listing
from panelkit.estimators.binary import fit_binary
from panelkit.figures import Figure, Series
from panelkit.inference.estimates import estimates, on_sample
from panelkit.inference.options import CovarianceOptions
from panelkit.methods.declaration import HSIAO, Evidence, model
from panelkit.methods.treatment._assignment import treatment_values
from panelkit.methods.treatment._matching import by_nearest, by_strata
from panelkit.numerics.arrays import Floats, Mask
from panelkit.results import ModelResult
from panelkit.sample.design import Design, independent, regressors
from panelkit.sample.fields import Expression
from panelkit.sample.formula import INTERCEPT
from panelkit.sample.options import FormulaOptions
from panelkit.sample.sample import Need, Sample
from panelkit.spec import Fault

_IMBALANCE = 0.25
_OFF_SUPPORT = 0.05
_MATCHING = {"strata": "strata of the score", "nearest": "nearest neighbour"}


class Options(CovarianceOptions, FormulaOptions):
    outcome: Expression
    """The outcome that the treatment may affect."""
    link: Literal["logit", "probit"] = "logit"
    """The model of the score."""
    estimand: Literal["att", "ate"] = "att"
    """The average effect on the treated, or on everyone."""
    estimator: Literal["strata", "nearest"] = "strata"
    """Compare within strata of the score, or with the nearest neighbour."""
    strata: int = Field(5, ge=1, le=10_000)
    """The number of strata."""

    @model_validator(mode="after")
    def _settings_agree(self) -> Self:
        self.only_with(self.estimator == "strata", "`estimator: strata`", "strata")
        if self.estimator == "nearest" and self.vcov.refits:
            raise Fault("The bootstrap is not valid for nearest neighbours. Remove it.", "vcov")
        return self

    def needs(self) -> tuple[Need, ...]:
        return (*super().needs(), self.outcome)


@model(
    title="Propensity score matching",
    references=(
        "Rosenbaum and Rubin (1983), The central role of the propensity score in observational "
        "studies for causal effects, Biometrika",
        "Abadie and Imbens (2006), Large sample properties of matching estimators for average "
        "treatment effects, Econometrica",
        f"{HSIAO}, chapter 9",
    ),
    evidence=Evidence("package", "R Matching 4.10.8; `ate` by brute force and by simulation"),
    example="""
        data: {dataset: nsw_psid, entity: id, time: period}
        models:
          training:
            method: propensity_matching
            formula: treat ~ age + educ + black + married + re74 + re75
            outcome: re78
    """,
)
def propensity_matching(panel: Panel, options: Options) -> ModelResult:
    sample, everyone = options.sample(panel), options.estimand == "ate"
    treated = _treated(sample, options)
    columns = independent(sample, regressors(sample, options.formula))
    y = sample.numbers(options.outcome)
    fit = fit_binary(columns, treated.astype(np.float64), options.link, outcome="the treatment")
    # Summing column by column gives equal rows exactly equal scores, which BLAS need not.
    scores = fit.link.cdf(np.asarray(sum(columns.matrix.T * fit.coefficients[:, None])))
    if options.estimator == "strata":
        found = by_strata(sample, scores, treated, y, options.strata, everyone)
    else:
        found = by_nearest(scores, treated, y, everyone)
    score_model = estimates(columns.names, fit.coefficients, fit.covariance, title="Score model")
    result = estimates(
        [options.estimand],
        [found.effect],
        np.array([[found.variance]]) if options.analytic_covariance else None,
        outcome=options.outcome.name,
        converged=fit.maximum.converged,
        statistics=_overlap(sample, scores, treated, everyone),
        parts={"score": score_model} | _balance(sample, columns, treated, found.weights),
        figures=[_figure(scores, treated)],
        details={"covariance": "score taken as known", "matching": _MATCHING[options.estimator]},
    )
    return on_sample(result, sample, score=scores, weight=found.weights)


def _treated(sample: Sample, options: Options) -> Mask:
    treated: Mask = treatment_values(sample, options.formula.outcome) == 1
    if min(treated.sum(), (~treated).sum()) < 2:
        raise EstimationError(
            "Matching needs at least two treated and two untreated rows. Check the coding of "
            f"{options.formula.outcome.name}, and `where`."
        )
    if sample.entities.count < sample.n_obs and options.analytic_covariance:
        sample.warn("Entities have several rows, which the standard error takes as independent.")
    return treated


def _overlap(sample: Sample, scores: Floats, treated: Mask, everyone: bool) -> dict[str, float]:
    statistics: dict[str, float] = {}
    outside = np.zeros(len(scores), dtype=bool)
    for name, group in (("treated", treated), ("untreated", ~treated)):
        low, high = scores[group].min(), scores[group].max()
        statistics |= {f"n_{name}": group.sum(), f"min_score_{name}": low}
        statistics[f"max_score_{name}"] = high
        outside |= (scores < low) | (scores > high)
    relevant = outside[treated | everyone]
    if relevant.mean() > _OFF_SUPPORT:
        sample.warn(
            f"Overlap is poor: the scores of {counted(int(relevant.sum()), 'row')} lie beyond "
            "those of the other group. Consider leaving them out with `where`."
        )
    return statistics | {"n_off_support": int(relevant.sum())}


def _balance(
    sample: Sample, columns: Design, treated: Mask, weights: Floats
) -> dict[str, ModelResult]:
    terms = columns.take(~columns.of(INTERCEPT))
    if not terms.width:
        return {}
    ones, zeros = terms.matrix[treated], terms.matrix[~treated]
    scale = np.sqrt((ones.var(axis=0, ddof=1) + zeros.var(axis=0, ddof=1)) / 2)
    before = (ones.mean(axis=0) - zeros.mean(axis=0)) / scale
    after = (weights[treated] @ ones - weights[~treated] @ zeros) / scale
    if (uneven := np.abs(after) > _IMBALANCE).any():
        sample.warn(
            f"After matching, the groups still differ by over {_IMBALANCE} standard deviations in "
            f"{listing(np.array(terms.names)[uneven])}. Revise the score model."
        )
    return {
        f"balance_{when}": estimates(terms.names, values, title=f"Standardised difference {when}")
        for when, values in (("before", before), ("after", after))
    }


def _figure(scores: Floats, treated: Mask) -> Figure:
    edges = np.linspace(0, 1, 21)
    centres = (edges[1:] + edges[:-1]) / 2
    series = [
        Series(label, centres, np.histogram(scores[group], edges)[0] / group.sum())
        for label, group in (("Treated", treated), ("Untreated", ~treated))
    ]
    return Figure("Overlap of the scores", "Propensity score", "Share of the group", series)
