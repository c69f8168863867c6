"""Standard normal errors that follow one another through the years as an AR(1) process.

Each of their parameters may be a number, or an array with one for each replicate.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from mse.errors import InputError
from mse.projection.streams import Streams
from mse.simd.rows import fill_exponentials
from mse.specs.future import Correlation

Mixture = dict[str, float]  # the weight of each process's own draw in an error


def mixtures(
    key: str, correlations: Sequence[Correlation], processes: Mapping[str, tuple[str, ...]]
) -> dict[str, Mixture]:
    """Those that give the errors their correlations. `processes` gives the stock, and any series, of each.

    They are taken in the order of their names, so the order of a model's file moves no number.
    """
    names = sorted(processes)
    if not correlations or not names:
        return {name: {name: 1.0} for name in names}
    matrix = np.zeros((len(names), len(names)))
    for entry in correlations:
        is_covered = np.array([entry.covers(*processes[name]) for name in names])
        matrix[np.outer(is_covered, is_covered)] = entry.correlation
    np.fill_diagonal(matrix, 1 + 1e-14)  # so that a correlation of 1 has a root too
    try:
        root = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise InputError(f"{key}: no errors can have all these correlations at once. Make them weaker.") from None
    return {
        name: {other: weight for other, weight in zip(names, row.tolist(), strict=True) if weight}
        for name, row in zip(names, root / np.linalg.norm(root, axis=1, keepdims=True), strict=True)
    }


class Noise:
    def __init__(
        self, streams: Streams, mixture: Mixture, autocorrelation: float, last: tuple[int, float | np.ndarray] | None
    ) -> None:
        """`last` is the year and size of the last known error, from which the process continues."""
        self._streams = streams
        self._mixture = mixture
        self._autocorrelation = autocorrelation
        self._has_memory = bool(np.any(autocorrelation))
        self.last = last

    def draw(self, year: int) -> np.ndarray:
        draws = [self._streams.normals(process, year) for process in self._mixture]
        errors = draws[0]
        if len(draws) > 1:
            errors = np.asarray(sum(map(np.multiply, draws, self._mixture.values())))
        if self._has_memory and self.last is not None:
            last_year, last_errors = self.last
            memory = self._autocorrelation ** (year - last_year)
            errors *= np.sqrt(1 - memory**2)
            errors += memory * last_errors
        self.last = (year, errors)
        return errors


def lognormal(errors: np.ndarray, sd: float, log_median: float = 0.0) -> np.ndarray:
    if isinstance(sd, np.ndarray) or isinstance(log_median, np.ndarray):
        errors, sd, log_median = errors * sd + log_median, 1.0, 0.0
    factors = np.empty(errors.shape)
    fill_exponentials(errors.ravel(), float(sd), float(log_median), factors.ravel())
    return factors
