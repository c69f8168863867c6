"""The population equations a second time, compiled. It advances a tile of replicates at a time, inside the cache."""

import hashlib
import math
from pathlib import Path
from typing import Any

import numba
import numpy as np

from mse.files.compiled import compiled
from mse.population.dynamics import State, by_cell
from mse.projection.kernel_rates import find_rates, keep_within_cap
from mse.projection.kernel_tables import Tables, kernel_tables, weighted_sum
from mse.projection.lanes import LANES, OPTIONS, Lanes, add, any_above, exp, greater, inlined, load, spread, store
from mse.projection.step import Outcome, Step

_SSB, _RECRUITMENT, _CATCH, _FISHING, _ABUNDANCE = range(len(Outcome._fields))


def _aligned(*shape: int) -> np.ndarray:
    """Zeros that start on a cache line, so that no SIMD load straddles two."""
    raw = np.zeros(math.prod(shape) + 8)
    start = -raw.ctypes.data % 64 // 8
    return raw[start : start + len(raw) - 8].reshape(shape)


class KernelPopulation:
    def __init__(self, start: State, replicates: int) -> None:
        self._shape = start.numbers.shape
        self._replicates = replicates
        self._tiles = math.ceil(replicates / LANES)
        self._numbers = _aligned(self._tiles, start.numbers.size, LANES)
        self._numbers[:] = by_cell(start.numbers)[:, None]
        self._parents = _aligned(self._tiles, *start.parents.shape, LANES)
        self._parents[:] = start.parents[:, :, None]
        self._given = _aligned(self._shape[0] + 1, self._tiles, LANES)
        self._step: Step | None = None

    def scale(self, stock: int, age: int, factors: np.ndarray) -> None:
        padded = np.pad(factors, (0, self._tiles * LANES - self._replicates)).reshape(self._tiles, 1, 1, LANES)
        self._numbers.reshape(self._tiles, *self._shape, LANES)[:, stock, :, :, age] *= padded

    def advance(self, step: Step, luck: np.ndarray, total: np.ndarray) -> Outcome:
        """The outcome's arrays are overwritten by the next year's."""
        stocks, units = self._shape[0], len(step.shares)
        if step is not self._step:
            self._step, self._tables = step, kernel_tables(step)
            self._results = _aligned(_ABUNDANCE * stocks + len(step.index_timings), self._tiles, LANES)
            self._scratch = (
                _aligned(self._numbers.shape[1], LANES),
                _aligned(self._numbers.shape[1], LANES),
                _aligned(units, LANES),
                _aligned(units, units + 2, LANES),
            )
        given = self._given.reshape(stocks + 1, -1)[:, : self._replicates]
        given[:stocks], given[stocks] = luck, total
        advance(self._tables, self._numbers, self._parents, self._given, self._results, *self._scratch)
        rows = self._results.reshape(len(self._results), -1)[:, : self._replicates]
        by_stock = [rows[field * stocks : (field + 1) * stocks] for field in range(_ABUNDANCE)]
        abundance = rows[_ABUNDANCE * stocks :]
        return Outcome._make([*by_stock, abundance])


@inlined
def _advance(
    year: Tables,
    all_numbers: np.ndarray,  # [tile, cell, lane]
    all_parents: np.ndarray,  # [tile, stock, year, lane]
    given: np.ndarray,  # [each stock's luck and then the total catch, tile, lane]
    results: np.ndarray,  # [the rows of an Outcome, tile, lane]
    fishing: np.ndarray,  # this and the rest are scratch for one tile
    left: np.ndarray,
    rates: np.ndarray,
    system: np.ndarray,
) -> None:
    for tile in range(len(all_numbers)):
        numbers = all_numbers[tile]
        _spawn_and_recruit(year, numbers, all_parents[tile], given, tile, results)
        find_rates(year, numbers, load(given[len(year.curves), tile]), rates, system)
        heaviest = _take_catch(year, numbers, rates, fishing, tile, results)
        if any_above(heaviest, year.max_fishing):  # seldom, so it is cheaper to try again than to look first
            keep_within_cap(year, fishing, rates, system)
            _take_catch(year, numbers, rates, fishing, tile, results)
        _count_indices(year, numbers, fishing, left, tile, results)
        _escape(year, numbers, fishing, 1.0, left)
        for cell in range(len(numbers)):
            store(numbers[cell], weighted_sum(year.next_numbers, cell, left))


