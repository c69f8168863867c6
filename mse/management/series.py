"""One observed series, as a procedure sees it."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from mse.errors import InputError, suggest


class Record:
    """The observations released so far. A real one is a number; a simulated one has a value for each replicate."""

    def __init__(self, name: str, replicates: int, lag: int, source: str = "") -> None:
        self.name, self.replicates, self.lag, self.source = name, replicates, lag, source
        self.values: dict[int, Any] = {}
        self.gears: dict[int, str] = {}
        self.first_use_of_gear: dict[str, str] = {}
        self._logs: dict[int, Any] = {}

    def add(self, year: int, value: Any, gear: str = "", place: str = "") -> None:
        """Years must come in order."""
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
        self.values[year], self.gears[year] = value, gear
        if gear not in self.first_use_of_gear:
            self.first_use_of_gear[gear] = place or f"{self.name} in {year}"

    def log(self, year: int) -> Any:
        if year not in self._logs:
            self._logs[year] = np.log(self.values[year])
        return self._logs[year]

    def known_in(self, year: int) -> "Series":
        return Series(self, next(iter(self.values), year), year - self.lag)


class Series:
    """Observations by year. Years without one are left out, so gaps need no special handling.

    Every result has one value for each replicate.
    """

    __slots__ = ("_factors", "_first", "_last", "_record")

    def __init__(self, record: Record, first: int, last: int, factors: Mapping[str, float] | None = None) -> None:
        self._record, self._first, self._last, self._factors = record, first, last, factors

    @property
    def name(self) -> str:
        return self._record.name

    @property
    def latest(self) -> int:
        """The last year that could have been observed by now, whether or not it was."""
        return self._last

    @property
    def years(self) -> list[int]:
        """The years with an observation."""
        gears, factors = self._record.gears, self._factors
        span = range(self._first, self._last + 1)
        return [year for year in span if year in gears and (factors is None or gears[year] in factors)]

    def __len__(self) -> int:
        return len(self.years)

    def __repr__(self) -> str:
        return f"<Series {self.name}: {len(self)} observations to {self._last}>"

    def between(self, first: int, last: int) -> "Series":
        """The part from `first` to `last`, both included."""
        return Series(self._record, max(first, self._first), min(last, self._last), self._factors)

    def recent(self, years: int) -> "Series":
        """The last so many calendar years, up to `latest`."""
        return self.between(self._last - years + 1, self._last)

    def calibrated(self, factors: Mapping[str, float], skip: Collection[str] = ()) -> "Series":
        """Each observation times the factor of its gear. Gears in `skip` are left out; any other is an error."""
        for gear, place in self._record.first_use_of_gear.items():
            if gear not in factors and gear not in skip:
                problem = f"unknown gear '{gear}'" if gear else "the gear is not given"
                raise InputError(f"{place}: {problem}. {suggest(gear, [*factors, *skip])}")
        return Series(self._record, self._first, self._last, factors)

    def require_every_year(self, first: int, last: int) -> None:
        """Stop with a clear error if any of these years has no observation."""
        for year in range(first, last + 1):
            if year not in self._record.values:
                raise InputError(f"{self._place}{self.name} has no value for {year}, and the rule needs one.")

    @property
    def values(self) -> np.ndarray:
        """[year, replicate], for the years in `years`."""
        rows = [self.at(year) for year in self.years]
        return np.array(rows).reshape(len(rows), self._record.replicates)

    def at(self, year: int) -> np.ndarray:
        if year not in self._record.values or not self.between(year, year).years:
            raise InputError(f"{self._place}{self.name} has no value for {year}.")
        return self._weighted_sum([self._record.values[year]], [self._factor(year)])

    def mean(self) -> np.ndarray:
        years = self._at_least(1, "a mean")
        rows = [self._record.values[year] for year in years]
        return self._weighted_sum(rows, [self._factor(year) / len(years) for year in years])

    def recent_mean(self, years: int) -> np.ndarray:
        return self.recent(years).mean()

    def slope(self) -> np.ndarray:
        """The least-squares slope of the log against year: 0.02 is a rise of about 2% a year."""
        years = self._at_least(2, "a slope")
        middle = sum(years) / len(years)
        spread = sum((year - middle) ** 2 for year in years)
        weights = [(year - middle) / spread for year in years]
        calibration = sum(w * math.log(self._factor(year)) for w, year in zip(weights, years, strict=True))
        return self._weighted_sum([self._record.log(year) for year in years], weights, calibration)

    @property
    def _place(self) -> str:
        return f"{self._record.source}: " if self._record.source else ""

    def _factor(self, year: int) -> float:
        return 1.0 if self._factors is None else self._factors[self._record.gears[year]]

    def _at_least(self, count: int, purpose: str) -> list[int]:
        years = self.years
        if len(years) < count:
            raise InputError(
                f"{self._place}{self.name} has {len(years)} observations in the years asked for, up to "
                f"{self._last}, and {purpose} needs {count}. Widen the years, or test `len(series)` first."
            )
        return years

    def _weighted_sum(self, rows: list[Any], weights: list[float], constant: float = 0.0) -> np.ndarray:
        # A matrix product would round differently as the number of replicates changes.
        total = None
        for row, weight in zip(rows, weights, strict=True):
            if not isinstance(row, np.ndarray):
                constant += weight * row
            elif total is None:
                total = weight * row
            else:
                total += weight * row
        if total is None:
            return np.full(self._record.replicates, constant)
        if constant:
            total += constant
        return total
