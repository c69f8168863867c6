"""Replicates with their own parameters run together, and give what each gives alone."""

import math
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from toy import REGIONS, SEXES, STOCK, TWO_STOCKS, append, toy_om, write_model, write_scenario

import mse
from mse.conditioning.conditioned import OperatingModel
from mse.conditioning.draws import Draws
from mse.projection.drawn import plans_of_draws, stack_plans
from mse.projection.loop import Manager, project
from mse.projection.outlook import Outlook
from mse.projection.plan import make_plan
from mse.projection.points import Reference
from mse.projection.twin import ArrayPopulation
from mse.runs import experiment
from mse.specs.future import Future
from mse.workflows import scenarios

pytestmark = pytest.mark.xdist_group("lanes")


def free(start):
    return {"start": start, "bounds": [0.5 * start, 1.3 * start]}


RECRUITMENT = {"steepness": free(0.7), "sigma": free(0.4), "autocorrelation": free(0.5), "deviations_from": 2015}
COD = {"ssb0": free(1500), "mortality": {"young": free(0.3)}, "growth": {"kappa": free(0.25)}}
ESTIMATED = {
    "stocks": {"cod": COD | {"recruitment": RECRUITMENT}},
    "selectivity": {"young": {"half": free(2)}},
    "indices": {"survey": {"sd": free(0.3)}},
}
RICKER = {"ages": [1, 8], "stocks": {"cod": {"recruitment": {"form": "ricker", "gamma": free(1)}}}}
MOVING = {"stocks": {"cod": {"movement": {"old": {"residency": free(0.5)}}}}, "catch_equation": "pope"}


@pytest.mark.parametrize("changes", [(TWO_STOCKS, RICKER), (REGIONS, SEXES, MOVING)])
@pytest.mark.parametrize("rule", ["index-slope", "fmsy"])
def test_each_lane_is_its_own_draw_by_the_array_equations(tmp_path, changes, rule):
    om, rng = toy_om(tmp_path, *changes, ESTIMATED), np.random.default_rng(1)
    starts = om.layout.estimates(om.position)
    values = {
        name: (np.array(start) + 0.1) * rng.uniform(0.7, 1.1, (5, *np.shape(start))) for name, start in starts.items()
    }
    draws = Draws(values, {name: drawn.var(axis=0) for name, drawn in values.items()})
    future = Future(natural_mortality={"per_year": 0.02}, hyperstability={"power": 0.8}, max_exploitation=0.2)
    outlook, reference = Outlook(om, future, 2021, 2027), Reference() if rule == "fmsy" else None
    (plans,) = plans_of_draws([(outlook, reference)], draws, {})
    manager, replicates = Manager(rule, reference or mse.load_procedure(rule)), range(3, 73)
    drawn = stack_plans(make_plan(outlook, {}, reference), plans)
    together = project(drawn.for_replicates(replicates), manager, 1, replicates).trajectories
    for replicate in (3, 4, 36, 70, 72):
        plan = replace(plans[replicate % 5], past_catches=drawn.plan.past_catches)
        alone = project(plan, manager, 1, range(replicate, replicate + 1), engine=ArrayPopulation).trajectories
        for name in ("catch", "ssb", "recruitment", "fishing", "index"):
            for key, found in getattr(together, name).items():
                np.testing.assert_allclose(found[:, replicate - 3], getattr(alone, name)[key][:, 0], rtol=1e-10)
        assert together.benchmarks.msy["cod"][replicate - 3] == alone.benchmarks.msy["cod"]


def run_with_draws(study, monkeypatch, values, replicates, future=None, **options):
    draws = Draws(values, {name: drawn.var(axis=0) for name, drawn in values.items()})
    monkeypatch.setattr(scenarios, "operating_models", lambda models, _: [OperatingModel(one, {}) for one in models])
    monkeypatch.setattr(scenarios, "draws_for_run", lambda oms, *_: (dict.fromkeys(oms, draws), []))
    return mse.run(
        write_scenario(study, replicates=replicates, last_year=2021, future=future or {}), workers=1, **options
    )


@pytest.mark.parametrize(("last_deviation", "drawn_sd"), [(2017, 0.3), (2020, 0.05), (2020, 0.3)])
def test_young_cohorts_keep_their_whole_error_and_get_it_once(study, monkeypatch, last_deviation, drawn_sd):
    """The spawners are the cohort of 2020 alone, so their log has the SD of recruitment."""
    recruitment = STOCK["recruitment"] | {"steepness": 1, "deviations_from": 2017, "deviations_until": last_deviation}
    (study / "ages.csv").write_text("age,maturity\n" + "".join(f"{age},{int(age == 1)}\n" for age in range(9)))
    changes = {
        "stocks": {"cod": {"recruitment": recruitment, "maturity": None}},
        "data": {"at_age": str(study / "ages.csv")},
    }
    write_model(study, changes, catch=1)
    deviations = np.random.default_rng(1).normal(0, drawn_sd, (64, last_deviation - 2016))
    values = {"stocks.cod.recruitment.deviations": deviations * drawn_sd / deviations.std(axis=0)}
    results = run_with_draws(study, monkeypatch, values, 6400, parameter_uncertainty=True)
    assert np.log(results["ssb"]).std() == pytest.approx(0.3, rel=0.04)


