"""A subsection for each model and each test, with all that the main tables leave out."""

from collections.abc import Mapping
from itertools import islice

from panelkit.errors import counted, listing
from panelkit.reporting.blocks import (
    Block,
    Cell,
    Column,
    Facts,
    Item,
    Items,
    Paragraph,
    Row,
    Section,
    Table,
    listed,
    words,
)
from panelkit.reporting.catalogue import descendants
from panelkit.reporting.charts import chart_picture
from panelkit.reporting.effects import effects_of
from panelkit.reporting.hypotheses import hypothesis_part_tables
from panelkit.reporting.labels import capitalised, short_titles
from panelkit.reporting.lines import main_tests
from panelkit.reporting.numbers import (
    format_number,
    format_p,
    format_rate,
    format_share,
    format_statistic,
    known,
)
from panelkit.reporting.parts import model_part_tables
from panelkit.reporting.quantities import ERROR_SUFFIX
from panelkit.reporting.scope import Scope
from panelkit.reporting.statistic_labels import is_renamed, statistic_label
from panelkit.reporting.verdicts import decision, reference_distribution, verdict
from panelkit.results import ModelResult, Result, TestResult

MOST_STATISTICS = 120
MOST_FIGURES = 12
MOST_PART_MESSAGES = 20
_CALIBRATED = ("bias", "coverage")


def model_entry(scope: Scope, name: str, model: ModelResult) -> Section:
    facts = _facts(model)
    if "Effects" in facts and not facts["Effects"].startswith(("random", "correlated", "none")):
        facts["Effects"] = ", ".join(effects_of(model, scope.keys_of(name), scope.labels) or ())
    shared = _shared_blocks(scope, name, model)
    blocks = [Facts(facts), *shared, *_calibration(scope, name, model)]
    return Section(model.title or model.method or name, scope.anchors[name], blocks, tag=name)


def _calibration(scope: Scope, name: str, model: ModelResult) -> list[Table]:
    """Each estimate beside its bias and coverage in draws from the fit."""
    if "calibration_draws" not in model.statistics:
        return []
    rows = []
    for term, value in model.estimate.items():
        bias, coverage = (model.statistics.get(f"{key}[{term}]") for key in _CALIBRATED)
        numbers = (value, model.std_error.get(term), bias)
        cells = [Cell(format_number(one, scope.settings.digits)) for one in numbers]
        rows.append(Row([words(scope.label(term)), *cells, Cell(format_rate(coverage))]))
    columns = [Column(text) for text in ("", "Estimate", "Standard error", "Bias", "Coverage")]
    draws = counted(int(model.statistics["calibration_draws"]), "panel")
    note = f"The bias, and the coverage of 95% intervals, in {draws} drawn from the fitted model."
    title = f"Bias and coverage of {scope.name_label(name)} on this panel"
    return [Table(scope.table_names.new(name, "calibration"), title, columns, rows, [note])]


def hypothesis_entry(scope: Scope, name: str, test: TestResult) -> Section:
    level, digits = scope.settings.level, scope.settings.digits
    statistic = format_number(test.statistic, digits)
    distribution = reference_distribution(test)
    facts = {
        "Null hypothesis": test.null,
        "Statistic": f"{statistic}, against {distribution}" if distribution else statistic,
        "p-value": format_p(test.p_value, digits, [level]) if known(test.p_value) else "",
        "Conclusion": test.verdict if known(test.p_value) else "",
    }
    facts = {key: text for key, text in facts.items() if text}
    for key, text in _facts(test).items():  # a detail may say how the p-value was found
        facts[key] = f"{facts[key]} ({text})" if key in facts else text
    blocks = [
        Items("verdicts", [verdict_item(test, level)]),
        Facts(facts),
        *_shared_blocks(scope, name, test),
    ]
    return Section(test.title or test.method or name, scope.anchors[name], blocks, tag=name)


def verdict_item(test: TestResult, level: float, about: str = "", anchor: str = "") -> Item:
    return Item(verdict(test, level), about, anchor, decision(test, level))


