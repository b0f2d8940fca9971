"""What the two kinds of family, named and user-defined, have in common."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from mrnakin.inference._sample import Sample
from mrnakin.model import Model


class Estimate(NamedTuple):
    """The maximum of the likelihood."""

    loglik: float
    params: dict[str, float]
    derived: dict[str, float]
    status: str
    notes: tuple[str, ...]
    point: np.ndarray  # where it lies, in the family's own coordinates


class Profile(Protocol):
    """The profile log-likelihood of one quantity, in a coordinate that covers the real line."""

    centre: float  # the estimate; infinite at a limit
    far: tuple[float, float]  # beyond these, the quantity is as good as at the end of its range

    def __call__(self, position: float) -> float: ...

    def value(self, position: float) -> float:
        """The quantity itself at this position."""

    def is_cut_short(self, position: float) -> bool:
        """Whether better models at this position may have been too large to solve."""


class Family(Protocol):
    """A set of models to search."""

    @property
    def name(self) -> str: ...

    def estimate(self, sample: Sample) -> Estimate: ...

    def model(self, estimate: Estimate) -> Model: ...

    def profile(self, sample: Sample, estimate: Estimate, name: str) -> Profile: ...
