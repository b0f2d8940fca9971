"""What a fit returns."""

from __future__ import annotations

import numbers
import pickle
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from mrnakin.distribution import Distribution
from mrnakin.inference._estimate import Estimate, Family
from mrnakin.inference._goodness import GoodnessOfFit, bootstrap_test
from mrnakin.inference._interval import check_level, profile_interval
from mrnakin.inference._laws import observed_law
from mrnakin.inference._sample import Sample
from mrnakin.inference._summary import as_html, as_text
from mrnakin.model import Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["FitResult"]

_FEW_CELLS = 20


class FitResult:
    """A maximum-likelihood fit, as :func:`~mrnakin.fit` returns it.

    Print it, or end a notebook cell with it, for a table of estimates and intervals.
    It can be pickled.

    Attributes
    ----------
    family : str
        The family's name, or that of your function.
    params : dict of str to float
        The best parameters, for one allele before capture, in units of the decay rate. If the
        likelihood is highest in a limit, those that it sends away are ``0`` or ``inf``.
    derived : dict of str to float
        ``mean``, the mean count of one allele before capture, and for the switching families
        ``burst_size`` (molecules made in one on period, above any leak) and
        ``burst_frequency`` (on periods per mRNA lifetime). Empty for your own function.
    loglik : float
        The sum of the cells' log probabilities.
    aic : float
        ``2 * len(params) - 2 * loglik``; lower is better.
    n_cells : int
        The number of cells fitted, without the missing ones.
    alleles : int
        The number of independent gene copies.
    status : str
        ``"ok"``, ``"all zero"``, or ``"limit: "`` and the limit in which the maximum lies.
    notes : tuple of str
        What a reader of the estimates should know.

    Examples
    --------
    >>> import mrnakin as mk
    >>> result = mk.fit([0] * 30 + [1] * 5 + [2, 2, 3, 4, 7, 19])
    >>> result.status, result.params["k_off"]
    ('limit: negative binomial', inf)
    """

    def __init__(self, family: Family, sample: Sample, estimate: Estimate) -> None:
        self._family: Family | None = family
        self._sample, self._estimate = sample, estimate
        self._intervals: dict[tuple[str, float], tuple[float, float]] = {}
        self.family = family.name
        self.params, self.derived = dict(estimate.params), dict(estimate.derived)
        self.loglik = estimate.loglik
        self.aic = 2 * len(self.params) - 2 * self.loglik
        self.n_cells, self.alleles = sample.n_cells, sample.alleles
        self.status, self.notes = estimate.status, estimate.notes
        if self.n_cells < _FEW_CELLS:
            self.notes += (f"With fewer than {_FEW_CELLS} cells, the intervals are only rough.",)

    @cached_property
    def model(self) -> Model:
        """One allele of the fitted gene, before capture.

        In a limit, this is a gene with the limit's steady state to within rounding: its
        extreme rates stand in for 0 and infinity, and are not estimates.
        """
        return self._live_family().model(self._estimate)

    @cached_property
    def law(self) -> Distribution:
        """The fitted law of the *observed* count, with all alleles and after capture.

        With one capture probability, ``law.logpmf(counts).sum()`` is ``loglik``. With one per
        cell, this is the average of the cells' laws, to be compared with the histogram.
        """
        return observed_law(self.model, self._sample)

    def interval(self, name: str, level: float = 0.95) -> tuple[float, float]:
        r"""The profile-likelihood interval of a parameter or a derived quantity.

        It spans the values :math:`\psi` at which :math:`2(\hat\ell - \ell(\psi))` is at most
        the :math:`\chi^2_1` quantile of `level` (3.84 for 0.95), where :math:`\ell(\psi)` is
        the best log-likelihood with the quantity held at :math:`\psi`
        (:prf:ref:`def-fitting-profile`).

        Parameters
        ----------
        name
            A key of ``params`` or ``derived``.
        level
            The confidence level, between 0 and 1.

        Returns
        -------
        low, high : float
            An end is ``0`` or ``inf`` (or the bound you gave) where the data set no limit.
            It is also left open if the genes at that end have tails too long to solve, which
            can happen when very few cells hold any molecule. For such counts one interval of
            the refractory family can take half a minute.

        Examples
        --------
        >>> import mrnakin as mk
        >>> low, high = mk.fit([3, 5, 4, 8], "poisson").interval("rate")
        >>> round(low, 2), round(high, 2)
        (3.12, 7.52)
        """
        known = [*self._estimate.params, *self._estimate.derived]
        if name not in known:
            raise ValueError(f"this fit has no quantity {name!r}; choose from {known}")
        check_level(level)
        if (name, level) not in self._intervals:
            profile = self._live_family().profile(self._sample, self._estimate, name)
            self._intervals[name, level] = profile_interval(profile, self.loglik, level)
        return self._intervals[name, level]

    def goodness_of_fit(self, n_simulations: int = 199, seed: int | None = 0) -> GoodnessOfFit:
        """Test whether the fitted family could have made these counts.

        The statistic is an Anderson-Darling distance between the counts and the fit, each cell
        ranked in the law for its own capture. It is compared with that of samples simulated
        from the fit and fitted afresh, which allows for both estimation and whole-number
        counts (:prf:ref:`alg-fitting-goodness`).

        Parameters
        ----------
        n_simulations
            Each costs one fit. The smallest possible p-value is ``1 / (n_simulations + 1)``.
        seed
            Seeds the simulations.

        Returns
        -------
        statistic, pvalue : float
            A named pair. A small ``pvalue`` says that the family does not fit.

        Examples
        --------
        >>> import mrnakin as mk
        >>> mk.fit([0] * 20 + [10] * 20, "poisson").goodness_of_fit(99).pvalue
        0.01
        """
        if not isinstance(n_simulations, numbers.Integral) or n_simulations < 1:
            raise ValueError(f"n_simulations is {n_simulations!r}; give a whole number, 1 or more")
        family = self._live_family()
        return bootstrap_test(family, self._sample, self._estimate, int(n_simulations), seed)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the histogram of the counts under the fitted law, and return the axes."""
        from mrnakin.plotting import plot_counts, plot_law

        counts = np.repeat(self._sample.counts, self._sample.cells.astype(int))
        ax = plot_counts(counts, ax, label=f"{self.n_cells:,} cells")
        n_max = int(1.15 * counts[-1]) + 3
        return plot_law(self.law, ax, label=f"{self.family.replace('_', ' ')} fit", n_max=n_max)

    def summary(self, level: float = 0.95) -> str:
        """The estimates, their intervals at this level, and the notes, as text."""
        return as_text(self, level)

    def __str__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return as_html(self, 0.95)

    def __repr__(self) -> str:
        params = ", ".join(f"{name}={value:.4g}" for name, value in self.params.items())
        return f"<FitResult {self.family}({params}), loglik={self.loglik:.2f}, {self.status}>"

    def __getstate__(self) -> dict[str, Any]:
        state = self.__dict__ | {"model": self.model}
        state.pop("law", None)
        try:
            pickle.dumps(self._family)
        except (pickle.PicklingError, AttributeError, TypeError):
            state["_family"] = None  # a lambda or a nested function; all else can travel
        return state

    def _live_family(self) -> Family:
        if self._family is None:
            raise ValueError(
                f"the function {self.family} could not be pickled with this result; define it at "
                "the top level of a module, or ask for intervals before pickling"
            )
        return self._family