def diagnostics_sentence(model: ModelResult, level: float) -> str:
    """Which of a model's own tests reject, and which main ones do not; nothing without tests."""
    titles: dict[str, list[str]] = {"Rejected": [], "Not rejected": []}
    tests = {key: part for key, part in model.parts.items() if isinstance(part, TestResult)}
    short = short_titles({key: test.title for key, test in tests.items()})
    main = main_tests(list(tests)) or tests
    for key, test in tests.items():
        if decision(test, level) == "Rejected":
            expected = test.rejection.startswith("This is expected")
            titles["Rejected"].append(short[key] + " (as expected)" * expected)
        elif decision(test, level) == "Not rejected" and key in main:
            titles["Not rejected"].append(short[key])
    return " ".join(
        f"{outcome} at the {format_share(level)} level: {listing(found, most=4)}."
        for outcome, found in titles.items()
        if found
    )


def all_warnings(result: Result) -> list[str]:
    """The result's warnings, then those that only its parts have."""
    return [*result.warnings, *_part_messages(result, "warnings")]


def _part_messages(result: Result, kind: str) -> list[str]:
    about: dict[str, list[str]] = {}
    own = getattr(result, kind)
    for path, part in descendants(result):
        for text in getattr(part, kind):
            if text not in own:
                about.setdefault(text, []).append(path)
    messages = [f"In {listing(paths, most=4)}: {text}" for text, paths in about.items()]
    if len(messages) > MOST_PART_MESSAGES:
        more = f"The result's JSON file has {len(messages) - MOST_PART_MESSAGES:,} more {kind}."
        return [*messages[:MOST_PART_MESSAGES], more]
    return messages


def _facts(result: Result) -> dict[str, str]:
    options = result.options
    models = options.get("models") or options.get("model") or []
    sample = [
        counted(result.n_obs, "observation") if result.n_obs is not None else "",
        counted(result.n_entities, "entity", "entities") if result.n_entities is not None else "",
        f"where {options['where']}" if options.get("where") else "",
    ]
    facts = {
        "Formula": str(options.get("formula") or ""),
        "Endogenous": _written(options.get("endogenous")),
        "Instruments": _written(options.get("instruments")),
        "Models": _written(models),
        "Sample": ", ".join(filter(None, sample)),
        **{
            capitalised(key.replace("_", " ")): str(text).replace("`", "")
            for key, text in result.details.items()
        },
        "Dropped terms": listing(result.dropped_terms, most=30),
    }
    return {key: text for key, text in facts.items() if text}


def _written(option: object) -> str:
    if isinstance(option, list | tuple):
        return listing(option, most=30)
    return option if isinstance(option, str) else ""


def _shared_blocks(scope: Scope, name: str, result: Result) -> list[Block]:
    return [
        *_statistics(scope, result.statistics, result.method),
        *listed("warnings", all_warnings(result)),
        *listed("notes", [*result.notes, *_part_messages(result, "notes")]),
        *hypothesis_part_tables(scope, name, result),
        *model_part_tables(scope, name, result),
        *_pictures(scope, name, result),
    ]


def _statistics(scope: Scope, statistics: Mapping[str, float], method: str) -> list[Block]:
    digits, facts = scope.settings.digits, {}
    if "calibration_draws" in statistics:
        statistics = {
            key: one for key, one in statistics.items() if key.partition("[")[0] not in _CALIBRATED
        }
    for key, value in islice(statistics.items(), MOST_STATISTICS):
        is_error = key.endswith(ERROR_SUFFIX) and key.removesuffix(ERROR_SUFFIX) in statistics
        if is_error or is_renamed(key, statistics):
            continue
        text = format_statistic(key, value, digits)
        if known(error := statistics.get(key + ERROR_SUFFIX)):
            text += f" (s.e. {format_number(error, digits)})"
        label = statistic_label(key, scope.settings.labels, [method])
        facts[key if label in facts else label] = text
    blocks: list[Block] = [Facts(facts, compact=True)] if facts else []
    if (more := len(statistics) - MOST_STATISTICS) > 0:
        blocks.append(Paragraph(f"The result's JSON file has {more:,} more statistics."))
    return blocks


def _pictures(scope: Scope, name: str, result: Result) -> list[Block]:
    if not scope.draws("methods"):
        return []
    of_parts = [figure for _, part in descendants(result) for figure in part.figures]
    figures = [*result.figures, *of_parts]
    blocks: list[Block] = [
        chart_picture(figure, scope.figure_names.new(name, str(index)), scope.labels)
        for index, figure in enumerate(figures[:MOST_FIGURES], 1)
    ]
    if (more := len(figures) - MOST_FIGURES) > 0:
        blocks.append(Paragraph(f"The result's JSON file has the data of {more:,} more figures."))
    return blocks
