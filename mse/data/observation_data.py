"""The tables that a model is fitted to: indices, discards, compositions, age-length keys and regional averages."""

from typing import Any

import numpy as np
import pandas as pd

from mse.data.arrays import CompositionData, IndexData, KeyData, RegionalData, SeriesKey
from mse.data.model_tables import ModelTables
from mse.data.population_data import AGE, SEX, with_fleets
from mse.data.series_tables import FITTED, SERIES, STOCK, VARIANT, YEAR, read_indices
from mse.errors import InputError
from mse.files import cells
from mse.files.tables import Column, Table, Wide, optional, read_table
from mse.specs.fishery import Index, Sample
from mse.specs.model import ModelSpec
from mse.specs.shorthand import whole_series

LENGTH = Column("length", aliases=("length_cm", "length_mm"))
AMOUNT = Column("count", blanks=True, aliases=("proportion", "numbers"))
_SAMPLE = [SERIES, STOCK, YEAR, SEX, VARIANT, FITTED]


def with_gears(table: Table, index: Index) -> Table:
    if index.gears:
        return table.with_names("gear", index.gears)
    if table.frame["gear"].nunique() > 1:
        changed = table.frame["gear"] != table.frame["gear"].iloc[0]
        table.refuse(changed, "{series} changes to gear '{gear}'. Declare the `gears` of this index in the model.")
    return table


def _used(spec: ModelSpec, years: np.ndarray) -> np.ndarray:
    return (years <= (spec.data.until or spec.years[1])).astype(float)


def load_indices(tables: ModelTables) -> tuple[dict[SeriesKey, IndexData], dict[SeriesKey, pd.DataFrame]]:
    """The fitted arrays, and every real observation (later ones too) with its gear."""
    spec = tables.spec
    table = tables.open("indices", read_indices)
    groups = tables.by_series(table, "indices") if table else {}
    empty = pd.DataFrame({"year": np.zeros(0, int), "value": [], "se": [], "gear": []})
    data, observed = {}, {}
    for key, index in spec.series("indices").items():
        rows = observed[key] = empty
        if key in groups:
            of_series = with_gears(groups[key], index)
            of_series.require_unique(["year"])
            observed[key] = of_series.frame.sort_values("year")[list(empty)]
            rows = tables.within_years(of_series).frame.sort_values("year")
            if index.sd.value == 0:
                of_series.refuse(
                    ~(of_series.frame["se"] > 0), "the model sets sd = 0 for {series}, so each row needs an `se`."
                )
        whole = whole_series(key[0])
        has_other_ages = any((whole_series(name), stock) == (whole, key[1]) for name, stock in groups)
        if key not in groups and index.ages and whole != key[0] and (has_other_ages or index.sd.link):
            raise InputError(
                f"{tables.source}: indices.{whole}.at_age: there are no rows for {key[1]} of age {index.ages[0]}. Add "
                "them, or give the ages that the table has."
            )
        if rows.empty and index.sd.start is not None:
            raise InputError(
                f"{tables.source}: indices.{key[0]}: there are no rows for {key[1]}. Add them, or fix its `sd` "
                "to simulate the series without data."
            )
        years = rows["year"].to_numpy()
        gears = [rows["gear"] == gear for gear in index.gears] or [np.ones(len(rows))]
        data[key] = IndexData(
            rows=years - spec.years[0],
            values=rows["value"].to_numpy(),
            sampling_variance=((rows["se"] / rows["value"]) ** 2).fillna(0).to_numpy(),
            gear=np.column_stack(gears).astype(float),
            used=_used(spec, years),
        )
    return data, observed


