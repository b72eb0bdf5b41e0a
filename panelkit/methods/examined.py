"""For tests that examine a fitted model: its options, its rows and its residuals."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import (
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
)

from panelkit.errors import listing, suggestion
from panelkit.methods.registry import get_method
from panelkit.results import ModelResult
from panelkit.spec import AS_TEXT, Context, Fault


def covariance_type(result: ModelResult) -> str:
    """The type of the model's `vcov`; a method without that option has a classical one."""
    vcov = result.options.get("vcov", "classical")
    return str(vcov["type"] if isinstance(vcov, Mapping) else vcov)


def setting_of(result: ModelResult, key: str) -> str:
    """An option as it was written or by default; empty if the method has no such option."""
    field = get_method(result.method).options.model_fields.get(key)
    return str(result.options.get(field.alias or key, field.default)) if field else ""


def options_of(result: ModelResult) -> Any:
    """The validated options with which the model was fitted."""
    return get_method(result.method).options.parse(result.options)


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
