"""Unit-root tests that combine the p-values of the entities' ADF tests.

The statistic is Maddala and Wu's -2 Σ log p, χ² with 2N degrees of freedom. The p-values are
MacKinnon's (1994), which hold for long series. The parts are Choi's variants:

| part | statistic | rejects when |
| --- | --- | --- |
| `modified` | Σ(-2 log p - 2)/(2√N), for many entities | large |
| `inverse_normal` | Σ Φ⁻¹(p)/√N | small |
| `logit` | scaled Σ logit p, Student with 5N + 4 degrees of freedom | small |

Entities must be independent. Their spans may differ, and a gap costs the rows whose lags fall in
it.

In short series, and when a criterion chooses the lags, the entities' p-values are too small, and
the error grows with their number. `adjusted_p_value` takes the statistic's mean and variance from
random walks with the sample's rows and options.
"""

from typing import ClassVar

import numpy as np
from scipy import special

from panelkit.data.panel import Panel
from panelkit.inference.adjusted import with_adjusted_p_value
from panelkit.inference.estimates import in_draw
from panelkit.inference.hypotheses import chi2_test, normal_test
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.time_series._adf import Adf, adf
from panelkit.methods.time_series._regression import Deterministic
from panelkit.methods.time_series._series import INDEPENDENCE
from panelkit.methods.time_series._size import AT_THIS_SIZE, null_of_sum
from panelkit.methods.time_series._tables import adf_normal_scores
from panelkit.methods.time_series._unit_root import (
    SOME_STATIONARY,
    UNIT_ROOTS,
    WHOLE,
    AdfOptions,
    adf_series,
    choi_statistic,
    conclude,
    entity_adf,
    ratio_figure,
)
from panelkit.numerics.arrays import Floats
from panelkit.numerics.distributions import signed_tail
from panelkit.results import TestResult


class Options(AdfOptions):
    stata: ClassVar[str] = "xtunitroot fisher, dfuller: `logit` is scaled by 5N + 3, not 5N + 4"


@hypothesis_test(
    title="Fisher-type unit-root test",
    null=UNIT_ROOTS,
    rejection=SOME_STATIONARY,
    null_draw="unit_roots",
    references=(
        "Maddala and Wu (1999), Oxford Bulletin of Economics and Statistics 61",
        "Choi (2001), Journal of International Money and Finance 20",
        "MacKinnon (1994), Journal of Business and Economic Statistics 12",
    ),
    evidence=Evidence(
        "package",
        "R plm 2.6-2",
        ("plm uses the p-values of MacKinnon (1996) instead when the package urca is installed.",),
    ),
    example="""
        data: {dataset: parity, entity: country, time: time}
        tests:
          unit_root:
            method: fisher_unit_root
            variable: ls
            lags: 2
    """,
)
def fisher_unit_root(panel: Panel, options: Options) -> TestResult:
    series = adf_series(panel, options, options.rule.shortest(options.deterministic))
    fits = entity_adf(series, options.deterministic, options.rule)
    statistics = {name: float(value) for name, value in _combined(fits, options).items()}
    result = chi2_test(
        statistics[WHOLE],
        2 * series.count,
        parts=_parts(statistics, series.count),
        statistics={"mean_lags": fits.lags.mean()},
        notes=[INDEPENDENCE],
        figures=[ratio_figure(fits.ratio)],
    )
    if not options.subsample and not in_draw():
        mean, variance = null_of_sum(series, _log_p, options.deterministic, options.rule)
        adjusted = special.gammaincc(mean**2 / variance, result.statistic * mean / variance)
        result = with_adjusted_p_value(result, float(adjusted), AT_THIS_SIZE)

    def in_blocks(blocks: Floats) -> dict[str, Floats]:
        return _combined(adf(blocks[..., 0], options.deterministic, options.rule), options)

    return conclude(result, series, options, in_blocks)


def _log_p(fits: Adf, deterministic: Deterministic) -> Floats:
    values: Floats = -2 * special.log_ndtr(adf_normal_scores(fits.ratio, deterministic))
    return values


def _combined(fits: Adf, options: Options) -> dict[str, Floats]:
    scores = adf_normal_scores(fits.ratio, options.deterministic)
    count = scores.shape[-1]
    logits = special.log_ndtr(scores) - special.log_ndtr(-scores)
    scale = np.sqrt(3 * (5 * count + 4 - options.as_stata) / (np.pi**2 * count * (5 * count + 2)))
    return {
        WHOLE: _log_p(fits, options.deterministic).sum(axis=-1),
        "modified": choi_statistic(scores),
        "inverse_normal": scores.sum(axis=-1) / np.sqrt(count),
        "logit": scale * logits.sum(axis=-1),
    }


def _parts(statistics: dict[str, float], count: int) -> dict[str, TestResult]:
    words = {"null": UNIT_ROOTS, "rejection": SOME_STATIONARY}
    df = 5 * count + 4
    return {
        "modified": normal_test(
            statistics["modified"], "greater", title="Modified inverse χ²", **words
        ),
        "inverse_normal": normal_test(
            statistics["inverse_normal"], "less", title="Inverse normal", **words
        ),
        "logit": TestResult(
            title="Inverse logit",
            statistic=statistics["logit"],
            df=df,
            p_value=float(signed_tail(statistics["logit"], df, "less")),
            distribution="t",
            details={"alternative": "less"},
            null=UNIT_ROOTS,
            rejection=SOME_STATIONARY,
        ),
    }
