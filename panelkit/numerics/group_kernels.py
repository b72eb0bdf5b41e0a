"""The compiled twins of `group_passes`. They check no bounds."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types

from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.compiled import filling_kernel
from panelkit.numerics.groups import Groups

# Unsigned, so that no row pays for the test of a negative index.
_CODES = types.Array(types.uint64, 1, "C", readonly=True)
_READ, _WRITTEN = types.Array(types.float64, 1, "A", readonly=True), types.float64[:]
_ONES = np.empty(0)


def _compiled_for(*signature: Any) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """One compilation serves arrays of any stride, writable or not."""

    def compiled(function: Callable[..., None]) -> Callable[..., None]:
        kernel: Any = filling_kernel(function)
        kernel.compile(signature)
        kernel.disable_compile()
        return kernel  # type: ignore[no-any-return]

    return compiled


@_compiled_for(_CODES, _READ, _READ, _WRITTEN)
def _add(codes: Integers, vector: Floats, times: Floats, sums: Floats) -> None:
    if len(times):
        for row in range(len(codes)):
            sums[codes[row]] += vector[row] * times[row]
    else:
        for row in range(len(codes)):
            sums[codes[row]] += vector[row]


@_compiled_for(_CODES, _READ, _READ, _WRITTEN)
def _add_runs(offsets: Integers, vector: Floats, times: Floats, sums: Floats) -> None:
    """As `_add` for sorted groups, whose sums can stay in a register."""
    for group in range(len(sums)):
        total, rows = 0.0, range(offsets[group], offsets[group + 1])
        if len(times):
            for row in rows:
                total += vector[row] * times[row]
        else:
            for row in rows:
                total += vector[row]
        sums[group] = total


@_compiled_for(_CODES, _READ, _READ, _READ, _WRITTEN)
def _subtract(
    codes: Integers, by_group: Floats, times: Floats, vector: Floats, out: Floats
) -> None:
    if len(times):
        for row in range(len(codes)):
            out[row] = vector[row] - by_group[codes[row]] * times[row]
    else:
        for row in range(len(codes)):
            out[row] = vector[row] - by_group[codes[row]]


@_compiled_for(_CODES, _READ, _WRITTEN)
def _scale(codes: Integers, by_group: Floats, vector: Floats) -> None:
    for row in range(len(codes)):
        vector[row] *= by_group[codes[row]]


@filling_kernel
def _swept_sums(
    offsets: Integers,
    inverse_totals: Floats,
    columns: tuple[Integers, ...],
    weights: Floats,
    effects: Floats,
    own: Floats,
    sums: Floats,
) -> None:
    for group in range(len(inverse_totals)):
        start, stop, total = offsets[group], offsets[group + 1], 0.0
        for row in range(start, stop):
            value = 0.0
            for column in columns:
                value += effects[column[row]]
            own[row - start] = value
            total += value * weights[row]
        mean = total * inverse_totals[group]
        for row in range(start, stop):
            value = (own[row - start] - mean) * weights[row]
            for column in columns:
                sums[column[row]] += value


def sums(groups: Groups, vector: Floats, times: Floats | None) -> Floats:
    totals, codes = np.zeros(groups.count), _unsigned(groups.codes, vector, times)
    if groups.is_sorted:
        _add_runs(_unsigned(groups.offsets), *_floats(vector, times), totals)
    else:
        _add(codes, *_floats(vector, times), totals)
    return totals


def subtract(
    groups: Groups, by_group: Floats, times: Floats | None, vector: Floats, out: Floats
) -> None:
    _subtract(_unsigned(groups.codes, vector, times, out), *_floats(by_group, times, vector), out)


def scale(groups: Groups, by_group: Floats, vector: Floats) -> None:
    _scale(_unsigned(groups.codes, vector), *_floats(by_group), vector)


def swept_sums(
    groups: Groups,
    inverse_totals: Floats,
    columns: tuple[Any, ...],
    weights: Floats,
    effects: Floats,
) -> Floats:
    """Several passes in one: spread `effects`, take out the means of sorted `groups`, and sum.

    `columns` hold each row's place in `effects`, for each factor.
    """
    own, totals = np.empty(groups.sizes.max()), np.zeros(len(effects))
    weights = np.require(weights, np.float64, ("C", "W"))
    _swept_sums(_unsigned(groups.offsets), inverse_totals, columns, weights, effects, own, totals)
    return totals


def _unsigned(codes: Integers, *vectors: Floats | None) -> Any:
    assert all(one is None or len(one) == len(codes) for one in vectors)
    return np.ascontiguousarray(codes, dtype=np.int64).view(np.uint64)


def _floats(*vectors: Floats | None) -> list[Floats]:
    return [_ONES if one is None else np.require(one, np.float64, "A") for one in vectors]
