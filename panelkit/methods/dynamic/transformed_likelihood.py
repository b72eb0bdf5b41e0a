"""Maximum likelihood for a dynamic model with fixed effects (Hsiao, Pesaran and Tahmiscioglu).

The likelihood is that of the first differences, with the first of them projected on a constant and
all differences of the regressors. It is consistent for few periods, and usually much more precise
than GMM, but needs a balanced panel, one lag of the outcome, strictly exogenous regressors and
shocks of constant variance. Terms that are constant over time are dropped.

`h` is the variance of the first difference's error over that of a shock. The likelihood can have
two peaks: the higher one with h ≥ 1 is reported, with a warning if the other is nearly as high. At
h = 1 there is a warning too, and the errors treat h as known. Otherwise they come from the observed
Hessian over all parameters, or with `vcov: cluster` from its sandwich, which allows shocks whose
variance differs by entity. A regressor that is missing in the initial period leaves its first
difference out of the projection, with a warning.

`estimator: minimum_distance` takes one GLS step at an h estimated from Anderson and Hsiao's
residuals, whose strength is `first_stage_f`, and has bootstrap errors.

Statistics: `h`, `sigma_error` and, for `ml`, `log_likelihood`, `aic` and `bic`. Residuals are net
of the effects. `hausman` against `dynamic_random_effects` tests whether the effects can be taken as
random.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import DataError, EstimationError, listing
from panelkit.inference.estimates import estimates
from panelkit.inference.fit import Fit
from panelkit.inference.scores import Scores
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.dynamic._first_order import (
    FirstEstimate,
    LikelihoodOptions,
    balanced_sample,
    by_entity,
    outcome_paths,
    path_weights,
    period_means,
    weighted_paths,
)
from panelkit.methods.dynamic._terms import REMOVED, outcome_lag
from panelkit.methods.dynamic._transformed_profile import Profile
from panelkit.numerics.arrays import Floats
from panelkit.numerics.instruments import block_diagonal
from panelkit.numerics.least_squares import (
    LeastSquares,
    column_norms,
    independent_columns,
    least_squares,
)
from panelkit.sample.design import Design, design, keep_columns
from panelkit.sample.formula import Formula, Term
from panelkit.sample.sample import Sample
from panelkit.sample.values import is_missing

# A quadratic likelihood's 95% interval reaches 1.96 standard errors.
_LOPSIDED = 2.6


class Options(LikelihoodOptions):
    estimator: Literal["ml", "minimum_distance"] = "ml"
    """Maximum likelihood, or one GLS step from instrumental variables."""

    @model_validator(mode="after")
    def _covariance_exists(self) -> Self:
        self.require_bootstrap(self.estimator)
        return self


@dataclass(frozen=True)
class _Data:
    """`levels` is entities by periods by (lag, regressors, outcome), less any `period_means`.

    It and the `projectors` are multiplied by the roots of the entities' weights.
    """

    sample: Sample
    names: list[str]
    levels: Floats
    period_means: Floats
    projectors: Floats

    @property
    def within(self) -> Floats:
        return _within(self.levels)

    @cached_property
    def between(self) -> LeastSquares:
        """Cumulated, the differences follow a random-intercept model with variance ratio h - 1."""
        origins = self.levels[:, 0].copy()
        origins[:, -1] = origins[:, 0]  # the outcome and its lag are both measured from y[0]
        return least_squares(self.projectors, self.levels.mean(axis=1) - origins)


@model(
    title="Transformed likelihood (dynamic fixed effects)",
    response="differenced",
    references=(
        "Hsiao, Pesaran and Tahmiscioglu (2002), Journal of Econometrics 109",
        "Hsiao (2014), Analysis of Panel Data, 3rd edition, section 4.5",
    ),
    evidence=Evidence(
        "package",
        "R glmmTMB 1.1.5 and Hsiao's Monte Carlo tables; `minimum_distance` against a dense "
        "computation only",
        differences=(
            "h is kept at 1 or more, which lowers the RMSE below the book's when γ is 0.8.",
            "The book's Monte Carlo figures for `minimum_distance` are not reproduced.",
            "`minimum_distance` has bootstrap errors in place of the book's (4.5.16).",
        ),
    ),
    example="""
        data: {dataset: psid_hours_wages, entity: id, time: year}
        models:
          hours:
            method: transformed_likelihood
            formula: lnhr ~ lag(lnhr, 1) + lnwg
    """,
)
def transformed_likelihood(panel: Panel, options: Options) -> Fit:
    sample = balanced_sample(panel, options, "transformed_likelihood")
    data, by_likelihood = _data(sample, options), options.estimator == "ml"
    profile = _profile(data)
    h, statistics = (profile.best_h(sample.warn), {}) if by_likelihood else _first_h(data)
    if h == 1:
        sample.warn(
            "h is at its lower bound of 1, so the standard errors are unreliable. The series may "
            "be close to a unit root, or the model misspecified."
        )
    slopes, variance = profile.estimate(h)
    # A period's dummy is its mean residual less the first period's.
    changes = (data.period_means[1:] - data.period_means[0])[: None if options.time_dummies else 0]
    names = data.names + [sample.time_name(time + 1) for time in range(len(changes))]
    if by_likelihood:
        statistics["log_likelihood"] = profile.log_likelihood(h)
        statistics["n_parameters"] = len(names) + data.between.rank + 2
    table = estimates(
        names,
        np.append(slopes, changes @ np.append(-slopes, 1.0)),
        outcome=options.formula.outcome.name,
        statistics=statistics,
        details={
            "effects": panel.entity,
            "estimator": "maximum likelihood" if by_likelihood else "minimum distance",
        },
    )
    roots = sample.entities.expand(np.sqrt(path_weights(sample)))
    residuals = data.within @ np.append(-slopes, 1.0) / roots
    fitted = sample.numbers(options.formula.outcome) - residuals
    return Fit(
        sample,
        table,
        lambda: _scores(data, profile, h, len(changes)),
        jacobian=_jacobian(profile, h, changes),
        ancillary={"sigma_error": np.sqrt(variance), "h": h},
        by_row={"residual": residuals, "fitted": fitted},
    )


def _scores(data: _Data, profile: Profile, h: float, dummies: int) -> Scores:
    """For the likelihood's parameters, then for the noise in each period's mean residual."""
    (slopes, variance), weights = profile.estimate(h), path_weights(data.sample)
    within, bread = data.within.reshape(data.levels.shape), profile.bread(h)
    _warn_if_lopsided(data.sample, profile.likely_lags(h), slopes[0], np.sqrt(bread[0, 0]))
    between = np.sqrt(profile.length) * data.between.residuals
    errors = within @ np.append(-slopes, 1.0) * np.sqrt(weights)[:, None]
    noise = (errors[:, 1 : dummies + 1] - errors[:, :1]) / profile.count
    return Scores(
        data.sample,
        np.hstack([profile.scores(h, within, between, weights) @ bread, noise]),
        classical=block_diagonal([bread, variance / profile.count * (np.eye(dummies) + 1)]),
        unit="entity",
        classical_words="classical (inverse information)",
    )


def _warn_if_lopsided(
    sample: Sample, likely: tuple[float, float], lag: float, error: float
) -> None:
    if max(lag - likely[0], likely[1] - lag) > _LOPSIDED * error:
        sample.warn(
            "The likelihood is far from quadratic: it accepts lag coefficients from "
            f"{likely[0]:.2f} to {likely[1]:.2f} at least, well beyond the standard error's "
            "interval. The series may be close to a unit root. Compare `system_gmm`."
        )


def _jacobian(profile: Profile, h: float, changes: Floats) -> Floats:
    dummies, size = len(changes), changes.shape[1] - 1
    jacobian = np.zeros((size + dummies + 2, size + 2 + dummies))
    jacobian[:-2, :size] = np.vstack([np.eye(size), -changes[:, :-1]])
    jacobian[size:-2, size + 2 :] = np.eye(dummies)
    jacobian[-2:, size : size + 2] = np.diag(profile.ancillary_slopes(h))
    return jacobian


def _within(levels: Floats) -> Floats:
    deviations: Floats = levels - levels.mean(axis=1, keepdims=True)
    return deviations.reshape(-1, levels.shape[2])


def _data(sample: Sample, options: Options) -> _Data:
    lag = outcome_lag(options.formula)
    columns = design(sample, (lag, *options.formula.minus(lag).terms))
    outcome = outcome_paths(sample, options.formula)[:, 1:, None]
    levels = np.concatenate([by_entity(sample, columns.matrix), outcome], axis=2)
    means = period_means(sample, levels) * options.time_dummies
    norms = column_norms(levels.reshape(sample.n_obs, -1))
    kept = independent_columns(_within(levels - means), norms)
    if 0 not in kept or columns.width not in kept:
        raise EstimationError(
            f"{options.formula.outcome.name} varies too little within entities, or is fitted "
            "exactly. Check the outcome, or use more data."
        )
    columns = keep_columns(sample, columns, kept[:-1], REMOVED)
    projectors = _projectors(sample, options.formula, columns.take(np.arange(1, columns.width)))
    levels, projectors = (weighted_paths(sample, one) for one in (levels - means, projectors))
    return _Data(sample, columns.names, levels[:, :, kept], means[:, kept], projectors)


def _projectors(sample: Sample, formula: Formula, regressors: Design) -> Floats:
    """A constant and Δx[1..T], a row for each entity."""
    ones = np.ones((sample.entities.count, 1))
    if not regressors.width:
        return ones
    x = by_entity(sample, regressors.matrix)
    initial = _initial_values(sample, formula.minus(outcome_lag(formula)).terms)
    if lacking := [name for name in regressors.names if name not in initial]:
        sample.warn(
            f"The initial period lacks {listing(lacking)}, so the first difference of the outcome "
            "is projected on later differences only, which can bias the estimates. Start one "
            "period later with `where`."
        )
    first = [
        x[:, 0, place] - initial[name]
        for place, name in enumerate(regressors.names)
        if name in initial
    ]
    return np.column_stack([ones, *first, np.diff(x, axis=1).reshape(len(x), -1)])


def _initial_values(sample: Sample, terms: tuple[Term, ...]) -> dict[str, Floats]:
    """Period 0's values of the columns that every entity has then."""
    rows = by_entity(sample, sample.rows)
    rows = np.hstack([sample.layout.shifted(1)[rows[:, :1]], rows])
    if (rows < 0).any():  # the lag came in a column of its own
        return {}
    complete = [
        term
        for term in terms
        if not any(
            is_missing(sample.evaluator.values(one))[rows[:, 0]].any() for one in term.factors
        )
    ]
    columns = design(Sample(sample.evaluator, rows.ravel()), complete)
    return dict(zip(columns.names, columns.matrix[:: rows.shape[1]].T, strict=True))


def _profile(data: _Data) -> Profile:
    sample, between = data.sample, data.between
    if sample.entities.count <= between.rank + 1:
        raise DataError(
            f"The first difference is projected on {between.rank} terms, too many for "
            f"{sample.entities.count} entities. Use fewer regressors or periods, or "
            "`bias_corrected_within`."
        )
    within, means, length = data.within, between.residuals, sample.times.count
    count = sample.count(sample.entities)
    return Profile(within.T @ within, length * means.T @ means, count, length)


def _first_h(data: _Data) -> tuple[float, dict[str, float]]:
    count, length = data.sample.count(data.sample.entities), data.levels.shape[1]
    paths = np.hstack([data.levels[:, :1, 0], data.levels[:, :, -1]])
    estimate = FirstEstimate.of(data.sample, paths, data.levels[:, :, 1:-1])
    shock = np.var(estimate.residuals, axis=1).sum() / count * length / (length - 1)
    first = least_squares(data.projectors, paths[:, 1] - paths[:, 0])
    return max(float(first.rss / (count - first.rank) / shock), 1.0), estimate.statistics
