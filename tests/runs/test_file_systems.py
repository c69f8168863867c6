"""Imitations of Windows paths, and of network file systems that have no locks."""

import errno
import os
import subprocess
import sys

import netCDF4
import pytest
import xarray as xr
from toy import write_model, write_rule, write_scenario

import mse
from mse.runs.folder import claimed


@pytest.fixture
def plain(study):
    """Results with a trial, a log, a series of no length and text that is not ASCII."""
    write_model(study, {"axes": {"größe": {"klein": {}, "groß": {}}}})
    rule = write_rule(study, "return mse.Advice(data.tac, level=data.index('survey').recent_mean(2))")
    write_scenario(study, procedures=[str(rule)], trials={"poor": {"recruitment": 0.5}}, description="鱈")
    mse.run("trial-run", "plain", report=False)
    return study / "plain"


def assert_same_results(one, other):
    for trial in ("base", "poor"):
        xr.testing.assert_identical(*(mse.open_results(folder, trial).assign_attrs(path="") for folder in (one, other)))
    assert (one / "performance.csv").read_text() == (other / "performance.csv").read_text()


@pytest.mark.parametrize("is_locking", [True, False], ids=["windows", "no locks"])
def test_results_where_netcdf4_fails(study, plain, monkeypatch, is_locking):
    folder = study / ("Müller/結果" if is_locking else "network")
    refused = []

    class Failing(netCDF4.Dataset):
        def __init__(self, path, *arguments, **options):
            refused.append(path)
            raise OSError(errno.ENOLCK, "No locks available")

        def __del__(self):
            pass

    with monkeypatch.context() as patched:
        patched.setattr(netCDF4, "Dataset", Failing)
        mse.run("trial-run", folder, report=is_locking)
        assert bool(refused) != is_locking  # Windows may write to a garbled name, so it must not be tried there
        assert_same_results(folder, plain)
    assert_same_results(folder.rename(study / "moved"), plain)  # read by netCDF4


REOPENING = """
import gc, mse, mse.runs.netcdf
mse.runs.netcdf._SMALL_GROUP = 0
base = mse.open_results("plain")
for trial in ("base", "poor") * 3:
    other = mse.open_results("plain", trial)
    print(other["tac"].values.mean())
    base = mse.open_results("plain")
    gc.collect()
"""


def test_large_results_can_be_opened_again_and_again(plain):
    """As when a notebook's cell is repeated. With netCDF4's handles left open, that is a segmentation fault."""
    ended = subprocess.run([sys.executable, "-c", REOPENING], capture_output=True, text=True, check=True)
    assert ended.stdout.split() == ["45.0"] * 6


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS])
def test_a_folder_without_locks_is_still_held_by_one_run(study, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    with claimed(study / "out", "run"):
        with pytest.raises(mse.InputError, match="in use") as refusal, claimed(study / "out", "run"):
            pass
        named = [path for path in study.rglob("*") if f"delete {path} and" in str(refusal.value)]
        assert len(named) == 1
    with claimed(study / "out", "run") as work:
        assert work.is_dir()


HELD_BY_THE_USER = """
import mse, xarray
with xarray.open_dataset("plain/results.nc") as held:
    for _ in range(3):
        mse.performance(held)
        print(mse.open_results("plain")["tac"].values.mean())
"""


def test_results_can_be_opened_while_the_user_holds_them_with_xarray(plain):
    ended = subprocess.run([sys.executable, "-c", HELD_BY_THE_USER], capture_output=True, text=True, check=True)
    assert ended.stdout.split() == ["45.0"] * 3


IN_A_POOL = """
import multiprocessing, mse, mse.runs.experiment

def mean_tac(folder):
    mse.runs.experiment._WORTH_PROCESSES = 0
    return mse.run("trial-run", folder, workers=2)["tac"].values.mean()

if __name__ == "__main__":
    with multiprocessing.Pool(1) as pool:
        print(*pool.map(mean_tac, ["pooled"]))
"""


def test_a_run_in_a_process_that_may_have_no_children_does_without_them(plain, study):
    (study / "pooled.py").write_text(IN_A_POOL)
    ended = subprocess.run([sys.executable, "pooled.py"], capture_output=True, text=True, check=True)
    assert ended.stdout.split() == ["45.0"] and (study / "pooled" / "report.html").exists()


def test_a_late_caution_reaches_every_file_of_a_run_that_is_read_in_pieces(study, monkeypatch):
    monkeypatch.setattr("mse.runs.netcdf._SMALL_GROUP", 0)
    write_model(study)
    with mse.run(write_scenario(study, trials={"idle": {"recruitment": 1}}), "out", workers=1) as results:
        stored = results.attrs["cautions"]
    for text in (stored, *((study / "out" / name).read_text("utf-8") for name in ("cautions.csv", "report.html"))):
        assert "the trial idle" in text
