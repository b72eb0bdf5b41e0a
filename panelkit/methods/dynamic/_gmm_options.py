"""The options that difference and system GMM share, and the instruments that they imply."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, PlainSerializer, PlainValidator, WithJsonSchema, model_validator

from panelkit.estimators.dynamic_equations import FirstStep, Transformation
from panelkit.estimators.lag_instruments import LagRange
from panelkit.inference.options import MOST_CLUSTER_ITEMS, CovarianceOptions, Factor, VcovType
from panelkit.methods.dynamic._terms import NO_ABSORB, variable_of
from panelkit.sample.fields import Expression, Terms
from panelkit.sample.formula import Term
from panelkit.sample.nodes import Node, lagged
from panelkit.sample.options import FormulaOptions, TimeDummyOptions, WeightOptions
from panelkit.sample.outcome_lags import depends_on, lag_order, unlagged
from panelkit.spec import Fault

_LONGEST_LAG = 1_000_000
_Lags = tuple[int, int | None] | Literal["all", "none"]


def _lags(value: object) -> _Lags:
    def is_lag(one: object) -> bool:
        return type(one) is int and 0 <= one <= _LONGEST_LAG

    if isinstance(value, str) and value in ("all", "none"):
        return "all" if value == "all" else "none"
    if isinstance(value, list | tuple) and len(value) == 2:
        first, last = value
        if is_lag(first) and (last is None or (is_lag(last) and last >= first)):
            return first, last
    raise Fault(
        "Expected a first and a last lag, as in [2, 4] or [2, null], or `all` or `none`, "
        f"not {value!r:.80}."
    )


_PAIR = {"type": "array", "items": {"type": ["integer", "null"]}, "minItems": 2, "maxItems": 2}
Lags = Annotated[
    _Lags,
    PlainValidator(_lags),
    PlainSerializer(lambda lags: lags if isinstance(lags, str) else list(lags)),
    WithJsonSchema({"anyOf": [_PAIR, {"enum": ["all", "none"]}]}),
]


class DifferencedOptions(WeightOptions, TimeDummyOptions, FormulaOptions):
    """For IV and GMM on differences. A difference has the weight of its later row."""

    no_absorb: ClassVar[str] = NO_ABSORB

    level_instruments: Terms = ()
    """Instruments of one column each for the differenced equation, which are not transformed."""

    def ties_entities(self) -> bool:
        return self.weight_type == "frequency"


class GmmOptions(CovarianceOptions, DifferencedOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = (
        "robust",
        "classical",
        "cluster",
        "bootstrap",
        "none",
    )
    cluster_columns: ClassVar[int] = MOST_CLUSTER_ITEMS
    factor: ClassVar[Factor] = "none"

    gmm: dict[Expression, Lags] = {}
    """For each variable, the lags that are instruments: `[2, 4]`, `[1, null]`, `all` or `none`."""
    endogenous: Terms = ()
    """Variables correlated with the current error; short for the lags `[2, max_lag]`."""
    predetermined: Terms = ()
    """Variables correlated with past errors only; short for the lags `[1, max_lag]`."""
    max_lag: int | None = Field(None, ge=1, le=_LONGEST_LAG)
    """The last lag for those two lists; by default all. Limit the outcome's lags under `gmm`."""
    instruments: Terms = ()
    """Further instruments of one column each, transformed like the regressors."""
    collapse: bool = False
    """One instrument for each lag, in place of one for each period and lag."""
    steps: Literal[1, 2] = 2
    """One step, or a second that weights by the moments' estimated covariance."""
    transformation: Transformation = "difference"
    """How the effects are removed: first differences, or forward orthogonal deviations."""
    first_step: FirstStep = "full"
    """The error covariance behind the first weight: `full`, `block` (as in DPD) or `identity`."""

    @model_validator(mode="after")
    def _instruments_are_coherent(self) -> Self:
        named = {unlagged(variable)[0]: "gmm" for variable in self.gmm}
        for key in ("endogenous", "predetermined"):
            for variable in self._earliest(getattr(self, key)):
                if variable in named:
                    raise Fault(f"{variable} is under `{named[variable]}` too. Keep one.", key)
                if not any(depends_on(term, variable) for term in self.formula.terms):
                    raise Fault(f"The formula has no {variable}. List it under `gmm`.", key)
                named[variable] = key
        shorthands = self._shorthands()
        if self.max_lag is not None and not shorthands:
            raise Fault(
                "`max_lag` applies only with `endogenous` or `predetermined`. To limit the "
                f"outcome's lags, write `gmm: {{{self.formula.outcome}: [2, {self.max_lag}]}}`.",
                "max_lag",
            )
        for variable, first in shorthands.items():
            if self.max_lag is not None and self.max_lag < first:
                raise Fault(
                    f"The instruments of {variable} start at lag {first}. Raise it.", "max_lag"
                )
        self.only_with(bool(self.lag_ranges()), "lags as instruments", "collapse")
        return self

    @staticmethod
    def _earliest(terms: tuple[Term, ...]) -> dict[Node, int]:
        lags: dict[Node, int] = {}
        for variable, lag in map(variable_of, terms):
            lags[variable] = min(lag, lags.get(variable, lag))
        return lags

    def _shorthands(self) -> dict[Node, int]:
        """The first lag of each variable under `endogenous` or `predetermined`."""
        outcome, firsts = self.formula.outcome, {}
        for terms, first in ((self.endogenous, 2), (self.predetermined, 1)):
            for variable, lag in self._earliest(terms).items():
                if variable == unlagged(outcome)[0]:
                    firsts[outcome] = 2
                else:
                    firsts[lagged(variable, lag)] = first
        return firsts

    def lag_ranges(self) -> list[LagRange]:
        outcome, shorthands = self.formula.outcome, self._shorthands()
        implied = [LagRange(one, first, self.max_lag) for one, first in shorthands.items()]
        if all(unlagged(one)[0] != unlagged(outcome)[0] for one in (*self.gmm, *shorthands)):
            implied.insert(0, LagRange(outcome, 2))
        return implied + [
            LagRange(variable, None) if lags == "all" else LagRange(variable, *lags)
            for variable, lags in self.gmm.items()
            if lags != "none"
        ]

    def specification_tests(self) -> tuple[str, ...]:
        """The parts for `calibrate`: none if panels drawn from the fit would break a moment."""
        outcome = self.formula.outcome
        nearest = [
            (lags.first or 0) + unlagged(lags.variable)[1] - unlagged(outcome)[1]
            for lags in self.lag_ranges()
            if depends_on(Term.of(lags.variable), outcome)
        ]
        nearest += [
            lag_order(one, outcome) for one in self.level_instruments if depends_on(one, outcome)
        ]
        # Residuals of random sign keep their variances, and the effects their estimated mean.
        unmet = {"homoscedastic", "mean_level"}.intersection(getattr(self, "extra_moments", ()))
        return () if unmet or min(nearest, default=2) < 2 else ("hansen*", "sargan", "ar2")

    def exogenous_terms(self) -> list[Term]:
        """The regressors that instrument themselves."""
        covered = [self.formula.outcome, *self.gmm, *self._shorthands()]
        return [
            term
            for term in self.formula.terms
            if not any(depends_on(term, variable) for variable in covered)
        ]
