"""One run at a time in an output folder. The lock dies with its process, so a kill leaves none."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from panelkit.errors import PanelkitError

_HELD = (errno.EAGAIN, errno.EWOULDBLOCK, errno.EACCES, errno.EDEADLK)


@contextmanager
def locked(out: Path) -> Iterator[None]:
    try:
        (out / ".snakemake").mkdir(parents=True, exist_ok=True)
        descriptor = os.open(out / ".snakemake" / "panelkit.lock", os.O_CREAT | os.O_RDWR, 0o666)
    except OSError as error:
        raise PanelkitError(
            f"Cannot write to {out} ({error.strerror}). Use another --out."
        ) from None
    try:
        try:
            _lock(descriptor)
        except OSError as error:
            if error.errno in _HELD:  # and not for want of locks, as on some cluster file systems
                raise PanelkitError(
                    f"Another panelkit run is writing to {out}. Wait for it, or use another --out."
                ) from None
        yield
    finally:
        os.close(descriptor)


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
