"""The shipped fits, and the main run, against the papers."""

import itertools
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from toy import ROOT

import mse
from mse.conditioning.compilation import structure
from mse.conditioning.conditioned import OperatingModel
from mse.conditioning.fits import current_fit, fit_path
from mse.conditioning.objective import Objective
from mse.conditioning.optimiser import max_projected_gradient
from mse.conditioning.search import fit_from
from mse.conditioning.simulation import simulate_data
from mse.data.models import load_models
from validation import hake

SETS = {"hake-2006": 48, "hake-2008": 2, "hake-2010": 12, "hake-2014": 1, "hake-2017": 3}


def shipped(name, **only):
    return [(model, current_fit(fit_path(model.source.parent, model), model)) for model in load_models(name, only=only)]


@pytest.mark.parametrize("name", SETS)
def test_every_fit_ships_is_current_and_beats_its_twins(name):
    pairs = shipped(name)
    assert len(pairs) == SETS[name] and all(fit and fit.converged for _, fit in pairs)
    assert len({structure(model) for model, _ in pairs}) == 1
    free_of = {
        "H": {"H2": ["H1"], "H3": ["H1"], "H4": ["H2", "H3"]},
        "steepness": {"low": ["estimated"]},
        "M": {"published": ["estimated"], "M1": ["M4"]},
    }
    for (fixed, worse), (free, better) in itertools.permutations(pairs, 2):
        (axis, *others) = [axis for axis in fixed.levels if fixed.levels[axis] != free.levels[axis]]
        if not others and free.levels[axis] in free_of.get(axis, {}).get(fixed.levels[axis], []):
            assert better.nll <= worse.nll + 1e-6


@pytest.mark.xdist_group("hake-2006")
def test_the_fits_are_still_optima():
    for model, fit in shipped("hake-2006"):
        objective = Objective(model)
        position = objective.layout.position(fit.parameters)
        value, gradient = objective(position)
        assert value == pytest.approx(fit.nll, abs=1e-7)
        assert max_projected_gradient(position, gradient, objective.layout.lower, objective.layout.upper) < 1e-3


@pytest.mark.parametrize("name", ["hake-2008", "hake-2010", "hake-2014", "hake-2017"])
def test_the_other_fits_are_optima_of_the_numpy_equations(name):
    """Random directions stand in for the gradient, which would take a minute to compile for each."""
    for model, fit in shipped(name):
        om, rng = OperatingModel(model, fit.parameters), np.random.default_rng(0)
        assert sum(om.likelihood().values()) == pytest.approx(fit.nll, abs=1e-7)
        # Five points, since a depleted stock's likelihood bends so sharply that the third derivative would show.
        for step in 2e-8 * rng.normal(size=(3, len(om.position))) * ~om.layout.at_bound(om.position):
            values = [sum(om.at(om.position + steps * step).likelihood().values()) for steps in (-2, -1, 1, 2)]
            assert abs(np.dot(values, [1, -8, 8, -1])) / (12 * 2e-8) < 1e-3


@pytest.mark.xdist_group("hake-2006")
@pytest.mark.slow
def test_data_simulated_from_a_hake_fit_give_back_its_parameters():
    ((model, fit),) = shipped("hake-2006", M="M4", C="C3a", H="H4", SR="SR1")
    true = OperatingModel(model, fit.parameters)
    # One fit can be far out along the ridge between K and the dome of selectivity, so take the median of five.
    simulated = [simulate_data(true, seed, precision=25) for seed in range(1, 6)]
    found = [OperatingModel(one, fit_from(one, {}, in_phases=True).parameters) for one in simulated]
    for name in ("ssb0", "msy", "depletion"):
        median = np.median([om.quantities()[name] for om in found], axis=0)
        np.testing.assert_allclose(median, true.quantities()[name], rtol=0.07)
    for name in ("selectivity.inshore.half", "selectivity.longline.half", "stocks.paradoxus.mortality.young"):
        assert np.median([om.estimates[name] for om in found]) == pytest.approx(true.estimates[name], rel=0.07)
    name = "stocks.paradoxus.recruitment.deviations"
    assert np.corrcoef(np.median([om.estimates[name] for om in found], axis=0), true.estimates[name])[0, 1] > 0.9


def test_the_fits_are_the_best_that_any_search_has_found():
    best = {"hake-2017_A": -174.22, "hake-2017_B": -173.21, "hake-2014": -234.09, "hake-2008_published": -149.68}
    fits = {model.label: fit for name in ("hake-2008", "hake-2014", "hake-2017") for model, fit in shipped(name)}
    assert all(fits[label].nll < nll + 0.01 for label, nll in best.items())
    assert any(other.depletion["capensis"] < 0.25 for other in fits["hake-2014"].other_optima)


def test_the_2008_baseline_is_close_to_table_2():
    table = hake.estimates_2008().query("M == 'published'").set_index(["stock", "quantity"])
    for stock, scale, depletion in (("paradoxus", 0.05, 0.04), ("capensis", 0.15, 0.08)):
        for quantity in ("K", "MSY"):
            assert table.loc[(stock, quantity), "ours"] == pytest.approx(
                table.loc[(stock, quantity), "published"], rel=scale
            )
        assert table.loc[(stock, "B/K"), "ours"] == pytest.approx(table.loc[(stock, "B/K"), "published"], abs=depletion)


