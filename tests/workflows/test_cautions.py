"""Each kind of caution appears where it should, goes wherever the numbers go, and is absent from a sound study."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from toy import TWO_STOCKS, YEARS, append, write_model, write_scenario

import mse
from mse.conditioning.audit import audit_model
from mse.conditioning.conditioned import OperatingModel
from mse.conditioning.fits import Fit, OtherOptimum
from mse.data.models import load_models
from mse.files.cautions import KINDS
from mse.workflows.audit import audit_fits

TOO_SMALL = {"stocks": {"cod": {"ssb0": 150}}}
FREE = {"start": 0.3, "bounds": [0.01, 2]}


def kinds(results):
    return {caution["kind"] for caution in json.loads(results.attrs["cautions"])}


def audited(study, changes, estimates=None):
    om = OperatingModel(load_models(write_model(study, *changes))[0], estimates or {})
    return {caution.kind: caution.finding for caution in audit_model(om)}


def test_a_sound_study_has_none(study, caplog):
    write_model(study)
    assert not kinds(mse.run(write_scenario(study), "out", report=False))
    assert (study / "out/cautions.csv").read_text() == "om,stock,kind,message\n" and "Caution" not in caplog.text


def test_a_caution_goes_wherever_the_numbers_go(study, cli):
    write_model(study, TOO_SMALL, {"axes": {"copy": {str(number): {} for number in range(4)}}})
    write_scenario(study)
    commands = {
        "run": ("run", "trial-run"),
        "fit": ("condition", "toy"),
        "check": ("check", "run", "--indices", "operating_models/toy/indices.csv"),
        "tuned": ("tune", "trial-run", "--parameter", "tac", "--between", 1, 9, "--target", "mean_tac=5"),
    }
    for folder, command in commands.items():
        status, _, error = cli(*command, "--out", folder)
        assert status == 0 and error.count("is not taken") == 1 and "and likewise 3 more" in error
        rows = pd.read_csv(f"{folder}/cautions.csv").query("kind == 'catch_not_taken'")
        assert rows["om"].tolist() == [f"toy_{number}" for number in range(4)] and set(rows["stock"]) == {"cod"}
        if folder != "tuned":
            page = (study / folder / "report.html").read_text(encoding="utf-8")
            assert page.index("is not taken") < page.index("<h2")
    assert "catch_not_taken" in kinds(mse.open_results("run"))


def test_targets_and_bounds(study):
    stock = {"ssb0": {"start": 1000, "bounds": [1000, 5000]}, "depletion": 0.2}
    stock |= {"initial_rate": {"start": 0, "bounds": [0, 1]}, "initial_catch": {"value": 30, "sd": 1000}}
    found = audited(study, [{"stocks": {"cod": stock}}])
    assert set(found) == {"target_missed", "on_bound"} and "depletion asks for 0.2" in found["target_missed"]
    assert found["on_bound"] == "stocks.cod.ssb0 is on its bound of 1000"
    shared = {"parameters": {"m": FREE}, "stocks": {"cod": {"mortality": "parameters.m / 5"}}}
    assert "parameters.m is on its bound of 2" in audited(study, [shared], {"parameters.m": 2})["on_bound"]


@pytest.mark.parametrize(("above", "depletion", "is_rival"), [(1, 0.2, True), (5, 0.2, False), (1, 0.48, False)])
def test_a_rival_optimum(study, above, depletion, is_rival):
    rival = OtherOptimum(nll=10 + above, depletion={"cod": depletion})
    fit = Fit(
        model="toy", fingerprint="", converged=True, nll=10, max_gradient=0, depletion={"cod": 0.5},
        other_optima=[rival], parameters={},
    )  # fmt: skip
    om = OperatingModel.from_fit(load_models(write_model(study))[0], fit)
    assert [caution.kind for caution in audit_model(om)] == ["rival_optimum"] * is_rival


@pytest.mark.parametrize(
    ("sd", "years", "expected"),
    [
        (FREE, [2020], {"index_error", "index_scale"}),
        (FREE, [2010, 2015, 2020], {"index_error"}),
        (FREE | {"start": 0.01}, YEARS, {"index_error"}),
        (0.02, YEARS, {"index_error"}),
        (FREE, YEARS, set()),
    ],
)
def test_an_index_that_the_data_do_not_determine(study, sd, years, expected):
    folder = write_model(study, {"indices": {"survey": {"sd": sd}}})
    indices = pd.read_csv(folder / "indices.csv")
    indices[(indices["series"] == "cpue") | indices["year"].isin(years)].to_csv(folder / "indices.csv", index=False)
    assert {caution.kind for caution in audit_model(OperatingModel(load_models(folder)[0], {}))} == expected


def test_recent_recruitment_far_from_the_futures(study, caplog):
    deviations = [0.0] * 15 + [-0.6] * 5
    write_model(study, {"stocks": {"cod": {"recruitment": {"deviations_from": 2001, "deviations": deviations}}}})
    assert "recruitment_shift" in kinds(mse.run(write_scenario(study)))
    assert re.search(r"in 201[16]-2020 was 0\.(74|55) times", caplog.text)
    deviations = [-0.6] * 20
    write_model(study, {"stocks": {"cod": {"recruitment": {"deviations_from": 2001, "deviations": deviations}}}})
    assert "recruitment_shift" not in kinds(mse.run(write_scenario(study, future={"recruitment": 0.55})))


def test_recruitment_more_variable_than_the_futures(study):
    recruitment = {"deviations_from": 2001, "deviations": [0.6, -0.6] * 10}
    write_model(study, {"stocks": {"cod": {"recruitment": recruitment}}})
    assert kinds(mse.run(write_scenario(study))) == {"recruitment_error"}
    assert not kinds(mse.run(write_scenario(study, future={"recruitment_sigma": 0.6})))


def test_a_survey_whose_residuals_come_in_runs(study, caplog):
    folder = write_model(study)
    indices = pd.read_csv(folder / "indices.csv")
    indices.assign(value=np.exp(0.04 * (indices["year"] - 2000))).to_csv(folder / "indices.csv", index=False)
    assert kinds(mse.run(write_scenario(study))) == {"index_error"} and "survey of cod is simulated" in caplog.text


def test_a_survey_to_one_side_of_its_fixed_catchability(study):
    (om,) = mse.load_operating_models(write_model(study))
    fitted = float(om.evaluation.indices["survey", "cod"].catchability)
    write_model(study, {"indices": {"survey": {"catchability": fitted / 2, "sd": 0.6}}})
    (caution,) = json.loads(mse.run(write_scenario(study)).attrs["cautions"])
    assert caution["finding"] == "survey of cod is on average 2 times what its catchability gives"


def test_values_left_out_of_the_fit_set_no_error(study):
    folder = write_model(study, {"data": {"until": 2015}})
    usual = mse.run(write_scenario(study))
    indices = pd.read_csv(folder / "indices.csv")
    indices.loc[indices["year"] > 2015, "value"] *= 10
    indices.to_csv(folder / "indices.csv", index=False)
    changed = mse.run(write_scenario(study))
    assert kinds(changed) == kinds(usual) == set()
    for name in ("index_sd", "index_autocorrelation"):
        np.testing.assert_allclose(changed[name], usual[name], atol=1e-9)


def test_a_long_history_that_lies_off_the_curve(study, caplog):
    recruitment = {"deviations_from": 2001, "deviations": [0.56] * 10 + [0.0] * 10}
    write_model(study, {"stocks": {"cod": {"recruitment": recruitment}}})
    assert kinds(mse.run(write_scenario(study))) == {"recruitment_shift"}
    assert "in 2001-2020 was 1.32 times" in caplog.text


@pytest.mark.parametrize(("level", "is_unseen"), [(-1, False), (-3, True)])
def test_a_k_far_above_any_biomass_in_the_history(study, level, is_unseen):
    stock = {"ssb0": {"start": 1e5, "bounds": [100, 1e6]}, "recruitment": {"steepness": 0.21}}
    stock["initial_numbers"] = {"deviations": {"value": [level] * 8}}
    assert ("unseen_k" in audited(study, [{"stocks": {"cod": stock}}])) == is_unseen


def test_bycatch_that_hides_the_other_fleets_f(study):
    fry = {
        "selectivity": {"fry": {"form": "free", "knots": [0, 1, 8], "values": [1, 1e-4, 1e-4]}},
        "fleets": {"line": {"selectivity": "fry", "bycatch": 0.5}},
    }
    write_model(study, fry)
    assert "f_of_bycatch" in kinds(mse.run(write_scenario(study)))
    write_model(study, fry, {"stocks": {"cod": {"mean_f_ages": [3, 6]}}})
    assert "f_of_bycatch" not in kinds(mse.run(write_scenario(study)))


def test_a_parameter_with_nothing_to_estimate_it_from(study):
    unobserved = {"data": {"indices": None}, "stocks": {"cod": {"ssb0": {"start": 1000, "bounds": [100, 5000]}}}}
    assert audited(study, [unobserved]) == {"undetermined": "there is no data from which to estimate stocks.cod.ssb0"}
    assert "undetermined" not in audited(study, [unobserved, {"stocks": {"cod": {"depletion": 0.6}}}])


def test_maturity_at_age_0(study):
    sardine = {"mortality": 1.2, "maturity": {"age": 0}, "growth": {"t0": -2}}
    assert "at age 0 has no effect" in audited(study, [{"stocks": {"cod": sardine}}])["unused_input"]


def test_a_trial_or_procedure_that_can_change_nothing(study, caplog):
    folder = write_model(study)
    assert kinds(mse.run(write_scenario(study, trials={"noisy": {"index_noise": 2}}))) == {"unused_input"}
    append(folder / "catches.csv", "2021,cod,trawl,20\n2021,cod,line,10\n")
    assert kinds(mse.run(write_scenario(study, last_year=2021))) == {"unused_input"}
    assert "the trial noisy changes no statistic" in caplog.text and "the procedures have no effect" in caplog.text


def test_a_series_that_stopped_long_ago(study):
    folder = write_model(study)
    indices = pd.read_csv(folder / "indices.csv")
    indices.query("series == 'cpue' or year % 2 == 1").to_csv(folder / "indices.csv", index=False)
    assert not kinds(mse.run(write_scenario(study)))
    indices.query("series == 'cpue' or year < 2016").to_csv(folder / "indices.csv", index=False)
    assert kinds(mse.run(write_scenario(study))) == {"stale_data"}


def test_a_fleet_with_no_past(study):
    folder = write_model(study, TWO_STOCKS)
    catches = pd.read_csv(folder / "catches.csv")
    catches.assign(catch=catches["catch"] * (catches["fleet"] == "trawl")).to_csv(folder / "catches.csv", index=False)
    assert "assumed_split" not in kinds(mse.run(write_scenario(study)))
    assert "assumed_split" in kinds(mse.run(write_scenario(study, future={"fleet_shares": {"line": 1}})))


def test_too_few_replicates_for_a_stated_risk(study):
    write_model(study)
    scenario = write_scenario(study, statistics={"risk2": {"limit": 0.3}})
    assert kinds(mse.run(scenario)) == {"few_replicates"} and not kinds(mse.run(scenario, replicates=60))
    options = {"maximise": "mean_catch", "constraints": "risk2<0.05", "replicates": 60}
    (caution,) = mse.tune(scenario, {"tac": (10, 90)}, **options).attrs["cautions"]
    assert "about 3 of 60 replicates, and needs 200" in caution["message"]


def test_a_statistic_with_nothing_to_measure(study):
    write_model(study)
    statistics = {"level": {"measure": "relative_index", "series": "survey"}}
    trials = {"blind": {"missing": {"series": "survey", "first": 2024}}}
    results = mse.run(write_scenario(study, statistics=statistics, trials=trials), "out", report=False)
    assert kinds(results) == {"missing_statistic"} == set(pd.read_csv("out/cautions.csv")["kind"])


def test_a_probability_of_none_or_all_still_has_an_error(study):
    write_model(study)
    table = mse.performance(mse.run(write_scenario(study))).set_index("statistic")
    # Jeffreys's posterior after no event in 20 is Beta(0.5, 20.5).
    assert table.loc["risk2", "value"] == 0
    assert table.loc["risk2", "mc_error"] == pytest.approx(np.sqrt(0.5 * 20.5 / (21**2 * 22)))


def test_the_manual_lists_every_kind():
    from toy import ROOT

    assert re.findall(r"(?m)^\| `(\w+)` \|", (ROOT / "docs/cautions.md").read_text(encoding="utf-8")) == list(KINDS)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"fleets": {"trawl": {"bycatch": 2.9}}}, "bycatch leaves none"),
        (
            {"fleets": {"line": {"retention": 0, "recorded": "removals"}}, "msy": {"fleets": ["line"]}},
            "its fleets select none of it",
        ),
    ],
)
def test_why_a_stock_has_no_msy(study, change, cause):
    om = OperatingModel(load_models(write_model(study, change))[0], {})
    findings = [caution.finding for caution in audit_fits([om]) if caution.kind == "no_msy"]
    assert findings == [f"cod has no sustainable yield: {cause}"]


def test_a_set_with_no_msy_is_still_printed(study, cli):
    write_model(study, {"fleets": {"trawl": {"bycatch": 2.9}}})
    status, printed, errors = cli("condition", "toy", "--no-report")
    assert status == 0 and "depletion" in printed and "no sustainable yield" in errors


def test_rates_that_were_to_be_fitted_and_were_solved(study):
    stock = {"ssb0": {"start": 1000, "bounds": [500, 5000]}}
    (model,) = load_models(write_model(study, {"stocks": {"cod": stock}, "fishing_rates": "fitted"}))
    solved = {"stocks.cod.ssb0": 1000.0}
    for estimates in (solved, solved | {"fishing_rates": [0.05] * 40}):
        subjects = {caution.subject for caution in audit_model(OperatingModel(model, estimates))}
        assert ("fishing_rates" in subjects) == (estimates is solved)
