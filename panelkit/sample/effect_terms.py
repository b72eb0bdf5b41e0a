"""`means` and `initial`: regressors through which a random effect depends on the observables."""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.errors import SpecError
from panelkit.sample.design import Design, design
from panelkit.sample.fields import Terms
from panelkit.sample.nodes import Node, lagged
from panelkit.sample.options import FormulaOptions
from panelkit.sample.outcome_lags import depends_on, feedback_terms
from panelkit.sample.sample import Need, Sample
from panelkit.spec import Fault


class EffectTermOptions(FormulaOptions):
    means: Terms = ()
    """Terms whose mean over each entity's rows is added, as `mean(x)`."""
    initial: Literal["exogenous", "wooldridge"] = "exogenous"
    """`wooldridge` adds `initial(y)`, the lagged outcome of the entity's first row used."""

    @property
    def lagged_outcome(self) -> Node:
        return lagged(self.formula.outcome, 1)

    @model_validator(mode="after")
    def _means_are_exogenous(self) -> Self:
        for term in self.means:
            if depends_on(term, self.formula.outcome):
                raise Fault(
                    f"The mean of {term.name} would hold the outcome that is to be explained. "
                    "Remove it from `means`; `initial: wooldridge` serves a lagged outcome.",
                    "means",
                )
        return self

    def needs(self) -> tuple[Need, ...]:
        earlier = self.lagged_outcome if self.initial == "wooldridge" else None
        return (*super().needs(), *self.means, earlier)


def entity_means(sample: Sample, columns: Design) -> Design:
    """Each column's mean over its entity's rows, named `mean(x)`."""
    means = sample.entities.expand(sample.entities.means(columns.matrix))
    return Design.added(means, [f"mean({name})" for name in columns.names])


def with_effect_terms(sample: Sample, columns: Design, options: EffectTermOptions) -> Design:
    """`columns`, then what `means` and `initial` add. Collinear columns are not yet dropped."""
    added = entity_means(sample, design(sample, options.means))
    if options.initial == "wooldridge":
        first = sample.numbers(options.lagged_outcome)[sample.entities.first]
        name = f"initial({options.formula.outcome.name})"
        added = added.plus(Design.added(sample.entities.expand(first), [name]))
    elif feedback_terms(options.formula):
        sample.warn(
            "The lagged outcome is correlated with the entity effect, unless the process began "
            "in the first period. Compare `initial: wooldridge`."
        )
    if repeated := np.intersect1d(columns.names, added.names).tolist():
        raise SpecError(f"Two terms are both called '{repeated[0]}'. Rename the column.")
    return columns.plus(added)
