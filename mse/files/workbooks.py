"""The sheets of an xlsx workbook as rows of text, as their reader sees them."""

import io
import itertools
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from mse.errors import InputError

_MAX_MERGED_CELLS = 1_000_000
_FORMULA = re.compile(rb"<(\w+:)?f[ >]")
_MERGED = re.compile(rb"<(?:\w+:)?mergeCell [^>]*?ref=[\"']([A-Z]+\d+:[A-Z]+\d+)")
_NOT_CALCULATED = re.compile(rb"fullCalcOnLoad=[\"'](1|true)")


class ExactNumber(str):
    """The text of a spreadsheet cell that holds a true number, so its decimal mark is not in doubt."""


class Merged(NamedTuple):
    name: str  # as in A2:A4
    first_column: int
    first_row: int
    last_column: int
    last_row: int


class Sheet(NamedTuple):
    """A merged cell's text is in each row that it covers. A formula with no stored value is its own text."""

    rows: Iterator[tuple[int, list[str]]]
    merged: list[Merged]


def read_sheets(content: bytes, path: Path, limit_mb: int) -> dict[str, Sheet]:
    import openpyxl

    def load(**options: bool) -> Any:
        return openpyxl.load_workbook(io.BytesIO(content), **options)

    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        if sum(part.file_size for part in archive.infolist()) > limit_mb * 1e6:
            raise InputError(f"{path}: the workbook unpacks to more than the limit of {limit_mb} MB.")
        # Finding formulas and merged cells takes more readings, so first see whether there are any.
        xml = b"".join(archive.read(name) for name in archive.namelist() if name.endswith(".xml"))
        _refuse_vast_merges(path, [_merged(name.decode()) for name in _MERGED.findall(xml)])
        values = load(read_only=True, data_only=True)
        formulas = load(read_only=True) if _FORMULA.search(xml) else None
        whole = load(data_only=True) if _MERGED.search(xml) else None
    except (zipfile.BadZipFile, KeyError, ValueError, OSError, SyntaxError):
        raise InputError(f"{path}: this is not a readable xlsx workbook. Save it again as xlsx or CSV.") from None
    sheets = {}
    for sheet in values.worksheets:
        merged = [_merged(cells.coord) for cells in whole[sheet.title].merged_cells.ranges] if whole else []
        if formulas:
            rows = _texts_or_formulas(sheet, formulas[sheet.title], is_calculated=not _NOT_CALCULATED.search(xml))
        else:
            rows = (list(map(_text, row)) for row in _rows(sheet, values_only=True))
        sheets[sheet.title] = Sheet(_filled_down(rows, merged), merged)
    return sheets


def _merged(name: str) -> Merged:
    from openpyxl.utils import range_boundaries

    return Merged(name, *range_boundaries(name))


def _refuse_vast_merges(path: Path, ranges: list[Merged]) -> None:
    cells = sum((one.last_row - one.first_row + 1) * (one.last_column - one.first_column + 1) for one in ranges)
    if cells > _MAX_MERGED_CELLS:
        raise InputError(f"{path}: {cells:,} cells are merged, and the limit is {_MAX_MERGED_CELLS:,}. Unmerge them.")


def _rows(sheet: Any, values_only: bool) -> Any:
    sheet.reset_dimensions()  # some programs record the sheet's size wrongly, which would hide rows
    return sheet.iter_rows(values_only=values_only)


def _text(value: object) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else ExactNumber(repr(value))
    return "" if value is None else str(value)


def _texts_or_formulas(values: Any, formulas: Any, is_calculated: bool) -> Iterator[list[str]]:
    """A script that writes a formula cannot work it out. It stores nothing, or a 0 and a request to calculate."""

    def text(stored: Any, written: Any) -> str:
        is_blank_text = stored.data_type in ("str", "s")  # as from =IF(A1>0, A1, "")
        lacks_value = (stored.value is None and not is_blank_text) or (stored.value == 0 and not is_calculated)
        if written.data_type == "f" and lacks_value:
            return "=" + str(getattr(written.value, "text", written.value)).removeprefix("=")
        return _text(stored.value)

    for row in zip(_rows(values, values_only=False), _rows(formulas, values_only=False), strict=True):
        yield list(map(text, *row))


def _filled_down(rows: Iterator[list[str]], merged: list[Merged]) -> Iterator[tuple[int, list[str]]]:
    by_first_row = {row: list(group) for row, group in itertools.groupby(sorted(merged, key=_first_row), _first_row)}
    open_ranges: dict[Merged, str] = {}  # each with its text
    for number, row in enumerate(rows, start=1):
        open_ranges = {one: text for one, text in open_ranges.items() if number <= one.last_row}
        if any(row):  # a row that is otherwise empty stays so
            for one, text in open_ranges.items():
                row += [""] * (one.first_column - len(row))
                row[one.first_column - 1] = text
        for one in by_first_row.get(number, []):
            open_ranges[one] = row[one.first_column - 1] if one.first_column <= len(row) else ""
        yield number, row


def _first_row(merged: Merged) -> int:
    return merged.first_row
