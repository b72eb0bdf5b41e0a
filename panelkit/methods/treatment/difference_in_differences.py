"""The average effect of a treatment on the treated, assuming parallel trends. The term is `att`.

Give a 0/1 `treatment`, or each entity's date of `adoption`. The result's details say who counts as
never treated. Errors are clustered by entity, and inference is normal.

**`twoway`** regresses the outcome on the treatment and any covariates, with entity and period
effects. Errors have the factor G/(G − 1) · (n − 1)/(n − k − T). When entities adopt at different
dates and effects vary, this estimate can be far from any average effect, and it carries a warning.
`bacon_decomposition` shows what it is made of.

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

import numpy as np

from panelkit.data.panel import Panel
from panelkit.inference.fit import Fit
from panelkit.methods.declaration import HSIAO, Evidence, model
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
from panelkit.sample.design import Design


class Options(EffectOptions):
    pass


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
    return twoway_fit(adoption, fit, options)
