"""The kernel's catch equations: the rates at which all units together take their catches."""

import numpy as np

from mse.population.harvest import MAX_ITERATIONS
from mse.population.mixed_fishery import MAX_PASSES, SETTLED
from mse.projection.kernel_tables import Scratch, Tables, weighted_sum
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

# In fishing mortality. After a Newton step of this size, a rate is off by about a twelfth of its square.
_LAST_STEP = 3e-6
WANTED, HIGHEST = range(2)  # the rows of `orders`: each unit's catch, and the most that its rate can be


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
    change = spread(1.0)
    for _ in range(MAX_ITERATIONS):
        _linearise(year, numbers, scratch)
        _eliminate(system)
        change = _take_step(year, orders, rates, system, change)
        if not any_above(change, _LAST_STEP):
            break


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
def _linearise(year: Tables, numbers: np.ndarray, scratch: Scratch) -> None:
    """Each unit's row of `system`: its Jacobian, its residual, and the rate that its catch implies."""
    orders, rates = scratch.orders, scratch.rates
    mean_numbers, thinning = scratch.left, scratch.escaping  # neither is in use until the catch is taken
    for cell in range(len(numbers)):
        if year.fishing.start[cell] == year.fishing.start[cell + 1]:
            continue
        mean_alive, its_fall = mean_decay(given(year.mortality[cell]) + weighted_sum(year.fishing, cell, rates))
        store(mean_numbers[cell], load(numbers[cell]) * mean_alive)
        store(thinning[cell], load(numbers[cell]) * its_fall)
    units = len(rates)
    for unit in range(units):
        row = scratch.system[unit]
        per_biomass = 1.0 / greater(weighted_sum(year.catchable, unit, mean_numbers), 1e-100)
        implied = lesser(load(orders[WANTED, unit]) * per_biomass, load(orders[HIGHEST, unit]))
        store(row[units], implied - load(rates[unit]))
        store(row[units + 1], implied)
        response = if_above(load(orders[HIGHEST, unit]), implied, implied * per_biomass, 0.0)
        for other in range(units):
            lost_biomass = _sum_over_overlap(year, unit * units + other, thinning)
            store(row[other], (1.0 if other == unit else 0.0) - response * lost_biomass)


@inlined
def _sum_over_overlap(year: Tables, pair: int, thinning: np.ndarray) -> Lanes:
    overlaps, total = year.overlaps, spread(0.0)
    for entry in range(overlaps.start[pair], overlaps.start[pair + 1]):
        weight = given(year.catch_weight[overlaps.own_link[entry]])
        selectivity = given(year.fishing.weight[overlaps.other_link[entry]])
        total += weight * selectivity * load(thinning[overlaps.cell[entry]])
    return total


@inlined
def _eliminate(system: np.ndarray) -> None:
    """Gauss-Jordan, which leaves the Newton step where the residual was."""
    units = len(system)
    for pivot in range(units):
        inverse = 1.0 / load(system[pivot, pivot])
        for column in range(pivot + 1, units + 1):
            scaled = load(system[pivot, column]) * inverse
            for unit in range(units):
                store(system[unit, column], load(system[unit, column]) - load(system[unit, pivot]) * scaled)
            store(system[pivot, column], scaled)


@inlined
def _take_step(year: Tables, orders: np.ndarray, rates: np.ndarray, system: np.ndarray, last_change: Lanes) -> Lanes:
    """Newton's step where it keeps every rate positive, and else the implied rates. Returns the change in F.

    A replicate stops when it has converged itself, so that its result does not depend on its neighbours.
    """
    units, is_sound, change = len(rates), spread(1.0), spread(0.0)
    for unit in range(units):
        newton, implied = load(rates[unit]) + load(system[unit, units]), load(system[unit, units + 1])
        is_sound = if_above(implied, 0.0, if_above(newton, 0.0, is_sound, 0.0), is_sound)
    for unit in range(units):
        old, implied = load(rates[unit]), load(system[unit, units + 1])
        newton = lesser(old + load(system[unit, units]), load(orders[HIGHEST, unit]))
        new = if_above(last_change, _LAST_STEP, if_above(is_sound * implied, 0.0, newton, implied), old)
        store(rates[unit], new)
        peak_selectivity = year.max_fishing / given(year.highest_rates[unit])
        change += greater(new - old, old - new) * peak_selectivity
    return change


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
