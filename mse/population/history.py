"""The population through the years of its catches, and what an index would have seen of it."""

from typing import Any, NamedTuple

import numpy as np

from mse.population import dynamics
from mse.population.backend import Array
from mse.population.dynamics import Conditions, State
from mse.population.equilibrium import equilibrium_numbers, fished_per_recruit, numbers_per_recruit
from mse.population.harvest import Pattern, harvest_at, surviving, uncapped_catches
from mse.population.lognormal import lognormal_bias
from mse.population.model import Population
from mse.population.recruitment import expected_recruits, log_multipliers
from mse.specs.fishery import Index


class History(NamedTuple):
    numbers: Array  # [year, stock, sex, region, age], at the start of each year
    fishing: Array  # the same shape
    exposed: Array  # the same shape: see Harvest
    rates: Array  # [year, unit]
    caught: Array  # [year, unit], as the catches are recorded
    parents: Array  # [year, stock]: the spawning biomass behind that year's recruits
    ssb: Array  # [year, stock]

    @property
    def recruits(self) -> Array:
        return self.numbers[..., 0].sum(axis=(-2, -1))


def _mass_for_each_recorded(population: Population) -> Array:
    """[unit], in the first year and with no fishing. It lets catches in numbers be set beside those by mass."""
    be, first = population.be, population.conditions(0)
    alive = dynamics.by_cell(numbers_per_recruit(be, be.xp.exp(-first.mortality), first.settlement, first.movement))
    masses = [population.part_of_catch(unit.fleet, unit.stock).by_weight for unit in population.units]
    return (population.by_unit(masses)[0] @ alive + 1e-100) / (first.pattern.by_weight @ alive + 1e-100)


def _initial_rates(population: Population) -> Array:
    """Each stock's initial rate, shared among its units as their first catches are, or else evenly."""
    xp, stocks = population.be.xp, population.unit_stocks
    first_catches = population.data.catches[0] + 1e-100
    if any(fleet.catch_in == "numbers" for fleet in population.spec.fleets.values()):
        first_catches = first_catches * _mass_for_each_recorded(population)
    declared = [stock.initial_rate for stock in population.spec.stocks.values()]
    by_stock = xp.stack([population.values[rate] if rate else 0.0 for rate in declared])
    return first_catches * (stocks @ (by_stock / (first_catches @ stocks)))


def _initial_fishing(population: Population) -> Array:
    fishing = (_initial_rates(population) @ population.pattern.selectivity[0]).reshape(population.shape)
    return population.be.xp.minimum(fishing, population.rule.max_fishing)


def _initial_equilibrium(population: Population) -> Array:
    return equilibrium_numbers(population.be, population.rule, population.conditions(0), _initial_fishing(population))


def initial_catches(population: Population) -> Array:
    """What each stock yields in the equilibrium that it starts from."""
    numbers, first = _initial_equilibrium(population), population.conditions(0)
    taken = dynamics.fish(population.be, population.rule, numbers, first, _initial_rates(population), as_rates=True)
    return taken.caught @ population.unit_stocks


def _initial_numbers(population: Population) -> Array:
    """Free numbers are relative to the survivors of R0. The equilibrium would not do, as it vanishes near Fcrash."""
    be, xp, ages = population.be, population.be.xp, population.shape[-1]
    equilibrium = _initial_equilibrium(population)
    declared = [stock.initial_numbers for stock in population.spec.stocks.values()]
    if not any(declared):
        return equilibrium
    per_recruit = fished_per_recruit(be, population.rule, population.conditions(0), _initial_fishing(population))
    older = [population.values[initial.deviations] if initial else np.zeros(ages - 1) for initial in declared]
    deviations = xp.pad(xp.stack(older), ((0, 0), (1, 0)))
    free = per_recruit * (population.curve.r0[:, None] * xp.exp(deviations))[:, None, None, :]
    is_free = np.array([initial is not None for initial in declared])
    return xp.where(is_free[:, None, None, None], free, equilibrium)


