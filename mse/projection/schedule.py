"""The steps of a projection: each year's biology, and the fishery that will take its catch."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mse.data.arrays import SeriesKey
from mse.errors import InputError
from mse.population.harvest import CatchRule, Pattern
from mse.population.history import index_weights
from mse.population.model import Population
from mse.population.recent_fishery import reach
from mse.population.retention import Catch
from mse.projection.allocation import Fleets, allocated, one_tac, with_units
from mse.projection.outlook import Outlook
from mse.projection.points import REFERENCES, Reference, reference_fishing
from mse.projection.shares import recent_shares
from mse.projection.step import Fishery, Line, Step
from mse.projection.variants import as_variants
from mse.specs.future import FutureBiology


class _Changes(NamedTuple):
    """How a trial makes one year's fishing differ from the usual. Each is [unit]."""

    stock_share: np.ndarray
    age_shifts: np.ndarray
    bycatch: np.ndarray


def age_shifts(outlook: Outlook, fleet: str, stock: str) -> np.ndarray:
    shifts = [shift for shift in outlook.future.selectivity_shift if shift.covers(fleets=fleet, stocks=stock)]
    paths = [shift.ages * (shift.years_into(outlook.years, outlook.first_year) > 0) for shift in shifts]
    total = np.sum([np.zeros(len(outlook.years)), *paths], axis=0)
    if abs(total).max() >= len(outlook.om.spec.age_list):
        raise InputError(f"selectivity_shift: {total[abs(total).argmax()]:g} ages is more than the model has.")
    return total


def _changes_by_year(outlook: Outlook) -> list[_Changes]:
    future, units = outlook.future, outlook.om.model.units
    stock_share = [outlook.multiplier(future.stock_share, stocks=unit.stock, fleets=unit.fleet) for unit in units]
    shifts = [age_shifts(outlook, unit.fleet, unit.stock) for unit in units]
    bycatch = [outlook.multiplier(future.bycatch, fleets=unit.fleet) for unit in units]
    return list(map(_Changes, np.column_stack(stock_share), np.column_stack(shifts), np.column_stack(bycatch)))


def _index_weights(outlook: Outlook, population: Population, key: SeriesKey, shifts: np.ndarray) -> np.ndarray:
    name, stock = key
    index = population.spec.indices[name][stock]
    by_fleet = {(unit.fleet, unit.stock): ages for unit, ages in zip(population.units, shifts, strict=True)}
    older_by = by_fleet[index.fleet, stock] if index.fleet else 0
    weights = index_weights(population, index, stock, older_by)[index.projected_gear_position]
    return population.in_cells(stock, weights, outlook.om.population.index_regions(index)[-1:])[0]


def _kept_at_length(population: Population) -> np.ndarray:
    shape = (population.spec.sexes, len(population.spec.length_edges))
    landed = [population.part_of_catch(unit.fleet, unit.stock, "landings").at_length for unit in population.units]
    return np.array([np.ones(shape) if curves is None else curves[0] for curves in landed])


def _with_known_catches(step: Step, outlook: Outlook, fleets: Fleets, year: int) -> Step:
    """Each of the model's units takes its own catch, measured as its table does."""
    spec, units, fishery = outlook.om.spec, outlook.om.model.units, step.fishery
    patterns = [
        fishery.catch.pattern(fishery.discard_mortality, fleet.recorded, in_numbers=fleet.catch_in == "numbers")
        for fleet in (spec.fleets[unit.fleet] for unit in units)
    ]
    pattern = patterns[0]._replace(by_weight=np.array([one.by_weight[unit] for unit, one in enumerate(patterns)]))
    lines = [Line("quota", fleets.names.index(unit.fleet)) for unit in units]
    catches = outlook.real_catches[year]
    step = with_units(step, fleets, lines, np.eye(len(units)), pattern)
    return replace(step, shares=catches / max(catches.sum(), 1e-300))


def _at_reference_rates(step: Step, outlook: Outlook, fleets: Fleets, fishing: np.ndarray, bycatch: np.ndarray) -> Step:
    """Each stock's fleets, in the mix that defines its reference points, give it this F with this year's curves."""
    steady = outlook.steady_fishery_under(step.conditions)
    steady = replace(steady, bycatch=steady.bycatch * bycatch)
    rates = np.minimum(steady.rates_for(fishing), steady.highest_rates)
    unit_rates = np.diag(rates @ steady.mix + steady.bycatch)
    lines = [
        Line("bycatch" if fleets.is_bycatch[fleet] else "effort", fleet, stock)
        for fleet, stock in zip(
            fleets.units.argmax(axis=0).tolist(), fleets.unit_stocks.argmax(axis=1).tolist(), strict=True
        )
    ]
    pattern: Pattern = steady.year.pattern.mixed(unit_rates)
    return replace(with_units(step, fleets, lines, unit_rates, pattern), shares=np.ones(len(lines)), as_rates=True)


