from fractions import Fraction

import numpy as np
import pytest
from flint import fmpq, fmpq_mat
from hypothesis import assume, given
from hypothesis import strategies as st

import mrnakin as mk
from tests.strategies import models

EXTREME_RATES = st.floats(-9, 9).map(lambda power: 10.0**power)


def exact_mean_and_variance(model):
    """Solve the equations for E[M; S = j] and E[M^2; S = j] in rational arithmetic."""
    n = model.n_states

    def rational(matrix):
        return fmpq_mat([[fmpq(*float(x).as_integer_ratio()) for x in row] for row in matrix])

    births, decay = rational(model.D1), rational(model.decay * np.eye(n))
    D = rational(model.switching) + births
    for i, row in enumerate(D.tolist()):
        D[i, i] -= sum(row)
    ones = rational(np.ones((n, 1)))
    pi = ones.transpose() * (ones * ones.transpose() - D).inv()
    first = pi * births * (decay - D).inv()
    second = ((2 * first + pi) * births + first * decay) * (2 * decay - D).inv()
    mean = (first * ones)[0, 0]
    return mean, (second * ones)[0, 0] - mean**2


def assert_exact(model):
    mean, variance = exact_mean_and_variance(model)
    assert mk.fano_factor(model) == pytest.approx(float(variance / mean), rel=1e-13, abs=0)
    assert mk.intrinsic_noise(model) == pytest.approx(float(variance / mean**2), rel=1e-13, abs=0)


@st.composite
def stiff_models(draw):
    n = draw(st.integers(1, 5))
    entries = st.lists(st.just(0.0) | EXTREME_RATES, min_size=n * n, max_size=n * n)
    silent, births = (np.reshape(draw(entries), (n, n)) for _ in range(2))
    silent += np.roll(np.diag([draw(EXTREME_RATES) for _ in range(n)]), 1, axis=1)
    np.fill_diagonal(silent, 0)
    births[0, -1] += draw(EXTREME_RATES)
    return mk.Model.from_rates(silent, births, decay=draw(EXTREME_RATES))


@given(stiff_models() | models())
def test_random_genes_match_rational_arithmetic(model):
    assert_exact(model)


@pytest.mark.parametrize(
    "model",
    [
        mk.catalog.constitutive(1e200),
        mk.catalog.constitutive(1e-200),
        mk.catalog.clock([1e15] * 7),
        mk.catalog.figure_1(),
        mk.catalog.figure_5(30),
        mk.catalog.leaky_telegraph(1e-9, 1e-9, 1e9 + 1, 1e9),
        mk.telegraph(1e9, 1e9, 1e9, decay=1e-9),
        mk.Model.from_rates([[0, 1, 0], [0, 0, 1e9], [0, 1e9, 0]], [5, 0, 1e9]),
    ],
)
def test_hard_genes_match_rational_arithmetic(model):
    assert_exact(model)


@given(EXTREME_RATES, EXTREME_RATES, EXTREME_RATES)
def test_telegraph_formula(k_on, k_off, rate):
    total = Fraction(k_on) + Fraction(k_off)
    expected = 1 + Fraction(rate) * Fraction(k_off) / (total * (total + 1))
    assert mk.fano_factor(mk.telegraph(k_on, k_off, rate)) == pytest.approx(expected, rel=1e-13)


@given(stiff_models())
def test_no_gene_is_below_the_floor(model):
    assert mk.fano_factor(model) >= (1 + 1 / model.n_states) / 2 - 1e-13


@pytest.mark.parametrize("n", [1, 2, 9, 60])
def test_a_fast_clock_reaches_the_floor(n):
    assert mk.fano_factor(mk.catalog.clock([1e14] * n)) == pytest.approx((1 + 1 / n) / 2, rel=1e-12)


@given(stiff_models())
def test_births_that_leave_the_state_alone_are_never_sub_poissonian(model):
    assert mk.fano_factor(mk.Model.from_rates(model.switching, model.rates)) >= 1 - 1e-13


@given(stiff_models(), EXTREME_RATES)
def test_equal_rates_give_a_fano_factor_of_one(model, rate):
    gene = mk.Model.from_rates(model.switching, [rate] * model.n_states)
    assert mk.fano_factor(gene) == pytest.approx(1, rel=1e-13)


@given(models())
def test_the_variance_is_the_sum_of_squares_of_the_book(model):
    assume(model.stationary.min() > 1e-6)
    pi, decay = model.stationary, model.decay
    w = np.linalg.solve(decay * np.eye(model.n_states) - model.D.T, pi @ model.D1) / pi
    drop, mean = w[:, None] - w, pi @ w
    jumps = pi @ (model.switching * drop**2 + model.D1 * (1 + drop) ** 2).sum(axis=1)
    variance = mean / 2 + pi @ (w - mean) ** 2 + jumps / (2 * decay)
    assert mk.fano_factor(model) == pytest.approx(variance / mean, rel=1e-8)


@pytest.mark.parametrize("function", [mk.fano_factor, mk.intrinsic_noise])
def test_refusals(function):
    falls_silent = mk.Model.from_rates([[0, 1], [0, 0]], [5, 0])
    for model in (mk.telegraph(1, 1, 0), falls_silent):
        with pytest.raises(ValueError, match="never transcribes"):
            function(model)
    with pytest.raises(ValueError, match="must be a Model"):
        function(mk.steady_state(mk.telegraph(1, 1, 5)))
