"""OMP-2010 against cases worked by hand, and the other procedures and wrappers."""

import math
import pickle

import cloudpickle
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize
from toy import run_toy, write_model, write_rule, write_scenario

import mse
from mse.management.record import Record

STOCKS, THETA = ("paradoxus", "capensis"), {"paradoxus": 1.67, "capensis": 1.5}
SERIES = {"cpue_wc": 1, "cpue_sc": 1, "survey_wc_summer": 0, "survey_sc_autumn": 0}


def record(values, lag=0, gear=lambda year: "new"):
    made = Record("series", 1, lag)
    for year, value in values.items():
        if value is not None:
            made.add(year, value, gear(year))
    return made


def observe(year, tac, indices, catches):
    stocks = {stock: record(values, 1) for stock, values in catches.items()}
    total = record({y: sum(own[y] for own in catches.values()) for y in next(iter(catches.values()))}, 1)
    return mse.Observations(year, np.array([float(tac)]), indices, stocks | {None: total}, list(indices), year)


def omp(year, value, tac=100, gear=lambda year: "new", catches=(80, 20), **parameters):
    """`value(series, stock, year)` gives each index. Returns the TAC and the advice."""
    indices = {
        (name, stock): record({y: value(name, stock, y) for y in range(2000, year - lag + 1)}, lag, gear)
        for name, lag in SERIES.items()
        for stock in STOCKS
    }
    caught = {stock: {year - 2: 50.0, year - 1: catch} for stock, catch in zip(STOCKS, catches, strict=True)}
    advice = mse.load_procedure("omp-2010", parameters).advise(observe(year, tac, indices, caught))
    return advice.tac[0], advice


def trend(slope):
    return lambda series, stock, year: math.exp(slope * (year - 2000))


def level(j):
    """Flat since 2010, at a level that makes J equal to j."""
    return lambda series, stock, year: j * THETA[stock] if year > 2009 else 1.0


@pytest.mark.parametrize(
    ("slope", "expected"),
    [
        (0.04, 80 * (1 + 1.25 * 0.0325) + 20 * (1 + 1.25 * 0.04)),
        (0.005, 80 * (1 + 1.25 * -0.0025) + 20 * (1 + 1.25 * 0.005)),  # lambda follows s, not s - T
        (-0.02, 80 * (1 + 1.5 * -0.0275) + 20 * (1 + 1.5 * -0.02)),
        (0.2, 110),
    ],
)
def test_the_trend_rule(slope, expected):
    assert omp(2010, trend(slope))[0] == pytest.approx(expected)


def test_the_weights_of_the_series():
    slopes = dict(zip(SERIES, (0.01, 0.02, 0.04, 0.08), strict=True))
    log = omp(2010, lambda series, stock, year: math.exp(slopes[series] * (year - 2000)))[1].log
    assert log["paradoxus"]["s"] == pytest.approx((0.01 + 0.015 + 0.02 + 0.02) / 2.5)
    assert log["capensis"]["s"] == pytest.approx((0.01 + 0.015 + 0.02 + 0.08) / 3.25)


@pytest.mark.parametrize(
    ("year", "w", "target"),
    [(2011, 1, 0.0075), (2012, 1, 0.0075), (2013, 5 / 6, 0.0075), (2014, 4 / 6, 0.0075), (2015, 0.5, 0.0075),
     (2016, 0.5, 0.005), (2017, 0.5, 0.0025), (2018, 0.5, 0), (2025, 0.5, 0)],
)  # fmt: skip
def test_w_and_t_by_year(year, w, target):
    log = omp(year, trend(0))[1].log
    assert (log["w"], log["paradoxus"]["T"], log["capensis"]["T"]) == pytest.approx((w, target, 0))


def test_the_level_rule_and_its_penalty():
    assert omp(2020, level(1.2), 150)[0] == pytest.approx(0.5 * 150 + 0.5 * (104.5 + 12 + 40 + 4))
    assert omp(2020, level(0.65), 115)[0] == pytest.approx(0.5 * 115 + 0.5 * (104.5 - 21 - 1.8 + 40 - 7 - 0.2))


@pytest.mark.parametrize(("j", "cut"), [(0.9, 0.05), (0.75, 0.05), (0.7, 0.10), (0.6, 0.20), (0.55, 0.25), (0.2, 0.25)])
def test_the_sliding_limit(j, cut):
    assert omp(2020, level(j), 1000)[0] == pytest.approx(1000 * (1 - cut))


def test_old_gear_is_calibrated_before_the_slope_and_the_level():
    def value(series, stock, year):
        return 1 / {"paradoxus": 0.95, "capensis": 0.8}[stock] if "survey" in series and year % 4 == 2 else 1.0

    log = omp(2010, value, gear=lambda year: "old" if year % 4 == 2 else "new")[1].log
    for stock in STOCKS:
        assert (log[stock]["s"][0], log[stock]["J"][0]) == pytest.approx((0, 1 / THETA[stock]))


