"""The entries of `report.tables`: tables of results, and tables that describe the data."""

import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    field_validator,
    model_validator,
)

from panelkit.spec import Fault, Spec

USUAL_STARS = [0.1, 0.05, 0.01]


def as_text(value: object) -> object:
    """YAML reads a bare 1982 or `true` as no text."""
    if isinstance(value, bool):
        return "Yes" if value else "No"
    return "" if value is None else str(value) if isinstance(value, int | float) else value


def as_list(value: object) -> object:
    return [value] if isinstance(value, str | int | float | Mapping) else value


def _star_levels(value: object) -> object:
    if isinstance(value, bool):
        return USUAL_STARS if value else []
    return value


Share = Annotated[float, Field(gt=0, lt=1)]
Digits = Annotated[int, Field(ge=0, le=10)]
Text = Annotated[str, BeforeValidator(as_text, json_schema_input_type=str | float | bool | None)]
Texts = Annotated[list[Text], BeforeValidator(as_list, json_schema_input_type=list[Text] | str)]
Stars = Annotated[
    list[Share],
    Field(max_length=4),
    BeforeValidator(_star_levels, json_schema_input_type=list[float] | bool),
    AfterValidator(lambda levels: sorted(set(levels), reverse=True)),
]
# One for each column in order, or by a column's model, name or number.
ByColumn = list[Text] | dict[Text, Text]
Spans = dict[Text, Texts]
Shown = Literal["estimate", "std_error", "p_value", "interval", "statistic"]
Hidden = Literal["outcome", "effects", "conventions", "n_obs", "n_entities"]


class RowSettings(Spec):
    """A row of one's own. With a `label` alone it is a heading."""

    label: Text = ""
    """What stands at the left. Default: the wording of the value or test."""
    value: Text = ""
    """A term, statistic, detail or part, of each column's model or of a result made from it."""
    sources: Texts = Field(default=[], alias="from")
    """The models or tests to take it from; each goes to its model's column. `*` is any text."""
    cells: ByColumn = []
    """Single cells, each a result and a key in it, as in `fixed capital`."""
    text: Text | ByColumn = []
    """Words: the same for all columns, or by column."""
    show: Annotated[
        list[Shown], BeforeValidator(as_list, json_schema_input_type=list[Shown] | Shown)
    ] = Field(default=[], max_length=2)
    """What stands in the row, and what under it. Default: as for the table's other rows."""
    digits: Digits | None = None
    """Decimal places, if not the table's."""

    @property
    def has_numbers(self) -> bool:
        return bool(self.value or self.sources or self.cells)

    def named_results(self) -> Iterator[str]:
        cells = self.cells.values() if isinstance(self.cells, dict) else self.cells
        yield from (*self.sources, *(cell.split()[0] for cell in cells if cell.strip()))


def _row(value: object) -> object:
    return {"value": value} if isinstance(value, str) else value


Rows = Annotated[
    list[Annotated[RowSettings, BeforeValidator(_row, json_schema_input_type=RowSettings | str)]],
    BeforeValidator(as_list),
]


class Look(Spec):
    """What every table may set."""

    labels: dict[Text, Text] = {}
    """Wording for columns of the data, terms, statistics, models, tests and rows, by name."""
    digits: Digits = 3
    """Decimal places. A row gets more where a number would read as zero."""
    stars: Stars = USUAL_STARS
    """The p-values that earn one, two and three stars, or `false` for none."""
    notes: Texts = []
    """Sentences to add to the notes."""
    automatic_notes: Literal["full", "short", "none"] = "full"
    """`short` explains only the brackets, the errors, the weights and the stars."""
    landscape: bool = False
    """Turn the page, in LaTeX and Word."""


