"""Replicates advanced by the readable equations. The kernel is tested against this, and timed beside it."""

import numpy as np

from mse.population import dynamics
from mse.population.backend import NUMPY
from mse.population.dynamics import State
from mse.population.harvest import surviving
from mse.projection.step import Outcome, Step


class ArrayPopulation:
    def __init__(self, start: State, replicates: int, draws: np.ndarray | None = None) -> None:
        """It runs one draw of the parameters at a time."""
        assert draws is None
        self.state = State(*(np.repeat(part[None], replicates, axis=0) for part in start))

    def scale(self, stock: int, age: int, factors: np.ndarray) -> None:
        self.state.numbers[:, stock, :, :, age] *= factors[:, None, None]

    def advance(self, step: Step, luck: np.ndarray, total: np.ndarray) -> Outcome:
        year, rule = step.conditions, step.rule
        numbers = dynamics.recruit(NUMPY, self.state, year, luck.T)
        taken = dynamics.fish(NUMPY, rule, numbers, year, total[:, None] * step.shares, as_rates=step.as_rates)
        self.state = dynamics.end_year(NUMPY, rule, self.state, numbers, year, taken.fishing)

        cells = dynamics.by_cell(numbers)
        mortality = dynamics.by_cell(year.mortality)
        by_stock = (*numbers.shape[:2], -1)
        present = {t: cells * surviving(NUMPY, rule, mortality, taken.fishing, t) for t in set(step.index_timings)}
        abundance = [present[t] @ weights for t, weights in zip(step.index_timings, step.index_weights, strict=True)]
        return Outcome(
            ssb=dynamics.spawning_biomass(numbers, year.fecundity).T,
            recruitment=numbers[..., 0].sum(axis=(-2, -1)).T,
            catch=(taken.exposed * (taken.rates @ year.pattern.by_weight)).reshape(by_stock).sum(axis=-1).T,
            fishing=taken.fishing.reshape(by_stock).max(axis=-1).T,
            abundance=np.array(abundance).reshape(-1, len(total)),
        )
