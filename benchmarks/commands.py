"""Whole commands, each in a new process: wall time, and the peak memory of all its processes together."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import psutil

from benchmarks.loop import YEARS, Rows, floor
from benchmarks.release import RELEASE, as_released, in_pairs, ratio

MODELS = 12
_USUAL, _MILLION = 100, -(-(10**6) // MODELS)  # replicates of each model
_SAMPLE_SECONDS = 0.25  # more often, and the sampling itself would take time from a second worker


class Cost(NamedTuple):
    seconds: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.megabytes:,.0f} MB"


def command(text: str, folder: Path | None = None, **environment: str) -> Cost:
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile() as errors:
        start, peak = time.perf_counter(), 0
        process = psutil.Popen(
            [sys.executable, "-m", "mse", *text.split()],
            cwd=folder or scratch,
            env=os.environ | environment,
            stdout=subprocess.DEVNULL,
            stderr=errors,
        )
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(one.memory_info().rss for one in [process, *process.children(recursive=True)]))
            with suppress(psutil.TimeoutExpired):
                process.wait(_SAMPLE_SECONDS)
        seconds = time.perf_counter() - start
        if process.returncode:
            errors.seek(0)
            raise SystemExit(f"mse {text} failed:\n{errors.read().decode()}")
    return Cost(seconds, peak / 1e6)


def fastest(text: str, repeats: int = 2) -> Cost:
    return min(command(text) for _ in range(repeats))


def median(costs: list[Cost]) -> Cost:
    return Cost(*np.median(costs, axis=0))


def times(costs: list[Cost]) -> list[float]:
    return [cost.seconds for cost in costs]


def everyday() -> Rows:
    yield "`mse --help`", f"{fastest('--help', 3).seconds:.2f} s"
    ours, theirs = partial(command, "run omp-2010"), partial(command, "run omp-2010", None, **as_released())
    in_pairs(ours, theirs, 1)  # fills the caches of compiled code
    now, before = in_pairs(ours, theirs, 9)
    yield "`mse run omp-2010`, with its report", str(median(now))
    yield f"The same, over the {median(before).seconds:.1f} s of {RELEASE}", ratio(times(now), times(before))
    yield "`mse run omp-2010-robustness`, with its report", str(command("run omp-2010-robustness"))
    yield (
        "`mse tune omp-2010`, one parameter",
        str(command("tune omp-2010 --parameter a.paradoxus --between 20 160 --target mean_tac=140")),
    )


def _run(replicates: int, workers: int, **environment: str) -> Cost:
    return command(f"run omp-2010 --no-report --replicates {replicates} --workers {workers}", None, **environment)


def _added_seconds(**environment: str) -> float:
    """For each replicate-year beyond those of the usual run, with one worker."""
    added = _run(_MILLION, 1, **environment).seconds - _run(_USUAL, 1, **environment).seconds
    return added / ((_MILLION - _USUAL) * MODELS * YEARS)


def scaling() -> Rows:
    for environment in ({}, as_released()):
        _run(20 * _USUAL, 1, **environment)  # fills numba's cache
    now, before = in_pairs(_added_seconds, partial(_added_seconds, **as_released()), 5)
    added, base = np.median(now), floor()
    yield "Each added replicate-year, whole command, one worker", f"{added * 1e9:,.0f} ns, {added / base:.1f} floors"
    yield f"The same, over the {np.median(before) / base:.1f} floors of {RELEASE}", ratio(now, before)
    for replicates, pairs in ((_USUAL, 3), (100 * _USUAL, 3), (_MILLION, 3), (4 * _MILLION, 1)):
        alone, paired = in_pairs(partial(_run, replicates, 1), partial(_run, replicates, 2), pairs)
        yield f"{replicates * MODELS:,} replicates, no report", f"one worker {median(alone)}; two {median(paired)}"


def indices() -> Rows:
    folder = Path(tempfile.mkdtemp())
    try:
        command("index example . --recipe hake --drags 1000000", folder)
        yield (
            "`mse index prepare`, a million drags",
            str(command("index prepare drags.csv --landings landings.csv --recipe hake --out days.csv", folder)),
        )
        days = pd.read_csv(folder / "days.csv").sample(10**6, replace=True, random_state=1)
        days[["paradoxus", "capensis"]] *= (
            1 + 1e-7 * pd.RangeIndex(10**6).to_numpy()[:, None]
        )  # so that no value repeats
        days.to_csv(folder / "million.csv", index=False)
        yield (
            "`mse index cpue`, a million records",
            str(command("index cpue million.csv --recipe hake --out indices.csv", folder)),
        )
    finally:
        shutil.rmtree(folder)
