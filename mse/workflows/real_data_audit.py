"""Looks for blank, stale and mislabelled data behind real advice and bound checks.

A fault in what the rule reads is refused. The same fault in what it does not read is a caution.
"""

import difflib
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from mse.data.real_data import late_starts, rows_of
from mse.data.series_tables import usual_interval
from mse.errors import InputError, suggest
from mse.files import cells
from mse.files.cautions import Caution
from mse.files.tables import Table
from mse.management.observations import Observations
from mse.management.record import Record
from mse.management.series import Series

_ALIKE = 0.75  # difflib's ratio for two spellings of one word
_STRAY_ROWS = 2
_TOO_STALE = 3  # values missed
_JUMP, _RECENT = 6, 5  # a value this many times beyond the range of so many before it


class WatchedObservations(Observations):
    """Notes what the rule reads, and refuses it catches that cannot be trusted."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.read: dict[str, Record] = {}  # indices, by name
        self.has_read_catches = False
        self.catch_fault: str | None = None

    def index(self, series: str, stock: str | None = None) -> Series:
        found = super().index(series, stock)
        self.read[found.name] = next(record for record in self._indices.values() if record.name == found.name)
        return found

    def catch(self, stock: str | None = None) -> Series:
        self.has_read_catches = True
        if self.catch_fault:
            raise InputError(f"{self.catch_fault}. Add them; write 0 for no catch.")
        return super().catch(stock)


def _name(series: str, stock: str) -> str:
    return " of ".join(filter(None, (series, stock)))


def _jump(name: str, values: pd.Series) -> Iterator[Caution]:
    """Such as a slip of units or of the decimal mark. `values` is by year."""
    earlier = values[values > 0].drop(values.index[-1:], errors="ignore").tail(_RECENT)
    if len(earlier) < 2 or values.iloc[-1] == 0:
        return
    if not earlier.min() / _JUMP < values.iloc[-1] < earlier.max() * _JUMP:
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


def audit_real_indices(
    table: Table,
    records: Mapping[tuple[str, str], Record],
    read: Mapping[str, Record],
    year: int,
    declared: Sequence[tuple[str, str]] | None,
) -> list[Caution]:
    """`declared` is the model's series, if there is a model."""
    read_keys = {(cells.label(name), stock) for (name, stock), record in records.items() if record.name in read}
    known = {(cells.label(name), stock) for name, stock in declared or ()}
    cautions, strays = [], set()
    for row, key, other in _strays(table):
        if key in known:
            continue
        finding = f"'{_name(*key)}' looks like a misspelling of '{_name(*other)}'"
        if other in read_keys and (declared is not None or key not in read_keys):
            table.fail(row, f"{finding}. Mend it, or if it is another series, give it a more distinct name.")
        cautions.append(Caution("doubtful_data", f"in {table.path}, row {row}, {finding}", subject=_name(*key)))
        strays.add(key)
    for key, rows in table.frame.groupby(["series", "stock"], sort=False):
        if declared is not None and key not in known | strays | read_keys and (rows["fitted"] != 0).any():
            hint = suggest(key[0], dict.fromkeys(name for name, _ in declared)).rstrip(".?").lower()
            finding = f"in {table.path}, '{_name(*key)}' is not a series of the model, and is not used ({hint})"
            cautions.append(Caution("doubtful_data", finding, subject=_name(*key)))

    for key in sorted(read_keys):
        rows = rows_of(table, *key).frame
        lag = next(record.lag for (name, stock), record in records.items() if (cells.label(name), stock) == key)
        cautions += _jump(_name(*key), rows[rows["year"] <= year - lag].set_index("year")["value"])
    return cautions + _stale_indices(table, read, year)


def _stale_indices(table: Table, read: Mapping[str, Record], year: int) -> list[Caution]:
    """One survey that failed is ordinary, and rules allow for it. If every index has stopped, the table is old."""
    cautions, missed_counts = [], []
    for name, record in read.items():
        years, due = list(record.gears), year - record.lag
        missed = (due - years[-1]) // usual_interval(years) if years else _TOO_STALE
        missed_counts.append(missed)
        if missed:
            ending = f"ends in {years[-1]}" if years else "has no value yet"
            cautions.append(Caution("stale_data", f"{name} {ending}, and the rule could use {due}", subject=name))
    if missed_counts and min(missed_counts) >= _TOO_STALE:
        raise InputError(
            f"{table.path}: every index that the rule reads is stale: {cautions[0].finding}. Add the newer rows, or "
            "check --year."
        )
    return cautions


def audit_real_catches(table: Table, caught: pd.DataFrame, data: WatchedObservations) -> list[Caution]:
    if data.catch_fault:
        kind = "doubtful_data" if "blank" in data.catch_fault else "stale_data"
        return [Caution(kind, f"{data.catch_fault}, though this rule does not read catches", subject="catch")]
    if not data.has_read_catches:
        return []
    cautions = list(_jump("the catch", caught.sum(axis=1)))
    for name, first in late_starts(table):
        finding = f"the catch of {name} is blank before {first}, and is taken as 0 (write 0 to say so)"
        cautions.append(Caution("doubtful_data", finding, subject=name))
    return cautions


def audit_checked_indices(table: Table, projected: Sequence[Mapping[str, Any]], first_year: int) -> list[Caution]:
    """`projected` describes the run's series. A stale one has fallen behind the newest in the table."""
    keys = [(cells.label(entry["series"]), entry["stock"]) for entry in projected]
    for row, key, other in _strays(table):
        if other in keys and key not in keys:
            table.fail(row, f"'{_name(*key)}' looks like a misspelling of '{_name(*other)}'. Mend it, or rename it.")
    years = {key: rows_of(table, *key).frame["year"].tolist() for key in keys}
    lags = {key: entry["lag"] for key, entry in zip(keys, projected, strict=True)}
    now = max((found[-1] + lags[key] for key, found in years.items() if found), default=first_year)
    cautions = []
    for key, found in years.items():
        if found and now - lags[key] - found[-1] >= 2 * usual_interval(found):
            finding = f"{_name(*key)} ends in {found[-1]}, though other series are known as of {now}"
            cautions.append(Caution("stale_data", finding, stock=key[1], subject=key[0]))
    return cautions
