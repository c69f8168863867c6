"""Our equations, run on from an outside assessment's numbers with its recruits and catches."""

import numpy as np

from mse.conditioning.conditioned import OperatingModel
from mse.population import dynamics
from mse.population.backend import NUMPY
from mse.population.history import starting_from


def replayed_ssb(om: OperatingModel, first_row: int, last_row: int) -> np.ndarray:
    """[stock], in the year of `last_row`, from the table's numbers in that of `first_row`."""
    population, table = om.population, om.history.numbers
    rule, is_recruit = population.rule, np.arange(table.shape[-1]) == 0
    state = starting_from(population, table[first_row], om.history.fishing[first_row])
    for row in range(first_row, last_row + 1):
        year = population.conditions(row)
        numbers = state.numbers + table[row] * is_recruit
        taken = dynamics.fish(NUMPY, rule, numbers, year, om.model.data.catches[row], as_rates=False)
        fishing = taken.fishing.reshape(numbers.shape)
        state = dynamics.end_year(NUMPY, rule, state, numbers, year, fishing)
    return dynamics.spawning_biomass(NUMPY, rule, numbers, year, fishing)
