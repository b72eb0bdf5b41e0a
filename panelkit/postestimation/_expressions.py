"""Expressions and equations in a model's term names, read without evaluating any text.

Names hold brackets, commas and signs, so the formula's own parser cannot split them.
"""

import re
from collections.abc import Iterator, Sequence
from functools import cached_property, reduce

from panelkit.errors import SpecError, suggestion
from panelkit.inference.parameters import NamedParameters
from panelkit.results import ModelResult
from panelkit.sample.nodes import Call, Column, Items, Node, Number, Operation
from panelkit.sample.term_names import canonical_names

_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?(?![\w.])")
_SIGN = re.compile(r"==|\*\*|[-+*/^()=]")
_WORD = re.compile(r"[\w.`]+(\[[^\]]*\]|\((?:[^()]|\([^()]*\))*\))?")
_FUNCTION = re.compile(r"(log|log10|log1p|exp|sqrt|abs|asinh|sum)\s*(?=\()")
_DEEPEST = 50
_MOST_TOKENS = 4000

# A sign or a function's name, or else a parameter, a number, or the `Items` of a range of terms.
Token = str | Node


def _pattern(name: str) -> re.Pattern[str]:
    """Matches the name with any spacing around its brackets and signs, or in backticks."""
    pieces = re.findall(r"\w+|[^\s`]", name)
    ending = r"(?![\w.\[(])" if re.search(r"\w$", name) else ""
    return re.compile("`?" + r"[\s`]*".join(map(re.escape, pieces)) + ending + "`?")


class ExpressionReader:
    """Turns text into a tree whose columns are the model's parameters."""

    def __init__(self, model: ModelResult, what: str) -> None:
        """`what` is the kind of text, for messages."""
        self._model, self._what = model, what
        self._known = NamedParameters(model)
        self._tokens: list[Token] = []
        self._text = ""

    @cached_property
    def _names(self) -> list[str]:
        """The longest name that fits is meant."""
        names = {*self._known.names, *self._model.dropped_terms}
        return sorted(names, key=lambda name: (-len(name), name))

    def expression(self, text: str) -> Node:
        self._start(text)
        node = self._sum(0)
        if self._tokens:
            raise self._error("is not an expression such as `x / (1 - z)`.")
        if ranges := list(_ranges(node)):
            raise self._error(f"has a range of {len(ranges[0].items)} terms. Put it in sum().")
        return node

    def restrictions(self, text: str) -> list[Node]:
        """Each left side less the right side; an equation with a range holds for each term."""
        self._start(text)
        sides = [self._sum(0)]
        while self._accept("=", "=="):
            sides.append(self._sum(0))
        if self._tokens or len(sides) < 2:
            raise self._error("is not an equation such as `2 * x = z` or `x + z = 1`.")
        gaps = [Operation("-", (side, sides[-1])) for side in sides[:-1]]
        return [one for gap in gaps for one in self._for_each_term(gap)]

    def _for_each_term(self, node: Node) -> list[Node]:
        sizes = {len(one.items) for one in _ranges(node)}
        if len(sizes) > 1:
            raise self._error("has ranges of different lengths. Write each equation out.")
        return [_picked(node, place) for place in range(max(sizes, default=1))]

    def _error(self, complaint: str) -> SpecError:
        return SpecError(f"The {self._what} '{self._text:.200}' {complaint}")

    def _start(self, text: str) -> None:
        self._text, self._tokens, text = text, [], text.strip()
        while text and len(self._tokens) < _MOST_TOKENS:
            token, length = self._first_token(text)
            self._tokens.append(token)
            text = text[length:].lstrip()
        if text:
            raise self._error("is too long, or nested too deeply. Simplify it.")

    def _first_token(self, text: str) -> tuple[Token, int]:
        first = text.lstrip("`")[:1]
        for name in (one for one in self._names if one.lstrip("` ")[:1] == first):
            if found := _pattern(name).match(text):
                return self._parameter(name), found.end()
        if found := _NUMBER.match(text):
            return Number(float(found.group())), found.end()
        if found := _SIGN.match(text):
            return "^" if found.group() == "**" else found.group(), found.end()
        if not (found := _WORD.match(text)):
            raise self._error(f"has '{text[0]}', which has no place in it.")
        word, function = found.group(), _FUNCTION.match(text)
        spelled = canonical_names(word)
        if spelled and (not function or all(name in self._names for name in spelled)):
            terms = tuple(map(self._parameter, spelled))
            return (terms[0] if len(terms) == 1 else Items(terms)), found.end()
        if function:
            return function[1], function.end()
        return self._parameter(word), found.end()

    def _parameter(self, name: str) -> Node:
        if name in self._known:
            return Column(name)
        if name in self._model.dropped_terms:
            raise self._error(f"names '{name}', which was dropped from the model.")
        hint = suggestion(name, self._model.parameters or self._known.names)
        raise self._error(f"names the unknown term '{name}'. {hint}")

    def _accept(self, *signs: str) -> str:
        if self._tokens and isinstance(sign := self._tokens[0], str) and sign in signs:
            del self._tokens[0]
            return sign
        return ""

    def _sum(self, depth: int) -> Node:
        terms = [self._product(depth)]
        while sign := self._accept("+", "-"):
            term = self._product(depth)
            terms.append(term if sign == "+" else Operation("negative", (term,)))
        return _added(terms)

    def _product(self, depth: int) -> Node:
        factors = [("", self._factor(depth))]
        while sign := self._accept("*", "/"):
            factors.append((sign, self._factor(depth + len(factors))))
        return reduce(
            lambda left, one: Operation(one[0], (left, one[1])), factors[1:], factors[0][1]
        )

    def _factor(self, depth: int) -> Node:
        if depth > _DEEPEST:
            raise self._error("is nested too deeply. Simplify it.")
        if sign := self._accept("+", "-"):
            inner = self._factor(depth + 1)
            return inner if sign == "+" else Operation("negative", (inner,))
        base = self._primary(depth)
        return Operation("^", (base, self._factor(depth + 1))) if self._accept("^") else base

    def _primary(self, depth: int) -> Node:
        if self._accept("("):
            inner = self._sum(depth + 1)
            if not self._accept(")"):
                raise self._error("lacks a closing bracket. Add it.")
            return inner
        token = self._tokens.pop(0) if self._tokens else ""
        if isinstance(token, Node):
            return token
        if not token[:1].isalpha():
            raise self._error("lacks a term or a number beside a sign. Complete it.")
        argument = self._primary(depth)
        return _added(self._for_each_term(argument)) if token == "sum" else Call(token, (argument,))


def _added(terms: Sequence[Node]) -> Node:
    """By halves, so that a long sum is not a deep tree."""
    half = len(terms) // 2
    return Operation("+", (_added(terms[:half]), _added(terms[half:]))) if half else terms[0]


def _ranges(node: Node) -> Iterator[Items]:
    if isinstance(node, Items):
        yield node
    else:
        for child in node.children:
            yield from _ranges(child)


def _picked(node: Node, place: int) -> Node:
    if isinstance(node, Items):
        return node.items[place]
    return node.with_children(tuple(_picked(child, place) for child in node.children))
