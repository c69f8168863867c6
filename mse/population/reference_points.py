"""MSY and what goes with it: the peak of each stock's equilibrium yield."""

from typing import NamedTuple

import numpy as np

from mse.population.backend import NUMPY
from mse.population.dynamics import Conditions, by_cell, spawning_biomass
from mse.population.equilibrium import numbers_per_recruit
from mse.population.harvest import CatchRule, exposure, surviving
from mse.population.recruitment import equilibrium_depletion

# The first grid is geometric, as shares of the highest rate: FMSY may be 0.005 for one stock and 2 for another.
_FIRST_GRID = np.append(0, np.geomspace(1e-6, 1, 80))
_FINER_GRID, _ZOOMS = 41, 5
_ON_THE_CAP = 1 - 1e-6


class ReferencePoints(NamedTuple):
    """By stock. All three are NaN for a stock that has no sustainable yield."""

    msy: np.ndarray
    ssb_msy: np.ndarray
    f_msy: np.ndarray  # the fishing rate of the most selected age

    def is_on_cap(self, rule: CatchRule) -> np.ndarray:
        """True where the yield still rises at the highest rate allowed."""
        return self.f_msy >= _ON_THE_CAP * rule.max_fishing


def equilibrium_yield(rule: CatchRule, year: Conditions, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Catch and spawning biomass [..., stock], where the pattern has one unit for each stock.

    Both are exactly zero at a rate that the stock cannot bear.
    """
    fishing = (rates @ year.pattern.selectivity).reshape(*rates.shape[:-1], *year.mortality.shape)
    survival = surviving(NUMPY, rule, year.mortality, fishing)
    per_recruit = numbers_per_recruit(NUMPY, survival, year.settlement, year.movement)
    ssb_per_recruit = np.maximum(spawning_biomass(per_recruit, year.fecundity), 1e-200)
    ssb = equilibrium_depletion(NUMPY, year.curve, ssb_per_recruit, floor=0.0) * year.curve.ssb0
    exposed = by_cell(per_recruit * exposure(NUMPY, rule, year.mortality, fishing))
    yield_per_recruit = rates * (exposed @ year.pattern.by_weight.T)
    return yield_per_recruit * ssb / ssb_per_recruit, ssb


def reference_points(rule: CatchRule, year: Conditions) -> ReferencePoints:
    """Found on ever finer grids, so that a second hump cannot mislead."""
    stocks = np.arange(len(year.mortality))
    rates = np.outer(_FIRST_GRID, np.full(len(stocks), rule.max_fishing))
    for _ in range(_ZOOMS):
        best = equilibrium_yield(rule, year, rates)[0].argmax(axis=0)
        low = rates[np.maximum(best - 1, 0), stocks]
        high = rates[np.minimum(best + 1, len(rates) - 1), stocks]
        rates = np.linspace(low, high, _FINER_GRID)
    catch, ssb = equilibrium_yield(rule, year, rates)
    best = catch.argmax(axis=0)
    has_yield = catch[best, stocks] > 0
    return ReferencePoints(*(np.where(has_yield, values[best, stocks], np.nan) for values in (catch, ssb, rates)))
