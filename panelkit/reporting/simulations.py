"""Monte Carlo results: size and power, the estimators' accuracy, and failures."""

import math
from collections.abc import Callable, Sequence
from functools import partial

from panelkit.errors import counted
from panelkit.reporting.blocks import (
    Block,
    Cell,
    Column,
    Facts,
    Paragraph,
    Row,
    Section,
    Table,
    listed,
    words,
)
from panelkit.reporting.grid import Grid, Record, cell_of, split_by, value_text
from panelkit.reporting.numbers import MISSING, format_number, format_rate, format_share, known
from panelkit.reporting.power_curves import power_pictures
from panelkit.reporting.scope import Scope
from panelkit.summaries import SimulationResult

FAILED = "†"
MOST_DEPARTURES = 12
_ERROR_NOTE = "Monte Carlo standard errors in parentheses."
_FIGURES = {
    "truth": "Truth",
    "mean": "Mean",
    "bias": "Bias",
    "sd": "SD",
    "rmse": "RMSE",
    "coverage": "Coverage",
    "rejection_rate": "Rejection rate",
}
# A figure, and its standard error or deviation.
Pair = tuple[Cell, str]


def simulations_section(scope: Scope) -> Section:
    entries = [_entry(scope, name, Grid(one)) for name, one in scope.content.simulations.items()]
    return Section("Simulations", "simulations", sections=entries)


def simulation_warnings(result: SimulationResult) -> list[str]:
    """Its own warnings; failures are stated even if it has none about them."""
    failures = sum(row.get("failures") or 0 for row in _runs(Grid(result)))
    if not failures or any("fail" in text for text in result.warnings):
        return list(result.warnings)
    return [*result.warnings, f"{counted(failures, 'replication')} failed; see the failures."]


def simulation_sentence(result: SimulationResult) -> str:
    """The ranges of size and power for each test, and of bias for each term."""
    grid, phrases = Grid(result), []
    for (name,), records in split_by(grid.tests, ["name"]).items():
        kinds: dict[str, list[float]] = {}
        for record in records:
            kinds.setdefault(_kind(grid, record).lower(), []).append(record["rejection_rate"])
        spans = [
            f"{kind} {_span(rates, format_rate)}"
            for kind, rates in sorted(kinds.items(), reverse=True)
        ]
        phrases.append(f"{name}: {', '.join(spans)} at the {format_share(result.level)} level")
    for (name, term), records in split_by(grid.terms, ["name", "term"]).items():
        if any(known(record.get("bias")) for record in records):
            bias = _span([record.get("bias") for record in records], format_number)
            phrases.append(f"{name}: bias {bias} for {term}")
    cells = counted(len(split_by(result.rows, result.grid)), "cell")
    return ". ".join([cells, *phrases[:8]]) + "."


def _span(values: Sequence[float | None], written: Callable[[float], str]) -> str:
    found = [value for value in values if value is not None and known(value)]
    ends = dict.fromkeys(map(written, (min(found), max(found)))) if found else ["unknown"]
    return " to ".join(ends)


def _kind(grid: Grid, record: Record) -> str:
    if grid.result.departure not in record or grid.result.null_value is None:
        return "Rejection rate"
    return "Size" if grid.is_null(record) else "Power"


def _entry(scope: Scope, name: str, grid: Grid) -> Section:
    result = grid.result
    facts = {
        "Design": result.design,
        "Grid": "; ".join(f"{key} = {', '.join(values)}" for key, values in grid.levels.items()),
        "Replications": _replications(result.rows),
        "Seed": str(result.seed),
    }
    blocks: list[Block] = [Paragraph(result.description)] if result.description else []
    blocks += [Facts(facts), *listed("warnings", simulation_warnings(result))]
    if scope.draws("power"):
        blocks += power_pictures(scope, name, grid)
    for (test,), records in split_by(grid.tests, ["name"]).items():
        blocks += _hypothesis_tables(scope, name, test, grid, records)
    for (model, term), records in split_by(grid.terms, ["name", "term"]).items():
        title = f"{scope.name_label(model)}: estimates for {scope.label(term)}"
        file_name = scope.table_names.new(name, model, term)
        blocks.append(_flat_table(scope, file_name, title, grid, records))
    blocks += _failures(scope, name, grid)
    title = scope.settings.labels.get(name, "Monte Carlo experiment")
    return Section(title, scope.anchors[name], blocks, tag=name)


