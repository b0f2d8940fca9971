import subprocess
import sys

import mrnakin as mk


def test_a_solve_loads_nothing_heavy_and_no_reference_method():
    code = """
import sys
import mrnakin as mk
gene = mk.catalog.figure_2()
mk.steady_state(gene).pmf(3), mk.transient(gene, 1).mean(), mk.binomial_moments(gene, 3)
heavy = "matplotlib gillespy2 pandas dask scipy.stats mrnakin.reference".split()
print([name for name in heavy if name in sys.modules])
"""
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert result.stdout.strip() == "[]"


def test_every_listed_name_loads():
    assert all(getattr(mk, name) is not None for name in dir(mk))
    assert not hasattr(mk, "steady_states")
