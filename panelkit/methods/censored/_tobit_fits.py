"""The Tobit likelihood on pooled rows, and with an effect for each entity but no dummies."""

from dataclasses import dataclass, replace

import numpy as np

from panelkit.estimators.tobit import (
    Limits,
    TobitFit,
    outcome_unit,
    refuse_vanished_scale,
    tobit_model,
    tobit_terms,
)
from panelkit.inference.estimates import on_sample
from panelkit.inference.likelihood import refuse_separation
from panelkit.methods.censored._likelihood import Equation, Estimate
from panelkit.methods.censored._options import TwoLimitOptions
from panelkit.numerics.arrays import Floats
from panelkit.numerics.groups import Groups
from panelkit.numerics.index_model import RowTerms
from panelkit.numerics.least_squares import column_norms, least_squares
from panelkit.numerics.optimize import Evaluation, Maximum, maximize
from panelkit.results import ModelResult
from panelkit.sample.design import Design
from panelkit.sample.sample import Sample

# In least-squares standard errors. A normal tail this far out is exponential to rounding.
LARGEST_SIGMA = 30.0


def checked_drift(sample: Sample, maximum: Maximum, sigma: float, limits: Limits) -> Maximum:
    """A truncated likelihood whose scaled `sigma` grows without limit has not converged."""
    if not limits.truncated or (maximum.converged and sigma < LARGEST_SIGMA):
        return maximum
    sample.warn(
        "The truncated likelihood seems to have no maximum: sigma grows without limit when the "
        "outcome looks exponential or flat rather than normal. Try its logarithm."
    )
    return replace(maximum, converged=False)


def pooled_estimate(sample: Sample, fit: TobitFit, limits: Limits) -> Estimate:
    maximum = checked_drift(sample, fit.maximum, fit.sigma / fit.unit, limits)
    return Estimate(
        replace(maximum, value=fit.log_likelihood),
        Equation(fit.columns.names, fit.unscale, fit.offset),
        lambda point: {"sigma_error": fit.unit * np.exp(point[-1])},
    )


def tobit_result(
    sample: Sample,
    options: TwoLimitOptions,
    estimate: Estimate,
    columns: Design,
    y: Floats,
    effects: Floats | None = None,
    described_effects: str = "none",
) -> ModelResult:
    """Fitted values are the mean of the outcome as it is observed, given any `effects`."""
    limits = options.limits
    counts = {
        "n_left": np.count_nonzero(y <= limits.left),
        "n_right": np.count_nonzero(y >= limits.right),
    }
    details = {"limits": options.described_limits, "effects": described_effects}
    result = estimate.result(
        sample, options.vcov, outcome=options.outcome, statistics=counts, details=details
    )
    by_row = {} if effects is None else {"entity_effect": sample.entities.expand(effects)}
    index = columns.matrix @ estimate.coefficients + by_row.get("entity_effect", 0.0)
    fitted = limits.expected(index, result.statistics["sigma_error"])
    return on_sample(result, sample, residual=y - fitted, fitted=fitted, **by_row)


@dataclass
class _Profile:
    """The likelihood of the slopes and log σ, with each entity's effect at its best for them."""

    x: Floats
    y: Floats
    limits: Limits
    entities: Groups

    def _terms(self, parameters: Floats, effects: Floats) -> RowTerms:
        index = self.x @ parameters[:-1] + self.entities.expand(effects)
        return tobit_terms(self.y[:, None], index[:, None], parameters[-1:, None], self.limits)

    def effects(self, parameters: Floats) -> Floats:
        """Each likelihood is concave in its effect: Newton's method, halving for each entity."""

        def at(effects: Floats) -> Floats:
            terms = self._terms(parameters, effects)
            rows = np.hstack([terms.value, terms.first[0], terms.second[0][0]])
            return self.entities.sums(rows).T

        effects = self.entities.means(self.y - self.x @ parameters[:-1])
        current, damping = at(effects), np.ones(len(effects))
        for _ in range(200):
            step = -damping * current[1] / current[2]
            if not (np.abs(step) > 1e-7 * (np.exp(parameters[-1]) + np.abs(effects))).any():
                break
            trial = at(effects + step)
            better = trial[0] >= current[0] - 1e-9
            effects, current = effects + step * better, np.where(better, trial, current)
            damping = np.where(better, 1.0, damping / 2)
        return np.asarray(effects + step)

    def __call__(self, parameters: Floats) -> Evaluation:
        effects, sums = self.effects(parameters), self.entities.sums
        model = tobit_model(self.x, self.y, self.limits)
        given = replace(model, offset=self.entities.expand(effects)).pooled(parameters)
        assert given.scores is not None and given.information is not None
        second = self._terms(parameters, effects).second
        mixed = sums(np.hstack([self.x * second[0][0], second[1][0]]))
        information = given.information + mixed.T @ (mixed / sums(second[0][0]))
        return Evaluation.of_scores(given.value, sums(given.scores), information)


def dummy_estimate(
    sample: Sample, columns: Design, y: Floats, options: TwoLimitOptions
) -> tuple[Estimate, Floats]:
    """The fit and the effects. `columns` vary within entities, none of which is all at a limit."""
    entities, limits = sample.entities, options.limits
    x = entities.demean(columns.matrix)
    spreads = column_norms(x) / np.sqrt(len(y))
    x /= spreads
    linear = least_squares(x, entities.demean(y))
    unit = outcome_unit(linear.residuals, y, options.outcome)
    profile = _Profile(x, y / unit, limits.rescaled(0.0, unit), entities)
    maximum = maximize(profile, np.append(linear.coefficients / unit, 0.0), tolerance=1e-8)
    refuse_vanished_scale(maximum.parameters[-1], options.outcome)
    if not limits.truncated:
        refuse_separation(maximum, columns.names, x)
    maximum = checked_drift(sample, maximum, np.exp(maximum.parameters[-1]), limits)
    estimate = Estimate(
        replace(maximum, value=maximum.value - np.count_nonzero(limits.inside(y)) * np.log(unit)),
        Equation(columns.names, np.diag(unit / spreads)),
        lambda point: {"sigma_error": unit * np.exp(point[-1])},
    )
    levels = entities.means(columns.matrix @ estimate.coefficients)
    return estimate, unit * profile.effects(maximum.parameters) - levels
