"""The compiled recursion over all binary sequences with a given total.

A sequence z has the weight exp(u(z)'θ). Walking through time, the state is the number of ones
so far and, in a dynamic model, the last value. A *record* holds a weight, then the mean of u,
then the lower triangle of its covariance. Every array ends in an axis of *lanes*: entities of
equal length that walk side by side, so that the innermost loops become vector instructions.

A *move* is one value at one row: z in a static model, and 2·(last value) + z in a dynamic one.
Its record has the factor by which it multiplies the weight, then what it adds to u.
"""

import math

import numpy as np

from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.compiled import filling_kernel, inner_kernel

# Weights are kept as they are while no sum of them can leave exp(±this); beyond, as logarithms.
_SAFE_EXPONENT = 690.0
# The slots of a state that no sequence reaches, and of the state before the first row.
_EMPTY, _START = 0, 1


def walk(
    x: Floats,
    links: Floats,
    parameters: Floats,
    first_rows: Integers,
    length: int,
    repeats: Floats,
    totals: tuple[int, int],
    log_sums: Floats,
    means: Floats,
    covariance: Floats,
) -> None:
    """Add each lane's log total weight and mean of u, and the sum of their covariances.

    `x` is terms by rows. `links` is rows by moves, the last element of u; it is empty in a static
    model. `repeats[first_row + s]` says how often an entity is conditioned on the total s, which
    lies within `totals`. An empty `covariance` is not computed.
    """
    # Not a kernel itself: numba would optimise its callees again, and compile each allocation.
    size, lanes, memory = len(parameters), len(first_rows), 2 if len(links) else 1
    moves, reach = np.zeros(((length + 1) * 2 * memory, 1 + size, lanes)), np.zeros(lanes)
    _fill_moves(moves, reach, x, links, parameters, first_rows, length, memory)
    # With the log of the number of sequences, a lane's reach bounds each of its log weights.
    in_logs = not reach.max() + length * math.log(2) < _SAFE_EXPONENT
    if not in_logs:
        np.exp(moves[:, 0], out=moves[:, 0])
    record = 1 + size + len(covariance) * (size + 1) // 2
    states = np.empty((1 + 2 * memory * (totals[1] + 1), record, lanes))
    states[: _START + 1] = 0.0
    states[_EMPTY, 0], states[_START, 0] = (-np.inf, 0.0) if in_logs else (0.0, 1.0)
    _advance(states, moves, np.empty((2 + size, lanes)), length, memory, *totals, in_logs)
    ends = states[_START + (length + memory - 1) % 2 :: 2 * memory]
    _collect(ends, repeats, first_rows, totals[0], in_logs, log_sums, means, covariance)


@filling_kernel
def _fill_moves(
    moves: Floats,
    reach: Floats,
    x: Floats,
    links: Floats,
    parameters: Floats,
    first_rows: Integers,
    length: int,
    memory: int,
) -> None:
    """Give each move its statistics and the log of its factor, whose sizes add up to `reach`."""
    for place in range(length * 2 * memory):
        row, move = place // (2 * memory), place % (2 * memory)
        for term in range(0 if move % 2 else len(x), len(parameters)):
            coefficient = parameters[term]
            for lane in range(len(first_rows)):
                at = first_rows[lane] + row
                value = x[term, at] if term < len(x) else links[at, move]
                moves[place, 1 + term, lane] = value
                moves[place, 0, lane] += coefficient * value
        for lane in range(len(first_rows)):
            reach[lane] += abs(moves[place, 0, lane])


@inner_kernel
def _slot(rows: int, ones: int, last: int, memory: int) -> int:
    """Where the state after `rows` rows is kept. Even and odd rows take turns in two sets."""
    zeros = rows - ones
    unreachable = memory == 2 and (ones == 0 if last else zeros == 0 and rows > 0)
    if ones < 0 or zeros < 0 or unreachable:
        return _EMPTY
    return _START + 2 * (ones * memory + last) + rows % 2


