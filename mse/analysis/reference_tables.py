"""A conditioned model's reference points and yield curves, as tidy tables."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mse.conditioning.conditioned import OperatingModel
from mse.population.reference_points import SteadyFishery
from mse.projection.outlook import Outlook, last_year_of_change
from mse.specs.future import Future

_OF_MSY = ("ssb0", "r0", "msy", "ssb_msy", "f_msy")
_OTHERS = ("f01", "f_max", "f_crash", *(f"f_spr{spr}" for spr in range(20, 65, 5)), "ssb_spr40")
_CURVE_POINTS = 104


def _fisheries(om: OperatingModel) -> Iterator[tuple[int, SteadyFishery, tuple[str, ...]]]:
    """The last year, and any other whose at_age table or curves are its own, each with the points to give for it."""
    spec, last = om.spec, om.spec.years[1]
    if any(np.ptp(values, axis=0).any() for table in om.model.data.at_age.values() for values in table.values()):
        yield from ((year, om.steady_fishery_in(row), _OF_MSY) for row, year in enumerate(spec.year_list[:-1].tolist()))
    yield last, om.steady_fishery, (*_OF_MSY, *_OTHERS)
    final = last_year_of_change(om)
    outlook = Outlook(om, Future(), last + 1, final)
    for year, fishery in zip(outlook.years.tolist(), outlook.yearly_fisheries if final > last else [], strict=True):
        yield year, fishery, (*_OF_MSY, *_OTHERS)


def reference_points_table(om: OperatingModel) -> pd.DataFrame:
    label, stocks, last = om.model.label, list(om.spec.stocks), om.spec.years[1]
    rows = []
    for year, fishery, names in _fisheries(om):
        for name in names:
            rows += [
                (label, stock, year, name, value) for stock, value in zip(stocks, fishery.point(name), strict=True)
            ]
    for stock, declared in om.spec.stocks.items():
        rows += [(label, stock, last, name, value) for name, value in declared.reference_points.items()]
    table = pd.DataFrame(rows, columns=["om", "stock", "year", "point", "value"])
    return table.sort_values("stock", key=lambda names: names.map(stocks.index), kind="stable")


def yield_curves_table(om: OperatingModel) -> pd.DataFrame:
    """With the last year's biology, out to where the stock crashes or to a few times FMSY."""
    fishery = om.steady_fishery
    crash = fishery.rates_of("f_crash")
    reach = np.fmin(1.1 * crash, 6 * fishery.msy.rate)
    reach = np.fmin(reach, fishery.highest_rates)
    # A hockey stick's curves fall off a cliff, so the points on either side of it are among the rates.
    edges = [np.fmin(rates, reach) for rates in (fishery.msy.rate, crash * (1 - 1e-6), crash * (1 + 1e-6))]
    found = fishery.at(np.sort([*np.linspace(0, reach, _CURVE_POINTS - len(edges)), *edges], axis=0))
    columns = {"f": found.fishing, "catch": found.catch, "ssb": found.ssb, "catch_per_recruit": found.catch_per_recruit}
    columns["spr"] = found.ssb_per_recruit / fishery.unfished.ssb_per_recruit
    keys = {"om": om.model.label, "stock": np.repeat(list(om.spec.stocks), _CURVE_POINTS)}
    return pd.DataFrame(keys | {name: values.T.ravel() for name, values in columns.items()})
