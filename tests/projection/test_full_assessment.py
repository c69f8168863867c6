"""The assessment that is refitted inside the loop. Most tests share one shape of model, and so its compiled code."""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from assessed_toy import AGED, SIZE, write_estimator, write_truth
from toy import REGIONS, SEXES, STOCK, YEARS, write_scenario

import mse
from mse.conditioning import refits
from mse.projection.assessment_feeds import feeds_of
from mse.runs import experiment
from mse.workflows.estimation_models import declared_model
from mse.workflows.scenarios import load_scenario

QUICK = {"last_year": 2027, "replicates": 6}
OWN_FIT = {"name": "catch-at-age", "parameters": {"f_target": 0.2}, "assessment": "estimator"}


@pytest.fixture
def assessed(study):
    write_truth(study)
    write_estimator(study)
    return study


def scenario(folder, *procedures, **settings):
    return write_scenario(folder, **(QUICK | settings), procedures=list(procedures or [OWN_FIT]))


def run(folder, *procedures, out=None, workers=1, **settings):
    return mse.run(scenario(folder, *procedures, **settings), out, workers=workers)


def with_assessment(label="fit", **keys):
    return OWN_FIT | {"label": label, "assessment": {"model": "estimator", **keys}}


def plan_of(path):
    loaded = load_scenario(path)
    (observed,), assessment = loaded.models["base"], loaded.candidates[0].manager.assessment
    return feeds_of(declared_model(assessment, observed, path.parent), observed, 2021)


def statistic(results, name):
    table = mse.performance(results)
    return table[(table["statistic"] == name) & (table["trial"] == "base")]["value"].tolist()


def cautions(results):
    return pd.read_csv(results.attrs["path"].replace("results.nc", "cautions.csv"), keep_default_na=False)


def test_exact_data_give_the_true_stock(study):
    """Its samples count for less than the fish in them, since the likelihood would otherwise be lost in rounding."""
    huge = {name: {"cod": {"sample_size": 1e12}} for name in ("trawl", "survey")}
    write_truth(
        study, {"age_compositions": huge, "indices": {"cpue": {"sd": 1e-9}, "survey": {"sd": 1e-9}}}, exact=True
    )
    ages = pd.read_csv(study / "operating_models/toy/age_compositions.csv")
    precise = {"indices": {"cpue": {"sd": 2e-4}, "survey": {"sd": 2e-4}}, "data": {"age_compositions": "ages.csv"}}
    ages.assign(sample_size=1e8).to_csv(write_estimator(study, precise) / "ages.csv", index=False)
    results = run(study, future={"uncertain_ages": 0}).isel(year=slice(-2))
    assert results["ssb"].std("replicate").max() > 10 and not results["failed_fit"].any()
    assert results["estimated_ssb"].values == pytest.approx(results["ssb"].values, rel=1e-4)
    assert results["estimated_fishing"].values == pytest.approx(results["fishing"].values, rel=1e-4)


def require_same_as_condition(folder, path, year=2025, replicate=3, **options):
    in_loop = mse.extract(path, folder / "again", year=year, replicate=replicate, **options)
    estimates = mse.condition(folder / "again", folder / "refit", report=False, workers=1)
    history = pd.read_csv(folder / "refit" / "history.csv")
    assert not in_loop["failed_fit"].any()
    refitted = history.set_index(["stock", "year"])["ssb"]
    assert in_loop.set_index(["stock", "year"])["ssb"].to_dict() == pytest.approx(refitted.to_dict(), rel=1e-4)
    return in_loop.set_index("year"), estimates.set_index("quantity")["value"]


@dataclass(frozen=True)
class Reader(mse.Procedure):
    asks_for = ("estimate", "ages", "fleet_catches")
    assessment = mse.Assessment(model="estimator")

    def advise(self, data):
        stock = data.estimate()
        seen = {"survey": data.index("survey").at(data.year - 1), "line": data.fleet_catch("line").recent_mean(1)}
        seen["aged_3"] = data.ages("trawl").at(data.year - 1)[3]
        return mse.Advice(data.forecast().catch(0.25), f_msy=stock.point("f_msy"), k=stock.point("ssb0"), **seen)


