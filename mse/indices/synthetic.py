"""Synthetic records for a recipe, with a known trend in abundance and a fleet that grows more powerful."""

import numpy as np
import pandas as pd

from mse.indices.recipe import Cpue, Recipe
from mse.indices.species_split import SpeciesSplit
from mse.indices.swept_area import METRES_PER_MILE

YEARS = np.arange(2001, 2013)
TREND, POWER_CREEP = -0.04, 0.06  # a year: in abundance, and in the vessels that join the fleet
_CPUE, _VESSELS, _YEARS_IN_FLEET = 12.0, 60, 6
_DRAGS_A_DAY, _DAYS_A_TRIP, _TOWS_A_STRATUM = 3, 4, 20


def _places(recipe: Recipe, settings: Cpue, count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Spread evenly over the strata that the index covers."""
    strata = recipe.strata(settings.strata, list(settings.zones)).frame
    strata = strata[[row.depth_max > settings.zones[row.zone].deeper_than for row in strata.itertuples()]]
    spans = []
    for row in strata.itertuples():
        bands = settings.zones[row.zone].bands
        edges, at = (
            [min(bands.edges, default=1) - 1, *bands.edges, max(bands.edges, default=0) + 1],
            bands.names.index(row.band),
        )
        spans.append(edges[at : at + 2])
    chosen = rng.integers(len(strata), size=count)
    rows, along = strata.iloc[chosen], rng.uniform(*np.array(spans)[chosen].T).round(3)
    depth = rng.uniform(rows["depth_min"], rows["depth_max"]).round()
    return pd.DataFrame(
        {
            "zone": rows["zone"].to_numpy(),
            "depth": depth,
            "latitude": along,
            "longitude": along,
            "area": rows["area"].to_numpy(),
        }
    )


def _abundance(year: np.ndarray | pd.Series) -> np.ndarray:
    return np.exp(TREND * (np.asarray(year) - YEARS[0]))


def drags_and_landings(recipe: Recipe, count: int, rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    rules, settings = recipe.needs(recipe.records, "records"), recipe.needs(recipe.cpue, "cpue")
    trips = max(count // (_DRAGS_A_DAY * _DAYS_A_TRIP), len(YEARS))
    joined = np.linspace(YEARS[0] - _YEARS_IN_FLEET + 1, YEARS[-1], _VESSELS).round()
    power = np.exp(POWER_CREEP * (joined - joined.mean()) + rng.normal(0, 0.05, _VESSELS))
    slots = [
        (v, y, m) for v in range(_VESSELS) for y in YEARS for m in range(12 * 7) if 0 <= y - joined[v] < _YEARS_IN_FLEET
    ]
    copies = -(-trips // len(slots))  # a larger fleet, of vessels like these
    slot = rng.choice(len(slots) * copies, trips, replace=False)
    vessel, year, week = np.array(slots)[slot % len(slots)].T
    trip = np.repeat(np.arange(trips), _DAYS_A_TRIP * _DRAGS_A_DAY)
    day = np.arange(len(trip)) // _DRAGS_A_DAY
    drags = _places(recipe, settings, day[-1] + 1, rng).drop(columns="area").iloc[day].reset_index(drop=True)
    effort = rng.integers(90, 240, len(trip))
    mass = _CPUE * _abundance(year[trip]) * power[vessel[trip]] * effort * rng.lognormal(0, 0.3, len(trip))
    drags = drags.assign(
        landing=trip + 1,
        vessel=(vessel + 1 + _VESSELS * (slot // len(slots)))[trip],
        company=1,
        year=year[trip],
        month=week[trip] // 7 + 1,
        day=week[trip] % 7 * _DAYS_A_TRIP + day % _DAYS_A_TRIP + 1,
        division=drags["zone"],
        mesh=110,
        effort=effort,
        grid=np.where(rng.random(len(trip)) < 0.002, 999, 400),
        target=np.where(rng.random(len(trip)) < 0.03, "other", rules.target),
        **{size: (0.95 * mass / len(rules.sizes)).round() for size in rules.sizes},
        ungraded=(0.05 * mass).round(),
        **{name: (effort * rng.exponential(0.5, len(trip))).round() for name in rules.bycatch},
    )
    drags.loc[rng.random(len(trip)) < 0.005, "depth"] = np.nan
    kind, landed = rng.random(trips), np.bincount(trip, mass).round()
    landings = pd.DataFrame(
        {
            "landing": np.arange(trips) + 1,
            "unassigned_fillets": 50 * (kind < 0.01),
            "unmatched_catch": np.where(kind > 0.97, landed, np.nan),
        }
    )
    return drags, landings


def true_cpue(recipe: Recipe, rng: np.random.Generator) -> pd.DataFrame:
    """Each stock's catch rate for a vessel of average power, over its zone's strata by area."""
    rules, settings = recipe.needs(recipe.records, "records"), recipe.needs(recipe.cpue, "cpue")
    places = _places(recipe, settings, 5000, rng).merge(pd.DataFrame({"year": YEARS}), how="cross")
    rate = _CPUE * _abundance(places["year"])
    places = places.assign(**dict.fromkeys(rules.sizes, rate / len(rules.sizes)))
    places = SpeciesSplit(recipe).apply(places, rules.sizes) if recipe.split else places.assign(**{rules.target: rate})
    keys = [places["zone"], places["year"]]
    mean = (
        places[settings.stocks]
        .mul(places["area"], axis=0)
        .groupby(keys)
        .sum()
        .div(places["area"].groupby(keys).sum(), axis=0)
    )
    truth = mean.reset_index().melt(["zone", "year"], var_name="stock")
    return truth.assign(series="cpue_" + truth["zone"] if len(settings.zones) > 1 else "cpue")[
        ["series", "stock", "year", "value"]
    ]


def tows(recipe: Recipe, rng: np.random.Generator) -> pd.DataFrame:
    survey, stocks = recipe.needs(recipe.survey, "survey"), recipe.needs(recipe.cpue, "cpue").stocks
    strata = recipe.strata(survey.strata).frame.drop_duplicates(["zone", "depth_min", *["band"] * survey.by_band])
    rows = strata.loc[strata.index.repeat(_TOWS_A_STRATUM)].merge(pd.DataFrame({"year": YEARS}), how="cross")
    count = len(rows)
    duration, speed = rng.normal(29, 3.5, count).round(), rng.uniform(3, 3.5, count).round(1)
    swept = speed * duration / 60 * 26 / METRES_PER_MILE
    return pd.DataFrame(
        {
            "series": "survey_" + rows["zone"],
            "year": rows["year"],
            "tow": np.arange(count) + 1,
            "zone": rows["zone"],
            "band": rows["band"],
            "gear": "new",
        }
        | {
            "depth": rng.uniform(rows["depth_min"], rows["depth_max"]).round(),
            "speed": speed,
            "duration": duration,
            "width": 26,
        }
        | {"damaged": (rng.random(count) < 0.02).astype(int)}
        | {stock: (6000 * _abundance(rows["year"]) * swept * rng.gamma(2, 0.5, count)).round(1) for stock in stocks}
    )
