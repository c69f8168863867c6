"""Fitting and sampling the starter study, each in a new process."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.commands import command
from benchmarks.loop import Rows
from benchmarks.paired import RELEASE, check_out

_PAIRS, _SAMPLES = 5, 600
_FEW, _MANY = 1000, 1_000_000  # replicates: enough to stand out from the noise in the time to start


def starter() -> Rows:
    with tempfile.TemporaryDirectory() as scratch:
        study, release = Path(scratch) / "study", Path(scratch) / "release"
        check_out(RELEASE, release)
        command(f"init {study.name}", study.parent)

        def fit(options: str = "", **environment: str) -> float:
            shutil.rmtree(study / "fit", ignore_errors=True)
            return command(f"condition example --out fit --no-report {options}", study, **environment).seconds

        yield "`mse condition example`: 2 models, no report, the first time", f"{fit():.1f} s"
        as_released = {"PYTHONPATH": str(release), "MSE_CACHE": str(release / "cache")}
        now, before = np.median([(fit(), fit(**as_released)) for _ in range(_PAIRS)], axis=0)
        yield "The same again, in a new process", f"{now:.1f} s: {now / before:.2f} of the {before:.1f} s of {RELEASE}"

        seconds = fit(f"--samples {_SAMPLES}")
        effective = pd.read_csv(study / "fit" / "sampling.csv")["min_effective_size"].min()
        yield (
            f"With `--samples {_SAMPLES}`, compiling the sampler too",
            f"{seconds:.0f} s for both; effective size {effective:.0f} or more",
        )

        def run(replicates: int, options: str) -> float:
            usual = "--only M=low --trial base --procedure index-slope --workers 1 --no-report --overwrite"
            return min(
                command(f"run example --replicates {replicates} {usual} {options}", study).seconds for _ in range(2)
            )

        for name, options in (("fixed", ""), ("drawn from those", "--parameter-uncertainty")):
            few, many = run(_FEW, options), run(_MANY, options)
            added = 1e6 * (many - few) / (_MANY - _FEW)
            yield f"{_FEW:,} replicates of one, parameters {name}", f"{few:.1f} s, and {added:.0f} µs for each one more"
