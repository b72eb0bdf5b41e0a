"""The Breusch-Godfrey test for serial correlation up to a given order.

It regresses the residuals of the model's transformed regression on that regression's terms and on
their own lags, with zero where a lag is missing. The statistic is n times the uncentred R², and is
χ² with `order` degrees of freedom. It assumes errors of equal variance.

Demeaning itself correlates residuals, so after `within` that statistic needs far more periods than
entities. There the verdict uses `adjusted_statistic` and `adjusted_p_value`, which centre and scale
each entity's sums of lagged products by their exact moments, in the manner of Born and Breitung
(2016). They hold for any numbers of entities and periods, with gaps, and with a variance for each
entity, but not with a lagged outcome or absorbed slopes.

After `random_effects` the estimated effect takes up part of any correlation, so in a short panel
the statistic is too small. There the adjusted one is the score test net of the two variances.

After `first_difference` the null is about the differenced errors. Frequency weights must be
constant within entities, and repeat their series.
"""

from dataclasses import replace
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.estimators.linear_fit import LinearFit
from panelkit.inference.estimates import on_sample
from panelkit.inference.hypotheses import chi2_test
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.examined import FittedModel, options_of, require_method
from panelkit.methods.refitting import FITS, refit
from panelkit.numerics.arrays import Floats
from panelkit.numerics.distributions import chi2_tail
from panelkit.numerics.groups import take_rows
from panelkit.numerics.least_squares import least_squares
from panelkit.numerics.symmetric import scaled_eigenvalues
from panelkit.results import TestResult
from panelkit.sample.hidden_lags import formula_with_hidden_lags
from panelkit.sample.options import MethodOptions
from panelkit.sample.outcome_lags import feedback_terms
from panelkit.sample.sample import Sample

# A shift of this much raises the size of a 5% test to about 8%.
_TOLERABLE_SHIFT = 0.25
# With this share of its variance lost, the size of a 5% test falls to about 2%.
_TOLERABLE_LOSS = 0.3


class Options(MethodOptions):
    model: FittedModel
    """A model fitted by `pooled`, `within`, `first_difference` or `random_effects`."""
    order: int = Field(1, ge=1, le=1000)
    """How many lags of the residuals are tested."""

    @model_validator(mode="after")
    def _model_is_linear(self) -> Self:
        require_method(self.model, tuple(FITS))
        return self


@hypothesis_test(
    title="Breusch-Godfrey test",
    null="The errors of the fitted regression are serially uncorrelated.",
    rejection="The errors are serially correlated. Cluster by entity, or model the correlation.",
    null_draw="uncorrelated_model_errors",
    references=(
        "Breusch (1978), Australian Economic Papers 17",
        "Godfrey (1978), Econometrica 46",
        "Born and Breitung (2016), Testing for serial correlation in fixed-effects panel data "
        "models, Econometric Reviews 35",
    ),
    evidence=Evidence(
        "computation",
        "R's lm on the residuals of plm 2.6-2",
        (
            "plm's pbgtest lags the stacked residuals, so that one entity's last value precedes "
            "the next one's first. Here lags stay inside an entity.",
        ),
    ),
    example="""
        data: {dataset: grunfeld, entity: firm, time: year}
        models:
          ols:
            method: pooled
            formula: inv ~ value + capital
        tests:
          serial:
            method: breusch_godfrey
            model: ols
            order: 2
    """,
)
def breusch_godfrey(panel: Panel, options: Options) -> TestResult:
    fit = refit(panel, options.model)
    sample, order = fit.regression.sample, options.order
    if sample.weighting and sample.copies is not None:
        sample = sample.weighted_by(replace(sample.weighting, by_entity=True))
    too_short = EstimationError(
        f"The panel is too short for {order} lag(s) of the residuals. Lower `order`."
    )
    if order > np.ptp(sample.periods) or order >= fit.df_residual:
        raise too_short
    lags = [take_rows(fit.residuals, sample.shifted(one), 0.0) for one in range(1, order + 1)]
    auxiliary = least_squares(np.column_stack([fit.columns.matrix, *lags]), fit.residuals)
    if auxiliary.rank < fit.columns.width + order:
        raise too_short
    result = chi2_test(sample.size * max(1 - auxiliary.rss / fit.rss, 0.0), order)
    if fit.regression.has_entity_effects:
        result = replace(result, statistics=_after_within(fit, sample, options))
    elif "entity_share" in options.model.statistics and sample.weights is sample.copies:
        result = replace(result, statistics=_after_random_effects(fit, np.array(lags), options))
    return on_sample(result, sample)