@pytest.mark.parametrize(
    ("missing", "review"),
    [
        (lambda series, stock, year: series == "survey_sc_autumn" and year == 2020, False),
        (lambda series, stock, year: year == 2020 and (series, stock) != ("survey_sc_autumn", "capensis"), True),
        (lambda series, stock, year: series == "survey_sc_autumn" and year in (2016, 2017), False),
        (lambda series, stock, year: year in ((2016, 2017) if "sc" in series else (2018, 2019)), True),
    ],
)
def test_missing_surveys(missing, review):
    advice = omp(2020, lambda *at: None if "survey" in at[0] and missing(*at) else trend(0.03)(*at))[1]
    assert advice.review == review and bool(advice.notes) == review
    assert advice.log["capensis"]["s"] == pytest.approx(0.03)


def test_a_survey_with_too_few_points_drops_out():
    def value(series, stock, year):
        return (
            None
            if series == "survey_sc_autumn" and year > 2015
            else trend(0.04 * (series == "cpue_wc"))(series, stock, year)
        )

    advice = omp(2020, value)[1]
    assert advice.log["capensis"]["s"] == pytest.approx(0.04 / 2.25) and len(advice.notes) == 4


def test_after_a_closure_the_species_ratio_is_that_of_the_last_catch():
    assert omp(2020, trend(0), catches=(0, 0))[1].log["capensis"]["share"] == 0.5


def test_every_parameter_can_be_set():
    rule = mse.load_procedure("omp-2010")
    for name, value in rule.parameters().items():
        other = (2000, 2001) if isinstance(value, tuple) else value + 1
        assert rule.with_parameters({name: other}).parameters() == rule.parameters() | {name: other}
    assert rule.with_parameters({"w.2013": 0.9}).w == {2012: 1, 2013: 0.9, 2015: 0.5}
    assert omp(2020, level(1), 150, **{"a.paradoxus": 114.5})[0] == pytest.approx(omp(2020, level(1), 150)[0] + 5)
    with pytest.raises(mse.InputError, match="no parameter 'a.paradox'. Did you mean 'a.paradoxus'"):
        rule.with_parameters({"a.paradox": 1})


@given(st.dictionaries(st.integers(2000, 2020), st.floats(0.01, 100), min_size=2))
def test_a_series_with_gaps_against_numpy(values):
    values = dict(sorted(values.items()))
    series = mse.Series(record(values), 2000, 2020)
    assert series.slope()[0] == pytest.approx(np.polyfit(list(values), np.log(list(values.values())), 1)[0], abs=1e-9)
    assert series.mean()[0] == pytest.approx(np.mean(list(values.values())))
    assert series.recent(5).years == [year for year in values if year > 2015]


@given(wanted=st.floats(0, 1e6), current=st.floats(0, 1e6), up=st.floats(0, 1), down=st.floats(0, 1))
def test_a_limited_change_is_the_nearest_allowed(wanted, current, up, down):
    assert (
        mse.limit_change(wanted, current, up=up, down=down)
        == sorted([current * (1 - down), wanted, current * (1 + up)])[1]
    )


def simple(name, values, **parameters):
    data = observe(2020, 100, {("survey", "cod"): record(values)}, {"cod": dict.fromkeys(range(2000, 2020), 80.0)})
    return mse.load_procedure(name, parameters).advise(data)


def test_the_teaching_rules_by_hand():
    def step(to):
        return {year: 10.0 * (to if year > 2017 else 1) for year in range(2000, 2021)}

    base = {"base_years": (2000, 2009)}
    assert simple(
        "index-slope", {y: math.exp(0.03 * (y - 2000)) for y in range(2010, 2021)}, gain=2
    ).tac == pytest.approx(106)
    assert simple("index-target", step(1.1), **base).tac == pytest.approx(105)
    assert [simple("hockey-stick", step(to), **base).tac[0] for to in (0.3, 0.7, 1.5)] == pytest.approx(
        [0, 0.4 * 0.7 * 80, 0.8 * 1.5 * 80]
    )
    assert simple("index-slope", {2001: 1.0}).review and simple("constant-catch", {}).tac == 100


def test_the_surplus_production_rule_recovers_a_schaefer_stock():
    catches, biomass = dict(zip(range(1990, 2021), [*np.linspace(20, 150, 18), *[60.0] * 13], strict=True)), [1000.0]
    for catch in catches.values():
        biomass.append(biomass[-1] * (1 + 0.3 * (1 - biomass[-1] / 1000)) - catch)
    index = record({year: 0.01 * level for year, level in zip(catches, biomass, strict=False)})
    data = observe(2020, 60, {("survey", "cod"): index}, {"cod": catches})
    advice = mse.load_procedure("surplus-production", {"index_sd": 0.005, "iterations": 40}).advise(data)
    assert (advice.log["r"][0], advice.log["k"][0]) == pytest.approx((0.3, 1000), rel=0.01)
    assert advice.unconstrained[0] == pytest.approx(0.75 * 0.15 * biomass[-1], rel=0.01)


