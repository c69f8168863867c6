"""Percentiles of each projected variable, year by year."""

import json
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import xarray as xr

from mse.analysis.quantiles import quantiles
from mse.projection.trajectories import BY_FLEET, EXTRA_BY_STOCK
from mse.runs.results import Results, as_dataset, recorded, years_at_a_time

PERCENTILES = (2.5, 5, 12.5, 25, 50, 75, 87.5, 95, 97.5)
COLUMNS = ["procedure", "variable", "stock", "series", "year", *(f"p{percent:g}" for percent in PERCENTILES)]
_USUAL = ("tac", "catch", "ssb", "recruitment", "fishing", "index")
ENVELOPED = (*_USUAL, *EXTRA_BY_STOCK, *BY_FLEET)
THREADS = 2  # one reads while the other sifts


def stored_series(data: xr.Dataset, variables: Iterable[str] | None = None) -> Iterator[tuple[str, dict[str, str]]]:
    """Each stored variable, with the labels that pick one of its series through time.

    By default, those that the run has envelopes of.
    """
    stocks = data["stock"].values.tolist()
    if variables is None:
        variables = [*_USUAL, *json.loads(data.attrs.get("more_envelopes", "[]"))]
    for variable in (name for name in variables if name in data.data_vars and name in ENVELOPED):
        if variable == "index":
            pairs = [{key: entry[key] for key in ("stock", "series")} for entry in recorded(data, "series")]
            labels = [pair for pair in pairs if pair["stock"] in stocks and pair["series"] in data["series"]]
        elif variable in BY_FLEET:
            labels = [{"fleet": fleet} for fleet in data["fleet"].values.tolist()]
        else:
            labels = [{}] if variable == "tac" else [{"stock": stock} for stock in stocks]
        yield from ((variable, of_series) for of_series in labels)


def as_columns(labels: dict[str, str]) -> dict[str, str]:
    """In the table of envelopes, a fleet stands in the column `series`."""
    return {"stock": labels.get("stock", ""), "series": labels.get("series", labels.get("fleet", ""))}


def unread(data: xr.Dataset, variable: str, year: slice | int | None = None, /, **labels: object) -> xr.Variable:
    """Part of a variable by label, without the cost of selecting all its coordinates too. It stays on disk."""
    place = {name: data.indexes[name].get_loc(label) for name, label in labels.items()}
    return data.variables[variable].isel(place if year is None else place | {"year": year})


def pick(data: xr.Dataset, variable: str, year: slice | int | None = None, /, **labels: object) -> np.ndarray:
    return unread(data, variable, year, **labels).values


def envelopes(results: Results, *, workers: int = THREADS, variables: Iterable[str] | None = None) -> pd.DataFrame:
    """The table of envelopes.csv, for the one trial that `results` holds. A year with no index has no row."""
    data = as_dataset(results)
    weights, years, step = data["weight"].values, data["year"].values, years_at_a_time(data)
    series = list(stored_series(data, variables))
    pieces = [
        (procedure, variable, labels, first)
        for procedure in data["procedure"].values.tolist()
        for variable, labels in series
        for first in range(0, len(years), step)
    ]

    def rows(piece: tuple[str, str, dict[str, str], int]) -> list[list[object]]:
        procedure, variable, labels, first = piece
        part = unread(data, variable, slice(first, first + step), procedure=procedure, **labels)
        values = part.values if step > 1 else part
        names = [procedure, variable, *as_columns(labels).values()]
        by_year = (quantiles(values[..., row], weights, np.divide(PERCENTILES, 100)) for row in range(values.shape[-1]))
        return [
            [*names, year, *found] for year, found in zip(years[first:], by_year, strict=False) if found[0] == found[0]
        ]

    with ThreadPoolExecutor(min(workers, THREADS)) as pool:
        found = [row for part in (pool.map if step == 1 else map)(rows, pieces) for row in part]
    return pd.DataFrame(found, columns=COLUMNS)
