"""Closures, short histories, impossible TACs and settings that must not be set aside."""

import numpy as np
import pandas as pd
import pytest
from toy import NO_NOISE, TWO_STOCKS, append, run_toy, toy_om, write_model

import mse
from mse.projection.outlook import Outlook
from mse.projection.plan import make_plan
from mse.specs.future import Future

GREEDY = mse.load_procedure("constant-catch", {"tac": 1e5})


@pytest.mark.parametrize("equation", ["baranov", "pope"])
def test_an_impossible_tac_keeps_the_shape_of_selectivity(study, equation):
    om = toy_om(study, {"catch_equation": equation})
    results = run_toy(study, rule=GREEDY, future=NO_NOISE | {"fleet_shares": {"line": 1}, "max_exploitation": 0.8})
    selectivity = 1 / (1 + np.exp((4 - np.arange(9)) / 0.7))
    selectivity /= selectivity.max()
    last = om.history.numbers[-1].ravel() * np.exp(-0.3)
    last *= 1 - om.history.fishing[-1].ravel() if equation == "pope" else np.exp(-om.history.fishing[-1].ravel())
    first = np.r_[results["recruitment"].values[0, 0], last[:-2], last[-2:].sum()]
    left = first * np.exp(-0.3) * (1 - 0.8 * selectivity if equation == "pope" else 0.2**selectivity)
    second = np.r_[0, left[:-2], left[-2:].sum()]
    assert results["ssb"].values[0, 1, 0] == pytest.approx(second @ om.population.fecundity[-1].ravel(), rel=1e-10)


def test_a_fleet_on_another_stock_is_not_held_back(study):
    apart = {"trawl": {"selectivity": {"cod": "young"}}, "line": {"selectivity": {"ling": "old"}}}
    folder = write_model(study, TWO_STOCKS, {"fleets": apart, "indices": {"cpue": None}, "data": {"indices": None}})
    catches = pd.read_csv(folder / "catches.csv")
    catches[(catches["stock"] == "cod") == (catches["fleet"] == "trawl")].to_csv(folder / "catches.csv", index=False)
    results = run_toy(study, rule=GREEDY, future={"fleet_shares": {"trawl": 0.9999, "line": 0.0001}})
    np.testing.assert_allclose(results["catch"].sel(stock="ling"), 10, rtol=1e-8)
    assert results["shortfall"].all()


def test_the_scale_of_a_tabulated_selectivity_does_not_matter(study):
    def run(scale):
        table = {"form": "table", "column": "curve"}
        folder = write_model(study, {"data": {"at_age": "at_age.csv"}, "selectivity": {"young": table}})
        curve = pd.DataFrame({"age": range(9), "curve": scale * np.linspace(0.1, 1, 9)})
        curve.to_csv(folder / "at_age.csv", index=False)
        return run_toy(study)

    small, usual = run(1e-4), run(1)
    for name in ("history_ssb", "ssb", "catch", "msy"):
        np.testing.assert_allclose(small[name], usual[name], rtol=1e-6)


def test_selectivity_that_moves_to_older_fish_leaves_the_young(study):
    om = toy_om(study, {"selectivity": {"young": {"half": -1}}})
    future = Future(selectivity_shift={"ages": 2, "fleets": "trawl"})
    trawl = make_plan(Outlook(om, future, 2021, 2021), {}).steps[0].conditions.pattern.selectivity[0]
    np.testing.assert_allclose(trawl, [0, 0, *(1 / (1 + np.exp((-1 - np.arange(7)) / 0.5)))])


def test_a_reopened_fishery_splits_its_fishing_as_it_last_did(study):
    folder = write_model(study, TWO_STOCKS, {"catch_equation": "pope"})
    catches = pd.read_csv(folder / "catches.csv")
    catches["catch"] *= np.where(catches["stock"] == "ling", 0.05, 1) * (catches["year"] < 2016)
    catches.to_csv(folder / "catches.csv", index=False)
    results = run_toy(study, tacs={"2020": 40}, future={"fleet_shares": {"trawl": 0.75, "line": 0.25}})
    before = results["history_fishing"].sel(history_year=2014)
    after = results["fishing"].isel(replicate=0, year=0)
    assert (after[1] / after[0]).item() == pytest.approx((before[1] / before[0]).item(), rel=0.05)


