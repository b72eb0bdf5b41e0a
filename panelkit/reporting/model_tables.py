"""A regression table: the estimates, the foot and the notes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from panelkit.errors import listing
from panelkit.reporting.blocks import Cell, Column, Row, Table, centred, words
from panelkit.reporting.comparison import Comparison, paired_rows
from panelkit.reporting.labels import capitalised, effects_label, sentence, short_titles
from panelkit.reporting.numbers import format_number, format_p, format_statistic, known
from panelkit.reporting.statistic_labels import statistic_label
from panelkit.results import ModelResult, TestResult

USUAL_STATISTICS = (
    "n_informative",
    "n_instruments",
    "r2",
    "r2_adjusted",
    "r2_within",
    "log_likelihood",
    "sigma_entity",
    "sigma_time",
    "sigma_error",
    "rho",
)
ERROR_SUFFIX = "_std_error"
UNCONVERGED = "†"
MOST_FOOT_TESTS = 6
# Longer text goes to the notes, where it does not widen a column.
_LONGEST_CELL = 36


def model_table(comparison: Comparison, name: str, title: str) -> Table:
    """A comparison of a study's models."""
    conventions = _conventions(comparison)
    in_rows = {key: texts for key, texts in conventions.items() if _suits_row(key, texts)}
    design = [_text_row(key, texts) for key, texts in in_rows.items()] + _period_rows(comparison)
    tests = _test_rows(comparison)
    fit = _count_rows(comparison) + _statistic_rows(comparison)
    in_notes = {key: texts for key, texts in conventions.items() if key not in in_rows}
    notes = [
        *comparison.legend(),
        *(["Tests show the statistic, with its p-value in brackets."] if tests else []),
        *(_convention_note(key, texts) for key, texts in in_notes.items()),
        *caveats(comparison),
        *comparison.style.notes,
    ]
    rows = ruled(comparison.term_rows(), design, fit, tests)
    return Table(name, title, model_columns(comparison), rows, notes)


def part_table(comparison: Comparison, name: str, title: str, notes: Sequence[str]) -> Table:
    """A comparison of parts, such as equations, with every statistic that they have."""
    every = dict.fromkeys(key for model in comparison.results for key in model.statistics)
    comparison = replace(
        comparison, style=comparison.style.model_copy(update={"statistics": every})
    )
    foot = _count_rows(comparison) + _statistic_rows(comparison)
    details = dict.fromkeys(key for model in comparison.results for key in model.details)
    own = [
        _convention_note(key, [model.details.get(key, "") for model in comparison.results])
        for key in details
    ]
    rows = ruled(comparison.term_rows(), _period_rows(comparison), foot)
    notes = [*comparison.legend(), *(own or notes), *caveats(comparison)]
    return Table(name, title, model_columns(comparison), rows, notes)


def model_columns(comparison: Comparison) -> list[Column]:
    several = len(comparison.results) > 1
    return [Column("")] + [
        Column(
            heading,
            group=comparison.label(model.outcome),
            number=f"({index})" if several else "",
            mark="" if model.converged else UNCONVERGED,
        )
        for index, (heading, model) in enumerate(
            zip(comparison.headings, comparison.results, strict=True), 1
        )
    ]


def ruled(*groups: Sequence[Row]) -> list[Row]:
    """The groups of rows with a rule between each two."""
    rows: list[Row] = []
    for first, *rest in filter(None, groups):
        rows += [replace(first, role="rule") if rows else first, *rest]
    return rows


def caveats(comparison: Comparison) -> list[str]:
    notes = []
    if hidden := comparison.hidden_terms:
        notes.append(f"Estimated but not shown: {listing(map(comparison.label, hidden))}.")
    if not all(model.converged for model in comparison.results):
        notes.append(f"{UNCONVERGED} The estimation did not converge.")
    return notes


def conventions_of(model: ModelResult, effect_words: Mapping[str, str]) -> dict[str, str]:
    """The estimator and the details. A detail called `estimator` names the method's variant."""
    stated = {"estimator": model.title or model.method, "effects": model.options.get("effects")}
    for key, text in model.details.items():
        stated["variant" if key == "estimator" else key.replace("_", " ")] = text
    if "effects" in model.details:
        stated["effects"] = effects_label(model.details["effects"], effect_words)
    return {key: str(text) for key, text in stated.items() if text}


def _conventions(comparison: Comparison) -> dict[str, list[str]]:
    """For each convention and the sample: every model's text."""
    models = comparison.results
    stated = [conventions_of(model, comparison.effect_words) for model in models]
    if any(model.options.get("where") for model in models):
        for facts, model in zip(stated, models, strict=True):
            facts["rows used"] = str(model.options.get("where") or "all")
    keys = dict.fromkeys(key for facts in stated for key in facts)
    return {key: [facts.get(key, "") for facts in stated] for key in keys}