def starting_from(population: Population, numbers: Array, fishing: Array) -> State:
    """The years before the first are taken to have been like it."""
    spawned = dynamics.spawning_biomass(population.be, population.rule, numbers, population.conditions(0), fishing)
    parents = spawned[:, None] * np.ones(population.spec.ages[0])
    return State(numbers * (np.arange(numbers.shape[-1]) > 0), parents)


def survival_luck(population: Population) -> Array:
    """[year, stock, 1, 1, age]: the numbers that reach each age, over those that survival would bring."""
    xp, spec, values = population.be.xp, population.spec, population.values
    years, ages = len(spec.year_list), len(spec.age_list)
    logs = []
    for stock in spec.stocks.values():
        if stock.survival is None or stock.survival.deviations is None:
            logs.append(np.zeros((years, ages)))
            continue
        deviations = values[stock.survival.deviations].reshape(-1, ages - 1)
        bias = lognormal_bias(values[stock.survival.sigma], stock.survival.bias_correction)
        is_reached = np.arange(len(deviations))[::-1, None] >= values.years_ahead
        logs.append(xp.pad(deviations - bias * is_reached, ((years - len(deviations), 0), (1, 0))))
    return xp.exp(xp.stack(logs, axis=1))[:, :, None, None, :]


def _recruitment_luck(population: Population) -> Array:
    """Recruitment over its curve [year, stock]."""
    xp, spec = population.be.xp, population.spec
    logs = [
        log_multipliers(stock.recruitment, population.values, spec.year_list, population.bias_shares(name))
        for name, stock in spec.stocks.items()
    ]
    return xp.exp(xp.stack(logs, axis=1))


def run_history(population: Population, *, replay: bool = False) -> History:
    """Apply the catches year by year, or the fishing rates if those were fitted.

    A model with a table of numbers at age takes them as they are. With `replay` it takes only their first
    year and their recruits, which shows how closely these equations follow the assessment that made them.
    """
    be, spec, data, rule = population.be, population.spec, population.data, population.rule
    xp, years, rates = be.xp, spec.year_list, population.fitted_rates
    if spec.data.catches is None:
        rates = xp.broadcast_to(_initial_rates(population), data.catches.shape)
    start = _initial_numbers(population) if data.numbers is None else data.numbers[0]
    first = starting_from(population, start, _initial_fishing(population))
    by_year = (dynamics.by_cell(population.mortality), population.pattern)
    has_survival_errors = any(stock.survival and stock.survival.deviations for stock in spec.stocks.values())
    curve, settlement = population.curve, population.recruit_shares

    def one_year(state: State, row: tuple[Any, ...]) -> tuple[State, tuple[Array, ...]]:
        mortality, fecundity, selectivity, by_weight, is_one_region, wanted, given, luck, *before_spawning = row
        movement = population.movement(is_one_region) if len(spec.regions) > 1 else None
        pattern = Pattern(selectivity, by_weight)
        year = Conditions(mortality, fecundity, pattern, curve, settlement, movement, *before_spawning)

        def solved_fishing(numbers: Array) -> Array:
            return dynamics.fish(be, rule, numbers, year, wanted, as_rates=False).fishing.reshape(numbers.shape)

        if data.numbers is None:
            state = state._replace(numbers=state.numbers * luck) if has_survival_errors else state
            fishing = solved_fishing if rates is None else wanted.reshape(population.shape)
            numbers = dynamics.recruit(be, rule, state, year, given, fishing)
        else:
            numbers = state.numbers + given * (np.arange(given.shape[-1]) == 0) if replay else given
        if rates is not None:
            return dynamics.end_year(be, rule, state, numbers, year, wanted), (numbers,)
        taken = dynamics.fish(be, rule, numbers, year, wanted, as_rates=False)
        return dynamics.end_year(be, rule, state, numbers, year, taken.fishing), (numbers, taken.rates)

    # Known rates give each cell's fishing whatever the numbers. All that is taken out of the loop is far quicker.
    wanted = data.catches if rates is None else harvest_at(be, rule, 1.0, *by_year, rates).fishing
    given = _recruitment_luck(population) if data.numbers is None else data.numbers
    inputs = (
        population.mortality,
        population.fecundity,
        *population.pattern[:2],
        population.is_one_region,
        wanted,
        given,
    )
    _, (numbers, *solved_rates) = be.scan(
        one_year, first, (*inputs, survival_luck(population), *population.before_spawning)
    )
    rates = solved_rates[0] if rates is None else rates
    _, fishing, exposed, caught = harvest_at(be, rule, dynamics.by_cell(numbers), *by_year, rates)
    fishing, exposed = fishing.reshape(numbers.shape), exposed.reshape(numbers.shape)
    ssb = dynamics.spawning_biomass(be, rule, numbers, population.all_conditions, fishing)
    parents = xp.concatenate([first.parents.T, ssb])[: len(years)]
    return History(numbers, fishing, exposed, rates, caught, parents, ssb)