def test_a_fit_equals_mse_condition_on_what_the_procedure_saw(assessed):
    path = scenario(assessed, future={"recorded_catch_sd": 0.1})
    results = mse.run(path, procedures=Reader(), workers=1).isel(procedure=0, om=0, stock=0)
    in_loop, estimates = require_same_as_condition(assessed, path, procedure=Reader())
    of_replicate = results.sel(replicate=3, year=2024)
    assert in_loop.index[-1] == 2024 and in_loop["ssb"][2024] == of_replicate["estimated_ssb"]
    assert in_loop["true_ssb"][2024] == of_replicate["ssb"] != of_replicate["estimated_ssb"]

    seen = results["log"].sel(logged_replicate=3, year=2026).to_series()
    assert (seen["f_msy"], seen["k"]) == pytest.approx((estimates["f_msy"], estimates["ssb0"]), rel=1e-4)
    written = {name: pd.read_csv(assessed / f"again/{name}.csv") for name in ("catches", "indices", "age_compositions")}
    assert {table["year"].max() for table in written.values()} == {2024}
    last = {name: table[table["year"] == 2024] for name, table in written.items()}
    assert last["catches"].set_index("fleet")["catch"]["line"] == pytest.approx(seen["line"])
    assert last["indices"].set_index("series")["value"]["survey"] == pytest.approx(seen["survey"])
    assert last["age_compositions"].set_index(["series", "age"])["proportion"]["trawl", 3] == pytest.approx(
        seen["aged_3"]
    )


def test_too_high_an_m_overestimates_the_stock_and_the_report_shows_it(assessed):
    wrong = with_assessment("wrong", changes={"stocks": {"cod": {"mortality": 0.4}}})
    results = run(assessed, with_assessment("right"), wrong, "forty-ten", out=assessed / "out")
    right, too_high, of_short_cut = statistic(results, "ssb_error")
    assert abs(right) < 0.1 and too_high > right + 0.15 and np.isnan(of_short_cut)
    assert statistic(results, "failed_fits") == [0, 0, 0]
    page = (assessed / "out/report.html").read_text(encoding="utf-8")
    assert page.count("<figcaption>The assessment of") == 2 and f"typically {too_high:.1%} too high" in page
    true, estimated = mse.figures.estimates(results, procedure="wrong").axes[0].lines
    assert (estimated.get_ydata() > true.get_ydata()[:-2]).all()
    assert not {"missing_statistic", "assessment_data"} & set(cautions(results)["kind"])


def test_results_do_not_depend_on_the_block_size_the_workers_or_other_procedures(assessed, monkeypatch):
    usual = run(assessed, OWN_FIT, "forty-ten")
    alone = run(assessed, "forty-ten")
    monkeypatch.setattr(experiment, "_ASSESSED_REPLICATES", 1)
    split = run(assessed, workers=2)
    for name in ("tac", "ssb", "estimated_ssb"):
        np.testing.assert_array_equal(split[name][0], usual[name][0])
    np.testing.assert_array_equal(alone["tac"][0], usual["tac"][1])


def test_only_the_years_of_advice_are_assessed(assessed):
    yearly, triennial = with_assessment("yearly"), with_assessment("triennial") | {"interval": 3}
    results = run(assessed, yearly, triennial, tacs={"2021": 70}).isel(om=0, replicate=0, stock=0)
    assessed_years = results["year"][results["failed_fit"][1] == 0].values.tolist()
    assert assessed_years == [2022, 2025] and results["tac"][0, 1] == results["tac"][1, 1]


