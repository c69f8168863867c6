"""The readable equations, against hand calculations and identities."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize
from toy import GROWTH, REGIONS, SEXES, TWO_STOCKS, toy_om

from mse.population.backend import NUMPY
from mse.population.dynamics import move
from mse.population.harvest import CatchRule, Pattern, fishing_rates, harvest_at
from mse.population.recruitment import StockRecruit, equilibrium_recruits, expected_recruits
from mse.population.selectivity import schedule_weights
from mse.specs.fishery import Period

AGES = np.arange(9)


def weight(age):
    return 1e-5 * (80 * (1 - np.exp(-0.25 * (age + 0.5)))) ** 3


@pytest.mark.parametrize("equation", ["baranov", "pope"])
def test_the_history_against_a_plain_loop(tmp_path, equation):
    selectivity = np.array([1 / (1 + np.exp(-(AGES - half) / width)) for half, width in ((2, 0.5), (4, 0.7))])
    fecundity, numbers = weight(AGES) * (AGES >= 3), np.exp(-0.3 * AGES)
    numbers[-1] /= 1 - math.exp(-0.3)
    r0 = 1000 / (numbers @ fecundity)
    numbers, catches, expected = numbers * r0, np.array([33.75, 11.25]), []
    for _ in range(20):
        ssb = numbers @ fecundity
        numbers[0] = 4 * 0.8 * r0 * ssb / (1000 * 0.2 + ssb * (5 * 0.8 - 1))
        expected.append(ssb)
        if equation == "pope":
            rates = catches / (selectivity @ (numbers * math.exp(-0.15) * weight(AGES + 0.5)))
            left = numbers * math.exp(-0.3) * (1 - rates @ selectivity)
        else:

            def miss(f, numbers=numbers):
                z = 0.3 + f @ selectivity
                return f * (selectivity @ (numbers * (1 - np.exp(-z)) / z * weight(AGES + 0.5))) - catches

            left = numbers * np.exp(-0.3 - optimize.fsolve(miss, [0.1, 0.1], xtol=1e-12) @ selectivity)
        numbers = np.array([0, *left[:-2], left[-2] + left[-1]])
    np.testing.assert_allclose(toy_om(tmp_path, {"catch_equation": equation}).history.ssb[:, 0], expected, rtol=1e-10)


@given(seed=st.integers(0, 10**6), is_pope=st.booleans(), pressure=st.floats(0, 30))
def test_fleets_take_their_catches_together_or_meet_the_cap(seed, is_pope, pressure):
    rng, rule = np.random.default_rng(seed), CatchRule(is_pope, 0.9)
    numbers, mortality, selectivity = rng.uniform(1, 100, 6), rng.uniform(0.05, 1, 6), rng.uniform(0, 1, (3, 6))
    pattern, catches = Pattern(selectivity, selectivity * rng.uniform(0.1, 3, 6)), pressure * rng.uniform(0, 5, 3)
    taken = harvest_at(
        NUMPY, rule, numbers, mortality, pattern, fishing_rates(NUMPY, rule, numbers, mortality, pattern, catches)
    )
    assert (taken.fishing >= 0).all() and (taken.fishing <= rule.max_fishing + 1e-14).all()
    np.testing.assert_allclose(taken.fishing, taken.rates @ selectivity)  # no age is capped alone
    if taken.fishing.max() < rule.max_fishing - 1e-14:
        np.testing.assert_allclose(taken.caught, catches, rtol=1e-9, atol=1e-12)
    else:
        assert taken.caught.sum() <= catches.sum()


@given(steepness=st.floats(0.25, 0.99), gamma=st.floats(0.2, 3), is_ricker=st.booleans(), share=st.floats(0.85, 1))
def test_recruitment_curves_honour_their_definitions(steepness, gamma, is_ricker, share):
    curve = StockRecruit(
        *np.array([[50.0], [400.0], [steepness], [gamma]]), np.array([is_ricker]), np.array([False]), 0.2, 0.0
    )
    np.testing.assert_allclose(
        expected_recruits(NUMPY, curve, np.array([[400], [80], [0]]))[:, 0], [50, 50 * steepness, 0]
    )
    recruits = equilibrium_recruits(NUMPY, curve, np.array([8 * share]))
    np.testing.assert_allclose(expected_recruits(NUMPY, curve, recruits * 8 * share), recruits, atol=1e-6)


def test_mortality_at_age_is_that_of_table_c1(tmp_path):
    om = toy_om(tmp_path, {"stocks": {"cod": {"mortality": {"young": 0.5, "old": 0.3}}}})
    np.testing.assert_allclose(om.population.mortality[0, 0, 0, 0], [0.5, 0.5, 0.5, 0.4, 0.34, 0.3, 0.3, 0.3, 0.3])


@pytest.mark.parametrize("distribution", ["normal", "lognormal"])
def test_lengths_at_age_centre_on_the_growth_curve(tmp_path, distribution):
    change = {"lengths": {"last": 150, "width": 0.25}, "stocks": {"cod": {"growth": {"distribution": distribution}}}}
    om = toy_om(tmp_path, change)
    matrix, lengths = om.population.biology["cod"].lengths_at_age(0)[0], om.spec.length_midpoints
    scale = np.log if distribution == "lognormal" else np.asarray
    mean = 80 * (1 - np.exp(-0.25 * (AGES + 0.5)))
    np.testing.assert_allclose(matrix.sum(axis=1), 1)
    np.testing.assert_allclose(matrix @ scale(lengths), scale(mean), rtol=1e-4)
    spread = np.sqrt(matrix @ scale(lengths) ** 2 - (matrix @ scale(lengths)) ** 2)
    np.testing.assert_allclose(spread, 0.1 if distribution == "lognormal" else 0.1 * mean, rtol=0.01)


@pytest.mark.parametrize(
    ("curve", "expected"),
    [
        (
            {"form": "double_logistic", "half": 1, "width": 0.01, "fall_half": 6, "fall_width": 0.05},
            {1: 0.5, 3: 1, 6: 0.5},
        ),
        ({"form": "double_normal", "peak": 3, "left": 1, "right": 2}, {2: math.exp(-0.5), 3: 1, 7: math.exp(-2)}),
        (
            {"form": "free", "knots": [0, 2, 4], "values": [0.2, 1, 0.5], "slope": 0.5},
            {1: 0.6, 3: 0.75, 6: 0.5 / math.e},
        ),
        ({"form": "logistic", "half": 1, "width": 0.05, "slope": 0.5, "slope_after": 2}, {1: 0.5, 2: 1, 4: 1 / math.e}),
        ({"form": "logistic", "half": "selectivity.old.half - 1", "width": 1}, {3: 0.5, 4: 1 / (1 + 1 / math.e)}),
    ],
)
def test_selectivity_curves_by_hand(tmp_path, curve, expected):
    om = toy_om(tmp_path, {"selectivity": {"own": curve}, "fleets": {"line": {"selectivity": "own"}}})
    at_age = om.population.fleet_selection("line", "cod").at_age[0, 0]
    np.testing.assert_allclose(at_age[list(expected)], list(expected.values()), rtol=1e-6)


def test_a_gap_between_periods_is_bridged_by_a_line():
    periods = [Period(last=1, like=5), Period(first=2, last=4, curve="a"), Period(first=8, curve="b")]
    weights = schedule_weights(periods, (1, 9), np.arange(1, 10))
    np.testing.assert_allclose(weights[:, 2], [0.25, 0, 0, 0, 0.25, 0.5, 0.75, 1, 1])
    np.testing.assert_allclose(weights.sum(axis=1), 1)


def test_selection_by_length_makes_the_catch_heavier_and_scales_females(tmp_path):
    curve = {"form": "logistic", "by": "length", "half": 45, "width": 3, "female_scale": 0.5}
    om = toy_om(tmp_path, {"sexes": 2, "selectivity": {"old": curve}})
    selected = om.population.fleet_selection("line", "cod")
    np.testing.assert_allclose(selected.at_age[0, 0], selected.at_age[0, 1] / 2)
    assert (selected.by_weight / selected.at_age)[0, 0, 2] > 1.2 * weight(2.5)


def test_a_catch_split_by_sex_is_taken_by_sex(tmp_path):
    path = tmp_path / "males.csv"
    path.write_text("year,fleet,male_proportion\n2001,line,0.1\n2002,line,0.3\n")
    om = toy_om(tmp_path, SEXES, {"data": {"male_shares": str(path)}})
    np.testing.assert_allclose(om.history.caught[:3, 1:], 11.25 * np.array([[0.9, 0.1], [0.7, 0.3], [0.8, 0.2]]))


def test_biology_may_vary_by_year(tmp_path):
    rows = [f",{age},{1 + age},{int(age > 2)}" for age in AGES] + [f"2010,{age},{2 + 2 * age}," for age in AGES]
    (tmp_path / "at_age.csv").write_text("\n".join(["year,age,weight,maturity", *rows]))
    change = {"data": {"at_age": str(tmp_path / "at_age.csv")}, "stocks": {"cod": {"growth": None, "maturity": None}}}
    np.testing.assert_allclose(toy_om(tmp_path, change, catch=0).history.ssb[8:11, 0], [1000, 2000, 1000])


@pytest.mark.parametrize("equation", ["baranov", "pope"])
def test_two_identical_sexes_are_one(tmp_path, equation):
    one = toy_om(tmp_path, {"catch_equation": equation})
    two = toy_om(
        tmp_path, {"catch_equation": equation, "sexes": 2, "stocks": {"cod": {"ssb0": 500, "male_growth": GROWTH}}}
    )
    np.testing.assert_allclose(two.history.numbers.sum(axis=2), one.history.numbers[:, :, 0], rtol=1e-10)
    np.testing.assert_allclose(sum(two.likelihood().values()), sum(one.likelihood().values()), rtol=1e-10)
    np.testing.assert_allclose(two.reference_points.msy, one.reference_points.msy, rtol=1e-10)


@pytest.mark.parametrize("equation", ["baranov", "pope"])
def test_fully_mixed_regions_are_one(tmp_path, equation):
    shares = [1, 0.5, 2]
    stock = {"settlement": {"regions": list("abc"), "weights": shares}}
    stock["movement"] = {"all": {"ages": [0, 8], "gravity": np.log(shares).tolist()}}
    one = toy_om(tmp_path, {"catch_equation": equation})
    three = toy_om(tmp_path, {"catch_equation": equation, "regions": list("abc"), "stocks": {"cod": stock}})
    np.testing.assert_allclose(three.history.numbers.sum(axis=3), one.history.numbers[:, :, :, 0], rtol=1e-10)
    np.testing.assert_allclose(sum(three.likelihood().values()), sum(one.likelihood().values()), rtol=1e-10)
    np.testing.assert_allclose(three.reference_points.msy, one.reference_points.msy, rtol=1e-10)


def test_the_years_before_regions_from_are_one_region(tmp_path):
    spatial = toy_om(tmp_path, REGIONS, {"regions_from": 2011}).history.ssb
    np.testing.assert_allclose(spatial[:11], toy_om(tmp_path).history.ssb[:11], rtol=1e-10)
    assert abs(spatial[-1] / toy_om(tmp_path).history.ssb[-1] - 1) > 1e-4


def test_gravity_by_hand_and_movement_conserves_fish(tmp_path):
    matrices = toy_om(tmp_path, REGIONS).population.movement()
    np.testing.assert_allclose(matrices[0, 1, 0], np.array([math.e, math.exp(0.4), 0]) / (math.e + math.exp(0.4)))

    @given(st.integers(0, 10**6))
    def conserves(seed):
        numbers = np.random.default_rng(seed).uniform(0, 100, (1, 2, 3, 9))
        np.testing.assert_allclose(move(NUMPY, numbers, matrices).sum(axis=2), numbers.sum(axis=2), rtol=1e-13)

    conserves()


def test_stocks_do_not_touch_one_another(tmp_path):
    np.testing.assert_allclose(
        toy_om(tmp_path, TWO_STOCKS).history.ssb[:, :1], toy_om(tmp_path).history.ssb, rtol=1e-12
    )
