"""Importing the largest of the outside assessments, in a new process."""

import gzip
import os
from pathlib import Path

from benchmarks.commands import fastest
from benchmarks.loop import Rows

_CASES = 2


def importing() -> Rows:
    if "MSE_OUTSIDE_DATA" not in os.environ:
        yield "`mse import`", "not measured, since MSE_OUTSIDE_DATA is not set"
        return
    reports = Path(os.environ["MSE_OUTSIDE_DATA"]).resolve().glob("assessments/ss3/*/Report.sso.gz")
    sizes = {path: len(gzip.decompress(path.read_bytes())) for path in reports}
    for path in sorted(sizes, key=sizes.__getitem__, reverse=True)[:_CASES]:
        measure = f"`mse import` of {path.parent.name}, {sizes[path] / 1e6:.1f} MB unpacked, with its report"
        yield measure, str(fastest(f"import {path} --out study"))
