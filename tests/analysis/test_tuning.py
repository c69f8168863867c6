import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from toy import write_model, write_rule, write_scenario

import mse
from mse.analysis.tuning import on_frontier

OMP = ("tune", "omp-2010", "--parameter", "a.paradoxus", "--between", 20, 160)


def test_the_tuned_scenario_meets_its_target(study, cli):
    status, output, _ = cli(*OMP, "--target", "mean_tac=140", "--out", "tuned")
    tuning = pd.read_csv("tuned/tuning.csv").iloc[0]
    assert status == 0 and "on_fresh_seed" in output and tuning["on_fresh_seed"] != tuning["achieved"]
    table = mse.performance(mse.run("tuned/tuned.toml")).set_index("statistic")
    assert table.loc["mean_tac", "value"] == pytest.approx(140, rel=0.005)
    assert table.loc["mean_tac", "value"] == pytest.approx(tuning["achieved"], rel=1e-12)


def test_the_tuner_summarises_every_statistic_as_a_run_does(study):
    """With unequal weights, which also choose risk 3's worst year."""
    levels = {"small": {"weight": 1, "stocks": {"cod": {"ssb0": 800}}}, "large": {"weight": 3}}
    write_model(study, {"axes": {"size": levels}})
    write_scenario(study, statistics={"risk3": {"limit": 0.5}}, replicates=50)
    tuned = mse.tune("trial-run", {"tac": (45, 60)}, grid=2).iloc[0]
    table = mse.performance(mse.run("trial-run"))
    values = {f"{row.statistic}:{row.stock}".rstrip(":"): row.value for row in table.itertuples()}
    assert 0 < values["risk3:cod"] < 1
    assert tuned[list(values)].to_dict() == pytest.approx(values, rel=1e-12)


def test_a_target_out_of_reach_gives_the_range(study, cli):
    status, _, error = cli(*OMP, "--target", "mean_tac=60", "--out", "tuned", "--replicates", 5, "--only", "M=mid")
    low, high = map(float, re.search(r"mean_tac runs from ([\d.]+) to ([\d.]+)\.", error).groups())
    assert status == 1 and 60 < low < 140 < high and not (study / "tuned").exists()


def test_a_target_out_of_reach_does_not_lose_the_others(study, cli):
    write_model(study)
    targets = ("--target", "mean_tac=500", "--target", "mean_tac=40")
    status, _, error = cli(
        "tune", write_scenario(study), "--parameter", "tac", "--between", 20, 60, *targets, "--out", "t"
    )
    assert status == 1
    for text in (error, (study / "t/tuning.html").read_text(encoding="utf-8")):
        assert "mean_tac = 500 is out of reach" in text and "is tuned to tac = 40" in text
    (entry,) = tomllib.loads((study / "t/tuned.toml").read_text())["procedures"]
    assert entry["parameters"]["tac"] == pytest.approx(40)


def test_several_targets_with_a_users_files_run_from_anywhere(study, cli, monkeypatch):
    write_model(study)
    write_rule(study, "return mse.Advice(self.level**2)", fields="level: float = 1.0")
    write_scenario(study, procedures=["rule.py", "constant-catch"])
    targets = ("--target", "mean_tac=49", "--target", "mean_tac=25")
    assert cli("tune", "trial-run", "--parameter", "level", "--between", 1, 10, *targets, "--out", "a/b")[0] == 0
    procedures = tomllib.loads((study / "a/b/tuned.toml").read_text())["procedures"]
    assert [entry["parameters"]["level"] for entry in procedures[:2]] == pytest.approx([7, 5], rel=1e-4)
    monkeypatch.chdir(study.parent)
    np.testing.assert_allclose(mse.run(study / "a/b/tuned.toml")["tac"][:, 0, 0, 0], [49, 25, 45], rtol=2e-4)


