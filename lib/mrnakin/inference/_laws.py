"""The law of what is counted: several alleles of one model, imperfectly captured."""

from __future__ import annotations

import itertools
import math

import numpy as np

from mrnakin.distribution import Distribution
from mrnakin.extrinsic import mixture
from mrnakin.inference._sample import Sample
from mrnakin.model import Model
from mrnakin.steady import steady_state

_MOST_STATES = 1000


def independent_copies(model: Model, alleles: int) -> Model:
    """One model for all alleles together, whose state is how many of them are in each state."""
    if alleles == 1:
        return model
    size = math.comb(model.n_states + alleles - 1, alleles)
    if size > _MOST_STATES:
        raise ValueError(
            f"{alleles} alleles of {model.n_states} states have {size:,} joint states, and the "
            f"limit is {_MOST_STATES:,}; convolve the law of result.model with itself instead"
        )
    states = itertools.combinations_with_replacement(range(model.n_states), alleles)
    index = {state: row for row, state in enumerate(states)}
    switching, transcription = np.zeros((2, size, size))
    for state, row in index.items():
        for allele, source in enumerate(state):
            for target in range(model.n_states):
                column = index[tuple(sorted((*state[:allele], target, *state[allele + 1 :])))]
                switching[row, column] += model.switching[source, target]
                transcription[row, column] += model.D1[source, target]
    return Model.from_rates(switching, transcription, decay=model.decay)


def observed_law(model: Model, sample: Sample) -> Distribution:
    """The law of the count in a cell drawn at random from the sample."""
    whole_cell = independent_copies(model, sample.alleles)
    captures, group = np.unique(sample.capture, return_inverse=True)
    laws = [steady_state(whole_cell.captured(float(capture))) for capture in captures]
    if len(laws) == 1:
        return laws[0]
    return mixture(laws, np.bincount(group, sample.cells) / sample.n_cells)
