"""What a minimum size and closed regions do to a year's fishery. All arrays have the variants on a first axis."""

from typing import NamedTuple

import numpy as np

from mse.population.dynamics import by_cell
from mse.population.model import Population
from mse.population.retention import Catch
from mse.projection.allocation import Fleets
from mse.projection.step import Fishery


class Sizes(NamedTuple):
    """Of the fish in the catch, for each draw of the parameters. They are zero for a stock that has no lengths."""

    lengths: np.ndarray  # [draw, stock, sex, age, length]
    weights: np.ndarray  # [draw, stock, sex, length]; level, where the weights come from a table
    edges: np.ndarray  # the lower edges of the classes


def sizes_of(population: Population) -> Sizes:
    spec = population.spec
    stocks, sexes, _, ages = population.shape
    lengths = np.zeros((1, stocks, sexes, ages, len(spec.length_edges)))
    weights = np.ones((1, stocks, sexes, len(spec.length_edges)))
    for position, (name, biology) in enumerate(population.biology.items()):
        if spec.has_lengths(name):
            lengths[0, position] = biology.lengths_at_age(spec.catch_weight_timing)
            weights[0, position] = 1 if "weight" in biology.table else biology.weight_at_length
    return Sizes(lengths, weights, spec.length_edges)


def _share_below(at_length: np.ndarray, cases: np.ndarray, position: np.ndarray) -> np.ndarray:
    """[variant, sex, age], from `at_length` [case, sex, age, length]. Fish are spread evenly within a class."""
    below_edge = np.cumsum(at_length, axis=-1) - at_length
    whole_classes = position.astype(int)
    part_class = (position - whole_classes)[:, None, None]
    below = below_edge[cases, :, :, whole_classes] + part_class * at_length[cases, :, :, whole_classes]
    return np.minimum(below / (at_length.sum(axis=-1)[cases] + 1e-300), 1)


def undersized(
    fishery: Fishery, fleets: Fleets, sizes: Sizes, cases: np.ndarray, min_sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The shares of the numbers and the mass kept [variant, unit, cell] that are below `min_sizes` [variant, unit].

    `cases` gives each variant's place among those of `fishery`.
    """
    draws = np.arange(len(fishery.kept_at_length)) * len(sizes.lengths) // len(fishery.kept_at_length)
    positions = np.maximum(min_sizes - sizes.edges[0], 0) / (sizes.edges[1] - sizes.edges[0])
    stocks, sexes, ages = sizes.lengths.shape[1:4]
    shares = np.zeros((2, *min_sizes.shape, stocks, sexes, len(fleets.regions), ages))
    for unit, stock in enumerate(fleets.unit_stocks.argmax(axis=1)):
        numbers = sizes.lengths[draws, stock] * fishery.kept_at_length[:, unit, :, None]
        for measure, at_length in enumerate((numbers, numbers * sizes.weights[draws, stock, :, None])):
            shares[measure, :, unit, stock] = _share_below(at_length, cases, positions[:, unit])[:, :, None]
    return by_cell(shares[0]), by_cell(shares[1])


def with_closures(fishery: Fishery, fleets: Fleets, shape: tuple[int, ...], is_open: np.ndarray) -> Fishery:
    """`is_open` is [variant, region]. The effort that a fleet spent in closed regions goes to its open ones."""
    still_open = (fishery.region_shares * is_open[:, None]).sum(axis=-1)
    displaced = np.where(still_open > 0, 1 / np.maximum(still_open, 1e-300) - 1, 0)
    crowding = (1 + fleets.effort_moved * displaced) @ fleets.units
    open_cells = by_cell(np.broadcast_to(is_open[:, None, None, :, None], (len(is_open), *shape)))
    factors = crowding[:, :, None] * open_cells[:, None]
    return fishery._replace(catch=Catch(*(part * factors for part in fishery.catch)))
