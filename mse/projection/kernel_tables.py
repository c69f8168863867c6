"""One year's arrays in the sparse form that the kernel walks, so that its cost follows the cells and moves."""

from typing import NamedTuple

import numpy as np

from mse.population.backend import NUMPY
from mse.population.dynamics import by_cell, grow_older, with_recruits
from mse.projection.step import Step


class Tables(NamedTuple):
    """The links of cell c are those from `*_start[c]` up to `*_start[c + 1]`."""

    is_pope: bool
    as_rates: bool
    max_fishing: float
    curves: np.ndarray  # [stock, (r0, ssb0, steepness, gamma, is Ricker)]
    shares: np.ndarray
    # By cell:
    stock: np.ndarray
    mortality: np.ndarray
    half_year_survival: np.ndarray
    fecundity: np.ndarray
    settling: np.ndarray  # the cell's share of its stock's recruits
    # From cells to the units that catch them:
    catch_start: np.ndarray
    catch_unit: np.ndarray
    catch_selectivity: np.ndarray
    catch_weight: np.ndarray
    # To the series that count them, in order of timing. The weights include survival from natural causes.
    index_start: np.ndarray
    index_series: np.ndarray
    index_timing: np.ndarray
    index_weight: np.ndarray
    # To the cells that they are in next year. The shares include survival from natural causes.
    move_start: np.ndarray
    move_to: np.ndarray
    move_share: np.ndarray


def _links(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From [cell, target]: where each cell's links start, and each link's cell and target."""
    cells, targets = (np.ascontiguousarray(part) for part in np.nonzero(matrix))
    return np.searchsorted(cells, np.arange(len(matrix) + 1)), cells, targets


def kernel_tables(step: Step) -> Tables:
    year, shape = step.conditions, step.conditions.mortality.shape
    mortality = by_cell(year.mortality).copy()
    selectivity, by_weight = (part.T * (step.shares > 0) for part in year.pattern)
    catch_start, caught, units = _links(selectivity + by_weight)

    in_time = np.argsort(step.index_timings, kind="stable")
    index_start, counted, ranks = _links(step.index_weights[in_time].T)
    series, timings = in_time[ranks], step.index_timings[in_time[ranks]]

    stock, sex, region, age = np.unravel_index(np.arange(mortality.size), shape)
    destinations = year.movement[stock, age, region]
    move_start, moved, to_region = _links(destinations)
    older = grow_older(NUMPY, np.eye(shape[-1])).argmax(axis=1)[age[moved]]
    return Tables(
        is_pope=step.rule.is_pope,
        as_rates=step.as_rates,
        max_fishing=float(step.rule.max_fishing),
        curves=np.column_stack(year.curve).astype(float),
        shares=step.shares.astype(float),
        stock=stock.copy(),
        mortality=mortality,
        half_year_survival=np.exp(-mortality / 2),
        fecundity=by_cell(year.fecundity).copy(),
        settling=by_cell(with_recruits(np.zeros(shape), np.ones(shape[0]), year.settlement)),
        catch_start=catch_start,
        catch_unit=units,
        catch_selectivity=selectivity[caught, units],
        catch_weight=by_weight[caught, units],
        index_start=index_start,
        index_series=series,
        index_timing=timings,
        index_weight=step.index_weights[series, counted] * np.exp(-mortality[counted] * timings),
        move_start=move_start,
        move_to=np.ravel_multi_index((stock[moved], sex[moved], to_region, older), shape),
        move_share=destinations[moved, to_region] * np.exp(-mortality[moved]),
    )
