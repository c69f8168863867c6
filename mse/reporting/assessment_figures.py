"""The assessments that were refitted inside the loop, against the truth."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from mse.analysis.envelopes import pick
from mse.analysis.quantiles import quantiles
from mse.errors import InputError, suggest
from mse.reporting.style import BLACK, RED, joined, legend, over_years, panels, styled
from mse.runs.results import Results, as_dataset


def assessed_procedures(data: xr.Dataset) -> list[str]:
    """Those whose estimates are stored, with the truth."""
    if "estimated_ssb" not in data or "ssb" not in data:
        return []
    first = data["estimated_ssb"].isel(om=0, replicate=0).notnull().any(["year", "stock"])
    return data["procedure"].values[first.values].tolist()


def _band(axes: Axes, data: xr.Dataset, values: np.ndarray, hue: str, label: str) -> None:
    """`values` are [model, replicate, year]."""
    is_known = ~np.isnan(values).any(axis=(0, 1))
    by_year = np.moveaxis(values[..., is_known], -1, 0)
    low, median, high = np.transpose([quantiles(one, data["weight"].values, [0.05, 0.5, 0.95]) for one in by_year])
    years = data["year"].values[is_known]
    axes.fill_between(years, low, high, color=hue, alpha=0.15, linewidth=0)
    axes.plot(years, median, ".-" if hue == RED else "-", color=hue, linewidth=1.6, label=label)


@styled
def estimates(results: Results, *, procedure: str | None = None) -> Figure:
    """The last year of each assessment against the truth, for one procedure (by default the first that has any)."""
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
        _band(axes, data, pick(data, "ssb", **place), BLACK, "True")
        _band(axes, data, pick(data, "estimated_ssb", **place), RED, "Estimated")
        over_years(axes, joined("Spawning biomass", of_stock), data["ssb"].attrs["units"])
        for name in variables:
            axes, truth = next(each_axes), pick(data, name, **place)
            estimated = pick(data, f"estimated_{name}", **place)
            # Where a fishery is closed, both are zero.
            errors = (estimated + 1e-100) / (truth + 1e-100) - 1
            axes.axhline(0, color=BLACK, linewidth=1)
            _band(axes, data, errors, RED, "Estimated")
            title = f"Error in {'spawning biomass' if name == 'ssb' else 'F'}"
            over_years(axes, joined(title, of_stock), "estimated / true - 1", from_zero=False)
            axes.yaxis.set_major_formatter(PercentFormatter(1))
    figure.suptitle(f"{procedure or labels[0]}: medians and 90% envelopes", fontsize=10, x=0.01, ha="left")
    legend(figure)
    return figure
