"""A model's tables as arrays. Named tuples and dicts of arrays, so that JAX can take them as arguments."""

from typing import NamedTuple

import numpy as np

SeriesKey = tuple[str, str]
AtAge = dict[str, dict[str, np.ndarray]]  # by stock, then column


class CatchUnit(NamedTuple):
    """What one recorded catch removes: a stock, by a fleet, and of one sex if the catch is split by sex."""

    stock: str
    fleet: str
    sex: int | None


class IndexData(NamedTuple):
    rows: np.ndarray  # each observation's position among the model's years
    values: np.ndarray
    sampling_variance: np.ndarray  # of the log
    gear: np.ndarray  # [observation, gear], one-hot
    used: np.ndarray  # 0 where a retrospective run leaves the observation out


class CompositionData(NamedTuple):
    rows: np.ndarray
    proportions: np.ndarray  # [year, sex, bin], summing to one each year
    sample_size: np.ndarray
    gear: np.ndarray
    used: np.ndarray
    bins: np.ndarray  # lower edges
    pooling: np.ndarray  # [the model's ages or length classes, bin]


class KeyData(NamedTuple):
    rows: np.ndarray
    counts: np.ndarray  # [year, sex, age as read, length]
    gear: np.ndarray
    used: np.ndarray
    reading: np.ndarray  # [year, true age, age as read]


class RegionalData(NamedTuple):
    numbers: np.ndarray  # [region, bin]; zero in regions without data
    bins: np.ndarray
    pooling: np.ndarray


class ModelData(NamedTuple):
    catches: np.ndarray  # [year, catch unit]
    at_age: AtAge  # [year, sex, age]
    numbers: np.ndarray | None  # an outside assessment's [year, stock, sex, region, age]
    movement: dict[SeriesKey, np.ndarray]  # (stock, age group): [from, to]
    settlement: dict[str, np.ndarray]  # stock: [region]
    indices: dict[SeriesKey, IndexData]
    discards: dict[SeriesKey, IndexData]  # by fleet and stock
    age_compositions: dict[SeriesKey, CompositionData]
    length_compositions: dict[SeriesKey, CompositionData]
    age_length_keys: dict[SeriesKey, KeyData]
    regional_averages: dict[SeriesKey, RegionalData]
