"""The pieces of a report, as plain text that suits every format. Templates receive these."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from typing import ClassVar, Literal

from panelkit.reporting.numbers import MINUS

_NUMBER = re.compile(rf"[(\[]?([<{MINUS}]?[\d,]+)((?:\.\d+)?(?: \(.*\))?)[)\]]?")


@dataclass(frozen=True)
class Cell:
    """`mark` is raised after the text, as stars are. `align: point` lines up decimal points."""

    text: str = ""
    mark: str = ""
    align: Literal["point", "centre", "left"] = "point"

    @property
    def halves(self) -> tuple[str, str] | None:
        """A number's figures before its decimal point, and from it on."""
        found = _NUMBER.fullmatch(self.text) if self.align == "point" else None
        return (found[1], found[2]) if found else None


def words(text: str) -> Cell:
    return Cell(text, align="left")


def centred(text: str) -> Cell:
    return Cell(text, align="centre")


@dataclass(frozen=True)
class Row:
    """A row stands `below` the one that it belongs to, or opens a group with a `rule` or `gap`.

    The first cell of a row that `is_heading` runs across all columns.
    `remark` is a line of text under the row, across all columns.
    """

    cells: Sequence[Cell]
    role: Literal["plain", "below", "rule", "gap"] = "plain"
    remark: str = ""
    is_heading: bool = False


@dataclass(frozen=True)
class Column:
    """Neighbours with the same `group` share it as a heading. `number` is such as `(1)`.

    `above` holds the headings of further tiers, from the top down.
    """

    heading: str
    group: str = ""
    number: str = ""
    mark: str = ""
    above: tuple[str, ...] = ()


@dataclass(frozen=True)
class Table:
    """`name` is the file's. The first `stubs` columns name a row, and repeat if it is split.

    A table that `is_by_entity` is folded away, or goes to the appendix. `sequel` names a file
    that a paper may still input, whose columns this table holds.
    """

    kind: ClassVar[str] = "table"
    name: str
    title: str
    columns: Sequence[Column]
    rows: Sequence[Row]
    notes: Sequence[str] = ()
    stubs: int = 1
    landscape: bool = False
    is_by_entity: bool = False
    sequel: str = ""

    @property
    def tiers(self) -> list[list[tuple[str, int]]]:
        """As `groups`, for every tier of shared headings from the top down."""
        depth = max(len(column.above) for column in self.columns)
        paths = [
            (*[""] * (depth - len(column.above)), *column.above, column.group)
            for column in self.columns
        ]
        tiers = [
            [(key[-1], len(list(run))) for key, run in groupby(path[: level + 1] for path in paths)]
            for level in range(depth + 1)
        ]
        return [tier for tier in tiers if any(name for name, _ in tier)]

    @property
    def groups(self) -> list[tuple[str, int]]:
        """Each shared heading with the number of columns under it; nothing if there is none."""
        names = [column.group for column in self.columns]
        return [(name, len(list(run))) for name, run in groupby(names)] if any(names) else []

    @property
    def numbered(self) -> bool:
        return any(column.number for column in self.columns)

    def cells(self, column: int) -> list[Cell]:
        return [Cell() if row.is_heading else row.cells[column] for row in self.rows]

    def hangs(self, row: int, column: int) -> bool:
        """Whether these words may run on into the empty cell of the row below."""
        if not 0 <= row < len(self.rows) - 1 or self.rows[row + 1].role != "below":
            return False
        return (
            self.rows[row].cells[column].align == "left"
            and not self.rows[row + 1].cells[column].text
        )

    @cached_property
    def left_columns(self) -> list[bool]:
        """Whether each column holds words."""
        indices = range(len(self.columns))
        return [any(cell.align == "left" for cell in self.cells(index)) for index in indices]

    @cached_property
    def paddings(self) -> list[list[tuple[str, str]]]:
        """By column and row, the unseen text before and after a number that lines up its point."""
        return [self._column_padding(index) for index in range(len(self.columns))]

    def _column_padding(self, column: int) -> list[tuple[str, str]]:
        halves = [cell.halves for cell in self.cells(column)]
        left, right = (
            max((half[side] for half in halves if half), key=len, default="") for side in (0, 1)
        )
        return [_padding(half, left, right) if half else ("", "") for half in halves]


