"""The faults that users of MSE tools report, each held off by a test."""

import gc
import weakref
from dataclasses import dataclass

import numpy as np
import pytest
from toy import NO_NOISE, REGIONS, SEXES, TWO_STOCKS, append, run_toy, toy_om, write_model, write_rule, write_scenario

import mse
from mse.projection.surveys import lag_one_autocorrelation
from mse.runs import experiment
from mse.runs.workers import Workers
from mse.workflows.scenarios import load_scenario

VARIABLES = ["tac", "catch", "ssb", "recruitment", "index", "statistic"]


@dataclass(frozen=True)
class Spy(mse.Procedure):
    def advise(self, data):
        seen = {name: data.index(name) for name in ("cpue", "survey")} | {"catch": data.catch()}
        return mse.Advice(
            data.tac,
            year=data.year,
            last={name: series.years[-1] for name, series in seen.items()},
            count={name: len(series) for name, series in seen.items()},
            value={name: series.values[-1] for name, series in seen.items()},
        )


def logged(results, entry):
    return results["log"].sel(entry=entry).isel(logged_replicate=0).values


def test_a_spy_sees_exactly_the_years_it_should(study):
    results = run_toy(study, {"indices": {"cpue": {"lag": 2}}}, rule=Spy())
    years = np.arange(2020, 2030)
    np.testing.assert_array_equal(logged(results, "year"), years)
    for name, lag in (("survey", 0), ("catch", 1), ("cpue", 2)):
        np.testing.assert_array_equal(logged(results, f"last.{name}"), years - lag)
        np.testing.assert_array_equal(logged(results, f"count.{name}"), years - lag - 2000)
    index = results["index"].isel(replicate=0, stock=0)
    np.testing.assert_array_equal(logged(results, "value.survey")[1:], index.sel(series="survey")[:-1])
    np.testing.assert_array_equal(logged(results, "value.cpue")[3:], index.sel(series="cpue")[:-3])
    assert logged(results, "value.cpue")[2] == results["earlier_index"].sel(earlier_year=2020, series="cpue")[0, 0]


def test_agreed_tacs_and_later_real_data_are_used(study):
    path = write_model(study)
    append(path / "catches.csv", "2021,cod,trawl,20\n2021,cod,line,10\n")
    append(path / "indices.csv", "survey,cod,2022,12.5\ncpue,cod,2020,7.5\n")
    results = run_toy(study, rule=Spy(), tacs={"2021": 33, "2022": 52})
    np.testing.assert_array_equal(results["tac"].values[:, :3], [[33, 52, 52]] * 20)
    np.testing.assert_allclose(results["catch"].values[:, :2, 0], [[30, 52]] * 20)
    survey = results["index"].sel(series="survey").values[:, :3, 0]
    assert np.isnan(survey[:, 0]).all() and (survey[:, 1] == 12.5).all() and survey[:, 2].std() > 0
    assert (logged(results, "year")[2], logged(results, "value.survey")[2]) == (2022, 12.5)
    bridged = run_toy(study, rule=Spy(), tacs={"2021": 33, "2022": 52}, first_year=2023)
    np.testing.assert_array_equal(bridged["ssb"], results["ssb"].sel(year=slice(2023, None)))


def test_a_model_wound_back_forgets_what_came_later(study):
    results = run_toy(study, rule=Spy(), first_year=2011, future=NO_NOISE)
    assert [logged(results, f"last.{name}")[0] for name in ("survey", "cpue", "catch")] == [2010, 2009, 2009]
    np.testing.assert_allclose(results["ssb"][0, :10], toy_om(study).history.ssb[10:], rtol=1e-10)


def test_observations_cannot_be_changed(study):
    with pytest.raises(mse.ProcedureError, match="read-only"):
        run_toy(study, rule=write_rule(study, "data.tac[:] = 0"))
    scribbler = write_rule(
        study, "data.index('survey').values[:] = 1\nreturn mse.Advice(data.index('survey').recent_mean(1))"
    )
    assert run_toy(study, rule=scribbler)["tac"].std() > 0.1


