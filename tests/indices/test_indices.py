"""Raw records to indices."""

import math
import shutil

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from toy import ROOT, STOCK, write_model

import mse
from mse.data.models import load_models

RECIPE = """
[survey]
strata = "strata.csv"
duration = [20, 35]
speed = [3, 3.5]
[cpue]
stocks = ["cod"]
strata = "strata.csv"
covariates = ["squid"]
seasons = { early = [1, 2, 3, 4, 5, 6], late = [7, 8, 9, 10, 11, 12] }
standard_season = "late"
zones.sea = { depth_edges = [100], bands = { edges = [50], names = ["south", "north"] } }
"""
AREAS = {("south", 100): 100, ("south", 200): 300, ("north", 100): 200, ("north", 200): 400}


@pytest.fixture
def recipe(study):
    rows = [f"{band},{depth - 99},{depth},{area}" for (band, depth), area in AREAS.items()]
    (study / "strata.csv").write_text("\n".join(["band,depth_min,depth_max,area", *rows]))
    (study / "recipe.toml").write_text(RECIPE)
    return "recipe.toml"


def test_swept_area_by_hand(recipe):
    """A tow at 3 knots for 20 minutes, 18.52 m wide, sweeps 0.01 square miles."""
    tows = pd.DataFrame(
        {"series": "survey", "year": 2020, "tow": range(8), "speed": 3.0, "duration": 20, "width": 18.52, "damaged": 0}
    )
    tows = tows.assign(depth=[50, 100, 100.5, 150, 150, 150, 150, 250], cod=[10, 30, 0, 8, 999, 999, 999, 999])
    tows.loc[4, "duration"], tows.loc[5, "speed"], tows.loc[6, "damaged"] = 36, 2.9, 1
    tows.to_csv("tows.csv", index=False)
    index = mse.index.survey("tows.csv", recipe)
    assert index.loc[0, ["value", "se"]].tolist() == pytest.approx(
        [2 * 300 + 0.4 * 700, math.hypot(1 * 300, 0.4 * 700)]
    )
    assert [rule["removed"] for rule in index.attrs["rules"]] == [1, 1, 1, 1]
    tows[2:].to_csv("tows.csv", index=False)
    with pytest.raises(mse.InputError, match="no valid tow in the stratum 1-100 m"):
        mse.index.survey("tows.csv", recipe)


def test_the_species_split_by_hand(study):
    (study / "records.csv").write_text(
        "year,coast,depth,latitude,longitude,small,medium,large\n1980,wc,330,-29.5,,0,0,100\n2015,sc,300,,21.5,0,50,0\n"
    )
    split = mse.index.split("records.csv", "hake")
    west, south = 0.03724 * (330 - (379.66 - 15.91 - 30.50)), 0.05547 * (300 - (238.82 + 0 + 44.52))
    np.testing.assert_allclose(split["capensis"], [100 / (1 + math.exp(west)), 50 / (1 + math.exp(south))])
    np.testing.assert_allclose(split["capensis"] + split["paradoxus"], [100, 50])


def prepared(landings, unassigned=None):
    """Each landing is a list of drags, given by how they differ from the usual, on one vessel's day."""
    usual = {
        "company": 1,
        "year": 2000,
        "month": 1,
        "day": 1,
        "coast": "wc",
        "division": "a",
        "depth": 300,
        "latitude": 32,
        "grid": 400,
        "mesh": 110,
    }
    usual |= {
        "effort": 100,
        "target": "hake",
        "small": 100,
        "medium": 200,
        "large": 100,
        "ungraded": 0,
        "premium": 0,
        "snoek": 0,
        "horse_mackerel": 0,
        "other_bycatch": 0,
    }
    drags = [usual | {"landing": name, "vessel": name} | drag for name, own in landings.items() for drag in own]
    pd.DataFrame(drags).to_csv("drags.csv", index=False)
    if unassigned:
        pd.DataFrame([{"landing": name} | own for name, own in unassigned.items()]).to_csv("landings.csv", index=False)
    days = mse.index.prepare("drags.csv", "hake", landings=unassigned and "landings.csv")
    return days.set_index("vessel"), {rule["rule"]: rule["removed"] for rule in days.attrs["rules"] if rule["removed"]}


