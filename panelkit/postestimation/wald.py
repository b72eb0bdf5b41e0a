"""The Wald test of restrictions on the parameters of any fitted model.

Write `restrictions` as equations in the model's term names, such as `log(pc) + log(emp) = 1` or
`x / (1 - lag(y, 1)) = -1`; `combine` describes the syntax. Or list `terms` that are all zero under
the null. A category stands for all its levels, and a range such as `lag(y, 5:8)` for all its lags.
The test uses the model's own covariance, and is as robust as that is.

By default it is an F test if the model's p-values come from the t distribution, and χ² otherwise.
A restriction that follows from the others is not counted. For a single restriction, the statistics
`estimate` and `std_error` describe its left side less its right side.

A nonlinear restriction is differentiated as it is written, so equivalent forms give different
statistics: prefer one without a denominator, or the part `distance` of `restricted`. More
restrictions than the covariance's rank, as with few clusters, are refused; `conventions: stata`
drops the surplus, with a warning. With under ten clusters for each of several restrictions the
test rejects too often, and the statistic `adjusted_p_value` is that of Hotelling's T².
"""

import re
from collections.abc import Iterator
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, SpecError, listing
from panelkit.inference.hypotheses import chi2_test, f_test
from panelkit.inference.parameters import NamedParameters
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.examined import covariance_type
from panelkit.numerics.arrays import Floats, Integers
from panelkit.postestimation._derived import WILD, PartOptions, Texts, sample_fields
from panelkit.postestimation._expressions import ExpressionReader
from panelkit.postestimation._functions import Functions, independent_restrictions
from panelkit.postestimation._hotelling import with_hotelling
from panelkit.results import ModelResult, TestResult
from panelkit.sample.design import find_terms
from panelkit.sample.fitted_rows import model_name
from panelkit.sample.nodes import Column, Node
from panelkit.spec import Fault

_SINGULAR = 1e-13
# Of its variance: a restriction with less than this left, given those before it, adds nothing.
_SPENT = 1e-9


class Options(PartOptions):
    stata: ClassVar[str] = "test: restrictions beyond the covariance's rank are dropped"

    restrictions: Texts = []
    """Equations in the model's term names."""
    terms: Texts = []
    """In place of `restrictions`: terms that are all zero under the null."""
    distribution: Literal["f", "chi2"] | None = None
    """The form of the statistic; by default `f` if the model uses the t distribution."""

    @model_validator(mode="after")
    def _has_one_hypothesis(self) -> Self:
        if bool(self.restrictions) == bool(self.terms):
            raise Fault("Give either `restrictions` or `terms`, and not both.")
        return self


@hypothesis_test(
    title="Wald test",
    null="The restrictions hold.",
    rejection="At least one restriction does not hold.",
    null_draw="wald_restrictions",
    references=("Wald (1943), Transactions of the American Mathematical Society 54",),
    evidence=Evidence("package", "R car 3.1-1, on fits by plm 2.6-2 and fixest 0.14.2"),
    example="""
        data: {dataset: produc, entity: state, time: year}
        models:
          fe:
            method: within
            formula: log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp
        tests:
          constant_returns:
            method: wald
            model: fe
            restrictions:
              - log(pcap) + log(pc) + log(emp) = 1
    """,
)
def wald(panel: Panel, options: Options) -> TestResult:
    model = options.subject
    functions = independent_restrictions(Functions.of(model, restrictions_of(options)))
    at = functions.parameters.values
    gaps, weights = functions.values(at), functions.jacobian(at)
    used = np.flatnonzero(weights.any(axis=0))
    names = [functions.parameters.names[place] for place in used]
    weights, covariance = weights[:, used], _covariance(model, names)
    fixed = [names[place] for place in np.flatnonzero(np.diag(covariance) == 0)]
    if fixed == names:
        raise EstimationError(
            f"There is no standard error for {listing(fixed)}: the model fixes the value, or its "
            "`vcov` is zero there. Test other terms, or use another `vcov`."
        )
    warnings = list(_doubts(model, fixed))
    if options.as_stata and len(kept := _pivots(weights @ covariance @ weights.T)) < len(gaps):
        warnings.append(
            f"The covariance is singular, so only {len(kept)} of {len(gaps)} restrictions are "
            "tested. Which they are is arbitrary, and so is the statistic."
        )
        gaps, weights = gaps[kept], weights[kept]
    statistic, count = _quadratic_form(gaps, weights, covariance), len(gaps)
    single = {"estimate": gaps[0], "std_error": np.sqrt(weights[0] @ covariance @ weights[0])}
    stated = options.restrictions or [f"{term} = 0" for term in options.terms]
    fields = {
        "null": f"In the model {model_name(model)}, {listing(stated, most=12)}.",
        "statistics": single if count == 1 else {},
        "details": {key: text for key, text in model.details.items() if key == "covariance"},
        "warnings": [*warnings, *functions.doubts()],
        **sample_fields(model),
    }
    if options.distribution == "chi2" or (options.distribution is None and model.t_df is None):
        result = chi2_test(statistic, count, **fields)
    else:
        result = f_test(statistic / count, count, _denominator(model), **fields)
    return with_hotelling(result, statistic, count, _clusters(model))


