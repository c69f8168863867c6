"""How the cost of a run grows with its size, and what discards, effort control and resampled biology add."""

import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.commands import Cost, command
from benchmarks.invented import Size, write_study
from benchmarks.loop import Rows

# The run is timed apart from the imports, which would hide its growth.
_TIMER = """
import time, mse

def seconds(**options):
    start = time.perf_counter()
    mse.run("invented", "timed", workers=1, report=False, overwrite=True, **options)
    return time.perf_counter() - start

seconds(replicates=2)
print(min(seconds() for _ in range(3)))
"""


def _cost(size: Size, *, with_everything: bool = False) -> Cost:
    with tempfile.TemporaryDirectory() as scratch:
        write_study(Path(scratch), size, with_everything=with_everything)
        timer = subprocess.run([sys.executable, "-c", _TIMER], cwd=scratch, check=True, capture_output=True)
        return Cost(float(timer.stdout), command("run invented --workers 1 --no-report", Path(scratch)).megabytes)


def growth() -> Rows:
    size = Size()
    usual = _cost(size)

    def beside_the_usual(cost: Cost) -> str:
        return f"{cost}: {cost.seconds / usual.seconds:.1f} and {cost.megabytes / usual.megabytes:.1f} times"

    yield "An invented stock: " + ", ".join(f"{count:,} {name}" for name, count in size._asdict().items()), str(usual)
    for name, count in size._asdict().items():
        yield f"Ten times the {name}", beside_the_usual(_cost(size._replace(**{name: 10 * count})))
    everything = _cost(size, with_everything=True)
    yield "The usual size, with discards, effort control and resampled weights", beside_the_usual(everything)
