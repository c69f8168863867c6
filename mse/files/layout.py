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
TOTAL_WORDS = {
    "total",
    "totals",
    "subtotal",
    "grand",
    "sum",
    "tot",
    "totaal",
    "totale",
    "gesamt",
    "summe",
    "合計",
    "計",
}
_AVERAGE_WORDS = {"mean", "average", "avg", "median"}
_REMARKS = re.compile(
    r"(.*_)?(remarks?|(foot)?notes?|comments?)|sources?|references?|flags?|status|provisional|unnamed:.*"
)
_LIKE_A_NUMBER = re.compile(r"[-+<>~≈(*]*\s*[.,]?\d|[=#]")
_WITHHELD = re.compile(r"c|conf\.?|confidential|n\.?[ad]\.?|pending|tb[acd]|unknown|missing|no_data|\?+|x+|\*+")
_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([ T].*)?")
_MASSES = {
    "kg": "kg|kgs|kilos?|kilograms?",
    "tonnes": "t|mt|tonnes?|tons?",
    "thousand tonnes": "kt|(000|1000|thousands?) ?(t|tonnes?|tons?)",
    "pounds": "lbs?|pounds?",
}


def is_total(name: str) -> bool:
    return bool(TOTAL_WORDS.intersection(cells.words(name)) - {"grand"})


def _is_summary(text: str) -> bool:
    return is_total(text) or bool(_AVERAGE_WORDS.intersection(cells.words(text)[:1]))


def _is_words(text: str) -> bool:
    """Not blank, and not a number, nor a mistyped one, nor a formula."""
    return not cells.is_missing(text) and not _LIKE_A_NUMBER.match(cells.tidy(text))


def _stands_for_a_value(text: str) -> bool:
    """Such as 826, ca. 826, #REF! or confidential. A date or a phrase does not."""
    if text.startswith(("=", "#")) or _WITHHELD.fullmatch(cells.label(text)):
        return True
    has_digit = any(letter.isdigit() for letter in text)
    return has_digit and not _DATE.fullmatch(cells.tidy(text)) and len(re.findall(r"[^\W\d]+", text)) < 2


def mass_unit(text: str) -> str | None:
    """The unit that the text is, or that it has in brackets."""
    inside = re.search(r"[(\[]([^)\]]*)", text)
    words = " ".join(cells.words(inside[1] if inside else text))
    return next((unit for unit, spellings in _MASSES.items() if re.fullmatch(spellings, words)), None)


def _is_number(text: str) -> bool:
    return any(cells.parse_number(text, mark) is not None for mark in ".,")


def holds_remarks(column: TextColumn) -> bool:
    """By its header, or because it has words and nothing that stands for a value."""
    filled = [text for text in column.texts if not cells.is_missing(text)]
    return bool(_REMARKS.fullmatch(cells.label(column.header))) or (
        bool(filled) and not any(map(_stands_for_a_value, filled))
    )


def _where(column: TextColumn, test: Callable[[str], bool]) -> np.ndarray:
    return np.array([test(text) for text in column.texts], dtype=bool)[column.codes]


def _is_footnote_mark(text: str, usual_value: float) -> bool:
    """One digit, far too small to have come from the column before."""
    return bool(re.fullmatch(r"[1-9]", text.strip())) and 5 * int(text) < usual_value


def refuse_spilt_numbers(path: Path, grid: Grid, remarks: TextColumn) -> None:
    """A number such as 1,614 takes two cells, and pushes the last value of its row into the remarks."""
    is_suspect = _where(remarks, _is_number)
    if grid.separator != "," or not is_suspect.any():
        return
    place = [column.header for column in grid.columns].index(remarks.header)
    before = grid.columns[place - 1]
    sound_values = [cells.parse_number(before.texts[code], ".") for code in np.unique(before.codes[~is_suspect])]
    usual_value = float(np.median([value for value in sound_values if value is not None] or [0]))
    for position in np.flatnonzero(is_suspect):
        row = [column.texts[column.codes[position]] for column in grid.columns]
        has_thousands = re.search(r"(^|,)[1-9]\d{0,2},\d{3}(\.\d+)?(,|$)", ",".join(row))
        if has_thousands and not _is_footnote_mark(row[place], usual_value):
            raise InputError(
                f"{path}, row {grid.rows[position]}: there is a bare number under '{remarks.header}', as if a comma in "
                "a number had moved the cells along. Remove the thousands separator, or add a word to the remark."
            )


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
    if any(map(_is_summary, filled)) and any(map(_LIKE_A_NUMBER.match, filled)):
        return "a total or an average"
    if any(_is_number(text) and not (position == 0 and text.strip() in ("1000", "'000")) for text in filled):
        return None
    has_text_for_numbers = any(not cells.is_missing(column.texts[column.codes[position]]) for column in numeric)
    is_wide = len(numeric) < len(grid.columns)
    if position == 0 and (has_text_for_numbers or is_wide or not filled):
        return "units or a second header"
    if is_at_end and len(filled) == 1 and _is_words(filled[0]):
        return "a footnote"
    return None
