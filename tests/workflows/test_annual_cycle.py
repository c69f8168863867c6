"""`mse advise` and `mse check`."""

import json

import numpy as np
import pandas as pd
import pytest
from toy import ROOT, write_model, write_scenario

import mse
from mse.data.models import load_models
from mse.workflows.estimation_models import as_first_known, declared_model

DATA = ROOT / "operating_models" / "hake-2014"
FILES = ("--indices", DATA / "indices.csv", "--catches", DATA / "catches.csv")


@pytest.fixture
def indices():
    return pd.read_csv(DATA / "indices.csv")


def advise_on(indices, catches=DATA / "catches.csv", year=2012, tac=144.671):
    indices.to_csv("indices.csv", index=False)
    return mse.advise("omp-2010", year=year, tac=tac, indices="indices.csv", catches=catches)


def test_one_real_year(cli):
    advice = json.loads(cli("advise", "omp-2010", "--year", 2012, "--tac", 144.671, *FILES, "--json")[1])
    assert (advice["year"], advice["review"], advice["limit"]) == (2013, False, None)
    assert advice["tac"] == advice["unconstrained"] == pytest.approx(157.1, abs=0.05)
    assert json.loads(cli("advise", "omp-2010", "--year", 2013, "--tac", 156.075, *FILES, "--json")[1])["review"]
    text = cli("advise", "omp-2010", "--year", 2010, "--tac", 119.8, *FILES)[1]
    assert all(
        word in text for word in ("slope.cpue_wc", "level.survey_sc_autumn", "penalty", "share", "upper", "131.78")
    )
    assert "an example on the data of hake-2014" in cli("advise", "omp-2010", "--year", 2012, "--tac", 144.671)[1]


def test_piped_cautions_are_given_once_and_survive_a_failure(study, cli, indices):
    _, output, error = cli("advise", "omp-2010", "--year", 2013, "--tac", 156.075, *FILES)
    assert "Caution: survey_wc_summer of capensis ends in 2012" in output and "Caution" not in error
    indices.query("not (series == 'cpue_sc' and year >= 2011)").to_csv("indices.csv", index=False)
    status, _, error = cli(
        "advise", "omp-2010", "--year", 2012, "--tac", 144.671, "--indices", "indices.csv", *FILES[2:]
    )
    assert status != 0 and "Caution: cpue_sc of paradoxus ends in 2010" in error


def test_only_what_was_known_is_used(study, indices):
    later = (indices["year"] > 2011) | (indices["series"].str.startswith("cpue") & (indices["year"] == 2011))
    catches = pd.read_csv(DATA / "catches.csv")
    catches.query("year < 2011").to_csv("catches.csv", index=False)
    assert advise_on(indices, year=2011)["working"] == advise_on(indices[~later], "catches.csv", year=2011)["working"]


def test_a_column_for_each_series_reads_as_the_long_form(study, indices):
    indices = indices[indices["stock"] != "both"].assign(
        name=lambda rows: rows["series"] + " " + rows["stock"].str.title()
    )
    wide = indices.pivot(index="year", columns="name", values="value").join(
        indices.dropna(subset="gear").pivot(index="year", columns="name", values="gear").add_suffix(" gear")
    )
    pd.read_csv(DATA / "catches.csv").pivot_table("catch", "year", "stock", "sum").to_excel("catches.xlsx")
    assert advise_on(wide.reset_index(), "catches.xlsx")["tac"] == pytest.approx(
        advise_on(indices.drop(columns="name"))["tac"], rel=1e-12
    )


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (
            lambda rows: rows.query("not (series == 'cpue_sc' and year == 2011)"),
            "indices.csv: cpue_sc of paradoxus has no value for 2011",
        ),
        (lambda rows: rows.query("series != 'cpue_wc'"), "there is no series 'cpue_wc'"),
        (lambda rows: pd.concat([rows, rows[-1:]]), r"row \d+: duplicate of row"),
        (lambda rows: rows.assign(value=rows["value"].mask(rows["year"] == 2010, 0)), r"row \d+: .* must be positive"),
        (lambda rows: rows.replace({"gear": {"old": "odd"}}), r"row \d+: unknown gear 'odd'"),
        (lambda rows: rows.drop(columns="gear"), "the gear is not given"),
    ],
)
def test_bad_data_for_advice(study, indices, damage, message):
    with pytest.raises(mse.InputError, match=message):
        advise_on(damage(indices))