def load_discards(tables: ModelTables) -> dict[SeriesKey, IndexData]:
    """All that each fleet threw back, live or dead. Years may be missing."""
    spec = tables.spec
    amount = Column("discards", blanks=True)
    columns = [YEAR, STOCK, optional("fleet", "label"), amount, optional("se"), VARIANT, FITTED]
    table = tables.open("discards", lambda path: read_table(path, columns, wide=Wide("fleet", "discards", ("se",))))
    if table is None:
        return {}
    table = with_fleets(table.where(table.frame["discards"].notna()), spec)
    table.refuse(table.frame["discards"] <= 0, "discards must be above zero. Leave a year without an estimate blank.")
    table.refuse(table.frame["se"] < 0, "the standard error {se} is negative.")
    pairs = zip(table.frame["stock"], table.frame["fleet"], strict=True)
    keeps_all = np.array([stock not in spec.fleets[fleet].retention for stock, fleet in pairs], dtype=bool)
    table.refuse(keeps_all, "{fleet} keeps all the {stock} that it catches. Give it a `retention` in the model.")
    tables.note_later_rows(table)
    found = {}
    for (fleet, stock), rows in tables.within_years(table).frame.sort_values("year").groupby(["fleet", "stock"]):
        if spec.fleets[fleet].discard_sd.value == 0 and not (rows["se"] > 0).all():
            raise InputError(f"{table.path}: the model sets discard_sd = 0 for {fleet}, so each row needs an `se`.")
        found[fleet, stock] = IndexData(
            rows=rows["year"].to_numpy() - spec.years[0],
            values=rows["discards"].to_numpy(),
            sampling_variance=((rows["se"] / rows["discards"]) ** 2).fillna(0).to_numpy(),
            gear=np.ones((len(rows), 1)),
            used=_used(spec, rows["year"].to_numpy()),
        )
    return found


def _gear_in(spec: ModelSpec, key: SeriesKey, sample: Sample, rows: np.ndarray, indices: Any) -> np.ndarray:
    """A survey's samples take the gear of its index in that year, or in the nearest year with one."""
    survey = spec.source_of(key[0], sample)[1]
    if survey is None:
        return np.ones((len(rows), 1))
    index = indices[survey, key[1]]
    if not len(index.rows):
        return np.eye(index.gear.shape[1])[np.zeros(len(rows), int)]
    return index.gear[abs(rows[:, None] - index.rows).argmin(axis=1)]


def _bins(entry: Any, seen: np.ndarray, classes: np.ndarray, width: float | None, place: str) -> np.ndarray:
    """Lower edges from the minus group to the plus group, each of which must start a class of the model."""
    seen = np.unique(seen)
    width = width or (np.diff(seen).min() if len(seen) > 1 else 1)
    low = max(seen[0], classes[0]) if entry.minus is None else entry.minus
    high = min(seen[-1], classes[-1]) if entry.plus is None else entry.plus
    edges = np.arange(low, high + width / 2, width, dtype=float)
    if len(edges) < 2 or not np.isclose(edges[1:, None], classes).any(axis=1).all() or edges[1] <= classes[0]:
        raise InputError(
            f"{place}: the bins from {low:g} to {high:g}, {width:g} wide, do not line up with the model's classes "
            f"({classes[0]:g} to {classes[-1]:g}). Change `minus`, `plus`, `bin_width` or the model's classes."
        )
    return edges


def _note_split_classes(tables: ModelTables, table: Table, series: str, edges: np.ndarray) -> None:
    """A class of the table is counted whole, in the bin that holds its lower edge."""
    seen = np.unique(table.frame["length"])
    if len(seen) < 2:
        return
    width = np.diff(seen).min()
    into_class = (edges[1:, None] - seen) / width
    splitting = edges[1:][((into_class > 1e-6) & (into_class < 1 - 1e-6)).any(axis=1)]
    if len(splitting):
        tables.doubts.append(
            f"the lengths of {series} in {table.path.name} are in classes {width:g} wide, and a bin starts inside one, "
            f"at {splitting[0]:g}. Its fish all count in the bin below, unless `minus` and `bin_width` suit the classes"
        )


def bin_of(values: Any, edges: np.ndarray) -> np.ndarray:
    return np.clip(np.searchsorted(edges, np.asarray(values) + 1e-9) - 1, 0, None)


def _samples(tables: ModelTables, section: str, columns: list[Column], wide: Wide) -> dict[SeriesKey, Table]:
    table = tables.open(section, lambda path: read_table(path, [*columns, AMOUNT], wide=wide))
    if table is None:
        return {}
    table = table.where(table.frame["count"].notna())
    table.refuse(table.frame["count"] < 0, "a count or proportion cannot be negative.")
    if "year" in table.frame:
        table.refuse(table.frame["year"] > tables.spec.years[1], "{year} is after the model's last year.")
        table = tables.with_sexes(tables.from_first_year(table))
    keys = ("series", "stock", "year", "sex", "reader", "region", "age", "length")
    table.require_unique([key for key in keys if key in table.frame])
    groups = tables.by_series(table, section)
    for name, stock in tables.spec.series(section):
        if (name, stock) not in groups:
            raise InputError(f"{table.path}: there are no rows for {name} and {stock}, which the model declares.")
    return groups


