"""Laws at finite times, by doubling a short step."""

import math
import warnings
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mrnakin import _checks
from mrnakin._checks import Floats, Ints
from mrnakin._doubling import Bounded, Ladder, padded
from mrnakin._gth import reachable
from mrnakin._limits import MEMORY_LIMIT, require_memory
from mrnakin._size import count_limit, poisson_limit
from mrnakin.distribution import Distribution, JointDistribution, _tail_sums
from mrnakin.model import Model, _require_model
from mrnakin.moments import binomial_moments

__all__ = ["evolve", "propagator", "transient"]

_Start = Callable[[float], Bounded]  # from a tolerance to a joint law within it
_Times = Sequence[float] | NDArray[Any]
_State = int | ArrayLike | None

# Times are known only to rounding, so a grid that is even to this share is taken as even.
_TIME_ROUNDING = 1e-15
_FINEST_TOL = 1e-250


@overload
def transient(
    model: Model, t: float, initial_state: _State = ..., initial_count: int = ..., tol: float = ...
) -> JointDistribution: ...
@overload
def transient(
    model: Model, t: _Times, initial_state: _State = ..., initial_count: int = ..., tol: float = ...
) -> list[JointDistribution]: ...
def transient(
    model: Model,
    t: float | _Times,
    initial_state: _State = None,
    initial_count: int = 0,
    tol: float = 1e-14,
) -> JointDistribution | list[JointDistribution]:
    r"""The exact law of the mRNA count at time `t`.

    One short step is taken by uniformisation and doubled by :prf:ref:`thm-doubling`, so the cost
    grows with the logarithm of `t` and of the rates, and with the square of the law's width.

    Parameters
    ----------
    model : Model
    t : float or sequence of float
        A time in the rates' unit, or many, in any order. Many times share most of the work.
    initial_state : int or array_like, optional
        The gene's state at time 0, or one probability per state; None is the stationary mix.
    initial_count : int
        The number of molecules at time 0.
    tol : float
        The largest ``error_bound`` to accept.

    Returns
    -------
    JointDistribution, or a list with one per time
        Its ``joint``, ``pmf``, ``cdf`` and ``sf`` are within ``error_bound`` of the truth, in
        absolute terms. Its ``logpmf`` solves again to resolve probabilities down to 1e-237, and
        warns below that.

    Examples
    --------
    >>> import mrnakin as mk
    >>> gene = mk.telegraph(k_on=1, k_off=3, rate=40)
    >>> [round(law.mean(), 3) for law in transient(gene, [0, 1, 20], initial_state=0)]
    [0.0, 5.156, 10.0]
    """
    _require_model(model)
    state = _checks.gene_state(initial_state, model.stationary)
    count = _checks.whole_number("initial_count", initial_count)
    require_memory(4 * count * (model.n_states + 3), f"an initial count of {count}")
    joint = np.zeros((count + 1, model.n_states))
    joint[count] = state
    return _laws(model, partial(_exactly, joint), t, tol)


@overload
def evolve(
    law: Distribution | ArrayLike, model: Model, t: float, tol: float = ...
) -> JointDistribution: ...
@overload
def evolve(
    law: Distribution | ArrayLike, model: Model, t: _Times, tol: float = ...
) -> list[JointDistribution]: ...
def evolve(
    law: Distribution | ArrayLike, model: Model, t: float | _Times, tol: float = 1e-14
) -> JointDistribution | list[JointDistribution]:
    """Continue from `law` under `model` for a time `t`, as after a step in the rates.

    The gene keeps its state across the step, so both models must number their states alike.
    The method and the result are those of :func:`transient` (:prf:ref:`thm-doubling`).

    Parameters
    ----------
    law : JointDistribution or array_like
        What a solver returned, or probabilities indexed by ``[count, gene state]``.
    model : Model
        The rates from now on.
    t : float or sequence of float
        The time since the step, or many such times.
    tol : float
        The most that this call may add to the law's own ``error_bound``.

    Examples
    --------
    Block transcription for one half-life:

    >>> import mrnakin as mk
    >>> before = mk.steady_state(mk.telegraph(k_on=1, k_off=3, rate=40))
    >>> round(evolve(before, mk.telegraph(1, 3, rate=0), t=np.log(2)).mean(), 9)
    5.0
    """
    _require_model(model)
    if isinstance(law, JointDistribution):
        joint, start = law.joint, law._joint_within
    elif isinstance(law, Distribution):
        raise ValueError(
            "law does not say which state the gene is in; evolve each law of a mixture and mix "
            "the results, or pass probabilities indexed by [count, gene state]"
        )
    else:
        joint = _checks.probabilities("law", law)
        start = partial(_exactly, joint)
    if joint.ndim != 2 or joint.shape[1] != model.n_states:
        raise ValueError(
            f"law has shape {joint.shape}, but the model has {model.n_states} gene states; give "
            "a law indexed by [count, gene state], with the same states as the model"
        )
    return _laws(model, start, t, tol)


