"""What conditioned models say about the stock and the fishery."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from mse.conditioning.conditioned import OperatingModel
from mse.conditioning.tables import numbers_moving
from mse.population.backend import NUMPY
from mse.population.dynamics import spawning_biomass
from mse.population.history import recruitment_residuals
from mse.population.recruitment import deviation_years, expected_recruits
from mse.reporting.style import (
    BLACK,
    BLUE,
    GREY,
    RED,
    colour,
    fitted_title,
    joined,
    legend,
    over_years,
    panels,
    styled,
    whole_numbers,
)
from mse.specs.fishery import BySex, Period
from mse.specs.model import ModelSpec


@styled
def trajectories(oms: Sequence[OperatingModel]) -> Figure:
    """Biomass, depletion and fishing rate through the years: the median and the range over the set."""
    spec, stocks = oms[0].spec, list(oms[0].spec.stocks)
    years = np.arange(max(om.spec.years[0] for om in oms), min(om.spec.years[1] for om in oms) + 1)
    rate = "exploitation rate" if spec.catch_equation == "pope" else "per year"
    shown = [
        ("Spawning biomass", spec.units.of_spawning, [om.history.ssb for om in oms]),
        ("Depletion", "SSB / K", [om.history.ssb / om.population.curve.ssb0 for om in oms]),
        ("Fishing rate", rate, [om.fishing for om in oms]),
    ]
    figure, grid = panels(3 * len(stocks))
    for position, stock in enumerate(stocks):
        for axes, (title, units, by_model) in zip(grid[3 * position :], shown, strict=False):
            values = np.array(
                [by_year[years - om.spec.years[0], position] for om, by_year in zip(oms, by_model, strict=True)]
            )
            axes.plot(years, np.median(values, axis=0), color=BLUE, label="Median" if oms[1:] else None)
            if oms[1:]:
                axes.fill_between(
                    years,
                    values.min(axis=0),
                    values.max(axis=0),
                    color=BLUE,
                    alpha=0.2,
                    linewidth=0,
                    label=f"Range over the {len(oms)} models",
                )
            over_years(axes, joined(title, stock), units)
    legend(figure)
    return figure


@styled
def stock_recruitment(om: OperatingModel) -> Figure:
    """Each stock's curve with its recruitments, and their residuals by year."""
    spec, history, curve = om.spec, om.history, om.population.curve
    figure, grid = panels(2 * len(spec.stocks), 2)
    highest = history.ssb.max(axis=0)
    # Out to K, unless that would squeeze the points against the axis.
    biomass = np.linspace(0, 1.05, 100)[:, None] * np.clip(curve.ssb0, highest, 3 * highest)
    recruits, residuals = (expected_recruits(NUMPY, curve, biomass), recruitment_residuals(om.population, history))
    for position, (name, stock) in enumerate(spec.stocks.items()):
        free = deviation_years(stock.recruitment, spec.year_list)
        if om.model.data.numbers is not None:  # the parents of the first year classes are not in the table
            free = spec.year_list >= spec.years[0] + spec.ages[0]
        left, right = grid[2 * position : 2 * position + 2]
        left.plot(biomass[:, position], recruits[:, position], color=BLUE, label="Curve")
        left.plot(
            history.parents[free, position],
            history.recruits[free, position],
            "o",
            color=BLACK,
            markersize=3,
            label="Estimated recruitments",
        )
        left.set(
            title=name,
            xlabel=f"spawning biomass ({spec.units.of_spawning})",
            ylabel=f"recruits ({spec.units.numbers})",
            xlim=0,
            ylim=0,
        )
        shown = free if free.any() else ~free
        right.bar(
            spec.year_list[shown],
            residuals[shown, position].round(9),
            color=np.where(residuals[shown, position] > 0, BLUE, RED),
        )
        right.axhline(0, color=BLACK, linewidth=0.6)
        over_years(right, name, "log residual", from_zero=False)
    legend(figure)
    return figure


def _drifts(spec: ModelSpec, names: list[str | None]) -> bool:
    curves = [spec.selectivity[name] for name in names if name]
    parts = [name for curve in curves if isinstance(curve, BySex) for name in (curve.female, curve.male)]
    return any(name in spec.drifts for name in [*names, *parts])


def _in_some_years(spec: ModelSpec, at_age: np.ndarray) -> dict[str, np.ndarray]:
    rows = np.unique(np.linspace(0, len(at_age) - 1, 5).round().astype(int))
    return {str(spec.year_list[row]): at_age[row] for row in rows}


def _by_period(spec: ModelSpec, periods: list[Period], at_age: np.ndarray) -> dict[str, np.ndarray]:
    is_by_year = len(periods) == 1 and np.ptp(at_age, axis=0).max() > 1e-9  # as a table can be
    if is_by_year or _drifts(spec, [period.curve for period in periods]):
        return _in_some_years(spec, at_age)
    spans = [(max(p.first or 0, spec.years[0]), min(p.last or spec.years[1], spec.years[1])) for p in periods]
    return {f"{first}-{last}": at_age[last - spec.years[0]] for first, last in spans if first <= last}


