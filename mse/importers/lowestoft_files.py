"""The text files of the Lowestoft VPA suite: one quantity in each, an index that lists them, and the surveys."""

import re
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from mse.errors import InputError
from mse.importers.assessment import Index
from mse.importers.limits import whole_run
from mse.specs.model import MAX_AGES, MAX_YEARS

_BY_YEAR_AND_AGE, _BY_AGE, _ONE_VALUE, _BY_YEAR = 1, 2, 3, 5
_MISSING = ("na", "nan")


class Quantity(NamedTuple):
    path: Path
    title: str
    code: int
    years: np.ndarray
    ages: np.ndarray
    values: np.ndarray  # [year, age]
    is_by_year: bool  # false if one row stands for every year
    spare_rows: int


class _Line(NamedTuple):
    number: int
    words: list[str]


def _lines(text: str) -> list[_Line]:
    """After the title, which may be blank, and without blank lines or remarks after a #."""
    numbered = enumerate(text.split("\n")[1:], start=2)
    lines = [
        _Line(number, line.partition("#")[0].replace(",", " ").replace(";", " ").split()) for number, line in numbered
    ]
    return [line for line in lines if line.words]


def _leading_numbers(line: _Line) -> list[float]:
    """Up to any words, since a line of a header may end in a remark."""
    numbers = []
    for word in line.words:
        if word.lower() not in _MISSING and not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d{1,3})?", word):
            break
        numbers.append(np.nan if word.lower() in _MISSING else float(word.lower().replace("d", "e")))
    return numbers


def kind_of(head: str) -> Literal["quantity", "surveys", "index"] | None:
    lines = _lines(head)[:6]
    counts = [len(_leading_numbers(line)) for line in lines]
    if len(lines) < 5 or not counts[0]:
        return None
    if (
        counts[0] <= 2
        and min(counts[1:3]) >= 2
        and min(counts[3:5]) >= 1
        and _leading_numbers(lines[3])[0] in (1, 2, 3, 5)
    ):
        return "quantity"
    if counts[0] == 1 and counts[1] < 2 <= counts[2] and counts[3] >= 4 and counts[4] >= 2:
        return "surveys"
    return "index" if all(re.search(r"\.[A-Za-z]\w*$", line.words[-1]) for line in lines[1:]) else None


def listed_files(text: str) -> list[str]:
    lines = [line.strip().strip(",;").strip() for line in text.split("\n")[1:]]
    return [re.split(r"[\\/]", line)[-1] for line in lines if line][1:]


def _numbers(line: _Line, count: int, what: str, path: Path, *, exactly: bool = False) -> list[float]:
    numbers = _leading_numbers(line)
    if len(numbers) < count or (exactly and len(numbers) > count):
        found = f"line {line.number} has {len(numbers)} numbers, and needs {count}: {what}"
        raise InputError(f"{path}: {found}. Mend it, with a point as the decimal mark.")
    return numbers[:count]


def _span(line: _Line, what: str, path: Path) -> np.ndarray:
    first, last = _numbers(line, 2, f"the first and last {what}", path)
    limit = MAX_AGES if what == "ages" else MAX_YEARS
    if not (-1 <= first <= last < min(first + limit, 1e6) and first % 1 == last % 1 == 0):
        raise InputError(f"{path}, line {line.number}: give the first and the last of up to {limit} {what}.")
    return np.arange(int(first), int(last) + 1)


def _require_rows(rows: list[_Line], count: int, what: str, path: Path) -> None:
    if len(rows) < count:
        raise InputError(
            f"{path}: {what} has {len(rows)} rows and needs {count}, so the file is cut off. Add the rest."
        )


def read_quantity(text: str, path: Path) -> Quantity:
    lines = _lines(text)
    _require_rows(lines, 5, "it", path)
    years, ages = _span(lines[1], "years", path), _span(lines[2], "ages", path)
    (layout,) = _numbers(lines[3], 1, "its layout", path)
    if layout not in (_BY_YEAR_AND_AGE, _BY_AGE, _ONE_VALUE, _BY_YEAR):
        raise InputError(f"{path}, line {lines[3].number}: the layout must be 1, 2, 3 or 5, and not {layout:g}.")
    is_by_year, is_by_age = layout in (_BY_YEAR_AND_AGE, _BY_YEAR), layout in (_BY_YEAR_AND_AGE, _BY_AGE)
    count, width = len(years) if is_by_year else 1, len(ages) if is_by_age else 1
    rows = [line for line in lines[4:] if len(line.words) > 1 or _leading_numbers(line) or line is not lines[-1]]
    if layout == _BY_YEAR and len(rows) == 1:  # the years along one line
        rows = [_Line(rows[0].number, [word]) for word in rows[0].words]
    _require_rows(rows, count, "its table", path)
    what = "one for each age" if is_by_age else "one for all ages"
    values = np.array([_numbers(row, width, what, path, exactly=is_by_age) for row in rows[:count]])
    return Quantity(
        path=path,
        title=text.partition("\n")[0].strip(),
        code=int(np.nan_to_num(np.clip([0, *_leading_numbers(lines[0])[:2]][-1], 0, 99))),
        years=whole_run(years, "years", path),
        ages=ages,
        values=np.where(values < 0, np.nan, values) * np.ones((len(years), len(ages))),
        is_by_year=is_by_year,
        spare_rows=len(rows) - count,
    )


def read_surveys(text: str, path: Path) -> list[Index]:
    """The count of them is often wrong, so they are read until the file ends. An age of -1 marks a total."""
    lines, surveys = _lines(text)[1:], []
    while lines:
        name = " ".join(lines[0].words)
        _require_rows(lines, 4, f"the header of {name}", path)
        years, ages = _span(lines[1], "years", path), _span(lines[3], "ages", path)
        start, end = _numbers(lines[2], 4, "two codes, and the start and end within the year", path)[2:]
        if not (0 <= start <= 1 and 0 <= end <= 1):
            raise InputError(f"{path}, line {lines[2].number}: give the start and end of {name} from 0 to 1.")
        rows, lines = lines[4 : 4 + len(years)], lines[4 + len(years) :]
        _require_rows(rows, len(years), name, path)
        table = np.array([_numbers(row, 1 + len(ages), "the effort, and then each age", path) for row in rows])
        effort = np.where(table[:, :1] > 0, table[:, :1], np.nan)
        values = np.where(table[:, 1:] < 0, np.nan, table[:, 1:]) / effort
        surveys.append(Index(name, years, values, (start + end) / 2, ages=ages))
    return surveys
