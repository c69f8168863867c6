"""The parts of a sheet that are for its readers, and are not data: units, totals, footnotes and remarks."""

import logging
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from mse.errors import InputError
from mse.files import cells
from mse.files.grids import Grid, TextColumn

log = logging.getLogger("mse")
_TOTAL = re.compile(r"(grand_|sub_?)?(totals?|sum)(_.*|:)?|.*_totals?|all(_fleets|_gears)?")
_AVERAGE = re.compile(r"(mean|average|avg|median)\.?(_.*|:)?")
_REMARKS = re.compile(r"(.*_)?(remarks?|notes?|comments?|sources?|references?)")
_LIKE_A_VALUE = re.compile(r"[-+<>~≈(*]*\s*[.,]?\d|[=#]")


def is_total(name: str) -> bool:
    return bool(_TOTAL.fullmatch(cells.label(name)))


def _is_summary(text: str) -> bool:
    return (is_total(text) and cells.label(text) != "all") or bool(_AVERAGE.fullmatch(cells.label(text)))


def _is_words(text: str) -> bool:
    """Not blank, and not a number, nor a mistyped one, nor a formula."""
    return not cells.is_missing(text) and not _LIKE_A_VALUE.match(cells.tidy(text))


def _is_number(text: str) -> bool:
    return any(cells.parse_number(text, mark) is not None for mark in ".,")


def holds_remarks(column: TextColumn) -> bool:
    """By its header, or because it has words and nothing like a number."""
    filled = [text for text in column.texts if not cells.is_missing(text)]
    return bool(_REMARKS.fullmatch(cells.label(column.header))) or (bool(filled) and all(map(_is_words, filled)))


def _where(column: TextColumn, test: Callable[[str], bool]) -> np.ndarray:
    return np.array([test(text) for text in column.texts], dtype=bool)[column.codes]


def without_units_and_totals(path: Path, grid: Grid, keys: list[TextColumn], numeric: list[TextColumn]) -> Grid:
    """`keys` are the columns, such as the year, with a number in every row of data. A row left out is reported."""
    is_odd = np.zeros(len(grid.rows), dtype=bool)
    for column in keys:
        if cells.parse_plain_numbers(column.texts) is None:
            is_odd |= _where(column, lambda text: cells.is_missing(text) or _is_words(text))
    kinds = {}
    for position in np.flatnonzero(is_odd)[:1000].tolist():
        if kind := _kind_of_row(grid, position, numeric, is_at_end=bool(is_odd[position:].all())):
            kinds[position] = kind
    if not kinds:
        return grid
    for kind in dict.fromkeys(kinds.values()):
        rows = [str(grid.rows[position]) for position in kinds if kinds[position] == kind]
        log.warning("%s, row %s: read as %s, and left out.", path, ", ".join(rows), kind)
    if len(kinds) == len(grid.rows):
        raise InputError(f"{path}: there are no rows of data under the header.")
    return grid.without(np.isin(np.arange(len(grid.rows)), list(kinds)))


def _kind_of_row(grid: Grid, position: int, numeric: list[TextColumn], is_at_end: bool) -> str | None:
    row = [column.texts[column.codes[position]] for column in grid.columns]
    filled = [text for text in row if not cells.is_missing(text)]
    if any(map(_is_summary, filled)) and any(map(_LIKE_A_VALUE.match, filled)):
        return "a total or an average"
    if any(map(_is_number, filled)):
        return None
    has_text_for_numbers = any(not cells.is_missing(column.texts[column.codes[position]]) for column in numeric)
    is_wide = len(numeric) < len(grid.columns)
    if position == 0 and filled and (has_text_for_numbers or is_wide):
        return "units or a second header"
    if is_at_end and len(filled) == 1 and _is_words(filled[0]):
        return "a footnote"
    return None
