"""The report and its tables as Word documents, with the same bytes each time."""

from __future__ import annotations

import io
import zipfile
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

import docx
from docx.enum.section import WD_ORIENT
from docx.enum.table import WD_TABLE_ALIGNMENT
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Mm, Pt, RGBColor

from panelkit.reporting.blocks import Cell, Picture, Prose, Span, Table, centred, words
from panelkit.reporting.escaping import printable
from panelkit.reporting.latex_layout import column_widths
from panelkit.reporting.plain_text import Piece, spans_of, styled
from panelkit.reporting.prose import Heading

_PAPERS = {"a4": (210.0, 297.0), "letter": (215.9, 279.4)}
_MARGIN = 24
_FONT = "Times New Roman"
# The earliest date that a zip file can hold.
_DATE = (1980, 1, 1, 0, 0, 0)


def word_file(pieces: Iterable[Piece], title: str, author: str, paper: str) -> bytes:
    pieces = list(pieces)
    writer = _Writer(paper)
    for piece in pieces:
        is_turned = isinstance(piece, tuple) and isinstance(piece[1], Table) and piece[1].landscape
        writer.turn(is_turned)
        if isinstance(piece, Heading):
            writer.file.add_heading(printable(piece.text), piece.level)
        elif isinstance(piece, Prose):
            writer.prose(piece)
        elif isinstance(piece[1], Table):
            writer.table(piece[1], piece[0])
        else:
            writer.picture(piece[1], piece[0])
    properties = writer.file.core_properties
    properties.title, properties.author = printable(title)[:255], printable(author)[:255]
    properties.comments = properties.last_modified_by = ""
    properties.created = properties.modified = datetime(*_DATE)
    return _undated(writer.file)


