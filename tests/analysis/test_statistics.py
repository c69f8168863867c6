"""Performance statistics against arrays worked by hand."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from toy import write_model, write_scenario

import mse
from mse.analysis.measures import MEASURES
from mse.analysis.pieces import Pieces
from mse.analysis.quantiles import quantiles, summarise
from mse.analysis.sifting import Sieve
from mse.projection.trajectories import Benchmarks, Trajectories
from mse.specs.scenario import StatisticEntry

# Four years (rows) of two replicates. The second closes the fishery and reopens it.
TAC = np.array([[110, 50], [99, 0], [99, 0], [118.8, 30]], dtype=float)
RUN = Trajectories(
    years=range(2001, 2005),
    tac=TAC,
    previous_tac=np.vstack([[100, 100], TAC[:-1]]),
    shortfall=np.array([[0, 1], [0, 0], [0, 0], [0, 0]], dtype=bool),
    review=np.zeros((4, 2), dtype=bool),
    catch={"cod": TAC * 0.75, "ling": TAC * 0.25 - [[0, 10], [0, 0], [0, 0], [0, 0]]},
    ssb={"cod": np.array([[300, 150], [400, 100], [500, 180], [450, 250]], dtype=float)},
    recruitment={},
    fishing={"cod": np.array([[0.1, 0.9], [0.1, 0], [0.3, 0], [0.2, 0.1]])},
    index={("cpue", "cod"): np.array([[2, 1], [np.nan, np.nan], [4, 1], [6, 1]])},
    benchmarks=Benchmarks(
        {"cod": 1000}, {"cod": 400}, {"cod": 0.2}, {"cod": 90}, {2000: {"cod": 125}}, {("cpue", "cod"): {1999: 2.0}}
    ),
)


@pytest.mark.parametrize(
    ("measure", "options", "expected"),
    [
        ("mean_tac", {}, [106.7, 20]),
        ("min_tac", {}, [99, 0]),
        ("mean_catch", {}, [106.7, 17.5]),
        ("min_catch", {"stocks": "cod"}, [74.25, 0]),
        ("aav", {}, [(0.1 + 0.1 + 0 + 0.2) / 4, (0.5 + 1 + 0 + 1) / 4]),
        ("max_cut", {}, [0.1, 1]),
        ("shortfall", {}, [0, 0.25]),
        ("final_ssb", {}, [0.45, 0.25]),
        ("final_ssb", {"relative_to": 2002}, [1.125, 2.5]),
        ("min_ssb", {"relative_to": "ssb_msy"}, [0.75, 0.25]),
        ("min_ssb", {"relative_to": 2000}, [2.4, 0.8]),
        ("recovery_year", {}, [2002, np.inf]),
        ("relative_index", {"series": "cpue"}, [2, 0.5]),
        ("p_green", {}, [0.5, 0]),
        ("risk1", {}, [0, 0.75]),
        ("risk1", {"relative_to": 2000}, [0, 0.25]),
        ("risk2", {"limit": 0.35}, [1, 1]),
    ],
)
def test_each_measure_by_hand(measure, options, expected):
    found = MEASURES[measure].compute(RUN, StatisticEntry(**options))
    np.testing.assert_allclose(found["cod"] if isinstance(found, dict) else found, expected)


def test_a_window_starts_from_the_tac_before_it_and_still_knows_other_years():
    late = RUN.between(2003, 2004)
    np.testing.assert_allclose(MEASURES["aav"].compute(late, StatisticEntry()), [0.1, 0.5])
    np.testing.assert_allclose(MEASURES["max_cut"].compute(late, StatisticEntry()), [0, 0])
    np.testing.assert_allclose(late.ssb_in("cod", 2001), [300, 150])


@given(st.integers(0, 10**6), st.integers(1, 30))
def test_equal_weights_give_numpys_percentiles_and_weights_act_as_copies(seed, count):
    rng, shares = np.random.default_rng(seed), [0, 0.05, 0.5, 0.875, 1]
    values = rng.normal(size=(3, count))
    for weights in ([1, 1, 1], [1, 1, 1 + 1e-9]):
        np.testing.assert_allclose(quantiles(values, np.array(weights), shares), np.quantile(values, shares), atol=1e-6)
    many = rng.normal([[0], [2]], 1, (2, 3000))
    found = quantiles(many, np.array([0.25, 0.75]), [0.1, 0.5, 0.9])
    np.testing.assert_allclose(found, np.quantile(many[[0, 1, 1, 1]], [0.1, 0.5, 0.9]), atol=0.01)


@given(
    seed=st.integers(0, 10**6),
    digits=st.integers(0, 6),
    spread=st.floats(0, 30),
    odd=st.sampled_from([np.nan, np.inf, 0]),
)
def test_sifting_a_large_sample_gives_what_sorting_would(seed, digits, spread, odd):
    rng, shares = np.random.default_rng(seed), [0, 0.025, 0.5, 0.95, 1]
    values, weights = rng.lognormal(0, spread, (3, 7000)).round(digits), rng.uniform(0.01, 1, 3)
    values[rng.random(values.shape) < rng.random() ** 3] = odd
    sifted = quantiles(values, weights, shares)
    with mock.patch("mse.analysis.quantiles._WORTH_SIFTING", np.inf):
        np.testing.assert_allclose(sifted, quantiles(values, weights, shares), rtol=1e-7)


@given(
    seed=st.integers(0, 10**6),
    digits=st.integers(0, 6),
    piece=st.sampled_from([900, 7000, 15000]),
    summary=st.sampled_from(["median", "mean"]),
)
def test_a_summary_is_the_same_when_read_in_pieces(seed, digits, piece, summary):
    rng = np.random.default_rng(seed)
    values, weights = rng.normal([[0], [1], [5]], 1, (3, 7000)).round(digits), rng.uniform(0.01, 1, 3)
    values[rng.random(values.shape) < 0.1] = np.nan
    with mock.patch("mse.analysis.quantiles._WORTH_SIFTING", np.inf):
        whole = summarise(values, weights, summary)
    with mock.patch.multiple("mse.analysis.pieces", _PIECE=piece, _HELD=0):
        np.testing.assert_allclose(summarise(values, weights, summary), whole, rtol=1e-7, atol=1e-9)


def test_a_large_sample_is_never_read_or_kept_whole():
    class Halves:
        """Ten million values, of which the odd replicates are 7 and the others spread evenly from 0 to 5."""

        shape, largest_read = (2, 5_000_000), 0

        def __getitem__(self, part):
            models, replicates = (np.arange(*own.indices(size)) for own, size in zip(part, self.shape, strict=True))
            self.largest_read = max(self.largest_read, len(models) * len(replicates))
            return np.tile(np.where(replicates % 2, 7.0, replicates * 7919 % 5_000_000 / 1e6), (len(models), 1))

    values = Halves()
    np.testing.assert_allclose(quantiles(values, np.ones(2), [0.1, 0.25, 0.75]), [1, 2.5, 7], rtol=1e-5)
    assert len(Sieve(Pieces(values), np.ones(2)).near(np.array([0.25, 0.75])).values) < 10_000
    assert values.largest_read <= 2**20


def test_a_stock_that_mostly_never_recovers():
    found = summarise(np.array([[2005, np.inf, np.inf, np.inf]]), np.ones(1), "median")
    assert (found.value, found.p95) == (np.inf, np.inf)


@pytest.mark.parametrize("summary", ["median", "mean"])
def test_the_monte_carlo_error_is_the_spread_over_seeds(summary):
    rng, weights = np.random.default_rng(0), np.array([0.2, 0.3, 0.5])
    found = np.array([summarise(rng.lognormal([[0], [0.5], [1]], 0.4, (3, 150)), weights, summary) for _ in range(600)])
    assert found[:, -1].mean() == pytest.approx(found[:, 0].std(), rel=0.08)


def test_a_run_honours_weights_windows_and_users_statistics(study):
    write_model(study, {"axes": {"K": {"small": {"stocks": {"cod": {"ssb0": 400}}, "weight": 3}, "large": {}}}})
    (study / "mine.py").write_text("def last_tac(run):\n    return run.tac[-1]\n")
    statistics = {
        "last": {"function": "mine.py:last_tac", "years": [2021, 2023], "summary": "mean"},
        "risk3": {"limit": 0.4},
        "risk2": {"limit": 0.4},
    }
    scenario = write_scenario(
        study, procedures=["index-slope", "constant-catch"], window=[2022, 2026], statistics=statistics, replicates=200
    )
    results = mse.run(scenario, statistics={"ssb": lambda run: {"cod": run.ssb["cod"][0]}})
    table, own = (
        mse.performance(results).query("procedure == 'index-slope'").set_index("statistic")["value"],
        results.isel(procedure=0),
    )
    below = (own["ssb"] < 0.4 * own["ssb0"]).sel(year=slice(2022, 2026), stock="cod")
    np.testing.assert_allclose(results["weight"], [0.75, 0.25])
    assert table["last"] == pytest.approx(own["tac"].sel(year=2023).mean("replicate") @ own["weight"])
    assert table["risk3"] == pytest.approx((below.mean("replicate") @ own["weight"]).max()) and table["risk3"] > 0
    assert table["risk2"] == pytest.approx(below.any("year").mean("replicate") @ own["weight"])
    assert table["ssb"] == pytest.approx(np.median(own["ssb"].sel(year=2022).values[[0, 0, 0, 1]]), rel=0.003)

    grid = mse.tune(scenario, {"gain": (1, 2)}, grid=2)
    assert grid.loc[0, ["risk3:cod", "mean_tac"]].tolist() == pytest.approx([table["risk3"], table["mean_tac"]])

    gaps = mse.differences(results).set_index("statistic").loc["final_depletion"]
    paired = results["statistic"].sel(measure="final_depletion:cod").diff("procedure").values[0]
    assert gaps["value"] == pytest.approx(np.median(paired[[0, 0, 0, 1]]), abs=1e-3)
    assert gaps["mc_error"] < mse.performance(results).query("statistic == 'final_depletion'")["mc_error"].min()