def test_every_built_in_procedure_runs_on_its_defaults(study):
    names = mse.catalogue().query("kind == 'procedure'")["name"].tolist()
    # These need samples, and run on the starter's.
    names = [name for name in names if name not in ("ices-rfb", "mean-length", "catch-at-age")]
    scenario = write_scenario(study, models="hake-2010", last_year=2018, replicates=3, tacs={"2010": 119.8})
    results = mse.run(scenario, procedures=names, only={"M": "mid", "centre": "1958", "steepness": "low"})
    assert len(names) == 10 and results["procedure"].values.tolist() == names and np.isfinite(results["ssb"]).all()
    assert (results["tac"].sel(procedure="constant-catch") == 119.8).all()


def test_the_wrappers(study):
    rule = write_rule(study, "return mse.Advice(10.0 * (data.year - 2020))")
    entry = {"name": str(rule), "min_tac": 25, "max_tac": 75, "fixed_tacs": {"2022": 5}, "interval": 3}
    tacs = run_toy(study, procedures=[entry], tacs={"2021": 40}, last_year=2032)["tac"][0].values
    assert tacs.tolist() == [40, 5, 25, 25, 25, 50, 50, 50, 75, 75, 75, 75]


def test_a_users_file_with_a_helper_and_a_required_parameter(study, cli):
    write_model(study)
    (study / "helper_of_the_rule.py").write_text("def halve(x):\n    return x / 2\n")
    path = write_rule(study, "return mse.Advice(halve(self.tac))", name="my_rule", fields="tac: float")
    path.write_text("from helper_of_the_rule import halve\n" + path.read_text())
    status, _, error = cli("run", write_scenario(study), "--procedure", "my_rule.py")
    assert status == 2 and "the parameter 'tac' has no default" in error
    results = run_toy(study, procedures=[{"name": "my_rule.py", "parameters": {"tac": 30}}])
    assert results["procedure"] == "my-rule" and (results["tac"] == 15).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [("x = (", "line 1"), ("x = 1", "found no procedure"), ("\nimport nowhere", "line 2: ModuleNotFoundError")],
)
def test_a_broken_procedure_file(study, text, message):
    (study / "broken.py").write_text(text)
    with pytest.raises(mse.InputError, match=message):
        mse.load_procedure("broken.py")


def test_the_surplus_production_rule_reaches_its_optimum_on_a_depleted_stock_or_says_so(tmp_path):
    rng, biomass, years = np.random.default_rng(4), [1000.0], np.arange(1996, 2026)
    for rate in np.linspace(0.05, 0.3, 30):
        biomass.append(biomass[-1] * (1 + 0.3 * (1 - biomass[-1] / 1000) - rate))
    catches, index = biomass[:-1] * np.linspace(0.05, 0.3, 30), biomass[:-1] * rng.lognormal(0, 0.2, 30)
    files = {"catches": tmp_path / "catches.csv", "indices": tmp_path / "indices.csv"}
    pd.DataFrame({"year": years, "catch": catches})[:-1].to_csv(files["catches"], index=False)
    pd.DataFrame({"year": years, "survey": index}).to_csv(files["indices"], index=False)

    def objective(logs):
        r, k = np.exp(logs)
        path = [k]
        for catch in catches[:-1]:
            path.append(max(path[-1] * (1 + r - r * path[-1] / k) - catch, 0.05 * path[-1]))
        priors = ((logs - np.log([0.4, 15 * catches.max()])) / [0.7, 2]) ** 2
        return 30 * np.log(index / path).var() / 0.3**2 + priors.sum()

    best = optimize.minimize(objective, np.log([0.3, 1000]), method="Nelder-Mead", options={"xatol": 1e-8}).x
    advice = mse.advise("surplus-production", year=2025, tac=catches[-1], **files)
    np.testing.assert_allclose([advice["working"]["r"], advice["working"]["k"]], np.exp(best), rtol=2e-3)
    assert not any("converge" in note for note in advice["notes"])
    hurried = mse.advise(
        mse.load_procedure("surplus-production", {"iterations": 3}), year=2025, tac=catches[-1], **files
    )
    assert hurried["review"] and any("did not converge" in note for note in hurried["notes"])


def test_each_procedure_gets_its_own_neighbours_as_they_are_now(study):
    rules = []
    for folder, rate in (("one", 1), ("other", 2), ("other", 3.5)):
        (study / folder).mkdir(exist_ok=True)
        (study / folder / "own_rate.py").write_text(f"RATE = {rate}\n")
        path = write_rule(study / folder, "return mse.Advice(own_rate.RATE)")
        path.write_text(f"import own_rate\n{path.read_text()}")
        rules.append(mse.load_procedure(path))
    assert [rule.advise(None).tac for rule in rules] == [1, 2, 3.5]
    assert [pickle.loads(cloudpickle.dumps(rule)).advise(None).tac for rule in rules] == [1, 2, 3.5]


def test_one_note_stays_whole_and_a_rule_that_would_run_backwards_is_refused():
    assert mse.Advice(1, notes="Low.").notes == ["Low."]
    with pytest.raises(mse.InputError, match="`limit`, 0.4, is above `trigger`, 0.3"):
        type(mse.load_procedure("hockey-stick"))(trigger=0.3)
    with pytest.raises(mse.InputError, match="`interval` is the years"):
        mse.Constrained(mse.load_procedure("hockey-stick"), interval=0)
