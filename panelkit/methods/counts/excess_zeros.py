"""Pooled hurdle and zero-inflated models for counts with many zeros.

A `hurdle` model has a logit for whether the count is zero, and a count distribution truncated at
zero for the rest. An `inflated` model has a logit for being a structural zero, and otherwise an
ordinary count, which may be zero too. The main table is the log mean of the count distribution
before truncation or inflation, to which `exposure` applies. The part `zero` is the logit, in both
forms for the probability of a **zero**. `time_dummies` applies to the count alone: for dummies in
both, write `C(year)` in the formula.

Statistics: `log_likelihood`, and for the negative binomial (variance μ + αμ²) `alpha`. If α is
estimated at zero the result is the Poisson form, and if the inflation is, the part `zero` is
null; both draw a warning. The inflated likelihood can have several maxima, so it is searched
from the hurdle fit and from the plain count fit. The rows hold the overall mean as `fitted`.
"""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from scipy import special

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.estimators.counts import CountOptions, count_data
from panelkit.estimators.mixtures import NO_OVERDISPERSION
from panelkit.estimators.solution import (
    CLUSTER_FIRST,
    Basis,
    LikelihoodOptions,
    Solution,
    at_boundary,
    held,
    logged,
)
from panelkit.inference.fit import Fit
from panelkit.inference.options import VcovType
from panelkit.methods.counts._zeros import hurdle, inflated
from panelkit.methods.declaration import Evidence, model
from panelkit.numerics.arrays import Floats
from panelkit.numerics.count_likelihoods import CountFamily, poisson, quadratic_negative_binomial
from panelkit.numerics.index_model import IndexModel
from panelkit.numerics.least_squares import least_squares
from panelkit.numerics.optimize import Maximum, best_maximum, maximize
from panelkit.sample.design import design, independent
from panelkit.sample.fields import Terms
from panelkit.sample.requirements import require_terms
from panelkit.sample.sample import Need, Sample


