"""Option types that are parsed once, when a spec is validated, and checked against the columns."""

from collections.abc import Callable, Collection
from functools import partial
from typing import Annotated, TypeVar

from pydantic import PlainSerializer, PlainValidator, ValidationInfo, WithJsonSchema

from panelkit.errors import SpecError
from panelkit.names import matching_name
from panelkit.other_keys import our_weights
from panelkit.sample.expansion import MAX_TERMS
from panelkit.sample.formula import Formula, Term, parse_expression, parse_formula, parse_terms
from panelkit.sample.nodes import Column, Node
from panelkit.sample.other_syntax import respelled
from panelkit.spec import AS_TEXT, Context, Fault, as_fault

Parsed = TypeVar("Parsed", Formula, Node, tuple[Term, ...])


def check_column(name: str, info: ValidationInfo) -> None:
    """Letter case matters only where two columns would match."""
    context = Context.of(info)
    context.check_column(matching_name(name, context.columns or ()) or name)


def _read(value: object, parse: Callable[[str], Parsed], info: ValidationInfo) -> Parsed:
    if not isinstance(value, str):
        raise Fault(our_weights(value) or f"Expected text, not {value!r:.80}. Put it in quotes.")
    try:
        parsed = parse(value)
        for piece in parsed if isinstance(parsed, tuple) else (parsed,):
            for column in piece.columns():
                check_column(column, info)
    except SpecError as error:
        advice = _our_spelling(value, parse, Context.of(info).columns or ())
        raise (Fault(advice) if advice else as_fault(error)) from None
    return parsed


def _our_spelling(
    text: str, parse: Callable[[str], object], columns: Collection[str]
) -> str | None:
    """For a faulty text that is sound in Stata or R. Its nearest column would be another model."""
    kind = (
        "formula" if parse is parse_formula else "terms" if parse is parse_terms else "expression"
    )
    if (found := respelled(text, columns, kind)) is None:
        return None
    ours, options = found
    try:
        parse(ours)
    except SpecError:
        return None
    return f"Cannot read '{text}'. Write `{ours}`{''.join(f', and {one}' for one in options)}."


def _is_column(value: object, info: ValidationInfo) -> bool:
    """A lone column needs no backticks, however awkward its name."""
    columns = Context.of(info).columns or ()
    return isinstance(value, str) and matching_name(value, columns) is not None


def _formula(value: object, info: ValidationInfo) -> Formula:
    return value if isinstance(value, Formula) else _read(value, parse_formula, info)


def _expression(value: object, info: ValidationInfo) -> Node:
    if isinstance(value, Node):
        return value
    if _is_column(value, info):
        check_column(str(value), info)
        return Column(str(value))
    return _read(str(value) if isinstance(value, int | float) else value, parse_expression, info)


def _summary(value: object, info: ValidationInfo) -> Node:
    if isinstance(value, Node) or _is_column(value, info):
        return _expression(value, info)
    return _read(value, partial(parse_expression, in_groups=True), info)


def _terms(value: object, info: ValidationInfo) -> tuple[Term, ...]:
    terms: list[Term] = []
    for item in value if isinstance(value, list | tuple) else [value]:
        if isinstance(item, Term):
            terms.append(item)
        elif _is_column(item, info):
            terms.append(Term.of(_expression(item, info)))
        else:
            terms += _read(item, parse_terms, info)
        if len(terms) > MAX_TERMS:
            raise Fault(f"The list has over the limit of {MAX_TERMS:,} terms. Shorten it.")
    return tuple(dict.fromkeys(terms))


# `y ~ x1 + x2`
FormulaField = Annotated[Formula, PlainValidator(_formula), PlainSerializer(str), AS_TEXT]
# One value for each row: a column, `log(x)`, or a condition.
Expression = Annotated[Node, PlainValidator(_expression), PlainSerializer(str), AS_TEXT]
# One value for each of the groups that a step forms: `mean(x)`, `max(x)`.
Summary = Annotated[Node, PlainValidator(_summary), PlainSerializer(str), AS_TEXT]
# A list of terms, ranges expanded: `[x, "lag(z, 1:2)"]`.
Terms = Annotated[
    tuple[Term, ...],
    PlainValidator(_terms),
    PlainSerializer(lambda terms: [str(term) for term in terms]),
    WithJsonSchema({"type": "array", "items": {"type": "string"}}),
]
