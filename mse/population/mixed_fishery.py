"""Fleets that have a quota for each of several stocks, and cannot choose among them."""

from typing import NamedTuple

import numpy as np

from mse.population.backend import NUMPY
from mse.population.harvest import CatchRule, Pattern, exposure, highest_rates

MAX_PASSES, SETTLED = 2000, 1e-13


class Ties(NamedTuple):
    """Fleet i has the units from `starts[i]` up to `starts[i + 1]`, one for each stock, and they share one effort.

    It stops at its first quota, unless it `fishes_on` to the last. Each of these units is then followed, `starts[-1]`
    places later, by one that takes the effort beyond its quota and keeps nothing.
    """

    starts: np.ndarray
    fishes_on: bool


NO_TIES = Ties(np.zeros(1, dtype=np.int64), False)


def tied_rates(
    rule: CatchRule,
    numbers: np.ndarray,
    mortality: np.ndarray,
    pattern: Pattern,
    catches: np.ndarray,
    limits: np.ndarray | float,
    ties: Ties,
    has_quota: np.ndarray,
) -> np.ndarray:
    """[replicate, unit]. From no fishing, each pass finds the rates that the quotas need at the last pass's deaths."""
    highest = np.broadcast_to(np.minimum(highest_rates(NUMPY, rule, pattern), limits), catches.shape)
    rates, needed = np.zeros(catches.shape), np.zeros(catches.shape)
    for _ in range(MAX_PASSES):
        exposed = numbers * exposure(NUMPY, rule, mortality, rates @ pattern.selectivity)
        before, needed = needed, np.minimum(catches / np.maximum(exposed @ pattern.by_weight.T, 1e-100), highest)
        rates = needed.copy()
        for units in map(np.arange, ties.starts[:-1], ties.starts[1:]):
            binding = needed[:, units[has_quota[units]]] if has_quota[units].any() else 0 * needed[:, :1]
            effort = binding.max(axis=1) if ties.fishes_on else binding.min(axis=1)
            effort = np.minimum(effort, highest[:, units].min(axis=1))[:, None]
            rates[:, units] = np.minimum(needed[:, units], effort) if ties.fishes_on else effort
            if ties.fishes_on:
                rates[:, units + ties.starts[-1]] = effort - rates[:, units]
        if (abs(needed - before) <= SETTLED * needed).all():
            break
    return rates
