"""The Westerlund-Larsson test that a random autoregressive root has mean one and no variance.

Let e be the residual of Δy on its lags, without a constant and scaled to a unit mean square in
each entity, and v the sum of the earlier e. The part `mean` is (Σev)²/Σv², and the part
`variance` is 12/(5(κ - 1)) · (Σ(e² - 1)v²)²/Σe²v⁴, where the statistic `kurtosis` κ is the mean
of e⁴. Each is χ²(1), and the test is their sum. Explosive roots are rejected too.

Spans may differ, and after a gap an entity starts a new series. It needs independent entities
without drift, and many more periods than entities: below T = 5N it rejects too often, and warns. A
criterion chooses lags in the ADF regression with an intercept.
"""

import numpy as np

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.inference.hypotheses import chi2_test
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.time_series._adf import LagRule, at_lags, choose_lags, lagged_changes
from panelkit.methods.time_series._regression import regress
from panelkit.methods.time_series._series import INDEPENDENCE
from panelkit.methods.time_series._unit_root import (
    UNIT_ROOTS,
    WHOLE,
    LagOptions,
    conclude,
    unit_root_series,
)
from panelkit.numerics.arrays import Floats
from panelkit.numerics.symmetric import NEGLIGIBLE
from panelkit.results import TestResult

_PARTS = {
    "mean": {
        "title": "Mean of the roots",
        "null": "The mean of the entities' roots is one, given that they do not vary.",
        "rejection": "The mean root differs from one.",
    },
    "variance": {
        "title": "Variance of the roots",
        "null": "The entities' roots do not vary, given that their mean is one.",
        "rejection": "The roots differ between entities.",
    },
}


class Options(LagOptions):
    pass


@hypothesis_test(
    title="Westerlund-Larsson unit-root test",
    null=UNIT_ROOTS,
    rejection="The roots differ from one on average, or differ between entities.",
    null_draw="unit_roots",
    references=("Westerlund and Larsson (2012), Journal of Econometrics 167",),
    evidence=Evidence(
        "computation",
        "a separate implementation, and simulated size",
        (
            "Hsiao (2014) uses the demeaned level for v, mislabels (10.3.19) and misscales "
            "(10.3.20).",
        ),
    ),
    example="""
        data: {dataset: parity, entity: country, time: time}
        tests:
          unit_root:
            method: westerlund_larsson
            variable: ls
    """,
)
def westerlund_larsson(panel: Panel, options: Options) -> TestResult:
    rule = options.rule
    series = unit_root_series(panel, options, rule.shortest("intercept"))
    if series.lengths.mean() < 5 * series.count:
        series.sample.warn(
            f"With {series.lengths.mean():.0f} periods for {series.count} entities the test "
            "rejects too often: it needs five times as many periods as entities."
        )
    sums = series.by_entity(lambda block: _entity_sums(block[..., 0], rule).T).T
    series.refuse_undefined(sums.T)
    figures = {name: float(value) for name, value in _figures(sums).items()}
    if figures["kurtosis"] < 1 + NEGLIGIBLE:
        raise EstimationError(
            f"{series.names[0]} always moves by steps of one size, which leaves the test "
            "undefined. Test another variable."
        )
    result = chi2_test(
        figures[WHOLE],
        2,
        parts={name: chi2_test(figures[name], 1, **words) for name, words in _PARTS.items()},
        statistics={"kurtosis": figures["kurtosis"]},
        notes=[INDEPENDENCE],
    )
    return conclude(
        result, series, options, lambda blocks: _figures(_entity_sums(blocks[..., 0], rule))
    )


def _entity_sums(series: Floats, rule: LagRule) -> Floats:
    def sums(lags: int) -> Floats:
        changes, earlier = lagged_changes(series, lags)
        fits = regress(earlier, changes)
        shocks = fits.residuals / np.sqrt(fits.rss / changes.shape[-1])[..., None]
        walk = shocks.cumsum(axis=-1) - shocks
        squares, walk_squares = shocks**2, walk**2
        mean = [shocks * walk, walk_squares]
        variance = [(squares - 1) * walk_squares, squares * walk_squares**2]
        terms = [*mean, *variance, squares**2, np.ones_like(shocks)]
        return np.stack([term.sum(axis=-1) for term in terms])

    return at_lags(choose_lags(series, "intercept", rule), sums)


def _figures(sums: Floats) -> dict[str, Floats]:
    mean_score, mean_information, score, information, fourth_powers, rows = sums.sum(axis=-1)
    kurtosis = fourth_powers / rows
    mean = mean_score**2 / mean_information
    variance = 12 / (5 * (kurtosis - 1)) * score**2 / information
    return {WHOLE: mean + variance, "mean": mean, "variance": variance, "kurtosis": kurtosis}
