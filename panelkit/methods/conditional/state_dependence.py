"""Does the past outcome matter, beyond fixed effects and covariates? A test for binary panels.

Persistence can come from the entity's effect alone. Bartolucci, Nigro and Pigini (2013) test for
true state dependence with a `quadratic_exponential` model, which without it is exactly the static
logit with fixed effects. The statistic is the signed ratio of `lag(y, 1)` to its sandwich
standard error, and is standard normal. `alternative: greater` means positive dependence.

Give a `formula` with the covariates (`y ~ 1` is allowed), or a `model` fitted by
`quadratic_exponential` or `dynamic_logit_pcml`, whose own covariance is then used. The default
variant, `qe2`, is the more powerful in the paper's simulations. Entities need three periods; the
first row after a gap is a new initial condition, and the test keeps its size.

Statistics: `coefficient`, `std_error` and `n_informative`. The coefficient of `qe2` is half a log
odds ratio; to measure the dependence, fit `dynamic_logit_pcml`.
"""

from contextlib import suppress
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, SpecError
from panelkit.estimators.conditional_fit import ConditionalFit, check_sandwich, clustered_covariance
from panelkit.inference.estimates import on_sample
from panelkit.inference.hypotheses import normal_test
from panelkit.methods.conditional._dynamic import (
    VARIANT_NAMES,
    Responses,
    Variant,
    quadratic_likelihood,
)
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.examined import FittedModel, require_method
from panelkit.numerics.arrays import Integers
from panelkit.numerics.distributions import Alternative
from panelkit.results import ModelResult, TestResult
from panelkit.sample.fields import FormulaField
from panelkit.sample.fitted_rows import model_name
from panelkit.sample.options import SampleOptions, TimeDummyOptions
from panelkit.spec import Fault

_CAVEAT = (
    "Omitted covariates that are serially correlated, or effects that drift over time, also make "
    "this test reject."
)
_UNCONVERGED = "The estimation did not converge. Do not report these numbers."
_MOST_BARE_STEPS, _SETTLED, _WELL_CURVED = 8, 1e-6, 1e4


class Options(TimeDummyOptions, SampleOptions):
    formula: FormulaField | None = None
    """The outcome and the covariates, as in `y ~ x1 + x2`. The lagged outcome is added."""
    model: FittedModel | None = None
    """Instead of `formula`: a fitted `quadratic_exponential` or `dynamic_logit_pcml`."""
    variant: Variant = "qe2"
    """The quadratic exponential model that is fitted to `formula`."""
    alternative: Alternative = "two_sided"
    """`greater` is positive state dependence, and `less` negative."""

    @model_validator(mode="after")
    def _formula_or_model(self) -> Self:
        if (self.formula is None) == (self.model is None):
            raise Fault("Give exactly one of `formula` and `model`.")
        if self.model is not None:
            require_method(self.model, ("quadratic_exponential", "dynamic_logit_pcml"))
            for key in ("variant", "time_dummies", "where"):
                if key in self.model_fields_set:
                    raise Fault(f"`{key}` applies only with `formula`. Set it in the model.", key)
        return self


@hypothesis_test(
    title="Test of state dependence",
    null="Given the entity's effect and the covariates, the last outcome does not matter.",
    rejection=(
        "The last outcome matters: a positive statistic means that it tends to repeat itself, "
        "and a negative one that it tends to reverse."
    ),
    null_draw="no_state_dependence",
    references=(
        "Bartolucci, Nigro and Pigini (2013), Testing for state dependence in binary panel data "
        "with individual covariates, MPRA Paper 48233",
    ),
    evidence=Evidence(
        "package",
        "R cquad 2.3; Tables 3 and 5 of Bartolucci, Nigro and Pigini (2013); its size in "
        "simulations with gaps",
        differences=(
            "Table 5 of the paper prints 10.18 for employment with at most 12 years of "
            "schooling; it is 10.12.",
        ),
    ),
    example="""
        data: {dataset: wagepan, entity: nr, time: year}
        tests:
          persistence:
            method: state_dependence
            formula: union ~ married + lwage
    """,
)
def state_dependence(panel: Panel, options: Options) -> TestResult:
    if options.model is not None:
        return _from_model(options.model, options.alternative)
    test = QuadraticTest(panel, options)
    return on_sample(test.observed(), test.responses.sample)


class QuadraticTest:
    """The test on a formula. Outcomes with the same totals share all but the last step."""

    def __init__(self, panel: Panel, options: Options) -> None:
        assert options.formula is not None
        observed, self._options = options.sample(panel, options.formula), options
        self.responses = Responses(observed, options.formula, options.time_dummies)
        self._covariates, self._likelihood = quadratic_likelihood(self.responses, options.variant)

    def observed(self) -> TestResult:
        fit = self.responses.fit(self._covariates, self._likelihood)
        check_sandwich(self.responses.sample, self.responses.n_informative)
        return self._result(fit)

    def on_outcomes(self, y: Integers, start: ConditionalFit | None) -> TestResult:
        """The likelihood is concave, so bare Newton steps nearly always do, in half the time."""
        likelihood, covariates = self._likelihood.with_outcomes(y), self._covariates
        known = dict(zip(start.names, start.coefficients, strict=True)) if start else {}
        point = np.append(
            covariates.scales * [known.get(name, 0.0) for name in covariates.names], 0
        )
        with suppress(np.linalg.LinAlgError):
            for _ in range(_MOST_BARE_STEPS):
                found = likelihood(point)
                assert found.information is not None
                bread = np.linalg.inv(found.information)
                point = point + (step := bread @ found.gradient)
                if np.abs(step).max() < _SETTLED and bread.trace() < _WELL_CURVED:
                    error = float(np.linalg.norm(found.scores @ bread[-1]))
                    count = self.responses.n_informative
                    return _ratio_test(point[-1], error, count, self._options.alternative)
        return self._result(self.responses.fit(covariates, likelihood))

    def _result(self, fit: ConditionalFit) -> TestResult:
        return _ratio_test(
            fit.coefficients[-1],
            np.sqrt(clustered_covariance(self.responses.sample, fit.influence[:, -1:])[0, 0]),
            self.responses.n_informative,
            self._options.alternative,
            details={
                "variant": VARIANT_NAMES[self._options.variant],
                "covariance": f"clustered by {self.responses.sample.panel.entity}",
            },
            warnings=[] if fit.converged else [_UNCONVERGED],
        )


def _from_model(model: ModelResult, alternative: Alternative) -> TestResult:
    if model.covariance is None:
        raise SpecError(
            f"The model {model_name(model)} has no standard errors. Fit it with another `vcov`."
        )
    lag = model.terms[-1]
    return _ratio_test(
        model.estimate[lag],
        model.std_error[lag],
        model.statistics["n_informative"],
        alternative,
        details={"model": model.name or model.title, **model.details},
        n_obs=model.n_obs,
        n_entities=model.n_entities,
        warnings=model.warnings,
        dropped_rows=model.dropped_rows,
        sample_key=model.sample_key,
    )


def _ratio_test(
    coefficient: float, error: float, n_informative: float, alternative: Alternative, **fields: Any
) -> TestResult:
    if not error > 1e-8:  # the lag has no units, so this is zero but for rounding
        raise EstimationError(
            "The lagged outcome has no usable standard error: too few entities are informative. "
            "Use more entities or fewer terms."
        )
    statistics = {"coefficient": coefficient, "std_error": error, "n_informative": n_informative}
    return normal_test(
        coefficient / error, alternative, statistics=statistics, notes=[_CAVEAT], **fields
    )
