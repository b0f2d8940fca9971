"""Hypothesis strategies that the tests share."""

import numpy as np
from hypothesis import strategies as st

import mrnakin as mk


def random_model(seed, n_states, max_mean=30.0, decades=2.0, density=0.6, diagonal=False):
    """An irreducible gene whose rates spread over 10**-decades to 10**decades."""
    rng = np.random.default_rng(seed)
    shape = (n_states, n_states)

    def rates():
        return 10 ** rng.uniform(-decades, decades, shape)

    ring = np.roll(np.eye(n_states), 1, axis=1) > 0
    switching = rates() * (ring | (rng.random(shape) < density))
    np.fill_diagonal(switching, 0)
    used = rng.random(shape) < density
    used[-1, -1] = True
    births = rates() * used * (np.eye(n_states) if diagonal else 1)
    births *= max_mean / births.sum(axis=1).max()
    decay = 10 ** rng.uniform(-1, 1)
    return mk.Model.from_rates(switching * decay, births * decay, decay)


def models(max_states=5, max_mean=30.0, decades=2.0, diagonal=False):
    """Irreducible genes that transcribe, with Λ from 0.1 to `max_mean`."""
    return st.builds(
        random_model,
        seed=st.integers(0, 2**32 - 1),
        n_states=st.integers(1, max_states),
        max_mean=st.floats(0.1, max_mean),
        decades=st.just(decades),
        density=st.sampled_from([0.15, 0.6, 1.0]),
        diagonal=st.just(diagonal),
    )
