"""The population equations a second time, compiled. It advances a tile of replicates at a time, inside the cache."""

from typing import NamedTuple

import numpy as np

from mse.population.backend import MAX_PASSES
from mse.projection.kernel_rates import exposure, find_rates, keep_within_cap
from mse.projection.kernel_recruitment import cells_of, recruit, recruit_again, remember_parents, spawn_after_fishing
from mse.projection.kernel_tables import HIGHEST, WANTED, Scratch, Tables, weighted_sum
from mse.simd.functions import exp
from mse.simd.lanes import LANES, Lanes, add, any_above, given, greater, inlined, lesser, load, pasted, spread, store

_SSB, _RECRUITMENT, _CATCH, _FISHING, ABUNDANCE = range(5)  # the fields of an Outcome


class Inputs(NamedTuple):
    """The first three are [row, tile, lane]."""

    luck: np.ndarray
    catches: np.ndarray
    limits: np.ndarray  # has no rows if there are none
    tiles: np.ndarray  # in the order to take them
    variants: np.ndarray  # [tile, lane]; has no rows if the step has none
    by_variant: np.ndarray  # this and the next are from `in_lanes`
    room: np.ndarray


@pasted
def advance_tiles(
    year: Tables,
    all_numbers: np.ndarray,  # [tile, cell, lane]
    all_parents: np.ndarray,  # [tile, stock, year, lane]
    inputs: Inputs,
    results: np.ndarray,  # [the rows of an Outcome, tile, lane]
    details: np.ndarray,  # [the rows of its Details, tile, lane], if they are wanted
    scratch: Scratch,
) -> None:
    stocks, filled_for = len(year.curves), -1
    for tile in inputs.tiles:
        if len(inputs.variants):
            _fill_lanes(inputs, tile, filled_for)
            filled_for = tile
        numbers, parents = all_numbers[tile], all_parents[tile]
        _take_orders(year, inputs, tile, scratch.orders)
        for stock in range(stocks):
            ssb, recruits = results[_SSB * stocks + stock, tile], results[_RECRUITMENT * stocks + stock, tile]
            recruit(year, stock, numbers, parents[stock], load(inputs.luck[stock, tile]), ssb, recruits)
        for passes in range(MAX_PASSES + 1):
            _fish(year, numbers, tile, results, scratch)
            can_change_recruits = parents.shape[1] == 0 and passes < MAX_PASSES
            if not (
                year.fishes_before_spawning
                and _spawn(year, numbers, inputs, tile, results, scratch, can_change_recruits)
            ):
                break
        for stock in range(stocks):
            remember_parents(parents[stock], results[_SSB * stocks + stock, tile])
            if year.mean_f_ages[stock, 1]:
                store(results[_FISHING * stocks + stock, tile], _mean_fishing(year, stock, numbers, scratch.fishing))
        if len(details):
            _count_details(year, numbers, tile, details, scratch)
        _count_indices(year, numbers, tile, results, scratch)
        _escape(year, numbers, 1.0, scratch)
        for cell in range(len(numbers)):
            store(numbers[cell], weighted_sum(year.next_numbers, cell, scratch.left))


@inlined
def _fill_lanes(inputs: Inputs, tile: int, filled_for: int) -> None:
    """Give each lane of the tables its replicate's variant, unless it has that from the tile before."""
    for lane in range(LANES):
        variant = inputs.variants[tile, lane]
        if filled_for < 0 or variant != inputs.variants[filled_for, lane]:
            for entry in range(len(inputs.room)):
                inputs.room[entry, lane] = inputs.by_variant[variant, entry]


@inlined
def _take_orders(year: Tables, inputs: Inputs, tile: int, orders: np.ndarray) -> None:
    for unit in range(orders.shape[1]):
        row = unit if len(inputs.catches) > 1 else 0
        store(orders[WANTED, unit], given(year.shares[unit]) * load(inputs.catches[row, tile]))
        highest = spread(given(year.highest_rates[unit]))
        store(
            orders[HIGHEST, unit], lesser(highest, load(inputs.limits[unit, tile])) if len(inputs.limits) else highest
        )


@pasted
def _fish(year: Tables, numbers: np.ndarray, tile: int, results: np.ndarray, scratch: Scratch) -> None:
    find_rates(year, numbers, scratch)
    heaviest = _take_catch(year, numbers, tile, results, scratch)
    if any_above(heaviest, year.max_fishing):  # seldom, so it is cheaper to try again than to look first
        keep_within_cap(year, scratch.fishing, scratch.rates, scratch.system)
        _take_catch(year, numbers, tile, results, scratch)


