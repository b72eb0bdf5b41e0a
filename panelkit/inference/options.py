"""Options that mean the same in every method."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self

from pydantic import (
    Field,
    GetJsonSchemaHandler,
    NonNegativeInt,
    model_validator,
)

from panelkit.errors import suggestion
from panelkit.sample.options import DEFAULT_SEED, ColumnNames, Replications, SampleOptions, Seed
from panelkit.sample.sample import Need
from panelkit.spec import Fault, Spec

SmallSample = Literal["stata", "fixest", "plm"]
VcovType = Literal[
    "classical",
    "robust",
    "cluster",
    "driscoll_kraay",
    "newey_west",
    "panel_corrected",
    "stock_watson",
    "two_step",
    "bootstrap",
    "wild_bootstrap",
    "none",
]


class Vcov(Spec):
    """A covariance: its type alone, or a mapping with its settings."""

    type: VcovType
    """The kind of covariance."""
    by: ColumnNames = Field([], max_length=2)
    """For `cluster` and `wild_bootstrap`: the columns that form clusters; by default the entity."""
    lags: NonNegativeInt | None = None
    """For `driscoll_kraay` and `newey_west`: the last lag; by default the fourth root of T."""

    @model_validator(mode="after")
    def _settings_apply(self) -> Self:
        self.only_with(self.type in ("cluster", "wild_bootstrap"), "clusters", "by")
        kernel = self.type in ("driscoll_kraay", "newey_west")
        self.only_with(kernel, "`driscoll_kraay` or `newey_west`", "lags")
        return self

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: GetJsonSchemaHandler) -> Any:
        mapping = handler(schema)
        return {"anyOf": [handler.resolve_ref_schema(mapping)["properties"]["type"], mapping]}


class CovarianceOptions(SampleOptions):
    """`vcov`, of the types in `covariances`; the first of them is the default.

    The job supplies `bootstrap` and `none`: for these a method returns no covariance.
    """

    covariances: ClassVar[tuple[VcovType, ...]] = ("classical", "bootstrap", "none")
    # The most columns that `vcov.by` may name; 0 where clusters can only be entities.
    cluster_columns: ClassVar[int] = 0
    # Whether `seed` and `replications` have a use beside the bootstrap of `vcov`.
    always_random: ClassVar[bool] = False

    vcov: Vcov = Field(default_factory=lambda: Vcov(type="none"))  # set by _complete_vcov
    """The covariance of the estimates."""
    replications: Replications = 200
    """How many samples a bootstrap draws."""
    seed: Seed = DEFAULT_SEED

    @classmethod
    def default_covariance(cls, values: Mapping[str, Any]) -> VcovType:
        """Override this where the default depends on other options, given here as written."""
        return cls.covariances[0]

    @model_validator(mode="before")
    @classmethod
    def _complete_vcov(cls, values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        vcov = values.get("vcov") or cls.default_covariance(values)
        if not isinstance(vcov, Mapping | str):
            return values
        settings = {"type": vcov} if isinstance(vcov, str) else dict(vcov)
        if "type" in settings and settings["type"] not in cls.covariances:
            raise Fault(
                f"This method has no covariance '{settings['type']}'. "
                f"{suggestion(settings['type'], cls.covariances)}",
                "vcov",
            )
        # A bootstrap's settings may stand inside `vcov` or beside it.
        lifted = {key: settings.pop(key) for key in ("replications", "seed") if key in settings}
        for key in lifted.keys() & values.keys():
            raise Fault(f"`{key}` is given both inside `vcov` and beside it. Remove one.", key)
        return {**values, **lifted, "vcov": settings}

    @model_validator(mode="after")
    def _vcov_applies(self) -> Self:
        if len(self.vcov.by) > self.cluster_columns:
            limit = "one column" if self.cluster_columns else "entity"
            raise Fault(f"This method clusters by {limit} only. Change `by`.", "vcov")
        self.only_with(self.is_random, "`vcov: bootstrap`", "replications", "seed")
        return self

    @property
    def is_random(self) -> bool:
        return self.always_random or self.vcov.type in ("bootstrap", "wild_bootstrap")

    def needs(self) -> tuple[Need, ...]:
        return (*super().needs(), *self.vcov.by)

    @property
    def analytic_covariance(self) -> bool:
        """Whether the method itself must compute the covariance."""
        return self.vcov.type not in ("bootstrap", "none")


class SandwichOptions(CovarianceOptions):
    """The usual three covariances, of which the clustered one is the default."""

    covariances: ClassVar[tuple[VcovType, ...]] = (
        "cluster",
        "robust",
        "classical",
        "bootstrap",
        "none",
    )
    cluster_columns: ClassVar[int] = 1
