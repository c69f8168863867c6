"""Real values on the projected bounds, as in Figs E1 to E4 of the 2010 paper."""

import pandas as pd
from matplotlib.figure import Figure

from mse.errors import InputError, suggest
from mse.reporting.style import BLACK, BLUE, RED, joined, legend, over_years, panels, styled

_YEARS_AHEAD = 4
_BANDS = (("p2.5", "p97.5", 0.15, "95%"), ("p12.5", "p87.5", 0.3, "75%"), ("p25", "p75", 0.5, "50%"))


@styled
def bounds(checks: pd.DataFrame, kind: str = "survey") -> Figure:
    """From the table of `mse.check`. The kinds are cpue, survey, recruitment, discrepancy, catch_share and limit."""
    if kind not in set(checks["kind"]):
        raise InputError(f"these checks have no kind '{kind}'. {suggest(kind, checks['kind'].unique())}")
    latest = max(
        checks.loc[checks["observed"].notna(), "year"].max(), checks.loc[checks["lower"].notna(), "year"].min()
    )
    groups = list(
        checks[(checks["kind"] == kind) & ~(checks["year"] > latest + _YEARS_AHEAD)].groupby(
            ["stock", "quantity"], sort=False
        )
    )
    figure, grid = panels(len(groups), 2, 2.6)
    for axes, ((stock, quantity), rows) in zip(grid, groups, strict=True):
        simulated, real, outside = (rows[rows["is_simulated"]], rows[rows["observed"].notna()], rows[rows["outside"]])
        for low, high, alpha, name in _BANDS if len(simulated) else ():
            axes.fill_between(
                simulated["year"],
                simulated[low],
                simulated[high],
                color=BLUE,
                alpha=alpha * 0.8,
                linewidth=0,
                label=f"{name} interval",
            )
        if len(simulated):
            axes.plot(simulated["year"], simulated["median"], color=BLUE, linewidth=1.6, label="Median")
        if checks.attrs.get("published") or checks.attrs.get("level") != 95 or kind == "limit":
            for end in ("lower", "upper"):
                axes.plot(rows["year"], rows[end], "_", color=RED, markersize=12, label="Bounds checked")
        axes.plot(
            rows["year"],
            rows["observed"],
            "o-",
            color=BLACK,
            markersize=4,
            linewidth=0.7,
            label="Real" if len(real) else None,
        )
        if len(outside):
            axes.plot(
                outside["year"],
                outside["observed"],
                "D",
                color=RED,
                markersize=7,
                markeredgecolor=BLACK,
                label="Outside",
            )
        over_years(axes, joined(str(quantity), str(stock)), rows["units"].iloc[0], from_zero=kind != "discrepancy")
    legend(figure, columns=7)
    return figure
