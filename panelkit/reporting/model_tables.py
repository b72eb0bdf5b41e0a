"""A table of results: its head, its panels, its foot and its notes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from panelkit.errors import listing
from panelkit.reporting.blocks import Cell, Column, Row, Table
from panelkit.reporting.comparison import UNCONVERGED, Comparison, star_note, writing_of
from panelkit.reporting.conventions import (
    Conventions,
    convention_texts,
    conventions_of,
    suits_row,
)
from panelkit.reporting.effects import indicator_texts
from panelkit.reporting.labels import capitalised, name_words, term_label
from panelkit.reporting.lines import Line, diagnostic_lines, fit_lines, term_line, text_line
from panelkit.reporting.numbers import format_share, known
from panelkit.reporting.own_lines import OwnLines
from panelkit.reporting.scope import Scope
from panelkit.results import ModelResult
from panelkit.study.tables import PanelSettings, TableSettings

_ROMAN = ("", "i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix")


@dataclass(frozen=True)
class _Panel:
    """`models` are those behind its numbers, by path."""

    comparison: Comparison | None
    models: Mapping[str, ModelResult]
    body: list[Line]
    indicators: dict[str, list[str]]
    conventions: dict[str, list[str]]
    foot: list[Line]
    fit: list[Line]


def results_table(scope: Scope, name: str, settings: TableSettings) -> Table:
    """`settings` are complete, with the report's filled in."""
    labels = scope.labels | settings.labels
    panels = {title: _panel(scope, settings, one, labels) for title, one in settings.blocks.items()}
    columns = _columns(settings, list(panels.values()), labels)
    places = [_place(column, columns) for column in columns[1:]]
    conventions = Conventions({title: one.conventions for title, one in panels.items()}, places)
    first, *others = panels.values()
    in_rows = {
        key: texts
        for key, texts in first.conventions.items()
        if suits_row(key, texts) and all(one.conventions.get(key) == texts for one in others)
    }
    stated = [text_line(capitalised(key), texts) for key, texts in in_rows.items()]
    if settings.panels:
        in_words = [row for row in settings.foot if not row.has_numbers]
        foot = OwnLines(scope.catalogue, settings, first.comparison, labels).lines(in_words)
        groups = _stacked(panels, [*stated, *foot])
    else:
        design = [*_text_lines(first.indicators), *stated]
        groups = [first.body, [*design, *first.foot], first.fit]
    rows = ruled(*(_rows(lines, settings.width, labels) for lines in groups))
    asked = [row.value for row in settings.foot] + list(in_rows)
    lines = [line for group in groups for line in group]
    notes = _notes(scope, settings, list(panels.values()), lines, conventions, asked)
    title = settings.title or _default_title(first.comparison, name)
    for panel, one in panels.items():
        if one.comparison:
            scope.headlines.append((": ".join(filter(None, [title, panel])), name, one.comparison))
    table = Table(name, title, columns, rows, notes, landscape=settings.landscape)
    return _side_by_side(table, settings.side_by_side)


def _panel(
    scope: Scope, table: TableSettings, own: PanelSettings, labels: Mapping[str, str]
) -> _Panel:
    table = table.model_copy(update={"keep": own.keep})
    comparison = scope.compare(own.models, table) if own.models else None
    maker = OwnLines(scope.catalogue, table, comparison, labels)
    # In stacked panels, the table's numbers are repeated for each, and its words come once.
    shared = [row for row in table.foot if row.has_numbers or not table.panels]
    body, foot = maker.lines(own.rows), maker.lines([*own.foot, *shared])
    scope.placed.update(maker.used)
    if comparison is None:
        used = {path: scope.catalogue.find(path) for path in maker.used}
        models = {path: one for path, one in used.items() if isinstance(one, ModelResult)}
        return _Panel(None, models, body, {}, {}, foot, [])
    body = body if own.rows else [term_line(comparison, term) for term in comparison.terms]
    shown = [row.value.partition("/")[0] for row in (*own.rows, *own.foot, *shared)]
    fit = [*fit_lines(comparison, shown), *diagnostic_lines(comparison, shown)]
    conventions = {} if "conventions" in table.hide else convention_texts(comparison)
    indicators = indicator_texts(comparison)
    return _Panel(comparison, comparison.models, body, indicators, conventions, foot, fit)


def _text_lines(texts: Mapping[str, Sequence[str]]) -> list[Line]:
    return [text_line(label, own) for label, own in texts.items()]


