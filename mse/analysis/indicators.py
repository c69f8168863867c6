"""The quantities of a bound check. The same functions turn simulated and real series into them."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from mse.analysis.envelopes import pick, unread
from mse.analysis.pieces import Part
from mse.runs.results import recorded, scenario_of

# The value of (variable, stock, series, year): a number or [model, replicate], and NaN where there is none.
Source = Callable[[str, str, str, int], Any]


class Indicator(NamedTuple):
    stock: str
    quantity: str
    kind: str
    units: str
    value: Callable[[Source, int], Any]


class Simulated:
    """One procedure's stored series, joined to the models' histories. It reads only a part of the replicates."""

    def __init__(self, data: xr.Dataset, procedure: str, part: Part) -> None:
        self._data, self._procedure, self._part = data, procedure, part

    def __call__(self, variable: str, stock: str, series: str, year: int) -> np.ndarray:
        data, models = self._data, self._part[0]
        labels = {key: name for key, name in (("stock", stock), ("series", series)) if name}
        if year in data.indexes["year"] and variable in data:
            stored = unread(data, variable, data.indexes["year"].get_loc(year), procedure=self._procedure, **labels)
            return stored[self._part].values
        past = np.full(data.sizes["om"], np.nan)
        if year in data.indexes["history_year"]:
            past = pick(data, f"history_{variable}", history_year=year, **labels)
        if variable == "index" and year in data.indexes["earlier_year"]:
            stored = unread(data, "earlier_index", procedure=self._procedure, earlier_year=year, **labels)
            simulated = stored[self._part].values
            return np.where(np.isnan(simulated), past[models, None], simulated)
        return past[models, None]


def default_base_year(data: xr.Dataset) -> int:
    """The last year in which every CPUE series has a real value, or else the last year of history."""
    known = np.ones(data.sizes["history_year"], dtype=bool)
    for entry in (entry for entry in recorded(data, "series") if entry["kind"] == "cpue"):
        known &= ~np.isnan(pick(data, "history_index", stock=entry["stock"], series=entry["series"])).all(axis=0)
    return int(data["history_year"].values[known if known.any() else slice(None)][-1])


def _change(source: Source, stock: str, series: str, year: int) -> Any:
    return source("index", stock, series, year + 1) / source("index", stock, series, year) - 1


def _level(variable: str, stock: str, series: str = "", base: int | None = None) -> Callable[[Source, int], Any]:
    return lambda source, year: (
        source(variable, stock, series, year) / (1 if base is None else source(variable, stock, series, base))
    )


def _discrepancy(stock: str, survey: str, cpues: list[str]) -> Callable[[Source, int], Any]:
    """The survey's change from a year to the next, less the mean change in CPUE, in per cent (2010 Appendix D)."""
    return lambda source, year: (
        100
        * (
            _change(source, stock, survey, year)
            - sum(_change(source, stock, name, year) for name in cpues) / len(cpues)
        )
    )


def _catch_share(stock: str, stocks: Iterable[str]) -> Callable[[Source, int], Any]:
    return lambda source, year: source("catch", stock, "", year) / sum(source("catch", one, "", year) for one in stocks)


def indicators(data: xr.Dataset, base_year: int) -> Iterator[Indicator]:
    stocks, settings, relative = (data["stock"].values.tolist(), scenario_of(data).check, f"relative to {base_year}")
    for stock in stocks:
        own = [entry for entry in recorded(data, "series") if entry["stock"] == stock]
        cpues, surveys = ([entry["series"] for entry in own if entry["kind"] == kind] for kind in ("cpue", "survey"))
        for entry in own:
            is_cpue = entry["kind"] == "cpue"
            level = _level("index", stock, entry["series"], base_year if is_cpue else None)
            yield Indicator(stock, entry["series"], entry["kind"], relative if is_cpue else entry["units"], level)
        yield Indicator(stock, "recruitment", "recruitment", relative, _level("recruitment", stock, base=base_year))
        named = (
            {f"discrepancy_{name}": name for name in surveys}
            if settings.discrepancies is None
            else settings.discrepancies
        )
        for name, survey in named.items():
            if cpues and survey in surveys:
                yield Indicator(stock, name, "discrepancy", "per cent", _discrepancy(stock, survey, cpues))
        if len(stocks) > 1 and stock != stocks[-1]:  # the last stock's share would only repeat the check
            yield Indicator(stock, "catch_share", "catch_share", "share of the catch", _catch_share(stock, stocks))
