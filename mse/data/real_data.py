"""A year's real indices and catches, read without a model, for advice and for bound checks."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd

from mse.data.series_tables import read_catches, read_indices, require_no_gaps, with_stock_from_header, without_totals
from mse.files import cells
from mse.files.tables import Table
from mse.specs.model import ALL_STOCKS


def _with_stocks(table: Table, header: str, stocks: list[str]) -> Table:
    table = with_stock_from_header(table, header, [*stocks, *ALL_STOCKS] if stocks != [""] else [])
    if stocks != [""]:
        table = table.with_names("stock", [*stocks, *ALL_STOCKS], blank=stocks[0] if len(stocks) == 1 else None)
    table.require_unique(["stock", header, "year"])
    return replace(table, frame=table.frame.sort_values("year", kind="stable"))


def read_real_data(
    indices: str | Path | None, catches: str | Path | None, stocks: Collection[str] = ()
) -> tuple[Table | None, Table | None, list[str]]:
    """The two tables and their stocks. With no stock named anywhere, there is one, whose name is blank."""
    index_table = read_indices(indices) if indices else None
    catch_table = without_totals(read_catches(catches, keep_blanks=True), stocks) if catches else None
    named = [name for table in (catch_table, index_table) if table for name in table.frame["stock"].unique()]
    known = list(stocks) or [name for name in dict.fromkeys(named) if name not in ("", *ALL_STOCKS)] or [""]
    if catch_table:
        catch_table = _with_stocks(catch_table, "fleet", known)
        catch_table.refuse(
            catch_table.frame["stock"].isin(ALL_STOCKS) & (known != [""]),
            "give the catch of each stock, not of '{stock}'.",
        )
    return index_table and _with_stocks(index_table, "series", known), catch_table, known


def catch_by_stock(catches: Table, stocks: list[str], last_year: int) -> pd.DataFrame:
    """[year, stock], summed over fleets, up to `last_year` or the end of the table."""
    known = catches.where((catches.frame["year"] <= last_year) & catches.frame["catch"].notna())
    if known.frame.empty:
        return pd.DataFrame(columns=stocks, dtype=float)
    require_no_gaps(known, known.frame["year"].max())
    by_stock = known.frame.assign(stock="") if stocks == [""] else known.frame
    return by_stock.pivot_table(index="year", columns="stock", values="catch", aggfunc="sum", fill_value=0.0)


def fault_in_catches(catches: Table, last_year: int | None = None) -> str | None:
    """Why the catches cannot be added up to `last_year`, if they cannot. A gap within them is refused elsewhere."""
    frame = catches.frame
    if frame["catch"].isna().all():
        return f"{catches.path} has no catches, since every value is blank"
    for (stock, fleet), rows in frame.groupby(["stock", "fleet"]):
        if rows["catch"].isna().all():
            return f"in {catches.path}, the catch of {_series_name(stock, fleet)} is blank in every year"
    years = frame.loc[frame["catch"].notna(), "year"]
    if last_year is not None and years.max() < last_year:
        return f"the catches in {catches.path} end in {years.max()}, and are needed up to {last_year}"
    if last_year is not None and years.min() > last_year:
        return f"the catches in {catches.path} start in {years.min()}, after the last that could be known, {last_year}"
    return None


def late_starts(catches: Table) -> Iterator[tuple[str, int]]:
    """Each series that has blank cells before its first catch, in years when another has one, and that first year."""
    known = catches.frame.dropna(subset="catch")
    for (stock, fleet), rows in catches.frame.groupby(["stock", "fleet"]):
        first = rows.dropna(subset="catch")["year"].min()
        if rows["year"].between(known["year"].min(), first - 1).any():
            yield _series_name(stock, fleet), int(first)


def _series_name(stock: str, fleet: str) -> str:
    return " ".join(filter(None, (stock, fleet))) or "the fishery"


def rows_of(indices: Table, series: str, stock: str) -> Table:
    return indices.where((indices.frame["series"] == cells.label(series)) & (indices.frame["stock"] == stock))
