"""The steady state against 100,000 cells from GillesPy2's C++ solver, built with -O3."""

import shutil
import time
from functools import partial

import numpy as np

import mrnakin as mk
from mrnakin.reference import simulate
from tests.benchmarks.timing import best_times, heading, report
from tests.oracles import total_variation

# From a stationary gene, this leaves a bias of at most 12 exp(-10) = 5e-4, below the noise.
SETTLING_TIME = 10


def run():
    heading("Steady state against GillesPy2 (C++), 100,000 cells to δt = 10, less compiling")
    if not shutil.which("g++"):
        print("skipped: there is no C++ compiler")
        return
    for panel in "abcd":
        model = mk.catalog.figure_3(panel)
        simulate(model, SETTLING_TIME, 100, seed=1, solver="cpp")  # compiles
        start = time.perf_counter()
        cells = simulate(model, SETTLING_TIME, 100_000, seed=1, solver="cpp")
        peer = time.perf_counter() - start
        exact = mk.series_pmf(model, np.arange(100))
        report(
            f"Figure 3{panel}, N = {model.n_states}",
            best_times(partial(mk.steady_state, model))[0],
            total_variation(mk.steady_state(model).joint.sum(axis=1), exact),
            peer,
            total_variation(np.bincount(cells) / len(cells), exact),
        )
