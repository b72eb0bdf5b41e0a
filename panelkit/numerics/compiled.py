"""Compile hot loops with numba. Import this only from modules that hold kernels."""

import logging
import secrets
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])
_PROCESS = secrets.token_hex(4)


class _Announcement(event.Listener):  # type: ignore[misc]
    """Says once why the call is slow. numba tells its listeners only when the cache has missed."""

    is_due = True

    def on_start(self, event: Any) -> None:
        if self.is_due and event.data["dispatcher"].py_func.__module__.startswith("panelkit."):
            self.is_due = False
            logging.getLogger("panelkit").warning(
                "Compiling this method's inner loops. It takes a few seconds, on first use only."
            )

    def on_end(self, event: Any) -> None:
        """The wait is over, which needs no word."""


event.register("numba:compile", _Announcement())


def kernel(function: Function, **settings: bool) -> Function:
    """Compile on first call and cache on disk. Kernels release the GIL for `in_blocks`."""
    compiler = partial(
        numba.njit, nogil=True, error_model="numpy", no_cfunc_wrapper=True, **settings
    )
    try:
        compiled = compiler(cache=True)(function)
    except RuntimeError:  # neither the package nor the user's cache folder is writable
        return cast(Function, compiler()(function))
    _use_own_file_names(compiled)
    _let_saving_fail(compiled)
    return cast(Function, compiled)


def filling_kernel(function: Function) -> Function:
    """A kernel that only writes to the arrays it is given, and so counts no references."""
    return kernel(function, _nrt=False)


def _use_own_file_names(compiled: Any) -> None:
    """Make the cache safe for many jobs at once.

    numba numbers a kernel's cache files from 1. Two jobs that compile it at the same moment for
    different processors or argument types would both write file 1, and the index could then
    point to the wrong machine code. With names of their own, a race costs only a recompilation.
    """
    files = getattr(getattr(compiled, "_cache", None), "_cache_file", None)
    if files is not None:
        files._data_name_pattern = files._data_name_pattern.replace(".nbc", f".{_PROCESS}.nbc")


def _let_saving_fail(compiled: Any) -> None:
    """On a full disk the kernel still runs, and is compiled again the next time."""
    cache = getattr(compiled, "_cache", None)
    save = getattr(cache, "save_overload", None)
    if cache is not None and save is not None:

        def save_if_possible(*arguments: Any) -> None:
            with suppress(OSError):
                save(*arguments)

        cache.save_overload = save_if_possible


def inner_kernel(function: Function) -> Function:
    """A function that only kernels of its own module call. It may not allocate or return arrays.

    Without wrappers it compiles sooner, and without reference counts its views cost nothing.
    """
    settings = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast(Function, numba.njit(error_model="numpy", **settings)(function))