def _after_random_effects(fit: LinearFit, lags: Floats, options: Options) -> dict[str, float]:
    """Neyman's C(α) test: the lagged products less what the variances' scores explain of them."""
    sample, share = fit.regression.sample, options.model.statistics["entity_share"]
    entities, variance = sample.entities, fit.rss / sample.size
    copies = np.ones(entities.count) if sample.copies is None else sample.copies[entities.first]
    # What the effect's variance adds to each entity's mean, once the rows are quasi-demeaned.
    loadings = entities.sizes / (1 - share + share * entities.sizes)
    means = entities.sums(fit.residuals) ** 2 / entities.sizes / variance
    pairs = np.array([entities.sums(sample.shifted(one + 1) >= 0) for one in range(len(lags))])
    pairs *= copies
    spread = copies @ loadings**2 - (copies @ loadings) ** 2 / sample.size
    shared = pairs @ (loadings / entities.sizes)
    scores = lags @ fit.residuals / variance - shared * (loadings @ (means - copies)) / spread
    covariance = np.diag(pairs.sum(axis=1)) - 2 * np.outer(shared, shared) / spread
    kept = scaled_eigenvalues(covariance, np.sqrt(pairs.sum(axis=1)))[0]
    if kept < 1e-6:
        sample.warn("With so few periods serial correlation cannot be told from the effect.")
        return {}
    if kept < 1 - _TOLERABLE_LOSS:
        sample.warn(
            "With so few periods the estimated effect takes up part of any serial correlation, so "
            "the usual p-value is too large. Report `adjusted_p_value`."
        )
    statistic = float(scores @ np.linalg.solve(covariance, scores))
    return {"adjusted_statistic": statistic, "adjusted_p_value": chi2_tail(statistic, len(lags))}


def _after_within(fit: LinearFit, sample: Sample, options: Options) -> dict[str, float]:
    """The corrected test where it holds, and a warning where the textbook one is far off."""
    model = options_of(options.model)
    is_plain = not feedback_terms(formula_with_hidden_lags(model.formula, sample.panel))
    is_plain &= not any(getattr(item, "slopes", None) for item in model.absorb)
    residuals = sample.entities.demean(fit.unweighted_residuals)
    statistic = _corrected(sample, residuals, options.order) if is_plain else np.nan
    # Each lag's autocorrelation is off by about -1/T, which shifts the statistic by n/T².
    shift = options.order * sample.count(sample.entities) ** 2 / sample.size
    if shift > _TOLERABLE_SHIFT * np.sqrt(options.order) or not is_plain:
        remedy = "Use `calibrate`." if np.isnan(statistic) else "Report `adjusted_p_value`."
        sample.warn(
            "Within residuals are correlated by construction, so with this many entities for so "
            f"few periods the usual p-value rejects too often. {remedy} "
            "See also `wooldridge_serial`."
        )
    if np.isnan(statistic):
        return {}
    return {
        "adjusted_statistic": statistic,
        "adjusted_p_value": chi2_tail(statistic, options.order),
    }


def _corrected(sample: Sample, residuals: Floats, order: int) -> float:
    """The sums of lagged products, centred and scaled by their exact moments in each entity."""
    entities, sizes = sample.entities, sample.entities.sizes
    distances, spare = range(1, order + 1), np.maximum(sizes - 1, 1)
    earlier = np.column_stack([sample.shifted(one) for one in distances])
    later = np.column_stack([sample.shifted(-one) for one in distances])
    pairs, squares = entities.sums(earlier >= 0), entities.sums(residuals**2)
    copies = 1.0 if sample.copies is None else sample.copies[entities.first]
    lagged = np.where(earlier >= 0, residuals[earlier], 0.0)
    products = (residuals if sample.copies is None else residuals * sample.copies) @ lagged
    scores = products + (copies * squares / (sizes * spare)) @ pairs
    fourth = 2 * copies * squares**2 / (spare * (sizes + 1))  # unbiased for twice σ⁴
    neighbours = (1.0 * (earlier >= 0) + (later >= 0)) / 2
    covariance = np.diag(fourth @ pairs) / 2
    covariance -= 2 * (neighbours.T * entities.expand(fourth / sizes)) @ neighbours
    covariance += (pairs.T * (fourth * (sizes - 2) / (sizes**2 * spare))) @ pairs
    if np.linalg.eigvalsh(covariance)[0] <= 1e-9 * fourth.sum():
        return np.nan
    return float(scores @ np.linalg.solve(covariance, scores))
