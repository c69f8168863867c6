"""One year's arrays in the sparse form that the kernel walks, so that its cost follows the cells and moves."""

from typing import NamedTuple

import numpy as np

from mse.population.backend import NUMPY
from mse.population.dynamics import Conditions, by_cell, grow_older, with_recruits
from mse.population.harvest import highest_rates
from mse.projection.lanes import Lanes, inlined, load, spread
from mse.projection.step import Step


class Sums(NamedTuple):
    """A sparse matrix. Sum i is of `weight` times the row `source`, over the links `start[i]` up to `start[i + 1]`."""

    start: np.ndarray
    source: np.ndarray
    weight: np.ndarray


class Tables(NamedTuple):
    is_pope: bool
    as_rates: bool
    max_fishing: float
    curves: np.ndarray  # [stock, (r0, ssb0, steepness, gamma, is Ricker)]
    shares: np.ndarray  # [unit]
    highest_rates: np.ndarray  # [unit]
    # By cell:
    mortality: np.ndarray
    half_year_survival: np.ndarray
    fecundity: np.ndarray
    settling: np.ndarray  # the cell's share of its stock's recruits
    fishing: Sums  # of the units' rates
    catch_weight: np.ndarray  # for each link of `fishing`
    # Sums of cells. Their weights include survival from natural causes.
    exploitable: Sums  # by unit, at mid-year
    counted: Sums  # by series
    next_numbers: Sums  # by cell
    index_timings: np.ndarray
    series_in_time: np.ndarray


@inlined
def weighted_sum(sums: Sums, target: int, rows: np.ndarray) -> Lanes:
    """Gathering keeps the total in registers, where adding each row to its targets would go through memory."""
    total = spread(0.0)
    for link in range(sums.start[target], sums.start[target + 1]):
        total += sums.weight[link] * load(rows[sums.source[link]])
    return total


def _sums(count: int, targets: np.ndarray, sources: np.ndarray, weights: np.ndarray) -> Sums:
    """Positions are unsigned, which spares compiled code from testing each for a negative index."""
    order = np.argsort(targets, kind="stable")
    start = np.searchsorted(targets[order], np.arange(count + 1))
    return Sums(start.astype(np.uint64), sources[order].astype(np.uint64), weights[order].astype(float))


def _sparse(matrix: np.ndarray) -> Sums:
    targets, sources = np.nonzero(matrix)
    return _sums(len(matrix), targets, sources, matrix[targets, sources])


def _moves(year: Conditions) -> Sums:
    shape, mortality = year.mortality.shape, by_cell(year.mortality)
    stock, sex, region, age = np.unravel_index(np.arange(mortality.size), shape)
    destinations = year.movement[stock, age, region]
    moved, to_region = np.nonzero(destinations)
    older = grow_older(NUMPY, np.eye(shape[-1])).argmax(axis=1)[age[moved]]
    arrivals = np.ravel_multi_index((stock[moved], sex[moved], to_region, older), shape)
    return _sums(mortality.size, arrivals, moved, destinations[moved, to_region] * np.exp(-mortality[moved]))


def kernel_tables(step: Step) -> Tables:
    year, shape = step.conditions, step.conditions.mortality.shape
    mortality = by_cell(year.mortality).copy()
    selectivity, by_weight = (part.T * (step.shares > 0) for part in year.pattern)
    caught, units = np.nonzero(selectivity + by_weight)
    return Tables(
        is_pope=step.rule.is_pope,
        as_rates=step.as_rates,
        max_fishing=float(step.rule.max_fishing),
        curves=np.column_stack(year.curve).astype(float),
        shares=step.shares.astype(float),
        highest_rates=highest_rates(NUMPY, step.rule, year.pattern),
        mortality=mortality,
        half_year_survival=np.exp(-mortality / 2),
        fecundity=by_cell(year.fecundity).copy(),
        settling=by_cell(with_recruits(np.zeros(shape), np.ones(shape[0]), year.settlement)),
        fishing=_sums(mortality.size, caught, units, selectivity[caught, units]),
        catch_weight=by_weight[caught, units],
        exploitable=_sparse(by_weight.T * np.exp(-mortality / 2)),
        counted=_sparse(step.index_weights * np.exp(-np.outer(step.index_timings, mortality))),
        next_numbers=_moves(year),
        index_timings=step.index_timings.astype(float),
        series_in_time=np.argsort(step.index_timings, kind="stable"),
    )
