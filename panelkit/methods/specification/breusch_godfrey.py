"""The Breusch-Godfrey test for serial correlation up to a given order.

It regresses the residuals of the model's transformed regression on that regression's terms and on
their own lags, with zero where a lag is missing. The statistic is n times the uncentred R², and is
χ² with `order` degrees of freedom. It assumes errors of equal variance.

Demeaning itself correlates residuals, so after `within` the test needs a long panel; in a short one
use `wooldridge_serial`. After `first_difference` the null is about the differenced errors.
"""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.inference.estimates import on_sample
from panelkit.inference.hypotheses import chi2_test
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.examined import FittedModel, require_method
from panelkit.methods.refitting import FITS, refit
from panelkit.numerics.groups import take_rows
from panelkit.numerics.least_squares import least_squares
from panelkit.results import TestResult
from panelkit.sample.options import MethodOptions

_LONG_PANEL = 30


class Options(MethodOptions):
    model: FittedModel
    """A model fitted by `pooled`, `within`, `first_difference` or `random_effects`."""
    order: int = Field(1, ge=1, le=1000)
    """How many lags of the residuals are tested."""

    @model_validator(mode="after")
    def _model_is_linear(self) -> Self:
        require_method(self.model, tuple(FITS))
        return self


@hypothesis_test(
    title="Breusch-Godfrey test",
    null="The errors of the fitted regression are serially uncorrelated.",
    rejection="The errors are serially correlated. Cluster by entity, or model the correlation.",
    null_draw="uncorrelated_model_errors",
    references=(
        "Breusch (1978), Australian Economic Papers 17",
        "Godfrey (1978), Econometrica 46",
    ),
    evidence=Evidence(
        "computation",
        "R's lm on the residuals of plm 2.6-2",
        (
            "plm's pbgtest lags the stacked residuals, so that one entity's last value precedes "
            "the next one's first. Here lags stay inside an entity.",
        ),
    ),
    example="""
        data: {dataset: grunfeld, entity: firm, time: year}
        models:
          ols:
            method: pooled
            formula: inv ~ value + capital
        tests:
          serial:
            method: breusch_godfrey
            model: ols
            order: 2
    """,
)
def breusch_godfrey(panel: Panel, options: Options) -> TestResult:
    fit = refit(panel, options.model)
    sample, order = fit.regression.sample, options.order
    too_short = EstimationError(
        f"The panel is too short for {order} lag(s) of the residuals. Lower `order`."
    )
    if order > np.ptp(sample.periods) or order >= fit.df_residual:
        raise too_short
    lags = [take_rows(fit.residuals, sample.shifted(one), 0.0) for one in range(1, order + 1)]
    auxiliary = least_squares(np.column_stack([fit.columns.matrix, *lags]), fit.residuals)
    if auxiliary.rank < fit.columns.width + order:
        raise too_short
    if fit.regression.has_entity_effects and sample.entities.sizes.mean() < _LONG_PANEL:
        sample.warn(
            f"Within residuals are correlated by construction, so with fewer than {_LONG_PANEL} "
            "periods this test rejects too often. Use `wooldridge_serial`."
        )
    statistic = sample.n_obs * max(1 - auxiliary.rss / fit.rss, 0.0)
    return on_sample(chi2_test(statistic, order), sample)
