"""Percentiles, means and their Monte Carlo errors, over values [model, replicate] whose models have weights.

NaN stands for a value that does not exist. `quantiles` leaves it out, as for an index that only some models have.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mse.analysis.pieces import Computed, Pieces, Values
from mse.analysis.sifting import Kept, Sieve

Shares = Sequence[float] | np.ndarray
_Z = 1.96
_WORTH_SIFTING = 5_000  # values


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
    return quantiles_of_pieces(Pieces(values), weights, shares)


def quantiles_of_pieces(pieces: Pieces, weights: np.ndarray, shares: Shares) -> np.ndarray:
    return _Distribution(pieces, weights).quantiles(shares)


def summaries_by_model(values: Values, summary: str) -> np.ndarray:
    """Each model's own mean or median. It is NaN for a model in which some replicate has no finite value."""
    pieces, (models, replicates) = Pieces(values), values.shape
    with np.errstate(invalid="ignore"):
        means = pieces.totals(lambda piece, _: piece) / replicates
        if summary == "mean":
            found = means
        elif pieces.has_whole_models:
            found = np.concatenate([np.median(piece, axis=1) for _, piece in pieces])
        else:
            found = np.array([_median_of_model(values, model) for model in range(models)])
    return np.where(np.isfinite(means), found, np.nan)


def _median_of_model(values: Values, model: int) -> float:
    own = Computed((1, values.shape[1]), lambda part: np.asarray(values[model : model + 1, part[1]]))
    return quantiles(own, np.ones(1), [0.5])[0]


def _error_of_mean(shares: np.ndarray, count: int, squares: np.ndarray) -> float:
    """Each model has a fixed number of replicates, so only the spread within models adds to the error."""
    return math.sqrt(shares**2 @ squares / (count * (count - 1))) if count > 1 else math.nan


def effective_replicates(weights: np.ndarray, replicates: int) -> float:
    """How many replicates of equal weight would be as precise as so many of each model."""
    return float(replicates * weights.sum() ** 2 / (weights**2).sum())


def _error_without_events(count: float) -> float:
    """The SD of Jeffreys's posterior for a probability, when none or all of `count` trials had the event."""
    return math.sqrt(0.5 * (count + 0.5) / ((count + 1) ** 2 * (count + 2)))


def summarise(values: Values, weights: np.ndarray, summary: str) -> Summary:
    """Of a statistic. A probability whose replicates all agree is not certain, and has a binomial error."""
    found = summarise_pieces(Pieces(values), weights, summary)
    if summary == "mean" and found.mc_error == 0 and {found.p5, found.p95} <= {0, 1}:
        return found._replace(mc_error=_error_without_events(effective_replicates(weights, values.shape[1])))
    return found


def summarise_pieces(pieces: Pieces, weights: np.ndarray, summary: str) -> Summary:
    """The median's error is that of the share below it, carried through the percentiles (Woodruff 1952).

    If any replicate has no value, neither has the summary. The rest would be a biased sample.
    """
    if pieces.totals(lambda piece, _: np.isnan(piece)).any():
        return Summary(*[math.nan] * len(Summary._fields))
    spread = _Distribution(pieces, weights)
    median, *percentiles = spread.quantiles([0.5, 0.05, 0.25, 0.75, 0.95]).tolist()
    count = pieces.size // len(weights)
    shares = weights / math.fsum(weights)
    with np.errstate(invalid="ignore"):
        if summary == "mean":
            means = pieces.totals(lambda piece, _: piece) / count
            squares = pieces.totals(lambda piece, models: (piece - means[models, None]) ** 2)
            value, error = float(shares @ means), _error_of_mean(shares, count, squares)
        else:
            below = pieces.totals(lambda piece, _: piece <= median)
            reach = _Z * _error_of_mean(shares, count, below * (1 - below / count))
            low, high = spread.quantiles([0.5 - reach, 0.5 + reach]) if reach == reach else (np.nan, np.nan)
            value, error = median, 0.0 if low == high else float(high - low) / (2 * _Z)
    return Summary(value, *percentiles, error)  # type: ignore[call-arg]
