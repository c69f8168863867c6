"""The steps of a projection: each year's biology, and how the catch is split among fleets and stocks."""

import numpy as np

from mse.data.arrays import SeriesKey
from mse.errors import InputError
from mse.population.harvest import CatchRule, Pattern
from mse.population.history import index_weights
from mse.projection.outlook import Outlook
from mse.projection.step import Step


def recent_fishery(outlook: Outlook) -> tuple[np.ndarray, np.ndarray]:
    """Each fleet's share of the recent catch, and its mean split of fishing rate among its units [fleet, unit]."""
    om, future = outlook.om, outlook.future
    recent = slice(max(outlook.row + 1 - future.share_years, 0), outlook.row + 1)
    belongs = np.array([[unit.fleet == fleet for unit in om.model.units] for fleet in om.spec.fleets], dtype=float)
    rates = om.history.rates[recent, None, :] * belongs
    splits = (rates / np.maximum(rates.sum(axis=2, keepdims=True), 1e-300)).sum(axis=0) + 1e-300 * belongs
    shares = belongs @ om.history.landed[recent].sum(axis=0)
    if future.fleet_shares is not None:
        shares = np.array([future.fleet_shares.get(fleet, 0.0) for fleet in om.spec.fleets])
    elif len(shares) == 1:
        shares = np.ones(1)
    elif not shares.any():
        raise InputError(
            f"{om.model.label} has no catch in its last {future.share_years} years to share the TAC by. "
            "Set future.fleet_shares or future.share_years in the scenario."
        )
    return shares / shares.sum(), splits / splits.sum(axis=1, keepdims=True)


def _age_shifts(outlook: Outlook, fleet: str, stock: str) -> np.ndarray:
    shifts = [shift for shift in outlook.future.selectivity_shift if shift.covers(fleets=fleet, stocks=stock)]
    paths = [shift.ages * (shift.years_into(outlook.years, outlook.first_year) > 0) for shift in shifts]
    return np.sum([np.zeros(len(outlook.years)), *paths], axis=0)


def _selected(outlook: Outlook, fleet: str, stock: str, ages: float, timing: float | None = None) -> np.ndarray:
    """A fleet's selectivity [in numbers and by weight, sex, age], moved to fish so many `ages` older."""
    population, row = outlook.om.population, outlook.row
    at_age, by_weight = (part[row] for part in population.fleet_selection(fleet, stock, timing)[:2])
    if ages == 0:
        return np.array([at_age, by_weight])
    mean_weight = population.biology[stock].weight(population.spec.catch_weight_timing if timing is None else timing)
    weight = np.where(at_age > 1e-12, by_weight / np.maximum(at_age, 1e-12), mean_weight[row])
    positions = np.arange(at_age.shape[-1])
    moved = np.array([np.interp(positions - ages, positions, curve) for curve in at_age])
    return np.array([moved, moved * weight])


def _unit_pattern(outlook: Outlook, shifts: np.ndarray) -> Pattern:
    population, rows = outlook.om.population, []
    for unit, ages in zip(population.units, shifts, strict=True):
        selected = _selected(outlook, unit.fleet, unit.stock, ages) * population.sex_mask(unit)
        regions = population.spec.region_mask(population.spec.fleets[unit.fleet].regions)
        rows.append(population.in_cells(unit.stock, selected, regions[None]))
    return Pattern(*np.stack(rows, axis=1))


def _index_weights(outlook: Outlook, key: SeriesKey, shifts: dict[tuple[str, str], float]) -> np.ndarray:
    population, (name, stock) = outlook.om.population, key
    index = population.spec.indices[name][stock]
    weights = index_weights(population, index, stock)[index.projected_gear_position, outlook.row]
    if index.fleet and shifts[index.fleet, stock]:
        moved = _selected(outlook, index.fleet, stock, shifts[index.fleet, stock], index.time_of_year)
        offset = population.values[index.gears[index.projected_gear].log_q] if index.gears else 0.0
        weights = moved[int(index.measure == "biomass")] * np.exp(offset)
    return population.in_cells(stock, weights[None], population.index_regions(index)[-1:])[0]


def make_steps(outlook: Outlook, series: list[SeriesKey], at_fmsy: np.ndarray) -> list[Step]:
    """A step for each year. In the years marked `at_fmsy`, each stock is fished at its FMSY.

    Years that are alike share one step, so the kernel prepares its tables once.
    """
    om, future, units = outlook.om, outlook.future, outlook.om.model.units
    usual = om.population.conditions(outlook.row)._replace(movement=om.population.movement())
    rule = CatchRule(om.population.rule.is_pope, future.max_exploitation)
    timings = np.array([om.spec.indices[name][stock].time_of_year for name, stock in series], dtype=float)
    fleet_shares, splits = recent_fishery(outlook)

    def step(
        year: int, is_fmsy: bool, capacity: np.ndarray, mortality: np.ndarray, bias: np.ndarray, shifts: np.ndarray
    ) -> Step:
        pattern, real = _unit_pattern(outlook, shifts), outlook.real_catches.get(year)
        if is_fmsy:
            pattern, shares = om.msy_conditions.pattern, om.reference_points.f_msy
        elif real is not None:
            shares = real / max(real.sum(), 1e-300)
        else:
            pattern, shares = Pattern(*((splits * bias) @ part for part in pattern)), fleet_shares
        conditions = usual._replace(
            mortality=usual.mortality * mortality[:, None, None, None],
            curve=usual.curve._replace(r0=usual.curve.r0 * capacity, ssb0=usual.curve.ssb0 * capacity),
            pattern=pattern,
        )
        by_fleet = {(unit.fleet, unit.stock): ages for unit, ages in zip(units, shifts, strict=True)}
        weights = np.array([_index_weights(outlook, key, by_fleet) for key in series])
        return Step(rule, conditions, shares, is_fmsy, weights.reshape(len(series), usual.mortality.size), timings)

    changes = (
        outlook.by_stock(future.carrying_capacity),
        outlook.by_stock(future.natural_mortality),
        np.column_stack([outlook.multiplier(future.stock_share, stocks=u.stock, fleets=u.fleet) for u in units]),
        np.column_stack([_age_shifts(outlook, unit.fleet, unit.stock) for unit in units]),
    )
    made: dict[object, Step] = {}
    steps = []
    for year, is_fmsy, *change in zip(outlook.years.tolist(), at_fmsy.tolist(), *changes, strict=True):
        key = (year in outlook.real_catches and year, is_fmsy, np.concatenate(change).tobytes())
        if key not in made:
            made[key] = step(year, is_fmsy, *change)
        steps.append(made[key])
    return steps
