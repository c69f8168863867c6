"""The compiled kernel against the readable equations, and the random streams that feed both."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from toy import REGIONS, SEXES, TWO_STOCKS, toy_om

import mse
from mse.projection import lanes, streams
from mse.projection.loop import Manager, project
from mse.projection.outlook import Outlook
from mse.projection.plan import make_plan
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
    plan = make_plan(Outlook(om, future, first, first + years), {}, at_fmsy=isinstance(rule, str))
    fast = project(plan, Manager("rule", rule), 3, range(replicates)).trajectories
    plain = project(plan, Manager("rule", rule), 3, range(replicates), engine=ArrayPopulation).trajectories
    np.testing.assert_allclose(fast.tac, plain.tac, rtol=1e-10)
    np.testing.assert_array_equal(fast.shortfall, plain.shortfall)
    for name in ("catch", "ssb", "recruitment", "fishing", "index"):
        for key, values in getattr(fast, name).items():
            np.testing.assert_allclose(values, getattr(plain, name)[key], rtol=1e-10, equal_nan=False, err_msg=name)
    return fast


@pytest.mark.parametrize("equation", ["baranov", "pope"])
@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_kernel_is_the_equations(tmp_path, structure, equation):
    om = toy_om(tmp_path, *STRUCTURES[structure], {"catch_equation": equation})
    assert_twins_agree(om, mse.load_procedure("index-slope"))
    assert_twins_agree(om, "fmsy")
    assert assert_twins_agree(om, mse.load_procedure("constant-catch", {"tac": 400})).shortfall.any()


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


@lanes.inlined
def exponentials(row):
    lanes.store(row, lanes.exp(lanes.load(row)))


@given(st.lists(st.floats(-700, 700), min_size=lanes.LANES, max_size=lanes.LANES))
def test_the_kernels_exponential(powers):
    row = np.array(powers)
    exponentials(row)
    np.testing.assert_allclose(row, np.exp(powers), rtol=1e-15)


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
