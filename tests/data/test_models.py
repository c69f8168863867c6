"""Loading a set of models: axes, fingerprints and shared tables."""

import tomllib

import numpy as np
import pandas as pd
import pytest
import tomli_w
from toy import append, toy_om, write_model

from mse.conditioning.conditioned import OperatingModel
from mse.conditioning.draws import Sampling, by_parameter, current_draws, sampled_draws, write_draws
from mse.conditioning.estimation import as_fit
from mse.conditioning.fits import current_fit, write_fit
from mse.conditioning.layout import Layout
from mse.data.models import load_models
from mse.errors import InputError

AXES = {
    "axes": {
        "M": {
            "low": {"stocks": {"cod": {"mortality": 0.2}}, "weight": 3},
            "high": {"stocks": {"cod": {"mortality": 0.4}}},
        },
        "rule": {
            "pope": {"catch_equation": "pope"},
            "baranov": {},
            "odd": {"catch_weight_timing": 0, "sensitivity": True},
        },
    }
}


def test_axes_multiply_and_a_sensitivity_needs_asking_for(study):
    write_model(study, AXES)
    models = load_models("toy")
    assert [(m.label, m.weight) for m in models] == [
        ("toy_low_pope", 3),
        ("toy_low_baranov", 3),
        ("toy_high_pope", 1),
        ("toy_high_baranov", 1),
    ]
    assert models[2].spec.stocks["cod"].mortality.young.value == 0.4
    assert [m.label for m in load_models("toy", only={"rule": "odd", "M": ["high"]})] == ["toy_high_odd"]
    with pytest.raises(InputError, match="no level 'hihg'. Did you mean 'high'"):
        load_models("toy", only={"M": "hihg"})


def test_the_fingerprint_follows_the_meaning_and_not_the_form(study):
    path = write_model(study)
    before = load_models("toy")[0].fingerprint
    append(path / "model.toml", "\n# a comment\n")
    table = pd.read_csv(path / "catches.csv")
    table[::-1].rename(columns=str.upper).to_csv(
        path / "catches.csv", sep=";", decimal=",", encoding="utf-16", index=False
    )
    append(path / "indices.csv", "survey,cod,2021,9.5\n")
    assert load_models("toy")[0].fingerprint == before
    table.assign(catch=table["catch"] * 1.001).to_csv(path / "catches.csv", index=False)
    assert load_models("toy")[0].fingerprint != before
    assert load_models(write_model(study, {"stocks": {"cod": {"ssb0": 1001}}}))[0].fingerprint != before


def test_a_gap_in_the_catch_years(study):
    path = write_model(study) / "catches.csv"
    path.write_text(
        "".join(line for line in path.read_text().splitlines(True) if not line.startswith("2005,cod,trawl"))
    )
    with pytest.raises(InputError, match="catches.csv, after row 5: there is no catch for cod trawl in 2005"):
        load_models("toy")


@pytest.mark.parametrize(
    "level",
    [
        {"data": {"until": 2015}},
        {"data": {"catches": "halved.csv"}},
        {"years": [2001, 2018]},
        {"stocks": {"cod": {"mortality": 0.2}}},
    ],
)
def test_a_model_has_the_same_data_in_a_set_as_alone(study, level):
    path = write_model(study, {"axes": {"kind": {"usual": {}, "other": level}}})
    pd.read_csv(path / "catches.csv").eval("catch = catch / 2").to_csv(path / "halved.csv", index=False)
    (usual, other), (alone,) = load_models("toy"), load_models("toy", only={"kind": "other"})
    np.testing.assert_equal(other.data, alone.data)
    assert usual.fingerprint != other.fingerprint == alone.fingerprint


@pytest.mark.parametrize("columns", [("light", "heavy"), ("light", None), (None, "heavy")])
def test_levels_that_name_different_columns_of_one_table(study, columns):
    levels = {str(column): {"fleets": {"trawl": {"catch_weight": column}} if column else {}} for column in columns}
    path = write_model(study, {"data": {"at_age": "at_age.csv"}, "axes": {"weights": levels}})
    table = pd.DataFrame({"age": range(9), "weight": 1.0, "light": 0.5, "heavy": 2.0})
    table.to_csv(path / "at_age.csv", index=False)
    for model, column in zip(load_models("toy"), columns, strict=True):
        found = {name: values.mean() for name, values in model.data.at_age["cod"].items()}
        assert found == {name: table[name].mean() for name in ("weight", column) if name}
        assert model.fingerprint == load_models("toy", only=model.levels)[0].fingerprint


def test_two_readers_may_age_fish_of_one_length_alike(study):
    path = write_model(study, {"data": {"age_length_keys": "keys.csv"}, "age_length_keys": {"trawl": {}}})
    header = "series,year,reader,length,age,count\n"
    (path / "keys.csv").write_text(header + "trawl,2010,ann,40,3,5\ntrawl,2010,ben,40,3,7\n")
    keys = load_models("toy")[0].data.age_length_keys["trawl", "cod"]
    assert keys.rows.tolist() == [9, 9]
    assert keys.counts[:, 0, 3, 10].tolist() == keys.counts.sum(axis=(1, 2, 3)).tolist() == [5, 7]
    append(path / "keys.csv", "trawl,2010,ben,40,3,1\n")
    with pytest.raises(InputError, match="row 4: duplicate of row 3"):
        load_models("toy")


@pytest.mark.parametrize("key", ["first", "second", "last"])
def test_a_negative_spread_of_lengths_is_refused(study, key):
    spread = {"form": "linear", "first": 2, "second": 3, "last": 6, key: -1}
    write_model(study, {"stocks": {"cod": {"growth": {"spread": spread}}}})
    with pytest.raises(InputError, match=f"growth.spread.{key}: it cannot be negative"):
        load_models("toy")


