"""Models side by side: the estimates, and which of them are shown."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from panelkit.reporting.blocks import Cell, Row, centred, words
from panelkit.reporting.labels import matching, term_label
from panelkit.reporting.numbers import format_number, format_p, format_share, known, stars
from panelkit.results import ModelResult
from panelkit.study.report import TableStyle

INTERCEPT = "Intercept"


@dataclass(frozen=True)
class Comparison:
    """`models` by name, with their `headings`. `time` is the panel's time column.

    `effect_words` says what to call each column when it has fixed effects.
    """

    models: Mapping[str, ModelResult]
    headings: Sequence[str]
    style: TableStyle
    labels: Mapping[str, str]
    time: str = ""
    effect_words: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def results(self) -> list[ModelResult]:
        return list(self.models.values())

    @cached_property
    def all_terms(self) -> list[str]:
        terms = dict.fromkeys(term for model in self.results for term in model.estimate)
        return sorted(terms, key=lambda term: term == INTERCEPT)

    @cached_property
    def period_dummies(self) -> set[str]:
        return {
            term
            for term in self.all_terms
            if self.time and term.startswith(f"{self.time}[") and term.find("]") == len(term) - 1
        }

    @cached_property
    def terms(self) -> list[str]:
        """The terms with a row. A `keep` that names none of these models' terms is for others."""
        terms = matching(self.style.keep, self.all_terms)
        if not terms:
            others = [term for term in self.all_terms if term not in self.period_dummies]
            folds = self.style.period_dummies == "fold" and set(others) - {INTERCEPT}
            terms = others if folds else self.all_terms
        dropped = set(matching(self.style.drop, terms))
        return [term for term in terms if term not in dropped]

    @property
    def hidden_terms(self) -> list[str]:
        shown = {*self.terms, *self.period_dummies}
        return [term for term in self.all_terms if term not in shown]

    @cached_property
    def star_levels(self) -> Sequence[float]:
        by_default = "stars" not in self.style.model_fields_set
        return [] if self.style.uncertainty == "interval" and by_default else self.style.stars

    @cached_property
    def intervals(self) -> dict[str, dict[str, tuple[float, float]]]:
        return {name: one.intervals(self.style.confidence) for name, one in self.models.items()}

    def label(self, term: str) -> str:
        formulas = (str(model.options.get("formula", "")) for model in self.results)
        crossed = any(":" in formula or "*" in formula for formula in formulas)
        is_equation = any(term.split(":")[0] in model.parts for model in self.results)
        return term_label(term, self.labels, interactions=crossed and not is_equation)

    def estimate(self, name: str, term: str) -> Cell:
        model = self.models[name]
        if term not in model.estimate:
            return centred("dropped" if term in model.dropped_terms else "")
        text = format_number(float(model.estimate[term]), self.style.digits)
        return Cell(text, stars(model.p_value.get(term), self.star_levels))

    def uncertainty(self, name: str, term: str) -> Cell:
        model, digits = self.models[name], self.style.digits
        error, p_value = model.std_error.get(term, math.nan), model.p_value.get(term)
        if self.style.uncertainty == "p_value":
            return Cell(
                f"({format_p(p_value, digits, self.star_levels)})" if known(p_value) else ""
            )
        if not known(error) or term not in model.estimate:
            return Cell()
        if self.style.uncertainty == "interval":
            lower, upper = (format_number(end, digits) for end in self.intervals[name][term])
            return Cell(f"[{lower}, {upper}]")
        if self.style.uncertainty == "statistic":
            ratio = model.estimate[term] / error if error else None
            return Cell(f"({format_number(ratio, digits)})")
        return Cell(f"({format_number(float(error), digits)})")

    def term_rows(self) -> list[Row]:
        rows = []
        for term in self.terms:
            estimates = [self.estimate(name, term) for name in self.models]
            below = [self.uncertainty(name, term) for name in self.models]
            rows += paired_rows([words(self.label(term)), *estimates], [Cell(), *below])
        return rows

    def legend(self) -> list[str]:
        """What the brackets and the stars mean, where the table has any."""
        pairs = [(name, term) for name in self.models for term in self.terms]
        notes = []
        if any(self.uncertainty(*pair).text for pair in pairs):
            notes.append(self._bracket_note())
        if self.star_levels and any(known(self.models[n].p_value.get(term)) for n, term in pairs):
            levels = enumerate(self.star_levels, 1)
            notes.append(", ".join(f"{'*' * n}\u00a0p\u00a0<\u00a0{p:g}" for n, p in levels) + ".")
        return notes

    def _bracket_note(self) -> str:
        return {
            "std_error": "Standard errors in parentheses.",
            "interval": f"{format_share(self.style.confidence)} confidence intervals in brackets.",
            "p_value": "p-values in parentheses.",
            "statistic": "t or z statistics in parentheses.",
        }[self.style.uncertainty]


def paired_rows(above: Sequence[Cell], below: Sequence[Cell]) -> list[Row]:
    """A row, and under it the errors or p-values if it has any."""
    return [Row(above), Row(below, "below")] if any(cell.text for cell in below) else [Row(above)]