class TableStyle(Look):
    """Set under `report` for all tables of models, or under one table for it alone."""

    keep: Texts = []
    """The terms to show, in this order. `*` matches any text; a category gives all its levels."""
    drop: Texts = []
    """Terms to leave out, written as in `keep`."""
    controls: dict[Text, Texts] = {}
    """Groups of terms by name. Each group is one row of Yes and No."""
    uncertainty: Literal["std_error", "interval", "p_value", "statistic"] = "std_error"
    """What stands under each estimate. With `interval` there are no stars unless they are set."""
    confidence: Share = 0.95
    """The level of intervals."""
    statistics: Texts | None = None
    """The statistics and diagnostic tests at the foot, in this order. Default: the usual ones."""
    period_dummies: Literal["fold", "show"] = "fold"
    """`fold` replaces the period dummies with one row of Yes and No."""
    yes_no: Texts = Field(default=["Yes", "No"], min_length=2, max_length=2)
    """The two words in rows of effects and controls."""
    numbering: Literal["arabic", "roman", "capital_roman", "none"] = "arabic"
    """The columns' numbers: (1), (i), I or none."""
    hide: Annotated[
        list[Hidden], BeforeValidator(as_list, json_schema_input_type=list[Hidden] | Hidden)
    ] = []
    """Rows and headings to leave out."""


class PanelSettings(Spec):
    """A block of rows. What it does not set is the table's."""

    models: Texts = []
    """The models, in the order of their columns. `model/part` names a part."""
    keep: Texts = []
    """The terms to show, in this order."""
    rows: Rows = []
    """Rows in place of the terms."""
    foot: Rows = []
    """Rows to add under the terms: tests, derived quantities and words."""


def _panel(value: object) -> object:
    return {"models": value} if isinstance(value, list | tuple) else value


class TableSettings(TableStyle, PanelSettings):
    """One table of results."""

    title: Text = ""
    """The caption."""
    columns: Texts = []
    """The columns' headings. Without `models`, also the terms that each row's results give."""
    spans: Annotated[
        list[Spans], BeforeValidator(as_list, json_schema_input_type=list[Spans] | Spans)
    ] = []
    """Headings over several columns, each with its models or numbers. A list gives tiers."""
    panels: dict[
        Text,
        Annotated[
            PanelSettings, BeforeValidator(_panel, json_schema_input_type=PanelSettings | list[str])
        ],
    ] = {}
    """Stacked panels by title: each a list of models, or `models`, `keep`, `rows` and `foot`."""
    exponentiate: bool | Texts = False
    """Show odds, rate or hazard ratios: for all models, or for those listed."""
    side_by_side: int = Field(default=1, ge=1, le=4)
    """Cut a long, narrow table into so many pieces, beside each other."""

    @property
    def blocks(self) -> dict[str, PanelSettings]:
        """The panels with the table's settings filled in; a plain table is one without a title."""
        panels = self.panels or {"": PanelSettings()}
        inherited = ("models", "keep", "rows")
        return {
            title: panel.model_copy(
                update={key: getattr(panel, key) or getattr(self, key) for key in inherited}
            )
            for title, panel in panels.items()
        }

    @property
    def width(self) -> int:
        return len(self.columns or dict.fromkeys(next(iter(self.blocks.values())).models))

    @property
    def all_models(self) -> list[str]:
        return list(dict.fromkeys(name for one in self.blocks.values() for name in one.models))

    def place_of(self, column: str) -> int:
        """The index of the column with this model, name or number."""
        for names in (*(one.models for one in self.blocks.values()), self.columns):
            if column in names:
                return names.index(column)
        if column.isdecimal() and 1 <= int(column) <= self.width:
            return int(column) - 1
        raise Fault(
            f"The table has no column '{column}'. Give one of its models, or a number from 1 to "
            f"{self.width}."
        )

    def by_place(self, values: str | ByColumn) -> dict[int, str]:
        if isinstance(values, dict):
            return {self.place_of(column): value for column, value in values.items()}
        if isinstance(values, list) and len(values) > self.width:
            raise Fault(f"A row has {len(values)} cells, and the table {self.width} columns.")
        return dict(enumerate([values] * self.width if isinstance(values, str) else values))

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        for title, panel in self.blocks.items():
            if not panel.models and not (self.columns and panel.rows):
                raise Fault("A table needs `models`, or else `columns` and `rows`.", "models")
            if panel.models and len(set(panel.models)) != self.width:
                raise Fault(
                    f"The table has {self.width} columns, and {title or '`models`'} names "
                    f"{len(set(panel.models))} different models. Give one for each column.",
                    "panels" if title else "models",
                )
            for row in (*panel.rows, *panel.foot, *self.foot):
                self.by_place(row.cells), self.by_place(row.text)
        for heading, columns in (pair for tier in self.spans for pair in tier.items()):
            places = sorted(map(self.place_of, columns))
            if not places or places != list(range(places[0], places[-1] + 1)):
                raise Fault(f"The columns under '{heading}' must be neighbours.", "spans")
        listed = self.exponentiate if isinstance(self.exponentiate, list) else []
        for name in set(listed) - set(self.all_models):
            raise Fault(f"'{name}' is not among this table's models.", "exponentiate")
        return self


