"""The response rows of a dynamic binary model, and its conditional likelihood."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from panelkit.errors import EstimationError
from panelkit.estimators.conditional_fit import (
    ConditionalFit,
    count_informative,
    identified,
    maximize_conditional,
)
from panelkit.methods.conditional._exogeneity import warn_of_feedback
from panelkit.methods.conditional._history import own_lag, with_history
from panelkit.numerics.arrays import Floats
from panelkit.numerics.conditional import centred, changing
from panelkit.numerics.sequences import SequenceLikelihood
from panelkit.sample.design import PERIOD_DUMMY, Design, regressors
from panelkit.sample.formula import Formula, Term
from panelkit.sample.nodes import Node
from panelkit.sample.outcome_lags import lag_order
from panelkit.sample.sample import Sample

Variant = Literal["qe1", "qe2", "extended"]
VARIANT_NAMES: dict[Variant, str] = {
    "qe1": "QE1 (successive ones)",
    "qe2": "QE2 (successive equal outcomes)",
    "extended": "QE1 with terms for the last period",
}

# What successive outcomes 00, 01, 10 and 11 add to the statistic of the lag.
BOTH_ONE = np.array([0.0, 0.0, 0.0, 1.0])
BOTH_EQUAL = np.array([1.0, 0.0, 0.0, 1.0])


def covariates_of(formula: Formula) -> Formula:
    """The formula without the outcome's first lag, which the methods add themselves."""
    return formula.minus(Term.of(own_lag(formula.outcome)))


@dataclass(frozen=True)
class Covariates:
    """The identified columns as terms by rows, centred by entity and divided by `scales`."""

    names: list[str]
    x: Floats
    scales: Floats


class Responses:
    """The rows of `observed` that have a lagged outcome. An entity has one total over them all."""

    def __init__(self, observed: Sample, formula: Formula, time_dummies: bool) -> None:
        formula = covariates_of(formula)
        self.lag_name = own_lag(formula.outcome).name
        self.sample, (self.y, self.lag) = with_history(observed, formula.outcome, 1)
        self.informative = changing(self.y, self.sample.entities)
        self.n_informative = count_informative(
            self.sample, self.informative, "both a 0 and a 1 after an entity's initial period"
        )
        self.columns = regressors(self.sample, formula, time_dummies=time_dummies, absorbed=True)
        warn_of_feedback(self.sample, formula)
        self._refuse_copies_of_the_lag(formula.outcome)
        # After a gap, as at an entity's start, the lag is an initial condition and is not varied.
        self._restarts = np.flatnonzero(self.sample.shifted(1) < 0)

    def _refuse_copies_of_the_lag(self, outcome: Node) -> None:
        for name, source in zip(self.columns.names, self.columns.sources, strict=True):
            if lag_order(source, outcome) == 1:
                raise EstimationError(
                    f"{name} equals {self.lag_name}, which this method adds itself. Remove it."
                )

    def covariates(self, columns: Design) -> Covariates:
        varying = centred(columns.matrix.T, self.sample.entities, self.informative)
        within = "the informative entities"
        return Covariates(*identified(self.sample, columns, varying, within, may_be_empty=True))

    def links(self, table: Floats) -> Floats:
        """`table`, for all rows or for each, with the observed lag at every initial condition."""
        links = np.empty((len(self.y), 2, 2))
        links[:] = table.reshape(-1, 2, 2)
        links[self._restarts] = links[self._restarts, self.lag[self._restarts], None]
        return links.reshape(-1, 4)

    def likelihood(self, covariates: Covariates, table: Floats) -> SequenceLikelihood:
        entities, weights = self.sample.entities, self.sample.entity_weights
        return SequenceLikelihood(covariates.x, self.y, entities, self.links(table), weights)

    def fit(
        self,
        covariates: Covariates,
        likelihood: SequenceLikelihood,
        start: ConditionalFit | None = None,
    ) -> ConditionalFit:
        names, scales = [*covariates.names, self.lag_name], np.append(covariates.scales, 1.0)
        return maximize_conditional(likelihood, names, scales, self.informative, start)


def fit_quadratic(responses: Responses, variant: Variant) -> ConditionalFit:
    return responses.fit(*quadratic_likelihood(responses, variant))


def quadratic_likelihood(
    responses: Responses, variant: Variant
) -> tuple[Covariates, SequenceLikelihood]:
    columns = responses.columns
    if variant == "extended":
        columns = columns.plus(_last_period_terms(responses.sample, columns))
    covariates = responses.covariates(columns)
    table = BOTH_EQUAL if variant == "qe2" else BOTH_ONE
    return covariates, responses.likelihood(covariates, table)


def _last_period_terms(sample: Sample, columns: Design) -> Design:
    if "last_period" in columns.names:
        raise EstimationError("`variant: extended` adds a term last_period. Rename that column.")
    last = np.zeros((sample.n_obs, 1))
    last[sample.entities.offsets[1:] - 1] = 1.0
    slopes = columns.take(~columns.of(PERIOD_DUMMY))
    names = ["last_period", *(f"last_period:{name}" for name in slopes.names)]
    return Design.added(np.hstack([last, last * slopes.matrix]), names)
