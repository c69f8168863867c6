"""Heavy fishing, and the parts that real assessments need."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from toy import REGIONS, SEXES, YEARS, toy_om, write_model, write_scenario

import mse
from mse.conditioning import likelihood, tables
from mse.conditioning.audit import audit_model
from mse.conditioning.conditioned import OperatingModel
from mse.conditioning.search import first_fit
from mse.conditioning.simulation import simulate_data
from mse.data.models import load_models
from mse.data.series_tables import read_indices
from mse.population.backend import NUMPY
from validation.simulation_study import write_stock

FREE_K = {"stocks": {"cod": {"ssb0": {"start": 2000, "bounds": [100, 1e5], "log": True}}}}


def test_fifty_years_of_heavy_fishing(study):
    truth = write_stock(study / "hard", seed=91)
    assert truth["years"] == 50 and truth["peak_f"] > 1
    mse.condition(study / "hard", "fit", standard_errors=True, report=False)
    last = pd.read_csv("fit/standard_errors.csv").query("year == 2025").iloc[0]
    assert abs(last["value"] - truth["ssb"]) < 2 * last["se"] < 0.4 * truth["ssb"]
    fishing = pd.read_csv("fit/fishing_mortality.csv").pivot(index="year", columns="age", values="f").to_numpy()
    assert fishing.max() == pytest.approx(truth["peak_f"], rel=0.15)
    assert pd.read_csv("fit/catchability.csv")["catchability"].item() == pytest.approx(0.01, rel=0.15)

    (om,) = mse.load_operating_models(study / "hard")
    deaths = fishing + om.population.mortality[0, 0, 0, 0]
    numbers = pd.read_csv("fit/numbers_at_age.csv").pivot(index="year", columns="age", values="numbers").to_numpy()
    caught = numbers * fishing / deaths * (1 - np.exp(-deaths))
    landed = caught @ om.population.biology["fish"].weight(0.5)[0, 0]
    np.testing.assert_allclose(landed, pd.read_csv("hard/catches.csv")["catch"], rtol=1e-4)


@pytest.mark.parametrize("equation", ["baranov", "pope"])
def test_the_fleets_fs_add_up_to_what_a_cohort_loses(tmp_path, equation):
    om = toy_om(tmp_path, REGIONS, SEXES, {"catch_equation": equation})
    table = tables.fishing_table(om).query("sex == 'male' and year == 2010 and age == 4")
    numbers = om.history.numbers[:, 0, 1].sum(axis=1)
    assert list(table["fleet"]) == ["trawl", "line"]
    assert table["f"].sum() + 0.3 * 1.3 == pytest.approx(np.log(numbers[9, 4] / numbers[10, 5]))


def test_the_dirichlet_multinomial_is_scipys():
    counts, expected = np.array([[[12, 0, 5, 3]]]), np.array([[[0.5, 0.1, 0.25, 0.15]]])
    found = likelihood.dirichlet_multinomial(NUMPY, counts / 20, expected, np.array([20.0]), 0.4)
    assert found[0] == pytest.approx(-stats.dirichlet_multinomial.logpmf(counts.ravel(), 8 * expected.ravel(), 20))


def write_survey_at_age(folder, ages):
    rows = pd.MultiIndex.from_product([["survey"], YEARS, ages], names=["series", "year", "age"]).to_frame()
    rows.assign(value=np.arange(len(rows)) + 1.5).to_csv(folder / "indices.csv", index=False)


@pytest.mark.slow
def test_a_free_start_drift_an_index_at_age_and_overdispersion_are_recovered(tmp_path):
    stock = {"initial_numbers": "free", "recruitment": {"deviations_from": 2001}}
    changes = {
        "stocks": {"cod": stock},
        "selectivity": {"young": {"drift": {"knots": [1, 4]}}},
        "indices": {"cpue": None, "survey": {"selectivity": None, "at_age": [1, 8], "sd": None}},
        "age_compositions": {"trawl": {"likelihood": "dirichlet_multinomial", "sample_size": 2000}},
        "data": {"age_compositions": "ages.csv"},
    }
    folder = write_model(tmp_path, FREE_K, changes, catch=120)
    write_survey_at_age(folder, range(1, 9))
    pd.read_csv(folder / "indices.csv").assign(series="trawl").rename(columns={"value": "count"}).to_csv(
        folder / "ages.csv", index=False
    )
    rng = np.random.default_rng(2)
    truth = {
        "stocks.cod.ssb0": 1500,
        "stocks.cod.initial_numbers.deviations": [0.5, -0.6, 0.2, -0.8, -0.5, -1.2, -1, -1.5],
        "stocks.cod.recruitment.deviations": rng.normal(0, 0.3, 20),
        "selectivity.young.drift.deviations": rng.normal(0, 0.15, (19, 2)).cumsum(axis=0).ravel(),
        "selectivity.young.drift.sd": 0.15,
        "age_compositions.trawl.cod.theta": 0.25,
        "parameters.survey_sd": 0.1,
    }
    true = OperatingModel(load_models(folder)[0], truth)
    simulated = simulate_data(true, seed=1)
    fit = first_fit(simulated)
    om = OperatingModel.from_fit(simulated, fit)
    assert fit.converged
    # The oldest are seen only once, with an SD of 0.1. They start up to 1.5 from their equilibrium.
    assert abs(np.log(om.history.numbers[0] / true.history.numbers[0])).max() < 3 * 0.1
    for name, tolerance in zip(list(truth)[-3:], (0.4, 0.4, 0.15), strict=True):
        assert om.estimates[name] == pytest.approx(truth[name], rel=tolerance)
    found, real = (one.population.fleet_selection("trawl", "cod").at_age[:, 0, 1] for one in (om, true))
    assert np.corrcoef(found, real)[0, 1] > 0.85
    assert tables.catchability_table([om])["series"].tolist() == [f"survey_age_{age}" for age in range(1, 9)]
    assert tables.sample_sizes_table([om])["effective_size"].item() == pytest.approx(400, rel=0.35)


@pytest.mark.parametrize("rate", [0.1, 1.0])
def test_a_free_start_does_not_vanish_at_a_rate_that_the_stock_could_not_bear(tmp_path, rate):
    deviations = np.linspace(-1, -1.7, 8)
    stock = {"initial_rate": rate, "initial_numbers": {"deviations": {"value": deviations.tolist()}}}
    om = toy_om(tmp_path, {"stocks": {"cod": stock | {"recruitment": {"steepness": 0.3}}}})
    r0, depletion = om.population.curve.r0[0], om.history.ssb[0, 0] / om.population.curve.ssb0[0]
    first_catches = om.model.data.catches[0]
    fishing = rate * first_catches / first_catches.sum() @ om.population.pattern.selectivity[0]
    survivors = r0 * np.exp(-np.cumsum(0.3 + fishing))[:7]
    np.testing.assert_allclose(om.history.numbers[0, 0, 0, 0, 1:8], survivors * np.exp(deviations[:7]))
    on_curve = np.log(4 * 0.3 * depletion / (0.7 + 0.5 * depletion))
    assert om.likelihood()["initial_numbers", "", "cod"] == pytest.approx(((-1 - on_curve) ** 2 + 7 * 0.1**2) / 2)


def test_an_index_at_age_reads_the_same_long_or_wide(tmp_path):
    write_survey_at_age(tmp_path, [2, 3])
    long = read_indices(tmp_path / "indices.csv").frame
    wide = pd.read_csv(tmp_path / "indices.csv").pivot(index=["series", "year"], columns="age", values="value")
    wide.set_axis(["Age 2", "3+"], axis=1).to_csv(tmp_path / "wide.csv")
    keys = ["series", "year", "value"]
    assert sorted(read_indices(tmp_path / "wide.csv").frame[keys].values.tolist()) == sorted(long[keys].values.tolist())
    assert set(long["series"]) == {"survey_age_2", "survey_age_3"}


def test_an_index_at_age_is_one_series_to_its_user(study):
    survey = {"selectivity": None, "at_age": [2, 3]}
    write_survey_at_age(write_model(study, {"indices": {"cpue": None, "survey": survey}}), [2, 3])
    trials = {"gap": {"missing": {"series": "survey", "first": 2023}}}
    mse.run(write_scenario(study, trials=trials), "out", workers=1, report=False)
    is_missing = mse.open_results("out", "gap")["index"].isnull()
    assert is_missing.sizes["series"] == 2 and is_missing.sel(year=2023).all() and not is_missing.sel(year=2022).any()
    for ages, message in (([2, 4], "no rows for cod of age 4"), ([3, 4], "does not declare age 2 of survey")):
        with pytest.raises(mse.InputError, match=message):
            load_models("toy", changes={"indices": {"survey": {"at_age": ages}}})


def test_a_history_on_its_cap_and_samples_with_no_catch_are_cautions(tmp_path):
    (tmp_path / "ages.csv").write_text("series,year,2,3\ntrawl,2005,4,6\n")
    sampled = {"data": {"age_compositions": str(tmp_path / "ages.csv")}, "age_compositions": {"trawl": {}}}
    assert "doubtful_data" in {caution.kind for caution in audit_model(toy_om(tmp_path, sampled, catch=0))}
    model, rates = toy_om(tmp_path).model, np.full((20, 2), 0.1)
    rates[-1, 0] = 3.3
    history = OperatingModel(model, {"fishing_rates": rates.ravel()}).history
    hard = type(model)(**vars(model) | {"data": model.data._replace(catches=history.caught)})
    (caution,) = audit_model(OperatingModel(hard, {"fishing_rates": rates.ravel()}))[:1]
    assert caution.kind == "past_cap" and caution.finding.endswith("in 2020")


def test_an_age_column_that_only_describes_a_series_changes_nothing(tmp_path):
    folder = write_model(tmp_path)
    before = load_models(folder)[0].fingerprint
    pd.read_csv(folder / "indices.csv").assign(age="1+").to_csv(folder / "indices.csv", index=False)
    assert load_models(folder)[0].fingerprint == before


def test_a_catch_with_a_stated_error_gives_way_to_the_indices_and_an_exact_one_does_not(tmp_path):
    changes = {"fleets": {"trawl": {"catch_sd": [{"first": 2005, "last": 2008, "sd": 0.5}]}}}
    folder = write_model(tmp_path, FREE_K, changes, catch=100)
    true = OperatingModel(load_models(folder)[0], {"stocks.cod.ssb0": 1000})
    simulated = simulate_data(true, seed=1, precision=1e4)
    is_doubtful = true.population.catch_errors > 0
    under_reported = simulated.data._replace(catches=simulated.data.catches * np.where(is_doubtful, 0.6, 1))
    spec = load_models(folder, changes={"indices": {"cpue": {"sd": 0.005}, "survey": {"sd": 0.005}}})[0].spec
    model = type(simulated)(**vars(simulated) | {"data": under_reported, "spec": spec})
    landed = OperatingModel.from_fit(model, first_fit(model)).history.caught
    assert landed[is_doubtful].mean() == pytest.approx(75, rel=0.05)
    np.testing.assert_allclose(landed[~is_doubtful], true.history.caught[~is_doubtful], rtol=1e-3)


def test_parameters_that_the_data_cannot_tell_apart_are_a_caution(study):
    product = {"catchability": "parameters.one * parameters.other"}
    free = {"start": 0.1, "bounds": [1e-4, 10], "log": True}
    write_model(study, FREE_K, {"parameters": {"one": free, "other": free}, "indices": {"survey": product}})
    cautions = mse.condition("toy", report=False).attrs["cautions"]
    assert any(one["kind"] == "hessian" and "parameters.one, parameters.other" in one["message"] for one in cautions)


def test_an_index_is_weighed_between_the_start_of_the_year_and_the_catch(tmp_path):
    pd.DataFrame({"age": range(9), "weight": 1.0, "catch_weight": 2.0}).to_csv(tmp_path / "weights.csv", index=False)
    table = {"data": {"at_age": str(tmp_path / "weights.csv")}}
    biology = toy_om(tmp_path, table).population.biology["cod"]
    assert [biology.weight(timing).mean() for timing in (0, 0.125, 0.5, 0.9)] == [1, 1.25, 2, 2]
    assert toy_om(tmp_path, table, {"index_weights": "catch"}).population.biology["cod"].weight(0.125).mean() == 2


def test_the_curve_of_a_table_of_numbers_is_fitted_to_the_chosen_years(tmp_path):
    recruits = np.where(YEARS < 2013, 100.0, 40.0)
    numbers = pd.DataFrame(np.outer(recruits, np.exp(-0.3 * np.arange(9))), index=pd.Index(YEARS, name="year"))
    numbers.to_csv(tmp_path / "numbers.csv")
    recruitment = {"steepness": 1, "bias_correction": False, "deviations_from": 2013}
    changes = {"data": {"numbers": str(tmp_path / "numbers.csv")}, "stocks": {"cod": {"recruitment": recruitment}}}
    (om,) = mse.load_operating_models(write_model(tmp_path, FREE_K, changes, catch=1))
    assert om.population.curve.r0[0] == pytest.approx(40, rel=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"stocks": {"cod": {"initial_numbers": "loose"}}}, 'write "free" or "equilibrium"'),
        ({"stocks": {"cod": {"recruitment": {"autocorrelation": 1}}}}, "between -1 and 1"),
        ({"selectivity": {"old": {"drift": {"first": 1990}}}}, "old.drift: `first` must be before"),
        ({"selectivity": {"old": {"drift": {"sd": 0}}}}, "drift.sd: it must stay above zero"),
        ({"fleets": {"line": {"catch_sd": [{"last": 2030, "sd": 0.1}]}}}, "line.catch_sd: each period"),
        ({"fleets": {"line": {"catch_sd": {"start": 0.1}}}}, "line.catch_sd: it cannot be estimated"),
        ({"selectivity": {"old": {"drift": 0.1}}}, "selectivity.old.drift: write true, or a table"),
        ({"selectivity": {"old": {"drift": {"knots": [2]}}}}, "old.drift.knots: give two or more"),
        ({"indices": {"aged": {"at_age": [2, 12]}}}, "aged.at_age: give its first and last"),
        ({"indices": {"aged": {"at_age": [2, 4], "sd": [0.1, 0.2]}}}, "one for each of its 3 ages"),
        ({"indices": {"survey": {"at_age": [2, 4]}}}, "survey.selectivity: remove this"),
    ],
)
def test_mistakes_are_named(tmp_path, change, message):
    with pytest.raises(mse.InputError, match=f"model.toml: .*{message}"):
        toy_om(tmp_path, change)
