"""The assessment inside the loop, on the starter stock: whole commands, each in a new process."""

import resource
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.commands import command
from benchmarks.loop import Rows

_YEARS, _FEW, _MANY = 20, 2, 1000


def _cpu_of_ended_processes() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def assessment() -> Rows:
    with tempfile.TemporaryDirectory() as scratch:
        study = Path(scratch) / "study"
        command(f"init {study.name}", study.parent)
        run = "run example --only M=low --trial base --no-report --overwrite --procedure"

        first = command(f"{run} catch-at-age --replicates {_FEW}", study)
        yield (
            "`catch-at-age` on the starter: 2 replicates, with both benchmarks and compiling",
            f"{first.seconds:.0f} s",
        )
        whole = command(f"{run} catch-at-age --replicates {_MANY}", study)
        table = pd.read_csv(study / "results" / "example" / "performance.csv").set_index("statistic")
        converged = 1 - table["value"]["failed_fits"]
        yield f"{_MANY:,} replicates of {_YEARS} yearly assessments, on all cores", f"{whole}; {converged:.2%} converge"

        def cpu_seconds(replicates: int) -> float:
            before = _cpu_of_ended_processes()
            command(f"{run} catch-at-age --replicates {replicates} --workers 1", study)
            return _cpu_of_ended_processes() - before

        added = (cpu_seconds(_FEW + 256) - cpu_seconds(_FEW)) / (256 * _YEARS)
        yield "CPU for each added fit, with its data, forecast and FMSY", f"{1e3 * added:.1f} ms"
        for rule in ("ices-msy", "ices-rfb", "index-slope"):
            cost = min(command(f"{run} {rule} --replicates {_MANY}", study) for _ in range(2))
            yield f"The same {_MANY:,} replicates with `{rule}`, which refits nothing", str(cost)
