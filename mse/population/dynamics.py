"""One year of the population: recruit, spawn, fish, die, move, age.

Numbers are [stock, sex, region, age], after any leading axes.
"""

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
    settlement: Array  # [stock, region]
    movement: Array  # [stock, age, from, to]


class State(NamedTuple):
    numbers: Array  # at the start of the year, before recruits arrive
    parents: Array  # [stock, year]: the spawning biomass behind each year class still to recruit, oldest first


def by_cell(numbers: Array) -> Array:
    return numbers.reshape(*numbers.shape[:-4], -1)


def spawning_biomass(numbers: Array, fecundity: Array) -> Array:
    return (numbers * fecundity).sum(axis=(-3, -2, -1))


def parent_biomass(state: State, year: Conditions) -> Array:
    """Recruits of age 0 are born of this year's spawners, and older ones of an earlier year's."""
    return state.parents[..., 0] if state.parents.shape[-1] else spawning_biomass(state.numbers, year.fecundity)


def with_recruits(numbers: Array, recruits: Array, settlement: Array) -> Array:
    sexes, _, ages = numbers.shape[-3:]
    return numbers + (recruits[..., None] * settlement / sexes)[..., None, :, None] * (np.arange(ages) == 0)


def recruit(be: Backend, state: State, year: Conditions, luck: Array) -> Array:
    """This year's numbers, with recruits at `luck` times the stock-recruitment curve."""
    recruits = expected_recruits(be, year.curve, parent_biomass(state, year)) * luck
    return with_recruits(state.numbers, recruits, year.settlement)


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
    survivors = numbers * surviving(be, rule, year.mortality, fishing.reshape(numbers.shape))
    spawned = spawning_biomass(numbers, year.fecundity)[..., None]
    parents = be.xp.concatenate([state.parents, spawned], axis=-1)[..., 1:]
    return State(grow_older(be, move(be, survivors, year.movement)), parents)
