"""Draws of the parameters, on a depleted stock whose only estimate is K, so that its posterior can be summed."""

import numpy as np
import pandas as pd
import pytest
from toy import write_model, write_scenario

import mse
from mse.conditioning.conditioned import OperatingModel
from mse.conditioning.draws import Sampling, sampled_draws
from mse.conditioning.normal_draws import normal_draws
from mse.conditioning.search import fit_from
from mse.data.models import load_models

pytestmark = pytest.mark.xdist_group("draws")
K = "stocks.cod.ssb0"


@pytest.fixture
def model(study, monkeypatch):
    prior = {"mean": 700, "sd": 0.3}
    stock = {"ssb0": {"start": 2000, "bounds": [100, 1e5], "log": True, "prior": prior}}
    folder = write_model(
        study, {"stocks": {"cod": stock}, "indices": {"survey": {"sd": 1}, "cpue": {"sd": 1}}}, catch=100
    )
    write_scenario(study, parameter_uncertainty=True, replicates=100, last_year=2022, future={"uncertain_ages": 0})
    return load_models(folder)[0]


def assert_each_start_follows_from_its_k_and_the_catches(model, results):
    starts = results["ssb"].sel(year=2021).values.ravel()
    for k, start in list(zip(results["drawn_ssb0"].values.ravel(), starts, strict=True))[::5]:
        om = OperatingModel(model, {K: k})
        np.testing.assert_allclose(om.history.caught, model.data.catches, rtol=1e-6)
        survivors = (om.history.numbers * np.exp(-0.3 - om.history.fishing))[-1].ravel()
        older = np.r_[0, survivors[:-2], survivors[-2:].sum()]
        assert start == pytest.approx(older @ om.population.fecundity[-1].ravel(), abs=1e-3 * k)


def test_draws_from_the_hessian_take_the_catches(model, caplog):
    results = mse.run("trial-run", workers=1)
    assert "normal approximation" in caplog.text and np.log(results["drawn_ssb0"]).std() > 0.1
    assert_each_start_follows_from_its_k_and_the_catches(model, results)


@pytest.mark.slow
def test_nuts_gives_the_posterior_and_a_run_uses_its_draws(model, cli, caplog):
    status, output, error = cli("condition", "toy", "--samples", 1200, "--out", "fit", "--save")
    assert status == 0 and "1200 draws, R-hat up to 1.0" in output, error
    logs = np.linspace(np.log(300), np.log(4000), 150)
    weights = np.exp([-sum(OperatingModel(model, {K: np.exp(log)}).likelihood().values()) for log in logs])
    mean = np.average(logs, weights=weights)
    sd = np.sqrt(np.average((logs - mean) ** 2, weights=weights))
    drawn = pd.read_csv("fit/draws.csv")[K]
    assert np.log(drawn).mean() == pytest.approx(mean, abs=0.2 * sd)
    assert np.log(drawn).std() == pytest.approx(sd, rel=0.15)
    summary = pd.read_csv("fit/posterior.csv").set_index("parameter").loc[K]
    assert summary["median"] == pytest.approx(drawn.median()) and summary["ess"] > 150
    assert "Posterior" in (model.source.parents[2] / "fit" / "report.html").read_text(encoding="utf-8")

    results = mse.run("trial-run", workers=1)
    assert "normal approximation" not in caplog.text
    assert np.isclose(results["drawn_ssb0"].values.reshape(-1, 1), drawn.to_numpy(), rtol=1e-12).any(axis=1).all()
    assert_each_start_follows_from_its_k_and_the_catches(model, results)
    saved = model.source.parent / "fits" / "toy.draws.npz"
    saved.write_bytes(saved.read_bytes()[:-200])
    with pytest.raises(mse.InputError, match="toy.draws.npz: these draws are damaged"):
        mse.run("trial-run", workers=1)


def test_poor_sampling_is_a_doubt():
    cases = [(1000, 1.01, 500, 2), (1000, 1.2, 500, 0), (1000, 1.01, 50, 0), (1000, 1.01, 500, 30)]
    assert [bool(sampled_draws({}, Sampling(*case)).doubt) for case in cases] == [False, True, True, True]


def test_too_few_samples_are_refused(model):
    with pytest.raises(mse.InputError, match="--samples must be from 40"):
        mse.condition("toy", samples=5)


def test_a_draw_too_small_for_one_years_catch_is_drawn_again(study):
    """Over the whole history that shortfall is slight, and such draws would pile up at the smallest K."""
    stock = {"ssb0": {"start": 2000, "bounds": [100, 1e5], "log": True, "prior": {"mean": 700, "sd": 1}}}
    changes = {"stocks": {"cod": stock}, "indices": {"survey": {"sd": 3}, "cpue": {"sd": 3}}}
    (model,) = load_models(write_model(study, changes, catch=100))
    draws, _ = normal_draws(OperatingModel(model, fit_from(model, {}, in_phases=True).parameters), 60, seed=1)
    assert "drawn again" in draws.doubt
    for draw in range(draws.size):
        landed = OperatingModel(model, draws.estimates(draw)).history.caught
        np.testing.assert_allclose(landed.sum(axis=1), model.data.catches.sum(axis=1), rtol=0.0052)
