"""Standardised CPUE: a log-linear model, summed over strata by area (2010 equations A3 to A5)."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd

from mse.data.series_tables import YEAR
from mse.errors import InputError
from mse.files.tables import Column, Table, optional, read_table
from mse.indices.linear_model import LinearModel
from mse.indices.recipe import ZONE, Cpue, Recipe

log = logging.getLogger("mse")
MAX_COEFFICIENTS = 10_000


def _level_names(settings: Cpue) -> tuple[list[str], list[str]]:
    depths, areas = [], []
    for name, zone in settings.zones.items():
        depths += [f"{name} to {edge:g} m" for edge in zone.depth_edges] + [
            f"{name} over {max(zone.depth_edges, default=0):g} m"
        ]
        areas += [f"{name} {band}".strip() for band in zone.bands.names]
    return depths, areas


def classify(records: pd.DataFrame, settings: Cpue) -> tuple[np.ndarray, np.ndarray]:
    """Each record's depth class and area. The zones' classes are numbered one after another."""
    depth, area = np.zeros(len(records), int), np.zeros(len(records), int)
    depths = areas = 0
    for name, zone in settings.zones.items():
        own = records[here := (records["zone"] == name).to_numpy()]
        depth[here] = depths + np.searchsorted(zone.depth_edges, own["depth"].to_numpy())
        area[here] = areas + (
            own["band"].map(zone.bands.names.index).to_numpy() if "band" in own else zone.bands.position(own)
        )
        depths, areas = depths + len(zone.depth_edges) + 1, areas + len(zone.bands.names)
    return depth, area


def read_days(path: str | Path, recipe: Recipe, settings: Cpue) -> Table:
    catches = [*settings.stocks, *settings.covariates]
    columns = [Column("vessel", "label"), YEAR, Column("month", "integer"), ZONE, Column("depth"), Column("effort")]
    columns += [optional("latitude"), optional("longitude"), *map(Column, catches)]
    unused = ["day", "division", "mesh", *([*recipe.records.sizes, *recipe.records.bycatch] if recipe.records else [])]
    table = read_table(path, columns, ignored=unused)
    table.refuse(table.frame["effort"] <= 0, "the effort must be above zero.")
    table.refuse(~table.frame["month"].between(1, 12), "{month} is not a month.")
    table.refuse((table.frame[catches] < 0).any(axis=1), "a catch cannot be negative.")
    table.refuse(
        (table.frame[settings.stocks] == 0).any(axis=1) & (settings.delta == 0),
        "a catch of 0 needs a `delta` above zero.",
    )
    return recipe.located(table, {name: zone.bands for name, zone in settings.zones.items()})


def _strata(recipe: Recipe, settings: Cpue) -> pd.DataFrame:
    table = recipe.strata(settings.strata, list(settings.zones))
    for name, zone in settings.zones.items():
        table.where(table.frame["zone"] == name).with_names("band", zone.bands.names)
    limits = table.frame["zone"].map({name: zone.deeper_than for name, zone in settings.zones.items()})
    strata = table.frame[(table.frame["depth_max"] > limits) & (table.frame["area"] > 0)]
    depth, area = classify(strata.assign(depth=strata["depth_max"]), settings)
    share = strata["area"] / strata.groupby("zone")["area"].transform("sum")
    return pd.DataFrame({"zone": strata["zone"], "depth": depth, "area": area, "share": share})


def standardise(path: str | Path, recipe: Recipe) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The index of each zone and stock, beside the raw CPUE; and the empty cells that the index depends on."""
    settings = recipe.needs(recipe.cpue, "cpue")
    table, strata = read_days(path, recipe, settings), _strata(recipe, settings)
    days = table.frame
    (year, years), (vessel, vessels) = pd.factorize(days["year"], sort=True), pd.factorize(days["vessel"])
    seasons = {month: at for at, months in enumerate(settings.seasons.values()) for month in months}
    names = dict(zip(("year", "depth", "area"), (list(map(str, years)), *_level_names(settings)), strict=True))
    names |= {"season": list(settings.seasons), "vessel": list(vessels)}
    pairs = {name: name.split(":") for name in settings.interactions}
    names |= {name: [f"{a}, {b}" for a in names[one] for b in names[other]] for name, (one, other) in pairs.items()}
    if sum(map(len, names.values())) > MAX_COEFFICIENTS:
        raise InputError(
            f"{table.path}: its {len(vessels):,} vessels and {len(years)} years need more than the limit of "
            f"{MAX_COEFFICIENTS:,} coefficients."
        )

    def coded(**codes: np.ndarray) -> dict[str, np.ndarray]:
        return codes | {name: codes[one] * len(names[other]) + codes[other] for name, (one, other) in pairs.items()}

    depth, area = classify(days, settings)
    cpue, others = (
        days[own].to_numpy() / days[["effort"]].to_numpy() for own in (settings.stocks, settings.covariates)
    )
    delta = settings.delta * cpue.mean(axis=0)
    for stock in np.array(settings.stocks)[~cpue.any(axis=0)]:
        raise InputError(f"{table.path}: there is no catch of {stock}.")
    codes = coded(year=year, depth=depth, area=area, season=days["month"].map(seasons).to_numpy(), vessel=vessel)
    model = LinearModel(
        codes,
        {name: len(own) for name, own in names.items()},
        pairs,
        np.hstack([others, others**2]),
        np.log(cpue + delta),
    )

    fished = pd.DataFrame({"zone": days["zone"], "year": year}).drop_duplicates()
    cells = fished.merge(strata).sort_values(["zone", "year"], ignore_index=True)
    same = np.zeros(len(cells), int)
    wanted = coded(
        **{name: cells[name].to_numpy() for name in ("year", "depth", "area")},
        season=same + names["season"].index(settings.standard_season),
        vessel=same + np.bincount(vessel).argmax(),
    )
    empty = _empty_cells(model, wanted, names, table.path)
    predicted, is_determined = model.predict(wanted)
    if not (is_determined.all() or len(empty)):
        log.warning(
            "The records cannot tell some years' effects from those of vessels or strata, so the index is partly "
            "arbitrary."
        )
    power = model.coefficients[model.columns["vessel"]]
    density = np.exp(predicted + np.median(power, axis=0) - power[wanted["vessel"][0]]) - delta

    def by_year(values: np.ndarray, zone: pd.Series, position: np.ndarray, how: str) -> pd.Series:
        frame = pd.DataFrame(values, columns=pd.Index(settings.stocks, name="stock"))
        series = "cpue" if len(settings.zones) == 1 else "cpue_" + zone.to_numpy()
        return frame.assign(series=series, year=years[position]).groupby(["series", "year"]).agg(how).stack()

    index = pd.DataFrame(
        {
            "value": by_year(density * cells[["share"]].to_numpy(), cells["zone"], cells["year"].to_numpy(), "sum"),
            "raw": by_year(cpue, days["zone"], year, "mean"),
        }
    )
    index = index.reset_index().sort_values(["series", "stock", "year"], ignore_index=True)
    for row in index[~(index["value"] > 0)].itertuples():
        log.warning("%s of %s is not positive in %d, so that year is left out.", row.series, row.stock, row.year)
    return index[index["value"] > 0], empty


def _empty_cells(
    model: LinearModel, wanted: dict[str, np.ndarray], names: dict[str, list[str]], path: Path
) -> pd.DataFrame:
    found = [
        (term, names[term][code])
        for term, codes in wanted.items()
        for code in np.unique(codes)
        if not model.counts[model.columns[term]][code]
    ]
    for term, level in found:
        if ":" not in term:
            raise InputError(
                f"{path}: no record has the {term} '{level}', which the index needs. Change the recipe's strata or "
                "seasons."
            )
    return pd.DataFrame(found, columns=["interaction", "cell"])
