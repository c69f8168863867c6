"""Estimation uncertainty, from the curvature of the objective at a fit."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mse.conditioning.conditioned import OperatingModel
from mse.population.history import run_history

_STEP = 1e-4  # in standard deviations


def covariance_root(om: OperatingModel, hessian: np.ndarray) -> np.ndarray:
    """A matrix whose product with its transpose is the covariance of the optimiser's coordinates.

    Parameters on a bound are held there. No parameter is less certain than a uniform spread between its bounds,
    which keeps the matrix finite where the data say nothing.
    """
    layout = om.layout
    inside = np.flatnonzero(~layout.at_bound(om.position))
    spread = ((layout.upper - layout.lower) / 12**0.5)[inside]
    curvature = hessian[np.ix_(inside, inside)]
    values, vectors = np.linalg.eigh(curvature * np.outer(spread, spread))
    root = np.zeros((len(om.position), len(om.position)))
    root[np.ix_(inside, inside)] = spread[:, None] * (vectors / np.sqrt(np.maximum(values, 1))) @ vectors.T
    return root


def parameter_errors(om: OperatingModel, root: np.ndarray) -> np.ndarray:
    """Standard errors on the parameters' own scales, and NaN for those on a bound."""
    errors = np.sqrt((root**2).sum(axis=1)) * np.where(om.layout.is_log, om.layout.natural(om.position), 1)
    return np.where(om.layout.at_bound(om.position), np.nan, errors)


def _slopes(om: OperatingModel, root: np.ndarray, of: Callable[[OperatingModel], np.ndarray]) -> np.ndarray:
    """How something changes along each column of `root`, on a new last axis."""
    centre = of(om)
    slopes = np.zeros((*centre.shape, len(root)))
    for at in np.flatnonzero(root.any(axis=0)):
        up, down = (of(om.at(om.position + step * root[:, at])) for step in (_STEP, -_STEP))
        slopes[..., at] = (up - down) / (2 * _STEP)
    return slopes


def standard_errors(om: OperatingModel, root: np.ndarray, of: Callable[[OperatingModel], np.ndarray]) -> np.ndarray:
    """The delta method, for anything that follows from the parameters."""
    return np.linalg.norm(_slopes(om, root, of), axis=-1)


class Spread(NamedTuple):
    """How a fit's parameters, and with them its past fishing rates, vary with a vector of standard normals."""

    root: np.ndarray
    log_rate_slopes: np.ndarray  # [year, unit, normal]

    def draw(self, om: OperatingModel, normals: np.ndarray) -> OperatingModel:
        """The history is run at the drawn rates, and so takes the recorded catches only to first order.

        Run at the catches themselves, a depleted stock would collapse in most draws: the parameters that can
        give them lie on a curved ridge, which a normal distribution does not follow.
        """
        normals = self._within_bounds(om, normals)
        drawn = om.at(om.position + self.root @ normals)
        drawn.history = run_history(drawn.population, rates=om.history.rates * np.exp(self.log_rate_slopes @ normals))
        return drawn

    def _within_bounds(self, om: OperatingModel, normals: np.ndarray) -> np.ndarray:
        """A parameter past its bound is put on it, and those correlated with it move to match."""
        target, held, moved = np.zeros(len(normals)), np.zeros(len(normals), dtype=bool), normals
        while True:
            shift = self.root @ moved
            allowed = np.clip(shift, om.layout.lower - om.position, om.layout.upper - om.position)
            crossing = (abs(allowed - shift) > 1e-9) & ~held
            if not crossing.any():
                return moved
            worst = np.argmax(crossing * abs(allowed - shift) / (np.linalg.norm(self.root, axis=1) + 1e-300))
            target[worst], held[worst] = allowed[worst], True
            moved = normals + np.linalg.lstsq(self.root[held], target[held] - self.root[held] @ normals)[0]


def spread_of(om: OperatingModel, root: np.ndarray) -> Spread:
    return Spread(root, _slopes(om, root, lambda one: np.log(one.history.rates + 1e-300)))
