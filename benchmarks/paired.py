"""The closed loop beside that of another commit. Two processes take turns, so a busy spell slows both alike."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.loop import STRUCTURES, Rows

RELEASE = "51878e8"
ROOT = Path(__file__).resolve().parent.parent
_PAIRS = 60
# Each commit runs this with its own code. For each structure that it reads, it prints the seconds of one block.
_TIMER = """
import sys, time
from functools import cache
from benchmarks.loop import YEARS, Manager, block_size, mse, plan_of, project

@cache
def block(structure):
    plan, rule = plan_of(structure), "index-slope" if structure == "Baranov" else "omp-2010"
    return plan, Manager(rule, mse.load_procedure(rule)), 1, range(block_size(plan.start.numbers.size, YEARS))

for line in sys.stdin:
    arguments = block(line.strip())
    start = time.perf_counter()
    project(*arguments)
    print(time.perf_counter() - start, flush=True)
"""


def check_out(commit: str, folder: Path) -> None:
    subprocess.run(["git", "clone", "--quiet", ROOT, folder], check=True)
    subprocess.run(["git", "checkout", "--quiet", commit], cwd=folder, check=True)


def _timer(folder: Path) -> "subprocess.Popen[str]":
    pipe, environment = subprocess.PIPE, os.environ | {"PYTHONPATH": str(folder)}
    return subprocess.Popen(
        [sys.executable, "-c", _TIMER], cwd=folder, env=environment, stdin=pipe, stdout=pipe, text=True
    )


def _seconds(timer: "subprocess.Popen[str]", structure: str) -> float:
    assert timer.stdin and timer.stdout
    print(structure, file=timer.stdin, flush=True)
    return float(timer.stdout.readline())


def paired_loop() -> Rows:
    """Against the release, or the commit that MSE_AGAINST names."""
    commit = os.environ.get("MSE_AGAINST", RELEASE)
    with tempfile.TemporaryDirectory() as scratch:
        check_out(commit, Path(scratch) / "other")
        with _timer(ROOT) as ours, _timer(Path(scratch) / "other") as theirs:
            for structure in STRUCTURES:
                pairs = np.array([(_seconds(ours, structure), _seconds(theirs, structure)) for _ in range(_PAIRS + 1)])
                low, median, high = np.percentile(pairs[1:, 0] / pairs[1:, 1], [25, 50, 75])
                yield (
                    f"Closed loop, {structure}, over that of {commit}",
                    f"{median:.2f} (quartiles {low:.2f} to {high:.2f})",
                )
