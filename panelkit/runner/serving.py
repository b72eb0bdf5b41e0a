"""The loop of a worker process: take a request, run its step, and reply."""

import errno
import gc
import json
import os
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import import_module
from queue import SimpleQueue
from typing import Any, BinaryIO

from panelkit.errors import PanelkitError
from panelkit.runner.workers import MEMORY_REMEDY

Request = dict[str, Any]
# How a lack of memory shows when a library is loaded or starts its threads.
_SIGNS_OF_MEMORY = (
    *("failed to map segment", "can't start new thread", "bad_alloc", "paging file"),
    "error return without exception set",
)


def serve(answer: Callable[[Request], Any], preload: Sequence[str]) -> None:
    """The modules of `preload` are imported while there is nothing else to do."""
    # The parent answers Ctrl-C. On Windows it notices only when a job ends, so the job must.
    signal.signal(signal.SIGINT, signal.SIG_DFL if sys.platform == "win32" else signal.SIG_IGN)
    gc.set_threshold(100_000)  # imports make many objects and no garbage
    incoming, replies = _private_pipes()
    requests: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_listen, args=(incoming, requests), daemon=True).start()
    waiting = list(preload)
    while True:
        while waiting and requests.empty():
            with suppress(Exception):  # the job that needs it will say what is wrong
                import_module(waiting.pop(0))
            gc.freeze()
        reply = _reply(answer, json.loads(requests.get()))
        replies.write(json.dumps(reply).encode() + b"\n")
        replies.flush()
        gc.collect()  # or a job's arrays could linger in a cycle
        gc.freeze()  # what is left are modules, which no later collection need search


def _private_pipes() -> tuple[BinaryIO, BinaryIO]:
    """Take over standard input and output, so that nothing printed can pass for a reply."""
    pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    for descriptor in (0, 1):
        os.dup2(nowhere, descriptor)
    settings: dict[str, Any] = {"encoding": "utf-8", "errors": "backslashreplace", "closefd": False}
    sys.stdout = sys.stderr = os.fdopen(2, "w", buffering=1, **settings)
    return pipes


def _listen(incoming: BinaryIO, requests: SimpleQueue[bytes]) -> None:
    """The pipe closes however the parent ends, and the worker does not outlive it."""
    for line in incoming:
        requests.put(line)
    os._exit(0)


def _reply(answer: Callable[[Request], Any], request: Request) -> dict[str, Any]:
    """A worker is `spent` after a failure that may have left it in a bad state."""
    try:
        _send_output_to(request.get("log", os.devnull))
        with warnings.catch_warnings():  # or each would be logged by the first job alone
            return {"value": answer(request)}
    except Exception as error:
        if _is_lack_of_memory(error):
            return {"failure": f"It ran out of memory. {MEMORY_REMEDY}", "spent": True}
        if isinstance(error, PanelkitError | OSError):
            return {"failure": str(error)}
        traceback.print_exc()
        place = traceback.extract_tb(error.__traceback__)[-1]
        fault = f"{error!r} in {place.name}, line {place.lineno}"
        return {
            "failure": f"This is a fault in panelkit ({fault}). Please report it.",
            "spent": True,
        }
    finally:
        _send_output_to(os.devnull)


def _send_output_to(path: str) -> None:
    """By descriptor, which also catches what compiled code prints."""
    with suppress(OSError):
        sys.stderr.flush()
    descriptor = os.open(path, os.O_WRONLY | os.O_APPEND)
    for standard in (1, 2):
        os.dup2(descriptor, standard)
    os.close(descriptor)


def _is_lack_of_memory(error: Exception) -> bool:
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return True
    return not isinstance(error, PanelkitError) and any(
        sign in str(error) for sign in _SIGNS_OF_MEMORY
    )
