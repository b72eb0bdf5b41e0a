"""The options of `dynamic_liml`, and its likelihood as a triangular system."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from panelkit.data.panel import Panel
from panelkit.errors import DataError, EstimationError, listing
from panelkit.estimators.strength import report_strength, two_stage_strength
from panelkit.inference.estimates import estimates, in_draw
from panelkit.inference.fit import Fit
from panelkit.inference.options import MOST_CLUSTER_ITEMS, CovarianceOptions, VcovType
from panelkit.methods.time_series._long_differences import LongDifferences, Products
from panelkit.methods.time_series._regression import beside
from panelkit.methods.time_series._series import numeric_columns, refuse_gaps, refuse_short
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.least_squares import column_norms, independent_columns, least_squares
from panelkit.sample.design import Design, design, independent
from panelkit.sample.entity_names import entities_listed
from panelkit.sample.fields import Terms
from panelkit.sample.formula import Term
from panelkit.sample.nodes import Node, lagged
from panelkit.sample.options import FormulaOptions, WeightOptions
from panelkit.sample.outcome_lags import meant
from panelkit.sample.sample import Sample
from panelkit.spec import Fault

SWEPT = "collinear with the effects or the terms before"


def _inside(node: Node) -> Iterator[Node]:
    yield node
    for child in node.children:
        yield from _inside(child)


class LimlOptions(CovarianceOptions, WeightOptions, FormulaOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("classical", "cluster", "bootstrap", "none")
    cluster_columns: ClassVar[int] = MOST_CLUSTER_ITEMS
    weights_by_entity: ClassVar[bool] = True

    estimator: Literal["ml", "variance_ratio"] = "ml"
    """The likelihood of the long differences, or the least variance ratio."""
    endogenous: Terms = ()
    """The regressors of the formula that are determined jointly with the outcome."""
    instruments: Terms = ()
    """Strictly exogenous variables that the equation excludes."""
    projection: Literal["means", "all"] = "means"
    """Project the start on the exogenous terms' entity `means`, or on `all` their values."""
    max_lag: int | None = Field(None, ge=2)
    """For `variance_ratio`: the last lag that is an instrument, counted as in `difference_gmm`."""
    bias_correction: Literal["analytical", "none"] = "analytical"
    """For `variance_ratio`: whether its bias of order 1/N is removed."""

    @property
    def joint(self) -> list[Node]:
        """The outcome, then the endogenous regressors."""
        regressors = (term.factors[0] for term in self.endogenous)
        return [self.formula.outcome, *regressors]

    @property
    def lag_terms(self) -> list[Term]:
        return [Term.of(lagged(node, 1)) for node in self.joint]

    @property
    def exogenous(self) -> list[Term]:
        dynamic = {*self.endogenous, *self.lag_terms}
        return [term for term in (*self.formula.terms, *self.instruments) if term not in dynamic]

    @model_validator(mode="after")
    def _is_a_system(self) -> Self:
        terms, own_lag = self.formula.terms, self.lag_terms[0]
        if own_lag not in terms or not self.formula.intercept:
            raise Fault(f"The formula needs {own_lag}, and no `- 1`. Correct it.", "formula")
        for term in self.endogenous:
            if term not in terms or len(term.factors) > 1 or term in self.lag_terms:
                raise Fault(f"{term} must be a plain, current term of the formula.", "endogenous")
        for term in set(self.instruments) & set(terms):
            raise Fault(f"{term} is in the formula, so it is not excluded.", "instruments")
        for term in self.exogenous:
            if any(
                node in self.joint for factor in term.factors for node in _inside(meant(factor))
            ):
                raise Fault(
                    f"{term} depends on an endogenous variable, which may enter only as itself "
                    "or its first lag. Remove it, or use `difference_gmm`."
                )
        self.only_with(bool(self.endogenous), "`endogenous` regressors", "instruments")
        self.only_with(bool(self.exogenous), "exogenous terms", "projection")
        self.only_with(self.estimator == "ml", "`estimator: ml`", "projection")
        ratio_only = ("max_lag", "bias_correction")
        self.only_with(self.estimator != "ml", "`estimator: variance_ratio`", *ratio_only)
        return self


@dataclass(frozen=True)
class _System:
    """`values` (entities, periods, ·) holds the columns `named`, then the projection."""

    values: Floats
    named: Design
    equations: int
    structural: Integers

    @property
    def regressors(self) -> list[Integers]:
        """The columns on the right of each equation."""
        width = self.values.shape[-1]
        first = np.concatenate([self.structural, np.arange(self.named.width, width)])
        return [first] + [np.arange(self.equations, width)] * (self.equations - 1)


