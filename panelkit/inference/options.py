"""`vcov`: the covariances, their settings, and which of them a method offers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

from pydantic import (
    BeforeValidator,
    Field,
    GetJsonSchemaHandler,
    NonNegativeInt,
    PositiveFloat,
    ValidationInfo,
    model_validator,
)

from panelkit.errors import suggestion
from panelkit.other_keys import our_covariance
from panelkit.sample.options import (
    DEFAULT_SEED,
    ColumnList,
    Replications,
    SampleOptions,
    Seed,
    WeightOptions,
    as_list,
)
from panelkit.sample.sample import Need
from panelkit.spec import ColumnName, Context, Fault, Spec

SmallSample = Literal["stata", "fixest", "plm"]
VcovType = Literal[
    "classical",
    "robust",
    "cluster",
    "driscoll_kraay",
    "newey_west",
    "panel_corrected",
    "stock_watson",
    "conley",
    "two_step",
    "placebo",
    "bootstrap",
    "jackknife",
    "wild_bootstrap",
    "none",
]


# The finite-sample factor of a sandwich: none; G/(G - 1) for clusters; that and n/(n - 1) for
# `robust`, as in Stata's likelihoods; or those of least squares.
Factor = Literal["none", "clusters", "likelihood", "regression"]
MOST_CLUSTER_ITEMS = 4
_GROUPED = ("cluster", "wild_bootstrap", "bootstrap", "jackknife")
_PLACE = ("latitude", "longitude", "cutoff")


class Vcov(Spec):
    """A covariance: its type alone, or a mapping with its settings."""

    type: VcovType
    """The kind of covariance."""
    by: Annotated[list[ColumnName | ColumnList], BeforeValidator(as_list)] = Field(
        [], max_length=MOST_CLUSTER_ITEMS
    )
    """What forms clusters, by default the entity: each item a column, or a list of columns for
    their interaction. The bootstraps and the jackknife take one item."""
    lags: NonNegativeInt | None = None
    """For `driscoll_kraay` and `newey_west`: the last lag; by default the fourth root of T."""
    latitude: ColumnName | None = None
    """For `conley`: a column of degrees north."""
    longitude: ColumnName | None = None
    """For `conley`: a column of degrees east."""
    cutoff: PositiveFloat | None = None
    """For `conley`: the kilometres within which errors may be correlated."""

    @model_validator(mode="after")
    def _settings_apply(self) -> Self:
        self.only_with(self.type in _GROUPED, "clusters", "by")
        kernel = self.type in ("driscoll_kraay", "newey_west")
        self.only_with(kernel, "`driscoll_kraay` or `newey_west`", "lags")
        self.only_with(self.type == "conley", "`conley`", *_PLACE)
        if self.type == "conley" and None in (self.latitude, self.longitude, self.cutoff):
            raise Fault("`conley` needs `latitude`, `longitude` and `cutoff` (in km). Add them.")
        if self.type != "cluster" and len(self.items) > 1:
            raise Fault(
                f"`{self.type}` clusters by one column only, or by one interaction written as "
                "[[a, b]]. Change `by`."
            )
        return self

    @property
    def items(self) -> list[list[str]]:
        """The columns of each distinct item of `by`."""
        listed = ([one] if isinstance(one, str) else one for one in self.by)
        return list({frozenset(one): one for one in listed}.values())

    @property
    def columns(self) -> list[str]:
        """Every column that the covariance reads."""
        place = filter(None, (self.latitude, self.longitude))
        return [*(column for item in self.items for column in item), *place]

    @property
    def refits(self) -> bool:
        """Whether the job makes it, by fitting the model again to other sets of clusters."""
        return self.type in ("bootstrap", "jackknife")

    @property
    def is_analytic(self) -> bool:
        return not self.refits and self.type != "none"

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: GetJsonSchemaHandler) -> Any:
        mapping = handler(schema)
        return {"anyOf": [handler.resolve_ref_schema(mapping)["properties"]["type"], mapping]}


def as_classical(vcov: Vcov) -> Vcov:
    """For an estimator that gives the analytic `vcov` in closed form, as `Scores.classical`."""
    return Vcov(type="classical") if vcov.is_analytic else vcov


class CovarianceOptions(SampleOptions):
    """`vcov`, of the types in `covariances`; the first of them is the default.

    The job supplies `bootstrap`, `jackknife` and `none`. A method with the first has the second
    too, unless it says in `no_jackknife` why not.
    """

    covariances: ClassVar[tuple[VcovType, ...]] = ("classical", "bootstrap", "none")
    no_jackknife: ClassVar[str] = ""
    # The most items in `by` of an analytic covariance; 0 where clusters can only be entities.
    cluster_columns: ClassVar[int] = 0
    # The factor of a fit's `Scores`, and the one under `conventions: stata` if that differs.
    factor: ClassVar[Factor] = "clusters"
    stata_factor: ClassVar[Factor | None] = None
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

    @classmethod
    def offered_covariances(cls) -> tuple[VcovType, ...]:
        has_jackknife = "bootstrap" in cls.covariances and not cls.no_jackknife
        return (*cls.covariances, "jackknife") if has_jackknife else cls.covariances

    @classmethod
    def model_json_schema(cls, *arguments: Any, **settings: Any) -> dict[str, Any]:
        """With only the covariances that this method takes."""
        schema = super().model_json_schema(*arguments, **settings)
        _narrow_types(schema, list(cls.offered_covariances()))
        return schema

    @model_validator(mode="before")
    @classmethod
    def _complete_vcov(cls, values: Any, info: ValidationInfo) -> Any:
        if not isinstance(values, Mapping):
            return values
        vcov = values.get("vcov") or cls._default_under_weights(values)
        if not isinstance(vcov, Mapping | str):
            return values
        settings = {"type": vcov} if isinstance(vcov, str) else dict(vcov)
        offered = cls.offered_covariances()
        if "type" in settings and settings["type"] not in offered:
            why = cls.no_jackknife if settings["type"] == "jackknife" else ""
            theirs = our_covariance(settings["type"], offered, Context.of(info).columns or ())
            raise Fault(
                f"This method has no covariance '{settings['type']}'. "
                f"{why or theirs or suggestion(settings['type'], offered)}",
                "vcov",
            )
        # A bootstrap's settings may stand inside `vcov` or beside it.
        lifted = {key: settings.pop(key) for key in ("replications", "seed") if key in settings}
        for key in lifted.keys() & values.keys():
            raise Fault(f"`{key}` is given both inside `vcov` and beside it. Remove one.", key)
        return {**values, **lifted, "vcov": settings}

    @classmethod
    def _default_under_weights(cls, values: Mapping[str, Any]) -> VcovType:
        default = cls.default_covariance(values)
        if default != "classical" or values.get("weight_type") != "sampling":
            return default
        sandwiches: tuple[VcovType, ...] = ("cluster", "robust", "bootstrap")
        return next((one for one in sandwiches if one in cls.covariances), default)

    @model_validator(mode="after")
    def _vcov_applies(self) -> Self:
        if isinstance(self, WeightOptions):
            _check_weights(self, self.vcov)
        if len(self.vcov.items) > self.cluster_columns and not self.vcov.refits:
            limit = "one column" if self.cluster_columns else "entity"
            raise Fault(f"This method clusters by {limit} only. Change `by`.", "vcov")
        self.only_with(self.is_random, "`vcov: bootstrap`", "replications", "seed")
        return self

    @property
    def is_random(self) -> bool:
        return self.always_random or self.vcov.type in ("bootstrap", "wild_bootstrap")

    def needs(self) -> tuple[Need, ...]:
        return (*super().needs(), *self.vcov.columns)

    @property
    def analytic_covariance(self) -> bool:
        """Whether the method itself must compute the covariance."""
        return self.vcov.is_analytic

    @property
    def chosen_factor(self) -> Factor:
        """Override this where the factor depends on other options."""
        return (self.as_stata and self.stata_factor) or self.factor


def _check_weights(options: WeightOptions, vcov: Vcov) -> None:
    if vcov.type == "classical" and options.weight_type == "sampling":
        raise Fault(
            "With sampling weights the classical covariance is wrong. Use `vcov: cluster`.", "vcov"
        )
    resamples = vcov.refits or vcov.type == "wild_bootstrap"
    if resamples and not vcov.by and options.weight_type == "frequency" and options.ties_entities():
        raise Fault(
            f"`vcov: {vcov.type}` would take an entity's copies for one cluster, and they are "
            "independent. Use `vcov: cluster`, or name the clusters with `by`.",
            "vcov",
        )


def _narrow_types(schema: Any, offered: list[VcovType]) -> None:
    if isinstance(schema, dict) and schema.get("enum") == list(get_args(VcovType)):
        schema["enum"] = offered
    elif isinstance(schema, dict | list):
        for child in schema.values() if isinstance(schema, dict) else schema:
            _narrow_types(child, offered)


class SandwichOptions(CovarianceOptions):
    """The usual three covariances, of which the clustered one is the default."""

    covariances: ClassVar[tuple[VcovType, ...]] = (
        "cluster",
        "robust",
        "classical",
        "bootstrap",
        "none",
    )
    cluster_columns: ClassVar[int] = MOST_CLUSTER_ITEMS
