"""Fit a table to the page: wrap its text, choose its size, and split it if it is still too wide.

Widths are estimates in em that err on the wide side. The result needs booktabs and graphicx,
and longtable where a table is longer than a page.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from markupsafe import Markup

from panelkit.reporting.blocks import Cell, Table
from panelkit.reporting.escaping import escape_latex, needs_only_font

# The width of the report's text, and the lines on a letter page, at each size of type. The caption
# and the head take up to seven more lines.
_UPRIGHT = {"small": (46.0, 47), "footnotesize": (50.0, 52), "scriptsize": (54.0, 60)}
_TURNED = {"small": (64.0, 31), "footnotesize": (69.0, 35), "scriptsize": (75.0, 41)}
# A table is scaled down to this before it is split.
_SMALLEST_SCALE = 0.7
_GAP, _TIGHT_GAP = 1.2, 0.7
# Text of up to this many widths runs on beside the row below.
_MOST_HANGING = 1.75
_NARROWEST_TABLE = 30.0
_WIDEST_TEXT, _NARROWEST_TEXT, _WIDEST_CENTRED = 22.0, 11.0, 7.5


@dataclass(frozen=True)
class Piece:
    """Columns that fit across a page. `head` and `body` are lines of LaTeX."""

    count: int
    columns: Markup
    size: str
    separation: str
    width: str
    head: Sequence[Markup]
    body: Sequence[Markup]
    is_long: bool


def text_width(text: str) -> float:
    def width(character: str) -> float:
        if character in " .,:;'!|()[]ijlft-":
            return 0.35
        if character.isascii():
            return 0.8 if character.isupper() or character in "mw%&#@<>=+_" else 0.52
        if needs_only_font(character):
            return 0.68 if character < "\u3000" else 1.0
        return 4.0 if "[U+" in escape_latex(character) else 0.75

    return sum(map(width, text))


def table_width(table: Table) -> float:
    """In em, with its text wrapped."""
    return round(_total(column_widths(table)), 1)


def layout(table: Table) -> list[Piece]:
    widths, page = column_widths(table), _page(table)
    stubs = list(range(min(table.stubs, len(widths) - 1)))
    whole = _piece(table, widths)
    least = 1 if whole.is_long else 0.9 * _SMALLEST_SCALE
    if least * (sum(widths) + _TIGHT_GAP * len(widths)) <= page["scriptsize"][0]:
        return [whole]
    room = max(page["footnotesize"][0] - _total([widths[index] for index in stubs]), 1)
    others = range(len(stubs), len(widths))
    share = _total(widths[len(stubs) :]) / math.ceil(_total(widths[len(stubs) :]) / room)
    batches: list[list[int]] = [[]]
    for index in others:
        used = _total([widths[one] for one in batches[-1]])
        if batches[-1] and (used >= share or used + widths[index] + _GAP > room):
            batches.append([])
        batches[-1].append(index)
    chosen = [stubs + batch for batch in batches]
    return [_piece(_columns(table, kept), [widths[index] for index in kept]) for kept in chosen]


def _page(table: Table) -> dict[str, tuple[float, int]]:
    return _TURNED if table.landscape else _UPRIGHT


def _total(widths: Sequence[float]) -> float:
    return sum(widths) + _GAP * len(widths)


def _columns(table: Table, kept: Sequence[int]) -> Table:
    rows = [replace(row, cells=[row.cells[index] for index in kept]) for row in table.rows]
    rows = [row for row in rows if row.role != "below" or any(cell.text for cell in row.cells)]
    return replace(table, columns=[table.columns[index] for index in kept], rows=rows)


def column_widths(table: Table) -> list[float]:
    """Headings wrap, and then columns of text give way down to a limit, until the table fits."""
    indices, room = range(len(table.columns)), _page(table)["small"][0]
    floors = [_floor(table, index) for index in indices]
    natural = [_width(table, index) for index in indices]
    if _total([min(width, _WIDEST_TEXT) for width in natural]) > 1.15 * room:
        natural = [_width(table, index, is_tight=True) for index in indices]
    limit = _WIDEST_TEXT
    while True:
        widths = [min(own, max(limit, floor)) for own, floor in zip(natural, floors, strict=True)]
        if _total(widths) <= room or limit <= _NARROWEST_TEXT:
            return widths
        limit -= 1


def _longest_word(text: str) -> float:
    # The escaper lets a word of more than thirty characters break after every eighth.
    pieces = [word if len(word) <= 30 else "m" * 8 for word in text.split(" ")]
    pieces = [
        piece for word in pieces for piece in re.split(r"(?<=[a-z]{3}-)(?=[A-Za-z]{3})", word)
    ]
    return min(max(map(text_width, pieces)), _WIDEST_TEXT)


def _floor(table: Table, index: int) -> float:
    cells = table.cells(index)
    needed = [
        text_width(cell.text) if cell.align == "point" else _longest_word(cell.text)
        for cell in cells
    ]
    return max([_longest_word(table.columns[index].heading), *needed])


def _width(table: Table, index: int, is_tight: bool = False) -> float:
    cells = zip(table.cells(index), table.paddings[index], strict=True)
    wrapped = partial(_wrapped_width, least=0 if is_tight else _WIDEST_CENTRED)
    widths = [wrapped(table.columns[index].heading), _floor(table, index)]
    for cell, (before, after) in cells:
        if cell.align == "centre":
            widths.append(wrapped(cell.text))
        else:
            widths.append(text_width(before + cell.text + after) + 0.4 * len(cell.mark))
    return max(widths)


def _wrapped_width(text: str, least: float) -> float:
    """Headings and centred words take up to three lines before they widen their column."""
    whole = text_width(text)
    return min(whole, max(least, whole / 2.5))


def _piece(table: Table, widths: Sequence[float]) -> Piece:
    page, gap = _page(table), _GAP
    if _total(widths) > page["footnotesize"][0]:
        gap = _TIGHT_GAP
    total = sum(widths) + gap * len(widths)
    # A narrow table is spread out, so that its notes do not make a tower.
    width = max(total, _NARROWEST_TABLE)
    extra = min((width - total) / len(widths), 1.6)
    lines = sum(_height(table, index, widths) for index in range(len(table.rows)))
    lines += len(table.tiers) - 1
    notes = text_width(" ".join(table.notes))
    # A short table takes its true width, usually less, and is scaled if that is too much.
    sizes = [name for name, (room, _) in page.items() if 0.9 * total <= room] or ["scriptsize"]
    scale = min(max(page["scriptsize"][0] / (0.9 * total), _SMALLEST_SCALE), 1)
    fitting = [
        name
        for name in sizes[:2]
        if scale * lines + notes / min(width, page[name][0]) <= page[name][1]
    ]
    is_long = not fitting
    fitting = fitting or [name for name, (room, _) in page.items() if total <= room]
    size = fitting[0] if fitting and not (is_long and table.is_by_entity) else "scriptsize"
    return Piece(
        count=len(widths),
        columns=_column_codes(table, gap + extra, width - total - extra * len(widths), is_long),
        size=size,
        separation=f"{(gap + extra) / 2:.2f}em",
        width=f"{width - (gap + extra) / 2:.1f}em",
        head=_head(table, widths, is_long),
        body=_body(table, widths),
        is_long=is_long,
    )


def _column_codes(table: Table, gap: float, after_first: float, is_long: bool) -> Markup:
    """Such as `@{}lcc`. Stars take no room in their cell, so they need it after the column."""
    codes = ["l" if is_left else "c" for is_left in table.left_columns]
    for index in range(len(codes)):
        mark = 0 if is_long else max((len(cell.mark) for cell in table.cells(index)), default=0)
        if index == len(codes) - 1:
            needed, usual = 0.4 * mark, gap / 2
        else:
            needed, usual = max(0.4 * mark + 0.6, gap + (0 if index else after_first)), gap
        if needed > usual + 0.1:
            codes[index] += rf"@{{\hspace{{{needed:.1f}em}}}}"
    return Markup("@{}" + "".join(codes))


def _height(table: Table, index: int, widths: Sequence[float]) -> float:
    row, lines = table.rows[index], 1
    if row.is_heading:
        return 1.4
    for column, (cell, width) in enumerate(zip(row.cells, widths, strict=True)):
        needed = text_width(cell.text) / max(width, 1)
        if not (needed <= _MOST_HANGING and table.hangs(index, column)):
            lines = max(lines, math.ceil(needed))
    remark = math.ceil(text_width(row.remark) / _total(widths))
    return lines + remark + (0.1 if row.role == "plain" else 0.3)


def _text(text: str, width: float, left: bool, anchor: str = "t") -> str:
    escaped = str(escape_latex(text))
    if text_width(text) <= width + 0.01:
        return escaped
    alignment = r"\raggedright" if left else r"\centering"
    return rf"\parbox[{anchor}]{{{width:.1f}em}}{{{alignment}\strut {escaped}\strut}}"


def _mark(mark: str) -> str:
    raised = mark.replace("†", r"\dagger")
    return rf"\rlap{{$^{{{raised}}}$}}" if mark else ""


def _cell(cell: Cell, padding: tuple[str, str], width: float, hangs: bool) -> str:
    if hangs and width < text_width(cell.text) <= _MOST_HANGING * width:
        return rf"\smash{{{_text(cell.text, width, left=True)}}}{_mark(cell.mark)}"
    if cell.align != "point":
        return _text(cell.text, width, cell.align == "left") + _mark(cell.mark)
    before, after = (rf"\phantom{{{text}}}" if text else "" for text in padding)
    return f"{before}{escape_latex(cell.text)}{_mark(cell.mark)}{after}"


def _line(cells: Sequence[str], end: str = r"\\") -> Markup:
    return Markup(f"{' & '.join(cells)} {end}")


def _head(table: Table, widths: Sequence[float], is_long: bool) -> list[Markup]:
    lines = [line for tier in table.tiers for line in _group_lines(tier, widths)]
    if table.numbered:
        lines.append(_line([column.number for column in table.columns]))
    headings = []
    for column, width, left in zip(table.columns, widths, table.left_columns, strict=True):
        text = _text(column.heading, width, left, "t" if table.numbered else "b") + _mark(
            column.mark
        )
        # longtable sets its head before it sees the body, so the head must fix the widths.
        headings.append(
            rf"\makebox[{width:.1f}em][{'l' if left else 'c'}]{{{text}}}" if is_long else text
        )
    has_headings = is_long or not lines or any(one.heading or one.mark for one in table.columns)
    return [*lines, _line(headings)] if has_headings else lines


def _group_lines(tier: Sequence[tuple[str, int]], widths: Sequence[float]) -> list[Markup]:
    cells, rules, start = [], [], 0
    for name, span in tier:
        text = _text(
            name, max(_total(widths[start : start + span]) - _GAP, _longest_word(name)), False, "b"
        )
        cells.append(rf"\multicolumn{{{span}}}{{c}}{{{text}}}" if span > 1 else text)
        if name:
            rules.append(rf"\cmidrule(lr){{{start + 1}-{start + span}}}")
        start += span
    return [_line(cells), Markup(" ".join(rules))]


def _body(table: Table, widths: Sequence[float]) -> list[Markup]:
    lines = []
    for index, row in enumerate(table.rows):
        if row.role in ("rule", "gap"):
            lines.append(Markup(r"\midrule" if row.role == "rule" else r"\addlinespace"))
        if row.is_heading:
            heading = _text(row.cells[0].text, 0.9 * _total(widths), left=True)
            lines.append(
                _line([rf"\multicolumn{{{len(widths)}}}{{@{{}}l}}{{\itshape {heading}}}"], r"\\*")
            )
            continue
        cells = [
            _cell(cell, table.paddings[column][index], widths[column], table.hangs(index, column))
            for column, cell in enumerate(row.cells)
        ]
        following = table.rows[index + 1].role if index + 1 < len(table.rows) else "rule"
        # No page breaks between an estimate and its error, and a little space follows the pair.
        lines.append(_line(cells, r"\\*" if following == "below" or row.remark else r"\\"))
        if row.remark:
            column = f"@{{}}p{{{0.85 * _total(widths):.1f}em}}"
            remark = rf"\footnotesize\itshape {escape_latex(row.remark)}"
            lines.append(_line([rf"\multicolumn{{{len(widths)}}}{{{column}}}{{{remark}}}"]))
        if following == "plain" and (row.role == "below" or row.remark):
            lines.append(Markup(r"\addlinespace[0.3em]"))
    return lines
