"""The report and its tables in Markdown, with GitHub's tables."""

import re
from collections.abc import Sequence

from panelkit.reporting.blocks import Picture, Prose, Span, Table
from panelkit.reporting.document import Document
from panelkit.reporting.escaping import printable
from panelkit.reporting.plain_text import pieces_of, spans_of, table_grid
from panelkit.reporting.prose import Heading

_MARKS = {"em": "*", "strong": "**"}


def escape_markdown(text: str) -> str:
    escaped = re.sub(r"[\\`*_\[\]|#$~&]|<(?=[A-Za-z/!?])", r"\\\g<0>", printable(text))
    return re.sub(r"\s*\n\s*", " ", escaped)


def markdown_report(document: Document) -> str:
    texts = []
    for piece in pieces_of(document):
        if isinstance(piece, Heading):
            texts.append(f"{'#' * (piece.level + 1)} {escape_markdown(piece.text)}")
        elif isinstance(piece, Prose):
            texts.append(_paragraph(piece))
        elif isinstance(piece[1], Table):
            texts.append(markdown_table(piece[1], piece[0]).rstrip())
        else:
            texts.append(_picture(piece[1], piece[0]))
    return "\n\n".join(texts) + "\n"


def markdown_table(table: Table, number: str = "") -> str:
    """Markdown has one row of headings and no spans, so each column names its groups."""
    tiers = [[name for name, span in tier for _ in range(span)] for tier in table.tiers]
    # A heading over all columns is said once, in the caption.
    shared = [tier[-1] for tier in tiers if len(set(tier[table.stubs :])) == 1]
    tiers = [tier for tier in tiers if len(set(tier[table.stubs :])) > 1]
    head = [
        " ".join(filter(None, [one.number, ": ".join(filter(None, [*above, one.heading]))]))
        + one.mark
        for one, *above in zip(table.columns, *tiers, strict=True)
    ]
    rule = [":--" if is_left else ":-:" for is_left in table.left_columns]
    headings = {row.cells[0].text for row in table.rows if row.is_heading}
    lines = [[escape_markdown(text) for text in head], rule]
    for first, *rest in table_grid(table)[1]:
        stub = f"*{escape_markdown(first)}*" if first in headings else escape_markdown(first)
        lines.append([stub, *map(escape_markdown, rest)])
    grid = "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
    title = table.title + "".join(f" ({name})" for name in shared)
    notes = f"\n\n*Notes:* {_spans(spans_of(' '.join(table.notes)))}" * bool(table.notes)
    return f"{_caption(number, title)}\n\n{grid}{notes}\n"


def _caption(number: str, title: str) -> str:
    return f"**{f'{number}. ' * bool(number)}{escape_markdown(title).strip()}**"


def _picture(picture: Picture, number: str) -> str:
    image = f"![{escape_markdown(picture.title)}](figures/{picture.name}.png)"
    return "\n\n".join([_caption(number, picture.title), image, _spans(spans_of(picture.note))])


def _paragraph(prose: Prose) -> str:
    # What would open a list or a quotation at the start of a line.
    text = re.sub(r"^(\d*)([-+>=]|(?<=\d)[.)](?= ))", r"\1\\\2", _spans(prose.spans))
    if prose.marker:
        return f"{'    ' * (prose.depth - 1)}{prose.marker.replace('•', '-')} {text}"
    return "> " * prose.depth + text


def _spans(spans: Sequence[Span]) -> str:
    texts = []
    for span in spans:
        text = span.text.strip()  # a mark must touch its word
        start, _, end = span.text.partition(text) if text else (span.text, "", "")
        is_code = "code" in span.styles and text and "`" not in text
        text = f"`{' '.join(printable(text).split())}`" if is_code else escape_markdown(text)
        for mark in (_MARKS[style] for style in sorted(span.styles) if style in _MARKS and text):
            text = f"{mark}{text}{mark}"
        texts.append(start + (f"[{text}](<{span.link}>)" if span.link else text) + end)
    return "".join(texts)
