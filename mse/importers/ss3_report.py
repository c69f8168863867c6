"""The tables of Stock Synthesis's Report.sso, found by their keywords and read by the names of their columns."""

import re
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np

from mse.errors import InputError

_VERSION = re.compile(r"(?:#|SS-)V(\d\.\d+)[\w.]*")
_KNOWN_VERSIONS = ("3.24", "3.30")
_SPELLINGS = {
    "year": "yr",
    "gender": "sex",
    "name": "fleet_name",
    "gpattern": "gp",
    "bio_pattern": "gp",
    "submorph": "platoon",
    "int_age": "age",
    "yr.s": "time",
}
_HOW_TO_GET_IT = "Run Stock Synthesis again with the detailed output set to 1 in starter.ss, and give the whole file."


def is_report(head: str) -> bool:
    """Its other files start with the same version, but have no list of tables."""
    is_listed = re.search(r"(?m)^[ \t]*([XYN][ \t]+DEFINITIONS|Convergence_Level)", head)
    return bool(_VERSION.search(head[:500]) and is_listed)


def number(text: str) -> float:
    """NaN for a filler, such as `_` or `NA`."""
    try:
        return float(text)
    except ValueError:
        return np.nan


class Table:
    """Its columns of labels are known by name. Those of ages or lengths, which come last, are its `values`."""

    def __init__(self, place: str, header: list[str], rows: list[list[str]], lines: list[int]) -> None:
        self.place, self.header, self.rows, self.lines = place, header, rows, lines
        self._names = [_SPELLINGS.get(name.lower(), name.lower()) for name in header]
        self._labels = next((at for at, name in enumerate(header) if np.isfinite(number(name))), len(header))

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str) -> bool:
        return name in self._names

    def texts(self, name: str) -> np.ndarray:
        if name not in self:
            raise InputError(f"{self.place} has no column '{name}'. Give Report.sso as Stock Synthesis wrote it.")
        at = self._names.index(name)
        return np.array([row[at] if at < len(row) else "_" for row in self.rows], dtype=object)

    def numbers(self, name: str) -> np.ndarray:
        return np.array([number(text) for text in self.texts(name)], dtype=float)

    def where(self, is_kept: np.ndarray) -> "Table":
        return self.rows_at(np.flatnonzero(is_kept).tolist())

    def rows_at(self, kept: list[int]) -> "Table":
        return Table(self.place, self.header, [self.rows[at] for at in kept], [self.lines[at] for at in kept])

    def with_text(self, name: str, text: str) -> "Table":
        return self.where(self.texts(name) == text)

    @property
    def classes(self) -> np.ndarray:
        return np.array([number(name) for name in self.header[self._labels :]])

    @cached_property
    def values(self) -> np.ndarray:
        """[row, age or length]."""
        for row, line in zip(self.rows, self.lines, strict=True):
            if len(row) != len(self.header):
                found = f"line {line} has {len(row)} values and its header {len(self.header)}"
                raise InputError(f"{self.place}: {found}, so the file is cut off or damaged. {_HOW_TO_GET_IT}")
        cells = [row[self._labels :] for row in self.rows]
        with suppress(ValueError):
            return np.array(cells, dtype=float).reshape(len(cells), len(self.classes))
        return np.array([[number(cell) for cell in row] for row in cells])


