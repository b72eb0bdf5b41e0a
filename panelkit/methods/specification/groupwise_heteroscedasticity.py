"""The modified Wald test that all entities have the same error variance, as Stata's `xttest3`.

It compares each entity's mean squared residual with the overall one, and is χ² with one degree of
freedom for each entity. Entities with fewer than three rows, or with residuals all of one size, are
left out. After a weighted fit it examines the weighted residuals; frequency weights repeat rows.

It rejects far too often unless the periods are many beside the entities: with 100 entities and 8
periods it nearly always rejects a true null, and `calibrate` gives a p-value that holds. Clustered
errors are valid whatever it says.
"""

from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, counted
from panelkit.inference.estimates import on_sample
from panelkit.inference.hypotheses import chi2_test
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.examined import FittedModel, require_method
from panelkit.methods.refitting import refit
from panelkit.results import TestResult
from panelkit.sample.options import MethodOptions

# An entity of T rows adds about 1 + 15/T to the statistic, where χ² expects 1. The shift is in
# standard deviations, and raises the size of a 5% test to about 9%.
_EXCESS, _TOLERABLE_SHIFT = 15, 0.25


class Options(MethodOptions):
    stata: ClassVar[str] = "xttest3: nothing differs"

    model: FittedModel
    """A model fitted by `within` or `pooled`."""

    @model_validator(mode="after")
    def _model_is_least_squares(self) -> Self:
        require_method(self.model, ("within", "pooled"))
        return self


@hypothesis_test(
    title="Test for groupwise heteroscedasticity",
    null="All entities have the same error variance.",
    rejection="Error variances differ between entities. Use `vcov: cluster`.",
    null_draw="equal_variances",
    references=("Greene (2000), Econometric Analysis, 4th edition", "Baum (2001), Stata Journal 1"),
    evidence=Evidence("package", "gretl 2022c"),
    example="""
        data: {dataset: grunfeld, entity: firm, time: year}
        models:
          fe:
            method: within
            formula: inv ~ value + capital
        tests:
          variances:
            method: groupwise_heteroscedasticity
            model: fe
    """,
)
def groupwise_heteroscedasticity(panel: Panel, options: Options) -> TestResult:
    fit = refit(panel, options.model)
    sample = fit.regression.sample
    entities, copies = sample.entities, sample.copies
    sizes = entities.sizes if copies is None else entities.sums(copies)
    squares = (fit.residuals if copies is None else fit.unweighted_residuals) ** 2
    squares /= np.average(squares, weights=copies)
    variances = entities.means(squares, copies)
    spreads = entities.means(entities.demean(squares, copies) ** 2, copies)
    usable = (sizes >= 3) & (spreads > 1e-20 * variances**2) & (variances > 1e-20)
    if usable.sum() < 2:
        raise EstimationError(
            "This test needs several entities with three rows or more. Use a longer panel."
        )
    if not usable.all():
        sample.warn(
            f"Left out {counted(int((~usable).sum()), 'entity', 'entities')} with fewer than "
            "three rows or with residuals all of one size."
        )
    if _EXCESS * np.sum(1 / sizes[usable]) > _TOLERABLE_SHIFT * np.sqrt(2 * usable.sum()):
        sample.warn(
            "With this many entities for so few periods the usual p-value over-rejects. "
            "Use `calibrate`."
        )
    statistic = np.sum((variances[usable] - 1) ** 2 * (sizes[usable] - 1) / spreads[usable])
    return on_sample(chi2_test(statistic, int(usable.sum())), sample)
