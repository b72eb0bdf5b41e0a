"""The tests that accompany 2SLS: relevance, endogeneity, and overidentification."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from panelkit.errors import listing
from panelkit.inference.hypotheses import overidentification_test, wald_test
from panelkit.inference.linear_covariance import linear_covariance, linear_meat
from panelkit.inference.options import SmallSample, Vcov
from panelkit.methods.iv._iv_equation import IvEquation
from panelkit.methods.iv._two_stage import warn_if_weak, weakest_first_stage
from panelkit.numerics.least_squares import (
    COLLINEAR,
    LeastSquares,
    orthonormal_basis,
)
from panelkit.numerics.sparse_columns import Columns, columns_at, side_by_side
from panelkit.numerics.sparse_least_squares import norms_of, regress
from panelkit.numerics.symmetric import NEGLIGIBLE, quadratic_form, scaled_eigenvalues
from panelkit.results import TestResult


@dataclass(frozen=True)
class Diagnostics:
    """`fit` is the equation's 2SLS, and `vcov` an analytic covariance."""

    equation: IvEquation
    fit: LeastSquares
    vcov: Vcov
    small_sample: SmallSample

    @cached_property
    def _names(self) -> list[str]:
        return list(compress(self.equation.terms.names, self.equation.endogenous))

    def tests(self) -> dict[str, TestResult]:
        equation = self.equation
        if equation.free_rows <= equation.instrument_count:
            equation.sample.warn(
                "There are no more rows than instruments, so 2SLS is least squares and is biased. "
                "Use fewer instruments."
            )
            return {}
        return self._first_stages() | self._wu_hausman() | self._overidentification()

    def statistics(self) -> dict[str, float]:
        equation = self.equation
        if not self._names:
            return {}
        value = weakest_first_stage(
            equation.restricted, equation.unexplained, equation.instrument_count, equation.free_rows
        )
        robust = value if self.vcov.type == "classical" else self._kleibergen_paap()
        if len(self._names) > 1:
            least = min((value, "Cragg-Donald F"), (robust, "Kleibergen-Paap F"))
            warn_if_weak(equation.sample, least[0], "the endogenous terms together", least[1])
        return {"cragg_donald": value, "kleibergen_paap": robust}

    def _kleibergen_paap(self) -> float:
        """The rk Wald F: that the excluded instruments miss one combination of the terms.

        It is the first stage of the worst explained combination, on those directions of the
        instruments that the better explained ones do not use.
        """
        equation = self.equation
        if equation.free_rows <= equation.instrument_count:
            return np.nan
        terms, instruments = orthonormal_basis(equation.restricted.residuals), equation.net_excluded
        count = terms.shape[1]
        if count < len(self._names) or instruments.shape[1] < count:
            return np.nan
        left, _, right = np.linalg.svd(instruments.T @ terms)
        x = side_by_side(equation.included, instruments @ left)
        fit = regress(x, terms @ right[-1])
        if fit.rss <= COLLINEAR**2:
            return np.nan
        tested = instruments.shape[1] - count + 1
        test = self._last_are_zero(x, fit, tested)
        return float(test.statistic * tested / instruments.shape[1])

    def _last_are_zero(self, x: Columns, fit: LeastSquares, count: int, **words: Any) -> TestResult:
        regression = self.equation.regression(x, fit)
        covariance = linear_covariance(regression, self.vcov, self.small_sample)
        assert covariance.matrix is not None
        return wald_test(
            fit.coefficients[-count:],
            covariance.matrix[-count:, -count:],
            covariance.df,
            details={"covariance": covariance.description},
            **words,
        )

    def _first_stages(self) -> dict[str, TestResult]:
        equation, tests = self.equation, {}
        columns = equation.instrumented.T, equation.restricted.residuals.T
        for name, values, net in zip(self._names, *columns, strict=True):
            fit = regress(equation.instruments, values)
            if fit.rss <= COLLINEAR**2 * (values @ values):
                equation.sample.warn(
                    f"The instruments explain {name} exactly, so it is in effect exogenous. "
                    "Check that none of them is built from it."
                )
                continue
            tests[f"first_stage[{name}]"] = test = self._last_are_zero(
                equation.instruments,
                fit,
                equation.excluded.shape[1],
                title=f"First stage of {name}",
                null=f"The excluded instruments do not explain {name}.",
                rejection="They are relevant, though an F below 10 still marks them as weak.",
                statistics={"partial_r2": 1 - fit.rss / float(net @ net)},
            )
            warn_if_weak(equation.sample, test.statistic, name, "first-stage F")
        return tests

    def _wu_hausman(self) -> dict[str, TestResult]:
        equation, terms = self.equation, self.equation.terms.values
        x, norms = side_by_side(terms, equation.unexplained), norms_of(terms)
        fit = regress(x, equation.y, np.concatenate([norms, norms[equation.endogenous]]))
        added = int(np.sum(fit.kept >= equation.terms.width))
        if not added or fit.rank >= equation.free_rows:
            return {}
        test = self._last_are_zero(
            columns_at(x, fit.kept),
            fit,
            added,
            title="Wu-Hausman test of endogeneity",
            null=f"Least squares is consistent: there is no endogeneity in {listing(self._names)}.",
            rejection="Least squares is inconsistent. Keep the instruments.",
        )
        return {"wu_hausman": test}

    def _overidentification(self) -> dict[str, TestResult]:
        """Both criteria depend only on the instruments' part that is orthogonal to projected X."""
        equation, residuals = self.equation, self.fit.residuals
        surplus = equation.surplus()
        moments, df = surplus.T @ residuals, surplus.shape[1]
        if not df:
            return {}
        sargan = equation.free_rows * float(moments @ moments) / self.fit.rss
        note = "It assumes uncorrelated errors of equal variance; Hansen's test does not."
        tests = {"sargan": overidentification_test("Sargan", sargan, df, note)}
        if self.vcov.type == "classical":
            return tests
        meat = linear_meat(equation.regression(surplus, self.fit), self.vcov, "stata")
        if meat.df < df or scaled_eigenvalues(meat.matrix)[0] <= NEGLIGIBLE:
            equation.sample.warn(
                "Hansen's test is left out: the covariance of the surplus moments is singular or "
                "rests on too few clusters. Use fewer instruments, or another `vcov`."
            )
            return tests
        hansen = overidentification_test("Hansen", quadratic_form(moments, meat.matrix)[0], df)
        return tests | {"hansen": replace(hansen, details={"covariance": meat.description})}
