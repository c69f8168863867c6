"""The diagnostics that `mse condition` runs on request. Each takes the table that it wrote, for one model."""

import pandas as pd
from matplotlib.figure import Figure

from mse.reporting.style import (
    BLACK,
    BLUE,
    RED,
    colour,
    joined,
    legend,
    mark,
    over_years,
    panels,
    styled,
    whole_numbers,
)

_RECENT_YEARS = 25


@styled
def retrospective(table: pd.DataFrame, units: str = "") -> Figure:
    """Spawning biomass from each peel of retrospective.csv, beside the full fit's."""
    recent = table[table["year"] > table["data_to"].min() - _RECENT_YEARS]
    figure, grid = panels(recent["stock"].nunique(), height=3)
    for axes, (stock, rows) in zip(grid, recent.groupby("stock", sort=False), strict=True):
        full = rows.drop_duplicates("year").sort_values("year")
        axes.plot(full["year"], full["full_ssb"], color=BLACK, linewidth=2, label="All data")
        for at, (end, peel) in enumerate(rows.groupby("data_to", sort=False)):
            label = f"Data to {end}" + ("" if peel["converged"].all() else " (not converged)")
            axes.plot(peel["year"], peel["ssb"], linewidth=1, markevery=[-1], label=label, **mark(at))
        over_years(axes, joined("Spawning biomass", str(stock)), units)
    legend(figure)
    return figure


@styled
def profile(table: pd.DataFrame) -> Figure:
    """The total of profile.csv and its components, each above its own lowest value."""
    by_component = table.pivot(index="value", columns="component", values="nll")
    rises, (figure, (axes,)) = by_component - by_component.min(), panels(1, height=3.5)
    axes.plot(rises.pop("total"), "o-", color=BLACK, linewidth=2, label="total")
    for at, (component, rise) in enumerate(rises.loc[:, rises.max() > 0.05].items()):
        axes.plot(rise, linewidth=1, markersize=3, label=component, **mark(at))
    axes.axhline(1.92, color=BLACK, linestyle=":", linewidth=1, label="95% interval for the total")
    axes.set(
        xlabel=table["parameter"].iloc[0],
        ylabel="rise in negative log-likelihood",
        ylim=(0, min(max(axes.dataLim.y1, 2) * 1.05, 50)),
    )
    legend(figure)
    return figure


@styled
def jitter(table: pd.DataFrame) -> Figure:
    """Where each search of jitter.csv ended, against the fit that it was moved from."""
    figure, (axes,) = panels(1, height=2.6)
    for at, (converged, label) in enumerate(((True, "Converged"), (False, "Did not converge"))):
        rows = table[table["converged"] == converged]
        if len(rows):
            axes.plot(rows["attempt"], rows["nll_above_fit"].round(3), linestyle="", label=label, **mark(at))
    axes.axhline(0, color=colour(-1), linewidth=0.6)
    axes.set(xlabel="attempt", ylabel="-lnL above the fit")
    whole_numbers(axes.xaxis)
    legend(figure)
    return figure


@styled
def replay(table: pd.DataFrame, units: str = "") -> Figure:
    """An outside assessment's spawning biomass beside ours, from replay.csv."""
    figure, grid = panels(2 * table["stock"].nunique(), 2)
    for at, (stock, rows) in enumerate(table.groupby("stock", sort=False)):
        grid[2 * at].plot(rows["year"], rows["assessed_ssb"], "o", color=BLACK, markersize=3, label="Assessment")
        grid[2 * at].plot(rows["year"], rows["replayed_ssb"], color=BLUE, label="Replay")
        over_years(grid[2 * at], joined("Spawning biomass", str(stock)), units)
        grid[2 * at + 1].plot(rows["year"], 100 * rows["difference"], color=RED)
        over_years(grid[2 * at + 1], "Replay less assessment", "per cent", from_zero=False)
    legend(figure)
    return figure
