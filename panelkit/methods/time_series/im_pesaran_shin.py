"""The Im-Pesaran-Shin test of a unit root, against roots that may differ between entities.

The statistic `t_bar` is the mean of the entities' ADF t-ratios. It is standardised by the
published means and variances, read at each entity's lags p and usable periods T - p - 1. The
result (W-t-bar) is normal and rejects in the lower tail.

Entities must be independent. Their spans may differ, but may have no gaps. The table covers up
to 8 lags and 10 to 100 usable periods; beyond that its edge is used, with a warning.
"""

from typing import Literal

import numpy as np

from panelkit.data.panel import Panel
from panelkit.inference.hypotheses import normal_test
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.time_series._adf import Adf, adf
from panelkit.methods.time_series._series import INDEPENDENCE
from panelkit.methods.time_series._tables import Warn, adf_moments, ignore
from panelkit.methods.time_series._unit_root import (
    SOME_STATIONARY,
    UNIT_ROOTS,
    WHOLE,
    LagOptions,
    conclude,
    entity_adf,
    ratio_figure,
    unit_root_series,
)
from panelkit.numerics.arrays import Floats
from panelkit.results import TestResult


class Options(LagOptions):
    deterministic: Literal["intercept", "trend"] = "intercept"
    """Each entity's own `intercept`, or an intercept and a linear `trend`."""


@hypothesis_test(
    title="Im-Pesaran-Shin unit-root test",
    null=UNIT_ROOTS,
    rejection=SOME_STATIONARY,
    null_draw="unit_roots",
    references=("Im, Pesaran and Shin (2003), Journal of Econometrics 115",),
    evidence=Evidence("package", "R plm 2.6-2"),
    example="""
        data: {dataset: parity, entity: country, time: time}
        tests:
          unit_root:
            method: im_pesaran_shin
            variable: ls
            lags: 4
    """,
)
def im_pesaran_shin(panel: Panel, options: Options) -> TestResult:
    series = unit_root_series(panel, options, options.rule.shortest(options.deterministic))
    fits = entity_adf(series, options.deterministic, options.rule)
    result = normal_test(
        float(_standardised(fits, options, series.sample.warn)),
        "less",
        statistics={"t_bar": fits.ratio.mean(), "mean_lags": fits.lags.mean()},
        notes=[INDEPENDENCE],
        figures=[ratio_figure(fits.ratio)],
    )

    def in_blocks(blocks: Floats) -> dict[str, Floats]:
        fits = adf(blocks[..., 0], options.deterministic, options.rule)
        return {WHOLE: _standardised(fits, options, ignore)}

    return conclude(result, series, options, in_blocks)


def _standardised(fits: Adf, options: Options, warn: Warn) -> Floats:
    means, variances = adf_moments(options.deterministic, fits.lags, fits.rows, warn)
    statistic: Floats = (fits.ratio - means).sum(axis=-1) / np.sqrt(variances.sum(axis=-1))
    return statistic
