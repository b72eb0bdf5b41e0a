"""Linear equations in a model's term names, read without evaluating any text."""

import re
from collections.abc import Sequence

import numpy as np

from panelkit.errors import SpecError, suggestion
from panelkit.numerics.arrays import Floats

_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?(?![\w.])")
_SIGN = re.compile(r"==|\*\*|[-+*/^()=]")
_WORD = re.compile(r"[\w.`]+(\[[^\]]*\]|\((?:[^()]|\([^()]*\))*\))?")
_DEEPEST = 50

# A sign, or a linear form: the multiple of each term, and then a constant.
Token = str | Floats


def _pattern(name: str) -> re.Pattern[str]:
    """Matches the name with any spacing around its brackets and signs, or in backticks."""
    pieces = re.findall(r"\w+|[^\s`]", name)
    ending = r"(?![\w.\[(])" if re.search(r"\w$", name) else ""
    return re.compile("`?" + r"[\s`]*".join(map(re.escape, pieces)) + ending + "`?")


class RestrictionReader:
    """Turns an equation into rows [R, -r] of Rb = r."""

    def __init__(self, terms: Sequence[str], dropped: Sequence[str]) -> None:
        self._terms = list(terms)
        # Names hold brackets, commas and signs, so the longest one that fits is meant.
        names = sorted({*terms, *dropped}, key=lambda name: (-len(name), name))
        self._patterns = {name: _pattern(name) for name in names}
        self._tokens: list[Token] = []
        self._text = ""

    def read(self, text: str) -> list[Floats]:
        self._text = text
        self._tokens = self._split(text.strip())
        sides = [self._sum(0)]
        while self._accept("=", "=="):
            sides.append(self._sum(0))
        if self._tokens or len(sides) < 2:
            raise self._error("is not an equation such as `2 * x = z` or `x + z = 1`.")
        rows = [side - sides[-1] for side in sides[:-1]]
        if not np.isfinite(rows).all():
            raise self._error("divides by zero or overflows. Correct its numbers.")
        return rows

    def _error(self, complaint: str) -> SpecError:
        return SpecError(f"The restriction '{self._text}' {complaint}")

    def _nonlinear(self) -> SpecError:
        return self._error("is nonlinear. Terms may only be added and multiplied by numbers.")

    def _split(self, text: str) -> list[Token]:
        tokens = []
        while text:
            token, length = self._first_token(text)
            tokens.append(token)
            text = text[length:].lstrip()
        return tokens

    def _first_token(self, text: str) -> tuple[Token, int]:
        form = np.zeros(len(self._terms) + 1)
        for name, pattern in self._patterns.items():
            if found := pattern.match(text):
                if name not in self._terms:
                    raise self._error(f"names '{name}', which was dropped from the model.")
                form[self._terms.index(name)] = 1.0
                return form, found.end()
        if found := _NUMBER.match(text):
            form[-1] = float(found.group())
            return form, found.end()
        if found := _SIGN.match(text):
            if found.group() in ("^", "**"):
                raise self._nonlinear()
            return found.group(), found.end()
        if not (found := _WORD.match(text)):
            raise self._error(f"has '{text[0]}', which has no place in a linear equation.")
        word = found.group()
        function = " A nonlinear function of a coefficient cannot be tested." * ("(" in word)
        raise self._error(
            f"names the unknown term '{word}'. {suggestion(word, self._terms)}{function}"
        )

    def _accept(self, *signs: str) -> str:
        if self._tokens and isinstance(sign := self._tokens[0], str) and sign in signs:
            del self._tokens[0]
            return sign
        return ""

    def _sum(self, depth: int) -> Floats:
        total = self._product(depth)
        while sign := self._accept("+", "-"):
            total = total + self._product(depth) * (1 if sign == "+" else -1)
        return total

    def _product(self, depth: int) -> Floats:
        left = self._factor(depth)
        while sign := self._accept("*", "/"):
            right = self._factor(depth)
            if not right[:-1].any():
                left = left * right[-1] if sign == "*" else left / right[-1]
            elif sign == "*" and not left[:-1].any():
                left = right * left[-1]
            else:
                raise self._nonlinear()
        return left

    def _factor(self, depth: int) -> Floats:
        if depth > _DEEPEST:
            raise self._error("is nested too deeply. Simplify it.")
        if sign := self._accept("+", "-"):
            return self._factor(depth + 1) * (1 if sign == "+" else -1)
        if self._accept("("):
            inner = self._sum(depth + 1)
            if not self._accept(")"):
                raise self._error("lacks a closing bracket. Add it.")
            return inner
        token = self._tokens.pop(0) if self._tokens else ""
        if isinstance(token, str):
            raise self._error("lacks a term or a number beside a sign. Complete it.")
        return token
