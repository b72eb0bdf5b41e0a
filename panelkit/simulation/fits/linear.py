"""Draws from a linear model, whose residuals can stand in for its errors."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.random import Generator

from panelkit.data.panel import Panel
from panelkit.inference.clusters import cluster_groups
from panelkit.methods.registry import get_method
from panelkit.numerics.arrays import Floats
from panelkit.numerics.groups import Groups
from panelkit.responses.draws import OutcomeDraws
from panelkit.responses.families import Linear
from panelkit.results import ModelResult
from panelkit.sample.formula import INTERCEPT
from panelkit.simulation.disturbances import Disturbances, signs, single_rows
from panelkit.simulation.fits.family import Drawn
from panelkit.simulation.fits.source import Source
from panelkit.simulation.recursion import Recursion
from panelkit.simulation.subject import cannot_draw

# With fewer entities, their signs have too few patterns.
FEWEST_FLIPPED = 8
BY_PERIOD = ("driscoll_kraay", "newey_west", "panel_corrected")
_MOST_PERSISTENCE = 0.98


class LinearDrawn(Drawn):
    def __init__(self, source: Source, draws: OutcomeDraws) -> None:
        super().__init__(source, draws)
        self.response, self.index = draws.predictor.response, draws.inputs[0]
        self._require_free_start()
        if self.response.own_slopes and self._has_period_slopes:
            raise cannot_draw("Its coefficients move over time, and their paths are not drawn.")
        self.fixed = np.zeros(len(self.y))
        if self.response.has_fixed_effects:
            self.fixed = self.fixed + draws.predictor.shift
        self.residuals = self.y - self.index - self.fixed
        self.flips_effects = False
        self.error_words, self.errors = self._errors()

    @cached_property
    def is_dynamic(self) -> bool:
        return any(lag.name in self.source.model.estimate for lag in self.history.lags)

    @property
    def _has_period_slopes(self) -> bool:
        is_random = self.source.model.covariance is not None
        prefix = f"{self.sample.panel.time}["
        return is_random and any(name.startswith(prefix) for name in self.source.model.parts)

    def _require_free_start(self) -> None:
        has_effects = self.response.has_fixed_effects or self.response.random
        is_least_squares = get_method(self.source.model.method).is_static_linear
        if self.is_dynamic and not (has_effects or is_least_squares):
            raise cannot_draw(
                "The model ties each entity's first outcome to its effect, and draws start from "
                "the observed ones. Calibrate a model that leaves the start free, such as "
                "`difference_gmm`."
            )

    def _errors(self) -> tuple[str, Callable[[Generator], Floats]]:
        sample, entities, wanted = self.sample, self.sample.entities, self.source.changes.errors
        vcov = getattr(self.source.options, "vcov", None)
        kind = vcov.type if vcov else "classical"
        if wanted == "model" or (wanted == "covariance" and kind == "classical" and self._is_plain):
            return "the model's own normal errors", self._own_errors()
        by_row = self.is_dynamic or (wanted == "covariance" and kind == "robust")
        by_period = kind in BY_PERIOD
        if not by_row:
            self.false_nulls = ("ar2",)
        if not (by_row or by_period or entities.count < FEWEST_FLIPPED):
            groups, self.flips_effects = self._clusters(), True
            words = "its residuals, with one random sign for each cluster"
            return words, lambda generator: signs(generator, groups) * self.residuals
        project = entities.demean if self.response.source else np.positive
        spare = max(sample.n_obs - entities.count * bool(self.response.source), 1)
        own = project(self.residuals) * np.sqrt(sample.n_obs / spare)
        if by_row:
            rows = single_rows(sample)
            return (
                "its residuals, with random signs",
                lambda generator: signs(generator, rows) * own,
            )
        words = "its residuals, with random signs that keep their dependence"
        return words, Disturbances(sample, own, project, order=1).draw

    @property
    def _is_plain(self) -> bool:
        """Whether the model states its errors' whole distribution."""
        states_sigma = "sigma_error" in self.source.model.statistics
        return states_sigma or self.is_dynamic or self.response.own_slopes

    def _own_errors(self) -> Callable[[Generator], Floats]:
        """With any autocorrelation, and any random effects that the response leaves to them."""
        sample, statistics = self.sample, self.source.model.statistics
        levels = getattr(self.source.options, "levels", ())
        components = [(sample.groups(one), statistics[f"sigma_{one}"]) for one in levels]
        if not levels and self.response.source is None and "sigma_entity" in statistics:
            components = [(sample.entities, statistics["sigma_entity"])]
        rho, scales = statistics.get("ar1", 0.0), self._sigma / np.sqrt(self._weights)
        recursion = Recursion(sample, [1] if rho else [])
        if rho:
            scales = scales / np.sqrt(1 - rho**2 * (recursion.earlier[0] < 0))

        def draw(generator: Generator) -> Floats:
            errors = recursion.run(rho, scales * generator.standard_normal(len(scales)))
            for groups, sigma in components:
                errors += groups.expand(generator.normal(0, sigma, groups.count))
            return errors

        return draw

    def _clusters(self) -> Groups:
        options = self.source.options
        if levels := getattr(options, "levels", None):
            return min(map(self.sample.groups, levels), key=lambda groups: groups.count)
        if not getattr(getattr(options, "vcov", None), "by", None):
            return self.sample.entities
        return min(cluster_groups(self.sample, options.vcov).values(), key=lambda one: one.count)

    @property
    def _weights(self) -> Floats:
        weights = self.draws.predictor.weights
        return np.asarray(weights / weights.mean())

    @property
    def _sigma(self) -> float:
        """A fit in differences states that of a difference."""
        family = self.draws.family
        assert isinstance(family, Linear)
        if self.response.source != "levels":
            return family.sigma
        entities = self.sample.entities
        left = entities.demean(self.residuals)
        return float(np.sqrt(left @ left / max(len(left) - entities.count, 1)))

    @cached_property
    def deviations(self) -> dict[str, Floats]:
        """By term and entity: how far its own coefficient lies from the mean one."""
        model, sample = self.source.model, self.sample
        if not self.response.own_slopes or not hasattr(self.source.options, "vcov"):
            return {}  # without a covariance across entities, they are the whole population
        parts = [model.parts.get(sample.entity_name(one)) for one in range(sample.entities.count)]
        fits = [part for part in parts if isinstance(part, ModelResult)]
        if len(fits) < len(parts):
            return {}
        terms = [term for term in self.response.columns if term in fits[0].estimate]
        own = {term: np.array([fit.estimate[term] for fit in fits]) for term in terms}
        return {term: own[term] - model.estimate[term] for term in terms if term != INTERCEPT}

    @property
    def truth(self) -> dict[str, float]:
        """Effects that are kept as they were estimated leave the constant without a true value."""
        is_free = self.deviations or self.response.source == "levels"
        return {
            key: one for key, one in super().truth.items() if not (is_free and key == INTERCEPT)
        }

    @property
    def words(self) -> str:
        whole = (
            "The outcome is drawn from the fitted model." if self.flips_effects else super().words
        )
        slopes = " Each entity's slopes fall on either side of their mean." * bool(self.deviations)
        return f"{whole} It gets {self.error_words}.{slopes}"

    def draw(self, generator: Generator) -> Panel:
        entities, coefficients = (
            self.sample.entities,
            dict[str, Floats | float](self.source.coefficients),
        )
        effects = self.fixed if self.flips_effects else self.effects(generator)
        means = self.index + self.source.moved(self.sample, effects, self.index, generator)
        sides = 2.0 * generator.integers(0, 2, entities.count) - 1
        for term, own in self.deviations.items():
            drawn = sides * own
            if self.source.distance(term):
                drawn = np.minimum(drawn, _MOST_PERSISTENCE - coefficients[term])
            means += entities.demean(self.draws.column(term) * entities.expand(drawn - own))
            coefficients[term] = coefficients[term] + entities.expand(drawn)
        static = means + self.errors(generator)
        y = self.history.draw(coefficients, lambda shift, rows: static[rows] + shift)
        return self.outcome.panel(y)