@inlined
def _spawn_and_recruit(
    year: Tables, numbers: np.ndarray, parents: np.ndarray, given: np.ndarray, tile: int, results: np.ndarray
) -> None:
    stocks, lag = len(year.curves), parents.shape[1]
    cells = len(numbers) // stocks
    for stock in range(stocks):
        ssb, recruits = spread(0.0), results[_RECRUITMENT * stocks + stock, tile]
        for cell in range(stock * cells, (stock + 1) * cells):
            ssb += year.fecundity[cell] * load(numbers[cell])
        _expect_recruits(year.curves[stock], load(parents[stock, 0]) if lag else ssb, recruits)
        store(recruits, load(recruits) * load(given[stock, tile]))
        for cell in range(stock * cells, (stock + 1) * cells):
            if year.settling[cell] > 0:
                add(numbers[cell], year.settling[cell] * load(recruits))
                ssb += year.settling[cell] * year.fecundity[cell] * load(recruits)
        for older in range(lag):
            store(parents[stock, older], load(parents[stock, older + 1]) if older + 1 < lag else ssb)
        store(results[_SSB * stocks + stock, tile], ssb)


@inlined
def _expect_recruits(curve: np.ndarray, spawners: Lanes, recruits: np.ndarray) -> None:
    r0, depletion, steepness, gamma, is_ricker = curve[0], spawners / curve[1], curve[2], curve[3], curve[4]
    if is_ricker:
        store(recruits, depletion)
        for lane in range(LANES):
            recruits[lane] **= gamma
        beta = math.log(5 * steepness) / (1 - 0.2**gamma)
        store(recruits, r0 * depletion * exp(beta * (1.0 - load(recruits))))
    else:
        store(recruits, r0 * 4 * steepness * depletion / (1 - steepness + (5 * steepness - 1) * depletion + 1e-300))


@inlined
def _take_catch(
    year: Tables, numbers: np.ndarray, rates: np.ndarray, fishing: np.ndarray, tile: int, results: np.ndarray
) -> Lanes:
    """Fills `fishing` [cell, lane], and returns its highest value."""
    stocks = len(year.curves)
    cells = len(numbers) // stocks
    heaviest = spread(0.0)
    for stock in range(stocks):
        catch, peak = spread(0.0), spread(0.0)
        for cell in range(stock * cells, (stock + 1) * cells):
            rate, landed_per_fish = _fish(year, cell, rates)
            store(fishing[cell], rate)
            catch, peak = catch + load(numbers[cell]) * landed_per_fish, greater(peak, rate)
        store(results[_CATCH * stocks + stock, tile], catch)
        store(results[_FISHING * stocks + stock, tile], peak)
        heaviest = greater(heaviest, peak)
    return heaviest


@inlined
def _fish(year: Tables, cell: int, rates: np.ndarray) -> tuple[Lanes, Lanes]:
    """The cell's fishing rate, and the mass landed for each fish that was in it at the start of the year."""
    fishing, landed = spread(0.0), spread(0.0)
    for link in range(year.fishing.start[cell], year.fishing.start[cell + 1]):
        rate = load(rates[year.fishing.source[link]])
        fishing += year.fishing.weight[link] * rate
        landed += year.catch_weight[link] * rate
    if year.is_pope:
        return fishing, landed * year.half_year_survival[cell]
    deaths = year.mortality[cell] + fishing
    return fishing, landed * (1.0 - exp(0.0 - deaths)) / deaths


@inlined
def _count_indices(
    year: Tables, numbers: np.ndarray, fishing: np.ndarray, left: np.ndarray, tile: int, results: np.ndarray
) -> None:
    timing = 0.0
    for series in year.series_in_time:
        if year.index_timings[series] != timing:
            timing = year.index_timings[series]
            _escape(year, numbers, fishing, timing, left)
        abundance = weighted_sum(year.counted, series, left if timing else numbers)
        store(results[_ABUNDANCE * len(year.curves) + series, tile], abundance)


@inlined
def _escape(year: Tables, numbers: np.ndarray, fishing: np.ndarray, timing: float, left: np.ndarray) -> None:
    """Fill `left` with the numbers that have not been caught by this part of the year."""
    for cell in range(len(numbers)):
        rate = load(fishing[cell]) * timing
        store(left[cell], load(numbers[cell]) * (1.0 - rate if year.is_pope else exp(0.0 - rate)))


def _entry_point(cache: bool) -> Any:
    """numba renews its cache when this file changes, but not for the files it calls. So their hash is in the key."""
    here = Path(__file__).parent
    sources = [*sorted(here.glob("kernel_*.py")), here / "lanes.py", here.parent / "population" / "harvest.py"]
    version = int(hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()[:15], 16)

    def advance(*arguments: Any) -> int:
        _advance(*arguments)
        return version

    return (compiled if cache else numba.njit)(**OPTIONS)(advance)


advance = _entry_point(cache=True)
