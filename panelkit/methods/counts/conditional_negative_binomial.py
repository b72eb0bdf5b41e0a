"""The "fixed-effects" negative binomial of Hausman, Hall and Griliches.

Each count is negative binomial with shape λ = exp(x'β) and an entity's own dispersion, which
conditioning on the entity's total removes. That effect acts on the dispersion and not on the
mean alone, so the constant and time-invariant terms are still estimated, and the estimator does
**not** control for all that is constant within entities (Allison and Waterman 2002). For that use
`poisson` with entity effects.

Entities with a single row or only zeros say nothing and are dropped. `log_likelihood` is the
conditional one. Without overdispersion inside entities λ grows without limit: the slopes then
become those of the conditional Poisson model, and the other terms are null, with a warning.
"""

from typing import ClassVar

import numpy as np

from panelkit.data.panel import Panel
from panelkit.estimators.counts import CountOptions, formula_data
from panelkit.estimators.solution import WITH_EFFECTS, EntityLikelihoodOptions, Solution
from panelkit.inference.fit import Fit
from panelkit.methods.counts._hausman_hall_griliches import PanelNegativeBinomial, conditional_terms
from panelkit.methods.declaration import Evidence, model


class Options(EntityLikelihoodOptions, CountOptions):
    stata: ClassVar[str] = "xtnbreg, fe: nothing differs"


@model(
    title="Conditional negative binomial regression",
    no_response="It conditions the entity effects away, and the mean depends on them.",
    scale="log_ratio",
    draw="negative_binomial_shares",
    references=(
        "Hausman, Hall and Griliches (1984), Econometrica 52",
        "Allison and Waterman (2002), Sociological Methodology 32",
    ),
    evidence=Evidence("package", "R pglm 0.2-4"),
    example="""
        data: {dataset: patents_rd_us, entity: firm, time: year}
        models:
          patents: {method: conditional_negative_binomial, formula: patents ~ logr + logk}
    """,
)
def conditional_negative_binomial(panel: Panel, options: Options) -> Fit:
    sample = options.sample(panel)
    positive = sample.entities.sums(options.counts(sample)) > 0
    sample = sample.keep_entities(positive, "entity with only zeros")
    sample = sample.keep_entities(sample.entities.sizes > 1, "entity with a single row")
    sample.warn(
        "This is not a true fixed-effects estimator: its effect acts on the dispersion, and does "
        "not control for all that is constant within entities. Compare `poisson` with entity "
        "effects."
    )
    options.warn_of_feedback(sample)
    data = formula_data(sample, options)
    maximum = PanelNegativeBinomial(data, conditional_terms, 0).maximum()
    shape, entities = data.mean(maximum.parameters), data.sample.entities
    mean = shape * entities.expand(entities.sums(data.y) / entities.sums(shape))
    if np.median(mean / shape) < 1e-3:  # the variance is the mean times one plus this ratio
        sample.warn(
            "The counts show no overdispersion within entities, so the model tends to its "
            "Poisson counterpart. Use `poisson` with entity effects."
        )
    solution = Solution(data.sample, maximum, data.basis.coefficients()).at_limits()
    return solution.fit(options.formula.outcome.name, data.y, {"fitted": mean, WITH_EFFECTS: mean})
