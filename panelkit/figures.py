"""Figures as plain data: a method says what to draw, and the report draws it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from panelkit.plain import number, plain


@dataclass(frozen=True)
class Series:
    """One line or set of points. `lower` and `upper` give a band, or bars around points.

    `x` holds numbers or labels. A histogram takes its values from `y` and has no `x`. An `area`
    is a strip along the bottom, on a scale of its own, and an `arrow` runs from the first point
    to the last. A `background` series is thin and grey. `sizes` are the points' relative areas
    and `texts` their labels. Series with the same `panel` share a small plot of that title, and
    those with the same `label` share a colour.
    """

    label: str
    x: Iterable[Any]
    y: Iterable[float]
    lower: Iterable[float] = ()
    upper: Iterable[float] = ()
    style: Literal["line", "points", "step", "histogram", "bars", "area", "arrow"] = "line"
    role: Literal["main", "background", "dashed"] = "main"
    sizes: Iterable[float] = ()
    texts: Iterable[str] = ()
    panel: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "x", tuple(plain(value) for value in self.x))
        object.__setattr__(self, "texts", tuple(map(str, self.texts)))
        for name in ("y", "lower", "upper", "sizes"):
            object.__setattr__(self, name, tuple(map(number, getattr(self, name))))

    def to_dict(self) -> dict[str, Any]:
        """What few series use is written only where it is set."""
        unset = {"role": "main", "sizes": (), "texts": (), "panel": ""}.items()
        return {key: plain(one) for key, one in vars(self).items() if (key, one) not in unset}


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
        document: dict[str, Any] = plain({**vars(self), "series": map(Series.to_dict, self.series)})
        return document

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> "Figure":
        return cls(**{**document, "series": [Series(**one) for one in document["series"]]})
