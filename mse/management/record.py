"""The store behind a series: the observations released so far."""

import math
from collections.abc import Sequence

import numpy as np

from mse.simd.rows import fill_logs, fill_weighted_sum

_SPARE_ROWS = 7  # so that a window of the usual length never outgrows the first ring


class Record:
    """A real observation is a number. A simulated one has a value for each replicate, kept in a row of `rows`.

    `rows` [year, replicate] starts at `first_row_year`, and a row is written only when it is released.
    """

    def __init__(
        self,
        name: str,
        replicates: int,
        lag: int,
        source: str = "",
        rows: np.ndarray | None = None,
        first_row_year: int = 0,
    ) -> None:
        self.name, self.replicates, self.lag, self.source = name, replicates, lag, source
        self.gears: dict[int, str] = {}  # of every year with an observation
        self.first_use_of_gear: dict[str, str] = {}
        self._real: dict[int, float] = {}
        self._rows, self._first_row_year = np.empty((0, replicates)) if rows is None else rows, first_row_year
        self._logs = np.empty((0, replicates))  # a ring of the rows that slopes have lately needed
        self._logged: dict[int, int] = {}  # which row each place in the ring holds

    def add(self, year: int, value: float | np.ndarray, gear: str = "", place: str = "") -> None:
        """Years must come in order."""
        if isinstance(value, np.ndarray):
            self._rows[year - self._first_row_year] = value
        else:
            self._real[year] = value
        self.gears[year] = gear
        if gear not in self.first_use_of_gear:
            self.first_use_of_gear[gear] = place or f"{self.name} in {year}"

    def weighted_sum(
        self, years: Sequence[int], weights: Sequence[float], constant: float = 0.0, *, logs: bool = False
    ) -> np.ndarray:
        """`constant` plus the weighted observations, or their logs, for each replicate."""
        rows, row_weights = [], []
        for year, weight in zip(years, weights, strict=True):
            if year in self._real:
                constant += weight * (_log(self._real[year]) if logs else self._real[year])
                continue
            rows.append(year - self._first_row_year)
            row_weights.append(weight)
        if rows and logs:
            rows = self._log_places(rows)
        total = np.empty(self.replicates)
        if rows:
            table = self._logs if logs else self._rows
            fill_weighted_sum(table, np.array(rows), np.array(row_weights), constant, total)
        else:
            total.fill(constant)
        return total

    def _log_places(self, rows: list[int]) -> list[int]:
        if rows[-1] - rows[0] >= len(self._logs):
            self._logs, self._logged = np.empty((rows[-1] - rows[0] + _SPARE_ROWS, self.replicates)), {}
        places = [row % len(self._logs) for row in rows]
        for row, place in zip(rows, places, strict=True):
            if self._logged.get(place) != row:
                fill_logs(self._rows[row], self._logs[place])
                self._logged[place] = row
        return places


def _log(value: float) -> float:
    return math.log(value) if value > 0 else -math.inf  # a catch can be zero
