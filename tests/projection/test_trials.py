"""Each kind of robustness trial does what it says."""

import numpy as np
import pytest
from toy import NO_NOISE, TWO_STOCKS, run_toy, write_model, write_rule, write_scenario

import mse

FLAT = {"stocks": {"cod": {"recruitment": {"steepness": 1.0}}}}


def pair(study, trial, *changes, **settings):
    """The base case and the trial."""
    base = run_toy(study, *changes, trials={"it": trial}, **settings)
    return base, mse.open_results(base.attrs["path"], "it").isel(procedure=0, om=0)


def ratio(results, name, **labels):
    return (results[1][name] / results[0][name]).sel(labels).squeeze().values


def test_a_step_in_carrying_capacity(study):
    trial = {"carrying_capacity": {"factor": 0.6, "first": 2025}}
    results = pair(study, trial, rule="no-fishing", last_year=2200, replicates=1, future=NO_NOISE)
    assert (ratio(results, "ssb")[:5] == 1).all() and results[1]["ssb"][0, -1, 0] == pytest.approx(600)


def test_a_ramp_and_a_trend_in_carrying_capacity(study):
    trial = {"carrying_capacity": [{"factor": 0.6, "ramp": 4}, {"per_year": 0.1, "first": 2026, "last": 2027}]}
    expected = [0.9, 0.8, 0.7, 0.6, 0.6, 0.66, 0.726, 0.6, 0.6, 0.6]
    np.testing.assert_allclose(ratio(pair(study, trial, FLAT), "recruitment", replicate=0), expected)


def test_natural_mortality(study):
    recruits = {"indices": {"survey": {"selectivity": None, "ages": [0, 0], "timing": 1, "measure": "numbers"}}}
    results = pair(study, {"natural_mortality": {"per_year": 0.05}}, FLAT, recruits, rule="no-fishing")
    expected = np.exp(-0.3 * (1.05 ** np.arange(1, 11) - 1))
    np.testing.assert_allclose(ratio(results, "index", series="survey", replicate=3), expected)


def test_recruitment_failure_in_one_stock(study):
    results = pair(
        study,
        {"recruitment": {"factor": 0.2, "first": 2022, "last": 2023, "stocks": "cod"}},
        FLAT,
        TWO_STOCKS,
        rule="no-fishing",
    )
    np.testing.assert_allclose(ratio(results, "recruitment", replicate=0, stock="cod")[:4], [1, 0.2, 0.2, 1])
    assert (ratio(results, "recruitment", stock="ling") == 1).all()


def test_higher_and_autocorrelated_recruitment_variation(study):
    trial = pair(study, {"recruitment_sigma": 0.6, "recruitment_autocorrelation": 0.7}, FLAT, replicates=5000)[1]
    luck = np.log(trial["recruitment"] / trial["r0"]).values[..., 0]
    assert (luck.std(), np.exp(luck).mean()) == pytest.approx((0.6, 1), abs=0.015)
    assert np.corrcoef(luck[:, 1:].ravel(), luck[:, :-1].ravel())[0, 1] == pytest.approx(0.7, abs=0.015)


def test_catchability_creep_and_an_unnoticed_change_of_gear(study):
    changes = [{"per_year": 0.02, "series": "cpue"}, {"factor": 1.3, "first": 2024, "series": "survey"}]
    results = pair(study, {"catchability": changes})
    np.testing.assert_allclose(ratio(results, "index", series="cpue", replicate=0), 1.02 ** np.arange(1, 11))
    np.testing.assert_allclose(ratio(results, "index", series="survey", replicate=0), [1] * 3 + [1.3] * 7)


def test_hyperstable_cpue(study):
    rule = mse.load_procedure("constant-catch", {"tac": 120})
    results = pair(study, {"hyperstability": {"power": 0.5, "series": "cpue"}}, rule=rule, future=NO_NOISE)
    base, trial = (one["index"].sel(series="cpue")[0, :, 0].values for one in results)
    assert base[-1] < 0.8 * base[0]
    np.testing.assert_allclose(trial / trial[0], np.sqrt(base / base[0]))


