import math
from fractions import Fraction

import numpy as np
import pytest
from flint import arb, ctx
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp

import mrnakin as mk
from mrnakin import bounds
from tests.strategies import models

COUNTS = np.arange(60)
SLACK = 1e-11  # in a logarithm; the solver promises 1e-12 in a probability
HIGH = mk.catalog.leaky_telegraph(2, 10, 1000, 400)
SILENT = mk.telegraph(1, 1, 0)
OF_A_COUNT = [
    bounds.moment_bound,
    bounds.probability_bound,
    bounds.ratio_sandwich,
    bounds.probability_sandwich,
    bounds.tail_sandwich,
]


@st.composite
def equal_rate_models(draw):
    """Genes whose transcribing jumps differ from state to state, but not in total rate."""
    model = draw(models())
    weights = model.D1 + np.eye(model.n_states)
    rate = draw(st.floats(0.01, 30)) * model.decay
    transcription = rate * weights / weights.sum(axis=1, keepdims=True)
    return mk.Model.from_rates(model.switching, transcription, model.decay)


def assert_between(lower, value, upper):
    assert np.all(lower <= value + SLACK)
    assert np.all(value <= upper + SLACK)


def log_mgf(model, theta):
    tilted = model.max_mean * math.exp(max(theta, 0))
    n = np.arange(int(tilted + 12 * math.sqrt(tilted) + 30))
    return logsumexp(mk.steady_state(model).logpmf(n) + theta * n)


@given(models())
def test_moments_obey_their_bound(model):
    moments = mk.binomial_moments(model, 59, log=True)
    assert np.all(moments <= bounds.moment_bound(model, COUNTS, log=True) + SLACK)


@given(models())
def test_probabilities_obey_the_sandwich_which_beats_the_papers_bound(model):
    lower, upper = bounds.probability_sandwich(model, COUNTS, log=True)
    assert_between(lower, mk.steady_state(model).logpmf(COUNTS), upper)
    paper = bounds.probability_bound(model, COUNTS, log=True)
    assert np.all(upper <= paper - model.max_mean - model.min_mean + SLACK)
    assert np.all(upper <= 0)


@given(models())
def test_ratios_obey_the_sandwich(model):
    lower, upper = bounds.ratio_sandwich(model, COUNTS[:-1], log=True)
    assert_between(lower, np.diff(mk.steady_state(model).logpmf(COUNTS)), upper)


@given(models())
def test_tails_obey_the_sandwich(model):
    logpmf = mk.steady_state(model).logpmf(np.arange(int(3 * model.max_mean) + 150))
    tails = np.logaddexp.accumulate(logpmf[::-1])[::-1][COUNTS + 1]
    lower, upper = bounds.tail_sandwich(model, COUNTS, log=True)
    assert_between(lower, tails, upper)


@given(models(), st.floats(-3, 1))
def test_the_mgf_obeys_the_sandwich_which_beats_the_papers_bound(model, theta):
    lower, upper = bounds.mgf_sandwich(model, theta, log=True)
    assert_between(lower, log_mgf(model, theta), upper)
    assert upper <= bounds.mgf_bound(model, theta, log=True) + SLACK


@given(equal_rate_models())
def test_equal_rates_give_equality(model):
    poisson = stats.poisson(model.max_mean)
    close = {"rtol": 1e-11, "atol": 0}
    np.testing.assert_allclose(mk.steady_state(model).pmf(COUNTS), poisson.pmf(COUNTS), **close)
    np.testing.assert_allclose(
        bounds.moment_bound(model, COUNTS), mk.binomial_moments(model, 59), **close
    )
    for sides, exact in [
        (bounds.probability_sandwich(model, COUNTS), poisson.pmf(COUNTS)),
        (bounds.tail_sandwich(model, COUNTS), poisson.sf(COUNTS)),
        (bounds.ratio_sandwich(model, COUNTS), poisson.pmf(COUNTS + 1) / poisson.pmf(COUNTS)),
        (bounds.mgf_sandwich(model, 0.5), math.exp(log_mgf(model, 0.5))),
        (bounds.mgf_sandwich(model, -2), math.exp(log_mgf(model, -2))),
    ]:
        np.testing.assert_allclose(sides, [exact, exact], **close)
    slack = bounds.probability_bound(model, COUNTS, log=True) - poisson.logpmf(COUNTS)
    np.testing.assert_allclose(slack, 2 * model.max_mean, rtol=0, atol=SLACK)
    slack = bounds.mgf_bound(model, 0.5, log=True) - log_mgf(model, 0.5)
    assert slack == pytest.approx(2 * model.max_mean, rel=0, abs=SLACK)


@given(st.floats(0.1, 10), st.floats(0.1, 10), st.floats(0.1, 0.9))
def test_unequal_rates_give_strict_inequality(k_on, k_off, leak):
    model = mk.catalog.leaky_telegraph(k_on, k_off, 5, 5 * leak)
    assert np.all(mk.binomial_moments(model, 9)[1:] < bounds.moment_bound(model, range(1, 10)))
    for theta in (-1, 1):
        lower, upper = bounds.mgf_sandwich(model, theta, log=True)
        assert lower + SLACK < log_mgf(model, theta) < upper - SLACK


