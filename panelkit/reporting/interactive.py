"""Tables and figures from Python: they show in a notebook, print, and save to a file."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from panelkit.data.panel import Panel
from panelkit.errors import DataError, SpecError, listing
from panelkit.reporting import blocks
from panelkit.reporting.catalogue import parents_of
from panelkit.reporting.content import ReportContent
from panelkit.reporting.exhibits import picture_of, table_of
from panelkit.reporting.markdown import markdown_table
from panelkit.reporting.plain_text import table_text
from panelkit.reporting.scope import Scope
from panelkit.reporting.structure import shape_facts, variation_table
from panelkit.reporting.templates import Renderer
from panelkit.results import ModelResult, Result, TestResult
from panelkit.spec import InvalidSpec
from panelkit.storage import whole_file
from panelkit.study.report import ReportSettings

Models = ModelResult | Sequence[ModelResult] | Mapping[str, ModelResult]
_NAME = "main"


def _save(path: str | os.PathLike[str], writers: Mapping[str, Callable[[], bytes | str]]) -> None:
    file = Path(path)
    if file.suffix.lower() not in writers:
        raise SpecError(f"Cannot save as '{file.name}'. End the name in one of {listing(writers)}.")
    data = writers[file.suffix.lower()]()
    try:
        with whole_file(file) as scratch:
            scratch.write_bytes(data.encode() if isinstance(data, str) else data)
    except OSError as error:
        raise DataError(f"Cannot write {file} ({error.strerror}). Choose another place.") from None


@dataclass(frozen=True, repr=False)
class Table:
    """A finished table."""

    _table: blocks.Table

    def to_latex(self) -> str:
        """For `\\input`; its first line names the packages that it needs."""
        return Renderer(ReportSettings()).render("table.tex.j2", table=self._table, alone=True)

    def to_html(self) -> str:
        """With styles of its own, which touch nothing else on a page."""
        renderer = Renderer(ReportSettings())
        style = renderer.render("style.css").replace(":root", "&")
        figure = renderer.render("table.html.j2", table=self._table, number=0)
        return (
            f"<style>.panelkit {{ max-width: 54rem; {style} }}</style>\n"
            f'<div class="panelkit">{figure}</div>\n'
        )

    def to_markdown(self) -> str:
        return markdown_table(self._table)

    def save(self, path: str | os.PathLike[str]) -> None:
        """As .tex, .html, .docx, .md or .txt. The file's name becomes the LaTeX label."""
        named = Table(replace(self._table, name=blocks.Names().new(Path(path).stem)))
        page = '<!doctype html>\n<meta charset="utf-8">\n'
        writers: dict[str, Callable[[], bytes | str]] = {
            ".tex": named.to_latex,
            ".html": lambda: page + named.to_html(),
            ".docx": self._to_word,
            ".md": self.to_markdown,
            ".txt": lambda: f"{self}\n",
        }
        _save(path, writers)

    def _to_word(self) -> bytes:
        from panelkit.reporting.word import word_file

        return word_file([("", self._table)], self._table.title, "", "a4")

    def __repr__(self) -> str:
        return table_text(self._table)

    def _repr_html_(self) -> str:
        return self.to_html()


@dataclass(frozen=True, repr=False)
class Plot:
    """A finished figure."""

    _picture: blocks.Picture

    def save(self, path: str | os.PathLike[str]) -> None:
        """As .pdf, .svg or .png."""
        picture = self._picture
        _save(path, {".pdf": lambda: picture.pdf, ".svg": self._repr_svg_, ".png": picture.png})

    def __repr__(self) -> str:
        return f"Plot: {self._picture.title}. {self._picture.note}".strip()

    def _repr_svg_(self) -> str:
        spaces = 'xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink"'
        return self._picture.svg.replace("<svg", f'<svg {spaces} style="background: white"', 1)


