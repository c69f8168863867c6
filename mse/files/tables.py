"""The one reader of tables: typed columns, long or wide, with errors that name the row."""

import logging
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, NoReturn

import numpy as np
import pandas as pd

from mse.errors import InputError, suggest
from mse.files import cells
from mse.files.grids import Grid, TextColumn, read_grid
from mse.files.layout import holds_remarks, is_total, mass_unit, refuse_spilt_numbers, without_units_and_totals
from mse.files.paths import user_path
from mse.files.workbooks import ExactNumber

log = logging.getLogger("mse")
# A label is matched whatever its case, and a text is kept as it is.
Kind = Literal["label", "text", "integer", "number"]


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind = "number"
    required: bool = True
    blanks: bool = False
    aliases: tuple[str, ...] = ()

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("integer", "number")

    def matches(self, header: str) -> bool:
        return cells.label(header) in (cells.label(self.name), *self.aliases)


def optional(name: str, kind: Kind = "number") -> Column:
    return Column(name, kind, required=False, blanks=True)


@dataclass(frozen=True)
class Wide:
    """Allows a column for each `key` in place of the two columns `key` and `value`.

    `companions` may stand beside each, as `<key>_se` does beside `<key>`.
    """

    key: str
    value: str
    companions: tuple[str, ...] = ()
    is_no_key: Callable[[str], bool] | None = None  # for a header that is not a key, though its column holds numbers
    keeps_blanks: bool = False


@dataclass(frozen=True)
class Table:
    """A data frame that knows where it came from. Its index is the file's row numbers."""

    path: Path
    frame: pd.DataFrame
    notes: tuple[str, ...] = ()  # on what was left out
    unused_columns: tuple[str, ...] = ()
    blank_series: tuple[str, ...] = ()  # of an index table

    def noting(self, note: str) -> "Table":
        log.warning("%s: %s", self.path, note)
        return replace(self, notes=(*self.notes, f"In {self.path}, {note}"))

    def fail(self, row: object, problem: str) -> NoReturn:
        raise InputError(f"{self.path}, row {row}: {problem}")

    def refuse(self, wrong: Any, problem: str) -> None:
        """Stop at the first wrong row. `problem` may name that row's cells, as in `{catch}`."""
        wrong = np.asarray(wrong)
        if wrong.any():
            first = self.frame[wrong].head(1)
            self.fail(first.index[0], problem.format(**first.to_dict("records")[0]))

    def require_unique(self, keys: Sequence[str]) -> None:
        repeated = self.frame.duplicated(list(keys)).to_numpy()
        if repeated.any():
            entry = self.frame[repeated].head(1)[list(keys)].to_dict("records")[0]
            groups = self.frame.groupby(list(keys), dropna=False).ngroup().to_numpy()
            same = groups == groups[repeated][0]
            described = ", ".join(f"{key} {value}" for key, value in entry.items() if value == value != "")
            mend = "Keep one of them."
            if self.unused_columns:
                mend = f"If '{self.unused_columns[0]}' tells them apart, give that column one of the names: "
                mend += f"{', '.join(keys)}. If not, keep one of them."
            self.fail(
                self.frame.index[repeated][0], f"duplicate of row {self.frame.index[same][0]} ({described}). {mend}"
            )

    def where(self, keep: Any) -> "Table":
        return replace(self, frame=self.frame[np.asarray(keep, dtype=bool)])

    def with_names(self, column: str, names: Iterable[str], blank: str | None = None) -> "Table":
        """Spell the labels of `column` as in `names`. A blank cell becomes `blank`, if that is given."""
        spelling = {cells.label(name): name for name in names}
        known = list(spelling.values())
        if blank is not None:
            spelling[""] = blank
        for text in self.frame[column].unique():
            if text not in spelling:
                row = self.frame[self.frame[column] == text].head(1)
                owners = [f" for '{row[key].iloc[0]}'" for key in ("series", "fleet") if key in row and key != column]
                owner = next((owner for owner in owners if owner != " for ''"), "")
                problem = f"unknown {column} '{text}'." if text else f"the {column} is not given{owner}."
                self.fail(row.index[0], f"{problem} {suggest(text, known)}")
        return replace(self, frame=self.frame.assign(**{column: self.frame[column].map(spelling)}))


