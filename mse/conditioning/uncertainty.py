"""Standard errors, from the curvature of the objective at a fit."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mse.conditioning.conditioned import OperatingModel
from mse.conditioning.layout import Layout
from mse.data.models import Model

_STEP = 1e-4  # in standard deviations
_FLAT = 1e-3  # of the curvature that would give the spread between the bounds
_NAMED = 0.2  # the share of a flat direction that gets a parameter named


class Covariance(NamedTuple):
    root: np.ndarray  # its product with its transpose is the covariance of the optimiser's coordinates
    undetermined: list[str]  # the parameters along which the Hessian is not positive definite


def integrates(model: Model, layout: Layout) -> bool:
    """True where variances and bias correction come from integrating out the deviations."""
    return model.spec.estimation == "integrated" and bool(layout.is_deviation.any())


def bounded_root(curvature: np.ndarray, widths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The root of the inverse, and which coordinates lie along a direction that does not curve upward.

    No direction is less certain than a uniform spread between the bounds, which keeps the root finite.
    """
    spread = widths / 12**0.5
    values, vectors = np.linalg.eigh(curvature * np.outer(spread, spread))
    root = spread[:, None] * (vectors / np.sqrt(np.maximum(values, 1))) @ vectors.T
    shares = (vectors[:, values < _FLAT] ** 2).sum(axis=1)
    return root, shares > _NAMED * shares.max(initial=0)


def covariance_root(om: OperatingModel, hessian: np.ndarray, held: np.ndarray) -> Covariance:
    """The coordinates that are `held` have no variance, and nor have those on a bound."""
    layout = om.layout
    inside = np.flatnonzero(~layout.at_bound(om.position) & ~held)
    root = np.zeros((len(om.position), len(om.position)))
    block = np.ix_(inside, inside)
    root[block], is_flat = bounded_root(hessian[block], (layout.upper - layout.lower)[inside])
    return Covariance(root, [layout.names[coordinate] for coordinate in inside[is_flat]])


def parameter_errors(om: OperatingModel, root: np.ndarray) -> np.ndarray:
    """Standard errors on the parameters' own scales, and NaN for those on a bound."""
    errors = np.sqrt((root**2).sum(axis=1)) * np.where(om.layout.is_log, om.layout.natural(om.position), 1)
    return np.where(om.layout.at_bound(om.position), np.nan, errors)


def standard_errors(om: OperatingModel, root: np.ndarray, of: Callable[[OperatingModel], np.ndarray]) -> np.ndarray:
    """The delta method, for anything that follows from the parameters."""
    variance = np.zeros(of(om).shape)
    for column in root.T[root.any(axis=0)]:
        up, down = (of(om.at(om.position + step * column)) for step in (_STEP, -_STEP))
        variance += ((up - down) / (2 * _STEP)) ** 2
    return np.sqrt(variance)
