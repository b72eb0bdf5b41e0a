"""Normal regression for an outcome that is censored or truncated at known limits.

The latent outcome is x'β plus a normal error of constant variance. In a censored sample an outcome
beyond a limit is recorded at the limit; in a truncated one its row is never seen. Coefficients are
effects on the latent outcome. Unlike least squares, the estimates are inconsistent if the error is
not normal or is heteroscedastic: compare `symmetric_trimming`.

Rows are pooled, so in a panel use `vcov: cluster`. `effects: entity` estimates an effect for each
entity, which needs many periods; entities that are always at one limit are left out. For short
panels use `trimmed_fixed_effects`. `estimator: two_step` is `heckman_selection` on the indicator
of an outcome above `left`, with the same terms in both steps.

Statistics: `sigma_error` with its standard error, `log_likelihood`, and the rows at each limit,
`n_left` and `n_right`. Fitted values are the mean of the outcome as it is observed. A truncated
likelihood may have no maximum; the result is then marked as not converged.
"""

from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.estimators.tobit import fit_tobit
from panelkit.methods.censored._heckman import Heckman, TwoStep
from panelkit.methods.censored._options import TwoLimitOptions
from panelkit.methods.censored._selection import Selection
from panelkit.methods.censored._tobit_fits import dummy_estimate, pooled_estimate, tobit_result
from panelkit.methods.declaration import HSIAO, Evidence, model
from panelkit.numerics.arrays import Floats
from panelkit.results import ModelResult
from panelkit.sample.design import independent
from panelkit.sample.sample import Sample
from panelkit.spec import Fault


class Options(TwoLimitOptions):
    estimator: Literal["ml", "two_step"] = "ml"
    """Maximum likelihood, or a probit followed by least squares on the uncensored rows."""
    effects: Literal["none", "entity"] = "none"
    """`entity` estimates an effect for each entity, as dummies would."""

    @model_validator(mode="after")
    def _estimator_applies(self) -> Self:
        self.only_with(self.estimator == "ml", "`estimator: ml`", "right", "effects")
        if self.estimator == "two_step" and self.truncated:
            raise Fault("The first step needs the censored rows. Use `estimator: ml`.", "sample")
        if self.effects == "entity":
            self.require_terms()
        return self


@model(
    title="Tobit regression",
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
def tobit(panel: Panel, options: Options) -> ModelResult:
    sample, y = options.limited(options.sample(panel))
    if options.estimator == "two_step":
        return _two_step(sample, y, options)
    if options.effects == "entity":
        return _with_dummies(sample, y, options)
    columns = options.columns(sample)
    fit = fit_tobit(columns, y, options.limits, options.outcome)
    estimate = pooled_estimate(sample, fit, options.limits)
    return tobit_result(sample, options, estimate, columns, y)


def _two_step(sample: Sample, y: Floats, options: Options) -> ModelResult:
    above, columns = options.limits.inside(y), options.columns(sample)
    rows = Selection(sample, above.astype(np.float64), above, sample.keep(above, "censored"))
    x = independent(sample, columns.with_matrix(columns.matrix[above]))
    data = Heckman(rows, columns, x, y[above], options.outcome, f"censoring of {options.outcome}")
    sample.warn(
        "Both steps have the same terms. Without an exclusion restriction only normality tells "
        "the Mills ratio from them. Compare `estimator: ml`."
    )
    result = TwoStep.of(data).result(options.vcov)
    return replace(
        result,
        statistics={**result.statistics, "n_left": int((~above).sum()), "n_right": 0},
        details={**result.details, "limits": options.described_limits},
    )


def _with_dummies(sample: Sample, y: Floats, options: Options) -> ModelResult:
    limits, entities = options.limits, sample.entities
    finite = (entities.sums(y > limits.left) > 0) & (entities.sums(y < limits.right) > 0)
    sample, y = sample.keep_entities(finite, "always at one limit"), y[entities.expand(finite)]
    sample.warn(
        "An effect for each entity needs a long panel: with few periods sigma and the standard "
        f"errors are too small, and the slopes may be biased. Entities here average "
        f"{sample.n_obs / sample.entities.count:.1f} periods. Compare `trimmed_fixed_effects`."
    )
    columns = options.columns(sample, absorbed=True)
    within = sample.entities.demean(columns.matrix)
    columns = independent(sample, columns, within, "constant or collinear within entities")
    estimate, effects = dummy_estimate(sample, columns, y, options)
    return tobit_result(sample, options, estimate, columns, y, effects, sample.panel.entity)