FREE_SIZE = {"stocks": {"cod": {"ssb0": {"start": 1000, "bounds": [100, 9000]}}}}
DEVIATIONS = {"stocks": {"cod": {"recruitment": {"deviations_from": 2005}}}}
SOLVED = {"fishing_rates": "solved"}
NUMBERS = {"data": {"numbers": "numbers.csv"}}


@pytest.mark.parametrize(
    ("changes", "why"),
    [
        ([], "nothing is estimated"),
        ([FREE_SIZE], None),  # it decides how the rates are found
        ([FREE_SIZE, SOLVED], "no deviations are estimated, and `fishing_rates` is given"),
        ([FREE_SIZE, SOLVED, DEVIATIONS], None),
        ([FREE_SIZE, SOLVED, {"selectivity": {"old": {"drift": True}}}], None),
        ([FREE_SIZE, NUMBERS, DEVIATIONS], "no deviations are estimated, and the table of numbers gives the history"),
    ],
)
def test_estimation_acts_on_the_deviations_or_the_rates(study, changes, why):
    path = write_model(study, {"estimation": "penalised"}, *changes)
    pd.DataFrame({"year": range(2001, 2021)} | dict.fromkeys(range(9), 100)).to_csv(path / "numbers.csv", index=False)
    (model,) = load_models("toy")
    assert model.unused == ([f"estimation has no effect: {why}"] if why else [])
    assert bool(model.spec.estimated_deviations) == Layout(model).is_deviation.any()


def test_catch_sd_is_said_to_be_idle_only_in_the_history(study):
    write_model(study, FREE_SIZE, SOLVED, {"fleets": {"trawl": {"catch_sd": 0.1}}})
    (finding,) = load_models("toy")[0].unused
    assert finding.startswith("for the history, fleets.trawl.catch_sd has no effect")


@pytest.mark.parametrize(("bins", "split_at"), [({}, None), ({"bin_width": 16}, None), ({"minus": 20}, 28)])
def test_a_bin_that_starts_inside_a_class_of_the_table_is_a_caution(study, bins, split_at):
    sampled = {"data": {"length_compositions": "lengths.csv"}, "length_compositions": {"trawl": bins}}
    path = write_model(study, sampled)
    (path / "lengths.csv").write_text("series,year,16,24,32,40,48\ntrawl,2010,1,2,3,4,5\n")
    findings = [caution.finding for caution in load_models("toy")[0].cautions]
    assert [f"8 wide, and a bin starts inside one, at {split_at}." in text for text in findings] == [True] * bool(
        split_at
    )


def test_later_male_shares_leave_the_history_alone(study):
    path = write_model(study, {"sexes": 2, "data": {"male_shares": "males.csv"}})
    (path / "males.csv").write_text("fleet,year,male_proportion\ntrawl,2010,0.2\ntrawl,2021,0.9\n")
    (model,) = load_models("toy")
    np.testing.assert_allclose(model.data.catches[0, :2], [0.8 * 33.75, 0.2 * 33.75])
    assert model.unused == ["the rows of males.csv after 2020, the model's last year, are not used"]


@pytest.mark.parametrize("dome", [{}, {"slope_after": 6, "slope": 0.1}])
def test_a_height_acts_or_is_said_to_be_scaled_away(study, dome):
    periods = [{"last": 2010, "curve": "young"}, {"first": 2011, "curve": "old"}]
    om = toy_om(study, {"fleets": {"trawl": {"selectivity": periods}}, "selectivity": {"old": {"height": 2} | dome}})
    peak = om.population.fleet_selection("trawl", "cod").at_age[-1].max()
    assert peak == pytest.approx(1 if dome else 2, abs=0.05)
    assert any("selectivity.old.height has no effect" in finding for finding in om.model.unused) == bool(dome)


def test_until_acts_on_discards_alone(study):
    data = {"indices": None, "discards": "discards.csv", "until": 2010}
    path = write_model(study, {"data": data, "indices": None, "fleets": {"trawl": {"retention": 0.8}}})
    (path / "discards.csv").write_text("fleet,year,discards\ntrawl,2005,5\ntrawl,2015,5\n")
    (model,) = load_models("toy")
    assert model.data.discards["trawl", "cod"].used.tolist() == [1, 0] and not model.unused


def test_a_fit_and_draws_with_rates_are_stale_once_the_fleets_change_places(study):
    path = write_model(study, FREE_SIZE)
    (model,) = load_models("toy")
    rates = OperatingModel(model, {"stocks.cod.ssb0": 1000.0}).history.rates.ravel()
    estimates = {"stocks.cod.ssb0": 1000.0, "fishing_rates": rates.tolist()}
    fit = as_fit(model, estimates, 1.0, 0.0)
    write_fit(study / "fit.json", fit)
    write_fit(study / "solved.json", as_fit(model, {"stocks.cod.ssb0": 1000.0}, 1.0, 0.0))
    write_draws(study / "draws.npz", fit, sampled_draws(by_parameter([estimates] * 2), Sampling(2, 1, 200, 0)))
    assert current_fit(study / "fit.json", model) == fit and current_draws(study / "draws.npz", fit)

    settings = tomllib.loads((path / "model.toml").read_text())
    (path / "model.toml").write_text(tomli_w.dumps(settings | {"fleets": dict(reversed(settings["fleets"].items()))}))
    (swapped,) = load_models("toy")
    assert swapped.fingerprint == model.fingerprint and current_fit(study / "solved.json", swapped)
    assert current_fit(study / "fit.json", swapped) is None
    assert current_draws(study / "draws.npz", as_fit(swapped, estimates, 1.0, 0.0)) is None
