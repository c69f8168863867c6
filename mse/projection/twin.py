"""Replicates advanced by the readable equations. The kernel is tested against this, and timed beside it."""

import numpy as np

from mse.population import dynamics
from mse.population.backend import NUMPY
from mse.population.dynamics import State, by_cell
from mse.population.harvest import Harvest, fishing_rates, harvest_at, surviving
from mse.population.mixed_fishery import tied_rates
from mse.projection.step import Details, Orders, Outcome, Step
from mse.projection.variants import chosen_variants


class ArrayPopulation:
    def __init__(self, start: State, replicates: int, draws: np.ndarray | None = None) -> None:
        by_replicate = (np.repeat(part[None], replicates, axis=0) if draws is None else part[draws] for part in start)
        self.state = State(*by_replicate)

    def numbers(self) -> np.ndarray:
        return self.state.numbers.copy()

    def scale(self, stock: int, first_age: int, factors: np.ndarray) -> None:
        self.state.numbers[:, stock, :, :, first_age : first_age + len(factors)] *= factors.T[:, None, None]

    def advance(
        self, step: Step, variants: np.ndarray | None, luck: np.ndarray, orders: Orders, *, with_details: bool = False
    ) -> Outcome:
        """It takes one variant at a time, for plainness."""
        if variants is None:
            self.state, outcome = _advance(self.state, step, luck, orders, with_details)
            return outcome
        groups, outcomes = [np.flatnonzero(variants == variant) for variant in np.unique(variants)], []
        for group in groups:
            state = State(*(part[group] for part in self.state))
            of_group = Orders(orders.catches[:, group], None if orders.limits is None else orders.limits[:, group])
            state, outcome = _advance(state, chosen_variants(step, variants[group[0]]), luck[:, group], of_group, True)
            self.state.numbers[group], self.state.parents[group] = state
            outcomes.append([*outcome[:-1], *(outcome.details or ())])
        order = np.argsort(np.concatenate(groups))
        ssb, recruitment, catch, fishing, abundance, *details = (
            np.hstack(parts)[:, order] for parts in zip(*outcomes, strict=True)
        )
        return Outcome(ssb, recruitment, catch, fishing, abundance, Details(*details))


def _fish(step: Step, numbers: np.ndarray, orders: Orders) -> Harvest:
    given = (step.rule, by_cell(numbers), by_cell(step.conditions.mortality), step.conditions.pattern)
    wanted, limits = orders.catches.T * step.shares, np.inf if orders.limits is None else orders.limits.T
    if step.as_rates:
        rates = wanted
    elif len(step.ties.starts) > 1:
        rates = tied_rates(*given, wanted, limits, step.ties, has_quota=step.shares > 0)
    else:
        rates = fishing_rates(NUMPY, *given, wanted, limits)
    return harvest_at(NUMPY, *given, rates)


def _advance(state: State, step: Step, luck: np.ndarray, orders: Orders, with_details: bool) -> tuple[State, Outcome]:
    year, rule, shape = step.conditions, step.rule, state.numbers.shape
    numbers = dynamics.recruit(
        NUMPY, rule, state, year, luck.T, lambda tried: _fish(step, tried, orders).fishing.reshape(shape)
    )
    taken = _fish(step, numbers, orders)
    fishing, cells, mortality = taken.fishing.reshape(shape), by_cell(numbers), by_cell(year.mortality)

    def by_stock(pattern: np.ndarray) -> np.ndarray:
        return (taken.exposed * (taken.rates @ pattern)).reshape(*shape[:2], -1).sum(axis=-1).T

    details = None
    if with_details:
        landings = taken.rates * (taken.exposed @ year.pattern.landings.T)
        details = Details(by_stock(year.pattern.discards), taken.rates.T, taken.caught.T, landings.T)
    present = {t: cells * surviving(NUMPY, rule, mortality, taken.fishing, t) for t in set(step.index_timings)}
    abundance = [present[t] @ weights for t, weights in zip(step.index_timings, step.index_weights, strict=True)]
    return dynamics.end_year(NUMPY, rule, state, numbers, year, fishing), Outcome(
        ssb=dynamics.spawning_biomass(NUMPY, rule, numbers, year, fishing).T,
        recruitment=numbers[..., 0].sum(axis=(-2, -1)).T,
        catch=by_stock(year.pattern.landings),
        fishing=dynamics.stock_fishing(numbers, fishing, step.mean_f_ages).T,
        abundance=np.array(abundance).reshape(-1, len(numbers)),
        details=details,
    )
