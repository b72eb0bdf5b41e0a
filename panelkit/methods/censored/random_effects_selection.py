"""A selected outcome with a normal entity effect in each of the two equations.

The outcome is x'β + α + u, and is seen where w'a + η + v > 0. The errors u and v have the
correlation `rho`, and v has variance one; the effects α and η have the correlation `rho_entity`.
All are normal and independent of the terms. If the effects may be related to the terms, use
`correlated_effects_selection` or `fixed_effects_selection`.

The density of an entity's selected outcomes is exact. The probability of its selection history
given them is integrated over both effects by adaptive Gauss-Hermite quadrature, and the nodes are
doubled for as long as that moves the log-likelihood by more than 0.01. The search starts from
`heckman_selection`, which is also the result, with a warning, if no entity has two rows.
Near a `rho` of 1 or -1 the integrand is almost a step, which no rule resolves well, and the search
may fail even though a maximum exists. Such a result is marked as not converged.

Statistics: `sigma_entity`, `sigma_error`, `sigma_entity_selection`, `rho` and `rho_entity` with
their standard errors, `log_likelihood`, `n_selected`. The part `selection` is the probit equation.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from pydantic import Field

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.methods.censored._effect_density import BOUNDARY, EffectDensity
from panelkit.methods.censored._heckman import Heckman, joint_estimate, joint_maximum
from panelkit.methods.censored._likelihood import PERFECT_CORRELATION, Estimate, checked_correlation
from panelkit.methods.censored._options import HSIAO, LikelihoodOptions, SelectionOptions
from panelkit.methods.censored._probit_integral import ProbitIntegral
from panelkit.methods.declaration import Evidence, model
from panelkit.numerics.arrays import Floats
from panelkit.numerics.optimize import Evaluation, Maximum, maximize
from panelkit.numerics.quadrature import ACCURACY
from panelkit.results import ModelResult

_ROUGH_NODES, _FINE_NODES, _MOST_NODES = 5, 16, 64
# In standard deviations of v: the effect then makes 99.75% of the latent variance.
_LARGEST_SIGMA = 20.0


class Options(SelectionOptions, LikelihoodOptions):
    nodes: int = Field(16, ge=2, le=_MOST_NODES)
    """The quadrature nodes to start with, for each of the two effects."""


@dataclass
class Point:
    """The model at the parameters β, a, then σα, b₁, b₂, log σu and atanh ρ.

    With z and e₂ standard normal, α = σα·z and η = b₁z + b₂e₂. These three are free in sign, so a
    variance of zero or a perfect correlation is an ordinary point. Given the selected outcomes,
    z is `centre` + `width`·e₁.
    """

    data: Heckman
    parameters: Floats

    def __post_init__(self) -> None:
        regression, rows = self.data.regression, self.data.rows
        slopes, selection, others = np.split(self.parameters, [regression.x.shape[1], -5])
        self.sigma, self.shared, self.own, log_error, angle = others
        self.error, self.entities = np.exp(log_error), rows.sample.entities
        self.residuals = rows.spread(regression.y - regression.x @ slopes, 0.0)
        self.density = EffectDensity.of(
            self.residuals, self.entities.sums(rows.d), self.entities, self.sigma**2, self.error**2
        )
        self.centre = self.sigma * self.density.total / self.density.spread
        self.width = self.error / np.sqrt(self.density.spread)
        self.index = self.data.scaled_w @ selection
        # Given u, a selected row's index is stretch·(w'a + η) + tilt·u/σu.
        self.stretch, self.tilt = np.cosh(angle * rows.d), np.sinh(angle * rows.d)
        self.loading = self.stretch * self.shared - self.tilt * self.sigma / self.error

    @property
    def forms(self) -> Floats:
        level = self.stretch * self.index + self.tilt * self.residuals / self.error
        level += self.loading * self.entities.expand(self.centre)
        first = self.loading * self.entities.expand(self.width)
        return np.column_stack([level, first, self.stretch * self.own])

    def placed(self) -> ProbitIntegral:
        return ProbitIntegral.placed(self.data.rows.d, self.entities, self.forms)

    def scores(self, slopes: Floats) -> Floats:
        """By entity, from the derivatives of the log integrals in `forms`."""
        sums, expand, density = self.entities.sums, self.entities.expand, self.density
        rows, (level, first, second) = self.data.rows, slopes.T
        sigma, error, spread = self.sigma, self.error, density.spread
        of_loading = level * expand(self.centre) + first * expand(self.width)
        of_centre, of_width = sums(level * self.loading), sums(first * self.loading)
        of_stretch = level * self.index + of_loading * self.shared + second * self.own
        of_tilt = (level * self.residuals - of_loading * sigma) / error
        of_spread = -(of_centre * self.centre + of_width * self.width / 2) / spread
        of_residual = density.of_residual + level * self.tilt / error
        of_residual += expand(of_centre * sigma / spread)
        of_sigma = of_centre * density.total / spread - sums(of_loading * self.tilt) / error
        of_log_error = of_width * self.width - sums(of_tilt * self.tilt)
        scores = [
            -sums(rows.spread(self.data.regression.x, 0.0) * of_residual[:, None]),
            sums(self.data.scaled_w * (level * self.stretch)[:, None]),
            of_sigma + 2 * sigma * (density.of_effect + density.count * of_spread),
            sums(of_loading * self.stretch),
            sums(second * self.stretch),
            of_log_error + 2 * error**2 * (density.of_error + of_spread),
            sums(of_stretch * self.tilt + of_tilt * self.stretch * rows.d),
        ]
        return np.column_stack(scores)


def likelihood(
    data: Heckman, integral: ProbitIntegral, nodes: int, parameters: Floats
) -> Evaluation:
    point = Point(data, parameters)
    value, slopes = integral.evaluate(point.forms, nodes)
    return Evaluation.of_scores(value + point.density.value.sum(), point.scores(slopes))


@model(
    title="Random-effects selection model",
    references=(f"{HSIAO}, section 8.3",),
    evidence=Evidence(
        "computation",
        "the likelihood maximised directly in R, and integrated on a plain grid",
        ("In Hsiao's (8.3.5) the selection probabilities should depend on η, not on α.",),
    ),
    example="""
        data: {dataset: selection_sim, entity: id, time: t}
        models:
          joint:
            method: random_effects_selection
            formula: y ~ x1 + x2
            selection: d ~ w1 + w2
            where: t <= 3
            nodes: 6
    """,
)
def random_effects_selection(panel: Panel, options: Options) -> ModelResult:
    data = Heckman.of(options.sample(panel), options)
    sample = data.rows.sample
    options.warn_if_dynamic(sample, "Use `dynamic_selection`.")
    if sample.entities.sizes.max() < 2:
        sample.warn(
            "No entity has two usable periods, so the effects cannot be told from the errors. "
            "This is the pooled fit of `heckman_selection`."
        )
        return data.result(joint_estimate(data), options.vcov, effects="none")
    _require_two_effects(data)
    maximum, nodes = _maximum(data, options.nodes)
    described = f"random, by adaptive quadrature on {nodes} × {nodes} nodes"
    return data.result(_estimate(data, maximum), options.vcov, effects=described)


def _require_two_effects(data: Heckman) -> None:
    entities = data.rows.sample.entities
    times = entities.sums(data.rows.d)
    if times.max() < 2:
        raise EstimationError(
            "No entity is selected twice, so the outcome's effect cannot be told from its error. "
            "Use more periods, or `heckman_selection`."
        )
    if ((times == 0) | (times == entities.sizes)).all():
        raise EstimationError(
            f"{data.indicator} never changes within an entity, so the variance of the effect in "
            "selection is infinite. Use `heckman_selection` with `vcov: cluster`."
        )


def _start(data: Heckman) -> Floats:
    """The pooled fit, with a third of each variance given to the effect."""
    slopes, selection, (log_sigma, angle) = np.split(
        joint_maximum(data).parameters, [data.x.width, -2]
    )
    angle, sigma = np.clip(angle, -1, 1), np.exp(log_sigma)
    shared, own = np.sqrt(0.5) * np.tanh(angle), np.sqrt(0.5) / np.cosh(angle)
    others = [sigma / np.sqrt(3), shared, own, np.log(sigma * np.sqrt(2 / 3)), angle]
    return np.concatenate([slopes, selection * np.sqrt(1.5), others])


def _settle(data: Heckman, start: Floats, nodes: int) -> Maximum:
    """Maximise with the nodes held in place, until they were placed near where that ends."""
    for _ in range(10):
        objective = partial(likelihood, data, Point(data, start).placed(), nodes)
        maximum = maximize(objective, start, tolerance=1e-6, most_iterations=15)
        moved = np.abs(maximum.parameters - start) / np.maximum(1.0, np.abs(start))
        start = maximum.parameters
        if np.hypot(*start[-4:-2]) > _LARGEST_SIGMA or abs(start[-1]) > PERFECT_CORRELATION:
            break
        if maximum.flat or moved.max() < 0.05:
            return maximum
    return replace(maximum, converged=False)


def _maximum(data: Heckman, nodes: int) -> tuple[Maximum, int]:
    """A coarse rule can lead the search astray, so only a fine one may declare failure."""
    start = _start(data)
    maximum = _settle(data, start, _ROUGH_NODES)
    while True:
        start = maximum.parameters if maximum.converged else start
        maximum = _settle(data, start, nodes)
        if maximum.converged and _is_final(data, maximum, nodes):
            return maximum, nodes
        if not maximum.converged and nodes >= _FINE_NODES:
            break
        nodes = min(2 * nodes, _MOST_NODES)
    if np.hypot(*maximum.parameters[-4:-2]) > _LARGEST_SIGMA:
        raise EstimationError(
            "The variance of the effect in selection grows without limit, as it does when "
            "selection hardly ever changes within an entity. Use `heckman_selection`."
        )
    return maximum, nodes


def _is_final(data: Heckman, maximum: Maximum, nodes: int) -> bool:
    """Whether more nodes would change nothing, or cannot be had."""
    integral = Point(data, maximum.parameters).placed()
    error = abs(likelihood(data, integral, 2 * nodes, maximum.parameters).value - maximum.value)
    if error > ACCURACY and nodes >= _MOST_NODES:
        data.rows.sample.warn(
            f"The quadrature is inaccurate even with {nodes} nodes: twice as many move the "
            f"log-likelihood by {error:.2g}. The effects may be too large to estimate."
        )
    return error <= ACCURACY or nodes >= _MOST_NODES


def _estimate(data: Heckman, maximum: Maximum) -> Estimate:
    sample, regression = data.rows.sample, data.regression

    def scalars(point: Floats) -> dict[str, float]:
        sigma, shared, own, log_error, angle = point[-5:]
        return {
            "sigma_entity": regression.unit * abs(sigma),
            "sigma_error": regression.unit * np.exp(log_error),
            "sigma_entity_selection": np.hypot(shared, own),
            "rho": np.tanh(angle),
            "rho_entity": np.sign(sigma) * shared / np.hypot(shared, own),
        }

    at_boundary = []
    if np.abs(maximum.parameters[[-5, -3]]).min() < BOUNDARY:
        at_boundary = ["sigma_entity", "sigma_entity_selection", "rho_entity"]
        sample.warn(
            "The covariance of the two effects is estimated at its boundary: one of them has no "
            "variance, or they are perfectly correlated. Do not interpret rho_entity."
        )
    maximum = regression.in_own_units(checked_correlation(sample, maximum))
    return Estimate(maximum, regression.equation, scalars, data.selection_equation, at_boundary)
