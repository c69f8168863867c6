"""Future samples of ages and lengths."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from toy import NO_NOISE, REGIONS, SEXES, TWO_STOCKS, YEARS, write_model, write_scenario

import mse
from mse.conditioning.conditioned import OperatingModel
from mse.data.models import load_models
from mse.projection.loop import Manager, project
from mse.projection.outlook import Outlook
from mse.projection.plan import make_plan
from mse.projection.sampler import multinomial
from mse.specs.future import Future

POPE, BARANOV = {"catch_equation": "pope"}, {"catch_equation": "baranov"}
BY_LENGTH = {
    "selectivity": {
        "young": {"by": "length", "half": 35, "width": 4},
        "kept": {"form": "logistic", "by": "length", "half": 42, "width": 3},
    },
    "fleets": {"trawl": {"retention": "kept", "discard_mortality": 0.5}},
}
SEEN = {}


@dataclass(frozen=True)
class Spy(mse.Procedure):
    asks_for = ("ages", "lengths")
    tac: object = 45

    def advise(self, data):
        SEEN[data.year] = data
        return mse.Advice(self.tac)


def sampled_model(folder, *changes, years=YEARS[-4:], last_year=2020, **sample):
    """The toy, with ages and lengths of cod from its trawl and its survey."""
    entry = {"likelihood": "multinomial", "sample_size": 200} | sample
    series = {"trawl": {"cod": entry}, "survey": {"cod": {k: v for k, v in entry.items() if k != "part"}}}
    tables = {"age_compositions": "ages.csv", "length_compositions": "lengths.csv"}
    declared = {"data": tables, "age_compositions": series, "length_compositions": series}
    path = write_model(folder, *changes, declared, {"years": [2001, last_year]})
    sexes = ["female", "male"] if sample.get("by_sex") else ["both"]
    for axis, bins in (("age", range(1, 8)), ("length", range(16, 80, 8))):
        index = pd.MultiIndex.from_product([list(series), years, sexes, bins], names=["series", "year", "sex", axis])
        pd.DataFrame({"stock": "cod", "count": 10}, index).to_csv(path / f"{axis}s.csv")
    return OperatingModel(load_models(path)[0], {})


def spied(om, replicates=range(3), rule=None, first_year=2021, **future):
    outlook = Outlook(om, Future(**future), first_year, 2026, asked_for=frozenset(Spy.asks_for))
    SEEN.clear()
    project(make_plan(outlook, {}), Manager("spy", rule or Spy()), 1, replicates)
    return SEEN[2025]


@pytest.mark.parametrize(
    ("changes", "sample"),
    [
        ((POPE,), {}),
        ((BARANOV, SEXES, REGIONS), {"by_sex": True}),
        ((BARANOV, BY_LENGTH), {}),
        ((BARANOV, BY_LENGTH), {"part": "discards"}),
        ((BARANOV, BY_LENGTH, {"catch_weight_timing": 0.2}), {"part": "all"}),
    ],
)
def test_a_huge_sample_is_what_the_likelihood_expects(tmp_path, changes, sample):
    """The model is wound back, and its last years are projected again with the same catches and recruits."""
    om = sampled_model(tmp_path, *changes, years=YEARS[-8:], sample_size=1e12, **sample)
    data = spied(om, first_year=2018, **NO_NOISE)
    for kind, section in (("ages", "age_compositions"), ("lengths", "length_compositions")):
        for series in ("trawl", "survey"):
            drawn = getattr(data, kind)(series).at(2020, by_sex=True)[..., 0]
            np.testing.assert_allclose(drawn, om.evaluation.expected[section, series, "cod"][-1], atol=5e-6)


def test_each_series_is_seen_when_its_lag_has_passed(tmp_path):
    spied(sampled_model(tmp_path))
    for year, data in SEEN.items():
        assert data.ages("trawl").years == data.lengths().years == list(range(2017, year))
        assert data.ages("survey").years == list(range(2017, year + 1))
    np.testing.assert_allclose(data.ages().at(2019), 1 / 7)
    assert data.ages().between(2017, 2020).mean() == pytest.approx([4, 4, 4])
    assert data.lengths().between(2017, 2020).mean(above=[0, 48, 200]) == pytest.approx([48, 64, np.nan], nan_ok=True)


@pytest.mark.parametrize(
    ("sample", "future", "effective_size"),
    [
        ({}, {}, 200),
        ({}, {"sample_size": {"factor": 0.25, "samples": "trawl"}}, 50),
        ({"likelihood": "dirichlet_multinomial", "theta": 0.2}, {}, (1 + 0.2 * 200) / 1.2),
        ({"likelihood": "adjusted_lognormal", "sample_size": None, "min_sd": 0.5}, {"sample_size": 10}, 10 / 0.25 + 1),
    ],
)
def test_a_samples_variance_is_that_of_its_likelihood(tmp_path, sample, future, effective_size):
    drawn = spied(sampled_model(tmp_path, **sample), range(4000), **NO_NOISE, **future).ages().at(2022)
    shares = drawn.mean(axis=1)
    np.testing.assert_allclose(drawn.sum(axis=0), 1)
    np.testing.assert_allclose(drawn.var(axis=1), shares * (1 - shares) / effective_size, rtol=0.12)


@given(st.lists(st.floats(0, 1), min_size=2, max_size=9).filter(lambda s: sum(s) > 1e-6), st.integers(1, 10**6))
def test_a_multinomial_places_every_fish_where_there_are_some(weights, size):
    shares = np.repeat(np.array(weights)[:, None] / sum(weights), 5, axis=1)
    counts = multinomial(shares, size, np.random.default_rng(size).uniform(size=shares.shape))
    assert (counts.sum(axis=0) == size).all() and (counts >= 0).all() and not counts[shares == 0].any()


def test_samples_stop(tmp_path):
    om = sampled_model(tmp_path)
    stopped = {"factor": 0, "first": 2023, "samples": "trawl"}
    data = spied(om, sample_size=stopped, missing={"series": "survey", "first": 2022, "last": 2023})
    assert data.ages("trawl").years[-1] == 2022 and data.ages("survey").years[-3:] == [2021, 2024, 2025]
    assert spied(sampled_model(tmp_path, years=YEARS[:5])).ages().years[-1] == 2005


def test_a_closed_fishery_gives_no_fish(tmp_path):
    ages = spied(sampled_model(tmp_path), rule=Spy(np.array([0, 45, 45]))).ages()
    assert ages.sample_size(2022).tolist() == [0, 200, 200] and ages.at(2022).sum(axis=0) == pytest.approx([0, 1, 1])


def test_a_trials_selectivity_and_a_size_limit_show_in_the_ages(tmp_path):
    class AgesOnly(Spy):
        asks_for = ("ages",)

    om, limited = sampled_model(tmp_path, sample_size=1e9), mse.Controls(45, min_size=np.array([0, 50, 60]))
    usual = spied(om, **NO_NOISE).ages().between(2021, 2021).mean()
    assert (spied(om, selectivity_shift={"ages": 1}, **NO_NOISE).ages().between(2021, 2021).mean() > usual + 0.5).all()
    by_limit = spied(om, rule=AgesOnly(limited), **NO_NOISE).ages().between(2021, 2021).mean()
    assert by_limit[0] == pytest.approx(usual[0], rel=1e-4) and (np.diff(by_limit) > 0.5).all()
    data = spied(om, rule=Spy(limited))
    assert data.lengths("survey").years[-1] == 2025
    with pytest.raises(mse.InputError, match="cannot be sampled under a `min_size`"):
        data.lengths("trawl")


def test_fish_thrown_back_past_a_quota_are_not_among_the_landings(tmp_path):
    """Under Pope's equation, the make-up of a part of the catch does not depend on F."""
    om = sampled_model(tmp_path, POPE, TWO_STOCKS, BY_LENGTH, sample_size=1e12)
    rule = Spy(mse.Controls({"cod": 1e-3, "ling": 30}))
    within, fishing_on = (spied(om, rule=rule, mixed_quotas=how).ages().at(2021) for how in ("target", "last"))
    np.testing.assert_allclose(fishing_on, within, atol=2e-5)


