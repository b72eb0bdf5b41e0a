"""The options of `panel_var`, and what each of its estimators returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeInt, model_validator

from panelkit.errors import EstimationError, listing
from panelkit.estimators.dynamic_equations import Transformation
from panelkit.inference.options import MOST_CLUSTER_ITEMS, CovarianceOptions, VcovType
from panelkit.inference.scores import Covariance
from panelkit.methods.time_series._series import PositiveLags, VariablesOptions, numeric_columns
from panelkit.numerics.arrays import Floats
from panelkit.results import ModelResult, TestResult
from panelkit.sample.design import Design, design
from panelkit.sample.fields import Terms
from panelkit.sample.formula import Term
from panelkit.sample.nodes import lagged
from panelkit.sample.options import DEFAULT_SEED, Replications, Seed, WeightOptions
from panelkit.sample.sample import Sample
from panelkit.spec import Fault

Estimator = Literal[
    "gmm", "within", "mean_group", "sur", "transformed_likelihood", "minimum_distance"
]
# The first is the default.
_COVARIANCES: dict[str, tuple[VcovType, ...]] = {
    "gmm": ("robust", "cluster", "classical", "bootstrap", "jackknife", "none"),
    "within": ("classical", "cluster", "bootstrap", "jackknife", "none"),
    "mean_group": ("classical", "bootstrap", "jackknife", "none"),
    "sur": ("classical", "none"),
    "transformed_likelihood": ("classical", "cluster", "bootstrap", "jackknife", "none"),
    "minimum_distance": ("bootstrap", "jackknife", "none"),
}
# A bias of this many standard errors takes a 95% interval down to 91%.
_HARMFUL_BIAS = 0.6


class VarOptions(CovarianceOptions, WeightOptions, VariablesOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = (
        "robust",
        "classical",
        "cluster",
        "bootstrap",
        "none",
    )
    always_random: ClassVar[bool] = True
    cluster_columns: ClassVar[int] = MOST_CLUSTER_ITEMS
    weights_by_entity: ClassVar[bool] = True
    stata: ClassVar[str] = "xtvar: nothing changes, and we have not compared the two"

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
    bias_correction: Literal["none", "jackknife"] = "none"
    """For `within` and `mean_group`: remove the bias of order 1/T by the half-panel jackknife."""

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
        is_halved = self.estimator in ("within", "mean_group")
        self.only_with(is_halved, "`within` or `mean_group`", "bias_correction")
        if self.weights is not None and self.estimator in ("mean_group", "sur"):
            raise Fault(
                f"{self.estimator} fits each entity its own coefficients, which a weight for the "
                "entity leaves unchanged. Remove this, or use `within`.",
                "weights",
            )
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
        if self.bootstraps_responses and self.weight_type == "frequency":
            raise Fault(
                "A bootstrap would draw an entity's copies as one. Remove this, or repeat the "
                "entities in the data.",
                "replications",
            )
        drawn = self.bootstraps_responses or self.vcov.type == "bootstrap"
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
    covariance: Covariance
    shocks: Floats
    residuals: Floats | None = None
    t_df: float | None = None
    converged: bool = True
    statistics: Mapping[str, float] = field(default_factory=dict)
    parts: Mapping[str, ModelResult | TestResult] = field(default_factory=dict)
    by_entity: Mapping[str, ModelResult] = field(default_factory=dict)


def stated(matrix: Floats | None, description: str) -> Covariance:
    """A covariance that follows from the model, with no factor."""
    return Covariance(matrix, 1.0, 0, description)


def warn_of_short_series(
    sample: Sample, own_lags: Floats, errors: Floats, *, pooled: bool, remedy: str
) -> None:
    """The coefficient γ of a variable's own lag has a bias near (1 + γ)/T, or (1 + 3γ)/T where
    each entity has its own. The `errors` fall with √N too, so even a long panel may be too short.
    """
    periods = sample.entities.sizes.mean()
    ratios = (1 + (1 if pooled else 3) * np.clip(own_lags, 0, 1)) / periods / errors
    if (worst := float(np.nan_to_num(ratios, posinf=0).max())) > _HARMFUL_BIAS:
        sample.warn(
            f"With {periods:.3g} periods for {sample.entities.count} entities, least squares has a "
            f"bias of order 1/T of about {worst:.1f} standard errors. {remedy}"
        )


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
