"""The tables that drive the population: catches, biology at age, movement, and outside assessments."""

import copy
from pathlib import Path

import numpy as np
import pandas as pd

from mse.data.arrays import AtAge, CatchUnit, SeriesKey
from mse.data.catch_totals import without_totals
from mse.data.model_tables import ModelTables
from mse.data.series_tables import STOCK, VARIANT, YEAR, read_catches, require_no_gaps
from mse.errors import InputError
from mse.files import cells
from mse.files.tables import Column, Table, Wide, optional, read_table
from mse.specs.model import ModelSpec

AGE, SEX = Column("age", "integer"), optional("sex", "label")
_BIOLOGY = ("natural_mortality", "weight", "catch_weight", "maturity")
_ROUNDING = 0.05  # how far printed proportions may miss a sum of one


def with_fleets(table: Table, spec: ModelSpec) -> Table:
    table = table.with_names("fleet", spec.fleets, blank=next(iter(spec.fleets)) if len(spec.fleets) == 1 else None)
    rows = table.frame
    caught = [s in spec.fleets[f].selectivity for s, f in zip(rows["stock"], rows["fleet"], strict=True)]
    landed = rows["catch"] > 0 if "catch" in rows else True
    table.refuse(~np.array(caught, dtype=bool) & landed, "the model gives {fleet} no selectivity for {stock}.")
    table.require_unique(["stock", "fleet", "year"])
    return table


def load_catches(tables: ModelTables) -> tuple[list[CatchUnit], np.ndarray, pd.DataFrame | None]:
    """The catch units, their catches by year, and the table's rows after the model's last year."""
    spec = tables.spec
    shares = _male_shares(tables)
    units = [
        CatchUnit(stock, name, sex)
        for name, fleet in spec.fleets.items()
        for stock in fleet.selectivity
        for sex in ((0, 1) if (stock, name) in shares else (None,))
    ]
    catches = np.zeros((len(spec.year_list), len(units)))
    table = tables.open(
        "catches", lambda path: without_totals(read_catches(path, spec.fleets), spec.fleets), spec.fleets
    )
    if table is None:
        return units, catches, None
    table = with_fleets(table, spec)
    rows = tables.within_years(table).frame.dropna(subset="catch")
    require_no_gaps(table, max([spec.years[1], *table.frame.dropna(subset="catch")["year"]]))
    if rows.empty or rows["year"].min() > spec.years[0]:
        raise InputError(f"{table.path}: there is no catch for {spec.years[0]}, the model's first year. Add it.")
    series = dict(list(rows.groupby(["stock", "fleet"])))
    for unit, (stock, fleet, sex) in enumerate(units):
        if (stock, fleet) not in series:
            raise InputError(f"{table.path}: there are no rows for {stock} and {fleet}. Add them, 0 for no catch.")
        rows = series[stock, fleet]
        catches[rows["year"] - spec.years[0], unit] = rows["catch"]
        if sex is not None:
            catches[:, unit] *= shares[stock, fleet] if sex else 1 - shares[stock, fleet]
    return units, catches, table.frame[table.frame["year"] > spec.years[1]]


def _male_shares(tables: ModelTables) -> dict[SeriesKey, np.ndarray]:
    columns = [YEAR, STOCK, optional("fleet", "label"), Column("male_proportion")]
    table = tables.open("male_shares", lambda path: read_table(path, columns))
    if table is None:
        return {}
    if tables.spec.sexes != 2:
        raise InputError(f"{tables.source}: data.male_shares needs sexes = 2.")
    table = with_fleets(table, tables.spec)
    table.refuse(~table.frame["male_proportion"].between(0, 1), "{male_proportion} is not between 0 and 1.")
    tables.note_later_rows(table)
    table = table.where(table.frame["year"] <= tables.spec.years[1])
    return {
        key: rows.set_index("year")["male_proportion"]
        .reindex(tables.spec.year_list, fill_value=rows["male_proportion"].mean())
        .to_numpy()
        for key, rows in table.frame.groupby(["stock", "fleet"])
    }


def _at_model_ages(tables: ModelTables, table: Table) -> Table:
    first, last = tables.spec.ages
    table.refuse(~table.frame["age"].between(first, last), f"age {{age}} is not among the ages {first} to {last}.")
    return tables.with_sexes(tables.from_first_year(table))


