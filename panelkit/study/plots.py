"""The entries of `report.plots`: figures of the data, and of fits."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, Tag, model_validator

from panelkit.spec import Fault, Spec
from panelkit.study.tables import OfData, Share, Text, Texts, kind_among


class Captioned(Spec):
    """What every figure may set."""

    title: Text = ""
    """The caption."""
    labels: dict[Text, Text] = {}
    """Wording for variables, groups, terms and models, by name."""
    notes: Texts = []
    """Sentences to add to the note."""

    def named_results(self) -> Iterator[str]:
        yield from ()


class Charted(Captioned):
    """What every figure with two axes may set."""

    x_label: Text = ""
    """The wording of the horizontal axis."""
    y_label: Text = ""
    """The wording of the vertical axis."""
    horizontal: float | str | None = None
    """A line across: a number, or a result and a key in it, as in `fixed capital`."""
    vertical: float | str | None = None
    """A line up, at this value or period; `split` puts it at each small plot's own value."""
    across: int | None = Field(default=None, ge=1, le=4)
    """How many small plots stand in a row."""

    def named_results(self) -> Iterator[str]:
        yield from self.horizontal.split()[:1] if isinstance(self.horizontal, str) else ()


class Grouped(OfData, Charted):
    by: str = ""
    """A colour for each group."""
    split: str = ""
    """A small plot for each group."""
    weights: str = ""
    """Analytic weights."""


class SeriesPlot(Grouped):
    """Means over time; with the entity as `by`, each entity's own path."""

    series: Texts = Field(min_length=1)
    """The variables."""
    highlight: Texts = []
    """Groups to draw in colour; the others are grey."""
    against: str = ""
    """A condition. The mean of the rows that meet it is drawn in every small plot."""

    def expressions(self) -> Iterator[tuple[str, str]]:
        yield from super().expressions()
        yield from [("against", self.against)] if self.against else []

    @model_validator(mode="after")
    def _has_groups(self) -> Self:
        self.only_with(bool(self.by), "`by`", "highlight")
        self.only_with(bool(self.split), "`split`", "against")
        return self


class HistogramPlot(Grouped):
    """The share of each group's rows in each bin."""

    histogram: Texts = Field(min_length=1)
    """The variables, each in a small plot."""
    bins: Annotated[int, Field(ge=1, le=500)] | list[float] | None = None
    """Their number, or their edges."""

    @model_validator(mode="after")
    def _edges_rise(self) -> Self:
        edges = self.bins
        if isinstance(edges, list) and (len(edges) < 2 or edges != sorted(set(edges))):
            raise Fault("Give at least two edges, in rising order.", "bins")
        return self


class ScatterPlot(Grouped):
    """One variable against another, net of controls and effects."""

    scatter: str
    """As in `y ~ x + z`: y against x, with z held fixed."""
    bins: int | None = Field(default=None, ge=2, le=500)
    """Draw the means of so many equal groups. Default: every row, or 30 bins above 5,000 rows."""
    effects: Literal["none", "entity", "time", "twoway"] = "none"
    """The effects to remove."""
    absorb: Texts = []
    """Further effects to remove."""
    texts: str = ""
    """A variable that labels each point."""
    line: bool = True
    """Draw the line of least squares."""

    @model_validator(mode="after")
    def _labels_rows(self) -> Self:
        self.only_with(self.bins is None, "single rows, not `bins`", "texts")
        return self


class TimingPlot(OfData, Captioned):
    """Which entities are treated when."""

    timing: str
    """The treatment: 0 or 1, or a condition such as `year >= adopted`."""


class CoefficientPlot(Captioned):
    """Estimates with their intervals."""

    coefficients: Texts = Field(min_length=1)
    """The models."""
    keep: Texts = []
    """The terms to show, in this order."""
    confidence: Share = 0.95
    """The level of intervals."""

    def named_results(self) -> Iterator[str]:
        yield from self.coefficients


class EventPlot(Charted):
    """Terms such as `event[2]` against their index, several models overlaid."""

    events: Texts = Field(min_length=1)
    """The models."""
    term: str = "event"
    """The name before the brackets."""
    confidence: Share = 0.95
    """The level of intervals."""
    bands: Literal["pointwise", "simultaneous"] = "pointwise"
    """Simultaneous 95% bands need a model that has them, such as `event_study`."""

    def named_results(self) -> Iterator[str]:
        yield from (*super().named_results(), *self.events)

    @model_validator(mode="after")
    def _level_suits_bands(self) -> Self:
        self.only_with(self.bands == "pointwise", "`bands: pointwise`", "confidence")
        return self


class ResultPlot(Charted):
    """Figures that results bring, tiled or overlaid."""

    results: Texts = Field(min_length=1)
    """Each a result, with its figure's number if not the first, as in `synthetic 2`."""
    overlay: bool = False
    """Draw them in one plot."""

    def named_results(self) -> Iterator[str]:
        yield from super().named_results()
        yield from (name for one in self.results for name in one.split()[:1])


AnyPlot = Annotated[
    Annotated[SeriesPlot, Tag("<series>")]
    | Annotated[HistogramPlot, Tag("<histogram>")]
    | Annotated[ScatterPlot, Tag("<scatter>")]
    | Annotated[TimingPlot, Tag("<timing>")]
    | Annotated[CoefficientPlot, Tag("<coefficients>")]
    | Annotated[EventPlot, Tag("<events>")]
    | Annotated[ResultPlot, Tag("<results>")],
    kind_among(
        *("series", "histogram", "scatter", "timing", "coefficients", "events", "results"),
        otherwise=None,
    ),
]
