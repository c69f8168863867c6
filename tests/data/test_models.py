"""Loading a set of models: axes, fingerprints and shared tables."""

import numpy as np
import pandas as pd
import pytest
from toy import append, write_model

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
