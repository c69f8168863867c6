"""Our hake results in long tables, each row with `ours` beside `published`."""

import dataclasses
import functools
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import mse
from mse.conditioning.conditioned import OperatingModel
from mse.conditioning.tables import numbers_moving
from mse.files.library import find

AXES_2006 = ["M", "C", "H", "SR"]
_OUR_NAMES = {
    "k_sp": "K",
    "h": "h",
    "msy": "MSY",
    "b_sp_msy": "BMSY",
    "msyl_sp": "BMSY/K",
    "m_2": "M at 2",
    "m_5": "M at 5",
    "m_5_plus": "M at 5",
}
_OUR_NAMES |= {f"b_sp_{year}_over_k_sp": "B/K" for year in (2004, 2008, 2016)}
_OUR_NAMES |= dict.fromkeys(("b_sp_2004_over_msyl_sp", "b_sp_2008_over_msyl_sp", "b_sp_2016_over_b_sp_msy"), "B/BMSY")


def published(name: str) -> pd.DataFrame:
    table = pd.read_csv(
        Path(__file__).parent / "published" / f"{name}.csv", keep_default_na=False, na_values={"value": [""]}
    )
    table = table.rename(columns={"value": "published"})
    return table.assign(quantity=table["quantity"].replace(_OUR_NAMES)) if "quantity" in table else table


@functools.cache
def models(name: str, **only: Any) -> list[OperatingModel]:
    return mse.load_operating_models(name, only=only)


def quantities(oms: list[OperatingModel]) -> pd.DataFrame:
    rows = []
    for om in oms:
        found, mortality = om.quantities(), om.population.mortality[-1, :, 0, 0]
        ours = {
            "K": found["ssb0"],
            "h": found["steepness"],
            "MSY": found["msy"],
            "BMSY": found["ssb_msy"],
            "B/K": found["depletion"],
        }
        ours |= {
            "BMSY/K": found["ssb_msy"] / found["ssb0"],
            "B/BMSY": found["ssb_over_ssb_msy"],
            "M at 2": mortality[:, 2],
            "M at 5": mortality[:, 5],
        }
        rows += [
            om.model.levels | {"stock": stock, "quantity": name, "ours": values[at]}
            for at, stock in enumerate(om.spec.stocks)
            for name, values in ours.items()
        ]
    return pd.DataFrame(rows)


def estimates_2006() -> pd.DataFrame:
    """Table C1."""
    return published("reference_set_2006_estimates").merge(quantities(models("hake-2006")))


def summary_2006() -> pd.DataFrame:
    """Table 1."""
    ours = estimates_2006().groupby(["stock", "quantity"], sort=False)["ours"].agg(["mean", "min", "max"])
    long = ours.reset_index().melt(["stock", "quantity"], var_name="statistic", value_name="ours")
    return published("reference_set_2006_summary").query("group == 'all'").merge(long)


def catch_weights_2006() -> pd.DataFrame:
    cases = [{"M": "M1", "C": "C3a", "H": "H1", "SR": "SR1"}, {"M": "M4", "C": "C3a", "H": "H4", "SR": "SR1"}]
    oms = [om for case in cases for om in models("hake-2006", catch_weight="start_of_year", **case)]
    lighter = quantities(oms).rename(columns={"ours": "ours, start-of-year weights"})
    mixed = [
        om.model.levels | {"stock": stock, "quantity": "MSY", "the same, with MSY at mid-year weights": msy}
        for om in oms
        for stock, msy in zip(om.spec.stocks, _msy_at_midyear_weights(om), strict=True)
    ]
    return estimates_2006().merge(lighter).merge(pd.DataFrame(mixed), how="left")


def _msy_at_midyear_weights(om: OperatingModel) -> np.ndarray:
    year, biologies = om.steady_fishery.year, om.population.biology.values()
    by_weight = year.pattern.selectivity * np.ravel([biology.weight(0.5)[-1] for biology in biologies])
    return dataclasses.replace(
        om.steady_fishery, year=year._replace(pattern=year.pattern._replace(by_weight=by_weight))
    ).msy.msy


