"""A document as paragraphs, tables and pictures alone, for the formats without templates."""

import re
import textwrap
from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate

from panelkit.reporting.blocks import (
    Block,
    Cell,
    Code,
    Facts,
    Items,
    Paragraph,
    Picture,
    Prose,
    Span,
    Table,
)
from panelkit.reporting.document import Document, anchor_of
from panelkit.reporting.labels import sentence
from panelkit.reporting.prose import Heading

# A table or a picture comes with its number, as in `Table 2`.
Piece = Heading | Prose | tuple[str, Table | Picture]


def styled(text: str, style: str) -> Span:
    return Span(text, frozenset({style}))


def spans_of(text: str) -> list[Span]:
    """A sentence in which `backticks` mark code."""
    pieces = enumerate(re.split(r"`([^`]+)`", text))
    return [styled(piece, "code") if place % 2 else Span(piece) for place, piece in pieces if piece]


def pieces_of(document: Document) -> Iterator[Piece]:
    """The title is the heading of level 0."""
    if document.failures:
        yield Prose(
            [styled("This report is incomplete.", "strong"), Span(" It lacks these results.")]
        )
        for name, cause in document.failures.items():
            yield Prose([styled(name, "code"), Span(": "), *spans_of(cause)], "•", 1)
    yield Heading(0, document.title)
    yield from (Prose([Span(line)]) for line in document.byline or [document.subtitle] if line)
    yield from [Prose([styled("Abstract", "strong")])] * bool(document.abstract)
    yield from (piece for block in document.abstract for piece in _pieces(document, block))
    for section in document.sections:
        if section.title:
            yield Heading(1, "Appendix: " * section.is_appendix + section.title)
        yield from (piece for block in section.blocks for piece in _pieces(document, block))
        for entry in section.sections:
            yield Heading(2, entry.title + f" ({entry.tag})" * bool(entry.tag))
            yield from (piece for block in entry.blocks for piece in _pieces(document, block))


def _pieces(document: Document, block: Block) -> Iterator[Piece]:
    match block:
        case Table() | Picture():
            yield document.caption(anchor_of(block)), block
        case Prose():
            yield block
        case Paragraph():
            yield Prose(spans_of(block.text))
        case Code():
            yield from (Prose([styled(line, "code")], depth=1) for line in block.lines)
        case Facts():
            for label, text in block.facts.items():
                yield Prose([styled(f"{label}:", "em"), Span(f" {text}")], "•", 1)
        case Items():
            for item in block.items:
                about = item.about
                if block.role == "warnings":
                    about = "Warning" + f" ({about})" * bool(about)
                lead = [styled(sentence(about), "strong"), Span(" ")] if about else []
                yield Prose(
                    [*lead, *spans_of("Not tested. " * (item.badge == "Skipped") + item.text)]
                )


def table_grid(table: Table) -> tuple[list[list[str]], list[list[str]]]:
    """The head and the body as text. A shared heading stands over its first column."""
    head = [
        [text for name, span in tier for text in (name, *[""] * (span - 1))] for tier in table.tiers
    ]
    head += [[column.number for column in table.columns]] * table.numbered
    head.append([column.heading + column.mark for column in table.columns])
    body = []
    for row in table.rows:
        body.append([cell.text + cell.mark for cell in row.cells])
        body += [[row.remark, *[""] * (len(row.cells) - 1)]] * bool(row.remark)
    return [line for line in head if any(line)] or head[-1:], body


def aligned_table(table: Table) -> list[str]:
    """For a terminal: words to the left and numbers to the right, with the stars beyond them."""
    marks = [
        max((len(cell.mark) for cell in table.cells(at)), default=0)
        for at in range(len(table.columns))
    ]
    head = table_grid(
        replace(table, columns=[replace(one, group="", above=()) for one in table.columns])
    )[0]
    lines = [[text + " " * marks[at] for at, text in enumerate(line)] for line in head]
    for row in table.rows:
        lines.append([_hung(cell, marks[at]) for at, cell in enumerate(row.cells)])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    sides = [str.ljust if is_left else str.rjust for is_left in table.left_columns]
    written = [
        "  ".join(side(text, width) for side, text, width in zip(sides, line, widths, strict=True))
        for line in lines
    ]
    rule = "-" * len(written[0])
    body = [
        text
        for row, line in zip(table.rows, written[len(head) :], strict=True)
        for text in [rule, line][row.role != "rule" :]
    ]
    tiers = [_tier_text(tier, widths) for tier in table.tiers]
    return [line.rstrip() for line in (rule, *tiers, *written[: len(head)], rule, *body, rule)]


def _hung(cell: Cell, room: int) -> str:
    """A closing bracket stands with the stars, so that the figures line up."""
    is_closed = bool(room) and cell.align == "point" and cell.text.endswith((")", "]"))
    return cell.text + cell.mark.ljust(room - is_closed)


def _tier_text(tier: list[tuple[str, int]], widths: list[int]) -> str:
    ends = list(accumulate(span for _, span in tier))
    return "  ".join(
        name.center(sum(widths[end - span : end]) + 2 * (span - 1))
        for (name, span), end in zip(tier, ends, strict=True)
    )


def table_text(table: Table) -> str:
    lines = aligned_table(table)
    notes = textwrap.wrap(" ".join(table.notes), max(len(lines[0]), 60))
    return "\n".join([table.title, *lines, *notes])
