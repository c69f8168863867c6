"""Estimation uncertainty, from the curvature of the objective at a fit."""

from collections.abc import Callable

import numpy as np

from mse.conditioning.conditioned import OperatingModel

_STEP = 1e-3  # in standard deviations
_UNCAUGHT = 0.01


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


def standard_errors(om: OperatingModel, root: np.ndarray, of: Callable[[OperatingModel], np.ndarray]) -> np.ndarray:
    """The delta method, for anything that follows from the parameters."""
    centre = of(om)
    slopes = [(of(om.at(om.position + _STEP * column)) - centre) / _STEP for column in root.T if column.any()]
    return np.sqrt(np.square([0 * centre, *slopes]).sum(axis=0))


def draw(om: OperatingModel, root: np.ndarray, normals: np.ndarray) -> OperatingModel | None:
    """The model at drawn parameters, kept within their bounds. None if its stocks could not have given the catches."""
    drawn = om.at(om.position + root @ normals)
    with np.errstate(all="ignore"):
        missed = (om.catches - drawn.catches) / (om.catches + 1e-300)
    return drawn if om.spec.data.catches is None or missed.max() < _UNCAUGHT else None
