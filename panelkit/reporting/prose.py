"""A study's Markdown as blocks, with its numbers filled in. Raw HTML and LaTeX stay text."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from panelkit.errors import SpecError, suggestion
from panelkit.reporting.blocks import Block, Code, Picture, Prose, Span, Table
from panelkit.reporting.catalogue import Catalogue, Unavailable
from panelkit.reporting.numbers import format_fixed, format_number, format_p, known, superscript
from panelkit.study.quotes import EXHIBITS, QUOTE, Quote
from panelkit.study.report import ReportSettings

if TYPE_CHECKING:
    from markdown_it.token import Token

# A quote passes through Markdown as its index between two private characters.
_HELD = re.compile("\ue000(\\d+)\ue001")
_LOST = "[missing]"
# Code, which stays as it is, or a note's mark.
_MARK = re.compile(r"(`+).+?\1|\[\^([\w-]+)\](:?)", re.DOTALL)


@dataclass(frozen=True)
class Heading:
    level: int
    text: str


@dataclass
class ProseReader:
    """`exhibits` are the report's tables and figures by anchor, such as `table:main`."""

    catalogue: Catalogue
    settings: ReportSettings
    exhibits: Mapping[str, Table | Picture]
    _quotes: list[Quote] = field(default_factory=list)

    def read(self, text: str) -> list[Block | Heading]:
        if not text.strip():
            return []
        from markdown_it import MarkdownIt

        held = QUOTE.sub(self._held, _with_notes(re.sub("[\ue000\ue001]", "", text)))
        parser = MarkdownIt("commonmark", {"html": False}).disable(["code", "image"])
        return list(self._blocks(parser.parse(held)))

    def _held(self, found: re.Match[str]) -> str:
        if found[1] is None:
            return found[0]
        self._quotes.append(Quote.parse(found[1]))
        return f"\ue000{len(self._quotes) - 1}\ue001"

    def _blocks(self, tokens: Sequence[Token]) -> Iterator[Block | Heading]:
        depth, marker = 0, ""
        for before, token in zip([*tokens[:1], *tokens], tokens, strict=False):
            if token.type.startswith(("list_item", "blockquote")):
                depth += token.nesting
                if token.type == "list_item_open":
                    marker = f"{token.info}." if token.info else "•"
            elif token.type == "fence":
                yield Code(token.content.splitlines())
            elif before.type == "heading_open" and token.type == "inline":
                yield Heading(int(before.tag[1]), "".join(one.text for one in self._spans(token)))
            elif token.type == "inline":
                yield from self._placed(token) or [Prose(self._spans(token), marker, depth)]
                marker = ""

    def _placed(self, token: Token) -> list[Block]:
        """What a paragraph of nothing but tables and figures shows."""
        quotes = [self._quotes[int(index)] for index in _HELD.findall(token.content)]
        if _HELD.sub("", token.content).strip() or any(one.kind not in EXHIBITS for one in quotes):
            return []
        return [self._exhibit(one) or Prose([Span(_LOST)]) for one in quotes]

    def _exhibit(self, quote: Quote) -> Table | Picture | None:
        found = self.exhibits.get(f"{quote.kind}:{quote.name}")
        if found is None and not self.catalogue.failures:
            names = [one.name for key, one in self.exhibits.items() if key.startswith(quote.kind)]
            raise SpecError(f"Unknown {quote.kind} '{quote.name}'. {suggestion(quote.name, names)}")
        return found

    def _spans(self, token: Token) -> list[Span]:
        spans: list[Span] = []
        look = Span("")
        for child in token.children or ():
            if child.tag in ("strong", "em"):
                look = replace(look, styles=look.styles ^ {child.tag})
            elif child.tag == "a":
                address = str(child.attrs.get("href", ""))
                look = replace(look, link=address * bool(re.match("https?://|mailto:", address)))
            elif child.type == "code_inline":
                spans.append(replace(look, text=child.content, styles=look.styles | {"code"}))
            else:
                self._add_text(spans, look, " " if child.tag == "br" else child.content)
        return [span for span in spans if span.text]

    def _add_text(self, spans: list[Span], look: Span, text: str) -> None:
        for place, piece in enumerate(_HELD.split(text)):
            quote = self._quotes[int(piece)] if place % 2 else None
            if quote is None:
                spans.append(replace(look, text=piece))
            elif quote.kind in EXHIBITS:
                target = f"{quote.kind}:{quote.name}" if self._exhibit(quote) else ""
                spans.append(replace(look, text=quote.name if target else _LOST, target=target))
            else:
                number = self._number(quote)
                if number.startswith("<") and _drop_equals_sign(spans):
                    number = f"<\u00a0{number[1:]}"
                spans.append(replace(look, text=number))

    def _number(self, quote: Quote) -> str:
        try:
            found = self.catalogue.quantity(f"{quote.name} {quote.key}", self.settings.confidence)
        except Unavailable:
            return _LOST
        if found.kind == "text":
            return found.text
        digits = self.settings.digits if quote.digits is None else quote.digits
        is_p_value = quote.kind == "p" or found.kind == "p_value"
        others = {"error": found.error, "lower": found.limits[0], "upper": found.limits[1]}
        value = found.p_value if is_p_value else others.get(quote.kind, found.value)
        if not known(value):
            raise SpecError(
                f"'{quote.name} {quote.key}' has no {quote.kind}. Quote something else."
            )
        if is_p_value:
            return format_p(value, digits, [self.settings.level], least=2)
        return format_number(value, digits) if quote.digits is None else format_fixed(value, digits)


def _with_notes(text: str) -> str:
    """Number the marks `[^name]` that have a note. Markdown would take a note for a link."""
    noted = set(re.findall(r"^\[\^([\w-]+)\]:", text, re.MULTILINE))
    numbers: dict[str, int] = {}

    def numbered(found: re.Match[str]) -> str:
        if found[2] not in noted:
            return found[0]
        mark = superscript(numbers.setdefault(found[2], len(numbers) + 1))
        starts_line = text[found.start() - 1 : found.start()] in ("", "\n")
        return f"\n{mark}" if starts_line and found[3] else mark + found[3]

    return _MARK.sub(numbered, text) if noted else text


def _drop_equals_sign(spans: list[Span]) -> bool:
    """So that `p = {{p ...}}` can read `p < 0.001`."""
    while spans and not spans[-1].text.strip() and len(spans) > 1 and "=" in spans[-2].text[-2:]:
        spans.pop()
    has_sign = bool(spans) and spans[-1].text.rstrip().endswith("=")
    if has_sign:
        spans[-1] = replace(spans[-1], text=spans[-1].text.rstrip()[:-1])
    return has_sign