def test_a_replicate_is_the_same_in_any_run(study, monkeypatch):
    write_model(study, TWO_STOCKS, {"axes": {"M": {"a": {}, "b": {"stocks": {"cod": {"mortality": 0.35}}}}}})
    scenario, pick = write_scenario(study), {"procedure": "index-target", "om": "toy_b", "replicate": [0]}
    small = mse.run(scenario, procedures="index-target", replicates=1, workers=1, only={"M": "b"})
    monkeypatch.setattr(experiment, "BLOCK_REPLICATES", 256)
    monkeypatch.setattr(experiment, "_WORTH_PROCESSES", 0)
    large = mse.run(scenario, procedures=["hockey-stick", "fmsy", "index-target"], replicates=1000, workers=2)
    monkeypatch.undo()
    whole = mse.run(scenario, procedures="index-target", replicates=1000, workers=2)
    for name in VARIABLES:
        years = {"measure": [m for m in small["measure"].values if "risk3" not in m]} if name == "statistic" else {}
        np.testing.assert_array_equal(small[name].sel(pick | years), large[name].sel(pick | years))
        np.testing.assert_array_equal(
            whole[name].sel(procedure="index-target"), large[name].sel(procedure="index-target")
        )
    assert not np.array_equal(
        small["ssb"], mse.run(scenario, procedures="index-target", replicates=1, seed=2, only={"M": "b"})["ssb"]
    )


def test_skipping_a_survey_or_changing_the_interval_moves_no_other_draw(study):
    base = run_toy(study)
    gappy = run_toy(study, future={"missing": {"every": 2}}, procedures=[{"name": "constant-catch", "interval": 3}])
    np.testing.assert_array_equal(gappy["recruitment"], base["recruitment"])
    np.testing.assert_array_equal(gappy["index"][:, 1::2], base["index"][:, 1::2])
    assert gappy["index"][:, ::2].isnull().all()


def test_autocorrelation_uses_only_adjacent_years():
    years, residuals = np.array([1, 2, 3, 7, 8, 12]), np.array([1, 0.5, 0.25, -2, -1, 9])
    assert lag_one_autocorrelation(years, residuals) == 0.5
    assert lag_one_autocorrelation(np.arange(0, 20, 2), np.ones(10)) == 0


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (
            "np.where((np.arange(data.replicates) == 7) & (data.year == 2023), np.nan, 1.0)",
            "replicate 7, setting the TAC for 2024: the TAC is nan",
        ),
        ("-1.0", "replicate 0, setting the TAC for 2021: the TAC is -1.0"),
        ("np.inf", "the TAC is inf"),
        ("np.ones((data.replicates, 1))", r"replicates 0 to 1, setting the TAC for 2021: `tac` has the shape \(2, 1\)"),
        ("1 / (data.year - 2025)**2", r"setting the TAC for 2026: .*rule.py, line 10: ZeroDivisionError"),
        ("45, why='text'", "`why` must be a number"),
    ],
)
def test_bad_advice_stops_the_run_and_says_where(study, body, message):
    rule = write_rule(study, f"return mse.Advice({body})")
    with pytest.raises(mse.ProcedureError, match=f"procedure rule, model toy.*{message}"):
        run_toy(study, procedures=[{"name": str(rule), "min_tac": 0.5}])


@pytest.mark.parametrize("equation", ["baranov", "pope"])
def test_a_tac_that_cannot_be_caught(study, equation):
    rule = mse.load_procedure("constant-catch", {"tac": 330})
    results = run_toy(study, TWO_STOCKS, {"catch_equation": equation}, rule=rule, last_year=2220)
    caught, short = results["catch"].sum("stock").values, results["shortfall"].values == 1
    assert short.any() and not short.all() and (results["tac"] == 330).all()
    np.testing.assert_allclose(caught[~short], 330, rtol=1e-8)
    assert (caught[short] < 330).all()
    assert 1 < results["ssb"][:, -1].max() < 200  # the young are barely selected, so some live to spawn
    assert results["fishing"].max() == pytest.approx(0.9 if equation == "pope" else -np.log(0.1))
    for name in ("catch", "ssb", "recruitment", "index"):
        assert (results[name] >= 0).all()


