"""The history that the same luck would have given with no fishing, whose spawning biomass is the dynamic SSB0."""

import numpy as np

from mse.population import dynamics
from mse.population.backend import NUMPY
from mse.population.dynamics import State
from mse.population.equilibrium import equilibrium_numbers
from mse.population.history import History, starting_from, survival_luck, survival_residuals
from mse.population.model import Population
from mse.population.recruitment import expected_recruits


def _past_survival_luck(population: Population, history: History) -> np.ndarray:
    """A table of numbers shows it, for a stock that is declared to have any."""
    if population.data.numbers is None:
        return survival_luck(population)
    has_errors = np.array([stock.survival is not None for stock in population.spec.stocks.values()])
    logs = np.pad(survival_residuals(population, history), ((1, 0), (0, 0), (1, 0))) * has_errors[:, None]
    return np.exp(logs)[:, :, None, None, :]


def unfished_history(population: Population, history: History, row: int) -> tuple[np.ndarray, State]:
    """The spawning biomass [year, stock] up to `row`, and the state after it. It starts in unfished equilibrium."""
    rule, no_fishing = population.rule, np.zeros(population.shape)
    recruitment_luck = history.recruits / np.maximum(
        expected_recruits(NUMPY, population.curve, history.parents), 1e-300
    )
    survival = _past_survival_luck(population, history)
    state = starting_from(
        population, equilibrium_numbers(NUMPY, rule, population.conditions(0), no_fishing), no_fishing
    )
    ssb = []
    for past in range(row + 1):
        year = population.conditions(past)
        state = state._replace(numbers=state.numbers * survival[past])
        numbers = dynamics.recruit(NUMPY, rule, state, year, recruitment_luck[past], no_fishing)
        ssb.append(dynamics.spawning_biomass(NUMPY, rule, numbers, year, no_fishing))
        state = dynamics.end_year(NUMPY, rule, state, numbers, year, no_fishing)
    return np.array(ssb), state
