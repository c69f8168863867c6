"""The short cut's estimate, and the forecast from it."""

from dataclasses import dataclass, field

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from toy import (
    NO_NOISE,
    REGIONS,
    SEXES,
    TWO_STOCKS,
    run_toy,
    toy_om,
    write_at_age,
    write_model,
    write_rule,
    write_scenario,
)

import mse
from mse.projection.loop import Manager, project
from mse.projection.outlook import Outlook
from mse.projection.plan import make_plan
from mse.projection.short_cut import usual_recruits
from mse.projection.twin import ArrayPopulation
from mse.specs.future import Future

POPE, BARANOV = {"catch_equation": "pope"}, {"catch_equation": "baranov"}
ONE_FLEET = {"fleets": {"line": {"selectivity": "young"}}}  # so the fleets' mix does not matter
LATE_SPAWNING = {"stocks": {"cod": {"spawning_time": 0.4, "mean_f_ages": [2, 5]}}}
ASKED_FOR = frozenset({"estimate"})
SEEN = []


@dataclass(frozen=True)
class Spy(mse.Procedure):
    asks_for = ("estimate",)
    tac: float = 45
    stock: str = field(default="cod")

    def advise(self, data):
        SEEN.append((data.year, data.estimate(self.stock), data.forecast(self.stock)))
        return mse.Advice(self.tac)


def spied(folder, *changes, replicates=range(5), tac=45, **future):
    """The true trajectories from 2021, and by the year of advice, the estimates and forecasts."""
    plan = make_plan(Outlook(toy_om(folder, *changes), Future(**future), 2021, 2030, asked_for=ASKED_FOR), {})
    SEEN.clear()
    truth = project(plan, Manager("spy", Spy(tac)), 1, replicates).trajectories
    return truth, {year: estimate for year, estimate, _ in SEEN}, {year: ahead for year, _, ahead in SEEN}


@pytest.mark.parametrize("changes", [(), (BARANOV, SEXES, REGIONS), (TWO_STOCKS,)])
def test_with_no_error_the_estimate_is_the_truth_of_this_year(tmp_path, changes):
    truth, estimates, forecasts = spied(tmp_path, *changes, assessment_sd=0)
    assert [estimate.year for estimate in estimates.values()] == list(range(2020, 2030))
    assert all(forecast.year == year + 1 for year, forecast in forecasts.items())
    np.testing.assert_allclose(estimates.pop(2020).ssb(), toy_om(tmp_path, *changes).history.ssb[-1, 0])
    for estimate in estimates.values():
        np.testing.assert_allclose(estimate.ssb(), truth.ssb["cod"][estimate.year - 2021], rtol=1e-12)


def test_a_forecast_assumes_past_recruits_and_never_sees_this_years(tmp_path):
    truth, estimates, _ = spied(tmp_path, assessment_sd=0)
    past = np.repeat(toy_om(tmp_path).history.recruits[-6:], 5, axis=1)
    last_ten = np.vstack([past, truth.recruitment["cod"][:4]])
    np.testing.assert_allclose(estimates[2025].numbers[0], np.exp(np.log(last_ten).mean(axis=0)))


@pytest.mark.parametrize("changes", [(POPE,), (BARANOV,), (BARANOV, LATE_SPAWNING), (POPE, LATE_SPAWNING, SEXES)])
def test_a_forecast_of_the_older_fish_is_what_the_engine_then_does(tmp_path, changes):
    unseen_young = {"selectivity": {"young": {"zero_below": 2}}}
    truth, estimates, forecasts = spied(tmp_path, ONE_FLEET, unseen_young, *changes, assessment_sd=0)
    for year in range(2021, 2030):
        row, f = year - 2021, forecasts[year].f_for(45)
        np.testing.assert_allclose(estimates[year].f_for(45), truth.fishing["cod"][row], rtol=1e-8)
        np.testing.assert_allclose(forecasts[year].ssb(f), truth.ssb["cod"][row + 1], rtol=1e-8)


def test_the_forecast_by_hand(tmp_path):
    stock = spied(tmp_path, BARANOV, ONE_FLEET, replicates=range(1))[1][2023]
    ages, numbers = np.arange(9), stock.numbers[:, 0]
    selected = 1 / (1 + np.exp(-(ages - 2) / 0.5))
    fishing = 0.25 * selected / selected.max()
    weights = 1e-5 * (80 * (1 - np.exp(-0.25 * (ages + 0.5 + 0.5)))) ** 3
    deaths = numbers * (1 - np.exp(-0.3 - fishing))
    assert stock.catch(0.25)[0] == pytest.approx((deaths * fishing / (0.3 + fishing)) @ weights)
    alive = numbers - deaths
    np.testing.assert_allclose(stock.after(0.25).numbers[:, 0], [numbers[0], *alive[:-2], alive[-2:].sum()])


@pytest.fixture(scope="module")
def mixed_stock(tmp_path_factory):
    bycatch = {"fleets": {"line": {"bycatch": True}}}
    return spied(tmp_path_factory.mktemp("mixed"), BARANOV, SEXES, REGIONS, LATE_SPAWNING, bycatch)[1][2024]


