"""Chamberlain's test of state dependence against serially correlated errors.

If the past outcome matters, so do the past regressors that moved it. The test adds the lags of
every term to a conditional logit without the lagged outcome, and tests them by Wald with the
covariance clustered by entity. Serial correlation alone does not make them matter. It cannot tell
state dependence from regressors that truly act with a delay, and has little power when the
regressors are weak. The part `model` is the fit with the lags.
"""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, listing
from panelkit.estimators.conditional_fit import clustered_table
from panelkit.inference.estimates import on_sample
from panelkit.inference.hypotheses import wald_test
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.discrete._lags import feedback_terms
from panelkit.results import TestResult
from panelkit.sample.design import regressors
from panelkit.sample.formula import Term
from panelkit.sample.nodes import lagged
from panelkit.sample.options import FormulaOptions, TimeDummyOptions
from panelkit.spec import Fault


class Options(TimeDummyOptions, FormulaOptions):
    lags: int = Field(1, ge=1, le=100)
    """How many lags of each term to add."""

    @model_validator(mode="after")
    def _terms_are_exogenous(self) -> Self:
        if not self.formula.terms:
            raise Fault("There is no term to lag. Add a regressor.", "formula")
        if terms := feedback_terms(self.formula):
            raise Fault(
                f"This test leaves the outcome's lags out. Remove {listing(terms)}.", "formula"
            )
        return self


@hypothesis_test(
    title="Test of lagged covariates",
    null="Past regressors do not matter, given present ones and the entity effect.",
    rejection="There is state dependence, or the regressors act with a delay.",
    null_draw="static_logit",
    references=(
        "Chamberlain (1978), On the Use of Panel Data, unpublished paper",
        "Hsiao (2014), Analysis of Panel Data, 3rd edition, section 7.5.4",
    ),
    evidence=Evidence("package", "R survival 3.5-3, with scores from cquad 2.3"),
    example="""
        data: {dataset: wagepan, entity: nr, time: year}
        tests:
          delayed:
            method: lagged_covariates
            formula: union ~ married + lwage
    """,
)
def lagged_covariates(panel: Panel, options: Options) -> TestResult:
    from panelkit.estimators.conditional_logit import conditional_logit  # loads the compiler

    formula = options.formula.plus(
        *(
            Term(tuple(lagged(factor, distance) for factor in term.factors))
            for distance in range(1, options.lags + 1)
            for term in options.formula.terms
        )
    )
    sample = options.sample(panel, formula)
    columns = regressors(sample, formula, time_dummies=options.time_dummies, absorbed=True)
    is_added = columns.of(*formula.terms[len(options.formula.terms) :])
    # The lags go last, so that one which is collinear with period dummies is the one to be dropped.
    ordered = columns.take(np.argsort(is_added, kind="stable"))
    fit = conditional_logit(sample, ordered, sample.binary(formula.outcome))
    table = clustered_table(sample, fit, title="Conditional logit")
    tested = np.flatnonzero(np.isin(fit.names, columns.take(is_added).names))
    if not len(tested):
        raise EstimationError(
            "No lag is left to test: each is constant or collinear within entities. "
            "Add a regressor that varies irregularly over time."
        )
    if not fit.converged:
        raise EstimationError("The conditional logit did not converge. Use fewer terms or lags.")
    covariance = table.covariance_matrix[np.ix_(tested, tested)]
    return on_sample(
        wald_test(fit.coefficients[tested], covariance, parts={"model": table}), sample
    )
