"""The named families: their parameters, their limits and their profiles."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mrnakin import catalog
from mrnakin.inference import _charts as charts
from mrnakin.inference._estimate import Estimate
from mrnakin.inference._faces import INF, best_face
from mrnakin.inference._likelihood import FAST
from mrnakin.inference._limits import describe, quantities, unbounded
from mrnakin.inference._observation import Observed, observe
from mrnakin.inference._profiles import NamedProfile, is_walled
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
            limit = 100_000 if self.name == "telegraph" and sample.alleles == 1 else 20_000
            check_size(sample, limit, leaky="leak" in self.params)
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
            if may_be_walled and is_walled(charts.Surface(seen, charts.PLAIN), point, refractory):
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

    def profile(self, sample: Sample, estimate: Estimate, name: str) -> NamedProfile:
        value = (estimate.params | estimate.derived)[name]
        return NamedProfile(sample, self.observe(sample), self.faces, name, value)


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