def taken_by_unit(history: History, pattern: Array) -> Array:
    """[year, unit], for one part of a pattern [year, unit, cell], such as its discards."""
    return history.rates * (pattern * dynamics.by_cell(history.exposed)[:, None]).sum(axis=-1)


def survival_residuals(population: Population, history: History) -> Array:
    """[year after the first, stock, age after the first]: the log of the numbers over those that survival brought."""
    be = population.be
    alive = surviving(be, population.rule, population.mortality, history.fishing)
    expected = dynamics.grow_older(be, (history.numbers * alive).sum(axis=(2, 3)))[:-1, :, 1:]
    return be.xp.log((history.numbers.sum(axis=(2, 3))[1:, :, 1:] + 1e-100) / (expected + 1e-100))


def catches_at(population: Population, history: History, rates: Array) -> Array:
    """What these rates [year, unit] would take from each year's numbers, with no cap."""
    numbers, mortality = dynamics.by_cell(history.numbers), dynamics.by_cell(population.mortality)
    return uncapped_catches(population.be, population.rule, numbers, mortality, population.pattern, rates)


def state_after(population: Population, history: History, row: int) -> State:
    """The state at the start of the year after `row`."""
    lag = population.spec.ages[0]
    before_history = np.tile(history.parents[0], (lag, 1))
    earlier = np.concatenate([before_history, history.ssb])[row : row + lag].T
    before = State(history.numbers[row], earlier)
    year = population.conditions(row)
    return dynamics.end_year(population.be, population.rule, before, history.numbers[row], year, history.fishing[row])


def recruitment_residuals(population: Population, history: History) -> Array:
    """The log of recruitment over its curve [year, stock]."""
    return population.be.xp.log(history.recruits / expected_recruits(population.be, population.curve, history.parents))


def numbers_at(population: Population, history: History, stock: str, timing: float) -> Array:
    """One stock's [year, sex, region, age] at this fraction of the year."""
    position = population.stocks.index(stock)
    alive = surviving(
        population.be, population.rule, population.mortality[:, position], history.fishing[:, position], timing
    )
    return history.numbers[:, position] * alive


def available_to(population: Population, history: History, index: Index, stock: str) -> Array:
    """The fish [year, sex, age] in an index's regions at its time of year."""
    regions = population.index_regions(index)[:, None, :, None]
    return (numbers_at(population, history, stock, index.time_of_year) * regions).sum(axis=2)


def index_weights(population: Population, index: Index, stock: str, older_by: float = 0) -> Array:
    """What one fish adds to an index, before the catchability that its gears share [gear, year, sex, age]."""
    xp, part = population.be.xp, int(index.measure == "biomass")
    offsets = [population.values[gear.log_q] for gear in index.gears.values()] or [0.0]
    selections = population.index_selections(index, stock, older_by)
    return xp.stack([seen[part] * xp.exp(offset) for seen, offset in zip(selections, offsets, strict=True)])


def index_abundance(population: Population, history: History, index: Index, stock: str) -> Array:
    """[year, gear] (2006 B10 to B12)."""
    available = available_to(population, history, index, stock)
    return (index_weights(population, index, stock) * available).sum(axis=(-2, -1)).T
