"""Real data against the bounds of the simulations (2010 Appendices D and E)."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mse.analysis.indicators import Indicator, Simulated, Source
from mse.analysis.pieces import Computed, Part, Pieces
from mse.analysis.quantiles import quantiles_of_pieces

BOUNDS_COLUMNS = ["stock", "quantity", "year", "lower", "median", "upper", "observed", "outside"]
INTERVALS = {"p2.5": 0.025, "p12.5": 0.125, "p25": 0.25, "median": 0.5, "p75": 0.75, "p87.5": 0.875, "p97.5": 0.975}
Published = Mapping[tuple[str, str, int], tuple[float, float]]
_PAST_YEARS = 10  # of real values, shown before the first bound
_COLUMNS = [*BOUNDS_COLUMNS, "kind", "units", "is_simulated", *(n for n in INTERVALS if n != "median"), "percentile"]


class _Check(NamedTuple):
    """Bounds that a real value is held to, with what the replicates have in its place."""

    simulated: Computed
    lower: float
    upper: float


def compare(
    data: xr.Dataset, procedure: str, checked: list[Indicator], real: Source, level: float, published: Published | None
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A row for each quantity and year, and how often the simulations themselves breach as many of these bounds."""
    years, weights = data["year"].values, data["weight"].values
    rows, checks = [], []
    for indicator in checked:
        for year in range(years[0] - _PAST_YEARS, years[-1] + 1):
            with np.errstate(all="ignore"):
                observed = float(indicator.value(real, year))
            simulated = _simulated(data, procedure, indicator, year)
            row = indicator._asdict() | {"year": year, "observed": observed}
            row |= _intervals(simulated, data, level, observed)
            if published is not None:
                key = (indicator.stock, indicator.quantity, year)
                row["lower"], row["upper"] = published.get(key, (math.nan, math.nan))
            if row["is_simulated"] and not (math.isnan(observed) or math.isnan(row["lower"])):
                checks.append(_Check(simulated, row["lower"], row["upper"]))
            rows.append(row)
    table = pd.DataFrame(rows).reindex(columns=_COLUMNS)
    table = with_verdicts(table[table["observed"].notna() | table["lower"].notna() | table["is_simulated"]])
    breaches = int((table["is_simulated"] & table["outside"]).sum())
    return table, {"checks": len(checks), "breaches": breaches, "chance": _chance_of(breaches, checks, weights)}


def _simulated(data: xr.Dataset, procedure: str, indicator: Indicator, year: int) -> Computed:
    def of_part(part: Part) -> np.ndarray:
        with np.errstate(all="ignore"):
            return indicator.value(Simulated(data, procedure, part), year)

    # What rests on history alone has one value for each model, however many replicates are asked for.
    is_history = of_part((slice(1), slice(2))).shape[1] == 1
    return Computed((data.sizes["om"], 1 if is_history else data.sizes["replicate"]), of_part)


def _intervals(simulated: Computed, data: xr.Dataset, level: float, observed: float) -> dict[str, Any]:
    """Of one quantity in one year."""
    pieces, weights = Pieces(simulated), data["weight"].values
    # A value that was already known when the run was made has no spread, and nothing to check.
    if data.sizes["replicate"] > 1 and not pieces.varies_within_a_model():
        return {"is_simulated": False}
    tail = (1 - level / 100) / 2
    shares = {"lower": tail, "upper": 1 - tail} | INTERVALS
    found = dict(zip(shares, quantiles_of_pieces(pieces, weights, list(shares.values())), strict=True))
    if not math.isnan(observed):
        found["percentile"] = _percentile_of(observed, pieces, weights)
    return found | {"is_simulated": True}


def _percentile_of(observed: float, pieces: Pieces, weights: np.ndarray) -> float:
    """The real value's place among the replicates that have one."""
    not_above, known = np.zeros((2, len(weights)))
    for models, piece in pieces:
        not_above[models] += (piece <= observed).sum(axis=1)
        known[models] += (~np.isnan(piece)).sum(axis=1)
    return 100 * float(weights @ not_above / (weights @ known)) if known.any() else math.nan


def _chance_of(breaches: int, checks: Sequence[_Check], weights: np.ndarray) -> float:
    """The share of the replicates that breach at least so many. They are read again, so that none need be held."""
    if not breaches:
        return 1.0

    def breaches_in(part: Part) -> np.ndarray:
        counts: Any = 0
        for check in checks:
            values = check.simulated[part]
            counts += (values < check.lower) | (values > check.upper)
        return counts

    shape = checks[0].simulated.shape
    as_many = Pieces(Computed(shape, breaches_in)).totals(lambda counts, _: counts >= breaches)
    return float(np.average(as_many / shape[1], weights=weights))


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
