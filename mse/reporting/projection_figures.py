"""Projections through time: the history joined to the median, the 90% envelope and a few trajectories."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from mse.analysis.envelopes import ENVELOPED, as_columns, envelopes, pick, stored_series
from mse.analysis.quantiles import quantiles
from mse.errors import InputError, suggest
from mse.reporting.painter import Drawing
from mse.reporting.style import BLACK, BLUE, GREY, WIDTH, colour, joined, legend, over_years, panels, styled
from mse.runs.results import Results, as_dataset

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

TITLES = {
    "tac": "TAC",
    "catch": "Catch",
    "ssb": "Spawning biomass",
    "recruitment": "Recruitment",
    "fishing": "Fishing rate",
    "discards": "Dead discards",
    "dynamic_ssb0": "Dynamic SSB0",
    "effort": "Effort",
    "fleet_catch": "Catch",
}
TRAJECTORIES, PAST_YEARS = 10, 30
MOST_OVERLAID, MOST_CARDS = 3, 8  # procedures, on the report's first screen
_MOST_COPIES = 50
_PAST_IN_A_CARD, _MOST_STOCKS_IN_CARDS = 10, 3


def _chosen(data: xr.Dataset, variables: Sequence[str] | str, stock: str | None) -> list[tuple[str, dict[str, str]]]:
    variables, stored = [variables] if isinstance(variables, str) else variables, list(stored_series(data, ENVELOPED))
    chosen = [
        (name, labels)
        for wanted in variables
        for name, labels in stored
        if name == wanted and stock in (None, labels.get("stock", stock))
    ]
    if not chosen:
        raise InputError(
            f"the results hold no {' or '.join(variables)}{f' of {stock}' if stock else ''}. "
            f"{suggest(variables[0], dict(stored))}"
        )
    return chosen


def band_of(bands: pd.DataFrame, procedure: str, variable: str, labels: dict[str, str]) -> pd.DataFrame:
    wanted = {"procedure": procedure, "variable": variable} | as_columns(labels)
    return bands[(bands[list(wanted)] == pd.Series(wanted)).all(axis=1)]


def past_of(data: xr.Dataset, variable: str, labels: dict[str, str], years: int) -> tuple[np.ndarray, np.ndarray]:
    """The last years of history [model, year]. The catch that a TAC would have counted stands for past TACs."""
    if variable != "tac":
        values = pick(data, f"history_{variable}", **labels)
    elif "history_counted_catch" in data:
        values = data["history_counted_catch"].values
    else:  # results stored by release 0.1
        values = data["history_catch"].values.sum(axis=2)
    return data["history_year"].values[-years:], values[:, -years:]


def _label(axes: Axes, data: xr.Dataset, variable: str, labels: dict[str, str]) -> None:
    units = (
        str(data["index_units"].sel(series=labels["series"]).item())
        if variable == "index"
        else data[variable].attrs["units"]
    )
    title = joined(
        TITLES.get(variable, labels.get("series", "")),
        labels.get("stock", "") * (data.sizes["stock"] > 1),
        labels.get("fleet", ""),
    )
    over_years(axes, "TAC, after the past total catch" if variable == "tac" else title, units)


def _draw(
    axes: Axes, data: xr.Dataset, band: pd.DataFrame, variable: str, labels: dict[str, str], past_years: int, hue: str
) -> tuple[np.ndarray, np.ndarray]:
    """The history and the envelope. Returns the last year of history, and each model's value then."""
    years, past = past_of(data, variable, labels, past_years)
    # Each model counts once for each replicate, as it does in the projection, or the two would not meet.
    copies = np.repeat(past[..., None], min(data.sizes["replicate"], _MOST_COPIES), axis=2).swapaxes(0, 1)
    spread = np.array([quantiles(of_year, data["weight"].values, [0.05, 0.5, 0.95]) for of_year in copies])
    future = band[["year", "p5", "p50", "p95"]].to_numpy(dtype=float)
    if variable == "index":
        axes.plot(years, spread[:, 1], "o", color=BLACK, markersize=2.5, label="Real index")
    else:
        axes.fill_between(years, spread[:, 0], spread[:, 2], color=GREY, alpha=0.2, linewidth=0)
        axes.plot(years, spread[:, 1], color=BLACK, linewidth=1.3, label="History")
        future = np.vstack([[years[-1], *spread[-1]], future])
    axes.fill_between(
        future[:, 0],
        future[:, 1],
        future[:, 3],
        color=hue,
        alpha=0.2,
        linewidth=0,
        label="90% envelope (5th to 95th percentile)",
    )
    axes.plot(future[:, 0], future[:, 2], color=hue, linewidth=2, zorder=3, label="Median")
    return years[-1:], past[:, -1:]


