"""The figures of the README and the validation page."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from mse.reporting.style import BLACK, BLUE, GREY, colour, fitted_title, joined, legend, over_years, panels, styled
from validation import hake

_FROM = 1980


@styled
def selectivities(table: pd.DataFrame) -> Figure:
    groups = list(table.groupby(["series", "stock"], sort=False))
    figure, grid = panels(len(groups), 4, 1.7, sharey=True)
    for axes, (key, rows) in zip(grid, groups, strict=True):
        for at, (label, curve) in enumerate(rows.groupby("period_or_gear", sort=False)):
            axes.plot(curve["age"], curve["ours"], color=colour(at), label=label)
            axes.plot(curve["age"], curve["published"], "o", color=colour(at), markersize=2.5)
        axes.set_title(fitted_title(axes, joined(*key)))
        if rows["period_or_gear"].nunique() > 1:
            axes.legend(fontsize=6.5, handlelength=1, labelspacing=0.2)
    figure.supxlabel("age (lines are ours, and dots the paper's)", fontsize=9)
    figure.supylabel("selectivity", fontsize=9)
    return figure


@styled
def constant_catches(results: xr.Dataset) -> Figure:
    """Figs 5 and 6 of 2006: the middle catch with its envelope, above the medians of all three."""
    oms, stocks = hake.models("hake-2006"), results["stock"].values.tolist()
    fits = [[om.evaluation.indices["cpue", stock] for stock in stocks] for om in oms]
    catchability = xr.DataArray([[float(fit.catchability) for fit in own] for own in fits], dims=["om", "stock"])
    shown = {
        f"Spawning biomass, {s}": (results["history_ssb"].sel(stock=s).values, results["ssb"].sel(stock=s))
        for s in stocks
    }
    past_biomass = np.array([sum(fit.abundance[:, 0] for fit in own) for own in fits])
    shown["Offshore exploitable biomass"] = (
        past_biomass,
        (results["index"].sel(series="cpue") / catchability).sum("stock"),
    )
    shown["Total catch"] = (results["history_catch"].sum("stock").values, results["catch"].sum("stock"))
    past_years, (figure, grid) = results["history_year"].values, panels(8, 4, 2.6)
    years = np.concatenate([past_years[past_years >= _FROM], results["year"]])
    for column, (title, (past, future)) in enumerate(shown.items()):
        before = np.repeat(past[:, past_years >= _FROM], results.sizes["replicate"], axis=0)
        for at, procedure in enumerate(results["procedure"].values):
            paths = np.hstack([before, future.sel(procedure=procedure).values.reshape(len(before), -1)])
            low, median, high = np.percentile(paths, [5, 50, 95], axis=0)
            grid[4 + column].plot(
                years, median, ("--", "-", ":")[at], color=colour((1, 0, 2)[at]), label=f"Median under {procedure}"
            )
            if at == 1:
                grid[column].fill_between(
                    years, low, high, color=BLUE, alpha=0.2, linewidth=0, label=f"90% envelope under {procedure}"
                )
                grid[column].plot(years, paths[:: len(paths) // 10].T, color=GREY, linewidth=0.5)
                grid[column].plot(years, median, color=BLUE, linewidth=2)
        for axes in (grid[column], grid[4 + column]):
            axes.axvline(past_years[-1], color=BLACK, linewidth=0.5)
            over_years(axes, title, "thousand tonnes")
    legend(figure, columns=2)
    return figure
