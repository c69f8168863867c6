"""Where recruits settle, and how fish move between regions at the end of each year."""

import numpy as np

from mse.data.arrays import ModelData
from mse.population.backend import Array, Backend
from mse.specs.model import ModelSpec
from mse.specs.parameters import Values
from mse.specs.stock import MovementGroup


def _placement(spec: ModelSpec, regions: list[str] | None) -> np.ndarray:
    """[listed region, model region], one-hot."""
    return np.eye(len(spec.regions))[[spec.regions.index(region) for region in regions or spec.regions]]


def settlement_shares(spec: ModelSpec, stock: str, data: ModelData, values: Values) -> Array:
    declared = spec.stocks[stock].settlement
    if declared is None:
        return data.settlement.get(stock, np.ones(1))
    weights = values[declared.weights] @ _placement(spec, declared.regions)
    return weights / weights.sum()


def gravity_matrix(be: Backend, spec: ModelSpec, group: MovementGroup, values: Values) -> Array:
    """2017 App1.8 and App1.9, as [from, to]. Regions that the group does not use have empty rows."""
    assert group.gravity is not None
    regions = group.regions or spec.regions
    allowed = np.array([[(start, end) not in group.forbidden for end in regions] for start in regions])
    pull = be.xp.exp(values[group.gravity] + values[group.residency] * np.eye(len(regions))) * allowed
    placement = _placement(spec, regions)
    return placement.T @ (pull / (pull.sum(axis=1, keepdims=True) + ~allowed.any(axis=1, keepdims=True))) @ placement


def movement_by_age(be: Backend, spec: ModelSpec, stock: str, data: ModelData, values: Values) -> tuple[Array, Array]:
    """The matrices [age, from, to], and those of the years before `regions_from`.

    In those years fish forget where they were, and spread as the mean of the rows (2017 App1.10).
    """
    xp, stay = be.xp, np.eye(len(spec.regions))
    moving, mixing = [stay] * len(spec.age_list), [stay] * len(spec.age_list)
    for name, group in spec.stocks[stock].movement.items():
        given = gravity_matrix(be, spec, group, values) if group.gravity else data.movement[stock, name]
        matrix = given + stay * (given.sum(axis=1) < 0.5)
        mean_row = xp.broadcast_to(given.sum(axis=0) / given.sum(), stay.shape)
        for at in np.flatnonzero((spec.age_list >= group.ages[0]) & (spec.age_list <= group.ages[1])):
            moving[at], mixing[at] = matrix, mean_row
    return xp.stack(moving), xp.stack(mixing)
