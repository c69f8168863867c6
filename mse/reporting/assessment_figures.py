"""The assessments that were refitted inside the loop, against the truth."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from mse.analysis.envelopes import pick
from mse.analysis.quantiles import quantiles
from mse.errors import InputError, suggest
from mse.reporting.style import BLACK, RED, joined, legend, over_years, panels, styled
from mse.runs.results import Results, as_dataset

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def assessed_procedures(data: xr.Dataset) -> list[str]:
    """Those whose estimates are stored, with the truth."""
    if "estimated_ssb" not in data or "ssb" not in data:
        return []
    first = data["estimated_ssb"].isel(om=0, replicate=0).notnull().any(["year", "stock"])
    return data["procedure"].values[first.values].tolist()


def _band(axes: Axes, data: xr.Dataset, in_year: Callable[[int], np.ndarray], hue: str, label: str) -> None:
    """`in_year` gives a row's values [model, replicate]. They are read one year at a time, since a run may be large."""
    by_year = {}
    for row, year in enumerate(data["year"].values.tolist()):
        values = in_year(row)
        if not np.isnan(values).any():
            by_year[year] = quantiles(values, data["weight"].values, [0.05, 0.5, 0.95])
    years, (low, median, high) = list(by_year), np.transpose(list(by_year.values()))
    axes.fill_between(years, low, high, color=hue, alpha=0.15, linewidth=0)
    axes.plot(years, median, ".-" if hue == RED else "-", color=hue, linewidth=1.6, label=label)


def _errors(data: xr.Dataset, name: str, place: dict[str, str], row: int) -> np.ndarray:
    """Where a fishery is closed, the estimate and the truth are both zero."""
    return (pick(data, f"estimated_{name}", row, **place) + 1e-100) / (pick(data, name, row, **place) + 1e-100) - 1


@styled
def estimates(results: Results, *, procedure: str | None = None) -> Figure:
    """The last year of each assessment against the truth, for one procedure (by default the first that has any)."""
    from matplotlib.ticker import PercentFormatter

    data = as_dataset(results)
    labels = assessed_procedures(data)
    if not labels or procedure not in (None, *labels):
        raise InputError(
            f"the results hold no assessments of {procedure or 'any procedure'}. {suggest(procedure, labels)}"
        )
    of_first = data["estimated_ssb"].sel(procedure=procedure or labels[0]).isel(om=0, replicate=0)
    stocks = data["stock"].values[of_first.notnull().any("year").values].tolist()
    variables = [name for name in ("ssb", "fishing") if name in data and f"estimated_{name}" in data]
    figure, grid = panels(len(stocks) * (1 + len(variables)), 1 + len(variables), height=2.7)
    each_axes = iter(grid)
    for stock in stocks:
        place, of_stock = {"procedure": procedure or labels[0], "stock": stock}, stock * (len(stocks) > 1)
        axes = next(each_axes)
        _band(axes, data, partial(pick, data, "ssb", **place), BLACK, "True")
        _band(axes, data, partial(pick, data, "estimated_ssb", **place), RED, "Estimated")
        over_years(axes, joined("Spawning biomass", of_stock), data["ssb"].attrs["units"])
        for name in variables:
            axes = next(each_axes)
            axes.axhline(0, color=BLACK, linewidth=1)
            _band(axes, data, partial(_errors, data, name, place), RED, "Estimated")
            title = f"Error in {'spawning biomass' if name == 'ssb' else 'F'}"
            over_years(axes, joined(title, of_stock), "estimated / true - 1", from_zero=False)
            axes.yaxis.set_major_formatter(PercentFormatter(1))
    figure.suptitle(f"{procedure or labels[0]}: medians and 90% envelopes", fontsize=10, x=0.01, ha="left")
    legend(figure)
    return figure