def _require_catchable_fish(step: Step, outlook: Outlook, fleets: Fleets, year: int) -> None:
    for line, share, by_weight in zip(step.lines, step.shares, step.conditions.pattern.by_weight, strict=True):
        if line.kind == "quota" and share > 0 and not by_weight.any():
            raise InputError(
                f"{outlook.om.model.source}: fleets.{fleets.names[line.fleet]} has a share of the TAC, but its "
                f"selectivity, retention or catch weights are zero at every age in {year}. Mend those, or set "
                "future.fleet_shares."
            )


class _Schedule:
    def __init__(self, outlook: Outlook, series: list[SeriesKey], fleets: Fleets) -> None:
        self.outlook, self.series, self.fleets = outlook, series, fleets
        self.shares = recent_shares(outlook)

    def step(self, year: int, biology: FutureBiology, fishing: np.ndarray | None, changes: _Changes) -> Step:
        """`fishing` is the F [stock] of a reference run."""
        outlook, fleets, om = self.outlook, self.fleets, self.outlook.om
        population, conditions = outlook.population_in(year, biology), outlook.conditions_in(year, biology)
        factors = reach(population) * changes.stock_share[:, None]
        fishery = Fishery(
            catch=Catch(*(part[0] * factors for part in population.unit_catch(changes.age_shifts))),
            discard_mortality=population.discard_mortalities,
            kept_at_length=_kept_at_length(population),
            **self.shares._replace(bycatch_rates=self.shares.bycatch_rates * changes.bycatch)._asdict(),
        )
        weights = [_index_weights(outlook, population, key, changes.age_shifts) for key in self.series]
        unallocated = Step(
            rule=CatchRule(om.population.rule.is_pope, outlook.future.max_exploitation),
            conditions=conditions,
            index_weights=np.reshape(weights, (len(self.series), conditions.mortality.size)),
            index_timings=np.array([om.spec.indices[name][stock].time_of_year for name, stock in self.series], float),
            mean_f_ages=population.mean_f_ages,
            fishery=fishery,
            lines=(),
            shares=np.zeros(0),
            effort_per_rate=np.zeros(0),
        )
        if fishing is not None:
            return _at_reference_rates(unallocated, outlook, fleets, fishing, changes.bycatch)
        if year in outlook.real_catches:
            return _with_known_catches(unallocated, outlook, fleets, year)
        step = allocated(unallocated, fleets, one_tac(fleets))
        _require_catchable_fish(step, outlook, fleets, year)
        return step


def make_steps(
    outlook: Outlook, series: list[SeriesKey], fleets: Fleets, reference: Reference | None, agreed: Collection[int]
) -> list[Step]:
    """A step for each year. A `reference` run sets the fishing in those that have no `agreed` TAC.

    Years that are alike share one step, so the kernel prepares its tables once. Where biology is resampled, each step
    has a variant for each of the years that it is drawn from.
    """
    schedule, biology = _Schedule(outlook, series, fleets), outlook.future.biology
    pool = [FutureBiology(mean=(year, year), with_curves=biology.with_curves) for year in biology.years]
    aims = None if reference is None else reference_fishing(outlook, reference)
    made: dict[object, Step] = {}
    steps = []
    for row, (year, changes) in enumerate(zip(outlook.years.tolist(), _changes_by_year(outlook), strict=True)):
        fishing = None if aims is None or year in agreed else aims[row]
        if fishing is not None and reference == REFERENCES["no-fishing"]:
            changes = changes._replace(bycatch=0 * changes.bycatch)
        factors = np.concatenate([*changes, *(by_year[row] for by_year in outlook.biology_factors)])
        real_catch_year = year if year in outlook.real_catches else None
        key = (
            real_catch_year,
            outlook.biology_year(year),
            outlook.curve_year(year),
            fishing is None,
            factors.tobytes(),
        )
        if key not in made and biology.resample:
            made[key] = as_variants([schedule.step(year, past, fishing, changes) for past in pool])
        elif key not in made:
            made[key] = schedule.step(year, biology, fishing, changes)
        steps.append(made[key])
    return steps
