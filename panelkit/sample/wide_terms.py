"""Terms that make too many columns, as `C(firm):year` can, and the effects that stand for them."""

import json
import re
from collections.abc import Sequence
from typing import Any

from panelkit.data.panel import Panel
from panelkit.errors import DataError, listing
from panelkit.sample.absorbed import Absorbed, AbsorbOptions
from panelkit.sample.formula import Formula, Term, parse_expression
from panelkit.sample.nodes import Call, Column, Node
from panelkit.sample.options import FormulaOptions
from panelkit.sample.outcome_lags import depends_on
from panelkit.sample.sample import Sample
from panelkit.spec import InvalidSpec, Spec


class TooWide(DataError):
    """`term` is the one with the most columns."""

    term: Term | None = None

    @classmethod
    def of(cls, sample: Sample, count: int, limit: int, term: Term | None) -> "TooWide":
        remedy = "Put a category with many levels under `absorb` or `effects`."
        if term is not None and (effects := _as_effects(sample, term)):
            level = ", which also gives each group a level" if effects.slopes else ""
            remedy = (
                f"In a method that takes `absorb`, such as `within`, replace {term} by "
                f"`absorb: [{_written(effects)}]`{level}."
            )
        error = cls(f"The terms make {count:,} columns, over the limit of {limit:,}. {remedy}")
        error.term = term
        return error


def with_term_absorbed(options: Spec, panel: Panel, error: TooWide) -> tuple[Spec, str]:
    """The same model with the widest term under `absorb`, and a note that says so.

    Other terms of the same groups go with it. Where that would be another model, `error` stands.
    """
    if not isinstance(options, AbsorbOptions) or not isinstance(options, FormulaOptions):
        raise error
    formula, sample = options.formula, options.sample(panel)
    if error.term not in formula.terms or not (widest := _as_effects(sample, error.term)):
        raise error
    if (own_effects := options.effects_of_levels()) is None:
        raise DataError(f"{error} Here `absorb` acts on differences, which is another model.")
    moved = _of_same_groups(sample, formula, error.term)
    effects = _joined(sample, moved, widest, options.absorbed(panel, own_effects))
    if effects is None or any(depends_on(term, formula.outcome) for term in moved):
        raise error
    given = options.model_dump(mode="json", exclude_unset=True, by_alias=True)
    items = given.get("absorb", [])
    if effects.slopes or not any({*one.columns} == {*widest.columns} for one in options.further()):
        items = [*items, _item(effects)]
    try:
        changed = options.parse(given | {"formula": str(formula.minus(*moved)), "absorb": items})
    except InvalidSpec:
        raise error from None
    return changed, (
        f"The columns of {listing(moved)} would be too many, so they are absorbed, as with "
        f"`absorb: [{_written(effects)}]`. Their coefficients are not shown."
    )


def _categories(sample: Sample, term: Term) -> list[Node]:
    """Without any `C()` around them."""
    return [
        one.arguments[0] if isinstance(one, Call) and one.function == "C" else one
        for one in term.factors
        if sample.is_categorical(one)
    ]


def _of_same_groups(sample: Sample, formula: Formula, widest: Term) -> Sequence[Term]:
    """With those of finer groups, whose base levels would change without the others."""
    wanted = set(_categories(sample, widest))
    return [term for term in formula.terms if wanted <= set(_categories(sample, term))]


def _joined(
    sample: Sample, terms: Sequence[Term], widest: Absorbed, absorbed: Sequence[Absorbed]
) -> Absorbed | None:
    """One item for all `terms`. It has a level for each group, so the model must have that too."""
    found = [one for term in terms if (one := _as_effects(sample, term))]
    if len(found) < len(terms) or any({*one.columns} != {*widest.columns} for one in found):
        return None
    levels = [*absorbed, *(one for one in found if not one.slopes)]
    groups = sample.groups(*widest.columns)
    if not any(sample.groups(*one.columns).nested_in(groups) for one in levels):
        return None
    return Absorbed(widest.columns, tuple(slope for one in found for slope in one.slopes))


def _as_effects(sample: Sample, term: Term) -> Absorbed | None:
    """None unless the term's categories are columns."""
    categories = _categories(sample, term)
    columns = tuple(one.column for one in categories if isinstance(one, Column))
    if not columns or len(columns) < len(categories):
        return None
    numbers = [one for one in term.factors if not sample.is_categorical(one)]
    if len(numbers) > 1:
        numbers = [parse_expression(" * ".join(map(str, numbers)))]
    return Absorbed(columns, tuple(numbers))


def _item(effects: Absorbed) -> Any:
    by = effects.columns[0] if len(effects.columns) == 1 else list(effects.columns)
    return {"by": by, "slopes": list(map(str, effects.slopes))} if effects.slopes else by


def _written(effects: Absorbed) -> str:
    """The item in YAML, where a plain name needs no quotes."""
    return re.sub(r'(?<!\\)"([^\W\d]\w*)"', r"\1", json.dumps(_item(effects), ensure_ascii=False))
