"""The kernel's catch equations: the rates at which all units together take their catches."""

import numpy as np

from mse.population.mixed_fishery import MAX_PASSES, SETTLED
from mse.projection.kernel_baranov import settle_rates
from mse.projection.kernel_tables import HIGHEST, WANTED, Scratch, Tables, weighted_sum
from mse.simd.functions import mean_decay
from mse.simd.lanes import (
    Lanes,
    add,
    any_above,
    clear,
    given,
    greater,
    if_above,
    inlined,
    lesser,
    load,
    pasted,
    spread,
    store,
)


@pasted
def find_rates(year: Tables, numbers: np.ndarray, scratch: Scratch) -> None:
    """Fill the scratch's `rates`, from its `orders`."""
    orders, rates, system, left = scratch.orders, scratch.rates, scratch.system, scratch.left
    if year.as_rates:
        for unit in range(len(rates)):
            store(rates[unit], lesser(load(orders[WANTED, unit]), load(orders[HIGHEST, unit])))
        return
    if len(year.tie_starts) > 1:
        _find_tied_rates(year, numbers, orders, rates, system)
        return
    _pope_rates(year, numbers, orders, rates)
    if year.is_pope:
        return
    _thin(year, numbers, rates, left)
    _pope_rates(year, left, orders, rates)
    settle_rates(year, numbers, scratch)


@inlined
def _pope_rates(year: Tables, numbers: np.ndarray, orders: np.ndarray, rates: np.ndarray) -> None:
    for unit in range(len(rates)):
        rate = load(orders[WANTED, unit]) / greater(weighted_sum(year.exploitable, unit, numbers), 1e-100)
        store(rates[unit], lesser(rate, load(orders[HIGHEST, unit])))


@inlined
def _thin(year: Tables, numbers: np.ndarray, pope_rates: np.ndarray, left: np.ndarray) -> None:
    """Fill `left` with numbers for which Pope's equation gives nearly Baranov's rates. That saves a Newton step.

    Both factors are series, to the second order, in the share that is caught and in natural mortality.
    """
    for cell in range(len(numbers)):
        caught, mortality = lesser(weighted_sum(year.fishing, cell, pope_rates), 1.0), given(year.mortality[cell])
        by_fishing = 1.0 - caught * (0.5 + caught * (1 / 12))
        by_timing = 1.0 + mortality * (1 / 24) * (mortality + 2.0 * caught)
        store(left[cell], load(numbers[cell]) * by_fishing * by_timing)


@inlined
def keep_within_cap(year: Tables, fishing: np.ndarray, rates: np.ndarray, system: np.ndarray) -> None:
    """Units that together take a cell past the cap all fish less, at every age alike. `system` is scratch."""
    for unit in range(len(rates)):
        store(system[unit, 0], year.max_fishing)
    for cell in range(len(year.mortality)):
        if not any_above(load(fishing[cell]), year.max_fishing):
            continue
        for link in range(year.fishing.start[cell], year.fishing.start[cell + 1]):
            heaviest = system[year.fishing.source[link], 0]
            store(heaviest, greater(load(heaviest), load(fishing[cell])))
    for unit in range(len(rates)):
        cut = year.max_fishing / load(system[unit, 0])
        store(rates[unit], load(rates[unit]) * cut)


@inlined
def exposure(year: Tables, cell: int, fishing: Lanes) -> Lanes:
    """The catch for each fish that was in the cell at the start of the year, and each unit of the fishing rate."""
    if year.is_pope:
        return spread(given(year.half_year_survival[cell]))
    return mean_decay(given(year.mortality[cell]) + fishing)[0]


@inlined
def _find_tied_rates(
    year: Tables, numbers: np.ndarray, orders: np.ndarray, rates: np.ndarray, system: np.ndarray
) -> None:
    """As `tied_rates`. The first two columns of `system` hold each unit's biomass, and the rate its quota needs."""
    clear(rates)
    for unit in range(len(rates)):
        store(system[unit, 1], 0.0)
    goes_on = spread(1.0)
    for _ in range(MAX_PASSES):
        for unit in range(len(rates)):
            store(system[unit, 0], 0.0)
        for cell in range(len(numbers)):
            exposed = load(numbers[cell]) * exposure(year, cell, weighted_sum(year.fishing, cell, rates))
            for link in range(year.fishing.start[cell], year.fishing.start[cell + 1]):
                add(system[year.fishing.source[link], 0], given(year.catch_weight[link]) * exposed)
        has_moved = spread(0.0)
        for unit in range(len(rates)):
            before = load(system[unit, 1])
            needed = lesser(
                load(orders[WANTED, unit]) / greater(load(system[unit, 0]), 1e-100), load(orders[HIGHEST, unit])
            )
            needed = if_above(goes_on, 0.0, needed, before)  # a replicate that has settled stays so
            has_moved = if_above(greater(needed - before, before - needed), SETTLED * needed, 1.0, has_moved)
            store(system[unit, 1], needed)
            store(rates[unit], needed)
        _share_effort(year, orders, rates)
        goes_on = has_moved
        if not any_above(goes_on, 0.0):
            break


@inlined
def _share_effort(year: Tables, orders: np.ndarray, rates: np.ndarray) -> None:
    """From the rates that each quota needs, to those of fleets that have one effort for all their stocks."""
    for fleet in range(len(year.tie_starts) - 1):
        first, end = year.tie_starts[fleet], year.tie_starts[fleet + 1]
        least, most, ceiling = spread(np.inf), spread(0.0), spread(np.inf)
        for unit in range(first, end):
            least = lesser(least, if_above(given(year.shares[unit]), 0.0, load(rates[unit]), np.inf))
            most, ceiling = greater(most, load(rates[unit])), lesser(ceiling, load(orders[HIGHEST, unit]))
        effort = lesser(most if year.fishes_on else lesser(least, most), ceiling)
        for unit in range(first, end):
            store(rates[unit], lesser(load(rates[unit]), effort) if year.fishes_on else effort)
            if year.fishes_on:
                store(rates[unit + year.tie_starts[-1]], effort - load(rates[unit]))