def load_at_age(tables: ModelTables) -> tuple[AtAge, dict[int, AtAge]]:
    """Columns by age [year, sex, age], and for each later year that has rows, what is given by then [sex, age].

    A blank year or sex applies to all; a row that names them takes precedence.
    """
    spec = tables.spec
    keys = [STOCK, SEX, optional("year", "integer"), AGE, VARIANT]
    named = {key: cells.label(column) for stock in spec.stocks for key, column in spec.named_columns(stock).items()}
    curves = {name: cells.label(column) for name, column in spec.curve_columns.items()}
    for key, column in named.items():
        if column in {one.name for one in keys}:
            raise InputError(f"{tables.source}: {key}: name a column of values in the at_age table, not '{column}'.")
    wanted = [optional(name) for name in sorted({*_BIOLOGY, *curves.values(), *named.values()})]
    shares = {column: "a share of the year" for key, column in named.items() if key.endswith("_before_spawning")}
    shares |= {column: "the share kept" for name, column in curves.items() if name in spec.retention_curves}
    table = tables.open("at_age", lambda path: read_table(path, keys + wanted), [column.name for column in wanted])
    result: AtAge = {stock: {} for stock in spec.stocks}
    later: dict[int, AtAge] = {}
    if table is not None:
        table = _at_model_ages(tables, table)
        table.require_unique(["stock", "sex", "year", "age"])
        table.refuse(table.frame["maturity"] > 1, "the maturity {maturity} is above 1. Give it as a proportion.")
        table.refuse(table.frame["natural_mortality"] == 0, "natural mortality must be above zero.")
        for column, meaning in shares.items():
            table.refuse(table.frame[column] > 1, f"{column} is above 1, and it is {meaning}.")
        for column in (column.name for column in wanted):
            table.refuse(table.frame[column] < 0, f"{column} cannot be negative.")
            for stock, rows in table.frame.dropna(subset=column).groupby("stock"):
                result[stock][column] = _filled(spec, table.path, rows[~(rows["year"] > spec.years[1])], column, stock)
        later = _later_years(spec, table.frame[table.frame["year"] > spec.years[1]], result)
    for name, stock in spec.stocks.items():
        sources = {"natural_mortality": "mortality", "weight": "growth", "maturity": "maturity"}
        for column, key in sources.items():
            declared, tabulated = getattr(stock, key) is not None, column in result[name]
            if key == "maturity" and stock.fecundity and not declared:
                continue  # the column may have maturity in it already
            # Growth still gives lengths when weights come from a table.
            if (declared and tabulated and key != "growth") or not (declared or tabulated):
                raise InputError(
                    f"{tables.source}: stocks.{name}: give either `{key}` or a `{column}` column in the at_age "
                    f"table{', not both' if declared else ''}."
                )
        for key, column in spec.named_columns(name).items():
            if cells.label(column) not in result[name]:
                raise InputError(f"{tables.source}: {key}: the at_age table has no '{column}' for {name}. Add it.")
    return result, later


def _later_years(spec: ModelSpec, rows: pd.DataFrame, history: AtAge) -> dict[int, AtAge]:
    """A value holds from its year on. One that no later year has yet given is NaN."""
    latest = {stock: {name: values[-1] * np.nan for name, values in table.items()} for stock, table in history.items()}
    found = {}
    for year, of_year in rows.groupby("year"):
        latest = copy.deepcopy(latest)
        for row in of_year.sort_values("sex").to_dict("records"):
            sexes = slice(None) if row["sex"] < 0 else row["sex"]
            for name, values in latest[row["stock"]].items():
                if not np.isnan(row[name]):
                    values[sexes, row["age"] - spec.ages[0]] = row[name]
        found[int(year)] = latest
    return found


