"""The Dumitrescu-Hurlin test of Granger causality, with coefficients that differ by entity.

In each entity, y is regressed on an intercept and K lags of y and of x. The statistic `w_bar` is
the mean Wald statistic (K times F) for the lags of x. It is standardised by its moments for fixed
T, which gives the Z-tilde statistic.

The series must be stationary and the entities independent. Spans may differ, but may have no
gaps, and each needs more than 3K + 5 periods.
"""

from typing import Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.inference.estimates import on_sample
from panelkit.inference.hypotheses import normal_test
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.time_series._regression import beside, lag_columns, regress
from panelkit.methods.time_series._series import (
    INDEPENDENCE,
    PositiveLags,
    RelationOptions,
    load_series,
)
from panelkit.numerics.arrays import Floats
from panelkit.numerics.distributions import Alternative
from panelkit.results import TestResult
from panelkit.spec import Fault


class Options(RelationOptions):
    lags: PositiveLags = 1
    """The number of lags K of both variables."""
    alternative: Alternative = "two_sided"
    """The tail. Causality raises the statistic, so `greater` has more power than the convention."""

    @model_validator(mode="after")
    def _one_cause(self) -> Self:
        if len(self.formula.terms) > 1:
            raise Fault("Name one cause, as in `y ~ x`; `lags` adds the lags.", "formula")
        return self


@hypothesis_test(
    title="Dumitrescu-Hurlin test of Granger causality",
    null="In no entity does the past of the regressor help to predict the outcome.",
    rejection="The regressor Granger-causes the outcome in some entities.",
    null_draw="no_causality",
    references=("Dumitrescu and Hurlin (2012), Economic Modelling 29",),
    evidence=Evidence("package", "R plm 2.6-2"),
    example="""
        data: {dataset: grunfeld, entity: firm, time: year}
        tests:
          causality:
            method: dumitrescu_hurlin
            formula: inv ~ value
            lags: 2
    """,
)
def dumitrescu_hurlin(panel: Panel, options: Options) -> TestResult:
    lags = options.lags
    series = load_series(panel, options, options.terms, shortest=3 * lags + 6, margins=(lags, 0))
    gains = series.by_entity(lambda block: _relative_gain(block, lags))
    series.refuse_undefined(gains)
    df = series.lengths - 3.0 * lags - 1
    walds = df * gains
    means = lags * df / (df - 2)
    variances = 2 * lags * df**2 * (df + lags - 2) / ((df - 2) ** 2 * (df - 4))
    result = normal_test(
        (walds - means).sum() / np.sqrt(variances.sum()),
        options.alternative,
        statistics={"w_bar": walds.mean()},
        details={"lags": str(lags)},
        notes=[INDEPENDENCE, "The series must be stationary."],
    )
    return on_sample(result, series.inner_sample(lags))


def _relative_gain(block: Floats, lags: int) -> Floats:
    """How much the RSS rises, as a share, without the lags of the cause."""
    own, cause = (lag_columns(block[..., [index]], range(1, lags + 1), lags) for index in (0, 1))
    outcome = block[:, lags:, 0]
    restricted = beside(np.ones((outcome.shape[1], 1)), own)
    return regress(restricted, outcome).rss / regress(beside(restricted, cause), outcome).rss - 1