def read_table(
    path: str | Path,
    columns: Sequence[Column],
    *,
    wide: Wide | tuple[Wide, ...] | None = None,
    ignored: Collection[str] = (),
    in_one_unit: bool = False,
) -> Table:
    """Read a CSV or xlsx table. An absent optional column comes back blank.

    A column that was not asked for is reported, unless it is among the `ignored`. With `in_one_unit`, a table that
    states two units of mass is refused. Of several `wide` forms, the first whose key has no column applies.
    """
    path = user_path(path)
    expected = ", ".join(column.name for column in columns if column.required)
    grid = read_grid(path, lambda row: _header_score(row, columns))
    if grid is None:
        raise InputError(f"{path}: found no header row. The table needs the columns {expected}.")
    if not len(grid.rows):
        raise InputError(f"{path}: there are no rows under the header.")

    found, others = _match_headers(path, grid, columns)
    keys = [found[c.name] for c in columns if c.name in found and c.is_numeric and not c.blanks]
    whole_grid = grid
    grid = without_units_and_totals(
        path, grid, keys, [found[c.name] for c in columns if c.name in found and c.is_numeric]
    )
    found, others = _match_headers(path, grid, columns)
    others = {name: text for name, text in others.items() if name not in ignored}
    if isinstance(wide, tuple):
        wide = next((form for form in wide if form.key not in found), None)
    spread_out = {}
    if wide and wide.key not in found and wide.value not in found:
        spread_out = {name: text for name, text in others.items() if _is_spread_out(name, text, others, wide, columns)}
    is_wide = bool(spread_out)
    if in_one_unit:
        _require_one_unit(path, whole_grid, spread_out)
    spread = (wide.key, wide.value) if wide and is_wide else ()
    for column in columns:
        if column.required and column.name not in (*found, *spread):
            headers = ", ".join(f"'{text.header}'" for text in grid.columns)
            raise InputError(f"{path}: the column '{column.name}' is missing. Found {headers}; needed {expected}.")

    numeric = [found[c.name] for c in columns if c.name in found and c.is_numeric]
    parser = _Parser(path, grid, numeric + list(spread_out.values()))
    frame = pd.DataFrame(
        {c.name: parser.parse(c, found.get(c.name)) for c in columns if c.name not in spread}, index=grid.rows
    )
    if wide and is_wide:
        frame = _lengthen(frame, spread_out, wide, {column.name: column for column in columns}, parser)
    unused = {name: text for name, text in others.items() if name not in spread_out}
    table = Table(path, frame, unused_columns=tuple(text.header for text in unused.values()))
    for name, text in unused.items():
        if holds_remarks(text):
            refuse_spilt_numbers(path, grid, text)
        hint = suggest(name, [column.name for column in columns if column.name not in (*found, *spread)])
        table = table.noting(f"the column '{text.header}' is not used. {hint * hint.startswith('Did')}".strip())
    return table


def _require_one_unit(path: Path, grid: Grid, value_headers: Collection[str]) -> None:
    """Units may be stated in the headers of the values, in the row under them, or in a column of their own."""
    stated = []
    for column in grid.columns:
        if cells.label(column.header) in value_headers:
            stated += [column.header, column.texts[column.codes[0]]]
        elif cells.label(column.header) in ("unit", "units"):
            stated += column.texts
    units = sorted({unit for unit in map(mass_unit, stated) if unit})
    if len(units) > 1:
        raise InputError(f"{path}: the table is in both {' and '.join(units)}. Put every value in the same unit.")


def _is_spread_out(name: str, text: TextColumn, others: Collection[str], wide: Wide, columns: Sequence[Column]) -> bool:
    """True for a column of a wide table that holds values, or goes with one that does."""
    if any(name == f"{other}_{suffix}" for other in others for suffix in wide.companions):
        return True
    is_by_number = next(column.kind != "label" for column in columns if column.name == wide.key)
    return not (holds_remarks(text) or (wide.is_no_key and wide.is_no_key(name)) or (is_by_number and is_total(name)))


def _header_score(row: list[str], columns: Sequence[Column]) -> int:
    return sum(any(column.matches(cell) for cell in row[:200]) for column in columns) if len(row) > 1 else 0


def _match_headers(
    path: Path, grid: Grid, columns: Sequence[Column]
) -> tuple[dict[str, TextColumn], dict[str, TextColumn]]:
    found: dict[str, TextColumn] = {}
    others: dict[str, TextColumn] = {}
    for position, text in enumerate(grid.columns, start=1):
        known = next((column.name for column in columns if column.matches(text.header)), None)
        name = known or cells.label(text.header)
        if not name:
            # R and pandas save their row numbers as a first column with no header.
            if position > 1 and any(cells.tidy(cell) for cell in text.texts):
                raise InputError(f"{path}: column {position} has values but no header. Name it or remove it.")
        elif name in found or name in others:
            raise InputError(f"{path}: there are two columns named '{name}'. Keep one of them.")
        else:
            (found if known else others)[name] = text
    return found, others


def _is_large_whole(text: str) -> bool:
    return text.isdigit() and len(text) == 3


