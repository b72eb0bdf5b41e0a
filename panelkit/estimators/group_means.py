"""Regressions on the means of entities or periods: their rows, and the covariances that suit."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from panelkit.estimators.linear_fit import effect_groups
from panelkit.inference.clusters import require_whole_groups
from panelkit.inference.options import Vcov
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.groups import Groups
from panelkit.sample.options import Effects, WeightOptions
from panelkit.sample.sample import Sample
from panelkit.spec import Fault

_UNSUITED = {"entity": ("driscoll_kraay", "panel_corrected"), "time": ("bootstrap", "conley")}


def check_means_covariance(vcov: Vcov, effects: str) -> None:
    """In a validator: refuse a covariance that means by `effects` cannot give."""
    if vcov.type in _UNSUITED[effects]:
        raise Fault(f"`vcov: {vcov.type}` does not suit means by {effects}. Use `robust`.", "vcov")
    if effects == "entity" and vcov.lags:
        raise Fault("Entity means have no lags. Remove `lags`.", "vcov")


def means_covariance(vcov: Vcov, effects: str) -> Vcov:
    """Entity means have no time dimension, so Newey and West's covariance is the robust one."""
    return Vcov(type="robust") if (vcov.type, effects) == ("newey_west", "entity") else vcov


class _Series(Sample):
    """One row for each period, in their order, taken as the rows of a single entity."""

    @cached_property
    def entities(self) -> Groups:
        return Groups(np.zeros(self.n_obs, dtype=np.int64), 1)

    @cached_property
    def periods(self) -> Integers:
        return self.layout.periods[self.rows]


def sample_of_means(sample: Sample, effects: Effects, vcov: Vcov) -> tuple[Groups, Sample]:
    """The groups, and a sample in which each one's first row stands for its mean."""
    (groups,) = effect_groups(sample, effects)
    require_whole_groups(sample, groups, vcov)
    firsts = replace(sample, rows=sample.rows[groups.first])
    if effects == "time":
        firsts = _Series(sample.evaluator, firsts.rows, dropped_terms=sample.dropped_terms)
    return groups, firsts


def weights_of_means(sample: Sample, groups: Groups) -> Floats | None:
    """Each group's total weight, scaled to mean 1; a frequency repeats the whole entity."""
    if sample.weights is None or sample.copies is not None:
        return sample.entity_weights
    totals = groups.sums(sample.weights)
    return totals / float(totals.mean())


def check_means_weights(options: WeightOptions, effects: str) -> None:
    if options.weight_type == "frequency" and effects != "entity":
        raise Fault(
            "Frequency weights repeat entities, not periods. Use `analytic`.", "weight_type"
        )
