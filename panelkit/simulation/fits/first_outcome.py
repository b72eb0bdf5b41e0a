"""Draws of a first-order model with normal effects, together with each entity's first outcome."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from panelkit.data.panel import Panel
from panelkit.estimators.tobit import fit_tobit
from panelkit.numerics.arrays import Floats
from panelkit.numerics.least_squares import independent_columns
from panelkit.responses.building import part_of
from panelkit.sample.design import ADDED, Design, regressors
from panelkit.sample.fitted_rows import by_row, sample_of
from panelkit.sample.formula import INTERCEPT
from panelkit.simulation.disturbances import signs, single_rows
from panelkit.simulation.fits.by_response import by_response
from panelkit.simulation.fits.columns import root_of
from panelkit.simulation.fits.partly_seen import index_of
from panelkit.simulation.fits.source import Redraw, Source
from panelkit.simulation.outcome import Outcome
from panelkit.simulation.subject import cannot_draw

# The least share of a period's unexplained variance that is left to its own shock.
_LEAST_SHARE = 0.05


class _Paths:
    """A balanced sample and the period before it. Arrays are entities by periods."""

    def __init__(self, source: Source) -> None:
        options, formula = source.options, source.options.formula
        self.source, self.sample = source, sample_of(source.panel, source.model)
        sample = self.sample
        starts = sample.layout.shifted(1)[sample.rows[sample.entities.first]]
        runs = replace(sample, rows=np.union1d(sample.rows, starts))
        self._outcome = Outcome(runs, formula.outcome, formula.terms, [options])
        columns = regressors(sample, formula, time_dummies=options.time_dummies)
        lags = [name for name in columns.names if source.distance(name)]
        if lags != [source.first_lag] or runs.n_obs != sample.n_obs + len(starts):
            raise cannot_draw("The first outcome is drawn for a first lag only. Remove the others.")
        is_lag = np.isin(columns.names, lags)
        first = columns.matrix[sample.entities.first][:, is_lag]
        self.observed = np.hstack([first, sample.wide(sample.numbers(formula.outcome))])
        self.columns = columns.take(~is_lag)
        self.gamma = source.coefficients[source.first_lag]
        self._static = index_of(self.columns, source.coefficients)

    def latent(
        self, generator: Generator, first: Floats, effects: Floats, shocks: Floats
    ) -> Floats:
        by_row = self.sample.entities.expand(effects)
        later = self._static + self.source.moved(self.sample, by_row, self._static, generator)
        y = np.column_stack([first, self.sample.wide(later) + shocks])
        for period in range(1, y.shape[1]):
            y[:, period] += self.gamma * y[:, period - 1]
        return y

    def panel(self, y: Floats) -> Panel:
        return self._outcome.panel(y.ravel())


class _ModelledStart:
    """The later errors are drawn first, and the first outcome's error given them."""

    def __init__(self, source: Source) -> None:
        self.source, self.paths, options = source, _Paths(source), source.options
        self.residuals = self.paths.sample.wide(by_row(source.model, "residual"))
        self.mean = self.paths.observed[:, 0] if options.initial == "fixed" else self._first_mean()
        self.is_free = options.covariance == "unrestricted"
        self.sigma = 0.0 if self.is_free else source.model.statistics["sigma_entity"]
        covariance = self._sample_covariance() if self.is_free else self._components()
        if options.initial == "independent":
            covariance[0, 1:] = 0.0
        self.slopes = np.linalg.solve(covariance[1:, 1:], covariance[0, 1:])
        self.spread = np.sqrt(max(covariance[0, 0] - self.slopes @ covariance[0, 1:], 0.0))
        self.words, self.shocks = self._shocks(covariance[1:, 1:] - self.sigma**2)

    def _first_mean(self) -> Floats:
        """Its terms are a constant, traits, and the other terms of each period, as `x[1980]`."""
        sample, columns = self.paths.sample, self.paths.columns
        known = {INTERCEPT: np.ones(sample.entities.count)}
        for name, column in zip(columns.names, columns.matrix.T, strict=True):
            periods = zip(sample.time_labels, sample.wide(column).T, strict=True)
            known |= {f"{name}[{label}]": one for label, one in periods}
            known[name] = column[sample.entities.first]
        estimates = part_of(self.source.model, "initial").estimate
        return np.asarray(
            np.column_stack([known[one] for one in estimates]) @ [*estimates.values()]
        )

    def _sample_covariance(self) -> Floats:
        errors = np.column_stack([self.paths.observed[:, 0] - self.mean, self.residuals])
        return np.asarray(errors.T @ errors / len(errors))

    def _components(self) -> Floats:
        model, initial, gamma = self.source.model, self.source.options.initial, self.paths.gamma
        own, shock = part_of(model, "initial").statistics, model.statistics["sigma_error"] ** 2
        variance, shared, effect = own["variance"], own["covariance"], self.sigma**2
        if initial in ("stationary", "equilibrium"):  # these follow the lag's coefficient
            if gamma == 1 or (initial == "stationary" and abs(gamma) > 1):
                raise cannot_draw("The lag's coefficient leaves no long-run mean to start around.")
            left = variance - shared / (1 - model.estimate[self.source.first_lag])
            shared = effect / (1 - gamma)
            left = shock / (1 - gamma**2) if initial == "stationary" else left
            variance = left + shared / (1 - gamma)
        covariance = effect + shock * np.eye(self.paths.observed.shape[1])
        covariance[0] = covariance[:, 0] = shared
        covariance[0, 0] = variance
        return np.asarray(covariance)

    def _shocks(self, covariance: Floats) -> tuple[str, Callable[[Generator], Floats]]:
        wanted, sample = self.source.changes.errors, self.paths.sample
        is_classical = (wanted, self.source.options.vcov.type) == ("covariance", "classical")
        if self.is_free or wanted == "model" or is_classical:
            root = root_of(covariance, np.sqrt(np.diag(covariance)))
            shape = self.residuals.shape
            return "normal errors", lambda generator: generator.standard_normal(shape) @ root
        periods, rows = len(covariance), single_rows(sample)
        own = self.residuals - self.residuals.mean(axis=1, keepdims=True)
        own *= np.sqrt(periods / (periods - 1))
        return "its residuals of random sign", lambda rng: sample.wide(signs(rng, rows)) * own

    def draw(self, generator: Generator) -> Panel:
        effects, shocks = generator.normal(0, self.sigma, len(self.mean)), self.shocks(generator)
        first = generator.normal(self.mean + (effects[:, None] + shocks) @ self.slopes, self.spread)
        return self.paths.panel(self.paths.latent(generator, first, effects, shocks))


