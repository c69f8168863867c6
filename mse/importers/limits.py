"""How large an assessment may be."""

from pathlib import Path

import numpy as np

from mse.errors import InputError
from mse.specs.model import MAX_AGES, MAX_YEARS

MAX_FILE_MB = 500  # once it is unpacked
MAX_CELLS = 20_000_000  # years × seasons × groups of fish × areas or fleets × ages


def whole_run(values: np.ndarray, what: str, path: Path) -> np.ndarray:
    """These years or ages as whole numbers, if they follow one another."""
    limit = MAX_AGES if what == "ages" else MAX_YEARS
    if len(values) > limit:
        raise InputError(f"{path}: it has {len(values):,} {what}, and the limit is {limit:,}.")
    is_whole = len(values) > 1 and 0 <= values[0] < 1e6 and values[0] % 1 == 0
    if not is_whole or (np.diff(values) != 1).any():
        raise InputError(f"{path}: its {what} must be two or more whole numbers that follow one another.")
    return values.astype(int)


def require_room(shape: tuple[int, ...], path: Path) -> None:
    if np.prod(shape, dtype=float) > MAX_CELLS:
        size = " × ".join(map(str, shape))
        raise InputError(
            f"{path}: its years, seasons, groups, areas and ages make {size} cells, past the limit of {MAX_CELLS:,}."
        )
