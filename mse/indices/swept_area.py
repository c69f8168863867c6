"""Survey biomass by the swept-area method (2010 Appendix C)."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd

from mse.data.series_tables import SERIES, YEAR
from mse.errors import InputError
from mse.files.tables import Column, Table, Wide, optional, read_table
from mse.indices.recipe import ZONE, Recipe, Survey, with_zones
from mse.indices.tally import Tally

log = logging.getLogger("mse")
METRES_PER_MILE = 1852
_TOW = ["series", "year", "tow"]


def _read_tows(path: str | Path) -> Table:
    columns = [SERIES, YEAR, Column("tow", "label"), ZONE, optional("band", "label"), optional("gear", "label")]
    columns += [*map(Column, ("depth", "speed", "duration", "width")), optional("damaged", "integer")]
    table = read_table(path, [*columns, Column("stock", "label"), Column("catch")], wide=Wide("stock", "catch"))
    frame = table.frame
    table.require_unique([*_TOW, "stock"])
    table.refuse(frame["catch"] < 0, "the catch {catch} is negative.")
    table.refuse(frame["width"] <= 0, "the width of the net must be above zero.")
    lacking = frame.groupby(_TOW)["stock"].transform("size") < frame.groupby(["series", "year"])["stock"].transform(
        "nunique"
    )
    table.refuse(lacking, "tow {tow} has no catch for one of the stocks. Write 0 if it caught none.")
    table.refuse(
        frame.groupby(["series", "year"])["gear"].transform("nunique") > 1, "{series} uses two gears in {year}."
    )
    return table


def _strata(recipe: Recipe, survey: Survey) -> pd.DataFrame:
    rows = recipe.strata(survey.strata).frame
    rows = rows if survey.by_band else rows.assign(band="")
    strata = rows.groupby(["zone", "band", "depth_min", "depth_max"], as_index=False)["area"].sum()
    return strata[strata["area"] > 0].sort_values("depth_max", ignore_index=True)


def _valid_tows(tows: pd.DataFrame, strata: pd.DataFrame, survey: Survey, tally: Tally) -> pd.DataFrame:
    """Each tow gets the position of its stratum. A stratum of 101 to 200 m starts just below 100 m."""
    stratum = np.full(len(tows), -1)
    for at, own in strata[::-1].iterrows():
        is_here = (tows["zone"] == own["zone"]) & ((tows["band"] == own["band"]) | (not survey.by_band))
        stratum[is_here & (tows["depth"] > own["depth_min"] - 1) & (tows["depth"] <= own["depth_max"])] = at
    tows = tows.assign(stratum=stratum)
    kept = tows.drop_duplicates(_TOW)
    for name, (low, high) in (("duration", survey.duration), ("speed", survey.speed)):
        kept = tally.remove(
            kept, ~kept[name].between(low, high) | (kept[name] <= 0), f"{name} outside {low:g} to {high:g}", "tows"
        )
    kept = tally.remove(kept, kept["damaged"] > 0, "damage that affected the catch", "tows")
    kept = tally.remove(kept, kept["stratum"] < 0, "outside every stratum", "tows")
    return tows.merge(kept[_TOW])


def swept_area_biomass(path: str | Path, recipe: Recipe, allow_empty_strata: bool) -> tuple[pd.DataFrame, Tally]:
    survey, tally = recipe.needs(recipe.survey, "survey"), Tally()
    strata = _strata(recipe, survey)
    table = with_zones(_read_tows(path), list(strata["zone"].unique()))
    tows = _valid_tows(table.frame, strata, survey, tally)
    swept = tows["speed"] * tows["duration"] / 60 * tows["width"] / METRES_PER_MILE
    by_survey = dict(list(tows.assign(density=tows["catch"] / swept).groupby(["series", "stock", "year"])))
    rows, notes = [], dict[str, None]()
    for key, recorded in table.frame.groupby(["series", "stock", "year"]):
        density = (
            by_survey.get(key, tows.assign(density=0.0)[:0]).groupby("stratum")["density"].agg(["mean", "sem", "size"])
        )
        name = f"{key[0]} in {key[2]}"
        for at, own in strata[strata["zone"].isin(recorded["zone"])].iterrows():
            place = " ".join(filter(None, (own["zone"], own["band"], f"{own['depth_min']:g}-{own['depth_max']:g} m")))
            if at not in density.index and not allow_empty_strata:
                raise InputError(
                    f"{table.path}: {name} has no valid tow in the stratum {place}, so its biomass would be too low. "
                    "Remove that survey, merge the stratum with another, or add --allow-empty-strata."
                )
            if at not in density.index:
                notes[f"{name}: the stratum {place} has no valid tow, and adds no biomass."] = None
            elif density.loc[at, "size"] == 1:
                notes[f"{name}: the stratum {place} has one valid tow, so its CV is taken to be 1."] = None
        area = strata.loc[density.index, "area"] * survey.mass_scale
        value, se = (
            (density["mean"] * area).sum(),
            np.sqrt(((density["sem"].fillna(density["mean"]) * area) ** 2).sum()),
        )
        if value > 0:
            rows.append((*key, value, se, recorded["gear"].iloc[0]))
        else:
            notes[f"{name} caught no {key[1]}. An index must be positive, so that year is left out."] = None
    for note in notes:
        log.warning("%s", note)
    return pd.DataFrame(rows, columns=["series", "stock", "year", "value", "se", "gear"]), tally