def test_a_fixed_tac_outranks_the_catch_that_would_stand_for_it(study):
    append(write_model(study) / "catches.csv", "2021,cod,trawl,20\n2021,cod,line,10\n")
    results = run_toy(study, procedures=[{"name": "constant-catch", "fixed_tacs": {"2021": 60}}])
    np.testing.assert_array_equal(results["tac"][0, :2], [60, 60])
    np.testing.assert_allclose(results["catch"][0, :2, 0], [30, 60])


def test_recruits_older_than_the_history_is_long(study):
    folder = write_model(study, {"ages": [4, 8], "years": [2019, 2020], "data": {"indices": None}})
    catches = pd.read_csv(folder / "catches.csv")
    catches.query("year >= 2019").to_csv(folder / "catches.csv", index=False)
    results = run_toy(study, future=NO_NOISE).isel(replicate=0, stock=0)
    depletion = np.r_[1000, 1000, results["history_ssb"], results["ssb"][:6]] / 1000
    expected = results["r0"].item() * 3.2 * depletion / (0.2 + 3 * depletion)
    np.testing.assert_allclose(results["recruitment"], expected, rtol=1e-10)


def test_no_recruitment_variation_makes_the_replicates_alike(study):
    assert np.ptp(run_toy(study, future={"recruitment_sigma": 0})["ssb"].values, axis=0).max() == 0


def test_cpue_keeps_a_fixed_sd(study):
    calm = run_toy(study, {"indices": {"cpue": {"sd": 0.6}}}, replicates=3000, future={"index_noise": 0})
    errors = np.log(run_toy(study, replicates=3000)["index"] / calm["index"]).sel(series="cpue")
    assert errors.values[:, 3:].std() == pytest.approx(0.6, rel=0.02)


def test_cpue_whose_sd_is_estimated_has_that_of_its_residuals(study):
    om = toy_om(study, {"indices": {"cpue": {"sd": {"start": 0.5, "bounds": [0.5, 1]}}}})
    series = make_plan(Outlook(om, Future(), 2021, 2022), {}).series["cpue", "cod"]
    assert series.sd[2022] == pytest.approx(om.evaluation.indices["cpue", "cod"].residuals.std())


def test_a_series_that_starts_after_the_history_keeps_its_scale(study, caplog):
    folder = write_model(study, {"indices": {"acoustic": {"selectivity": "young", "sd": 0.0001}}})
    append(folder / "indices.csv", "acoustic,cod,2021,0.05\n")
    results = run_toy(study, future=NO_NOISE)
    assert results["index"].sel(series="acoustic", year=2022).mean() == pytest.approx(0.05, rel=0.02)
    assert "acoustic of cod has values only after 2020" in caplog.text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"stocks": {"cod": {"maturity": {"age": 30}}}}, "stocks.cod: there can be no spawning biomass"),
        ({"selectivity": {"old": {"zero_below": 20}}}, "fleets.line: it can catch no cod in 2001"),
        ({"stocks": {"cod": {"initial_rate": 2.5, "recruitment": {"steepness": 0.3}}}}, "initial_rate: the stock dies"),
        ({"stocks": {"cod": {"mortality": "stocks.cod.recruitment.sigma - 1"}}}, "young: it must stay above zero"),
        ({"stocks": {"cod": {"recruitment": {"steepness": "stocks.cod.ssb0"}}}}, "steepness: it must stay above 0.2"),
        (
            {"indices": {"survey": {"selectivity": "blind"}}}
            | {"selectivity": {"blind": {"form": "logistic", "half": 1, "width": 1, "zero_below": 20}}},
            "indices.survey: it sees no cod",
        ),
    ],
)
def test_a_model_that_means_nothing_is_refused(study, change, message):
    write_model(study, change)
    with pytest.raises(mse.InputError, match=message):
        run_toy(study)


def test_no_statistic_is_counted_from_a_stock_that_overflowed(study):
    write_model(study, {"stocks": {"cod": {"recruitment": {"steepness": 1}}}})
    with pytest.raises(mse.InputError, match="size is not a number in 202"), np.errstate(all="ignore"):
        run_toy(study, future={"recruitment": 1e307})
