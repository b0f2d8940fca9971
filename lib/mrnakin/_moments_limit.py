"""Steady binomial moments, each as a fraction and a power of two."""

import math

import numpy as np
from numpy.typing import NDArray

from mrnakin import _wide
from mrnakin._blocks import aligned_empty, apply_inverse, eliminate
from mrnakin._checks import Floats, Ints
from mrnakin._gth import SMALLEST_PIVOT
from mrnakin._jit import jit
from mrnakin._layout import arrange, time_unit
from mrnakin._simd import at, load, pack, store
from mrnakin.model import Model


@jit
def _by_elimination(
    model_rates: Floats, closed: NDArray[np.bool_], decay: float, stationary: Floats, order: int
) -> tuple[Floats, Ints]:
    """One subtraction-free elimination per order; fractions stay 0 once floats run out."""
    unit = time_unit(decay)
    rates, state = arrange(model_rates, closed, unit)
    size, used = rates.shape
    width, plain = size + 8, 2 * size - used
    work, factors = aligned_empty(size * width), aligned_empty(size * size)
    vector, born = np.zeros(size), np.zeros(size)
    for slot in range(size):
        vector[slot] = stationary[state[slot]] if state[slot] >= 0 else 0.0
    fraction, power = np.zeros(order + 1), np.zeros(order + 1, np.int64)
    for m in range(1, order + 1):
        born[:] = 0
        for i in range(size):
            row, source = i * width, i * used
            for j in range(0, plain, 4):
                store(work, row + j, load(rates, source + j))
            for j in range(plain, size, 4):
                births = load(rates, source + j + used - size)
                store(work, row + j, load(rates, source + j) + births)
                store(born, j, load(born, j) + at(vector, i) * births)
            store(work, row + size, pack(m * decay * unit * (state[i] >= 0), 0.0, 0.0, 0.0))
            store(work, row + size + 4, pack(0.0, 0.0, 0.0, 0.0))
        if not eliminate(work, size, width, factors, 0) > SMALLEST_PIVOT:
            break
        apply_inverse(born, size, factors, 0)
        for slot in range(size):
            vector[slot] = born[slot] if state[slot] >= 0 else 0.0
        if not SMALLEST_PIVOT < vector.sum() < np.inf:
            break
        fraction[m], shift = math.frexp(vector.sum())
        power[m] = power[m - 1] + shift
        vector *= math.ldexp(1.0, -shift)
    return fraction, power


def limit_moments(model: Model, order: int) -> tuple[Floats, Ints]:
    """The moments from order 1 on; the entries for order 0 are left to the caller."""
    rates, closed = model._rates, model._closed
    if not model.rates[closed].any():
        return np.zeros(order + 1), np.zeros(order + 1, np.int64)
    fraction, power = _by_elimination(rates, closed, model.decay, model.stationary, order)
    if order and not fraction[-1]:
        return _wide.moments(rates, closed, model.decay, order)
    return fraction, power
