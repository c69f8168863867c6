"""Kills, full disks and clashes. The processes that these tests end are ones that they started."""

import errno
import os
import shutil
import signal
import subprocess
import sys
import time

import h5py
import numpy as np
import pytest
import xarray as xr
from toy import write_model, write_rule, write_scenario

import mse
from mse.runs import simulation, slots, store
from mse.runs.folder import WORK, claimed
from mse.runs.processes import ONE_THREAD_EACH
from mse.workflows import running
from mse.workflows.scenarios import load_scenario

SIX_MODELS = {"axes": {"copy": {str(number): {} for number in range(6)}}}
RULE = "return mse.Advice(4.5 * data.index('survey').recent_mean(2))"


def assert_same(one, other):
    xr.testing.assert_equal(mse.open_results(one), mse.open_results(other))
    assert (one / "performance.csv").read_text() == (other / "performance.csv").read_text()


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


@pytest.fixture
def earlier(study):
    """A scenario, and a folder with its results."""
    write_model(study, SIX_MODELS)
    mse.run(write_scenario(study, procedures=[str(write_rule(study, RULE))]), "out", report=False)
    return study / "out"


KILLER = """
import os, signal, sys
import mse.runs.simulation, mse.runs.slots, mse.workflows.running
from mse.cli.main import main
owner, name = sys.modules[sys.argv[1]], sys.argv[2]
real, calls = getattr(owner, name), []
def dying(*arguments, **options):
    result = real(*arguments, **options)
    calls.append(1)
    if len(calls) == int(sys.argv[3]):
        os.kill(os.getpid(), signal.SIGKILL)
    return result
setattr(owner, name, dying)
main(sys.argv[4:])
"""


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
@pytest.mark.parametrize(
    ("moment", "finished"),
    [
        (("mse.runs.simulation", "compute_and_fill", 2), 2),
        (("mse.runs.slots", "_checksum", 90), 2),
        (("mse.runs.simulation", "settle", 1), 6),
        (("os", "replace", 10), 6),
    ],
    ids=["between blocks", "within a block", "before the summaries", "while publishing"],
)
def test_a_killed_command_resumes_to_the_same_numbers(study, earlier, cli, moment, finished):
    command = ["run", "trial-run", "--out", "killed", "--no-report", "--workers", "1"]
    assert (
        subprocess.run([sys.executable, "-c", KILLER, *map(str, moment), *command], check=False).returncode
        == -signal.SIGKILL
    )
    assert not (study / "killed/results.nc").exists()
    assert "did not finish" in cli("report", "killed")[2] and "has not finished" in cli(*command, "--seed", 9)[2]
    status, _, error = cli(*command[:-1], 2)
    assert status == 0 and f"Resuming: {finished} of 6" in error and not (study / "killed" / WORK).exists()
    assert_same(study / "killed", earlier)


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_local_worker_is_killed_and_none_opens_a_port(study, earlier, monkeypatch, caplog):
    import psutil

    from mse.runs import experiment

    monkeypatch.setattr(experiment, "_WORTH_PROCESSES", 0)
    dies_once = (
        f"if os.getpid() != {os.getpid()} and not os.path.exists('died'):\n    open('died', 'w').close()\n    "
        "os.kill(os.getpid(), 9)\n"
    )
    ports, gather = [], simulation._run_blocks

    def watched(*arguments):
        gather(*arguments)
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        ports.extend(c for process in family for c in process.net_connections("inet") if c.status == "LISTEN")

    monkeypatch.setattr(simulation, "_run_blocks", watched)
    before = [c for c in psutil.Process().net_connections("inet") if c.status == "LISTEN"]
    write_rule(study, dies_once + RULE)
    mse.run("trial-run", "again", workers=2, report=False)
    assert "A worker process died" in caplog.text and ports == before
    assert_same(study / "again", earlier)