@filling_kernel
def _advance(
    states: Floats,
    moves: Floats,
    work: Floats,
    length: int,
    memory: int,
    lowest: int,
    highest: int,
    in_logs: bool,
) -> None:
    """Walk to the end, through the states that can reach a total from `lowest` to `highest`."""
    # A dynamic model takes one more row, of an idle zero, which joins the two last values.
    for row in range(length + memory - 1):
        fewest = lowest - (length - row - 1 if row < length else 0)
        for ones in range(fewest if fewest > 0 else 0, row + 2 if row < highest else highest + 1):
            for value in range(memory if row < length else 1):
                target = _slot(row + 1, ones, value, memory)
                one = _slot(row, ones - value, memory * 0, memory)  # a plain 0 would compile anew
                other = _slot(row, ones - (value if memory == 2 else 1), memory - 1, memory)
                move = row * 2 * memory + value
                if target != _EMPTY:
                    paths = states[one], moves[move], states[other], moves[move + memory]
                    _merge_weights(states[target], *paths, work, in_logs)
                    _merge_moments(states[target], *paths, work)


@inner_kernel
def _merge_weights(
    target: Floats,
    one: Floats,
    one_move: Floats,
    other: Floats,
    other_move: Floats,
    shares: Floats,
    in_logs: bool,
) -> None:
    """Add the weights of two incoming paths, and leave their shares in the first two rows."""
    if in_logs:
        for lane in range(target.shape[1]):
            left, right = one[0, lane] + one_move[0, lane], other[0, lane] + other_move[0, lane]
            odds = math.exp(-abs(left - right))
            target[0, lane] = (left if left >= right else right) + math.log1p(odds)
            shares[0, lane] = (1.0 if left >= right else odds) / (1 + odds)
            shares[1, lane] = (odds if left >= right else 1.0) / (1 + odds)
        return
    for lane in range(target.shape[1]):
        left, right = one[0, lane] * one_move[0, lane], other[0, lane] * other_move[0, lane]
        inverse = 1 / (left + right)
        target[0, lane] = left + right
        shares[0, lane], shares[1, lane] = left * inverse, right * inverse


@inner_kernel
def _merge_moments(
    target: Floats, one: Floats, one_move: Floats, other: Floats, other_move: Floats, work: Floats
) -> None:
    """The mean and covariance of a mixture. Variances only ever add, so nothing cancels."""
    place, lanes = len(one_move), target.shape[1]
    for term in range(1, len(one_move)):
        for lane in range(lanes):
            left = one[term, lane] + one_move[term, lane]
            right = other[term, lane] + other_move[term, lane]
            target[term, lane] = work[0, lane] * left + work[1, lane] * right
            work[1 + term, lane] = left - right
        for earlier in range(1, term + 1 if place < len(target) else 0):
            for lane in range(lanes):
                between = work[1, lane] * work[1 + term, lane] * work[1 + earlier, lane]
                target[place, lane] = (
                    work[0, lane] * (one[place, lane] + between)
                    + work[1, lane] * other[place, lane]
                )
            place += 1


@filling_kernel
def _collect(
    ends: Floats,
    repeats: Floats,
    first_rows: Integers,
    lowest: int,
    in_logs: bool,
    log_sums: Floats,
    means: Floats,
    covariance: Floats,
) -> None:
    """`ends` are the last records, by total."""
    for total in range(lowest, len(ends)):
        for lane in range(len(first_rows)):
            count, weight = repeats[first_rows[lane] + total], ends[total, 0, lane]
            if count == 0:
                continue
            log_sums[lane] += count * (weight if in_logs else math.log(weight))
            place = 1 + means.shape[1]
            for term in range(means.shape[1]):
                means[lane, term] += count * ends[total, 1 + term, lane]
                for earlier in range(term + 1 if len(covariance) else 0):
                    covariance[term, earlier] += count * ends[total, place, lane]
                    place += 1
