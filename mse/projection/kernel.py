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
from mse.projection.kernel_tables import Tables, kernel_tables, tables_by_lane, weighted_sum
from mse.projection.lanes import (
    LANES,
    OPTIONS,
    Lanes,
    add,
    any_above,
    exp,
    given,
    greater,
    inlined,
    load,
    spread,
    store,
)
from mse.projection.step import Outcome, Step

_SSB, _RECRUITMENT, _CATCH, _FISHING, _ABUNDANCE = range(len(Outcome._fields))


def _aligned(*shape: int) -> np.ndarray:
    """Zeros that start on a cache line, so that no SIMD load straddles two."""
    raw = np.zeros(math.prod(shape) + 8)
    start = -raw.ctypes.data % 64 // 8
    return raw[start : start + len(raw) - 8].reshape(shape)


class KernelPopulation:
    def __init__(self, start: State, replicates: int, draws: np.ndarray | None = None) -> None:
        """With `draws`, which gives each replicate's, the start and every step have the draws on their first axis."""
        self._shape = start.numbers.shape[-4:]
        self._replicates = replicates
        self._tiles = math.ceil(replicates / LANES)
        self._numbers = _aligned(self._tiles, math.prod(self._shape), LANES)
        self._parents = _aligned(self._tiles, *start.parents.shape[-2:], LANES)
        self._lane_draws = None
        if draws is None:
            self._numbers[:] = by_cell(start.numbers)[:, None]
            self._parents[:] = start.parents[:, :, None]
            self._tile_groups = [np.arange(self._tiles)]
        else:
            by_tile = np.pad(draws, (0, self._tiles * LANES - replicates), mode="edge").reshape(-1, LANES)
            self._numbers[:] = np.moveaxis(by_cell(start.numbers)[by_tile], 1, -1)
            self._parents[:] = np.moveaxis(start.parents[by_tile], 1, -1)
            # Tiles with the same draws in their lanes share their tables.
            self._lane_draws, group = np.unique(by_tile, axis=0, return_inverse=True)
            self._tile_groups = [np.flatnonzero(group == number) for number in range(len(self._lane_draws))]
        self._inputs = _aligned(self._shape[0] + 1, self._tiles, LANES)
        self._step: Step | None = None

    def scale(self, stock: int, age: int, factors: np.ndarray) -> None:
        padded = np.pad(factors, (0, self._tiles * LANES - self._replicates)).reshape(self._tiles, 1, 1, LANES)
        self._numbers.reshape(self._tiles, *self._shape, LANES)[:, stock, :, :, age] *= padded

    def advance(self, step: Step, luck: np.ndarray, total: np.ndarray) -> Outcome:
        """The outcome's arrays are overwritten by the next year's."""
        stocks, units = self._shape[0], step.shares.shape[-1]
        if step is not self._step:
            self._step, tables = step, kernel_tables(step)
            self._tables = [tables] if self._lane_draws is None else tables_by_lane(tables, self._lane_draws)
            self._results = _aligned(_ABUNDANCE * stocks + len(step.index_timings), self._tiles, LANES)
            self._scratch = (
                _aligned(self._numbers.shape[1], LANES),
                _aligned(self._numbers.shape[1], LANES),
                _aligned(units, LANES),
                _aligned(units, units + 2, LANES),
            )
        inputs = self._inputs.reshape(stocks + 1, -1)[:, : self._replicates]
        inputs[:stocks], inputs[stocks] = luck, total
        for tables, tiles in zip(self._tables, self._tile_groups, strict=True):
            advance(tables, tiles, self._numbers, self._parents, self._inputs, self._results, *self._scratch)
        rows = self._results.reshape(len(self._results), -1)[:, : self._replicates]
        by_stock = [rows[field * stocks : (field + 1) * stocks] for field in range(_ABUNDANCE)]
        abundance = rows[_ABUNDANCE * stocks :]
        return Outcome._make([*by_stock, abundance])


@inlined
def _advance(
    year: Tables,
    tiles: np.ndarray,  # those that these tables are for
    all_numbers: np.ndarray,  # [tile, cell, lane]
    all_parents: np.ndarray,  # [tile, stock, year, lane]
    inputs: np.ndarray,  # [each stock's luck and then the total catch, tile, lane]
    results: np.ndarray,  # [the rows of an Outcome, tile, lane]
    fishing: np.ndarray,  # this and the rest are scratch for one tile
    left: np.ndarray,
    rates: np.ndarray,
    system: np.ndarray,
) -> None:
    for tile in tiles:
        numbers = all_numbers[tile]
        _spawn_and_recruit(year, numbers, all_parents[tile], inputs, tile, results)
        find_rates(year, numbers, load(inputs[len(year.curves), tile]), rates, system)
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
    year: Tables, numbers: np.ndarray, parents: np.ndarray, inputs: np.ndarray, tile: int, results: np.ndarray
) -> None:
    stocks, lag = len(year.curves), parents.shape[1]
    cells = len(numbers) // stocks
    for stock in range(stocks):
        ssb, recruits = spread(0.0), results[_RECRUITMENT * stocks + stock, tile]
        for cell in range(stock * cells, (stock + 1) * cells):
            ssb += given(year.fecundity[cell]) * load(numbers[cell])
        spawners = load(parents[stock, 0]) if lag else ssb
        _expect_recruits(year.curves[stock], spawners, recruits, results[_SSB * stocks + stock, tile])
        store(recruits, load(recruits) * load(inputs[stock, tile]))
        for cell in range(stock * cells, (stock + 1) * cells):
            if year.is_nursery[cell]:
                add(numbers[cell], given(year.settling[cell]) * load(recruits))
                ssb += given(year.settling[cell]) * given(year.fecundity[cell]) * load(recruits)
        for older in range(lag):
            store(parents[stock, older], load(parents[stock, older + 1]) if older + 1 < lag else ssb)
        store(results[_SSB * stocks + stock, tile], ssb)


@inlined
def _expect_recruits(curve: np.ndarray, spawners: Lanes, recruits: np.ndarray, scratch: np.ndarray) -> None:
    r0, depletion, steepness = given(curve[0]), spawners / given(curve[1]), given(curve[2])
    is_ricker, beta = any_above(spread(given(curve[4])), 0.0), given(curve[5])
    if is_ricker:
        store(recruits, depletion)
        store(scratch, given(curve[3]))
        for lane in range(LANES):
            recruits[lane] **= scratch[lane]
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
        fishing += given(year.fishing.weight[link]) * rate
        landed += given(year.catch_weight[link]) * rate
    if year.is_pope:
        return fishing, landed * given(year.half_year_survival[cell])
    deaths = given(year.mortality[cell]) + fishing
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
