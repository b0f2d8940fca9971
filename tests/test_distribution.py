import pickle

import numpy as np
import pytest
from scipy import stats

import mrnakin as mk

POISSON = stats.poisson(12)
LAWS = {
    "steady": lambda: mk.steady_state(mk.catalog.constitutive(12)),
    "transient": lambda: mk.transient(mk.catalog.constitutive(24), np.log(2)),
}


@pytest.fixture(params=LAWS)
def law(request):
    return LAWS[request.param]()


@pytest.mark.parametrize("method", ["pmf", "logpmf", "cdf", "sf"])
@pytest.mark.parametrize(
    "n", [3, 2.5, -1, [[0, 7], [30, -2]], np.arange(-2, 25), np.array([4], np.uint8), range(3), []]
)
def test_methods_agree_with_scipy_in_value_and_shape(law, method, n):
    ours, expected = getattr(law, method)(n), getattr(POISSON, method)(n)
    assert np.shape(ours) == np.shape(expected) and type(ours) is type(expected)
    np.testing.assert_allclose(ours, expected, rtol=1e-12, atol=1e-14)


def test_counts_beyond_any_table(law):
    far = [10**12, 1e300, np.inf]
    assert law.pmf(far).tolist() == law.sf(far).tolist() == [0, 0, 0]
    assert law.cdf(far).tolist() == [1, 1, 1]
    assert law.cdf(-np.inf) == 0 and law.logpmf(np.inf) == -np.inf


def test_quantiles_and_moments(law):
    levels = [0, 1e-9, 0.025, 0.5, 0.975, 1 - 1e-9, 1]
    assert law.ppf(levels).tolist() == POISSON.ppf(levels).tolist()
    assert law.ppf(law.cdf(np.arange(40))).tolist() == list(range(40))
    assert [law.mean(), law.var(), law.std() ** 2] == pytest.approx([12] * 3, rel=1e-12)


def test_samples_are_seeded_and_follow_the_law(law):
    cells = law.rvs(50_000, random_state=1)
    assert cells.dtype == np.int64
    assert np.array_equal(cells, law.rvs(50_000, np.random.default_rng(1)))
    observed = np.bincount(np.clip(cells, 3, 24))[3:]
    expected = np.diff([0, *POISSON.cdf(np.arange(3, 24)), 1]) * len(cells)
    assert stats.chisquare(observed, expected).pvalue > 1e-3
    assert law.rvs((2, 3), np.random.RandomState(0)).shape == (2, 3)
    assert isinstance(law.rvs(), np.int64) and law.rvs(0).shape == (0,)


@pytest.mark.parametrize(
    ("method", "argument", "message"),
    [
        ("pmf", [1, np.nan], r"n\[1\] is nan"),
        ("cdf", "3", "real numbers"),
        ("ppf", 1.5, "q is 1.5; give a number from 0 to 1"),
        ("ppf", np.nan, "q is nan"),
        ("rvs", -1, "size is"),
    ],
)
def test_bad_arguments(law, method, argument, message):
    with pytest.raises(ValueError, match=message):
        getattr(law, method)(argument)


def test_a_law_survives_pickling_and_its_callers(law):
    again = pickle.loads(pickle.dumps(law))
    assert again.logpmf(90) == law.logpmf(90) == pytest.approx(POISSON.logpmf(90), rel=1e-13)
    with pytest.raises(ValueError, match="read-only"):
        law.joint[0] = 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda law: law.rvs(3, 1.5), "random_state is 1.5"),
        (lambda law: law.rvs(10**12), "limit is 2 GiB"),
        (lambda law: law.pmf(np.ma.array([1, 2], mask=[0, 1])), r"n\[1\] is nan"),
    ],
)
def test_bad_seeds_sizes_and_masked_counts_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(mk.steady_state(mk.telegraph(1, 2, 30)))
