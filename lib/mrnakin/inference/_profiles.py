"""Profile likelihoods within the named families."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from mrnakin.inference import _charts as charts
from mrnakin.inference._charts import HELD, K_OFF, LEAK, MEAN, ODDS, RATIO, SPREAD
from mrnakin.inference._faces import FACES, INF, Face, best_face, grid
from mrnakin.inference._newton import compiled_search
from mrnakin.inference._observation import Observed
from mrnakin.inference._sample import Sample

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


def is_walled(surface: charts.Surface, point: np.ndarray, refractory: bool) -> bool:
    """Whether a gene next to this one is too large to solve, so that the search may fall short."""
    point = point.copy()
    if refractory:
        point[RATIO] = min(point[RATIO], 30.0)
    steps = 0.2 * np.concatenate([np.eye(point.size), -np.eye(point.size)])
    return any(charts.surface_height(surface, point + step) == -INF for step in steps)


class NamedProfile:
    """The best log-likelihood with the logarithm of one quantity held."""

    def __init__(
        self, sample: Sample, seen: Observed, faces: Sequence[str], name: str, value: float
    ) -> None:
        interior = faces[-1]
        self.centre = math.log(value) if value > 0 else -INF
        self._log_mean = math.log(max(sample.mean, 1e-12 / sample.exposure))
        self.far = (min(self._log_mean, 0) - 25, max(self._log_mean, 0) + 25)
        chart = charts.HOLD_MEAN if interior == "poisson" else _CHARTS[name]
        self._surface = charts.Surface(seen, chart)
        self._faces = [FACES[interior]]
        if interior in ("leaky", "refractory") and name not in ("leak", "k_ready"):
            self._faces.append(FACES["telegraph"])
        self._refractory = interior == "refractory"
        self._summits: dict[float, np.ndarray] = {}
        self._peaks = []  # of the likelihood itself, which a scan can miss if they are sharp
        if "telegraph" in faces and sample.mean > 0:
            summits = best_face(seen, sample.mean, faces)[1]
            self._peaks = [summits[face][1] for face in faces[1:]]

    def value(self, position: float) -> float:
        return math.exp(position)

    def __call__(self, position: float) -> float:
        nearest = min(self._summits, key=lambda old: abs(old - position), default=INF)
        searches = [self._summits[nearest].reshape(1, 1, -1).copy()] if self._summits else []
        if abs(nearest - position) > 0.01:
            searches += [starts for face in self._faces for starts in self._starts(face, position)]
            if self._peaks:
                searches.append(np.array([[self._beside(p, position) for p in self._peaks]]))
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
        return is_walled(self._surface, self._summits[position], self._refractory)

    def _beside(self, peak: np.ndarray, position: float) -> np.ndarray:
        """A point of this profile's chart that changes the gene at `peak` little."""
        face, chart = self._faces[0], self._surface.chart
        x = np.clip(peak, -25, 25)
        x[LEAK] = x[LEAK] if face.leak != (-INF,) else -INF
        x[RATIO] = x[RATIO] if face.ratio != (INF,) else INF
        mean, a, b, leak, _ = charts.gene_at(charts.PLAIN, x)
        if chart == charts.HOLD_LEAK:
            x[SPREAD] += 2 * math.log1p(leak / mean)
            x[MEAN], x[LEAK] = math.log(mean), -INF
        elif chart == charts.HOLD_RATE:
            x[MEAN] = -math.log(max(math.expm1(position - x[MEAN]), 1e-6))
            x[ODDS] = math.log(a * b / (a + b))
        elif chart == charts.HOLD_K_OFF and peak[K_OFF] == INF:
            x[ODDS] = math.log(a) - position
        elif chart != charts.HOLD_MEAN:
            x[ODDS] = math.log(a / b)
        return x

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
