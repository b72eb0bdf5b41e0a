"""The full and the pairwise conditional likelihood of each static family."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import DataError, EstimationError
from panelkit.estimators.conditional_fit import (
    ConditionalFit,
    count_informative,
    identified,
    inverse_information,
    maximize_conditional,
)
from panelkit.estimators.conditional_logit import conditional_logit
from panelkit.estimators.counts import CountOptions
from panelkit.estimators.solution import tally
from panelkit.methods.conditional._exogeneity import warn_of_feedback
from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.numerics.conditional import (
    BinomialLikelihood,
    MultinomialLikelihood,
    centred,
    cross_products,
    log_factorial_sum,
)
from panelkit.numerics.groups import Groups
from panelkit.numerics.index_model import weighted
from panelkit.numerics.least_squares import COLLINEAR, column_norms, least_squares
from panelkit.sample.nodes import Node
from panelkit.sample.sample import Sample
from panelkit.spec import Fault

Family = Literal["logit", "ordered_logit", "poisson", "gaussian"]


class StaticOptions(CountOptions):
    family: Family = "logit"
    """The distribution of the outcome given the regressors and the entity's effect."""

    @model_validator(mode="after")
    def _has_terms(self) -> Self:
        if not self.formula.terms and not self.time_dummies:
            raise Fault("The effects absorb the constant. Add a term to estimate.", "formula")
        self.only_with(self.family == "poisson", "`family: poisson`", "exposure")
        return self


class StaticModel:
    """The rows, outcome and regressors to which either likelihood is fitted."""

    def __init__(self, panel: Panel, options: StaticOptions) -> None:
        self.family, formula = options.family, options.formula
        self.sample = options.sample(panel)
        self.y = _OUTCOMES[self.family](self.sample, formula.outcome)
        self.columns = options.columns(self.sample, absorbed=True)
        self.offset = None if options.exposure is None else options.offset(self.sample)
        if not self.columns.width:
            raise EstimationError("No entity is informative in a single period. Use more periods.")
        warn_of_feedback(self.sample, formula)

    def details(self, likelihood: str) -> dict[str, str]:
        family = self.family.replace("_", " ")
        return {"effects": self.sample.panel.entity, "family": family, "likelihood": likelihood}

    def full(self, start: ConditionalFit | None = None) -> ConditionalFit:
        if self.family in ("logit", "ordered_logit"):
            return conditional_logit(self.sample, self.columns, self.y, start)
        sample, entities = self.sample, self.sample.entities
        informative = entities.sizes > 1
        if self.family == "gaussian":
            count_informative(sample, informative, "an entity with two rows")
        else:
            totals = entities.sums(self.y)
            informative &= totals > 0
            count_informative(sample, informative, "an entity with two rows and a positive count")
        varying = centred(self.columns.matrix.T, entities, informative)
        names, x, scales = identified(sample, self.columns, varying, "the informative entities")
        if self.family == "gaussian":
            y = centred(self.y[None], entities, informative)[0]
            fit = self._least_squares(names, x * scales[:, None], y, entities.codes, informative)
            spare = sample.size - sample.count(entities) - len(names)
            return replace(fit, dispersion=fit.dispersion / spare)
        counts = self.y * entities.expand(informative)
        likelihood = MultinomialLikelihood(
            x, weighted(counts, sample.weights), entities, self.offset
        )
        fit = maximize_conditional(likelihood, names, scales, informative, start)
        orders = log_factorial_sum(totals * informative, sample.entity_weights)
        return _plus(fit, orders - log_factorial_sum(counts, sample.weights))

    def pairwise(self) -> ConditionalFit:
        entities = self.sample.entities
        earlier, n_pairs = self._informative_pairs()
        later, owners = earlier + 1, entities.codes[earlier]
        informative = np.bincount(owners, minlength=entities.count) > 0
        needed = f"two rows one period apart{_PAIR_NEEDS[self.family]}"
        count_informative(self.sample, informative, needed)
        levels = self.columns.matrix.T
        changes = levels.take(later, axis=1) - levels.take(earlier, axis=1)
        names, x, scales = identified(self.sample, self.columns, changes, "the informative pairs")
        now, before = self.y[later], self.y[earlier]
        if self.family == "gaussian":
            fit = self._least_squares(names, x * scales[:, None], now - before, owners, informative)
            return fit.with_statistics(n_pairs=n_pairs)
        if self.family != "poisson":
            # Each cut between the two levels gives the same binary pair.
            now, before = np.maximum(now - before, 0), np.maximum(before - now, 0)
        weights = None if self.sample.weights is None else self.sample.weights[later]
        counts = weighted(now, weights), weighted(before, weights)
        offset = 0.0 if self.offset is None else self.offset[later] - self.offset[earlier]
        likelihood = BinomialLikelihood(x, *counts, owners, entities.count, offset)
        fit = maximize_conditional(likelihood, names, scales, informative, likelihood.start())
        if self.family == "poisson":
            orders = log_factorial_sum(now, weights) + log_factorial_sum(before, weights)
            fit = _plus(fit, log_factorial_sum(now + before, weights) - orders)
        return fit.with_statistics(n_pairs=n_pairs)

    def confounded_in_pairs(self, kept: list[str], lost: list[str]) -> list[str]:
        """The terms `kept` whose pairwise coefficients take up those of the terms `lost`."""
        earlier, names = self._informative_pairs()[0], self.columns.names
        changes = self.columns.matrix[earlier + 1] - self.columns.matrix[earlier]
        norms = column_norms(changes)
        changes /= np.where(norms > COLLINEAR * column_norms(self.columns.matrix), norms, np.inf)
        fit = least_squares(changes[:, np.isin(names, kept)], changes[:, np.isin(names, lost)])
        return [kept[one] for one in fit.kept[np.abs(fit.coefficients).max(axis=1) > 1e-6]]

    def _informative_pairs(self) -> tuple[Integers, int]:
        """The earlier row of each informative pair, and the number of all pairs."""
        periods, y = self.sample.periods, self.y
        paired = periods[1:] - periods[:-1] == 1
        paired[self.sample.entities.first[1:] - 1] = False
        n_pairs = tally(self.sample, np.append(paired, False))
        if self.family != "gaussian":
            paired &= y[1:] + y[:-1] > 0 if self.family == "poisson" else y[1:] != y[:-1]
        return np.flatnonzero(paired), n_pairs

    def _least_squares(
        self, names: list[str], x: Floats, y: Floats, owners: Integers, informative: Mask
    ) -> ConditionalFit:
        """The Gaussian fit, with its residual sum of squares as the dispersion."""
        if (weights := self.sample.entity_weights) is not None:
            x, y = x * np.sqrt(weights[owners]), y * np.sqrt(weights[owners])
        information = cross_products(x, x)
        bread = inverse_information(information, names)
        coefficients, residuals = np.zeros(len(x)), y
        for _ in range(2):  # the second Newton step wins back what rounding cost the first
            step = bread @ np.einsum("jr,r->j", x, residuals)
            coefficients, residuals = coefficients + step, residuals - np.einsum("j,jr", step, x)
        rss = float(np.square(residuals).sum())
        if rss <= 1e-24 * np.square(y).sum():
            raise EstimationError(
                "The effects and the terms fit the outcome exactly, which leaves no error to "
                "measure. Check that the outcome varies, or use more rows or fewer terms."
            )
        n_entities = self.sample.entities.count
        scores = [np.bincount(owners, term * residuals, n_entities) for term in x]
        return ConditionalFit(
            names=names,
            coefficients=coefficients,
            information=information,
            scores=np.column_stack(scores),
            informative=informative,
            statistics={},
            dispersion=rss,
        )


