"""Text to a tree. Nothing is ever executed: only the syntax listed here exists.

Python's `ast` is not used because `lag(x, 0:2)`, backticks and columns called `is` or `class`
are not Python.
"""

import math
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from panelkit.errors import SpecError, suggestion
from panelkit.names import model_value
from panelkit.sample.expansion import expand
from panelkit.sample.model_values import ModelValue
from panelkit.sample.nodes import (
    COMPARISONS,
    GROUP_FUNCTIONS,
    IN_ORDER,
    NAME,
    PRECEDENCE,
    RESERVED,
    Call,
    Column,
    Items,
    Keyword,
    Node,
    Number,
    Operation,
    Text,
)

MAX_CHARACTERS = 100_000
MAX_DEPTH = 100
# Columns, numbers and operations in one text, once ranges and interactions are multiplied out.
MAX_PARTS = 200_000
# The fewest and the most arguments of each function.
FUNCTIONS = {
    **dict.fromkeys(("log", "log10", "log1p", "exp", "sqrt", "abs", "asinh"), (1, 1)),
    **dict.fromkeys(("floor", "ceil", "missing", "I"), (1, 1)),
    **dict.fromkeys(("period", "year", "quarter", "month"), (1, 1)),
    **dict.fromkeys(("lag", "lead", "diff", "C"), (1, 2)),
    **dict.fromkeys(GROUP_FUNCTIONS, (1, 1)),
    **dict.fromkeys(("min", "max", "hinge", "spline"), (2, 2)),
    "ifelse": (3, 3),
    "group": (1, 10),
    "row": (0, 0),
}
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<keyword>(?:by|order)\s*=(?!=))"
    rf"|(?P<word>{NAME})"
    r"|(?P<column>`[^`]+`)"
    r"""|(?P<text>"[^"]*"|'[^']*')"""
    r"|(?P<sign>\*\*|//|[=!<>]=|[-+*/%^<>:~,()\[\]])"
    r"|(?P<stray>\S))"
)
_STRAY_HINTS = {
    "=": "Write == to compare.",
    "&": "Write `and`.",
    "|": "Write `or` in a condition; effects and instruments are options, not part of a formula.",
    "!": "Write `not`.",
    **dict.fromkeys("‘’“”", "Use straight quotation marks."),
    **dict.fromkeys("−–—", "Use a plain hyphen for minus."),
    "#": "Write a:b for an interaction, or a*b to include a and b too.",
    "`": "Close the backtick.",
    **dict.fromkeys("'\"", "Close the quotation mark."),
}
# What Stata and R call our functions.
_ELSEWHERE = {"ln": "log", "factor": "C", "as.factor": "C", "i": "C", "L": "lag", "D": "diff"}
_ELSEWHERE |= {"l": "lag", "d": "diff", "F": "lead", "is.na": "missing", "cond": "ifelse"}
_ELSEWHERE |= {"total": "sum", "std": "sd", "avg": "mean", "n": "count", "interaction": "group"}


class Token(NamedTuple):
    kind: str
    text: str


