"""Write a study's report and the files beside it."""

from dataclasses import dataclass
from pathlib import Path

from panelkit.reporting.blocks import Picture, Table
from panelkit.reporting.content import ReportContent
from panelkit.reporting.exports import estimates_csv, macros_tex
from panelkit.reporting.pdf import compile_pdf, find_pdflatex
from panelkit.reporting.sections import build_sections, subtitle
from panelkit.reporting.templates import Renderer
from panelkit.storage import whole_file

_PAGE = "report.html"
# What an earlier run may have left and this one may not write.
_OPTIONAL_FILES = ("tables/*.tex", "figures/*.pdf", "report.pdf")


def write_report(content: ReportContent, folder: Path) -> None:
    """Write report.html last, so that it is there only when all the other files are current."""
    (folder / _PAGE).unlink(missing_ok=True)
    files = report_files(content)
    for pattern in _OPTIONAL_FILES:
        for path in folder.glob(pattern):
            if path.relative_to(folder).as_posix() not in files:
                path.unlink()
    for name in sorted(files, key=lambda name: name == _PAGE):
        with whole_file(folder / name) as scratch:
            scratch.write_bytes(files[name])


@dataclass(frozen=True)
class Report:
    """Every file by its path within the report's folder, and what to tell the user about them."""

    files: dict[str, bytes]
    warnings: list[str]


def build_report(content: ReportContent) -> Report:
    return Report(report_files(content), [])


def report_files(content: ReportContent) -> dict[str, bytes]:
    settings = content.settings
    if settings.pdf:
        find_pdflatex()
    renderer, sections = Renderer(settings), build_sections(content)
    blocks = [block for section in sections for block in section.all_blocks()]
    tables = {block.name: block for block in blocks if isinstance(block, Table)}
    pictures = {block.name: block for block in blocks if isinstance(block, Picture)}
    values = {
        "title": content.title,
        "subtitle": subtitle(content),
        "failures": {name: failure.cause for name, failure in content.failures.items()},
        "paper": settings.paper,
        "sections": sections,
        "tables": tables,
        "pictures": pictures,
    }
    texts = {
        _PAGE: renderer.render("report.html.j2", **values),
        "report.tex": renderer.render("report.tex.j2", alone=False, **values),
        "estimates.csv": estimates_csv(content),
        "macros.tex": macros_tex(content),
    }
    for name, table in tables.items():
        texts[f"tables/{name}.tex"] = renderer.render("table.tex.j2", table=table, alone=True)
    files = {name: text.encode() for name, text in texts.items()}
    files |= {f"figures/{name}.pdf": picture.pdf for name, picture in pictures.items()}
    return files | {"report.pdf": compile_pdf(files)} if settings.pdf else files
