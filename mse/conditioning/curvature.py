"""The covariance of a fit's estimates."""

import numpy as np

from mse.conditioning.conditioned import OperatingModel
from mse.conditioning.laplace import Marginal
from mse.conditioning.layout import with_full_bias_correction
from mse.conditioning.objective import Objective
from mse.conditioning.optimiser import gradient_differences
from mse.conditioning.uncertainty import Covariance, bounded_root, covariance_root, integrates

_ACCURACY, _NEGLIGIBLE = 1e-3, 1e-6  # of a variance
_PROBE = 1e-5  # in standard deviations
_MAX_REFINEMENTS = 4


def covariance(om: OperatingModel) -> Covariance:
    if not len(om.position):
        return Covariance(np.zeros((0, 0)), [])
    objective = Objective(om.model, om.estimates)
    is_marginal = om.layout.is_variance & integrates(om.model, om.layout)
    hessian = accurate_hessian(om, objective, is_marginal)
    found = covariance_root(om, hessian, held=is_marginal)
    return _with_variances(om, hessian, found) if is_marginal.any() else found


def accurate_hessian(om: OperatingModel, objective: Objective, held: np.ndarray) -> np.ndarray:
    """Where solved rates make some directions very stiff, differences along the axes are not accurate in the others.

    In the coordinates of the covariance's root, every direction curves alike. The differences are taken again along
    those of its directions in which they are not symmetric, which as a rule are few.
    """
    differences = gradient_differences(objective, om.position)
    inside = np.flatnonzero(~om.layout.at_bound(om.position) & ~held)
    block = np.ix_(inside, inside)
    for _ in range(_MAX_REFINEMENTS):
        root = covariance_root(om, (differences + differences.T) / 2, held).root[block]
        asymmetry = root.T @ (differences - differences.T)[block] @ root
        if np.abs(asymmetry).max(initial=0) < _ACCURACY:
            break
        directions, errors, _ = np.linalg.svd(asymmetry)
        directions = directions[:, errors > _NEGLIGIBLE]
        axes = (root @ directions).T
        probes = np.zeros((len(axes), len(om.position)))
        probes[:, inside] = _PROBE * axes
        rises = objective.at_each(om.position + probes)[1] - objective.at_each(om.position - probes)[1]
        corrections = rises[:, inside] / (2 * _PROBE) - axes @ differences[block]
        differences[block] += np.linalg.solve(root.T, directions @ corrections)
    return (differences + differences.T) / 2


def _with_variances(om: OperatingModel, hessian: np.ndarray, given: Covariance) -> Covariance:
    """Adds the error of the variances, from their marginal likelihood, and what it passes on to the rest."""
    layout = om.layout
    marginal = Marginal(Objective(om.model, with_full_bias_correction(om.estimates)))
    point = marginal.first_point(om.position)
    variances = np.flatnonzero(layout.is_variance)
    curvature = marginal.hessian(point) if point else np.zeros((len(variances), len(variances)))
    stretch = marginal.stretch(marginal.scales(om.position))
    is_inside = ~layout.at_bound(om.position)[variances]
    inside = variances[is_inside]
    curvature = (curvature / np.outer(stretch, stretch))[np.ix_(is_inside, is_inside)]
    of_variances, is_flat = bounded_root(curvature, (layout.upper - layout.lower)[inside])
    root = given.root.copy()
    root[:, inside] = -given.root @ (given.root.T @ hessian[:, inside]) @ of_variances
    root[np.ix_(inside, inside)] = of_variances
    return Covariance(root, given.undetermined + [layout.names[coordinate] for coordinate in inside[is_flat]])
