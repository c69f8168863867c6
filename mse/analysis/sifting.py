"""Finds the few values that some percentiles depend on, so that millions need not be sorted or held."""

from typing import NamedTuple

import numba
import numpy as np

from mse.analysis.pieces import SAMPLE, Pieces
from mse.files.compiled import compiled

_BUCKETS = 8192  # NaN has one more, after the rest
_MARGIN = 2.0  # in weight: a percentile lies between two values that are no further than this from its share
_STRETCH = 2048  # values, which stay in the cache between finding their buckets and using them
_LARGE, _CROWDED = 2**19, 0.02  # so many values, of which one even bucket would hold this share
_MEMORY_BITS, _SCRAMBLE = 10, np.uint64(0x9E3779B97F4A7C15)


class Kept(NamedTuple):
    values: np.ndarray
    weights: np.ndarray
    copies: np.ndarray  # a value that many replicates of a model share is kept once
    skipped: np.ndarray  # the weight of the lower values that were left out


class Sieve:
    """Counts the values in narrow buckets, to see which buckets hold the percentiles. No weight may be above 1."""

    def __init__(self, pieces: Pieces, weights: np.ndarray) -> None:
        sample = pieces.sample()
        sample = np.unique(sample[np.isfinite(sample)])
        low, width = (sample[0], np.ptp(sample)) if len(sample) else (0.0, 0.0)
        self._pieces, self._weights, self._scale = pieces, weights, (low, _BUCKETS / max(width, 1e-280))
        self._edges = None
        # Values can crowd, as those of a collapsed stock do near zero, and all in that bucket would be kept. Then the
        # sample's values are the buckets' edges, which is slower, but puts about as many in each.
        if pieces.size > _LARGE and _most_in_a_bucket(sample, *self._scale) > _CROWDED * SAMPLE:
            self._edges, self._scale = sample, (0.0, min(_BUCKETS / len(sample), 1.0))
        self._mass = np.zeros(_BUCKETS)
        for models, piece in pieces:
            _weigh(self._places(piece), weights[models], *self._scale, self._mass)

    def _places(self, piece: np.ndarray) -> np.ndarray:
        """On the scale that the buckets divide evenly."""
        if self._edges is None:
            return piece
        return np.where(np.isnan(piece), np.nan, np.searchsorted(self._edges, piece))

    def near(self, shares: np.ndarray) -> Kept:
        """The values near each share of the weight, and at the two ends."""
        ends = np.cumsum(self._mass)
        targets = np.append(shares, [0, 1]) * ends[-1]
        is_kept = np.zeros(_BUCKETS + 1, dtype=bool)
        for first, last in zip(
            np.searchsorted(ends, targets - _MARGIN), np.searchsorted(ends, targets + _MARGIN), strict=True
        ):
            is_kept[first : min(last + 1, _BUCKETS)] = True
        found = [
            _keep(piece, self._places(piece), self._weights[models], *self._scale, is_kept)
            for models, piece in self._pieces
        ]
        values, weights, copies, buckets = np.concatenate(found).T
        return Kept(values, weights, copies, np.cumsum(self._mass * ~is_kept[:_BUCKETS])[buckets.astype(int)])


def _most_in_a_bucket(sample: np.ndarray, low: float, scale: float) -> int:
    return np.unique(np.floor((sample - low) * scale), return_counts=True)[1].max(initial=0)


@numba.njit(inline="always")
def _find_buckets(values: np.ndarray, low: float, scale: float, buckets: np.ndarray) -> None:
    for position in range(len(values)):
        place = min(max((values[position] - low) * scale, 0.0), _BUCKETS - 1.0)
        buckets[position] = np.int32(place if values[position] == values[position] else _BUCKETS)


@compiled(nogil=True)
def _weigh(piece: np.ndarray, weights: np.ndarray, low: float, scale: float, mass: np.ndarray) -> None:
    buckets = np.empty(_STRETCH, np.uint16)
    for model in range(len(piece)):
        counts = np.zeros(_BUCKETS + 1, np.uint32)
        for first in range(0, piece.shape[1], _STRETCH):
            values = piece[model, first : first + _STRETCH]
            _find_buckets(values, low, scale, buckets)
            for position in range(len(values)):
                counts[buckets[position]] += 1
        for bucket in range(len(mass)):
            mass[bucket] += weights[model] * counts[bucket]


@compiled(nogil=True)
def _keep(
    piece: np.ndarray, places: np.ndarray, weights: np.ndarray, low: float, scale: float, is_kept: np.ndarray
) -> np.ndarray:
    """A row of (value, weight, copies, bucket) for each. Repeats are found through a small hash table of rows."""
    rows, count, buckets = np.empty((_STRETCH, 4)), 0, np.empty(_STRETCH, np.uint16)
    for model in range(len(piece)):
        row_by_hash = np.full(2**_MEMORY_BITS, -1)
        for first in range(0, piece.shape[1], _STRETCH):
            values = piece[model, first : first + _STRETCH]
            _find_buckets(places[model, first : first + _STRETCH], low, scale, buckets)
            if count + _STRETCH > len(rows):
                rows = np.concatenate((rows, rows))
            bits = values.view(np.uint64)
            for position in range(len(values)):
                if is_kept[buckets[position]]:
                    place = (bits[position] * _SCRAMBLE) >> np.uint64(64 - _MEMORY_BITS)
                    row = row_by_hash[place]
                    if row < 0 or rows[row, 0] != values[position]:
                        row = row_by_hash[place] = count
                        rows[row, 0], rows[row, 1], rows[row, 2] = values[position], weights[model], 0
                        rows[row, 3] = buckets[position]
                        count += 1
                    rows[row, 2] += 1
    return rows[:count].copy()