def test_two_parameters_reach_a_known_constrained_optimum(study, cli):
    """The most of x + y with a largest value of x^2 + y^2 is at x = y."""
    write_model(study)
    write_rule(
        study,
        "return mse.Advice(self.x + self.y if data.year < 2021 else self.x**2 + self.y**2)",
        fields="x: float = 1.0; y: float = 1.0",
    )
    statistics = {
        "first": {"measure": "mean_tac", "years": [2021, 2021]},
        "second": {"measure": "mean_tac", "years": [2022, 2022]},
    }
    write_scenario(study, procedures=["rule.py"], statistics=statistics, last_year=2022)
    ranges = ("--parameter", "x", "--between", 0, 10, "--parameter", "y", "--between", 0, 8)
    assert cli("tune", "trial-run", *ranges, "--maximise", "first", "--constraint", "second<50", "--out", "t")[0] == 0
    first, second = pd.read_csv("t/tuning.csv")["achieved"]
    assert first == pytest.approx(10, rel=0.01) and second <= 50
    status, _, error = cli(
        "tune", "trial-run", *ranges, "--maximise", "first", "--constraint", "second>500", "--out", "t"
    )
    assert status == 1 and "second ran from 0 to 164" in error and (study / "t/tuned.toml").exists()


def test_the_most_catch_with_risk_under_five_per_cent(study):
    write_model(study)
    scenario = write_scenario(study, replicates=400, last_year=2040)
    table = mse.tune(scenario, {"tac": (20, 200)}, maximise="mean_catch", constraints="risk2<5%").set_index("statistic")
    assert 0.04 <= table.loc["risk2:cod", "achieved"] < 0.05
    with pytest.raises(mse.InputError, match="constraint: in 'risk2<5', risk2 is a share"):
        mse.tune(scenario, {"tac": (20, 200)}, maximise="mean_catch", constraints="risk2<5")


def test_a_procedure_chosen_by_name_keeps_the_scenarios_settings(study):
    write_model(study)
    scenario = write_scenario(
        study, procedures=[{"name": "constant-catch", "max_tac": 30}, {"name": "constant-catch", "label": "other"}]
    )
    assert mse.tune(scenario, {"tac": (20, 60)}, grid=2, procedure="constant-catch")["mean_tac"].tolist() == [20, 30]


def test_a_statistic_that_jumps_past_the_target_is_not_called_tuned(study):
    write_model(study)
    rule = write_rule(study, "return mse.Advice(20 if self.x < 0.3 else 60)", fields="x: float = 0.0")
    with pytest.raises(mse.ConvergenceError, match="jumps past 40"):
        mse.tune(write_scenario(study), {"x": (0, 1)}, targets={"mean_tac": 40}, procedure=rule)


def test_a_grid_draws_the_frontier(study, cli):
    write_model(study)
    assert (
        cli("tune", write_scenario(study), "--parameter", "tac", "--between", 20, 320, "--grid", 6, "--out", "g")[0]
        == 0
    )
    table = pd.read_csv("g/evaluations.csv")
    assert table["tac"].tolist() == [20, 80, 140, 200, 260, 320] and table["on_frontier"][:3].all()
    assert (study / "g/frontier.png").read_bytes().startswith(b"\x89PNG")
    assert on_frontier(np.array([[1, 3], [2, 2], [1, 2], [2, 2]])).tolist() == [True, True, False, True]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--parameter", "tax", "--between", 1, 2, "--target", "mean_tac=1"), "Did you mean 'tac'"),
        (("--parameter", "tac", "--between", 2, 1, "--target", "mean_tac=1"), "the low value and then the high"),
        (("--parameter", "tac", "--between", 1, 2, "--target", "meantac=1"), "Did you mean 'mean_tac'"),
        (("--parameter", "tac", "--between", 1, 2, "--target", "mean_tac"), "STATISTIC=VALUE"),
        (("--parameter", "tac", "--between", 1, 2), "give one of --target"),
    ],
)
def test_a_mistaken_request(study, cli, arguments, message):
    write_model(study)
    status, _, error = cli("tune", write_scenario(study), *arguments)
    assert status == 2 and message in error


def test_an_optimum_is_found_at_a_step_in_a_risk(study):
    """With few replicates the risk is level between its steps, and a search by slopes would stop at the scan."""
    write_model(study)
    scenario = write_scenario(study, procedures=[{"name": "constant-catch", "parameters": {"tac": 50}}], replicates=10)
    options = {"maximise": "mean_tac", "constraints": "risk2 < 0.15", "workers": 1}
    best = mse.tune(scenario, {"tac": (20, 600)}, "best", **options)["tac"][0]
    grid = mse.tune(scenario, {"tac": (best, best + 1.2)}, grid=2, workers=1)
    assert grid["risk2:cod"][0] < 0.15 < grid["risk2:cod"][1]
    assert "constant-catch is tuned to tac = " in (study / "best/tuning.html").read_text(encoding="utf-8")
