"""What is worked out from many small pieces of a run equals that from the whole, and that from plain NumPy."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from toy import TWO_STOCKS, write_model, write_rule, write_scenario

import mse
from mse.analysis.pieces import Pieces
from mse.analysis.quantiles import quantiles, summaries_by_model
from mse.analysis.sifting import Sieve

UNEQUAL_MODELS = {"axes": {"size": {"small": {"weight": 1, "stocks": {"cod": {"ssb0": 800}}}, "large": {"weight": 3}}}}


def in_pieces_of(size):
    return mock.patch.multiple("mse.analysis.pieces", _PIECE=size, _HELD=0)


def plain_quantiles(values, weights, shares):
    """Each value [model, replicate] stands at the middle of its weight."""
    order = np.argsort(values.ravel(), kind="stable")
    each = np.repeat(weights, values.shape[1])[order]
    middles = np.cumsum(each) - each / 2
    return np.interp(shares, (middles - middles[0]) / np.ptp(middles), values.ravel()[order])


def test_a_check_in_small_pieces_equals_the_whole_and_numpy(study):
    model = write_model(study, UNEQUAL_MODELS)
    results = mse.run(write_scenario(study, replicates=41, last_year=2022), workers=1)
    real = pd.read_csv(model / "indices.csv")
    new = [("survey", 2021, 30.0), ("survey", 2022, 9.0), ("cpue", 2020, 10.0), ("cpue", 2021, 11.0)]
    real = pd.concat([real, pd.DataFrame(new, columns=["series", "year", "value"]).assign(stock="cod")])
    real.to_csv("real.csv", index=False)

    whole = mse.check(results, "real.csv", level=80)
    with in_pieces_of(20), mock.patch("mse.analysis.quantiles._WORTH_SIFTING", 0):  # the last has one replicate
        table = mse.check(results, "real.csv", level=80)
    pd.testing.assert_frame_equal(table, whole, rtol=1e-12)
    assert table.attrs == whole.attrs

    def quantities(index):
        def change(series, year):
            return index[series, year + 1] / index[series, year] - 1

        found = {("survey", year): index["survey", year] for year in (2021, 2022)}
        found |= {("cpue", year): index["cpue", year] / index["cpue", 2019] for year in (2020, 2021)}
        for year in (2019, 2020):
            found["discrepancy_survey", year] = 100 * (change("survey", year) - change("cpue", year))
        return found

    known = real.set_index(["series", "year"])["value"].to_dict()
    run, weights = results.sel(stock="cod").isel(procedure=0), results["weight"].values
    drawn = {
        (series, year): run["index"].sel(series=series, year=year).values for series, year, _ in new if year > 2020
    }
    drawn["cpue", 2020] = run["earlier_index"].sel(series="cpue", earlier_year=2020).values
    rows, breaches, count = table.set_index(["quantity", "year"]), 0, 0
    for key, values in quantities(known | drawn).items():
        observed = quantities(known)[key]
        lower, median, upper = plain_quantiles(values, weights, [0.1, 0.5, 0.9])
        percentile = 100 * weights @ (values <= observed).mean(axis=1)
        found = rows.loc[key, ["lower", "median", "upper", "observed", "percentile"]].tolist()
        assert found == pytest.approx([lower, median, upper, observed, percentile], rel=1e-10)
        breaches += (values < lower) | (values > upper)
        count += not lower <= observed <= upper
    assert (table.attrs["checks"], table.attrs["breaches"]) == (6, count)
    assert 0 < table.attrs["chance"] < 1
    assert table.attrs["chance"] == pytest.approx(weights @ (breaches >= count).mean(axis=1))


def test_a_share_of_the_catch_has_bounds_though_some_replicates_catch_nothing(study):
    model = write_model(study, TWO_STOCKS)
    rule = write_rule(study, "return mse.Advice(60 * (data.index('survey', 'cod').at(data.year) > 8))")
    results = mse.run(write_scenario(study, last_year=2022), procedures=rule, workers=1)
    catch = results["catch"].sel(year=2022).values.reshape(-1, 2)
    is_open = catch.sum(axis=1) > 0
    assert 2 < is_open.sum() < len(catch)
    table = mse.check(results, model / "indices.csv", catches=model / "catches.csv").set_index(["quantity", "year"])
    expected = np.percentile(catch[is_open, 0] / catch[is_open].sum(axis=1), [2.5, 97.5])
    assert table.loc[table.index == ("catch_share", 2022), ["lower", "upper"]].values[0] == pytest.approx(expected)


@pytest.mark.parametrize("piece", [30, 100, 1000])
@pytest.mark.parametrize(("summary", "function"), [("mean", np.mean), ("median", np.median)])
def test_each_models_own_summary(piece, summary, function):
    values = np.random.default_rng(1).normal(size=(4, 100))
    expected = [*function(values[:2], axis=1), np.nan, np.nan]
    values[2:, -1] = np.inf, np.nan
    with in_pieces_of(piece):
        np.testing.assert_allclose(summaries_by_model(values, summary), expected)


def test_values_that_differ_only_between_pieces_vary():
    with in_pieces_of(2):
        assert Pieces(np.array([[1, 1, np.nan, 2]])).varies_within_a_model()
        assert not Pieces(np.array([[1, 1, 1], [2, np.nan, 2]])).varies_within_a_model()


def test_values_that_crowd_near_zero_are_not_all_kept():
    rng, shares = np.random.default_rng(1), np.array([0.025, 0.25, 0.5, 0.975])
    values, weights = rng.lognormal(0, 8, (2, 300_000)), np.array([0.4, 1])
    expected = plain_quantiles(values, weights, shares)
    values = np.insert(values, 5, np.nan, axis=1)
    np.testing.assert_allclose(quantiles(values, weights, shares), expected, rtol=1e-7)
    assert len(Sieve(Pieces(values), weights).near(shares).values) < 0.02 * values.size
