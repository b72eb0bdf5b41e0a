"""The `report` section of a study."""

import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date as Date
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import PlainSerializer, PlainValidator, ValidationInfo, field_validator

from panelkit.errors import SpecError, listing, suggestion, unknown
from panelkit.names import matching_name
from panelkit.sample.formula import parse_expression, parse_formula
from panelkit.spec import AS_TEXT, Context, Fault, InvalidSpec, Location
from panelkit.study.plots import AnyPlot, Captioned, ScatterPlot
from panelkit.study.quotes import EXHIBITS, NUMBERS, quotes_in
from panelkit.study.tables import (
    AnyTable,
    Look,
    OfData,
    Share,
    TableSettings,
    TableStyle,
    Text,
    Texts,
)

TEMPLATES = ("report.html.j2", "table.html.j2", "style.css", "report.tex.j2", "table.tex.j2")
FigureKind = Literal["coverage", "coefficients", "methods", "specifications", "power"]
Style = TypeVar("Style", bound=Look)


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


TemplateFolder = Annotated[
    Templates, PlainValidator(_templates), PlainSerializer(lambda one: one.written), AS_TEXT
]


class ReportSettings(TableStyle):
    """What the report shows, and how."""

    author: Texts = []
    """The authors."""
    date: Text = ""
    """The date under the title."""
    abstract: str = ""
    """The abstract, written as `text` is."""
    text: str = ""
    """Markdown. `{{table NAME}}` places a table and `{{estimate MODEL TERM}}` quotes a number."""
    appendix: bool = True
    """End with what `text` does not place, and with the tables that have a row for each entity."""
    tables: dict[str, AnyTable] = {}
    """Tables by name; each is also written to `tables/NAME.tex`. Other models follow them."""
    plots: dict[str, AnyPlot] = {}
    """Figures by name; each is also written to `figures/NAME.pdf`."""
    level: Share = 0.05
    """The significance level of verdicts."""
    figures: list[FigureKind] = list(get_args(FigureKind))
    """The kinds of figure to draw unasked."""
    paper: Literal["a4", "letter"] = "a4"
    """The paper size, in LaTeX and Word."""
    pdf: bool = False
    """Also compile `report.pdf`, which needs pdflatex."""
    word: bool = False
    """Also write `report.docx`, and each of `tables` as `tables/NAME.docx`."""
    markdown: bool = False
    """Also write `report.md`, each table as `tables/NAME.md` and each figure as PNG."""
    templates: TemplateFolder | None = None
    """A folder of templates that take the place of the built-in ones with the same names."""

    @field_validator("date", mode="before")
    @classmethod
    def _date_as_text(cls, value: Any) -> Any:
        return str(value) if isinstance(value, Date) else value

    @field_validator("figures", mode="before")
    @classmethod
    def _figures_are_kinds(cls, value: Any) -> Any:
        if isinstance(value, Mapping):
            raise Fault("This lists the kinds to draw unasked. Put your own figures under `plots`.")
        return value

    @field_validator("tables", "plots")
    @classmethod
    def _names_suit_files(cls, entries: dict[str, Any]) -> dict[str, Any]:
        seen: set[str] = set()
        for name in entries:
            if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,59}", name):
                raise Fault(
                    "This name becomes a file name: use up to 60 letters, digits, _ and -, "
                    "and put the wording under `title`.",
                    name,
                )
            if name.lower() in seen:
                raise Fault("Two names differ only in case. Rename one.", name)
            seen.add(name.lower())
        return entries

    @property
    def result_tables(self) -> dict[str, TableSettings]:
        return {name: one for name, one in self.tables.items() if isinstance(one, TableSettings)}

    def style_of(self, table: Style) -> Style:
        """The table's own settings over the report's. Labels and notes add up."""
        shared = TableStyle if isinstance(table, TableStyle) else Look
        inherited = (self.model_fields_set & set(shared.model_fields)) - table.model_fields_set
        values = {key: getattr(self, key) for key in inherited}
        values |= {"labels": self.labels | table.labels, "notes": [*table.notes, *self.notes]}
        return table.model_copy(update=values)

    def check_names(
        self,
        models: Collection[str],
        tests: Collection[str],
        columns: Mapping[str, Collection[str]],
    ) -> None:
        """Refuse a result or a column that the study lacks. `columns` are by dataset."""
        faults = list(self._faults(models, [*models, *tests], columns))
        if faults:
            raise InvalidSpec(faults)

    def check_exhibits(self, owners: Collection[str]) -> None:
        """Refuse a mistyped table or figure in the prose. Default ones are named after `owners`."""
        # A table of models brings a figure of the same name, numbered if a plot has that.
        brought = [name + "-2" * (name in self.plots) for name in self.result_tables]
        named = {"table": [*self.tables], "figure": [*self.plots, *brought]}
        faults: list[tuple[Location, str]] = []
        for key in ("abstract", "text"):
            for quote in dict.fromkeys(quotes_in(getattr(self, key))):
                try:
                    if quote.kind in EXHIBITS:
                        quote.check_exhibit(named[quote.kind], owners)
                except SpecError as error:
                    faults.append(((key,), str(error)))
        if faults:
            raise InvalidSpec(faults)

    def _faults(
        self, models: Collection[str], results: list[str], columns: Mapping[str, Collection[str]]
    ) -> Iterator[tuple[Location, str]]:
        for name, table in self.result_tables.items():
            for title, panel in table.blocks.items():
                place = ("tables", name, *(("panels", title) if title else ("models",)))
                yield from _unknown(place, "model", panel.models, models)
                rows = (*panel.rows, *panel.foot, *table.foot)
                named = dict.fromkeys(one for row in rows for one in row.named_results())
                yield from _unknown(("tables", name), "result", named, results)
        for section, entries in (("tables", self.tables), ("plots", self.plots)):
            for name, entry in entries.items():
                if isinstance(entry, Captioned):
                    yield from _unknown((section, name), "result", entry.named_results(), results)
                if isinstance(entry, OfData):
                    yield from _column_faults((section, name), entry, columns)
        for key in ("abstract", "text"):
            try:
                quoted = [one.name for one in quotes_in(getattr(self, key)) if one.kind in NUMBERS]
                yield from _unknown((key,), "result", dict.fromkeys(quoted), results)
            except SpecError as error:
                yield (key,), str(error)


def _unknown(
    place: Location, kind: str, paths: Iterable[str], known: Collection[str]
) -> Iterator[tuple[Location, str]]:
    for name in (path.partition("/")[0] for path in paths):
        if not any(fnmatchcase(one, name) for one in known):
            yield place, str(unknown(kind, name, known))


def _column_faults(
    place: Location, entry: OfData, datasets: Mapping[str, Collection[str]]
) -> Iterator[tuple[Location, str]]:
    if entry.data not in datasets:
        cause = unknown("dataset", entry.data, filter(None, datasets))
        yield (*place, "data"), str(cause) if entry.data else "This needs the study's `data`."
        return
    columns = datasets[entry.data]
    formulas = [("scatter", entry.scatter)] if isinstance(entry, ScatterPlot) else []
    for key, text in (*entry.expressions(), *formulas):
        if matching_name(text, columns):
            continue
        try:
            for name in (parse_formula if key == "scatter" else parse_expression)(text).columns():
                if not matching_name(name, columns):
                    raise unknown("column", name, columns)
        except SpecError as error:
            yield (*place, key), str(error)
