"""How the fleets have lately shared the catch and the fishing, which a projection carries on."""

from typing import NamedTuple

import numpy as np

from mse.errors import InputError
from mse.population.dynamics import by_cell
from mse.population.history import taken_by_unit
from mse.population.recent_fishery import bycatch_rates, fleet_units, last_fished_years, rate_splits, reach
from mse.projection.allocation import Fleets
from mse.projection.outlook import Outlook


class Shares(NamedTuple):
    """As in a step's `Fishery`."""

    splits: np.ndarray
    last_rates: np.ndarray
    bycatch_rates: np.ndarray
    fleet_shares: np.ndarray
    stock_shares: np.ndarray
    region_shares: np.ndarray


def fleets_of(outlook: Outlook) -> Fleets:
    spec, population = outlook.om.spec, outlook.om.population
    return Fleets(
        names=list(spec.fleets),
        is_bycatch=[bool(fleet.bycatch) for fleet in spec.fleets.values()],
        units=fleet_units(population),
        unit_stocks=population.unit_stocks,
        stocks=population.stocks,
        regions=spec.regions,
        tac_counts=spec.tac_counts,
        discards_count=spec.tac_counts == "removals" and spec.has_discards,
        mixed_quotas=outlook.future.mixed_quotas,
        effort_moved=outlook.future.effort_moved,
    )


def counted_pattern(outlook: Outlook) -> np.ndarray:
    """[year, unit, cell]: the past catch for each unit of rate, as a TAC would count it."""
    spec, population = outlook.om.spec, outlook.om.population
    is_as_recorded = all(map(spec.records_what_tac_counts, spec.fleets))
    return population.pattern.by_weight if is_as_recorded else population.tac_pattern.by_weight


def _counted_catches(outlook: Outlook) -> np.ndarray:
    """[year, unit]."""
    return taken_by_unit(outlook.om.history, counted_pattern(outlook))


def fleet_shares(outlook: Outlook) -> np.ndarray:
    """Each fleet's share of the TAC: as the scenario gives it, or else of the recent catch. Bycatch has none."""
    om, future = outlook.om, outlook.future
    is_managed = np.array([not fleet.bycatch for fleet in om.spec.fleets.values()], dtype=float)
    if future.fleet_shares is not None:
        shares = np.array([future.fleet_shares.get(fleet, 0.0) for fleet in om.spec.fleets])
        for fleet in np.array(list(om.spec.fleets))[shares * (1 - is_managed) > 0]:
            raise InputError(f"future.fleet_shares: {fleet} is bycatch in {om.model.label}, so it can have no share.")
    elif is_managed.sum() == 1:
        shares = is_managed
    else:
        recent = slice(max(outlook.row + 1 - future.share_years, 0), outlook.row + 1)
        shares = is_managed * (fleet_units(om.population) @ _counted_catches(outlook)[recent].sum(axis=0))
        if not shares.any():
            raise InputError(
                f"{om.model.label} has no catch in its last {future.share_years} years to share the TAC by. "
                "Set future.fleet_shares or future.share_years in the scenario."
            )
    if not shares.any():
        raise InputError(f"future.fleet_shares gives no share to any fleet of {om.model.label}.")
    return shares / shares.sum()


def _as_shares(amounts: np.ndarray, axis: int) -> np.ndarray:
    return amounts / np.maximum(amounts.sum(axis=axis, keepdims=True), 1e-300)


def _stock_shares(outlook: Outlook, of_fleets: np.ndarray, splits: np.ndarray) -> np.ndarray:
    """Those that the fleets would have if each took its share of one TAC, with its recent mix of stocks."""
    om, row, catches = outlook.om, outlook.row, _counted_catches(outlook)
    within_reach = (counted_pattern(outlook)[row] * by_cell(om.history.numbers[row])).sum(axis=-1)
    mixes = []
    for belongs, split in zip(fleet_units(om.population), splits, strict=True):
        recent = (catches * belongs)[last_fished_years(catches * belongs, row, outlook.future.share_years)].sum(axis=0)
        mixes.append((recent if recent.any() else split * within_reach) @ om.population.unit_stocks)
    return _as_shares(of_fleets[:, None] * _as_shares(np.array(mixes), axis=1), axis=0)


def _region_shares(outlook: Outlook, splits: np.ndarray) -> np.ndarray:
    """A fleet's effort is taken to be spread among the regions as its catch in numbers was, in the last year."""
    population, row = outlook.om.population, outlook.row
    killed = splits @ (population.pattern.selectivity[row] * reach(population))
    by_cell_and_fleet = killed.reshape(-1, *population.shape) * outlook.om.history.exposed[row]
    return _as_shares(by_cell_and_fleet.sum(axis=(1, 2, 4)), axis=1)


def recent_shares(outlook: Outlook) -> Shares:
    om, row, years = outlook.om, outlook.row, outlook.future.share_years
    splits, of_fleets = rate_splits(om.population, om.history, row, years), fleet_shares(outlook)
    return Shares(
        splits=splits,
        last_rates=om.history.rates[row],
        bycatch_rates=bycatch_rates(om.population, om.history, row, years),
        fleet_shares=of_fleets,
        stock_shares=_stock_shares(outlook, of_fleets, splits),
        region_shares=_region_shares(outlook, splits),
    )
