"""Random effects in a panel that entities leave for reasons related to their outcome.

The model is that of Hausman and Wise (1979), extended to any number of periods. The outcome is
x'β + v with v = α + u. An entity stays for the next period if a'R + ε > 0, where R are the terms of
`retention` in its present row and ε has the correlation ρ with next period's v. All errors are
normal. If ρ is zero, `random_effects` on the remaining rows is consistent.

An entity has left when it has no usable row in the next period, unless the sample itself ends.
Nobody returns: rows after a gap are dropped with a warning. A row that lacks a term of `retention`
ends the entity's record without counting as an exit. `retention` should hold a term that the
formula lacks, or only normality identifies ρ.

Statistics: `sigma_entity`, `sigma_error` and `error_correlation` (ρ, also called `rho`) with their
standard errors, `log_likelihood`, `n_exits`. The part `retention` is the probit equation, and
`no_attrition_bias` the Wald test that atanh ρ is zero.
"""

from dataclasses import dataclass, replace

import numpy as np

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, counted
from panelkit.estimators.binary import fit_binary
from panelkit.estimators.solution import OVER_EFFECTS, EntityLikelihoodOptions, Solution, tally
from panelkit.inference.fit import Fit
from panelkit.inference.hypotheses import normal_test
from panelkit.inference.likelihood import scaled
from panelkit.methods.censored._effect_density import BOUNDARY, EffectDensity
from panelkit.methods.censored._likelihood import (
    Regression,
    checked_correlation,
    highest_peak,
)
from panelkit.methods.censored._options import CensoredLikelihoodOptions
from panelkit.methods.censored._rows import known_rows
from panelkit.methods.censored._selection import warn_without_exclusion
from panelkit.methods.declaration import HSIAO, Evidence, model
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.groups import Groups
from panelkit.numerics.index_model import weighted
from panelkit.numerics.links import PROBIT
from panelkit.numerics.optimize import Evaluation
from panelkit.results import ModelResult
from panelkit.sample.design import design, independent
from panelkit.sample.fields import Terms
from panelkit.sample.sample import Sample


class Options(EntityLikelihoodOptions, CensoredLikelihoodOptions):
    retention: Terms
    """Terms of a row that explain whether its entity has a row in the next period."""


@dataclass(frozen=True)
class Likelihood:
    """Its parameters are β, a, σα (free in sign), log σu and atanh ρ.

    `retention` is zero in rows that are not `at_risk` of being their entity's last.
    """

    regression: Regression
    retention: Floats
    at_risk: Mask
    stays: Mask
    entities: Groups
    weights: Floats | None

    def __call__(self, parameters: Floats) -> Evaluation:
        x, sums, expand = self.regression.x, self.entities.sums, self.entities.expand
        slopes, pulls, (sigma, log_error, angle) = np.split(parameters, [x.shape[1], -3])
        effect, error, rho = sigma**2, np.exp(2 * log_error), np.tanh(angle)
        residuals = self.regression.y - x @ slopes
        density = EffectDensity.of(
            residuals, self.entities.sizes.astype(float), self.entities, effect, error
        )
        spread, leaves = expand(density.spread), ~self.stays
        # Next period's v is known for those who stay, and normal given the past for leavers.
        mean = np.where(self.stays, np.roll(residuals, -1), expand(density.mean))
        variance = leaves * (error + effect * error / spread)
        loading, free = rho / np.sqrt(effect + error), 1 / np.cosh(angle) ** 2
        scale = np.sqrt(free + loading**2 * variance)
        index = (self.retention @ pulls + loading * mean) / scale
        choice = PROBIT.terms(self.stays.astype(float), index)

        of_index = self.at_risk * choice.first[0] / scale
        of_square = -of_index * index / (2 * scale)
        of_loading = of_index * mean + 2 * of_square * loading * variance
        of_mean, of_variance = leaves * of_index * loading, leaves * of_square * loading**2
        of_both = -of_loading * loading / (2 * (effect + error))
        total, count = expand(density.total), expand(density.count)
        of_effect = of_both + (of_mean * total + of_variance * error) * error / spread**2
        of_error = of_both + of_variance
        of_error += (of_variance * count * effect - of_mean * total) * effect / spread**2
        of_residual = density.of_residual + np.roll(self.stays * of_index * loading, 1)
        of_residual += expand(sums(of_mean)) * effect / spread
        scores = [
            sums(-x * of_residual[:, None]),
            sums(self.retention * of_index[:, None]),
            2 * sigma * (density.of_effect + sums(of_effect)),
            2 * error * (density.of_error + sums(of_error)),
            free * sums(of_loading / np.sqrt(effect + error) - 2 * rho * of_square),
        ]
        values = density.value + sums(np.where(self.at_risk, choice.value, 0))
        value = weighted(values, self.weights).sum()
        return Evaluation.of_scores(value, weighted(np.column_stack(scores), self.weights))