class Report:
    def __init__(self, text: str, path: Path) -> None:
        self.path, self._lines = path, text.split("\n")
        version = _VERSION.search(text[:500])
        if version is None:
            raise InputError(f"{path}: it does not start with a version of Stock Synthesis. Give the run's Report.sso.")
        self.version = version[0].removeprefix("#").removeprefix("SS-").removeprefix("V")
        if version[1] not in _KNOWN_VERSIONS:
            known = " and ".join(_KNOWN_VERSIONS)
            raise InputError(f"{path}: this is Stock Synthesis {self.version}, and mse reads {known}. Run it in one.")
        self._starts: dict[str, int] = {}  # the first line that starts with each word
        self._listed: dict[str, str] = {}  # Y or N, in the list of contents
        for at, line in enumerate(self._lines):
            words = line.split(maxsplit=2)
            if words and not words[0][0].isdigit():
                self._starts.setdefault(words[0].rstrip(":"), at)
                if words[0] in ("X", "Y", "N") and words[1:]:
                    self._listed.setdefault(words[1], words[0])
        self._ends_with_a_line = text.endswith("\n")

    def start_of(self, keyword: str) -> int | None:
        if keyword in self._starts:
            return self._starts[keyword]
        # Some were once spelled in another case, or ran on into a note.
        pattern = re.compile(re.escape(keyword) + r"(_with_.*)?", re.IGNORECASE if "(" in keyword else 0)
        return next((at for word, at in self._starts.items() if pattern.fullmatch(word)), None)

    def words(self, *labels: str) -> list[str]:
        """The rest of the first line that starts with one of these."""
        starts = [self._starts[label] for label in labels if label in self._starts]
        return self._lines[starts[0]].split()[1:] if starts else []

    def text_of(self, keyword: str, lines: int) -> str:
        start = self.start_of(keyword)
        return "" if start is None else "\n".join(self._lines[start : start + lines])

    def optional(self, keyword: str, *header_words: str) -> Table | None:
        """The table under a keyword whose header is the first line to have all these words."""
        start = self.start_of(keyword)
        if start is None:
            return None
        for at in range(start + 1, len(self._lines)):
            words = self._lines[at].split()
            if set(header_words) <= {_SPELLINGS.get(word.lower(), word.lower()) for word in words}:
                return self._rows_under(keyword, at)
            if words and self._is_heading(words[0]):
                break
        return None

    def _is_heading(self, word: str) -> bool:
        return word in self._listed and word not in ("RETENTION", "KEEPERS", "DEADFISH")

    def _rows_under(self, keyword: str, header: int) -> Table:
        rows, lines = [], []
        for at in range(header + 1, len(self._lines)):
            words = self._lines[at].split()
            is_gap = not words or words[0].startswith("#")
            if (is_gap and keyword != "AGE_SELEX") or (words and self._is_heading(words[0])):
                break
            if not is_gap:
                rows.append(words)
                lines.append(at + 1)
        return Table(f"{self.path}: the table {keyword}", self._lines[header].split(), rows, lines)

    def table(self, keyword: str, *header_words: str) -> Table:
        found = self.optional(keyword, *header_words)
        if found is None or not len(found):
            raise self.lacks(keyword)
        return found

    def lacks(self, keyword: str) -> InputError:
        cause = {"N": "was switched off", "Y": "is missing, so the file is cut off"}.get(
            self._listed.get(keyword, ""), "is missing, so it was switched off or the file is cut off"
        )
        return InputError(f"{self.path}: the table {keyword} {cause}. {_HOW_TO_GET_IT}")

    def lost_at_the_end(self) -> list[str]:
        """The tables that come last, if the contents promise them and they are not there."""
        last = [name for name in ("SPR/YPR_Profile", "Dynamic_Bzero") if self._listed.get(name, "N") != "N"]
        lost = [name for name in last if name not in self._starts]
        if lost and not self._ends_with_a_line:
            raise InputError(f"{self.path}: the file is cut off in line {len(self._lines)}. {_HOW_TO_GET_IT}")
        return lost


class Grid:
    """Lays a table's rows out by year, season, morph, area and age."""

    def __init__(self, years: np.ndarray, seasons: int, morphs: np.ndarray, areas: int, ages: int) -> None:
        self.years, self.morphs = years, morphs
        self.shape = (len(years), seasons, len(morphs), areas, ages)
        self._levels = {"yr": years, "seas": np.arange(seasons) + 1, "morph": morphs, "area": np.arange(areas) + 1}

    def of(self, table: Table, keys: Iterable[str] = ("yr", "seas", "morph"), *, by_length: bool = False) -> np.ndarray:
        """With an axis for each key, and then the ages. A cell with no row is NaN. Other years' rows are passed by."""
        levels = {key: self._levels[key] for key in keys}
        table = table.where(np.all([np.isin(table.numbers(key), known) for key, known in levels.items()], axis=0))
        if len(table.classes) != self.shape[-1] and not by_length:
            raise InputError(f"{table.place} has other ages than NUMBERS_AT_AGE. {_HOW_TO_GET_IT}")
        found = np.full((*map(len, levels.values()), len(table.classes)), np.nan)
        found[tuple(np.searchsorted(known, table.numbers(key)) for key, known in levels.items())] = table.values
        return found


def whole(values: np.ndarray, table: Table, what: str) -> np.ndarray:
    if not np.isfinite(values).all():
        raise InputError(
            f"{table.place} lacks some of {what}, so the file is cut off or the run failed. {_HOW_TO_GET_IT}"
        )
    return values
