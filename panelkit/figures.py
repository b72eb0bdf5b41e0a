"""Figures as plain data: a method says what to draw, and the report draws it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from panelkit.plain import number, plain


@dataclass(frozen=True)
class Series:
    """One line or set of points. `lower` and `upper` give a band, or bars around points.

    `x` holds numbers or labels. A histogram takes its values from `y` and has no `x`.
    """

    label: str
    x: Iterable[Any]
    y: Iterable[float]
    lower: Iterable[float] = ()
    upper: Iterable[float] = ()
    style: Literal["line", "points", "step", "histogram"] = "line"

    def __post_init__(self) -> None:
        object.__setattr__(self, "x", tuple(plain(value) for value in self.x))
        for name in ("y", "lower", "upper"):
            object.__setattr__(self, name, tuple(map(number, getattr(self, name))))


@dataclass(frozen=True)
class Figure:
    """One chart. `horizontal` and `vertical` place reference lines."""

    title: str
    x_label: str
    y_label: str
    series: Iterable[Series]
    horizontal: float | None = None
    vertical: float | str | None = None
    note: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "series", tuple(self.series))

    def to_dict(self) -> dict[str, Any]:
        document: dict[str, Any] = plain({**vars(self), "series": map(vars, self.series)})
        return document

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> "Figure":
        return cls(**{**document, "series": [Series(**one) for one in document["series"]]})
