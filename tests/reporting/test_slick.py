"""The file for the Slick app, read back by the rdata package."""

import os
from pathlib import Path

import numpy as np
import pytest
import rdata
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from rdata.parser import RObjectType
from toy import TWO_STOCKS, write_model, write_scenario

import mse
from mse.workflows.exporting import copies_for

CHARTS = ("Boxplot", "Kobe", "Quilt", "Spider", "Timeseries", "Tradeoff")


def attributes(node):
    found, entry = {}, node.attributes
    while entry is not None and entry.info.type != RObjectType.NILVALUE:
        found[plain(entry.tag)], entry = plain(entry.value[0]), entry.value[1]
    return found


def plain(node):
    """An S4 object as a dict of its slots, a named list as a dict, and an array in its shape."""
    node, kinds = node.referenced_object or node, RObjectType
    kind = node.info.type
    if kind == kinds.S4:
        return attributes(node)
    if kind in (kinds.SYM, kinds.CHAR):
        return plain(node.value) if kind == kinds.SYM else node.value.decode()
    if kind in (kinds.STR, kinds.VEC):
        parts, names = list(map(plain, node.value)), attributes(node).get("names")
        return dict(zip(names, parts, strict=True)) if names else parts
    values = np.ma.filled(np.ma.asarray(node.value).astype(float), np.nan)
    return values.reshape(np.array(attributes(node).get("dim", -1), dtype=int), order="F")


def read(path):
    return plain(rdata.parser.parse_file(path, extension=".rds").object)


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    study = tmp_path_factory.mktemp("slick")
    axes = {"M": {"lów": {"weight": 0.6}, "high": {"weight": 0.4, "stocks": {"cod": {"mortality": 0.4}}}}}
    write_model(study, TWO_STOCKS, {"axes": axes})
    procedures = ["index-slope", {"name": "hockey-stick", "label": "*ramp*"}, "fmsy"]
    scenario = write_scenario(study, procedures=procedures, replicates=7, trials={"poor": {"recruitment": 0.5}})
    mse.run(scenario, study / "out", report=False, workers=1)
    return study / "out"


def test_every_number_is_in_its_place(out, tmp_path):
    slick = read(mse.export(out, tmp_path / "a.slick", trial="poor", stock="ling", weights="equal"))
    results = mse.open_results(out, "poor")
    assert slick["MPs"]["Code"] == ["index-slope", "*ramp*", "fmsy"] and slick["OMs"]["Design"] == {
        "M": ["lów", "high"]
    }
    box = slick["Boxplot"]
    stored = results["statistic"].sel(measure=box["Code"]).transpose("replicate", "om", "procedure", "measure")
    np.testing.assert_array_equal(box["Value"], stored)
    for label, summary in (("mean_catch", np.median), ("risk1:cod", np.mean)):
        at = slick["Quilt"]["Code"].index(label)
        np.testing.assert_allclose(slick["Quilt"]["Value"][..., at], summary(stored.sel(measure=label).values, axis=0))

    order = ("replicate", "om", "procedure", "year")
    ling, series = results.sel(stock="ling"), slick["Timeseries"]
    np.testing.assert_allclose(slick["Kobe"]["Value"][:, :, :, 0], (ling["ssb"] / ling["ssb_msy"]).transpose(*order))
    np.testing.assert_allclose(slick["Kobe"]["Value"][:, :, :, 1], (ling["fishing"] / ling["f_msy"]).transpose(*order))
    ssb = series["Value"][:, :, :, series["Code"].index("Spawning biomass, ling")]
    assert series["Time"].tolist() == list(range(2001, 2031)) and series["TimeNow"] == 2020
    np.testing.assert_array_equal(ssb[..., 20:], ling["ssb"].transpose(*order))
    np.testing.assert_array_equal(ssb[3, :, 2, :20], ling["history_ssb"])
    spider, risk = slick["Spider"], slick["Quilt"]["Value"][..., slick["Quilt"]["Code"].index("risk1:cod")]
    scores = spider["Value"][..., spider["Code"].index("risk1:cod")]
    assert scores.flat[risk.argmin()] == 1 and scores.flat[risk.argmax()] == 0
    assert "Slick counts them equally" in slick["Introduction"][0] and "trial poor" in slick["Introduction"][0]