class _Parser:
    """Turns columns of text into values, with one decimal mark for the whole file."""

    def __init__(self, path: Path, grid: Grid, numeric: list[TextColumn]) -> None:
        self.path, self.rows = path, grid.rows
        typed = (text for column in numeric for text in column.texts if not isinstance(text, ExactNumber))
        mark, ambiguous = cells.decimal_evidence(typed)
        # In a workbook, 1.614 as text among true whole numbers was most likely typed with a thousands point.
        is_odd_text = grid.separator is None and any(
            _is_large_whole(text) for column in numeric for text in column.texts
        )
        if ambiguous is not None and ("," in ambiguous or grid.separator == ";" or is_odd_text):
            column = next(column for column in numeric if ambiguous in column.texts)
            self._fail(
                column,
                column.texts.index(ambiguous),
                "is ambiguous: its mark could be a decimal mark or a thousands separator. Save the file "
                "without thousands separators, or show one more decimal place.",
            )
        self.mark = mark or "."

    def _fail(self, text: TextColumn, code: int, problem: str) -> NoReturn:
        row = self.rows[np.argmax(text.codes == code)]
        cell = f"'{text.texts[code]}'" if text.texts[code].strip() else "the value"
        raise InputError(f"{self.path}, row {row}: {cell} in column '{text.header}' {problem}")

    def _hint(self, cell: str) -> str:
        if re.fullmatch(r"[-+]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?", cells.tidy(cell)):
            return f"This file's decimal mark is '{self.mark}'."
        if re.fullmatch(r"\d{4}\s*[-/–]\s*\d{2,4}", cells.tidy(cell)):
            return "Name a season by one of its years."
        return "Give the number alone. A column of remarks is left out if it is headed Remarks."

    def parse(self, column: Column, text: TextColumn | None) -> np.ndarray:
        is_label = not column.is_numeric
        if text is None:
            return np.full(len(self.rows), "" if is_label else np.nan, dtype=object if is_label else float)
        if text.merged and column.kind == "number":
            row, merged = min(text.merged.items())
            raise InputError(
                f"{self.path}, row {row}: the cells {merged} in column '{text.header}' are merged. That could be one "
                "value for each row, or their sum. Unmerge them, and give each its own value."
            )
        plain = cells.parse_plain_numbers(text.texts) if column.kind == "number" and self.mark == "." else None
        if plain is not None:
            return plain[text.codes]
        values = [self._cell(column, text, code) for code in range(len(text.texts))]
        whole = column.kind == "integer" and not column.blanks
        return np.array(values, dtype=object if is_label else np.int64 if whole else float)[text.codes]

    def _cell(self, column: Column, text: TextColumn, code: int) -> str | float:
        cell = text.texts[code]
        if cells.is_missing(cell):
            if not column.blanks:
                is_last_row = np.argmax(text.codes == code) == len(self.rows) - 1
                hint = " If this is a row of totals, write Total here." if is_last_row else ""
                self._fail(text, code, f"is missing, and this column needs a value in every row.{hint}")
            return np.nan if column.is_numeric else ""
        if cell.startswith("=") and cells.tidy(cell).startswith("="):
            self._fail(text, code, "is a formula with no stored value. Open the file in a spreadsheet, and save it.")
        if cells.is_spreadsheet_error(cell):
            self._fail(text, code, "is a spreadsheet's error. Mend the formula behind it, or leave the cell blank.")
        if not column.is_numeric:
            return cells.label(cell) if column.kind == "label" else cells.tidy(cell)
        number = float(cell) if isinstance(cell, ExactNumber) else cells.parse_number(cell, self.mark)
        if number is None:
            if column.kind == "integer" and cells.label(cell) in ("true", "false", "yes", "no"):
                return float(cells.label(cell) in ("true", "yes"))
            self._fail(text, code, f"is not a number. {self._hint(cell)}")
        if column.kind == "integer" and not (number.is_integer() and abs(number) < 1e15):
            self._fail(text, code, "is not a whole number.")
        return number


def _lengthen(
    frame: pd.DataFrame, others: dict[str, TextColumn], wide: Wide, columns: dict[str, Column], parser: _Parser
) -> pd.DataFrame:
    companions = {f"{name}_{suffix}" for name in others for suffix in wide.companions}
    parts = []
    for name, text in others.items():
        if name in companions:
            continue
        key: str | float | None = name
        if columns[wide.key].kind != "label":
            bare = name.removeprefix(f"{wide.key}.").removeprefix(wide.key)  # R writes "Age 1" as Age.1
            key = cells.parse_number(bare.strip("_+x").replace(",", "."), ".")
            if key is None or (columns[wide.key].kind == "integer" and not key.is_integer()):
                raise InputError(
                    f"{parser.path}: the header '{text.header}' is not a value of {wide.key}. Give a column "
                    f"for each {wide.key}, or the two columns {wide.key} and {wide.value}."
                )
            key = int(key) if columns[wide.key].kind == "integer" else key
        part = frame.assign(**{wide.key: key, wide.value: parser.parse(optional(wide.value), text)})
        for suffix in wide.companions:
            if f"{name}_{suffix}" in others:
                part[suffix] = parser.parse(columns[suffix], others[f"{name}_{suffix}"])
        parts.append(part if wide.keeps_blanks else part[part[wide.value].notna()])
    return pd.concat(parts)
