"""Data simulated with known values give them back. This is the only proof of the parts that hake data cannot test."""

import itertools

import numpy as np
import pandas as pd
import pytest
from toy import GROWTH, REGIONS, write_model

import mse
from mse.conditioning.conditioned import OperatingModel
from mse.conditioning.search import fit_from
from mse.conditioning.simulation import simulate_data
from mse.data.models import load_models


def free(start, low, high):
    return {"start": start, "bounds": [low, high]}


def write_blank(path, **levels):
    """A table with every combination of labels, to be overwritten by simulation."""
    pd.DataFrame(itertools.product(*levels.values()), columns=list(levels)).assign(count=10).to_csv(path, index=False)


def refitted(folder, truth, precision=1.0):
    (model,) = load_models(folder)
    true = OperatingModel(model, truth)
    simulated = simulate_data(true, seed=1, precision=precision)
    fit = fit_from(simulated, {}, in_phases=True)
    assert fit.converged
    return true, OperatingModel(simulated, fit.parameters)


def test_growth_by_sex_through_keys_with_ageing_error(tmp_path):
    growth = GROWTH | {"linf": free(70, 30, 120), "kappa": free(0.3, 0.05, 1), "distribution": "lognormal"}
    growth["spread"] = {"form": "power", "beta": free(0.15, 0.02, 0.5)}
    folder = write_model(
        tmp_path,
        {"sexes": 2, "catch_equation": "pope", "stocks": {"cod": {"growth": growth, "male_growth": growth}}},
        {
            "selectivity": {
                "young": {"form": "double_normal", "by": "length", "peak": free(45, 10, 80), "left": 15, "right": 40}
            }
        },
        {"data": {"age_length_keys": "keys.csv", "ageing_error": "error.csv", "length_compositions": "lengths.csv"}},
        {
            "age_length_keys": {"survey": {}},
            "length_compositions": {"survey": {"by_sex": True, "likelihood": "multinomial", "sample_size": 500}},
        },
    )
    labels = {"series": ["survey"], "year": range(2013, 2021), "sex": ["female", "male"], "length": range(12, 64, 4)}
    write_blank(folder / "keys.csv", **labels, age=range(9))
    write_blank(folder / "lengths.csv", **labels | {"length": range(12, 84, 4)})
    misread = [(age, age + slip, chance) for age in range(1, 8) for slip, chance in ((-1, 0.35), (0, 0.6), (1, 0.05))]
    pd.DataFrame(misread, columns=["true_age", "age", "probability"]).to_csv(folder / "error.csv", index=False)
    truth = {
        "growth.linf": 85,
        "growth.kappa": 0.2,
        "male_growth.linf": 62,
        "male_growth.kappa": 0.33,
        "growth.spread.beta": 0.1,
    }
    truth = {f"stocks.cod.{name}": value for name, value in truth.items()} | {"selectivity.young.peak": 38}
    _, fitted = refitted(folder, truth)
    assert {name: fitted.estimates[name] for name in truth} == pytest.approx(truth, rel=0.04)
    assert len(mse.figures.key_fits(fitted).axes) == 2

    keys = {
        key: own._replace(reading=own.reading * 0 + np.eye(9)) for key, own in fitted.model.data.age_length_keys.items()
    }
    blind = fit_from(
        type(fitted.model)(**vars(fitted.model) | {"data": fitted.model.data._replace(age_length_keys=keys)}), truth
    )
    assert blind.nll > sum(fitted.likelihood().values()) + 100  # so the ageing error mattered


