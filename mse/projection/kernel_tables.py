"""One year's arrays in the sparse form that the kernel walks, so that its cost follows the cells and moves."""

import math
from typing import Any, NamedTuple

import numpy as np

from mse.population.backend import NUMPY
from mse.population.dynamics import Conditions, by_cell, grow_older, with_recruits
from mse.population.harvest import highest_rates
from mse.population.recruitment import ricker_beta
from mse.projection.step import Step
from mse.simd.lanes import LANES, Lanes, given, inlined, load, spread

WANTED, HIGHEST = range(2)  # the rows of a scratch's `orders`: each unit's catch, and the most that its rate can be


class Sums(NamedTuple):
    """A sparse matrix. Sum i is of `weight` times the row `source`, over the links `start[i]` up to `start[i + 1]`."""

    start: np.ndarray
    source: np.ndarray
    weight: np.ndarray


class Overlaps(NamedTuple):
    """Where one unit's catch is thinned by another's fishing, or its own. Pair `unit * units + other` is as a sum."""

    start: np.ndarray
    cell: np.ndarray
    own_link: np.ndarray  # both are links of `fishing`
    other_link: np.ndarray


class Tables(NamedTuple):
    """Where replicates differ, each array of floats but the timings has a further, last axis for the lanes."""

    is_pope: bool
    as_rates: bool
    max_fishing: float
    fishes_before_spawning: bool
    fishes_on: bool  # this and the next are as in Ties
    tie_starts: np.ndarray
    ages: int
    mean_f_ages: np.ndarray
    curves: np.ndarray  # [stock, (r0, ssb0, steepness, gamma, is Ricker, is hockey stick, breakpoint, rounding, beta)]
    shares: np.ndarray  # [unit]
    highest_rates: np.ndarray  # [unit]
    # By cell:
    mortality: np.ndarray
    half_year_survival: np.ndarray
    fecundity: np.ndarray  # with survival from natural causes until spawning
    fishing_before_spawning: np.ndarray
    is_nursery: np.ndarray
    settling: np.ndarray  # the cell's share of its stock's recruits
    fishing: Sums  # of the units' rates
    landed: Sums  # the same links: the mass landed for each fish that is exposed
    # For each of those links:
    catch_weight: np.ndarray  # as its quota counts it
    discard_weight: np.ndarray
    overlaps: Overlaps
    catchable: Sums  # of cells, by unit: its `catch_weight`
    # Sums of cells. Their weights include survival from natural causes.
    exploitable: Sums  # by unit, at mid-year
    counted: Sums  # by series
    next_numbers: Sums  # by cell
    index_timings: np.ndarray
    series_in_time: np.ndarray


class Scratch(NamedTuple):
    """For one tile."""

    fishing: np.ndarray  # [cell, lane]
    escaping: np.ndarray  # the same: under Baranov's equation, the share that escapes half a year of fishing
    left: np.ndarray  # the same
    orders: np.ndarray  # [WANTED or HIGHEST, unit, lane]
    rates: np.ndarray  # [unit, lane]
    system: np.ndarray  # [unit, unit + 2, lane]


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


def _in_any_variant(values: np.ndarray, axes: int) -> np.ndarray:
    """Where an array of so many `axes` is not zero. It may have the variants on one more, in front."""
    return (values != 0).any(axis=tuple(range(values.ndim - axes)))


def _sparse(matrix: np.ndarray) -> Sums:
    targets, sources = np.nonzero(_in_any_variant(matrix, 2))
    return _sums(matrix.shape[-2], targets, sources, matrix[..., targets, sources])


def _overlaps(cells: np.ndarray, units: np.ndarray, shape: tuple[int, int]) -> Overlaps:
    """Of the links between these cells and units. `shape` is the number of each."""
    link = np.full(shape[::-1], -1)
    link[units, cells] = np.arange(len(cells))
    unit, other, cell = np.nonzero((link >= 0)[:, None] & (link >= 0))
    start = np.searchsorted(unit * len(link) + other, np.arange(len(link) ** 2 + 1))
    return Overlaps(*(part.astype(np.uint64) for part in (start, cell, link[unit, cell], link[other, cell])))