def likelihood_2006() -> pd.DataFrame:
    """Table C2, with its two historic CPUE rows under their right names, and our terms without their weights."""
    rows = []
    for om in models("hake-2006"):
        terms = om.likelihood()
        ours = {key: value for key, value in terms.items() if key[0] in ("cpue", "survey")}
        for (name, stock), entry in om.spec.series("age_compositions").items():
            component = "commercial_caa" if name in om.spec.fleets else "survey_caa"
            ours[component, name, stock] = terms["age_compositions", name, stock] / entry.weight
        ours["recruitment_penalty", "", "both"] = sum(value for key, value in terms.items() if key[0] == "recruitment")
        ours["total", "", "both"] = sum(terms.values())
        rows += [
            om.model.levels | dict(zip(("component", "series", "stock"), key, strict=True)) | {"ours": value}
            for key, value in ours.items()
        ]
    table = published("reference_set_2006_likelihood")
    return table.assign(series=table["series"].replace({"icseaf_wc": "icseaf_sc", "icseaf_sc": "icseaf_wc"})).merge(
        pd.DataFrame(rows)
    )


def estimates_2008() -> pd.DataFrame:
    """Table 2."""
    return (
        published("baseline_2008_estimates")
        .query("assessment == 'new_baseline'")
        .merge(quantities(models("hake-2008")))
    )


def retrospectives_2008() -> pd.DataFrame:
    runs = [*models("hake-2008", M="published"), *models("hake-2008", M="published", data_to=("2007", "2006"))]
    return quantities(runs).fillna({"data_to": "2008"})


def selectivities_2008() -> pd.DataFrame:
    """Fig. 2, with M as published."""
    (om,), table = models("hake-2008", M="published"), published("baseline_2008_selectivity")

    def ours(series: str, stock: str, period_or_gear: str, age: int) -> float:
        if series in om.spec.fleets:
            year = int(period_or_gear[-4:] or om.spec.years[1])
            return om.population.fleet_selection(series, stock).at_age[year - om.spec.years[0], 0, age]
        index = om.spec.indices[series][stock]
        gear = list(index.gears).index(period_or_gear) if index.gears else 0
        return om.population.index_selections(index, stock)[gear].at_age[-1, 0, age]

    keys = table[["series", "stock", "period_or_gear", "age"]].itertuples(index=False)
    return table.rename(columns={"selectivity": "published"}).assign(ours=[ours(*key) for key in keys])


def estimates_2017() -> pd.DataFrame:
    """Table 1. Its biomass is that of 2016, and ours that of 2013."""
    return (
        published("spatial_2017_estimates").rename(columns={"model": "movement"}).merge(quantities(models("hake-2017")))
    )


def published_steepness_2017() -> pd.DataFrame:
    """With steepness held at the paper's, so not independent of Table 1."""
    ours = quantities(models("hake-2017", steepness="published")).query("quantity != 'h'")
    return published("spatial_2017_estimates").rename(columns={"model": "movement"}).merge(ours)


def rival_optima() -> pd.DataFrame:
    """For each fit, the closest optimum in which capensis is in another state."""
    rows = []
    for name in ("hake-2006", "hake-2008", "hake-2010", "hake-2014", "hake-2017"):
        for fit in (om.fit for om in models(name) if om.fit):
            state = fit.depletion["capensis"]
            rivals = [one for one in fit.other_optima if not 1 / 1.5 < one.depletion["capensis"] / state < 1.5]
            if rivals:
                rows.append((fit.model, fit.nll, state, rivals[0].nll - fit.nll, rivals[0].depletion["capensis"]))
    return pd.DataFrame(rows, columns=["model", "-lnL", "capensis B/K", "rival's -lnL above it", "rival's B/K"])


def moving_2017() -> pd.DataFrame:
    """Table 2A2. Age 0 moves as age 1 does, but the table does not count it."""
    ours = numbers_moving(models("hake-2017", movement="A")[0], 1998, 2012, youngest=1).rename(
        columns={"numbers": "ours"}
    )
    return (
        published("spatial_2017_numbers_moving")
        .rename(columns={"numbers": "published"})
        .merge(ours.drop(columns="proportion"))
    )


def bounds_2010(results: xr.Dataset) -> pd.DataFrame:
    """Table E1."""
    ours = mse.check(results, find("model", "hake-2014").with_name("indices.csv"))
    columns = {"lower": "our lower", "median": "our median", "upper": "our upper"}
    table = published("omp_2010_bounds").merge(ours[["stock", "quantity", "year", *columns]].rename(columns=columns))
    return table.assign(inside=np.asarray(table["our median"].between(table["lower"], table["upper"])))