@pasted
def _spawn(
    year: Tables,
    numbers: np.ndarray,
    inputs: Inputs,
    tile: int,
    results: np.ndarray,
    scratch: Scratch,
    can_change_recruits: bool,
) -> bool:
    """With the fishing that comes before it. True if that changed the recruits, which may change the fishing."""
    stocks, has_changed = len(year.curves), False
    for stock in range(stocks):
        ssb, recruits = results[_SSB * stocks + stock, tile], results[_RECRUITMENT * stocks + stock, tile]
        spawn_after_fishing(year, stock, numbers, scratch.fishing, ssb)
        if can_change_recruits:
            has_changed |= recruit_again(
                year, stock, numbers, load(inputs.luck[stock, tile]), ssb, recruits, scratch.left
            )
    return has_changed


@inlined
def _take_catch(year: Tables, numbers: np.ndarray, tile: int, results: np.ndarray, scratch: Scratch) -> Lanes:
    """Fills the scratch's `fishing` and `escaping`, and returns the highest value of the first."""
    stocks, heaviest = len(year.curves), spread(0.0)
    for stock in range(stocks):
        catch, peak = spread(0.0), spread(0.0)
        for cell in cells_of(year, stock):
            rate = weighted_sum(year.fishing, cell, scratch.rates)
            store(scratch.fishing[cell], rate)
            peak = greater(peak, rate)
        for cell in cells_of(year, stock):
            if year.is_pope:
                exposed = load(numbers[cell]) * given(year.half_year_survival[cell])
            else:
                escaping = exp(-0.5 * load(scratch.fishing[cell]))
                store(scratch.escaping[cell], escaping)
                alive = escaping * given(year.half_year_survival[cell])  # at mid-year
                deaths = load(scratch.fishing[cell]) + given(year.mortality[cell])
                exposed = load(numbers[cell]) * (1.0 - alive * alive) / deaths
            catch += exposed * weighted_sum(year.landed, cell, scratch.rates)
        store(results[_CATCH * stocks + stock, tile], catch)
        store(results[_FISHING * stocks + stock, tile], peak)
        heaviest = greater(heaviest, peak)
    return heaviest


@inlined
def _mean_fishing(year: Tables, stock: int, numbers: np.ndarray, fishing: np.ndarray) -> Lanes:
    cells, first, end = cells_of(year, stock), year.mean_f_ages[stock, 0], year.mean_f_ages[stock, 1]
    total = spread(0.0)
    for age in range(first, end):
        fished, present = spread(0.0), spread(0.0)
        for cell in range(cells.start + age, cells.stop, year.ages):
            fished += (load(numbers[cell]) + 1e-200) * load(fishing[cell])
            present += load(numbers[cell]) + 1e-200
        total += fished / present
    return total / (end - first)


@inlined
def _count_details(year: Tables, numbers: np.ndarray, tile: int, details: np.ndarray, scratch: Scratch) -> None:
    stocks, units = len(year.curves), len(scratch.rates)
    for row in range(len(details)):
        store(details[row, tile], 0.0)
    for unit in range(units):
        store(details[stocks + unit, tile], load(scratch.rates[unit]))
    for stock in range(stocks):
        for cell in cells_of(year, stock):
            exposed = load(numbers[cell]) * exposure(year, cell, load(scratch.fishing[cell]))
            for link in range(year.fishing.start[cell], year.fishing.start[cell + 1]):
                unit = int(np.int64(year.fishing.source[link]))  # signed, like the rows that it is added to
                met = exposed * load(scratch.rates[unit])
                add(details[stock, tile], given(year.discard_weight[link]) * met)
                add(details[stocks + units + unit, tile], given(year.catch_weight[link]) * met)
                add(details[stocks + 2 * units + unit, tile], given(year.landed.weight[link]) * met)


@inlined
def _count_indices(year: Tables, numbers: np.ndarray, tile: int, results: np.ndarray, scratch: Scratch) -> None:
    timing = 0.0
    for series in year.series_in_time:
        if year.index_timings[series] != timing:
            timing = year.index_timings[series]
            _escape(year, numbers, timing, scratch)
        abundance = weighted_sum(year.counted, series, scratch.left if timing else numbers)
        store(results[ABUNDANCE * len(year.curves) + series, tile], abundance)


@inlined
def _escape(year: Tables, numbers: np.ndarray, timing: float, scratch: Scratch) -> None:
    """Fill the scratch's `left` with the numbers that have not been caught by this part of the year."""
    for cell in range(len(numbers)):
        if year.is_pope:
            share = 1.0 - load(scratch.fishing[cell]) * timing
        elif timing == 0.5:  # the two usual times need no exponential of their own
            share = load(scratch.escaping[cell])
        elif timing == 1.0:
            share = load(scratch.escaping[cell]) * load(scratch.escaping[cell])
        else:
            share = exp(load(scratch.fishing[cell]) * -timing)
        store(scratch.left[cell], load(numbers[cell]) * share)
