"""Where the model is linear and normal, Laplace's approximation is exact, and the answers can be written down.

The stock is unfished, with a known K and a steepness of 1. So the log of its index of recruits is a known level, plus
that year's deviation, plus the index's error.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from toy import write_model, write_scenario

import mse
from mse.conditioning.curvature import covariance
from mse.conditioning.diagnostics import profile
from mse.conditioning.uncertainty import parameter_errors

pytestmark = pytest.mark.xdist_group("variances")
YEARS, SEEN = np.arange(2001, 2021), 16
SIGMA, SD, RHO = "stocks.cod.recruitment.sigma", "indices.recruits.cod.sd", "stocks.cod.recruitment.autocorrelation"
SHARES = {"fleet_shares": {"trawl": 1}}
FREE_SD = {"start": 0.3, "bounds": [0.01, 2]}
LOGS = np.convolve(np.random.default_rng(3).normal(0, 0.55, SEEN + 1), [1, 0.7], "valid")


def fitted(folder, recruitment, sd, **more):
    usual = {"steepness": 1, "deviations_from": 2001, "bias_correction": False}
    index = {"ages": [0, 0], "timing": 0, "measure": "numbers", "sd": sd, "catchability": 1}
    indices = {"cpue": None, "survey": None, "recruits": index}
    path = write_model(
        folder, {"stocks": {"cod": {"recruitment": usual | recruitment}}, "indices": indices}, more, catch=0
    )
    weight = 1e-5 * (80 * (1 - np.exp(-0.25 * (np.arange(9) + 0.5)))) ** 3
    survivors = np.exp(-0.3 * np.arange(9)) / np.r_[np.ones(8), 1 - np.exp(-0.3)]
    r0 = 1000 / (weight * survivors)[3:].sum()
    rows = {"series": "recruits", "year": YEARS[:SEEN], "value": r0 * np.exp(LOGS)}
    pd.DataFrame(rows).to_csv(path / "indices.csv", index=False)
    return mse.load_operating_models(path)[0]


def test_sigma_its_error_its_profile_and_the_shares_of_bias_correction(tmp_path):
    om = fitted(tmp_path, {"sigma": FREE_SD}, 0.4)
    total = np.mean(LOGS**2)
    sigma = np.sqrt(total - 0.4**2)
    assert om.estimates[SIGMA] == pytest.approx(sigma, rel=1e-3)
    error = parameter_errors(om, covariance(om).root)[om.layout.names.index(SIGMA)]
    assert error == pytest.approx(total / sigma / np.sqrt(2 * SEEN), rel=0.03)
    np.testing.assert_allclose(om.population.bias_shares("cod"), (YEARS < 2017) * sigma**2 / total, atol=1e-3)
    rises = [row["nll"] - om.fit.nll for row in profile(om, SIGMA, [0.2, 1.0]) if row["component"] == "total"]
    marginal = [-stats.norm.logpdf(LOGS, 0, np.hypot(value, 0.4)).sum() for value in (0.2, 1.0, sigma)]
    np.testing.assert_allclose(rises, np.subtract(marginal[:2], marginal[2]), atol=1e-3)


@pytest.mark.slow
def test_nuts_gives_the_marginal_posterior_of_sigma(tmp_path):
    om = fitted(tmp_path, {"sigma": FREE_SD}, 0.4)
    mse.condition(om.model.source.parent, tmp_path / "fit", samples=1200, report=False)
    sigmas = np.linspace(0.01, 2, 400)
    weights = np.exp(stats.norm.logpdf(LOGS[:, None], 0, np.hypot(sigmas, 0.4)).sum(axis=0))
    mean = np.average(sigmas, weights=weights)
    sd = np.sqrt(np.average((sigmas - mean) ** 2, weights=weights))
    found = pd.read_csv(tmp_path / "fit" / "posterior.csv").set_index("parameter").loc[SIGMA]
    assert found["mean"] == pytest.approx(mean, abs=0.2 * sd) and found["sd"] == pytest.approx(sd, rel=0.15)


def test_an_index_sd_is_estimated_unless_the_likelihood_is_the_penalised_one(tmp_path):
    om = fitted(tmp_path, {"sigma": 0.5}, FREE_SD)
    assert om.estimates[SD] == pytest.approx(np.sqrt(np.mean(LOGS**2) - 0.5**2), rel=1e-3)
    start = FREE_SD | {"start": 0.1}
    assert fitted(tmp_path, {"sigma": 0.5}, start, estimation="penalised").estimates[SD] == pytest.approx(0.01)


def test_autocorrelation_and_a_linked_sigma(tmp_path):
    recruitment = {"sigma": "parameters.shared", "autocorrelation": {"start": 0, "bounds": [-0.9, 0.9]}}
    om = fitted(tmp_path, recruitment, 0.2, parameters={"shared": FREE_SD})
    gaps = abs(np.subtract.outer(YEARS[:SEEN], YEARS[:SEEN]))

    def marginal(values):
        return -stats.multivariate_normal.logpdf(LOGS, cov=values[0] ** 2 * values[1] ** gaps + 0.2**2 * np.eye(SEEN))

    best = optimize.minimize(marginal, [0.5, 0.1], bounds=[(0.01, 2), (-0.9, 0.9)]).x
    np.testing.assert_allclose([om.estimates["parameters.shared"], om.estimates[RHO]], best, atol=2e-3)
    results = mse.run(write_scenario(tmp_path, replicates=2, future=SHARES), workers=1)
    assert results["recruitment_autocorrelation"].item() == om.estimates[RHO]


def test_year_classes_that_nothing_has_seen_are_at_their_mean_and_the_future_joins_them(tmp_path):
    om = fitted(tmp_path, {"sigma": 0.8, "bias_correction": True}, 0.3)
    relative = om.history.recruits[:, 0] / om.population.curve.r0
    np.testing.assert_allclose(relative[SEEN:], 1, rtol=1e-6)
    # A seen one is within a hair of the mean of its lognormal posterior, which is this.
    share = 0.8**2 / (0.8**2 + 0.3**2)
    means = np.exp(share * (LOGS + 0.8**2 / 2) + (1 - share) * 0.8**2 / 2 - 0.8**2 / 2)
    np.testing.assert_allclose(relative[:SEEN], means, rtol=0.04)
    future = SHARES | {"recruitment_autocorrelation": 0.7}
    results = mse.run(write_scenario(tmp_path, replicates=40_000, last_year=2021, future=future), workers=1)
    assert (results["recruitment"].mean() / results["r0"]).item() == pytest.approx(1, abs=0.015)
