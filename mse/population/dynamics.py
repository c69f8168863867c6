"""One year of the population: recruit, fish, spawn, die, move, age.

Numbers are [stock, sex, region, age], after any leading axes.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mse.population.backend import Array, Backend
from mse.population.harvest import CatchRule, Harvest, Pattern, fishing_rates, harvest_at, surviving
from mse.population.recruitment import StockRecruit, expected_recruits


class Conditions(NamedTuple):
    """All that governs a year, apart from the catch and the luck of recruitment."""

    mortality: Array  # [stock, sex, region, age]
    fecundity: Array  # the same
    pattern: Pattern
    curve: StockRecruit
    settlement: Array  # [stock, sex, region]: each one's share of the recruits
    movement: Array  # [stock, age, from, to]
    # The shares of the year's deaths that come before spawning, by cell. None if every stock spawns at the start.
    mortality_before_spawning: Array | None = None
    fishing_before_spawning: Array | None = None


class State(NamedTuple):
    numbers: Array  # at the start of the year, before recruits arrive
    parents: Array  # [stock, year]: the spawning biomass behind each year class still to recruit, oldest first


def by_cell(numbers: Array) -> Array:
    return numbers.reshape(*numbers.shape[:-4], -1)


def spawning_biomass(be: Backend, rule: CatchRule, numbers: Array, year: Conditions, fishing: Array) -> Array:
    """Of `numbers` at the start of the year, which meet `fishing` of the same shape."""
    if year.mortality_before_spawning is not None:
        mortality, fishing = year.mortality * year.mortality_before_spawning, fishing * year.fishing_before_spawning
        numbers = numbers * surviving(be, rule, mortality, fishing)
    return (numbers * year.fecundity).sum(axis=(-3, -2, -1))


def stock_fishing(numbers: Array, fishing: Array, mean_f_ages: np.ndarray) -> Array:
    """The F of each stock: that of its most heavily fished cell, or its mean over some ages.

    `mean_f_ages` [stock, 2] are the position of the first and the end, and are equal for a stock that has none.
    Within an age, sexes and regions count by their numbers.
    """
    peak = fishing.max(axis=(-3, -2, -1))
    counts = np.diff(mean_f_ages)[:, 0]
    if not counts.any():
        return peak
    ages, numbers = np.arange(fishing.shape[-1]), numbers + 1e-200
    by_age = (numbers * fishing).sum(axis=(-3, -2)) / numbers.sum(axis=(-3, -2))
    is_counted = (ages >= mean_f_ages[:, :1]) & (ages < mean_f_ages[:, 1:])
    return np.where(counts > 0, (by_age * is_counted).sum(axis=-1) / np.maximum(counts, 1), peak)


def with_recruits(numbers: Array, recruits: Array, settlement: Array) -> Array:
    is_youngest = np.arange(numbers.shape[-1]) == 0
    return numbers + (recruits[..., None, None] * settlement)[..., None] * is_youngest


def recruit(
    be: Backend, rule: CatchRule, state: State, year: Conditions, luck: Array, fishing: Array | Callable[[Array], Array]
) -> Array:
    """This year's numbers, with recruits at `luck` times the stock-recruitment curve.

    Recruits of age 0 are born of this year's spawners, and older ones of an earlier year's. `fishing` is this year's,
    or gives it from the numbers: a catch that includes recruits then bears on their own parents.
    """

    def recruits_at(fishing: Array) -> Array:
        if state.parents.shape[-1]:
            return expected_recruits(be, year.curve, state.parents[..., 0]) * luck
        return expected_recruits(be, year.curve, spawning_biomass(be, rule, state.numbers, year, fishing)) * luck

    def numbers_with(recruits: Array) -> Array:
        return with_recruits(state.numbers, recruits, year.settlement)

    if not callable(fishing):
        return numbers_with(recruits_at(fishing))
    recruits = recruits_at(0.0)
    if year.fishing_before_spawning is not None and not state.parents.shape[-1]:
        recruits = be.fixed_point(lambda guess: recruits_at(fishing(numbers_with(guess))), recruits)
    return numbers_with(recruits)


def fish(be: Backend, rule: CatchRule, numbers: Array, year: Conditions, wanted: Array, *, as_rates: bool) -> Harvest:
    """Take the `wanted` catch of each unit, or fish at those rates."""
    cells, mortality = by_cell(numbers), by_cell(year.mortality)
    rates = wanted if as_rates else fishing_rates(be, rule, cells, mortality, year.pattern, wanted)
    return harvest_at(be, rule, cells, mortality, year.pattern, rates)


def move(be: Backend, numbers: Array, movement: Array) -> Array:
    """2017 App1.5."""
    if numbers.shape[-2] == 1:
        return numbers
    return be.xp.einsum("...sxra,sart->...sxta", numbers, movement)


def grow_older(be: Backend, numbers: Array) -> Array:
    oldest = numbers[..., -2:-1] + numbers[..., -1:]
    return be.xp.concatenate([0 * oldest, numbers[..., :-2], oldest], axis=-1)


def end_year(be: Backend, rule: CatchRule, state: State, numbers: Array, year: Conditions, fishing: Array) -> State:
    fishing = fishing.reshape(numbers.shape)
    survivors = numbers * surviving(be, rule, year.mortality, fishing)
    spawned = spawning_biomass(be, rule, numbers, year, fishing)[..., None]
    parents = be.xp.concatenate([state.parents, spawned], axis=-1)[..., 1:]
    return State(grow_older(be, move(be, survivors, year.movement)), parents)
