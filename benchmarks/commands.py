"""Whole commands, each in a new process: wall time, and the peak memory of all its processes together."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import psutil

from benchmarks.loop import YEARS, Rows, floor

MODELS = 12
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


def everyday() -> Rows:
    yield "`mse --help`", f"{fastest('--help', 3).seconds:.2f} s"
    yield "`mse run omp-2010`, with its report", str(fastest("run omp-2010", 3))
    yield "`mse run omp-2010-robustness`, with its report", str(command("run omp-2010-robustness"))
    yield (
        "`mse tune omp-2010`, one parameter",
        str(command("tune omp-2010 --parameter a.paradoxus --between 20 160 --target mean_tac=140")),
    )


def _run(replicates: int, workers: int) -> Cost:
    return command(f"run omp-2010 --no-report --replicates {replicates} --workers {workers}")


def _in_turn(replicates: int, pairs: int) -> dict[int, list[Cost]]:
    """By the number of workers. Each goes first in turn, so that the machine's changing speed favours neither."""
    costs: dict[int, list[Cost]] = {1: [], 2: []}
    for pair in range(pairs):
        for workers in (2, 1) if pair % 2 else (1, 2):
            costs[workers].append(_run(replicates, workers))
    return costs


def scaling() -> Rows:
    usual, million, seconds = 100, -(-(10**6) // MODELS), {}
    _run(10 * usual, 2)  # fills numba's cache
    for replicates, pairs in ((usual, 3), (10 * usual, 3), (100 * usual, 3), (million, 5), (4 * million, 3)):
        costs, size = _in_turn(replicates, pairs), f"{replicates * MODELS:,} replicates, no report"
        alone, paired = (Cost(*np.median(costs[workers], axis=0)) for workers in (1, 2))
        seconds[replicates] = np.array([alone.seconds, paired.seconds])
        yield size, f"one worker {alone}; two {paired}"
        if replicates >= million:
            gains = [one.seconds / two.seconds for one, two in zip(costs[1], costs[2], strict=True)]
            yield (
                "Two workers against one, at that size",
                f"{np.median(gains):.2f} times as fast ({min(gains):.2f} to {max(gains):.2f} in {pairs} pairs)",
            )
    each_added = (seconds[million] - seconds[usual]) / ((million - usual) * MODELS * YEARS)
    for name, added in zip(("one worker", "two workers"), each_added, strict=True):
        yield (
            f"Each added replicate-year, whole command, {name}",
            f"{added * 1e9:,.0f} ns, {added / floor():.1f} floors",
        )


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


def conditioning() -> Rows:
    yield (
        "`mse condition hake-2006 --from-scratch`: 48 models, with the report",
        str(command("condition hake-2006 --from-scratch")),
    )