@styled
def envelope(
    results: Results,
    variables: Sequence[str] | str = ("tac", "catch", "ssb"),
    *,
    procedure: str | None = None,
    stock: str | None = None,
    past_years: int = PAST_YEARS,
    bands: pd.DataFrame | None = None,
) -> Figure:
    """One procedure's projections (by default the first's), with a panel for each variable, stock and series."""
    data = as_dataset(results)
    labels = data["procedure"].values.tolist()
    if procedure not in (None, *labels):
        raise InputError(f"there is no procedure '{procedure}'. {suggest(procedure, labels)}")
    procedure, chosen = procedure or labels[0], _chosen(data, variables, stock)
    bands = envelopes(data.sel(procedure=[procedure]), variables=dict(chosen)) if bands is None else bands
    # The trajectories are the first replicates of models spread through the set.
    count = min(TRAJECTORIES, data.sizes["om"] * data.sizes["replicate"])
    models = np.arange(count) * data.sizes["om"] // count
    replicates = np.arange(count) - np.searchsorted(models, models)
    few = data.isel(replicate=slice(replicates.max() + 1))
    figure, grid = panels(
        len(chosen), 4 if len(chosen) in (7, 8) else 2 if len(chosen) == 4 else 3, 3.2 if len(chosen) == 1 else 2.6
    )
    for axes, (variable, names) in zip(grid, chosen, strict=True):
        last_year, last = _draw(
            axes, data, band_of(bands, procedure, variable, names), variable, names, past_years, BLUE
        )
        paths, years = pick(few, variable, procedure=procedure, **names)[models, replicates], data["year"].values
        if variable != "index":
            paths, years = np.hstack([last[models], paths]), np.concatenate([last_year, years])
        seen = ~np.isnan(paths).all(axis=0)
        axes.plot(years[seen], paths[:, seen].T, color=GREY, linewidth=0.5, alpha=0.8)[0].set_label(
            f"{count} replicates"
        )
        _label(axes, data, variable, names)
    legend(figure)
    return figure


@styled
def compare(
    results: Results,
    variables: Sequence[str] | str = ("tac", "ssb"),
    *,
    stock: str | None = None,
    past_years: int = 15,
    bands: pd.DataFrame | None = None,
) -> Figure:
    """Every procedure's median and 90% envelope, on the same axes."""
    data = as_dataset(results)
    chosen = _chosen(data, variables, stock)
    bands = envelopes(data, variables=dict(chosen)) if bands is None else bands
    figure, grid = panels(len(chosen), 2 if len(chosen) == 4 else 3, height=3)
    for axes, (variable, names) in zip(grid, chosen, strict=True):
        entries = _overlay(axes, data, bands, variable, names, past_years)
    legend(figure, entries)
    return figure


def _overlay(
    axes: Axes, data: xr.Dataset, bands: pd.DataFrame, variable: str, names: dict[str, str], past_years: int
) -> dict[str, Line2D]:
    """Returns each procedure's median."""
    entries = {}
    for position, procedure in enumerate(data["procedure"].values.tolist()):
        _draw(axes, data, band_of(bands, procedure, variable, names), variable, names, past_years, colour(position))
        axes.lines[-1].set_linestyle(("-", "--", "-.", ":")[position % 4])
        axes.collections[-1].set_alpha(0.13)
        if position and variable != "index":
            axes.collections[-2].remove()
        entries[procedure] = axes.lines[-1]
    _label(axes, data, variable, names)
    return entries


@styled
def _card_of_variable(
    data: xr.Dataset, bands: pd.DataFrame, chosen: tuple[str, dict[str, str]], width: float
) -> Figure:
    figure, (axes,) = panels(1, height=1.75, width=width)
    entries = _overlay(axes, data, bands, *chosen, _PAST_IN_A_CARD)
    if len(entries) > 1:
        legend(figure, entries)
    figure.set_label(f"{axes.get_title('left')}: each procedure's median and 90% envelope")
    return figure


@styled
def _card_of_procedure(
    data: xr.Dataset, bands: pd.DataFrame, chosen: list[tuple[str, dict[str, str]]], position: int, width: float
) -> Figure:
    """On the same scales as the other procedures' cards."""
    from matplotlib.ticker import EngFormatter

    procedure = str(data["procedure"].values[position])
    figure, grid = panels(len(chosen), 1, height=0.85, width=width, sharex=True)
    for axes, (variable, names) in zip(grid, chosen, strict=True):
        _draw(
            axes, data, band_of(bands, procedure, variable, names), variable, names, _PAST_IN_A_CARD, colour(position)
        )
        highest = max(band_of(bands, other, variable, names)["p95"].max() for other in bands["procedure"].unique())
        title = joined("TAC" if variable == "tac" else "SSB", names.get("stock", "") * (data.sizes["stock"] > 1))
        axes.set_ylim(0, 1.05 * np.nanmax([highest, *past_of(data, variable, names, _PAST_IN_A_CARD)[1].ravel()]) or 1)
        axes.set_title(title, fontsize=8, pad=2)
        axes.yaxis.set_major_formatter(EngFormatter(sep=""))
        axes.locator_params(axis="y", nbins=3)
        axes.set_xticks(data["year"].values[[0, -1]][: 1 + (data.sizes["year"] > _PAST_IN_A_CARD)])
        axes.tick_params(labelsize=7.5, pad=1.5, length=2)
    figure.suptitle(
        procedure if len(procedure) < width * 12 else f"{procedure[: int(width * 12) - 1]}…", fontsize=9, weight="bold"
    )
    figure.set_label(f"The median and 90% envelope of the TAC and of spawning biomass under {procedure}")
    return figure


def envelope_cards(data: xr.Dataset, bands: pd.DataFrame, shown: Sequence[int]) -> list[Drawing]:
    """The TAC and spawning biomass, to stand in a row. Many bands on one panel cannot be read, so those stand apart."""
    variables, count = [name for name in ("tac", "ssb") if name in data], len(shown)
    chosen = _chosen(data, variables, None)[: 1 + _MOST_STOCKS_IN_CARDS] if variables else []
    if count <= MOST_OVERLAID or not chosen:
        return [partial(_card_of_variable, data, bands, one, WIDTH / (3 if len(chosen) == 3 else 2)) for one in chosen]
    bands = bands[bands["procedure"].isin(data["procedure"].values[list(shown)])]
    return [partial(_card_of_procedure, data, bands, chosen, position, WIDTH / count) for position in shown]