def in_a_worker(action):
    """A rule that notes each worker in a file named for its kind and id, and then does this."""
    return (
        "import multiprocessing, time\n"
        "if multiprocessing.parent_process():\n"
        "    open(f'{type(multiprocessing.current_process()).__name__}.{os.getpid()}', 'w').close()\n"
        f"    {action}\n{RULE}"
    )


LARGE = ["run", "trial-run", "--replicates", "70000", "--no-report", "--out"]
PROGRAM = [sys.executable, "-m", "mse", *LARGE, "spread", "--workers", "2"]


@pytest.fixture
def terminal(monkeypatch):
    """The program starts as it would from a terminal, whatever started these tests."""
    if os.name != "posix":
        pytest.skip("needs SIGKILL")
    for name in ONE_THREAD_EACH:
        monkeypatch.delenv(name, raising=False)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_a_worker_of_the_command_is_killed(terminal, study, earlier, cli):
    write_rule(study, in_a_worker("os.path.exists('died') or (open('died', 'w'), os.kill(os.getpid(), 9))"))
    ended = subprocess.run(PROGRAM, check=True, capture_output=True, text=True)
    assert any(study.glob("LokyProcess.*")) and "A worker process died" in ended.stderr
    assert cli(*LARGE, "alone", "--workers", 1)[0] == 0
    assert_same(study / "spread", study / "alone")


@pytest.mark.parametrize("ending", ["SIGKILL", "SIGINT"])
def test_workers_end_with_the_command_and_it_resumes(terminal, study, earlier, cli, ending):
    import psutil

    (study / "hold").touch()
    finished = f"spread/{WORK}/*/*.block"
    write_rule(
        study, in_a_worker(f"os.path.exists('hold') and __import__('glob').glob('{finished}') and time.sleep(200)")
    )
    with subprocess.Popen(PROGRAM, stderr=subprocess.PIPE, text=True) as command:
        wait_for(lambda: any(study.glob(finished)))
        workers = [child for child in psutil.Process(command.pid).children() if "LokyProcess" in str(child.cmdline())]
        command.send_signal(getattr(signal, ending))
        assert "Traceback" not in command.communicate(timeout=60)[1]  # the pipe stays open while a worker lives
    assert len(workers) == 2 and command.returncode and not (study / "spread/results.nc").exists()
    (study / "hold").unlink()
    assert "Resuming" in subprocess.run(PROGRAM, check=True, capture_output=True, text=True).stderr
    assert cli(*LARGE, "alone", "--workers", 1)[0] == 0
    assert_same(study / "spread", study / "alone")


CUT_OFF = """
import os
from multiprocessing.connection import Connection
from mse.runs.workers import Workers
def half_and_die(self, message):
    os.write(self.fileno(), len(message).to_bytes(4, "big") + bytes(message[:1000]))
    os.kill(os.getpid(), 9)
def task():
    if not os.path.exists("died"):
        open("died", "w").close()
        Connection._send_bytes = half_and_die
    return bytes(10**6)
with Workers(2) as workers:
    workers.use_processes(int)
    print(sum(map(len, workers.map([task] * 4))))
"""


@pytest.mark.parametrize(
    "start",
    ["", "import threading; threading.Thread(target=threading.Event().wait, daemon=True).start()"],
    ids=["alone", "beside a thread"],
)
def test_a_worker_is_killed_halfway_through_sending_its_result(terminal, study, start):
    options = {"env": os.environ | ONE_THREAD_EACH, "timeout": 60, "capture_output": True, "text": True}
    assert subprocess.run([sys.executable, "-c", start + CUT_OFF], check=True, **options).stdout.strip() == "4000000"


@pytest.mark.parametrize(
    ("owner", "name"), [(slots, "_checksum"), (store, "_reserve"), (running.pd.DataFrame, "to_csv")]
)
def test_a_full_disk_leaves_earlier_results_intact(earlier, cli, monkeypatch, owner, name):
    before = contents(earlier)

    def full(*arguments, **options):
        raise OSError(errno.ENOSPC, "No space left on device")

    command = ("run", "trial-run", "--out", "out", "--seed", 5, "--overwrite", "--no-report")
    with monkeypatch.context() as patched:
        patched.setattr(owner, name, full)
        status, _, error = cli(*command)
    assert status == 1 and "No space left" in error and contents(earlier) == before
    assert cli(*command)[0] == 0 and mse.open_results(earlier).attrs["seed"] == 5


