"""From a CSV or xlsx file to columns of text under a header, with the file's own row numbers."""

import csv
import itertools
import re
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mse.errors import InputError
from mse.files import cells
from mse.files.text import decode, read_bytes
from mse.files.workbooks import Merged, read_sheets

MAX_FILE_MB = 1000
MAX_ROWS = 10_000_000
MAX_COLUMNS = 2_000
_TITLE_ROWS = 50
_BATCH = 20_000

Row = tuple[int, list[str]]
HeaderScore = Callable[[list[str]], int]


@dataclass(frozen=True)
class TextColumn:
    """Each distinct text is held once, so a million records stay small and parse quickly."""

    header: str
    texts: list[str]
    codes: np.ndarray
    merged: dict[int, str] = field(default_factory=dict)  # by row: the merged range that its cell is part of


@dataclass(frozen=True)
class Grid:
    columns: list[TextColumn]
    rows: np.ndarray
    separator: str | None

    def without(self, is_dropped: np.ndarray) -> "Grid":
        rows, columns = self.rows[~is_dropped], []
        for column in self.columns:
            kept, codes = np.unique(column.codes[~is_dropped], return_inverse=True)
            merged = {row: name for row, name in column.merged.items() if row in rows}
            columns.append(TextColumn(column.header, [column.texts[code] for code in kept], codes, merged))
        return Grid(columns, rows, self.separator)


def read_grid(path: Path, score: HeaderScore) -> Grid | None:
    """The table under the row that `score` rates highest, or None if no row looks like its header."""
    content = read_bytes(path, MAX_FILE_MB)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: this is an old or locked Excel file. Save it as xlsx or CSV.")
    readings: dict[str, Iterator[Row]]
    is_workbook = content.startswith(b"PK\x03\x04")
    if is_workbook:
        sheets = read_sheets(content, path, MAX_FILE_MB)
        readings = {title: sheet.rows for title, sheet in sheets.items()}
    else:
        text = decode(content, path)
        del content
        if text.count("\n") > MAX_ROWS:
            raise InputError(f"{path}: the file has more than the limit of {MAX_ROWS:,} rows.")
        readings = {separator: _records(text, separator, path) for separator in ",;\t|"}

    heads = {name: _head(rows) for name, rows in readings.items()}
    ranks = {(name, place): score(row) for name, head in heads.items() for place, (_, row) in enumerate(head) if row}
    if not ranks or max(ranks.values()) == 0:
        return None
    name, header_place = max(ranks, key=ranks.__getitem__)
    rivals = {other for (other, _), rank in ranks.items() if rank == ranks[name, header_place]}
    if is_workbook and len(rivals) > 1:
        raise InputError(f"{path}: the sheets {sorted(rivals)} each hold such a table. Keep one in the file.")
    body = itertools.chain(heads[name][header_place + 1 :], readings[name])
    grid = _gather(path, heads[name][header_place][1], body, None if is_workbook else name)
    return _with_merged_cells(grid, sheets[name].merged) if is_workbook else grid


def _head(rows: Iterator[Row]) -> list[Row]:
    return list(itertools.islice(rows, _TITLE_ROWS))


def _records(text: str, separator: str, path: Path) -> Iterator[Row]:
    lines = (match.group() for match in re.finditer(r"[^\n]*\n|[^\n]+", text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for record in reader:
            yield reader.line_num, record
    except csv.Error as error:
        raise InputError(f"{path}, row {reader.line_num}: {error}. Look for an unclosed quote.") from None


def _gather(path: Path, header: list[str], body: Iterator[Row], separator: str | None) -> Grid:
    while not cells.tidy(header[-1]):
        header = header[:-1]
    width = len(header)
    if width > MAX_COLUMNS:
        raise InputError(f"{path}: the table has {width:,} columns and the limit is {MAX_COLUMNS:,}.")
    lookups: list[dict[str, int]] = [defaultdict(itertools.count().__next__) for _ in header]
    codes, numbers = [array("i") for _ in header], array("i")
    while batch := list(itertools.islice(body, _BATCH)):
        kept = []
        for number, row in batch:
            if not "".join(row).strip() or row == header or _is_comment(row):
                continue
            if "".join(row[width:]).strip():
                mend = "put quotes round a value that holds the separator" if separator else "use one row of headers"
                raise InputError(
                    f"{path}, row {number}: there are {len(row)} cells under {width} headers. Give the extra column "
                    f"a header, such as Remarks, or {mend}."
                )
            kept.append(row[:width] + [""] * (width - len(row)))
            numbers.append(number)
        for lookup, column_codes, column in zip(lookups, codes, zip(*kept, strict=True), strict=False):
            column_codes.extend(map(lookup.__getitem__, column))
    columns = [
        TextColumn(name, list(lookup), np.asarray(column_codes, dtype=np.int32))
        for name, lookup, column_codes in zip(header, lookups, codes, strict=True)
    ]
    return Grid(columns, np.asarray(numbers, dtype=np.int64), separator)


def _with_merged_cells(grid: Grid, ranges: list[Merged]) -> Grid:
    for merged in ranges:
        rows = grid.rows[(grid.rows >= merged.first_row) & (grid.rows <= merged.last_row)]
        for column in grid.columns[merged.first_column - 1 : merged.last_column]:
            column.merged.update(dict.fromkeys(rows.tolist(), merged.name))
    return grid


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith("# ") or (row[0].startswith("#") and not "".join(row[1:]).strip())
