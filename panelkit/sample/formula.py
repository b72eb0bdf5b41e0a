"""Formulas: an outcome and terms, each term a product of expressions."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from panelkit.errors import SpecError
from panelkit.sample.expansion import check_count
from panelkit.sample.nodes import Node, Number, Text
from panelkit.sample.parser import Parser

INTERCEPT = "Intercept"


@dataclass(frozen=True, eq=False)
class Term:
    """A product of factors. `a:b` and `b:a` are the same term."""

    factors: tuple[Node, ...]

    @classmethod
    def of(cls, node: Node) -> Term:
        return cls((node,))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Term) and set(self.factors) == set(other.factors)

    def __hash__(self) -> int:
        return hash(frozenset(self.factors))

    def __str__(self) -> str:
        return ":".join(map(str, self.factors))

    @property
    def name(self) -> str:
        return ":".join(factor.name for factor in self.factors)

    def columns(self) -> Iterator[str]:
        for factor in self.factors:
            yield from factor.columns()


@dataclass(frozen=True)
class Formula:
    outcome: Node
    terms: tuple[Term, ...]
    intercept: bool = True

    def __str__(self) -> str:
        right = " + ".join(map(str, self.terms)) or "1"
        return f"{self.outcome} ~ {right}{'' if self.intercept else ' - 1'}"

    def columns(self) -> Iterator[str]:
        yield from self.outcome.columns()
        for term in self.terms:
            yield from term.columns()

    def plus(self, *terms: Term) -> Formula:
        """With `terms` last, unless the formula has them already."""
        return replace(self, terms=tuple(dict.fromkeys((*self.terms, *terms))))

    def minus(self, *terms: Term) -> Formula:
        return replace(self, terms=tuple(term for term in self.terms if term not in terms))


def parse_expression(source: str, *, in_groups: bool = False) -> Node:
    parser = Parser(source, in_groups=in_groups)
    node = parser.expression()
    parser.expect("")
    return _single(parser, node)


def parse_formula(source: str) -> Formula:
    parser = Parser(source)
    if "~" not in source or parser.peek().text == "~":
        raise parser.error(
            "a formula has an outcome, then ~, then terms, as in y ~ x1 + x2. For none write y ~ 1."
        )
    outcome = _single(parser, parser.expression())
    parser.expect("~")
    if not any(outcome.columns()):
        raise parser.error(f"the outcome {outcome} names no column. Check the left of ~.")
    reader = _TermReader(parser)
    terms = reader.whole()
    if Term.of(outcome) in terms:
        raise parser.error(f"the outcome {outcome} is also a term. Remove it, or lag it.")
    return Formula(outcome, tuple(terms), reader.intercept)


def parse_terms(source: str) -> tuple[Term, ...]:
    """The terms of the right side of a formula."""
    return tuple(_TermReader(Parser(source)).whole())


def _single(parser: Parser, node: Node) -> Node:
    first, *others = parser.expanded(node)
    if others:
        raise SpecError(f"'{node}' stands for several terms, and one is needed here. Pick one.")
    return first


def _distinct(terms: Iterable[Term]) -> list[Term]:
    distinct = list(dict.fromkeys(terms))
    check_count(len(distinct))
    return distinct


class _TermReader:
    """The right side of a formula, where + - * : act on sets of terms."""

    def __init__(self, parser: Parser) -> None:
        self.parser = parser
        self.intercept = True

    def whole(self) -> list[Term]:
        terms = self._sum(outermost=True)
        sign = self.parser.peek()
        if sign.kind == "sign" and sign.text not in "~,()[]":
            raise self.parser.error(
                f"'{sign.text}' does not join terms. Put arithmetic inside I(), as in I(x^2)."
            )
        self.parser.expect("")
        return terms

    def _sum(self, outermost: bool = False) -> list[Term]:
        terms: dict[Term, None] = {}
        adding = not self.parser.accept("-")
        while True:
            if outermost and self.parser.accept("1"):
                self.intercept = adding
            elif outermost and self.parser.accept("0"):
                self.intercept = not adding
            else:
                self._update(terms, self._product(), adding)
            adding = self.parser.accept("+")
            if not adding and not self.parser.accept("-"):
                return list(terms)

    def _update(self, terms: dict[Term, None], given: list[Term], adding: bool) -> None:
        for term in given:
            if adding:
                terms[term] = None
            elif term in terms:
                del terms[term]
            else:
                raise self.parser.error(
                    f"'- {term}' removes a term that is not there. For a difference write I(a - b)."
                )
        check_count(len(terms))

    def _product(self) -> list[Term]:
        terms = self._interaction()
        while self.parser.accept("*"):
            right = self._interaction()
            terms = _distinct([*terms, *right, *self._crossed(terms, right)])
        return terms

    def _interaction(self) -> list[Term]:
        terms = self._factor()
        while self.parser.accept(":"):
            terms = self._crossed(terms, self._factor())
        return terms

    def _crossed(self, left: list[Term], right: list[Term]) -> list[Term]:
        if len(left) == 1 and left == right:
            raise self.parser.error(
                f"{left[0]} is crossed with itself, which is no square. Write I({left[0]}^2)."
            )
        check_count(len(left) * len(right))
        products = [one.factors + other.factors for one in left for other in right]
        self.parser.count_parts(sum(factor.size for factors in products for factor in factors))
        return _distinct(Term(tuple(dict.fromkeys(factors))) for factors in products)

    def _factor(self) -> list[Term]:
        if self.parser.accept("("):
            with self.parser.nested():
                terms = self._sum()
            self.parser.expect(")")
            return terms
        node = self.parser.primary()
        if isinstance(node, Number | Text):
            raise self.parser.error(
                f"{node} is not a term. Put arithmetic inside I(), and a column with an awkward "
                "name in backticks."
            )
        return [Term.of(one) for one in self.parser.expanded(node)]
