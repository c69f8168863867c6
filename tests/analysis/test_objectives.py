"""A scenario's objectives, and the verdicts on them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from toy import TWO_STOCKS, write_model, write_scenario

import mse
from mse.analysis.objectives import judged
from mse.reporting.headline import verdict_lines
from mse.specs.objectives import read_limit

ABOUT = {"risk3": {"units": "probability"}, "mean_catch": {"units": "tonnes"}}


def verdicts(*rows, limits=("risk3 < 0.05",)):
    table = pd.DataFrame(rows, columns=["procedure", "trial", "statistic", "stock", "value", "mc_error"])
    return judged(table, limits, ABOUT)


@given(st.sampled_from(["<", "<=", ">", ">="]), st.integers(-3, 3), st.integers(-3, 3), st.sampled_from(["", " "]))
def test_a_limit_reads_as_it_is_written(sign, limit, value, space):
    met = {"<": value < limit, "<=": value <= limit, ">": value > limit, ">=": value >= limit}[sign]
    assert read_limit(f"risk3:cod{space}{sign}{space}{limit}").is_met_by(value) == met
    assert read_limit(f"aav {sign} {100 * limit}{space}%") == ("aav", 1 if ">" in sign else -1, limit, "=" not in sign)


def test_a_verdict_is_close_within_two_monte_carlo_errors_and_never_met_without_a_value():
    values = [(0.02, 0.01), (0.035, 0.01), (0.05, 0), (0.065, 0.01), (0.08, 0.01), (np.nan, np.nan), (0.01, np.nan)]
    found = verdicts(*((str(at), "base", "risk3", "cod", *pair) for at, pair in enumerate(values)))
    assert found["verdict"].tolist() == ["met", "met", "not met", "not met", "not met", "unknown", "met"]
    assert found["within_error"].tolist() == [False, True, False, True, False, False, True]


def test_rounding_does_not_decide_a_tie():
    assert read_limit("risk <= 0.495").is_met_by(0.4950000000000001)
    assert not read_limit("risk < 0.75%").is_met_by(0.007499999999999999)


def test_the_verdict_in_words():
    risks = {"a": (0.01, 0.02), "b": (0.0, 0.01), "c": (0.049, 0.3), "d": (0.2, 0.3), "e": (np.nan, 0.0)}
    rows = [
        (name, trial, "risk3", "cod", risk, 0.005)
        for name, pair in risks.items()
        for trial, risk in zip(("base", "poor"), pair, strict=True)
    ]
    assert verdict_lines(verdicts(*rows)) == [
        "a and b meet the objective in the base case and in the trial.",
        "c meets the objective in the base case, but not in poor.",
        "e cannot be judged.",
        "d does not meet the objective in the base case.",
        "An objective cannot be met where its statistic is missing: risk3:cod.",
        "Within Monte Carlo error, so more replicates could reverse it: c in the base case.",
    ]


def test_one_clear_failure_settles_it_and_a_bare_name_covers_every_stock():
    rows = [("a", "base", "risk3", "cod", 0.051, 0.01), ("a", "base", "risk3", "ling", 0.4, 0.01)]
    assert verdict_lines(verdicts(*rows)) == ["a does not meet the objective in the base case."]
    assert "Within Monte Carlo error" in verdict_lines(verdicts(*rows, limits=["risk3:cod < 5%"]))[-1]


def test_a_run_judges_each_procedure_in_its_files_and_the_terminal(study, cli):
    write_model(study, TWO_STOCKS)
    procedures = [
        {"name": "constant-catch", "label": f"take-{tac}", "parameters": {"tac": tac}} for tac in (20, 60, 400)
    ]
    limits = ["mean_tac >= 60", "min_depletion:cod > 0.1"]
    scenario = write_scenario(study, procedures=procedures, objectives=limits, trials={"none": {"recruitment": 0}})
    printed = cli("run", scenario, "--out", "out", "--no-report")[1].splitlines()
    assert printed[-3:-1] == [
        "take-60 meets the objectives in the base case, but not in none.",
        "take-20 and take-400 do not meet the objectives in the base case.",
    ]
    table, lowest = (
        pd.read_csv("out/objectives.csv"),
        mse.open_results("out")["ssb"].sel(stock="cod").min("year") / 1000,
    )
    of_depletion = table[(table["trial"] == "base") & (table["statistic"] == "min_depletion")]
    assert of_depletion["value"].tolist() == pytest.approx(lowest.median(["om", "replicate"]).values)
    assert len(table) == 12 and table["verdict"].tolist() == mse.objectives("out")["verdict"].tolist()
    assert set(mse.objectives("out", "mean_tac > 1000")["verdict"]) == {"not met"}


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        ("risk3 under 0.05", "objectives.*must read like"),
        ("risk4 < 0.05", "no statistic 'risk4'.*risk"),
        ("risk3:hoki < 0.05", "no statistic 'risk3:hoki'.*risk3:cod"),
        ("risk3 < 5", "Write it as 0.05 or as 5%"),
        ("aav < 15", "aav is a share"),
        ("final_depletion > 40", "is a ratio"),
        ("mean_catch > 50%", "is not a share"),
    ],
)
def test_a_mistaken_objective_is_refused_before_anything_is_written(study, objective, message):
    write_model(study)
    with pytest.raises(mse.InputError, match=message):
        mse.run(write_scenario(study, objectives=objective), "out")
    assert not (study / "out").exists()
