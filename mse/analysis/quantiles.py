"""Percentiles, means and their Monte Carlo errors, over values [model, replicate] whose models have weights."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_Z = 1.96


class Summary(NamedTuple):
    value: float
    p5: float
    p25: float
    p75: float
    p95: float
    mc_error: float


class Distribution:
    """Sorted values. NaN, which stands for a value that does not exist, is left out."""

    def __init__(self, values: np.ndarray, weights: np.ndarray) -> None:
        self._positions = None
        if np.ptp(weights) <= 1e-12 * weights.max():
            ordered = np.sort(values, axis=None)
            self._ordered = ordered[: np.searchsorted(ordered, np.nan)]
            return
        order = np.argsort(values, axis=None)[: values.size - np.count_nonzero(np.isnan(values))]
        self._ordered, each = values.ravel()[order], weights[order // values.shape[1]]
        if len(order) > 1:
            middles = np.cumsum(each) - each / 2
            self._positions = (middles - middles[0]) / (middles[-1] - middles[0])

    def quantiles(self, shares: Sequence[float] | np.ndarray) -> np.ndarray:
        """Each value stands at the middle of its weight. With equal weights this is NumPy's default rule."""
        count = len(self._ordered)
        if not count:
            return np.full(len(shares), np.nan)
        ranks = np.clip(shares, 0, 1) * (count - 1)
        if self._positions is not None:
            above = np.clip(np.searchsorted(self._positions, shares), 1, count - 1)
            start, end = self._positions[above - 1], self._positions[above]
            ranks = above - 1 + np.clip((np.asarray(shares) - start) / (end - start), 0, 1)
        low, high = self._ordered[np.floor(ranks).astype(int)], self._ordered[np.ceil(ranks).astype(int)]
        with np.errstate(invalid="ignore"):
            return np.where((low == high) | np.isinf(low), low, low + (ranks % 1) * (high - low))


def _mean_and_error(values: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """Each model has a fixed number of replicates, so only the spread within models adds to the error."""
    known = ~np.isnan(values)
    counts = known.sum(axis=1)
    shares = weights * counts / (weights @ counts)
    means = np.where(known, values, 0).sum(axis=1) / np.maximum(counts, 1)
    squares = (np.where(known, values - means[:, None], 0) ** 2).sum(axis=1)
    variance = shares**2 @ (squares / np.maximum(counts * (counts - 1), 1))
    return float(shares @ means), float(np.sqrt(variance)) if counts.max() > 1 else np.nan


def summarise(values: np.ndarray, weights: np.ndarray, summary: str) -> Summary:
    """The median's error is that of the share below it, carried through the percentiles (Woodruff 1952)."""
    spread = Distribution(values, weights)
    median, *percentiles = spread.quantiles([0.5, 0.05, 0.25, 0.75, 0.95]).tolist()
    with np.errstate(invalid="ignore", divide="ignore"):
        if summary == "mean":
            value, error = _mean_and_error(values, weights)
        else:
            below = np.where(np.isnan(values), np.nan, values <= median)
            reach = _Z * _mean_and_error(below, weights)[1]
            low, high = spread.quantiles([0.5 - reach, 0.5 + reach]) if reach == reach else (np.nan, np.nan)
            value, error = median, 0.0 if low == high else float(high - low) / (2 * _Z)
    return Summary(value, *percentiles, error)  # type: ignore[call-arg]
