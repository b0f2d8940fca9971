"""The level recursion for the steady state: up to find the cutoff, then down for the law.

A solver returns a table with one row per count (the joint law, then the count's probability as
a mantissa and a power of two) and the logarithm of the error bound. In place of that it returns
`TOO_LARGE` or `OUT_OF_RANGE` when it has no answer.
"""

import math

import numpy as np
from numpy.typing import NDArray

from mrnakin._blocks import aligned_empty, apply_inverse, eliminate
from mrnakin._checks import Floats, Ints
from mrnakin._gth import SMALLEST_PIVOT, stationary_in_place
from mrnakin._jit import jit
from mrnakin._layout import arrange, time_unit
from mrnakin._simd import at, load, pack, store, total

TOO_LARGE, OUT_OF_RANGE = 1e4, 2e4  # no bound has so large a logarithm
LOG_TWO = math.log(2)
RESCALE_ABOVE = 2.0**100
# How far below the probability of the count asked for the error bound is driven.
LOG_MARGIN = math.log(1e-15)
_STORED_LEVELS, _STORED_FLOATS = 512, 2**25


@jit
def normalise(table: Floats) -> None:
    """Turn rows with their own powers of two into probabilities, in place."""
    n_states = table.shape[1] - 2
    top = -np.inf
    for n in range(len(table)):
        top = max(top, table[n, -1])
    power, factor, mass, lost = top, 1.0, 0.0, 0.0
    for n in range(len(table)):
        if table[n, -1] != power:
            power = table[n, -1]
            factor = math.ldexp(1.0, int(max(power - top, -4000.0)))
        term = table[n, -2] * factor
        larger = mass + term
        lost += (mass - larger) + term if mass > term else (term - larger) + mass
        mass = larger
    fraction, shift = math.frexp(mass + lost)
    scale, power, low, high = 1 / fraction, np.inf, 1.0, 1.0
    for n in range(len(table)):
        if table[n, -1] != power:
            power = table[n, -1]
            # Two factors, since one alone could underflow where the product does not.
            half = int(max(power - top - shift, -4000.0))
            low, high = math.ldexp(scale, half // 2), math.ldexp(1.0, half - half // 2)
        for i in range(n_states):
            table[n, i] = table[n, i] * low * high
        table[n, -2] *= scale
        table[n, -1] = power - top - shift


@jit(forceinline=True)
def _fill(work: Floats, rates: Floats, loss: Floats, level: int, unit_mass: float) -> None:
    """Set up a level from the one below, whose exits and passenger `work` still holds.

    The exits say in which state the count comes back up. The passenger is the time spent at or
    below this level for each unit of time spent on it.
    """
    size, used = rates.shape
    width, plain = used + 4, 2 * size - used
    for i in range(size):
        row, source, down = i * width, i * used, level * at(loss, i)
        for j in range(0, plain, 4):
            store(work, row + j, load(rates, source + j))
        for j in range(plain, size, 4):
            exit_column = j + used - size
            store(work, row + j, load(rates, source + j) + down * load(work, row + exit_column))
            store(work, row + exit_column, load(rates, source + exit_column))
        own = unit_mass if at(loss, i) > 0 else 0.0
        store(work, row + used, pack(own, 0.0, 0.0, 0.0) + down * load(work, row + used))


@jit
def _close_top(work: Floats, rates: Floats, closure: Floats, top: Floats) -> float:
    """Write to `top` the gene's law if this level is the cutoff; return the flow lost there."""
    size, used = rates.shape
    width, n_exits = used + 4, used - size
    for i in range(size):
        for j in range(0, size, 4):
            jumps = load(work, i * width + j)
            if j >= size - n_exits:
                jumps += load(rates, i * used + j + n_exits)
            store(closure, i * size + j, jumps)
    if not stationary_in_place(closure, top) > SMALLEST_PIVOT:
        return np.nan
    flow = pack(0.0, 0.0, 0.0, 0.0)
    for i in range(size):
        for j in range(size, used, 4):
            flow += top[i] * load(rates, i * used + j)
    return total(flow)


@jit(forceinline=True)
def _mass(work: Floats, top: Floats, width: int) -> float:
    result = 0.0
    for i in range(len(top)):
        result += at(top, i) * at(work, (i + 1) * width - 4)
    return result


@jit(forceinline=True)
def _record(table: Floats, level: int, vector: Floats, state: Ints, power: int) -> int:
    """Store a level, rescaling `vector` if it nears the end of the range; return its power."""
    mass = 0.0
    for slot in range(len(state)):
        if state[slot] >= 0:
            mass += at(vector, slot)
    if not 1 / RESCALE_ABOVE < mass < RESCALE_ABOVE:
        mass, shift = math.frexp(mass)
        power, factor = power + shift, math.ldexp(1.0, -shift)
        for slot in range(len(state)):
            vector[slot] *= factor
    for slot in range(len(state)):
        if state[slot] >= 0:
            table[level, state[slot]] = at(vector, slot)
    table[level, -2], table[level, -1] = mass, power
    return power


@jit
def _repeat(
    saved: Floats, first: int, stop: int, work: Floats, rates: Floats, loss: Floats, factors: Floats
) -> None:
    """Compute again the factors of the levels from `first`, whose set-up is `saved`."""
    size, width = len(loss), rates.shape[1] + 4
    work[:] = 0
    if first == 0:
        _fill(work, rates, loss, 0, 0.0)
    for i in range(len(saved) // width):  # without the passenger, which could overflow
        for j in range(i * width, (i + 1) * width - 4, 4):
            store(work, j, load(saved, j))
    for level in range(first, stop):
        eliminate(work, size, width, factors, (level - first) * size * size)
        _fill(work, rates, loss, level + 1, 0.0)


@jit
def solve(
    model_rates: Floats,
    closed: NDArray[np.bool_],
    decay: float,
    log_tol: float,
    anchor: int,
    log_floor: float,
    most_floats: int,
) -> tuple[Floats, float]:
    """Solve with the first cutoff found whose error bound is small enough.

    That is below ``exp(log_tol)`` and, unless `anchor` is -1, far below the probability of that
    count. A bound below ``exp(log_floor)`` always is. The gene must transcribe.
    """
    unit = time_unit(decay)
    rates, state = arrange(model_rates, closed, unit)
    size, width, decay = len(state), rates.shape[1] + 4, decay * unit
    area = size * size
    # Factors are kept for one stretch of levels, and earlier stretches are computed again: for
    # small models that costs no more than touching fresh memory.
    stretch = _STORED_LEVELS if size * (width - size) < 2500 else 4 * _STORED_LEVELS
    stretch = max(1, min(stretch, min(_STORED_FLOATS, most_floats // 4) // area))
    memory = aligned_empty(size * width + area + 2 * size + stretch * area)
    work, factors = memory[: size * width], memory[len(memory) - stretch * area :]
    closure = memory[len(work) : len(work) + area].reshape(size, size)
    top = memory[len(work) + area : len(work) + area + size]
    loss = memory[len(work) + area + size : len(work) + area + 2 * size]
    work[:] = 0
    for slot in range(size):
        loss[slot] = decay if state[slot] >= 0 else 0.0
    saved = [work[:0]]  # how each stretch but the first began
    most_levels = (most_floats - len(memory)) / (len(closed) + 2 + len(work) / stretch)

    # Going up. The bound is flow / (decay * mass). Between exact tests it is estimated with the
    # last test's `top`, so that only a few levels need a stationary vector.
    level = stored = power = next_test = 0
    unit_mass, enough_mass, flow, log_bound = 1.0, 0.0, 1.0, 0.0
    log_goal = log_tol if anchor < 0 else log_floor
    top[:] = 0
    while True:
        _fill(work, rates, loss, level, unit_mass)
        mass = _mass(work, top, width)
        if not mass < enough_mass or level == next_test or level == anchor:
            flow = _close_top(work, rates, closure, top) / decay
            mass = _mass(work, top, width)
            if not (0 < mass < np.inf and SMALLEST_PIVOT < flow < np.inf):
                return np.empty((0, 0)), OUT_OF_RANGE
            log_mass = math.log(mass) + power * LOG_TWO
            if level == anchor:
                log_goal = max(log_floor, min(log_tol, LOG_MARGIN - log_mass))
            log_bound = math.log(flow) - log_mass
            if log_bound <= log_goal and level > 0:
                break
            if mass > RESCALE_ABOVE:
                mass, shift = math.frexp(mass)
                power, factor = power + shift, math.ldexp(1.0, -shift)
                unit_mass *= factor
                for i in range(size):
                    work[(i + 1) * width - 4] *= factor
            enough_mass = 1.5 * mass * math.exp(min(log_bound - log_goal, 140.0))
            next_test = 2 * level + 128
        if level >= most_levels:
            return np.empty((0, 0)), TOO_LARGE
        if stored == stretch:
            saved.append(work.copy())
            stored = 0
        if not eliminate(work, size, width, factors, stored * area) > SMALLEST_PIVOT:
            return np.empty((0, 0)), OUT_OF_RANGE
        level, stored = level + 1, stored + 1

    # Going down: p[n - 1] = n δ p[n] X[n - 1].
    table = np.zeros((level + 1, len(closed) + 2))
    power = _record(table, level, top, state, 0)
    saved.pop()
    while level > 0:
        if stored == 0:
            _repeat(saved.pop(), level - stretch, level, work, rates, loss, factors)
            stored = stretch
        stored -= 1
        for slot in range(0, size, 4):
            store(top, slot, level * load(loss, slot) * load(top, slot))
        apply_inverse(top, size, factors, stored * area)
        level -= 1
        power = _record(table, level, top, state, power)
        if not 0 < table[level, -2] < np.inf:
            return np.empty((0, 0)), OUT_OF_RANGE
    normalise(table)
    return table, log_bound
