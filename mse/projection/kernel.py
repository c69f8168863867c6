"""The population equations a second time, compiled. It advances a tile of replicates at a time, inside the cache."""

import math

import numpy as np

from mse.population.dynamics import State, by_cell
from mse.projection.kernel_rates import find_rates
from mse.projection.kernel_tables import Tables, kernel_tables
from mse.projection.lanes import LANES, add_scaled, clear, compiled, decay, fill, inlined, set_scaled
from mse.projection.step import Outcome, Step


def _aligned(*shape: int) -> np.ndarray:
    """Zeros that start on a cache line, so that no SIMD load straddles two."""
    raw = np.zeros(math.prod(shape) + 8)
    start = -raw.ctypes.data % 64 // 8
    return raw[start : start + len(raw) - 8].reshape(shape)


class KernelPopulation:
    def __init__(self, start: State, replicates: int) -> None:
        self._shape, self._replicates, self._tiles = start.numbers.shape, replicates, -(-replicates // LANES)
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
            self._results = _aligned(4 * stocks + len(step.index_timings), self._tiles, LANES)
            self._scratch = (
                _aligned(self._numbers.shape[1], LANES),
                _aligned(len(self._results), LANES),
                _aligned(units, LANES),
                _aligned(units, units + 3, LANES),
                _aligned(4, LANES),
            )
        given = self._given.reshape(stocks + 1, -1)[:, : self._replicates]
        given[:stocks], given[stocks] = luck, total
        advance(self._tables, self._numbers, self._parents, self._given, self._results, *self._scratch)
        rows = self._results.reshape(len(self._results), -1)[:, : self._replicates]
        return Outcome._make([*(rows[at * stocks : (at + 1) * stocks] for at in range(4)), rows[4 * stocks :]])


@compiled
def advance(
    year: Tables,
    all_numbers: np.ndarray,  # [tile, cell, lane]
    all_parents: np.ndarray,  # [tile, stock, year, lane]
    given: np.ndarray,  # [each stock's luck and then the total catch, tile, lane]
    all_results: np.ndarray,  # [the rows of an Outcome, tile, lane]
    next_numbers: np.ndarray,
    results: np.ndarray,
    rates: np.ndarray,
    system: np.ndarray,
    spare: np.ndarray,
) -> None:
    stocks = len(year.curves)
    for tile in range(len(all_numbers)):
        numbers = all_numbers[tile]
        clear(results)
        clear(next_numbers)
        _spawn_and_recruit(year, numbers, all_parents[tile], given, tile, results)
        find_rates(year, numbers, given[stocks, tile], rates, system, spare)
        for cell in range(len(numbers)):
            stock, present, fishing = year.stock[cell], numbers[cell], spare[0]
            _fish(
                year, cell, present, rates, fishing, spare[1], results[2 * stocks + stock], results[3 * stocks + stock]
            )
            _count(year, cell, present, fishing, spare[1], results, 4 * stocks)
            _escape(year, present, fishing, 1.0, spare[1])
            for link in range(year.move_start[cell], year.move_start[cell + 1]):
                add_scaled(next_numbers[year.move_to[link]], year.move_share[link], spare[1])
        for cell in range(len(numbers)):
            set_scaled(numbers[cell], 1.0, next_numbers[cell])
        for row in range(len(results)):
            set_scaled(all_results[row, tile], 1.0, results[row])


@inlined
def _spawn_and_recruit(
    year: Tables, numbers: np.ndarray, parents: np.ndarray, given: np.ndarray, tile: int, results: np.ndarray
) -> None:
    stocks, lag = len(year.curves), parents.shape[1]
    for cell in range(len(numbers)):
        if year.fecundity[cell] > 0:
            add_scaled(results[year.stock[cell]], year.fecundity[cell], numbers[cell])
    for stock in range(stocks):
        spawners = parents[stock, 0] if lag else results[stock]
        _recruit(year.curves[stock], spawners, given[stock, tile], results[stocks + stock])
    for cell in range(len(numbers)):
        if year.settling[cell] > 0:
            stock = year.stock[cell]
            add_scaled(numbers[cell], year.settling[cell], results[stocks + stock])
            add_scaled(results[stock], year.settling[cell] * year.fecundity[cell], results[stocks + stock])
    for stock in range(stocks):
        for older in range(lag):
            set_scaled(parents[stock, older], 1.0, parents[stock, older + 1] if older + 1 < lag else results[stock])


@inlined
def _recruit(curve: np.ndarray, spawners: np.ndarray, luck: np.ndarray, recruits: np.ndarray) -> None:
    r0, ssb0, steepness, gamma = curve[0], curve[1], curve[2], curve[3]
    if curve[4]:
        beta = math.log(5 * steepness) / (1 - 0.2**gamma)
        for lane in range(LANES):
            depletion = spawners[lane] / ssb0
            recruits[lane] = luck[lane] * r0 * depletion * math.exp(beta * (1 - depletion**gamma))
    else:
        for lane in range(LANES):
            depletion = spawners[lane] / ssb0
            relative = 4 * steepness * depletion / (1 - steepness + (5 * steepness - 1) * depletion + 1e-300)
            recruits[lane] = luck[lane] * r0 * relative


@inlined
def _fish(
    year: Tables,
    cell: int,
    present: np.ndarray,
    rates: np.ndarray,
    fishing: np.ndarray,
    value: np.ndarray,
    landed: np.ndarray,
    peak: np.ndarray,
) -> None:
    """Set the cell's `fishing`, and add its catch to `landed`. `value` is scratch."""
    cap, mortality = year.max_fishing, year.mortality[cell]
    fill(fishing, 0.0)
    fill(value, 0.0)
    for link in range(year.catch_start[cell], year.catch_start[cell + 1]):
        rate, selectivity, weight = (
            rates[year.catch_unit[link]],
            year.catch_selectivity[link],
            year.catch_weight[link],
        )
        for lane in range(LANES):
            wanted = rate[lane]
            fishing[lane] += selectivity * wanted
            value[lane] += weight * wanted
    over = 0
    for lane in range(LANES):
        over += fishing[lane] > cap
    if over:
        for lane in range(LANES):
            value[lane] *= cap / max(fishing[lane], cap)
            fishing[lane] = min(fishing[lane], cap)
    if year.is_pope:
        exposure = year.half_year_survival[cell]
        for lane in range(LANES):
            landed[lane] += present[lane] * exposure * value[lane]
    else:
        for lane in range(LANES):
            deaths = mortality + fishing[lane]
            landed[lane] += present[lane] * (1 - decay(deaths)) / deaths * value[lane]
    for lane in range(LANES):
        peak[lane] = max(peak[lane], fishing[lane])


@inlined
def _escape(year: Tables, present: np.ndarray, fishing: np.ndarray, timing: float, left: np.ndarray) -> None:
    """The fish that escape fishing up to this fraction of the year."""
    if year.is_pope or timing == 0:
        for lane in range(LANES):
            left[lane] = present[lane] * (1 - fishing[lane] * timing)
    else:
        for lane in range(LANES):
            left[lane] = present[lane] * decay(fishing[lane] * timing)


@inlined
def _count(
    year: Tables, cell: int, present: np.ndarray, fishing: np.ndarray, left: np.ndarray, results: np.ndarray, row: int
) -> None:
    timing = -1.0
    for link in range(year.index_start[cell], year.index_start[cell + 1]):
        if year.index_timing[link] != timing:
            timing = year.index_timing[link]
            _escape(year, present, fishing, timing, left)
        add_scaled(results[row + year.index_series[link]], year.index_weight[link], left)