def likelihood_fit(panel: Panel, options: LimlOptions) -> Fit:
    sample = options.sample(panel, *options.instruments, *options.lag_terms)
    refuse_gaps(sample)
    sample.require_balanced("dynamic_liml")
    refuse_short(sample, 2)
    system = _system(sample, options)
    scale = np.sqrt((system.values**2).mean(axis=(0, 1)))
    columns = np.concatenate(system.regressors)
    equations = np.repeat(np.arange(system.equations), list(map(len, system.regressors)))
    units, count = scale[equations] / scale[columns], len(system.structural)

    def residual_map(parameters: Floats) -> Floats:
        weights = np.eye(len(scale), system.equations)
        weights[columns, equations] = -parameters * units
        return weights

    start = _start(sample, system)
    between = system.values.shape[-1] - system.named.width + 2 * system.equations
    likelihood = LongDifferences(Products.of(sample, system.values, between + 1), residual_map)
    solution = likelihood.maximum(start / units)
    statistics = {
        "log_likelihood": solution.log_likelihood,
        "n_parameters": len(columns) + system.equations * (system.equations + 1),
        "sigma_error": np.sqrt(solution.covariances[0, 0, 0]),
    }
    table = estimates(
        [system.named.names[column] for column in system.structural],
        (solution.parameters * units)[:count],
        converged=solution.converged,
        warnings=solution.warnings,
        statistics=statistics | ({} if in_draw() else _strength(sample, system)),
    )
    scores = partial(likelihood.scores, solution, options.vcov)
    return Fit(sample, table, scores, jacobian=np.eye(count, len(units)) * units)


def _strength(sample: Sample, system: _System) -> dict[str, float]:
    """Of what the equation excludes, in the endogenous regressors' reduced forms."""
    named, columns, size = system.named, system.structural, system.equations
    roots = 1.0 if sample.weights is None else np.sqrt(sample.weights)[:, None]
    within, names = (
        sample.entities.demean(named.matrix) * roots,
        [named.names[one] for one in columns],
    )
    copies = sample.group_copies(sample.entities)
    found = two_stage_strength(
        within[:, size:], within[:, columns], names, columns < size, sample.entities, copies
    )
    return report_strength(sample, found, "Add `instruments` that move the endogenous terms.")


def _system(sample: Sample, options: LimlOptions) -> _System:
    count, size = sample.entities.count, len(options.joint)
    terms = [*map(Term.of, options.joint), *options.lag_terms]
    dynamic = numeric_columns(sample, terms)
    origins = sample.entities.expand(dynamic[sample.entities.first, size:])
    _refuse_constant_outcome(sample, dynamic[:, 0] - origins[:, 0], terms[0].name)
    named = Design(dynamic - np.tile(origins, 2), [term.name for term in terms], list(terms))
    exogenous = design(sample, options.exogenous)
    if exogenous.width:
        named = named.plus(exogenous.with_matrix(exogenous.matrix - exogenous.matrix.mean(axis=0)))
    named = independent(sample, named, sample.entities.demean(named.matrix), SWEPT)
    if lost := [term.name for term in terms if term not in named.sources]:
        raise EstimationError(
            f"{listing(lost)}: constant or collinear within entities. Use other variables."
        )
    values = named.matrix.reshape(count, -1, named.width)
    projection = _projection(values[..., 2 * size :], options.projection)
    structural = np.concatenate([np.flatnonzero(named.of(term)) for term in options.formula.terms])
    return _System(beside(values, projection[:, None]), named, size, structural)


def _refuse_constant_outcome(sample: Sample, long_differences: Floats, name: str) -> None:
    constant = sample.entities.sums(np.abs(long_differences)) == 0
    if constant.any():
        raise DataError(
            f"{name} is constant over time for {entities_listed(sample, constant)}. Leave such "
            "entities out with `where`."
        )


def _projection(exogenous: Floats, projection: str) -> Floats:
    """A constant and the independent summaries of each entity's exogenous terms, centred."""
    count, periods, _ = exogenous.shape
    sizes = np.sqrt(count * (exogenous**2).mean(axis=(0, 1)))
    if projection == "means":
        summaries = exogenous.mean(axis=1)
    else:
        summaries, sizes = exogenous.reshape(count, -1), np.tile(sizes, periods)
    columns = np.column_stack([np.ones(count), summaries - summaries.mean(axis=0)])
    return columns[:, independent_columns(columns, np.concatenate([[0.0], sizes]))]


def _start(sample: Sample, system: _System) -> Floats:
    """Within 2SLS, with the projection fitted to the entity means of its residuals."""
    size, width = system.equations, system.named.width
    within = sample.entities.demean(system.named.matrix)
    reduced = least_squares(within[:, size:], within[:, 1:size])
    fitted = within.copy()
    fitted[:, 1:size] -= reduced.residuals
    columns = system.structural
    second = least_squares(fitted[:, columns], within[:, 0], column_norms(within[:, columns]))
    if second.rank < len(columns):
        raise EstimationError(
            "There are too few instruments: each endogenous regressor needs an excluded variable "
            "that predicts it. Add `instruments`, or leave its lag out of the formula."
        )
    means, start = system.values.mean(axis=1), []
    slopes = [second.coefficients, *reduced.coefficients.T]
    for equation, (used, own) in enumerate(zip(system.regressors, slopes, strict=True)):
        left = means[:, equation] - means[:, used[: len(own)]] @ own
        start += [own, least_squares(means[:, width:], left).coefficients]
    return np.concatenate(start)