def modelled_start(source: Source) -> Redraw:
    options = source.options
    if options.initial == "fixed" and options.covariance == "components":
        return by_response(source)
    drawn = _ModelledStart(source)
    effects = "of the estimated covariance" if drawn.is_free else "and new random effects"
    start = " So is each entity's first outcome." * (options.initial != "fixed")
    words = f"The outcome is drawn from the fitted model, with {drawn.words} {effects}.{start}"
    return Redraw(words, source.coefficients, drawn.draw)


class _LatentPast:
    """The fit differences the effect away, so Tobits by period find the rest of the model.

    Given the terms and the first outcome, the effect is normal around a line in them. It shows in
    the third outcome, which then follows the second by more than γ.
    """

    def __init__(self, source: Source) -> None:
        self.paths, self.limits = _Paths(source), source.options.limits
        paths, sample, estimates = self.paths, self.paths.sample, source.model.estimate
        self.y = np.clip(paths.observed, self.limits.left, self.limits.right)
        static, gamma = sample.wide(index_of(paths.columns, estimates)), estimates[source.first_lag]
        means = sample.entities.means(paths.columns.matrix)
        known = np.column_stack([np.ones(len(means)), static, means])
        self.known = known[:, independent_columns(known)]
        fits = [self._reduced_form(period) for period in range(self.y.shape[1])]
        (first, self.first_spread), (second, spread), (third, _) = fits[:3]
        self.first_mean = self.known @ first
        self.effect_mean = self.known @ second[:-1] - static[:, 0]
        self.effect_slope = second[-1] - gamma
        doubt = spread**2 * float(np.clip(third[-1] - gamma, 0, 1 - _LEAST_SHARE))
        self.effect_spread, self.sigmas = np.sqrt(doubt), []
        for _, spread in fits[1:]:
            shock = max(spread**2 - doubt, _LEAST_SHARE * spread**2)
            doubt *= shock / (doubt + shock)
            self.sigmas.append(np.sqrt(shock))

    def _reduced_form(self, period: int) -> tuple[Floats, float]:
        """The coefficients and σ of a Tobit on the earlier outcomes, where none is censored."""
        used = self.limits.inside(self.y[:, :period]).all(axis=1)
        x = np.column_stack([self.known, self.y[:, :period]])[used]
        names = [INTERCEPT, *(f"regressor {number}" for number in range(1, x.shape[1]))]
        columns = Design(x, names, [INTERCEPT, *[ADDED] * (len(names) - 1)])
        fit = fit_tobit(columns, self.y[used, period], self.limits)
        return fit.coefficients, fit.sigma

    def draw(self, generator: Generator) -> Panel:
        first = generator.normal(self.first_mean, self.first_spread)
        effects = generator.normal(self.effect_mean + self.effect_slope * first, self.effect_spread)
        shocks = generator.normal(0, self.sigmas, (len(first), len(self.sigmas)))
        latent = self.paths.latent(generator, first, effects, shocks)
        return self.paths.panel(np.clip(latent, self.limits.left, self.limits.right))


def latent_past(source: Source) -> Redraw:
    words = (
        "The latent outcome is drawn from the fitted model and censored. Its first value and the "
        "effect are normal given the terms, and its errors normal with each period's variance."
    )
    return Redraw(words, source.coefficients, _LatentPast(source).draw)
