"""The closed loop and its kernel, beside those of the release. Each commit has a process of its own."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path

from benchmarks.loop import STRUCTURES, Rows
from benchmarks.release import RELEASE, ROOT, in_pairs, ratio, release_folder

_PAIRS = 40
# Each commit runs this with its own code. For each work that it reads, it prints the seconds of one block.
_TIMER = """
import sys, time
from functools import cache, partial
from benchmarks.loop import YEARS, Manager, _kernel_alone, block_size, mse, plan_of, project

@cache
def block(part, structure):
    plan, rule = plan_of(structure), "index-slope" if structure == "Baranov" else "omp-2010"
    count, manager = block_size(plan.start.numbers.size, YEARS), Manager(rule, mse.load_procedure(rule))
    work = partial(_kernel_alone, plan, count) if part == "Kernel" else partial(project, plan, manager, 1, range(count))
    work()
    return work

for line in sys.stdin:
    work = block(*line.strip().split(", "))
    start = time.perf_counter()
    work()
    print(time.perf_counter() - start, flush=True)
"""


def _timer(folder: Path) -> "subprocess.Popen[str]":
    pipe, environment = subprocess.PIPE, os.environ | {"PYTHONPATH": str(folder)}
    return subprocess.Popen(
        [sys.executable, "-c", _TIMER], cwd=folder, env=environment, stdin=pipe, stdout=pipe, text=True
    )


def _seconds(timer: "subprocess.Popen[str]", work: str) -> float:
    assert timer.stdin and timer.stdout
    print(work, file=timer.stdin, flush=True)
    return float(timer.stdout.readline())


def paired_loop() -> Rows:
    with _timer(ROOT) as ours, _timer(release_folder()) as theirs:
        for work in [*(f"Closed loop, {structure}" for structure in STRUCTURES), "Kernel, Baranov"]:
            seconds = in_pairs(partial(_seconds, ours, work), partial(_seconds, theirs, work), _PAIRS)
            yield f"{work}, over that of {RELEASE}", ratio(*seconds)