def _filled(spec: ModelSpec, path: Path, rows: pd.DataFrame, column: str, stock: str) -> np.ndarray:
    values = np.full((len(spec.year_list), spec.sexes, len(spec.age_list)), np.nan)
    ordered = rows.sort_values(["year", "sex"], na_position="first")
    for year, sex, age, value in ordered[["year", "sex", "age", column]].itertuples(index=False):
        years = slice(None) if np.isnan(year) else int(year) - spec.years[0]
        values[years, slice(None) if sex < 0 else sex, age - spec.ages[0]] = value
    if np.isnan(values).any():
        year, sex, age = np.argwhere(np.isnan(values))[0]
        raise InputError(
            f"{path}: {column} is missing for {stock}, sex {spec.sex_names[sex]}, age {spec.age_list[age]} in "
            f"{spec.year_list[year]}. Add the row; a blank year applies to every year."
        )
    return values


def load_numbers(tables: ModelTables) -> np.ndarray | None:
    spec = tables.spec
    columns = [YEAR, STOCK, SEX, optional("region", "label"), AGE, Column("numbers")]
    table = tables.open("numbers", lambda path: read_table(path, columns, wide=Wide("age", "numbers")))
    if table is None:
        return None
    table = _at_model_ages(tables, table)
    tables.note_later_rows(table)
    table = tables.within_years(table)
    table = table.with_names("region", spec.regions, blank=spec.regions[0] if len(spec.regions) == 1 else None)
    table.require_unique(["year", "stock", "sex", "region", "age"])
    table.refuse(table.frame["numbers"] < 0, "numbers cannot be negative.")
    table.refuse((table.frame["sex"] < 0) & (spec.sexes == 2), "the model has two sexes, so give the sex.")

    def of(stock: str, region: str) -> np.ndarray:
        rows = table.frame[(table.frame["stock"] == stock) & (table.frame["region"] == region)]
        return _filled(spec, table.path, rows, "numbers", stock)

    return np.stack([np.stack([of(stock, region) for region in spec.regions], axis=2) for stock in spec.stocks], axis=1)


def _proportions(table: Table, group: list[str]) -> pd.DataFrame:
    table.refuse(table.frame["proportion"] < 0, "a proportion cannot be negative.")
    total = table.frame.groupby(group)["proportion"].transform("sum").to_numpy()
    table.refuse(abs(total - 1) > _ROUNDING, f"the proportions with this {' and '.join(group)} do not sum to 1.")
    return table.frame.assign(proportion=table.frame["proportion"].to_numpy() / total)


def load_movement(tables: ModelTables) -> dict[SeriesKey, np.ndarray]:
    spec = tables.spec
    labels = [Column(name, "label") for name in ("age_group", "from_region", "to_region")]
    table = tables.open("movement", lambda path: read_table(path, [VARIANT, STOCK, *labels, Column("proportion")]))
    if table is None:
        return {}
    table = table.with_names("from_region", spec.regions).with_names("to_region", spec.regions)
    table.require_unique(["stock", "age_group", "from_region", "to_region"])
    matrices = {}
    for name, stock in spec.stocks.items():
        groups = [key for key, group in stock.movement.items() if group.gravity is None]
        of_stock = table.where(table.frame["stock"] == name).with_names("age_group", groups)
        rows = _proportions(of_stock, ["age_group", "from_region"])
        for group in groups:
            moves = rows[rows["age_group"] == group]
            if moves.empty:
                raise InputError(f"{table.path}: there are no rows for {name} and age group {group}.")
            matrix = moves.pivot(index="from_region", columns="to_region", values="proportion")
            matrices[name, group] = matrix.reindex(index=spec.regions, columns=spec.regions).fillna(0).to_numpy()
    return matrices


def load_settlement(tables: ModelTables) -> dict[str, np.ndarray]:
    spec = tables.spec
    columns = [VARIANT, STOCK, Column("region", "label"), Column("proportion")]
    table = tables.open("settlement", lambda path: read_table(path, columns))
    shares = {}
    if table is not None:
        table = table.with_names("region", spec.regions)
        table.require_unique(["stock", "region"])
        for stock, rows in _proportions(table, ["stock"]).groupby("stock"):
            shares[stock] = rows.set_index("region")["proportion"].reindex(spec.regions, fill_value=0).to_numpy()
    for name, stock in spec.stocks.items():
        if len(spec.regions) > 1 and (name in shares) == (stock.settlement is not None):
            raise InputError(f"{tables.source}: stocks.{name}: give either `settlement` or rows in that table.")
    return shares