def _plus(fit: ConditionalFit, constant: float) -> ConditionalFit:
    return fit.with_statistics(log_likelihood=fit.statistics["log_likelihood"] + constant)


def _levels(sample: Sample, outcome: Node) -> Floats:
    """The rank of each row's value among those observed."""
    if sample.is_categorical(outcome):
        found = sample.categories(outcome)
        if len(found.levels) == 2:
            return sample.binary(outcome)
        if found.ordered or len(found.levels) < 2:
            return found.codes.astype(np.float64)
        if found.levels.dtype.kind not in "iuf":
            raise DataError(
                f"{outcome.name} holds labels such as '{found.labels[0]}', whose order is not "
                "known. Recode it to numbers, or make it an ordered category."
            )
    values = sample.numbers(outcome)
    whole = values.astype(np.int64)
    return Groups.of(whole if (whole == values).all() else values).codes.astype(np.float64)


def _counts(sample: Sample, outcome: Node) -> Floats:
    values = sample.numbers(outcome)
    if values.min() < 0:
        raise DataError(
            f"{outcome.name} is negative at {sample.describe_row(int(values.argmin()))}, and a "
            "Poisson outcome cannot be. Correct it, or choose another `family`."
        )
    if (values != np.floor(values)).any():
        sample.warn(
            f"{outcome.name} has fractional values, so this is a quasi-likelihood: only the "
            "sandwich standard errors are valid."
        )
    return values


_OUTCOMES: dict[Family, Callable[[Sample, Node], Floats]] = {
    "logit": Sample.binary,
    "ordered_logit": _levels,
    "poisson": _counts,
    "gaussian": Sample.numbers,
}
_PAIR_NEEDS: dict[Family, str] = {
    "logit": " with different outcomes",
    "ordered_logit": " with different outcomes",
    "poisson": " with a positive count",
    "gaussian": "",
}
