"""The average effect of a treatment on the treated, assuming parallel trends. The term is `att`.

`twoway` regresses the outcome on the treatment and any covariates, with entity and period effects.
Errors are clustered by entity, with the factor G/(G − 1) · (n − 1)/(n − k − T); inference is
normal. When entities adopt at different dates and effects vary, this estimate can be far from any
average effect, and it carries a warning.

`by_cohort` avoids that. For each adoption date and each treated period it takes the cohort's change
since the period before adoption, less the same change among the never treated, and averages these
with the numbers of treated rows as weights. Errors come from each entity's influence, without a
small-sample factor. It takes no covariates, needs never-treated entities and a treatment that stays
on, and drops with a warning the treated entities that lack the period before adoption.
"""

import numpy as np

from panelkit.data.panel import Panel
from panelkit.methods.declaration import HSIAO, Evidence, model
from panelkit.methods.treatment._adoption import (
    CALLAWAY_SANT_ANNA,
    Adoption,
    AdoptionOptions,
    CohortSums,
    cohort_fit,
    twoway_fit,
    usable_cohorts,
)
from panelkit.results import ModelResult
from panelkit.sample.design import Design


class Options(AdoptionOptions):
    pass


@model(
    title="Difference in differences",
    references=(CALLAWAY_SANT_ANNA, f"{HSIAO}, chapter 9"),
    evidence=Evidence("package", "pyfixest 0.60.0; the errors of `by_cohort` by simulation"),
    example="""
        data: {dataset: castle_doctrine, entity: sid, time: year}
        models:
          castle:
            method: difference_in_differences
            formula: l_homicide ~ 1
            treatment: post
            estimator: by_cohort
    """,
)
def difference_in_differences(panel: Panel, options: Options) -> ModelResult:
    sample = options.sample(panel)
    if options.estimator == "twoway":
        adoption = Adoption.of(sample, options)
        return twoway_fit(adoption, Design.added(adoption.treated, ["att"]), options)
    adoption = usable_cohorts(sample, options)
    times = np.unique(adoption.event_times[adoption.treated == 1]).astype(np.int64)
    y = adoption.sample.numbers(options.formula.outcome)
    return cohort_fit(adoption, ["att"], CohortSums.of(adoption, y, times, pooled=True), options)
