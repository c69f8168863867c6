"""TACs by stock and by fleet, effort, sizes and closures."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import brentq
from toy import NO_NOISE, REGIONS, TWO_STOCKS, Given, run_toy, toy_om, write_model, write_rule, write_scenario

import mse
from mse.population.history import state_after

AGES = np.arange(9)
YOUNG, OLD = 1 / (1 + np.exp(-(AGES - 2) / 0.5)), 1 / (1 + np.exp(-(AGES - 4) / 0.7))
WEIGHT = 1e-5 * (80 * (1 - np.exp(-0.25 * (AGES + 1)))) ** 3
HALF_DIE = {"fleets": {name: {"discard_mortality": 0.5} for name in ("trawl", "line")}}
CALM = {"future": NO_NOISE, "replicates": 2}


def first_year(study, *changes, future=None, **controls):
    results = run_toy(study, *changes, rule=Given(controls), future=NO_NOISE | (future or {}), replicates=2)
    return results.isel(replicate=0, year=0)


def numbers_in_2021(om, results):
    """[stock, region, age]."""
    numbers = state_after(om.population, om.history, 19).numbers[:, 0]
    numbers[..., 0] = results["recruitment"].values[:, None] * om.population.settlement
    return numbers


def test_each_stock_or_fleet_takes_its_own_tac(study):
    by_stock = run_toy(study, TWO_STOCKS, rule=Given({"tac": {"Cod": 20, "ling": 35}}))
    np.testing.assert_allclose(by_stock["catch"], np.broadcast_to([20, 35], (20, 10, 2)), rtol=1e-10)
    np.testing.assert_allclose(by_stock["fleet_catch"], np.broadcast_to([41.25, 13.75], (20, 10, 2)), rtol=1e-10)
    assert (by_stock["tac"] == 55).all() and not by_stock["shortfall"].any()
    assert (by_stock["log"].sel(entry="controls.tac.cod") == 20).all()
    by_fleet = run_toy(study, rule=Given({"tac": {"trawl": 5, "line": 40}}))
    np.testing.assert_allclose(by_fleet["fleet_catch"], np.broadcast_to([5, 40], (20, 10, 2)), rtol=1e-10)
    assert by_fleet["statistic"].sel(measure="fleet_catch:line").values == pytest.approx(40)


def test_one_tac_in_controls_is_the_plain_tac(study):
    plain = run_toy(study, TWO_STOCKS, rule=mse.load_procedure("constant-catch", {"tac": 70}))
    for controls in ({"tac": 70}, {"tac": 70, "effort": 1000, "min_size": 0, "closed": []}):
        np.testing.assert_allclose(run_toy(study, rule=Given(controls))["ssb"], plain["ssb"], rtol=1e-12)


def test_effort_is_relative_to_the_last_year_and_creeps(study):
    om = toy_om(study, TWO_STOCKS)
    results = run_toy(study, rule=Given({"effort": {"trawl": 0.5}}), future={"effort_creep": 0.03})
    (trawl, line), creep = om.history.rates[-1].reshape(2, 2), 1.03 ** np.arange(1, 11)
    peaks = (0.5 * trawl[:, None] * YOUNG + line[:, None] * OLD).max(axis=1)
    np.testing.assert_allclose(results["fishing"], np.broadcast_to(np.outer(creep, peaks), (20, 10, 2)), rtol=1e-12)
    np.testing.assert_allclose(results["effort"], np.broadcast_to([0.5, 1], (20, 10, 2)), rtol=1e-12)
    np.testing.assert_allclose(results["tac"], results["catch"].sum("stock"), rtol=1e-12)
    effort = run_toy(study, rule=Given({"effort": 0.8}), future={"effort_sd": 0.2}, replicates=3000)["effort"].values
    assert (effort.mean(), np.log(effort).std()) == pytest.approx((0.8, 0.2), abs=0.003)
    assert abs(np.corrcoef(effort.reshape(-1, 2).T)[0, 1]) < 0.03


def test_a_rule_of_effort_is_not_told_this_years_catch(study):
    def effort(data):
        assert (data.tac == pytest.approx(45)) and data.fleets == ("trawl", "line")
        return data.effort * 0.9

    results = run_toy(study, rule=Given({"effort": effort}))
    np.testing.assert_allclose(results["effort"][0, :, 0], 0.9 ** np.arange(1, 11))


@pytest.mark.parametrize("equation", ["baranov", "pope"])
def test_a_fleet_stops_at_its_tac_or_its_effort_whichever_is_first(study, equation):
    controls = {"tac": 60, "effort": 1.3}
    results = run_toy(study, {"catch_equation": equation}, rule=Given(controls), replicates=200)
    effort, catch = results["effort"].values, results["fleet_catch"].values
    at_cap, at_quota = np.isclose(effort, 1.3, rtol=1e-9), np.isclose(catch, [45, 15], rtol=1e-9)
    assert (at_cap | at_quota).all() and 0.1 < at_cap.mean() < 0.9
    assert (effort <= 1.3 + 1e-9).all() and (catch <= np.array([45, 15]) + 1e-7).all()
    np.testing.assert_array_equal(results["shortfall"], ~at_quota.all(axis=2))


@pytest.mark.parametrize("mode", ["first", "last"])
def test_a_fleet_that_cannot_choose_among_its_stocks(study, mode):
    """The trawl alone, so its effort can be found here by bisection."""
    om, future = (
        toy_om(study, TWO_STOCKS, HALF_DIE),
        {"mixed_quotas": mode, "fleet_shares": {"trawl": 1}, "share_years": 1},
    )
    found = first_year(study, future=future, tac={"cod": 15, "ling": 40})
    numbers, usual, mortality = numbers_in_2021(om, found)[:, 0], om.history.rates[-1, :2], (0.3, 0.2)

    def landed(stock, kept_rate, whole_rate):
        deaths = mortality[stock] + YOUNG * (kept_rate + 0.5 * (whole_rate - kept_rate))
        return kept_rate * (numbers[stock] * YOUNG * (1 - np.exp(-deaths)) / deaths) @ WEIGHT

    efforts = [
        brentq(lambda rate, stock, tac: landed(stock, rate, rate) - tac, 0, 2, case) / usual[case[0]]
        for case in enumerate((15, 40))
    ]
    assert efforts[0] < efforts[1]
    effort = efforts[mode == "last"]
    assert found["effort"].sel(fleet="trawl") == pytest.approx(effort, rel=1e-9) and found["shortfall"] == (
        mode == "first"
    )
    if mode == "first":
        np.testing.assert_allclose(found["catch"], [15, landed(1, *[effort * usual[1]] * 2)], rtol=1e-9)
        assert not found["discards"].any()
        return
    kept_rate = brentq(lambda rate: landed(0, rate, effort * usual[0]) - 15, 0, effort * usual[0])
    np.testing.assert_allclose(found["catch"], [15, 40], rtol=1e-9)
    np.testing.assert_allclose(found["discards"], [0.5 * 15 * (effort * usual[0] / kept_rate - 1), 0], atol=1e-9)


def test_a_minimum_size_for_each_replicate(study):
    om, sizes = toy_om(study, HALF_DIE), np.array([0, 41.0, 48, 41])
    rule = Given({"min_size": lambda data: {"trawl": sizes[: data.replicates]}})
    results = run_toy(study, rule=rule, future=NO_NOISE, replicates=4).isel(year=0)
    numbers, (trawl, line) = numbers_in_2021(om, results.isel(replicate=0))[0, 0], om.history.rates[-1]
    mean, edges = 80 * (1 - np.exp(-0.25 * (AGES[:, None] + 1))), np.arange(0, 100, 4)
    lengths = np.diff(stats.norm.cdf(np.r_[-np.inf, edges[1:], np.inf], mean, 0.1 * mean))
    for replicate, size in enumerate(sizes):
        is_kept, masses = np.clip((edges + 4 - size) / 4, 0, 1), lengths * (edges + 2) ** 3
        kept, kept_mass = lengths @ is_kept, masses @ is_kept / masses.sum(axis=1)
        deaths = 0.3 + trawl * YOUNG * (kept + 0.5 * (1 - kept)) + line * OLD
        met = numbers * trawl * YOUNG * (1 - np.exp(-deaths)) / deaths * WEIGHT
        assert results["fleet_catch"][replicate, 0] == pytest.approx(met @ kept_mass, rel=1e-10)
        assert results["discards"][replicate, 0] == pytest.approx(0.5 * met @ (1 - kept_mass), abs=1e-10)


def test_a_tac_on_removals_counts_the_undersized_that_die(study):
    results = run_toy(study, {"tac_counts": "removals"}, rule=Given({"tac": 50, "min_size": 45}))
    np.testing.assert_allclose(results["catch"] + results["discards"], 50, rtol=1e-10)
    assert results["discards"].min() > 1 and not results["shortfall"].any()
    assert "assumed_discards" in results.attrs["cautions"]


@pytest.mark.parametrize("moved", [1, 0.4])
def test_effort_leaves_a_closed_region(study, moved):
    om = toy_om(study, REGIONS)
    found = first_year(study, future={"effort_moved": moved}, closed="south")
    caught = (om.history.exposed[-1, 0, 0] * YOUNG).sum(axis=1)
    rate = om.history.rates[-1, 0] * (1 + moved * caught[2] / caught[:2].sum())
    deaths = 0.3 + rate * YOUNG
    expected = (numbers_in_2021(om, found)[0, :2] * rate * YOUNG * (1 - np.exp(-deaths)) / deaths).sum(axis=0) @ WEIGHT
    np.testing.assert_allclose(found["fleet_catch"], [expected, 0], rtol=1e-10)  # the line fishes only in the south
    np.testing.assert_allclose(found["effort"], [1, 0])


def test_bycatch_goes_on_whatever_the_tac(study):
    om = toy_om(study, {"fleets": {"line": {"bycatch": True}}})
    for tac in (0, 30):
        rule = mse.load_procedure("constant-catch", {"tac": tac})
        results = run_toy(study, rule=rule, future={"bycatch": {"factor": 2, "first": 2025}})
        usual = om.history.rates[-3:, 1].mean() / om.history.rates[-1, 1]
        np.testing.assert_allclose(results["effort"][0, :, 1], usual * np.where(results["year"] < 2025, 1, 2))
        np.testing.assert_allclose(results["fleet_catch"][..., 0], tac, rtol=1e-10)
        assert results["history_tac"] == pytest.approx(33.75) and not results["shortfall"].any()


def test_limits_scale_the_parts_and_an_interval_holds_every_control(study):
    rule = Given({"tac": lambda data: {"cod": data.tac_of("cod") * 2, "ling": data.tac_of("ling")}, "effort": 50})
    results = run_toy(study, TWO_STOCKS, rule=mse.Constrained(rule, max_tac=90, interval=2), **CALM)
    np.testing.assert_allclose(results["catch"][0, :4], [[72, 18]] * 2 + [[80, 10]] * 2)
    assert (results["log"].sel(entry="controls.effort") == 50).all()


@pytest.mark.parametrize(
    ("controls", "message"),
    [
        (
            {"tac": {"trawl": 1, "lime": 2}},
            "`tac` names 'lime', and there is no such stock or fleet. Did you mean 'line'",
        ),
        ({"tac": {"trawl": 1}}, "has none for line"),
        ({"tac": {"trawl": 1, "cod": 2}}, "both stocks and fleets"),
        (
            {"effort": lambda data: np.where(np.arange(data.replicates) == 1, np.nan, 1)},
            "replicate 1, setting the TAC for 2021: `effort` is nan",
        ),
        ({"effort": np.ones(7)}, "`effort` has the shape"),
        ({"min_size": -1}, "`min_size` is -1"),
        ({"min_size": 450}, "past the model's last length class"),
        ({"closed": ["north", "middle", "south"]}, "shuts every region"),
        ({"closed": ["east"]}, "there is no such region"),
        ({"closed": {"north": 0.5}}, "must be true or false"),
    ],
)
def test_bad_controls_are_refused_with_their_place(study, controls, message):
    with pytest.raises(mse.ProcedureError, match=f"procedure Given, model toy.*{message}"):
        run_toy(study, REGIONS, rule=Given(controls))


def test_a_minimum_size_needs_lengths(study):
    with pytest.raises(mse.ProcedureError, match="`min_size` needs the model's `lengths`"):
        run_toy(study, {"lengths": None}, rule=Given({"min_size": 40}))


def test_the_report_the_tables_and_a_tuning_cover_the_controls(study):
    write_model(study, HALF_DIE)
    write_rule(study, "return mse.Advice(mse.Controls(effort=self.effort, min_size=45))", fields="effort: float = 1")
    write_scenario(study, procedures=["../rule.py", "constant-catch"])
    mse.run("trial-run", "out")
    table, bands = pd.read_csv("out/performance.csv"), pd.read_csv("out/envelopes.csv")
    assert {"mean_effort", "fleet_catch", "mean_discards", "discard_share"} <= set(table["statistic"])
    assert set(bands.query("variable == 'effort'")["series"]) == {"trawl", "line"}
    assert "Effort is without its creep" in (study / "out/report.html").read_text(encoding="utf-8")
    tuned = mse.tune("trial-run", {"effort": (0.1, 2)}, targets={"mean_effort:trawl": 0.7})
    assert tuned["effort"].item() == pytest.approx(0.7, rel=1e-3)


def test_real_advice_prints_the_controls(study, cli):
    write_model(study, TWO_STOCKS, REGIONS, {"stocks": {"ling": REGIONS["stocks"]["cod"]}})
    tacs = "{stock: 2 * data.tac_of(stock) for stock in data.stocks}"
    write_rule(study, f"return mse.Advice(mse.Controls(tac={tacs}, effort=data.effort / 2, closed=['north']))")
    command = ("advise", "rule.py", "--model", "toy", "--year", 2020, "--tac", 60)
    status, output, error = cli(
        *command, "--control", "tac.cod=50", "--control", "tac.ling=10", "--control", "effort=0.8"
    )
    assert status == 0 and "Note" not in output, error
    for line in ("TAC for 2021: 120", "TAC for cod: 100", "Effort: 0.4", "Region north: closed"):
        assert line in output
    advice = json.loads(cli(*command, "--json")[1])
    assert advice["controls"] == pytest.approx({"tac.cod": 80, "tac.ling": 40, "effort": 0.5, "closed.north": 1})
    assert len(advice["notes"]) == 2
    assert "sum to 51" in cli(*command, "--control", "tac.cod=50", "--control", "tac.ling=1")[2]
    write_rule(study, "return mse.Advice(mse.Controls(effort=0.7))", name="effort")
    assert json.loads(cli("advise", "effort.py", *command[2:], "--json")[1])["tac"] is None
    assert "No TAC for 2021" in cli("advise", "effort.py", *command[2:])[1]


def test_agreed_tacs_by_stock_and_a_floor_under_a_closure(study):
    seen = Given({"tac": lambda data: {"cod": 0, "ling": data.tac_of("ling") * (data.year < 2022)}})
    results = run_toy(
        study, TWO_STOCKS, rule=mse.Constrained(seen, min_tac=10), tacs={"2021": {"cod": 12, "ling": 36}}, **CALM
    )
    np.testing.assert_allclose(results["catch"][0, :3], [[12, 36], [0, 36], [2.5, 7.5]], atol=1e-9)
    with pytest.raises(mse.InputError, match="tacs.2021: `tac` is by stock, and has none for ling"):
        run_toy(study, tacs={"2021": {"cod": 12}})


def test_a_reference_run_has_its_f_whatever_the_curves_and_the_bycatch(study):
    changes = {"stocks": {"cod": {"mean_f_ages": [2, 4], "reference_points": {"Ftarget": 0.3}}}}
    changes["fleets"] = {"trawl": {"selectivity": [{"curve": "young"}, {"first": 2025, "curve": "old"}]}}
    changes["fleets"]["line"] = {"bycatch": {"cod": 0.1}}
    half = {"name": "fmsy", "parameters": {"point": "Ftarget", "multiple": 0.5}}
    results = run_toy(study, changes, procedures=[half], future={"bycatch": {"per_year": 0.05}})
    np.testing.assert_allclose(results["fishing"], 0.15, rtol=1e-9)
    assert results["procedure"] == "0.5 Ftarget"


def test_real_catches_in_numbers_are_not_added_to_masses(study):
    folder = write_model(study, {"fleets": {"line": {"catch_in": "numbers", "bycatch": True}}})
    rule = write_rule(study, "return mse.Advice(data.catch().recent_mean(1))")
    results, tables = mse.run(write_scenario(study), workers=1), {"indices": folder / "indices.csv"}
    message = "has the model's catches of line, which are landings in numbers. Give --catches as landings in tonnes"
    with pytest.raises(mse.ProcedureError, match=message):
        mse.advise(rule, year=2020, tac=40, model="toy", catches=folder / "catches.csv")
    with pytest.raises(mse.InputError, match=message):
        mse.check(results, catches=folder / "catches.csv", **tables)
    pd.DataFrame({"year": range(2001, 2022), "trawl": 30, "line": 7}).to_csv("masses.csv", index=False)
    assert mse.advise(rule, year=2020, tac=40, model="toy", catches="masses.csv")["tac"] == 37
    checks = mse.check(results, catches="masses.csv", tacs={2021: 30}, **tables)
    assert checks.query("quantity == 'catch_to_tac'")["observed"].item() == 1


def test_restrictions_by_replicate_do_not_depend_on_the_block(study):
    def size(data):
        return 35 + data.index("survey", "cod").recent_mean(1)

    rule = Given({"tac": {"cod": 30, "ling": 20}, "min_size": size})
    scenario = {"rule": rule, "future": {"mixed_quotas": "last"}}
    many = run_toy(study, TWO_STOCKS, HALF_DIE, {"stocks": {"cod": {"spawning_time": 0.5}}}, replicates=70, **scenario)
    one = run_toy(study, replicates=1, **scenario)
    for name in ("ssb", "discards", "effort"):
        np.testing.assert_array_equal(many[name][:1], one[name])
