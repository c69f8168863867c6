"""`mse check` with its report, on runs of two sizes. Its memory should be the same for both."""

import shutil
import tempfile
from pathlib import Path

from benchmarks.commands import MODELS, command
from benchmarks.loop import Rows

_REAL_DATA = Path(__file__).resolve().parent.parent / "operating_models" / "hake-2014"
_CHECK = "check results --indices indices.csv --catches catches.csv --tac 2012=144.671 --out check"


def checking() -> Rows:
    for total in (10**5, 10**6):
        replicates = -(-total // MODELS)
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            for table in ("indices.csv", "catches.csv"):
                shutil.copy(_REAL_DATA / table, folder)
            # The run's own summaries fill numba's cache for the check.
            command(f"run omp-2010 --no-report --replicates {replicates} --out results", folder)
            yield f"`mse check` of {replicates * MODELS:,} replicates, with its report", str(command(_CHECK, folder))
