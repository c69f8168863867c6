"""A copy of the released commit, and pairs of timings. The two sides take turns, so a busy spell slows both alike."""

import atexit
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TypeVar

import numpy as np

ROOT = Path(__file__).resolve().parent.parent
RELEASE = os.environ.get("MSE_AGAINST", "51878e8")
T = TypeVar("T")


@cache
def release_folder() -> Path:
    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    subprocess.run(["git", "clone", "--quiet", ROOT, folder], check=True)
    subprocess.run(["git", "checkout", "--quiet", RELEASE], cwd=folder, check=True)
    return folder


def as_released() -> dict[str, str]:
    """The environment in which a command runs the release's code."""
    return {"PYTHONPATH": str(release_folder()), "MSE_CACHE": str(release_folder() / "cache")}


def in_pairs(one: Callable[[], T], other: Callable[[], T], pairs: int) -> tuple[list[T], list[T]]:
    """The results of each. Each goes first in every other pair."""
    results: tuple[list[T], list[T]] = ([], [])
    for pair in range(pairs):
        for side in (1, 0) if pair % 2 else (0, 1):
            results[side].append((one, other)[side]())
    return results


def ratio(ours: list[float], theirs: list[float]) -> str:
    """The median over the pairs, with its spread."""
    ratios = np.divide(ours, theirs)
    if len(ratios) < 10:
        return f"{np.median(ratios):.2f} ({ratios.min():.2f} to {ratios.max():.2f} in {len(ratios)} pairs)"
    low, median, high = np.percentile(ratios, [25, 50, 75])
    return f"{median:.2f} (quartiles {low:.2f} to {high:.2f} in {len(ratios)} pairs)"
