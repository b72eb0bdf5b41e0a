"""The lines of a table of results, before they are written: terms, statistics and tests."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from panelkit.reporting.blocks import Cell, Row, words
from panelkit.reporting.comparison import Comparison, labelled_rows
from panelkit.reporting.labels import short_titles
from panelkit.reporting.numbers import known
from panelkit.reporting.quantities import ERROR_SUFFIX, Quantity, Writing, quantity_of
from panelkit.reporting.statistic_labels import is_renamed, statistic_label
from panelkit.results import ModelResult, TestResult

COUNTS = ("n_obs", "n_entities")
USUAL_STATISTICS = (
    *("n_informative", "n_instruments", "r2", "r2_within", "log_likelihood"),
    *("sigma_entity", "sigma_time", "sigma_error", "entity_share"),
    *("autocorrelation", "error_correlation", "rho"),
)
MOST_FOOT_TESTS = 6


@dataclass(frozen=True)
class Line:
    """A label and a quantity for each column. Without any, it is a heading."""

    label: str
    quantities: Sequence[Quantity | None] = ()
    writing: Writing = field(default_factory=Writing)

    def rows(self, width: int, labels: Mapping[str, str]) -> list[Row]:
        label = labels.get(self.label, self.label)
        if not self.quantities:
            return [Row([words(label), *[Cell()] * width], "gap", is_heading=True)]
        return labelled_rows(label, self.writing.cells(self.quantities))

    def brackets(self) -> set[tuple[str, str]]:
        """What stands in which brackets."""
        found: set[tuple[str, str]] = set()
        for quantity, (above, below) in zip(
            self.quantities, self.writing.cells(self.quantities), strict=True
        ):
            if quantity and below.text:
                found.add((self.writing.shown(quantity)[-1], below.text[0]))
            if quantity and quantity.kind != "text" and above.text.startswith("["):
                found.add((self.writing.shown(quantity)[0], "["))
        return found


def text_line(label: str, texts: Iterable[str]) -> Line:
    return Line(label, [Quantity("text", text=text) for text in texts])


def term_line(comparison: Comparison, term: str) -> Line:
    return Line(comparison.label(term), comparison.term_quantities(term), comparison.writing)


def fit_lines(comparison: Comparison, shown: Iterable[str] = ()) -> list[Line]:
    """The counts and statistics, but for those `shown` elsewhere."""
    style, models = comparison.style, comparison.results
    wanted = _usual_statistics(models) if style.statistics is None else style.statistics
    # Where each row is an entity, one count says it all.
    is_flat = all(model.n_entities in (None, model.n_obs) for model in models)
    skipped = {*shown, *style.hide, *["n_entities"] * is_flat}
    skipped |= {key + ERROR_SUFFIX for key in wanted}
    keys = [key for key in dict.fromkeys([*COUNTS, *wanted]) if key not in skipped]
    return [line for key in keys for line in _statistic_lines(comparison, key)]


def _usual_statistics(models: Sequence[ModelResult]) -> list[str]:
    """Of least squares, the fit; of other models, also the likelihood and the variances."""

    def is_telling(model: ModelResult, key: str) -> bool:
        if key.startswith(("n_", "r2")):
            return True
        return "r2" not in model.statistics or "random" in model.details.get("effects", "")

    return [
        key
        for key in USUAL_STATISTICS
        if any(key in model.statistics and is_telling(model, key) for model in models)
    ]


def _statistic_lines(comparison: Comparison, key: str) -> list[Line]:
    """A line for each meaning that the key has among these models."""
    by_label: dict[str, list[Quantity | None]] = {}
    for place, model in enumerate(comparison.results):
        is_repeat = comparison.style.statistics is None and is_renamed(key, model.statistics)
        if key in COUNTS or (key in model.statistics and not is_repeat):
            label = statistic_label(key, comparison.labels, [model.method])
            found = quantity_of(
                replace(model, estimate={}) if key in model.estimate else model, key
            )
            by_label.setdefault(label, [None] * len(comparison.results))[place] = found
    return [Line(label, found, comparison.writing) for label, found in by_label.items()]


def diagnostic_lines(comparison: Comparison, shown: Sequence[str] = ()) -> list[Line]:
    """The models' own tests. They share a line only under the same title."""
    style = comparison.style
    found = [_foot_tests(model, style.statistics, style.labels) for model in comparison.results]
    found = [{label: key for label, key in own.items() if key not in shown} for own in found]
    return [
        Line(
            label,
            [
                quantity_of(model.parts[own[label]], "") if label in own else None
                for model, own in zip(comparison.results, found, strict=True)
            ],
            comparison.writing,
        )
        for label in dict.fromkeys(label for own in found for label in own)
    ]


def _foot_tests(
    model: ModelResult, wanted: Sequence[str] | None, labels: Mapping[str, str]
) -> dict[str, str]:
    """The keys of the parts, by their labels."""
    tests = {key: part for key, part in model.parts.items() if isinstance(part, TestResult)}
    titles = short_titles({key: test.title for key, test in tests.items()})
    chosen = main_tests(list(tests)) if wanted is None else wanted
    return {
        labels.get(key) or titles[key]: key
        for key in chosen
        if key in tests and known(tests[key].statistic)
    }


def main_tests(keys: Sequence[str]) -> list[str]:
    """Without those, such as `hansen_levels`, that refine another; of many, the plainly named."""
    known_keys = set(keys)
    main = [key for key in keys if "_" not in key or key.partition("_")[0] not in known_keys]
    if len(main) <= MOST_FOOT_TESTS:
        return main
    return [key for key in main if key.isalnum()][:MOST_FOOT_TESTS]
