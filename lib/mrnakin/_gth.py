"""Subtraction-free elimination (Grassmann, Taksar and Heyman), one pivot at a time.

Diagonals of `offdiag` are ignored. The functions hold no float literal, so that their
``py_func`` also runs on arrays of ``decimal.Decimal``.
"""

import numpy as np

from mrnakin._checks import Floats
from mrnakin._jit import jit

# Below this, a pivot may have lost terms to underflow.
SMALLEST_PIVOT = 1e-200


@jit
def resolvent(offdiag: Floats, excess: Floats) -> Floats:
    """Inverse of the M-matrix with off-diagonal ``-offdiag`` and row sums `excess`."""
    size = len(excess)
    x, excess = offdiag.copy(), excess.copy()
    for k in range(size):
        pivot = excess[k]
        for j in range(k + 1, size):
            pivot += x[k, j]
        x[k, k] = 1
        x[k] /= pivot
        excess[k] /= pivot
        for i in range(size):
            weight = x[i, k]
            if i != k and weight != 0:
                x[i, k] = 0
                excess[i] += weight * excess[k]
                for j in range(size):
                    x[i, j] += weight * x[k, j]
    return x


@jit
def stationary_in_place(offdiag: Floats, out: Floats) -> float:
    """Write the stationary vector to `out`, spoiling `offdiag`; return the smallest pivot.

    Every state must lead to the last one.
    """
    size = len(out)
    out[:] = 1
    for k in range(size - 1):
        onward = offdiag[k, k + 1 :]
        out[k] = onward.sum()
        onward /= out[k]
        for i in range(k + 1, size):
            weight = offdiag[i, k]
            if weight != 0:
                row = offdiag[i, k + 1 :]
                for j in range(len(row)):
                    row[j] += weight * onward[j]
    smallest = out.min()
    for k in range(size - 2, -1, -1):
        inflow = out[size - 1] * offdiag[size - 1, k]
        for i in range(k + 1, size - 1):
            inflow += out[i] * offdiag[i, k]
        out[k] = inflow / out[k]
        if out[k] > 1:  # keep the largest entry at 1, so that none overflows
            out[k:] /= out[k]
    out /= out.sum()
    return smallest


@jit
def reachable(offdiag: Floats, start: np.ndarray) -> np.ndarray:
    """Mask of the states that can be reached from those that `start` marks."""
    seen = start.copy()
    stack = list(np.flatnonzero(start))
    while stack:
        i = stack.pop()
        for j in range(len(seen)):
            if offdiag[i, j] > 0 and not seen[j]:
                seen[j] = True
                stack.append(j)
    return seen
