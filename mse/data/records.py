"""The fishery's catches and observations. The models of a set mostly share them, so each version is loaded once."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mse.data import observation_data, population_data
from mse.data.arrays import CatchUnit, CompositionData, IndexData, KeyData, RegionalData, SeriesKey
from mse.data.model_tables import ModelTables
from mse.specs.model import ModelSpec

_NO_BEARING = ("description", "parameters", "selectivity")


class Records(NamedTuple):
    units: list[CatchUnit]
    catches: np.ndarray
    later_catches: pd.DataFrame | None
    indices: dict[SeriesKey, IndexData]
    observed: dict[SeriesKey, pd.DataFrame]
    discards: dict[SeriesKey, IndexData]
    age_compositions: dict[SeriesKey, CompositionData]
    length_compositions: dict[SeriesKey, CompositionData]
    age_length_keys: dict[SeriesKey, KeyData]
    regional_averages: dict[SeriesKey, RegionalData]


RecordCache = dict[str, tuple[Records, ModelTables]]


def load_records(tables: ModelTables, cache: RecordCache) -> Records:
    """The loaders see only the settings that are in the cache's key, so no model can be given another's data."""
    spec = tables.spec
    settings = {name: getattr(spec, name) for name in ModelSpec.model_fields}
    settings |= dict.fromkeys(_NO_BEARING) | {"stocks": dict.fromkeys(spec.stocks)}
    key = repr(settings)
    if key not in cache:
        own = tables.for_spec(ModelSpec.model_construct(**settings))
        cache[key] = (_load(own), own)
    records, own = cache[key]
    tables.include(own)
    return records


def _load(tables: ModelTables) -> Records:
    units, catches, later_catches = population_data.load_catches(tables)
    indices, observed = observation_data.load_indices(tables)
    return Records(
        units=units,
        catches=catches,
        later_catches=later_catches,
        indices=indices,
        observed=observed,
        discards=observation_data.load_discards(tables),
        age_compositions=observation_data.load_compositions(tables, "age", indices),
        length_compositions=observation_data.load_compositions(tables, "length", indices),
        age_length_keys=observation_data.load_keys(tables, indices),
        regional_averages=observation_data.load_regional_averages(tables),
    )