def _stacked(panels: Mapping[str, _Panel], foot: Sequence[Line]) -> list[list[Line]]:
    """What all panels share stands once, at the foot."""
    first, *others = panels.values()
    shared = {
        label: texts
        for label, texts in first.indicators.items()
        if all(one.indicators.get(label) == texts for one in others)
    }
    groups = []
    for title, panel in panels.items():
        own = {label: texts for label, texts in panel.indicators.items() if label not in shared}
        groups.append([Line(title), *panel.body, *_text_lines(own), *panel.foot, *panel.fit])
    return [*groups, [*_text_lines(shared), *foot]]


def _rows(lines: Iterable[Line], width: int, labels: Mapping[str, str]) -> list[Row]:
    return [row for line in lines for row in line.rows(width, labels)]


def ruled(*groups: Sequence[Row]) -> list[Row]:
    """The groups of rows with a rule between each two."""
    rows: list[Row] = []
    for first, *rest in filter(None, groups):
        rows += [replace(first, role="rule" if rows else "plain"), *rest]
    return rows


def column_number(index: int, numbering: str) -> str:
    roman = "x" * (index // 10) + _ROMAN[index % 10]
    written = {"arabic": f"({index})", "roman": f"({roman})", "capital_roman": roman.upper()}
    return written.get(numbering, "")


def _columns(
    settings: TableSettings, panels: Sequence[_Panel], labels: Mapping[str, str]
) -> list[Column]:
    comparisons = [one.comparison for one in panels if one.comparison]
    tiers = [[""] * settings.width for _ in range(len(settings.spans) + 1)]
    for tier, spans in zip(tiers[1:], settings.spans, strict=True):
        for heading, members in spans.items():
            for member in members:
                tier[settings.place_of(member)] = heading
    headings = [labels.get(key, key) if not comparisons else key for key in settings.columns]
    marks = [""] * settings.width
    if comparisons:
        headings = headings or _agreed([one.headings for one in comparisons])
        outcomes = _agreed([[one.label(m.outcome) for m in one.results] for one in comparisons])
        # A default title names the outcome already.
        if "outcome" not in settings.hide and (settings.title or len(set(outcomes)) > 1):
            tiers[0] = outcomes
        by_column = zip(*(one.results for one in comparisons), strict=True)
        marks = [UNCONVERGED * any(not one.converged for one in own) for own in by_column]
    is_numbered = settings.width > 1 and (comparisons or "numbering" in settings.model_fields_set)
    columns = [Column("")]
    for place, (heading, mark, *above, group) in enumerate(
        zip(headings, marks, *tiers, strict=True), 1
    ):
        number = column_number(place, settings.numbering) if is_numbered else ""
        repeats = heading.casefold() in (f"model {place}", number.strip("()").lower() or None)
        if repeats and (number or settings.width == 1):
            heading = "" if number else "Estimate"
        columns.append(Column(heading, group, number, mark, tuple(above)))
    return columns


def _place(column: Column, columns: Sequence[Column]) -> str:
    """What the notes call a column."""
    is_shared = len({one.group for one in columns[1:]}) == 1
    return column.number or f"{column.group * (not is_shared)} {column.heading}".strip()


def _agreed(by_panel: Sequence[Sequence[str]]) -> list[str]:
    """For each column, the text if all panels have the same."""
    return [own[0] if len(set(own)) == 1 else "" for own in zip(*by_panel, strict=True)]


def _default_title(comparison: Comparison | None, name: str) -> str:
    if comparison is None:
        return name_words(name)
    outcomes = dict.fromkeys(model.outcome for model in comparison.results)
    if all(outcomes):
        return f"Estimates for {', '.join(map(comparison.label, outcomes))}"
    return f"Estimates of {', '.join(comparison.headings)}"


def _notes(
    scope: Scope,
    settings: TableSettings,
    panels: Sequence[_Panel],
    lines: Sequence[Line],
    conventions: Conventions,
    in_rows: Sequence[str],
) -> list[str]:
    models = {path: model for one in panels for path, model in one.models.items()}
    notes = [f"{UNCONVERGED} The estimation did not converge."] * any(
        not model.converged for model in models.values()
    )
    if settings.automatic_notes == "none":
        return [*settings.notes, *notes]
    covariance = conventions.account("covariance") if "covariance" not in in_rows else ""
    if not any(one.comparison for one in panels) and "conventions" not in settings.hide:
        stated = (conventions_of(models[one], scope.keys_of(one), scope.labels) for one in models)
        covariance = " or ".join(
            dict.fromkeys(filter(None, (one.get("covariance") for one in stated)))
        )
    is_short = settings.automatic_notes == "short"
    automatic = [
        *_ratio_notes(panels, conventions.places),
        *_bracket_notes(settings, lines, covariance),
        *conventions.notes([*in_rows, "covariance"], is_short),
        *([] if is_short else _hidden_terms(panels, lines)),
    ]
    quantities = [one for line in lines for one in line.quantities if one]
    for kind in dict.fromkeys(one.text for one in quantities if one.kind == "test" and one.text):
        automatic.append(f"A test's p-value is the {kind} one, where it has that.")
    has_stars = any(one.kind == "term" and known(one.p_value) for one in quantities) or any(
        cell.mark for line in lines for cell, _ in line.writing.cells(line.quantities)
    )
    stars = star_note(writing_of(settings).star_levels) if has_stars else []
    return [*settings.notes, *automatic, *notes, *stars]


def _bracket_notes(settings: TableSettings, lines: Sequence[Line], covariance: str) -> list[str]:
    named = {
        "std_error": "Standard errors",
        "interval": f"{format_share(settings.confidence)} confidence intervals",
        "statistic": "t or z statistics",
        "estimate": "Estimates",
        "p_value": "p-values",
    }
    found = {pair for line in lines for pair in line.brackets()}
    notes = []
    for what, wording in named.items():
        for opening, brackets in (("(", "parentheses"), ("[", "brackets")):
            if (what, opening) in found:
                kind = f": {covariance}" if covariance and what == "std_error" else ""
                notes.append(f"{wording} in {brackets}{kind}.")
    if covariance not in ("", "none") and ("std_error", "(") not in found:
        notes.append(f"Standard errors: {covariance}.")
    return notes


def _ratio_notes(panels: Sequence[_Panel], places: Sequence[str]) -> list[str]:
    kinds = {
        str(index): {
            "ratios": [
                _ratio_kind(model) if name in one.ratios else "coefficients"
                for name, model in one.models.items()
            ]
        }
        for index, one in enumerate((panel.comparison for panel in panels), 1)
        if one and one.ratios
    }
    account = Conventions(kinds, places).account("ratios") if kinds else ""
    return [f"The models' terms are {account}. A ratio's test is against 1."] if account else []


def _ratio_kind(model: ModelResult) -> str:
    said = " ".join([model.title, model.details.get("family", ""), model.details.get("link", "")])
    kinds = {
        "logit": "odds ratios",
        "hazard": "hazard ratios",
        "poisson": "rate ratios",
        "negative binomial": "rate ratios",
    }
    found = (kind for word, kind in kinds.items() if word in said.lower())
    return next(found, "exponentiated coefficients")


def _hidden_terms(panels: Sequence[_Panel], lines: Sequence[Line]) -> list[str]:
    shown = {one.name for line in lines for one in line.quantities if one and one.kind == "term"}
    hidden: list[str] = []
    for comparison in filter(None, (one.comparison for one in panels)):
        terms = [term for term in comparison.all_terms if term not in shown | comparison.summarised]
        stems = {term.partition("[")[0] for term in shown}
        # A category that is left out whole is named once.
        hidden += [
            comparison.label(term) if stem in stems else term_label(stem, comparison.labels)
            for term in terms
            for stem in [term.partition("[")[0] if term.endswith("]") else term]
        ]
    return [f"Estimated but not shown: {listing(dict.fromkeys(hidden))}."] if hidden else []


def _side_by_side(table: Table, count: int) -> Table:
    """The rows in `count` pieces. An estimate stays with its error."""
    starts = [index for index, row in enumerate(table.rows) if row.role != "below"]
    if count == 1 or not starts:
        return table
    cuts = [*starts[:: -(-len(starts) // count)], len(table.rows)]
    pieces = [table.rows[start:end] for start, end in pairwise(cuts)]
    blank = Row([Cell()] * len(table.columns))
    rows = [
        Row([cell for piece in pieces for cell in (*piece, *[blank] * len(table.rows))[at].cells])
        for at in range(max(map(len, pieces)))
    ]
    return replace(table, columns=list(table.columns) * len(pieces), rows=rows)
