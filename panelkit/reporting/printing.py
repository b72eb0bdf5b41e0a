"""The summary of a result or a diagnosis, for a terminal and for a notebook."""

from collections.abc import Callable, Iterable, Iterator
from textwrap import fill

from panelkit.reporting.blocks import Cell, Column, Row, Table, words
from panelkit.reporting.escaping import escape_html
from panelkit.reporting.labels import capitalised
from panelkit.reporting.lines import main_tests
from panelkit.reporting.numbers import MISSING, format_p, known
from panelkit.reporting.plain_text import aligned_table, table_grid
from panelkit.reporting.quantities import ERROR_SUFFIX
from panelkit.reporting.statistic_labels import is_renamed, statistic_label
from panelkit.reporting.verdicts import reference_distribution, verdict
from panelkit.results import ModelResult, Result, TestResult
from panelkit.summaries import Diagnosis

MOST_STATISTICS = 24
_WIDTH = 78


def summary_text(result: Result) -> str:
    return "\n".join([_heading(result), *aligned_table(_table(result)), *_footer(result)])


def summary_html(result: Result) -> str:
    (head,), body = table_grid(_table(result))
    rows = [
        "<tr>" + "".join(f"<{tag}>{escape_html(text)}</{tag}>" for text in line) + "</tr>"
        for tag, line in (("th", head), *(("td", line) for line in body))
    ]
    footer = "<br>".join(map(escape_html, _footer(result)))
    heading = escape_html(_heading(result))
    return f"<p><b>{heading}</b></p><table>{''.join(rows)}</table><p>{footer}</p>"


def diagnosis_text(diagnosis: Diagnosis, written: Callable[[object], str] = str) -> str:
    """`written` gives the text of each option of the suggested model."""

    def items(texts: Iterable[str]) -> list[str]:
        return [fill(text, 100, initial_indent="  - ", subsequent_indent="    ") for text in texts]

    lines = [
        f"{diagnosis.formula}: {diagnosis.outcome_kind} outcome; {diagnosis.shape}.\n",
        *items(f"{one.question} {one.answer}" for one in diagnosis.findings),
        f"\n{fill(diagnosis.recommendation, 100)}\n\n  models:\n    suggested:",
        *(f"      {key}: {written(value)}" for key, value in diagnosis.model.items()),
        "\nCaveats",
        *items([*diagnosis.warnings, *diagnosis.caveats]),
    ]
    if diagnosis.skipped:
        lines += ["\nNot tested", *items(map(" ".join, diagnosis.skipped.items()))]
    return "\n".join(lines)


def _heading(result: Result) -> str:
    outcome = f" of {result.outcome}" if isinstance(result, ModelResult) and result.outcome else ""
    size = f": {result.n_obs:,} observations" if result.n_obs is not None else ""
    entities = f", {result.n_entities:,} entities" if size and result.n_entities else ""
    return f"{result.title or result.method}{outcome}{size}{entities}"


def _number(value: float | None, style: str = ".6g") -> str:
    return format(value, "," if isinstance(value, int) else style) if known(value) else MISSING


def _table(result: Result) -> Table:
    if isinstance(result, ModelResult):
        ratio = "z" if result.t_df is None else "t"
        headings = ["", "Estimate", "Std. error", ratio, "p-value", "Lower 95%", "Upper 95%"]
        lines = list(_term_lines(result))
    else:
        headings = ["", "Statistic", "Distribution", "p-value"]
        tests = {result.name or result.method: result, **result.parts}
        lines = [
            [name, _number(test.statistic), reference_distribution(test), format_p(test.p_value)]
            for name, test in tests.items()
            if isinstance(test, TestResult)
        ]
    rows = [Row([words(name), *map(Cell, texts)]) for name, *texts in lines]
    return Table("", "", [Column(text) for text in headings], rows)


def _term_lines(model: ModelResult) -> Iterator[list[str]]:
    limits = model.intervals()
    for term, value in model.estimate.items():
        error = model.std_error.get(term)
        ratio = _number(value / error if error else None, ".2f")
        tested = [_number(error), ratio, format_p(model.p_value.get(term))]
        yield [term, _number(value), *tested, *map(_number, limits[term])]


def _footer(result: Result) -> Iterator[str]:
    if isinstance(result, TestResult):
        yield from [f"Null hypothesis: {result.null}"] * bool(result.null)
        yield from filter(None, dict.fromkeys([verdict(result), result.verdict]))
    yield from _statistic_lines(result)
    tests = {key: part for key, part in result.parts.items() if isinstance(part, TestResult)}
    for test in (tests[key] for key in main_tests(list(tests)) if isinstance(result, ModelResult)):
        line = f"{test.title}: {_number(test.statistic)}, p-value {format_p(test.p_value)}"
        calibrated = test.statistics.get("calibrated_p_value")
        yield line if calibrated is None else f"{line}, calibrated {format_p(calibrated)}"
    yield from (f"{capitalised(name)}: {text}" for name, text in result.details.items())
    yield from (f"Warning: {text}" for text in result.warnings)


def _statistic_lines(result: Result) -> list[str]:
    """The fit first, and several to a line."""
    numbers, lines = result.statistics, [""]
    keys = [
        key for key in numbers if not key.endswith(ERROR_SUFFIX) and not is_renamed(key, numbers)
    ]
    keys.sort(key=lambda key: not key.startswith(("r2", "log_likelihood", "aic", "bic")))
    texts = []
    for key in keys[:MOST_STATISTICS]:
        value, error = numbers[key], numbers.get(key + ERROR_SUFFIX)
        text = format_p(value) if key.partition("[")[0].endswith("p_value") else _number(value)
        label = statistic_label(key, {}, [result.method])
        texts.append(f"{label}: {text}" + f" (s.e. {_number(error)})" * known(error))
    texts += ["More are in .statistics"] * (len(keys) > MOST_STATISTICS)
    for text in texts:
        if lines[-1] and len(lines[-1]) + len(text) > _WIDTH:
            lines.append("")
        lines[-1] += "; " * bool(lines[-1]) + text
    return list(filter(None, lines))