def propagator(model: Model, t: float, n_max: int) -> Floats:
    r"""The matrices :math:`\mathbf{P}(n; t)` of :prf:ref:`thm-series`, for counts up to `n_max`.

    Entry ``[n, i, j]`` is the probability that a cell with no mRNA and the gene in state ``i``
    holds ``n`` molecules, with the gene in state ``j``, a time `t` later. Truncation costs each
    start state at most 1e-16 in total variation, whatever `n_max` is: counts above it are left
    out, not folded in.

    Examples
    --------
    >>> import mrnakin as mk
    >>> propagator(mk.telegraph(k_on=1, k_off=3, rate=40), t=0.5, n_max=60).sum(axis=0).round(4)
    array([[0.7838, 0.2162],
           [0.6485, 0.3515]])
    """
    _require_model(model)
    t, counts = _checks.rate("t", t), _checks.whole_number("n_max", n_max) + 1
    size = model.n_states
    require_memory(counts * size**2, f"a propagator up to a count of {n_max}")
    _check_size(model, t, 1e-16, 1, 1)
    matrices = np.eye(size)[:, None, :]
    if t > 0:
        ladder = Ladder(model, t, t, 1e-16)
        matrices = ladder.rung(round(math.log2(t / ladder.step)))[0]
    result = np.zeros((counts, size, size))
    result[: matrices.shape[1]] = matrices[:, :counts, :size].transpose(1, 0, 2)
    return result


def _exactly(joint: Floats, tol: float) -> Bounded:
    return joint, 0.0


def _check_size(model: Model, t: float, tol: float, initial_counts: int, n_times: int) -> None:
    """Refuse, before allocating, what would pass the memory limit."""
    size, log_tol = model.n_states, math.log(tol)
    per_count = (size + 3) * (8 * size + n_times)
    counts = poisson_limit(-model.max_mean * math.expm1(-model.decay * t), log_tol)
    if 8 * per_count * counts > MEMORY_LIMIT:
        # The widest rung may be the last or, for a gene that starts busy, an early one.
        anywhere = np.full(size, 1 / size)
        widths = [
            count_limit(binomial_moments(model, 24, time, anywhere, log=True), log_tol)
            for time in {t, min(t, 1 / model.decay)}
        ]
        counts = min(counts, max(widths))
    require_memory(
        per_count * counts + (size + 3) * (4 + n_times) * initial_counts,
        f"a transient with counts up to about {counts + initial_counts:.2g}",
    )


