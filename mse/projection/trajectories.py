"""What a block of replicates did, year by year. Performance statistics are computed from this."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mse.data.arrays import SeriesKey
from mse.errors import InputError

ByStock = dict[str, np.ndarray]
WHOLE_FISHERY = ("tac", "shortfall", "review")
BY_STOCK = ("catch", "ssb", "recruitment", "fishing")


class Benchmarks(NamedTuple):
    """The operating model's reference points by stock, and its past by year. One that does not exist is NaN."""

    ssb0: dict[str, float]
    ssb_msy: dict[str, float]
    f_msy: dict[str, float]
    msy: dict[str, float]
    past_ssb: dict[int, dict[str, float]]
    past_index: dict[SeriesKey, dict[int, float]]
    on_cap: tuple[str, ...] = ()  # the stocks whose FMSY is the highest rate allowed


@dataclass(frozen=True)
class Trajectories:
    """Every array is [year, replicate]. Those of the stocks are in dicts by stock, and `index` by (series, stock)."""

    years: range
    tac: np.ndarray
    previous_tac: np.ndarray  # the TAC of the year before each
    shortfall: np.ndarray  # true where the catch could not be taken
    review: np.ndarray
    catch: ByStock
    ssb: ByStock
    recruitment: ByStock
    fishing: ByStock
    index: dict[SeriesKey, np.ndarray]
    benchmarks: Benchmarks
    whole: "Trajectories | None" = None

    @property
    def total_catch(self) -> np.ndarray:
        return np.asarray(sum(self.catch.values()))

    def between(self, first: int, last: int) -> "Trajectories":
        rows = slice(max(first - self.years[0], 0), max(last + 1 - self.years[0], 0))
        plain = {name: getattr(self, name)[rows] for name in ("years", "previous_tac", *WHOLE_FISHERY)}
        nested: dict[str, Any] = {
            name: {key: values[rows] for key, values in getattr(self, name).items()} for name in (*BY_STOCK, "index")
        }
        return replace(self, whole=self.whole or self, **plain, **nested)

    def ssb_in(self, stock: str, year: int) -> np.ndarray | float:
        """Spawning biomass in any year, past or projected."""
        whole = self.whole or self
        if year in whole.years:
            return whole.ssb[stock][year - whole.years[0]]
        if year not in self.benchmarks.past_ssb:
            raise InputError(f"there is no spawning biomass for {year}.")
        return self.benchmarks.past_ssb[year][stock]

    def index_in(self, key: SeriesKey, year: int) -> np.ndarray | float:
        """An index in any year, real or projected."""
        whole = self.whole or self
        if year in whole.years:
            return whole.index[key][year - whole.years[0]]
        if year not in self.benchmarks.past_index[key]:
            raise InputError(f"{key[0]} has no real value for {key[1]} in {year}.")
        return self.benchmarks.past_index[key][year]