@given(st.integers(1, 9), st.integers(1, 9), st.integers(1, 8), st.integers(0, 20))
def test_truncation_error_in_exact_arithmetic(k_on, k_off, quarters, n):
    rate = Fraction(quarters, 4)
    first = max(2 * n + 3, math.ceil(8 * math.e * rate**2) + 1)
    moment, dropped = Fraction(1), Fraction(0)
    for m in range(first + 80):
        dropped += math.comb(m, n) * moment if m >= first else 0
        moment *= rate * (k_on + m) / ((m + 1) * (k_on + k_off + m))
    model = mk.telegraph(k_on, k_off, float(rate))
    bound = bounds.truncation_bound(model, n, first)
    assert 0 < dropped <= bound
    scale = math.sqrt(2 * math.pi * math.e) * math.factorial(n) * 2 ** (first - 1)
    assert bound * scale == pytest.approx(1, rel=1e-13)
    with pytest.raises(ValueError, match=f"at least {first}"):
        bounds.truncation_bound(model, n, first - 1)


def test_truncation_bound_broadcasts_and_names_the_worst_count():
    model = mk.telegraph(1, 1, 1)
    assert bounds.truncation_bound(model, [[0], [5]], [23, 30, 40]).shape == (2, 3)
    with pytest.raises(ValueError, match="n = 20 .* at least 43"):
        bounds.truncation_bound(model, [0, 20, 15], 30)


def exact_ratios(n, mean):
    """Poisson probability of n, and the head and tail divided by it, in ball arithmetic."""
    pmf = (n * arb(mean).log() - mean - arb(n + 1).lgamma()).exp()
    head = arb(mean).gamma_upper(n + 1, regularized=1)
    tail = arb(mean).gamma_lower(n + 1, regularized=1)
    return pmf, head / pmf, tail / pmf


@pytest.mark.parametrize("n", [0, 1, 29, 30, 399, 400, 700, 999, 1000, 1001, 3000, 100_000])
def test_log_forms_at_a_mean_of_1000_match_ball_arithmetic(n):
    with ctx.workprec(4000):
        (slow, u_low, v_low), (fast, u_high, v_high) = exact_ratios(n, 400), exact_ratios(n, 1000)
        cases = [
            (bounds.moment_bound, [fast * arb(1000).exp()]),
            (bounds.probability_bound, [fast * arb(2000).exp()]),
            (bounds.probability_sandwich, [1 / (u_low + v_high), 1 / (u_high + v_low)]),
            (bounds.tail_sandwich, [slow * v_low, fast * v_high]),
        ]
        for bound, exact in cases:
            logs = [float(value.log()) for value in exact]
            np.testing.assert_allclose(bound(HIGH, n, log=True), logs, rtol=1e-14, atol=1e-14)


def test_plain_forms_tell_the_caller_of_overflow():
    for bound, argument, logarithm in [
        (bounds.moment_bound, 1000, 1000 * math.log(1000) - math.lgamma(1001)),
        (bounds.probability_bound, 0, 1000),
        (bounds.mgf_bound, 0, 2000),
        (bounds.mgf_sandwich, math.log(2), (400, 1000)),
    ]:
        with pytest.raises(ValueError, match="log=True"):
            bound(HIGH, argument)
        assert bound(HIGH, argument, log=True) == pytest.approx(logarithm, rel=1e-14)
    with pytest.raises(ValueError, match="keep theta below 702"):
        bounds.mgf_sandwich(HIGH, 705, log=True)


def test_an_upper_bound_never_underflows_to_zero():
    assert bounds.tail_sandwich(HIGH, 10**5) == (0, np.finfo(float).tiny)
    assert bounds.truncation_bound(HIGH, 0, 10**8) > 0
    assert bounds.truncation_bound(HIGH, 0, 10**8, log=True) == pytest.approx(-1e8 * math.log(2))


def test_a_silent_gene():
    np.testing.assert_array_equal(bounds.moment_bound(SILENT, [0, 1]), [1, 0])
    np.testing.assert_array_equal(bounds.probability_sandwich(SILENT, [0, 1]), [[1, 0], [1, 0]])
    assert bounds.tail_sandwich(SILENT, 0) == bounds.ratio_sandwich(SILENT, 0) == (0, 0)
    assert bounds.mgf_sandwich(SILENT, 1000) == (1, 1)
    for model in (SILENT, mk.telegraph(0, 1, 5)):
        with pytest.raises(ValueError, match="0/0"):
            bounds.ratio_sandwich(model, 1)


@pytest.mark.parametrize("bound", [*OF_A_COUNT, bounds.mgf_bound, bounds.mgf_sandwich])
def test_shapes_and_log_forms_agree(bound):
    model, grid = mk.catalog.figure_2(), np.arange(4).reshape(2, 2)
    values = np.array(bound(model, grid))
    np.testing.assert_allclose(values, np.exp(bound(model, grid, log=True)), rtol=1e-14)
    np.testing.assert_allclose(values[..., 1, 0], bound(model, 2), rtol=1e-14)
    assert np.shape(bound(model, []))[-1] == 0
    for bad in (np.nan, np.inf, "3", None, 1j):
        with pytest.raises(ValueError, match="; give|real numbers"):
            bound(model, bad)
    with pytest.raises(ValueError, match="Model"):
        bound(3.0, 1)


@pytest.mark.parametrize("bound", OF_A_COUNT)
@pytest.mark.parametrize("bad", [-1, 0.5, [1, -2]])
def test_counts_must_be_whole_and_not_negative(bound, bad):
    with pytest.raises(ValueError, match="; give|real numbers"):
        bound(HIGH, bad)