def test_a_replicate_is_the_same_in_any_block(tmp_path):
    om = sampled_model(tmp_path, BARANOV, SEXES, REGIONS, likelihood="dirichlet_multinomial", theta=2)
    many, one = (spied(om, replicates).lengths().recent(3).mean() for replicates in (range(70), range(40, 41)))
    assert many[40] == one[0]


def test_asking_moves_no_other_number_and_drawn_parameters_are_sampled(study):
    sampled_model(study, {"stocks": {"cod": {"ssb0": {"start": 1000, "bounds": [100, 9000], "log": True}}}})
    scenario = write_scenario(study, replicates=4, parameter_uncertainty=True)
    results = mse.run(scenario, procedures={"asks": Spy(), "plain": "constant-catch"})
    for name in ("ssb", "index"):
        np.testing.assert_array_equal(results[name].sel(procedure="asks"), results[name].sel(procedure="plain"))
    assert SEEN[2029].lengths().at(2028).sum(axis=0) == pytest.approx(1)


def test_a_sample_that_is_not_there_is_named(tmp_path):
    data = spied(sampled_model(tmp_path))
    with pytest.raises(mse.InputError, match="no such ages.*trawl of cod .to 2024., survey of cod"):
        data.ages("trwal")
    with pytest.raises(mse.InputError, match="no sample in 2025"):
        data.ages().at(2025)


@pytest.mark.parametrize(
    ("years", "finding"), [(YEARS[5:14], "never sampled in the projection"), (YEARS[-8:], "lately have a mean of 48,")]
)
def test_a_rule_on_lengths_that_have_ended_or_do_not_fit_gets_a_caution(study, caplog, years, finding):
    sampled_model(study, {"selectivity": {"young": {"half": 5}}}, years=years)
    mse.run(write_scenario(study, procedures=["mean-length"], replicates=2))
    assert finding in caplog.text and "from survey" not in caplog.text


def test_ages_are_read_with_the_models_ageing_error(tmp_path):
    exact = spied(sampled_model(tmp_path, sample_size=1e12), **NO_NOISE).ages("trawl").at(2023)[:, 0]
    folder = tmp_path / "operating_models" / "toy"
    (folder / "errors.csv").write_text("true_age,age,probability\n3,3,0.7\n3,4,0.3\n")
    text = (folder / "model.toml").read_text().replace("[data]\n", '[data]\nageing_error = "errors.csv"\n')
    (folder / "model.toml").write_text(text)
    changes = {"age_compositions": {"trawl": {"cod": {"ageing_error": True}}}}
    read = spied(OperatingModel(load_models(folder, changes=changes)[0], {}), **NO_NOISE).ages("trawl").at(2023)[:, 0]
    moved = 0.3 * exact[2]  # the bins start at age 1
    assert read == pytest.approx(exact + np.array([0, 0, -moved, moved, 0, 0, 0]), abs=1e-5)
    with pytest.raises(mse.InputError, match="name one of the table's readers"):
        load_models(folder, changes={"age_compositions": {"trawl": {"cod": {"ageing_error": "ann"}}}})