def test_a_deviation_that_only_makes_up_for_k_takes_no_error_from_its_cohort(study, monkeypatch):
    recruitment = STOCK["recruitment"] | {"steepness": 1, "deviations_from": 2020}
    (study / "ages.csv").write_text("age,maturity\n" + "".join(f"{age},{int(age == 1)}\n" for age in range(9)))
    stock = {"ssb0": {"start": 1500, "bounds": [100, 1e4]}, "recruitment": recruitment, "maturity": None}
    write_model(study, {"stocks": {"cod": stock}, "data": {"at_age": str(study / "ages.csv")}}, catch=1)
    deviations = np.random.default_rng(1).normal(0, 0.25, (64, 1))
    values = {"stocks.cod.recruitment.deviations": deviations, "stocks.cod.ssb0": 1500 * np.exp(-deviations[:, 0])}
    results = run_with_draws(study, monkeypatch, values, 6400, {"uncertain_ages": 2}, parameter_uncertainty=True)
    assert np.log(results["ssb"]).std() == pytest.approx(0.3, rel=0.04)
    assert "uncertain_ages" not in results.attrs["cautions"]


def test_the_plans_of_draws_are_kept_until_any_of_their_inputs_changes(study, monkeypatch):
    model = {"stocks": {"cod": {"ssb0": free(1500)}}}
    path, made = write_model(study, model), []
    monkeypatch.setattr(experiment, "plans_of_draws", lambda *given: made.append(1) or plans_of_draws(*given))

    def ssb_and_whether_planned(ssb0=(1200.0, 1700.0), future=None):
        made.clear()
        values = {"stocks.cod.ssb0": np.array(ssb0)}
        return run_with_draws(study, monkeypatch, values, 4, future, parameter_uncertainty=True)["ssb"], bool(made)

    (first, was_planned), (again, was_planned_again) = ssb_and_whether_planned(), ssb_and_whether_planned()
    assert was_planned and not was_planned_again and first.equals(again)
    assert ssb_and_whether_planned(ssb0=(1200.0, 1701.0))[1]
    assert ssb_and_whether_planned(future={"uncertain_ages": Future().uncertain_ages})[1], "given, and not the default"
    append(path / "catches.csv", "2021,cod,trawl,30\n2021,cod,line,9\n")  # later, so its fit stays current
    assert ssb_and_whether_planned()[1]
    write_model(study, model, {"indices": {"survey": {"lag": 1}}})
    assert ssb_and_whether_planned()[1]


def test_a_plans_key_is_the_same_in_every_process(study):
    write_model(study)
    script = (
        "import mse; from mse.runs.kept_plans import *; from mse.specs.future import Future\n"
        "future = Future(catch_sd=0.1, effort_sd=0.1, uncertain_ages=2)\n"
        "outlook = Outlook(mse.load_operating_models('toy')[0], future, 2021, 2030, asked_for=frozenset('abcde'))\n"
        "print(key_of_plan(outlook, None, Draws({}, {}), {}))"
    )
    keys = {
        subprocess.check_output([sys.executable, "-c", script], cwd=study, env=os.environ | {"PYTHONHASHSEED": seed})
        for seed in "12"
    }
    assert len(keys) == 1


@pytest.mark.slow
def test_a_replicate_with_a_stored_draw_is_the_same_however_many_are_run(study, monkeypatch):
    recruitment = STOCK["recruitment"] | {"deviations_from": 2020}
    write_model(study, {"stocks": {"cod": {"ssb0": free(1500), "recruitment": recruitment}}}, catch=1)
    rng = np.random.default_rng(1)
    deviations = rng.normal(0, 0.2, (200, 1))
    ssb0 = 1500 * np.exp(rng.normal(-0.5 * deviations[:, 0], 0.02))
    values = {"stocks.cod.recruitment.deviations": deviations, "stocks.cod.ssb0": ssb0}
    draws = Draws(values, {name: drawn.var(axis=0) for name, drawn in values.items()})
    monkeypatch.setattr(scenarios, "operating_models", lambda models, _: [OperatingModel(one, {}) for one in models])
    monkeypatch.setattr("mse.runs.drawing.stored_draws", lambda om: draws)
    scenario = write_scenario(study, last_year=2027, parameter_uncertainty=True)
    one, few, many = (mse.run(scenario, replicates=count, workers=1)["ssb"] for count in (1, 5, 200))
    np.testing.assert_array_equal(one, many.isel(replicate=slice(1)))
    np.testing.assert_array_equal(few, many.isel(replicate=slice(5)))


def test_a_users_statistic_finds_plain_numbers_among_the_benchmarks(study, monkeypatch):
    write_model(study, {"stocks": {"cod": {"ssb0": free(1500)}}})

    def log_k(run):
        return np.full(run.tac.shape[1], math.log(run.benchmarks.ssb0["cod"]))

    values = {"stocks.cod.ssb0": np.array([1000.0, 1200, 1400])}
    results = run_with_draws(study, monkeypatch, values, 7, parameter_uncertainty=True, statistics={"log_k": log_k})
    np.testing.assert_allclose(
        np.exp(results["statistic"].sel(measure="log_k")).values.ravel(), [1000, 1200, 1400] * 2 + [1000]
    )
