"""The level recursion of `_levels` for one or two states, held in registers."""

import math

import numpy as np
from numpy.typing import NDArray

from mrnakin._blocks import Square, invert_pair, times
from mrnakin._checks import Floats
from mrnakin._gth import SMALLEST_PIVOT
from mrnakin._jit import jit
from mrnakin._layout import time_unit
from mrnakin._levels import LOG_MARGIN, LOG_TWO, OUT_OF_RANGE, RESCALE_ABOVE, TOO_LARGE, normalise


@jit(forceinline=True)
def _as_pair(rates: Floats, closed: NDArray[np.bool_], unit: float) -> tuple[float, float, Square]:
    """The two silent rates and D1; a lone closed state gets a partner that it never visits."""
    if len(closed) == 2 and closed[0] and closed[1]:
        b = rates[1]
        births = b[0, 0] * unit, b[0, 1] * unit, b[1, 0] * unit, b[1, 1] * unit
        return rates[0, 0, 1] * unit, rates[0, 1, 0] * unit, births
    if closed[0]:
        return 0.0, 1.0, (rates[1, 0, 0] * unit, 0.0, 0.0, 0.0)
    return 1.0, 0.0, (0.0, 0.0, 0.0, rates[1, 1, 1] * unit)


@jit
def solve(
    rates: Floats,
    closed: NDArray[np.bool_],
    decay: float,
    log_tol: float,
    anchor: int,
    log_floor: float,
    most_floats: int,
) -> tuple[Floats, float]:
    """What `_levels.solve` returns."""
    unit = time_unit(decay)
    silent_01, silent_10, births = _as_pair(rates, closed, unit)
    out_0, out_1, decay = births[0] + births[1], births[2] + births[3], decay * unit
    # Row n holds (n + 1) δ X[n] on the way up, and the law on the way down.
    table, most_levels = np.empty((512, 4)), most_floats // 4

    level = power = 0
    forth, back, below_0, below_1, unit_mass = silent_01, silent_10, 1.0, 1.0, 1.0
    log_goal = log_tol if anchor < 0 else log_floor
    goal = math.exp(log_goal)
    while True:
        top_0, top_1 = back + births[2], forth + births[1]
        flow, mass = top_0 * out_0 + top_1 * out_1, top_0 * below_0 + top_1 * below_1
        if not (SMALLEST_PIVOT < flow < np.inf and mass < np.inf):
            return np.empty((0, 0)), OUT_OF_RANGE
        if level == anchor:
            log_mass = math.log(mass / (top_0 + top_1)) + power * LOG_TWO
            log_goal = max(log_floor, min(log_tol, LOG_MARGIN - log_mass))
            goal = math.exp(log_goal + power * LOG_TWO)
        if flow <= goal * decay * mass and level > 0:
            log_bound = math.log(flow / decay) - math.log(mass) - power * LOG_TWO
            if log_bound <= log_goal:
                break
        if level + 1 == len(table):
            if len(table) >= most_levels:
                return np.empty((0, 0)), TOO_LARGE
            larger = np.empty((min(4 * len(table), most_levels), 4))
            for k in range(4 * level):
                larger.flat[k] = table.flat[k]
            table = larger

        x, determinant = invert_pair(forth, back, out_0, out_1)
        if not SMALLEST_PIVOT < determinant < np.inf:
            return np.empty((0, 0)), OUT_OF_RANGE
        down = (level + 1) * decay
        x = down * x[0], down * x[1], down * x[2], down * x[3]
        table[level, 0], table[level, 1], table[level, 2], table[level, 3] = x
        returns = times(x, births)
        forth, back, level = silent_01 + returns[1], silent_10 + returns[2], level + 1
        below_0, below_1 = (
            unit_mass + x[0] * below_0 + x[1] * below_1,
            unit_mass + x[2] * below_0 + x[3] * below_1,
        )
        if below_0 + below_1 > RESCALE_ABOVE:
            shift = math.frexp(below_0 + below_1)[1]
            power, factor = power + shift, math.ldexp(1.0, -shift)
            below_0, below_1, unit_mass = below_0 * factor, below_1 * factor, unit_mass * factor
            goal = math.exp(log_goal + power * LOG_TWO)

    table, power = table[: level + 1], 0
    p_0, p_1 = top_0, top_1
    while True:
        mass = p_0 + p_1
        if not 1 / RESCALE_ABOVE < mass < RESCALE_ABOVE:
            if not SMALLEST_PIVOT < mass < np.inf:
                return np.empty((0, 0)), OUT_OF_RANGE
            mass, shift = math.frexp(mass)
            power, p_0, p_1 = power + shift, math.ldexp(p_0, -shift), math.ldexp(p_1, -shift)
        table[level, 0], table[level, 1], table[level, 2], table[level, 3] = p_0, p_1, mass, power
        if level == 0:
            break
        level -= 1
        p_0, p_1 = (
            p_0 * table[level, 0] + p_1 * table[level, 2],
            p_0 * table[level, 1] + p_1 * table[level, 3],
        )
    if len(closed) == 1:
        table = np.ascontiguousarray(table[:, 1:])
        table[:, 0] = table[:, 1]
    normalise(table)
    return table, log_bound
