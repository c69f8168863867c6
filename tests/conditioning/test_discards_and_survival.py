"""Fits of discards, of a hockey stick and of error in survival, to data whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from toy import YEARS, toy_om, write_model

import mse
from mse.conditioning.audit import audit_model
from mse.conditioning.conditioned import OperatingModel
from mse.conditioning.objective import Objective
from mse.conditioning.search import fit_from
from mse.conditioning.simulation import simulate_data
from mse.data.models import load_models

AGES = np.arange(9)
FREE_K = {"ssb0": {"start": 2000, "bounds": [100, 1e5], "log": True}}


def write_discarding(folder, *changes):
    kept = {"form": "logistic", "half": {"start": 2, "bounds": [0, 6]}, "width": 0.5}
    kept["height"] = {"start": 0.99, "bounds": [0.1, 1]}
    samples = {"likelihood": "multinomial", "sample_size": 200, "fleets": ["trawl"]}
    model = {
        "data": {"discards": "discards.csv", "age_compositions": "ages.csv"},
        "stocks": {"cod": FREE_K | {"spawning_time": 0.5}},
        "selectivity": {"kept": kept},
        "fleets": {"trawl": {"retention": "kept", "discard_mortality": 0.7, "discard_sd": 0.1}},
        "age_compositions": {"landed": samples, "thrown": samples | {"part": "discards"}},
    }
    path = write_model(folder, model, *changes, catch=70)
    pd.DataFrame({"year": YEARS[::2], "trawl": 9.0}).to_csv(path / "discards.csv", index=False)
    rows = pd.MultiIndex.from_product([["landed", "thrown"], YEARS, AGES], names=["series", "year", "age"]).to_frame()
    rows.assign(count=1).to_csv(path / "ages.csv", index=False)
    return load_models(path)[0]


def test_discards_and_their_ages_give_back_the_retention(tmp_path):
    truth = {"stocks.cod.ssb0": 1000, "selectivity.kept.half": 3, "selectivity.kept.height": 0.85}
    true = OperatingModel(write_discarding(tmp_path), truth)
    weight = 1e-5 * (80 * (1 - np.exp(-0.25 * (AGES + 1)))) ** 3
    met = true.history.exposed[:, 0, 0, 0] * true.history.rates[:, :1] / (1 + np.exp(-(AGES - 2) / 0.5))
    thrown = met * (1 - 0.85 / (1 + np.exp(-(AGES - 3) / 0.5)))
    expected = true.evaluation.expected
    np.testing.assert_allclose(expected["discards", "trawl", "cod"], (thrown @ weight)[::2])
    np.testing.assert_allclose(
        expected["age_compositions", "thrown", "cod"][:, 0], thrown / thrown.sum(axis=1)[:, None]
    )

    fit = fit_from(simulate_data(true, seed=1, precision=25), {}, in_phases=True)
    assert fit.converged
    np.testing.assert_allclose([fit.parameters[name] for name in truth], list(truth.values()), rtol=0.02)


def test_the_gradient_holds_where_recruits_and_solved_rates_depend_on_each_other(tmp_path):
    hockey_stick = {"form": "hockey_stick", "steepness": None, "breakpoint": {"start": 0.75, "bounds": [0.1, 0.9]}}
    changes = {"estimation": "penalised", "stocks": {"cod": {"recruitment": hockey_stick}}}
    model = write_discarding(tmp_path, changes, {"selectivity": {"young": {"half": 0}}})
    om, objective = OperatingModel(model, {"stocks.cod.ssb0": 900}), Objective(model)
    value, gradient = objective(om.position)

    def plain(position):
        return sum(om.at(position).likelihood().values())

    slopes = [(plain(om.position + step) - plain(om.position - step)) / 2e-6 for step in 1e-6 * np.eye(len(gradient))]
    assert value == pytest.approx(plain(om.position), rel=1e-10) and all(gradient)
    np.testing.assert_allclose(gradient, slopes, rtol=1e-5)


def test_a_table_of_numbers_gives_the_error_of_survival_and_the_chosen_years_mean(study):
    rng, recruits = np.random.default_rng(3), np.where(YEARS < 2011, 0.7, 0) + np.tile([0.2, -0.2], 10)
    plain = {"form": "mean", "steepness": None, "bias_correction": False}
    errors = rng.normal(0, 0.15, 19 * 8)
    survival = {"sigma": 0.15, "bias_correction": False, "deviations_from": 2002, "deviations": errors.tolist()}
    cod = {"survival": survival, "recruitment": plain | {"deviations_from": 2001, "deviations": recruits.tolist()}}
    true = toy_om(study, {"stocks": {"cod": cod}})

    sigma = {"start": 0.5, "bounds": [0.01, 2]}
    cod = FREE_K | {"survival": {"sigma": sigma, "bias_correction": False}}
    cod["recruitment"] = plain | {"sigma": sigma, "curve_years": [2011, 2020]}
    folder = write_model(study, {"data": {"numbers": "numbers.csv"}, "stocks": {"cod": cod}})
    pd.DataFrame(true.history.numbers[:, 0, 0, 0], YEARS).to_csv(folder / "numbers.csv", index_label="year")
    (om,) = mse.load_operating_models("toy")
    assert om.estimates["stocks.cod.survival.sigma"] == pytest.approx(np.sqrt((errors**2).mean()), rel=1e-4)
    assert om.estimates["stocks.cod.recruitment.sigma"] == pytest.approx(0.2, rel=1e-4)
    assert om.population.curve.r0 == pytest.approx(true.population.curve.r0, rel=1e-4)
    np.testing.assert_allclose(om.unfished_history(19)[0], true.unfished_history(19)[0], rtol=1e-3)
    assert "replay_differs" not in [caution.kind for caution in audit_model(om)]


def test_years_outside_curve_years_do_not_move_the_curve(tmp_path):
    recruitment = {"deviations_from": 2001, "curve_years": [2011, 2020], "deviations": [1.0] * 10 + [0.3] * 10}
    om = toy_om(tmp_path, {"stocks": {"cod": {"recruitment": recruitment}}})
    terms = om.likelihood()
    assert terms["recruitment", "", "cod"] == pytest.approx(5) and terms["recruitment_off_curve", "", "cod"] == 1.25


def test_discards_of_a_fleet_that_keeps_everything_are_refused(tmp_path):
    with pytest.raises(mse.InputError, match="discards.csv, row 2: trawl keeps all the cod"):
        write_discarding(
            tmp_path, {"fleets": {"trawl": {"retention": None}}, "age_compositions": {"thrown": {"part": None}}}
        )


def test_discards_that_the_model_cannot_reach_are_a_caution(tmp_path):
    true = OperatingModel(write_discarding(tmp_path), {})
    near = OperatingModel(simulate_data(true, seed=1), {})
    assert [any(one.kind == "discards_missed" for one in audit_model(om)) for om in (true, near)] == [True, False]
