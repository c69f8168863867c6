"""What passes between the closed loop and a population: one year's instructions, and what came of them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mse.population.dynamics import Conditions
from mse.population.harvest import CatchRule


@dataclass(frozen=True, eq=False)
class Step:
    """Each unit takes its share of the year's total catch. With `as_rates`, the shares are fishing rates."""

    rule: CatchRule
    conditions: Conditions
    shares: np.ndarray  # [unit]
    as_rates: bool
    index_weights: np.ndarray  # [series, cell]: what one fish adds to an index
    index_timings: np.ndarray  # [series]


class Outcome(NamedTuple):
    """Each is [stock, replicate], but for `abundance`, which is [series, replicate]."""

    ssb: np.ndarray
    recruitment: np.ndarray
    catch: np.ndarray
    fishing: np.ndarray  # in the most heavily fished cell
    abundance: np.ndarray
