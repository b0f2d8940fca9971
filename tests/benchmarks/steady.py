"""The steady state against sparse, banded and dense solves, which are handed our cutoff."""

import math
from functools import partial

import numpy as np
from scipy.linalg.lapack import dgbsv

import mrnakin as mk
from mrnakin.reference import fsp_steady_state, truncated_generator
from tests.benchmarks.timing import best_times, heading, report
from tests.oracles import total_variation


def banded_system(model, cutoff, pin):
    """The balance equations in LAPACK's storage, with one unknown pinned.

    Counts run downwards, which puts the narrower band below the diagonal, where it costs most.
    """
    matrix = truncated_generator(model, cutoff).T.toarray()
    matrix[pin] = 0
    matrix[pin, pin] = 1
    right = (np.arange(len(matrix)) == pin).astype(float)[::-1].copy()
    rows, columns = np.nonzero(matrix := matrix[::-1, ::-1])
    below, above = (rows - columns).max(), (columns - rows).max()
    band = np.zeros((2 * below + above + 1, len(matrix)), order="F")
    band[below + above + rows - columns, columns] = matrix[rows, columns]
    return int(below), int(above), band, right


def banded_solve(system, n_states):
    solution = dgbsv(*system)[2]
    return (solution / solution.sum())[::-1].reshape(-1, n_states)


def our_joint(model):
    return mk.steady_state(model).joint


def figure_3():
    cases = []
    for panel in "abcd":
        model = mk.catalog.figure_3(panel)
        joint = our_joint(model)
        cutoff, exact = len(joint) - 1, mk.series_pmf(model, np.arange(2 * len(joint)))
        system = banded_system(model, cutoff, joint.argmax())
        calls = [
            partial(our_joint, model),
            partial(fsp_steady_state, model, cutoff),
            partial(banded_solve, system, model.n_states),
        ]
        errors = [total_variation(call().sum(axis=1), exact) for call in calls]
        cases.append((f"Figure 3{panel}, N = {model.n_states}", best_times(*calls), errors))
    for peer, title, target in ((1, "scipy's sparse build and solve", 40), (2, "dgbsv alone", 4)):
        heading(f"Steady state against {title} (error: total variation)")
        for name, times, errors in cases:
            report(name, times[0], errors[0], times[peer], errors[peer], target)


def dense_model(size, top_mean):
    """Every jump is possible. D1 has full rank, and the rates of the states differ."""
    rng = np.random.default_rng(0)
    switching, births = rng.random((2, size, size))
    np.fill_diagonal(switching, 0)
    births *= rng.uniform(0.5, 1, (size, 1))
    return mk.Model.from_rates(switching, births * top_mean / births.sum(axis=1).max())


def dense_solves(model, cutoff):
    for n in range(1, cutoff + 1):
        np.linalg.solve(n * np.eye(model.n_states) - model.D, model.D1)


def wide_recursion(model, cutoff):
    """The downward recursion, with LAPACK's solves refined in extended precision."""
    wide = np.longdouble
    births, silent = model.D1.astype(wide), model.switching.astype(wide)
    jumps, steps = silent + births, []
    for n in range(cutoff, 0, -1):
        np.fill_diagonal(jumps, 0)
        matrix = np.diag(jumps.sum(axis=1) + n) - jumps
        inverse = np.linalg.inv(matrix.astype(float))
        step = (model.D1 @ inverse).astype(wide)
        step += (births - step @ matrix).astype(float) @ inverse
        steps.append(step)
        jumps = silent + n * step
    np.fill_diagonal(jumps, 0)
    jumps += np.diag(jumps.sum(axis=1).max() * 1.5 - jumps.sum(axis=1))
    vector, pmf = np.ones(len(jumps), wide), []
    for _ in range(200):
        vector = vector @ jumps / (vector @ jumps).sum()
    for step in reversed(steps):
        pmf.append(vector.sum())
        vector = vector @ step
    return (np.array(pmf) / math.fsum(pmf)).astype(float)


def dense():
    model = dense_model(200, 100)
    law = mk.steady_state(model)
    ours, peer = best_times(partial(our_joint, model), partial(dense_solves, model, law.cutoff))
    counts = np.arange(law.cutoff + 1)
    error = np.abs(law.pmf(counts) / wide_recursion(model, law.cutoff + 60)[counts] - 1).max()
    heading("Steady state against K calls of numpy.linalg.solve (error: largest relative)")
    report(f"dense N = 200, K = {law.cutoff}", ours, error, peer, None, 1 / 1.5)


def run():
    figure_3()
    dense()
