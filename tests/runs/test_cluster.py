"""Real `dask scheduler` and `dask worker` processes, on loopback, in a folder that holds none of the study."""

import json
import os
import re
import socket
import subprocess
import sys
import threading

import pandas as pd
import pytest
from distributed import Client
from test_nothing_lost import RULE, assert_same, contents, wait_for
from toy import write_model, write_rule, write_scenario

import mse
from mse.runs import cluster

pytestmark = pytest.mark.xdist_group("cluster")
MODELS = {"axes": {"copy": {str(number): {} for number in range(30)}}}


class Processes:
    def __init__(self, folder, workers):
        self.folder, self.started = folder, []
        self.scheduler = self.start(
            "scheduler", "--port", "0", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", "scheduler.json"
        )
        wait_for(lambda: (folder / "scheduler.json").exists() and (folder / "scheduler.json").read_text().endswith("}"))
        self.address = json.loads((folder / "scheduler.json").read_text())["address"]
        self.workers = [
            self.start("worker", self.address, "--nthreads", "1", "--no-nanny", "--dashboard-address", "127.0.0.1:0")
            for _ in range(workers)
        ]

    def start(self, *arguments):
        command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
        environment = os.environ | {"MSE_CACHE": str(self.folder / "cache")}
        self.started.append(
            subprocess.Popen(
                command, cwd=self.folder, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
            )
        )
        return self.started[-1]


@pytest.fixture(scope="module")
def processes(tmp_path_factory):
    made = Processes.__new__(Processes)
    try:
        made.__init__(tmp_path_factory.mktemp("elsewhere"), 2)
        with Client(made.address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield made
    finally:
        for process in made.started:
            process.kill()
            process.wait()


@pytest.fixture
def local(study):
    write_model(study, MODELS)
    (study / "only_here.py").write_text("def same(x):\n    return x\n")
    rule = write_rule(study, RULE.replace("4.5", "self.rate * same(1)"), fields="rate: float = 4.5")
    rule.write_text("from only_here import same\n" + rule.read_text())
    mse.run(write_scenario(study, procedures=["rule.py"]), "local", report=False)
    return study / "local"


def test_a_run_by_address_needs_no_shared_file(processes, study, local, cli):
    assert cli("run", "trial-run", "--out", "remote", "--no-report", "--scheduler", processes.address)[0] == 0
    assert_same(study / "remote", local)
    assert not list(processes.folder.rglob("*.block"))


def test_a_client_for_tuning_and_conditioning_is_never_flooded(processes, study, local):
    write_model(
        study,
        {
            "catch_equation": "pope",
            "stocks": {"cod": {"ssb0": {"start": 900, "bounds": [200, 5000]}, "depletion": 0.5}},
        },
        name="fitted",
    )
    with Client(processes.address, set_as_default=False) as client:
        submit, in_flight = client.submit, []
        client.submit = lambda *arguments, **options: (
            in_flight.append(len(client.futures)) or submit(*arguments, **options)
        )
        mse.run("trial-run", scheduler=client)
        assert len(in_flight) == 30 and max(in_flight) <= 8
        options = {"targets": {"mean_tac": 40}, "only": {"copy": ["0", "1"]}}
        pd.testing.assert_frame_equal(
            *(mse.tune("trial-run", {"rate": (1, 8)}, scheduler=where, **options) for where in (client, None))
        )
        estimates = mse.condition("fitted", scheduler=client).set_index("quantity")["value"]
        assert estimates["depletion"] == pytest.approx(0.5, abs=1e-3) and client.status == "running"


def test_a_users_error_comes_back_plainly(processes, study, local, cli):
    write_rule(study, f"assert data.replicates < 5, 'too many'\n{RULE}")
    status, _, error = cli("run", "trial-run", "--out", "remote", "--scheduler", processes.address)
    assert status == 2 and "rule.py, line 10: AssertionError: too many" in error and "Traceback" not in error


def test_a_worker_with_another_python_is_refused_by_name(processes, study, local, cli, monkeypatch):
    monkeypatch.setattr(cluster, "_PYTHON", "3.99")
    command = ("run", "trial-run", "--out", "remote", "--scheduler", processes.address)
    with monkeypatch.context() as patched:
        patched.setattr(Client, "submit", lambda *_, **__: pytest.fail("a task was sent"))
        status, _, error = cli(*command)
    assert status == 2 and re.search(r"worker at tcp://127.0.0.1:\d+ has Python 3.\d+.\d+, .* Python 3.99", error)

    # One that joins late may be handed a task before we have seen it. It then refuses the task itself.
    monkeypatch.setattr(cluster.Cluster, "_refuse_other_pythons", lambda *_: None)
    status, _, error = cli(*command)
    assert status == 1 and re.search(r"tcp://127.0.0.1:\d+ has mse .* Each needs Python 3.99", error)


def kill_after_two_blocks(process, folder):
    def kill():
        wait_for(lambda: len(list(folder.glob("*/*/*.block"))) >= 2)
        process.kill()

    thread = threading.Thread(target=kill)
    thread.start()
    return thread


def test_a_killed_worker_changes_no_number_and_a_lost_scheduler_can_be_resumed(processes, study, local, cli):
    """This ends the cluster, so it comes last."""
    write_rule(study, f"time.sleep(0.01)\n{RULE}", fields="rate: float = 4.5")
    killer = kill_after_two_blocks(processes.workers[0], study / "remote")
    mse.run("trial-run", "remote", scheduler=processes.address, report=False)
    killer.join()
    assert processes.workers[0].poll() is not None
    assert_same(study / "remote", local)

    killer = kill_after_two_blocks(processes.scheduler, study / "lost")
    status, _, error = cli("run", "trial-run", "--out", "lost", "--no-report", "--scheduler", processes.address)
    killer.join()
    assert status == 1 and "the connection to the dask scheduler was lost" in error
    assert "Resuming" in cli("run", "trial-run", "--out", "lost", "--no-report")[2]
    assert_same(study / "lost", local)


def test_an_unreachable_scheduler(local, cli, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 1)
    before = contents(local)
    with socket.socket() as held:  # our own port, on which nothing listens
        held.bind(("127.0.0.1", 0))
        status, _, error = cli(
            "run", "trial-run", "--out", "local", "--scheduler", f"tcp://127.0.0.1:{held.getsockname()[1]}"
        )
    assert status == 2 and "cannot be reached" in error and contents(local) == before
    assert "not a scheduler's address" in cli("run", "trial-run", "--scheduler", "no address")[2]
