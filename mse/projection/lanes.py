"""Arithmetic on a row of replicates. The row's length is a constant, so each loop compiles to SIMD."""

import numba
import numpy as np

LANES = 128
# Nothing in the kernel allocates, so reference counting is off: it would cost more than the arithmetic.
OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
compiled = numba.njit(cache=True, **OPTIONS)
inlined = numba.njit(forceinline=True, **OPTIONS)

_LOG2_E, _LN2_HIGH, _LN2_LOW = 1.4426950408889634, 0.6931471803691238, 1.9082149292705877e-10
_TAYLOR = tuple(1 / np.cumprod(np.maximum(np.arange(13.0), 1))[::-1])


@inlined
def fill(target: np.ndarray, value: float) -> None:
    for lane in range(LANES):
        target[lane] = value


@inlined
def clear(rows: np.ndarray) -> None:
    for row in range(len(rows)):
        fill(rows[row], 0.0)


@inlined
def set_scaled(target: np.ndarray, weight: float, source: np.ndarray) -> None:
    for lane in range(LANES):
        target[lane] = weight * source[lane]


@inlined
def add_scaled(target: np.ndarray, weight: float, source: np.ndarray) -> None:
    for lane in range(LANES):
        target[lane] += weight * source[lane]


@inlined
def decay(rate: float) -> float:
    """exp(-rate) for a rate of zero or more, to rounding. The library's exp would keep a loop from SIMD."""
    x = -min(rate, 700.0)
    power = np.floor(x * _LOG2_E + 0.5)
    rest = x - power * _LN2_HIGH - power * _LN2_LOW
    series = 0.0
    for coefficient in _TAYLOR:
        series = series * rest + coefficient
    return series * np.int64((np.int64(np.int32(power)) + 1023) << 52).view(np.float64)
