"""Writes a model's settings and data as an ordinary folder, which reads back as the same model."""

import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from mse.data import observation_data, population_data
from mse.data.arrays import CompositionData, IndexData, ModelData
from mse.data.model_tables import ModelTables
from mse.data.models import Model
from mse.files import cells
from mse.files.paths import user_path
from mse.files.writing import write_csv, write_text
from mse.specs.model import ModelSpec

_COPIED = ("age_length_keys", "ageing_error", "regional_averages", "movement", "settlement")
Row = dict[str, Any]


def write_model(folder: Path, settings: dict[str, Any], model: Model, data: ModelData, heading: str) -> None:
    """`data` has the shapes of `model`, and is written up to the last year in `settings`, where it is `used`."""
    spec, years = model.spec, range(settings["years"][0], settings["years"][1] + 1)
    tables = {
        "catches": _catches(model, data, years),
        "male_shares": _male_shares(model, data, years),
        "at_age": _at_age(spec, data, years),
        "indices": _indices(spec, data),
        "discards": _discards(spec, data),
        "age_compositions": _samples(spec, data, "age"),
        "length_compositions": _samples(spec, data, "length"),
    }
    files: dict[str, Any] = {}
    for name, rows in tables.items():
        table = pd.DataFrame(rows).dropna(axis=1, how="all")
        if len(table):
            files[name] = f"{name}.csv"
            write_csv(folder / files[name], table)
    for name in (name for name in _COPIED if getattr(spec.data, name)):
        source = model.source.parent / user_path(getattr(spec.data, name))
        files[name] = f"{name}{source.suffix}"
        shutil.copyfile(source, folder / files[name])
    if variants := _variants_in_copies(model):
        files["variants"] = variants
    for section in ("age_compositions", "length_compositions"):
        for entry in (entry for by_stock in settings[section].values() for entry in by_stock.values()):
            entry.pop("sample_size", None)  # the table has each year's
    write_text(folder / "model.toml", f"# {heading}\n{tomli_w.dumps(settings | {'data': files})}")


def _variants_in_copies(model: Model) -> list[str]:
    tables = ModelTables(model.spec, model.source, {})
    observation_data.load_keys(tables, model.data.indices)
    observation_data.load_regional_averages(tables)
    population_data.load_movement(tables)
    population_data.load_settlement(tables)
    return [variant for variant in model.spec.data.variants if cells.label(variant) in tables.variants_seen]


def _catches(model: Model, data: ModelData, years: range) -> Iterator[Row]:
    for stock, fleet in dict.fromkeys(unit[:2] for unit in model.units):
        totals = data.catches[:, [unit[:2] == (stock, fleet) for unit in model.units]].sum(axis=1)
        for year, catch in zip(years, totals, strict=False):
            yield {"year": year, "stock": stock, "fleet": fleet, "catch": catch}


def _male_shares(model: Model, data: ModelData, years: range) -> Iterator[Row]:
    for position, (stock, fleet, sex) in enumerate(model.units):
        if sex == 1:  # the unit before is that of the females
            for year, (females, males) in zip(years, data.catches[:, position - 1 : position + 1], strict=False):
                share = males / (females + males) if males else 0.0
                yield {"year": year, "stock": stock, "fleet": fleet, "male_proportion": share}


def _at_age(spec: ModelSpec, data: ModelData, years: range) -> Iterator[Row]:
    for stock, table in data.at_age.items():
        for row, sex, age in np.ndindex(len(years) * bool(table), spec.sexes, len(spec.age_list)):
            place = {"stock": stock, "year": years[row], "sex": spec.sex_names[sex], "age": spec.age_list[age]}
            yield place | {column: values[row, sex, age] for column, values in table.items()}


def _observations(spec: ModelSpec, series: IndexData) -> Iterator[tuple[int, Row]]:
    for at in np.flatnonzero(series.used).tolist():
        se = series.values[at] * np.sqrt(series.sampling_variance[at]) or None
        yield at, {"year": spec.year_list[series.rows[at]], "value": series.values[at], "se": se}


def _indices(spec: ModelSpec, data: ModelData) -> Iterator[Row]:
    for (name, stock), series in data.indices.items():
        gears = list(spec.indices[name][stock].gears) or [""]
        for at, row in _observations(spec, series):
            yield {"series": name, "stock": stock} | row | {"gear": gears[series.gear[at].argmax()] or None}


def _discards(spec: ModelSpec, data: ModelData) -> Iterator[Row]:
    for (fleet, stock), series in data.discards.items():
        for _, row in _observations(spec, series):
            yield {"fleet": fleet, "stock": stock, "year": row["year"], "discards": row["value"], "se": row["se"]}


def _samples(spec: ModelSpec, data: ModelData, axis: str) -> Iterator[Row]:
    by_series: dict[tuple[str, str], CompositionData] = getattr(data, f"{axis}_compositions")
    for (name, stock), series in by_series.items():
        entry = spec.series(f"{axis}_compositions")[name, stock]
        for (at, sex, position), proportion in np.ndenumerate(series.proportions):
            if series.used[at]:
                yield {
                    "series": name,
                    "stock": stock,
                    "year": spec.year_list[series.rows[at]],
                    "sex": spec.sex_names[sex] if entry.by_sex else None,
                    axis: int(series.bins[position]) if axis == "age" else series.bins[position],
                    "proportion": proportion,
                    "sample_size": series.sample_size[at] if entry.counts_fish else None,
                }
