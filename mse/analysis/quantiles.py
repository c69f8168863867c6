"""Percentiles, means and their Monte Carlo errors, over values [model, replicate] whose models have weights."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mse.analysis.sifting import sift

_Z = 1.96
_WORTH_SIFTING = 20_000  # values


class Summary(NamedTuple):
    value: float
    p5: float
    p25: float
    p75: float
    p95: float
    mc_error: float


def quantiles(values: np.ndarray, weights: np.ndarray, shares: Sequence[float] | np.ndarray) -> np.ndarray:
    """Each value stands at the middle of its weight. With equal weights this is NumPy's default rule.

    NaN, which stands for a value that does not exist, is left out.
    """
    shares, weights = np.clip(shares, 0, 1), weights / weights.max()
    if values.size > _WORTH_SIFTING:
        kept, models, skipped = sift(np.ascontiguousarray(values, dtype=float), weights, shares)
    else:
        models, replicates = np.nonzero(~np.isnan(values))
        kept, skipped = values[models, replicates], np.zeros(len(models))
    if len(kept) < 2:
        return np.full(len(shares), kept[0] if len(kept) else np.nan)
    order = np.argsort(kept, kind="stable")
    ordered, each = kept[order], weights[models[order]]
    middles = skipped[order] + np.cumsum(each) - each / 2
    wanted = middles[0] + shares * (middles[-1] - middles[0])
    above = np.clip(np.searchsorted(middles, wanted), 1, len(middles) - 1)
    along = (wanted - middles[above - 1]) / (middles[above] - middles[above - 1])
    low, high = ordered[above - 1], ordered[above]
    with np.errstate(invalid="ignore"):
        return np.where(along >= 1, high, np.where((along <= 0) | np.isinf(low), low, low + along * (high - low)))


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
    median, *percentiles = quantiles(values, weights, [0.5, 0.05, 0.25, 0.75, 0.95]).tolist()
    with np.errstate(invalid="ignore", divide="ignore"):
        if summary == "mean":
            value, error = _mean_and_error(values, weights)
        else:
            below = np.where(np.isnan(values), np.nan, values <= median)
            reach = _Z * _mean_and_error(below, weights)[1]
            low, high = quantiles(values, weights, [0.5 - reach, 0.5 + reach]) if reach == reach else (np.nan, np.nan)
            value, error = median, 0.0 if low == high else float(high - low) / (2 * _Z)
    return Summary(value, *percentiles, error)  # type: ignore[call-arg]
