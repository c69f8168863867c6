"""Real data against the bounds of the simulations (2010 Appendices D and E)."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mse.analysis.indicators import Indicator, Simulated, Source
from mse.analysis.quantiles import quantiles

BOUNDS_COLUMNS = ["stock", "quantity", "year", "lower", "median", "upper", "observed", "outside"]
INTERVALS = {"p2.5": 0.025, "p12.5": 0.125, "p25": 0.25, "median": 0.5, "p75": 0.75, "p87.5": 0.875, "p97.5": 0.975}
Published = Mapping[tuple[str, str, int], tuple[float, float]]
_PAST_YEARS = 10  # of real values, shown before the first bound


def compare(
    data: xr.Dataset, procedure: str, checked: list[Indicator], real: Source, level: float, published: Published | None
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A row for each quantity and year, and how often the simulations themselves breach as many of these bounds."""
    weights, simulated, rows = data["weight"].values, Simulated(data, procedure), []
    breaches = np.zeros((data.sizes["om"], data.sizes["replicate"]), dtype=np.int32)
    tail, years = (1 - level / 100) / 2, data["year"].values
    for indicator in checked:
        for year in range(years[0] - _PAST_YEARS, years[-1] + 1):
            with np.errstate(all="ignore"):
                values, observed = indicator.value(simulated, year), float(indicator.value(real, year))
            row: dict[str, Any] = {**indicator._asdict(), "year": year, "observed": observed, "is_simulated": False}
            # A value that was already known when the run was made has no spread, and nothing to check.
            if values.shape[1] == breaches.shape[1] and (values.shape[1] == 1 or (np.ptp(values, axis=1) > 0).any()):
                lower, upper, *spread = quantiles(values, weights, [tail, 1 - tail, *INTERVALS.values()])
                row |= dict(zip(INTERVALS, spread, strict=True)) | {
                    "lower": lower,
                    "upper": upper,
                    "is_simulated": True,
                }
                row["percentile"] = (
                    100 * _share(values <= observed, ~np.isnan(values), weights) if observed == observed else np.nan
                )
            if published is not None:
                row["lower"], row["upper"] = published.get(
                    (indicator.stock, indicator.quantity, year), (np.nan, np.nan)
                )
            if row["is_simulated"] and observed == observed:
                breaches += (values < row["lower"]) | (values > row["upper"])
            rows.append(row)
    table = pd.DataFrame(rows).reindex(
        columns=[
            *BOUNDS_COLUMNS,
            "kind",
            "units",
            "is_simulated",
            *(n for n in INTERVALS if n != "median"),
            "percentile",
        ]
    )
    table = with_verdicts(table[table["observed"].notna() | table["lower"].notna() | table["is_simulated"]])
    counted = table[table["is_simulated"] & table["observed"].notna() & table["lower"].notna()]
    count = int(counted["outside"].sum())
    return table, {
        "checks": len(counted),
        "breaches": count,
        "chance": _share(breaches >= count, breaches >= 0, weights),
    }


def _share(holds: np.ndarray, among: np.ndarray, weights: np.ndarray) -> float:
    return float(weights @ holds.sum(axis=1) / (weights @ among.sum(axis=1)))


def with_verdicts(table: pd.DataFrame) -> pd.DataFrame:
    """`beyond` is how far the real value lies past the nearer bound, in the quantity's units."""
    below, above = (
        (table["observed"] - table["lower"]).clip(upper=0),
        (table["observed"] - table["upper"]).clip(lower=0),
    )
    beyond = below.fillna(0) + above.fillna(0)
    return table.assign(outside=beyond != 0, beyond=beyond)


def other_triggers(
    data: xr.Dataset, real: Source, limit_years: Mapping[str, int], tolerance: float
) -> Iterator[dict[str, Any]]:
    """Checks against fixed limits: the catch against the TAC, and an updated assessment against its limit year."""
    stocks = data["stock"].values.tolist()
    for year in range(int(data["year"][0]) - 1, int(data["year"][-1]) + 1):
        with np.errstate(all="ignore"):
            caught = np.float64(sum(real("catch", stock, "", year) for stock in stocks))
            taken = (caught - np.nan_to_num(real("bycatch", "", "", year))) / real("tac", "", "", year)
        shared = {"year": year, "is_simulated": False}
        if taken == taken:
            yield shared | {
                "stock": "",
                "quantity": "catch_to_tac",
                "kind": "limit",
                "units": "ratio",
                "lower": 1 - tolerance,
                "upper": 1 + tolerance,
                "observed": taken,
            }
        for stock, limit_year in limit_years.items():
            ratio = real("ssb", stock, "", year) / real("ssb", stock, "", limit_year)
            if ratio == ratio:
                yield shared | {
                    "stock": stock,
                    "quantity": "ssb_to_limit",
                    "kind": "limit",
                    "units": f"relative to {limit_year}",
                    "lower": 1.0,
                    "observed": ratio,
                }
