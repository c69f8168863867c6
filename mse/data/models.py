"""Loads model.toml as a set of operating models: one for each combination of its axes' levels."""

import hashlib
import itertools
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mse.data import population_data
from mse.data.arrays import AtAge, CatchUnit, ModelData, SeriesKey
from mse.data.assessment_tables import load_cautions, load_survivor_errors
from mse.data.model_tables import ModelTables, TableCache
from mse.data.records import RecordCache, load_records
from mse.data.unused_settings import unused_settings
from mse.errors import InputError, suggest
from mse.files import cells
from mse.files.cautions import Caution, from_findings
from mse.files.library import find, name_of
from mse.files.toml import read_toml
from mse.specs.fishery import Tabulated
from mse.specs.model import MODEL_FORMAT, Data, ModelSpec
from mse.specs.model_checks import check_model
from mse.specs.settings import check_format, merged, validate
from mse.specs.shorthand import expand_shorthand

MAX_MODELS = 5000
Only = Mapping[str, str | Sequence[str]]
_NOT_FITTED = {
    "description": True,
    "format_version": True,
    "msy": True,
    "tac_counts": True,
    "data": set(Data.model_fields) - {"until"},
}
_PROJECTION_KEYS = {"future", "future_gear", "lag", "units"}
_RESERVED_AXES = {"om", "model", "weight", "stock", "series", "year", "quantity", "value", "se", "trial"}


@dataclass(frozen=True, eq=False)
class Model:
    """One operating model with its data, before conditioning."""

    source: Path
    levels: dict[str, str]
    weight: float
    spec: ModelSpec
    units: list[CatchUnit]
    data: ModelData
    observed: dict[SeriesKey, pd.DataFrame]
    later_catches: pd.DataFrame | None
    later_at_age: dict[int, AtAge]  # by year: [sex, age], and NaN where the history's values go on
    survivor_errors: dict[str, np.ndarray]  # by stock: the root of the covariance of its log numbers after the history
    cautions: list[Caution]  # about its tables, or from its import
    unused: list[str]  # a sentence for each input that has no effect
    fingerprint: str
    changes: Mapping[str, Any]  # laid over the file, by a trial or a diagnostic

    @property
    def set_name(self) -> str:
        return name_of(self.source)

    @property
    def label(self) -> str:
        return "_".join([self.set_name, *self.levels.values()])


def load_models(
    name: str | Path, *, only: Only | None = None, changes: Mapping[str, Any] | None = None, near: Path | None = None
) -> list[Model]:
    """The models of a set, kept to the levels in `only`, with `changes` laid over each specification."""
    source = find("model", name, near)
    given = read_toml(source)
    check_format(given, MODEL_FORMAT, source)
    axes = _chosen_levels(given.pop("axes", {}), only or {}, source)
    if math.prod(map(len, axes.values())) > MAX_MODELS:
        raise InputError(f"{source}: the axes make more than the limit of {MAX_MODELS} models.")
    caches: tuple[TableCache, RecordCache] = ({}, {})
    models = []
    for levels in itertools.product(*axes.values()):
        chosen = dict(zip(axes, levels, strict=True))
        settings, weight = given, 1.0
        for axis, level in chosen.items():
            overrides = dict(axes[axis][level])
            overrides.pop("sensitivity", None)
            weight *= overrides.pop("weight", 1)
            settings = merged(settings, overrides)
        models.append(_load(source, settings, changes or {}, chosen, weight, *caches))
    return models


def axes_of(source: Path) -> dict[str, dict[str, Any]]:
    axes = read_toml(source).get("axes", {})
    _check_axes(axes, source)
    return axes


def _check_axes(axes: Any, source: Path) -> None:
    for axis, levels in axes.items() if isinstance(axes, dict) else [("", None)]:
        if not isinstance(levels, dict) or not levels or not all(isinstance(v, dict) for v in levels.values()):
            raise InputError(f"{source}: axes.{axis}: declare each level as a table, [axes.{axis}.LEVEL].")
        if axis in _RESERVED_AXES or not axis.isidentifier():
            raise InputError(f"{source}: axes.{axis}: choose another name, of letters, digits and underscores.")
        for level, settings in levels.items():
            weight = settings.get("weight", 1)
            if not isinstance(weight, int | float) or not 0 < weight < math.inf:
                raise InputError(f"{source}: axes.{axis}.{level}.weight must be a number above zero.")


def _chosen_levels(axes: Any, only: Only, source: Path) -> dict[str, dict[str, Any]]:
    """A level marked as a sensitivity is outside the set unless it is asked for."""
    _check_axes(axes, source)
    for axis in only:
        if axis not in axes:
            raise InputError(f"{source}: there is no axis '{axis}'. {suggest(axis, axes)}")
    chosen = {}
    for axis, levels in axes.items():
        wanted = only.get(axis, [name for name, level in levels.items() if not level.get("sensitivity")])
        names = [str(wanted)] if isinstance(wanted, str | int) else [str(name) for name in wanted]
        for name in names:
            if name not in levels:
                raise InputError(f"{source}: the axis {axis} has no level '{name}'. {suggest(name, levels)}")
        if names:
            chosen[axis] = {name: level for name, level in levels.items() if name in names}
    return chosen


