"""Spawning within the year, retention and the other curves of recruitment, against sums written out here."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from toy import NO_NOISE, YEARS, run_toy, toy_om, write_at_age, write_model, write_scenario

import mse
from mse.conditioning.conditioned import OperatingModel
from mse.data.models import load_models
from mse.population.backend import NUMPY
from mse.population.recruitment import StockRecruit, equilibrium_depletion, expected_recruits

AGES = np.arange(9)
YOUNG, OLD = 1 / (1 + np.exp(-(AGES - 2) / 0.5)), 1 / (1 + np.exp(-(AGES - 4) / 0.7))
KEPT = 0.9 / (1 + np.exp(-(AGES - 3) / 0.4))
DISCARDING = {
    "selectivity": {"kept": {"form": "logistic", "half": 3, "width": 0.4, "height": 0.9}},
    "fleets": {"trawl": {"retention": "kept", "discard_mortality": 0.6}},
}
TABLE = {"data": {"at_age": "at_age.csv"}}


def weight(timing):
    return 1e-5 * (80 * (1 - np.exp(-0.25 * (AGES + timing + 0.5)))) ** 3


def per_recruit(deaths):
    return np.exp(-np.r_[0, np.cumsum(deaths[:-1])]) / np.where(AGES == 8, 1 - np.exp(-deaths), 1)


def om_with_table(folder, changes, **columns):
    path = write_model(folder, TABLE, *changes)
    write_at_age(path, **columns)
    return OperatingModel(load_models(path)[0], {})


@pytest.mark.parametrize("equation", ["baranov", "pope"])
def test_recruits_come_from_the_spawners_that_this_years_fishing_leaves(tmp_path, equation):
    """Age 0 is caught hard here, so the recruits and the fishing depend on one another."""
    spawning = {"spawning_time": 0.4, "fishing_before_spawning": 0.7}
    changes = {"catch_equation": equation, "stocks": {"cod": spawning}, "selectivity": {"young": {"half": -1}}}
    om = toy_om(tmp_path, changes, catch=60)
    numbers, fishing, fecundity = (
        om.history.numbers[:, 0, 0, 0],
        om.history.fishing[:, 0, 0, 0],
        weight(0.4) * (AGES >= 3),
    )
    escape = 1 - 0.7 * fishing if equation == "pope" else np.exp(-0.7 * fishing)
    ssb = (numbers * np.exp(-0.12) * escape) @ fecundity
    r0 = 1000 / (per_recruit(np.full(9, 0.3)) * np.exp(-0.12) @ fecundity)
    np.testing.assert_allclose(om.history.ssb[:, 0], ssb, rtol=1e-12)
    np.testing.assert_allclose(numbers[:, 0], r0 * 3.2 * ssb / (200 + 3 * ssb), rtol=1e-10)
    np.testing.assert_allclose(om.history.caught, om.model.data.catches, rtol=1e-10)


def test_eggs_and_shares_from_the_table_and_weights_for_each_use(tmp_path):
    cod = {"ssb0": None, "r0": 500, "maturity": None, "fecundity": "Eggs", "mortality_before_spawning": "pm"}
    changes = {"stocks": {"cod": cod}, "units": {"spawning": "million eggs", "weight_scale": 2}}
    changes |= {"fleets": {"line": {"catch_weight": "lined"}}, "indices": {"survey": {"survey_weight": "seen"}}}
    columns = {"eggs": lambda age, _: age**2, "pm": lambda age, year: (year - 2000) / 40}
    om = om_with_table(tmp_path, [changes], **columns, lined=lambda age, _: 1 + age, seen=lambda age, _: 0.1 * age)
    numbers, deaths = om.history.numbers[:, 0, 0, 0], 0.3 + om.history.fishing[:, 0, 0, 0]
    np.testing.assert_allclose(om.history.ssb[:, 0], numbers @ AGES**2 * np.exp(-0.3 * (YEARS - 2000) / 40))
    assert om.population.curve.r0 == 500 and numbers[0, 0] == pytest.approx(500)
    exposed = numbers * (1 - np.exp(-deaths)) / deaths
    np.testing.assert_allclose(om.history.rates[:, 1] * (exposed @ (OLD * 2 * (1 + AGES))), 11.25)
    np.testing.assert_allclose(om.history.rates[:, 0] * (exposed @ (YOUNG * 2 * weight(0.5))), 33.75)
    seen = (numbers * np.exp(-deaths / 4)) @ (YOUNG * 0.2 * AGES)
    np.testing.assert_allclose(om.evaluation.indices["survey", "cod"].abundance[:, 0], seen)


@pytest.mark.parametrize("recorded", ["landings", "removals"])
@pytest.mark.parametrize("catch_in", ["mass", "numbers"])
def test_what_is_kept_and_what_dies(tmp_path, recorded, catch_in):
    om = toy_om(tmp_path, DISCARDING, {"fleets": {"trawl": {"recorded": recorded, "catch_in": catch_in}}})
    numbers, (trawl, line) = om.history.numbers[:, 0, 0, 0], om.history.rates.T[:, :, None]
    killed = KEPT + 0.6 * (1 - KEPT)
    deaths = 0.3 + trawl * YOUNG * killed + line * OLD
    np.testing.assert_allclose(numbers[1:, 1:-1], (numbers * np.exp(-deaths))[:-1, :-2], rtol=1e-12)
    met = numbers * trawl * YOUNG * (1 - np.exp(-deaths)) / deaths
    measure = (KEPT if recorded == "landings" else killed) * (weight(0.5) if catch_in == "mass" else 1)
    np.testing.assert_allclose(met @ measure, 33.75, rtol=1e-10)
    np.testing.assert_allclose(om.catches[:, 0], met @ (KEPT * weight(0.5)) + 11.25, rtol=1e-10)
    np.testing.assert_allclose(om.discards[:, 0], met @ (0.6 * (1 - KEPT) * weight(0.5)), rtol=1e-10)


def test_curves_by_length_are_multiplied_length_by_length(tmp_path):
    by_length = {
        "old": {"by": "length", "half": 40, "width": 5},
        "kept": {"form": "logistic", "by": "length", "half": 50, "width": 2},
    }
    om = toy_om(tmp_path, {"selectivity": by_length, "fleets": {"line": {"retention": "kept"}}})
    mean, middles = 80 * (1 - np.exp(-0.25 * (AGES[:, None] + 1))), np.arange(2, 100, 4)
    shares = np.diff(stats.norm.cdf(np.r_[-np.inf, np.arange(4, 100, 4), np.inf], mean, 0.1 * mean))
    landed = shares / (1 + np.exp(-(middles - 40) / 5)) / (1 + np.exp(-(middles - 50) / 2))
    found = om.population.part_of_catch("line", "cod")
    np.testing.assert_allclose(found.at_age[0, 0], landed.sum(axis=1), atol=1e-12)
    np.testing.assert_allclose(found.by_weight[0, 0], landed @ (1e-5 * middles**3), atol=1e-12)


@pytest.mark.parametrize(
    "curve",
    [
        {"form": "free", "knots": [0, 8], "values": [0.2, 0.6]},
        {"form": "double_logistic", "half": 4, "width": 2, "fall_half": 4, "fall_width": 2},
    ],
)
def test_retention_is_never_rescaled(tmp_path, curve):
    om = toy_om(tmp_path, {"selectivity": {"kept": curve}, "fleets": {"line": {"retention": "kept"}}})
    assert om.population.retention("line", "cod").of_numbers.max() == pytest.approx(0.6 if "knots" in curve else 0.25)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"selectivity": {"kept": {"height": 1.2}}}, "selectivity.kept.height: retention is the share"),
        (
            {"selectivity": {"kept": {"form": "free", "knots": [0, 8], "values": [0.5, 2]}}},
            "selectivity.kept.values: ret",
        ),
        ({"selectivity": {"kept": {"form": "table", "column": "over"}}}, r"at_age.csv, row \d+: over is above 1"),
        ({"selectivity": {"kept": {"drift": True}}}, "retention cannot drift"),
        ({"fleets": {"trawl": {"retention": 1.5}}}, "fleets.trawl.retention.*less than or equal to 1"),
        ({"fleets": {"trawl": {"retention": "keep"}}}, "fleets.trawl.retention: 'keep' is not declared"),
        ({"fleets": {"trawl": {"retention": 0}}}, 'fleets.trawl: it can catch no cod in 2001.*recorded = "removals"'),
        ({"fleets": {"trawl": {"discard_mortality": 60}}}, "fleets.trawl.discard_mortality.cod: it is the share"),
        ({"fleets": {"trawl": {"bycatch": True}, "line": {"bycatch": 0.1}}}, "one of them must not be bycatch"),
        (
            {"fleets": {"trawl": {"catch_weight": "heavy"}}},
            "fleets.trawl.catch_weight: the at_age table has no 'heavy'",
        ),
        ({"stocks": {"cod": {"spawning_time": 3}}}, "stocks.cod.spawning_time"),
        ({"stocks": {"cod": {"fishing_before_spawning": "over"}}}, "over is above 1, and it is a share of the year"),
        ({"stocks": {"cod": {"recruitment": {"form": "hockey_stick", "breakpoint": 300}}}}, "as a share of K"),
        ({"stocks": {"cod": {"r0": 5}}}, "give either `ssb0`"),
        ({"stocks": {"cod": {"reference_points": {"f_msy": 0.2}}}}, "such as f_msy_official"),
    ],
)
def test_what_is_refused(tmp_path, changes, message):
    folder = write_model(tmp_path, TABLE, DISCARDING, changes)
    write_at_age(folder, over=lambda age, _: age / 4)
    with pytest.raises(mse.InputError, match=message):
        mse.load_operating_models(folder)


@given(breakpoint=st.floats(0.05, 0.9), rounding=st.sampled_from([0, 0.02, 0.1]), past_crash=st.floats(0.8, 1.3))
def test_a_hockey_stick_replaces_itself_at_its_equilibrium(breakpoint, rounding, past_crash):
    numbers = np.array([[50.0], [400.0], [0.6], [1.0]])
    curve = StockRecruit(*numbers, np.array([False]), np.array([True]), np.array([breakpoint]), np.array([rounding]))
    ssb_per_recruit = 8 * breakpoint * past_crash
    ssb = 400 * equilibrium_depletion(NUMPY, curve, ssb_per_recruit, floor=0.0)
    assert expected_recruits(NUMPY, curve, ssb) * ssb_per_recruit == pytest.approx(ssb, rel=1e-9)
    assert abs(past_crash - 1) < 1e-9 or (ssb > 0) == (past_crash > 1)
    levels = np.array([[0.5], [2]]) * 400 * breakpoint
    np.testing.assert_allclose(expected_recruits(NUMPY, curve, levels), [[25], [50]])


def test_a_plain_mean_ignores_the_spawners(tmp_path):
    om = toy_om(tmp_path, {"stocks": {"cod": {"recruitment": {"form": "mean", "steepness": None}}}}, catch=120)
    assert om.depletion < 0.5 and np.ptp(om.history.recruits) < 1e-9


@pytest.mark.parametrize("counts", ["landings", "removals"])
def test_every_reference_point_with_discards_bycatch_and_mean_f(study, counts):
    cod = {"spawning_time": 0.3, "mean_f_ages": [2, 5], "reference_points": {"Fpa": 0.17}}
    write_model(
        study, DISCARDING, {"tac_counts": counts, "stocks": {"cod": cod}, "fleets": {"line": {"bycatch": 0.03}}}
    )
    killed = YOUNG * (KEPT + 0.6 * (1 - KEPT))

    def steady(rate, bycatch=0.03):
        fishing = rate * killed + bycatch * OLD
        alive, deaths = per_recruit(0.3 + fishing), 0.3 + fishing
        spawning = alive * np.exp(-0.3 * deaths) @ (weight(0.3) * (AGES >= 3))
        counted = YOUNG * KEPT if counts == "landings" else killed
        return fishing[2:6].mean(), spawning, rate * (alive * (1 - np.exp(-deaths)) / deaths) @ (counted * weight(0.5))

    unfished = steady(0, 0)[1]

    def ssb(rate):
        return 1000 * (3.2 * steady(rate)[1] / unfished - 0.2) / 3

    def slope(rate):
        return steady(rate + 1e-30j)[2].imag * 1e30

    def peak(of):
        return optimize.minimize_scalar(lambda rate: -of(rate), bounds=(0, 2), options={"xatol": 1e-12}).x

    at_msy = peak(lambda rate: steady(rate)[2] * ssb(rate) / steady(rate)[1])
    rates = {
        "f_msy": at_msy,
        "f_max": peak(lambda rate: steady(rate)[2]),
        "f01": optimize.brentq(lambda rate: slope(rate) - slope(0) / 10, 0, 2),
        "f_spr35": optimize.brentq(lambda rate: steady(rate)[1] / unfished - 0.35, 0, 2),
        "f_crash": optimize.brentq(ssb, 0, 9),
    }
    mse.condition("toy", "fit", report=False)
    found = pd.read_csv("fit/reference_points.csv").set_index("point")["value"]
    np.testing.assert_allclose(found[list(rates)], [steady(rate)[0] for rate in rates.values()], rtol=1e-6)
    assert found["ssb_msy"] == pytest.approx(ssb(at_msy), rel=1e-6) and found["Fpa"] == 0.17

    procedures = ["fmsy", "f_spr35", {"name": "fmsy", "parameters": {"point": "Fpa"}}, "no-fishing"]
    scenario = write_scenario(study, procedures=procedures, last_year=2220, replicates=1, future=NO_NOISE)
    end = mse.run(scenario).isel(year=-1, om=0, replicate=0, stock=0)
    np.testing.assert_allclose(end["fishing"], [found["f_msy"], found["f_spr35"], 0.17, 0], rtol=1e-8)
    np.testing.assert_allclose(end["ssb"][[0, 1, 3]], [found["ssb_msy"], ssb(rates["f_spr35"]), 1000], rtol=1e-8)
    assert end["tac"][0] == pytest.approx(found["msy"], rel=1e-8)


def test_statistics_and_the_kobe_plot_take_any_point(study):
    cod = {"reference_points": {"Blim": 700, "Ftarget": 0.06}}
    statistics = {
        "risk1": {"relative_to": "Blim"},
        "dynamic": {"measure": "min_ssb", "relative_to": "dynamic_ssb0"},
        "mean_f": {"relative_to": "f_spr40"},
        "p_overfishing": {"relative_to": "Ftarget"},
    }
    kobe = {"biomass": "Blim", "fishing": "Ftarget"}
    results = run_toy(study, {"stocks": {"cod": cod}}, statistics=statistics, kobe=kobe, replicates=60).isel(stock=0)
    ssb, fishing = results["ssb"].values, results["fishing"].values
    expected = {
        "risk1": (ssb < 700).mean(axis=1),
        "dynamic": (ssb / results["dynamic_ssb0"].values).min(axis=1),
        "mean_f": fishing.mean(axis=1) / results["reference_point"].sel(point="f_spr40").item(),
        "p_overfishing": (fishing > 0.06).mean(axis=1),
        "p_green": ((ssb >= 700) & (fishing <= 0.06)).mean(axis=1),
    }
    for name, values in expected.items():
        assert values.std() > 0
        np.testing.assert_allclose(results["statistic"].sel(measure=f"{name}:cod"), values, rtol=1e-12)
    figure = mse.figures.kobe(mse.run("trial-run", workers=1))
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == ("SSB / Blim", "F / Ftarget")
    with pytest.raises(mse.InputError, match="statistics.risk1: relative_to: there is no reference point 'blim'"):
        run_toy(study, statistics={"risk1": {"relative_to": "blim"}})
    with pytest.raises(mse.InputError, match="kobe.fishing: 'Blim' will not do"):
        run_toy(study, kobe={"fishing": "Blim"})