class _Writer:
    def __init__(self, paper: str) -> None:
        self.file: Any = docx.Document()
        self.paper = _PAPERS[paper]
        self.is_turned: bool | None = None
        for name in ("Normal", "Title", "Heading 1", "Heading 2", "Caption"):
            font = self.file.styles[name].font
            font.element.get_or_add_rPr()._remove_rFonts()  # or the theme's font wins
            font.name, font.color.rgb = _FONT, RGBColor(0, 0, 0)
        self.file.styles["Caption"].font.size = Pt(10.5)
        spacing = self.file.styles.add_style("Table Text", 1)
        spacing.base_style = self.file.styles["Normal"]
        spacing.paragraph_format.space_after = spacing.paragraph_format.space_before = Pt(1)
        spacing.paragraph_format.line_spacing = 1
        spacing.paragraph_format.keep_with_next = True  # a table that fits a page stays on one

    @property
    def width(self) -> float:
        """Of the text, in millimetres."""
        return self.paper[bool(self.is_turned)] - 2 * _MARGIN

    def turn(self, is_turned: bool) -> None:
        if is_turned == self.is_turned:
            return
        page = self.file.sections[0] if self.is_turned is None else self.file.add_section()
        self.is_turned = is_turned
        page.orientation = WD_ORIENT.LANDSCAPE if is_turned else WD_ORIENT.PORTRAIT
        page.page_width, page.page_height = map(Mm, self.paper[:: -1 if is_turned else 1])
        page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Mm(_MARGIN)

    def prose(self, prose: Prose, size: float | None = None) -> None:
        paragraph = self.file.add_paragraph()
        if prose.depth:
            paragraph.paragraph_format.left_indent = Mm(7 * prose.depth)
            paragraph.paragraph_format.space_after = Pt(3)
        if prose.marker:
            paragraph.paragraph_format.first_line_indent = Mm(-6)
            paragraph.add_run(f"{prose.marker}\t")
        _add_spans(paragraph, prose.spans, size)

    def caption(self, number: str, title: str) -> None:
        caption = self.file.add_paragraph(
            f"{number}. " * bool(number) + printable(title), "Caption"
        )
        caption.paragraph_format.keep_with_next = True
        caption.paragraph_format.space_before, caption.paragraph_format.space_after = Pt(10), Pt(4)

    def picture(self, picture: Picture, number: str) -> None:
        self.caption(number, picture.title)
        self.file.add_picture(io.BytesIO(picture.png()), width=Mm(0.95 * self.width))
        self.prose(Prose(spans_of(picture.note)), 9)

    def table(self, table: Table, number: str) -> None:
        self.caption(number, table.title)
        widths = [width + 1.2 for width in column_widths(table)]
        size = min(max(round(2 * self.width * 72 / 25.4 / sum(widths)) / 2, 6), 10)
        grid = self.file.add_table(0, len(widths))
        grid.alignment, grid.autofit = WD_TABLE_ALIGNMENT.CENTER, False
        for column, width in zip(grid.columns, widths, strict=True):
            column.width = Mm(self.width * width / sum(widths))
        head = [[(centred(name), span) for name, span in tier] for tier in table.tiers]
        head += [[(centred(column.number), 1) for column in table.columns]] * table.numbered
        if any(column.heading or column.mark for column in table.columns) or not head:
            pairs = zip(table.columns, table.left_columns, strict=True)
            head.append([(Cell(a.heading, a.mark, "left" if b else "centre"), 1) for a, b in pairs])
        for place, line in enumerate(head):
            cells = self._row(grid, line, size, is_head=True)
            spanning = (own for own, (cell, _) in zip(cells, line, strict=True) if cell.text)
            _rule(cells if place == 0 else [], "top", 8)
            _rule(list(spanning) if place < len(table.tiers) else [], "bottom", 4)
        for place, row in enumerate(table.rows):
            line = [(row.cells[0], len(widths))] if row.is_heading else [(a, 1) for a in row.cells]
            cells = self._row(grid, line, size, is_italic=row.is_heading)
            _rule(cells if row.role == "rule" or not place else [], "top", 4)
            if row.remark:
                cells = self._row(grid, [(words(row.remark), len(widths))], size, is_italic=True)
        _rule(cells, "bottom", 8)
        notes = [styled("Notes: ", "em"), *spans_of(" ".join(table.notes))] if table.notes else []
        self.prose(Prose(notes), min(size, 9))

    def _row(
        self,
        grid: Any,
        line: Sequence[tuple[Cell, int]],
        size: float,
        is_head: bool = False,
        is_italic: bool = False,
    ) -> list[Any]:
        """Add cells, each over so many columns. A head is repeated on every page."""
        row, start, written = grid.add_row(), 0, []
        if is_head:
            row._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))
        every = row.cells
        for cell, span in line:
            own = every[start].merge(every[start + span - 1]) if span > 1 else every[start]
            paragraph = own.paragraphs[0]
            paragraph._p.style = "TableText"
            if cell.align != "left":
                paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
            _add_spans(paragraph, [styled(cell.text, "em") if is_italic else Span(cell.text)], size)
            if cell.mark:
                font = paragraph.add_run(cell.mark).font
                font.superscript, font.size = True, Pt(size)
            written.append(own)
            start += span
        return written


def _add_spans(paragraph: Any, spans: Sequence[Span], size: float | None) -> None:
    for span in spans:
        address = f" ({span.link})" if span.link not in ("", span.text) else ""
        font = paragraph.add_run(printable(span.text) + address).font
        font.bold, font.italic = (style in span.styles or None for style in ("strong", "em"))
        if "code" in span.styles:
            font.name = "Courier New"
        if size:
            font.size = Pt(size)


def _rule(cells: Sequence[Any], side: str, eighths: int) -> None:
    for cell in cells:
        properties = cell._tc.get_or_add_tcPr()
        borders = properties.find(qn("w:tcBorders"))
        if borders is None:
            properties.append(borders := OxmlElement("w:tcBorders"))
        look = {qn("w:val"): "single", qn("w:sz"): str(eighths), qn("w:color"): "000000"}
        if borders.find(qn(f"w:{side}")) is None:
            borders.append(OxmlElement(f"w:{side}", look))


def _undated(file: Any) -> bytes:
    dated, undated = io.BytesIO(), io.BytesIO()
    file.save(dated)
    with zipfile.ZipFile(dated) as source, zipfile.ZipFile(undated, "w") as target:
        for name in source.namelist():
            target.writestr(zipfile.ZipInfo(name, _DATE), source.read(name), zipfile.ZIP_DEFLATED)
    return undated.getvalue()
