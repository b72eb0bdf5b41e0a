"""Models side by side: the estimates, and which of them are shown."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from panelkit.reporting.blocks import Cell, Row, words
from panelkit.reporting.labels import matching, term_label, with_labels
from panelkit.reporting.numbers import MISSING, format_share, known
from panelkit.reporting.quantities import Quantity, Writing, term_quantities
from panelkit.results import ModelResult
from panelkit.study.tables import TableStyle

INTERCEPT = "Intercept"
UNCONVERGED = "†"
# A category of the entities with more levels than this is a set of effects.
_MOST_LEVELS = 12


@dataclass(frozen=True)
class Keys:
    """The entity and time columns of a model's data, and the labels of its entities."""

    entity: str = ""
    time: str = ""
    entity_labels: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Comparison:
    """`models` by name, with their `headings` and `keys`. Those in `ratios` are exponentiated."""

    models: Mapping[str, ModelResult]
    headings: Sequence[str]
    style: TableStyle
    labels: Mapping[str, str]
    keys: Mapping[str, Keys] = field(default_factory=dict)
    ratios: Collection[str] = ()

    @cached_property
    def results(self) -> list[ModelResult]:
        return list(self.models.values())

    @cached_property
    def all_terms(self) -> list[str]:
        terms = dict.fromkeys(term for model in self.results for term in model.estimate)
        return sorted(terms, key=lambda term: term == INTERCEPT)

    @cached_property
    def folded(self) -> set[str]:
        """The dummies of periods and entities, for which the rows of effects stand."""
        folded: set[str] = set()
        for name, model in self.models.items():
            keys = self.keys.get(name, Keys())
            if self.style.period_dummies == "fold":
                folded.update(levels_of(keys.time, model.terms))
            if len(of_entities := terms_with(keys.entity, model.terms)) > _MOST_LEVELS:
                folded.update(of_entities)
        return folded if set(self.all_terms) - folded - {INTERCEPT} else set()

    @cached_property
    def controls(self) -> dict[str, list[str]]:
        """The named groups of which any model has a term."""
        groups = {
            label: matching(patterns, self.all_terms)
            for label, patterns in self.style.controls.items()
        }
        return {label: terms for label, terms in groups.items() if terms}

    @cached_property
    def summarised(self) -> set[str]:
        return self.folded.union(*self.controls.values())

    @cached_property
    def terms(self) -> list[str]:
        """The terms with a row. A `keep` that names none of these models' terms is for others."""
        terms = matching(self.style.keep, self.all_terms)
        terms = terms or [term for term in self.all_terms if term not in self.summarised]
        dropped = set(matching(self.style.drop, terms))
        return [term for term in terms if term not in dropped]

    @cached_property
    def writing(self) -> Writing:
        return writing_of(self.style)

    @cached_property
    def quantities(self) -> dict[str, dict[str, Quantity]]:
        """By model and term."""
        found = {
            name: term_quantities(model, self.style.confidence)
            for name, model in self.models.items()
        }
        for terms in (found[name] for name in found if name in self.ratios):
            slopes = [term for term in terms if not re.match(r"(cut|threshold)[\d\[]", term)]
            terms.update({term: terms[term].exponentiated() for term in slopes})
        return found

    def on_one_scale(self) -> "Comparison":
        """With ratios only if all models have them, for where the columns are not told apart."""
        return self if set(self.ratios) >= set(self.models) else replace(self, ratios=())

    def label(self, term: str) -> str:
        if term in self._entity_labels and term not in self.labels:
            return self._entity_labels[term]
        for part in (part for part in self._parts if term.startswith(f"{part}.")):
            return self._in_part(part, term[len(part) + 1 :])
        is_equation = any(term.split(":")[0] in model.parts for model in self.results)
        return term_label(term, self.labels, interactions=self._is_crossed and not is_equation)

    def _in_part(self, part: str, term: str) -> str:
        """`age=30.union` reads `Union at Age = 30`, and `supply.price` reads `supply: Price`."""
        if f"{part}.{term}" in self.labels:
            return self.labels[f"{part}.{term}"]
        if "=" not in part:
            return f"{self.labels.get(part, part)}: {self.label(term)}"
        setting = with_labels(part, self.labels).replace("=", " = ").replace(",", ", ")
        return f"{self.label(term)} at {setting}"

    @cached_property
    def _parts(self) -> list[str]:
        """The parts whose estimates the models repeat, the longest name first."""
        keys = {
            key
            for model in self.results
            for key, part in model.parts.items()
            if any(f"{key}.{term}" in model.estimate for term in getattr(part, "estimate", ()))
        }
        return sorted(keys, key=lambda key: (-len(key), key))

    @cached_property
    def _entity_labels(self) -> dict[str, str]:
        """The terms of a part called `weights` are entities."""
        weights = [name for name in self.keys if name.rpartition("/")[2] == "weights"]
        return {key: one for name in weights for key, one in self.keys[name].entity_labels.items()}

    @cached_property
    def _is_crossed(self) -> bool:
        formulas = (str(model.options.get("formula", "")) for model in self.results)
        return any(":" in formula or "*" in formula for formula in formulas)

    def term_quantities(self, term: str) -> list[Quantity | None]:
        dropped = Quantity("text", text="dropped")
        return [
            self.quantities[name].get(term, dropped if term in model.dropped_terms else None)
            for name, model in self.models.items()
        ]

    def term_cells(self, term: str) -> dict[str, tuple[Cell, Cell]]:
        """By model, the estimate and what stands under it."""
        return dict(zip(self.models, self.writing.cells(self.term_quantities(term)), strict=True))

    def term_rows(self) -> list[Row]:
        return [
            row
            for term in self.terms
            for row in labelled_rows(self.label(term), list(self.term_cells(term).values()))
        ]

    def legend(self) -> list[str]:
        """What the brackets and the stars mean, where the table has any."""
        shown = [one for term in self.terms for one in self.term_quantities(term) if one]
        has_errors = any(cell.text for _, cell in self.writing.cells(shown))
        notes = [f"{bracket_words(self.style)}."] if has_errors else []
        has_stars = any(known(one.p_value) for one in shown)
        return notes + (star_note(self.writing.star_levels) if has_stars else [])


