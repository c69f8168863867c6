"""Percentiles, means and their Monte Carlo errors, over values [model, replicate] whose models have weights.

NaN, which stands for a value that does not exist, is left out.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mse.analysis.pieces import Pieces, Values
from mse.analysis.sifting import Kept, Sieve

Shares = Sequence[float] | np.ndarray
_Z = 1.96
_WORTH_SIFTING = 20_000  # values


class Summary(NamedTuple):
    value: float
    p5: float
    p25: float
    p75: float
    p95: float
    mc_error: float


class _Distribution:
    def __init__(self, pieces: Pieces, weights: np.ndarray) -> None:
        self._pieces, self._weights = pieces, weights / weights.max()
        self._sieve = Sieve(self._pieces, self._weights) if self._pieces.size > _WORTH_SIFTING else None

    def quantiles(self, shares: Shares) -> np.ndarray:
        shares = np.clip(shares, 0, 1)
        return _interpolated(self._sieve.near(shares) if self._sieve else self._everything(), shares)

    def _everything(self) -> Kept:
        values = np.concatenate([piece.ravel() for _, piece in self._pieces])
        known, weights = ~np.isnan(values), np.repeat(self._weights, len(values) // len(self._weights))
        return Kept(values[known], weights[known], np.ones(known.sum()), np.zeros(known.sum()))


def _interpolated(kept: Kept, shares: np.ndarray) -> np.ndarray:
    order = np.argsort(kept.values, kind="stable")
    values, each, copies, skipped = (part[order] for part in kept)
    ends = skipped + np.cumsum(each * copies)
    # The first and the last copy of a value stand for those between them.
    is_needed = np.column_stack([copies > 1, copies > 0])
    middles = np.column_stack([ends - each * (copies - 0.5), ends - each / 2])[is_needed]
    ordered = np.column_stack([values, values])[is_needed]
    if len(ordered) < 2:
        return np.full(len(shares), ordered[0] if len(ordered) else np.nan)
    wanted = middles[0] + shares * (middles[-1] - middles[0])
    above = np.clip(np.searchsorted(middles, wanted), 1, len(middles) - 1)
    along = (wanted - middles[above - 1]) / (middles[above] - middles[above - 1])
    low, high = ordered[above - 1], ordered[above]
    with np.errstate(invalid="ignore"):
        return np.where(along >= 1, high, np.where((along <= 0) | np.isinf(low), low, low + along * (high - low)))


def quantiles(values: Values, weights: np.ndarray, shares: Shares) -> np.ndarray:
    """Each value stands at the middle of its weight. With equal weights this is NumPy's default rule."""
    return _Distribution(Pieces(values), weights).quantiles(shares)


def _error_of_mean(shares: np.ndarray, counts: np.ndarray, squares: np.ndarray) -> float:
    """Each model has a fixed number of replicates, so only the spread within models adds to the error."""
    variance = shares**2 @ (squares / np.maximum(counts * (counts - 1), 1))
    return float(np.sqrt(variance)) if counts.max() > 1 else np.nan


def summarise(values: Values, weights: np.ndarray, summary: str) -> Summary:
    return summarise_pieces(Pieces(values), weights, summary)


def summarise_pieces(pieces: Pieces, weights: np.ndarray, summary: str) -> Summary:
    """The median's error is that of the share below it, carried through the percentiles (Woodruff 1952)."""
    spread = _Distribution(pieces, weights)
    median, *percentiles = spread.quantiles([0.5, 0.05, 0.25, 0.75, 0.95]).tolist()
    counts = pieces.totals(lambda piece, _: piece == piece)
    with np.errstate(invalid="ignore", divide="ignore"):
        shares = weights * counts / (weights @ counts)
        if summary == "mean":
            means = pieces.totals(lambda piece, _: np.where(piece == piece, piece, 0)) / np.maximum(counts, 1)
            squares = pieces.totals(lambda piece, own: np.where(piece == piece, piece - means[own, None], 0) ** 2)
            value, error = float(shares @ means), _error_of_mean(shares, counts, squares)
        else:
            below = pieces.totals(lambda piece, _: piece <= median)
            reach = _Z * _error_of_mean(shares, counts, below * (1 - below / np.maximum(counts, 1)))
            low, high = spread.quantiles([0.5 - reach, 0.5 + reach]) if reach == reach else (np.nan, np.nan)
            value, error = median, 0.0 if low == high else float(high - low) / (2 * _Z)
    return Summary(value, *percentiles, error)  # type: ignore[call-arg]
