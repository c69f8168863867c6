"""The steps of a projection: each year's biology, and how the catch is split among fleets and stocks."""

from typing import NamedTuple

import numpy as np

from mse.data.arrays import SeriesKey
from mse.errors import InputError
from mse.population.harvest import CatchRule, Pattern
from mse.population.history import index_weights
from mse.population.model import Population
from mse.population.recent_fishery import fleet_units, rate_splits, standing_conditions
from mse.projection.outlook import Outlook
from mse.projection.step import Step


class _Changes(NamedTuple):
    """How a trial makes one year differ from the usual."""

    capacity: np.ndarray  # [stock]
    mortality: np.ndarray  # [stock]
    stock_share: np.ndarray  # [unit]
    age_shifts: np.ndarray  # [unit]


def fleet_shares(outlook: Outlook) -> np.ndarray:
    """Each fleet's share of the TAC: as the scenario gives it, or else of the recent catch."""
    om, future = outlook.om, outlook.future
    if future.fleet_shares is not None:
        shares = np.array([future.fleet_shares.get(fleet, 0.0) for fleet in om.spec.fleets])
    elif len(om.spec.fleets) == 1:
        shares = np.ones(1)
    else:
        recent = slice(max(outlook.row + 1 - future.share_years, 0), outlook.row + 1)
        shares = fleet_units(om.population) @ om.history.landed[recent].sum(axis=0)
        if not shares.any():
            raise InputError(
                f"{om.model.label} has no catch in its last {future.share_years} years to share the TAC by. "
                "Set future.fleet_shares or future.share_years in the scenario."
            )
    if not shares.any():
        raise InputError(f"future.fleet_shares gives no share to any fleet of {om.model.label}.")
    return shares / shares.sum()


def _age_shifts(outlook: Outlook, fleet: str, stock: str) -> np.ndarray:
    shifts = [shift for shift in outlook.future.selectivity_shift if shift.covers(fleets=fleet, stocks=stock)]
    paths = [shift.ages * (shift.years_into(outlook.years, outlook.first_year) > 0) for shift in shifts]
    return np.sum([np.zeros(len(outlook.years)), *paths], axis=0)


def _selected(
    population: Population, row: int, fleet: str, stock: str, ages: float, timing: float | None = None
) -> np.ndarray:
    """A fleet's selectivity [in numbers and by weight, sex, age], moved to fish so many `ages` older."""
    at_age, by_weight = (part[row] for part in population.fleet_selection(fleet, stock, timing)[:2])
    if ages == 0:
        return np.array([at_age, by_weight])
    mean_weight = population.biology[stock].weight(population.spec.catch_weight_timing if timing is None else timing)
    weight = np.where(at_age > 1e-12, by_weight / np.maximum(at_age, 1e-12), mean_weight[row])
    positions = np.arange(at_age.shape[-1])
    if abs(ages) >= len(positions):
        raise InputError(f"selectivity_shift: {ages:g} ages is more than the model has.")
    # Nothing is selected a year below the first age. Above the last, the plus group's selectivity goes on.
    moved = np.array([np.interp(positions - ages, [-1, *positions], [0, *curve]) for curve in at_age])
    return np.array([moved, moved * weight])


def _unit_pattern(population: Population, row: int, shifts: np.ndarray) -> Pattern:
    by_unit = []
    for unit, ages in zip(population.units, shifts, strict=True):
        selected = _selected(population, row, unit.fleet, unit.stock, ages) * population.sex_mask(unit)
        regions = population.spec.region_mask(population.spec.fleets[unit.fleet].regions)
        by_unit.append(population.in_cells(unit.stock, selected, regions[None]))
    return Pattern(*np.stack(by_unit, axis=1))