def writing_of(style: TableStyle) -> Writing:
    has_no_stars = style.uncertainty == "interval" and "stars" not in style.model_fields_set
    levels = [] if has_no_stars else style.stars
    return Writing(style.digits, "digits" in style.model_fields_set, levels, style.uncertainty)


def bracket_words(style: TableStyle) -> str:
    return {
        "std_error": "Standard errors in parentheses",
        "interval": f"{format_share(style.confidence)} confidence intervals in brackets",
        "p_value": "p-values in parentheses",
        "statistic": "t or z statistics in parentheses",
    }[style.uncertainty]


def star_note(levels: Sequence[float]) -> list[str]:
    texts = [f"{'*' * count}\u00a0p\u00a0<\u00a0{p:g}" for count, p in enumerate(levels, 1)]
    return [", ".join(texts) + "."] if texts else []


def levels_of(column: str, terms: Sequence[str]) -> list[str]:
    """The terms such as `year[1989]`, and not their interactions."""
    pattern = re.compile(rf"{re.escape(column)}\[(?!.*\]:).*\]")
    return [term for term in terms if column and pattern.fullmatch(term)]


def terms_with(column: str, terms: Sequence[str]) -> list[str]:
    """The levels of a column, and their interactions."""
    pattern = re.compile(rf"(^|:){re.escape(column)}\[")
    return [term for term in terms if column and pattern.search(term)]


def labelled_rows(label: str, pairs: Sequence[tuple[Cell, Cell]]) -> list[Row]:
    """None if no cell says anything."""
    above, below = ([pair[side] for pair in pairs] for side in (0, 1))
    if all(cell.text in ("", MISSING) for cell in above + below):
        return []
    return paired_rows([words(label), *above], [Cell(), *below])


def paired_rows(above: Sequence[Cell], below: Sequence[Cell]) -> list[Row]:
    """A row, and under it the errors or p-values if it has any."""
    return [Row(above), Row(below, "below")] if any(cell.text for cell in below) else [Row(above)]