def _advance(model: Model, joint: Floats, times: list[float], tol: float) -> list[Bounded]:
    """The joint law at each of the increasing `times`, with the error that this adds."""
    horizon = times[-1]
    _check_size(model, horizon, tol, len(joint), len(times))
    if horizon == 0:
        return [(joint, 0.0)]
    stride = (horizon - times[0]) / (len(times) - 1) if len(times) > 1 else horizon
    ladder = Ladder(model, max(stride, horizon * 1e-9), horizon, tol / 2)
    # A doubling costs as much as one step of the law for each state: stop when steps are cheaper.
    repeats = max(model.n_states // 2, len(times) // 2, 1)
    highest = max(0, math.floor(math.log2(horizon / ladder.step / repeats) + 1e-9))
    share = tol / 4 / len(times)

    law, error, results = padded(joint[None]), 0.0, []
    origin, steps_done = 0.0, 0
    for t in times:
        steps = math.floor((t - origin + _TIME_ROUNDING * t) / ladder.step)
        law, lost = ladder.advance(law, steps - steps_done, highest, share)
        error, steps_done, rest = error + lost, steps, t - origin - steps * ladder.step
        if rest > _TIME_ROUNDING * t:
            law, lost = ladder.finish(law, rest, share)
            error, origin, steps_done = error + lost, t, 0
        results.append((law[0, :, : model.n_states], error))
    return results


def _laws(model: Model, start: _Start, t: Any, tol: float) -> Any:
    times, tol = _checks.non_negative("t", t), _checks.tolerance(tol)
    if times.ndim > 1:
        raise ValueError(f"t has shape {times.shape}; give one time or a flat list of times")
    asked = times.ravel().tolist()
    if not asked:
        return []
    joint, inherited = start(math.inf)
    distinct = sorted(set(asked))
    laws = {
        time: _TransientLaw(model, start, time, result, inherited + error)
        for time, (result, error) in zip(
            distinct, _advance(model, joint, distinct, tol), strict=True
        )
    }
    return [laws[time] for time in asked] if times.ndim else laws[asked[0]]


class _TransientLaw(JointDistribution):
    """Remembers how it was made, so that it can be solved again more finely."""

    def __init__(self, model: Model, start: _Start, t: float, joint: Floats, error: float) -> None:
        self._model, self._start, self._t = model, start, t
        joint.flags.writeable = False
        self._first = self._finest = joint, error

    @property
    def joint(self) -> Floats:
        return self._first[0]

    @property
    def error_bound(self) -> float:
        return self._first[1]

    def _joint_within(self, tol: float) -> Bounded:
        if self.error_bound <= tol:
            return self._first
        if self._finest[1] > tol:
            joint, inherited = self._start(tol / 2)
            joint, error = _advance(self._model, joint, [self._t], tol / 2)[0]
            self._finest = joint, inherited + error
        return self._finest

    @cached_property
    def _moments(self) -> tuple[float, float]:
        joint, error = self._first
        while True:
            pmf, n = joint.sum(axis=1), np.arange(len(joint))
            mean = float(pmf @ n)
            variance = float(pmf @ (n - mean) ** 2)
            # A tiny mean or variance may lie wholly in what was dropped.
            if error <= max(1e-12 * min(mean, variance, 1), _FINEST_TOL):
                return mean, variance
            joint, error = self._joint_within(max(min(error, 1e-7) ** 2, _FINEST_TOL))

    def mean(self) -> float:
        return self._moments[0]

    def var(self) -> float:
        return self._moments[1]

    def _support(self) -> tuple[float, float]:
        joint, error = self._start(math.inf)
        counts = np.flatnonzero(joint.any(axis=1))
        if self._t == 0:
            return (0, math.inf) if error else (counts[0], counts[-1])
        return 0, math.inf if error else counts[-1] + _most_births(self._model, joint.any(axis=0))

    def _pmf(self, n: Ints) -> Floats:
        return _read(self.joint, n)

    def _logpmf(self, n: Ints) -> Floats:
        least, greatest = self._support()
        possible = (n >= least) & (n <= greatest)
        joint, error = self._first
        while True:
            pmf = _read(joint, n)
            unresolved = possible & (1e-13 * pmf < error)
            if not unresolved.any() or error <= _FINEST_TOL:
                break
            goal = 1e-14 * pmf[unresolved].min() or min(error, 1e-14) ** 2
            joint, error = self._joint_within(max(goal, _FINEST_TOL))
        if unresolved.any():
            warnings.warn(
                f"the probability of a count of {n[unresolved][0]} is below 1e-237, which a "
                "time-dependent law cannot resolve: its logarithm is inexact, or -inf",
                RuntimeWarning,
                stacklevel=4,
            )
        with np.errstate(divide="ignore"):
            return np.log(pmf)

    def _cdf(self, n: Ints) -> Floats:
        return _tail_sums(self.joint.sum(axis=1))[0][np.minimum(n, self.cutoff)]

    def _sf(self, n: Ints) -> Floats:
        return _tail_sums(self.joint.sum(axis=1))[1][np.minimum(n, self.cutoff)]


def _read(joint: Floats, n: Ints) -> Floats:
    pmf = np.minimum(joint.sum(axis=1), 1)  # rounding can take a sure count just past 1
    return np.append(pmf, 0)[np.minimum(n, len(joint))]


def _most_births(model: Model, start: NDArray[np.bool_]) -> float:
    """The most molecules that the gene can ever make from the states that `start` marks."""
    states = start
    for births in range(model.n_states + 1):
        states = model.D1[reachable(model.switching, states)].any(axis=0)
        if not states.any():
            return births
    return math.inf
