"""Draws for the estimators that compare treated and untreated rows, under parallel trends."""

import re
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from panelkit.errors import listing
from panelkit.estimators.linear_fit import fit_linear
from panelkit.inference.clusters import named_groups
from panelkit.inference.options import Vcov
from panelkit.methods.job import Job
from panelkit.methods.registry import get_method
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats
from panelkit.numerics.groups import Groups
from panelkit.sample.absorbed import AbsorbOptions
from panelkit.sample.adoption import Adoption
from panelkit.sample.design import regressors
from panelkit.sample.fitted_rows import by_row, sample_of
from panelkit.sample.sample import Sample
from panelkit.simulation.disturbances import Disturbances
from panelkit.simulation.fits.source import Redraw, Source
from panelkit.simulation.outcome import Outcome
from panelkit.simulation.subject import cannot_draw

_EVENT = re.compile(r"event\[(-?\d+)\]")
# An entity's variance is taken with this many rows' worth of the common one.
_COMMON_ROWS = 4
_MOST_ROUNDS = 50


class _Errors:
    """Normal errors like `residuals`, of which `free` says how much of a row's error each holds.

    Random signs would not do: a lone treated entity is fitted so closely that its residuals
    are near zero, and the draws would hide just the fault that they should show.
    """

    def __init__(
        self, sample: Sample, residuals: Floats, free: Floats, absorber: Absorber, clusters: Groups
    ) -> None:
        entities = sample.entities
        self._serial = Disturbances(sample, residuals, absorber.sweep, 1, across_entities=False)
        squares = self._serial.shocks**2
        common = squares.sum() / free.sum()
        variances = (entities.sums(squares) + _COMMON_ROWS * common) / (
            entities.sums(free) + _COMMON_ROWS
        )
        self._scales = entities.expand(np.sqrt(variances))
        self._cells = clusters.crossed(sample.times)
        self._shared = _correlation(self._serial.shocks / self._scales, self._cells)

    def draw(self, generator: Generator) -> Floats:
        own = generator.standard_normal(len(self._scales))
        common = self._cells.expand(generator.standard_normal(self._cells.count))
        shocks = np.sqrt(self._shared) * common + np.sqrt(1 - self._shared) * own
        return self._serial.coloured(self._scales * shocks)


def _correlation(values: Floats, groups: Groups) -> float:
    """Between two rows of one group, if it is positive."""
    pairs = float(np.sum(groups.sizes * (groups.sizes - 1.0)))
    products = float(np.sum(groups.sums(values) ** 2) - values @ values)
    return float(np.clip(products / pairs / np.mean(values**2), 0, 1)) if pairs else 0.0


class _Comparison:
    """The regression with an effect for each cohort in each treated period, and draws from it."""

    def __init__(self, source: Source) -> None:
        sample, options = sample_of(source.panel, source.model), source.options
        if hasattr(options, "estimator"):  # all but `synthetic_did`
            sample = options.weighted(sample)
        self.source, self.sample, self.options = source, sample, options
        self.estimator = getattr(options, "estimator", "")
        self.adoption, formula = Adoption.of(sample, self.options), self.options.formula
        self.outcome = Outcome(sample, formula.outcome, formula.terms, follows_lags=False)
        # `by_cohort` takes covariates in one period only, so their changes must stay out.
        formula = replace(formula, terms=()) if self.estimator == "by_cohort" else formula
        self.covariates = regressors(sample, formula, absorbed=True)
        self.y = sample.numbers(formula.outcome)
        self.fit = fit_linear(sample, self.covariates, self.y, self._absorber)
        if self.fit.df_residual <= 0:
            raise cannot_draw("An effect for each cohort and period leaves no residuals.")

    @cached_property
    def _cells(self) -> Groups:
        """Each cohort's treated rows in a period, and all the untreated ones as one group."""
        sample, adoption = self.sample, self.adoption
        cohorts = sample.entities.expand(Groups.of(adoption.dates).codes)
        cells = 1 + cohorts * sample.times.count + sample.times.codes
        return Groups.of(np.where(adoption.treated == 1, cells, 0))

    @property
    def _absorber(self) -> Absorber:
        options = self.options if isinstance(self.options, AbsorbOptions) else AbsorbOptions()
        factors = [one.groups(self.sample) for one in options.absorbed(self.sample.panel, "twoway")]
        return Absorber([*factors, self._cells], self.sample.weights)

    @property
    def errors(self) -> _Errors:
        free = 1 - 1 / self._cells.expand(self._cells.sizes)
        clusters = min(named_groups(self.sample, self.options.vcov).values(), key=self.sample.count)
        return _Errors(
            self.sample, self.fit.unweighted_residuals, free, self.fit.absorber, clusters
        )

    def mean(self) -> tuple[Floats, dict[str, float]]:
        """The outcome without errors, and the model's estimates on it."""
        source = self.source
        is_twoway = self.estimator == "twoway"
        mean = (
            by_row(source.model, "fitted") if is_twoway else self.y - self.fit.unweighted_residuals
        )
        wanted, tolerance = source.changes.coefficients, 1e-7 * self.y.std()
        # One term's rows can serve as the comparison of another, so setting them takes rounds.
        for _ in range(_MOST_ROUNDS):
            truth = self._estimates(mean)
            gaps = {term: value - truth[term] for term, value in wanted.items()}
            shift = sum((gap * self._column(term) for term, gap in gaps.items()), 0 * mean)
            if np.abs(shift).max() <= tolerance:
                return mean, truth
            mean = mean + shift
        raise cannot_draw(f"No outcome gives {listing(wanted)} these values. Set fewer terms.")

    def _estimates(self, y: Floats) -> dict[str, float]:
        options = self.source.options.model_copy(update={"vcov": Vcov(type="none")})
        job = Job(get_method(self.source.model.method), options)
        return dict(job.refit(self.outcome.panel(y), None).estimate)

    def _column(self, term: str) -> Floats:
        if found := _EVENT.fullmatch(term):
            times = self.adoption.event_times
            if self.estimator == "twoway":
                times = np.where(np.isfinite(times), np.clip(times, *self._binned), times)
            return np.where(times == int(found[1]), 1.0, 0.0)
        if term in self.covariates.names:
            return self.covariates.matrix[:, self.covariates.names.index(term)]
        return self.adoption.treated

    @property
    def _binned(self) -> tuple[int, int]:
        matches = map(_EVENT.fullmatch, self.source.model.terms)
        times = [int(found[1]) for found in matches if found]
        return min(*times, self.options.base), max(times)


def parallel_trends(source: Source) -> Redraw:
    if source.changes.gamma or source.changes.move_effects:
        raise cannot_draw(
            "A lagged outcome or changing effects would break parallel trends, and leave the "
            "effect without a true value. Set the model's own terms only."
        )
    comparison = _Comparison(source)
    (mean, truth), errors = comparison.mean(), comparison.errors
    effects = (
        "the fitted regression"
        if comparison.estimator == "twoway"
        else "parallel trends, with each cohort's estimated effect in each period"
    )
    words = (
        f"The outcome is drawn from {effects}. Its errors are normal, with each entity's variance, "
        "the serial correlation and any correlation inside clusters."
    )
    # The fitted regression has the sample's own leads, and so its pre-trends.
    false_nulls = ("pre_trends", "pre_trends_score") * (comparison.estimator == "twoway")
    return Redraw(
        words, truth, lambda rng: comparison.outcome.panel(mean + errors.draw(rng)), false_nulls
    )