def _replications(records: Sequence[Record]) -> str:
    return _span([record["replications"] for record in records], format_number)


def _notes(grid: Grid, records: Sequence[Record], *first: str) -> list[str]:
    notes = [*first, f"{_replications(records)} replications in each cell."]
    notes.append(f"Design: {', '.join(filter(None, [grid.result.design, grid.constants]))}.")
    if any(record.get("failures") for record in records):
        notes.append(f"{FAILED} Some replications failed; the figures are from the others.")
    return notes


def _hypothesis_tables(
    scope: Scope, name: str, test: str, grid: Grid, records: Sequence[Record]
) -> list[Table]:
    label, digits = scope.name_label(test), scope.settings.digits
    file_name = scope.table_names.new(name, test)
    if (
        grid.departure is None
        or len(grid.levels[grid.departure]) > MOST_DEPARTURES
        or not grid.others
    ):
        return [_flat_table(scope, file_name, f"{label}: rejection rates", grid, records)]

    def rate(record: Record) -> tuple[str, str]:
        return format_rate(record["rejection_rate"]), format_rate(record.get("rejection_rate_se"))

    def moments(record: Record) -> tuple[str, str]:
        return format_number(record.get("mean"), digits), format_number(record.get("sd"), digits)

    level = f"Rejection rates at the {format_share(grid.result.level)} level."
    notes = _notes(grid, records, level, _ERROR_NOTE)
    tables = [_wide_table(file_name, f"{label}: size and power", grid, records, rate, notes)]
    if any(known(record.get("mean")) for record in records):
        notes = _notes(grid, records, "Means, with standard deviations in parentheses.")
        file_name = scope.table_names.new(name, test, "statistic")
        title = f"{label}: distribution of the statistic"
        tables.append(_wide_table(file_name, title, grid, records, moments, notes, grouped=False))
    return tables


def _wide_table(
    name: str,
    title: str,
    grid: Grid,
    records: Sequence[Record],
    figures: Callable[[Record], tuple[str, str]],
    notes: Sequence[str],
    grouped: bool = True,
) -> Table:
    """A column for each distance from the null, and a row for each setting of the rest."""
    departure = grid.departure or ""
    samples = {value_text(record[departure]): record for record in records}
    values = sorted(samples, key=lambda value: not grid.is_null(samples[value]))
    groups, rows = split_by(records, grid.others), []
    for stubs, opens in zip(groups, _opens_group(list(groups)), strict=True):
        found = {value_text(record[departure]): record for record in groups[stubs]}
        pairs = [_pair(found.get(value), figures) for value in values]
        rows += _rows([*map(words, stubs)], pairs, opens, on_one_line=len(values) <= 4)
    columns = [Column(key) for key in grid.others] + [
        Column(f"{departure} = {value}", _kind(grid, samples[value]) if grouped else "")
        for value in values
    ]
    return Table(name, title, columns, rows, notes, stubs=len(grid.others))


def _pair(record: Record | None, figures: Callable[[Record], tuple[str, str]]) -> Pair:
    if record is None:
        return Cell(), ""
    value, spread = figures(record)
    return Cell(value, FAILED if record.get("failures") else ""), spread