def test_blocks_that_a_power_cut_damaged_are_done_again(study, earlier, monkeypatch, caplog):
    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr(simulation, "settle", lambda *_: signal.default_int_handler(signal.SIGINT, None))
        mse.run("trial-run", "again", report=False)
    os.truncate(next((study / "again").glob(f"{WORK}/*/3.block")), 100)
    with h5py.File(next((study / "again").glob(f"{WORK}/*/results.part")), "r+") as file:
        file["ssb"][0, 1, 5, 5] = 0
    mse.run("trial-run", "again", report=False)
    assert "Resuming: 4 of 6" in caplog.text
    assert_same(study / "again", earlier)


def test_two_runs_on_one_folder(earlier, cli):
    before = contents(earlier)
    with claimed(earlier, "run"):
        status, _, error = cli("run", "trial-run", "--out", "out")
    assert status == 2 and "in use by another run" in error and contents(earlier) == before


def test_an_exception_in_a_procedure_midway(study, earlier, cli):
    before = contents(earlier)
    write_rule(study, f"assert data.replicates < 5, 'too many'\n{RULE}")
    status, _, error = cli("run", "trial-run", "--out", "out", "--overwrite")
    assert status == 2 and "rule.py, line 10: AssertionError: too many" in error
    assert contents(earlier) == before and not (earlier / WORK).exists()


def test_a_different_run_is_not_overwritten_unasked(study, earlier, cli):
    assert cli("run", "trial-run", "--out", "out")[0] == 0
    before = contents(earlier)
    write_rule(study, RULE.replace("4.5", "4.4"))
    status, _, error = cli("run", "trial-run", "--out", "out")
    assert status == 2 and "--overwrite" in error and contents(earlier) == before
    assert (
        "holds the output of `mse run`"
        in cli("check", "out", "--indices", "operating_models/toy/indices.csv", "--out", "out")[2]
    )
    assert cli("run", "trial-run", "--out", "out", "--overwrite", "--no-report")[0] == 0
    assert not (earlier / "report.html").exists()


def test_too_large_a_request_is_refused_with_its_size(study, earlier, cli, monkeypatch):
    status, _, error = cli("run", "trial-run", "--out", "huge", "--replicates", 10**9)
    assert status == 2 and "TB, and the limit is 20,000,000" in error
    monkeypatch.setattr(shutil, "disk_usage", lambda path: shutil._ntuple_diskusage(10**9, 0, 10**9))
    status, _, error = cli("run", "trial-run", "--out", "huge", "--replicates", 10**6)
    assert status == 2 and "GB, but" in error and "1.0 GB free" in error and not (study / "huge").exists()


def test_a_large_run_is_stored_by_year_and_only_as_asked(study, earlier):
    scenario = write_scenario(study, procedures=["index-slope"], store=["tac", "ssb"], replicates=9000)
    results = mse.run(scenario, "large", report=True)
    assert (
        "catch" not in results and "index" not in results and results["tac"].encoding["chunksizes"] == (1, 1, 9000, 1)
    )
    assert (study / "large/results.nc").stat().st_size == pytest.approx(
        running.estimated_size(load_scenario(scenario)), rel=0.1
    )
    np.testing.assert_array_equal(results["ssb"][:, :, :20], mse.run(scenario, replicates=20)["ssb"])
    assert mse.envelopes(results).query("variable == 'ssb'")["p95"].iloc[-1] == pytest.approx(
        np.percentile(results["ssb"][..., -1, 0], 95)
    )
    assert "mean_catch" in set(mse.performance(results)["statistic"])
