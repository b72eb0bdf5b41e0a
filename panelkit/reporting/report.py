"""A study's report and the files beside it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from panelkit.reporting.bibliography import bibtex
from panelkit.reporting.blocks import Picture, Table
from panelkit.reporting.content import ReportContent
from panelkit.reporting.document import Document, build_document
from panelkit.reporting.escaping import coded_characters, needs_only_font
from panelkit.reporting.exports import estimates_csv, macros_tex
from panelkit.reporting.markdown import markdown_report, markdown_table
from panelkit.reporting.pdf import compile_pdf, find_pdflatex
from panelkit.reporting.plain_text import pieces_of
from panelkit.reporting.templates import Renderer
from panelkit.study.report import ReportSettings


@dataclass(frozen=True)
class Report:
    """Every file by its path within the report's folder, and what to tell the user about them."""

    files: dict[str, bytes]
    warnings: list[str]


def build_report(content: ReportContent) -> Report:
    settings = content.settings
    if settings.pdf:
        find_pdflatex()
    document = build_document(content)
    tables = [one for one in document.exhibits.values() if isinstance(one, Table)]
    pictures = [one for one in document.exhibits.values() if isinstance(one, Picture)]
    texts = {
        **_from_templates(Renderer(settings), document, tables),
        "estimates.csv": estimates_csv(content),
        "macros.tex": macros_tex(content),
        "references.bib": bibtex(content),
    }
    files = {f"figures/{picture.name}.pdf": picture.pdf for picture in pictures}
    if settings.markdown:
        texts["report.md"] = markdown_report(document)
        texts |= {f"tables/{table.name}.md": markdown_table(table) for table in tables}
        files |= {f"figures/{picture.name}.png": picture.png() for picture in pictures}
    files |= {name: text.encode() for name, text in texts.items()}
    coded = coded_characters("".join(text for name, text in texts.items() if name.endswith(".tex")))
    if settings.pdf:
        files["report.pdf"], has_fonts = compile_pdf(files, is_trusted=not settings.templates)
        coded = "".join(one for one in coded if not (has_fonts and needs_only_font(one)))
    if settings.word:
        files |= _word_files(document, settings)
    return Report(files, list(_font_warnings(coded, pictures)))


def _from_templates(renderer: Renderer, document: Document, tables: list[Table]) -> dict[str, str]:
    shown = document.shown.values()
    values = {
        **{key: getattr(document, key) for key in ("title", "subtitle", "byline", "abstract")},
        **{key: getattr(document, key) for key in ("failures", "paper", "sections")},
        "tables": {one.name: one for one in shown if isinstance(one, Table)},
        "pictures": {one.name: one for one in shown if isinstance(one, Picture)},
    }
    texts = {
        "report.html": renderer.render("report.html.j2", **values),
        "report.tex": renderer.render("report.tex.j2", alone=False, **values),
    }
    for table in tables:
        texts[f"tables/{table.name}.tex"] = renderer.render("table.tex.j2", table=table, alone=True)
        if table.sequel:
            texts[f"tables/{table.sequel}.tex"] = f"% These columns are in {table.name}.tex.\n"
    return texts


def _word_files(document: Document, settings: ReportSettings) -> Mapping[str, bytes]:
    from panelkit.reporting.word import word_file

    about = (document.title, ", ".join(settings.author), settings.paper)
    files = {"report.docx": word_file(pieces_of(document), *about)}
    for name in settings.tables:
        if table := document.exhibits.get(f"table:{name}"):
            files[f"tables/{name}.docx"] = word_file([("", table)], *about)
    return files


def _font_warnings(coded: str, pictures: list[Picture]) -> Iterator[str]:
    if scripts := "".join(filter(needs_only_font, coded)):
        yield (
            f"pdflatex cannot typeset {scripts[:12]!r}, and shows codes such as "
            f"[U+{ord(scripts[0]):04X}]. Compile with xelatex or lualatex, and have a font with "
            "these characters installed, such as DejaVu Serif or Noto Serif CJK."
        )
    if others := "".join(one for one in coded if not needs_only_font(one)):
        yield (
            f"The LaTeX files show {others[:12]!r} as codes such as [U+{ord(others[0]):04X}]. "
            "Reword them under `report.labels`, or use the HTML or Word report."
        )
    if missing := "".join(dict.fromkeys("".join(picture.missing for picture in pictures))):
        yield (
            f"The figures' files show {missing[:12]!r} as boxes. Install a TrueType font that has "
            "them, such as WenQuanYi Micro Hei, or reword them under `report.labels`."
        )