def test_this_years_survey_is_used_only_if_that_is_asked_for(assessed):
    path = scenario(assessed, with_assessment(this_year=True))
    results = mse.run(path, workers=1).isel(procedure=0, om=0, replicate=0, stock=0)
    in_loop = mse.extract(path, assessed / "again", year=2025).set_index("year")
    last_years = pd.read_csv(assessed / "again/indices.csv").groupby("series")["year"].max()
    assert last_years.to_dict() == {"cpue": 2024, "survey": 2025}
    catches = pd.read_csv(assessed / "again/catches.csv").groupby("year")["catch"].sum()
    assert catches[2025] == pytest.approx(float(results["tac"].sel(year=2025)))
    assert in_loop["ssb"][2024] == results["estimated_ssb"].sel(year=2024)


def test_a_trials_gaps_sample_sizes_and_hidden_catch_reach_the_assessment(assessed):
    poor = {
        "missing": {"series": "survey", "every": 2},
        "sample_size": 0.2,
        "catch": {"factor": 1.5, "reported": False},
    }
    path = scenario(assessed, trials={"poor": poor})
    mse.run(path, assessed / "out", workers=1, report=False)
    results = mse.open_results(assessed / "out", "poor").isel(procedure=0, om=0, replicate=0, stock=0)
    mse.extract(path, assessed / "again", year=2025, trial="poor")
    ages = pd.read_csv(assessed / "again/age_compositions.csv").query("year > 2020")
    assert set(ages["sample_size"]) == {30} and set(ages.query("series == 'survey'")["year"]) == {2022, 2024}
    catches = pd.read_csv(assessed / "again/catches.csv").groupby("year")["catch"].sum()
    assert catches[2023] == pytest.approx(float(results["catch"].sel(year=2023)) / 1.5)


def test_a_size_on_its_bound_is_a_failure_when_it_is_linked_too(study):
    write_truth(study)
    low = {"start": 700, "bounds": [100, 800], "log": True}  # the truth is 1000
    write_estimator(study, {"parameters": {"K": low}, "stocks": {"cod": {"ssb0": "parameters.K"}}})
    assert statistic(run(study, replicates=1), "failed_fits") == [1]


def test_a_failed_fit_follows_its_fallback_and_is_counted(assessed, monkeypatch):
    usual = run(assessed).isel(procedure=0, om=0, stock=0)
    keep_if_sound = refits.Refits._keep_if_sound

    def failing_in_2023(self, replicate, optimum):
        fails = self._years_ahead == 2027 - 2022 and replicate == 1
        return keep_if_sound(self, replicate, None if fails else optimum)

    monkeypatch.setattr(refits.Refits, "_keep_if_sound", failing_in_2023)
    results = run(assessed, with_assessment("last"), with_assessment("same", fallback="same_tac"))
    assert statistic(results, "failed_fits") == pytest.approx([2 / 42] * 2)  # one in each of two blocks
    assert "4.76% of the assessments of last failed: 2 did not converge" in " ".join(cautions(results)["message"])
    last, same = (results.isel(procedure=at, om=0, stock=0, replicate=1) for at in (0, 1))
    assert last["year"][last["failed_fit"] == 1].values.tolist() == [2024]
    assert same["tac"].sel(year=2024) == same["tac"].sel(year=2023) != last["tac"].sel(year=2024)
    assert float(last["tac"].sel(year=2024)) == pytest.approx(float(usual["tac"].sel(year=2024)[1]), rel=0.25)
    np.testing.assert_array_equal(results["tac"][0, 0, 0], usual["tac"][0])

    stopping = scenario(assessed, with_assessment(fallback="stop"))
    with pytest.raises(mse.ProcedureError, match="replicate 1, setting the TAC for 2024: the assessment's fit did not"):
        mse.run(stopping, workers=1)


