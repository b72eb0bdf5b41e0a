"""Compile the LaTeX report, shut in a scratch folder."""

import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from panelkit.errors import PanelkitError

_SECONDS = 300
_ENVIRONMENT = {
    # A fixed date gives the same bytes each time.
    "SOURCE_DATE_EPOCH": "0",
    "FORCE_SOURCE_DATE": "1",
    "max_print_line": "1000",
}
# A template may neither read nor write outside the folder.
_SHUT_IN = {"openin_any": "p", "openout_any": "p"}


def find_pdflatex() -> str:
    program = shutil.which("pdflatex")
    if program is None:
        raise PanelkitError(
            "`report.pdf` is true, but pdflatex is not installed. Install TeX Live or MiKTeX "
            "(on Debian: texlive-latex-recommended and lmodern), or remove `pdf: true`."
        )
    return program


def compile_pdf(files: Mapping[str, bytes], is_trusted: bool = False) -> tuple[bytes, bool]:
    """The PDF, and whether it found its fonts. `files` by their paths include `report.tex`.

    Scripts that pdflatex lacks go to another engine, if one works. LuaLaTeX cannot be shut in,
    so it takes only a report that `is_trusted`, being made by our own templates.
    """
    if rb"\pkScript" in files["report.tex"]:
        for engine, shut in (("xelatex", _SHUT_IN), ("lualatex", {}))[: 1 + is_trusted]:
            if program := shutil.which(engine):
                with suppress(PanelkitError):
                    return _compiled(program, files, shut)
    return _compiled(find_pdflatex(), files, _SHUT_IN)


def _compiled(program: str, files: Mapping[str, bytes], shut: dict[str, str]) -> tuple[bytes, bool]:
    command = [program, "-no-shell-escape", "-interaction=batchmode", "-halt-on-error"]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for name, data in files.items():
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_bytes(data)
        # Long tables and references settle in a second pass, or rarely a third.
        for _ in range(3):
            log = _run([*command, "report.tex"], folder, shut)
            if not re.search("Rerun (to get|LaTeX)", log):
                break
        return (folder / "report.pdf").read_bytes(), "panelkit: no font" not in log


def _run(command: list[str], folder: Path, shut: dict[str, str]) -> str:
    """The log of one pass."""
    try:
        finished = subprocess.run(
            command,
            cwd=folder,
            env=os.environ | _ENVIRONMENT | shut,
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
