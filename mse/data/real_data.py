"""A year's real indices and catches, read without a model, for advice and for bound checks."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import pandas as pd

from mse.data.series_tables import read_catches, read_indices, require_no_gaps, with_stock_from_header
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
    index_table, catch_table = (read_indices(indices) if indices else None, read_catches(catches) if catches else None)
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


def rows_of(indices: Table, series: str, stock: str) -> Table:
    return indices.where((indices.frame["series"] == cells.label(series)) & (indices.frame["stock"] == stock))