@pytest.mark.parametrize("with_regional_averages", [False, True])
def test_movement_from_surveys_by_region(tmp_path, with_regional_averages):
    regions, years = REGIONS["regions"], range(2001, 2021)
    estimated = {"gravity": free([0.0, 0, 0], -4, 4), "residency": free(0.5, -3, 5)}
    stock = {
        "movement": {"young": estimated, "old": estimated},
        "recruitment": {"deviations_from": 2001, "deviations": np.sin(np.arange(20) * 2.1).tolist()},
    }
    stock["settlement"] = {"weights": {"start": [1, 1], "bounds": [0.05, 20], "log": True}}
    surveys = {
        name: {"selectivity": "even", "regions": [name], "sd": 0.1, "catchability": 1, "month": 2} for name in regions
    }
    ages = dict.fromkeys(regions, {"likelihood": "multinomial", "sample_size": 300})
    changes = [
        REGIONS,
        {
            "catch_equation": "pope",
            "stocks": {"cod": stock},
            "selectivity": {"even": {"form": "logistic", "half": -1, "width": 1}},
        },
    ]
    changes += [
        {
            "indices": surveys | {"cpue": None, "survey": None},
            "age_compositions": ages,
            "data": {"age_compositions": "ages.csv"},
        }
    ]
    if with_regional_averages:
        averages = {"mapped": {"survey": "north", "years": [2011, 2020], "min_sd": 0.02}}
        changes += [{"regional_averages": averages, "data": {"regional_averages": "mapped.csv"}}]
    folder = write_model(tmp_path, *changes)
    write_blank(folder / "ages.csv", series=regions, year=years, age=range(9))
    write_blank(folder / "mapped.csv", series=["mapped"], region=regions, length=range(12, 76, 8))
    pd.DataFrame(itertools.product(regions, years, [1]), columns=["series", "year", "value"]).to_csv(
        folder / "indices.csv", index=False
    )
    truth = {
        "movement.young.gravity": [0, 0.4, -0.5],
        "movement.young.residency": 1,
        "movement.old.gravity": [0, 0.3, 1],
        "movement.old.residency": 1.5,
        "settlement.weights": [1, 0.5],
    }
    true, fitted = refitted(folder, {f"stocks.cod.{name}": value for name, value in truth.items()})
    assert abs(OperatingModel(true.model, {}).population.movement() - true.population.movement()).max() > 0.3
    np.testing.assert_allclose(fitted.population.movement(), true.population.movement(), atol=0.06)
    np.testing.assert_allclose(fitted.population.settlement, true.population.settlement, atol=0.02)
    assert fitted.population.movement()[0, 0, 0, 2] == 0
    assert (("regional_lengths", "mapped", "cod") in fitted.likelihood()) == with_regional_averages
    if with_regional_averages:
        wrong = OperatingModel(fitted.model, {"stocks.cod.movement.old.gravity": [0, 2, -2]}).likelihood()
        for term in (("regional_abundance", "mapped", "cod"), ("regional_lengths", "mapped", "cod")):
            assert wrong[term] > fitted.likelihood()[term] + 1
        assert len(mse.figures.regional_fits(fitted).axes) == 1


def test_penalties_and_down_weighting_by_hand(tmp_path):
    stock = {
        "recruitment": {"deviations_from": 2019, "deviations": [0.3, -0.1], "sum_to_zero_sd": 0.1, "final_sigma": 0.1}
    }
    stock["settlement"] = {"limits": [{"regions": ["north"], "at_most": 0.6}]}
    change = {"stocks": {"cod": stock}, "indices": {"survey": {"catchability": 1.1, "max_catchability": 1}}}
    change["selectivity"] = {"spare": {"form": "free", "knots": [0, 1, 2], "values": [0.2, 1, 0.4], "smoothing": 3}}
    terms = OperatingModel(load_models(write_model(tmp_path, REGIONS, change))[0], {}).likelihood()
    assert terms["recruitment", "", "cod"] == pytest.approx((0.3 / 0.15) ** 2 / 2 + (0.1 / 0.1) ** 2 / 2)
    assert terms["recruitment_sum", "", "cod"] == pytest.approx(4)
    assert terms["catchability_limit", "survey", "cod"] == pytest.approx(25)
    assert terms["settlement_limit", "north", "cod"] == pytest.approx((2 / 3 - 0.6) ** 2 / 2e-4)
    assert terms["smoothing", "spare", ""] == pytest.approx(3 * 1.4**2)
    halved = OperatingModel(
        load_models(write_model(tmp_path, REGIONS, change, {"indices": {"cpue": {"weight": 0.1}}}))[0], {}
    )
    assert halved.likelihood()["cpue", "cpue", "cod"] == pytest.approx(terms["cpue", "cpue", "cod"] / 10)
