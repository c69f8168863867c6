"""Importing the largest of the outside assessments, and projecting them, each in a new process."""

import gzip
import os
import tempfile
from pathlib import Path

import mse
from benchmarks.commands import command, fastest
from benchmarks.loop import Rows

_CASES, _MANY = 2, 20_000


def importing() -> Rows:
    if "MSE_OUTSIDE_DATA" not in os.environ:
        yield "`mse import`", "not measured, since MSE_OUTSIDE_DATA is not set"
        return
    reports = Path(os.environ["MSE_OUTSIDE_DATA"]).resolve().glob("assessments/ss3/*/Report.sso.gz")
    sizes = {path: len(gzip.decompress(path.read_bytes())) for path in reports}
    for path in sorted(sizes, key=sizes.__getitem__, reverse=True)[:_CASES]:
        measure = f"`mse import` of {path.parent.name}, {sizes[path] / 1e6:.1f} MB unpacked, with its report"
        yield measure, str(fastest(f"import {path} --out study"))
        yield from _projecting(path)


def _projecting(path: Path) -> Rows:
    with tempfile.TemporaryDirectory() as scratch:
        study = Path(scratch) / "study"
        command(f"import {path} --out {study}")
        (om,) = mse.load_operating_models(study / "operating_models" / "imported")
        usual = min(command("run imported --overwrite", study) for _ in range(2))
        with mse.open_results(study / "results" / "imported") as results:
            sizes = dict(results.sizes)
        shape = f"{om.history.numbers[0].size} cells, {len(om.spec.fleets)} fleets"
        futures = f"{sizes['procedure']} procedures, {sizes['replicate']} replicates"
        yield f"`mse run` of it, with its report: {shape}, {futures}", str(usual)
        alone = "run imported --overwrite --no-report --workers 1 --trial base --procedure index-slope --replicates"
        few, many = (min(command(f"{alone} {count}", study) for _ in range(2)) for count in (2, 2 + _MANY))
        added = (many.seconds - few.seconds) / (_MANY * sizes["year"])
        yield "Each added replicate-year of it, `index-slope`, one worker", f"{added * 1e6:.1f} µs"