def _moves(year: Conditions) -> Sums:
    shape, mortality = year.mortality.shape[-4:], by_cell(year.mortality)
    cells = mortality.shape[-1]
    stock, sex, region, age = np.unravel_index(np.arange(cells), shape)
    destinations = year.movement[..., stock, age, region, :]
    moved, to_region = np.nonzero(_in_any_variant(destinations, 2))
    older = grow_older(NUMPY, np.eye(shape[-1])).argmax(axis=1)[age[moved]]
    arrivals = np.ravel_multi_index((stock[moved], sex[moved], to_region, older), shape)
    return _sums(cells, arrivals, moved, destinations[..., moved, to_region] * np.exp(-mortality[..., moved]))


def kernel_tables(step: Step) -> Tables:
    """If the step has variants on a first axis, so have the tables, until `in_lanes`."""
    year, shape = step.conditions, step.conditions.mortality.shape
    mortality, fecundity = by_cell(year.mortality).copy(), by_cell(year.fecundity).copy()
    fishing_before_spawning = np.zeros(mortality.shape)
    if year.fishing_before_spawning is not None:
        fecundity *= np.exp(-mortality * by_cell(year.mortality_before_spawning))
        fishing_before_spawning += by_cell(year.fishing_before_spawning)
    is_fished = (step.shares[..., None] > 0) | (len(step.ties.starts) > 1)
    selectivity, by_weight, landings, discards = (part * is_fished for part in year.pattern)
    caught, units = np.nonzero(_in_any_variant(selectivity + by_weight, 2).T)
    settling = by_cell(with_recruits(np.zeros(shape), np.ones(shape[-4]), year.settlement))
    return Tables(
        is_pope=step.rule.is_pope,
        as_rates=step.as_rates,
        max_fishing=float(step.rule.max_fishing),
        fishes_before_spawning=bool(fishing_before_spawning.any()),
        fishes_on=step.ties.fishes_on,
        tie_starts=step.ties.starts.astype(np.int64),
        ages=shape[-1],
        mean_f_ages=step.mean_f_ages.astype(np.int64),
        curves=np.stack([*year.curve, ricker_beta(NUMPY, year.curve)], axis=-1).astype(float),
        shares=step.shares.astype(float),
        highest_rates=highest_rates(NUMPY, step.rule, year.pattern),
        mortality=mortality,
        half_year_survival=np.exp(-mortality / 2),
        fecundity=fecundity,
        fishing_before_spawning=fishing_before_spawning,
        is_nursery=_in_any_variant(settling, 1),
        settling=settling,
        fishing=_sums(mortality.shape[-1], caught, units, selectivity[..., units, caught]),
        landed=_sums(mortality.shape[-1], caught, units, landings[..., units, caught]),
        catch_weight=by_weight[..., units, caught],
        discard_weight=discards[..., units, caught],
        overlaps=_overlaps(caught, units, (mortality.shape[-1], len(step.lines))),
        catchable=_sparse(by_weight),
        exploitable=_sparse(by_weight * np.exp(-mortality / 2)[..., None, :]),
        counted=_sparse(step.index_weights * np.exp(-step.index_timings[:, None] * mortality[..., None, :])),
        next_numbers=_moves(year),
        index_timings=step.index_timings.astype(float),
        series_in_time=np.argsort(step.index_timings, kind="stable"),
    )


def aligned(*shape: int) -> np.ndarray:
    """Zeros that start on a cache line, so that no SIMD load straddles two."""
    raw = np.zeros(math.prod(shape) + 8)
    start = -raw.ctypes.data % 64 // 8
    return raw[start : start + len(raw) - 8].reshape(shape)


def in_lanes(tables: Tables) -> tuple[Tables, np.ndarray, np.ndarray]:
    """Tables for one tile, all the variants' numbers [variant, entry], and the room [entry, lane] that is behind both.

    The kernel fills that room with each lane's own variant, as it comes to a tile.
    """
    varied: dict[str, np.ndarray] = {}
    for name, part in tables._asdict().items():
        values = part.weight if isinstance(part, Sums) else part
        if isinstance(values, np.ndarray) and values.dtype == float and values.ndim > 1:
            varied[name] = values
    by_variant = np.concatenate([values.reshape(len(values), -1) for values in varied.values()], axis=1)
    room, first = aligned(by_variant.shape[1], LANES), 0
    views: dict[str, Any] = {}
    for name, values in varied.items():
        view = room[first : first + values[0].size].reshape(*values.shape[1:], LANES)
        views[name] = getattr(tables, name)._replace(weight=view) if isinstance(getattr(tables, name), Sums) else view
        first += values[0].size
    return tables._replace(**views), np.ascontiguousarray(by_variant), room
