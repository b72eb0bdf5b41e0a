"""A treatment effect from comparing rows with a similar probability of being treated.

`formula` models that probability, the score, as in `treat ~ age + income`. The estimate is causal
only if these terms hold everything that drives both the treatment and the `outcome`. Rows count as
independent unless `vcov: cluster`, and the panel may have one period. The term is `att` or `ate`.

`strata` cuts at quantiles of the treated rows' scores, with intervals closed on the right, and
averages the differences of means. A stratum that lacks a group is dropped with a warning. `nearest`
matches each row to the closest score in the other group, with replacement; exact ties share the
weight. Its variance is the homoscedastic one of Abadie and Imbens (2006), and the bootstrap is not
valid for it. Analytic errors take the score as known; with strata, `vcov: bootstrap` refits it.
A few strata leave some bias, and a warning says when it is large beside the standard error.
`weights` enter the score, the cuts and every mean.

The part `score` is the fitted score model. `balance_before` and `balance_after` hold each term's
difference of means, over the root of the groups' average variance. The statistics give each group's
size and range of scores, and `n_off_support`, the rows beyond the other group's range.
"""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, counted, listing
from panelkit.estimators.binary import BinaryFit, fit_binary
from panelkit.figures import Figure, Series
from panelkit.inference.estimates import estimates
from panelkit.inference.fit import Fit
from panelkit.inference.likelihood import likelihood_scores
from panelkit.inference.options import MOST_CLUSTER_ITEMS, CovarianceOptions, Vcov, VcovType
from panelkit.inference.scores import Scores, score_covariance
from panelkit.methods.declaration import HSIAO, Evidence, NoDraw, model
from panelkit.methods.treatment._matching import Comparison, Rows, by_nearest, by_strata
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.least_squares import least_squares
from panelkit.results import ModelResult
from panelkit.sample.assignment import treatment_values
from panelkit.sample.design import Design, independent, regressors
from panelkit.sample.fields import Expression
from panelkit.sample.formula import INTERCEPT
from panelkit.sample.options import FormulaOptions, WeightOptions
from panelkit.sample.sample import Need, Sample
from panelkit.spec import Fault

_IMBALANCE = 0.25
_OFF_SUPPORT = 0.05
# A bias of this many standard errors makes a 95% interval cover 88%.
_BIAS = 0.75
_MATCHING = {"strata": "strata of the score", "nearest": "nearest neighbour"}


