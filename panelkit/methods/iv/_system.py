"""Several equations on the same rows: how they are written, their arrays, and their result."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from panelkit.errors import SpecError, listing
from panelkit.inference.estimates import estimates, in_draw
from panelkit.inference.few_treated import few_treated_doubts
from panelkit.inference.fit import Fit
from panelkit.inference.options import CovarianceOptions, Vcov
from panelkit.inference.scores import Scores
from panelkit.methods.iv._two_stage import warn_of_unlisted_terms
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.numerics.least_squares import column_norms, independent_columns
from panelkit.results import TestResult
from panelkit.sample.design import Design, design, independent, regressors
from panelkit.sample.fields import FormulaField, Terms
from panelkit.sample.formula import Formula, Term
from panelkit.sample.outcome_lags import shifts
from panelkit.sample.requirements import require_in_formula
from panelkit.sample.sample import Need, Sample
from panelkit.spec import Fault


def _check_names(equations: dict[str, Formula]) -> dict[str, Formula]:
    for name in equations:
        if not name.strip() or "." in name:
            raise Fault(f"An equation needs a name without a full stop, not '{name}'. Rename it.")
    return equations


Equations = Annotated[dict[str, FormulaField], Field(min_length=1), AfterValidator(_check_names)]


class SystemOptions(CovarianceOptions):
    equations: Equations
    """A formula for each equation, under its name. A row must be complete for all of them."""

    def needs(self) -> tuple[Need, ...]:
        return (*self.equations.values(), *super().needs())


class InstrumentOptions(CovarianceOptions):
    """For a method with instruments; it says what its equations are in `formulas`."""

    endogenous: Terms = ()
    """The terms that are correlated with the error. An equation's outcome need not be listed."""
    instruments: Terms = ()
    """The instruments that are in no formula. Exogenous terms instrument themselves."""

    @property
    def formulas(self) -> Mapping[str, Formula]:
        raise NotImplementedError

    @property
    def all_endogenous(self) -> set[Term]:
        return {*self.endogenous, *(Term.of(one.outcome) for one in self.formulas.values())}

    @model_validator(mode="after")
    def _roles_agree(self) -> Self:
        known = {term for one in self.formulas.values() for term in one.terms}
        known |= {Term.of(one.outcome) for one in self.formulas.values()}
        if known:
            require_in_formula(self.endogenous, known)
        for term in self.all_endogenous.intersection(self.instruments):
            raise Fault(
                f"'{term}' is endogenous, so it is no instrument. Remove it.", "instruments"
            )
        return self

    def needs(self) -> tuple[Need, ...]:
        return (*super().needs(), *self.instruments)


@dataclass(frozen=True)
class Equation:
    """The names of `columns` begin with `prefix`, as those of the whole system's estimates do."""

    name: str
    outcome: str
    columns: Design
    y: Floats
    endogenous: Mask

    @property
    def prefix(self) -> str:
        return f"{self.name}." if self.name else ""

    @property
    def terms(self) -> list[str]:
        return [name.removeprefix(self.prefix) for name in self.columns.names]

    @property
    def label(self) -> str:
        return f"equation '{self.name}'" if self.name else "model"


@dataclass(frozen=True)
class System:
    """Untransformed equations. `instruments` are all their exogenous columns, and any others."""

    sample: Sample
    equations: list[Equation]
    instruments: Floats

    @cached_property
    def owners(self) -> Integers:
        """The equation of each coefficient."""
        widths = [equation.columns.width for equation in self.equations]
        return np.repeat(np.arange(len(widths)), widths)

    @cached_property
    def outcomes(self) -> Floats:
        return np.column_stack([equation.y for equation in self.equations])

    def scaled(self, roots: Floats) -> Self:
        """With each row multiplied by the root of its weight."""
        equations = [
            replace(
                one,
                columns=one.columns.with_matrix(one.columns.matrix * roots[:, None]),
                y=one.y * roots,
            )
            for one in self.equations
        ]
        return replace(self, equations=equations, instruments=self.instruments * roots[:, None])

    def residuals(self, coefficients: Floats) -> Floats:
        """A column for each equation."""
        fitted = [
            equation.columns.matrix @ coefficients[self.owners == index]
            for index, equation in enumerate(self.equations)
        ]
        residuals: Floats = self.outcomes - np.column_stack(fitted)
        return residuals


