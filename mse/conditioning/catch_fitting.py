"""Moves drawn parameters and fishing rates, as little as it can, to where their history takes the catches.

Such histories lie on a curved surface. A draw from a flat approximation is off it by a little in every year. Solving
each year's rate from its catch would pile those errors up, until a depleted stock collapsed.
"""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import optimize

from mse.conditioning.catches import catch_residuals
from mse.conditioning.compilation import JAX, compiled, packed, unpacked
from mse.conditioning.conditioned import OperatingModel
from mse.conditioning.layout import Layout, with_full_bias_correction
from mse.population.history import catches_at, run_history
from mse.population.model import Population
from mse.specs.parameters import FISHING_RATES

_STEP = 1e-6
_TOLERANCE, _MAX_ITERATIONS = 1e-4, 80  # of a log catch
_FREEDOM_OF_A_RATE = 0.01**2
_MORE_SHORTFALL = 0.005  # of the worst year's catch


class CatchSurface:
    """Its coordinates are those of `layout`: the fit's own, and then the log rates."""

    def __init__(self, om: OperatingModel) -> None:
        model = om.model
        estimates = om.estimates | {FISHING_RATES: om.history.rates.ravel()}
        layout = self.layout = Layout(model, with_full_bias_correction(estimates))
        self.centre = layout.position(estimates)
        self._has_catch = model.data.catches.ravel() > 0
        self._data = packed(model.data)

        def misses(vector: jax.Array, data: jax.Array) -> jax.Array:
            population = Population(JAX, model.spec, model.units, unpacked(data, model.data), layout.values(vector))
            history = run_history(population)
            wanted = catches_at(population, history, history.rates).sum(axis=1)
            shortfall = ((wanted - history.caught.sum(axis=1)) / (wanted + 1e-100)).max()
            return jnp.append(catch_residuals(population, history).ravel(), shortfall)

        self._misses = compiled("catches", model, misses, layout.initial, self._data)
        as_fitted = Layout(model, estimates)
        self.residuals, self._shortfall = self._at(as_fitted, self.centre)
        moved = [self._at(as_fitted, self.centre + step)[0] for step in _STEP * np.eye(len(self.centre))]
        self.slopes = (np.array(moved) - self.residuals).T / _STEP  # [catch, coordinate]
        self.has_error = (om.population.catch_errors * om.layout.has_rates).ravel()[self._has_catch] > 0

    def _at(self, layout: Layout, position: np.ndarray) -> tuple[np.ndarray, float]:
        found = np.asarray(self._misses(layout.vector(position), self._data))
        return found[:-1][self._has_catch], float(found[-1])

    def residuals_at(self, position: np.ndarray) -> np.ndarray:
        return self._at(self.layout, position)[0]

    def with_rates(self, root: np.ndarray) -> np.ndarray:
        """A covariance's root, with rows for the log rates that keep the catches as they are."""
        is_rate = self.layout.is_rate
        return np.vstack([root, -np.linalg.lstsq(self.slopes[:, is_rate], self.slopes[:, ~is_rate] @ root)[0]])

    def directions(self, variances: np.ndarray) -> np.ndarray:
        """[coordinate, catch]: the least move, against these variances, that changes each catch alone."""
        weighted = (self.slopes * (variances + _FREEDOM_OF_A_RATE * self.layout.is_rate)).T
        return weighted @ np.linalg.pinv(self.slopes @ weighted, hermitian=True)

    def settled(self, position: np.ndarray, residuals: np.ndarray, directions: np.ndarray) -> Mapping[str, Any] | None:
        """The nearest values whose catches have these `residuals`, or None if no stock near this one can yield them."""

        def moved(amounts: np.ndarray) -> np.ndarray:
            return np.clip(position + directions @ amounts, self.layout.lower, self.layout.upper)

        def misses(amounts: np.ndarray) -> np.ndarray:
            return np.nan_to_num(self.residuals_at(moved(amounts)) - residuals, nan=1e3, posinf=1e3, neginf=-1e3)

        options = {"fatol": _TOLERANCE, "maxiter": _MAX_ITERATIONS, "jac_options": {"alpha": -1}}
        try:
            with np.errstate(all="ignore"):
                found = optimize.root(misses, np.zeros(len(residuals)), method="broyden1", options=options)
        except (ValueError, OverflowError):  # it has lost its way
            return None
        is_within_cap = self._at(self.layout, moved(found.x))[1] <= 2 * self._shortfall + _MORE_SHORTFALL
        return self.layout.estimates(moved(found.x)) if found.success and is_within_cap else None
