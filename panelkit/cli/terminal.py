"""Progress while a run lasts, and text that any console can show."""

import codecs
import io
import shutil
import sys
import threading
import time
import unicodedata
from collections.abc import Callable
from typing import Self

from panelkit.errors import counted, listing

# Jobs done, jobs in all, and the names of those that are running.
Status = tuple[int, int, list[str]]
_TICK = 0.2
_SIGNS = {"−": "-", "–": "-", "≤": "<=", "≥": ">=", "≠": "!=", "×": "x", "√": "sqrt", "→": "->"}


def _spelt_out(error: UnicodeError) -> tuple[str, int]:
    """Such as `chi2` for χ², or failing that the character's number."""
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    name, bare = unicodedata.name(character, ""), unicodedata.normalize("NFKD", character)
    greek = name.split()[-1].lower() if name.startswith("GREEK") and bare == character else ""
    spelling = _SIGNS.get(character) or greek or bare.encode("ascii", "ignore").decode()
    return spelling or character.encode("ascii", "backslashreplace").decode(), error.start + 1


def tolerate_narrow_encodings() -> None:
    """On Windows, output to a pipe or a file has the local code page, which lacks most signs."""
    codecs.register_error("panelkit.spelt_out", _spelt_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="panelkit.spelt_out")


class Progress:
    """One line that updates on a terminal. In a log, a line now and then, when it has changed."""

    def __init__(self) -> None:
        self.status: Callable[[], Status] = lambda: (0, 0, [])
        self._stream, self._start = sys.stderr, time.monotonic()
        self._lock, self._ended = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)
        self._width = 0

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        self._thread.join()
        self._write("", "")

    def say(self, line: str) -> None:
        self._write(line, "\n")

    def _write(self, text: str, end: str) -> None:
        with self._lock:
            # Blanks clear the line, since older Windows consoles know no escape codes.
            cleared = f"\r{' ' * self._width}\r" if self._width else ""
            self._width = 0 if end else len(text)
            self._stream.write(f"{cleared}{text}{end}")
            self._stream.flush()

    def _watch(self) -> None:
        said: tuple[float, Status | None] = -1.0, None
        while not self._ended.wait(_TICK):
            done, total, running = status = self.status()
            seconds = time.monotonic() - self._start
            if not running:
                continue
            line = f"{done:,} of {counted(total, 'job')} done, {seconds:.0f} s."
            line += f" Running {listing(running, 3)}"
            if self._stream.isatty():
                bar = f"[{'#' * (20 * done // total):<20}] {line}"
                self._write(bar[: shutil.get_terminal_size().columns - 1], "")
            elif status != said[1] and seconds - said[0] > min(60, 0.5 + seconds / 10):
                said = seconds, status
                self.say(line)
