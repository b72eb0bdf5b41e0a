"""Options that mean the same in every method."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    GetJsonSchemaHandler,
    NonNegativeInt,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    model_validator,
)

from panelkit.data.panel import Panel
from panelkit.errors import listing, suggestion
from panelkit.results import ModelResult
from panelkit.sample.fields import Expression, FormulaField
from panelkit.sample.sample import Need, Sample
from panelkit.spec import AS_TEXT, ColumnName, Context, Fault, Spec

Effects = Literal["entity", "time", "twoway", "none"]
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
DEFAULT_SEED = 1
Seed = Annotated[int, Field(ge=0, description="Fixes the random numbers.")]
Replications = Annotated[int, Field(ge=2, le=1_000_000)]


def _listed(value: object) -> object:
    return [value] if isinstance(value, str) else value


# One column or a list of them.
ColumnNames = Annotated[list[ColumnName], BeforeValidator(_listed)]


def _fitted_model(value: object, info: ValidationInfo) -> ModelResult:
    if isinstance(value, ModelResult):
        return value
    context = Context.of(info)
    if not isinstance(value, str):
        raise Fault(f"Expected a model's name or a fitted model, not {type(value).__name__}.")
    if value not in context.models:
        raise Fault(f"Unknown model '{value}'. {suggestion(value, context.models)}")
    context.used_models.append(value)
    found: ModelResult = context.models[value]
    return found


if TYPE_CHECKING:
    _Fitted = ModelResult
else:  # pydantic would try to resolve the result's own annotations
    _Fitted = object

# A model's name in a study, or a result in Python. While a study is being validated the result
# is a placeholder that has only `method`, `name` and `options`.
FittedModel = Annotated[
    _Fitted,
    PlainValidator(_fitted_model),
    PlainSerializer(lambda result: result.name or result.method),
    AS_TEXT,
]


def require_method(result: ModelResult, methods: tuple[str, ...], key: str = "model") -> None:
    """In a validator: refuse a model that was fitted by any other method."""
    if result.method not in methods:
        raise Fault(
            f"This test needs a model fitted by {listing(methods)}, and "
            f"'{result.name or result.method}' uses {result.method}. Name another model.",
            key,
        )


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


class SampleOptions(Spec):
    """Options of any method that picks its own rows."""

    where: Expression | None = None
    """The rows to use. Lags are taken before it applies."""

    def needs(self) -> tuple[Need, ...]:
        """What a row must have. Subclasses add theirs to `super().needs()`."""
        return ()

    def sample(self, panel: Panel, *needs: Need) -> Sample:
        """The rows that pass `where`, have what the options name, and have `needs`."""
        return Sample.select(panel, *self.needs(), *needs, where=self.where)


class FormulaOptions(SampleOptions):
    formula: FormulaField
    """The outcome and the terms, as in `y ~ x1 + x2`."""

    def needs(self) -> tuple[Need, ...]:
        return (self.formula, *super().needs())


class TimeDummyOptions(Spec):
    time_dummies: bool = False
    """Add a dummy for each period but the first usable one."""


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