@pytest.mark.parametrize(
    ("gap", "observed"),
    [({"first": 2023, "last": 2024}, "1100111111"), ({"every": 2}, "0101010101"), ({"first": 2026}, "1111100000")],
)
def test_surveys_missing_biennial_or_ended(study, gap, observed):
    rule = write_rule(study, "return mse.Advice(45, count=len(data.index('survey')))")
    trial = pair(study, {"missing": gap | {"series": "survey"}}, rule=rule)[1]
    present = trial["index"].notnull().isel(replicate=0, stock=0).astype(int)
    assert "".join(map(str, present.sel(series="survey").values)) == observed and present.sel(series="cpue").all()
    assert trial["log"].sel(entry="count")[0, -1] == 20 + observed[:-1].count("1")


def test_noisier_indices(study):
    base, noisy = pair(study, {"index_noise": 2})
    calm = run_toy(study, future={"index_noise": 0})
    np.testing.assert_allclose(
        np.log(noisy["index"] / calm["index"]), 2 * np.log(base["index"] / calm["index"]), atol=1e-12
    )


@pytest.mark.parametrize(
    ("change", "told"), [({"factor": 1.2}, 54), ({"factor": 0.8}, 36), ({"factor": 1.2, "reported": False}, 45)]
)
def test_catches_above_or_below_the_tac(study, change, told):
    rule = write_rule(study, "return mse.Advice(45, told=data.catch().recent_mean(1))")
    trial = pair(study, {"catch": change}, rule=rule)[1]
    np.testing.assert_allclose(trial["catch"], 45 * change["factor"])
    np.testing.assert_allclose(trial["log"].sel(entry="told")[:, 2:], told)
    assert not trial["shortfall"].any()


def test_random_implementation_error(study):
    taken = pair(study, {"catch_sd": 0.1}, replicates=2000)[1]["catch"].values / 45
    assert (taken.mean(), np.log(taken).std()) == pytest.approx((1, 0.1), abs=0.003)


def test_a_shifted_species_split(study):
    results = pair(
        study,
        {"stock_share": {"stocks": "cod", "factor": 2}},
        TWO_STOCKS,
        {"catch_equation": "pope"},
        future={"fleet_shares": {"trawl": 1.0}},
    )
    first = ratio(results, "catch", year=2021)
    np.testing.assert_allclose(first[:, 0] / first[:, 1], 2)
    np.testing.assert_allclose(results[1]["catch"].sum("stock"), results[1]["tac"])


def test_shifted_selectivity_is_the_curve_moved(study):
    """A year older is the same as a model that has had that curve since its last year, in which nothing is caught."""

    def first_years(selectivity, **future):
        path = write_model(
            study,
            {
                "fleets": {"line": {"selectivity": selectivity}},
                "selectivity": {"older": {"form": "logistic", "half": 5, "width": 0.2}, "old": {"width": 0.2}},
            },
            catch=0,
        )
        scenario = write_scenario(
            study, tacs={"2020": 50}, models=str(path), future=NO_NOISE | {"fleet_shares": {"line": 1.0}} | future
        )
        return mse.run(scenario)["ssb"].values

    shifted = first_years("old", selectivity_shift={"ages": 1, "fleets": "line"})
    np.testing.assert_allclose(shifted, first_years("older"), rtol=1e-7)
    assert abs(shifted / first_years("old") - 1).max() > 1e-3


def test_a_change_to_the_past_conditions_the_model_again(study, caplog):
    estimated = {"stocks": {"cod": {"ssb0": {"start": 1000, "bounds": [200, 5000], "log": True}, "depletion": 0.6}}}
    base, trial = pair(study, {"past": {"stocks": {"cod": {"mortality": 0.2}}}}, estimated, {"catch_equation": "pope"})
    assert trial["ssb0"] > 1.1 * base["ssb0"] and caplog.text.count("Conditioning 1 of toy first") == 2
    for results in (base, trial):
        assert results["history_ssb"][-1, 0] / results["ssb0"][0] == pytest.approx(0.6, abs=1e-3)


@pytest.mark.slow
def test_the_hake_suite_runs_three_procedures_into_one_report(study):
    results = mse.run("omp-2010-robustness", "out", replicates=20, only={"M": "mid", "centre": "1950"})
    table = mse.performance(results).set_index(["statistic", "stock", "procedure", "trial"])["value"].sort_index()
    lowest, tac = table["min_depletion", "paradoxus", "omp-2010"], table["mean_tac", "", "omp-2010"]
    assert len(lowest) == 14 and results.sizes["procedure"] == 3
    assert lowest["recruitment-failure"] < lowest["base"] and tac["catchability-creep"] > tac["base"]
    assert "Recruitment is halved from 2013 to 2017" in (study / "out" / "report.html").read_text()
