"""The compiled functions against NumPy's, and against exact arithmetic."""

import math
from decimal import Decimal, localcontext

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mse.simd import functions, lanes, rows

ANY_LENGTH = {"min_size": 1, "max_size": 2 * lanes.LANES + 5}


def exponentials(values, slope=1.0, intercept=0.0):
    out = np.full(len(values) + 1, -7.0)
    rows.fill_exponentials(np.array(values), slope, intercept, out[:-1])
    assert out[-1] == -7, "it wrote past the end"
    return out[:-1]


def logs(values):
    out = np.empty(len(values))
    rows.fill_logs(np.array(values), out)
    return out


@given(st.lists(st.floats(-700, 700), **ANY_LENGTH))
def test_the_exponential(powers):
    np.testing.assert_allclose(exponentials(powers), np.exp(powers), rtol=1e-15)


def test_the_exponential_keeps_what_is_not_a_number():
    found = exponentials([np.nan, np.inf, 1e4, 2.0], 0.5, -1.0)
    np.testing.assert_array_equal(found, [np.nan, np.inf, np.inf, 1])


@given(st.lists(st.floats() | st.floats(0.5, 2), **ANY_LENGTH))
def test_the_log_of_any_number(values):
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(logs(values), np.log(values), rtol=1e-15)


@pytest.mark.parametrize("function", [exponentials, logs])
def test_a_value_is_the_same_wherever_it_stands(function):
    values = np.random.default_rng(1).lognormal(size=3 * lanes.LANES + 7)
    values[5] = 0
    assert function(values).tolist() == [function([value])[0] for value in values]


@pytest.mark.parametrize("length", [1, lanes.LANES, 2 * lanes.LANES + 3])
def test_a_weighted_sum_of_rows(length):
    table, out = np.random.default_rng(2).normal(size=(4, length)), np.empty(length)
    rows.fill_weighted_sum(table, np.array([3, 1]), np.array([0.5, -2.0]), 10.0, out)
    np.testing.assert_allclose(out, 10 + 0.5 * table[3] - 2 * table[1], rtol=1e-14)


@numba.njit(**lanes.OPTIONS)
def fill_mean_decay(rates, means, falls):
    mean, fall = functions.mean_decay(lanes.load(rates))
    lanes.store(means, mean)
    lanes.store(falls, fall)


@given(st.lists(st.floats(1e-9, 5) | st.floats(1e-9, 500), min_size=lanes.LANES, max_size=lanes.LANES))
def test_the_mean_of_a_decay_and_its_slope(rates):
    means, falls = np.empty((2, lanes.LANES))
    fill_mean_decay(np.array(rates), means, falls)
    with localcontext(prec=50):
        for rate, mean, fall in zip(map(Decimal, rates), means, falls, strict=True):
            exact = (1 - (-rate).exp()) / rate
            assert math.isclose(mean, exact, rel_tol=2e-15)
            assert math.isclose(fall, (exact - (-rate).exp()) / rate, rel_tol=2e-15)
