"""Compile hot loops with numba. Import this only from modules that hold kernels."""

import secrets
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
_PROCESS = secrets.token_hex(4)


def kernel(function: Function) -> Function:
    """Compile on first call and cache on disk. Kernels release the GIL for `in_blocks`."""
    settings = {"nogil": True, "error_model": "numpy"}
    try:
        compiled = numba.njit(cache=True, **settings)(function)
    except RuntimeError:  # neither the package nor the user's cache folder is writable
        return cast(Function, numba.njit(**settings)(function))
    _use_own_file_names(compiled)
    return cast(Function, compiled)


def _use_own_file_names(compiled: Any) -> None:
    """Make the cache safe for many jobs at once.

    numba numbers a kernel's cache files from 1. Two jobs that compile it at the same moment for
    different processors or argument types would both write file 1, and the index could then
    point to the wrong machine code. With names of their own, a race costs only a recompilation.
    """
    files = getattr(getattr(compiled, "_cache", None), "_cache_file", None)
    if files is not None:
        files._data_name_pattern = files._data_name_pattern.replace(".nbc", f".{_PROCESS}.nbc")


def inner_kernel(function: Function) -> Function:
    """A function that only kernels of its own module call. It may not allocate or return arrays.

    Without wrappers it compiles sooner, and without reference counts its views cost nothing.
    """
    settings = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast(Function, numba.njit(error_model="numpy", **settings)(function))
