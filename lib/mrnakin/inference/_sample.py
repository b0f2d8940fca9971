"""One gene's counts, checked and reduced to a histogram."""

from __future__ import annotations

import numbers
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

_RAW_COUNTS = "raw counts are needed: whole numbers from 0 up, not normalised or log-transformed"
_LARGEST_COUNT = 1e9  # beyond it, rounding in log n! spoils the log-likelihood
_LEAST_CAPTURE = 1e-9  # below it, the rates before capture leave the range that is searched


class Sample(NamedTuple):
    """Cells grouped by count and capture probability, in increasing order of count."""

    counts: np.ndarray
    capture: np.ndarray
    cells: np.ndarray  # how many cells each group holds
    alleles: int

    @property
    def n_cells(self) -> int:
        return int(self.cells.sum())

    @property
    def exposure(self) -> float:
        """The expected total count if each allele held one molecule on average."""
        return self.alleles * float(self.cells @ self.capture)

    @property
    def mean(self) -> float:
        """Molecules per allele before capture, by the method of moments."""
        return float(self.cells @ self.counts) / self.exposure


def read_sample(counts: ArrayLike, capture: ArrayLike, alleles: int) -> Sample:
    """Check what the caller gave, drop missing cells and group the rest."""
    if (
        isinstance(alleles, bool)
        or not isinstance(alleles, numbers.Real)
        or not (1 <= float(alleles) <= 100 and float(alleles).is_integer())
    ):
        raise ValueError(f"alleles is {alleles!r}; give the number of gene copies, from 1 to 100")
    values = _floats(counts, "counts")
    if values.ndim == 2 and 1 in values.shape:
        values = values.ravel()
    if values.ndim != 1:
        raise ValueError(
            f"counts has shape {values.shape}; give one count per cell, for one gene "
            "(fit_genes fits a whole table)"
        )
    present = ~np.isnan(values)
    if not present.any():
        raise ValueError("no cell has a count: every value is missing; at least one is needed")
    for bad, fix in (
        (present & ((values < 0) | np.isinf(values) | (values != np.floor(values))), _RAW_COUNTS),
        (values > _LARGEST_COUNT, f"the limit is {_LARGEST_COUNT:g}, so check that cell"),
    ):
        if bad.any():
            cell = int(bad.argmax())
            raise ValueError(f"the count of {_place(counts, cell)} is {values[cell]:.12g}; {fix}")
    probabilities = _capture_of_each_cell(capture, counts, present)
    return group_cells(values[present].astype(np.int64), probabilities[present], int(alleles))


def group_cells(counts: np.ndarray, capture: np.ndarray, alleles: int) -> Sample:
    """Merge the cells that agree in both count and capture probability."""
    order = np.lexsort((capture, counts))
    counts, capture = counts[order], capture[order]
    changes = (counts[1:] != counts[:-1]) | (capture[1:] != capture[:-1])
    edges = np.flatnonzero(np.concatenate(([True], changes, [True])))
    first = edges[:-1]
    return Sample(counts[first], capture[first], (edges[1:] - first).astype(float), alleles)


def _capture_of_each_cell(capture: Any, counts: Any, present: np.ndarray) -> np.ndarray:
    if _is_labelled(capture) and _is_labelled(counts) and not capture.index.equals(counts.index):
        if capture.index.is_unique and counts.index.isin(capture.index).all():
            capture = capture.reindex(counts.index)
        elif counts.index.isin(capture.index).any():
            raise ValueError(
                "capture and counts label their cells differently; give capture one value "
                "for each label of counts, or pass a plain array in the order of the cells"
            )
    values = _floats(capture, "capture")
    if values.ndim > 0 and values.shape != present.shape:
        raise ValueError(
            f"capture has shape {values.shape} but there are {present.size} cells, missing ones "
            "included; give one probability, or one per cell"
        )
    bad = present & ~((values >= _LEAST_CAPTURE) & (values <= 1))
    if bad.any():
        cell = int(bad.argmax())
        what = f"the capture of {_place(counts, cell)}" if values.ndim else "capture"
        raise ValueError(
            f"{what} is {values[cell] if values.ndim else values:g}; it must be a probability "
            f"from {_LEAST_CAPTURE:g} to 1 (for sequencing depths, use depth / depth.max())"
        )
    return values if values.ndim else np.full(present.size, values)


def _floats(values: Any, name: str) -> np.ndarray:
    try:
        if hasattr(values, "toarray"):  # a column of a sparse matrix
            values = values.toarray()
        if hasattr(values, "isna"):  # pandas, whose NA does not convert by itself
            return np.asarray(values.to_numpy(dtype=float, na_value=np.nan))
        if isinstance(values, np.ma.MaskedArray):
            return np.ma.filled(values.astype(float), np.nan)
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers, one per cell: {error}") from None


def _is_labelled(values: Any) -> bool:
    return hasattr(getattr(values, "index", None), "is_unique")


def _place(counts: Any, cell: int) -> str:
    if _is_labelled(counts) and len(counts) > cell and str(counts.index[cell]) != str(cell):
        return f"cell {str(counts.index[cell])!r} (position {cell})"
    return f"cell {cell}"
