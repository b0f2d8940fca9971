"""Argument checks for the reference methods, which share no code with the solvers."""

from __future__ import annotations

from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from mrnakin.model import Model

MEMORY_LIMIT = 4 * 2**30


def whole_number(name: str, value: int, least: int = 0) -> int:
    if not isinstance(value, Real) or not float(value).is_integer() or value < least:
        raise ValueError(f"{name} is {value!r}; give a whole number, {least} or more")
    return int(value)


def time_points(name: str, value: ArrayLike, ndim: int) -> np.ndarray:
    times = np.asarray(value, dtype=float)
    if times.ndim != ndim:
        wanted = "a sequence of times" if ndim else "one time"
        raise ValueError(f"{name} has shape {times.shape}; give {wanted}")
    bad = ~(np.isfinite(times) & (times >= 0))
    if bad.any():
        place = f"[{bad.argmax()}]" if ndim else ""
        raise ValueError(f"{name}{place} is {times[bad][0]:g}; a time must be finite and 0 or more")
    return times


def initial_weights(model: Model, initial_state: ArrayLike | None) -> np.ndarray:
    """Return the probability of starting in each gene state."""
    if initial_state is None:
        return np.array(model.stationary)
    n_states = model.n_states
    weights = np.asarray(initial_state, dtype=float)
    if weights.ndim == 0:
        if float(weights) not in range(n_states):
            raise ValueError(
                f"initial_state is {initial_state}; give a state from 0 to {n_states - 1}"
            )
        return (np.arange(n_states) == weights).astype(float)
    if weights.shape != (n_states,):
        raise ValueError(
            f"initial_state has shape {weights.shape}; give one probability for each of the "
            f"{n_states} states, or one state's index"
        )
    if not (weights >= 0).all():
        state = int(np.argmin(weights >= 0))
        raise ValueError(f"initial_state[{state}] is {weights[state]:g}; give a probability")
    if abs(weights.sum() - 1) > 1e-9:
        raise ValueError(f"initial_state sums to {weights.sum():.12g}, not 1; divide by its sum")
    return weights / weights.sum()


def fits_in_memory(n_bytes: float, what: str, fix: str) -> None:
    if n_bytes > MEMORY_LIMIT:
        raise ValueError(
            f"{what} needs about {n_bytes / 2**30:.3g} GiB, over the limit of "
            f"{MEMORY_LIMIT // 2**30} GiB; {fix}"
        )
