"""A test for cross-sectional dependence in a short dynamic panel, from two Sargan statistics.

A common factor with loadings that differ between entities makes the lags of the outcome invalid as
instruments, while the regressors stay valid. Two-step difference GMM is run with both sets (part
`all`) and with the regressors alone (part `regressors_only`), each with its own weights. The
difference of their statistics is χ², with as many degrees of freedom as there are instruments from
the outcome. A negative difference gets the p-value 1 and a warning.

Period means are removed first, so shocks that hit all entities alike do not count. The test needs
many entities. It also reacts to serially correlated errors, and presumes that the regressors are
valid instruments, which `regressors_only` checks.
"""

from dataclasses import replace
from functools import partial, reduce
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.estimators.dynamic_equations import Equations
from panelkit.estimators.lag_instruments import (
    SINGULAR_MOMENTS,
    History,
    InstrumentBuilder,
    LagRange,
    warn_of_many_instruments,
)
from panelkit.estimators.strength import gmm_strength, report_strength
from panelkit.inference.estimates import on_sample
from panelkit.inference.hypotheses import chi2_test
from panelkit.methods.declaration import HSIAO, Evidence, hypothesis_test
from panelkit.numerics.arrays import Floats
from panelkit.numerics.gmm import LinearGmm
from panelkit.numerics.instruments import BlockInstruments
from panelkit.numerics.least_squares import COLLINEAR, least_squares
from panelkit.results import TestResult
from panelkit.sample.design import Design, independent, regressors
from panelkit.sample.formula import Term
from panelkit.sample.nodes import Node, Operation
from panelkit.sample.options import FormulaOptions
from panelkit.sample.outcome_lags import holds_outcome
from panelkit.sample.requirements import require_residual_variation
from panelkit.spec import Fault

_REMEDY = "Use fewer periods or terms, or the test cross_dependence for a long panel."


class Options(FormulaOptions):
    regressors: Literal["exogenous", "predetermined"] = "exogenous"
    """Whether the regressors of all periods are instruments, or those of earlier periods only."""
    demean: bool = True
    """Remove each period's mean from the variables and the instruments."""

    @property
    def other_terms(self) -> list[Term]:
        return [one for one in self.formula.terms if not holds_outcome(one, self.formula.outcome)]

    @model_validator(mode="after")
    def _is_dynamic(self) -> Self:
        if not 0 < len(self.other_terms) < len(self.formula.terms):
            raise Fault(
                "The test needs a lag of the outcome and another term, as in y ~ lag(y, 1) + x.",
                "formula",
            )
        return self


class _CentredHistory(History):
    def tables(self, variable: Node) -> list[Floats]:
        return [_centred(table) for table in super().tables(variable)]


def _centred(table: Floats) -> Floats:
    """What is common to all entities leaves exact zeros, and so no instrument."""
    counts = np.maximum(np.isfinite(table).sum(axis=1, keepdims=True), 1)
    centred = table - np.nansum(table, axis=1, keepdims=True) / counts
    return np.where(np.abs(centred) <= 1e-2 * COLLINEAR * np.abs(table), 0.0, centred)


@hypothesis_test(
    title="Sarafidis-Yamagata-Robertson test",
    null="Common shocks, if any, affect all entities alike.",
    rejection="Common shocks affect entities differently, so lags of the outcome are not valid "
    "instruments.",
    null_draw="no_factor",
    references=(
        "Sarafidis, Yamagata and Robertson (2009), A test of cross section dependence for a linear "
        "dynamic panel model with regressors, Journal of Econometrics",
        f"{HSIAO}, chapter 9",
    ),
    evidence=Evidence(
        "computation",
        "R plm 2.6-2, two pgmm fits; the size by simulation",
        (
            "Hsiao's degrees of freedom carry a stray factor 1 + K, and his Ω⁻¹ should be Ω.",
            "Period means are removed from the differences. In a balanced panel that equals "
            "removing them from the levels, which under attrition would reject too often.",
        ),
    ),
    example="""
        data: {dataset: sim_dynamic_factor, entity: unit, time: year}
        tests:
          common_shocks:
            method: sarafidis_yamagata_robertson
            formula: y ~ lag(y, 1) + x
    """,
)
def sarafidis_yamagata_robertson(panel: Panel, options: Options) -> TestResult:
    terms = [Term.of(options.formula.outcome), *options.formula.terms]
    equations = Equations.of(options.sample(panel), terms)
    sample, first_lag = equations.sample, None if options.regressors == "exogenous" else 1
    columns, y = _differences(equations, options)
    fit = partial(_fit, equations, columns.matrix, y, options.demean)
    ranges = [LagRange(reduce(_times, term.factors), first_lag) for term in options.other_terms]
    everything, restricted = fit([LagRange(options.formula.outcome, 2), *ranges]), fit(ranges)
    statistic = everything.two_step.criterion - restricted.two_step.criterion
    df = everything.n_instruments - restricted.n_instruments
    if df <= 0:
        raise EstimationError(f"The outcome's lags add no instrument in this sample. {_REMEDY}")
    warn_of_many_instruments(sample, everything.n_instruments, _REMEDY)
    if everything.is_singular:
        sample.warn(SINGULAR_MOMENTS)
    parts = {
        "all": _sargan(everything, "the outcome's lags and the regressors"),
        "regressors_only": _sargan(restricted, "the regressors"),
    }
    lags = np.array([holds_outcome(one, options.formula.outcome) for one in columns.sources])
    assert isinstance(restricted.instruments, BlockInstruments)
    covary = partial(restricted.instruments.covary, list(equations.links()))
    strength = gmm_strength(restricted, columns.names, lags, covary)
    remedy = "The test then has little power."
    statistics = report_strength(
        sample, strength, remedy, "the fit on the regressors alone", restricted.surplus
    )
    result = chi2_test(statistic, df, parts=parts, statistics=statistics)
    if statistic < 0:
        sample.warn("The difference is negative, as can happen in a finite sample: p is set to 1.")
        result = replace(result, p_value=1.0)
    return on_sample(result, equations.transformed_sample)


def _times(left: Node, right: Node) -> Node:
    return Operation("*", (left, right))


def _differences(equations: Equations, options: Options) -> tuple[Design, Floats]:
    sample = equations.sample
    columns = regressors(sample, options.formula, absorbed=True)
    y = sample.numbers(options.formula.outcome)
    changes = equations.transform(np.column_stack([columns.matrix, y]))
    if options.demean:
        changes = equations.transformed_sample.times.demean(changes)
    why = "collinear with the effects or the terms before"
    kept = independent(sample, columns, changes[:, :-1], why)
    x = changes[:, [columns.names.index(name) for name in kept.names]]
    require_residual_variation(least_squares(x, changes[:, -1]).residuals, y)
    return kept.with_matrix(x), changes[:, -1]


def _fit(
    equations: Equations, x: Floats, y: Floats, demean: bool, ranges: list[LagRange]
) -> LinearGmm:
    builder = InstrumentBuilder(equations, _REMEDY)
    if demean:
        builder.history = _CentredHistory(equations.sample)
    builder.add_lags(ranges)
    instruments = builder.build()
    return LinearGmm(instruments, x, y, instruments.gram(equations.links()))


def _sargan(fit: LinearGmm, instruments: str) -> TestResult:
    return chi2_test(
        fit.two_step.criterion,
        fit.surplus,
        title=f"Instruments from {instruments}",
        null=f"The instruments from {instruments} are valid.",
        rejection="Some of these instruments are correlated with the errors.",
    )