def test_each_exclusion_is_counted(study):
    nothing, two = {"small": 0, "medium": 0, "large": 0}, [{}, {}]
    landings = {
        "kept": two,
        "single": [{}],
        "unsized": [nothing] * 2,
        "fillets": two,
        "premium": [{"large": 0}] * 2,
        "sized": two,
    }
    landings |= {
        "bad_drags": [{}, nothing | {"ungraded": 5}, {"grid": 900}, {"effort": 0}],
        "divided": [{}, {"division": "b"}],
    }
    landings |= {
        "500": two,
        "outsider": [{"company": 9999}] * 2,
        "typo": [{"large": 1e6}] * 2,
        "squid": [{"snoek": 1e6}] * 2,
    }
    landings |= {
        "long": [{"effort": 546}] * 2,
        "aborted": [{}, nothing | {"day": 2}],
        "mixed": [{}, {"target": "sole"}],
    }
    days, removed = prepared(
        landings,
        {"fillets": {"unassigned_fillets": 1}, "premium": {"unassigned_premium": 1}, "sized": {"unassigned_sized": 1}},
    )
    assert sorted(days.index) == ["aborted", "bad_drags", "kept"]
    assert [(rule.split()[0], count) for rule, count in removed.items()] == [
        ("1.", 1), ("2.", 2), ("3.", 2), ("4.", 2), ("5.", 2), ("8.", 1), ("11.", 1), ("12.", 1),
        ("no", 1), ("vessel", 1), ("company", 1), ("hake", 1), ("bycatch", 1), ("effort", 1), ("no", 1), ("not", 1),
    ]  # fmt: skip


def test_reallocations_and_daily_accumulation_by_hand(study):
    day = [
        {"depth": 200, "latitude": 31},
        {"depth": 999, "latitude": 32, "mesh": 75},
        {"depth": 400, "latitude": 35, "division": "b", "mesh": 85, "target": "sole"},
    ]
    landings = {"day": day, "extra": [{"ungraded": 210, "premium": 10}, {"day": 2, "large": 300}]}
    landings |= {
        "usual": [{"depth": 150}] * 5,
        "unmatched": [{"depth": 150, "small": 0, "medium": 0}, {"depth": 150, "day": 2, "medium": 100}],
    }
    days, _ = prepared(
        landings,
        {
            "extra": {"unassigned_premium": 40, "unassigned_ungraded": 100, "unassigned_broken": 26},
            "unmatched": {"unmatched_catch": 800},
        },
    )
    assert days.loc["day", ["effort", "depth", "latitude", "division", "medium"]].tolist() == [300, 300, 31.5, "a", 600]
    assert np.isnan(days.loc["day", "mesh"])
    sizes = ["small", "medium", "large"]
    np.testing.assert_allclose(days.loc["extra", sizes], 1.1 * np.array([[150, 300, 180], [100, 200, 330]]))
    np.testing.assert_allclose(days.loc["unmatched", sizes], [[50, 100, 50], [150, 300, 150]])
    np.testing.assert_allclose(days["paradoxus"] + days["capensis"], days[sizes].sum(axis=1))


def simulated_days(count=1500, noise=0.4):
    rng = np.random.default_rng(3)
    days = pd.DataFrame(
        {
            "vessel": rng.integers(6, size=count),
            "year": rng.integers(2011, 2016, count),
            "month": rng.integers(1, 13, count),
        }
    )
    days = days.assign(
        depth=rng.choice([100, 200], count),
        latitude=rng.choice([49, 51], count),
        effort=rng.uniform(1, 3, count),
        squid=rng.exponential(1, count),
    )
    effects = 0.1 * (days["year"] - 2011) + 0.1 * days["vessel"] + days["depth"] / 300 + days["latitude"] / 10
    return days.assign(
        cod=days["effort"] * np.exp(effects + rng.normal(0, noise, count)) * (rng.random(count) > noise / 10)
    )


def test_the_glm_against_statsmodels(recipe):
    days = simulated_days()
    days.to_csv("days.csv", index=False)
    delta = 0.1 * (days["cod"] / days["effort"]).mean()
    days = days.assign(
        y=np.log(days["cod"] / days["effort"] + delta), late=days["month"] > 6, s=days["squid"] / days["effort"]
    ).eval("s2 = s**2")
    fit = smf.ols("y ~ (C(year) + C(depth) + C(latitude))**2 + late + C(vessel) + s + s2", days).fit()
    median_vessel = np.median([0, *fit.params.filter(like="vessel")])
    cells = pd.DataFrame(
        [
            (year, 49 if band == "south" else 51, depth, area)
            for year in range(2011, 2016)
            for (band, depth), area in AREAS.items()
        ],
        columns=["year", "latitude", "depth", "area"],
    )
    density = (
        np.exp(fit.predict(cells.assign(vessel=0, late=True, s=days["s"].mean(), s2=days["s2"].mean())) + median_vessel)
        - delta
    )
    np.testing.assert_allclose(
        mse.index.cpue("days.csv", recipe)["value"],
        (density * cells["area"] / 1000).groupby(cells["year"]).sum(),
        rtol=1e-9,
    )


