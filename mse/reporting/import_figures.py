"""The figures that set an imported model beside its assessment."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mse.reporting.style import BLACK, BLUE, GREY, RED, legend, over_years, panels, styled, whole_numbers

_TITLES = {
    "ssb": "Spawning biomass",
    "recruitment": "Recruitment",
    "catch": "Catch, with dead discards",
    "fishing": "F",
}
_SMALLEST_RANGE = 1.0  # per cent, so that rounding does not look like a pattern


@styled
def overlay(comparison: pd.DataFrame, units: Mapping[str, str]) -> Figure:
    figure, grid = panels(len(_TITLES), columns=2)
    for axes, (quantity, title) in zip(grid, _TITLES.items(), strict=True):
        for _, rows in comparison[comparison["quantity"] == quantity].groupby("om", sort=False):
            axes.plot(
                rows["year"], rows["assessment"], "o", color=BLACK, mfc="none", ms=4, mew=0.7, label="The assessment"
            )
            axes.plot(rows["year"], rows["ours"], color=BLUE, lw=1.3, label="The imported model")
        over_years(axes, title, units[quantity])
    legend(figure)
    return figure


@styled
def step_errors(comparison: pd.DataFrame, steps: pd.DataFrame) -> Figure:
    """For one model."""
    figure, (by_year, by_age) = panels(2, columns=2, height=2.8)
    lines = {
        "ssb_after_one_step": ("After one year's step", BLUE),
        "ssb_replayed": ("Replayed over the last years", RED),
    }
    by_year.axhline(0, color=GREY, lw=0.6)
    for quantity, (label, colour) in lines.items():
        rows = comparison[comparison["quantity"] == quantity]
        by_year.plot(rows["year"], 100 * rows["difference"], color=colour, marker=".", label=label)
    over_years(by_year, "Spawning biomass", "ours over the assessment's, %", from_zero=False)
    reach = max(_SMALLEST_RANGE, *np.abs(by_year.get_ylim()))
    by_year.set_ylim(-reach, reach)

    cells = 100 * steps.pivot(index="age", columns="year", values="difference")
    reach = max(_SMALLEST_RANGE, float(np.quantile(cells.abs().fillna(0), 0.99)))
    mesh = by_age.pcolormesh(cells.columns, cells.index, cells, cmap="RdBu_r", vmin=-reach, vmax=reach)
    figure.colorbar(mesh, ax=by_age, label="ours over the assessment's, %", extend="both")
    over_years(by_age, "Numbers at age, after one year's step", "age", from_zero=False)
    whole_numbers(by_age.yaxis)
    legend(figure)
    return figure
