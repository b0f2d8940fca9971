"""Fit a promoter model to one gene's counts, by exact maximum likelihood."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from numpy.typing import ArrayLike

from mrnakin.inference._custom import CustomFamily
from mrnakin.inference._estimate import Family
from mrnakin.inference._families import FAMILIES
from mrnakin.inference._sample import read_sample
from mrnakin.inference.result import FitResult
from mrnakin.model import Model

__all__ = ["FitResult", "fit"]


def fit(
    counts: ArrayLike,
    family: str | Callable[..., Model] = "telegraph",
    capture: ArrayLike = 1.0,
    alleles: int = 1,
    *,
    bounds: Mapping[str, tuple[float, float]] | None = None,
) -> FitResult:
    r"""Find the gene in a family under which the counts are most probable.

    Maximises :math:`\ell(\theta) = \sum_i \log P_{n_i}(\theta, c_i)`, where
    :math:`P(\theta, c)` is the steady state of `alleles` independent copies of the gene, each
    molecule counted with probability :math:`c` (:prf:ref:`prop-capture`). No starting values
    are needed, and the same counts always give the same answer. Rates are in units of the decay
    rate, which steady-state counts cannot fix.

    Parameters
    ----------
    counts
        Raw counts, one per cell. NaN marks a missing cell.
    family
        One of the names below, or a function whose named arguments are the parameters and
        which returns a :class:`~mrnakin.Model`. Arguments with defaults are left alone.

        ``"poisson"``
            ``rate``.
        ``"negative_binomial"``
            ``burst_frequency`` and ``burst_size`` of instantaneous geometric bursts.
        ``"telegraph"``
            ``k_on``, ``k_off``, ``rate``.
        ``"leaky"``
            ``k_on``, ``k_off``, ``rate``, and ``leak``, the lower rate of the off state.
        ``"refractory"``
            ``k_ready``, ``k_on``, ``k_off``, ``rate``. Swapping the first two leaves the law
            unchanged, so ``k_ready`` is the faster by convention.
    capture
        The probability that a molecule is counted: one value, or one per cell (missing cells
        included). Two pandas Series are matched by their labels.
    alleles
        The number of identical, independent gene copies that the counts add up.
    bounds
        For your own function, ``{name: (low, high)}`` for any parameter whose range is not
        ``(0, inf)``.

    Returns
    -------
    FitResult
        If the likelihood is highest in a limit of the family, ``status`` and ``notes`` say
        which, and the parameters that it sends away are ``0`` or ``inf``.

    Raises
    ------
    ValueError
        If a count is negative or fractional, if no cell has one, or if one is too large to fit
        in reasonable time: above 100,000 for one telegraph allele, 20,000 for the other switching
        families or two alleles, 10,000 for your own function, and 3,000 for three alleles or
        more, or for any two of a leak, two alleles and capture per cell.

    Examples
    --------
    >>> import mrnakin as mk
    >>> simulated = mk.steady_state(mk.telegraph(1, 2, 30)).rvs(5000, random_state=1)
    >>> result = mk.fit(simulated)
    >>> low, high = result.interval("rate")
    >>> result.status, low < 30 < high
    ('ok', True)

    A family of your own, in which the gene is on half of the time:

    >>> def balanced(speed, rate):
    ...     return mk.telegraph(speed, speed, rate)
    >>> mk.fit(simulated, balanced).aic > result.aic
    True
    """
    chosen = _family(family, bounds)
    sample = read_sample(counts, capture, alleles)
    return FitResult(chosen, sample, chosen.estimate(sample))


def _family(
    family: str | Callable[..., Model], bounds: Mapping[str, tuple[float, float]] | None
) -> Family:
    if callable(family):
        return CustomFamily(family, bounds)
    if not isinstance(family, str) or family not in FAMILIES:
        raise ValueError(
            f"family is {family!r}; choose from {list(FAMILIES)}, or give a function from "
            "parameters to a Model"
        )
    if bounds is not None:
        raise ValueError(f"bounds is for your own function; {family!r} is searched whole")
    return FAMILIES[family]
