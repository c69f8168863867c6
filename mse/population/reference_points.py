"""Each stock's equilibrium at any fishing rate, and the points on it: MSY, F0.1, Fmax, Fcrash and F at an SPR."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mse.population.backend import NUMPY
from mse.population.dynamics import Conditions, by_cell, spawning_biomass, stock_fishing
from mse.population.equilibrium import fished_per_recruit
from mse.population.harvest import CatchRule, exposure
from mse.population.recruitment import equilibrium_depletion, lowest_viable_ratio
from mse.specs.points import is_rate, spr_of

# The first grid is geometric, as shares of the highest rate: FMSY may be 0.005 for one stock and 2 for another.
_FIRST_GRID = np.append(0, np.geomspace(1e-6, 1, 80))
_FINER_GRID, _ZOOMS, _ZOOMS_TO_A_CROSSING = 41, 5, 6
_ON_THE_CAP = 1 - 1e-6
_BEYOND_THE_CAP = 1 - 1e-9  # an exploitation rate: how far a point other than MSY is looked for
_STEP = 1e-5  # of a rate, for the slope of yield per recruit


class Equilibrium(NamedTuple):
    """Each is [..., stock]. Catch and spawning biomass are exactly zero at a rate that the stock cannot bear."""

    fishing: np.ndarray  # the stock's F, with any bycatch
    catch: np.ndarray  # as the TAC counts it, so without the bycatch
    ssb: np.ndarray
    catch_per_recruit: np.ndarray
    ssb_per_recruit: np.ndarray


class ReferencePoints(NamedTuple):
    """By stock. The first four are NaN for a stock that has no sustainable yield."""

    msy: np.ndarray
    ssb_msy: np.ndarray
    f_msy: np.ndarray
    rate: np.ndarray
    is_on_cap: np.ndarray  # true where the yield still rises at the highest rate allowed


class Equilibria(ABC):
    """A stock's `rate` is what its fleets together, but for bycatch, take from its most heavily fished cell."""

    rule: CatchRule
    year: Conditions
    mean_f_ages: np.ndarray
    highest_rates: np.ndarray  # [stock]: those that, with the bycatch, take a cell to the cap

    @abstractmethod
    def fishing_at(self, rates: np.ndarray, *, with_bycatch: bool = True) -> np.ndarray:
        """[..., stock, sex, region, age]."""

    @abstractmethod
    def catch_at(self, rates: np.ndarray, exposed: np.ndarray) -> np.ndarray:
        """[..., stock], from the fish that are `exposed` to those rates."""

    @property
    def _stocks(self) -> int:
        return len(self.year.mortality)

    def at(self, rates: np.ndarray, *, with_bycatch: bool = True) -> Equilibrium:
        """For `rates` [..., stock]."""
        rule, year = self.rule, self.year
        fishing = self.fishing_at(rates, with_bycatch=with_bycatch)
        fishing = np.minimum(fishing, _BEYOND_THE_CAP) if rule.is_pope else fishing
        per_recruit = fished_per_recruit(NUMPY, rule, year, fishing)
        ssb_per_recruit = np.maximum(spawning_biomass(NUMPY, rule, per_recruit, year, fishing), 1e-200)
        ssb = equilibrium_depletion(NUMPY, year.curve, ssb_per_recruit, floor=0.0) * year.curve.ssb0
        catch_per_recruit = self.catch_at(rates, per_recruit * exposure(NUMPY, rule, year.mortality, fishing))
        return Equilibrium(
            fishing=stock_fishing(per_recruit, fishing, self.mean_f_ages),
            catch=catch_per_recruit * ssb / ssb_per_recruit,
            ssb=ssb,
            catch_per_recruit=catch_per_recruit,
            ssb_per_recruit=ssb_per_recruit,
        )

    @cached_property
    def unfished(self) -> Equilibrium:
        return self.at(np.zeros(self._stocks), with_bycatch=False)

    @cached_property
    def msy(self) -> ReferencePoints:
        rates = self._peak(lambda found: found.catch, self.highest_rates)
        found = self.at(rates)
        has_yield = found.catch > 0
        msy, ssb, fishing, rate = np.where(has_yield, [found.catch, found.ssb, found.fishing, rates], np.nan)
        return ReferencePoints(msy, ssb, fishing, rate, is_on_cap=rate >= _ON_THE_CAP * self.highest_rates)

    def point(self, name: str) -> np.ndarray:
        """[stock], by its name in specs/points.py. It is NaN where there is no such point."""
        if name in ("msy", "ssb_msy", "f_msy"):
            return getattr(self.msy, name)
        if name in ("ssb0", "r0"):
            return self.unfished.ssb / (self.unfished.ssb_per_recruit if name == "r0" else 1)
        rates = self.rates_of(name)
        found = self.at(np.nan_to_num(rates))
        # A stock that dies out at that rate has no biomass to measure against.
        return np.where(
            np.isnan(rates), np.nan, found.fishing if is_rate(name) else np.where(found.ssb > 0, found.ssb, np.nan)
        )

    def rates_of(self, name: str) -> np.ndarray:
        """[stock]: the rate at which a point lies."""
        if name == "f_msy":
            return self.msy.rate
        if name == "f_max":
            rates = self._peak(lambda found: found.catch_per_recruit, self._farthest)
            return np.where((rates > 0) & (rates < _ON_THE_CAP * self._farthest), rates, np.nan)
        if name == "f01":
            first_slope = self._slope(np.full(self._stocks, 1e-9))
            return self._crossing(lambda rates: self._slope(np.maximum(rates, 1e-9)) - first_slope / 10)
        if name == "f_crash":
            lowest = lowest_viable_ratio(self.year.curve) * self.year.curve.ssb0 / self.year.curve.r0
        else:
            lowest = spr_of(name) * self.unfished.ssb_per_recruit
        return self._crossing(lambda rates: self.at(rates).ssb_per_recruit - lowest)

    @property
    def _farthest(self) -> np.ndarray:
        return np.full(self._stocks, CatchRule(self.rule.is_pope, _BEYOND_THE_CAP).max_fishing)

    def _slope(self, rates: np.ndarray) -> np.ndarray:
        above, below = (self.at(rates * (1 + step)).catch_per_recruit for step in (_STEP, -_STEP))
        return (above - below) / (2 * _STEP * rates)

    def _peak(self, of: Callable[[Equilibrium], np.ndarray], highest: np.ndarray) -> np.ndarray:
        """Found on ever finer grids, so that a second hump cannot mislead."""
        rates, stocks = np.outer(_FIRST_GRID, highest), np.arange(len(highest))
        for _ in range(_ZOOMS):
            best = of(self.at(rates)).argmax(axis=0)
            low = rates[np.maximum(best - 1, 0), stocks]
            high = rates[np.minimum(best + 1, len(rates) - 1), stocks]
            rates = np.linspace(low, high, _FINER_GRID)
        return rates[of(self.at(rates)).argmax(axis=0), stocks]

    def _crossing(self, gap: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The lowest rate at which `gap` falls to zero. It is NaN if it never does, or is there with no rate at all."""
        rates, stocks = np.outer(_FIRST_GRID, self._farthest), np.arange(self._stocks)
        is_past = gap(rates) <= 0
        exists = is_past.any(axis=0) & ~is_past[0]
        for _ in range(_ZOOMS_TO_A_CROSSING):
            is_past[-1] = True  # whatever rounding now says of the end
            first = np.maximum(is_past.argmax(axis=0), 1)
            rates = np.linspace(rates[first - 1, stocks], rates[first, stocks], _FINER_GRID)
            is_past = gap(rates) <= 0
        return np.where(exists, rates.mean(axis=0), np.nan)


@dataclass(frozen=True, eq=False)
class SteadyFishery(Equilibria):
    """All the stocks, each with its fleets in a constant mix."""

    rule: CatchRule
    year: Conditions
    mix: np.ndarray  # [stock, unit]: each unit's fishing rate, for a rate of 1
    bycatch: np.ndarray  # [unit]: rates that stay as they are
    mean_f_ages: np.ndarray

    def fishing_at(self, rates: np.ndarray, *, with_bycatch: bool = True) -> np.ndarray:
        fishing = (rates @ self.mix + self.bycatch * with_bycatch) @ self.year.pattern.selectivity
        return fishing.reshape(*rates.shape[:-1], *self.year.mortality.shape)

    def catch_at(self, rates: np.ndarray, exposed: np.ndarray) -> np.ndarray:
        return rates * (by_cell(exposed) @ (self.mix @ self.year.pattern.by_weight).T)

    @cached_property
    def highest_rates(self) -> np.ndarray:  # type: ignore[override]
        selectivity = self.year.pattern.selectivity
        room = np.maximum(self.rule.max_fishing - self.bycatch @ selectivity, 0)
        fished = self.mix @ selectivity
        return (
            np.where(fished > 1e-100, room / np.maximum(fished, 1e-100), np.inf)
            .min(axis=1)
            .clip(max=self.rule.max_fishing)
        )

    def rates_for(self, fishing: np.ndarray) -> np.ndarray:
        """[stock]: those that give each stock this F, or come nearest. Bycatch alone may be past it."""
        is_fished = (self.mix @ self.year.pattern.selectivity).any(axis=1)
        if not self.bycatch.any() and not self.mean_f_ages.any():
            return fishing * is_fished
        rates = self._crossing(lambda rates: fishing - self.at(rates).fishing)
        is_short = is_fished & (self.at(np.zeros(len(fishing))).fishing < fishing)
        return np.where(np.isnan(rates), self.highest_rates * is_short, rates)
