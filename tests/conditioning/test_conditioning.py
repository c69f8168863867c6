"""The likelihood, the optimiser and `mse condition`, on the starter study."""

import json
import math
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from toy import append, toy_om

import mse
from mse.conditioning import estimation, likelihood, objective, search
from mse.conditioning.conditioned import OperatingModel
from mse.conditioning.curvature import covariance
from mse.conditioning.diagnostics import profile
from mse.conditioning.optimiser import finish, max_projected_gradient
from mse.conditioning.uncertainty import parameter_errors, standard_errors
from mse.data.models import load_models
from mse.population.backend import NUMPY

pytestmark = pytest.mark.xdist_group("starter")


@pytest.fixture
def starter(study):
    mse.init(study)
    return study / "operating_models" / "example"


def test_composition_likelihoods_by_hand():
    observed, expected = np.array([0.5, 0.3, 0.2, 0]), np.array([0.4, 0.35, 0.15, 0.1])
    cells = list(zip(observed[:3], expected[:3], strict=True))
    sigma = math.sqrt(sum(p * math.log(p / e) ** 2 for p, e in cells) / 3)
    for floor, sd in ((0.01, sigma), (0.5, 0.5)):
        by_hand = sum(math.log(sd / math.sqrt(p)) + p * math.log(p / e) ** 2 / (2 * sd**2) for p, e in cells)
        assert likelihood.adjusted_lognormal(NUMPY, observed, expected, floor) == pytest.approx(by_hand)
    assert likelihood.multinomial(NUMPY, 10 * observed, 10 * expected) == pytest.approx(
        sum(10 * p * math.log(p / e) for p, e in cells)
    )


def test_an_index_with_gaps_a_gear_change_and_added_variance_by_hand(tmp_path):
    (tmp_path / "own.csv").write_text(
        "series,year,value,se,gear\nsurvey,2003,10,1,old\nsurvey,2005,12,3,old\nsurvey,2011,6,1.2,new\n"
    )
    gears = {"old": {}, "new": {"log_q": math.log(0.8)}}
    om = toy_om(
        tmp_path, {"data": {"indices": str(tmp_path / "own.csv")}, "indices": {"survey": {"gears": gears}}}, catch=0
    )
    variance, logs = np.array([0.01, 0.0625, 0.04]) + 0.09, np.log([10, 12, 6 / 0.8])  # the unfished stock is constant
    residuals = logs - np.average(logs, weights=1 / variance)
    assert om.likelihood()["survey", "survey", "cod"] == pytest.approx(
        (np.log(variance) / 2 + residuals**2 / (2 * variance)).sum()
    )


def test_combined_cpue_is_the_two_zone_model():
    """Zone 1 holds only the shallow stock. Zone 2 holds both, and takes a share gamma of the shallow one."""
    q_shallow_1, q_shallow_2, q_deep, gamma, shallow, deep, catches = 0.02, 0.005, 0.01, 0.3, 400, 900, (40, 90)
    effort_2 = catches[1] / (q_deep * deep)
    effort_1 = (catches[0] - q_shallow_2 * gamma * shallow * effort_2) / (q_shallow_1 * (1 - gamma) * shallow)
    reduced = (q_shallow_1 * (1 - gamma), q_deep / (1 - q_shallow_2 * gamma / (q_shallow_1 * (1 - gamma))))
    found = likelihood.combined_cpue(np.array(catches), np.array([reduced[0] * shallow, reduced[1] * deep]))
    assert found == pytest.approx(sum(catches) / (effort_1 + effort_2))


def test_the_newton_finish_stops_on_a_bound():
    lower, upper = np.array([-2.0, -2]), np.array([0.5, 2])

    def function(x):
        return optimize.rosen(x), optimize.rosen_der(x)

    function.lower, function.upper = lower, upper
    function.at_each = lambda rows: tuple(map(np.array, zip(*map(function, rows), strict=True)))
    optimum = finish(function, np.array([-1.2, 1]))
    np.testing.assert_allclose(optimum.position, [0.5, 0.25], atol=1e-6)
    assert optimum.max_gradient < 1e-5 and max_projected_gradient(upper, np.array([-3, 2]), lower, upper) == 2


