"""Analysis of covariance: may the entities, or the periods, share one regression?

Three F tests compare a separate regression for each group, `within` and `pooled`. Read the parts in
this order, and stop at the first that is not rejected.

| part | null hypothesis | Hsiao's name |
| --- | --- | --- |
| `overall` | one intercept and one set of slopes | F₃ |
| `slopes` | one set of slopes | F₁ |
| `intercepts` | one intercept, given common slopes | F₄ |

The headline repeats `overall`. Every regression has an intercept. Degrees of freedom come from
ranks, so a group that is short or has a constant term counts for what it can estimate. The tests
assume independent errors of equal variance.

After a `model` with period effects, `adjusted_statistic` and `adjusted_p_value` are the same tests
with period effects common to all entities in each regression, and give the verdict.

Statistics: `rss_separate`, `rss_within`, `rss_pooled`.
"""

from dataclasses import replace
from typing import Literal

import numpy as np

from panelkit.data.panel import Panel
from panelkit.errors import counted
from panelkit.estimators.linear_fit import effect_groups
from panelkit.inference.estimates import on_sample
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.specification._nested import nested_f
from panelkit.methods.specification._specification import (
    Residuals,
    Specification,
    SpecificationOptions,
    checked,
    residuals_of,
)
from panelkit.numerics.batched import grouped_least_squares
from panelkit.numerics.groups import Groups
from panelkit.numerics.least_squares import column_norms
from panelkit.results import TestResult
from panelkit.sample.design import design, independent


class Options(SpecificationOptions):
    over: Literal["entity", "time"] = "entity"
    """The groups whose coefficients are compared."""

    @property
    def tests_periods(self) -> bool:
        return self.over == "time"

    @property
    def takes_period_dummies(self) -> bool:
        return False


@hypothesis_test(
    title="Homogeneity of intercepts and slopes",
    null="All groups share one intercept and one set of slopes.",
    rejection="Intercepts or slopes differ between the groups; the parts tell which.",
    null_draw="common_regression",
    references=("Hsiao (2014), Analysis of Panel Data, 3rd edition, chapter 2",),
    evidence=Evidence(
        "package",
        "R plm 2.6-2",
        (
            "The degrees of freedom of `intercepts` follow Hsiao's (2.2.16) and (2.2.22), which "
            "his Tables 2.3 and 2.4 do not.",
        ),
    ),
    example="""
        data: {dataset: grunfeld, entity: firm, time: year}
        tests:
          pooling:
            method: homogeneity
            formula: inv ~ value + capital
    """,
)
def homogeneity(panel: Panel, options: Options) -> TestResult:
    return options.run(panel, lambda regression: _test(regression, options))


def _test(regression: Specification, options: Options) -> TestResult:
    (groups,) = effect_groups(regression.sample, options.over)
    separate = _separate(regression, groups)
    within, pooled = regression.within(groups), regression.within()
    parts = _parts(separate, within, pooled, "entities" if options.over == "entity" else "periods")
    result = replace(
        parts["overall"],
        title="",
        parts=parts,
        statistics={
            "rss_separate": separate.rss,
            "rss_within": within.rss,
            "rss_pooled": pooled.rss,
        },
        notes=("The F tests assume independent errors of equal variance.",),
    )
    return on_sample(result, regression.sample)


def _separate(regression: Specification, groups: Groups) -> Residuals:
    sample = regression.sample
    columns = independent(sample, design(sample, regression.formula.terms, intercept=True))
    fits = grouped_least_squares(columns.matrix, regression.y, groups)
    if short := int((fits.ranks < columns.width).sum()):
        sample.warn(
            f"In {counted(short, 'group')} of {groups.count:,} not every coefficient can be "
            "estimated (too few rows, or a constant term). Each counts with its own rank."
        )
    residuals, absorbed = fits.residuals, int(fits.ranks.sum())
    if not regression.time_dummies:
        return checked(Residuals(residuals, sample.n_obs - absorbed), regression.y)
    # The period effects are common to all groups, so they are fitted to what those leave.
    dummies = design(sample, (), time_dummies=True).matrix
    left = [grouped_least_squares(columns.matrix, one, groups).residuals for one in dummies.T]
    x, norms = np.column_stack(left), column_norms(dummies)
    return residuals_of(x, residuals, regression.y, norms, absorbed)


def _parts(
    separate: Residuals, within: Residuals, pooled: Residuals, groups: str
) -> dict[str, TestResult]:
    return {
        "overall": nested_f(
            pooled,
            separate,
            title="Intercepts and slopes",
            null=f"All {groups} share one intercept and one set of slopes.",
            rejection=f"Intercepts or slopes differ between {groups}, so pooling is too strict.",
        ),
        "slopes": nested_f(
            within,
            separate,
            title="Slopes",
            null=f"All {groups} share one set of slopes.",
            rejection=f"Slopes differ between {groups}, so fixed effects alone are too strict.",
        ),
        "intercepts": nested_f(
            pooled,
            within,
            title="Intercepts, given common slopes",
            null=f"Given common slopes, all {groups} share one intercept.",
            rejection=f"Intercepts differ between {groups}, so the model needs effects.",
        ),
    }
