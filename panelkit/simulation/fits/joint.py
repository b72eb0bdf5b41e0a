"""Draws of simultaneous equations: a system, or a model and its first stage."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy import linalg

from panelkit.data.panel import Panel
from panelkit.estimators.group_means import weights_of_means
from panelkit.estimators.linear_fit import effect_groups
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats
from panelkit.sample.absorbed import absorber_for
from panelkit.sample.changes import changes
from panelkit.sample.design import Design, design, regressors
from panelkit.sample.fitted_rows import by_row, sample_of
from panelkit.sample.formula import Formula, Term
from panelkit.sample.sample import Sample
from panelkit.simulation.fits.by_response import by_response
from panelkit.simulation.fits.columns import (
    Errors,
    flipped_errors,
    normal_errors,
    signed_errors,
    writer,
)
from panelkit.simulation.fits.linear import FEWEST_FLIPPED
from panelkit.simulation.fits.source import Redraw, Source
from panelkit.simulation.recursion import Recursion
from panelkit.simulation.subject import cannot_draw

_SINGULAR = 1e-9


@dataclass(frozen=True)
class _Equation:
    """The model's term for a column is `prefix` and the column's name."""

    formula: Formula
    columns: Design
    residuals: Floats
    prefix: str = ""


class _System:
    """Equations that are solved together for their outcomes and their `endogenous` terms.

    A term that they leave open gets a first stage, whose residuals `first_stage` gives.
    """

    def __init__(
        self,
        source: Source,
        sample: Sample,
        equations: Sequence[_Equation],
        endogenous: Iterable[Term],
        first_stage: Callable[[Floats], Floats],
    ) -> None:
        self.source, self.truth = source, {**source.model.estimate, **source.changes.coefficients}
        outcomes = list(dict.fromkeys(Term.of(one.formula.outcome) for one in equations))
        written = [term for one in equations for term in one.formula.terms]
        listed = {*endogenous}
        self.others = list(dict.fromkeys(one for one in written if one in listed - {*outcomes}))
        self._require_numbers(sample, equations)
        terms = [*outcomes, *self.others]
        kept = [*written, *getattr(source.options, "instruments", ())]
        nodes = [term.factors[0] for term in terms]
        self._write = writer(sample, nodes, [term for term in kept if term not in listed])
        self._observed = np.column_stack(list(map(sample.numbers, nodes)))
        structure = np.array([self._row(one, terms) for one in equations])
        places = self._left_open(structure, len(outcomes))
        self._inverse = np.linalg.inv(np.vstack([structure, np.eye(len(terms))[places]]))
        columns = {
            name: column
            for one in equations
            for name, column in zip(one.columns.names, one.columns.matrix.T, strict=True)
        }
        staged = [columns[terms[place].name] for place in places]
        shocks = [first_stage(np.column_stack(staged))] if staged else []
        self.residuals = np.column_stack([*(one.residuals for one in equations), *shocks])
        self._added = np.zeros(self.residuals.shape)
        for place, one in enumerate(equations):
            names = (one.prefix + name for name in one.columns.names)
            self._added[:, place] = one.columns.matrix @ source.gaps(names)

    def _require_numbers(self, sample: Sample, equations: Sequence[_Equation]) -> None:
        for term in self.others:
            is_number = len(term.factors) == 1 and not sample.is_categorical(term.factors[0])
            if not is_number or not any(one.prefix + term.name in self.truth for one in equations):
                raise cannot_draw(
                    f"The first stage of {term.name} cannot be drawn, as it is not one estimated "
                    "number. Make it a column with the transform `derive`, and name that."
                )

    def _row(self, equation: _Equation, terms: Sequence[Term]) -> list[float]:
        own = Term.of(equation.formula.outcome)
        return [(one == own) - self.truth.get(equation.prefix + one.name, 0.0) for one in terms]

    def _left_open(self, structure: Floats, first: int) -> list[int]:
        """Of the terms from `first` on, those that the equations say least about.

        Supply and demand with one outcome settle the price too, and leave none.
        """
        scaled = structure * self._observed.std(axis=0)
        free = linalg.null_space(scaled / np.linalg.norm(scaled, axis=1)[:, None], _SINGULAR)
        count = structure.shape[1] - len(structure)
        if free.shape[1] != count or (
            count and np.linalg.matrix_rank(free[first:], _SINGULAR) < count
        ):
            raise cannot_draw(
                "The equations have no single solution for their outcomes. List under "
                "`endogenous` every term that they determine, or set other coefficients."
            )
        if not count:
            return []
        order = linalg.qr(free[first:].T, mode="r", pivoting=True)[1][:count]
        return sorted(first + int(place) for place in order)

    def redraw(self, errors: Errors, to_levels: Callable[[Floats], Floats] = np.positive) -> Redraw:
        """`to_levels` turns a change of the equations' rows into one of the panel's."""

        def draw(generator: Generator) -> Panel:
            pushes = self._added + errors[1](generator) - self.residuals
            return self._write(self._observed + to_levels(pushes @ self._inverse.T))

        drawn = "The outcomes are drawn together from the fitted system"
        if len(self._inverse) == 1:
            drawn = "The outcomes are drawn from the fitted model"
        elif self.others:
            drawn = (
                "Outcomes and endogenous terms are drawn together from the fitted model, and from "
                "a first stage for any term that it leaves open"
            )
        return Redraw(f"{drawn}. They get {errors[0]}.", self.truth, draw)


def _sample(source: Source) -> Sample:
    source.require_terms_only()
    sample = sample_of(source.panel, source.model)
    return source.options.weighted(sample) if hasattr(source.options, "weighted") else sample


def _slopes(z: Floats, x: Floats, weights: Floats | None, sizes: Floats) -> Floats:
    """Of `x` on `z`, whose columns had these `sizes` before any transformation."""
    sizes = np.where(sizes > 0, sizes, 1)
    roots = np.ones((len(x), 1)) if weights is None else np.sqrt(weights)[:, None]
    slopes = np.linalg.lstsq(roots * z / sizes, roots * x, rcond=_SINGULAR)[0]
    return np.asarray(slopes / sizes[:, None])


def _residual_maker(z: Floats, absorber: Absorber) -> Callable[[Floats], Floats]:
    def residuals(x: Floats) -> Floats:
        swept, own = absorber.sweep(z), absorber.sweep(x)
        return own - swept @ _slopes(swept, own, absorber.weights, np.linalg.norm(z, axis=0))

    return residuals


def _system(source: Source, sample: Sample, endogenous: set[Term], absorber: Absorber) -> _System:
    options, dated = source.options, getattr(source.options, "time_dummies", False)
    equations = [
        _Equation(
            formula,
            regressors(sample, formula, time_dummies=dated),
            by_row(source.model, f"residual_{name}"),
            f"{name}.",
        )
        for name, formula in options.equations.items()
    ]
    z = [one.columns.take(~one.columns.of(*endogenous)).matrix for one in equations]
    z.append(design(sample, getattr(options, "instruments", ())).matrix)
    return _System(source, sample, equations, endogenous, _residual_maker(np.hstack(z), absorber))


def related_outcomes(source: Source) -> Redraw:
    options, sample, wanted = source.options, _sample(source), source.changes.errors
    factors = [] if options.estimator == "pooled" else effect_groups(sample, options.effects)
    random = list(factors) if options.estimator == "error_components" else []
    fixed = Absorber([] if random else factors, sample.weights)
    system = _system(source, sample, getattr(options, "all_endogenous", set()), fixed)
    is_classical = wanted == "model" or (wanted, options.vcov.type) == ("covariance", "classical")
    # Signs by entity would break up random period effects.
    if len(random) > 1 or (is_classical and sample.weights is None):
        return system.redraw(normal_errors(sample, system.residuals, Absorber(factors), random))
    return system.redraw(
        signed_errors(source, sample, system.residuals, Absorber(factors), has_effects=bool(random))
    )


def shared_factor(source: Source) -> Redraw:
    """Signs would not do: they keep the errors' products, on which the estimates rest."""
    sample, names, statistics = _sample(source), source.options.equations, source.model.statistics
    system = _system(source, sample, {*source.options.outcomes}, Absorber([]))
    if source.options.estimator == "ml":
        loadings, sigmas = (
            np.array([statistics[f"{kind}[{name}]"] for name in names])
            for kind in ("loading", "sigma_error")
        )
        omega = statistics["sigma_omega"]
    else:
        relative = [source.model.parts[name].statistics["relative_loading"] for name in names]
        loadings, sigmas, omega = _factor_moments(sample, system.residuals, np.array(relative))
    entities = sample.entities

    def errors(generator: Generator) -> Floats:
        factor = entities.expand(generator.standard_normal(entities.count))
        factor += generator.normal(0, omega, sample.n_obs)
        own = sigmas * generator.standard_normal(system.residuals.shape)
        return np.asarray(factor[:, None] * loadings + own)

    return system.redraw(("normal errors that share a new factor", errors))