def test_a_tac_in_other_units(cli):
    status, _, error = cli("advise", "omp-2010", "--year", 2012, "--tac", 144671, *FILES)
    assert status == 2 and "different units" in error


def replicate_tables(run):
    """One replicate's observations, as a user would have recorded them."""
    real = ROOT / "operating_models" / "hake-2010"
    simulated = [
        run[name].to_dataframe("value").reset_index().rename(columns={"earlier_year": "year"})
        for name in ("earlier_index", "index")
    ]
    simulated = pd.concat(simulated).dropna(subset="value")[["series", "stock", "year", "value"]]
    simulated["gear"] = np.where(simulated["series"].str.startswith("survey"), "new", "")
    pd.concat([pd.read_csv(real / "indices.csv"), simulated]).to_csv("indices.csv", index=False)
    catches = [
        run[name].to_dataframe("catch").reset_index().rename(columns={"history_year": "year"})
        for name in ("history_catch", "catch")
    ]
    pd.concat(catches)[["year", "stock", "catch"]].to_csv("catches.csv", index=False)


def test_a_simulated_replicate_through_the_command_gives_its_own_tacs(study, cli, main_run):
    run = main_run.isel(procedure=0, om=7, replicate=41)
    replicate_tables(run)
    tac = 119.8
    for year in range(2010, 2030):
        tac = json.loads(
            cli(
                "advise",
                "omp-2010",
                "--year",
                year,
                "--tac",
                tac,
                "--indices",
                "indices.csv",
                "--catches",
                "catches.csv",
                "--json",
            )[1]
        )["tac"]
        assert tac == pytest.approx(run["tac"].sel(year=year + 1).item(), rel=1e-10)


def test_advice_from_a_scenario_keeps_its_parameters_lags_and_interval(study):
    write_model(study, {"indices": {"survey": {"lag": 1}}})
    entry = {"name": "index-target", "label": "mine", "parameters": {"gain": 0.2}, "interval": 2}
    scenario, files = (
        write_scenario(study, procedures=[entry]),
        {name: f"operating_models/toy/{name}.csv" for name in ("indices", "catches")},
    )
    assert mse.advise("mine", scenario=scenario, year=2020, tac=45, **files)["tac"] == pytest.approx(
        mse.run(scenario)["tac"][0, 0, 0, 0].item()
    )
    assert mse.advise("mine", scenario=scenario, year=2021, tac=47, **files)["tac"] == 47
    assert "give --first-year" in mse.advise("index-target", year=2020, tac=45, **files)["notes"][0]


@pytest.mark.parametrize("changes", [{}, {"stocks": {"cod": {"mortality": 0.2}}}])
def test_a_spare_column_is_noted_once_though_the_model_is_also_the_assessment(study, caplog, changes):
    folder = write_model(study, {"stocks": {"cod": {"ssb0": {"start": 1500, "bounds": [100, 1e5]}}}})
    pd.read_csv(folder / "catches.csv").assign(port="Hull").to_csv(folder / "catches.csv", index=False)
    (model,) = load_models(folder)
    as_first_known(declared_model(mse.Assessment(changes=changes), model, None), 2019)
    mse.advise("index-slope", year=2020, tac=45, model=folder)  # a command of its own, and so a second notice
    assert caplog.text.count("the column 'port' is not used") == 2


def test_the_real_indices_on_the_envelopes(study, cli, main_folder, main_run, indices):
    status, output, _ = cli("check", main_folder, "--indices", DATA / "indices.csv", "--out", "check")
    table = pd.read_csv("check/bounds.csv")
    assert status == 0 and "working group" in output and (study / "check/survey.png").exists()
    assert list(table) == ["stock", "quantity", "year", "lower", "median", "upper", "observed", "outside"]
    assert set(table["quantity"]) == set(pd.read_csv(ROOT / "validation/published/omp_2010_bounds.csv")["quantity"])
    assert (table["outside"] == ((table["observed"] < table["lower"]) | (table["observed"] > table["upper"]))).all()

    table, real = (
        table.set_index(["stock", "quantity", "year"]),
        indices.query("stock == 'capensis'").set_index(["series", "year"])["value"],
    )
    simulated = main_run["index"].sel(stock="capensis", series="cpue_wc", year=2012) / real["cpue_wc", 2009]
    expected = [*np.percentile(simulated, [2.5, 50, 97.5]), real["cpue_wc", 2012] / real["cpue_wc", 2009]]
    np.testing.assert_allclose(table.loc[("capensis", "cpue_wc", 2012)][:4].astype(float), expected)
    cpue = sum(real[name, 2011] / real[name, 2010] - 1 for name in ("cpue_wc", "cpue_sc")) / 2
    survey = real["survey_wc_summer", 2011] / (0.8 * real["survey_wc_summer", 2010]) - 1
    assert table.loc[("capensis", "discrepancy_wc", 2010), "observed"] == pytest.approx(100 * (survey - cpue))