@pytest.mark.parametrize("has_rates", [False, True])
def test_the_gradient_is_that_of_the_numpy_equations_and_a_set_compiles_once(starter, has_rates):
    low, high = load_models("example")
    given = {"fishing_rates": estimation.first_rates(high, {})} if has_rates else {}
    assert objective.Objective(low, given)._function is objective.Objective(high, given)._function
    function, om = objective.Objective(high, given), OperatingModel(high, given)
    position = om.position + np.random.default_rng(0).normal(0, 1e-4 if has_rates else 0.05, len(om.position))

    def plain(at):
        return sum(om.at(at).likelihood().values())

    value, gradient = function(position)
    assert value == pytest.approx(plain(position), rel=1e-11)
    by_differences = [
        (plain(position + step) - plain(position - step)) / 2e-5 for step in 1e-5 * np.eye(len(position))[::3]
    ]
    np.testing.assert_allclose(gradient[::3], by_differences, rtol=1e-5, atol=1e-6)


def test_a_prior_pulls_and_a_standard_error_matches_the_profile(starter):
    (om,) = mse.load_operating_models("example", only={"M": "low"})
    name = "selectivity.trawl.half"
    best, error = om.estimates[name], parameter_errors(om, covariance(om).root)[om.layout.names.index(name)]
    rises = [
        row["nll"] - sum(om.likelihood().values())
        for row in profile(om, name, [best - error, best + error])
        if row["component"] == "total"
    ]
    assert np.mean(rises) == pytest.approx(0.5, abs=0.03)
    prior = {"selectivity": {"trawl": {"half": {"prior": {"mean": best + error, "sd": error}}}}}
    pulled = search.fit_from(load_models("example", only={"M": "low"}, changes=prior)[0], om.estimates)
    assert pulled.parameters[name] == pytest.approx(best + error / 2, abs=0.05 * error)


@pytest.mark.slow
def test_the_command_with_every_diagnostic(starter, cli):
    flags = (
        "--retrospective",
        2,
        "--profile",
        "stocks.cod.recruitment.steepness",
        "--between",
        0.5,
        0.9,
        "--jitter",
        2,
        "--self-test",
        2,
    )
    status, output, error = cli("condition", "example", "--out", "fit", "--standard-errors", "--save", *flags)
    assert status == 0 and "example_high" in output, error
    estimates = pd.read_csv("fit/estimates.csv")
    assert list(estimates) == ["om", "M", "stock", "quantity", "value"]
    assert list(pd.read_csv("fit/history.csv")) == ["om", "stock", "year", "ssb", "recruitment"]
    whole = estimates[estimates["stock"].isna()].pivot(index="om", columns="quantity", values="value")
    assert (whole["max_gradient"] < 1e-3).all()
    np.testing.assert_allclose(pd.read_csv("fit/likelihood.csv").groupby("om")["value"].sum(), whole["nll"], rtol=1e-10)
    ssb0 = estimates.query("quantity == 'ssb0'")["value"]
    assert ssb0.min() < 100_000 < ssb0.max()  # the data were made with this, and an M between the two

    ends = pd.read_csv("fit/retrospective.csv").query("year == data_to and om == 'example_low'")
    assert ends["year"].tolist() == [2024, 2023] and (ends["ssb"] != ends["full_ssb"]).all()
    assert pd.read_csv("fit/mohns_rho.csv")["rho_ssb"][0] == pytest.approx((ends["ssb"] / ends["full_ssb"] - 1).mean())
    totals = (
        pd.read_csv("fit/profile.csv").query("component == 'total' and om == 'example_low'").set_index("value")["nll"]
    )
    assert totals.iloc[5] == pytest.approx(whole.loc["example_low", "nll"])  # at the declared 0.75
    assert pd.read_csv("fit/jitter.csv")["nll_above_fit"].abs().max() < 1e-4
    by_delta = pd.read_csv("fit/standard_errors.csv").query("quantity == 'ssb0'")["se"]
    np.testing.assert_allclose(
        by_delta, pd.read_csv("fit/parameters.csv").query("parameter == 'stocks.cod.ssb0'")["se"], rtol=1e-3
    )
    page = (starter.parent.parent / "fit" / "report.html").read_text()
    assert all(
        text in page for text in ("Mohn", "Likelihood profile", "Jitter", "Self-test", "Bounds and other optima")
    )
    assert len(list((starter / "fits").glob("*.json"))) == 2