def test_an_empty_cell_is_filled_from_the_main_effects_and_reported(recipe, study, caplog):
    (study / recipe).write_text(RECIPE.replace("[cpue]", "[cpue]\ndelta = 0"))
    days = simulated_days(noise=0)
    days.to_csv("all.csv", index=False)
    days.query("not (year == 2013 and depth == 200)").to_csv("gap.csv", index=False)
    index = mse.index.cpue("gap.csv", recipe)
    np.testing.assert_allclose(index["value"], mse.index.cpue("all.csv", recipe)["value"], rtol=1e-8)
    assert (
        index.attrs["empty_cells"] == [{"interaction": "year:depth", "cell": "2013, sea over 100 m"}]
        and "1 interaction cells" in caplog.text
    )


def test_a_known_trend_is_recovered_from_a_changing_fleet_and_the_file_is_read_as_it_is(study, cli):
    for command in (
        "example raw",
        "prepare raw/drags.csv --landings raw/landings.csv --out days.csv",
        "survey raw/tows.csv --out surveys.csv",
        "cpue days.csv --add-to surveys.csv --out indices.csv",
    ):
        status, _, error = cli("index", *command.split(), "--recipe", "hake")
        assert (status, error) == (0, "")
    assert "SYNTHETIC" in (study / "raw/drags.csv").read_text()[:20]
    both = mse.index.cpue("days.csv", "hake").merge(
        pd.read_csv("raw/truth.csv", comment="#"), on=["series", "stock", "year"], suffixes=("", "_true")
    )
    for _, rows in both.groupby(["series", "stock"]):
        standardised, raw = (
            np.polyfit(rows["year"], np.log(rows[name] / rows["value_true"]), 1)[0] for name in ("value", "raw")
        )
        assert abs(standardised) < 0.02 and raw > 0.045  # the rest of the bias comes from the method's delta

    shutil.copytree(ROOT / "index_recipes" / "hake", "exact")
    (study / "exact/recipe.toml").write_text(
        (study / "exact/recipe.toml").read_text().replace("[cpue]", "[cpue]\ndelta = 1e-4")
    )
    exact = mse.index.cpue("days.csv", "exact").merge(both[["series", "stock", "year", "value_true"]])
    for _, rows in exact.query("series == 'cpue_wc'").groupby("stock"):
        assert abs(np.polyfit(rows["year"], np.log(rows["value"] / rows["value_true"]), 1)[0]) < 0.005

    advice = mse.advise(
        "index-slope",
        year=2012,
        tac=140,
        indices="indices.csv",
        catches=ROOT / "operating_models/hake-2014/catches.csv",
    )
    assert -0.07 < advice["working"]["slope"] < -0.02
    stocks = dict.fromkeys(("paradoxus", "capensis"), STOCK)
    series = dict.fromkeys(("cpue_wc", "cpue_sc"), {"fleet": "trawl"}) | dict.fromkeys(
        ("survey_wc", "survey_sc"), {"selectivity": "young"}
    )
    changes = {
        "stocks": stocks | {"cod": None},
        "indices": series | {"cpue": None, "survey": None},
        "data": {"indices": str(study / "indices.csv")},
    }
    assert [len(data.rows) for data in load_models(write_model(study, changes))[0].data.indices.values()] == [12] * 8


@pytest.mark.parametrize(("header", "zone"), [("", ""), ("zone,", "NORTH,")])
def test_limits_find_their_zone_however_it_is_written_or_say_that_they_did_not(study, caplog, header, zone):
    rules = 'target = "cod"\nsizes = ["whole"]\nquantile = 1\nquantile_table = "limits.csv"\n'
    zones = '[cpue]\nstocks = ["cod"]\nstrata = "strata.csv"\n[cpue.zones.North]\n'
    (study / "recipe.toml").write_text(f"[records]\n{rules}max_effort = {{ north = 15, sooth = 5 }}\n{zones}")
    (study / "limits.csv").write_text(f"{header}year,catch_type,limit\n{zone}2000,cod,1.5\n")
    days = {"day": [1, 2, 3], "effort": [10, 10, 20], "whole": [10, 20, 10]}  # kept, too rich and too long
    usual = {"landing": 1, "vessel": 1, "year": 2000, "month": 1, "target": "cod", "depth": 100}
    pd.DataFrame(days | usual).to_csv("drags.csv", index=False)
    assert mse.index.prepare("drags.csv", study / "recipe.toml")["day"].tolist() == [1]
    assert caplog.text.count("no day is in the zone") == caplog.text.count("'sooth'") == 1
