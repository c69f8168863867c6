"""Looks for blank, stale and mislabelled data behind real advice and bound checks.

A fault in what the rule reads is refused. The same fault in what it does not read is a caution.
"""

import difflib
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from mse.data.catch_totals import by_series, is_sum_of
from mse.data.models import Model
from mse.data.real_data import late_starts, rows_of
from mse.data.series_tables import usual_interval
from mse.errors import InputError
from mse.files import cells
from mse.files.cautions import Caution
from mse.files.tables import Table
from mse.management.observations import Observations
from mse.management.record import Record
from mse.management.series import Series

_ALIKE = 0.75  # difflib's ratio for two spellings of one word
_ABOUT_AN_INDEX = {"cv", "sd", "se", "lower", "upper", "lcl", "ucl", "hauls", "tows", "stations", "effort"}
_STRAY_ROWS = 2
_LATELY = 10  # years
TOO_STALE = 3  # values missed
_FLEET_JUMP = 200  # one fleet's catch may well swing more than the whole
_JUMP, _RECENT = 6, 5  # a value this many times beyond the range of so many before it


class WatchedObservations(Observations):
    """Notes what the rule reads, and refuses it catches that cannot be trusted."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.read: dict[str, Record] = {}  # indices, by name
        self.forecast_tacs: dict[str, Any] = {}  # by stock
        self.has_read_catches = False
        self.catch_fault: str | None = None
        self.takes_any_series = False
        self.assumed: set[str] = set()  # a sentence for each control in force that the rule asked for

    @property
    def effort(self) -> Any:
        self.assumed.add("This year's effort is taken to be 1. If it is not, give --control effort=VALUE.")
        return super().effort

    def tac_of(self, stock: str) -> Any:
        self.assumed.add(
            "This year's TAC is split as the last catch was. If it is not, give --control tac.STOCK=VALUE."
        )
        return super().tac_of(stock)

    @property
    def series(self) -> tuple[tuple[str, str], ...]:
        self.takes_any_series = True
        return self._series

    @series.setter
    def series(self, keys: tuple[tuple[str, str], ...]) -> None:
        self._series = keys

    @property
    def records(self) -> Mapping[tuple[str, str], Record]:
        return self._indices

    def index(self, series: str, stock: str | None = None) -> Series:
        found = super().index(series, stock)
        self.read[found.name] = next(record for record in self._indices.values() if record.name == found.name)
        return found

    def _tac_in_forecast(self, stock: str) -> Any:
        self.forecast_tacs[stock] = super()._tac_in_forecast(stock)
        return self.forecast_tacs[stock]

    def catch(self, stock: str | None = None) -> Series:
        self.has_read_catches = True
        if self.catch_fault:
            raise InputError(self.catch_fault)
        return super().catch(stock)


def is_about_an_index(series: str) -> bool:
    """True for a name such as survey_cv or hauls, which a rule gets only if it asks for it."""
    return bool(_ABOUT_AN_INDEX.intersection(cells.words(series.partition("(")[0])[-1:]))


def series_name(series: str, stock: str) -> str:
    return " of ".join(filter(None, (series, stock)))


def _jump(name: str, values: pd.Series, factor: float = _JUMP) -> Iterator[Caution]:
    """Such as a slip of units or of the decimal mark. `values` is by year."""
    earlier = values[values > 0].drop(values.index[-1:], errors="ignore").tail(_RECENT)
    if len(earlier) < 2 or values.iloc[-1] == 0:
        return
    if not earlier.min() / factor < values.iloc[-1] < earlier.max() * factor:
        finding = (
            f"{name} is {values.iloc[-1]:g} in {values.index[-1]}, after {earlier.iloc[-1]:g}, as if in other units"
        )
        yield Caution("doubtful_data", finding, subject=name)


def _strays(table: Table) -> Iterator[tuple[int, tuple[str, str], tuple[str, str]]]:
    """The row and name of each short series that is spelled almost as a longer one, and fills years that it lacks."""
    groups = dict(list(table.frame.groupby(["series", "stock"], sort=False)))
    for key, rows in groups.items():
        for other, other_rows in groups.items():
            if len(rows) > _STRAY_ROWS or len(other_rows) <= len(rows) or set(rows["year"]) & set(other_rows["year"]):
                continue
            differing = [pair for pair in zip(key, other, strict=True) if pair[0] != pair[1]]
            if len(differing) == 1 and _are_alike(*differing[0]):
                yield rows.index[0], key, other


def _are_alike(one: str, other: str) -> bool:
    """A slip in one word. Names that differ by a number or a short code, as in cpue_n and cpue_s, are meant to."""
    if one.replace("_", "") == other.replace("_", ""):
        return True
    words = [
        pair for pair in itertools.zip_longest(one.split("_"), other.split("_"), fillvalue="") if pair[0] != pair[1]
    ]
    if len(words) != 1:
        return False
    word, other_word = (re.sub(r"\d", "", word) for word in words[0])
    if word == other_word or max(len(word), len(other_word)) < 3:
        return False
    return sorted(word) == sorted(other_word) or difflib.SequenceMatcher(None, word, other_word).ratio() >= _ALIKE


def audit_real_indices(table: Table, data: WatchedObservations, model: Model | None) -> list[Caution]:
    records, read, year = data.records, data.read, data.year
    read_keys = {(cells.label(name), stock) for (name, stock), record in records.items() if record.name in read}
    declared = list(model.spec.series("indices")) if model else None
    known = {(cells.label(name), stock) for name, stock in declared or ()}
    _refuse_absent_series(table, data, model)
    cautions, strays = [], set()
    for row, key, other in _strays(table):
        if key in known:
            continue
        finding = f"'{series_name(*key)}' looks like a misspelling of '{series_name(*other)}'"
        if other in read_keys and (declared is not None or key not in read_keys):
            table.fail(row, f"{finding}. Mend it, or if it is another series, give it a more distinct name.")
        cautions.append(Caution("doubtful_data", f"in {table.path}, row {row}, {finding}", subject=series_name(*key)))
        strays.add(key)
    for key, rows in table.frame.groupby(["series", "stock"], sort=False):
        if key in known | strays | read_keys or is_about_an_index(key[0]):
            continue
        name, last = series_name(*key), rows["year"].max()
        if declared is not None and (rows["fitted"] != 0).any():
            finding = f"in {table.path}, '{name}' is not used, since the model has no such series"
            cautions.append(Caution("doubtful_data", finding, subject=name))
        elif declared is None and data.takes_any_series and year - _LATELY < last < year - TOO_STALE + 1:
            cautions.append(Caution("stale_data", f"{name} ends in {last}, and so is not used", subject=name))
    if data.takes_any_series and declared is None:
        for name in table.blank_series:
            cautions.append(Caution("doubtful_data", f"in {table.path}, {name} is blank in every year", subject=name))

    for key in sorted(read_keys):
        rows = rows_of(table, *key).frame
        lag = next(record.lag for (name, stock), record in records.items() if (cells.label(name), stock) == key)
        cautions += _jump(series_name(*key), rows[rows["year"] <= year - lag].set_index("year")["value"])
    return cautions + _stale_indices(table, read, year)


def _refuse_absent_series(table: Table, data: WatchedObservations, model: Model | None) -> None:
    """The rule reads it, and the model has real values of it, but the table has none."""
    for (name, stock), record in data.records.items():
        has_real_values = model is not None and len(model.observed.get((name, stock), ())) > 0
        if record.name in data.read and has_real_values and rows_of(table, name, stock).frame.empty:
            raise InputError(
                f"{table.path} has no values of {record.name}, which the rule reads: its column is blank, absent or "
                f"named otherwise. The table has: {', '.join(table.frame['series'].unique()) or 'nothing'}."
            )


def _stale_indices(table: Table, read: Mapping[str, Record], year: int) -> list[Caution]:
    """One survey that failed is ordinary, and rules allow for it. If every index has stopped, the table is old."""
    cautions, missed_counts = [], []
    for name, record in read.items():
        years, due = list(record.gears), year - record.lag
        missed = (due - years[-1]) // usual_interval(years) if years else TOO_STALE
        missed_counts.append(missed)
        if missed:
            ending = f"ends in {years[-1]}" if years else "has no value yet"
            cautions.append(Caution("stale_data", f"{name} {ending}, and the rule could use {due}", subject=name))
    if missed_counts and min(missed_counts) >= TOO_STALE:
        raise InputError(
            f"{table.path}: every index that the rule reads is stale: {cautions[0].finding}. Add the newer rows, or "
            "check --year."
        )
    return cautions


def audit_real_samples(data: WatchedObservations) -> Iterator[Caution]:
    for samples in data.samples_read.values():
        name = samples.name
        if samples.latest not in samples.years:
            ending = f"end in {samples.years[-1]}" if samples else "have no sample yet"
            yield Caution("stale_data", f"{name} {ending}, and the rule could use {samples.latest}", subject=name)


def audit_real_catches(table: Table, caught: pd.DataFrame, data: WatchedObservations, has_model: bool) -> list[Caution]:
    if data.catch_fault:
        kind = "stale_data" if "are needed up to" in data.catch_fault else "doubtful_data"
        return [Caution(kind, f"{data.catch_fault}, though this rule does not read catches", subject="catch")]
    if not data.has_read_catches:
        return []
    cautions = list(_jump("the catch", caught.sum(axis=1)))
    values = by_series(table.where(table.frame["year"] < data.year)).droplevel("variant").sort_index()
    for series in values.columns if values.shape[1] > 1 else ():
        name = " ".join(filter(None, series))
        cautions += _jump(f"the catch of {name}", values[series].dropna(), _FLEET_JUMP)
        others = values.drop(columns=[series])
        if not has_model and others.shape[1] > 1 and is_sum_of(values[series], others).all():
            finding = f"'{name}' equals the sum of the other fleets, and is added to them unless you head it Total"
            cautions.append(Caution("doubtful_data", finding, subject=name))
    for name, first in late_starts(table):
        finding = f"the catch of {name} is blank before {first}, and is taken as 0 (write 0 to say so)"
        cautions.append(Caution("doubtful_data", finding, subject=name))
    return cautions


def audit_checked_indices(table: Table, projected: Sequence[Mapping[str, Any]], first_year: int) -> list[Caution]:
    """`projected` describes the run's series. A stale one has fallen behind the newest in the table."""
    keys = [(cells.label(entry["series"]), entry["stock"]) for entry in projected]
    for row, key, other in _strays(table):
        if other in keys and key not in keys:
            table.fail(
                row,
                f"'{series_name(*key)}' looks like a misspelling of '{series_name(*other)}'. Mend it, or rename it.",
            )
    years = {key: rows_of(table, *key).frame["year"].tolist() for key in keys}
    lags = {key: entry["lag"] for key, entry in zip(keys, projected, strict=True)}
    now = max((found[-1] + lags[key] for key, found in years.items() if found), default=first_year)
    cautions = []
    for key, found in years.items():
        if found and now - lags[key] - found[-1] >= 2 * usual_interval(found):
            finding = f"{series_name(*key)} ends in {found[-1]}, and is two or more values behind the other series"
            cautions.append(Caution("stale_data", finding, stock=key[1], subject=key[0]))
    return cautions