def test_an_interrupted_run_keeps_its_finished_fits(starter, monkeypatch):
    real, fitted = search.first_search, []

    def interrupted(model, *more):
        fitted.append(model.label)
        if len(fitted) == 2:
            raise KeyboardInterrupt
        return real(model, *more)

    monkeypatch.setattr(search, "first_search", interrupted)
    with pytest.raises(KeyboardInterrupt):
        mse.condition("example", "fit", workers=1, report=False)
    assert not (starter.parent.parent / "fit" / "estimates.csv").exists()
    mse.condition("example", "fit", workers=1, report=False)
    assert len(fitted) == 3 and fitted[1] == fitted[2] != fitted[0]


def test_a_failed_fit_is_named_and_never_projected(starter, cli, monkeypatch):
    monkeypatch.setenv("MSE_CACHE", "cache")
    monkeypatch.setattr(estimation, "GRADIENT_TOLERANCE", 0)
    status, _, error = cli("condition", "example", "--only", "M=low", "--out", "fit", "--save")
    assert status == 1 and "did not converge: example_low" in error and not (starter / "fits").exists()
    assert "will not be projected" in (starter.parent.parent / "fit" / "report.html").read_text()
    status, _, error = cli("run", "example", "--only", "M=low", "--out", "out")
    assert status == 1 and "example_low" in error and not (starter.parent.parent / "out").exists()


def test_a_stale_fit_is_not_used(starter, caplog):
    mse.condition("example", only={"M": "low"}, save=True)
    saved = json.loads((starter / "fits" / "example_low.json").read_text())
    append(starter / "indices.csv", "survey,2000,99999\n")
    (om,) = mse.load_operating_models("example", only={"M": "low"})
    assert "stale" in caplog.text and om.estimates["stocks.cod.ssb0"] != saved["parameters"]["stocks.cod.ssb0"]
    shutil.copy(starter / "catches.csv", starter / "fits" / "example_low.json")
    with pytest.raises(mse.InputError, match="this fit is damaged"):
        mse.load_operating_models("example")


def test_projections_can_draw_their_parameters(starter):
    options = {
        "only": {"M": "high"},
        "trials": [],
        "procedures": "constant-catch",
        "parameter_uncertainty": True,
        "workers": 1,
    }
    results = mse.run("example", replicates=150, **options).isel(procedure=0, om=0, stock=0)
    (om,) = mse.load_operating_models("example", only={"M": "high"})
    error = parameter_errors(om, covariance(om).root)[om.layout.names.index("stocks.cod.ssb0")]
    assert results["drawn_ssb0"].std() == pytest.approx(error, rel=0.25)
    last_year = standard_errors(om, covariance(om).root, lambda one: np.log(one.history.ssb[-1]))
    assert np.log(results["ssb"][:, 0]).std() == pytest.approx(last_year[0], rel=0.3)
    np.testing.assert_allclose(
        results["statistic"].sel(measure="final_depletion:cod"), results["ssb"][:, -1] / results["drawn_ssb0"]
    )
    np.testing.assert_array_equal(mse.run("example", replicates=3, **options)["ssb"][0, 0, :, :, 0], results["ssb"][:3])


def test_a_data_poor_stock_stands_at_its_depletion(starter):
    scenario = starter.parent.parent / "poor.toml"
    scenario.write_text(
        'models = "data-poor"\nprocedures = ["constant-catch", "index-target"]\nlast_year = 2040\nreplicates = 2\n'
        "[future]\nrecruitment_sigma = 0\nuncertain_ages = 0\n"
    )
    results = mse.run(scenario)
    np.testing.assert_allclose((results["ssb"] / results["ssb0"])[0, :, 0, :, 0], [[0.2] * 15, [0.4] * 15], rtol=1e-5)
    assert results["earlier_year"].values.tolist() == list(range(2016, 2026))


def test_an_outside_assessment_is_replayed_and_projected(starter):
    mse.condition("assessed", "fit", report=True)
    assert 0 < pd.read_csv("fit/replay.csv")["difference"].abs().max() < 0.002  # its tables are rounded
    scenario = starter.parent.parent / "assessed.toml"
    scenario.write_text('models = "assessed"\nprocedures = ["my-rule"]\nlast_year = 2030\nreplicates = 2\n')
    numbers, biology = (
        pd.read_csv(starter.parent / "assessed" / name, comment="#") for name in ("numbers.csv", "at_age.csv")
    )
    assert mse.run(scenario)["history_ssb"][0, -1, 0] == pytest.approx(
        numbers.iloc[-1, 1:].to_numpy() @ (biology["weight"] * biology["maturity"])
    )
