"""Write a study's report and the files beside it."""

import html
from pathlib import Path

from panelkit.reporting.content import ReportContent
from panelkit.storage import write_text


def write_report(content: ReportContent, folder: Path) -> None:
    """Write the report into `folder`."""
    results = {**content.models, **content.tests}
    body = "".join(
        f"<h2>{html.escape(name)}</h2>{result._repr_html_()}" for name, result in results.items()
    )
    for name in ("report.tex", "macros.tex", "estimates.csv"):
        write_text(folder / name, "")
    write_text(
        folder / "report.html", f"<!doctype html><h1>{html.escape(content.title)}</h1>{body}"
    )
