"""Conditioning the 2006 Reference Set, beside the release. Each starts with nothing compiled."""

import json
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.commands import Cost, command
from benchmarks.loop import Rows
from benchmarks.release import RELEASE, as_released

_SAME = 1e-4  # in the negative log-likelihood


def _conditioned(**environment: str) -> tuple[Cost, pd.Series]:
    """With each model's negative log-likelihood."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        environment["MSE_CACHE"] = str(folder / "cache")
        cost = command("condition hake-2006 --from-scratch --out fit", folder, **environment)
        fits = [json.loads(path.read_text()) for path in folder.glob("fit/fits/*.json")]
    return cost, pd.Series({fit["model"]: fit["nll"] for fit in fits})


def conditioning() -> Rows:
    (now, ours), (before, theirs) = _conditioned(), _conditioned(**as_released())
    yield f"`mse condition hake-2006 --from-scratch`: {len(ours)} models, with the report", str(now)
    yield f"The same, over the {before.seconds:.0f} s of {RELEASE}", f"{now.seconds / before.seconds:.2f} (one pair)"
    gaps = ours - theirs
    counts = f"{(gaps < -_SAME).sum()} better, {(gaps.abs() <= _SAME).sum()} the same, {(gaps > _SAME).sum()} worse"
    yield f"Its optima against those, to {_SAME:g}", counts
