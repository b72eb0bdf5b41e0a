"""GLS across equations and pieces, which serves both SUR and three-stage least squares."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.estimators.linear_fit import EFFECT_WORDS, effect_groups
from panelkit.inference.fit import Fit
from panelkit.inference.options import MOST_CLUSTER_ITEMS, VcovType
from panelkit.inference.scores import Scores
from panelkit.methods.iv._pieces import Piece, PieceFit, between_piece, fit_piece, within_piece
from panelkit.methods.iv._system import (
    Equation,
    InstrumentOptions,
    System,
    SystemFit,
    SystemOptions,
    system_model,
    system_of,
    warn_of_few_treated,
    warn_of_lagged_outcomes,
)
from panelkit.methods.iv._two_stage import warn_if_variance_is_weak, warn_if_weak
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats
from panelkit.numerics.least_squares import least_squares, triangular_factor
from panelkit.numerics.symmetric import clip_negative, scaled_eigenvalues
from panelkit.numerics.weighted import weighted_means
from panelkit.sample.formula import INTERCEPT
from panelkit.sample.options import TimeDummyOptions, WeightOptions
from panelkit.sample.sample import Sample
from panelkit.spec import Fault


class JointOptions(TimeDummyOptions, SystemOptions, WeightOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = (
        "classical",
        "cluster",
        "robust",
        "bootstrap",
        "none",
    )
    cluster_columns: ClassVar[int] = MOST_CLUSTER_ITEMS
    no_absorb: ClassVar[str] = (
        "Only entity and period effects split the data into pieces with a covariance each. Add "
        "the category to the equations, as in C(region)."
    )

    estimator: Literal["error_components", "within", "pooled"] = "error_components"
    """Whether the effects are random, swept out, or absent."""
    effects: Literal["entity", "twoway"] = "entity"
    """The effects in every equation."""

    def ties_entities(self) -> bool:
        return self.estimator == "error_components"

    @model_validator(mode="after")
    def _settings_suit_the_estimator(self) -> Self:
        self.only_with(self.estimator != "pooled", "`error_components` or `within`", "effects")
        self.only_with(self.effects == "entity", "`effects: entity`", "time_dummies")
        if self.vcov.type == "robust" and self.estimator != "pooled":
            raise Fault("Effects tie an entity's rows together. Use `vcov: cluster`.", "vcov")
        if self.estimator != "error_components":
            return self
        for name, formula in self.equations.items():
            if not formula.intercept:
                raise Fault(
                    f"`error_components` needs a constant in each equation. Remove `- 1` from "
                    f"'{name}', or use another `estimator`.",
                    "equations",
                )
        self.only_with(self.effects == "entity", "`effects: entity`", "weights")
        if self.effects == "twoway" and self.vcov.type not in ("classical", "none"):
            raise Fault(
                "Clusters or a bootstrap of entities miss random period effects. Use `vcov: "
                "classical`, or `effects: entity` with `time_dummies`.",
                "vcov",
            )
        return self


def joint_model(panel: Panel, options: JointOptions) -> Fit:
    sample = options.sample(panel)
    is_within = options.estimator == "within"
    absorber = (
        Absorber(effect_groups(sample, options.effects), sample.weights) if is_within else None
    )
    instrumented = options if isinstance(options, InstrumentOptions) else None
    endogenous = instrumented.all_endogenous if instrumented else ()
    instruments = instrumented.instruments if instrumented else ()
    if options.estimator != "pooled":
        warn_of_lagged_outcomes(sample, options.equations.values(), instruments, endogenous)
    system = system_of(
        sample,
        options.equations,
        endogenous,
        instruments,
        time_dummies=options.time_dummies,
        absorber=absorber,
    )
    warn_of_few_treated(sample, options.equations.values(), options.vcov, is_within)
    if options.estimator == "error_components":
        fit, fits = fit_error_components(system, options.effects)
        effects = f"random ({EFFECT_WORDS[options.effects]})"
    else:
        fits = [fit_piece(system, within_piece(sample, absorber or Absorber([])))]
        fit = _one_piece(system, fits[0])
        effects = f"fixed ({EFFECT_WORDS[options.effects]})" if is_within else "none"
    fit = replace(
        fit,
        by_equation=[
            {**own, **_strength(system, fits, index)} for index, own in enumerate(fit.by_equation)
        ],
        statistics=_correlations(system, fits[0].sigma),
    )
    return system_model(system, fit, {"effects": effects}, absorber=absorber)


def _one_piece(system: System, fit: PieceFit) -> SystemFit:
    coefficients, bread = _combined(system, [fit])

    def scores() -> Scores:
        values = fit.scores(system, system.residuals(coefficients))
        return Scores(system.sample, values, bread, unit="row")

    by_equation = [{"sigma_error": sigma} for sigma in np.sqrt(np.diag(fit.sigma))]
    return SystemFit(coefficients, scores, by_equation, {})


def fit_error_components(system: System, effects: str) -> tuple[SystemFit, list[PieceFit]]:
    """The estimates, and the fits of the pieces: within, between entities, between periods."""
    sample = system.sample
    sample.require_balanced("An error-components system")
    fits = [fit_piece(system, piece) for piece in _component_pieces(sample, effects)]
    for fit in fits:
        for equation, strength in zip(system.equations, fit.strengths, strict=True):
            warn_if_variance_is_weak(sample, strength, equation.label, fit.piece.name)
    constant = np.concatenate([one.columns.of(INTERCEPT) for one in system.equations])
    sloped = replace(system, equations=[_without_constant(one) for one in system.equations])
    slopes, bread = _combined(sloped, [replace(fit, x=fit.x[:, ~constant]) for fit in fits])
    # Every coefficient is linear in the slopes: a constant is ȳ - x̄'b.
    x = np.hstack([one.columns.matrix for one in sloped.equations])
    means = weighted_means(x, sample.weights)
    loadings = np.eye(len(constant))[:, ~constant]
    loadings[constant] = -means * (sloped.owners == np.arange(len(system.equations))[:, None])
    coefficients, covariance = loadings @ slopes, loadings @ bread @ loadings.T
    coefficients[constant] += weighted_means(system.outcomes, sample.weights)
    covariance[np.ix_(constant, constant)] += _mean_covariance(sample, fits)

    def scores() -> Scores:
        if effects == "twoway":
            return Scores(sample, None, classical=covariance)
        residuals = system.residuals(coefficients)
        within, between = (fit.scores(system, residuals)[:, ~constant] for fit in fits)
        influence = (sample.entities.sums(within) + between) @ bread @ loadings.T
        weighted = residuals if sample.weights is None else residuals * sample.weights[:, None]
        influence[:, constant] += sample.entities.sums(weighted) / sample.size
        return Scores(sample, influence, classical=covariance, unit="entity")

    return SystemFit(coefficients, scores, _components(system, fits), {}), fits


def _without_constant(equation: Equation) -> Equation:
    slopes = ~equation.columns.of(INTERCEPT)
    columns = equation.columns.take(slopes)
    return replace(equation, columns=columns, endogenous=equation.endogenous[slopes])


def _component_pieces(sample: Sample, effects: str) -> list[Piece]:
    factors = effect_groups(sample, "twoway" if effects == "twoway" else "entity")
    absorber = Absorber(factors, sample.weights)
    pieces = [
        within_piece(sample, absorber, "`estimator: pooled` needs no such fit."),
        between_piece(
            sample, sample.entities, "entities", "`estimator: within` needs no such fit."
        ),
        between_piece(
            sample, sample.times, "periods", "Use `effects: entity`, with `time_dummies`."
        ),
    ]
    return pieces[: 1 + len(factors)]


def _combined(system: System, fits: Sequence[PieceFit]) -> tuple[Floats, Floats]:
    """Aitken's estimate and its covariance, from a small triangular factor of each piece."""
    width = len(system.owners)
    rows, targets = [], []
    for fit in fits:
        factor = triangular_factor(fit.x, fit.y)
        for weights in np.linalg.inv(np.linalg.cholesky(fit.sigma)):
            rows.append(factor[:, :width] * weights[system.owners])
            targets.append(factor[:, width:] @ weights)
    solved = least_squares(np.vstack(rows), np.concatenate(targets))
    if solved.rank < width:
        raise EstimationError(
            "The system is not identified: its terms are collinear once they are projected and "
            "weighted. Remove terms, or an equation that nearly follows from the others."
        )
    return solved.coefficients, solved.bread


