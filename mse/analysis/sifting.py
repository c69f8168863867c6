"""Finds the few values that some percentiles depend on, so that millions need not be sorted."""

import numba
import numpy as np

_BUCKETS, _SAMPLE = 8192, 1000
_MARGIN = 2.0  # in weight: a percentile lies between two values that are no further than this from its share


def sift(values: np.ndarray, weights: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From values [model, replicate] with weights of at most 1: those near each share, and at the two ends.

    With each come its model, and the weight of the lower values that were left out.
    """
    sample = values.ravel()[:: max(values.size // _SAMPLE, 1)]
    sample = sample[np.isfinite(sample)]
    low, width = (sample.min(), np.ptp(sample)) if len(sample) else (0.0, 0.0)
    buckets, counts = _count(values, low, _BUCKETS / max(width, 1e-280))
    mass = weights @ counts[:, :_BUCKETS]
    ends = np.cumsum(mass)
    targets = np.append(shares, [0, 1]) * ends[-1]
    is_kept = np.zeros(_BUCKETS + 1, dtype=bool)
    for first, last in zip(
        np.searchsorted(ends, targets - _MARGIN), np.searchsorted(ends, targets + _MARGIN), strict=True
    ):
        is_kept[first : min(last + 1, _BUCKETS)] = True
    places = _places(buckets.ravel(), is_kept, counts[:, is_kept].sum())
    skipped = np.cumsum(mass * ~is_kept[:_BUCKETS])
    return values.ravel()[places], places // values.shape[1], skipped[buckets.ravel()[places]]


@numba.njit(cache=True, nogil=True)
def _count(values: np.ndarray, low: float, scale: float) -> tuple[np.ndarray, np.ndarray]:
    """Each value's bucket, and each model's count in each bucket. NaN has one of its own, after the rest."""
    buckets, counts = np.empty(values.shape, np.uint16), np.zeros((len(values), _BUCKETS + 1), np.uint32)
    for model in range(len(values)):
        row, own, tally = values[model], buckets[model], counts[model]
        for at in range(len(row)):
            place = min(max((row[at] - low) * scale, 0.0), _BUCKETS - 1.0)
            own[at] = np.int32(place if row[at] == row[at] else _BUCKETS)
        for bucket in own:
            tally[bucket] += 1
    return buckets, counts


@numba.njit(cache=True, nogil=True)
def _places(buckets: np.ndarray, is_kept: np.ndarray, count: int) -> np.ndarray:
    places, found = np.empty(count, np.int64), 0
    for at in range(len(buckets)):
        if is_kept[buckets[at]]:
            places[found] = at
            found += 1
    return places
