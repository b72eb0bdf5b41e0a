"""Every coefficient is a common mean plus an entity's part plus a period's part.

`random` (Hsiao's model) estimates a variance for each part of each term by Hildreth and Houck's
regressions of squared residuals, then applies GLS with normal inference. Negative variances are
set to zero, and entities or periods too small for their own regression are dropped, each with a
warning. Statistics: `var[x]`, `var_time[x]`, `sigma_error`. The mean converges at the slower of
√N and √T. For maximum likelihood or correlated parts use `mixed_coefficients`.

`fixed` is least squares with each set of parts summing to zero, classical errors and t inference.
Statistics: `rss`, `sigma_error`, and `df_resid` (also `df_residual`) = n − (N + T − 1)K.

The result's parts hold the mean plus one entity's part, or plus one period's part.
"""

from typing import ClassVar, Literal

import numpy as np

from panelkit.data.panel import Panel
from panelkit.estimators.feedback import warn_of_lagged_outcome
from panelkit.estimators.unit_fits import entity_parts, spread_figures
from panelkit.inference.estimates import estimates
from panelkit.inference.fit import Fit
from panelkit.inference.options import CovarianceOptions, VcovType
from panelkit.inference.scores import Scores
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.varying_coefficients._common import (
    HSIAO,
    OWN_COEFFICIENTS,
    fitted_rows,
    regression_data,
)
from panelkit.methods.varying_coefficients._period_parts import period_results
from panelkit.methods.varying_coefficients._twoway import fit_fixed, fit_random
from panelkit.sample.options import FormulaOptions


class Options(CovarianceOptions, FormulaOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("classical", "none")
    no_weights: ClassVar[str] = (
        "The mean is defined over entities and periods that count equally, and its errors rest on "
        "one error variance. Use `mean_group` or `fama_macbeth`."
    )
    no_absorb: ClassVar[str] = OWN_COEFFICIENTS

    coefficients: Literal["random", "fixed"] = "random"
    """Whether the entity and period parts are random draws or parameters."""


@model(
    title="Coefficients varying by entity and period",
    response="own_slopes",
    draw="twoway_parts",
    references=(
        "Hsiao (1975), Some estimation methods for a random coefficient model, Econometrica",
        HSIAO,
    ),
    evidence=Evidence(
        "computation",
        "R 4.2.2: lm with sum contrasts, and dense GLS",
        ("Hsiao's predictor (6.3.20) needs the block-diagonal regressors where it prints X.",),
    ),
    example="""
        data: {dataset: sim_twoway_coefficients, entity: unit, time: year}
        models:
          both:
            method: twoway_coefficients
            formula: y ~ x
    """,
)
def twoway_coefficients(panel: Panel, options: Options) -> Fit:
    sample, columns, y = regression_data(panel, options)
    warn_of_lagged_outcome(sample, options.formula)
    fixed, terms = options.coefficients == "fixed", columns.names
    fit = (fit_fixed if fixed else fit_random)(sample, columns, y)
    sample, own, every = fit.sample, fit.by_entity, np.ones(len(terms), dtype=bool)
    periods, paths = period_results(
        panel.time, sample.time_labels, terms, fit.by_time, every, fit.t_df
    )
    table = estimates(
        terms,
        fit.mean.values,
        outcome=options.formula.outcome.name,
        statistics=fit.statistics,
        parts=entity_parts(sample, terms, own.values, own.covariance, fit.t_df) | periods,
        figures=spread_figures(terms, own.values, fit.mean.values) + paths,
        details={"parts": options.coefficients},
    )
    parts = (sample.entities.count + sample.times.count - 2) * len(terms)
    words = "classical" if fixed else "GLS"
    scores = Scores(sample, None, fit.mean.covariance, absorbed=parts, classical_words=words)
    return Fit(sample, table, scores, student=fixed, by_row=fitted_rows(fit.y, fit.residuals))
