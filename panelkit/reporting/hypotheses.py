"""Tables of tests, and each test's own account."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

from panelkit.errors import listing
from panelkit.reporting.blocks import Cell, Column, Row, Table, centred, words
from panelkit.reporting.catalogue import descendants
from panelkit.reporting.labels import name_words, sentence
from panelkit.reporting.numbers import (
    format_number,
    format_p,
    format_rate,
    format_share,
    format_statistic,
    known,
)
from panelkit.reporting.parts import (
    MOST_ROWS,
    SPREAD_HEADINGS,
    part_titles,
    share_below,
    spread_cells,
)
from panelkit.reporting.scope import INCOMPLETE, Scope
from panelkit.reporting.statistic_labels import statistic_label
from panelkit.reporting.verdicts import clause, deciding_p_value, decision, reference_distribution
from panelkit.results import Result, TestResult

_BETTER_P_VALUES = {
    "adjusted_p_value": "Adjusted p-value",
    "calibrated_p_value": "Calibrated p-value",
}


def worded_tests(scope: Scope) -> dict[str, str]:
    """Each test by its label, or by its title, with its name where that alone is ambiguous."""
    tests = scope.content.tests
    uses = Counter(test.title for test in tests.values())
    worded = {}
    for name, test in tests.items():
        own = [test.title, name_words(name) * (uses[test.title] > 1 or not test.title)]
        worded[name] = scope.settings.labels.get(name) or ": ".join(filter(None, own))
    return worded


def overview_table(scope: Scope) -> Table:
    """The study's tests, a row each."""
    tests, titles = scope.content.tests, list(worded_tests(scope).values())
    name = scope.table_names.new("tests", INCOMPLETE if scope.failed("tests") else "")
    return _table(scope, name, "Tests", titles, list(tests.values()), in_full=False)


def hypothesis_part_tables(scope: Scope, name: str, result: Result) -> list[Table]:
    parts = {path: part for path, part in descendants(result) if isinstance(part, TestResult)}
    families: dict[str, dict[str, TestResult]] = {}
    for path, part in parts.items():
        families.setdefault(re.sub(r"\[.*\]|\d+", "", path), {})[path] = part
    large = {key: family for key, family in families.items() if len(family) > MOST_ROWS}
    summarised = {path for family in large.values() for path in family}
    single = {path: part for path, part in parts.items() if path not in summarised}
    if len(single) > 2 * MOST_ROWS:
        large, single = large | {"other": single}, {}
    kind = "Related tests for" if isinstance(result, TestResult) else "Specification tests of"
    title = f"{kind} {scope.name_label(name)}"
    tables = []
    if single:
        file_name = scope.table_names.new(name, "tests")
        tests = list(single.values())
        tables.append(_table(scope, file_name, title, part_titles(single), tests, in_full=True))
    if large:
        tables.append(_summary(scope, scope.table_names.new(name, "tests"), title, large))
    return tables


def _table(
    scope: Scope,
    name: str,
    title: str,
    titles: Sequence[str],
    tests: Sequence[TestResult],
    in_full: bool,
) -> Table:
    """`in_full` adds what has no other place: the tests' statistics, and what rejection means."""
    level = scope.settings.level
    columns = _main_columns(scope, titles, tests)
    columns |= _statistic_columns(scope, tests) if in_full else {}
    columns = {key: cells for key, cells in columns.items() if any(cell.text for cell in cells)}
    nulls = [test.null for test in tests]
    shared = len(set(nulls)) == 1
    rows = [
        Row(cells, remark=f"Null: {clause(null)}." if null and not shared else "")
        for cells, null in zip(zip(*columns.values(), strict=True), nulls, strict=True)
    ]
    notes = _sentences("Null hypothesis", titles, nulls) if shared else []
    if "Decision" in columns:
        notes.append(f"Decisions are at the {format_share(level)} level.")
    if set(columns) & set(_BETTER_P_VALUES.values()):
        notes.append("A decision rests on the calibrated or adjusted p-value, where there is one.")
    if "Actual size" in columns:
        notes.append("The actual size is how often the usual p-value is below 0.05 under the null.")
    if in_full:
        rejected = [test.rejection * (decision(test, level) == "Rejected") for test in tests]
        notes += _sentences("Rejection", titles, rejected)
    notes += _sentences("Conclusion", titles, [test.verdict for test in tests])
    headings = [Column(heading.strip()) for heading in columns]
    return Table(name, title, headings, rows, notes, is_by_entity=in_full and len(rows) > 20)


def _main_columns(
    scope: Scope, titles: Sequence[str], tests: Sequence[TestResult]
) -> dict[str, list[Cell]]:
    digits, level = scope.settings.digits, scope.settings.level
    columns = {
        "Test": [words(text) for text in titles],
        "Statistic": [Cell(format_number(test.statistic, digits)) for test in tests],
        "Distribution": [centred(reference_distribution(test)) for test in tests],
    }
    if any(known(test.p_value) for test in tests):
        columns["p-value"] = [Cell(format_p(test.p_value, digits, [level])) for test in tests]
    for key, heading in _BETTER_P_VALUES.items():
        found = [test.statistics.get(key) for test in tests]
        columns[heading] = [Cell(format_p(one, digits, [level]) * known(one)) for one in found]
    sizes = [test.statistics.get("actual_size") for test in tests]
    columns["Actual size"] = [Cell(format_rate(one) * known(one)) for one in sizes]
    decided = [decision(test, level) * known(deciding_p_value(test)[0]) for test in tests]
    return columns | {"Decision": [words(text) for text in decided]}


def _statistic_columns(scope: Scope, tests: Sequence[TestResult]) -> dict[str, list[Cell]]:
    def cell(test: TestResult, key: str) -> Cell:
        value = test.statistics.get(key)
        return Cell("" if value is None else format_statistic(key, value, scope.settings.digits))

    shown = (*_BETTER_P_VALUES, "actual_size", "actual_size_se", "calibration_draws")
    keys = dict.fromkeys(key for test in tests for key in test.statistics if key not in shown)
    # The space keeps a statistic called `statistic` from replacing the main column.
    return {
        f"{statistic_label(key, scope.settings.labels)} ": [cell(test, key) for test in tests]
        for key in keys
    }


def _sentences(heading: str, titles: Sequence[str], texts: Sequence[str]) -> list[str]:
    """One note that gives each distinct text with the rows that it is about."""
    about: dict[str, list[str]] = {}
    for title, text in zip(titles, texts, strict=True):
        about.setdefault(text, []).append(title)
    if len(about) == 1:
        return [sentence(f"{heading}: {clause(texts[0])}")] if texts[0] else []
    return [
        f"{heading} ({listing(rows, most=2)}): {clause(text)}."
        for text, rows in about.items()
        if text
    ]


def _summary(
    scope: Scope, name: str, title: str, families: Mapping[str, Mapping[str, TestResult]]
) -> Table:
    level, rows = scope.settings.level, []
    for key, family in families.items():
        spread = spread_cells([test.statistic for test in family.values()], scope.settings.digits)
        share = share_below([deciding_p_value(test)[0] for test in family.values()], level)
        rows.append(Row([words(key), *spread, share]))
    notes = [
        "The distribution of the statistics; the result's JSON file has them all.",
        f"Rejected is the share with a p-value below {format_share(level)}.",
    ]
    columns = [Column(text) for text in ("Tests", *SPREAD_HEADINGS, "Rejected")]
    return Table(name, title, columns, rows, notes)
