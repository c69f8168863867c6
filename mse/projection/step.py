"""What passes between the closed loop and a population: one year's instructions, and what came of them."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from mse.population.dynamics import Conditions
from mse.population.harvest import CatchRule
from mse.population.mixed_fishery import NO_TIES, Ties
from mse.population.retention import Catch

NO_QUOTA = 1e150  # a catch that no fishing reaches, so that the limit on the rate decides


class Line(NamedTuple):
    """What one unit of a step stands for: a fleet, or its fishing of one stock. Both are positions."""

    kind: Literal["quota", "over_quota", "effort", "bycatch"]
    fleet: int
    stock: int | None = None


class Fishery(NamedTuple):
    """One year's fishing by the model's own units, from which the step for any controls can be made."""

    catch: Catch  # [unit, cell]
    discard_mortality: np.ndarray  # [unit, 1]
    kept_at_length: np.ndarray  # [unit, sex, length]: the shape of its landings along the lengths of any one age
    splits: np.ndarray  # [fleet, unit]: of a fleet's rate, under a TAC
    last_rates: np.ndarray  # [unit]: those of the last year of history, which are an effort of 1
    bycatch_rates: np.ndarray  # [unit]
    fleet_shares: np.ndarray  # [fleet]: of a TAC for all
    stock_shares: np.ndarray  # [fleet, stock]: of each stock's TAC
    region_shares: np.ndarray  # [fleet, region]: of its effort


@dataclass(frozen=True, eq=False)
class Step:
    """Each unit takes its share of a catch. With `as_rates`, it is a share of a fishing rate.

    Where replicates differ, as in their drawn parameters, the fields in VARIED have the variants on a first axis.
    """

    rule: CatchRule
    conditions: Conditions
    index_weights: np.ndarray  # [series, cell]: what one fish adds to an index
    index_timings: np.ndarray  # [series]
    mean_f_ages: np.ndarray
    fishery: Fishery
    lines: tuple[Line, ...]  # [unit]
    shares: np.ndarray  # [unit]
    effort_per_rate: np.ndarray  # [unit]
    unit_rates: np.ndarray | None = None  # [unit, the model's unit]: the rates that a rate of 1 stands for
    as_rates: bool = False
    ties: Ties = NO_TIES
    is_plain: bool = False  # true if all that is landed counts toward one TAC, and nothing else does

    @property
    def has_variants(self) -> bool:
        return self.shares.ndim == 2


VARIED = ("conditions", "index_weights", "fishery", "shares", "effort_per_rate", "unit_rates")


class Orders(NamedTuple):
    """Both are [unit, replicate], but a single row of `catches` serves all the units."""

    catches: np.ndarray
    limits: np.ndarray | None = None  # on the rates


class Details(NamedTuple):
    discards: np.ndarray  # [stock, replicate]
    rates: np.ndarray  # [unit, replicate]
    counted: np.ndarray  # the same
    landings: np.ndarray  # the same


class Outcome(NamedTuple):
    """The first four are [stock, replicate]."""

    ssb: np.ndarray
    recruitment: np.ndarray
    catch: np.ndarray  # the landings
    fishing: np.ndarray
    abundance: np.ndarray  # [series, replicate]
    details: Details | None = None
