"""The population under constant fishing."""

import numpy as np

from mse.population.backend import Array, Backend
from mse.population.dynamics import Conditions, spawning_biomass
from mse.population.harvest import CatchRule, surviving
from mse.population.recruitment import equilibrium_recruits


def numbers_per_recruit(be: Backend, survival: Array, settlement: Array, movement: Array) -> Array:
    xp = be.xp
    regions, ages = survival.shape[-2:]
    if regions == 1:
        reach = xp.cumprod(xp.concatenate([xp.ones_like(survival[..., :1]), survival[..., :-1]], axis=-1), axis=-1)
        return reach / (1 - survival * (np.arange(ages) == ages - 1)) * settlement[..., None]
    passage = xp.moveaxis(survival, -1, -2)[..., None] * movement[:, None]
    cohort = [xp.broadcast_to(settlement, survival.shape[:-1])]
    for age in range(ages - 1):
        cohort.append((cohort[-1][..., None] * passage[..., age, :, :]).sum(axis=-2))
    leaving = xp.swapaxes(np.eye(regions) - passage[..., -1, :, :], -1, -2)
    cohort[-1] = xp.linalg.solve(leaving, cohort[-1][..., None])[..., 0]
    return xp.stack(cohort, axis=-1)


def fished_per_recruit(be: Backend, rule: CatchRule, year: Conditions, fishing: Array) -> Array:
    survival = surviving(be, rule, year.mortality, fishing)
    return numbers_per_recruit(be, survival, year.settlement, year.movement)


def equilibrium_numbers(be: Backend, rule: CatchRule, year: Conditions, fishing: Array) -> Array:
    """Numbers [stock, sex, region, age] when `fishing`, of the same shape, goes on for ever."""
    per_recruit = fished_per_recruit(be, rule, year, fishing)
    recruits = equilibrium_recruits(be, year.curve, spawning_biomass(be, rule, per_recruit, year, fishing))
    return per_recruit * recruits[..., None, None, None]
