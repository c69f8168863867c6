"""The catch and index tables, which conditioning, advice and bound checks all read."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mse.errors import InputError
from mse.files import cells
from mse.files.layout import is_total
from mse.files.tables import Column, Table, Wide, optional, read_table

log = logging.getLogger("mse")
YEAR = Column("year", "integer")
STOCK = optional("stock", "label")
SERIES = Column("series", "label")
VARIANT = optional("variant", "label")
FITTED = optional("fitted", "integer")
_NOT_FLEETS = ("tac", "quota", "effort")
_ROUNDING = 0.01  # how far a printed total may be from the sum of its parts


def read_catches(path: str | Path, *, keep_blanks: bool = False) -> Table:
    """A blank cell of a wide table gives no row, unless you `keep_blanks`."""
    columns = [YEAR, STOCK, optional("fleet", "label"), Column("catch", blanks=True), VARIANT]
    table = read_table(path, columns, wide=Wide("fleet", "catch", never=_NOT_FLEETS, keeps_blanks=keep_blanks))
    table.refuse(table.frame["catch"] < 0, "the catch {catch} is negative. Write 0 for no catch.")
    table.require_unique(["variant", "stock", "fleet", "year"])
    return table


def without_totals(catches: Table, declared: Collection[str] = ()) -> Table:
    """A fleet or stock named as a total would count each catch twice. It is checked against its parts, and left out."""
    names = set(map(cells.label, declared))
    for column, keys in (("fleet", ["variant", "stock", "year"]), ("stock", ["variant", "fleet", "year"])):
        frame = catches.frame
        is_sum = frame[column].map({name: is_total(name) and name not in names for name in frame[column].unique()})
        is_sum = is_sum.to_numpy(dtype=bool)
        if not is_sum.any() or is_sum.all():
            continue
        parts = frame["catch"].where(~is_sum).groupby([frame[key] for key in keys]).transform("sum").to_numpy()
        if column == "fleet":  # a total with no stock is over the stocks too
            whole = frame["catch"].where(~is_sum).groupby([frame["variant"], frame["year"]]).transform("sum").to_numpy()
            parts = np.where(frame["stock"] == "", whole, parts)
        catches = replace(catches, frame=frame.assign(parts=parts))
        catches.refuse(
            is_sum & (abs(frame["catch"].to_numpy() - parts) > _ROUNDING * parts),
            "the total for {year} is {catch:g}, but its parts sum to {parts:g}. Mend them, or remove the total.",
        )
        log.warning("%s: '%s' is a total of the others, and is left out.", catches.path, frame[column][is_sum].iloc[0])
        catches = replace(catches, frame=frame[~is_sum])
    return catches


def read_indices(path: str | Path) -> Table:
    columns = [SERIES, STOCK, YEAR, Column("value", blanks=True), optional("se"), optional("gear", "label")]
    table = read_table(path, [*columns, VARIANT, FITTED], wide=Wide("series", "value", ("se", "gear")))
    table = table.where(table.frame["value"].notna())
    table.refuse(
        table.frame["value"] <= 0,
        "the index {series} is {value} in {year}, and an index must be positive. If it is missing, leave it blank.",
    )
    table.refuse(table.frame["se"] < 0, "the standard error {se} is negative.")
    table.require_unique(["variant", "series", "stock", "year"])
    return table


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


def usual_interval(years: Sequence[int]) -> int:
    """The years from one observation to the next, lately: 2 for a biennial survey."""
    gaps = np.diff(sorted(years))[-5:]
    return int(np.median(gaps)) if len(gaps) else 1


def require_no_gaps(catches: Table, last_year: int) -> None:
    """Each stock and fleet's catches may start late, but must then run to `last_year`."""
    for (stock, fleet), rows in catches.frame.groupby(["stock", "fleet"]):
        known = rows[rows["catch"].notna()]
        if known.empty:
            continue
        missing = sorted(set(range(known["year"].min(), last_year + 1)) - set(known["year"]))
        if missing:
            before = known[known["year"] < missing[0]].sort_values("year")
            series = " ".join(part for part in (stock, fleet) if part) or "the fishery"
            raise InputError(
                f"{catches.path}, after row {before.index[-1]}: there is no catch for {series} in {missing[0]}"
                f"{f' or {len(missing) - 1} more years' if missing[1:] else ''}. Fill the gap; write 0 for no catch."
            )
