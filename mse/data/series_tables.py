"""The catch and index tables, which conditioning, advice and bound checks all read."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mse.errors import InputError
from mse.files import cells
from mse.files.tables import Column, Table, Wide, optional, read_table
from mse.specs.shorthand import series_at_age

YEAR = Column("year", "integer")
STOCK = optional("stock", "label")
SERIES = Column("series", "label")
VARIANT = optional("variant", "label")
FITTED = optional("fitted", "integer")
_AGE = r"(?:age|a|x)?_?(\d{1,3})(?:[.,]0+)?(?:\+|_?plus)?"
_NOT_A_FLEET = re.compile(r"(.*_)?(tacs?|advice|abc)([_(].*)?|(quota|effort|change)(_?\(.*)?|.*%.*")


def read_catches(path: str | Path, fleets: Collection[str] = (), *, keep_blanks: bool = False) -> Table:
    """A blank cell of a wide table gives no row, unless you `keep_blanks`. `fleets` are those that a model declares."""
    declared = set(map(cells.label, fleets))

    def is_no_fleet(header: str) -> bool:
        return bool(_NOT_A_FLEET.fullmatch(header)) and not any(fleet in header for fleet in declared)

    columns = [YEAR, STOCK, optional("fleet", "label"), Column("catch", blanks=True), VARIANT]
    wide = Wide("fleet", "catch", is_no_key=is_no_fleet, keeps_blanks=keep_blanks)
    table = read_table(path, columns, wide=wide, in_one_unit=True)
    table.refuse(table.frame["catch"] < 0, "the catch {catch} is negative. Write 0 for no catch.")
    table.require_unique(["variant", "stock", "fleet", "year"])
    return table


def read_indices(path: str | Path) -> Table:
    columns = [SERIES, STOCK, YEAR, Column("value", blanks=True), optional("se"), optional("gear", "label")]
    wide = Wide("series", "value", ("se", "gear"), keeps_blanks=True)
    by_age = Wide("age", "value", ("se",), is_no_key=lambda header: not re.fullmatch(_AGE, header))
    table = read_table(path, [*columns, optional("age", "label"), VARIANT, FITTED], wide=(wide, by_age))
    table = _with_a_series_for_each_age(table)
    counts = table.frame.groupby(["series", "stock"])["value"].count()
    table = replace(table, blank_series=tuple(" of ".join(filter(None, key)) for key in counts.index[counts == 0]))
    table = table.where(table.frame["value"].notna())
    table.refuse(
        table.frame["value"] <= 0,
        "the index {series} is {value} in {year}, and an index must be positive. If it is missing, leave it blank.",
    )
    table.refuse(table.frame["se"] < 0, "the standard error {se} is negative.")
    table.require_unique(["variant", "series", "stock", "year"])
    return table


def _with_a_series_for_each_age(table: Table) -> Table:
    """An index at age is one that has several ages in some year."""
    frame = table.frame
    ages_in_year = frame[frame["age"] != ""].groupby(["series", "stock", "year"])["age"].nunique()
    is_at_age = frame["series"].isin([series for series, _, _ in ages_in_year.index[ages_in_year > 1]])
    ages = frame["age"].astype(str).str.extract(f"^{_AGE}$")[0]
    table.refuse(is_at_age & ages.isna(), "{series} is an index at age, so give a whole age, and not '{age}'.")
    if (frame["age"] != "").any() and not is_at_age.any():
        table = table.noting("the column 'age' is not used, since no series has two ages in one year.")
    names = [
        series_at_age(series, int(age)) if has_ages else series
        for series, age, has_ages in zip(frame["series"], ages, is_at_age, strict=True)
    ]
    return replace(table, frame=frame.assign(series=names).drop(columns="age"))


def with_stock_from_header(table: Table, column: str, stocks: Collection[str]) -> Table:
    """Split labels such as `survey_cod`, from a table with a column per series, into series and stock."""
    frame = table.frame.copy()
    for stock in map(cells.label, stocks):
        text = frame[column].astype(str)
        blank = frame["stock"] == ""
        ends, starts = blank & text.str.endswith(f"_{stock}"), blank & text.str.startswith(f"{stock}_")
        alone = blank & (text == stock) & (column == "fleet")
        frame[column] = np.select(
            [ends, starts, alone], [text.str[: -len(stock) - 1], text.str[len(stock) + 1 :], ""], text
        )
        frame["stock"] = np.where(ends | starts | alone, stock, frame["stock"])
    return replace(table, frame=frame)


def usual_interval(years: Sequence[int] | np.ndarray) -> int:
    """The years from one observation to the next, lately: 2 for a biennial survey."""
    gaps = np.diff(sorted(years))[-5:]
    return int(np.median(gaps)) if len(gaps) else 1


def catch_series_name(stock: str, fleet: str) -> str:
    """For messages. Either may be blank."""
    return " ".join(filter(None, (stock, fleet))) or "the fishery"


def require_no_gaps(catches: Table, last_year: int) -> None:
    """Each stock and fleet's catches may start late, but must then run to `last_year`."""
    for (stock, fleet), rows in catches.frame.groupby(["stock", "fleet"]):
        known = rows[rows["catch"].notna()]
        if known.empty:
            continue
        missing = sorted(set(range(known["year"].min(), last_year + 1)) - set(known["year"]))
        if missing:
            before = known[known["year"] < missing[0]].sort_values("year")
            series = catch_series_name(stock, fleet)
            raise InputError(
                f"{catches.path}, after row {before.index[-1]}: there is no catch for {series} in {missing[0]}"
                f"{f' or {len(missing) - 1} more years' if missing[1:] else ''}. Fill the gap; write 0 for no catch."
            )