@given(st.floats(0.1, 1.2))
def test_f_catch_and_biomass_are_each_others_inverses(mixed_stock, f):
    np.testing.assert_allclose(mixed_stock.f_for(mixed_stock.catch(f)), f, rtol=1e-9)
    np.testing.assert_allclose(mixed_stock.f_leaving(mixed_stock.after(f).ssb(f)), f, rtol=1e-9)


def test_what_cannot_be_reached_gives_the_nearest(mixed_stock):
    of_bycatch = mixed_stock.f_for(0)
    assert (of_bycatch > 0).all() and not mixed_stock.catch(of_bycatch / 2).any()
    np.testing.assert_array_equal(mixed_stock.f_leaving(1e9), of_bycatch)
    assert (mixed_stock.f_for(1e9) <= -np.log(0.1)).all()
    with pytest.raises(mse.InputError, match="cannot aim at the F nan"):
        mixed_stock.catch(np.nan)
    with pytest.raises(mse.InputError, match="no reference point 'fmsy'.*f_msy"):
        mixed_stock.point("fmsy")


def test_the_error_has_its_bias_size_and_autocorrelation(tmp_path):
    errors = {"assessment_bias": 0.25, "assessment_sd": 0.3, "assessment_autocorrelation": 0.6}
    truth, estimates, _ = spied(tmp_path, replicates=range(4000), tac=20, **errors)
    del estimates[2020]
    logs = np.log([estimate.ssb() / truth.ssb["cod"][estimate.year - 2021] for estimate in estimates.values()])
    assert logs.mean() == pytest.approx(np.log(1.25), abs=0.01)
    np.testing.assert_allclose(logs.std(axis=1), 0.3, atol=0.012)
    assert np.corrcoef(logs[:-1].ravel(), logs[1:].ravel())[0, 1] == pytest.approx(0.6, abs=0.02)


def test_a_trials_mortality_is_not_known_to_the_forecast(tmp_path):
    usual = spied(tmp_path, assessment_sd=0)[1][2021]
    in_trial = spied(tmp_path, assessment_sd=0, natural_mortality=2)[1][2021]
    np.testing.assert_array_equal(in_trial.after(0.1).numbers, usual.after(0.1).numbers)


def test_asking_moves_no_other_number(study):
    asking, not_asking = run_toy(study, rule=Spy()), run_toy(study, rule=mse.load_procedure("constant-catch"))
    for name in ("ssb", "recruitment", "index"):
        np.testing.assert_allclose(asking[name], not_asking[name], rtol=1e-12)


@pytest.mark.parametrize("name", ["ices-msy", "forty-ten"])
def test_a_replicate_is_the_same_in_any_block_and_engine(tmp_path, name):
    plan = make_plan(
        Outlook(toy_om(tmp_path, BARANOV, TWO_STOCKS, SEXES), Future(), 2021, 2025, asked_for=ASKED_FOR), {}
    )
    manager = Manager(name, mse.load_procedure(name))
    many = project(plan, manager, 1, range(70)).trajectories.tac
    np.testing.assert_array_equal(project(plan, manager, 1, range(40, 41)).trajectories.tac, many[:, 40:41])
    np.testing.assert_allclose(project(plan, manager, 1, range(70), engine=ArrayPopulation).trajectories.tac, many)


def test_a_procedure_that_does_not_ask_is_told_how(study):
    write_model(study)
    with pytest.raises(mse.ProcedureError, match=r'asks_for = \("estimate",\)'):
        mse.run(write_scenario(study), procedures=[write_rule(study, "return mse.Advice(data.estimate().catch(0.1))")])


def test_an_error_that_nothing_uses_is_a_caution(study, caplog):
    run_toy(study, future={"assessment_bias": 0.2})
    assert "future.assessment_bias has no effect: no procedure takes its estimate from the short cut" in caplog.text


def test_a_planned_change_of_gear_is_in_the_forecast(study):
    periods = [{"last": 2023, "curve": "young"}, {"first": 2024, "curve": "old"}]
    changes = {"fleets": {"trawl": {"selectivity": periods}, "line": {"selectivity": periods}}}
    rule = {"name": "ices-msy", "parameters": {"f_target": 0.2, "b_trigger": 0, "b_lim": 0}}
    results = run_toy(study, changes, procedures=[rule], future=NO_NOISE | {"assessment_sd": 0}, replicates=1)
    np.testing.assert_allclose(results["fishing"], 0.2, rtol=0.01)


def test_a_year_without_recruits_counts_as_a_weak_one():
    assert usual_recruits(np.array([0.0, *[100] * 9])) == pytest.approx(100**0.9 * 0.9**0.1)


def test_k_is_that_of_the_results_when_the_fish_have_changed(study):
    path = write_model(study, {"data": {"at_age": "at_age.csv"}})
    write_at_age(path, weight=lambda age, year: (age + 1) * (1 if year < 2015 else 0.5))
    results = mse.run(write_scenario(study, replicates=1), procedures=Spy(), workers=1)
    assert SEEN[-1][1].point("ssb0") == results["ssb0"].item() == 1000


def test_a_forecast_under_effort_alone_is_refused(study):
    write_model(study)
    rule = write_rule(
        study, "return mse.Advice(mse.Controls(effort=1), b=data.forecast().ssb())", fields="asks_for = 'estimate'"
    )
    with pytest.raises(mse.ProcedureError, match="TAC for 2022.*none is in force"):
        mse.run(write_scenario(study), procedures=[rule])
