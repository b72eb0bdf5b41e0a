"""The options of `panel_var`, and what each of its estimators returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeInt, model_validator

from panelkit.errors import EstimationError, listing
from panelkit.estimators.dynamic_equations import Transformation
from panelkit.inference.options import CovarianceOptions, VcovType
from panelkit.methods.time_series._series import PositiveLags, VariablesOptions, numeric_columns
from panelkit.numerics.arrays import Floats
from panelkit.results import ModelResult, TestResult
from panelkit.sample.design import Design, design
from panelkit.sample.fields import Terms
from panelkit.sample.formula import Term
from panelkit.sample.nodes import lagged
from panelkit.sample.options import DEFAULT_SEED, Replications, Seed
from panelkit.sample.sample import Sample
from panelkit.spec import Fault

Estimator = Literal[
    "gmm", "within", "mean_group", "sur", "transformed_likelihood", "minimum_distance"
]
# The first is the default.
_COVARIANCES: dict[str, tuple[VcovType, ...]] = {
    "gmm": ("robust", "classical", "bootstrap", "none"),
    "within": ("classical", "cluster", "bootstrap", "none"),
    "mean_group": ("classical", "bootstrap", "none"),
    "sur": ("classical", "none"),
    "transformed_likelihood": ("classical", "bootstrap", "none"),
    "minimum_distance": ("bootstrap", "none"),
}


class VarOptions(CovarianceOptions, VariablesOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = (
        "robust",
        "classical",
        "cluster",
        "bootstrap",
        "none",
    )
    always_random: ClassVar[bool] = True

    lags: PositiveLags = 1
    """The order of the autoregression."""
    estimator: Estimator = "gmm"
    """How the coefficients are estimated."""
    time_dummies: bool = False
    """Allow an effect for each period: as dummies in `gmm`, and otherwise by removing them."""
    trend: bool = False
    """Add a linear trend, the term `trend`: a constant in the differenced equations."""
    exogenous: Terms = ()
    """Further, strictly exogenous regressors of every equation."""
    horizon: int = Field(10, ge=0, le=400)
    """The last period of the impulse responses."""
    replications: Replications = 200
    """If given, the impulse responses get errors from this many bootstrap samples of entities."""
    seed: Seed = DEFAULT_SEED
    transformation: Transformation = "difference"
    """For `gmm`: first differences, or forward `orthogonal` deviations."""
    max_lag: int | None = Field(None, ge=2)
    """For `gmm`: the last lag that is an instrument; by default all."""
    collapse: bool = False
    """For `gmm`: one instrument for each lag, rather than for each period and lag."""
    steps: Literal[1, 2] = 2
    """For `gmm`: one step is equation by equation, and the second weights all moments together."""
    rank: NonNegativeInt | None = None
    """For `transformed_likelihood` and `minimum_distance`: the cointegration rank to impose."""

    @classmethod
    def default_covariance(cls, values: Mapping[str, Any]) -> VcovType:
        return _COVARIANCES.get(str(values.get("estimator", "gmm")), cls.covariances)[0]

    @property
    def is_short(self) -> bool:
        return self.estimator in ("transformed_likelihood", "minimum_distance")

    @property
    def bootstraps_responses(self) -> bool:
        """Whether the responses alone are bootstrapped, beside analytic errors."""
        return "replications" in self.model_fields_set and self.analytic_covariance

    @model_validator(mode="after")
    def _options_apply(self) -> Self:
        gmm_only = ("transformation", "max_lag", "collapse", "steps")
        self.only_with(self.estimator == "gmm", "`estimator: gmm`", *gmm_only)
        self.only_with(self.is_short, "`transformed_likelihood` or `minimum_distance`", "rank")
        self.only_with(not self.is_short, "gmm, within, mean_group or sur", "lags", "exogenous")
        self.only_with(not self.time_dummies, "`time_dummies: false`", "trend")
        if self.estimator == "sur" and self.time_dummies:
            raise Fault(
                "sur already allows for shocks that hit all entities, and removing period means "
                "would make its equations sum to zero. Remove this, or use `mean_group`.",
                "time_dummies",
            )
        if self.rank is not None and self.rank > len(self.variables):
            raise Fault("`rank` cannot exceed the number of variables. Lower it.", "rank")
        for term in set(self.exogenous) & {*self.terms, *self.lag_terms}:
            raise Fault(f"{term} is in the system already. Remove it here.", "exogenous")
        return self

    @model_validator(mode="after")
    def _covariance_applies(self) -> Self:
        allowed = _COVARIANCES[self.estimator]
        if self.vcov.type not in allowed:
            raise Fault(f"With {self.estimator}, choose from: {listing(allowed)}.", "vcov")
        if self.estimator == "sur" and "replications" in self.model_fields_set:
            raise Fault("sur cannot resample its dependent entities. Remove this.", "replications")
        drawn = self.bootstraps_responses or self.vcov.refits
        self.only_with(drawn, "a bootstrap", "replications", "seed")
        return self

    @property
    def lag_terms(self) -> list[Term]:
        lags = range(1, self.lags + 1)
        return [Term.of(lagged(node, lag)) for lag in lags for node in self.variables]

    def arrays(self, sample: Sample, dummies: bool = False) -> tuple[Design, Floats]:
        """The regressors of every equation, with the lags first, and the outcomes."""
        outcomes = numeric_columns(sample, self.terms)
        columns = design(sample, [*self.lag_terms, *self.exogenous], time_dummies=dummies)
        if self.trend:
            elapsed = sample.periods - sample.periods.min() + 1.0
            columns = columns.plus(Design.added(elapsed, ["trend"]))
        return columns, outcomes

    def require_lags(self, kept: list[str]) -> None:
        if lost := [term.name for term in self.lag_terms if term.name not in kept]:
            raise EstimationError(
                f"The lags {listing(lost)} are constant or collinear once the effects are removed. "
                "Use fewer lags or variables."
            )


@dataclass(frozen=True)
class VarFit:
    """`coefficients` has a row for each equation, with the lags first; `covariance` runs by row.

    `shocks` is the covariance of the errors in levels. `by_entity` parts replace the equations'.
    """

    sample: Sample
    terms: list[str]
    coefficients: Floats
    covariance: Floats | None
    shocks: Floats
    described: str
    residuals: Floats | None = None
    t_df: float | None = None
    converged: bool = True
    statistics: Mapping[str, float] = field(default_factory=dict)
    parts: Mapping[str, ModelResult | TestResult] = field(default_factory=dict)
    by_entity: Mapping[str, ModelResult] = field(default_factory=dict)


def system_terms(names: list[str], terms: list[str]) -> list[str]:
    return [f"{name}:{term}" for name in names for term in terms]


def max_modulus(lag_coefficients: Floats) -> float:
    """The largest root of the companion matrix of [Φ₁ ... Φₚ], or of a stack of them."""
    *leading, size, width = lag_coefficients.shape
    shift = np.broadcast_to(np.eye(width - size, width), (*leading, width - size, width))
    companion = np.concatenate([lag_coefficients, shift], axis=-2)
    return float(np.abs(np.linalg.eigvals(companion)).max())


def warn_if_unstable(sample: Sample, modulus: float) -> None:
    if modulus >= 1 - 1e-9:
        sample.warn(
            f"The system is not stable: its largest root has modulus {modulus:.4g}, so responses "
            "to shocks do not die out. Test for unit roots and cointegration."
        )
