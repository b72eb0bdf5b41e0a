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
from panelkit.numerics.compiled import inner_kernel, kernel

# Weights are kept as they are while no sum of them can leave exp(±this); beyond, as logarithms.
_SAFE_EXPONENT = 690.0
# The slots of a state that no sequence reaches, and of the state before the first row.
_EMPTY, _START = 0, 1


@kernel
def walk(
    x: Floats,
    links: Floats,
    parameters: Floats,
    first_rows: Integers,
    length: int,
    repeats: Integers,
    log_sums: Floats,
    means: Floats,
    covariance: Floats,
) -> None:
    """Add each lane's log total weight and mean of u, and the sum of their covariances.

    `x` is terms by rows. `links` is rows by moves, the last element of u; it is empty in a static
    model. `repeats[first_row + s]` counts how often an entity is conditioned on the total s.
    An empty `covariance` is not computed.
    """
    size, lanes = len(parameters), len(first_rows)
    memory = 2 if len(links) else 1
    lowest, highest = length, 0
    for total in range(length):
        for first in first_rows:
            if repeats[first + total]:
                lowest, highest = min(lowest, total), total
    moves = np.zeros(((length + 1) * 2 * memory, 1 + size, lanes))
    _fill_moves(moves, x, links, first_rows, length, memory)
    in_logs = _weigh_moves(moves, parameters, length, memory, np.zeros(lanes))
    record = 1 + size + len(covariance) * (size + 1) // 2
    states = np.empty((1 + 2 * memory * (highest + 1), record, lanes))
    _advance(states, moves, np.empty((2 + size, lanes)), length, memory, lowest, highest, in_logs)
    for total in range(lowest, highest + 1):
        end = states[_slot(length + memory - 1, total, 0, memory)]
        _collect(end, repeats, first_rows, total, in_logs, log_sums, means, covariance)


@inner_kernel
def _fill_moves(
    moves: Floats, x: Floats, links: Floats, first_rows: Integers, length: int, memory: int
) -> None:
    for row in range(length):
        for move in range(2 * memory):
            place = row * 2 * memory + move
            for term in range(len(x) if move % 2 else 0):
                for lane in range(len(first_rows)):
                    moves[place, 1 + term, lane] = x[term, first_rows[lane] + row]
            for lane in range(len(first_rows) if memory == 2 else 0):
                moves[place, 1 + len(x), lane] = links[first_rows[lane] + row, move]


@inner_kernel
def _weigh_moves(
    moves: Floats, parameters: Floats, length: int, memory: int, reach: Floats
) -> bool:
    """Give each move its factor, and say whether these had to stay logarithms.

    `reach` adds up the sizes of a lane's exponents. With the log of the number of sequences, it
    bounds every log weight.
    """
    lanes = moves.shape[2]
    for place in range(len(moves)):
        for term in range(len(parameters)):
            coefficient = parameters[term]
            for lane in range(lanes):
                moves[place, 0, lane] += coefficient * moves[place, 1 + term, lane]
        for lane in range(lanes):
            reach[lane] += abs(moves[place, 0, lane])
    for lane in range(lanes):
        if not reach[lane] + length * math.log(2) < _SAFE_EXPONENT:
            return True
    for place in range(len(moves)):
        if place >= 2 * memory * length or (memory == 1 and place % 2 == 0):  # u gains nothing
            moves[place, 0] = 1.0
            continue
        for lane in range(lanes):
            moves[place, 0, lane] = math.exp(moves[place, 0, lane])
    return False


@inner_kernel
def _slot(rows: int, ones: int, last: int, memory: int) -> int:
    """Where the state after `rows` rows is kept. Even and odd rows take turns in two sets."""
    zeros = rows - ones
    unreachable = memory == 2 and (ones == 0 if last else zeros == 0 and rows > 0)
    if ones < 0 or zeros < 0 or unreachable:
        return _EMPTY
    return _START + 2 * (ones * memory + last) + rows % 2


@inner_kernel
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
    for lane in range(states.shape[2]):
        for place in range(1, states.shape[1]):
            states[_EMPTY, place, lane] = states[_START, place, lane] = 0.0
        states[_EMPTY, 0, lane] = -np.inf if in_logs else 0.0
        states[_START, 0, lane] = 0.0 if in_logs else 1.0
    # A dynamic model takes one more row, of an idle zero, which joins the two last values.
    for row in range(length + memory - 1):
        fewest = max(0, lowest - max(0, length - row - 1))
        for ones in range(fewest, min(row + 1, highest) + 1):
            for value in range(memory if row < length else 1):
                target = _slot(row + 1, ones, value, memory)
                one = _slot(row, ones - value, 0, memory)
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
            target[0, lane] = max(left, right) + math.log1p(odds)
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


@inner_kernel
def _collect(
    end: Floats,
    repeats: Integers,
    first_rows: Integers,
    total: int,
    in_logs: bool,
    log_sums: Floats,
    means: Floats,
    covariance: Floats,
) -> None:
    for lane in range(len(first_rows)):
        count = repeats[first_rows[lane] + total]
        if count == 0:
            continue
        log_sums[lane] += count * (end[0, lane] if in_logs else math.log(end[0, lane]))
        place = 1 + means.shape[1]
        for term in range(means.shape[1]):
            means[lane, term] += count * end[1 + term, lane]
            for earlier in range(term + 1 if len(covariance) else 0):
                covariance[term, earlier] += count * end[place, lane]
                place += 1


@kernel
def count_totals(levels: Integers, offsets: Integers) -> tuple[Integers, Integers]:
    """At an entity's row s, how many cuts leave it s ones; and its levels less its lowest."""
    repeats, raised = np.zeros(len(levels), np.int64), np.empty(len(levels), np.int64)
    for entity in range(len(offsets) - 1):
        start, stop = offsets[entity], offsets[entity + 1]
        cut = top = levels[start]
        for row in range(start, stop):
            cut, top = min(cut, levels[row]), max(top, levels[row])
        for row in range(start, stop):
            raised[row] = levels[row] - cut
        while cut < top:
            ones, following = 0, top
            for row in range(start, stop):
                ones += levels[row] > cut
                following = min(following, levels[row] if levels[row] > cut else top)
            repeats[start + ones] = following - cut
            cut = following
    return repeats, raised