def _with_equilibrium_start(settings: dict[str, Any]) -> dict[str, Any]:
    """Without catches, a stock's depletion is reached through the fishing rate of its equilibrium."""
    data, stocks = settings.get("data", {}), settings.get("stocks")
    if not isinstance(data, dict) or "catches" in data or not isinstance(stocks, dict):
        return settings
    rate = {"initial_rate": {"start": 0.02, "bounds": [0, 3]}}
    depleted = {
        name: rate | stock for name, stock in stocks.items() if isinstance(stock, dict) and "depletion" in stock
    }
    return {**settings, "stocks": stocks | depleted}


def _load(
    source: Path,
    settings: dict[str, Any],
    changes: Mapping[str, Any],
    levels: dict[str, str],
    weight: float,
    table_cache: TableCache,
    record_cache: RecordCache,
) -> Model:
    place = f"{source}, with the changes to {', '.join(changes)}" if changes else source
    try:
        spec = validate(ModelSpec, expand_shorthand(_with_equilibrium_start(merged(settings, changes))), place)
        check_model(spec)
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None
    tables = ModelTables(spec, source, table_cache)
    records = load_records(tables, record_cache)
    at_age, later_at_age = population_data.load_at_age(tables)
    data = ModelData(
        catches=records.catches,
        at_age=at_age,
        numbers=population_data.load_numbers(tables),
        movement=population_data.load_movement(tables),
        settlement=population_data.load_settlement(tables),
        indices=records.indices,
        discards=records.discards,
        age_compositions=records.age_compositions,
        length_compositions=records.length_compositions,
        age_length_keys=records.age_length_keys,
        regional_averages=records.regional_averages,
    )
    fingerprint = _fingerprint(spec, tables)  # before the tables on which no fit depends
    survivor_errors, cautions = load_survivor_errors(tables), load_cautions(tables)
    cautions += from_findings(("doubtful_data", doubt) for doubt in tables.doubts)
    tables.check_variants_exist()
    _check_tabulated_curves(source, spec, data)
    return Model(
        source=source,
        levels=levels,
        weight=weight,
        spec=spec,
        units=records.units,
        data=data,
        observed=records.observed,
        later_catches=records.later_catches,
        later_at_age=later_at_age,
        survivor_errors=survivor_errors,
        cautions=cautions,
        unused=tables.unused + [f"{key} has no effect: {why}" for key, why in unused_settings(spec, data)],
        fingerprint=fingerprint,
        changes=changes,
    )


def _check_tabulated_curves(source: Path, spec: ModelSpec, data: ModelData) -> None:
    uses = [(p.curve, stock) for f in spec.fleets.values() for stock, periods in f.selectivity.items() for p in periods]
    uses += [(name, stock) for f in spec.fleets.values() for stock in f.retention for name in f.retention_curves(stock)]
    for (_, stock), index in spec.series("indices").items():
        uses += [(curve, stock) for curve in (index.selectivity, *(g.selectivity for g in index.gears.values()))]
    for name, stock in uses:
        for part in map(spec.selectivity.get, spec.curve_parts([name] if name in spec.selectivity else [])):
            if isinstance(part, Tabulated) and cells.label(part.column) not in data.at_age[stock]:
                raise InputError(f"{source}: selectivity.{name}: the at_age table has no '{part.column}' for {stock}.")


def _fits_survival(spec: ModelSpec, stock: str) -> bool:
    survival = spec.stocks[stock].survival
    return survival is not None and bool(
        survival.deviations or spec.estimated_behind(survival.sigma) or spec.data.numbers
    )


def _fingerprint(spec: ModelSpec, tables: ModelTables) -> str:
    """A hash of all that a fit depends on. Comments, file names, row order and encodings do not enter it."""
    excluded: Any = {**_NOT_FITTED, "indices": {"__all__": {"__all__": _PROJECTION_KEYS}}}
    excluded["stocks"] = {
        name: {"mean_f_ages", "reference_points"} | (set() if _fits_survival(spec, name) else {"survival"})
        for name in spec.stocks
    }
    excluded["fleets"] = {
        name: {"bycatch"} | (set() if fleet.retention else {"discard_mortality", "discard_weight"})
        for name, fleet in spec.fleets.items()
    }
    settings = spec.model_dump(mode="json", exclude_unset=True, exclude=excluded)
    digest = hashlib.sha256(json.dumps(settings, sort_keys=True).encode())
    for name, text in sorted(tables.fitted_text.items()):
        digest.update(f"{name}{text}".encode())
    return digest.hexdigest()