def test_the_fallback_is_the_last_fit_carried_through_the_new_catch(assessed, monkeypatch):
    """By Baranov's equation, the mass caught is the sum of the deaths from fishing, each at its weight."""
    path = scenario(assessed)
    before = mse.extract(path, assessed / "before", year=2022).set_index("year")
    keep_if_sound, fit, found = refits.Refits._keep_if_sound, refits.Refits.fit, {}

    def failing_after_2022(self, replicate, optimum):
        return keep_if_sound(self, replicate, optimum if self._years_ahead > 2027 - 2022 else None)

    def watched(self, data, last_year):
        found["catches"], found["refit"] = data.catches, fit(self, data, last_year)
        return found["refit"]

    monkeypatch.setattr(refits.Refits, "_keep_if_sound", failing_after_2022)
    monkeypatch.setattr(refits.Refits, "fit", watched)
    after = mse.extract(path, assessed / "after", year=2025).set_index("year")
    assert (after["failed_fit"] == 1).all() and after["ssb"][:21].to_numpy() == pytest.approx(
        before["ssb"].to_numpy(), rel=1e-12
    )
    assert found["refit"].history.caught[0, 21:24] == pytest.approx(found["catches"][0, 21:24], rel=1e-6)


def test_real_advice_is_the_first_advice_of_the_projection(assessed):
    path = scenario(assessed)
    results = mse.run(path, workers=1)
    advice = mse.advise("catch-at-age", scenario=path, year=2020, tac=70)
    assert advice["tac"] == pytest.approx(float(results["tac"][0, 0, 0, 0]), rel=1e-5)
    assert any("estimator, refitted up to 2019" in note for note in advice["notes"])
    with pytest.raises(mse.InputError, match="Give --model"):
        mse.advise("catch-at-age", year=2020, tac=70)


def test_real_advice_heeds_a_lag_and_speaks_of_stale_data(assessed):
    path, folder = scenario(assessed, with_assessment(), with_assessment("now", this_year=True)), assessed / "more"
    usual = mse.advise("fit", scenario=path, year=2021, tac=70)
    late = mse.advise("fit", scenario=path, year=2021, tac=70, lags={"survey": 3})
    assert late["tac"] != usual["tac"] and "up to 2019, and could have it for 2020" in str(usual["cautions"])
    assert "survey of cod up to 2020" not in str(usual["cautions"])
    assert "survey of cod up to 2020, and could have it for 2021" in str(
        mse.advise("now", scenario=path, year=2021, tac=70)["cautions"]
    )
    catches = pd.read_csv(assessed / "operating_models/toy/catches.csv")
    later = [catches[catches["year"] == 2020].assign(year=year) for year in range(2021, 2025)]
    pd.concat([catches, *later]).to_csv(folder.with_suffix(".csv"), index=False)
    with pytest.raises(mse.InputError, match="has cpue of cod up to 2019, and could have it for 2024"):
        mse.advise("fit", scenario=path, year=2025, tac=70, catches=folder.with_suffix(".csv"))


def test_the_estimation_models_own_future_and_lag_act(assessed):
    plan = plan_of(
        scenario(assessed, with_assessment(changes={"indices": {"survey": {"future": False}, "cpue": {"lag": 3}}}))
    )
    feeds = {key[0]: feed for key, feed in plan.indices.items()}
    assert not feeds["survey"].is_observed and feeds["cpue"].lag == 3
    assert {key.series: sample.feed.is_observed for key, sample in plan.samples.items()} == {
        "trawl": True,
        "survey": False,
    }


def test_a_fit_that_lacks_a_point_is_told_apart(assessed):
    """With the cap just above the benchmark's FMSY, some fits have theirs beyond it."""
    at_msy = OWN_FIT | {"parameters": {}}
    f_msy = run(assessed, at_msy)["log"].sel(entry="f").isel(procedure=0, om=0).values
    cap = 1 - np.exp(-1.003 * f_msy[0, 0])
    results = run(assessed, at_msy, future={"max_exploitation": float(cap)})
    assert set(np.unique(results["failed_fit"])) == {0, 3}
    assert "converged, but lacked a reference point" in " ".join(cautions(results)["message"])