def _rows(
    stubs: Sequence[Cell], pairs: Sequence[Pair], opens: bool, on_one_line: bool
) -> list[Row]:
    """Figures with their spreads in parentheses: beside them, or else in a row below."""
    values = [cell for cell, _ in pairs]
    spreads = [Cell(f"({spread})" if spread else "") for _, spread in pairs]
    if on_one_line:
        together = zip(values, spreads, strict=True)
        values = [Cell(f"{one.text} {other.text}".strip(), one.mark) for one, other in together]
    below = [] if on_one_line else [Row([*[Cell()] * len(stubs), *spreads], "below")]
    return [Row([*stubs, *values], "gap" if opens else "plain"), *below]


def _opens_group(cells: Sequence[tuple[str, ...]]) -> list[bool]:
    """Space sets apart the runs of rows that differ only in their last setting or two."""
    for free in (1, 2):
        opens = [
            bool(row) and cell[:-free] != cells[row - 1][:-free] for row, cell in enumerate(cells)
        ]
        if 3 * (sum(opens) + 1) <= len(cells):
            return opens
    return [False] * len(cells)


def _flat_table(
    scope: Scope, name: str, title: str, grid: Grid, records: Sequence[Record]
) -> Table:
    """A row for each cell, with every figure that it has."""
    number = partial(format_number, digits=scope.settings.digits)
    writers: dict[str, Callable[[float], str]] = {
        "truth": value_text,
        "coverage": format_rate,
        "rejection_rate": format_rate,
    }
    shown = [key for key in _FIGURES if any(known(record.get(key)) for record in records)]
    keys = grid.varying or list(grid.levels)[:1]
    cells = [cell_of(record, keys) or (grid.result.design,) for record in records]
    rows: list[Row] = []
    for record, cell, opens in zip(records, cells, _opens_group(cells), strict=True):
        mark = FAILED if record.get("failures") else ""
        stubs = [*map(words, cell[:-1]), Cell(cell[-1], mark, "left")]
        pairs = [_with_error(record, key, writers.get(key, number)) for key in shown]
        rows += _rows(stubs, pairs, opens, on_one_line=len(keys) + len(shown) <= 9)
    level = f"Rejection rates are at the {format_share(grid.result.level)} level."
    notes = _notes(grid, records, _ERROR_NOTE, level, *_null_note(grid, records))
    columns = [Column(heading) for heading in (*(keys or [""]), *map(_FIGURES.__getitem__, shown))]
    return Table(name, title, columns, rows, notes, stubs=max(len(keys), 1))


def _with_error(record: Record, key: str, written: Callable[[float], str]) -> Pair:
    value, error = (record.get(one, math.nan) for one in (key, f"{key}_se"))
    return Cell(written(value) if known(value) else MISSING), written(error) if known(error) else ""


def _null_note(grid: Grid, records: Sequence[Record]) -> list[str]:
    if records[0].get("term") is not None:
        return ["They are of the hypothesis that the coefficient is zero."]
    if grid.result.departure is None or grid.result.null_value is None:
        return []
    null = f"{grid.result.departure} = {value_text(grid.result.null_value)}"
    return [f"They give the size where {null}, and the power elsewhere."]


def _runs(grid: Grid) -> list[Record]:
    """A record for each cell and test or model: a model's terms fail together."""
    groups = split_by(grid.result.rows, [*grid.result.grid, "name"]).values()
    return [max(group, key=lambda record: record.get("failures") or 0) for group in groups]


def _failures(scope: Scope, name: str, grid: Grid) -> list[Block]:
    failed = [record for record in _runs(grid) if record.get("failures")]
    if not failed:
        return [Paragraph("No replication failed.")]
    keys = ["name", *grid.varying]
    rows = [
        Row(
            [
                *map(words, cell_of(record, keys)),
                *(Cell(format_number(record[key])) for key in ("replications", "failures")),
            ]
        )
        for record in failed
    ]
    columns = [Column(key) for key in ("Model or test", *grid.varying, "Replications", "Failures")]
    title = f"{scope.name_label(name)}: failed replications"
    return [Table(scope.table_names.new(name, "failures"), title, columns, rows, stubs=len(keys))]
