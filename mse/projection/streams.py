"""Keyed random numbers. A draw depends on the seed, model, process, year and replicate, and on nothing else.

The first four are hashed to a key. The replicate then indexes the SplitMix64 sequence from that key (Steele, Lea
and Flood 2014), and the uniform becomes a normal through Acklam's inverse, whose relative error is 1.2e-9.
"""

import hashlib
import math
from statistics import NormalDist
from typing import NamedTuple

import numba
import numpy as np

from mse.files.compiled import compiled

_GOLDEN, _MIX_1, _MIX_2 = (np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB))
_ONE = np.float64(1).view(np.uint64)
_CENTRE = 0.5 - 0.02425
_CENTRE_ABOVE = (-3.969683028665376e1, 2.209460984245205e2, -2.759285104469687e2, 1.383577518672690e2,
                 -3.066479806614716e1, 2.506628277459239)  # fmt: skip
_CENTRE_BELOW = (-5.447609879822406e1, 1.615858368580409e2, -1.556989798598866e2, 6.680131188771972e1,
                 -1.328068155288572e1, 1.0)  # fmt: skip
_TAIL_ABOVE = (-7.784894002430293e-3, -3.223964580411365e-1, -2.400758277161838, -2.549732539343734,
               4.374664141464968, 2.938163982698783)  # fmt: skip
_TAIL_BELOW = (0.0, 7.784695709041462e-3, 3.224671290700398e-1, 2.445134137142996, 3.754408661907416, 1.0)


class Streams(NamedTuple):
    seed: int
    model: str
    replicates: range

    def normals(self, process: str, year: int) -> np.ndarray:
        """One standard normal for each replicate."""
        digest = hashlib.blake2b(repr((int(self.seed), self.model, process, int(year))).encode(), digest_size=8)
        draws = np.empty(len(self.replicates))
        _fill_normals(np.uint64(int.from_bytes(digest.digest(), "little")), np.uint64(self.replicates.start), draws)
        return draws

    def uniforms(self, process: str, year: int) -> np.ndarray:
        """One for each replicate, between 0 and 1."""
        from scipy.special import ndtr

        return ndtr(self.normals(process, year))

    def choices(self, process: str, year: int, count: int) -> np.ndarray:
        """For each replicate, one of the numbers below `count`, each as likely as the others."""
        edges = [NormalDist().inv_cdf(number / count) for number in range(1, count)]
        return np.searchsorted(edges, self.normals(process, year))


@numba.njit(inline="always")
def _centred_uniform(key: np.uint64, position: np.uint64) -> float:
    """Between -0.5 and 0.5, and never either."""
    bits = key + (position + np.uint64(1)) * _GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * _MIX_1
    bits = (bits ^ (bits >> np.uint64(27))) * _MIX_2
    # The top 52 bits become the digits of a double between 1 and 2, which needs no slow conversion.
    digits = (bits ^ (bits >> np.uint64(31))) >> np.uint64(12)
    return np.uint64(digits | _ONE).view(np.float64) - 1.5 + 2.0**-53


@numba.njit(inline="always")
def _quintic(c: tuple[float, ...], x: float) -> float:
    return ((((c[0] * x + c[1]) * x + c[2]) * x + c[3]) * x + c[4]) * x + c[5]


@compiled(nogil=True, error_model="numpy")
def _fill_normals(key: np.uint64, first: np.uint64, draws: np.ndarray) -> None:
    # The centre needs no logarithm, so it runs in SIMD. The 5% of draws in the tails are listed and mended after.
    uniforms = np.empty(len(draws))
    for draw in range(len(draws)):
        u = uniforms[draw] = _centred_uniform(key, first + np.uint64(draw))
        draws[draw] = u * _quintic(_CENTRE_ABOVE, u * u) / _quintic(_CENTRE_BELOW, u * u)
    tails, count = np.empty(len(draws), np.uint32), np.uint64(0)
    for draw in range(len(draws)):
        tails[count] = draw
        count += np.uint64(abs(uniforms[draw]) > _CENTRE)
    for draw in tails[:count]:
        depth = math.sqrt(-2 * math.log(0.5 - abs(uniforms[draw])))
        draws[draw] = math.copysign(_quintic(_TAIL_ABOVE, depth) / _quintic(_TAIL_BELOW, depth), uniforms[draw])
