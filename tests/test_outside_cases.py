"""Two cases from Li et al. (2021), five of openMSE, and a real stock, as ordinary files."""

import os
from pathlib import Path

import numpy as np
import pytest

from validation import openmse, saithe
from validation.outside import CASES, conditioned_errors, replayed

FOLDER = Path(os.environ.get("MSE_OUTSIDE_DATA", "")) / "li-2021"
pytestmark = [
    pytest.mark.skipif(
        "MSE_OUTSIDE_DATA" not in os.environ, reason="MSE_OUTSIDE_DATA does not name the folder of outside cases"
    ),
    pytest.mark.xdist_group("outside"),
]


@pytest.mark.parametrize("case", CASES)
def test_the_replay_and_its_msy(tmp_path, case):
    om, truth = replayed(FOLDER / case, tmp_path)
    np.testing.assert_allclose(om.history.ssb[:, 0], truth["ssb_t"], rtol=1e-9)
    np.testing.assert_allclose(om.history.recruits[:, 0], truth["recruits"], rtol=1e-9)
    np.testing.assert_allclose(om.history.rates[:, 0], truth["f"], rtol=1e-9)
    assert om.reference_points.msy[0] == pytest.approx(CASES[case], rel=1e-5)


@pytest.mark.parametrize("case", CASES)
def test_conditioning_on_the_noisy_samples(tmp_path, case):
    assert np.median(abs(conditioned_errors(FOLDER / case, tmp_path))) < 0.1


def test_north_sea_saithe_from_plain_starts(tmp_path):
    source = FOLDER.parent / "stocks" / "north-sea-saithe"
    found = saithe.compared(source, tmp_path, next(iter(saithe.MODELS.values())))
    assert found["SSB"] < 0.15 and found["mean F"] < 0.2


@pytest.mark.parametrize("case", openmse.CASES)
def test_a_run_of_openmse(tmp_path, case):
    source = FOLDER.parent / "openmse" / case
    assert openmse.trajectory_error(source, tmp_path, "removals") < 1e-8
    assert openmse.trajectory_error(source, tmp_path, "landings") < 1e-8
    assert openmse.reference_point_error(source, tmp_path) < 1e-6
