"""The `report` section of a study."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal, get_args

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    field_validator,
)

from panelkit.errors import listing, suggestion
from panelkit.spec import AS_TEXT, Context, Fault, Spec

TEMPLATES = ("report.html.j2", "table.html.j2", "style.css", "report.tex.j2", "table.tex.j2")
USUAL_STARS = [0.1, 0.05, 0.01]
FigureKind = Literal["coverage", "coefficients", "methods", "specifications", "power"]


@dataclass(frozen=True)
class Templates:
    """The user's templates, and their folder as the study wrote it."""

    files: tuple[Path, ...]
    written: str


def _templates(value: object, info: ValidationInfo) -> Templates:
    if isinstance(value, Templates):
        return value
    if not isinstance(value, str | os.PathLike):
        raise Fault(f"Expected the path of a folder, not {value!r:.80}.")
    context = Context.of(info)
    folder = context.folder / value
    if not os.path.isdir(folder):  # noqa: PTH112 - Path.is_dir raises on over-long names
        raise Fault(f"There is no folder {folder}. Paths are relative to the study file.")
    for path in sorted(folder.glob("*.j2")):
        if path.name not in TEMPLATES:
            raise Fault(f"Unknown template '{path.name}'. {suggestion(path.name, TEMPLATES)}")
    files = tuple(folder / name for name in TEMPLATES if (folder / name).is_file())
    if not files:
        raise Fault(f"{folder} holds no template. Add one of: {listing(TEMPLATES)}.")
    for path in files:
        # A link could copy any of the reader's files into a report that is then passed on.
        if path.resolve().parent != folder.resolve():
            raise Fault(f"{path} is a link to a file elsewhere. Copy the file into the folder.")
    context.files.extend(files)
    return Templates(files, os.fspath(value))


def _model_name(name: str, info: ValidationInfo) -> str:
    if isinstance(info.context, Context) and name not in info.context.models:
        raise Fault(f"Unknown model '{name}'. {suggestion(name, info.context.models)}")
    return name


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str) else value


def _star_levels(value: object) -> object:
    if isinstance(value, bool):
        return USUAL_STARS if value else []
    return value


Share = Annotated[float, Field(gt=0, lt=1)]
Texts = Annotated[list[str], BeforeValidator(_as_list, json_schema_input_type=list[str] | str)]
Stars = Annotated[
    list[Share],
    Field(max_length=4),
    BeforeValidator(_star_levels, json_schema_input_type=list[float] | bool),
    AfterValidator(lambda levels: sorted(set(levels), reverse=True)),
]
TemplateFolder = Annotated[
    Templates, PlainValidator(_templates), PlainSerializer(lambda one: one.written), AS_TEXT
]


class TableStyle(Spec):
    """Set under `report` for all tables of models, or under one table for it alone."""

    labels: dict[str, str] = {}
    """Wording for columns of the data, terms, statistics, models and tests, by name."""
    keep: Texts = []
    """The terms to show, in this order. `*` matches any text; a category gives all its levels."""
    drop: Texts = []
    """Terms to leave out, written as in `keep`."""
    digits: int = Field(default=3, ge=0, le=10)
    """Decimal places. A small number gets more, so that it never reads as zero."""
    stars: Stars = USUAL_STARS
    """The p-values that earn one, two and three stars, or `false` for none."""
    uncertainty: Literal["std_error", "interval", "p_value", "statistic"] = "std_error"
    """What stands under each estimate. With `interval` there are no stars unless they are set."""
    confidence: Share = 0.95
    """The level of intervals."""
    statistics: Texts | None = None
    """The statistics and diagnostic tests at the foot, in this order. Default: the usual ones."""
    period_dummies: Literal["fold", "show"] = "fold"
    """`fold` replaces the period dummies with one row of Yes and No."""
    notes: Texts = []
    """Sentences to add to the notes."""


class TableSettings(TableStyle):
    """One table of models side by side."""

    models: list[Annotated[str, AfterValidator(_model_name)]] = Field(min_length=1)
    """The models, in the order of their columns."""
    title: str = ""
    """The caption."""


class ReportSettings(TableStyle):
    """What the report shows, and how."""

    tables: dict[str, TableSettings] = {}
    """Tables by name; each is also written to `tables/NAME.tex`. Other models follow them."""
    level: Share = 0.05
    """The significance level of verdicts."""
    figures: list[FigureKind] = list(get_args(FigureKind))
    """The kinds of figure to draw."""
    paper: Literal["a4", "letter"] = "a4"
    """The paper size of the LaTeX report."""
    pdf: bool = False
    """Also compile `report.pdf`, which needs pdflatex."""
    templates: TemplateFolder | None = None
    """A folder of templates that take the place of the built-in ones with the same names."""

    @field_validator("tables")
    @classmethod
    def _names_suit_files(cls, tables: dict[str, TableSettings]) -> dict[str, TableSettings]:
        seen: set[str] = set()
        for name in tables:
            if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,59}", name):
                raise Fault(
                    "A table's name becomes a file name: use up to 60 letters, digits, _ and -, "
                    "and put the wording under `title`.",
                    name,
                )
            if name.lower() in seen:
                raise Fault("Two tables have names that differ only in case. Rename one.", name)
            seen.add(name.lower())
        return tables

    def style_of(self, table: TableSettings) -> TableStyle:
        """The table's own settings over the report's. Labels and notes add up."""
        shared = set(TableStyle.model_fields)
        values = self.model_dump(include=shared, exclude_unset=True)
        values |= table.model_dump(include=shared, exclude_unset=True)
        values |= {"labels": self.labels | table.labels, "notes": [*table.notes, *self.notes]}
        return TableStyle.parse(values)