def test_rescaled_cpue_changes_nothing_and_a_collapse_is_flagged(study, main_run, indices):
    def checked(rows, **options):
        rows.to_csv("indices.csv", index=False)
        return mse.check(main_run, "indices.csv", **options)

    usual = checked(indices)
    rescaled = checked(
        indices.assign(value=indices["value"] * np.where(indices["series"].str.startswith("cpue"), 7, 1))
    )
    np.testing.assert_allclose(rescaled["observed"], usual["observed"])
    collapsed = checked(indices.assign(value=indices["value"] * np.where(indices["year"] > 2010, 0.1, 1)))
    assert (
        collapsed.query("kind == 'survey' and year > 2010 and observed > 0")["outside"].all()
        and collapsed.attrs["chance"] == 0
    )
    assert checked(indices, level=50).attrs["breaches"] > usual.attrs["breaches"]
    with pytest.raises(mse.InputError, match="no value for the base year, 2009"):
        checked(indices.query("year != 2009"))
    with pytest.raises(mse.InputError, match="unknown gear 'neww'"):
        checked(indices.replace({"gear": {"new": "neww"}}))


def test_eight_independent_checks_at_90_per_cent_breach_57_per_cent_of_the_time(study):
    write_model(study, {"indices": {"cpue": {"future": False}}})
    results = mse.run(write_scenario(study, replicates=8000, future={"recruitment_sigma": 0, "uncertain_ages": 0}))
    values = results["index"].median("replicate").values.ravel()[:8] * ([5] + [1] * 7)
    pd.DataFrame({"series": "survey", "year": range(2021, 2029), "value": values}).to_csv("real.csv", index=False)
    about = mse.check(results, "real.csv", level=90).attrs
    assert (about["checks"], about["breaches"]) == (8, 1) and about["chance"] == pytest.approx(1 - 0.9**8, abs=0.015)


def test_a_tac_that_cannot_be_checked_is_named_and_a_tolerance_in_per_cent_is_refused(main_run):
    real = {"indices": DATA / "indices.csv", "catches": DATA / "catches.csv"}
    notes = mse.check(main_run, **real, tacs={2012: 144.671, 2042: 150}).attrs["notes"]
    assert [note[:15] for note in notes if "is not checked, since" in note] == ["The TAC of 2042"]
    with pytest.raises(mse.InputError, match="--tolerance is a fraction"):
        mse.check(main_run, **real, tolerance=3)


def test_published_bounds_and_the_other_triggers(study, main_run):
    years = [2007, 2009, 2011, 2012]
    pd.DataFrame(
        {"stock": "paradoxus", "year": years, "ssb": [100, 110, 120, 90], "recruitment": [1, 2, 2.2, 20]}
    ).to_csv("new.csv", index=False)
    published = ROOT / "validation/published/omp_2010_bounds.csv"
    table = mse.check(
        main_run,
        DATA / "indices.csv",
        "out",
        bounds=published,
        catches=DATA / "catches.csv",
        tacs={2011: 131.78, 2012: 144.671},
        assessment="new.csv",
    )
    table, catches = (
        table.set_index(["stock", "quantity", "year"]),
        pd.read_csv(DATA / "catches.csv").query("year == 2012"),
    )
    assert table.loc[("paradoxus", "survey_wc_summer", 2011), ["lower", "upper"]].tolist() == [145.4, 657.6]
    assert table.loc[("paradoxus", "recruitment", 2012), "beyond"] == pytest.approx(10 - 1.57)
    assert [table.loc[("paradoxus", "ssb_to_limit", year), "outside"] for year in (2011, 2012)] == [False, True]
    assert table.loc[("", "catch_to_tac", 2012), "observed"] == pytest.approx(catches["catch"].sum() / 144.671)
    share = catches.query("stock == 'paradoxus'")["catch"].sum() / catches["catch"].sum()
    assert table.loc[("paradoxus", "catch_share", 2012), "observed"] == pytest.approx(share)
