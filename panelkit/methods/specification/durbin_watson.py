"""The Durbin-Watson statistic for the residuals of `within`.

The headline is that of Bhargava, Franzini and Narendranathan, which takes the residual before a gap
as zero. The statistic `lbi` is Baltagi and Wu's locally best invariant version, which suits gaps.

There is no p-value, because the critical values depend on the regressors. Values well below 2
suggest positive serial correlation. Without any, the headline is near 2 and `lbi` near 2 + 2/T. For
a p-value use `wooldridge_serial`.
"""

from typing import ClassVar

import numpy as np

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.inference.estimates import on_sample
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.specification._specification import (
    Specification,
    SpecificationOptions,
    consecutive_pairs,
)
from panelkit.numerics.groups import take_rows
from panelkit.results import TestResult


class Options(SpecificationOptions):
    stata: ClassVar[str] = "xtregar, lbi: nothing differs"

    pass


@hypothesis_test(
    title="Panel Durbin-Watson statistic",
    null="Apart from the entity effect, the errors are serially uncorrelated.",
    rejection="The errors are serially correlated. Cluster by entity, or use `ar1_errors`.",
    null_draw="uncorrelated_errors",
    references=(
        "Bhargava, Franzini and Narendranathan (1982), Review of Economic Studies 49",
        "Baltagi and Wu (1999), Econometric Theory 15",
    ),
    evidence=Evidence("package", "R plm 2.6-2"),
    example="""
        data: {dataset: grunfeld, entity: firm, time: year}
        tests:
          serial:
            method: durbin_watson
            formula: inv ~ value + capital
    """,
)
def durbin_watson(panel: Panel, options: Options) -> TestResult:
    return options.run(panel, _test)


def _test(regression: Specification) -> TestResult:
    sample = regression.sample
    if sample.entities.sizes.max() < 3:
        raise EstimationError(
            "With two periods the statistic does not depend on the errors. Use a longer panel."
        )
    within = regression.within(sample.entities)
    current, lagged = consecutive_pairs(sample, within.values)
    steps = within.values - take_rows(within.values, sample.shifted(1), 0.0)
    statistic = np.sum(np.delete(steps, sample.entities.first) ** 2) / within.rss
    result = TestResult(
        statistic=statistic,
        statistics={"lbi": 2 - 2 * float(current @ lagged) / within.rss},
        verdict=(
            f"The statistic is {statistic:.2f}. It has no p-value; values well below 2 suggest "
            "positive serial correlation."
        ),
    )
    return on_sample(result, sample)
