"""One year's arrays in the sparse form that the kernel walks, so that its cost follows the cells and moves."""

from typing import Any, NamedTuple

import numpy as np

from mse.population.backend import NUMPY
from mse.population.dynamics import Conditions, by_cell, grow_older, with_recruits
from mse.population.harvest import highest_rates
from mse.population.recruitment import ricker_beta
from mse.projection.lanes import Lanes, given, inlined, load, spread
from mse.projection.step import Step


class Sums(NamedTuple):
    """A sparse matrix. Sum i is of `weight` times the row `source`, over the links `start[i]` up to `start[i + 1]`."""

    start: np.ndarray
    source: np.ndarray
    weight: np.ndarray


class Tables(NamedTuple):
    """Where parameters are drawn, each array of floats but the timings has a further, last axis for the lanes."""

    is_pope: bool
    as_rates: bool
    max_fishing: float
    curves: np.ndarray  # [stock, (r0, ssb0, steepness, gamma, is Ricker, beta)]
    shares: np.ndarray  # [unit]
    highest_rates: np.ndarray  # [unit]
    # By cell:
    mortality: np.ndarray
    half_year_survival: np.ndarray
    fecundity: np.ndarray
    is_nursery: np.ndarray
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
        total += given(sums.weight[link]) * load(rows[sums.source[link]])
    return total


def _sums(count: int, targets: np.ndarray, sources: np.ndarray, weights: np.ndarray) -> Sums:
    """Positions are unsigned, which spares compiled code from testing each for a negative index."""
    order = np.argsort(targets, kind="stable")
    start = np.searchsorted(targets[order], np.arange(count + 1))
    return Sums(
        start.astype(np.uint64), sources[order].astype(np.uint64), np.ascontiguousarray(weights[..., order], float)
    )


def _in_any_draw(values: np.ndarray, axes: int) -> np.ndarray:
    """Where an array of so many `axes` is not zero. It may have the draws on one more, in front."""
    return (values != 0).any(axis=tuple(range(values.ndim - axes)))


def _sparse(matrix: np.ndarray) -> Sums:
    targets, sources = np.nonzero(_in_any_draw(matrix, 2))
    return _sums(matrix.shape[-2], targets, sources, matrix[..., targets, sources])


def _moves(year: Conditions) -> Sums:
    shape, mortality = year.mortality.shape[-4:], by_cell(year.mortality)
    cells = mortality.shape[-1]
    stock, sex, region, age = np.unravel_index(np.arange(cells), shape)
    destinations = year.movement[..., stock, age, region, :]
    moved, to_region = np.nonzero(_in_any_draw(destinations, 2))
    older = grow_older(NUMPY, np.eye(shape[-1])).argmax(axis=1)[age[moved]]
    arrivals = np.ravel_multi_index((stock[moved], sex[moved], to_region, older), shape)
    return _sums(cells, arrivals, moved, destinations[..., moved, to_region] * np.exp(-mortality[..., moved]))


def kernel_tables(step: Step) -> Tables:
    """If the step has the draws on its first axis, so have the tables, until `tables_by_lane`."""
    year, shape = step.conditions, step.conditions.mortality.shape
    mortality = by_cell(year.mortality).copy()
    selectivity, by_weight = (part * (step.shares[..., None] > 0) for part in year.pattern)
    caught, units = np.nonzero(_in_any_draw(selectivity + by_weight, 2).T)
    settling = by_cell(with_recruits(np.zeros(shape), np.ones(shape[-4]), year.settlement))
    return Tables(
        is_pope=step.rule.is_pope,
        as_rates=step.as_rates,
        max_fishing=float(step.rule.max_fishing),
        curves=np.stack([*year.curve, ricker_beta(NUMPY, year.curve)], axis=-1).astype(float),
        shares=step.shares.astype(float),
        highest_rates=highest_rates(NUMPY, step.rule, year.pattern),
        mortality=mortality,
        half_year_survival=np.exp(-mortality / 2),
        fecundity=by_cell(year.fecundity).copy(),
        is_nursery=_in_any_draw(settling, 1),
        settling=settling,
        fishing=_sums(mortality.shape[-1], caught, units, selectivity[..., units, caught]),
        catch_weight=by_weight[..., units, caught],
        exploitable=_sparse(by_weight * np.exp(-mortality / 2)[..., None, :]),
        counted=_sparse(step.index_weights * np.exp(-step.index_timings[:, None] * mortality[..., None, :])),
        next_numbers=_moves(year),
        index_timings=step.index_timings.astype(float),
        series_in_time=np.argsort(step.index_timings, kind="stable"),
    )


def tables_by_lane(by_draw: Tables, lane_draws: np.ndarray) -> list[Tables]:
    """The tables for each row of `lane_draws`, which gives the draw in each lane of a tile."""

    def in_lanes(values: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(np.moveaxis(values[lane_draws], 1, -1))

    varied: dict[str, Any] = {}
    for name, part in by_draw._asdict().items():
        if isinstance(part, Sums):
            varied[name] = [part._replace(weight=weight) for weight in in_lanes(part.weight)]
        elif isinstance(part, np.ndarray) and part.ndim > 1:
            varied[name] = in_lanes(part)
    return [by_draw._replace(**{name: parts[row] for name, parts in varied.items()}) for row in range(len(lane_draws))]
