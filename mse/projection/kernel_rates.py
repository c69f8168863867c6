"""The kernel's catch equations: the rates at which all units together take their catches."""

import numpy as np

from mse.population.harvest import MAX_BARANOV_RATE, MAX_ITERATIONS
from mse.projection.kernel_tables import Tables
from mse.projection.lanes import LANES, add_scaled, clear, decay, fill, inlined, set_scaled

_LAST_STEP = 1e-7  # Newton's method squares the error, so the rates are then right to rounding


@inlined
def find_rates(
    year: Tables, numbers: np.ndarray, total: np.ndarray, rates: np.ndarray, system: np.ndarray, spare: np.ndarray
) -> None:
    """Fill `rates` [unit, lane]. `system` [unit, unit + 3, lane] and `spare` [4, lane] are scratch."""
    if year.as_rates:
        for unit in range(len(rates)):
            set_scaled(rates[unit], year.shares[unit], total)
        return
    clear(rates)
    for cell in range(len(numbers)):
        for link in range(year.catch_start[cell], year.catch_start[cell + 1]):
            weight = year.catch_weight[link] * year.half_year_survival[cell]
            add_scaled(rates[year.catch_unit[link]], weight, numbers[cell])
    highest = np.inf if year.is_pope else MAX_BARANOV_RATE
    for unit in range(len(rates)):
        rate, share = rates[unit], year.shares[unit]
        for lane in range(LANES):
            rate[lane] = min(total[lane] * share / max(rate[lane], 1e-100), highest)
    if year.is_pope:
        return
    # A replicate stops when it has converged itself, so that its result does not depend on its neighbours.
    change = spare[3]
    fill(change, 1.0)
    for _ in range(MAX_ITERATIONS):
        _linearise(year, numbers, total, rates, system, spare)
        _eliminate(system, spare[0])
        if not _take_step(rates, system, change, spare[0], spare[1]):
            break


@inlined
def _linearise(
    year: Tables, numbers: np.ndarray, total: np.ndarray, rates: np.ndarray, system: np.ndarray, spare: np.ndarray
) -> None:
    """Each unit's row of `system`: its Jacobian, its residual, the rate that its catch implies, its biomass."""
    units, deaths, mean_numbers, thinning = len(rates), spare[0], spare[1], spare[2]
    for unit in range(units):
        clear(system[unit])
    for cell in range(len(numbers)):
        first, end, present = year.catch_start[cell], year.catch_start[cell + 1], numbers[cell]
        if first == end:
            continue
        fill(deaths, year.mortality[cell])
        for link in range(first, end):
            add_scaled(deaths, year.catch_selectivity[link], rates[year.catch_unit[link]])
        for lane in range(LANES):
            alive, inverse = decay(deaths[lane]), 1 / deaths[lane]
            mean_alive = (1 - alive) * inverse
            mean_numbers[lane] = present[lane] * mean_alive
            thinning[lane] = present[lane] * (mean_alive - alive) * inverse
        for link in range(first, end):
            row, weight = system[year.catch_unit[link]], year.catch_weight[link]
            add_scaled(row[units + 2], weight, mean_numbers)
            for other in range(first, end):
                add_scaled(row[year.catch_unit[other]], weight * year.catch_selectivity[other], thinning)
    for unit in range(units):
        row, rate, response, share = system[unit], rates[unit], spare[0], year.shares[unit]
        residual, implied, biomass = row[units], row[units + 1], row[units + 2]
        for lane in range(LANES):
            inverse = 1 / max(biomass[lane], 1e-100)
            wanted = total[lane] * share * inverse
            response[lane] = wanted * inverse if wanted < MAX_BARANOV_RATE else 0.0
            implied[lane] = min(wanted, MAX_BARANOV_RATE)
        for lane in range(LANES):
            residual[lane] = implied[lane] - rate[lane]
        for other in range(units):
            entry, diagonal = row[other], 1.0 if other == unit else 0.0
            for lane in range(LANES):
                entry[lane] = diagonal - response[lane] * entry[lane]


@inlined
def _eliminate(system: np.ndarray, factor: np.ndarray) -> None:
    """Gauss-Jordan, which leaves the Newton step where the residual was."""
    units = len(system)
    for pivot in range(units):
        for lane in range(LANES):
            factor[lane] = 1 / system[pivot, pivot, lane]
        for column in range(pivot + 1, units + 1):
            scaled = system[pivot, column]
            for lane in range(LANES):
                scaled[lane] *= factor[lane]
            for unit in range(units):
                if unit != pivot:
                    entry, multiple = system[unit, column], system[unit, pivot]
                    for lane in range(LANES):
                        entry[lane] -= multiple[lane] * scaled[lane]


@inlined
def _take_step(rates: np.ndarray, system: np.ndarray, change: np.ndarray, sound: np.ndarray, moved: np.ndarray) -> bool:
    """Newton's step where it keeps every rate positive, and else the implied rates. False once all have converged."""
    units = len(rates)
    fill(sound, 1.0)
    fill(moved, 0.0)
    for unit in range(units):
        rate, step, implied = rates[unit], system[unit, units], system[unit, units + 1]
        for lane in range(LANES):
            sound[lane] *= (rate[lane] + step[lane] > 0) | (implied[lane] == 0)
    for unit in range(units):
        rate, step, implied = rates[unit], system[unit, units], system[unit, units + 1]
        for lane in range(LANES):
            old, newton, fallback = rate[lane], min(rate[lane] + step[lane], MAX_BARANOV_RATE), implied[lane]
            better = newton if (sound[lane] > 0) & (fallback > 0) else fallback
            rate[lane] = better if change[lane] > _LAST_STEP else old
            moved[lane] = max(moved[lane], abs(rate[lane] - old) / (rate[lane] + 1e-100))
    unsettled = 0
    for lane in range(LANES):
        change[lane] = moved[lane]
        unsettled += moved[lane] > _LAST_STEP
    return unsettled > 0
