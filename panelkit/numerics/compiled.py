"""Compile hot loops with numba. Import this only from modules that hold kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first call and cache on disk. Kernels release the GIL for `in_blocks`."""
    settings = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **settings)(function))
    except RuntimeError:  # neither the package nor the user's cache folder is writable
        return cast(Function, numba.njit(**settings)(function))


def inner_kernel(function: Function) -> Function:
    """A function that only kernels of its own module call. It may not allocate or return arrays.

    Without wrappers it compiles sooner, and without reference counts its views cost nothing.
    """
    settings = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast(Function, numba.njit(error_model="numpy", **settings)(function))
