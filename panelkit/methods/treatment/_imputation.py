"""Borusyak, Jaravel and Spiess's estimator: fit the untreated rows, and impute the treated ones.

The effects are swept from all rows at once, with a vanishing weight on the treated. What is left of
a treated row is then its value less its prediction, whatever kinds of effects there are.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from panelkit.errors import EstimationError, counted, listing
from panelkit.inference.fit import Fit
from panelkit.methods.treatment._effects import ComparisonOptions, Effects, event_names, warn_of_few
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.numerics.groups import Groups
from panelkit.numerics.least_squares import EXACT_FIT, LeastSquares
from panelkit.numerics.sandwich import score_sums
from panelkit.numerics.sparse_columns import (
    Columns,
    SparseColumns,
    columns_at,
    scaled_rows,
    side_by_side,
)
from panelkit.numerics.sparse_least_squares import norms_of, regress
from panelkit.results import TestResult
from panelkit.sample.absorbed import Absorbed, absorber_for, describe_absorbed
from panelkit.sample.adoption import ALWAYS, Adoption
from panelkit.sample.design import regressors
from panelkit.sample.sample import Sample

_VANISHING = 1e-10
_MISPREDICTED = 1e-4
# The share of the treated rows' noise that may be lost to the cohorts' means without a warning.
_MOST_LOST = 0.25


@dataclass(frozen=True)
class Imputation:
    adoption: Adoption
    options: ComparisonOptions

    @classmethod
    def of(cls, sample: Sample, options: ComparisonOptions) -> Self:
        adoption = Adoption.of(sample, options)
        adoption.require_lasting("Imputation")
        if not adoption.switching.any():
            raise EstimationError(
                "No treated entity has an untreated row, from which to impute. Check `where`."
            )
        adoption = adoption.without(adoption.treated_rows == sample.entities.sizes, ALWAYS)
        return cls(adoption, options)._in_compared_periods()._imputable()

    def _keeping(self, rows: Mask, why: str) -> Self:
        if rows.all():
            return self
        if not (rows & self.is_treated).any():
            raise EstimationError(
                f"No treated row can be imputed, for {why}. Include entities that are treated "
                "later or never, or absorb fewer effects."
            )
        periods = np.array(self.sample.time_labels)[np.unique(self.sample.times.codes[~rows])]
        self.sample.warn(
            f"Dropped {counted(int((~rows).sum()), 'treated row')} in {listing(periods)}, for "
            f"{why}."
        )
        return type(self)(self.adoption.on(self.sample.keep(rows, why)), self.options)

    def _in_compared_periods(self) -> Self:
        times = self.sample.times
        compared = times.expand(times.sums(self.adoption.treated) < times.sizes)
        return self._keeping(compared, "lack of an untreated row in the same period")

    def _imputable(self) -> Self:
        """A row can be imputed if any sum of effects is predicted there from the untreated rows."""
        sample, on = self.sample, self.is_treated
        spans = (self.adoption.treated_rows == 0) & (sample.entities.sizes == sample.times.count)
        if spans.any() and not self.options.absorb:
            return self
        noise = np.random.default_rng(0).normal(size=sample.n_obs)
        effects = noise - self._absorber.reweighted(None).sweep(noise)
        predicted = -self._absorber.sweep(np.where(on, 0.0, effects))
        missed = on & (np.abs(effects - predicted) > _MISPREDICTED * effects.std())
        return self._keeping(~missed, "lack of untreated rows that share their effects")

    @property
    def sample(self) -> Sample:
        return self.adoption.sample

    @cached_property
    def is_treated(self) -> Mask:
        return np.asarray(self.adoption.treated == 1)

    @cached_property
    def _weights(self) -> Floats:
        return np.ones(self.sample.n_obs) if self.sample.weights is None else self.sample.weights

    @cached_property
    def _untreated_weights(self) -> Floats:
        return np.where(self.is_treated, 0.0, self._weights)

    @cached_property
    def _faint_weight(self) -> float:
        return _VANISHING * float(self._weights.min())

    @cached_property
    def _absorbed(self) -> list[Absorbed]:
        return self.options.absorbed(self.sample.panel, "twoway")

    @cached_property
    def _absorber(self) -> Absorber:
        weights = np.where(self.is_treated, self._faint_weight, self._weights)
        return absorber_for(self.sample, self._absorbed).reweighted(weights)

    def _on_untreated(self, x: Columns, y: Floats, norms: Floats) -> LeastSquares:
        root = np.sqrt(self._untreated_weights)
        return regress(scaled_rows(x, root), y * root, norms)

    def _norms(self, x: Columns) -> Floats:
        """Leaks from the treated rows must not pass for variation among the untreated."""
        return 1e4 * norms_of(x) * float(np.sqrt(self._weights.mean()))

    @cached_property
    def _model(self) -> tuple[Columns, Floats, Floats]:
        """The swept covariates, their bread, and each row's outcome less its prediction."""
        sample, y = self.sample, self.sample.numbers(self.options.formula.outcome)
        columns = regressors(sample, self.options.formula, absorbed=True)
        gaps = self._absorber.sweep(y)
        x, bread = columns.values, np.zeros((0, 0))
        if columns.width:
            sweeper = self._absorber
            x = sweeper.sweep_sparse(x) if isinstance(x, SparseColumns) else sweeper.sweep(x)
            solved = self._on_untreated(x, gaps, self._norms(columns.values))
            if solved.rank < columns.width:
                lost = np.delete(columns.names, solved.kept).tolist()
                sample.dropped_terms.extend(lost)
                sample.warn(f"Dropped {listing(lost)}: collinear among the untreated rows.")
            x, bread = columns_at(x, solved.kept), solved.bread
            gaps -= x @ solved.coefficients
        if self._untreated_weights @ gaps**2 <= 1e10 * EXACT_FIT * (self._weights @ y**2):
            sample.warn("The model fits the untreated rows exactly, so errors mean nothing.")
        return x, bread, gaps

    @property
    def gaps(self) -> Floats:
        return self._model[2]

    @cached_property
    def _noise(self) -> Floats:
        """On treated rows, the gaps less their mean in the same cohort and period."""
        sample, on = self.sample, self.is_treated
        cohorts = sample.entities.expand(Groups.of(self.adoption.dates).codes)[on]
        cells = Groups.of(cohorts * sample.times.count + sample.times.codes[on])
        weights = self._weights[on]
        # Copies of a row count once each, and any other weight by its square.
        squares = weights**2 if sample.copies is None else weights
        noise = self.gaps.copy()
        noise[on] = cells.demean(noise[on], squares)
        if cells.count > _MOST_LOST * len(weights) and self.options.analytic_covariance:
            sample.warn(
                "The cohorts are small, and their mean gaps count as effects, not noise, so the "
                "standard errors are too small. Use `vcov: jackknife` or `bootstrap`."
            )
        return noise

    def _extended(self, means: Floats) -> Floats:
        """Each outcome's weight in the sum of the gaps times `means`, which are 0 if untreated."""
        x, bread, _ = self._model
        pull = self._absorber.sweep(means / self._faint_weight, in_place=True)
        pull -= x @ (bread @ (means @ x))
        return means + self._untreated_weights * pull

    def influence(self, means: Floats) -> Floats:
        """Each entity's, on that sum."""
        return self.sample.entities.product_sums(self._extended(means), self._noise)

    def _shares(self, signed: Floats) -> Floats:
        squares = self.sample.entities.product_sums(signed, signed / self._weights)
        return squares / float(squares.sum())

    def effects(self, names: list[str], terms: Integers) -> Effects:
        """The weighted mean gap of each term's rows; `terms` numbers them, with -1 for none."""
        entities, values = self.sample.entities, np.empty(len(names))
        influence, shares, sizes = np.zeros((3, len(names), entities.count))
        for index in range(len(names)):
            own = np.where(terms == index, self._weights, 0.0)
            own /= own.sum()
            values[index], sizes[index] = own @ self.gaps, entities.sums(own)
            if self.options.analytic_covariance:
                signed = self._extended(own)
                influence[index] = entities.product_sums(signed, self._noise)
                shares[index] = self._shares(signed)
        return Effects(names, values, influence, shares, sizes > 0)

    def leads(self, times: Integers) -> tuple[Effects, Floats]:
        """Dummies for the event `times` among the untreated rows; earlier rows are the reference.

        Also each entity's influence if the leads are zero. The earliest give way if collinear.
        """
        entities, (x, _, gaps) = self.sample.entities, self._model
        times = np.sort(times)[::-1]
        dummies = (self.adoption.event_times == times[:, None]).T.astype(np.float64)
        columns = side_by_side(x, self._absorber.sweep(dummies))
        norms = np.append(np.zeros(x.shape[1]), self._norms(dummies))
        solved = self._on_untreated(columns, gaps, norms)
        own = np.flatnonzero(solved.kept >= x.shape[1])[::-1]
        kept, root = solved.kept[own] - x.shape[1], np.sqrt(self._untreated_weights)
        pulls = columns_at(columns, solved.kept) @ solved.bread[:, own] * root[:, None]
        influence, restricted = (
            score_sums(pulls, residuals, entities).T
            for residuals in (solved.residuals, gaps * root)
        )
        behind = score_sums(dummies[:, kept], self._weights, entities).T > 0
        shares = np.array([self._shares(one * root) for one in pulls.T]).reshape(behind.shape)
        effects = Effects(
            event_names(times[kept]), solved.coefficients[own], influence, shares, behind
        )
        return effects, restricted

    def fit(self, effects: Effects, parts: Mapping[str, TestResult]) -> Fit:
        adoption, sample = self.adoption, self.sample
        warn_of_few(adoption, self.options, adoption.dates > adoption.dates.min())
        details = {"estimator": "imputation (Borusyak, Jaravel and Spiess)"}
        details["effects"] = describe_absorbed(self._absorbed)
        fitted = sample.numbers(self.options.formula.outcome) - self.gaps
        return effects.fit(
            adoption, details, {"residual": self.gaps, "fitted": fitted}, parts=parts
        )