@pytest.mark.slow
def test_a_tuned_scenario_keeps_its_assessment(assessed):
    path = scenario(assessed, replicates=2)
    table = mse.tune(path, {"f_target": (0.1, 0.3)}, assessed / "tuned", targets={"mean_tac": 60}, workers=1)
    again = mse.run(assessed / "tuned/tuned.toml", workers=1)
    assert statistic(again, "mean_tac") == table["achieved"].tolist() == pytest.approx([60], rel=1e-3)
    assert again["estimated_ssb"].notnull().any()


def test_by_default_it_has_the_operating_models_declaration_and_not_its_fit(assessed):
    (assessed / "operating_models/estimator/model.toml").open("a").write(
        "\n[axes.M]\nlow = {}\nhigh = { stocks.cod.mortality = 0.4 }\n"
    )
    own, other = (
        {"name": "catch-at-age"},
        {"name": "catch-at-age", "label": "high", "assessment": {"only": {"M": "high"}}},
    )
    path = scenario(assessed, own, other, models={"name": "estimator", "only": {"M": "low"}})
    first = mse.extract(path, assessed / "own", year=2020, procedure="catch-at-age")
    assert first["year"].max() == 2019 and abs(first["ssb"] / first["true_ssb"] - 1).max() > 1e-3
    mse.extract(path, assessed / "high", year=2020, procedure="high")
    written = [(assessed / name / "model.toml").read_text() for name in ("own", "high")]
    assert "value = 0.4" in written[1] and "value = 0.4" not in written[0] and "start = 1500" in written[0]


@pytest.mark.parametrize(
    ("assessment", "message"),
    [
        ("own", "cannot be an estimation model: it estimates nothing"),
        ("estimater", "no model named 'estimater'.*estimator"),
        (True, 'give "own", the name of a model, or a table'),
        ({"model": "estimator", "fallback": "drop"}, "'last_fit', 'same_tac' or 'stop'"),
        ({"model": "estimator", "changes": {"data": {"until": 2015}}}, "would leave out every new observation"),
        ({"model": "estimator", "changes": {"stocks": {"cod": {"depletion": 0.4}}}}, "would hold in every year"),
        ({"model": "estimator", "changes": {"fleets": {"line": {"catch_in": "numbers"}}}}, "fleets.line: give it the"),
        ({"model": "estimator", "changes": {"age_compositions": {"trawl": {"cod": {"plus": 99}}}}}, "do not line up"),
    ],
)
def test_a_model_that_cannot_serve_is_refused_before_anything_is_fitted(assessed, assessment, message):
    with pytest.raises(mse.InputError, match=message):
        run(assessed, OWN_FIT | {"assessment": assessment})


def test_an_assessment_is_refused_for_a_rule_that_has_no_use_for_it(assessed):
    for name in ("index-slope", "f-msy"):
        with pytest.raises(mse.InputError, match="assessment"):
            run(assessed, {"name": name, "assessment": "estimator"})


def test_a_series_that_gets_nothing_new_or_is_in_other_units_has_a_caution(assessed):
    indices = pd.read_csv(assessed / "operating_models/toy/indices.csv")
    in_other_units = indices.assign(value=indices["value"] * np.where(indices["series"] == "cpue", 1.1, 1))
    in_other_units.to_csv(assessed / "operating_models/estimator/indices.csv", index=False)
    entry = with_assessment(changes={"data": {"indices": "indices.csv"}})
    found = cautions(run(assessed, entry, future={"sample_size": {"factor": 0, "samples": "survey"}}, replicates=1))
    messages = " ".join(found[found["kind"] == "assessment_data"]["message"])
    assert "nothing is added to the ages of cod from survey after 2020" in messages
    assert "the index cpue of cod is" in messages and "the index survey" not in messages


def _table(**columns):
    return pd.DataFrame(itertools.product(*columns.values()), columns=list(columns))


