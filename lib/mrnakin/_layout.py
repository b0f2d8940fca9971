"""A model's closed class, arranged for the block elimination.

Slots hold, in order: padding up to a multiple of four, the states in which no birth ends, and
those in which one does. Only the last need a column each on the right-hand side.

When many states share a few rows of D1 up to a factor, births are routed through one *relay*
per row: a slot that takes no time and passes the gene on. A D1 of rank one then costs one column.
"""

import math

import numpy as np
from numpy.typing import NDArray

from mrnakin._checks import Floats, Ints
from mrnakin._jit import inner, jit

_SAME_RATIO = 4.5e-16  # what rounding can do to a product of two rates and its ratios


@jit(forceinline=True)
def time_unit(decay: float) -> float:
    """A power of two near 1 / decay: rescaling by it is exact."""
    return math.ldexp(1.0, min(1 - math.frexp(decay)[1], 1023))


@inner
def _careful_sum(values: Floats) -> float:
    """Kahan's sum: an error in a transcription rate is raised to the power of the count."""
    result = lost = 0.0
    for value in values:
        term = value - lost
        larger = result + term
        lost, result = (larger - result) - term, larger
    return result


@inner
def _proportional(one: Floats, other: Floats) -> bool:
    k = 0
    while other[k] == 0:
        k += 1
    if one[k] == 0:
        return False
    ratio = one[k] / other[k]
    for j in range(len(one)):  # noqa: SIM110 (numba has no generators here)
        if not abs(one[j] - ratio * other[j]) <= _SAME_RATIO * one[j]:
            return False
    return True


@inner
def _find_relays(
    births: Floats, closed: NDArray[np.bool_], most: int, relay: Ints, rows: Ints
) -> int:
    """Fill in each state's relay (or -1) and each relay's row; count them, or 0 if over `most`."""
    found = 0
    for i in range(len(closed)):
        relay[i] = -1
        if closed[i] and _careful_sum(births[i]) > 0:
            k = 0
            while k < found and not _proportional(births[i], births[rows[k]]):
                k += 1
            if k == most:
                return 0
            if k == found:
                rows[k], found = i, found + 1
            relay[i] = k
    return found


@jit
def arrange(rates: Floats, closed: NDArray[np.bool_], unit: float) -> tuple[Floats, Ints]:
    """The rates ``[slot, silent slots + last slots]`` per `unit` of time, and each slot's state.

    Padding and relays have state -1.
    """
    silent, births, n_states = rates[0], rates[1], len(closed)
    indices = np.zeros((4, 2 * n_states + 4), np.int64)
    ends_birth, relay, rows, state = indices[0], indices[1], indices[2], indices[3]
    n_live = n_ends = n_relays = 0
    for i in range(n_states):
        if closed[i]:
            n_live += 1
            for j in range(n_states):
                ends_birth[j] |= births[i, j] > 0
    for j in range(n_states):
        n_ends += ends_birth[j]
    if n_ends > 8:
        n_relays = _find_relays(births, closed, n_ends // 4, relay, rows)

    size = (n_live + n_relays + 3) // 4 * 4
    n_exits = ((n_relays if n_relays else max(n_ends, 1)) + 3) // 4 * 4
    first, last = size - n_live - n_relays, size - n_relays
    for slot in range(size):
        state[slot] = -1
    slot = first
    for wanted in range(2):
        for i in range(n_states):
            if closed[i] and ends_birth[i] == wanted:
                state[slot], slot = i, slot + 1

    table = np.zeros((size, size + n_exits))
    for slot in range(first):
        table[slot, size - 1] = 1
    for slot in range(first, last):
        i = state[slot]
        for to in range(first, last):
            table[slot, to] = silent[i, state[to]] * unit
        if n_relays == 0:
            for to in range(max(first, size - n_exits), size):
                table[slot, n_exits + to] = births[i, state[to]] * unit
        elif relay[i] >= 0:
            table[slot, n_exits + last + relay[i]] = _careful_sum(births[i]) * unit
    for k in range(n_relays):
        scale = time_unit(_careful_sum(births[rows[k]]))
        for to in range(first, last):
            table[last + k, to] = births[rows[k], state[to]] * scale
    return table, state[:size]
