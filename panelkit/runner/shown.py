"""What a table, a report or a file of macros shows, without its markup."""

from __future__ import annotations

import html
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

TEXT_SUFFIXES = (".tex", ".html", ".md", ".docx", ".bib")
_CELL = "\t"
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻−", "0123456789--")
_NUMBER = re.compile(
    r"(?<![\w.])(?P<digits>-?(?:\d{1,3}(?:,\d{3})+|\d+)(?:\.(?P<decimals>\d+))?)"
    r"(?:(?:×10|e)(?P<power>[-+]?\d+))?(?![\w]|\.\d)(?P<stars>\**)"
)
# Patterns, in order, and what takes their place.
_LATEX = (
    (r"(?<!\\)%.*", ""),
    (r"^\\pkSet(\{.*\})\{((?:[^{}]|\{[^{}]*\})*)\}$", rf"\1{_CELL}\2"),
    (r"\\(phantom|label|cmidrule(\(\w*\))?|multicolumn|begin|end)\{[^{}]*\}", ""),
    (r"-?[\d.]+(em|ex|pt|cm|mm|in|\\(line|text)(width|height))\b", ""),
    (r"\\\\\*?|\\(rlap|strut)\b", ""),
    (r"\\times", "×"),
    (r"(?<!\\)&", _CELL),
    (r"[{}$^]", ""),
)
_HTML = (
    (r"(?s)<(svg|style)\b.*?</\1>", ""),
    (r"\s+", " "),
    (r"</t[dh]>", _CELL),
    (r"</(tr|p|li|h\d|d[dt]|figcaption|div)>", "\n"),
    (r"<[^>]*>", ""),
)
_WORD = (
    (r"</w:p></w:tc>", _CELL),
    (r"</w:(tr|p)>", "\n"),
    (r"<[^>]*>", ""),
)
_MARKDOWN = ((r"^\|", ""), (r"(?<!\\)\|", _CELL), (r"\\(?=\W)|</?su[pb]>", ""))
_MARKUP = {".tex": _LATEX, ".html": _HTML, ".docx": _WORD, ".md": _MARKDOWN}


@dataclass(frozen=True)
class Figure:
    """A number as it is printed. `unit` is the size of its last digit."""

    text: str
    value: float
    unit: float
    stars: int

    def may_stand_for(self, number: float) -> bool:
        return abs(number - self.value) <= 0.5001 * self.unit + 1e-12 * abs(number)

    def resembles(self, other: Figure) -> bool:
        """Whether both may be one number, to more or fewer decimals."""
        slack = 0.5001 * (self.unit + other.unit * (self.unit != other.unit))
        return abs(self.value - other.value) <= slack and self.stars == other.stars


@dataclass(frozen=True)
class Line:
    """`label` is the first cell of a table's row, or that of the row above; prose has none."""

    label: str
    words: str
    figures: list[Figure]

    def __str__(self) -> str:
        texts = (figure.text for figure in self.figures)
        return re.sub("\x00", lambda _: next(texts), self.words)


def plain_text(path: Path) -> str:
    """With a line for each row or paragraph. A file that cannot be read shows nothing."""
    try:
        if path.suffix == ".docx":
            with zipfile.ZipFile(path) as archive:
                text = archive.read("word/document.xml").decode()
        else:
            text = path.read_text(encoding="utf-8")
    except (OSError, ValueError, KeyError, zipfile.BadZipFile):
        return ""
    for pattern, replacement in _MARKUP.get(path.suffix, ()):
        text = re.sub(pattern, replacement, text, flags=re.MULTILINE)
    text = html.unescape(text) if path.suffix != ".tex" else text
    return text.replace("\x00", "").translate(_SUPERSCRIPTS)


def lines_of(text: str) -> Iterator[Line]:
    above = ""
    for line in filter(str.strip, text.splitlines()):
        first, is_row, rest = line.partition(_CELL)
        first = " ".join(first.split())
        if is_row and first and not re.fullmatch(r"[(\[][-\d.,× ]+[)\]]", first):
            label = above = first
            heading, line = f"{first} ", rest
        else:
            label, heading = f"{above}, below" if is_row else "", ""
        words = heading + " ".join(_NUMBER.sub("\x00", line).split())
        yield Line(label, words, [_figure(match) for match in _NUMBER.finditer(line)])


def _figure(match: re.Match[str]) -> Figure:
    power = max(-300, min(300, int(match["power"] or 0)))
    value = float(f"{match['digits'].replace(',', '')}e{power}")
    unit = 10.0 ** (power - len(match["decimals"] or ""))
    return Figure(match[0], value, unit, len(match["stars"]))
