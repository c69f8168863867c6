"""What the closed loop does most often to a row with a value for each replicate, each in one pass.

A replicate's result is the same to the last digit wherever it stands in the row, so blocks may be of any size.
"""

import math
from pathlib import Path

import numpy as np

from mse.files.compiled import compiled
from mse.simd.functions import exp, log
from mse.simd.lanes import LANES, any_above, if_above, load_from, spread, store_at

_compiled = compiled(also_from=Path(__file__).parent.glob("*.py"), nogil=True, error_model="numpy")
_HIGHEST_POWER = 709.0
_LEAST, _MOST = 1e-300, 1e300  # that `log` takes


@_compiled
def fill_exponentials(values: np.ndarray, slope: float, intercept: float, out: np.ndarray) -> None:
    """With exp(slope * values + intercept). `out` may be `values` itself."""
    for first in range(0, len(values), LANES):
        power = load_from(values, first) * slope + intercept
        store_at(out, first, if_above(power, _HIGHEST_POWER, np.inf, exp(power)))


@_compiled
def fill_logs(values: np.ndarray, out: np.ndarray) -> None:
    """`out` must be another array."""
    for first in range(0, len(values), LANES):
        some = load_from(values, first)
        store_at(out, first, log(some))
        is_unusual = if_above(some, _LEAST, if_above(_MOST, some, 0.0, 1.0), 1.0)
        if any_above(is_unusual, 0.0):
            for position in range(first, min(first + LANES, len(values))):
                if not _LEAST < values[position] < _MOST:
                    out[position] = math.log(values[position])


@_compiled
def fill_weighted_sum(
    table: np.ndarray, rows: np.ndarray, weights: np.ndarray, constant: float, out: np.ndarray
) -> None:
    """With `constant` plus these rows of the table. A matrix product would round differently as its size changes."""
    for first in range(0, len(out), LANES):
        total = spread(constant)
        for term in range(len(rows)):
            total += weights[term] * load_from(table[rows[term]], first)
        store_at(out, first, total)
