"""A family given by the user's own function from parameters to a `Model`.

Its limits are not known beforehand, so they are found from the profiles: a parameter is at a
limit if the likelihood does not fall however far it is pushed.
"""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Mapping
from numbers import Real

import numpy as np

from mrnakin.inference._estimate import Estimate
from mrnakin.inference._limits import not_estimates
from mrnakin.inference._newton import search
from mrnakin.inference._observation import observe, sample_loglik
from mrnakin.inference._sample import Sample
from mrnakin.inference._size import check_size
from mrnakin.model import Model
from mrnakin.moments import binomial_moments
from mrnakin.steady import steady_state

Bounds = Mapping[str, tuple[float, float]]

_FAR = 18.0  # in logarithms: a factor of 7e7
_FARTHEST = 120.0  # no coordinate has any effect beyond this
_FLAT = 1e-5  # a fall in log-likelihood this small on the way there is no fall


class CustomFamily:
    """Each parameter is searched in a coordinate that stretches its range over the real line."""

    def __init__(self, build: Callable[..., Model], bounds: Bounds | None) -> None:
        self.build = build
        self.name = getattr(build, "__name__", type(build).__name__)
        bounds = dict(bounds or {})
        arguments = {
            name: argument
            for name, argument in inspect.signature(build).parameters.items()
            if argument.kind not in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD)
        }
        for name, ends in bounds.items():
            if name not in arguments:
                raise ValueError(f"bounds names {name!r}, but {self.name} takes {list(arguments)}")
            is_pair = np.shape(ends) == (2,) and all(isinstance(end, Real) for end in ends)
            if not is_pair or not -math.inf < ends[0] < ends[1]:
                raise ValueError(
                    f"the bounds of {name} are {ends!r}; give (low, high) with a finite low "
                    "below high, which may be math.inf"
                )
        self.ranges = {
            name: bounds.get(name, (0.0, math.inf))
            for name, argument in arguments.items()
            if argument.default is argument.empty or name in bounds
        }
        if not self.ranges:
            raise ValueError(
                f"{self.name} has no parameter to fit; give it one named argument without a "
                "default for each, as in `def gene(k_on, rate): ...`"
            )
        self._positional = [n for n in self.ranges if arguments[n].kind.name == "POSITIONAL_ONLY"]

    def middle(self, name: str) -> float:
        """The position of the middle of a finite range.

        Below it a wide range is stretched as an endless one is, so a loose bound changes nothing.
        """
        low, high = self.ranges[name]
        return math.log(high - low) if 1 < high - low < math.inf else 0.0

    def value(self, name: str, position: float) -> float:
        low, high = map(float, self.ranges[name])
        if math.isinf(position):
            return high if position > 0 else low
        stretch = math.exp(min(max(position, -_FARTHEST), _FARTHEST))
        if high == math.inf:
            return low + stretch
        return min(high, low + stretch * ((high - low) / (max(high - low, 1) + stretch)))

    def model_at(self, x: np.ndarray) -> Model:
        values = {name: self.value(name, at) for name, at in zip(self.ranges, x, strict=True)}
        model = self.build(*[values.pop(name) for name in self._positional], **values)
        if not isinstance(model, Model):
            raise ValueError(f"it must return a Model, not a {type(model).__name__}")
        return model

    def model(self, estimate: Estimate) -> Model:
        return self.model_at(estimate.point)

    def estimate(self, sample: Sample) -> Estimate:
        surface = _Surface(self, sample)
        free = np.arange(len(self.ranges))
        loglik, point = search(surface, surface.starts(6 * free.size), free, 2 + 2 * free.size)
        if loglik == -math.inf:
            raise ValueError(
                f"{self.name} gave no model that could have made these counts, at any starting "
                f"value tried; {surface.last_refusal}. Parameters are tried on (0, inf) unless "
                "`bounds` says otherwise"
            )
        for _ in range(5):
            walks = [_CustomProfile(surface, point, loglik, axis) for axis in range(free.size)]
            flat = [[walk.is_flat_towards(side) for side in (-1, 1)] for walk in walks]
            highest, summit = max((walk.highest() for walk in walks), key=lambda found: found[0])
            if highest < loglik + _FLAT:
                break
            loglik, point = search(surface, summit.reshape(1, 1, -1), free, 1)
        params, ends, limits, notes = {}, {}, [], []
        for name, at, (below, above) in zip(self.ranges, point, flat, strict=True):
            if above and below:  # take the end that the search was heading for
                ends[name] = self.value(name, math.inf if at > self.middle(name) else -math.inf)
                limits.append(f"any {name}")
                notes.append(f"Every value of {name} fits equally well.")
            elif above or below:
                ends[name] = self.value(name, math.inf if above else -math.inf)
                limits.append(f"{name} = {ends[name]:g}")
            params[name] = ends.get(name, self.value(name, at))
        if ends:
            notes.insert(0, f"The best fit lies at the edge of the family. {not_estimates(ends)}")
        status = "limit: " + ", ".join(limits) if limits else "ok"
        if sample.counts[-1] == 0:
            status = "all zero"
        if walled := [n for axis, n in enumerate(self.ranges) if surface.is_walled(point, axis)]:
            raise ValueError(
                f"the likelihood still rises where {walled[0]} can go no further, near "
                f"{params[walled[0]]:.4g}: {surface.last_refusal}. State its range with `bounds`"
            )
        return Estimate(loglik, params, {}, status, tuple(notes), point)

    def profile(self, sample: Sample, estimate: Estimate, name: str) -> _CustomProfile:
        axis = list(self.ranges).index(name)
        return _CustomProfile(_Surface(self, sample), estimate.point, estimate.loglik, axis)


