"""One observed series, as a procedure sees it."""

import functools
import math
import operator
from collections.abc import Collection, Mapping

import numpy as np

from mse.errors import InputError, suggest
from mse.management.record import Record


@functools.lru_cache(maxsize=1024)
def _slope_weights(years: tuple[int, ...]) -> list[float]:
    middle = sum(years) / len(years)
    spread = sum((year - middle) ** 2 for year in years)
    return [(year - middle) / spread for year in years]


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
            if year not in self._record.gears:
                raise InputError(f"{self._place}{self.name} has no value for {year}, and the rule needs one.")

    @property
    def values(self) -> np.ndarray:
        """[year, replicate], for the years in `years`."""
        rows = [self.at(year) for year in self.years]
        return np.array(rows).reshape(len(rows), self._record.replicates)

    def at(self, year: int) -> np.ndarray:
        if not self.between(year, year).years:
            raise InputError(f"{self._place}{self.name} has no value for {year}.")
        return self._record.weighted_sum([year], self._calibration([year]))

    def mean(self) -> np.ndarray:
        years = self._at_least(1, "a mean")
        return self._record.weighted_sum(years, [factor / len(years) for factor in self._calibration(years)])

    def recent_mean(self, years: int) -> np.ndarray:
        return self.recent(years).mean()

    def slope(self) -> np.ndarray:
        """The least-squares slope of the log against year: 0.02 is a rise of about 2% a year."""
        years = self._at_least(2, "a slope")
        weights = _slope_weights(tuple(years))
        calibration = sum(map(operator.mul, weights, map(math.log, self._calibration(years))))
        return self._record.weighted_sum(years, weights, calibration, logs=True)

    @property
    def _place(self) -> str:
        return f"{self._record.source}: " if self._record.source else ""

    def _calibration(self, years: list[int]) -> list[float]:
        gears, factors = self._record.gears, self._factors
        return [1.0] * len(years) if factors is None else [factors[gears[year]] for year in years]

    def _at_least(self, count: int, purpose: str) -> list[int]:
        years = self.years
        if len(years) < count:
            raise InputError(
                f"{self._place}{self.name} has {len(years)} observations in the years asked for, up to "
                f"{self._last}, and {purpose} needs {count}. Widen the years, or test `len(series)` first."
            )
        return years
