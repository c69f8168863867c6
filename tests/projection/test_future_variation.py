"""Future biology, resampled and correlated errors, survival, and the dynamic SSB0."""

import numpy as np
import pandas as pd
import pytest
from toy import NO_NOISE, TWO_STOCKS, Given, run_toy, write_at_age, write_model, write_scenario

import mse

DEVIATIONS = np.random.default_rng(2).normal(0, 0.4, 20).round(3)
DEVIATING = {"stocks": {"cod": {"recruitment": {"deviations_from": 2001, "deviations": DEVIATIONS.tolist()}}}}
MEAN = {"recruitment": {"form": "mean", "steepness": None}}


def write_changing_weights(study):
    """Only age 1 spawns and nothing is caught young, so SSB shows the year's weight."""
    cod = MEAN | {"ssb0": None, "r0": 100, "growth": None, "maturity": None}
    changes = {"data": {"at_age": "at_age.csv"}, "lengths": None, "stocks": {"cod": cod}}
    folder = write_model(study, changes, {"selectivity": {name: {"zero_below": 2} for name in ("young", "old")}})
    write_at_age(folder, weight=lambda age, year: year - 2000.0, maturity=lambda age, _: float(age == 1))
    return folder


def weights_seen(study, **future):
    results = run_toy(study, future=NO_NOISE | future, replicates=400)
    return results["ssb"].values[..., 0] / (100 * np.exp(-0.3)), results


def test_the_future_takes_the_last_biology_a_mean_or_whole_years(study):
    folder = write_changing_weights(study)
    np.testing.assert_allclose(weights_seen(study)[0], 20)
    np.testing.assert_allclose(weights_seen(study, biology={"mean": [2011, 2014]})[0], 12.5)
    drawn, results = weights_seen(study, biology={"resample": [2011, 2014]})
    levels, counts = np.unique(drawn.round(9), return_counts=True)
    assert levels.tolist() == [11, 12, 13, 14] and abs(counts / 1000 - 1).max() < 0.1
    assert abs(np.corrcoef(drawn[:, 0], drawn[:, 1])[0, 1]) < 0.15
    np.testing.assert_allclose(results["catch"], 45, rtol=1e-10)
    assert results["ssb_msy"].item() == pytest.approx(12.5 * 100 * np.exp(-0.3))

    table = pd.read_csv(folder / "at_age.csv")
    pd.concat([table, pd.DataFrame([{"year": 2026, "age": 1, "weight": 5}])]).to_csv(folder / "at_age.csv", index=False)
    drawn, results = weights_seen(study, biology={"mean": [2011, 2014]})
    np.testing.assert_allclose(drawn[0], [12.5] * 5 + [5] * 5)
    np.testing.assert_allclose(results["yearly_ssb_msy"][:, 0], results["ssb"][0, :, 0])
    with pytest.raises(mse.InputError, match="future.biology: give years of the history of toy, 2001 to 2020"):
        weights_seen(study, biology={"mean": [2018, 2022]})


def test_a_period_can_start_in_the_projection(study):
    kept = {"form": "logistic", "half": 4, "width": 0.3}
    changes = {"selectivity": {"all": kept | {"half": -50}, "large": kept}}
    changes["fleets"] = {"trawl": {"retention": [{"curve": "all"}, {"first": 2025, "curve": "large"}]}}
    discards = run_toy(study, changes)["discards"].values[0, :, 0]
    assert not discards[:4].any() and (discards[4:] > 5).all()


def test_recruitment_is_resampled_from_the_chosen_years(study):
    results = run_toy(
        study, DEVIATING, {"stocks": {"cod": MEAN}}, future={"resample_recruitment": [2005, 2008]}, replicates=200
    )
    luck = np.unique(np.log(results["recruitment"] / results["r0"]).values.round(9))
    np.testing.assert_allclose(luck, np.sort(DEVIATIONS[4:8]) - 0.3**2 / 2)
    assert results["recruitment_sigma"] == pytest.approx(DEVIATIONS[4:8].std())
    assert results["recruitment_log_median"] == pytest.approx(luck.mean())
    with pytest.raises(mse.InputError, match="resample_recruitment: .* Choose among 2001 to 2020"):
        run_toy(study, future={"resample_recruitment": [1995, 2008]})


def test_errors_have_the_correlations_asked_for(study):
    pairs = [{"correlation": 0.6, "series": "survey"}, {"correlation": -0.3, "stocks": "cod"}]
    future = {"recruitment_correlation": -0.5, "index_correlation": pairs, "cpue_autocorrelation": 0}
    results = run_toy(study, TWO_STOCKS, {"stocks": {"cod": MEAN, "ling": MEAN}}, future=future, replicates=3000)
    recruits = np.log(results["recruitment"].values).reshape(-1, 2)
    assert np.corrcoef(recruits.T)[0, 1] == pytest.approx(-0.5, abs=0.02)
    np.testing.assert_allclose(recruits.std(axis=0), 0.3, atol=0.005)
    exact = run_toy(study, future=future | {"index_noise": 0}, replicates=3000)
    errors = np.log(results["index"] / exact["index"]).values.reshape(-1, 4)  # cod's CPUE and survey, then ling's
    expected = [[1, -0.3, 0, 0], [-0.3, 1, 0, 0.6], [0, 0, 1, 0], [0, 0.6, 0, 1]]
    np.testing.assert_allclose(np.corrcoef(errors.T), expected, atol=0.02)
    with pytest.raises(mse.InputError, match="index_correlation: no errors can have all these"):
        run_toy(study, future={"index_correlation": -0.9})


def test_survival_has_a_lognormal_error_with_a_mean_of_one(study):
    write_changing_weights(study)
    luck = weights_seen(study, survival_sigma=0.2)[0] / 20
    assert (luck.mean(), np.log(luck).std()) == pytest.approx((1, 0.2), abs=0.01)


@pytest.mark.parametrize("first_age", [0, 2])
def test_with_no_fishing_ever_the_stock_is_its_dynamic_ssb0(study, first_age):
    survival = {
        "sigma": 0.2,
        "deviations_from": 2015,
        "deviations": np.linspace(-0.3, 0.3, 6 * (8 - first_age)).tolist(),
    }
    changes = {"ages": [first_age, 8], "stocks": {"cod": {"survival": survival, "spawning_time": 0.5}}}
    future = {"natural_mortality": {"per_year": 0.02}, "recruitment": 0.8, "fleet_shares": {"trawl": 1}}
    write_model(study, DEVIATING, changes, catch=0)
    never = mse.run(write_scenario(study, procedures=["no-fishing"], future=future), workers=1)
    np.testing.assert_allclose(never["ssb"], never["dynamic_ssb0"], rtol=1e-11)
    write_model(study, DEVIATING, changes, catch=60)
    fished = mse.run("trial-run", procedures=Given({"effort": 2}), workers=1)
    np.testing.assert_allclose(fished["dynamic_ssb0"], never["ssb"], rtol=1e-10)
    np.testing.assert_allclose(fished["history_dynamic_ssb0"], never["history_ssb"], rtol=1e-10)
    assert (fished["ssb"] < 0.8 * fished["dynamic_ssb0"]).all()