class Parser:
    """A cursor over the tokens of one text, which reads expressions by precedence."""

    def __init__(self, source: str, *, in_groups: bool = False) -> None:
        """`in_groups` says that groups are given, so that min(x) and max(x) need no `by=`."""
        self._in_groups = in_groups
        self.source = unicodedata.normalize("NFC", source[: MAX_CHARACTERS + 1])
        if len(source) > MAX_CHARACTERS:
            raise self.error(f"it is over the limit of {MAX_CHARACTERS:,} characters. Shorten it.")
        self._tokens = [*self._tokenize(), Token("end", "")]
        self._position = self._nesting = self._parts = 0

    def error(self, problem: str) -> SpecError:
        shown = self.source if len(self.source) <= 120 else self.source[:117] + "..."
        return SpecError(f"Cannot read '{shown}': {problem}")

    def _tokenize(self) -> Iterator[Token]:
        for match in _TOKEN.finditer(self.source.rstrip()):
            kind = match.lastgroup or "stray"
            text = match[kind]
            if kind == "stray":
                hint = _STRAY_HINTS.get(text, "Put a column with an awkward name in backticks.")
                raise self.error(f"{text!r} is not allowed. {hint}")
            yield Token(kind, "^" if text == "**" else text)

    def peek(self, ahead: int = 0) -> Token:
        return self._tokens[min(self._position + ahead, len(self._tokens) - 1)]

    def accept(self, text: str) -> bool:
        found = self.peek().text == text
        self._position += found
        return found

    def expect(self, text: str) -> None:
        """Take `text`; the empty text is the end."""
        if not self.accept(text):
            raise self.unexpected(f"'{text}'" if text else "an operator or the end")

    def unexpected(self, wanted: str) -> SpecError:
        token = self.peek()
        found = "the end" if token.kind == "end" else f"'{token.text}'"
        hint = " Put a column name with spaces in backticks." if token.kind == "word" else ""
        if token.kind == "keyword":
            hint = " It stands last inside a group function; to compare, write ==."
        if token.kind == "end" and wanted == "')'":
            hint = " Close the bracket; inside {...} in YAML, put the whole text in quotes."
        return self.error(f"expected {wanted} but found {found}.{hint}")

    @contextmanager
    def nested(self) -> Iterator[None]:
        self._nesting += 1
        if self._nesting > MAX_DEPTH:
            raise self._too_deep()
        yield
        self._nesting -= 1

    def _too_deep(self) -> SpecError:
        return self.error(f"it nests more than {MAX_DEPTH} operations. Derive it in steps.")

    def count_parts(self, count: int) -> None:
        self._parts += count
        if self._parts > MAX_PARTS:
            raise self.error(f"it expands to over the limit of {MAX_PARTS:,} parts. Simplify it.")

    def expanded(self, node: Node) -> list[Node]:
        """What `node` stands for, within the limits; a long sum is deep without any brackets."""
        level, before = [node], self._parts
        for _ in range(MAX_DEPTH + 1):
            self.count_parts(len(level))
            level = [child for one in level for child in one.children]
            if not level:
                nodes = expand(node)
                self.count_parts((self._parts - before) * (len(nodes) - 1))
                return nodes
        raise self._too_deep()

    def expression(self, floor: int = 0) -> Node:
        with self.nested():
            left = self._prefix()
            compared: Node | None = None
            while (operator := self._operator(floor)) is not None:
                right = self._right_operand(operator)
                if operator in COMPARISONS and compared is not None:  # a < b < c
                    left = Operation("and", (left, Operation(operator, (compared, right))))
                else:
                    left = Operation(operator, (left, right))
                compared = right if operator in COMPARISONS else None
            return left

    def _operator(self, floor: int) -> str | None:
        text = self.peek().text
        operator = "not in" if (text, self.peek(1).text) == ("not", "in") else text
        if operator in ("not", "negative") or PRECEDENCE.get(operator, 0) <= floor:
            return None
        self._position += len(operator.split())
        return operator

    def _right_operand(self, operator: str) -> Node:
        if operator not in ("in", "not in"):
            return self.expression(PRECEDENCE[operator] - (operator == "^"))
        for opening, closing in ("[]", "()"):
            if self.accept(opening):
                return Items(self._arguments(closing))
        raise self.unexpected("a list such as [1, 2]")

    def _prefix(self) -> Node:
        if self.accept("not"):
            return Operation("not", (self.expression(PRECEDENCE["not"]),))
        if self.accept("+"):
            return self.expression(PRECEDENCE["negative"])
        if self.accept("-"):
            operand = self.expression(PRECEDENCE["negative"])
            if isinstance(operand, Number):
                return Number(-operand.value)
            return Operation("negative", (operand,))
        return self.primary()

    def primary(self) -> Node:
        if self.accept("("):
            inner = self.expression()
            self.expect(")")
            return inner
        if self.accept("["):
            return Items(self._arguments("]"))
        kind, text = self.peek()
        if kind in ("sign", "keyword", "end") or text in ("and", "or", "not", "in"):
            raise self.unexpected("a column, a number or a function")
        self._position += 1
        if kind == "number":
            if not math.isfinite(float(text)):
                raise self.error(f"the number {text:.20} is too large. Rescale it.")
            return Number(float(text))
        if kind != "word":
            return Text(text[1:-1]) if kind == "text" else Column(text[1:-1])
        if text in RESERVED:
            return Number(float(text.lower() == "true"))
        return self._call(text) if self.accept("(") else Column(text)

    def _model_value(self, function: str) -> Node:
        """A model's name may hold hyphens and dots, so it is all that precedes the bracket."""
        name = ""
        while self.peek().kind != "end" and self.peek().text not in (")", "("):
            name += self.peek().text.strip("`'\"")
            self._position += 1
        if not self.accept(")") or not model_value(f"{function}({name})"):
            raise self.error(f"{function}() takes the name of a model, as in {function}(first).")
        return ModelValue(f"{function}({name})")

    def _call(self, function: str) -> Node:
        if function in ("residual", "fitted"):
            return self._model_value(function)
        if function not in FUNCTIONS:
            hint = suggestion(_ELSEWHERE.get(function, function), FUNCTIONS)
            raise self.error(f"there is no function '{function}'. {hint}")
        given = () if self.accept(")") else self._arguments(")", function)
        arguments = [one for one in given if not isinstance(one, Keyword)]
        keywords = {one.word: one for one in given if isinstance(one, Keyword)}
        if len(arguments) + len(keywords) < len(given):
            raise self.error(f"{function}() is given `by=` or `order=` twice. Give each once.")
        fewest, most = (1, 1) if keywords else FUNCTIONS[function]
        fewest = 1 if self._in_groups and function in GROUP_FUNCTIONS else fewest
        if not fewest <= len(arguments) <= most:
            wanted = f"{fewest} {'or' if most == fewest + 1 else 'to'} {most}"
            hint = f" For groups, write {function}(x, by=[firm])." * (function in GROUP_FUNCTIONS)
            raise self.error(
                f"{function}() takes {most if fewest == most else wanted} argument(s), "
                f"not {len(arguments)}.{hint}"
            )
        return Call(function, (*arguments, *(keywords[word] for word in sorted(keywords))))

    def _argument(self, function: str) -> Node:
        kind, text = self.peek()
        if kind != "keyword":
            return self.expression()
        word = text.rstrip("=").rstrip()
        if function not in (takers := GROUP_FUNCTIONS if word == "by" else IN_ORDER):
            raise self.error(f"`{word}=` goes only with {', '.join(takers)}. To compare, write ==.")
        self._position += 1
        if word == "by" and self.accept("["):
            values = () if self.accept("]") else self._arguments("]")
        else:
            values = (self.expression(),)
        for value in values:
            if isinstance(value, Number | Text):
                raise self.error(f"`{word}=` takes columns, not {value}. Name one, without quotes.")
        return Keyword(word, values)

    def _arguments(self, closing: str, function: str = "") -> tuple[Node, ...]:
        arguments = [self._argument(function)]
        while self.accept(",") and self.peek().text != closing:
            arguments.append(self._argument(function))
        self.expect(closing)
        return tuple(arguments)
