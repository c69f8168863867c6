"""The short-term forecast from an estimate of a stock's numbers, by the equations of the one population model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from mse.errors import InputError
from mse.management.estimate import Estimate
from mse.population import dynamics
from mse.population.backend import NUMPY
from mse.population.dynamics import Conditions
from mse.population.harvest import CatchRule, exposure, surviving
from mse.population.reference_points import SteadyFishery
from mse.projection.known_points import KnownPoints

_RATE_TOLERANCE = {"xrtol": 1e-12, "xatol": 1e-14}


@dataclass(frozen=True, eq=False)
class StockFishery:
    """One stock's part of a steady fishery. The arrays keep a stock axis of length 1: [1, sex, region, age]."""

    rule: CatchRule
    year: Conditions
    selectivity: np.ndarray  # for a rate of 1
    by_weight: np.ndarray
    bycatch: np.ndarray
    highest_rate: float
    mean_f_ages: np.ndarray


def stock_fishery(fishery: SteadyFishery, stock: int) -> StockFishery:
    year, own = fishery.year, slice(stock, stock + 1)

    def of_stock(by_cell: np.ndarray) -> np.ndarray:
        return by_cell.reshape(year.mortality.shape)[own]

    by_stock = {name: part for name, part in year._asdict().items() if name not in ("pattern", "curve")}
    return StockFishery(
        rule=fishery.rule,
        year=year._replace(**{name: part[own] for name, part in by_stock.items() if part is not None}),
        selectivity=of_stock(fishery.mix[stock] @ year.pattern.selectivity),
        by_weight=of_stock(fishery.mix[stock] @ year.pattern.by_weight),
        bycatch=of_stock(fishery.bycatch @ year.pattern.selectivity),
        highest_rate=float(fishery.highest_rates[stock]),
        mean_f_ages=fishery.mean_f_ages[own],
    )


@dataclass(frozen=True, eq=False)
class Forecast(Estimate):
    """The fleets keep their mix, and every year has the same recruits."""

    stock: str
    year: int
    _survivors: np.ndarray  # [replicate, 1, sex, region, age], before the recruits arrive
    _has_recruits: bool  # true if this year's are known, and so among those already
    _recruits: np.ndarray  # [replicate]
    _fisheries: Mapping[int, SteadyFishery]  # by year; the last goes on
    _points: KnownPoints

    @property
    def numbers(self) -> np.ndarray:
        return self._with_recruits().sum(axis=(1, 2, 3)).T

    def point(self, name: str) -> float:
        return self._points.named(name)

    def f_point(self, given: str | float) -> float:
        return self._points.f(given)

    def ssb_point(self, given: str | float) -> float:
        return self._points.ssb(given)

    def ssb(self, f: ArrayLike = 0.0) -> np.ndarray:
        if self._fishery.year.fishing_before_spawning is None:
            return self._ssb_at(np.zeros_like(self._checked("F", f)))
        return self._ssb_at(self._rate_for_f(f))

    def catch(self, f: ArrayLike) -> np.ndarray:
        return self._catch_at(self._rate_for_f(f))

    def f_for(self, catch: ArrayLike) -> np.ndarray:
        return self._f_at(self._rate_where(Forecast._catch_at, self._checked("catch", catch)))

    def f_leaving(self, ssb: ArrayLike) -> np.ndarray:
        def ssb_lost(forecast: Forecast, rate: np.ndarray) -> np.ndarray:
            return -forecast._after_rate(rate)._ssb_at(rate)

        return self._f_at(self._rate_where(ssb_lost, -self._checked("spawning biomass", ssb)))

    def after(self, f: ArrayLike) -> "Forecast":
        return self._after_rate(self._rate_for_f(f))

    @cached_property
    def _fishery(self) -> StockFishery:
        return stock_fishery(self._fisheries[min(self.year, max(self._fisheries))], self._points.position)

    def _checked(self, what: str, given: ArrayLike) -> np.ndarray:
        values = np.broadcast_to(np.asarray(given, dtype=float), self._recruits.shape)
        is_sound = values >= 0
        if not is_sound.all():
            raise InputError(f"a forecast cannot aim at the {what} {values[~is_sound][0]}. It must be zero or more.")
        return values

    def _with_recruits(self) -> np.ndarray:
        if self._has_recruits:
            return self._survivors
        return dynamics.with_recruits(self._survivors, self._recruits[:, None], self._fishery.year.settlement)

    def _fishing(self, rate: np.ndarray) -> np.ndarray:
        return rate[:, None, None, None, None] * self._fishery.selectivity + self._fishery.bycatch

    def _f_at(self, rate: np.ndarray) -> np.ndarray:
        return dynamics.stock_fishing(self._with_recruits(), self._fishing(rate), self._fishery.mean_f_ages)[:, 0]

    def _catch_at(self, rate: np.ndarray) -> np.ndarray:
        fishery = self._fishery
        exposed = self._with_recruits() * exposure(NUMPY, fishery.rule, fishery.year.mortality, self._fishing(rate))
        return rate * dynamics.by_cell(exposed * fishery.by_weight).sum(axis=1)

    def _ssb_at(self, rate: np.ndarray) -> np.ndarray:
        fishery, numbers = self._fishery, self._with_recruits()
        return dynamics.spawning_biomass(NUMPY, fishery.rule, numbers, fishery.year, self._fishing(rate))[:, 0]

    def _after_rate(self, rate: np.ndarray) -> "Forecast":
        rule, year = self._fishery.rule, self._fishery.year
        survivors = self._with_recruits() * surviving(NUMPY, rule, year.mortality, self._fishing(rate))
        older = dynamics.grow_older(NUMPY, dynamics.move(NUMPY, survivors, year.movement))
        return replace(self, year=self.year + 1, _survivors=np.ascontiguousarray(older), _has_recruits=False)

    def _rate_for_f(self, f: ArrayLike) -> np.ndarray:
        return self._rate_where(Forecast._f_at, self._checked("F", f))

    def _rate_where(self, rising: Callable[["Forecast", np.ndarray], np.ndarray], aim: np.ndarray) -> np.ndarray:
        """The rate at which a quantity that rises with it meets its `aim`, or else the nearest that is allowed."""
        from scipy.optimize.elementwise import find_root

        def gap(rate: np.ndarray, replicates: np.ndarray) -> np.ndarray:
            chosen = replicates.astype(int)
            some = replace(self, _survivors=self._survivors[chosen], _recruits=self._recruits[chosen])
            return rising(some, rate) - aim[chosen]

        highest = self._fishery.highest_rate
        is_over_at_none = rising(self, np.zeros(len(aim))) >= aim
        is_over_at_most = rising(self, np.full(len(aim), highest)) > aim
        rates = np.where(is_over_at_none, 0.0, highest)
        between = np.flatnonzero(is_over_at_most & ~is_over_at_none)
        if len(between):
            bracket = (np.zeros(len(between)), np.full(len(between), highest))
            rates[between] = find_root(gap, bracket, args=(between,), tolerances=_RATE_TOLERANCE).x
        return rates
