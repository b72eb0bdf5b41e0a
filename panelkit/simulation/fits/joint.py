"""Draws of several columns with correlated errors: a system, or a model and its first stage."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.random import Generator

from panelkit.data.panel import Panel
from panelkit.estimators.linear_fit import effect_groups
from panelkit.inference.clusters import cluster_groups
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats
from panelkit.numerics.groups import Groups
from panelkit.sample.absorbed import absorber_for
from panelkit.sample.design import Design, design, regressors
from panelkit.sample.fitted_rows import by_row, sample_of
from panelkit.sample.formula import Term
from panelkit.sample.nodes import Node
from panelkit.sample.sample import Sample
from panelkit.simulation.disturbances import signs, single_rows
from panelkit.simulation.fits.by_response import by_response
from panelkit.simulation.fits.linear import BY_PERIOD, FEWEST_FLIPPED
from panelkit.simulation.fits.source import Redraw, Source
from panelkit.simulation.outcome import Outcome
from panelkit.simulation.subject import cannot_draw

# How they are drawn, in words, and the draw: one column for each equation.
_Errors = tuple[str, Callable[[Generator], Floats]]


def _sample(source: Source) -> Sample:
    if source.changes.gamma or source.changes.move_effects:
        raise cannot_draw("This model is drawn without lags or other effects. Set its terms only.")
    sample: Sample = source.options.weighted(sample_of(source.panel, source.model))
    return sample


def writer(
    sample: Sample, nodes: Sequence[Node], kept: Sequence[Term]
) -> Callable[[Floats], Panel]:
    """Puts one column of values into each of `nodes`, and leaves the `kept` terms as they are."""
    terms = [Term.of(node) for node in nodes]
    first, *others = (
        Outcome(sample, node, [*kept, *terms[:place], *terms[place + 1 :]], follows_lags=False)
        for place, node in enumerate(nodes)
    )
    return lambda values: first.panel(
        values[:, 0], *(one.columns(own) for one, own in zip(others, values.T[1:], strict=True))
    )


def _added(source: Source, columns: Design, prefix: str = "") -> Floats:
    """What the changed coefficients add to an equation."""
    own, wanted = source.model.estimate, source.changes.coefficients
    names = [prefix + name for name in columns.names]
    gaps = [wanted[one] - own[one] if one in wanted else 0.0 for one in names]
    return np.asarray(columns.matrix @ np.array(gaps))


def _signed(
    source: Source, sample: Sample, residuals: Floats, absorber: Absorber, *, has_effects: bool
) -> _Errors:
    """All equations share a sign, which keeps the correlation of their errors."""
    vcov, groups, unit = source.options.vcov, sample.entities, "entity"
    is_plain = vcov.type in ("classical", "robust") and source.changes.errors != "sample"
    if vcov.by:
        groups = min(cluster_groups(sample, vcov).values(), key=lambda one: one.count)
        unit = "cluster"
    elif vcov.type in BY_PERIOD:
        groups, unit = sample.times, "period"
    if not has_effects and (is_plain or groups.count < FEWEST_FLIPPED):
        groups, unit = single_rows(sample), "row"
        residuals = residuals * np.sqrt(sample.n_obs / (sample.n_obs - absorber.rank))
    words = f"residuals, with one random sign for each {unit}"
    return words, lambda generator: signs(generator, groups)[:, None] * residuals


def _normal(sample: Sample, residuals: Floats, absorber: Absorber, random: list[Groups]) -> _Errors:
    """Error components whose covariances across equations are those of the residuals."""
    rows, left = single_rows(sample), absorber.sweep(residuals)
    within = left.T @ left / (sample.n_obs - absorber.rank)
    covariances = [within]
    for groups in random:
        means = groups.means(residuals)
        covariances.append((means.T @ means - within * np.sum(1 / groups.sizes)) / groups.count)
    spreads = np.sqrt(np.diag(within))
    roots = [
        (spreads[:, None] * vectors * np.sqrt(np.maximum(values, 0))).T
        for values, vectors in (
            np.linalg.eigh(one / np.outer(spreads, spreads)) for one in covariances
        )
    ]

    def draw(generator: Generator) -> Floats:
        parts = [
            groups.expand(generator.standard_normal((groups.count, len(root))) @ root)
            for groups, root in zip([rows, *random], roots, strict=True)
        ]
        return np.asarray(np.sum(parts, axis=0))

    return "normal errors" + " and new random effects" * bool(random), draw


def related_outcomes(source: Source) -> Redraw:
    options, model, sample = source.options, source.model, _sample(source)
    formulas, wanted = options.equations, source.changes.errors
    terms = [term for formula in formulas.values() for term in formula.terms]
    write = writer(sample, [formula.outcome for formula in formulas.values()], terms)
    residuals = np.column_stack([by_row(model, f"residual_{name}") for name in formulas])
    means = np.column_stack(
        [
            by_row(model, f"fitted_{name}")
            + _added(source, regressors(sample, one, time_dummies=options.time_dummies), f"{name}.")
            for name, one in formulas.items()
        ]
    )
    factors = [] if options.estimator == "pooled" else effect_groups(sample, options.effects)
    random = list(factors) if options.estimator == "error_components" else []
    is_classical = wanted == "model" or (wanted, options.vcov.type) == ("covariance", "classical")
    # Signs by entity would break up random period effects.
    if len(random) > 1 or (is_classical and sample.weights is None):
        words, errors = _normal(sample, residuals, Absorber(factors), random)
    else:
        words, errors = _signed(
            source, sample, residuals, Absorber(factors), has_effects=bool(random)
        )
    return Redraw(
        f"The outcomes are drawn together from the fitted system. They get {words}.",
        {**model.estimate, **source.changes.coefficients},
        lambda generator: write(means + errors(generator)),
    )


def _first_stage_residuals(
    source: Source, sample: Sample, columns: Design, x: Floats, absorber: Absorber
) -> Floats:
    options = source.options
    included = columns.take(~columns.of(*options.endogenous))
    z = included.plus(design(sample, options.instruments)).matrix
    sizes = np.linalg.norm(z, axis=0)
    z, x = absorber.sweep(z) / np.where(sizes > 0, sizes, 1), absorber.sweep(x)
    roots = np.ones((len(x), 1)) if sample.weights is None else np.sqrt(sample.weights)[:, None]
    return np.asarray(x - z @ np.linalg.lstsq(roots * z, roots * x, rcond=1e-9)[0])


def with_first_stage(source: Source) -> Redraw:
    if source.changes.exogenous:
        return by_response(source)
    options, sample = source.options, _sample(source)
    formula, estimator = options.formula, options.estimator
    if estimator in ("between", "first_difference") or (
        estimator.endswith("2sls") and options.effects != "entity"
    ):
        raise cannot_draw(
            "A first stage is drawn only for `within`, `pooled` and random entity effects. "
            "Calibrate one of those."
        )
    endogenous = [term for term in formula.terms if term in options.endogenous]
    for term in endogenous:
        is_number = len(term.factors) == 1 and not sample.is_categorical(term.factors[0])
        if not is_number or term.name not in source.model.estimate:
            raise cannot_draw(
                f"The first stage of {term.name} cannot be drawn, as it is not one estimated "
                "number. Make it a column with the transform `derive`, and name that."
            )
    nodes = [term.factors[0] for term in endogenous]
    kept = [term for term in (*formula.terms, *options.instruments) if term not in endogenous]
    write, is_within = writer(sample, [formula.outcome, *nodes], kept), estimator == "within"
    absorbed = options.absorbed(source.panel, options.effects if is_within else "none")
    absorber = absorber_for(sample, absorbed)
    columns = regressors(sample, formula, time_dummies=options.time_dummies, absorbed=is_within)
    x, residuals = (
        np.column_stack(list(map(sample.numbers, nodes))),
        by_row(source.model, "residual"),
    )
    shocks = _first_stage_residuals(source, sample, columns, x, absorber)
    slopes = np.array([source.coefficients[term.name] for term in endogenous])
    y = sample.numbers(formula.outcome) + _added(source, columns)
    reduced = np.column_stack([residuals + shocks @ slopes, shocks])
    means = np.column_stack([y, x]) - reduced
    words, errors = _signed(
        source, sample, reduced, absorber, has_effects=estimator.endswith("2sls")
    )
    return Redraw(
        f"The outcome and the endogenous terms are drawn together from the fitted model and its "
        f"first stage. They get their {words}.",
        source.coefficients,
        lambda generator: write(means + errors(generator)),
    )