def _factor_moments(
    sample: Sample, residuals: Floats, relative: Floats
) -> tuple[Floats, Floats, float]:
    """The loadings, the equations' own σ and the members' σ, from the residuals' products."""
    first, sizes, spreads = residuals[:, 0], sample.entities.sizes, residuals.std(axis=0)
    of_group = (np.sum(sample.entities.sums(first) ** 2) - first @ first) / (sizes @ (sizes - 1))
    pairs = np.outer(relative / spreads, relative / spreads) * (1 - np.eye(len(spreads)))
    whole = np.maximum(np.sum(pairs * np.corrcoef(residuals.T)) / np.sum(pairs**2), of_group)
    variances = spreads**2 - whole * relative**2
    if not (of_group > 0 and (variances > 0).all()):
        raise cannot_draw("The residuals leave a negative variance. Calibrate `estimator: ml`.")
    return relative * np.sqrt(of_group), np.sqrt(variances), float(np.sqrt(whole / of_group - 1))


def with_first_stage(source: Source) -> Redraw:
    if source.changes.exogenous:
        return by_response(source)
    options, sample = source.options, _sample(source)
    if options.estimator == "first_difference":
        return _in_differences(source, sample)
    is_within = options.estimator == "within"
    columns = regressors(
        sample, options.formula, time_dummies=options.time_dummies, absorbed=is_within
    )
    z = _instruments(source, columns, design(sample, options.instruments))
    if options.estimator == "between":
        return _in_means(source, sample, columns, z)
    absorber = absorber_for(
        sample, options.absorbed(source.panel, options.effects if is_within else "none")
    )
    system = _single(source, sample, columns, _residual_maker(z, absorber))
    has_effects = options.estimator.endswith("2sls")
    if has_effects and options.effects != "entity":
        random = effect_groups(sample, options.effects)
        return system.redraw(normal_errors(sample, system.residuals, Absorber(random), random))
    return system.redraw(
        signed_errors(source, sample, system.residuals, absorber, has_effects=has_effects)
    )


