"""Conversions between values in memory and plain JSON, where a missing number is null."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NoReturn, TypeVar

Value = TypeVar("Value")


class FrozenDict(dict[str, Value]):
    """A dict that refuses changes."""

    def _refuse(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise TypeError("Results are frozen. Copy this mapping with dict(...) to change it.")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


def number(value: Any) -> float:
    """A Python number. Counts stay whole; None and infinities become NaN."""
    if value is None:
        return math.nan
    if hasattr(value, "item"):
        value = value.item()
    if isinstance(value, int):
        return int(value)
    return float(value) if math.isfinite(value) else math.nan


class FrozenMatrix(tuple[tuple[float, ...], ...]):
    """Rows of `number`s. A covariance can hold millions, so they are looked at only once."""

    @classmethod
    def of(cls, rows: Iterable[Iterable[Any]]) -> "FrozenMatrix":
        return rows if isinstance(rows, FrozenMatrix) else cls(map(_numbers, map(tuple, rows)))


def _numbers(row: tuple[Any, ...]) -> tuple[float, ...]:
    is_clean = set(map(type, row)) == {float} and math.isfinite(sum(row))
    return row if is_clean else tuple(map(number, row))


def plain(value: Any) -> Any:
    """The JSON form of nested mappings, sequences and numbers."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, Iterable):
        return [plain(item) for item in value]
    return str(value)