class OfData(Spec):
    """What tables and figures of the data share."""

    title: Text = ""
    """The caption."""
    data: str = ""
    """One of the study's `datasets`, if not the main one."""
    where: str = ""
    """The rows to use."""

    def expressions(self) -> Iterator[tuple[str, str]]:
        """Each key that holds an expression, with its text."""
        for key in _EXPRESSION_KEYS:
            value = getattr(self, key, "")
            yield from (
                (key, one) for one in (value if isinstance(value, list) else [value]) if one
            )


_EXPRESSION_KEYS = (
    *("where", "by", "weights", "describe", "correlations", "transitions"),
    *("series", "histogram", "timing", "texts", "absorb", "split"),
)
_SUMMARIES = ("n", "missing", "mean", "sd", "min", "median", "max", "between", "within")


class DescriptionSettings(OfData, Look):
    """Summary statistics of variables, overall or by group."""

    describe: Texts = Field(min_length=1)
    """The variables. A category gives the share of each level."""
    statistics: Texts = []
    """Any of n, missing, mean, sd, min, median, max, between, within, and quantiles like p25."""
    by: str = ""
    """A column for each group, and each group's difference from the first."""
    weights: str = ""
    """Analytic weights."""

    @field_validator("statistics")
    @classmethod
    def _are_known(cls, keys: list[str]) -> list[str]:
        for key in keys:
            if key not in _SUMMARIES and not re.fullmatch(r"p[1-9]\d?", key):
                choices = ", ".join(_SUMMARIES)
                raise Fault(f"Unknown statistic '{key}'. Choose from {choices}, or p1 to p99.")
        return keys


class CorrelationSettings(OfData, Look):
    """Correlations, each on the rows that have both variables."""

    correlations: Texts = Field(min_length=2)
    """The variables."""
    within: bool = False
    """Correlate the deviations from each entity's mean."""


class TransitionSettings(OfData, Look):
    """Where the entities in each state are one period later."""

    transitions: str
    """A variable with few values."""


def kind_among(*kinds: str, otherwise: str | None) -> Discriminator:
    """An entry's kind is the first of these keys that it has."""

    def kind(value: Any) -> str | None:
        keys = value if isinstance(value, Mapping) else getattr(value, "model_fields_set", ())
        found = next((key for key in kinds if key in keys), otherwise)
        return found and f"<{found}>"

    needed = f"Expected one of the keys {', '.join(kinds)}"
    return Discriminator(kind, custom_error_type="kind", custom_error_message=needed)


AnyTable = Annotated[
    Annotated[TableSettings, Tag("<models>")]
    | Annotated[DescriptionSettings, Tag("<describe>")]
    | Annotated[CorrelationSettings, Tag("<correlations>")]
    | Annotated[TransitionSettings, Tag("<transitions>")],
    kind_among("describe", "correlations", "transitions", otherwise="models"),
]
