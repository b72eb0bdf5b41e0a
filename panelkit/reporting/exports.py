"""Every estimate as a row of a CSV file, and every number as a LaTeX macro."""

import csv
import io
import re
from collections.abc import Iterator
from typing import NamedTuple

from panelkit.reporting.catalogue import descendants
from panelkit.reporting.content import ReportContent
from panelkit.reporting.escaping import escape_csv, escape_latex, printable
from panelkit.reporting.grid import Grid, cell_of
from panelkit.reporting.numbers import (
    format_number,
    format_p,
    format_power,
    format_rate,
    format_short,
    format_statistic,
    known,
)
from panelkit.results import ModelResult, Result, TestResult

CSV_COLUMNS = (
    "model",
    "part",
    "method",
    "outcome",
    "term",
    "estimate",
    "std_error",
    "p_value",
    "lower",
    "upper",
    "confidence",
    "n_obs",
    "n_entities",
    "covariance",
    "converged",
)
# TeX holds a limited number of names, so a result with more parts than this gives only its own.
MOST_PARTS = 200
_MACROS = r"""% The study's numbers, for quoting in a paper: \input this file in the preamble.
%   \pkEstimate{MODEL}{TERM}, and likewise \pkError, \pkP, \pkLower and \pkUpper
%   \pkValue{MODEL or TEST}{KEY}, where KEY is n_obs, statistic, df, p_value or another statistic
%   $p \pkPIs{MODEL}{TERM}$ or $p \pkPIs{TEST}{p_value}$ brings its own = or <
% The lines below list the names. An unknown name stops LaTeX with an error.
\providecommand{\pkSet}[4]{\expandafter\def\csname pk\detokenize{|#1|#2|#3}\endcsname{#4}}
\providecommand{\pkGet}[3]{\ifcsname pk\detokenize{|#1|#2|#3}\endcsname
  \pkShow{\detokenize{|#1|#2|#3}}\else
  \PackageError{panelkit}{No #1 for \detokenize{#2, #3}}{macros.tex lists the names.}\fi}
% In a formula, an equals sign may come first. A tiny p-value is then given as a number.
\providecommand{\pkShow}[1]{\relax\ifmmode\ifcsname pk#1|math\endcsname
  \mbox{\csname pk#1|math\endcsname}\else\mbox{\csname pk#1\endcsname}\fi
  \else\mbox{\csname pk#1\endcsname}\fi}
\providecommand{\pkTiny}[5]{\pkSet{#1}{#2}{#3|math}{#4}\pkSet{#1}{#2}{#3|bound}{#5}}
\ifdefined\pkPIs\else\protected\def\pkPIs#1#2{\ifcsname pk\detokenize{|P|#1|#2}\endcsname
  \pkRelation{P}{#1}{#2}\else\pkRelation{Value}{#1}{#2}\fi}\fi
\providecommand{\pkRelation}[3]{\ensuremath{\ifcsname pk\detokenize{|#1|#2|#3|bound}\endcsname
  <\pkGet{#1}{#2}{#3|bound}\else=\pkGet{#1}{#2}{#3}\fi}}
""" + "".join(
    rf"\ifdefined\pk{kind}\else\protected\def\pk{kind}{{\pkGet{{{kind}}}}}\fi" + "\n"
    for kind in ("Estimate", "Error", "P", "Lower", "Upper", "Value")
)


class Macro(NamedTuple):
    """`p_value` is the number behind the text, if it is one."""

    kind: str
    name: str
    key: str
    text: str
    p_value: float | None = None


