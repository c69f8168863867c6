"""Samples of ages or lengths, as a procedure sees them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mse.errors import InputError

AGES, LENGTHS = "ages", "lengths"  # in a procedure's `asks_for`
SECTIONS = {AGES: "age_compositions", LENGTHS: "length_compositions"}  # of a model's file


class SampleKey(NamedTuple):
    kind: str  # AGES or LENGTHS
    series: str
    stock: str

    @property
    def name(self) -> str:
        return f"the {self.kind} of {self.stock} from {self.series}"


class YearsSample(NamedTuple):
    """A real one has a replicate axis of length 1."""

    proportions: np.ndarray  # [sex, bin, replicate]
    size: np.ndarray  # [replicate]


@dataclass(frozen=True, eq=False)
class Compositions:
    """One series of samples. Years without one are left out.

    `bins` are the ages, or the lower edges of the length classes. The first and last take all the fish beyond them.
    `latest` is the last year that could have been sampled by now.
    """

    name: str
    stock: str
    bins: np.ndarray
    midpoints: np.ndarray
    is_of_catch: bool
    latest: int
    _replicates: int
    _samples: Mapping[int, YearsSample] = field(repr=False)

    @property
    def years(self) -> list[int]:
        return list(self._samples)

    def __len__(self) -> int:
        return len(self._samples)

    def between(self, first: int, last: int) -> "Compositions":
        """The part from `first` to `last`, both included."""
        kept = {year: sample for year, sample in self._samples.items() if first <= year <= last}
        return replace(self, latest=min(last, self.latest), _samples=kept)

    def recent(self, years: int) -> "Compositions":
        """The last so many calendar years, up to `latest`."""
        return self.between(self.latest - years + 1, self.latest)

    def at(self, year: int, *, by_sex: bool = False) -> np.ndarray:
        """Proportions [bin, replicate], or [sex, bin, replicate]. They are all zero where nothing was caught."""
        proportions = self._of(year).proportions
        by_replicate = np.broadcast_to(proportions, (*proportions.shape[:2], self._replicates))
        return by_replicate.copy() if by_sex else by_replicate.sum(axis=0)

    def sample_size(self, year: int) -> np.ndarray:
        """The number of fish. It is NaN for a series whose likelihood does not count them."""
        return np.broadcast_to(self._of(year).size, self._replicates).copy()

    def pooled(self) -> np.ndarray:
        """Proportions [bin, replicate] over all the years, each with the same weight."""
        total = sum(map(self.at, self.years), np.zeros((len(self.bins), self._replicates)))
        return total / np.maximum(sum(total), 1e-300)

    def mean(self, above: ArrayLike = -np.inf) -> np.ndarray:
        """The pooled mean age or length of the fish in the bins from `above` on. It is NaN where there are none."""
        counted = self.pooled() * (self.bins[:, None] >= np.asarray(above))
        # Summed bin by bin, so that a replicate is the same to the last digit in a block of any size.
        with np.errstate(invalid="ignore"):
            return np.asarray(sum(counted * self.midpoints[:, None]) / sum(counted))

    def _of(self, year: int) -> YearsSample:
        if year not in self._samples:
            raise InputError(f"{self.name} have no sample in {year}. Their `years` lists those that have one.")
        return self._samples[year]


@dataclass(frozen=True, eq=False)
class SampleRecord:
    """All of a series' samples so far. A procedure gets only those whose lag has passed."""

    key: SampleKey
    bins: np.ndarray
    lag: int
    is_of_catch: bool
    samples: dict[int, YearsSample]

    def known_in(self, year: int, replicates: int) -> Compositions:
        half_width = (self.bins[1] - self.bins[0]) / 2 if self.key.kind == LENGTHS else 0
        latest = year - self.lag
        return Compositions(
            name=self.key.name,
            stock=self.key.stock,
            bins=self.bins.copy(),
            midpoints=self.bins + half_width,
            is_of_catch=self.is_of_catch,
            latest=latest,
            _replicates=replicates,
            _samples={sampled: sample for sampled, sample in self.samples.items() if sampled <= latest},
        )