def _stated_sizes(table: Table, year_of_row: np.ndarray) -> np.ndarray:
    """[year]: one series' sample size, or NaN where the table gives none."""
    frame, sizes = table.frame, np.full(year_of_row.max() + 1, np.nan)
    np.fmax.at(sizes, year_of_row, frame["sample_size"].to_numpy(dtype=float))
    if not np.isnan(sizes).all():
        first_stated = frame.groupby(["year", "sex"])["sample_size"].transform("first")
        table.refuse(
            frame["sample_size"].notna() & (frame["sample_size"] != first_stated),
            "{series} has two sample sizes in {year}. Give the whole year's, in one of its rows or in them all.",
        )
    return sizes


def load_compositions(tables: ModelTables, axis: str, indices: Any) -> dict[SeriesKey, CompositionData]:
    spec, section = tables.spec, f"{axis}_compositions"
    columns = [*_SAMPLE, AGE if axis == "age" else LENGTH, optional("sample_size")]
    classes = spec.age_list if axis == "age" else spec.length_edges
    result = {}
    for key, table in _samples(tables, section, columns, Wide(axis, "count")).items():
        entry, frame = spec.series(section)[key], table.frame
        table.refuse(
            (frame["sex"].to_numpy() >= 0) != entry.by_sex,
            "give the sex in all rows of a `by_sex` series, else in none.",
        )
        width = 1 if axis == "age" else entry.bin_width
        edges = _bins(entry, frame[axis].to_numpy(), classes, width, f"{tables.source}: {section}.{key[0]}")
        if axis == "length":
            _note_split_classes(tables, table, key[0], edges)
        years, year_of_row = np.unique(frame["year"], return_inverse=True)
        counts = np.zeros((len(years), 2 if entry.by_sex else 1, len(edges)))
        np.add.at(
            counts,
            (year_of_row, frame["sex"].to_numpy().clip(0), bin_of(frame[axis], edges)),
            frame["count"].to_numpy(),
        )
        totals = counts.sum(axis=(1, 2))
        table.refuse(totals[year_of_row] == 0, "{series} has no fish in {year}. Remove that year's rows.")
        stated_sizes = _stated_sizes(table, year_of_row)
        sizes = np.where(np.isnan(stated_sizes), entry.sample_size or np.nan, stated_sizes)
        if entry.counts_fish:
            table.refuse(
                ~(sizes[year_of_row] > 0), "a multinomial needs a `sample_size`, in this table or in the model."
            )
            if entry.sample_size and not np.isnan(stated_sizes).any():
                tables.unused.append(f"{section}.{key[0]}.sample_size has no effect: the table gives every year's")
        elif not np.isnan(stated_sizes).all():
            why = 'they need likelihood = "multinomial"'
            tables.unused.append(f"the sample sizes in {table.path.name} have no effect on {key[0]}: {why}")
        rows = years - spec.years[0]
        result[key] = CompositionData(
            rows=rows,
            proportions=counts / totals[:, None, None],
            sample_size=np.nan_to_num(sizes),
            gear=_gear_in(spec, key, entry, rows, indices),
            used=_used(spec, years),
            bins=edges,
            pooling=np.eye(len(edges))[bin_of(classes, edges)],
        )
        if axis == "age" and entry.ageing_error is not False:
            result[key] = result[key]._replace(
                pooling=_reading_of(tables, key, entry.ageing_error) @ result[key].pooling
            )
    return result


def _reading_of(tables: ModelTables, key: SeriesKey, reader: bool | str) -> np.ndarray:
    place = f"{tables.source}: age_compositions.{key[0]}.ageing_error"
    by_reader = {name: matrix for (stock, name), matrix in _reading_errors(tables).items() if stock == key[1]}
    if not by_reader:
        raise InputError(f"{place}: this needs rows for {key[1]} in an `ageing_error` table under [data].")
    found = [matrix for name, matrix in by_reader.items() if reader is True or name == cells.label(str(reader))]
    if len(found) != 1:
        raise InputError(
            f"{place}: name one of the table's readers ({', '.join(by_reader)}), or write true if it has one."
        )
    return found[0]


