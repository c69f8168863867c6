"""A year's real indices and catches, for advice and for bound checks."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd

from mse.data.catch_totals import without_totals
from mse.data.models import Model
from mse.data.series_tables import (
    catch_series_name,
    read_catches,
    read_indices,
    require_no_gaps,
    with_stock_from_header,
)
from mse.files import cells
from mse.files.tables import Table
from mse.specs.model import ALL_STOCKS

_YEARS_APART = 10


def _in_force(table: Table, model: Model | None) -> Table:
    """Without the rows of other variants, nor the odd value that `fitted` leaves out of a series."""
    frame = table.frame
    variants = sorted(set(frame["variant"]) - {""})
    if variants and model:
        table = table.where(frame["variant"].isin({"", *map(cells.label, model.spec.data.variants)}))
    elif variants:
        table = table.noting(f"with no model to choose, the rows of the variant {' and '.join(variants)} are used.")
    if "fitted" in frame:
        is_fitted = table.frame["fitted"] != 0
        is_odd = ~is_fitted & is_fitted.groupby([table.frame["series"], table.frame["stock"]]).transform("any")
        if is_odd.any():
            table = table.where(~is_odd).noting(f"{is_odd.sum()} values with fitted = 0 are left out.")
    return table


def refuse_far_year(table: Table, year: int) -> None:
    """Later rows are ordinary, as when past advice is worked out again. One far beyond all the others is a slip."""
    years = sorted(set(table.frame["year"]))
    if len(years) > 1 and years[-1] > year and years[-1] - years[-2] > _YEARS_APART:
        table.refuse(table.frame["year"] == years[-1], f"{years[-1]} follows {years[-2]}. Is the year mistyped?")


def _with_stocks(table: Table, header: str, stocks: list[str]) -> Table:
    if stocks != [""]:
        table = with_stock_from_header(table, header, [*stocks, *ALL_STOCKS] if header == "series" else stocks)
        table = table.with_names("stock", [*stocks, *ALL_STOCKS], blank=stocks[0] if len(stocks) == 1 else None)
    table.require_unique(["stock", header, "year"])
    return replace(table, frame=table.frame.sort_values("year", kind="stable"))


def _without_spare_columns(catches: Table, fleets: Collection[str]) -> Table:
    """A blank column is only a fault if it may be a fleet's."""
    is_blank = catches.frame["catch"].isna().groupby(catches.frame["fleet"]).transform("all")
    is_named = [any(cells.label(fleet) in label for fleet in fleets) for label in catches.frame["fleet"]]
    is_spare = is_blank.to_numpy() & ~pd.Series(is_named).to_numpy()
    return catches.where(~is_spare) if any(is_named) else catches


def read_real_data(
    indices: str | Path | None, catches: str | Path | None, stocks: Collection[str] = (), model: Model | None = None
) -> tuple[Table | None, Table | None, list[str]]:
    """The two tables and their stocks. With no stock named anywhere, there is one, whose name is blank."""
    fleets = list(model.spec.fleets) if model else []
    index_table = _in_force(read_indices(indices), model) if indices else None
    catch_table = None
    if catches:
        catch_table = _in_force(read_catches(catches, fleets, keep_blanks=True), model)
        catch_table = without_totals(_without_spare_columns(catch_table, fleets), fleets)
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


def fault_in_catches(
    catches: Table, stocks: list[str], last_year: int | None = None, model: Model | None = None
) -> str | None:
    """Why the catches cannot be added up to `last_year`, if they cannot. A gap within them is refused elsewhere."""
    frame, path = catches.frame, catches.path
    if frame["catch"].isna().all():
        return f"{path} has no catches, since every value is blank"
    for (stock, fleet), rows in frame.groupby(["stock", "fleet"]):
        if rows["catch"].isna().all():
            return f"in {path}, the catch of {catch_series_name(stock, fleet)} is blank in every year"
    for stock in stocks:
        if stock and stock not in set(frame["stock"]):
            return f"{path} has no catches of {stock}"
    years = frame.loc[frame["catch"].notna(), "year"]
    if last_year is not None and years.max() < last_year:
        return f"the catches in {path} end in {years.max()}, and are needed up to {last_year}"
    if last_year is not None and years.min() > last_year:
        return f"the catches in {path} start in {years.min()}, after the last that could be known, {last_year}"
    return _fault_in_fleets(catches, model) if model else None


def _fault_in_fleets(catches: Table, model: Model) -> str | None:
    """A table that names any of the model's fleets must have those that still fish, and no others."""
    declared = set(map(cells.label, model.spec.fleets))
    given = set(zip(catches.frame["stock"], catches.frame["fleet"], strict=True))
    if not declared & {fleet for _, fleet in given}:
        return None
    for _, fleet in sorted(given):
        if fleet not in declared:
            mend = "remove it, or if it is a real fleet, add its catch to another's"
            return f"in {catches.path}, '{fleet}' would be added to the catch, but the model has no such fleet ({mend})"
    for unit, last_catch in zip(model.units, model.data.catches[-1], strict=True):
        if last_catch > 0 and (unit.stock, cells.label(unit.fleet)) not in given:
            return f"{catches.path} has no catches of {unit.stock} by {unit.fleet}, which is a fleet of the model"
    return None


def late_starts(catches: Table) -> Iterator[tuple[str, int]]:
    """Each series that has blank cells before its first catch, in years when another has one, and that first year."""
    known = catches.frame.dropna(subset="catch")
    for (stock, fleet), rows in catches.frame.groupby(["stock", "fleet"]):
        first = rows.dropna(subset="catch")["year"].min()
        if rows["year"].between(known["year"].min(), first - 1).any():
            yield catch_series_name(stock, fleet), int(first)


def rows_of(indices: Table, series: str, stock: str) -> Table:
    return indices.where((indices.frame["series"] == cells.label(series)) & (indices.frame["stock"] == stock))
