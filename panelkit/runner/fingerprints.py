"""Hashes of files, of plain values, and of the code that computes results."""

import hashlib
import json
import os
import platform
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the workflow and the templates inside the package; a checkout has them beside it.
ROOT = _PACKAGE if (_PACKAGE / "Snakefile").exists() else _PACKAGE.parent
# Those that read the data, compute a number or draw a page.
_LIBRARIES = (
    *("charset-normalizer", "python-calamine", "pyreadstat", "rdata", "pyarrow", "pandas"),
    *("numpy", "scipy", "numba", "matplotlib", "jinja2", "pylatexenc", "python-docx"),
)
Stamp = tuple[int, ...]


def digest(value: Any) -> str:
    """Of plain JSON. The order of keys counts, as it does in a study."""
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()


def file_hash(path: Path) -> str | None:
    """The SHA-256 of a file's bytes or of a folder's list of names; None if it is unreadable."""
    try:
        if path.is_dir():
            return digest(sorted(entry.name for entry in path.iterdir()))
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def stamp(path: Path) -> Stamp:
    """Differs once a file is written to. It tells when to look again, never what is current."""
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino


class Hashes:
    """Lives for one run, so that a hundred jobs on one panel do not each read all of it."""

    def __init__(self) -> None:
        self._known: dict[Path, tuple[Stamp, str | None]] = {}

    def of(self, path: Path, *, afresh: bool = False) -> str | None:
        now, known = stamp(path), self._known.get(path)
        if afresh or known is None or known[0] != now:
            known = self._known[path] = now, file_hash(path)
        return known[1]

    def note(self, path: Path, hashed: str) -> None:
        """For a file that was hashed just before it was moved here."""
        self._known[path] = stamp(path), hashed


def _source_files(folder: Path) -> Iterator[Path]:
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(set(folders) - {"__pycache__"})
        yield from (Path(parent, name) for name in sorted(names) if not name.startswith("."))


@cache
def source_hash() -> str:
    """Of panelkit's modules, tables and templates, the same in a wheel and in any checkout."""
    beside = ("Snakefile", "workflow", "profiles", "reports")
    hashes = {}
    for top in (_PACKAGE, ROOT / "reports"):
        for path in _source_files(top):
            name = path.relative_to(top)
            if name.parts[0] not in beside:
                text = path.read_bytes().replace(b"\r\n", b"\n")
                hashes[f"{top.name}/{name.as_posix()}"] = hashlib.sha256(text).hexdigest()
    return digest(hashes)


@cache
def code_hash() -> str:
    """Of panelkit's source, and the versions of Python and of the libraries."""
    versions = {"python": platform.python_version()}
    for library in _LIBRARIES:
        with suppress(PackageNotFoundError):
            versions[library] = version(library)
    return digest([source_hash(), versions])
