"""The population under constant fishing, and the reference points that follow from it."""

from typing import NamedTuple

import numpy as np

from mse.population.backend import NUMPY, Array, Backend
from mse.population.dynamics import Conditions, by_cell, spawning_biomass
from mse.population.harvest import CatchRule, exposure, surviving
from mse.population.recruitment import equilibrium_recruits

_GRID, _ZOOMS = 41, 6


class ReferencePoints(NamedTuple):
    msy: np.ndarray
    ssb_msy: np.ndarray
    f_msy: np.ndarray  # the fishing rate of the most selected age


def numbers_per_recruit(be: Backend, survival: Array, settlement: Array, movement: Array) -> Array:
    xp = be.xp
    sexes, regions, ages = survival.shape[-3:]
    if regions == 1:
        reach = xp.cumprod(xp.concatenate([xp.ones_like(survival[..., :1]), survival[..., :-1]], axis=-1), axis=-1)
        return reach / (1 - survival * (np.arange(ages) == ages - 1)) / sexes
    passage = xp.moveaxis(survival, -1, -2)[..., None] * movement[:, None]
    cohort = [xp.broadcast_to(settlement[:, None] / sexes, survival.shape[:-1])]
    for age in range(ages - 1):
        cohort.append((cohort[-1][..., None] * passage[..., age, :, :]).sum(axis=-2))
    leaving = xp.swapaxes(np.eye(regions) - passage[..., -1, :, :], -1, -2)
    cohort[-1] = xp.linalg.solve(leaving, cohort[-1][..., None])[..., 0]
    return xp.stack(cohort, axis=-1)


def equilibrium_numbers(be: Backend, rule: CatchRule, year: Conditions, fishing: Array) -> Array:
    """Numbers [stock, sex, region, age] when `fishing`, of the same shape, goes on for ever."""
    survival = surviving(be, rule, year.mortality, fishing)
    per_recruit = numbers_per_recruit(be, survival, year.settlement, year.movement)
    recruits = equilibrium_recruits(be, year.curve, spawning_biomass(per_recruit, year.fecundity))
    return per_recruit * recruits[..., None, None, None]


def equilibrium_yield(rule: CatchRule, year: Conditions, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Catch and spawning biomass [..., stock], where the pattern has one unit for each stock."""
    fishing = (rates @ year.pattern.selectivity).reshape(*rates.shape[:-1], *year.mortality.shape)
    numbers = equilibrium_numbers(NUMPY, rule, year, fishing)
    exposed = by_cell(numbers * exposure(NUMPY, rule, year.mortality, fishing))
    return rates * (exposed @ year.pattern.by_weight.T), spawning_biomass(numbers, year.fecundity)


def reference_points(rule: CatchRule, year: Conditions) -> ReferencePoints:
    """The peak of each stock's yield curve, found on ever finer grids so that a second hump cannot mislead."""
    stocks = np.arange(len(year.mortality))
    low, high = np.zeros(len(stocks)), np.full(len(stocks), rule.max_fishing)
    for _ in range(_ZOOMS):
        rates = np.linspace(low, high, _GRID)
        catch, ssb = equilibrium_yield(rule, year, rates)
        best = catch.argmax(axis=0)
        low, high = rates[np.maximum(best - 1, 0), stocks], rates[np.minimum(best + 1, _GRID - 1), stocks]
    return ReferencePoints(catch[best, stocks], ssb[best, stocks], rates[best, stocks])