class _Names:
    """Gives each result a name, by which a table's or a figure's keys refer to it."""

    def __init__(self) -> None:
        self.results: dict[str, Result] = {}
        self.labels: dict[str, str] = {}

    def name(self, result: object, wanted: str = "") -> str:
        if not isinstance(result, Result):
            raise SpecError(f"Expected a result of `fit`, not {type(result).__name__}.")
        known = next((name for name, one in self.results.items() if one is result), None)
        if known and not wanted:
            return known
        taken = {name.lower() for name in self.results}
        name = blocks.Names(taken).new(wanted or result.name or f"m{len(self.results) + 1}")
        self.results[name] = result
        if wanted and (wanted != name or not wanted.isidentifier()):
            self.labels[name] = wanted
        elif not (wanted or result.name) and isinstance(result, TestResult):
            self.labels[name] = result.title
        return name

    def all_of(self, models: object) -> list[str]:
        if isinstance(models, Mapping):
            return [self.name(model, str(name)) for name, model in models.items()]
        return [
            self.name(one) for one in (models if isinstance(models, list | tuple) else [models])
        ]

    def written(self, value: Any) -> Any:
        """The keys as YAML would have them. A cell may be a pair of a result and its key."""
        if isinstance(value, Result):
            return self.name(value)
        if isinstance(value, tuple) and len(value) == 2 and isinstance(value[1], str):
            return f"{self.name(value[0])} {value[1]}" if isinstance(value[0], Result) else [*value]
        if isinstance(value, Mapping):
            return {key: self.written(one) for key, one in value.items()}
        return [self.written(one) for one in value] if isinstance(value, list | tuple) else value

    def linked(self, result: Any) -> Any:
        """With the names that its models have here. A result of `fit` or `run_test` keeps them."""
        here = {one.name: name for name, one in self.results.items() if one.name}
        parents = [self.name(one) for one in vars(result).get("_parents", ())]
        parents = parents or [here.get(name, name) for name in parents_of(result)]
        return replace(result, options={**result.options, "models": parents}) if parents else result

    def scope(self, section: str, entry: Mapping[str, Any], panel: Panel | None) -> Scope:
        values = {section: {_NAME: self.written(entry)}, "labels": self.labels}
        results: dict[str, Any] = {}
        while missing := [name for name in self.results if name not in results]:
            results |= {name: self.linked(self.results[name]) for name in missing}
        models = {name: one for name, one in results.items() if isinstance(one, ModelResult)}
        tests = {name: one for name, one in results.items() if name not in models}
        try:
            settings = ReportSettings.parse(values)
            settings.check_names(models, tests, {"": panel.columns} if panel else {})
        except InvalidSpec as error:
            raise InvalidSpec([(place[2:], text) for place, text in error.faults]) from None
        keys = {name: _key_columns(model) for name, model in models.items()}
        return Scope(
            ReportContent("", settings, panel, models=models, tests=tests, key_columns=keys)
        )


def _key_columns(model: ModelResult) -> tuple[str, str]:
    with suppress(DataError):
        entity, time, *_ = (*model.rows.columns, "", "")
        return entity, time
    return "", ""


def _checked(panel: object) -> Panel:
    if not isinstance(panel, Panel):
        raise SpecError(f"Expected a Panel, not {type(panel).__name__}. Make one with Panel(...).")
    return panel


def table(
    models: Models = (),
    *,
    results: Mapping[str, Result] | None = None,
    panel: Panel | None = None,
    **keys: Any,
) -> Table:
    """Models side by side, as a list or by their headings.

    The keys are those of an entry of `report.tables`: `title`, `labels`, `keep`, `drop`,
    `controls`, `digits`, `stars`, `uncertainty`, `confidence`, `statistics`, `foot`, `rows`,
    `columns`, `spans`, `panels`, `exponentiate`, `numbering`, `hide`, `notes`, `automatic_notes`,
    `landscape` and so on. A result may stand wherever they name one, as in `foot=[test]`;
    `results` gives names to further ones. `panel` supplies the data's labels.
    """
    names = _Names()
    columns = names.all_of(models)
    names.all_of(results or {})
    scope = names.scope("tables", {"models": columns, **keys}, panel and _checked(panel))
    return Table(table_of(scope, _NAME, scope.settings.tables[_NAME]))


def describe(panel: Panel, variables: Sequence[str] | str = (), **keys: Any) -> Table:
    """The panel's shape and variation, or else summary statistics of the `variables`.

    These take `statistics`, `by`, `where` and `weights`. Without them, `correlations=[...]` and
    `transitions="x"` give those tables.
    """
    panel = _checked(panel)
    if not variables and not keys:
        found = variation_table(panel, (), panel.labels, 3)
        facts = [f"{label}: {text}." for label, text in shape_facts(panel).items()]
        return Table(replace(found, notes=[*facts, *found.notes, *panel.notes]))
    if not {"correlations", "transitions"} & set(keys):
        others = [name for name in panel.columns if name not in (panel.entity, panel.time)]
        keys["describe"] = variables or [name for name in others if name != keys.get("by")]
    scope = _Names().scope("tables", keys, panel)
    return Table(table_of(scope, _NAME, scope.settings.tables[_NAME]))


def plot(subject: Panel | Result | Models, figure: int | None = None, **keys: Any) -> Plot:
    """A figure of a panel, of one result or of several, with the keys of `report.plots`.

    A panel takes one of `series`, `histogram`, `scatter` and `timing`. A result gives its own
    first figure, or that numbered `figure`; `figure=0`, or a model without any, gives its
    coefficients. Several models give their coefficients, or their event studies overlaid.
    """
    names = _Names()
    if not isinstance(subject, Panel):
        chosen = names.all_of(subject)
        keys = _kind(names, chosen, figure) | keys
    scope = names.scope("plots", keys, subject if isinstance(subject, Panel) else None)
    return Plot(picture_of(scope, _NAME, scope.settings.plots[_NAME]))


def _kind(names: _Names, chosen: list[str], figure: int | None) -> dict[str, Any]:
    results = [names.results[name] for name in chosen]
    is_lone = len(results) == 1 and (results[0].figures or isinstance(results[0], TestResult))
    if figure or (figure is None and is_lone):
        return {"results": [f"{name} {figure or 1}" for name in chosen]}
    terms = [term for one in results for term in getattr(one, "estimate", ())]
    is_events = figure is None and all(term.startswith("event[") for term in terms)
    return {"events" if is_events else "coefficients": chosen}
