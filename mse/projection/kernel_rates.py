"""The kernel's catch equations: the rates at which all units together take their catches."""

import numpy as np

from mse.population.harvest import MAX_ITERATIONS
from mse.population.mixed_fishery import MAX_PASSES, SETTLED
from mse.projection.kernel_tables import Tables, weighted_sum
from mse.projection.lanes import (
    Lanes,
    add,
    any_above,
    clear,
    exp,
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

_LAST_STEP = 1e-7  # Newton's method squares the error, so the rates are then right to rounding
WANTED, HIGHEST = range(2)  # the rows of `orders`: each unit's catch, and the most that its rate can be


@pasted
def find_rates(year: Tables, numbers: np.ndarray, orders: np.ndarray, rates: np.ndarray, system: np.ndarray) -> None:
    """Fill `rates` [unit, lane]. `system` [unit, unit + 2, lane] is scratch."""
    if year.as_rates:
        for unit in range(len(rates)):
            store(rates[unit], lesser(load(orders[WANTED, unit]), load(orders[HIGHEST, unit])))
        return
    if len(year.tie_starts) > 1:
        _find_tied_rates(year, numbers, orders, rates, system)
        return
    for unit in range(len(rates)):
        rate = load(orders[WANTED, unit]) / greater(weighted_sum(year.exploitable, unit, numbers), 1e-100)
        store(rates[unit], lesser(rate, load(orders[HIGHEST, unit])))
    change = spread(1.0)
    for _ in range(0 if year.is_pope else MAX_ITERATIONS):
        _linearise(year, numbers, orders, rates, system)
        _eliminate(system)
        change = _take_step(orders, rates, system, change)
        if not any_above(change, _LAST_STEP):
            break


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
def _linearise(year: Tables, numbers: np.ndarray, orders: np.ndarray, rates: np.ndarray, system: np.ndarray) -> None:
    """Each unit's row of `system`: its Jacobian, its residual, and the rate that its catch implies."""
    units = len(rates)
    for unit in range(units):
        clear(system[unit])
    for cell in range(len(numbers)):
        first, end = year.fishing.start[cell], year.fishing.start[cell + 1]
        if first == end:
            continue
        deaths = spread(given(year.mortality[cell]))
        for link in range(first, end):
            deaths += given(year.fishing.weight[link]) * load(rates[year.fishing.source[link]])
        alive, inverse = exp(0.0 - deaths), 1.0 / deaths
        mean_alive = (1.0 - alive) * inverse
        present = load(numbers[cell])
        mean_numbers, thinning = present * mean_alive, present * (mean_alive - alive) * inverse
        for link in range(first, end):
            row, weight = system[year.fishing.source[link]], given(year.catch_weight[link])
            add(row[units], weight * mean_numbers)
            for other in range(first, end):
                add(row[year.fishing.source[other]], weight * given(year.fishing.weight[other]) * thinning)
    for unit in range(units):
        row = system[unit]
        per_biomass = 1.0 / greater(load(row[units]), 1e-100)
        implied = lesser(load(orders[WANTED, unit]) * per_biomass, load(orders[HIGHEST, unit]))
        response = if_above(load(orders[HIGHEST, unit]), implied, implied * per_biomass, 0.0)
        for other in range(units):
            store(row[other], (1.0 if other == unit else 0.0) - response * load(row[other]))
        store(row[units], implied - load(rates[unit]))
        store(row[units + 1], implied)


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
def _take_step(orders: np.ndarray, rates: np.ndarray, system: np.ndarray, last_change: Lanes) -> Lanes:
    """Newton's step where it keeps every rate positive, and else the implied rates. Returns the relative change.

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
        change = greater(change, greater(new - old, old - new) / (new + 1e-100))
    return change


@inlined
def exposure(year: Tables, cell: int, fishing: Lanes) -> Lanes:
    """The catch for each fish that was in the cell at the start of the year, and each unit of the fishing rate."""
    if year.is_pope:
        return spread(given(year.half_year_survival[cell]))
    deaths = given(year.mortality[cell]) + fishing
    return (1.0 - exp(0.0 - deaths)) / deaths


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