def _instruments(source: Source, columns: Design, excluded: Design) -> Floats:
    return columns.take(~columns.of(*source.options.endogenous)).plus(excluded).matrix


def _single(
    source: Source,
    sample: Sample,
    columns: Design,
    first_stage: Callable[[Floats], Floats],
    residuals: Floats | None = None,
) -> _System:
    residuals = by_row(source.model, "residual") if residuals is None else residuals
    equation = _Equation(source.options.formula, columns, residuals)
    return _System(
        source, sample, [equation], getattr(source.options, "endogenous", ()), first_stage
    )


def _in_differences(source: Source, sample: Sample) -> Redraw:
    options, formula = source.options, source.options.formula
    constant = formula.intercept and not options.absorb
    columns = changes(sample, formula, constant=constant, time_dummies=options.time_dummies).columns
    excluded = replace(formula, terms=options.instruments)
    z = _instruments(
        source, columns, changes(sample, excluded, constant=False, time_dummies=False).columns
    )
    absorber = absorber_for(sample, options.absorbed(source.panel, "none"))
    system = _single(source, sample, columns, _residual_maker(z, absorber))
    # Signs by row would take from the differences their serial correlation.
    is_many = sample.entities.count >= FEWEST_FLIPPED
    errors = signed_errors(source, sample, system.residuals, absorber, has_effects=is_many)
    sums = Recursion(sample, [1])
    return system.redraw(errors, lambda rows: np.column_stack([sums.run(1.0, x) for x in rows.T]))


def _in_means(source: Source, sample: Sample, columns: Design, z: Floats) -> Redraw:
    """Both equations are those of the groups' means, and are carried to the rows."""
    options = source.options
    (groups,) = effect_groups(sample, options.effects)

    def first_stage(x: Floats) -> Floats:
        means, own = groups.means(z, sample.weights), groups.means(x, sample.weights)
        return x - z @ _slopes(
            means, own, weights_of_means(sample, groups), np.linalg.norm(z, axis=0)
        )

    fitted = columns.matrix @ [source.model.estimate.get(name, 0.0) for name in columns.names]
    residuals = sample.numbers(options.formula.outcome) - fitted
    system = _single(source, sample, columns, first_stage, residuals)
    unit = "entity" if options.effects == "entity" else "period"
    if options.vcov.by:
        errors = signed_errors(source, sample, system.residuals, Absorber([]), has_effects=True)
        return system.redraw(errors)
    return system.redraw(flipped_errors(system.residuals, groups, unit))


def group_means(source: Source) -> Redraw:
    options, sample = source.options, _sample(source)
    columns = regressors(sample, options.formula, time_dummies=options.time_dummies)
    return _in_means(source, sample, columns, columns.matrix)
