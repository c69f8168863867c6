"""What a block of replicates did, year by year. Performance statistics are computed from this."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from mse.data.arrays import SeriesKey
from mse.errors import InputError

ByStock = dict[str, np.ndarray]
WHOLE_FISHERY = ("tac", "shortfall", "review")
BY_STOCK = ("catch", "ssb", "recruitment", "fishing")
# These cost time, and are worked out only for a run that stores them or has a statistic that may need them.
EXTRA_BY_STOCK, BY_FLEET = ("discards", "dynamic_ssb0"), ("effort", "fleet_catch")
# By stock, for a procedure with a full assessment. They are NaN in a year that has none.
OF_ASSESSMENTS = ("estimated_ssb", "estimated_fishing", "failed_fit")
BY_NAME = (*BY_STOCK, *EXTRA_BY_STOCK, *BY_FLEET, *OF_ASSESSMENTS)


class Benchmarks(NamedTuple):
    """The operating model's reference points by stock, and its past by year. One that does not exist is NaN.

    Where parameters are drawn, a number that differs among the draws is an array, with a value for each replicate.
    """

    ssb0: dict[str, float]
    ssb_msy: dict[str, float]
    f_msy: dict[str, float]
    msy: dict[str, float]
    past_ssb: dict[int, dict[str, float]]
    past_index: dict[SeriesKey, dict[int, float]]
    on_cap: dict[str, Any] = {}  # true where FMSY is the highest rate allowed
    points: dict[str, dict[str, float]] = {}  # the others that the scenario or the model names, by name
    yearly: dict[str, dict[str, dict[int, float]]] = {}  # by name, stock and year


def _of_replicate(part: Any, replicate: int) -> Any:
    if isinstance(part, dict):
        return {key: _of_replicate(value, replicate) for key, value in part.items()}
    return part[replicate].item() if isinstance(part, np.ndarray) else part


@dataclass(frozen=True)
class Trajectories:
    """Every array is [year, replicate]. Most are in dicts: by stock, by fleet, or for `index` by (series, stock)."""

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
    draws: np.ndarray | None = None  # each replicate's draw of the parameters
    discards: ByStock = field(default_factory=dict)
    dynamic_ssb0: ByStock = field(default_factory=dict)
    effort: dict[str, np.ndarray] = field(default_factory=dict)
    fleet_catch: dict[str, np.ndarray] = field(default_factory=dict)
    estimated_ssb: ByStock = field(default_factory=dict)  # each year's, by the assessment of the year after it
    estimated_fishing: ByStock = field(default_factory=dict)
    failed_fit: ByStock = field(default_factory=dict)  # the way in which the fit behind the year's TAC failed, or 0

    @property
    def total_catch(self) -> np.ndarray:
        return np.asarray(sum(self.catch.values()))

    def between(self, first: int, last: int) -> "Trajectories":
        rows = slice(max(first - self.years[0], 0), max(last + 1 - self.years[0], 0))
        plain = {name: getattr(self, name)[rows] for name in ("years", "previous_tac", *WHOLE_FISHERY)}
        nested: dict[str, Any] = {
            name: {key: values[rows] for key, values in getattr(self, name).items()} for name in (*BY_NAME, "index")
        }
        return replace(self, whole=self.whole or self, **plain, **nested)

    def by_draw(self) -> Iterator[tuple[np.ndarray, "Trajectories"]]:
        """The replicates that share each draw, and their trajectories, whose benchmarks are plain numbers."""
        assert self.draws is not None
        order = np.argsort(self.draws, kind="stable")
        for replicates in np.split(order, np.flatnonzero(np.diff(self.draws[order])) + 1):
            yield (
                replicates,
                self._of(replicates, Benchmarks._make(_of_replicate(part, replicates[0]) for part in self.benchmarks)),
            )

    def _of(self, replicates: np.ndarray, benchmarks: Benchmarks) -> "Trajectories":
        plain = {name: getattr(self, name)[:, replicates] for name in ("previous_tac", *WHOLE_FISHERY)}
        nested: dict[str, Any] = {
            name: {key: values[:, replicates] for key, values in getattr(self, name).items()}
            for name in (*BY_NAME, "index")
        }
        whole = self.whole and self.whole._of(replicates, benchmarks)
        return replace(self, benchmarks=benchmarks, whole=whole, draws=None, **plain, **nested)

    def point(self, name: str, stock: str) -> np.ndarray | float:
        """A reference point by name, to set against [year, replicate]. It is NaN where there is no such point."""
        points = self.benchmarks
        if name in ("ssb0", "ssb_msy", "f_msy", "msy"):
            return getattr(points, name)[stock]
        if name == "dynamic_ssb0" and self.dynamic_ssb0:
            return self.dynamic_ssb0[stock]
        if name in points.yearly:
            by_year = [points.yearly[name][stock][year] for year in self.years]
            return np.array([np.broadcast_to(value, self.tac.shape[1:]) for value in by_year])
        if name not in points.points:
            raise InputError(f"there is no reference point '{name}'. List it under `reference_points` in the scenario.")
        return points.points[name][stock]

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
