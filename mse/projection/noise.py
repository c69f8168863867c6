"""Standard normal errors that follow one another through the years as an AR(1) process.

Each of their parameters may be a number, or an array with one for each replicate.
"""

import numpy as np

from mse.projection.streams import Streams


class Noise:
    def __init__(
        self, streams: Streams, process: str, autocorrelation: float, last: tuple[int, float | np.ndarray] | None
    ) -> None:
        """`last` is the year and size of the last known error, from which the process continues."""
        self._streams = streams
        self._process = process
        self._autocorrelation = autocorrelation
        self._has_memory = bool(np.any(autocorrelation))
        self.last = last

    def draw(self, year: int) -> np.ndarray:
        errors = self._streams.normals(self._process, year)
        if self._has_memory and self.last is not None:
            last_year, last_errors = self.last
            memory = self._autocorrelation ** (year - last_year)
            errors *= np.sqrt(1 - memory**2)
            errors += memory * last_errors
        self.last = (year, errors)
        return errors


def lognormal(errors: np.ndarray, sd: float, log_median: float = 0.0) -> np.ndarray:
    factors = errors * sd
    if isinstance(log_median, np.ndarray) or log_median:
        factors += log_median
    return np.exp(factors, out=factors)
