"""One plain description of an assessment. Every reader gives it, and the writer knows nothing else.

Arrays are [year, sex, age] unless they say otherwise. With two sexes the first is female.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from mse.files.cautions import Caution
from mse.importers.curves import Curve

LARGE_GRADIENT = 0.01  # past this, an assessment did not converge


@dataclass
class Fleet:
    """`kept` and `released` are the rates at which it lands fish, and at which it throws them back, live or dead."""

    name: str
    kept: np.ndarray
    catch_weight: np.ndarray
    released: np.ndarray | None = None
    discard_weight: np.ndarray | None = None
    discard_mortality: float = 1.0
    region: int = 0
    is_bycatch: bool = False
    full_rate: np.ndarray | None = None  # [year]: the rate at which selectivity is 1. By default, the highest at age.

    @property
    def dead_discards(self) -> np.ndarray:
        return np.zeros_like(self.kept) if self.released is None else self.released * self.discard_mortality

    @property
    def fishing(self) -> np.ndarray:
        return self.kept + self.dead_discards


@dataclass
class Index:
    """It has a `selectivity`, or that of a `fleet`, or else `ages` with a column of `values` for each."""

    name: str
    years: np.ndarray
    values: np.ndarray  # [observation], or [observation, age] with NaN for a gap
    timing: float
    errors: np.ndarray | None = None  # the SD of each value's log
    selectivity: np.ndarray | None = None
    weight: np.ndarray | None = None  # what one fish adds to it. An index without one counts numbers.
    fleet: str | None = None
    ages: np.ndarray | None = None
    has_plus_group: bool = False
    correlation: float | None = None  # between its ages' errors in one year
    region: int | None = None
    is_cpue: bool = False


class FishingScale(NamedTuple):
    """What an assessment means by its yearly F."""

    kind: Literal[
        "mean", "pooled", "by_numbers", "by_biomass", "catch_over_biomass", "catch_over_numbers", "full_rates"
    ]
    ages: tuple[int, int]

    @property
    def is_of_ages(self) -> bool:
        """True for some kind of mean of F at age."""
        return self.kind in ("mean", "pooled", "by_numbers", "by_biomass")


@dataclass
class Reported:
    """The assessment's own figures [year], with NaN for any that it lacks. Ours are checked against them."""

    ssb: np.ndarray
    recruitment: np.ndarray
    catch: np.ndarray  # with the dead discards
    fishing: np.ndarray
    fishing_scale: FishingScale | None = None
    is_catch_observed: bool = False  # and not the one that it fitted
    points: dict[str, float] = field(default_factory=dict)  # by our names, with each F on the `fishing_scale`


@dataclass
class Assessment:
    """Without `numbers` it is only the inputs of one: its fleet's rates are then shares of the `catch_numbers`."""

    program: str
    files: list[Path]
    years: np.ndarray
    ages: np.ndarray
    numbers: np.ndarray | None  # [year, sex, region, age], at the start of the year
    mortality: np.ndarray
    weight: np.ndarray
    maturity: np.ndarray
    mortality_before_spawning: np.ndarray
    fishing_before_spawning: np.ndarray
    fleets: list[Fleet]
    reported: Reported
    spawning_weight: np.ndarray | None = None
    fecundity: np.ndarray | None = None  # in place of maturity times weight
    catch_numbers: np.ndarray | None = None
    is_pope: bool = False
    has_plus_group: bool | None = True  # None if the files do not say
    regions: list[str] = field(default_factory=lambda: ["all"])
    movement: np.ndarray | None = None  # [age, from, to], at the end of the year
    indices: list[Index] = field(default_factory=list)
    curve: Curve | None = None
    survival_sigma: float | None = 0.0  # None if the files do not say
    survival_bias_correction: bool = False
    survivors_covariance: np.ndarray | None = None  # of the log numbers after the last year, at each age but the first
    last_ssb_cv: float = 0.0  # if it states one
    units: dict[str, str] = field(default_factory=lambda: {"mass": "tonnes", "numbers": "thousands"})
    label: str = ""  # its name in an R file
    iteration: int | None = None
    cautions: list[Caution] = field(default_factory=list)

    def caution(self, kind: str, finding: str) -> None:
        self.cautions.append(Caution(kind, finding))

    @property
    def sexes(self) -> int:
        return self.mortality.shape[1]

    @property
    def fishing(self) -> np.ndarray:
        """[year, sex, region, age]."""
        total = np.zeros((len(self.years), self.sexes, len(self.regions), len(self.ages)))
        for fleet in self.fleets:
            total[:, :, fleet.region] += fleet.fishing
        return total

    @property
    def output_per_fish(self) -> np.ndarray:
        """What a fish that lives to spawn adds to the spawning biomass."""
        if self.fecundity is not None:
            return self.fecundity
        return self.maturity * (self.weight if self.spawning_weight is None else self.spawning_weight)


def discarding_fleet(
    name: str,
    fishing: np.ndarray,
    catch_weight: np.ndarray,
    landed_share: np.ndarray,
    landed_weight: np.ndarray,
    discard_weight: np.ndarray,
) -> Fleet:
    """From a catch that is split as ICES splits it. All discards die, and the two weights average to the catch's."""
    if not (landed_share < 1 - 1e-9).any():
        return Fleet(name, fishing, catch_weight)
    landed_share = np.clip(landed_share, 0, 1)
    landed_weight = np.where(landed_weight > 0, landed_weight, catch_weight)
    discard_weight = np.where(discard_weight > 0, discard_weight, catch_weight)
    mixed = landed_share * landed_weight + (1 - landed_share) * discard_weight
    scale = np.where((mixed > 0) & (catch_weight > 0), catch_weight / np.maximum(mixed, 1e-300), 1)
    return Fleet(
        name,
        kept=fishing * landed_share,
        catch_weight=landed_weight * scale,
        released=fishing * (1 - landed_share),
        discard_weight=discard_weight * scale,
    )
