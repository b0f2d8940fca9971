"""The ends of a profile-likelihood interval."""

from __future__ import annotations

import math
from functools import cache
from numbers import Real

from scipy.optimize import brentq
from scipy.special import ndtri

from mrnakin.inference._estimate import Profile


def check_level(level: object) -> None:
    """Raise ValueError unless an interval can be found at this confidence level."""
    if not isinstance(level, Real) or not 0.01 <= float(level) <= 1 - 1e-9:
        raise ValueError(f"level is {level!r}; give a probability from 0.01 to below 1, as 0.95")


def profile_interval(profile: Profile, loglik: float, level: float) -> tuple[float, float]:
    """The span of the values at which twice the drop from `loglik` is below the χ² quantile."""
    z = float(ndtri((1 + level) / 2))

    @cache
    def excess(position: float) -> float:
        # The square root of the drop is nearly linear, which suits the root finder.
        return math.sqrt(2 * min(max(loglik - profile(position), 0.0), 1e6)) - z

    def end(side: int) -> float:
        far = profile.far[side > 0]
        inside = min(max(profile.centre, profile.far[0]), profile.far[1])
        if side * (far - inside) <= 0 or excess(far) <= 0:
            return side * math.inf
        step = 0.25 if inside == profile.centre else 8.0
        while True:
            outside = inside + side * min(step, abs(far - inside))
            if excess(outside) > 0:
                break
            inside, step = outside, min(2 * step, 4.0)
        if excess(inside) > 0:
            raise RuntimeError("the profile likelihood does not reach the fit's own maximum")
        root = brentq(excess, inside, outside, xtol=1e-7)
        excess(root)
        return side * math.inf if profile.is_cut_short(root) else root

    return profile.value(end(-1)), profile.value(end(+1))