def test_the_2006_set_is_close_to_tables_c1_and_c2():
    terms = hake.likelihood_2006().query("case == 1 and component in ('cpue', 'survey')")
    assert len(terms) == 14 and (terms["ours"] - terms["published"]).abs().max() < 2
    depletion = hake.estimates_2006().query("quantity == 'B/K'")
    gaps = (depletion["ours"] - depletion["published"]).abs().groupby(depletion["stock"]).median()
    assert len(depletion) == 96 and gaps["paradoxus"] <= 0.04 and gaps["capensis"] <= 0.08


@pytest.mark.parametrize("name", ["hake-2014", "hake-2017"])
def test_the_later_models_give_a_paradoxus_msy_like_the_others(name):
    assert all(100 < om.reference_points.msy[0] < 135 for om in mse.load_operating_models(name))


@pytest.mark.parametrize(
    ("name", "only"), [("hake-2006", {"C": "C6b", "catch_weight": "start_of_year"}), ("hake-2008", {"data_to": "2006"})]
)
def test_the_sensitivities_load_and_differ(name, only):
    usual = mse.load_operating_models(
        name, only={"H": "H1", "SR": "SR1", "M": "M1", "C": "C3a"} if "C" in only else {"M": "published"}
    )[0]
    other = OperatingModel(load_models(name, only=usual.model.levels | only)[0], usual.estimates)
    assert abs(sum(other.likelihood().values()) - sum(usual.likelihood().values())) > 1


def test_the_main_run_obeys_the_rule(main_run):
    tac = main_run["tac"].values[0]
    assert tac.shape == (12, 100, 20)
    np.testing.assert_allclose(tac[..., 0], 131.78, rtol=1e-12)
    changes = tac[..., 1:] / tac[..., :-1] - 1
    assert changes.max() <= 0.1 + 1e-12 and changes.min() >= -0.25 - 1e-12
    level = main_run["log"].sel(entry="J").values[0, ..., 1:]
    assert (changes[:, :10] >= -np.interp(level, [0.55, 0.75], [0.25, 0.05]) - 1e-12).all()
    np.testing.assert_allclose(
        main_run["catch"].sum("stock").where(main_run["shortfall"] == 0, main_run["tac"]), main_run["tac"], rtol=1e-8
    )


def test_the_survey_medians_lie_inside_table_e1(main_run):
    table = hake.bounds_2010(main_run)
    surveys = table[table["quantity"].str.startswith("survey")]
    assert len(surveys) == 16 and surveys["inside"].all()


def test_the_files_are_as_documented(main_folder):
    with xr.open_dataset(main_folder / "results.nc") as data:
        assert data["tac"].dims == ("procedure", "om", "replicate", "year")
        assert all(data[name].dims == (*data["tac"].dims, "stock") for name in ("catch", "ssb", "recruitment"))
        assert data["index"].dims == (*data["tac"].dims, "stock", "series")
        assert all("units" in variable.attrs for variable in data.data_vars.values())
        assert set(data["steepness"].values) == {"estimated", "low"} and data["history_ssb"].shape == (12, 94, 2)
        assert (data.attrs["format_version"], json.loads(data.attrs["scenario"])["first_year"]) == (1, 2011)
        percentiles = [2.5, 5, 12.5, 25, 50, 75, 87.5, 95, 97.5]
        bands, table = pd.read_csv(main_folder / "envelopes.csv"), pd.read_csv(main_folder / "performance.csv")
        assert list(bands) == ["procedure", "variable", "stock", "series", "year", *(f"p{p:g}" for p in percentiles)]
        row = bands.query("series == 'cpue_sc' and stock == 'capensis' and year == 2017").iloc[0, 5:].astype(float)
        np.testing.assert_allclose(
            row, np.percentile(data["index"].sel(series="cpue_sc", stock="capensis", year=2017), percentiles)
        )
        assert list(table) == ["procedure", "trial", "statistic", "stock", "value", "p5", "p95", "mc_error"]
        assert table["value"][0] == pytest.approx(data["tac"].sel(year=slice(2011, 2020)).mean("year").median())


@pytest.mark.parametrize(
    ("scenario", "only"),
    [
        ("omp-2010-sexed", {}),
        ("omp-2010-spatial", {}),
        ("omp-2010-structures", {"M": "mid", "movement": "A"}),
        ("constant-catch-2006", {"C": "C3a", "H": "H1"}),
    ],
)
def test_the_other_scenarios_run(scenario, only):
    results = mse.run(scenario, replicates=5, only=only)
    assert (results["ssb"] > 0).all() and 100 < results["tac"].median() < 200
    if scenario == "omp-2010-structures":
        np.testing.assert_allclose(results["tac"].sel(year=2011), 131.78)
        np.testing.assert_allclose(results["weight"].groupby("model").sum(), 1 / 3)


def test_a_projection_imports_no_jax_and_help_imports_no_numpy(tmp_path):
    script = "import sys, mse.cli.main; assert 'numpy' not in sys.modules; import mse\n"
    script += "mse.run('omp-2010-sexed', replicates=1); assert not {'jax', 'matplotlib'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True, cwd=ROOT)
