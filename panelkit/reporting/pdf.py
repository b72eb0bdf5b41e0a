"""Compile the LaTeX report with pdflatex, shut in a scratch folder."""

import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path

from panelkit.errors import PanelkitError

_SECONDS = 300
_ENVIRONMENT = {
    # A fixed date gives the same bytes each time.
    "SOURCE_DATE_EPOCH": "0",
    "FORCE_SOURCE_DATE": "1",
    # A template may neither read nor write outside the folder.
    "openin_any": "p",
    "openout_any": "p",
    "max_print_line": "1000",
}


def find_pdflatex() -> str:
    program = shutil.which("pdflatex")
    if program is None:
        raise PanelkitError(
            "`report.pdf` is true, but pdflatex is not installed. Install TeX Live or MiKTeX "
            "(on Debian: texlive-latex-recommended and lmodern), or remove `pdf: true`."
        )
    return program


def compile_pdf(files: Mapping[str, bytes]) -> bytes:
    """`files` by their relative paths, with `report.tex` among them."""
    command = [find_pdflatex(), "-no-shell-escape", "-interaction=batchmode", "-halt-on-error"]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for name, data in files.items():
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_bytes(data)
        # Long tables and references settle in a second pass, or rarely a third.
        for _ in range(3):
            if not re.search("Rerun (to get|LaTeX)", _run([*command, "report.tex"], folder)):
                break
        return (folder / "report.pdf").read_bytes()


def _run(command: list[str], folder: Path) -> str:
    """The log of one pass."""
    try:
        finished = subprocess.run(
            command,
            cwd=folder,
            env=os.environ | _ENVIRONMENT,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_SECONDS,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise PanelkitError(
            f"pdflatex did not finish in {_SECONDS} seconds. Check the study's templates, or "
            "remove `pdf: true`."
        ) from None
    path = folder / "report.log"
    log = path.read_text(encoding="utf-8", errors="replace") if path.exists() else ""
    if finished.returncode or not (folder / "report.pdf").exists():
        errors = [line.removeprefix("! ") for line in log.splitlines() if line.startswith("! ")]
        raise PanelkitError(
            f"pdflatex could not compile report.tex: {errors[0] if errors else 'no page.'} Install "
            "what is missing, correct the study's templates, or remove `pdf: true`."
        )
    return log
