"""Fitting and sampling the starter study, each in a new process."""

import shutil
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.commands import command
from benchmarks.loop import Rows
from benchmarks.release import RELEASE, as_released, in_pairs, ratio

_PAIRS, _SAMPLES = 5, 600
_FEW, _MANY = 1000, 1_000_000  # replicates: enough to stand out from the noise in the time to start


def starter() -> Rows:
    with tempfile.TemporaryDirectory() as scratch:
        study = Path(scratch) / "study"
        command(f"init {study.name}", study.parent)

        def fit(options: str = "", **environment: str) -> float:
            shutil.rmtree(study / "fit", ignore_errors=True)
            return command(f"condition example --out fit --no-report {options}", study, **environment).seconds

        yield "`mse condition example`: 2 models, no report, the first time", f"{fit():.1f} s"
        now, before = in_pairs(fit, partial(fit, **as_released()), _PAIRS)
        yield "The same again, in a new process", f"{np.median(now):.1f} s"
        yield f"The same, over the {np.median(before):.1f} s of {RELEASE}", ratio(now, before)

        seconds = fit(f"--samples {_SAMPLES}")
        effective = pd.read_csv(study / "fit" / "sampling.csv")["min_effective_size"].min()
        yield (
            f"With `--samples {_SAMPLES}`, compiling the sampler too",
            f"{seconds:.0f} s for both; effective size {effective:.0f} or more",
        )

        yield from _drawn_parameters(study)


def _drawn_parameters(study: Path) -> Rows:
    def run(replicates: int, options: str = "") -> float:
        usual = "--only M=low --trial base --procedure index-slope --workers 1 --no-report --overwrite"
        return command(f"run example --replicates {replicates} {usual} {options}", study).seconds

    drawn = partial(run, options="--parameter-uncertainty")
    drawn(2)  # compiles the kernel
    for replicates in (_FEW, _MANY):
        size = f"{replicates:,} replicates of one model"
        yield f"{size}, from those draws, the first time", f"{drawn(replicates):.1f} s"
        with_draws, without = in_pairs(partial(drawn, replicates), partial(run, replicates), 3)
        yield f"The same again, over the {np.median(without):.1f} s with fixed parameters", ratio(with_draws, without)
