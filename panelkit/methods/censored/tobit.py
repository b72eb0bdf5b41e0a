"""Normal regression for an outcome that is censored or truncated at known limits.

The latent outcome is x'β plus a normal error of constant variance. In a censored sample an outcome
beyond a limit is recorded at the limit; in a truncated one its row is never seen. Coefficients are
effects on the latent outcome. Unlike least squares, the estimates are inconsistent if the error is
not normal or is heteroscedastic: compare `symmetric_trimming`.

Rows are pooled, so in a panel use `vcov: cluster`. `effects: entity` estimates an effect for each
entity, and `absorb` for other groups, which needs many rows in each; groups that are always at one
limit are left out. For short panels use `trimmed_fixed_effects`. `estimator: two_step` is
`heckman_selection` on the indicator of an outcome above `left`, with the same terms in both steps.

Statistics: `sigma_error` with its standard error, `log_likelihood`, and the rows at each limit,
`n_left` and `n_right`. Fitted values are the mean of the outcome as it is observed. A truncated
likelihood may have no maximum; the result is then marked as not converged.
"""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.estimators.absorbed_likelihood import AbsorbedEffects, finite_effects
from panelkit.estimators.solution import CLASSICAL_FIRST, tally
from panelkit.estimators.tobit import fit_tobit
from panelkit.inference.fit import Fit
from panelkit.inference.options import VcovType
from panelkit.methods.censored._heckman import Heckman, TwoStep
from panelkit.methods.censored._options import TwoLimitOptions
from panelkit.methods.censored._selection import Selection
from panelkit.methods.censored._tobit_fits import absorbed_solution, pooled_solution, tobit_fit
from panelkit.methods.declaration import HSIAO, Evidence, model
from panelkit.numerics.arrays import Floats
from panelkit.sample.absorbed import Absorbed, AbsorbOptions, describe_absorbed
from panelkit.sample.design import independent
from panelkit.sample.sample import Sample
from panelkit.spec import Fault


class Options(TwoLimitOptions, AbsorbOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = CLASSICAL_FIRST
    stata: ClassVar[str] = "tobit: n/(n - 1) for `robust`. P-values stay normal, where it uses t"

    estimator: Literal["ml", "two_step"] = "ml"
    """Maximum likelihood, or a probit followed by least squares on the uncensored rows."""
    effects: Literal["none", "entity"] = "none"
    """`entity` estimates an effect for each entity, as dummies would."""

    @model_validator(mode="after")
    def _estimator_applies(self) -> Self:
        self.only_with(self.estimator == "ml", "`estimator: ml`", "right", "effects", "absorb")
        if self.estimator == "two_step" and self.truncated:
            raise Fault("The first step needs the censored rows. Use `estimator: ml`.", "sample")
        if self.effects == "entity" or self.absorb:
            self.require_terms()
        return self


@model(
    title="Tobit regression",
    response="censored",
    references=(f"{HSIAO}, section 8.1", "Tobin (1958), Econometrica 26"),
    evidence=Evidence(
        "package", "R AER 1.2-10, survival 3.5-3, truncreg 0.2-5 and sampleSelection 1.2-12"
    ),
    example="""
        data: {dataset: job_training, entity: fcode, time: year}
        models:
          training:
            method: tobit
            formula: hrsemp ~ grant + grant_1 + lemploy + union
            vcov: cluster
    """,
)
def tobit(panel: Panel, options: Options) -> Fit:
    sample, y = options.limited(options.sample(panel))
    if options.estimator == "two_step":
        return _two_step(sample, y, options)
    if absorbed := options.absorbed(panel):
        return _with_effects(sample, y, absorbed, options)
    columns = options.columns(sample)
    fit = fit_tobit(columns, y, options.limits, options.outcome, sample.weights)
    return tobit_fit(pooled_solution(sample, fit, options.limits), options, columns, y)


def _two_step(sample: Sample, y: Floats, options: Options) -> Fit:
    above, columns = options.limits.inside(y), options.columns(sample)
    rows = Selection(sample, above.astype(np.float64), above, sample.keep(above, "censored"))
    x = independent(sample, columns.with_matrix(columns.matrix[above]))
    data = Heckman(rows, columns, x, y[above], options.outcome, f"censoring of {options.outcome}")
    sample.warn(
        "Both steps have the same terms. Without an exclusion restriction only normality tells "
        "the Mills ratio from them. Compare `estimator: ml`."
    )
    mean = float(np.average(y, weights=sample.weights))
    statistics = {"n_left": tally(sample, ~above), "n_right": 0, "outcome_mean": mean}
    return TwoStep.of(data).fitted(statistics, limits=options.described_limits)


def _with_effects(sample: Sample, y: Floats, absorbed: list[Absorbed], options: Options) -> Fit:
    limits = options.limits
    finite = finite_effects(sample, absorbed, y <= limits.left, y >= limits.right)
    sample, y = sample.keep(finite, "always at one limit"), y[finite]
    effects = AbsorbedEffects(sample, options.columns(sample, absorbed=True), absorbed)
    effects.warn_if_small(
        "sigma and the standard errors are too small, and the slopes may be biased",
        "`trimmed_fixed_effects`",
    )
    solution, by_row = absorbed_solution(effects, y, options)
    return tobit_fit(solution, options, effects.columns, y, by_row, describe_absorbed(absorbed))
