"""What a model returns, and how it becomes a result under the covariance that was asked for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from panelkit.inference.definite import checked_for_negatives
from panelkit.inference.estimates import (
    in_draw,
    on_sample,
    with_covariance,
    with_parameter_covariance,
    with_statistics,
)
from panelkit.inference.few_treated import few_treated_doubts
from panelkit.inference.information_equality import classical_doubts
from panelkit.inference.linear_covariance import Regression, linear_covariance
from panelkit.inference.options import CovarianceOptions, SmallSample, Vcov
from panelkit.inference.reweighting import Reweighted, reweighted
from panelkit.inference.scores import Covariance, PeriodMeans, Scores, score_covariance
from panelkit.inference.wild_bootstrap import with_wild_bootstrap
from panelkit.numerics.arrays import Floats
from panelkit.numerics.groups import Groups
from panelkit.numerics.sandwich import sandwich
from panelkit.results import ModelResult
from panelkit.sample.nodes import Node
from panelkit.sample.options import FormulaOptions
from panelkit.sample.sample import Sample

# What a covariance is made from.
Spread = Scores | Regression | PeriodMeans


@dataclass(frozen=True)
class Fit:
    """Estimates without their covariance, and what `inference` needs to make one.

    `table` comes from `estimates`, with the statistics, details and parts. The parameters are
    its coefficients, those of each part named in `equations`, and the `ancillary` ones, which
    also become statistics; a system whose table has every coefficient as `EQUATION.term` names its
    equations too, and none counts twice. `jacobian` is their derivative by the parameters of
    `scores`, where these are others; a row of NaN marks one that has no error.

    `scores` may be a function, called only if an analytic covariance is asked for, or None where
    there is none. P-values are normal unless `student`. `by_row` is as for `on_sample`. `vcov`
    stands in for the one that was asked for, where on this estimator they are the same.
    With `checks_classical`, classical errors are compared with clustered ones. `reweighting` is
    a method's own `shortcut`, which gives all the parameters.
    """

    sample: Sample
    table: ModelResult
    scores: Spread | Callable[[], Spread] | None
    jacobian: Floats | None = None
    equations: Sequence[str] = ()
    ancillary: Mapping[str, float] = field(default_factory=dict)
    student: bool = False
    by_row: Mapping[str, Floats] = field(default_factory=dict)
    vcov: Vcov | None = None
    checks_classical: bool = False
    counts_parameters: bool = True  # for AIC and BIC, which a restricted likelihood lacks
    reweighting: Callable[[Groups], Reweighted | None] | None = None

    def result(self, options: CovarianceOptions) -> ModelResult:
        if self.vcov is not None:
            options = options.model_copy(update={"vcov": self.vcov})
        result, vcov = self.with_parameters(), options.vcov
        if isinstance(options, FormulaOptions) and "outcome_mean" not in result.statistics:
            result = with_statistics(result, **_outcome_mean(self.sample, options.formula.outcome))
        scores = self.scores
        if callable(scores):
            scores = scores() if vcov.is_analytic else None
        if scores is None:
            stated = vcov.type if not vcov.is_analytic else "none"
            result = replace(result, details={"covariance": stated, **result.details})
        else:
            result = self._with_errors(result, covariance_of(scores, options), vcov)
        if self.checks_classical and vcov.type == "classical" and isinstance(scores, Scores):
            result = replace(result, warnings=(*result.warnings, *self._classical_doubts(scores)))
        if vcov.type == "wild_bootstrap":
            assert isinstance(scores, Scores | Regression)
            result = with_wild_bootstrap(result, scores, options)
        if isinstance(options, FormulaOptions) and not in_draw():
            within = result.details.get("effects", "").startswith(self.sample.panel.entity)
            doubts = few_treated_doubts(self.sample, options.formula, vcov, within)
            result = replace(result, warnings=(*result.warnings, *doubts))
        parts = dict(result.parts)
        for name in self.equations:
            details = {"covariance": result.details["covariance"], **parts[name].details}
            parts[name] = replace(parts[name], details=details)
        return on_sample(replace(result, parts=parts), self.sample, **self.by_row)

    def shortcut(self, clusters: Groups) -> Reweighted | None:
        """For a resampling of `clusters`, where that needs no refit."""
        if self.reweighting is not None:
            return self.reweighting(clusters)
        if not isinstance(self.scores, Regression) or not self.scores.is_plain:
            return None
        return reweighted(self.scores, self.table.coefficients, clusters)

    def _classical_doubts(self, scores: Scores) -> list[str]:
        assert self.jacobian is not None
        names = list(self.table.estimate)
        return [] if in_draw() else classical_doubts(scores, self.jacobian[: len(names)], names)

    def with_parameters(self) -> ModelResult:
        """The table with all the parameters, which is as much as a bootstrap wants of a draw."""
        table = self.table
        others = {
            f"{name}:{term}": value
            for name in self.equations
            for term, value in _equation(table, name).estimate.items()
            if _joint_name(table, name, term) not in table.estimate
        }
        ancillary = {**others, **self.ancillary}
        counted = {}
        if "log_likelihood" in table.statistics and self.counts_parameters:
            values = [*table.estimate.values(), *ancillary.values()]
            counted = {"n_parameters": len(values)}
        statistics = {**counted, **table.statistics, **self.ancillary}
        return replace(table, ancillary=ancillary, statistics=statistics)

    def _with_errors(self, result: ModelResult, covariance: Covariance, vcov: Vcov) -> ModelResult:
        matrix, t_df = covariance.matrix, covariance.df if self.student else None
        stated = covariance.statistics
        if not self.student and not covariance.is_of_regression:
            stated.pop("df_inference", None)
        result = replace(
            result,
            statistics={**result.statistics, **stated},
            details={**covariance.details, **result.details},
        )
        if matrix is None:
            return replace(result, t_df=t_df)
        if self.jacobian is not None:
            matrix = sandwich(self.jacobian, matrix)
        if vcov.type != "classical":
            matrix = checked_for_negatives(self.sample, matrix, vcov)
        result = with_parameter_covariance(result, matrix, t_df)
        parts, places = dict(result.parts), {key: at for at, key in enumerate(result.parameters)}
        for name in self.equations:
            part = _equation(result, name)
            own = [places[_joint_name(result, name, term)] for term in part.terms]
            parts[name] = with_covariance(part, matrix[np.ix_(own, own)], t_df)
        return replace(result, parts=parts)


def _outcome_mean(sample: Sample, outcome: Node) -> dict[str, float]:
    """Over the rows that have one, as a selection model's need not."""
    if sample.is_categorical(outcome):
        return {}
    values = sample.evaluator.numbers(outcome)[sample.rows]
    if not (seen := np.isfinite(values)).any():
        return {}
    weights = None if sample.weights is None else sample.weights[seen]
    return {"outcome_mean": float(np.average(values[seen], weights=weights))}


