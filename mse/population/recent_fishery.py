"""The fishery as it stands at the end of a history. The projection carries it on, and MSY is measured with it."""

from collections.abc import Mapping

import numpy as np

from mse.population.dynamics import Conditions, by_cell
from mse.population.harvest import Pattern
from mse.population.history import History
from mse.population.model import Population


def last_fished_years(rates: np.ndarray, row: int, count: int) -> slice:
    """The `count` years up to `row`. If these `rates` [year, unit] are all zero then, the last before the closure."""
    fished_rows = np.flatnonzero(rates[: row + 1].any(axis=1))
    is_closed = len(fished_rows) and fished_rows[-1] <= row - count
    last = fished_rows[-1] if is_closed else row
    return slice(max(last + 1 - count, 0), last + 1)


def fleet_units(population: Population) -> np.ndarray:
    """[fleet, unit], one-hot."""
    return np.array([[unit.fleet == fleet for unit in population.units] for fleet in population.spec.fleets], float)


def rate_splits(population: Population, history: History, row: int, count: int) -> np.ndarray:
    """Each fleet's mean split of its fishing rate among its units [fleet, unit]. It is even if it never fished."""
    splits = []
    for belongs in fleet_units(population):
        rates = history.rates * belongs
        recent = rates[last_fished_years(rates, row, count)]
        recent = recent[recent.any(axis=1)]
        split = (recent / recent.sum(axis=1, keepdims=True)).sum(axis=0) if len(recent) else belongs
        splits.append(split / split.sum())
    return np.array(splits)


def standing_conditions(population: Population, row: int) -> Conditions:
    """The biology and selectivity of `row`, with the regions told apart, as they are in any future."""
    year = population.conditions(row)
    reach = []
    for unit in population.units:
        regions = population.spec.region_mask(population.spec.fleets[unit.fleet].regions)
        reach.append(by_cell(np.broadcast_to(regions[:, None], population.shape)))
    pattern = Pattern(*(part * np.array(reach) for part in year.pattern))
    return year._replace(pattern=pattern, movement=population.movement())


def msy_conditions(
    population: Population, history: History, row: int, share_years: int, fleet_shares: Mapping[str, float] | None
) -> Conditions:
    """The standing conditions with one unit for each stock, which is all its fleets in their recent mix."""
    settings = population.spec.msy
    year = standing_conditions(population, row)
    is_counted = np.array([settings.fleets is None or unit.fleet in settings.fleets for unit in population.units])
    given_rates = np.zeros(len(population.units))
    if fleet_shares is not None:
        splits = rate_splits(population, history, row, share_years)
        given_rates = _rates_for_shares(population, year, history.numbers[row], splits, fleet_shares)

    patterns = []
    for is_of_stock in population.unit_stocks.T:
        belongs = is_of_stock * is_counted
        rates = history.rates * belongs
        recent = last_fished_years(rates, row, settings.years or share_years)
        if settings.years and rates[recent].any():
            selectivity, by_weight = _mean_pattern(population, year, rates, recent)
        else:
            mixes = (given_rates * belongs, rates[recent].sum(axis=0), belongs)
            mix = next(mix for mix in mixes if mix.any())
            selectivity, by_weight = (mix @ part for part in year.pattern)
        patterns.append(np.array([selectivity, by_weight]) / max(selectivity.max(), 1e-300))
    return year._replace(pattern=Pattern(*np.stack(patterns, axis=1)))


def _rates_for_shares(
    population: Population, year: Conditions, numbers: np.ndarray, splits: np.ndarray, fleet_shares: Mapping[str, float]
) -> np.ndarray:
    """The relative rates [unit] at which the fleets would take these shares of a small catch from these numbers."""
    shares = np.array([fleet_shares.get(fleet, 0.0) for fleet in population.spec.fleets])
    exploitable = splits @ year.pattern.by_weight @ by_cell(numbers * np.exp(-year.mortality / 2))
    return (shares / np.maximum(exploitable, 1e-100)) @ splits


def _mean_pattern(population: Population, year: Conditions, rates: np.ndarray, recent: slice) -> Pattern:
    """The mean selectivity of some years (2014 B.15). The fish weigh what they do in `year`, and not what they did."""
    past_selectivity, past_by_weight = (part[recent] for part in population.pattern)
    selected_now = year.pattern.selectivity > 0
    weight_now = year.pattern.by_weight / np.where(selected_now, year.pattern.selectivity, 1)
    by_weight = np.where(selected_now, past_selectivity * weight_now, past_by_weight)
    return Pattern(*(np.einsum("yu,yuc->c", rates[recent], part) for part in (past_selectivity, by_weight)))