def _clusters(model: ModelResult) -> int | None:
    """The fewest clusters behind the model's covariance, if it is clustered."""
    stated = re.findall(r"([\d,]+) clusters", model.details.get("covariance", ""))
    return min((int(one.replace(",", "")) for one in stated), default=None)


def restrictions_of(options: Options) -> list[Node]:
    """What is zero under the null."""
    model = options.subject
    if options.restrictions:
        reader = ExpressionReader(model, "restriction")
        return [node for text in options.restrictions for node in reader.restrictions(text)]
    known, own = NamedParameters(model), list(model.parameters)
    names = (
        [term]
        if term in known
        else [own[at] for at in find_terms([term], own, model.dropped_terms)]
        for term in options.terms
    )
    return [Column(name) for found in names for name in found]


def _covariance(model: ModelResult, names: list[str]) -> Floats:
    parameters = NamedParameters(model).take(names)
    if parameters.covariance is None:
        return model.covariance_matrix  # it raises the error that names the model
    if lacking := parameters.without_errors(np.ones((1, len(names)))):
        raise EstimationError(
            f"There is no standard error for {listing(lacking)}, or no covariance with the other "
            "terms. Heed the model's warnings; `vcov: bootstrap` gives the covariance of parts."
        )
    return parameters.covariance


def _pivots(spread: Floats) -> Integers:
    """The restrictions that Stata keeps: in turn, that with the most variance left."""
    left, kept = spread.copy(), []
    while (usable := np.diag(left) > _SPENT * np.diag(spread)).any():
        kept.append(pivot := int(np.argmax(np.diag(left) * usable)))
        left -= np.outer(left[pivot], left[pivot]) / left[pivot, pivot]
    return np.sort(kept)


def _quadratic_form(gaps: Floats, weights: Floats, covariance: Floats) -> float:
    """On orthonormal restrictions of standardised estimates, so that units do not matter."""
    errors = np.sqrt(np.diag(covariance))
    errors = np.where(errors > 0, errors, 1.0)
    basis, triangle = np.linalg.qr((weights * errors).T)
    values, vectors = np.linalg.eigh(basis.T @ (covariance / np.outer(errors, errors)) @ basis)
    if values[0] <= _SINGULAR * max(values[-1], 1.0):
        raise EstimationError(
            "The covariance of the restrictions is singular, as with more restrictions than "
            "clusters. Test fewer, or use another `vcov`."
        )
    return float(np.sum((vectors.T @ np.linalg.solve(triangle.T, gaps)) ** 2 / values))


def _denominator(model: ModelResult) -> float:
    df = model.t_df or model.statistics.get("df_inference")
    if df is None:
        raise SpecError(
            f"The model {model_name(model)} has no degrees of freedom for an F test. "
            "Use `distribution: chi2`."
        )
    return df


def _doubts(model: ModelResult, fixed: list[str]) -> Iterator[str]:
    if fixed:
        yield f"The model has no standard error for {listing(fixed)}, taken here as known exactly."
    if not model.converged:
        yield f"The model {model_name(model)} did not converge."
    if covariance_type(model) == "wild_bootstrap":
        yield WILD
    concerns = ("fits the outcome exactly", "standard errors may be too small", "are weak", WILD)
    yield from (text for text in model.warnings if any(words in text for words in concerns))
