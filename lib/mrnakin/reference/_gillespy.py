"""Run a model's reactions in GillesPy2, and leave the process as it was found."""

from __future__ import annotations

import atexit
import logging
import os
import random
import shutil
import sys
import sysconfig
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from mrnakin.model import Model

# Up to this many reactions the rates are run-time arguments, so that genes with the same
# arrows share one compiled program. Beyond it they are compiled in, which runs faster.
_MOST_PARAMETERS = 100

# GillesPy2 compiles without optimisation, and from scratch. This SCons start-up file turns
# optimisation on, and lets later builds reuse the objects that do not depend on the model.
_SITE_INIT = """\
import SCons.Defaults
SCons.Defaults.ConstructionEnvironment["CPPFLAGS"] = [
    "-O3", "-funroll-loops", "-fassociative-math", "-fno-signed-zeros", "-fno-trapping-math"
]
SCons.Defaults.DefaultEnvironment(tools=[]).CacheDir({cache!a})
"""


class _Reaction(NamedTuple):
    reactant: str
    products: tuple[str, ...]
    rate: float


def has_compiler() -> bool:
    return shutil.which("g++") is not None


@contextmanager
def _parser_warnings_ignored() -> Iterator[None]:
    """GillesPy2 reads each number in a propensity with a deprecated part of `ast`."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "visit_", DeprecationWarning)
        yield


class Simulator:
    """One species per gene state, one for the mRNA, and one reaction per positive rate."""

    def __init__(self, model: Model, compiled: bool) -> None:
        self._genes = tuple(f"gene{i}" for i in range(model.n_states))
        self._compiled = compiled
        reactions = [_Reaction("mrna", (), float(model.decay))]
        for matrix, made in ((model.switching, ()), (model.D1, ("mrna",))):
            reactions += [
                _Reaction(self._genes[i], (self._genes[j], *made), float(matrix[i, j]))
                for i, j in np.argwhere(matrix > 0)
            ]
        self._rates = {}
        if len(reactions) > _MOST_PARAMETERS:
            # The next reaction is found by a linear search, so put the frequent ones first.
            share = dict(zip(self._genes, model.stationary, strict=True)) | {"mrna": np.inf}
            reactions.sort(key=lambda reaction: -share[reaction.reactant] * reaction.rate)
        elif compiled:
            self._rates = {f"rate{k}": reaction.rate for k, reaction in enumerate(reactions)}
            reactions = [reaction._replace(rate=1.0) for reaction in reactions]
        self._reactions = tuple(reactions)

    @_parser_warnings_ignored()
    def run(
        self, state: int, count: int, span: float, n_steps: int, n_cells: int, seed: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the final gene states, and the counts [cell, step] after each equal step."""
        start = {gene: int(i == state) for i, gene in enumerate(self._genes)} | {"mrna": count}
        options = {
            "t": span,
            "increment": span / n_steps,
            "number_of_trajectories": n_cells,
            "seed": seed,
        }
        if self._compiled:
            solver = _compile(self._genes, self._reactions)
            solver.model.tspan = None  # the last run left its times here
            cells = solver.run(variables=start | self._rates, **options)
            interrupted = solver.rc != 0
            solver.result = []
        else:
            solver = _gillespy2().NumPySSASolver(model=_network(start, self._reactions))
            with _global_random_state_kept():
                cells = solver.run(**options)
            interrupted = solver.pause_event.is_set()
        if interrupted:
            # GillesPy2 swallows Ctrl-C and returns zeros for the cells it did not reach.
            raise KeyboardInterrupt
        states = np.array([[cell.data[gene][-1] for gene in self._genes] for cell in cells])
        return states.argmax(axis=1), np.array([cell.data["mrna"][1:] for cell in cells])


@cache
def _gillespy2() -> Any:
    """Import GillesPy2, which would change how numpy prints, and warn if g++ is missing."""
    log = logging.getLogger("GillesPy2")
    was_disabled, log.disabled = log.disabled, True
    try:
        with np.printoptions():
            import gillespy2
    finally:
        log.disabled = was_disabled
    return gillespy2


def _network(start: dict[str, int], reactions: tuple[_Reaction, ...]) -> Any:
    gillespy2 = _gillespy2()
    network = gillespy2.Model(name="gene")
    for name, amount in start.items():
        network.add_species(gillespy2.Species(name, initial_value=amount, mode="discrete"))
    for k, reaction in enumerate(reactions):
        rate = repr(reaction.rate)
        if len(reactions) <= _MOST_PARAMETERS:
            network.add_parameter(gillespy2.Parameter(f"rate{k}", expression=rate))
            rate = f"rate{k}"
        network.add_reaction(
            gillespy2.Reaction(
                f"reaction{k}",
                reactants={reaction.reactant: 1},
                products=dict.fromkeys(reaction.products, 1),
                propensity_function=f"{rate} * {reaction.reactant}",
            )
        )
    return network


@lru_cache(maxsize=16)
def _compile(genes: tuple[str, ...], reactions: tuple[_Reaction, ...]) -> Any:
    network = _network(dict.fromkeys((*genes, "mrna"), 0), reactions)
    with _scons_set_up():
        solver = _gillespy2().SSACSolver(network, variable=True)
    # Each run would validate every reaction again, which can take longer than the run.
    solver.model.compile_prep()
    solver.model.compile_prep = lambda: None
    return solver


@cache
def _workspace() -> str:
    """Return the folder for this process's builds, which is removed when it exits."""
    folder = tempfile.mkdtemp(prefix="mrnakin-ssa-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    Path(folder, "site_init.py").write_text(_SITE_INIT.format(cache=str(Path(folder, "objects"))))
    return folder


@contextmanager
def _scons_set_up() -> Iterator[None]:
    """Let GillesPy2 find SCons in a notebook kernel or an environment that is not activated."""
    scripts = [sysconfig.get_path("scripts"), str(Path(sys.executable).parent)]
    settings = {
        "PATH": os.pathsep.join([*scripts, os.environ.get("PATH", os.defpath)]),
        "GILLESPY2_TMPDIR": _workspace(),
        # SCons splits its flags at spaces. Without this one the build is slower, but as right.
        "SCONSFLAGS": "" if " " in _workspace() else f"--site-dir={_workspace()}",
    }
    before = {name: os.environ.get(name) for name in settings}
    os.environ.update(settings)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


@contextmanager
def _global_random_state_kept() -> Iterator[None]:
    """GillesPy2's NumPy solver reseeds the standard library's shared generator."""
    before = random.getstate()
    try:
        yield
    finally:
        random.setstate(before)