@pytest.mark.parametrize("equation", ["baranov", "pope"])
@pytest.mark.parametrize(
    "structure", [TWO_STOCKS, SEXES, REGIONS, {"ages": [2, 8], "stocks": {"cod": {"recruitment": {"form": "ricker"}}}}]
)
def test_reference_points_agree_with_the_engine(study, structure, equation):
    write_model(study, structure, {"catch_equation": equation})
    scenario = write_scenario(study, procedures=["fmsy", "no-fishing"], last_year=2320, replicates=1, future=NO_NOISE)
    end = mse.run(scenario).isel(year=-1, om=0, replicate=0)
    for procedure, name, point in (
        ("fmsy", "catch", "msy"),
        ("fmsy", "ssb", "ssb_msy"),
        ("fmsy", "fishing", "f_msy"),
        ("no-fishing", "ssb", "ssb0"),
    ):
        np.testing.assert_allclose(end[name].sel(procedure=procedure), end[point], rtol=1e-8)


def test_the_noise_has_the_declared_size_and_bias(study):
    fixed = {"stocks": {"cod": {"recruitment": {"steepness": 1.0}}}}
    results, calm = run_toy(study, fixed, replicates=4000), run_toy(study, replicates=4000, future={"index_noise": 0})
    luck = (results["recruitment"] / results["r0"]).values
    assert (luck.mean(), np.log(luck).std()) == pytest.approx((1, 0.3), abs=0.005)
    errors, om = np.log(results["index"] / calm["index"]).isel(stock=0), toy_om(study, fixed)
    survey, cpue = (errors.sel(series=name).values for name in ("survey", "cpue"))
    residuals = om.evaluation.indices["cpue", "cod"].residuals
    rho = residuals[1:] @ residuals[:-1] / (residuals[:-1] @ residuals[:-1])
    assert (survey.mean(), survey.std(), cpue[:, 3:].std()) == pytest.approx((0, 0.3, 0.2), abs=0.005)
    assert np.corrcoef(cpue[:, 3:-1].ravel(), cpue[:, 4:].ravel())[0, 1] == pytest.approx(rho, abs=0.02)
    persistent = run_toy(study, replicates=4000, future={"cpue_autocorrelation": 0.9})
    first = np.log(persistent["index"] / calm["index"]).sel(series="cpue", year=2021)
    assert first.mean() == pytest.approx(0.9**2 * residuals[-1], abs=0.005)


def test_fleets_keep_their_shares_and_stocks_their_ratio_of_fishing_rates(study):
    om = toy_om(study, TWO_STOCKS, {"catch_equation": "pope"})
    results = run_toy(study, future=NO_NOISE | {"fleet_shares": {"trawl": 1.0}})
    rates = om.history.rates[-3:, :2]
    expected = (rates / rates.sum(axis=1, keepdims=True)).mean(axis=0)
    np.testing.assert_allclose(results["fishing"][..., 0] / results["fishing"][..., 1], expected[0] / expected[1])


def test_a_finished_block_is_freed_without_the_garbage_collector(study):
    """A cycle of references would hold many blocks at a time, since large arrays do not prompt a collection."""
    write_model(study)
    ready = load_scenario(write_scenario(study, procedures=["index-slope"])).experiment(Workers(1))
    task = ready.task(next(ready.blocks()))
    task()  # compiling makes cycles of its own
    gc.disable()
    try:
        stored = [weakref.ref(values if values.base is None else values.base) for values in task().values()]
        assert stored and all(array() is None for array in stored)
    finally:
        gc.enable()


def test_r0_is_there_for_a_statistic_once_the_scenario_lists_it(study):
    write_model(study, {"stocks": {"cod": {"ssb0": None, "r0": 600}}})
    statistics = {"r0": lambda run: run.point("r0", "cod") + 0 * run.tac[0]}
    results = mse.run(write_scenario(study, reference_points=["r0"]), statistics=statistics, workers=1)
    np.testing.assert_allclose(results["statistic"].sel(measure="r0"), 600)