def _mean_covariance(sample: Sample, fits: Sequence[PieceFit]) -> Floats:
    """The covariance of the equations' mean errors."""
    within = fits[0].sigma
    effects = [fit.sigma - within for fit in fits[1:]]
    total = sum(effects, start=within)
    if len(effects) == 2 and scaled_eigenvalues(total)[0] <= 0:
        sample.warn(
            "The effects' estimated covariances are so negative that the constants would have no "
            "valid covariance. For the constants alone, negative eigenvalues are set to zero."
        )
        units = np.sqrt(np.outer(np.diag(within), np.diag(within)))
        total = sum((clip_negative(effect / units)[0] * units for effect in effects), start=within)
    return total / sample.size


def _components(system: System, fits: Sequence[PieceFit]) -> list[dict[str, float]]:
    sample, errors = system.sample, np.diag(fits[0].sigma)
    statistics = [{"sigma_error": sigma} for sigma in np.sqrt(errors)]
    sizes = {"entity": sample.times.count, "time": sample.entities.count}
    for fit, (role, size) in zip(fits[1:], sizes.items(), strict=False):
        variances = (np.diag(fit.sigma) - errors) / size
        for equation, own, variance in zip(system.equations, statistics, variances, strict=True):
            own[f"sigma_{role}"] = np.sqrt(max(variance, 0.0))
            if variance < 0:
                sample.warn(
                    f"In the {equation.label} the variance of the {role} effect comes out negative "
                    f"({variance:.3g}). It is reported as zero, but the weights are as estimated."
                )
    return statistics


def _strength(system: System, fits: Sequence[PieceFit], index: int) -> dict[str, float]:
    """An equation's Cragg-Donald statistic in the piece where its instruments are strongest."""
    best = float(np.fmax.reduce([fit.strengths[index] for fit in fits]))
    warn_if_weak(system.sample, best, f"the {system.equations[index].label}", "Cragg-Donald F")
    return {} if np.isnan(best) else {"cragg_donald": best}


def _correlations(system: System, sigma: Floats) -> dict[str, float]:
    names, spreads = [equation.name for equation in system.equations], np.sqrt(np.diag(sigma))
    return {
        f"correlation[{names[one]}, {names[other]}]": sigma[one, other]
        / (spreads[one] * spreads[other])
        for one, other in combinations(range(len(names)), 2)
    }