class Options(CovarianceOptions, WeightOptions, FormulaOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = (
        "classical",
        "robust",
        "cluster",
        "bootstrap",
        "none",
    )
    cluster_columns: ClassVar[int] = MOST_CLUSTER_ITEMS
    no_absorb: ClassVar[str] = (
        "Matching has no regression of the outcome. Add the category to the score's formula."
    )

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
        if self.estimator == "nearest" and self.vcov.type not in ("classical", "none"):
            raise Fault(
                f"`vcov: {self.vcov.type}` is not valid for nearest neighbours, whose matches do "
                "not vary smoothly with the sample. Remove it, or use `estimator: strata`.",
                "vcov",
            )
        return self

    def needs(self) -> tuple[Need, ...]:
        return (*super().needs(), self.outcome)


@model(
    title="Propensity score matching",
    no_response="Its estimates are average effects of a treatment already.",
    draw=NoDraw("It models the treatment, and leaves the distribution of the outcome open."),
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
def propensity_matching(panel: Panel, options: Options) -> Fit:
    sample, everyone = options.sample(panel), options.estimand == "ate"
    treated = _treated(sample, options)
    columns = independent(sample, regressors(sample, options.formula))
    y = sample.numbers(options.outcome)
    fit = fit_binary(
        columns,
        treated.astype(np.float64),
        options.link,
        weights=sample.weights,
        outcome="the treatment",
    )
    # Summing column by column gives equal rows exactly equal scores, which BLAS need not.
    scores = fit.link.cdf(np.asarray(sum(columns.matrix.T * fit.coefficients[:, None])))
    rows = Rows.of(sample, scores, y)
    if options.estimator == "strata":
        found = by_strata(sample, rows, treated, options.strata, everyone)
        _warn_of_coarse_strata(sample, columns, rows, treated, found)
    else:
        found = by_nearest(rows, treated, everyone)
    table = estimates(
        [options.estimand],
        [found.effect],
        outcome=options.outcome.name,
        converged=fit.maximum.converged,
        statistics=_overlap(sample, scores, treated, everyone),
        parts={"score": _score_model(sample, fit, options)}
        | _balance(sample, columns, treated, rows.weights, found.weights),
        figures=[_figure(rows, treated)],
        details={"matching": _MATCHING[options.estimator]}
        | ({"score": "taken as known"} if options.vcov.type in ("robust", "cluster") else {}),
    )
    influence = None if found.influence is None else found.influence[:, None]
    errors = Scores(
        sample,
        influence,
        classical=np.array([[found.variance]]),
        unit="row",
        classical_words="score taken as known",
    )
    return Fit(sample, table, errors, by_row={"score": scores, "weight": found.weights})


def _score_model(sample: Sample, fit: BinaryFit, options: Options) -> ModelResult:
    scores = likelihood_scores(sample, fit.maximum.information, fit.maximum.scores, unit="row")
    vcov = options.vcov if options.analytic_covariance else Vcov(type="classical")
    matrix = score_covariance(scores, vcov).matrix
    assert matrix is not None
    covariance = fit.unscale @ matrix @ fit.unscale.T
    return estimates(fit.names, fit.coefficients, covariance, title="Score model")


def _warn_of_coarse_strata(
    sample: Sample, columns: Design, rows: Rows, treated: Mask, found: Comparison
) -> None:
    """What is left of the terms' differences, times their slopes, estimates the bias."""
    root = np.sqrt(rows.weights)
    x = np.column_stack([treated, ~treated, columns.matrix])
    fit = least_squares(x * root[:, None], rows.y * root)
    differences = np.where(treated, found.weights, -found.weights) @ x[:, fit.kept[2:]]
    bias = float(differences @ fit.coefficients[2:])
    if abs(bias) > _BIAS * np.sqrt(found.variance):
        sample.warn(
            f"The groups still differ inside the strata, which biases the effect by about "
            f"{bias:.2g}, or {abs(bias) / np.sqrt(found.variance):.1f} standard errors. Raise "
            "`strata`, or use `estimator: nearest`."
        )


def _treated(sample: Sample, options: Options) -> Mask:
    treated: Mask = treatment_values(sample, options.formula.outcome) == 1
    if min(treated.sum(), (~treated).sum()) < 2:
        raise EstimationError(
            "Matching needs at least two treated and two untreated rows. Check the coding of "
            f"{options.formula.outcome.name}, and `where`."
        )
    if sample.entities.count < sample.n_obs and options.vcov.type in ("classical", "robust"):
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
    sample: Sample, columns: Design, treated: Mask, given: Floats, weights: Floats
) -> dict[str, ModelResult]:
    terms = columns.take(~columns.of(INTERCEPT))
    if not terms.width:
        return {}
    ones, zeros = terms.matrix[treated], terms.matrix[~treated]
    (first, spread), (second, other_spread) = (
        _moments(terms.matrix[group], given[group], sample.copies is not None)
        for group in (treated, ~treated)
    )
    scale = np.sqrt((spread + other_spread) / 2)
    before = (first - second) / scale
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


def _moments(values: Floats, weights: Floats, are_copies: bool) -> tuple[Floats, Floats]:
    """Each column's mean and unbiased variance."""
    shares, count = weights / weights.sum(), weights.sum() if are_copies else len(weights)
    mean = shares @ values
    return mean, shares @ (values - mean) ** 2 * count / (count - 1)


def _figure(rows: Rows, treated: Mask) -> Figure:
    edges = np.linspace(0, 1, 21)
    centres = (edges[1:] + edges[:-1]) / 2
    series = [
        Series(label, centres, np.histogram(rows.scores, edges, weights=weights / weights.sum())[0])
        for label, weights in (
            ("Treated", rows.weights * treated),
            ("Untreated", rows.weights * ~treated),
        )
    ]
    return Figure("Overlap of the scores", "Propensity score", "Share of the group", series)
