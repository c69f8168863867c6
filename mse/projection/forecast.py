"""The short-term forecast from an estimate of a stock's numbers, by the equations of the one population model."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from mse.errors import InputError
from mse.management.estimate import Estimate, Point
from mse.population import dynamics
from mse.population.backend import NUMPY
from mse.population.harvest import exposure, surviving
from mse.population.stock_fishery import StockFishery
from mse.projection.known_points import KnownPoints, RefittedPoints

_RATE_TOLERANCE = {"xrtol": 1e-12, "xatol": 1e-14}


@dataclass(frozen=True, eq=False)
class Forecast(Estimate):
    """The fleets keep their mix, and every year has the same recruits."""

    stock: str
    year: int
    _survivors: np.ndarray  # [replicate, sex, region, age], before the recruits arrive
    _has_recruits: bool  # true if this year's are known, and so among those already
    _recruits: np.ndarray  # [replicate]
    _fishery_in: Callable[[int], StockFishery]  # a year
    _points: KnownPoints | RefittedPoints
    _chosen: np.ndarray | slice = field(default_factory=lambda: slice(None))  # the replicates, in a search for a rate

    @property
    def numbers(self) -> np.ndarray:
        return self._with_recruits().sum(axis=(1, 2)).T

    @property
    def has_failed(self) -> np.ndarray:
        return np.broadcast_to(self._points.has_failed, self._recruits.shape).copy()

    def point(self, name: str) -> Point:
        return self._points.named(name)

    def f_point(self, given: str | float) -> Point:
        return self._points.f(given)

    def ssb_point(self, given: str | float) -> Point:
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
        return self._fishery_in(self.year).of(self._chosen)

    def _checked(self, what: str, given: ArrayLike) -> np.ndarray:
        values = np.broadcast_to(np.asarray(given, dtype=float), self._recruits.shape)
        is_sound = values >= 0
        if not is_sound.all():
            raise InputError(f"a forecast cannot aim at the {what} {values[~is_sound][0]}. It must be zero or more.")
        return values

    def _with_recruits(self) -> np.ndarray:
        if self._has_recruits:
            return self._survivors
        return dynamics.with_recruits(self._survivors, self._recruits, self._fishery.year.settlement)

    def _fishing(self, rate: np.ndarray) -> np.ndarray:
        return self._fishery.fishing_at(rate)

    def _f_at(self, rate: np.ndarray) -> np.ndarray:
        return dynamics.stock_fishing(self._with_recruits(), self._fishing(rate), self._fishery.mean_f_ages)

    def _catch_at(self, rate: np.ndarray) -> np.ndarray:
        fishery = self._fishery
        exposed = self._with_recruits() * exposure(NUMPY, fishery.rule, fishery.year.mortality, self._fishing(rate))
        return fishery.catch_at(rate, exposed)

    def _ssb_at(self, rate: np.ndarray) -> np.ndarray:
        fishery, numbers = self._fishery, self._with_recruits()
        return dynamics.spawning_biomass(NUMPY, fishery.rule, numbers, fishery.year, self._fishing(rate))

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
            some = replace(self, _survivors=self._survivors[chosen], _recruits=self._recruits[chosen], _chosen=chosen)
            return rising(some, rate) - aim[chosen]

        highest = np.broadcast_to(self._fishery.highest_rates, aim.shape)
        is_over_at_none = rising(self, np.zeros(len(aim))) >= aim
        is_over_at_most = rising(self, highest) > aim
        rates = np.where(is_over_at_none, 0.0, highest)
        between = np.flatnonzero(is_over_at_most & ~is_over_at_none)
        if len(between):
            bracket = (np.zeros(len(between)), highest[between])
            rates[between] = find_root(gap, bracket, args=(between,), tolerances=_RATE_TOLERANCE).x
        return rates