def _equation(table: ModelResult, name: str) -> ModelResult:
    part = table.parts[name]
    assert isinstance(part, ModelResult)
    return part


def _joint_name(table: ModelResult, equation: str, term: str) -> str:
    in_table = f"{equation}.{term}"
    return in_table if in_table in table.estimate else f"{equation}:{term}"


def covariance_of(scores: Spread, options: CovarianceOptions) -> Covariance:
    """Under the method's `vcov` and its declared factor."""
    if isinstance(scores, Regression):
        if "wild_bootstrap" in options.covariances:
            remedy = "`vcov: wild_bootstrap` gives more reliable p-values."
            scores = replace(scores, few_clusters_remedy=remedy)
        small_sample: SmallSample = getattr(options, "small_sample", "stata")
        return linear_covariance(scores, options.vcov, small_sample, checked=False)
    if isinstance(scores, PeriodMeans):
        return scores.covariance(options.vcov)
    return score_covariance(scores, options.vcov, options.chosen_factor)


def with_information_criteria(result: ModelResult) -> ModelResult:
    """AIC and BIC (by rows) for any likelihood whose parameters are counted."""
    statistics = result.statistics
    if "log_likelihood" not in statistics or "n_parameters" not in statistics or not result.n_obs:
        return result
    criteria = information_criteria(
        statistics["log_likelihood"], statistics["n_parameters"], result.n_obs
    )
    return replace(result, statistics={**criteria, **statistics})


def information_criteria(log_likelihood: float, parameters: float, rows: int) -> dict[str, float]:
    return {
        "n_parameters": parameters,
        "aic": -2 * log_likelihood + 2 * parameters,
        "bic": -2 * log_likelihood + parameters * float(np.log(rows)),
    }