class _Surface:
    """The log-likelihood through the general solver; -inf where there is no usable model."""

    def __init__(self, family: CustomFamily, sample: Sample) -> None:
        check_size(sample, limit=10_000)
        self.family, self.seen = family, observe(sample)
        self.last_refusal = "the counts have probability zero"

    def __call__(self, x: np.ndarray) -> float:
        seen = self.seen
        try:
            model = self.family.model_at(x).captured(seen.best_capture)
            _, mean, pairs = binomial_moments(model, 2)
            typical = seen.largest + 10
            if mean > 5 * typical or 2 * pairs > 100 * typical * mean:
                raise ValueError("its counts are far larger than those observed")
            law = steady_state(model)
            top = seen.largest
            if seen.thinned:
                top = max(seen.alleles * law.cutoff, top + 9 * math.sqrt(top) + 25)
                top = min(top, seen.reach + 2 * seen.alleles * mean)
            log_law = np.asarray(law.logpmf(np.arange(int(top) + 1)), dtype=float)
        except (ValueError, ArithmeticError) as error:
            self.last_refusal = f"a model was refused ({error})"
            return -math.inf
        return float(sample_loglik(seen, log_law))

    def starts(self, groups: int) -> np.ndarray:
        """Evenly spread points, from slow switching to rates well above the largest count."""
        from scipy.stats import qmc

        size = len(self.family.ranges)
        unit = qmc.Halton(size, scramble=False).random(16 * groups + 1)[1:]
        top = math.log((self.seen.largest + 1) / self.seen.best_capture) + 2
        for column, (name, (_, high)) in zip(unit.T, self.family.ranges.items(), strict=True):
            end = top if high == math.inf else self.family.middle(name) + 4
            # A range that reaches far past the counts gets only a fifth of its points there.
            knots = ([0, 0.8, 1], [-4, top, end]) if end > top + 4 else ([0, 1], [-4, end])
            column[:] = np.interp(column, *knots)
        return unit.reshape(groups, 16, size)

    def is_walled(self, x: np.ndarray, axis: int) -> bool:
        """Whether the search stopped at x only because there are no models beyond it."""
        step = 2e-3 * (np.arange(x.size) == axis)
        low, high = sorted((self(x - step), self(x + step)))
        return low == -math.inf and high < self(x) - _FLAT


class _CustomProfile:
    """The best log-likelihood with one coordinate held, followed outwards from the maximum."""

    def __init__(self, surface: _Surface, point: np.ndarray, loglik: float, axis: int) -> None:
        self._surface, self._axis, self._loglik = surface, axis, loglik
        self._free = np.delete(np.arange(point.size), axis)
        self.centre = float(point[axis])
        self._name = list(surface.family.ranges)[axis]
        scale = math.log1p(surface.seen.largest / surface.seen.best_capture) / 2
        highest = _FAR + max(scale, surface.family.middle(self._name))
        self.far = (min(-_FAR, self.centre - 6), max(highest, self.centre + 6))
        self._summits = {self.centre: (loglik, point)}

    def value(self, position: float) -> float:
        return self._surface.family.value(self._name, position)

    def __call__(self, position: float) -> float:
        followed = self._follow(position, give_up=30.0)
        starts = self._surface.starts(1)
        starts[..., self._axis] = position
        afresh = search(self._surface, starts, self._free, 1)
        if afresh[0] > followed:
            self._summits[position] = afresh
        return max(followed, afresh[0])

    def is_flat_towards(self, side: int) -> bool:
        return self._follow(self.far[side > 0], 0.01) > self._loglik - _FLAT

    def highest(self) -> tuple[float, np.ndarray]:
        return max(self._summits.values(), key=lambda found: found[0])

    def is_cut_short(self, position: float) -> bool:
        if position not in self._summits:
            return False
        point = self._summits[position][1]
        walled = any(self._surface.is_walled(point, axis) for axis in self._free.tolist())
        too_large = walled and "far larger" in self._surface.last_refusal
        return too_large or bool(np.abs(point).max() >= _FARTHEST)

    def _follow(self, target: float, give_up: float) -> float:
        """Walk the ridge to `target`, or until it has fallen by `give_up`."""
        stride = 1.0
        while True:
            nearest, *others = sorted(self._summits, key=lambda old: abs(old - target))
            height, point = self._summits[nearest]
            gap = target - nearest
            if gap == 0 or (stride > 1 and height < self._loglik - give_up):
                return height
            position = target if abs(gap) <= stride else nearest + math.copysign(stride, gap)
            step = position - nearest
            # The other parameters may stay put, scale with this one, or go on as they were going.
            guesses = [point, *(point + step * unit for unit in np.eye(point.size)[self._free])]
            if others:
                slope = (point - self._summits[others[0]][1]) / (nearest - others[0])
                guesses.append(point + step * slope)
            starts = np.array([guesses])
            starts[..., self._axis] = position
            self._summits[position] = search(self._surface, starts, self._free, 1)
            stride = min(2 * stride, 6.0)