FREE_SD = {"start": 0.3, "bounds": [0.02, 2]}
DIRICHLET = {"cod": AGED | {"likelihood": "dirichlet_multinomial", "theta": 2}}
FREE_THETA = {"cod": {"theta": {"start": 1, "bounds": [0.01, 100], "log": True}}}
KEPT = {"kept": {"form": "logistic", "half": 2, "width": 0.5}}
# Each has changes to the truth, more tables, changes to the estimation model, and settings of the scenario.
STRUCTURES = {
    "recruitment's options": (
        {},
        {},
        {
            "stocks": {
                "cod": {
                    "recruitment": {
                        "sigma": FREE_SD,
                        "final_sigma": 0.1,
                        "autocorrelation": 0.5,
                        "deviations_until": 2018,
                        "sum_to_zero_sd": 0.5,
                        "curve_years": [2005, 2020],
                    }
                }
            }
        },
        {},
    ),
    "drift, a free start and overdispersion": (
        {"age_compositions": {"trawl": DIRICHLET}},
        {},
        {
            "selectivity": {"young": {"drift": {"knots": [0, 2, 8], "sd": 0.1}}},
            "stocks": {"cod": {"initial_numbers": "free"}},
            "age_compositions": {"trawl": FREE_THETA},
            "indices": {"cpue": {"sd": FREE_SD}},
            "fleets": {"line": {"catch_sd": [{"last": 2010, "sd": 0.2}]}},
        },
        {"future": {"selectivity_shift": {"ages": 1}}},
    ),
    "survival": ({}, {}, {"stocks": {"cod": {"survival": {"sigma": 0.1, "deviations_from": 2015}}}}, {}),
    "solved rates by Pope's equation": ({"catch_equation": "pope"}, {}, {"estimation": "penalised"}, {}),
    "sexes, lengths and a catch by sex": (
        SEXES
        | {
            "data": {"length_compositions": "lengths.csv", "male_shares": "males.csv"},
            "length_compositions": {"line": {"cod": {"by_sex": True}}},
        },
        {"males.csv": _table(year=YEARS, fleet=["line"], male_proportion=[0.3])},
        {"length_compositions": {"line": {"cod": {"plus": 64}}}},
        {},
    ),
    "regions": (REGIONS, {}, {}, {}),
    "two stocks": (
        {"stocks": {"ling": STOCK | {"ssb0": 600, "mortality": 0.2}}},
        {},
        {"stocks": {"ling": {"ssb0": SIZE}}},
        {},
    ),
    "discards and ageing error": (
        {
            "data": {"discards": "discards.csv", "ageing_error": "errors.csv"},
            "selectivity": KEPT,
            "fleets": {"trawl": {"retention": "kept", "discard_mortality": 0.5}},
            "age_compositions": {"survey": {"cod": {"ageing_error": True}}},
        },
        {
            "discards.csv": _table(year=YEARS[10:], fleet=["trawl"], discards=[5], se=[0.5]),
            "errors.csv": _table(true_age=[3, 4], age=[3, 4], probability=[0.5]),
        },
        {"selectivity": {"kept": {"half": {"start": 1.5, "bounds": [0, 5]}}}},
        {},
    ),
    "weights that change, and a model wound back": (
        {"data": {"at_age": "at_age.csv"}},
        {"at_age.csv": _table(year=YEARS, age=range(9)).eval("weight = (0.1 + age / 2) * (1 + (year - 2001) / 60)")},
        {},
        {"first_year": 2018},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("structure", STRUCTURES)
def test_every_structure_equals_mse_condition(study, structure):
    changes, tables, estimated, settings = STRUCTURES[structure]
    write_truth(study, changes, tables=tables)
    write_estimator(study, estimated)
    path = scenario(study, OWN_FIT | {"parameters": {}}, **settings)
    results = mse.run(path, workers=1)
    assert statistic(results, "failed_fits") == [0] and max(map(abs, statistic(results, "ssb_error"))) < 0.35
    require_same_as_condition(study, path)
    if "discards" in structure:
        counted = with_assessment(changes={"tac_counts": "removals"})
        assert "the advice is for removals" in " ".join(cautions(run(study, counted, replicates=1))["message"])
