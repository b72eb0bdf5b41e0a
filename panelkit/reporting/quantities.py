"""One thing that a result knows, found by name, and the cells that show a row of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from panelkit.reporting.blocks import Cell, centred
from panelkit.reporting.labels import capitalised, matching, short_titles
from panelkit.reporting.numbers import (
    format_fixed,
    format_number,
    format_p,
    format_short,
    known,
    shared_decimals,
    stars,
)
from panelkit.reporting.verdicts import deciding_p_value
from panelkit.results import ModelResult, Result, TestResult
from panelkit.study.tables import Shown

ERROR_SUFFIX = "_std_error"


@dataclass(frozen=True)
class Quantity:
    """`name` is a term, a statistic's key or a test's title. `ratio` is a term's t or z."""

    kind: Literal["term", "test", "statistic", "count", "p_value", "text"]
    name: str = ""
    value: float = math.nan
    error: float = math.nan
    p_value: float = math.nan
    limits: tuple[float, float] = (math.nan, math.nan)
    ratio: float = math.nan
    text: str = ""

    def exponentiated(self) -> "Quantity":
        """With the delta method's error. The limits are transformed, and the test stays."""
        value, *limits = (math.exp(min(one, 700)) for one in (self.value, *self.limits))
        return replace(self, value=value, error=value * self.error, limits=(limits[0], limits[1]))


def term_quantities(model: ModelResult, confidence: float) -> dict[str, Quantity]:
    limits = model.intervals(confidence)
    found = {}
    for term, value in model.estimate.items():
        error, p_value = (one.get(term, math.nan) for one in (model.std_error, model.p_value))
        ratio = value / error if error else math.nan
        found[term] = Quantity(
            "term", term, float(value), float(error), p_value, limits[term], ratio
        )
    return found


def quantity_of(result: Result, key: str, confidence: float = 0.95) -> Quantity | None:
    """A term, statistic, part or detail. Without a key: a test, or a model's only term."""
    if isinstance(result, ModelResult):
        terms = [key] if key in result.estimate else matching([key or "*"], result.terms)
        if len(terms) == 1 or (not key and "att" in terms):
            return term_quantities(result, confidence)[terms[0] if len(terms) == 1 else "att"]
    elif isinstance(result, TestResult) and key in ("", "statistic", "p_value", "df"):
        return _of_test(result, key)
    numbers = {"n_obs": result.n_obs, "n_entities": result.n_entities, **result.statistics}
    if (value := numbers.get(key)) is not None:
        if key.partition("[")[0].endswith("p_value"):
            return Quantity("p_value", key, value, p_value=value)
        error = result.statistics.get(key + ERROR_SUFFIX, math.nan)
        return Quantity("count" if isinstance(value, int) else "statistic", key, value, error)
    part, _, rest = key.partition("/")
    if part in result.parts:
        return quantity_of(result.parts[part], rest, confidence)
    text = {"estimator": result.title, **result.details}.get(key.replace("_", " "))
    return Quantity("text", capitalised(key.replace("_", " ")), text=text) if text else None


def keys_of(result: Result) -> list[str]:
    terms = result.terms if isinstance(result, ModelResult) else ["statistic", "p_value", "df"]
    return [*terms, "n_obs", "n_entities", *result.statistics, *result.parts, *result.details]


def _of_test(test: TestResult, key: str) -> Quantity:
    title = short_titles({test.method or "Test": test.title}).popitem()[1]
    if key == "df":
        df = test.df if isinstance(test.df, tuple) else [test.df]
        return Quantity("text", title, text=", ".join(map(format_short, df)))
    if key == "p_value":
        return Quantity("p_value", title, test.p_value, p_value=test.p_value)
    p_value, kind = deciding_p_value(test)
    return Quantity("test", title, float(test.statistic), p_value=p_value, text=kind)


@dataclass(frozen=True)
class Writing:
    """How a row is written. `show` overrides what stands in it and under it."""

    digits: int = 3
    is_exact: bool = False
    star_levels: Sequence[float] = ()
    uncertainty: Shown = "std_error"
    show: Sequence[Shown] = ()

    def shown(self, quantity: Quantity) -> Sequence[Shown]:
        """What stands in the row, then what under it."""
        if quantity.kind == "term":
            return self.show or ("estimate", self.uncertainty)
        if quantity.kind == "test":
            return self.show or ("statistic", "p_value")
        if quantity.kind == "statistic" and self.uncertainty == "std_error":
            return ("estimate", "std_error")
        return ("p_value",) if quantity.kind == "p_value" else ("estimate",)

    def cells(self, row: Sequence[Quantity | None]) -> list[tuple[Cell, Cell]]:
        """For each column, the cell in the row and that under it, with the same decimals."""
        numbers = [one for one in row if one and one.kind in ("term", "test", "statistic")]
        pairs = [(one.value, one.error) for one in numbers]
        decimals = shared_decimals(pairs, self.digits, self.is_exact)
        # Among estimates, a p-value needs its brackets.
        is_mixed = any(self.shown(one)[0] != "p_value" for one in numbers)
        return [self._pair(one, decimals, is_mixed) if one else (Cell(), Cell()) for one in row]

    def _pair(self, quantity: Quantity, decimals: int, is_mixed: bool) -> tuple[Cell, Cell]:
        if quantity.kind in ("text", "count"):
            is_text = quantity.kind == "text"
            return centred(quantity.text if is_text else format_number(quantity.value)), Cell()
        first, *second = shown = self.shown(quantity)
        text = self._text(quantity, first, decimals)
        if first == "interval" or (first == "p_value" and is_mixed):
            text = text and f"[{text}]"
        is_starred = first in ("estimate", "statistic") and not (
            quantity.kind == "test" and "p_value" in shown
        )
        above = Cell(text, stars(quantity.p_value, self.star_levels) if is_starred else "")
        if quantity.kind == "statistic" and abs(quantity.value) >= 1000:
            above = centred(text)  # or it would push the column's estimates aside
        below = self._text(quantity, second[0], decimals) if second else ""
        return above, Cell(below and self.brackets(quantity).format(below))

    def brackets(self, quantity: Quantity) -> str:
        """Around what stands under the row."""
        second = self.shown(quantity)[-1]
        is_usual = quantity.kind != "test" and second == self.uncertainty
        return "[{}]" if second == "interval" or (second == "p_value" and not is_usual) else "({})"

    def _text(self, quantity: Quantity, what: Shown, decimals: int) -> str:
        if what == "p_value":
            levels = self.star_levels if quantity.kind == "term" else ()
            least = 2 if self.is_exact else 3
            text = format_p(quantity.p_value, self.digits, levels, least)
            return text if known(quantity.p_value) else ""
        numbers = [quantity.value, *quantity.limits]
        if self.is_exact and known(quantity.error) and round(quantity.error, decimals):
            numbers = [round(number, decimals) for number in numbers]
        if what == "interval":
            ends = [format_fixed(end, decimals) for end in numbers[1:]]
            return ", ".join(ends) if known(quantity.error) else ""
        if what == "std_error":
            return format_fixed(quantity.error, decimals) if known(quantity.error) else ""
        if what == "statistic" and quantity.kind == "term":
            return format_fixed(quantity.ratio, self.digits) if known(quantity.ratio) else ""
        return format_fixed(numbers[0], decimals)