def _index_weights(population: Population, row: int, key: SeriesKey, shifts: np.ndarray) -> np.ndarray:
    name, stock = key
    index = population.spec.indices[name][stock]
    weights = index_weights(population, index, stock)[index.projected_gear_position, row]
    by_fleet = {(unit.fleet, unit.stock): ages for unit, ages in zip(population.units, shifts, strict=True)}
    if index.fleet and by_fleet[index.fleet, stock]:
        moved = _selected(population, row, index.fleet, stock, by_fleet[index.fleet, stock], index.time_of_year)
        offset = population.values[index.gears[index.projected_gear].log_q] if index.gears else 0.0
        weights = moved[int(index.measure == "biomass")] * np.exp(offset)
    return population.in_cells(stock, weights[None], population.index_regions(index)[-1:])[0]


def _changes_by_year(outlook: Outlook) -> list[_Changes]:
    future, units = outlook.future, outlook.om.model.units
    capacity = outlook.by_stock(future.carrying_capacity)
    mortality = outlook.by_stock(future.natural_mortality)
    stock_share = [outlook.multiplier(future.stock_share, stocks=unit.stock, fleets=unit.fleet) for unit in units]
    age_shifts = [_age_shifts(outlook, unit.fleet, unit.stock) for unit in units]
    return list(map(_Changes, capacity, mortality, np.column_stack(stock_share), np.column_stack(age_shifts)))


def _step(outlook: Outlook, series: list[SeriesKey], year: int, is_fmsy: bool, changes: _Changes) -> Step:
    om, row = outlook.om, outlook.row
    population = outlook.population_in(year)
    pattern = _unit_pattern(population, row, changes.age_shifts)
    if is_fmsy:
        pattern = outlook.msy_conditions.pattern
        shares = np.nan_to_num(outlook.reference_points.f_msy)  # a stock with no sustainable yield is not fished
    elif year in outlook.real_catches:
        shares = outlook.real_catches[year] / max(outlook.real_catches[year].sum(), 1e-300)
    else:
        splits = rate_splits(om.population, om.history, row, outlook.future.share_years) * changes.stock_share
        pattern = Pattern(*(splits @ part for part in pattern))
        shares = fleet_shares(outlook)
        for fleet, share, by_weight in zip(om.spec.fleets, shares, pattern.by_weight, strict=True):
            if share > 0 and not by_weight.any():
                raise InputError(
                    f"{om.model.source}: fleets.{fleet} has a share of the TAC, but its selectivity or its catch "
                    f"weights are zero at every age in {year}. Mend those, or set future.fleet_shares."
                )

    usual = standing_conditions(population, row)
    conditions = usual._replace(
        mortality=usual.mortality * changes.mortality[:, None, None, None],
        curve=usual.curve._replace(r0=usual.curve.r0 * changes.capacity, ssb0=usual.curve.ssb0 * changes.capacity),
        pattern=pattern,
    )
    weights = [_index_weights(population, row, key, changes.age_shifts) for key in series]
    return Step(
        rule=CatchRule(om.population.rule.is_pope, outlook.future.max_exploitation),
        conditions=conditions,
        shares=shares,
        as_rates=is_fmsy,
        index_weights=np.reshape(weights, (len(series), usual.mortality.size)),
        index_timings=np.array([om.spec.indices[name][stock].time_of_year for name, stock in series], dtype=float),
    )


def make_steps(outlook: Outlook, series: list[SeriesKey], at_fmsy: np.ndarray) -> list[Step]:
    """A step for each year. In the years marked `at_fmsy`, each stock is fished at its FMSY.

    Years that are alike share one step, so the kernel prepares its tables once.
    """
    made: dict[object, Step] = {}
    steps = []
    for year, is_fmsy, changes in zip(outlook.years.tolist(), at_fmsy.tolist(), _changes_by_year(outlook), strict=True):
        real_catch_year = year if year in outlook.real_catches else None
        key = (real_catch_year, outlook.biology_year(year), is_fmsy, np.concatenate(changes).tobytes())
        if key not in made:
            made[key] = _step(outlook, series, year, is_fmsy, changes)
        steps.append(made[key])
    return steps