def system_of(
    sample: Sample,
    formulas: Mapping[str, Formula],
    endogenous: Collection[Term] = (),
    instruments: Sequence[Term] = (),
    *,
    time_dummies: bool = False,
    absorber: Absorber | None = None,
) -> System:
    """Without collinear terms, which are judged after the sweep of `absorber` if there is one."""
    equations, exogenous = [], {}
    for name, formula in formulas.items():
        columns = regressors(sample, formula, time_dummies=time_dummies, absorbed=bool(absorber))
        if not columns.width:
            raise SpecError(f"'{formula}' has no term to estimate. Add a regressor to it.")
        for index in np.flatnonzero(~columns.of(*endogenous)):
            exogenous[columns.names[index]] = columns.matrix[:, index]
        if name:
            columns = replace(columns, names=[f"{name}.{term}" for term in columns.names])
        swept = absorber.sweep(columns.matrix) if absorber else None
        why = "collinear with the effects or the terms before" if absorber else ""
        columns = independent(sample, columns, swept, why)
        y = sample.numbers(formula.outcome)
        equations.append(Equation(name, formula.outcome.name, columns, y, columns.of(*endogenous)))
    terms = [term for formula in formulas.values() for term in formula.terms]
    warn_of_unlisted_terms(sample, terms, endogenous)
    extras = design(sample, instruments)
    matrix = np.column_stack([*exogenous.values(), extras.matrix])
    if instruments:
        kept = independent_columns(
            absorber.sweep(matrix) if absorber else matrix, column_norms(matrix)
        )
        places = len(exogenous) + np.arange(extras.width)
        warn_of_lost_instruments(sample, extras.take(~np.isin(places, kept)).names)
    return System(sample, equations, matrix)


def warn_of_lagged_outcomes(
    sample: Sample,
    formulas: Collection[Formula],
    instruments: Sequence[Term],
    endogenous: Collection[Term],
) -> None:
    """For a model with entity effects, with which an outcome's past is always correlated."""
    terms = dict.fromkeys([*(term for one in formulas for term in one.terms), *instruments])
    lags = [
        term
        for term in terms
        if term not in endogenous
        and any(shifts(factor, one.outcome) for one in formulas for factor in term.factors)
    ]
    if lags:
        sample.warn(
            f"A lagged outcome is treated as exogenous: {listing(lags)}. With entity effects and "
            "few periods this biases the estimates. Use a dynamic method such as `difference_gmm`."
        )


def warn_of_few_treated(
    sample: Sample, formulas: Collection[Formula], vcov: Vcov, has_entity_effects: bool
) -> None:
    """As a `Fit` does for a model with one formula."""
    for formula in () if in_draw() else formulas:
        sample.warnings.extend(few_treated_doubts(sample, formula, vcov, has_entity_effects))


def warn_of_lost_instruments(sample: Sample, names: Sequence[str]) -> None:
    if names:
        sample.warn(
            f"Dropped the instrument(s) {listing(names, most=30)}: removed by the transformation, "
            "or collinear with the exogenous terms and the instruments before."
        )


@dataclass(frozen=True)
class SystemFit:
    """`by_equation` holds each equation's own statistics, and `statistics` those of the whole.

    `scores`, `jacobian` and `ancillary` are those of a `Fit`.
    """

    coefficients: Floats
    scores: Scores | Callable[[], Scores] | None
    by_equation: Sequence[Mapping[str, float]]
    statistics: Mapping[str, float]
    converged: bool = True
    jacobian: Floats | None = None
    ancillary: Mapping[str, float] = field(default_factory=dict)


def system_model(
    system: System,
    fit: SystemFit,
    details: Mapping[str, str],
    *,
    tests: Mapping[str, TestResult] | None = None,
    absorber: Absorber | None = None,
) -> Fit:
    """All the estimates in one table, and each named equation as a part."""
    residuals = system.residuals(fit.coefficients)
    residuals = absorber.sweep(residuals) if absorber else residuals
    statistics, parts, by_row = dict(fit.statistics), {}, {}
    for index, equation in enumerate(system.equations):
        suffix, fitted = f"_{equation.name}" * bool(equation.name), equation.y - residuals[:, index]
        by_row[f"residual{suffix}"], by_row[f"fitted{suffix}"] = residuals[:, index], fitted
        by_row[f"fitted_{'with' if absorber else 'without'}_effects{suffix}"] = fitted
        mean = float(np.average(equation.y, weights=system.sample.weights))
        own = {**fit.by_equation[index], "outcome_mean": mean}
        if not equation.name:
            statistics |= own
            continue
        parts[equation.name] = estimates(
            equation.terms,
            fit.coefficients[system.owners == index],
            title=f"Equation {equation.name}",
            outcome=equation.outcome,
            statistics=own,
            converged=fit.converged,
        )
    table = estimates(
        [name for equation in system.equations for name in equation.columns.names],
        fit.coefficients,
        outcome=", ".join(dict.fromkeys(equation.outcome for equation in system.equations)),
        statistics=statistics,
        parts={**parts, **(tests or {})},
        details=details,
        converged=fit.converged,
    )
    return Fit(
        system.sample, table, fit.scores, fit.jacobian, list(parts), fit.ancillary, by_row=by_row
    )