def _suits_row(key: str, texts: Sequence[str]) -> bool:
    differs = len(set(texts)) > 1 and all(texts)
    return (key == "effects" or differs) and max(map(len, texts)) <= _LONGEST_CELL


def _text_row(key: str, texts: Sequence[str]) -> Row:
    return Row([words(capitalised(key)), *map(centred, texts)])


def _convention_note(key: str, texts: Sequence[str]) -> str:
    columns: dict[str, list[str]] = {}
    for index, text in enumerate(texts, 1):
        columns.setdefault(text.removesuffix("."), []).append(f"({index})")
    if len(columns) == 1:
        return sentence(f"{capitalised(key)}: {texts[0]}")
    stated = [f"{text} in {', '.join(numbers)}" for text, numbers in columns.items() if text]
    return f"{capitalised(key)}: {'; '.join(stated)}."


def _period_rows(comparison: Comparison) -> list[Row]:
    folded = comparison.period_dummies - set(comparison.terms)
    if not folded:
        return []

    def answer(model: ModelResult) -> str:
        if not comparison.period_dummies.isdisjoint(model.estimate):
            return "Yes"
        # "No" would misstate a model that sweeps the periods out.
        swept = comparison.time in model.details.get("effects", "").split(", ")
        return "In effects" if swept or model.options.get("effects") in ("time", "twoway") else "No"

    return [_text_row("Period dummies", [answer(model) for model in comparison.results])]


def _count_rows(comparison: Comparison) -> list[Row]:
    counts = {
        "n_obs": [model.n_obs for model in comparison.results],
        "n_entities": [model.n_entities for model in comparison.results],
    }
    return [
        Row([words(statistic_label(key, comparison.style.labels)), *map(_count_cell, values)])
        for key, values in counts.items()
        if any(map(known, values))
    ]


def _count_cell(count: float | None) -> Cell:
    return centred("" if count is None else format_number(count))


def _statistic_rows(comparison: Comparison) -> list[Row]:
    style, models = comparison.style, comparison.results
    wanted = USUAL_STATISTICS if style.statistics is None else style.statistics
    rows = []
    for key in wanted:
        is_paired = key.endswith(ERROR_SUFFIX) and key.removesuffix(ERROR_SUFFIX) in wanted
        if not is_paired and any(key in model.statistics for model in models):
            values = [_statistic_cell(model.statistics, key, style.digits) for model in models]
            errors = [_error_cell(model.statistics, key, comparison) for model in models]
            methods = [model.method for model in models if key in model.statistics]
            label = words(statistic_label(key, style.labels, methods))
            rows += paired_rows([label, *values], [Cell(), *errors])
    return rows


def _statistic_cell(statistics: Mapping[str, float], key: str, digits: int) -> Cell:
    value = statistics.get(key)
    if value is None or isinstance(value, int):
        return _count_cell(value)
    return Cell(format_statistic(key, value, digits))


def _error_cell(statistics: Mapping[str, float], key: str, comparison: Comparison) -> Cell:
    error = statistics.get(key + ERROR_SUFFIX)
    shown = known(error) and comparison.style.uncertainty == "std_error"
    return Cell(f"({format_number(error, comparison.style.digits)})" if shown else "")


def _test_rows(comparison: Comparison) -> list[Row]:
    """One pair of rows for each diagnostic test. Tests share a row only under the same title."""
    style = comparison.style
    found = [_foot_tests(model, style.statistics, style.labels) for model in comparison.results]
    rows = []
    for label in dict.fromkeys(label for tests in found for label in tests):
        tests = [own.get(label) for own in found]
        values = [Cell(format_number(one.statistic, style.digits) if one else "") for one in tests]
        p_values = [
            Cell(f"[{format_p(one.p_value, style.digits)}]" if one and known(one.p_value) else "")
            for one in tests
        ]
        rows += paired_rows([words(label), *values], [Cell(), *p_values])
    return rows


def _foot_tests(
    model: ModelResult, wanted: Sequence[str] | None, labels: Mapping[str, str]
) -> dict[str, TestResult]:
    tests = {key: part for key, part in model.parts.items() if isinstance(part, TestResult)}
    titles = short_titles({key: test.title for key, test in tests.items()})
    chosen = main_tests(list(tests)) if wanted is None else wanted
    return {labels.get(key) or titles[key]: tests[key] for key in chosen if key in tests}


def main_tests(keys: Sequence[str]) -> list[str]:
    """Without those, such as `hansen_levels`, that refine another; of many, the plainly named."""
    known_keys = set(keys)
    main = [key for key in keys if "_" not in key or key.partition("_")[0] not in known_keys]
    if len(main) <= MOST_FOOT_TESTS:
        return main
    return [key for key in main if key.isalnum()][:MOST_FOOT_TESTS]
