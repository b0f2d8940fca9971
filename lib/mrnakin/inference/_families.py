"""The named families: their parameters, their limits and their profiles."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mrnakin import catalog
from mrnakin.inference import _charts as charts
from mrnakin.inference._charts import HELD, K_OFF, LEAK, MEAN, ODDS, RATIO, SPREAD
from mrnakin.inference._estimate import Estimate
from mrnakin.inference._faces import FACES, INF, Face, best_face, grid
from mrnakin.inference._likelihood import FAST
from mrnakin.inference._limits import describe, quantities, unbounded
from mrnakin.inference._newton import compiled_search
from mrnakin.inference._observation import Observed, observe
from mrnakin.inference._sample import Sample
from mrnakin.inference._size import check_size
from mrnakin.model import Model

_HALF_CHI_SQUARED = 1.920729  # the drop in log-likelihood at the ends of a 95% interval


@dataclass(frozen=True)
class NamedFamily:
    """A family whose likelihood is compiled and whose limits are known."""

    name: str
    params: tuple[str, ...]
    derived: tuple[str, ...]
    faces: tuple[str, ...]  # simplest first; the last is the family's interior

    def observe(self, sample: Sample) -> Observed:
        closed_form = "k_off" not in self.params
        if not closed_form:
            check_size(sample, leaky="leak" in self.params)
        return observe(sample, with_weights=not closed_form)

    def estimate(self, sample: Sample) -> Estimate:
        rivals = []
        if sample.counts[-1] == 0:
            face, loglik, point = "silent", 0.0, np.array([-INF, -INF, INF, -INF, INF, 0.0])
        else:
            seen = self.observe(sample)
            face, summits = best_face(seen, sample.mean, self.faces)
            loglik, point = summits[face]
            rivals = [name for name in summits if loglik - summits[name][0] < _HALF_CHI_SQUARED]
            refractory = self.name == "refractory"
            may_be_walled = refractory or (seen.thinned and "k_off" in self.params)
            if may_be_walled and _is_walled(charts.Surface(seen, charts.PLAIN), point, refractory):
                raise ValueError(
                    f"with a count of {sample.counts[-1]:,}, the best {self.name} gene has a tail "
                    "too long to solve; remove that cell if it is an artefact, or fit "
                    'family="negative_binomial", which takes counts of any size'
                )
        values = quantities(face, *charts.gene_at(charts.PLAIN, point))
        if self.name == "negative_binomial" and face == "poisson":
            values |= {"burst_frequency": INF, "burst_size": 0.0}
        params = {name: values[name] for name in self.params}
        derived = {name: values[name] for name in self.derived}
        status, notes = ("ok", ()) if face == self.faces[-1] else describe(face, params)
        notes += unbounded(rivals, params)
        return Estimate(loglik, params, derived, status, notes, point)

    def model(self, estimate: Estimate) -> Model:
        mean, a, b, leak, ratio = charts.gene_at(charts.PLAIN, estimate.point)
        if a == INF:
            return catalog.constitutive(mean)
        b = min(b, FAST * max(1.0, a))
        rate = mean * (a + b) / a
        if ratio < INF:
            return catalog.refractory(a * (1 + ratio), a * (1 + 1 / ratio), b, rate)
        if leak > 0:
            return catalog.leaky_telegraph(a, b, rate + leak, leak)
        return catalog.telegraph(a, b, rate)

    def profile(self, sample: Sample, estimate: Estimate, name: str) -> _NamedProfile:
        return _NamedProfile(self, sample, estimate, name)


_BURSTS = ("burst_size", "burst_frequency", "mean")
_TELEGRAPH = ("poisson", "negative binomial", "zero-inflated poisson", "telegraph")

FAMILIES = {
    family.name: family
    for family in (
        NamedFamily("poisson", ("rate",), ("mean",), _TELEGRAPH[:1]),
        NamedFamily(
            "negative_binomial", ("burst_frequency", "burst_size"), ("mean",), _TELEGRAPH[:2]
        ),
        NamedFamily("telegraph", ("k_on", "k_off", "rate"), _BURSTS, _TELEGRAPH),
        NamedFamily(
            "leaky",
            ("k_on", "k_off", "rate", "leak"),
            _BURSTS,
            (*_TELEGRAPH, "bursts on a leak", "two poissons", "leaky"),
        ),
        NamedFamily(
            "refractory",
            ("k_ready", "k_on", "k_off", "rate"),
            _BURSTS,
            (*_TELEGRAPH, "refractory bursts", "refractory"),
        ),
    )
}

_CHARTS = {
    "mean": charts.HOLD_MEAN,
    "leak": charts.HOLD_LEAK,
    "k_on": charts.HOLD_K_ON,
    "k_ready": charts.HOLD_K_READY,
    "k_off": charts.HOLD_K_OFF,
    "rate": charts.HOLD_RATE,
    "burst_frequency": charts.HOLD_FREQUENCY,
    "burst_size": charts.HOLD_SIZE,
}


def _is_walled(surface: charts.Surface, point: np.ndarray, refractory: bool) -> bool:
    """Whether a gene next to this one is too large to solve, so that the search may fall short."""
    point = point.copy()
    if refractory:
        point[RATIO] = min(point[RATIO], 30.0)
    steps = 0.2 * np.concatenate([np.eye(point.size), -np.eye(point.size)])
    return any(charts.surface_height(surface, point + step) == -INF for step in steps)


class _NamedProfile:
    """The best log-likelihood with the logarithm of one quantity held."""

    def __init__(self, family: NamedFamily, sample: Sample, estimate: Estimate, name: str) -> None:
        value = (estimate.params | estimate.derived)[name]
        self.centre = math.log(value) if value > 0 else -INF
        self._log_mean = math.log(max(sample.mean, 1e-12 / sample.exposure))
        self.far = (min(self._log_mean, 0) - 25, max(self._log_mean, 0) + 25)
        chart = charts.HOLD_MEAN if family.name == "poisson" else _CHARTS[name]
        self._surface = charts.Surface(family.observe(sample), chart)
        self._faces = [FACES[family.faces[-1]]]
        if family.name in ("leaky", "refractory") and name not in ("leak", "k_ready"):
            self._faces.append(FACES["telegraph"])
        self._refractory = family.name == "refractory"
        self._summits: dict[float, np.ndarray] = {}

    def value(self, position: float) -> float:
        return math.exp(position)

    def __call__(self, position: float) -> float:
        nearest = min(self._summits, key=lambda old: abs(old - position), default=INF)
        searches = [self._summits[nearest].reshape(1, 1, -1).copy()] if self._summits else []
        if abs(nearest - position) > 0.01:
            searches += [starts for face in self._faces for starts in self._starts(face, position)]
        found = []
        for starts in searches:
            starts[..., HELD] = position
            moving = np.isfinite(starts[0, 0, :HELD])
            moving[MEAN] = self._surface.chart != charts.HOLD_MEAN
            moving[K_OFF] &= self._surface.chart <= charts.HOLD_LEAK
            found.append(compiled_search(self._surface, starts, np.flatnonzero(moving), 2))
        best, self._summits[position] = max(found, key=lambda summit: summit[0])
        return best

    def is_cut_short(self, position: float) -> bool:
        return _is_walled(self._surface, self._summits[position], self._refractory)

    def _starts(self, face: Face, position: float) -> list[np.ndarray]:
        """Starting points for each region that may hold a ridge of its own."""
        chart, log_mean = self._surface.chart, self._log_mean
        ratios = face.ratio if face.ratio == (INF,) else (0.5, 3.0)
        groups = {LEAK: face.leak, RATIO: ratios}
        if chart <= charts.HOLD_LEAK:
            means = [log_mean]
            if chart == charts.HOLD_LEAK:  # MEAN is then the part that switching makes
                groups[LEAK] = (-INF,)
                rest = max(math.exp(log_mean) - math.exp(position), 0.02 * math.exp(log_mean))
                means = [math.log(rest), log_mean - 2]
            spreads = face.spread if face.spread == (-INF,) else (*face.spread, 6.0, 9.0)
            regions = [face.k_off] if len(face.k_off) == 1 else [face.k_off[:3], face.k_off[3:]]
            return [grid({**groups, K_OFF: r}, {MEAN: means, SPREAD: spreads}) for r in regions]
        if face.k_off == (INF,):  # negative binomial
            return [grid(groups, {MEAN: [log_mean], ODDS: [-INF]})]
        if chart == charts.HOLD_RATE:
            room = max(math.expm1(position - log_mean), 0.02)
            log_mean = -math.log(room)
        # The odds that matter are near 1, or near what the held rate makes of them.
        odds = np.arange(-9.0, 9.1, 1.5)
        shift = {charts.HOLD_K_ON: position, charts.HOLD_K_OFF: -position}.get(chart, 0.0)
        if chart == charts.HOLD_K_READY and position > 3:
            groups[RATIO] = (position - 2, position + 1, position + 4)
        scans = [odds[:4], odds[4:9], odds[9:], *([odds[2:11:2] + shift] if abs(shift) > 3 else [])]
        return [grid(groups, {MEAN: [log_mean], ODDS: list(scan)}) for scan in scans]
