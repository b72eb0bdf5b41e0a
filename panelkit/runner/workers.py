"""Processes that run one job after another, so that a job does not pay for its imports.

No shell starts them and none is forked, which keeps this the same on every system. A request and
its reply are a line of JSON each; `serving.py` is the other end.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import threading
import time
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from panelkit.errors import PanelkitError

_THREAD_LIMITS = (
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS", "MKL_NUM_THREADS"),
    *("VECLIB_MAXIMUM_THREADS", "NUMEXPR_NUM_THREADS"),
)
# A job waits this many seconds for a busy worker before another one is started.
_PATIENCE = 0.1
_KILLED, _TERMINATED = -9, -15
MEMORY_REMEDY = "Use fewer --cores, less data or a larger machine."


class Stopped(Exception):
    """The run is being ended, and the job with it."""


class Died(PanelkitError):
    """A worker's process ended during a job."""


class _Worker:
    def __init__(self, folder: Path, threads: int, *, preload: bool) -> None:
        self.threads, self.idle, self.used = threads, False, False
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "panelkit.steps", *["preload"] * preload],
            cwd=folder,
            env=os.environ | dict.fromkeys(_THREAD_LIMITS, str(threads)),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )

    def exchange(self, request: Mapping[str, Any]) -> dict[str, Any] | None:
        """None if the process died."""
        assert self.process.stdin and self.process.stdout
        try:
            self.process.stdin.write(json.dumps(request).encode() + b"\n")
            self.process.stdin.flush()
            reply: dict[str, Any] = json.loads(self.process.stdout.readline())
        except (OSError, ValueError):
            return None
        return reply

    def close(self) -> int:
        """Closing its input ends it. The result is its exit status."""
        for pipe in filter(None, (self.process.stdin, self.process.stdout)):
            with suppress(OSError):
                pipe.close()
        return self.process.wait()


class Workers:
    """As many as there are jobs at once. One that dies takes only its own job along."""

    def __init__(self) -> None:
        self._folder = Path.cwd()
        self._workers: list[_Worker] = []
        self._callers = Counter[int]()
        self._stopped = False
        self._changed = threading.Condition()

    def warm_up(self) -> None:
        """Start the first worker, which imports what a report needs whenever it is idle."""
        with self._changed:
            if not self._workers:
                self._workers.append(_Worker(self._folder, 1, preload=True))
                self._workers[0].idle = True

    def ask(self, request: Mapping[str, Any], threads: int = 1) -> Any:
        """What the step returned. Its failure is raised here."""
        worker, reply = self._take(threads), None
        try:
            reply = worker.exchange(request)
        except BaseException:
            worker.process.kill()
            raise
        finally:
            status = self._release(worker, usable=reply is not None and not reply.get("spent"))
        if self._stopped:
            raise Stopped
        if reply is None:
            raise Died(_cause_of_death(status))
        if "failure" in reply:
            raise PanelkitError(reply["failure"])
        return reply["value"]

    def stop(self) -> None:
        with self._changed:
            self._stopped = True
            for worker in self._workers:
                worker.process.kill()
                if worker.idle:
                    worker.close()
            self._changed.notify_all()

    def _take(self, threads: int) -> _Worker:
        """The oldest idle worker, which has imported most."""
        with self._changed:
            self._callers[threads] += 1
            deadline = time.monotonic() + _PATIENCE
            while not self._stopped:
                for worker in [one for one in self._workers if one.idle]:
                    # One that could not even start fails a job, and is not replaced for ever.
                    died_idle = worker.used and worker.process.poll() is not None
                    if worker.threads == threads and not died_idle:
                        worker.idle, worker.used = False, True
                        return worker
                    if died_idle:
                        self._workers.remove(worker)
                        worker.close()
                suited = sum(worker.threads == threads for worker in self._workers)
                patient = suited and time.monotonic() < deadline
                if not patient and suited < self._callers[threads]:
                    self._add(threads)
                self._changed.wait(_PATIENCE)
        raise Stopped

    def _add(self, threads: int) -> None:
        """Its imports take a second, and meanwhile the job may go to any that comes free."""
        worker = _Worker(self._folder, threads, preload=False)
        self._workers.append(worker)

        def await_imports() -> None:
            worker.exchange({"step": "start"})
            with self._changed:
                worker.idle = True
                self._changed.notify_all()

        threading.Thread(target=await_imports, daemon=True).start()

    def _release(self, worker: _Worker, *, usable: bool) -> int | None:
        with self._changed:
            self._callers[worker.threads] -= 1
            self._changed.notify_all()
            worker.idle = usable and not self._stopped
            if worker.idle:
                return None
            self._workers.remove(worker)
        return worker.close()


def _cause_of_death(status: int | None) -> str:
    if status == _KILLED:
        return f"It was killed, most likely by the system for lack of memory. {MEMORY_REMEDY}"
    if status == _TERMINATED:
        return "Another program stopped it. Run again."
    how = f"signal {-status}" if status and status < 0 else f"exit status {status}"
    return f"Its process ended abruptly ({how}), perhaps for lack of memory. See the job's log."