class Options(LikelihoodOptions, CountOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = CLUSTER_FIRST
    stata: ClassVar[str] = "zip, zinb: n/(n - 1) for `robust`"
    no_absorb: ClassVar[str] = (
        "A group's effect would enter both the count and the logit, and its zeros cannot tell the "
        "two apart. Add C(region) to the formula or to `zero`."
    )

    form: Literal["hurdle", "inflated"] = "hurdle"
    """Whether the logit accounts for all zeros, or for those beyond the count's own."""
    family: Literal["poisson", "negative_binomial"] = "poisson"
    """The count distribution."""
    zero: Terms | None = None
    """The terms of the logit, beside a constant; by default the formula's, without time dummies."""

    def needs(self) -> tuple[Need, ...]:
        return (*super().needs(), *(self.zero or ()))


@dataclass(frozen=True)
class _Problem:
    """The parameters are the count's, the logit's, and log α if the count is `dispersed`."""

    sample: Sample
    y: Floats
    offset: Floats
    count: Basis
    zero: Basis

    def model(self, form: str, *, dispersed: bool) -> IndexModel:
        logit = np.pad(self.zero.matrix, ((0, 0), (0, int(dispersed))))
        alpha = np.pad(np.ones((len(self.y), 1)), ((0, 0), (self.zero.width, 0)))
        likelihood = (hurdle if form == "hurdle" else inflated)(_family(dispersed), self.y)
        ancillary = [alpha, logit] if dispersed else [logit]
        return IndexModel(
            self.count.matrix, likelihood, ancillary, self.offset, weights=self.sample.weights
        )

    def maximum(self, form: str, *, dispersed: bool) -> Maximum:
        positive = self.y > 0
        logs = np.log(self.y[positive]) - self.offset[positive]
        rough = least_squares(self.count.matrix[positive], logs)
        start = np.zeros(self.count.width + self.zero.width + dispersed)
        start[rough.kept] = rough.coefficients
        split = maximize(self.model("hurdle", dispersed=dispersed).pooled, start)
        if form == "hurdle":
            return split
        ancillary = [np.ones((len(self.y), 1))] if dispersed else []
        alone = IndexModel(
            self.count.matrix,
            _family(dispersed)(self.y),
            ancillary,
            self.offset,
            weights=self.sample.weights,
        )
        plain = maximize(alone.pooled, np.append(start[: self.count.width], [0.0] * dispersed))
        seldom = self.zero.nearest(np.full(len(self.y), -3.0))
        starts = [split.parameters, np.insert(plain.parameters, self.count.width, seldom)]
        return best_maximum(self.model(form, dispersed=dispersed).pooled, starts)


def _family(dispersed: bool) -> CountFamily:
    return quadratic_negative_binomial if dispersed else poisson


@model(
    title="Count model with excess zeros",
    response="excess_zeros",
    scale="log_ratio",
    references=(
        "Hsiao (2014), Analysis of Panel Data, 3rd edition, section 12.2",
        "Mullahy (1986), Journal of Econometrics 33",
        "Lambert (1992), Technometrics 34",
    ),
    evidence=Evidence(
        "package",
        "R glmmTMB 1.1.5 and pscl 1.5.5",
        (
            "pscl's hurdle models the probability of a positive count, so its logit has the "
            "opposite sign.",
            "The positive counts are divided by their probability, which Hsiao's 12.2.27 omits.",
        ),
    ),
    example="""
        data: {dataset: doctor_visits, entity: id, time: year}
        models:
          visits:
            method: excess_zeros
            formula: docvis ~ age + hhninc + female
            zero: [age, kids]
    """,
)
def excess_zeros(panel: Panel, options: Options) -> Fit:
    problem = _problem(options.sample(panel), options)
    sample, maximum = problem.sample, problem.maximum(options.form, dispersed=False)
    dispersed, alpha = options.family == "negative_binomial", held()
    if dispersed:
        wider = problem.maximum(options.form, dispersed=True)
        if at_boundary(wider, maximum.value):
            sample.warn(NO_OVERDISPERSION)
            dispersed, alpha = False, held(alpha=0.0)
        else:
            maximum, alpha = wider, logged(alpha=-1)
    mean, probability = _fitted(problem, options.form, maximum.parameters, dispersed)
    if options.form == "inflated" and np.mean(probability < 1e-6) > 0.01:
        sample.warn(
            "The inflation probability tends to 0 in some or all rows: the count distribution "
            "accounts for their zeros by itself. Compare the model without inflation."
        )
    title = "Logit of a zero" if options.form == "hurdle" else "Logit of a structural zero"
    zero = problem.zero.coefficients(problem.count.width, title)
    solution = Solution(sample, maximum, problem.count.coefficients(), alpha, {"zero": zero})
    return solution.at_limits().fit(
        options.formula.outcome.name,
        problem.y,
        {"fitted": mean},
        details={
            "form": "hurdle" if options.form == "hurdle" else "zero-inflated",
            "family": "Poisson" if options.family == "poisson" else "negative binomial",
        },
    )


def _problem(sample: Sample, options: Options) -> _Problem:
    y, offset = options.counts(sample), options.offset(sample)
    if y.all():
        raise EstimationError(
            f"{options.formula.outcome.name} has no zeros in the rows used, so there is nothing "
            "for the logit to explain. Use `poisson` or `negative_binomial`."
        )
    columns = independent(sample, require_terms(options.columns(sample)))
    terms = options.formula.terms if options.zero is None else options.zero
    logit = design(sample, terms, intercept=True)
    logit = independent(sample, logit, why="collinear with the terms before in the part `zero`")
    if options.form == "hurdle":
        return _Problem(sample, y, offset, Basis.of(columns, rows=y > 0), Basis.of(logit))
    data = count_data(sample, columns, y, offset)
    zero = Basis.of(logit.with_matrix(logit.matrix[data.kept]))
    return _Problem(data.sample, data.y, data.offset, data.basis, zero)


def _fitted(
    problem: _Problem, form: str, parameters: Floats, dispersed: bool
) -> tuple[Floats, Floats]:
    """Each row's overall mean, and the logit's probability."""
    index, *others = problem.model(form, dispersed=dispersed).forms(parameters)
    mean = np.exp(index) * special.expit(-others[-1])
    if form == "hurdle":
        of_zero = _family(dispersed)(np.zeros(len(index)))
        mean /= -np.expm1(of_zero(np.arange(len(index)), index, others[:-1]).value)
    return mean[:, 0], special.expit(others[-1][:, 0])
