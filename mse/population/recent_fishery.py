"""The fishery as it stands at the end of a history. The projection carries it on, and MSY is measured with it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mse.population.dynamics import Conditions, by_cell
from mse.population.harvest import CatchRule, Pattern
from mse.population.history import History
from mse.population.model import Population
from mse.population.reference_points import SteadyFishery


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


def bycatch_rates(population: Population, history: History, row: int, count: int) -> np.ndarray:
    """[unit]: as declared, or else the mean of the `count` years up to `row`. It is zero for the other fleets."""
    declared = []
    for stock, fleet, _ in population.units:
        given = population.spec.fleets[fleet].bycatch
        declared.append(given[stock] if isinstance(given, dict) else given)
    recent = history.rates[max(row + 1 - count, 0) : row + 1].mean(axis=0)
    return np.array([mean if given is True else float(given) for given, mean in zip(declared, recent, strict=True)])


def reach(population: Population) -> np.ndarray:
    """[unit, cell]: 1 in each fleet's regions. They are told apart in any future, even if they were not in the past."""
    masks = [population.spec.region_mask(population.spec.fleets[unit.fleet].regions) for unit in population.units]
    return by_cell(np.broadcast_to(np.array(masks)[:, None, None, :, None], (len(masks), *population.shape)))


def standing_conditions(population: Population, row: int) -> Conditions:
    """The biology and selectivity of `row` as they are in any future, counting the catch as the TAC does."""
    pattern = Pattern(*(part[row] * reach(population) for part in population.tac_pattern))
    return population.conditions(row)._replace(pattern=pattern, movement=population.movement())


class Past(NamedTuple):
    """The history up to `row`, from whose last years the fleets take their mix."""

    population: Population
    history: History
    row: int
    share_years: int
    fleet_shares: Mapping[str, float] | None = None


def steady_fishery(rule: CatchRule, year: Conditions, past: Past) -> SteadyFishery:
    """The standing conditions `year`, with each stock's fleets in their recent mix."""
    population, history, row = past.population, past.history, past.row
    settings = population.spec.msy
    is_counted = np.array([settings.fleets is None or unit.fleet in settings.fleets for unit in population.units])
    given_rates = np.zeros(len(population.units)) if past.fleet_shares is None else _rates_for_shares(year, past)

    pattern, mixes = year.pattern, []
    for is_of_stock in population.unit_stocks.T:
        belongs = is_of_stock * is_counted * ~population.is_bycatch
        rates = history.rates * belongs
        recent = last_fished_years(rates, row, settings.years or past.share_years)
        if settings.years and rates[recent].any():
            pattern = _mean_pattern(population, pattern, rates, recent)
            mix = rates[recent].sum(axis=0)
        else:
            mix = next((mix for mix in (given_rates * belongs, rates[recent].sum(axis=0)) if mix.any()), belongs)
        mixes.append(mix / max((mix @ pattern.selectivity).max(), 1e-300))
    return SteadyFishery(
        rule=rule,
        year=year._replace(pattern=pattern),
        mix=np.array(mixes),
        bycatch=bycatch_rates(population, history, row, past.share_years),
        mean_f_ages=population.mean_f_ages,
    )


def _rates_for_shares(year: Conditions, past: Past) -> np.ndarray:
    """The relative rates [unit] at which the fleets would take their given shares of a small catch."""
    shares = np.array([(past.fleet_shares or {}).get(fleet, 0.0) for fleet in past.population.spec.fleets])
    splits = rate_splits(past.population, past.history, past.row, past.share_years)
    exploitable = (
        splits @ year.pattern.by_weight @ by_cell(past.history.numbers[past.row] * np.exp(-year.mortality / 2))
    )
    return (shares / np.maximum(exploitable, 1e-100)) @ splits


def _mean_pattern(population: Population, now: Pattern, rates: np.ndarray, recent: slice) -> Pattern:
    """With the mean selectivity of some years for the units that have `rates` in them (2014 B.15).

    The fish weigh what they do `now`, and not what they did.
    """
    past = Pattern(*(part[recent] for part in population.tac_pattern))
    totals = rates[recent].sum(axis=0)
    weights = rates[recent] / np.maximum(totals, 1e-300)
    is_selected_now = now.selectivity > 0
    parts = []
    for part_now, past_part in zip(now, past, strict=True):
        for_each_death = part_now / np.where(is_selected_now, now.selectivity, 1)
        by_year = np.where(is_selected_now, past.selectivity * for_each_death, past_part)
        parts.append(np.where(totals[:, None] > 0, np.einsum("yu,yuc->uc", weights, by_year), part_now))
    return Pattern(*parts)
