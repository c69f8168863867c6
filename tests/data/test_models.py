"""Loading a set of models: axes, fingerprints and shared tables."""

import numpy as np
import pandas as pd
import pytest
from toy import append, write_model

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
