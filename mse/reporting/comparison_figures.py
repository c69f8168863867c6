"""Procedures side by side: intervals, trade-offs, Kobe plots, model axes and the number of replicates."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from mse.analysis.envelopes import pick, unread
from mse.analysis.performance import measures_of, performance, performance_of
from mse.analysis.quantiles import Summary, quantiles, summarise
from mse.errors import InputError, suggest
from mse.files.cautions import cautions_in
from mse.reporting.numbers import number
from mse.reporting.style import BLACK, BLUE, GREEN, GREY, ORANGE, RED, colour, joined, legend, mark, panels, styled
from mse.runs.results import Results, as_dataset, recorded, scenario_of, varied_axes
from mse.runs.statistic_labels import name_and_stock, statistic_label
from mse.specs.objectives import read_limit
from mse.specs.points import title_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_KOBE_POINTS = 600


def statistic_title(about: Mapping[str, Any], stock: str) -> str:
    return joined(about["title"], stock)


def _chosen(
    data: xr.Dataset, names: Sequence[str] | str | None, usual: Sequence[str]
) -> list[tuple[str, str, str, dict[str, Any]]]:
    """The label, name, stock and description of each statistic. A name without a stock stands for all its stocks."""
    about, stored, found = recorded(data, "statistics"), list(measures_of(data)), []
    for wanted in [names] if isinstance(names, str) else names or usual:
        matches = [(label, name, stock, about[name]) for label, name, stock, _ in stored if wanted in (label, name)]
        if not matches:
            raise InputError(f"there is no statistic '{wanted}'. {suggest(wanted, [label for label, *_ in stored])}")
        found += matches
    return found


def _risks(data: xr.Dataset) -> list[str]:
    """Those that the objectives name, so that a figure shows the risk on which the verdict rests."""
    named = [read_limit(text).statistic for text in scenario_of(data).objectives]
    kinds = {name_and_stock(label)[0] for label in named}
    return sorted(kinds & {"risk1", "risk2", "risk3"}) or ["risk2"]


def _interval(axes: Axes, found: Any, height: float, position: int, is_mean: bool) -> Any:
    """A median has its 50% and 90% intervals, and a mean has twice its Monte Carlo error each way."""
    spans = (
        [(found.value - 2 * found.mc_error, found.value + 2 * found.mc_error, 1)]
        if is_mean
        else [(found.p5, found.p95, 1), (found.p25, found.p75, 3)]
    )
    for low, high, width in spans:
        axes.plot([low, high], [height] * 2, color=colour(position), linewidth=width, solid_capstyle="butt")
    return axes.plot(
        found.value, height, markersize=7, markeredgecolor="white", markeredgewidth=0.6, linestyle="", **mark(position)
    )[0]


def _interval_panels(
    data: xr.Dataset, chosen: list[Any], rows: list[str], found: Mapping[tuple[str, str, str], Any]
) -> Figure:
    """`found` holds a summary for each (row, procedure, statistic's label)."""
    procedures, entries = data["procedure"].values.tolist(), {}
    is_single = len(rows) == 1
    height = 0.9 + len(rows) * max(0.22, len(procedures) * (0.25 if is_single else 0.11))
    figure, grid = panels(len(chosen), 3 if len(chosen) != 4 else 4, height, sharey=True)
    offsets = (np.arange(len(procedures)) - (len(procedures) - 1) / 2) * 0.7 / len(procedures)
    for axes, (label, _, stock, about) in zip(grid, chosen, strict=True):
        for place, row in enumerate(rows):
            if place % 2:
                axes.axhspan(place - 0.5, place + 0.5, color="#f2f2f2", linewidth=0)
            for position, procedure in enumerate(procedures):
                entries[procedure] = _interval(
                    axes, found[row, procedure, label], place + offsets[position], position, about["summary"] == "mean"
                )
        axes.set(
            title=textwrap.fill(statistic_title(about, stock), 34 if len(chosen) != 4 else 24),
            xlabel=about["units"],
            ylim=(len(rows) - 0.5, -0.5),
        )
        axes.set_yticks(offsets if is_single else range(len(rows)), procedures if is_single else rows, parse_math=False)
        axes.locator_params(axis="x", nbins=5)
    legend(figure, {} if is_single else entries)
    return figure


@styled
def intervals(
    results: Results, statistics: Sequence[str] | str | None = None, *, table: pd.DataFrame | None = None
) -> Figure:
    """A Zeh plot: each procedure in each trial, with its median and its 50% and 90% intervals."""
    data = as_dataset(results)
    table = performance(data) if table is None else table
    found = {(row.trial, row.procedure, statistic_label(row.statistic, row.stock)): row for row in table.itertuples()}
    chosen = _chosen(data, statistics, ("mean_catch", "min_tac", "aav", "min_depletion", *_risks(data)))
    return _interval_panels(data, chosen, list(table["trial"].unique()), found)


def model_groups(data: xr.Dataset) -> dict[str, np.ndarray]:
    """The models at each level of each axis that varies, the set of models among them."""
    groups: dict[str, np.ndarray] = {}
    for axis, of_models in varied_axes(data).items():
        levels = [level for level in dict.fromkeys(of_models) if level]
        groups |= {f"{axis} = {level}": np.array(of_models) == level for level in levels if len(levels) > 1}
    return groups


@styled
def by_axis(results: Results, statistics: Sequence[str] | str | None = None) -> Figure:
    """The same intervals, for the models at each level of each axis of the reference set."""
    data = as_dataset(results)
    chosen, groups = (
        _chosen(data, statistics, ("mean_catch", "final_ssb_msy")),
        {"all models": data["weight"].values > 0, **model_groups(data)},
    )
    found: dict[tuple[str, str, str], Summary] = {}
    for procedure in data["procedure"].values.tolist():
        for label, _, _, about in chosen:
            values, weights = unread(data, "statistic", procedure=procedure, measure=label), data["weight"].values
            found |= {
                (row, procedure, label): summarise(values[own], weights[own], about["summary"])
                for row, own in groups.items()
            }
    return _interval_panels(data, chosen, list(groups), found)


@styled
def trade_off(
    results: Results,
    x: str = "mean_catch",
    y: Sequence[str] | str = ("min_depletion", "aav"),
    *,
    table: pd.DataFrame | None = None,
) -> Figure:
    """One statistic against others, with each procedure's median and 90% intervals."""
    data = as_dataset(results)
    table = performance_of(data) if table is None else table[table["trial"] == data.attrs["trial"]]
    found = {(row.procedure, row.statistic, row.stock): row for row in table.itertuples()}
    pairs = [(one, other) for one in _chosen(data, x, ()) for other in _chosen(data, y, ())]
    (figure, grid), entries = panels(len(pairs), height=2.9), {}
    for axes, pair in zip(grid, pairs, strict=True):
        for position, procedure in enumerate(data["procedure"].values.tolist()):
            across, up = (found[procedure, name, stock] for _, name, stock, _ in pair)
            if pair[0][3]["summary"] == "median":
                axes.plot([across.p5, across.p95], [up.value] * 2, color=colour(position), linewidth=1)
            if pair[1][3]["summary"] == "median":
                axes.plot([across.value] * 2, [up.p5, up.p95], color=colour(position), linewidth=1)
            (entries[procedure],) = axes.plot(across.value, up.value, markersize=7, linestyle="", **mark(position))
        labels = [
            f"{statistic_title(about, stock)} ({about['units']})".removesuffix(" ()") for _, _, stock, about in pair
        ]
        axes.set(xlabel=labels[0], ylabel=textwrap.fill(labels[1], 26))
    legend(figure, entries)
    return figure


def kobe_ratios(data: xr.Dataset, procedure: str, stock: str) -> list[np.ndarray]:
    """Of biomass and of fishing [model, replicate, year]."""
    if "kobe_biomass" in data:
        return [pick(data, name, procedure=procedure, stock=stock) for name in ("kobe_biomass", "kobe_fishing")]
    ratios = []
    for variable, point in (("ssb", "ssb_msy"), ("fishing", "f_msy")):
        if f"drawn_{point}" in data:
            level = pick(data, f"drawn_{point}", procedure=procedure, stock=stock)
        else:
            level = pick(data, point, stock=stock)[:, None]
        ratios.append(pick(data, variable, procedure=procedure, stock=stock) / level[..., None])
    return ratios


def kobe_caution(data: xr.Dataset, stock: str) -> str:
    """Blank unless the plot's FMSY is no peak."""
    is_capped = any((one.kind, one.stock) == ("fmsy_on_cap", stock) for one in cautions_in(data.attrs))
    return "In some or all models, FMSY is only a cap" * (is_capped and scenario_of(data).kobe.fishing == "f_msy")


@styled
def kobe(results: Results) -> Figure:
    """Biomass and fishing against their reference points: the median path, and replicates in the last year."""
    data = as_dataset(results)
    if "ssb" not in data or "fishing" not in data:
        raise InputError("a Kobe plot needs `ssb` and `fishing` among the scenario's stored variables.")
    stocks, procedures, weights = (
        data["stock"].values.tolist(),
        data["procedure"].values.tolist(),
        data["weight"].values,
    )
    few = data.isel(replicate=slice(1000))
    (figure, grid), entries = panels(len(stocks), height=3.8), {}
    for axes, stock in zip(grid, stocks, strict=True):
        if np.isnan(kobe_ratios(few, procedures[0], stock)).all(axis=2).any():
            lacking = "such reference point" if "kobe_biomass" in data else "MSY"
            axes.text(0.5, 0.5, f"There is no {lacking} to measure against.", ha="center", transform=axes.transAxes)
            axes.set(title=stock, xticks=[], yticks=[])
            continue
        limits = np.array([2.0, 2.0])
        for position, procedure in enumerate(procedures):
            ratios = kobe_ratios(few, procedure, stock)
            path = np.array(
                [[quantiles(column, weights, [0.5])[0] for column in np.moveaxis(own, -1, 0)] for own in ratios]
            )
            cloud = np.array(
                [own[:, : max(_KOBE_POINTS // len(weights) // len(procedures), 1), -1].ravel() for own in ratios]
            )
            axes.plot(*cloud, markersize=2, alpha=0.35, linestyle="", markeredgewidth=0, **mark(position))
            axes.plot(*path, color=colour(position), linewidth=1.6, zorder=3)
            (entries["First year"],) = axes.plot(*path[:, 0], "o", color="white", markeredgecolor=BLACK, zorder=4)
            (entries[f"{procedure}, {int(data['year'][-1])}"],) = axes.plot(
                *path[:, -1], markersize=8, markeredgecolor=BLACK, zorder=5, **mark(position)
            )
            limits = np.fmax(limits, 1.05 * np.fmax.reduce(cloud, axis=1))
        for left, low, hue in ((1, 0, GREEN), (0, 1, RED), (0, 0, ORANGE), (1, 1, ORANGE)):
            axes.fill_between(
                [left, limits[0] if left else 1],
                low,
                limits[1] if low else 1,
                color=hue,
                alpha=0.07 if hue == ORANGE else 0.14,
                linewidth=0,
            )
        axes.axhline(1, color=GREY, linewidth=0.6)
        axes.axvline(1, color=GREY, linewidth=0.6)
        for corner, side, text in (
            ((0.98, 0.02), ("right", "bottom"), "green"),
            ((0.02, 0.98), ("left", "top"), "red"),
        ):
            axes.text(*corner, text, transform=axes.transAxes, ha=side[0], va=side[1], color=GREY)
        points, title = scenario_of(data).kobe, f"{stock}\n{kobe_caution(data, stock)}".rstrip()
        axes.set(xlabel=f"SSB / {title_of(points.biomass)}", ylabel=f"F / {title_of(points.fishing)}")
        axes.set(title=title, xlim=(0, limits[0]), ylim=(0, limits[1]))
    legend(figure, entries)
    return figure


@styled
def convergence(results: Results, statistics: Sequence[str] | str | None = None) -> Figure:
    """Each statistic as replicates are added, with twice its Monte Carlo error each way."""
    data = as_dataset(results)
    chosen, total = _chosen(data, statistics, ("mean_tac", *_risks(data))), data.sizes["replicate"]
    counts = np.unique(np.geomspace(max(min(5, total), total / 100), total, 15).round().astype(int))
    (figure, grid), entries = panels(len(chosen)), {}
    for axes, (label, _, stock, about) in zip(grid, chosen, strict=True):
        for position, procedure in enumerate(data["procedure"].values.tolist()):
            values = unread(data, "statistic", procedure=procedure, measure=label)
            value, *_, error = np.array(
                [summarise(values[:, :count], data["weight"].values, about["summary"]) for count in counts]
            ).T
            band = [value - 2 * error, value + 2 * error]
            low, high = np.clip(band, 0, 1) if about["units"] == "probability" else band
            axes.fill_between(counts, low, high, color=colour(position), alpha=0.2, linewidth=0)
            (entries[procedure],) = axes.plot(counts, value, markersize=3, **mark(position))
        axes.set(title=statistic_title(about, stock), xlabel="replicates of each model", ylabel=about["units"])
    legend(figure, entries)
    return figure


@styled
def frontier(grid: pd.DataFrame) -> Figure:
    """The table that `mse.tune(..., grid=N)` returns. No other point beats one on the frontier in both statistics."""
    (x, _), (y, _) = pair = list(grid.attrs["frontier"].items())
    best, (figure, (axes,)) = grid[grid["on_frontier"]].sort_values(x), panels(1, height=4)
    if len(best) < len(grid):
        axes.plot(grid[x], grid[y], "x", color=GREY, markersize=4, label="Other points")
    axes.plot(
        best[x], best[y], "o-", color=BLUE, label=f"Frontier, labelled with {'; '.join(grid.attrs['parameters'])}"
    )
    # Points crowd where the frontier turns, and there only some are labelled.
    places = ((best[[x, y]] - grid[[x, y]].min()) / np.ptp(grid[[x, y]].to_numpy(), axis=0).clip(1e-300)).to_numpy()
    labelled: list[np.ndarray] = []
    for place, (_, row) in zip(places, best.iterrows(), strict=True):
        values = "; ".join(number(float(row[name])) for name in grid.attrs["parameters"])
        if all((abs(place - other) > (0.018 * len(values), 0.06)).any() for other in labelled):
            axes.annotate(values, (row[x], row[y]), xytext=(5, 4), textcoords="offset points", fontsize=8)
            labelled.append(place)
    labels = [
        f"{statistic_title(about, name_and_stock(label)[1])} ({about['summary']}, {about['units']})"
        for label, about in pair
    ]
    axes.set(xlabel=labels[0], ylabel=labels[1])
    axes.margins(0.1)
    legend(figure)
    return figure
