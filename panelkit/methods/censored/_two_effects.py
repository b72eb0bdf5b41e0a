"""The likelihood of a selected outcome with two normal effects, and the search for its maximum."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from panelkit.errors import EstimationError
from panelkit.inference.scores import repeated_sum
from panelkit.methods.censored._effect_density import EffectDensity
from panelkit.methods.censored._heckman import Heckman, joint_maximum
from panelkit.methods.censored._likelihood import PERFECT_CORRELATION
from panelkit.methods.censored._probit_integral import ProbitIntegral, SteepIntegral
from panelkit.numerics.arrays import Floats
from panelkit.numerics.effect_fit import ACCURACY
from panelkit.numerics.index_model import weighted
from panelkit.numerics.optimize import Evaluation, Maximum, maximize

_ROUGH_NODES, _FINE_NODES, MOST_NODES = 5, 16, 64
# In standard deviations of v: the effect then makes 99.75% of the latent variance.
_LARGEST_SIGMA = 20.0
# The atanh of a ρ of 0.9, beyond which a selected row's probit is too steep for Gauss-Hermite.
_STEEP = 1.5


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

    def placed(self, steep: bool) -> ProbitIntegral:
        kind = SteepIntegral if steep else ProbitIntegral
        return kind.placed(self.data.rows.d, self.entities, self.forms)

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
    (values, slopes), weights = (
        integral.evaluate(point.forms, nodes),
        data.rows.sample.entity_weights,
    )
    value = weighted(values + point.density.value, weights).sum()
    return Evaluation.of_scores(value, weighted(point.scores(slopes), weights))


def _start(data: Heckman) -> Floats:
    """The pooled fit, with a third of each variance given to the effect."""
    slopes, selection, (log_sigma, angle) = np.split(
        joint_maximum(data).parameters, [data.x.width, -2]
    )
    angle, sigma = np.clip(angle, -1, 1), np.exp(log_sigma)
    shared, own = np.sqrt(0.5) * np.tanh(angle), np.sqrt(0.5) / np.cosh(angle)
    others = [sigma / np.sqrt(3), shared, own, np.log(sigma * np.sqrt(2 / 3)), angle]
    return np.concatenate([slopes, selection * np.sqrt(1.5), others])


def _has_escaped(parameters: Floats) -> bool:
    return bool(np.hypot(*parameters[-4:-2]) > _LARGEST_SIGMA)


def _follow(data: Heckman, start: Floats, nodes: int) -> Maximum:
    """Climb with nodes that follow the steps, which would soon leave fixed ones behind."""

    def objective(parameters: Floats) -> Evaluation:
        if abs(parameters[-1]) > PERFECT_CORRELATION + 1:
            return Evaluation(-np.inf, parameters)
        found = likelihood(data, Point(data, parameters).placed(True), nodes, parameters)
        assert found.scores is not None
        information = repeated_sum(found.scores, data.rows.sample.entity_weights)
        # Steps in atanh ρ of about a half at most, so as not to leap over a peak.
        information[-1, -1] += 2 * abs(found.gradient[-1])
        return replace(found, information=information)

    return maximize(objective, start, tolerance=3e-3, most_iterations=25, most_halvings=5)


def _guide(maximum: Maximum, steep: bool) -> Floats | None:
    """The last curvature leads the next search, which saves taking it twice."""
    return maximum.information if maximum.converged and not steep else None


def _settle(
    data: Heckman, start: Floats, nodes: int, steep: bool, guide: Floats | None = None
) -> Maximum:
    """Maximise with the nodes held in place, until they were placed near where that ends."""
    limit, near = (PERFECT_CORRELATION, 0.02) if steep else (_STEEP, 0.05)
    for _ in range(10):
        if steep:
            maximum = _follow(data, start, nodes)
            start = maximum.parameters
            if abs(start[-1]) > limit:
                break
        objective = partial(likelihood, data, Point(data, start).placed(steep), nodes)
        maximum = maximize(objective, start, tolerance=1e-6, most_iterations=8, guide=guide)
        guide = _guide(maximum, steep)
        moved = np.abs(maximum.parameters - start) / np.maximum(1.0, np.abs(start))
        start = maximum.parameters
        if _has_escaped(start) or abs(start[-1]) > limit:
            break
        if maximum.flat or moved.max() < near:
            return maximum
    return replace(maximum, converged=False)


def two_effect_maximum(data: Heckman, nodes: int) -> tuple[Maximum, tuple[int, int]]:
    """The maximum and its rule's shape. A coarse rule can mislead, so only a fine one may fail."""
    start, steep = _start(data), False
    maximum = _settle(data, start, _ROUGH_NODES, steep)
    while True:
        start = maximum.parameters if maximum.converged else start
        if not steep and abs(maximum.parameters[-1]) > _STEEP:
            start = start if _has_escaped(maximum.parameters) else maximum.parameters
            start = np.append(start[:-1], np.clip(start[-1], -2.0, 2.0))
            steep, nodes = True, max(nodes, _FINE_NODES)
        maximum = _settle(data, start, nodes, steep, _guide(maximum, steep))
        if maximum.converged and _is_final(data, maximum, nodes, steep):
            return maximum, SteepIntegral.shape(nodes) if steep else (nodes, nodes)
        if not steep and abs(maximum.parameters[-1]) > _STEEP:
            continue
        if not maximum.converged and nodes >= _FINE_NODES:
            break
        nodes = min(2 * nodes, MOST_NODES)
    if _has_escaped(maximum.parameters):
        raise EstimationError(
            "The variance of the effect in selection grows without limit, as it does when "
            "selection hardly ever changes within an entity. Use `heckman_selection`."
        )
    return maximum, SteepIntegral.shape(nodes) if steep else (nodes, nodes)


def _is_final(data: Heckman, maximum: Maximum, nodes: int, steep: bool) -> bool:
    """Whether more nodes would change nothing, or cannot be had."""
    integral = Point(data, maximum.parameters).placed(steep)
    error = abs(likelihood(data, integral, 2 * nodes, maximum.parameters).value - maximum.value)
    if error > ACCURACY and nodes >= MOST_NODES:
        data.rows.sample.warn(
            f"The quadrature is inaccurate even with {nodes} nodes: twice as many move the "
            f"log-likelihood by {error:.2g}. The effects may be too large to estimate."
        )
    return error <= ACCURACY or nodes >= MOST_NODES
