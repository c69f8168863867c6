"""MSY against an equilibrium that is worked out here, for life histories and fisheries far from the usual."""

import numpy as np
import pandas as pd
import pytest
from toy import NO_NOISE, YEARS, run_toy, write_model, write_scenario

import mse

ONE_FLEET = {"fleets": {"line": None}, "lengths": None, "stocks": {"cod": {"growth": {"spread": None}}}}
AGES = np.arange(9)


def weight(ages):
    return 1e-5 * (80 * (1 - np.exp(-0.25 * (ages + 0.5)))) ** 3


def logistic(ages, half, width):
    return 1 / (1 + np.exp((half - ages) / width))


def by_hand(selectivity, mortality=0.3, steepness=0.8, maturity=3, lighter=1.0, highest=2.302585):
    """MSY, BMSY and FMSY under Baranov's equation, for K = 1,000 at the full weights."""
    ages, best = np.arange(len(selectivity)), (0, np.nan, np.nan)
    unfished = None
    for rate in [0, *np.geomspace(1e-4, highest, 6000)]:
        fishing = rate * selectivity / selectivity.max()
        deaths = mortality + fishing
        alive = np.exp(-np.append(0, np.cumsum(deaths[:-1])))
        alive[-1] /= 1 - np.exp(-deaths[-1])
        spawning = lighter * alive @ (weight(ages) * (ages >= maturity))
        unfished = unfished or spawning / lighter
        ssb = 1000 * (4 * steepness * spawning / unfished - 1 + steepness) / (5 * steepness - 1)
        caught = lighter * (alive * fishing / deaths * (1 - np.exp(-deaths))) @ weight(ages + 0.5)
        best = max(best, (ssb / spawning * caught, ssb, rate), key=lambda point: point[0])
    return pytest.approx(best, rel=2e-3)


def points(results):
    return tuple(results[name].item() for name in ("msy", "ssb_msy", "f_msy"))


def write_catches(folder, **by_fleet):
    pd.DataFrame({"year": YEARS, **by_fleet}).to_csv(folder / "catches.csv", index=False)


def one_fleet(study, *changes, catch=2.0):
    folder = write_model(study, ONE_FLEET, *changes)
    write_catches(folder, trawl=catch)
    return folder


@pytest.mark.parametrize(
    ("last_age", "mortality", "steepness", "maturity", "half"),
    [(4, 1.0, 0.5, 1, 0.5), (40, 0.1, 0.8, 19, 2), (120, 0.04, 0.3, 30, 25), (60, 0.05, 0.21, 10, 3)],
    ids=["sardine", "caught long before maturity", "orange roughy", "barely productive"],
)
def test_any_life_history(study, last_age, mortality, steepness, maturity, half):
    stock = {"mortality": mortality, "maturity": {"age": maturity}, "recruitment": {"steepness": steepness}}
    one_fleet(study, {"ages": [0, last_age], "stocks": {"cod": stock}, "selectivity": {"young": {"half": half}}})
    selectivity = logistic(np.arange(last_age + 1), half, 0.5)
    assert points(run_toy(study)) == by_hand(selectivity, mortality, steepness, maturity)


def test_the_gear_that_is_projected(study):
    periods = [{"last": 2019, "curve": "young"}, {"first": 2020, "curve": "old"}]
    one_fleet(study, {"fleets": {"trawl": {"selectivity": periods}}})
    assert points(run_toy(study)) == by_hand(logistic(AGES, 4, 0.7))
    assert points(run_toy(study, first_year=2015)) == by_hand(logistic(AGES, 2, 0.5))


def test_the_fleets_that_are_projected(study):
    folder = write_model(study)
    assert points(run_toy(study, future={"fleet_shares": {"line": 1}})) == by_hand(logistic(AGES, 4, 0.7))
    write_catches(folder, trawl=5.0 * (YEARS < 2005), line=5.0 * (YEARS < 2014))
    assert mse.load_operating_models("toy")[0].reference_points.msy[0] == pytest.approx(
        by_hand(logistic(AGES, 4, 0.7)).expected[0], rel=1e-5
    )


def tabulated(study, rows, **changes):
    stock = {"growth": None, "mortality": None}
    folder = one_fleet(study, {"data": {"at_age": "at_age.csv"}, "stocks": {"cod": stock}}, changes)
    usual = pd.DataFrame({"age": AGES, "weight": weight(AGES), "catch_weight": weight(AGES + 0.5)})
    usual["natural_mortality"] = 0.3
    others = [
        usual.assign(year=year, **{name: usual[name] * factor for name, factor in row.items()})
        for year, row in rows.items()
    ]
    pd.concat([usual, *others]).to_csv(folder / "at_age.csv", index=False)


@pytest.mark.parametrize(("year", "settings"), [(2020, {}), (2020, {"years": 5}), (2023, {})])
def test_the_weights_that_are_projected(study, year, settings):
    tabulated(study, {year: {"weight": 0.7, "catch_weight": 0.7}}, msy=settings)
    assert points(run_toy(study)) == by_hand(logistic(AGES, 2, 0.5), lighter=0.7)


def test_later_biology_applies_from_its_year_on(study):
    tabulated(study, {})
    usual = run_toy(study, future=NO_NOISE)["ssb"].values[0, :, 0]
    tabulated(study, {2022: {"weight": 0.5}})
    lighter = run_toy(study, future=NO_NOISE)["ssb"].values[0, :, 0]
    np.testing.assert_allclose(lighter[:3] / usual[:3], [1, 0.5, 0.5], rtol=1e-4)


def statistics(results):
    return mse.performance(results).set_index("statistic")["value"]


def test_a_stock_with_no_sustainable_yield(study, caplog):
    tabulated(study, {2020: {"natural_mortality": 5}})
    mine = {"mine": lambda run: (run.ssb["cod"] < run.benchmarks.ssb_msy["cod"]).mean(axis=0)}
    relative = {"low": {"measure": "risk3", "relative_to": "ssb_msy"}}
    results = mse.run(write_scenario(study, procedures=["fmsy"], statistics=relative), "out", statistics=mine)
    assert np.isnan(points(results)).all() and "no sustainable yield" in caplog.text
    values = statistics(results)
    assert set(values.index[values.isna()]) == {
        "final_ssb_msy",
        "min_ssb_msy",
        "recovery_year",
        "p_green",
        "low",
        "mine",
    }
    assert values["risk2"] == 1 and not results["catch"].any()


def test_one_model_without_msy_leaves_the_sets_statistic_missing(study):
    levels = {"usual": {}, "dying": {"data": {"at_age": "dying.csv"}}}
    tabulated(study, {2020: {"natural_mortality": 5}})
    (study / "operating_models/toy/at_age.csv").rename(study / "operating_models/toy/dying.csv")
    tabulated(study, {}, axes={"state": levels})
    results = mse.run(write_scenario(study))
    assert np.isnan(statistics(results)["p_green"]) and statistics(results.sel(om=["toy_usual"]))["p_green"] > 0.9


def test_fmsy_keeps_to_the_scenarios_cap_and_says_so(study, caplog):
    one_fleet(study)
    results = mse.run(write_scenario(study, future={"max_exploitation": 0.1}))
    assert points(results) == by_hand(logistic(AGES, 2, 0.5), highest=-np.log(0.9))
    assert "still rises at the cap of 10%" in caplog.text and np.isnan(statistics(results)["p_green"])