@styled
def selectivities(om: OperatingModel) -> Figure:
    """At age, for each fleet's periods and each survey's gears. Dashed lines are males."""
    spec, population = om.spec, om.population
    curves: dict[str, dict[str, np.ndarray]] = {}
    for name, fleet in spec.fleets.items():
        for stock, periods in fleet.selectivity.items():
            curves[joined(name, stock)] = _by_period(spec, periods, population.fleet_selection(name, stock).at_age)
        for stock, given in fleet.retention.items():
            periods = given if isinstance(given, list) else [Period(like=spec.years[1])]
            curves[joined(f"{name}: share kept", stock)] = _by_period(
                spec, periods, population.retention(name, stock).of_numbers
            )
    for (name, stock), index in spec.series("indices").items():
        if _drifts(spec, [index.selectivity]):
            curves[joined(name, stock)] = _in_some_years(spec, population.index_selections(index, stock)[0].at_age)
        elif index.selectivity or (index.ages and index.gears):
            gears = zip(index.gears or [""], population.index_selections(index, stock), strict=True)
            curves[joined(name, stock)] = {gear: selected.at_age[-1] for gear, selected in gears}
    figure, grid = panels(len(curves), 4, 1.8 if len(curves) > 2 else 2.6, sharey=True)
    for axes, (title, by_label) in zip(grid, curves.items(), strict=True):
        for position, (label, by_sex) in enumerate(by_label.items()):
            for sex, values in enumerate(by_sex):
                axes.plot(
                    spec.age_list,
                    values,
                    "--" if sex else "-",
                    color=colour(position),
                    linewidth=1.3,
                    label=None if sex else label,
                )
        axes.set(title=fitted_title(axes, title), xlabel="age")
        whole_numbers(axes.xaxis)
        if len(by_label) > 1:
            axes.legend(fontsize=7, handlelength=1, labelspacing=0.2)
    figure.supylabel("selectivity", fontsize=9)
    return figure


@styled
def biomass_by_region(om: OperatingModel) -> Figure:
    """Spawning biomass in each region, from the year in which the regions are told apart."""
    spec, shown = om.spec, ~om.population.is_one_region
    year, regions = om.population.all_conditions, np.eye(len(spec.regions))[:, None, None, None, :, None]
    by_region = spawning_biomass(NUMPY, om.population.rule, om.history.numbers * regions, year, om.history.fishing)
    biomass = np.moveaxis(by_region, 0, -1)[shown]
    figure, grid = panels(len(spec.regions), 5 if len(spec.regions) > 6 else 3, 2, sharey=True)
    for region, axes in enumerate(grid):
        for position, stock in enumerate(spec.stocks):
            axes.plot(
                spec.year_list[shown],
                biomass[:, position, region],
                ("-", "--")[position % 2],
                color=colour(position),
                label=stock,
            )
        axes.set(title=spec.regions[region], ylim=(0, 1.05 * biomass.max()))
        axes.locator_params(axis="x", nbins=3, integer=True)
    figure.supylabel(f"spawning biomass ({spec.units.of_spawning})", fontsize=9)
    legend(figure)
    return figure


@styled
def movement(om: OperatingModel) -> Figure:
    """The percentage of each age group in a region (row) that is in each region (column) a year later."""
    regions, moves = om.spec.regions, numbers_moving(om, *om.spec.years)
    groups = list(moves.groupby(["stock", "age_group"], sort=False))
    figure, grid = panels(len(groups), height=3.3, sharey=True)
    for axes, ((stock, group), rows) in zip(grid, groups, strict=True):
        matrix = rows["proportion"].to_numpy().reshape(len(regions), -1)
        is_used = rows["numbers"].to_numpy().reshape(matrix.shape).sum(axis=1) > 0
        axes.imshow(np.where(is_used[:, None], matrix, np.nan), cmap="Blues", vmin=0, vmax=1)
        for start, end in np.argwhere((matrix >= 0.005) & is_used[:, None]) if len(regions) <= 15 else ():
            axes.text(
                end,
                start,
                f"{100 * matrix[start, end]:.0f}",
                ha="center",
                va="center",
                fontsize=7,
                color="white" if matrix[start, end] > 0.6 else BLACK,
            )
        axes.set_xticks(range(len(regions)), regions, rotation=90, fontsize=7)
        axes.set_yticks(range(len(regions)), regions, fontsize=7)
        axes.set_title(f"{stock}, age group {group}")
        axes.spines[:].set(visible=True, color=GREY)
    figure.supxlabel("to region", fontsize=9)
    figure.supylabel("from region", fontsize=9)
    return figure
