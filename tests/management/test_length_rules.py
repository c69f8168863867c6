"""The built-in rules that read the lengths of the catch."""

import numpy as np
import pandas as pd
import pytest
from toy import write_model

import mse

# Western Channel plaice in 2022, from the tutorial of Simon Fischer's cat3advice package. Its advice is 1219.4.
PLAICE_INDEX = {2007: 0.3924721 / 1.4, 2017: 1.3323659, 2018: 1.1327596, 2019: 0.8407277, 2020: 0.5996326}
PLAICE_INDEX[2021] = 1.0284297


def advice(folder, name, lengths, index=PLAICE_INDEX, year=2022, **options):
    """`lengths` has, by year, the counts in classes 4 wide from 28."""
    declared = {
        "years": [2001, 2021],
        "data": {"length_compositions": "lengths.csv"},
        "length_compositions": {"trawl": {"likelihood": "multinomial", "sample_size": 100}},
        "indices": {"survey": None},
    }
    path = write_model(folder, declared)
    catches = [(y, fleet, 900) for y in range(2001, 2022) for fleet in ("trawl", "line")]
    pd.DataFrame(catches, columns=["year", "fleet", "catch"]).to_csv(path / "catches.csv", index=False)
    pd.DataFrame({"series": "cpue", "year": list(index), "value": index.values()}).to_csv(
        path / "indices.csv", index=False
    )
    rows = [("trawl", y, 28 + 4 * at, count) for y, counts in lengths.items() for at, count in enumerate(counts)]
    pd.DataFrame(rows, columns=["series", "year", "length", "count"]).to_csv(path / "lengths.csv", index=False)
    return mse.advise(name, model=path, year=year, tac=1742, **options)


def test_the_rfb_rule_gives_the_published_plaice_advice(tmp_path):
    # Lc is 32, the mean above it is 37, and Linf is chosen to give the published f.
    linf = (37 / 0.927225455656142 - 0.75 * 32) / 0.25
    found = advice(tmp_path, "ices-rfb", {2021: [20, 50, 25, 25]}, parameters={"linf": linf, "multiplier": 0.95})
    working = found["working"]
    assert (working["r"], working["index_trigger"]) == pytest.approx((0.73871806, 0.3924721))
    assert (working["first_capture"], working["mean_length"], working["b"]) == (32, pytest.approx(37), 1)
    assert found["tac"] == pytest.approx(1219.4) and found["unconstrained"] == pytest.approx(1130, abs=5)


def test_below_its_trigger_the_rfb_rule_has_no_limit_on_change(tmp_path):
    index = {2016: 1.0, 2017: 2.0, 2018: 2.0, 2019: 2.0, 2020: 1.3, 2021: 0.7}
    lengths = {2019: [20, 50, 25, 25], 2021: [90, 50, 25, 25]}
    found = advice(tmp_path, "ices-rfb", lengths, index, parameters={"linf": 52}, first_year=2020)
    # The trigger and Lc stay as they were in 2020. So r is 1/2, f is 37/37, and b is 0.7/1.4.
    assert found["tac"] == pytest.approx(1742 * 0.5 * 0.5 * 0.9)
    assert advice(tmp_path, "ices-rfb", lengths, index, first_year=2021)["tac"] == 1742


@pytest.mark.parametrize(("counts", "share"), [([0, 0, 1, 1], 5 / 6), ([0, 0, 0, 1], 1), ([1, 0, 0, 0], 25 / 72)])
def test_the_mean_length_rule_by_hand(tmp_path, counts, share):
    """The base mean is 40. The limit is then 36 and the target 42."""
    lengths = {2010: [0, 0, 1, 1], 2021: counts}
    assert advice(tmp_path, "mean-length", lengths, first_year=2015)["tac"] == pytest.approx(1800 * share)


@pytest.mark.parametrize("name", ["ices-rfb", "mean-length"])
def test_old_lengths_hold_the_tac_with_a_caution(tmp_path, name):
    found = advice(tmp_path, name, {2014: [1, 2, 2, 1]})
    assert found["tac"] == 1742 and found["review"]
    assert any("lengths of cod from trawl end in 2014" in str(caution) for caution in found["cautions"])


def test_a_model_without_lengths_is_told_what_it_needs(study):
    write_model(study)
    with pytest.raises(mse.ProcedureError, match=r"needs a series under \[length_compositions\]"):
        mse.advise("mean-length", model="toy", year=2021, tac=45)


@pytest.mark.xdist_group("starter")
def test_the_rules_on_lengths_and_estimates_run_on_the_starter(study, caplog):
    mse.init(study)
    names = ["ices-rfb", "mean-length", "ices-msy", "forty-ten"]
    results = mse.run("example", procedures=names, only={"M": "low"}, replicates=10, trials=[])
    assert (results["tac"].mean("year") > 0).all() and np.ptp(results["tac"].values[..., -1], axis=-1).all()
    assert "the lengths of" not in caplog.text


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("ices-rfb", {"linf": 5.2}, "above the length at first capture, 32"),
        ("ices-rfb", {"linf": 520}, "in the units of the samples"),
        ("ices-rfb", {"first_capture": 3.2}, "in the units of the samples"),
        ("ices-rfb", {"linf": "big"}, "'linf' must be a number"),
        ("ices-rfb", {"multiplier": 90}, "from 0 to 2"),
        ("ices-rfb", {"every": 1.5}, "'every' must be a whole number"),
        ("mean-length", {"target": 0.9}, "must be above the `limit`"),
        ("mean-length", {"catch": 900}, "'catch' must be a number from 0 to 10"),
    ],
)
def test_an_impossible_parameter_is_refused(tmp_path, name, parameters, message):
    with pytest.raises(mse.MseError, match=message):
        advice(tmp_path, name, {2021: [20, 50, 25, 25]}, parameters=parameters)


def test_with_no_fish_above_first_capture_the_tac_holds(tmp_path):
    lengths = {2020: [1, 1, 1, 1], 2021: [5, 5, 0, 0]}
    found = advice(tmp_path, "ices-rfb", lengths, parameters={"first_capture": 36, "linf": 52})
    assert found["tac"] == 1742 and found["review"] and "so the TAC holds" in found["notes"][-1]


def test_two_intervals_are_refused():
    with pytest.raises(mse.InputError, match="only every 2 years"):
        mse.Constrained(mse.load_procedure("ices-rfb"), interval=2)
    assert mse.Constrained(mse.load_procedure("ices-rfb", {"every": 1}), interval=2).interval == 2
