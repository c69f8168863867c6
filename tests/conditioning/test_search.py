"""What the search and the Hessian spare themselves changes none of their answers."""

import numpy as np
import pytest
from toy import toy_om, write_model

from mse.conditioning.curvature import accurate_hessian
from mse.conditioning.estimation import Estimator
from mse.conditioning.optimiser import finish, hessian
from mse.data.models import load_models

ESTIMATED = {
    "estimation": "penalised",
    "stocks": {"cod": {"ssb0": {"start": 900, "bounds": [20, 5000], "log": True}, "depletion": {"value": 0.4}}},
    "indices": {"cpue": {"sd": {"start": 0.2, "bounds": [0.05, 1]}}},
}


class Counted:
    """A function, from its value and gradient, that counts the positions at which it is tried."""

    def __init__(self, value_and_gradient, lower, upper):
        self._function, self.lower, self.upper, self.count = value_and_gradient, lower, upper, 0

    def at_each(self, positions):
        self.count += len(positions)
        return tuple(map(np.array, zip(*map(self._function, positions), strict=True)))


def two_wells(position):
    """Its optima are at (-1, 0) and (1, 0), and are equally deep."""
    x, y = position
    return (x**2 - 1) ** 2 + np.cosh(y), np.array([4 * x * (x**2 - 1), np.sinh(y)])


def test_a_search_ends_early_at_a_known_optimum_but_not_at_another_as_deep():
    function = Counted(two_wells, np.full(2, -5.0), np.full(2, 5.0))
    start = np.array([2.0, 1.0])
    known = finish(function, start)
    in_full, function.count = function.count, 0
    assert finish(function, start, known=known) is known and function.count < in_full
    other = finish(function, -start, known=known)
    np.testing.assert_allclose([known.position, other.position], [[1, 0], [-1, 0]], atol=1e-5)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_a_wrong_curvature_to_begin_with_does_not_move_the_optimum(scale):
    function = Counted(two_wells, np.full(2, -5.0), np.full(2, 5.0))
    found = finish(function, np.array([1.5, 1.0]), curvature=scale * np.eye(2))
    np.testing.assert_allclose(np.abs(found.position), [1, 0], atol=1e-5)


def test_resizing_revives_a_collapsed_stock_and_moves_nothing_else(tmp_path):
    estimator = Estimator(load_models(write_model(tmp_path, ESTIMATED))[0])
    start = estimator.start_at({"stocks.cod.ssb0": 200, "indices.cpue.cod.sd": 0.5})
    assert estimator.om_at(start).depletion[0] < 0.01
    resized = estimator.om_at(estimator.resized(start))
    assert 0.2 < resized.depletion[0] < 0.6  # its few steps need only bring it toward the target
    assert resized.estimates["indices.cpue.cod.sd"] == 0.5


def test_the_hessian_beside_a_cliff_is_the_exact_one_and_takes_few_more_gradients(tmp_path):
    """One direction is over ten million times stiffer than the rest, and far from a parabola, as a stock's size is."""
    om = toy_om(tmp_path, {"stocks": {"cod": {"recruitment": {"deviations_from": 2001}}}})
    size = len(om.position)
    across = np.zeros(size)
    across[:3] = [3e4, 2e4, -6e3]

    def cliff(position):
        moved = position - om.position
        height = across @ moved
        return np.exp(height) - height + 10 * moved @ moved, across * np.expm1(height) + 20 * moved

    function = Counted(cliff, om.layout.lower, om.layout.upper)
    exact = np.diag(np.linalg.inv(np.outer(across, across) + 20 * np.eye(size)))
    assert np.abs(np.diag(np.linalg.inv(hessian(function, om.position))) / exact - 1).max() > 0.1
    function.count = 0
    found = accurate_hessian(om, function, held=np.zeros(size, dtype=bool))
    np.testing.assert_allclose(np.diag(np.linalg.inv(found)), exact, rtol=1e-4)
    assert function.count < 3 * size
