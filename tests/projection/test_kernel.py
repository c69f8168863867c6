"""The compiled kernel against the readable equations, and the random streams that feed both."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from toy import REGIONS, SEXES, TWO_STOCKS, YEARS, Given, append, toy_om, write_at_age, write_model

import mse
from mse.conditioning.conditioned import OperatingModel
from mse.data.models import load_models
from mse.projection import streams
from mse.projection.loop import Manager, project
from mse.projection.outlook import Outlook
from mse.projection.plan import make_plan
from mse.projection.points import Reference
from mse.projection.streams import Streams
from mse.projection.twin import ArrayPopulation
from mse.specs.future import Future

STRUCTURES = {
    "simple": [],
    "two stocks": [TWO_STOCKS],
    "sexes": [SEXES],
    "regions": [REGIONS],
    "everything": [
        SEXES,
        REGIONS,
        {"ages": [1, 8], "stocks": {"cod": {"recruitment": {"form": "ricker", "gamma": 0.7}}}},
    ],
    "mature recruits of age 3": [{"ages": [3, 8], "indices": {"survey": {"measure": "numbers"}}}],
}
CHANGING = Future(natural_mortality={"per_year": 0.01}, carrying_capacity={"factor": 0.8, "ramp": 4}, catch_sd=0.2)


def assert_twins_agree(om, rule, future=CHANGING, years=15, replicates=131):
    first = om.spec.years[1] + 1
    plan = make_plan(
        Outlook(om, future, first, first + years, points=("dynamic_ssb0", "f01"), with_details=True),
        {},
        Manager("", rule).reference,
    )
    fast = project(plan, Manager("rule", rule), 3, range(replicates)).trajectories
    plain = project(plan, Manager("rule", rule), 3, range(replicates), engine=ArrayPopulation).trajectories
    np.testing.assert_allclose(fast.tac, plain.tac, rtol=1e-10)
    np.testing.assert_array_equal(fast.shortfall, plain.shortfall)
    for name in ("catch", "ssb", "recruitment", "fishing", "index", "dynamic_ssb0", "effort", "fleet_catch"):
        for key, values in getattr(fast, name).items():
            np.testing.assert_allclose(values, getattr(plain, name)[key], rtol=1e-10, equal_nan=False, err_msg=name)
    for stock, discards in fast.discards.items():  # what is over a quota is a difference, which may be near zero
        np.testing.assert_allclose(discards + fast.catch[stock], plain.discards[stock] + plain.catch[stock], rtol=1e-10)
    return fast


@pytest.mark.parametrize("equation", ["baranov", "pope"])
@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_kernel_is_the_equations(tmp_path, structure, equation):
    om = toy_om(tmp_path, *STRUCTURES[structure], {"catch_equation": equation})
    assert_twins_agree(om, mse.load_procedure("index-slope"))
    assert_twins_agree(om, Reference())
    assert assert_twins_agree(om, mse.load_procedure("constant-catch", {"tac": 400})).shortfall.any()


@pytest.mark.parametrize(("fleets", "stocks"), [(6, [TWO_STOCKS]), (30, [])])
def test_the_kernel_solves_for_many_fleets(tmp_path, fleets, stocks):
    """From light fishing to a TAC past all the fish, which only Newton's method settles."""
    names = [f"boat{number}" for number in range(fleets - 2)]
    curves = {name: {"form": "logistic", "half": 1 + 5 * at / fleets, "width": 0.5} for at, name in enumerate(names)}
    changes = {"catch_equation": "baranov", "selectivity": curves, "fleets": {n: {"selectivity": n} for n in names}}
    path = write_model(tmp_path, *stocks, changes)
    rows = itertools.product(YEARS, ["cod", "ling"][: 1 + len(stocks)], enumerate(names))
    append(path / "catches.csv", "".join(f"{year},{stock},{name},{at % 3 / 4}\n" for year, stock, (at, name) in rows))
    om = OperatingModel(load_models(path)[0], {})
    for tac in (0.01, 100, 400):
        rule = mse.load_procedure("constant-catch", {"tac": tac})
        run = assert_twins_agree(om, rule, Future(), replicates=40)
        assert run.shortfall.any() or tac < 400
        np.testing.assert_allclose(run.total_catch[~run.shortfall], tac, rtol=1e-10)
        plan = make_plan(Outlook(om, Future(), 2021, 2036), {})
        alone = project(plan, Manager("rule", rule), 3, range(37, 38)).trajectories
        assert alone.ssb["cod"][:, 0].tolist() == run.ssb["cod"][:, 37].tolist()


