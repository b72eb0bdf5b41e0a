"""The parts of a result: a few side by side, dozens a row each, and hundreds summarised."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain, takewhile

import numpy as np

from panelkit.reporting.blocks import Cell, Column, Row, Table, centred, words
from panelkit.reporting.catalogue import descendants
from panelkit.reporting.comparison import UNCONVERGED, Comparison, paired_rows
from panelkit.reporting.conventions import Conventions
from panelkit.reporting.effects import indicator_texts
from panelkit.reporting.labels import capitalised
from panelkit.reporting.lines import fit_lines, text_line
from panelkit.reporting.model_tables import column_number, ruled
from panelkit.reporting.numbers import (
    format_number,
    format_rate,
    format_share,
    format_statistic,
    known,
)
from panelkit.reporting.scope import Scope
from panelkit.reporting.statistic_labels import statistic_label
from panelkit.results import ModelResult, Result

MOST_COLUMNS = 6
MOST_ROWS = 60
_IN_CSV = "estimates.csv has them all."
# An entity's name may hold brackets and slashes, so an index runs to the last bracket of its key.
_INDEXED = re.compile(r"([^\[]+)\[(.*)\]", re.DOTALL)
_INDEX = re.compile(r"\[.*?\](?=$|/[A-Za-z_]\w*(?:$|[\[/]))", re.DOTALL)
# A table with a row for each of more parts than this is set aside.
_MOST_IN_PLACE = 20


def part_titles(parts: Mapping[str, Result]) -> list[str]:
    """The titles, with the paths where titles alone would not tell parts apart."""
    titles = [part.title or path for path, part in parts.items()]
    if len(set(titles)) == len(titles):
        return titles
    return [f"{part.title} ({path})" if part.title else path for path, part in parts.items()]


def model_part_tables(scope: Scope, name: str, result: Result) -> list[Table]:
    parts = {path: part for path, part in descendants(result) if isinstance(part, ModelResult)}
    covariance = result.details.get("covariance")
    # A part may have a covariance of its own kind, so the note speaks of the whole only.
    notes = [f"Covariance of {scope.name_label(name)}: {covariance}."] if covariance else []
    tables = []
    for group in _groups(parts):
        first = _INDEX.sub("", next(iter(group)))
        file_name = scope.table_names.new(name, first)
        comparison = _comparison(scope, name, group)
        title = f"{_shared_title(group, comparison.headings)}, from {scope.name_label(name)}"
        if len(group) == 1:
            comparison = replace(comparison, headings=["Estimate"])
        if len(group) <= MOST_COLUMNS:
            tables.append(_side_by_side(comparison, file_name, title, notes))
        elif len(group) <= MOST_ROWS:
            table = _row_for_each(comparison, file_name, title)
            is_by_entity = first.partition("/")[0] == scope.keys_of(name).entity
            tables.append(replace(table, is_by_entity=is_by_entity or len(group) > _MOST_IN_PLACE))
        else:
            tables.append(_distribution(comparison, file_name, title, scope.settings.level))
    return tables


def _comparison(scope: Scope, name: str, group: Mapping[str, ModelResult]) -> Comparison:
    every = list(dict.fromkeys(key for part in group.values() for key in part.statistics))
    own = {"keep": [], "drop": [], "controls": {}, "notes": [], "statistics": every}
    keys = dict.fromkeys(group, scope.keys_of(name))
    style = scope.settings.model_copy(update=own)
    return Comparison(group, part_titles(group), style, scope.labels, keys)


def _side_by_side(comparison: Comparison, name: str, title: str, notes: Sequence[str]) -> Table:
    """A few parts, such as equations, with every statistic that they have."""
    results, count = comparison.results, len(comparison.results)
    numbers = [column_number(place + 1, "arabic") * (count > 1) for place in range(count)]
    columns = [Column("")] + [
        Column(heading, comparison.label(part.outcome), number, UNCONVERGED * (not part.converged))
        for heading, part, number in zip(comparison.headings, results, numbers, strict=True)
    ]
    indicators = indicator_texts(comparison).items() if comparison.folded else ()
    foot = [*(text_line(label, texts) for label, texts in indicators), *fit_lines(comparison)]
    rows = ruled(comparison.term_rows(), [row for line in foot for row in line.rows(count, {})])
    details = dict.fromkeys(key for part in results for key in part.details)
    stated = {key: [part.details.get(key, "") for part in results] for key in details}
    own = Conventions({"": stated}, numbers).notes([], is_short=False)
    legend = comparison.legend()
    notes = [*legend, *(own or (notes if legend else [])), *caveats(comparison)]
    return Table(name, title, columns, rows, notes, is_by_entity=len(rows) > 2 * _MOST_IN_PLACE)


def caveats(comparison: Comparison) -> list[str]:
    failed = any(not model.converged for model in comparison.results)
    return [f"{UNCONVERGED} The estimation did not converge."] * failed


def _groups(parts: Mapping[str, ModelResult]) -> list[dict[str, ModelResult]]:
    """Parts go together if they differ only in an index, or share most of their terms."""
    families: dict[str, dict[str, ModelResult]] = {}
    for path, part in parts.items():
        families.setdefault(_INDEX.sub("[]", path), {})[path] = part
    groups = [family for key, family in families.items() if "[]" in key]
    loose: list[dict[str, ModelResult]] = []
    for path in (key for key in families if "[]" not in key):
        home = next((one for one in loose if _alike(parts[path], next(iter(one.values())))), None)
        if home is None:
            loose.append(home := {})
        home[path] = parts[path]
        if len(loose) > 2 * MOST_COLUMNS:
            return [{key: parts[key] for key in families if "[]" not in key}, *groups]
    return loose + groups


def _alike(one: ModelResult, other: ModelResult) -> bool:
    terms, other_terms = set(one.estimate), set(other.estimate)
    return 2 * len(terms & other_terms) >= len(terms | other_terms)


def _index_name(paths: Iterable[str]) -> str:
    """`firm`, if the paths are all like `firm[3]`."""
    stems = {found[1] if (found := _INDEXED.fullmatch(path)) else "" for path in paths}
    return stems.pop() if len(stems) == 1 else ""


def _shared_title(paths: Collection[str], titles: Sequence[str]) -> str:
    """A few titles in full; of many, the words with which they all start."""
    if len(titles) == 1:
        return titles[0]
    if len(titles) > 3 and (index := _index_name(paths)):
        return f"Estimates by {index}"
    settings = {tuple(re.findall(r"([^,=]+)=", path)) for path in paths}
    if len(settings) == 1 and (variables := settings.pop()):
        return f"Estimates by {' and '.join(variables)}"
    by_place = zip(*(title.split() for title in titles), strict=False)
    start = " ".join(same[0] for same in takewhile(lambda same: len(set(same)) == 1, by_place))
    shared = re.sub(r"(\s+(of|for|at|in|the|=))*[,:]?$", "", start)
    if len(titles) <= 3 and (not shared or len("".join(titles)) < 70):
        return "; ".join(titles)
    return f"{shared} ({len(titles):,} parts)" if shared else f"{len(titles):,} parts"


def _row_for_each(comparison: Comparison, name: str, title: str) -> Table:
    terms, results = comparison.terms, comparison.results
    if 3 * sum(len(part.estimate) for part in results) < len(terms) * len(results):
        return _stacked(comparison, name, title)
    index = _index_name(comparison.models)
    statistics = _statistic_columns(comparison)
    if len(terms) + len(statistics) > MOST_COLUMNS:  # or the table would be split
        statistics = dict(list(statistics.items())[-1:])
    by_term = [comparison.term_cells(term) for term in terms]
    errors = [[cells[path][1] for cells in by_term] for path in comparison.models]
    entities = next(iter(comparison.keys.values()))
    # A few terms leave room for the errors beside the estimates, which halves the length.
    beside = len(terms) <= 3 and any(cell.text for cells in errors for cell in cells)
    rows = []
    for place, (path, part) in enumerate(comparison.models.items()):
        text = path[len(index) + 1 : -1] if index else comparison.headings[place]
        text = entities.entity_labels.get(text, text) if index == entities.entity else text
        stub = Cell(text, "" if part.converged else UNCONVERGED, "left")
        estimates = [cells[path][0] for cells in by_term]
        rest = [cells[place] for cells in statistics.values()]
        if beside:
            rows.append(Row([stub, *chain(*zip(estimates, errors[place], strict=True)), *rest]))
        else:
            below = [Cell(), *errors[place], *[Cell()] * len(rest)]
            rows += paired_rows([stub, *estimates, *rest], below)
    labels = [text for term in terms for text in [comparison.label(term), ""][: 1 + beside]]
    columns = [Column(text) for text in (index, *labels, *statistics)]
    return Table(name, title, columns, rows, [*comparison.legend(), *caveats(comparison)])


def _statistic_columns(comparison: Comparison) -> dict[str, list[Cell]]:
    style = comparison.style
    numbers = [{**part.statistics, "n_obs": part.n_obs} for part in comparison.results]
    keys = dict.fromkeys(key for own in numbers for key in own if own[key] is not None)
    return {
        statistic_label(key, style.labels): [
            Cell(format_statistic(key, own.get(key), style.digits)) for own in numbers
        ]
        for key in keys
    }


def _stacked(comparison: Comparison, name: str, title: str) -> Table:
    """Parts with little in common, one under another."""
    rows: list[Row] = []
    for (path, part), heading in zip(comparison.models.items(), comparison.headings, strict=True):
        for index, term in enumerate(part.estimate):
            stub = Cell("" if index else heading, "" if part.converged else UNCONVERGED, "left")
            (values,) = comparison.writing.cells([comparison.quantities[path][term]])
            cells = [stub, words(comparison.label(term)), *values]
            rows.append(Row(cells, "gap" if rows and not index else "plain"))
    columns = [Column(text) for text in ("", "Term", "Estimate", "")]
    return Table(name, title, columns, rows, [*comparison.legend(), *caveats(comparison)], stubs=2)


SPREAD_HEADINGS = ("Count", "Mean", "SD", "Minimum", "Median", "Maximum")


def spread_cells(values: Sequence[float], digits: int) -> list[Cell]:
    """The figures under `SPREAD_HEADINGS`, of the values that are not missing."""
    found = np.array([value for value in values if known(value)], dtype=float)
    figures = [np.nan] * 5
    if len(found):
        deviation = found.std(ddof=1) if len(found) > 1 else np.nan
        figures = [found.mean(), deviation, found.min(), np.median(found), found.max()]
    return [Cell(f"{len(found):,}"), *(Cell(format_number(float(one), digits)) for one in figures)]


def share_below(p_values: Sequence[float | None], level: float) -> Cell:
    found = [p_value < level for p_value in p_values if p_value is not None and known(p_value)]
    return centred(format_rate(sum(found) / len(found) if found else None))


def _distribution(comparison: Comparison, name: str, title: str, level: float) -> Table:
    rows = []
    for term in comparison.terms[:MOST_ROWS]:
        having = [part for part in comparison.results if term in part.estimate]
        spread = spread_cells([part.estimate[term] for part in having], comparison.style.digits)
        share = share_below([part.p_value.get(term) for part in having], level)
        rows.append(Row([words(comparison.label(term)), *spread, share]))
    notes = [
        f"The distribution of the estimates over {len(comparison.results):,} parts; {_IN_CSV}",
        f"Significant is the share with a p-value below {format_share(level)}.",
    ]
    if len(comparison.terms) > MOST_ROWS:
        notes.append(f"These are the first {MOST_ROWS} of {len(comparison.terms):,} terms.")
    if failed := sum(not part.converged for part in comparison.results):
        notes.append(f"The estimation did not converge in {failed:,} of the parts.")
    columns = [Column(capitalised(text)) for text in ("", *SPREAD_HEADINGS, "Significant")]
    return Table(name, title, columns, rows, notes)
