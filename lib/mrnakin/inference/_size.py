"""Refuse counts so large that a fit would take many minutes."""

from __future__ import annotations

from mrnakin.inference._sample import Sample

_LARGEST_CONVOLVED = 3_000


def check_size(sample: Sample, limit: int, *, leaky: bool = False) -> None:
    """Raise ValueError if the law would have to be computed at too many levels."""
    best = sample.capture.max()
    thinned = sample.capture.min() < best
    sums = sample.alleles - 1 + leaky
    if sums > (0 if thinned else 1):  # a whole convolution costs the square of the count
        limit = min(limit, _LARGEST_CONVOLVED)
    scaled = sample.counts * (best / sample.capture)
    worst = int(scaled.argmax())
    if scaled[worst] > limit:
        at_best = f" ({scaled[worst]:,.0f} at the best capture in the sample)" if thinned else ""
        raise ValueError(
            f"a count of {sample.counts[worst]:,}{at_best} is above {limit:,}, the limit for "
            "this family with these alleles and capture; remove that cell if it is an "
            'artefact, or fit family="negative_binomial", which takes counts of any size'
        )