def _padding(halves: tuple[str, str], left: str, right: str) -> tuple[str, str]:
    # What the widest cell has beyond this one; in a centred cell, equal amounts cancel.
    before, after = _beyond(left, halves[0]), _beyond(right, halves[1])
    shared = min(before.count("0"), after.count("0"))
    return before.replace("0", "", shared), after.replace("0", "", shared)


def _beyond(widest: str, text: str) -> str:
    points, own_points = (one.count(",") + one.count(".") for one in (widest, text))
    figures = (len(widest) - points) - (len(text) - own_points)
    return "0" * figures + "." * (points - own_points)


@dataclass(frozen=True)
class Picture:
    """`png` draws it on demand. `missing` holds the characters that no font of the PDF has."""

    kind: ClassVar[str] = "picture"
    name: str
    title: str
    note: str
    svg: str
    pdf: bytes
    png: Callable[[], bytes] = field(compare=False, repr=False)
    missing: str = ""


@dataclass(frozen=True)
class Paragraph:
    kind: ClassVar[str] = "paragraph"
    text: str


@dataclass(frozen=True)
class Item:
    """A sentence, what it is about, and the anchor of the section that tells more."""

    text: str
    about: str = ""
    anchor: str = ""
    badge: str = ""


@dataclass(frozen=True)
class Items:
    kind: ClassVar[str] = "items"
    role: Literal["verdicts", "warnings", "notes", "references"]
    items: Sequence[Item]


@dataclass(frozen=True)
class Facts:
    """Labelled texts; `compact` ones are short, and several share a line."""

    kind: ClassVar[str] = "facts"
    facts: Mapping[str, str]
    compact: bool = False


@dataclass(frozen=True)
class Code:
    kind: ClassVar[str] = "code"
    lines: Sequence[str]


@dataclass(frozen=True)
class Span:
    """A run of text in one style. `target` is the anchor of a table or figure that it names."""

    text: str
    styles: frozenset[str] = frozenset()
    link: str = ""
    target: str = ""


@dataclass(frozen=True)
class Prose:
    """A paragraph of the user's. `marker` opens an item of a list, `depth` lists or quotes in."""

    kind: ClassVar[str] = "prose"
    spans: Sequence[Span]
    marker: str = ""
    depth: int = 0


Block = Table | Picture | Paragraph | Prose | Items | Facts | Code


def listed(role: Literal["warnings", "notes", "references"], texts: Sequence[str]) -> list[Block]:
    """A list of sentences, or no block if there are none."""
    return [Items(role, [Item(text) for text in dict.fromkeys(texts)])] if texts else []


@dataclass(frozen=True)
class Section:
    """`tag` is the name that the study gives to the section's subject.

    A section that `is_appendix` is lettered, and follows the references.
    """

    title: str
    anchor: str
    blocks: Sequence[Block] = ()
    sections: Sequence["Section"] = ()
    tag: str = ""
    is_appendix: bool = False

    def all_blocks(self) -> Iterator[Block]:
        yield from self.blocks
        for section in self.sections:
            yield from section.all_blocks()


@dataclass
class Names:
    """Hands out names that are safe for files and anchors, and differ even where case does not."""

    taken: set[str] = field(default_factory=set)

    def new(self, *parts: str) -> str:
        stem = re.sub(r"[^A-Za-z0-9_]+", "-", "-".join(parts)).strip("-")[:80] or "unnamed"
        name, count = stem, 1
        while name.lower() in self.taken:
            count += 1
            name = f"{stem}-{count}"
        self.taken.add(name.lower())
        return name
