"""The Wald test of linear restrictions on the coefficients of any fitted model.

Write `restrictions` as equations in the model's term names, such as `log(pc) + log(emp) = 1` or
`2 * value = capital`. Or list `terms` that are all zero under the null; a category stands for all
its levels. The test uses the model's own covariance, and is as robust as that is.

By default it is an F test if the model's p-values come from the t distribution, and χ² otherwise.
A restriction that follows from the others is not counted. For a single restriction, the statistics
`estimate` and `std_error` describe its left side less its right side.
"""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, SpecError, listing
from panelkit.inference.hypotheses import chi2_test, f_test
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.examined import FittedModel, covariance_type
from panelkit.numerics.arrays import Floats
from panelkit.numerics.least_squares import independent_columns
from panelkit.postestimation._restrictions import RestrictionReader
from panelkit.results import ModelResult, TestResult
from panelkit.sample.design import find_terms
from panelkit.sample.fitted_rows import model_name
from panelkit.sample.options import MethodOptions
from panelkit.spec import Fault

_SINGULAR = 1e-13
Texts = Annotated[
    list[str], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
]


class Options(MethodOptions):
    model: FittedModel
    """The model whose coefficients are tested."""
    restrictions: Texts = []
    """Linear equations in the model's term names."""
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
    model = options.model
    rows = _independent(_rows(options))
    used = np.flatnonzero(rows[:, :-1].any(axis=0))
    weights, covariance = rows[:, used], model.covariance_matrix[np.ix_(used, used)]
    gaps = weights @ model.coefficients[used] + rows[:, -1]
    fixed = [model.terms[index] for index in used[np.diag(covariance) == 0]]
    if fixed and len(fixed) == len(used):
        raise EstimationError(
            f"There is no standard error for {listing(fixed)}: the model fixes the value, or its "
            "`vcov` is zero there. Test other terms, or use another `vcov`."
        )
    statistic, count = _quadratic_form(gaps, weights, covariance), len(gaps)
    single = {"estimate": gaps[0], "std_error": np.sqrt(weights[0] @ covariance @ weights[0])}
    stated = options.restrictions or [f"{term} = 0" for term in options.terms]
    fields = {
        "null": f"In the model {model_name(model)}, {listing(stated, most=12)}.",
        "statistics": single if count == 1 else {},
        "details": {key: text for key, text in model.details.items() if key == "covariance"},
        "warnings": list(_doubts(model, fixed)),
        **{key: getattr(model, key) for key in ("n_obs", "n_entities", "sample_key")},
    }
    if options.distribution == "chi2" or (options.distribution is None and model.t_df is None):
        return chi2_test(statistic, count, **fields)
    return f_test(statistic / count, count, _denominator(model), **fields)


def _rows(options: Options) -> Floats:
    """One row [R, -r] for each restriction Rb = r."""
    names, dropped = options.model.terms, options.model.dropped_terms
    if options.terms:
        return np.eye(len(names) + 1)[find_terms(options.terms, names, dropped)]
    reader = RestrictionReader(names, dropped)
    return np.array([row for text in options.restrictions for row in reader.read(text)])


def _independent(rows: Floats) -> Floats:
    kept = rows[independent_columns(rows[:, :-1].T)]
    combinations = np.linalg.lstsq(kept[:, :-1].T, rows[:, :-1].T, rcond=None)[0].T
    implied, size = combinations @ kept[:, -1], np.abs(rows[:, -1]).max()
    if len(kept) < len(rows) and (np.abs(implied - rows[:, -1]) > 1e-9 * size).any():
        raise SpecError("The restrictions are contradictory: nothing meets them all. Remove one.")
    if not len(kept):
        raise SpecError("The restrictions hold whatever the coefficients are. Correct them.")
    return kept


def _quadratic_form(gaps: Floats, weights: Floats, covariance: Floats) -> float:
    """On orthonormal restrictions of standardised estimates, so that units do not matter."""
    errors = np.sqrt(np.diag(covariance))
    if not (np.isfinite(covariance).all() and np.isfinite(gaps).all()):
        raise EstimationError("A tested term has no standard error. Heed the model's warnings.")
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
        yield (
            "This test uses the ordinary clustered covariance, not the wild bootstrap, and rejects "
            "too often when clusters are few."
        )
    concerns = ("fits the outcome exactly", "standard errors may be too small", "are weak")
    yield from (text for text in model.warnings if any(words in text for words in concerns))