def _with_bias_test(result: ModelResult) -> ModelResult:
    if "rho_std_error" not in result.statistics:
        return result
    rho, error = result.statistics["rho"], result.statistics["rho_std_error"]
    test = normal_test(
        float(np.arctanh(rho) * (1 - rho**2) / error),
        title="Test for attrition bias",
        null="Leaving is unrelated to the outcome's error (ρ = 0).",
        rejection="Leaving depends on the outcome, so estimates that ignore it are biased.",
    )
    return replace(result, parts={**result.parts, "no_attrition_bias": test})


@model(
    title="Hausman-Wise attrition model",
    response="selected",
    draw="attrition",
    references=(f"{HSIAO}, section 8.2", "Hausman and Wise (1979), Econometrica 47"),
    evidence=Evidence(
        "computation",
        "the likelihood maximised directly in R, on two and on four periods",
        (
            "Hsiao explains retention by next period's terms, which are unknown for leavers; "
            "here they are read from the present row.",
            "The constants of Hsiao's (8.2.8) and (8.2.10) are misprinted, and corrected here.",
        ),
    ),
    example="""
        data: {dataset: attrition_sim, entity: id, time: t}
        models:
          corrected:
            method: attrition_ml
            formula: y ~ x
            retention: [x, w]
    """,
    after_covariance=_with_bias_test,
)
def attrition_ml(panel: Panel, options: Options) -> Fit:
    sample, at_risk, stays = _histories(options.sample(panel), options)
    options.warn_if_dynamic(sample, "Remove it.")
    columns, y = options.columns(sample), sample.numbers(options.formula.outcome)
    risking = sample.keep(at_risk, "last period")
    why = "collinear with the terms before in `retention`"
    retention = independent(sample, design(risking, options.retention, intercept=True), why=why)
    warn_without_exclusion(sample, retention.names, columns.names, "retention")
    probit = fit_binary(
        retention, stays[at_risk].astype(float), weights=risking.weights, outcome="retention"
    )
    regression = Regression.of(columns, y, options.outcome, sample.weights)
    matrix = np.zeros((sample.n_obs, retention.width))
    matrix[at_risk] = scaled(retention).matrix
    starts = [
        np.concatenate([regression.start, probit.maximum.parameters, [0.7, np.log(0.7), angle]])
        for angle in (0.0, -0.7, 0.7)
    ]
    likelihood = Likelihood(
        regression, matrix, at_risk, stays, sample.entities, sample.entity_weights
    )
    maximum = highest_peak(sample, likelihood, starts)
    at_zero = abs(maximum.parameters[-3]) < BOUNDARY
    if at_zero:
        sample.warn("The variance of the entity effect is estimated at its boundary of zero.")
    maximum = regression.in_own_units(checked_correlation(sample, maximum))
    solution = Solution(
        sample,
        maximum,
        regression.equation,
        lambda point: {
            "sigma_entity": 0.0 if at_zero else regression.unit * abs(point[-3]),
            "sigma_error": regression.unit * np.exp(point[-2]),
            "error_correlation": np.tanh(point[-1]),
        },
        {"retention": probit.equation(columns.width, "Retention equation")},
        rho="error_correlation",
        has_errors=maximum.converged,
    )
    by_row = dict.fromkeys(("fitted", OVER_EFFECTS), columns.matrix @ solution.coefficients)
    statistics = {"n_exits": tally(sample, at_risk & ~stays)}
    return solution.fit(options.outcome, y, by_row, statistics=statistics)


def _histories(sample: Sample, options: Options) -> tuple[Sample, Mask, Mask]:
    """Each entity's first unbroken rows; those after which it could leave; and where it stays."""
    explained = known_rows(sample, *options.retention)[sample.rows]
    at_risk = explained & (sample.periods < sample.periods.max())
    stays = at_risk & (sample.shifted(-1) >= 0)
    ends = np.cumsum(~stays) - ~stays
    unbroken = ends == sample.entities.expand(ends[sample.entities.first])
    reason = "after a gap or a missing retention term"
    if not unbroken.all():
        sample.warn(
            f"Dropped {counted(int((~unbroken).sum()), 'row')} {reason}, since in this model "
            "nobody returns."
        )
    at_risk, stays = at_risk[unbroken], stays[unbroken]
    if not (at_risk & ~stays).any():
        raise EstimationError(
            "No entity leaves the panel before its last period, so there is no attrition to "
            "model. Use `random_effects`, or check `where` and missing terms of `retention`."
        )
    if not stays.any():
        raise EstimationError(f"No entity stays for a second period. {sample.calendar_hint}")
    return sample.keep(unbroken, reason), at_risk, stays