def test_unequal_weights_repeat_the_models_and_say_so(out, tmp_path, cli):
    status, _, said = cli("export", out, "--slick", tmp_path / "a.slick", "--replicates", 4)
    slick = read(tmp_path / "a.slick")
    assert status == 0 and "toy_lów × 3 and toy_high × 2" in said and "the first 4 of each model's 7" in said
    assert slick["OMs"]["Design"]["M"] == ["lów"] * 3 + ["high"] * 2 and "repeated" in slick["Introduction"][0]
    for chart in CHARTS:  # Slick's own check does not compare these
        shape = slick[chart]["Value"].shape
        shape = shape[1:] if len(shape) > 3 else shape
        assert shape[:3] == (5, 3, len(slick[chart]["Code"]))
    table = mse.performance(out).query("trial == 'base' and statistic == 'risk1' and stock == 'cod'")
    quilt = slick["Quilt"]["Value"][..., slick["Quilt"]["Code"].index("risk1:cod")]
    assert quilt.mean(axis=0) == pytest.approx(table["value"].tolist())


@given(st.lists(st.integers(1, 9), min_size=1, max_size=12))
def test_small_whole_weights_are_kept_exactly(weights):
    assert copies_for(np.array(weights) / sum(weights)).tolist() == (weights // np.gcd.reduce(weights)).tolist()


def test_it_has_the_classes_and_slots_of_a_file_that_slick_wrote(out, tmp_path):
    if "MSE_OUTSIDE_DATA" not in os.environ:
        pytest.skip("MSE_OUTSIDE_DATA is not set")
    theirs = read(Path(os.environ["MSE_OUTSIDE_DATA"]) / "slick" / "example.slick")
    ours = read(mse.export(out, tmp_path / "a.slick"))
    assert set(ours) == set(theirs) and ours["class"] == theirs["class"]
    for part in ("MPs", "OMs", *CHARTS):
        assert set(ours[part]) == set(theirs[part]) and ours[part]["class"] == theirs[part]["class"]
    assert list(ours["OMs"]["Factors"]) == list(theirs["OMs"]["Factors"])
    assert all(ours[chart]["Value"].ndim == theirs[chart]["Value"].ndim for chart in CHARTS)


def test_a_chart_with_nothing_stored_is_unused(study):
    write_model(study)
    slick = read(mse.export(mse.run(write_scenario(study, store=["shortfall"], replicates=2)), "a.slick"))
    for chart in ("Kobe", "Timeseries", "Spider"):
        assert slick[chart]["Code"] == [""] and np.isnan(slick[chart]["Value"]).tolist() == [True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trial": "pour"}, "no trial 'pour'.*poor"),
        ({"stock": "hoki"}, "no stock 'hoki'"),
        ({"weights": "none"}, "repeat or equal"),
        ({"replicates": 8}, "from 1 to 7"),
    ],
)
def test_a_mistake_writes_nothing(out, tmp_path, options, message):
    with pytest.raises(mse.InputError, match=message):
        mse.export(out, tmp_path / "a.slick", **options)
    assert not list(tmp_path.iterdir())
    with pytest.raises(mse.InputError, match="is not a Slick file"):
        mse.export(out, out / "performance.csv")


def test_a_trial_is_found_from_results_that_xarray_opened(out, tmp_path):
    by_xarray = read(mse.export(xr.load_dataset(out / "results.nc"), tmp_path / "a.slick", trial="poor"))
    by_folder = read(mse.export(out, tmp_path / "b.slick", trial="poor"))
    np.testing.assert_array_equal(by_xarray["Boxplot"]["Value"], by_folder["Boxplot"]["Value"])
