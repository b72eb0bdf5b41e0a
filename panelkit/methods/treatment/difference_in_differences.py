"""The average effect of a treatment on the treated, assuming parallel trends. The term is `att`.

Give a 0/1 `treatment`, or each entity's date of `adoption`. The result's details say who counts as
never treated. Errors are clustered by entity, and inference is normal.

**`twoway`** regresses the outcome on the treatment and any covariates, with entity and period
effects. Errors have the factor G/(G − 1) · (n − 1)/(n − k − T). When entities adopt at different
dates and effects vary, this estimate can be far from any average effect, and it carries a warning.
`bacon_decomposition` shows what it is made of.

With few treated entities, `vcov: placebo` gives `twoway` the standard deviation of `att` over every
way of treating as many controls in their place (Arkhangelsky and others 2021). It assumes that
treated and controls are equally noisy, and needs a balanced panel with one date of adoption. The
covariates' slopes stay fixed, and have no errors. It also draws the figures of `synthetic_did`.

**`by_cohort`** is Callaway and Sant'Anna's estimator. For each adoption date g and period t it
takes the cohort's change since the period before adoption, less the same change among the
`controls`. These are the part `cells`, with terms such as `att[2004,2006]`, and `average` says how
they are combined; an average by `cohort`, `calendar` or `event` lists its pieces in the part of
that name. Covariates count at their values in the period before adoption, and the adjustment is
doubly robust (Sant'Anna and Zhao): a logit score without trimming, and a regression of the changes
among the controls. In an unbalanced panel a cell has the entities with both of its periods.
Weights must be constant within entities. With over 300 cells, leads and the cells' covariances
are left out.

**`imputation`** is Borusyak, Jaravel and Spiess's estimator. It fits the covariates and effects to
the untreated rows, and averages the treated rows' gaps from that fit, which are their `residual`.
It is more precise if trends are parallel in all periods, and more biased if they are not. Its
errors are conservative where effects vary within a cohort and period.

Both need a treatment that stays on, and take their errors from each entity's influence, with no
small-sample factor. They drop, with a warning, the treated entities and rows that they cannot
compare.
"""

from dataclasses import replace
from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import DataError
from panelkit.estimators.linear_fit import LinearFit
from panelkit.inference.estimates import in_draw, with_covariance
from panelkit.inference.fit import Fit
from panelkit.inference.options import VcovType
from panelkit.methods.declaration import HSIAO, Evidence, model
from panelkit.methods.treatment._block import Block
from panelkit.methods.treatment._by_cohort import CohortEffects, with_cell_bands
from panelkit.methods.treatment._cells import Cohorts
from panelkit.methods.treatment._effects import (
    BORUSYAK_JARAVEL_SPIESS,
    CALLAWAY_SANT_ANNA,
    SANT_ANNA_ZHAO,
    EffectOptions,
)
from panelkit.methods.treatment._imputation import Imputation
from panelkit.methods.treatment._twoway import twoway_fit, twoway_regression
from panelkit.sample.adoption import Adoption
from panelkit.sample.design import Design, regressors
from panelkit.spec import Fault


class Options(EffectOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = (*EffectOptions.covariances, "placebo")

    @model_validator(mode="after")
    def _placebos_apply(self) -> Self:
        is_plain = self.estimator == "twoway" and self.weights is None and not self.absorb
        if self.vcov.type == "placebo" and not is_plain:
            raise Fault(
                "`vcov: placebo` exchanges entities that count alike, so it needs `estimator: "
                "twoway` without `weights` or `absorb`. Remove those, or use `vcov: cluster`.",
                "vcov",
            )
        return self


@model(
    title="Difference in differences",
    no_response="Its estimates are average effects of a treatment already.",
    draw="parallel_trends",
    references=(CALLAWAY_SANT_ANNA, SANT_ANNA_ZHAO, BORUSYAK_JARAVEL_SPIESS, f"{HSIAO}, chapter 9"),
    evidence=Evidence(
        "package",
        "R did 2.1.2, didimputation 0.5.0 and fixest 0.14.2; Stata's xtdidregress and csdid",
        ("The error of `average: cohort` is that of did 2.5.1, which mends a slip in 2.1.2.",),
    ),
    example="""
        data: {dataset: castle_doctrine, entity: sid, time: year}
        models:
          castle:
            method: difference_in_differences
            formula: l_homicide ~ 1
            treatment: post
            estimator: by_cohort
    """,
    after_covariance=with_cell_bands,
)
def difference_in_differences(panel: Panel, options: Options) -> Fit:
    sample = options.sample(panel)
    if options.estimator == "by_cohort":
        found = CohortEffects.of(Cohorts.of(sample, options))
        return found.fit(found.overall, {})
    if options.estimator == "imputation":
        imputation = Imputation.of(sample, options)
        terms = np.where(imputation.is_treated, 0, -1)
        return imputation.fit(imputation.effects(["att"], terms), {})
    adoption = Adoption.of(sample, options)
    fit = twoway_regression(adoption, Design.added(adoption.treated.copy(), ["att"]), options)
    fitted = twoway_fit(adoption, fit, options)
    if options.vcov.type == "placebo":
        return _with_placebos(fitted, adoption, _equally_weighted(adoption, fit))
    return fitted


def _equally_weighted(adoption: Adoption, fit: LinearFit) -> Block:
    """Of the outcome less the covariates' part, so that its effect is the regression's."""
    sample, ever, formula = adoption.sample, adoption.ever, adoption.options.formula
    sample.require_balanced("`vcov: placebo`")
    adoption.require_lasting("`vcov: placebo`")
    lengths = np.unique(adoption.treated_rows[ever])
    if len(lengths) > 1:
        raise DataError(
            "`vcov: placebo` needs all treated entities to adopt at once. Keep one cohort and the "
            "never treated with `where`, or use `vcov: cluster`."
        )
    columns = regressors(sample, formula, absorbed=True)
    slopes = dict(zip(fit.columns.names, fit.coefficients, strict=True))
    explained = columns.matrix @ np.array([slopes.get(name, 0.0) for name in columns.names])
    table = sample.wide(sample.numbers(formula.outcome) - explained)
    count, before = int((~ever).sum()), sample.times.count - int(lengths[0])
    return Block(table[ever], table[~ever], np.full(count, 1 / count), np.full(before, 1 / before))


def _with_placebos(fit: Fit, adoption: Adoption, block: Block) -> Fit:
    block.check_placebos(fit.sample)
    count, size, width = len(block.controls), len(block.treated), len(fit.table.estimate)
    covariance = np.full((width, width), np.nan)
    # The variance of a difference of two means over all splits is known, so none is drawn.
    covariance[0, 0] = block.change(block.controls).var(ddof=1) * (1 / size + 1 / (count - size))
    shown = fit.table.outcome + ", less the covariates' part" * (width > 1)
    table = replace(
        with_covariance(fit.table, covariance),
        details={"covariance": "placebo", **fit.table.details},
        figures=[] if in_draw() else block.figures(fit.sample, adoption.ever, shown),
    )
    return replace(fit, table=table, scores=None)