def with_every_feature(folder, equation):
    regional = REGIONS["stocks"]["cod"] | {"survival": {"sigma": 0.1}}
    hockey_stick = {"form": "hockey_stick", "steepness": None, "breakpoint": 0.7, "rounding": 0.1}
    cod = {"spawning_time": 0.3, "fishing_before_spawning": "early", "fecundity": "eggs", "mean_f_ages": [2, 5]}
    cod |= {"ssb0": None, "r0": 600}
    changes = {
        "catch_equation": equation,
        "tac_counts": "removals",
        "data": {"at_age": "at_age.csv"},
        "stocks": {"cod": regional | cod, "ling": regional | {"spawning_time": 0.6, "recruitment": hockey_stick}},
        "selectivity": {"young": {"half": 1}, "kept": {"form": "logistic", "by": "length", "half": 35, "width": 4}},
        "fleets": {
            "trawl": {"retention": "kept", "discard_mortality": 0.6, "discard_weight": "small"},
            "line": {"catch_in": "numbers", "discard_mortality": 0.2},
            "shrimp": {"selectivity": {"cod": "young"}, "retention": 0, "recorded": "removals", "bycatch": True},
        },
    }
    path = write_model(folder, TWO_STOCKS, SEXES, REGIONS, changes)
    columns = {"early": lambda age, _: age / 10, "eggs": lambda age, year: age**2 * (1 + year % 3)}
    write_at_age(path, **columns, small=lambda age, year: 0.1 * age + year % 2)
    table = pd.read_csv(path / "at_age.csv")
    pd.concat([table.assign(stock="cod"), table.assign(stock="ling")]).to_csv(path / "at_age.csv", index=False)
    append(path / "catches.csv", "".join(f"{year},cod,shrimp,3\n" for year in YEARS))
    return OperatingModel(load_models(path)[0], {})


def luck_of(data):
    """About 1, and another number in each replicate."""
    return (data.index("survey", "cod").recent_mean(1) / 10) ** 0.3


CONTROLS = {
    "by stock": {
        "tac": lambda data: {"cod": 40 * luck_of(data), "ling": 30},
        "effort": lambda data: 2 * luck_of(data),
        "min_size": lambda data: {"cod": 38 * luck_of(data)},
        "closed": lambda data: {"north": luck_of(data) < 1},
    },
    "by fleet": {"tac": {"trawl": 60}, "effort": {"line": 1.5}, "closed": "middle"},
    "effort": {"effort": luck_of, "min_size": 44},
}


@pytest.mark.parametrize("equation", ["baranov", "pope"])
@pytest.mark.parametrize("quotas", ["target", "first", "last"])
def test_the_kernel_is_the_equations_with_every_feature_on(tmp_path, equation, quotas):
    om = with_every_feature(tmp_path, equation)
    settings = {"biology": {"resample": [2017, 2019]}, "recruitment_correlation": 0.4, "index_correlation": 0.3}
    settings |= {"mixed_quotas": quotas, "effort_sd": 0.1, "effort_creep": 0.02, "catch_sd": 0.1, "effort_moved": 0.7}
    rules = [Given(CONTROLS["by stock"])]
    if quotas == "target":
        rules += [*map(Given, list(CONTROLS.values())[1:]), mse.load_procedure("index-slope"), Reference("f01", 0.9)]
    for rule in rules:
        assert assert_twins_agree(om, rule, Future(**settings), years=4, replicates=35).discards["cod"].min() > 0


@pytest.mark.parametrize(
    ("name", "only"),
    [
        ("hake-2006", {"M": "M1", "C": "C3a", "H": "H1", "SR": "SR1"}),
        ("hake-2008", {"M": "published"}),
        ("hake-2010", {"M": "mid", "centre": "1950", "steepness": "low"}),
        ("hake-2014", {}),
        ("hake-2017", {"movement": "A"}),
    ],
)
def test_the_kernel_is_the_equations_for_each_paper(name, only):
    rule = mse.load_procedure("index-slope" if name < "hake-2010" else "omp-2010")
    assert_twins_agree(mse.load_operating_models(name, only=only)[0], rule, Future(), replicates=20)


def test_normals_are_the_inverse_of_splitmix64():
    key, draws, uniforms = 1234567, np.empty(5000), []
    streams._fill_normals(np.uint64(key), np.uint64(0), draws)
    for step in range(1, 5001):
        bits = (key + step * 0x9E3779B97F4A7C15) % 2**64
        bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        bits = (bits ^ bits >> 27) * 0x94D049BB133111EB % 2**64
        uniforms.append((((bits ^ bits >> 31) >> 12) + 0.5) / 2**52)
    np.testing.assert_allclose(draws, special.ndtri(uniforms), rtol=1.2e-9)


def test_streams_are_normal_and_unrelated():
    count = 200_000
    keys = [(1, "a", "x", 2000), (2, "a", "x", 2000), (1, "b", "x", 2000), (1, "a", "y", 2000), (1, "a", "x", 2001)]
    draws = np.array([Streams(seed, model, range(count)).normals(process, year) for seed, model, process, year in keys])
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.01
    correlations = np.corrcoef([*draws, np.roll(draws[0], 1), np.roll(draws[0], 2) ** 2])
    assert abs(correlations - np.eye(7)).max() < 4 / math.sqrt(count)


@given(first=st.integers(0, 300), count=st.integers(1, 100))
def test_a_draw_does_not_depend_on_its_block(first, count):
    whole = Streams(1, "a", range(400)).normals("x", 2000)
    np.testing.assert_array_equal(
        Streams(1, "a", range(first, first + count)).normals("x", 2000), whole[first : first + count]
    )
