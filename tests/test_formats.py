"""What users stored with each released format still opens. A sample is added for a new version, and never edited."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from toy import ROOT

import mse
from mse.conditioning.draws import DRAWS_FORMAT
from mse.conditioning.fits import FIT_FORMAT
from mse.indices.recipe import RECIPE_FORMAT
from mse.projection import surveys
from mse.runs.drawing import stored_draws
from mse.runs.results import RESULTS_FORMAT
from mse.specs.model import MODEL_FORMAT
from mse.specs.scenario import SCENARIO_FORMAT

FOLDERS = sorted((ROOT / "tests" / "samples").iterdir())
SAMPLES = [folder for folder in FOLDERS if (folder / "stored").is_dir()]  # a version may be of some formats alone


@pytest.fixture(params=SAMPLES, ids=lambda path: path.name)
def sample(request, study):
    return shutil.copytree(request.param, study, dirs_exist_ok=True)


def test_each_version_has_a_sample():
    newest = max(DRAWS_FORMAT, FIT_FORMAT, MODEL_FORMAT, RECIPE_FORMAT, RESULTS_FORMAT, SCENARIO_FORMAT)
    assert [path.name for path in FOLDERS] == [f"format-{version}" for version in range(1, newest + 1)]


def test_stored_results_open_whole(sample):
    stored = pd.read_csv("stored/performance.csv").fillna({"stock": ""})
    # Release 0.1 gave a probability of 0 or 1 no error. From 3 replicates it has that of Beta(0.5, 3.5).
    is_probability = stored["statistic"].isin(["shortfall", "p_green", "risk1", "risk2", "risk3"])
    stored.loc[is_probability & stored["value"].isin([0, 1]), "mc_error"] = (0.5 * 3.5 / (4**2 * 5)) ** 0.5
    pd.testing.assert_frame_equal(mse.performance("stored")[list(stored)], stored, check_dtype=False)
    assert mse.report("stored").exists()
    assert mse.open_results("stored", "poor").sizes["replicate"] == 3


def test_a_stored_model_fit_and_scenario_give_the_stored_numbers(sample, caplog, monkeypatch):
    """But for one correction, which is undone here: release 0.1 set a fixed CPUE `sd` aside for the residuals'."""
    error_model = surveys._error_model

    def as_released(outlook, key, fit):
        sd, autocorrelation = error_model(outlook, key, fit)
        return (fit.residuals.std() if key[0] == "cpue" else sd), autocorrelation

    monkeypatch.setattr(surveys, "_error_model", as_released)
    again, stored = mse.run("sample"), mse.open_results("stored")
    assert "stale" not in caplog.text and "Conditioning" not in caplog.text
    for name in ("tac", "ssb", "index"):
        xr.testing.assert_allclose(again[name], stored[name], rtol=1e-9)


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda path: path.name)
def test_a_stored_fit_with_deviations_gives_the_history_and_the_indices_that_it_gave(folder, study, caplog):
    shutil.copytree(folder / "operating_models" / "deviating", study / "deviating")
    (om,) = mse.load_operating_models(study / "deviating")
    stored = pd.read_csv(study / "deviating" / "as_fitted.csv")
    np.testing.assert_allclose(om.history.ssb[:, 0], stored["ssb"], rtol=1e-12)
    np.testing.assert_allclose(om.evaluation.indices["survey", "cod"].expected, stored["survey"], rtol=1e-12)
    assert "Conditioning" not in caplog.text
    if folder.name != "format-1":
        draws = stored_draws(om)
        assert draws.size == 40 and draws.values["stocks.cod.ssb0"].min() > 200


def test_a_stored_recipe_still_reads(sample):
    assert mse.index.survey("tows.csv", "sample")["value"].tolist() == pytest.approx([200])


def test_results_from_a_later_release_are_refused(sample):
    import netCDF4

    with netCDF4.Dataset("stored/results.nc", "a") as file:
        file.format_version = RESULTS_FORMAT + 1
    with pytest.raises(mse.InputError, match="Upgrade mse"):
        mse.open_results("stored")
