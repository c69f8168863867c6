"""From drags to one record for each vessel and day, and the filters on those (2010 Appendices B2 and B3)."""

import logging
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from mse.data.series_tables import YEAR
from mse.errors import suggest
from mse.files import cells
from mse.files.tables import Column, read_table
from mse.files.text import read_text
from mse.indices.landings import read_drags, read_landings, reconcile
from mse.indices.recipe import ZONE, Recipe, Records
from mse.indices.species_split import SpeciesSplit
from mse.indices.tally import Tally

log = logging.getLogger("mse")
_DAY = ["vessel", "year", "month", "day"]


def _is_majority(drags: pd.DataFrame, column: str, majority: float) -> pd.Series:
    """True for the drags whose value is that of enough of their day's drags."""
    alike = drags.groupby(["day_number", column], dropna=False)["effort"].transform("size")
    return alike >= majority * drags.groupby("day_number")["effort"].transform("size") - 1e-9


def _with_depths(drags: pd.DataFrame, rules: Records, tally: Tally) -> pd.DataFrame:
    known = drags["depth"].mask(drags["depth"].isin(rules.missing_depths))
    depth = known.fillna(known.groupby(drags["day_number"]).transform("mean"))
    tally.change(known.isna() & depth.notna(), "depth taken from the day's other drags", "drags")
    return drags.assign(depth=depth)


def _accumulate(drags: pd.DataFrame, catches: list[str], rules: Records, tally: Tally) -> pd.DataFrame:
    by_day = drags.groupby("day_number")
    days = by_day[[*_DAY, "company"]].first().join(by_day[["effort", *catches]].sum()).join(by_day["depth"].mean())
    dominant = drags[_is_majority(drags, "division", rules.majority)].groupby("day_number")
    days = days.join(dominant[["zone", "division"]].first()).join(dominant[["latitude", "longitude"]].mean())
    meshes = drags.assign(mesh=drags["mesh"].where(drags["mesh"] > 0)).dropna(subset="mesh")
    days["mesh"] = meshes[_is_majority(meshes, "mesh", rules.majority)].groupby("day_number")["mesh"].first()
    days["is_targeted"] = (drags["target"] == rules.target).groupby(drags["day_number"]).mean() >= rules.majority - 1e-9
    return tally.remove(days, days["zone"].isna(), "no division with a majority of the drags", "days")


def _zones_meant(names: Iterable[str], days: pd.DataFrame, place: object) -> dict[str, str]:
    """The records' spelling of each name. Where there is only one zone, it need not be named."""
    zones = days["zone"].unique().tolist()
    spelling = {cells.label(zone): zone for zone in zones} | ({"": zones[0]} if len(zones) == 1 else {})
    meant = {name: spelling.get(cells.label(name), name) for name in names}
    for name in (name for name, zone in meant.items() if zones and zone not in zones):
        log.warning("%s: no day is in the zone '%s', so its limit has no effect. %s", place, name, suggest(name, zones))
    return meant


def _listed_quantiles(days: pd.DataFrame, recipe: Recipe, rules: Records) -> pd.DataFrame | None:
    if not rules.quantile_table:
        return None
    columns = [ZONE, YEAR, Column("catch_type", "label"), Column("limit", aliases=("cpue_q99",))]
    table = read_table(recipe.file(rules.quantile_table), columns).with_names("catch_type", [rules.target, "bycatch"])
    table.frame["zone"] = table.frame["zone"].map(_zones_meant(table.frame["zone"].unique(), days, table.path))
    table.require_unique(["zone", "year", "catch_type"])
    return table.frame


def _above_quantile(
    days: pd.DataFrame, listed: pd.DataFrame | None, rules: Records, kind: str, catch: pd.Series
) -> pd.Series:
    """The recipe's table gives the limit for the years that it lists. Other years use their own records."""
    cpue = catch / days["effort"]
    limit = cpue.groupby([days["zone"], days["year"]]).transform("quantile", rules.quantile)
    if listed is not None:
        of_kind = listed[listed["catch_type"] == kind].set_index(["zone", "year"])["limit"]
        limit = days[["zone", "year"]].join(of_kind, on=["zone", "year"])["limit"].fillna(limit)
    return cpue > limit


def _filter(days: pd.DataFrame, recipe: Recipe, rules: Records, tally: Tally) -> pd.DataFrame:
    if rules.max_vessel is not None:
        is_foreign = pd.to_numeric(days["vessel"], errors="coerce") > rules.max_vessel
        days = tally.remove(days, is_foreign, f"vessel code above {rules.max_vessel:g}", "days")
    if rules.companies:
        listed = map(cells.label, read_text(recipe.file(rules.companies), 10).splitlines())
        days = tally.remove(days, ~days["company"].isin(list(listed)), "company not listed", "days")
    catch, bycatch = days[rules.sizes].sum(axis=1), days[rules.bycatch].sum(axis=1)
    quantiles = _listed_quantiles(days, recipe, rules)
    zones = _zones_meant(rules.max_effort, days, "the recipe's records.max_effort")
    max_effort = {zones[name]: limit for name, limit in rules.max_effort.items()}
    filters = {
        f"{rules.target} CPUE above its yearly quantile": _above_quantile(days, quantiles, rules, rules.target, catch),
        "bycatch CPUE above its yearly quantile": _above_quantile(days, quantiles, rules, "bycatch", bycatch),
        "effort above the zone's limit": days["effort"] > days["zone"].map(max_effort).fillna(np.inf),
        "no catch of any kind": catch + bycatch == 0,
        f"not targeted at {rules.target}": ~days["is_targeted"],
    }
    for rule, wrong in filters.items():
        days = tally.remove(days, wrong[days.index], rule, "days")
    return days.drop(columns=["is_targeted", "company"])


def daily_records(
    drags_file: str | Path, landings_file: str | Path | None, recipe: Recipe
) -> tuple[pd.DataFrame, Tally]:
    rules, tally = recipe.needs(recipe.records, "records"), Tally()
    table = read_drags(drags_file, rules)
    if recipe.cpue:
        table = recipe.located(table, {name: zone.bands for name, zone in recipe.cpue.zones.items()})
    if recipe.split:
        table = recipe.located(table, recipe.split.bands)
    drags = _with_depths(table.frame.assign(day_number=table.frame.groupby(_DAY).ngroup()), rules, tally)
    drags = reconcile(drags, read_landings(landings_file, table), recipe, tally)
    drags = tally.remove(drags, drags["depth"].isna(), "no depth in any drag of the day", "drags")
    if recipe.split:
        drags, species = (SpeciesSplit(recipe).apply(drags, rules.sizes), [recipe.split.deep, recipe.split.shallow])
    else:
        drags, species = drags.assign(**{rules.target: drags[rules.sizes].sum(axis=1)}), [rules.target]
    days = _accumulate(drags, list(dict.fromkeys([*species, *rules.sizes, *rules.bycatch])), rules, tally)
    return _filter(days, recipe, rules, tally).reset_index(drop=True), tally
