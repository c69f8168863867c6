"""Equilibrium yield, and the discards that a model is fitted to."""

import numpy as np
from matplotlib.figure import Figure

from mse.analysis.reference_tables import yield_curves_table
from mse.conditioning.conditioned import OperatingModel
from mse.population.history import taken_by_unit
from mse.reporting.style import BLACK, BLUE, GREY, Z_90, joined, legend, mark, over_years, panels, styled
from mse.specs.points import is_rate, title_of

_MARKED = ("f_msy", "f01", "f_max", "f_spr40", "f_crash")


@styled
def yield_curves(om: OperatingModel) -> Figure:
    """Each stock's equilibrium against its F, with the last year's biology, and the reference points on it."""
    spec, curves = om.spec, yield_curves_table(om)
    computed = {name: om.steady_fishery.point(name) for name in _MARKED}
    shown = [
        ("catch", f"Yield of {spec.tac_counts}", spec.units.mass),
        ("ssb", "Spawning biomass", spec.units.of_spawning),
        ("catch_per_recruit", "Yield per recruit", f"{spec.units.mass} / {spec.units.numbers}"),
    ]
    figure, grid = panels(3 * len(spec.stocks))
    styles: dict[str, int] = {}
    for position, (stock, declared) in enumerate(spec.stocks.items()):
        curve = curves[curves["stock"] == stock]
        points = {name: values[position] for name, values in computed.items()}
        points |= {name: value for name, value in declared.reference_points.items() if is_rate(name)}
        ages = declared.mean_f_ages
        for axes, (column, title, units) in zip(grid[3 * position :], shown, strict=False):
            axes.plot(curve["f"], curve[column], color=BLACK, linewidth=1.3)
            axes.axvline(om.fishing[-1, position], color=GREY, linestyle=":", label=f"F in {spec.years[1]}")
            for name, fishing in points.items():
                if curve["f"].iloc[0] <= fishing <= curve["f"].iloc[-1]:
                    height, style = (
                        np.interp(fishing * (1.00001 if name == "f_crash" else 1), curve["f"], curve[column]),
                        styles.setdefault(name, len(styles)),
                    )
                    axes.plot(fishing, height, linestyle="", label=title_of(name), clip_on=False, **mark(style))
            xlabel = f"mean F, ages {ages[0]} to {ages[1]}" if ages else "F of the most heavily fished age"
            axes.set(title=joined(title, stock), xlabel=xlabel, ylabel=units, xlim=0, ylim=0)
    legend(figure, columns=8)
    return figure


@styled
def discard_fits(om: OperatingModel) -> Figure:
    """All that each fleet with a retention curve threw back, live or dead, and any observations of it."""
    spec, population = om.spec, om.population
    keys = [(name, stock) for name, fleet in spec.fleets.items() for stock in fleet.retention]
    by_unit = taken_by_unit(om.history, population.measured("discards"))
    figure, grid = panels(len(keys), 3, 2.6)
    for axes, (fleet, stock) in zip(grid, keys, strict=True):
        belongs = [(unit.fleet, unit.stock) == (fleet, stock) for unit in population.units]
        axes.plot(spec.year_list, by_unit[:, belongs].sum(axis=1), color=BLUE, linewidth=1.5, label="Model")
        if data := om.model.data.discards.get((fleet, stock)):
            reach = np.exp(Z_90 * np.sqrt(data.sampling_variance + om.values[spec.fleets[fleet].discard_sd] ** 2))
            years = spec.year_list[data.rows]
            axes.vlines(years, data.values / reach, data.values * reach, color=GREY, linewidth=0.6)
            axes.plot(years, data.values, "o", color=BLACK, markersize=3, label="Observed, with its 90% interval")
        units = spec.units.numbers if spec.fleets[fleet].catch_in == "numbers" else spec.units.mass
        over_years(axes, joined("Discards", fleet, stock), units)
    legend(figure)
    return figure