def _reading_errors(tables: ModelTables) -> dict[SeriesKey, np.ndarray]:
    """P(age as read | true age) by (stock, reader). True ages without rows are read correctly."""
    ages = tables.spec.age_list
    columns = [STOCK, optional("reader", "label"), Column("true_age", "integer"), AGE, Column("probability")]
    table = tables.open("ageing_error", lambda path: read_table(path, columns, wide=Wide("age", "probability")))
    if table is None:
        return {}
    table.require_unique(["stock", "reader", "true_age", "age"])
    table.refuse(~table.frame["true_age"].isin(ages), "the true age {true_age} is not among the model's ages.")
    totals = table.frame.groupby(["stock", "reader", "true_age"])["probability"].transform("sum")
    table.refuse((abs(totals - 1) > 0.05) | (table.frame["probability"] < 0), "these probabilities must sum to 1.")
    matrices = {}
    for key, rows in table.frame.groupby(["stock", "reader"]):
        matrix, true = np.eye(len(ages)), rows["true_age"].to_numpy() - ages[0]
        matrix[true] = 0
        np.add.at(matrix, (true, bin_of(rows["age"], ages)), rows["probability"].to_numpy())
        matrices[key] = matrix / matrix.sum(axis=1, keepdims=True)
    return matrices


def load_keys(tables: ModelTables, indices: Any) -> dict[SeriesKey, KeyData]:
    spec, errors = tables.spec, _reading_errors(tables)
    columns = [*_SAMPLE, optional("reader", "label"), LENGTH, AGE]
    result = {}
    for key, table in _samples(tables, "age_length_keys", columns, Wide("age", "count")).items():
        entry, frame = spec.series("age_length_keys")[key], table.frame
        sexed = bool((frame["sex"] >= 0).any())
        table.refuse((frame["sex"] >= 0) != sexed, "give the sex in all rows of a series, or in none.")
        known = [not errors or (key[1], reader) in errors for reader in frame["reader"]]
        table.refuse(~np.array(known), "the ageing_error table has no rows for {stock} and reader '{reader}'.")
        edges = _bins(entry, spec.age_list, spec.age_list, 1, f"{tables.source}: age_length_keys.{key[0]}")
        pooling = np.eye(len(edges))[bin_of(spec.age_list, edges)]
        reading_of_row, readings = pd.MultiIndex.from_frame(frame[["year", "reader"]]).factorize()
        counts = np.zeros((len(readings), 2 if sexed else 1, len(edges), len(spec.length_edges)))
        cell = (
            reading_of_row,
            frame["sex"].clip(0).to_numpy(),
            bin_of(frame["age"], edges),
            bin_of(frame["length"], spec.length_edges),
        )
        np.add.at(counts, cell, frame["count"].to_numpy())
        years = np.array([year for year, _ in readings])
        result[key] = KeyData(
            rows=years - spec.years[0],
            counts=counts,
            gear=_gear_in(spec, key, entry, years - spec.years[0], indices),
            used=_used(spec, years),
            reading=np.array([errors.get((key[1], r), np.eye(len(pooling))) @ pooling for _, r in readings]),
        )
    return result


def load_regional_averages(tables: ModelTables) -> dict[SeriesKey, RegionalData]:
    spec = tables.spec
    columns = [SERIES, STOCK, Column("region", "label"), LENGTH, VARIANT, FITTED]
    result = {}
    for key, table in _samples(tables, "regional_averages", columns, Wide("length", "count")).items():
        entry, place = spec.series("regional_averages")[key], f"{tables.source}: regional_averages.{key[0]}"
        if not spec.years[0] <= entry.years[0] <= entry.years[1] <= spec.years[1]:
            raise InputError(f"{place}: its `years` must lie within the model's.")
        frame = table.with_names("region", spec.regions).frame
        edges = _bins(entry, frame["length"].to_numpy(), spec.length_edges, entry.bin_width, place)
        numbers = np.zeros((len(spec.regions), len(edges)))
        regions = frame["region"].map(spec.regions.index).to_numpy()
        np.add.at(numbers, (regions, bin_of(frame["length"], edges)), frame["count"].to_numpy())
        result[key] = RegionalData(numbers, edges, np.eye(len(edges))[bin_of(spec.length_edges, edges)])
    return result