def estimates_csv(content: ReportContent) -> str:
    """Models, and the model-shaped parts of models and tests, at full precision."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(CSV_COLUMNS)
    for name, result in {**content.models, **content.tests}.items():
        for path, part in [("", result), *descendants(result)]:
            if isinstance(part, ModelResult):
                names = (name, path, result.method)
                rows = _csv_rows(part, content.settings.confidence)
                writer.writerows(map(_csv_value, (*names, *row)) for row in rows)
    return text.getvalue()


def _csv_rows(model: ModelResult, confidence: float) -> Iterator[tuple[object, ...]]:
    limits = model.intervals(confidence)
    fit = (model.n_obs, model.n_entities, model.details.get("covariance"), model.converged)
    for term, value in model.estimate.items():
        inference = (model.std_error.get(term), model.p_value.get(term), *limits[term], confidence)
        yield (model.outcome, term, value, *inference, *fit)


def _csv_value(value: object) -> object:
    if isinstance(value, str):
        return escape_csv(value)
    return None if isinstance(value, float) and not known(value) else value


def macros_tex(content: ReportContent) -> str:
    macros: list[Macro] = []
    for name, result in {**content.models, **content.tests}.items():
        parts = [(f"{name}/{path}", part) for path, part in descendants(result)]
        for path, part in [(name, result), *(parts if len(parts) <= MOST_PARTS else [])]:
            macros += _result_macros(path, part, content)
    for name, simulation in content.simulations.items():
        macros += _simulation_macros(name, Grid(simulation), content.settings.digits)
    lines: dict[str, str] = {}
    for kind, name, key, text, p_value in macros:
        start = f"{{{kind}}}{{{_macro_key(name)}}}{{{_macro_key(key)}"
        while start in lines:  # two names that differ only in what was replaced
            start += "+"
        lines[start] = f"\\pkSet{start}}}{{{escape_latex(text)}}}\n"
        if text.startswith("<"):
            number = f"{text[1:]} or less" if not p_value else format_power(p_value)
            lines[start] += f"\\pkTiny{start}}}{{{escape_latex(number)}}}{{{text[1:]}}}\n"
    return _MACROS + "".join(lines.values())


def _macro_key(name: str) -> str:
    """The name as typed, but for the characters that no argument of a macro can hold."""
    return re.sub(r"[%#\\{}]|\^(?=\^)", "-", " ".join(printable(name).split()))


def _result_macros(name: str, result: Result, content: ReportContent) -> Iterator[Macro]:
    digits = content.settings.digits
    numbers = {"n_obs": result.n_obs, "n_entities": result.n_entities, **result.statistics}
    values = {
        key: format_statistic(key, one, digits) for key, one in numbers.items() if one is not None
    }
    if isinstance(result, TestResult):
        values["statistic"] = format_number(result.statistic, digits)
        values["p_value"] = format_p(result.p_value, digits, [content.settings.level])
        df = result.df if isinstance(result.df, tuple) else [result.df]
        values["df"] = ", ".join(map(format_short, df))
        numbers["p_value"] = result.p_value
    yield from (Macro("Value", name, key, text, numbers.get(key)) for key, text in values.items())
    if isinstance(result, ModelResult):
        limits = result.intervals(content.settings.confidence)
        for term, value in result.estimate.items():
            yield Macro("Estimate", name, term, format_number(float(value), digits))
            yield Macro("Error", name, term, format_number(result.std_error.get(term), digits))
            p_value = result.p_value.get(term)
            yield Macro("P", name, term, format_p(p_value, digits), p_value)
            yield Macro("Lower", name, term, format_number(limits[term][0], digits))
            yield Macro("Upper", name, term, format_number(limits[term][1], digits))


def _simulation_macros(name: str, grid: Grid, digits: int) -> Iterator[Macro]:
    for record in grid.result.rows:
        path = "/".join(filter(None, [name, record["name"], record.get("term")]))
        settings = zip(grid.varying, cell_of(record, grid.varying), strict=True)
        cell = ",".join(f"{key}={value.replace('−', '-')}" for key, value in settings)
        for key in ("rejection_rate", "coverage", "mean", "sd", "bias", "rmse"):
            if known(value := record.get(key)):
                is_rate = key in ("rejection_rate", "coverage")
                text = format_rate(value) if is_rate else format_number(value, digits)
                yield Macro("Value", path, f"{key}[{cell}]" if cell else key, text)
