"""Solves Baranov's equation in the kernel, for all the units of one tile together."""

import numpy as np

from mse.population.harvest import MAX_ITERATIONS
from mse.projection.kernel_tables import HIGHEST, WANTED, Scratch, Tables, weighted_sum
from mse.simd.functions import mean_decay
from mse.simd.lanes import Lanes, any_above, given, greater, if_above, inlined, lesser, load, pasted, spread, store

# In fishing mortality. After a Newton step of this size, a rate is off by about a twelfth of its square.
_LAST_STEP = 3e-6
# Newton's step costs the cube of the units. With many, substitution comes first, and Newton takes only what it leaves.
_FEW_UNITS, _SUBSTITUTIONS = 5, 40
_LAST_GAP, _FARTHEST = 1e-12, 5.0  # in fishing mortality, and in steps


@pasted
def settle_rates(year: Tables, numbers: np.ndarray, scratch: Scratch) -> None:
    """Improve the scratch's `rates`, until each unit takes its catch or is at its limit."""
    orders, rates, system = scratch.orders, scratch.rates, scratch.system
    change = spread(1.0)
    substitutions = _SUBSTITUTIONS if len(rates) > _FEW_UNITS else 0
    for passes in range(substitutions + MAX_ITERATIONS):
        _imply_rates(year, numbers, scratch)
        if passes < substitutions:
            change = _substitute(year, scratch, change, passes == 0)
        else:
            _linearise(year, scratch)
            _eliminate(system)
            change = _take_step(year, orders, rates, system, change)
        if not any_above(change, _LAST_STEP):
            break


@inlined
def _imply_rates(year: Tables, numbers: np.ndarray, scratch: Scratch) -> None:
    """Into the last two columns of `system`: each unit's inverse mean biomass, and the rate that its catch implies."""
    mean_numbers, thinning = scratch.left, scratch.escaping  # neither is in use until the catch is taken
    for cell in range(len(numbers)):
        if year.fishing.start[cell] == year.fishing.start[cell + 1]:
            continue
        mean_alive, its_fall = mean_decay(given(year.mortality[cell]) + weighted_sum(year.fishing, cell, scratch.rates))
        store(mean_numbers[cell], load(numbers[cell]) * mean_alive)
        store(thinning[cell], load(numbers[cell]) * its_fall)
    units = len(scratch.rates)
    for unit in range(units):
        per_biomass = 1.0 / greater(weighted_sum(year.catchable, unit, mean_numbers), 1e-100)
        implied = lesser(load(scratch.orders[WANTED, unit]) * per_biomass, load(scratch.orders[HIGHEST, unit]))
        store(scratch.system[unit, units], per_biomass)
        store(scratch.system[unit, units + 1], implied)


@inlined
def _substitute(year: Tables, scratch: Scratch, last_change: Lanes, is_first: bool) -> Lanes:
    """Take the implied rates, and go on as far as the last two passes suggest (Anderson's method, one pass deep).

    The change that it returns is 0 for a replicate that has settled, and else 1. The first two columns of `system`
    keep the last pass's implied rates and their gaps in F.
    """
    rates, system, units = scratch.rates, scratch.system, len(scratch.rates)
    total_gap, along, across = spread(0.0), spread(0.0), spread(1e-300)
    for unit in range(units):
        gap = (load(system[unit, units + 1]) - load(rates[unit])) * _peak_selectivity(year, unit)
        narrowing = spread(0.0) if is_first else load(system[unit, 1]) - gap
        total_gap += greater(gap, 0.0 - gap)
        along += gap * narrowing
        across += narrowing * narrowing
        store(system[unit, 1], gap)
    beyond = if_above(total_gap, _LAST_GAP, lesser(greater(along / across, -0.5), _FARTHEST), 0.0)
    for unit in range(units):
        implied = load(system[unit, units + 1])
        further = implied if is_first else implied + beyond * (implied - load(system[unit, 0]))
        new = lesser(greater(further, 0.0), load(scratch.orders[HIGHEST, unit]))
        store(rates[unit], if_above(last_change, 0.0, new, load(rates[unit])))
        store(system[unit, 0], implied)
    return if_above(total_gap, _LAST_GAP, last_change, 0.0)


@inlined
def _peak_selectivity(year: Tables, unit: int) -> Lanes:
    return spread(year.max_fishing / given(year.highest_rates[unit]))


@inlined
def _linearise(year: Tables, scratch: Scratch) -> None:
    """Each unit's row of `system` becomes its Jacobian, its residual, and the rate that its catch implies."""
    units, thinning = len(scratch.rates), scratch.escaping
    for unit in range(units):
        row = scratch.system[unit]
        per_biomass, implied = load(row[units]), load(row[units + 1])
        store(row[units], implied - load(scratch.rates[unit]))
        response = if_above(load(scratch.orders[HIGHEST, unit]), implied, implied * per_biomass, 0.0)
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
        change += greater(new - old, old - new) * _peak_selectivity(year, unit)
    return change
