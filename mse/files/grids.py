"""From a CSV or xlsx file to columns of text under a header, with the file's own row numbers."""

import csv
import io
import itertools
import re
import zipfile
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mse.errors import InputError
from mse.files import cells
from mse.files.text import decode, read_bytes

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


@dataclass(frozen=True)
class Grid:
    columns: list[TextColumn]
    rows: np.ndarray
    separator: str | None


def read_grid(path: Path, score: HeaderScore) -> Grid | None:
    """The table under the row that `score` rates highest, or None if no row looks like its header."""
    content = read_bytes(path, MAX_FILE_MB)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: this is an old or locked Excel file. Save it as xlsx or CSV.")
    readings: dict[str, Iterator[Row]]
    is_workbook = content.startswith(b"PK\x03\x04")
    if is_workbook:
        readings = _sheets(content, path)
    else:
        text = decode(content, path)
        del content
        if text.count("\n") > MAX_ROWS:
            raise InputError(f"{path}: the file has more than the limit of {MAX_ROWS:,} rows.")
        readings = {separator: _records(text, separator, path) for separator in ",;\t|"}

    heads = {name: _head(rows) for name, rows in readings.items()}
    ranks = {(name, at): score(row) for name, head in heads.items() for at, (_, row) in enumerate(head) if row}
    if not ranks or max(ranks.values()) == 0:
        return None
    name, at = max(ranks, key=ranks.__getitem__)
    rivals = {other for (other, _), rank in ranks.items() if rank == ranks[name, at]}
    if is_workbook and len(rivals) > 1:
        raise InputError(f"{path}: the sheets {sorted(rivals)} each hold such a table. Keep one in the file.")
    body = itertools.chain(heads[name][at + 1 :], readings[name])
    return _gather(path, heads[name][at][1], body, None if is_workbook else name)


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


def _sheets(content: bytes, path: Path) -> dict[str, Iterator[Row]]:
    import openpyxl

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()) > MAX_FILE_MB * 1e6:
            raise InputError(f"{path}: the workbook unpacks to more than the limit of {MAX_FILE_MB} MB.")
        workbook = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except (zipfile.BadZipFile, KeyError, ValueError, OSError, SyntaxError):
        raise InputError(f"{path}: this is not a readable xlsx workbook. Save it again as xlsx or CSV.") from None
    sheets: dict[str, Iterator[Row]] = {}
    for sheet in workbook.worksheets:
        sheet.reset_dimensions()  # some programs record the sheet's size wrongly, which would hide rows
        rows = sheet.iter_rows(values_only=True)
        sheets[sheet.title] = ((at, [_cell_text(cell) for cell in row]) for at, row in enumerate(rows, start=1))
    return sheets


class ExactNumber(str):
    """The text of a spreadsheet cell that holds a true number, so its decimal mark is not in doubt."""


def _cell_text(cell: object) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else ExactNumber(repr(cell))
    return "" if cell is None else str(cell)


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
                raise InputError(
                    f"{path}, row {number}: there are {len(row)} cells under {width} headers. Remove the "
                    "extra cell, or put quotes round a value that holds the separator."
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


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith("# ") or (row[0].startswith("#") and not "".join(row[1:]).strip())
