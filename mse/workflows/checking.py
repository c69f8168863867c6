"""`mse check`."""

import json
import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from mse.analysis.bounds import BOUNDS_COLUMNS, Published, compare, other_triggers, with_verdicts
from mse.analysis.indicators import Indicator, default_base_year, indicators
from mse.data.catch_measures import fault_in_measure
from mse.data.real_data import catch_by_stock, fault_in_catches, read_real_data, rows_of
from mse.data.series_tables import STOCK, YEAR
from mse.errors import InputError, suggest
from mse.files import cells
from mse.files.cautions import Caution, announce, caution_records, cautions_in, write_cautions
from mse.files.paths import user_path
from mse.files.publishing import publish
from mse.files.tables import Column, Table, optional, read_table
from mse.files.writing import write_csv
from mse.runs.folder import claimed
from mse.runs.results import Results, as_dataset, recorded, scenario_of
from mse.workflows.real_data_audit import audit_checked_indices

RealValues = dict[tuple[str, str, str, int], float]


def check(
    results: Results,
    indices: str | Path,
    out: str | Path | None = None,
    *,
    level: float = 95,
    procedure: str | None = None,
    catches: str | Path | None = None,
    tacs: Mapping[int, float] | None = None,
    assessment: str | Path | None = None,
    bounds: str | Path | None = None,
    base_year: int | None = None,
    tolerance: float = 0.03,
) -> pd.DataFrame:
    """Place real data on a run's projected bounds, or on the published ones in the file `bounds`.

    The table has the columns of bounds.csv and more. Its `attrs` hold the number of `checks` and `breaches`,
    and the `chance` that the simulations themselves breach as many.
    """
    data = as_dataset(results)
    procedure, settings = _procedure(data, procedure), scenario_of(data).check
    if not 1 <= level < 100:
        raise InputError(f"--level is a percentage, such as 95, not {level:g}.")
    if not 0 <= tolerance < 1:
        raise InputError(f"--tolerance is a fraction, such as 0.03, not {tolerance:g}.")
    if "index" not in data:
        raise InputError(
            'this run did not store its indices. Add "index" to the scenario\'s `store`, and run it again.'
        )
    if tacs and not catches:
        raise InputError("to compare the TAC with the catch, give --catches too.")
    base_year = base_year or settings.base_year or default_base_year(data)
    index_table, catch_table, stocks = read_real_data(indices, catches, data["stock"].values.tolist())
    assert index_table is not None
    values, notes = _real_indices(data, index_table, base_year)
    cautions = cautions_in(data.attrs) + audit_checked_indices(
        index_table, recorded(data, "series"), int(data["year"][0])
    )
    announce(cautions)
    if catch_table:
        if fault := fault_in_catches(catch_table, stocks):
            raise InputError(f"{fault}. Mend the table; write 0 for no catch.")
        if fault := fault_in_measure(catch_table, json.loads(data.attrs.get("other_measures", "{}"))):
            raise InputError(fault)
        notes += catch_table.notes
        rows = catch_table.frame
        bycatch = rows[rows["fleet"].isin(map(cells.label, json.loads(data.attrs.get("bycatch", "[]"))))]
        values |= {("bycatch", "", "", year): catch for year, catch in bycatch.groupby("year")["catch"].sum().items()}
        caught = catch_by_stock(catch_table, stocks, int(data["year"][-1]))
        values |= {("catch", stock, "", year): catch for (year, stock), catch in caught.stack().items()}
    values |= {("tac", "", "", year): tac for year, tac in (scenario_of(data).total_tacs | dict(tacs or {})).items()}
    if assessment:
        values |= _assessed(
            assessment, stocks, {"recruitment": dict.fromkeys(stocks, base_year), "ssb": settings.limit_years}
        )
        notes += [] if settings.limit_years else ["The scenario sets no check.limit_years, so biomass is not checked."]

    def real(variable: str, stock: str, series: str, year: int) -> float:
        return np.float64(values.get((variable, stock, series, year), math.nan))

    checked = [one for one in indicators(data, base_year) if catches or one.kind != "catch_share"]
    table, summary = compare(data, procedure, checked, real, level, _published(bounds, checked) if bounds else None)
    triggers = pd.DataFrame(other_triggers(data, real, settings.limit_years, tolerance))
    table = with_verdicts(
        pd.concat([table, triggers], ignore_index=True) if len(triggers) else table.reset_index(drop=True)
    )
    compared = set(table["year"][table["quantity"] == "catch_to_tac"])
    for year in sorted(set(tacs or ()) - compared):
        notes.append(f"The TAC of {year} is not checked, since that year has no whole catch, or is outside the run.")
    notes += [] if summary["checks"] else ["No real value falls in a year with bounds yet."]
    table.attrs = summary | {
        "procedure": procedure,
        "level": level,
        "base_year": base_year,
        "notes": notes,
        "cautions": caution_records(cautions),
        "published": Path(bounds).name if bounds else None,
    }
    if out is not None:
        _write(user_path(out), data, table, cautions)
    return table


def _procedure(data: xr.Dataset, procedure: str | None) -> str:
    labels = data["procedure"].values.tolist()
    if procedure is None and len(labels) > 1:
        raise InputError(
            f"the run has several procedures. Name the one in force with --procedure: {', '.join(labels)}."
        )
    if procedure not in (None, *labels):
        raise InputError(f"the run has no procedure '{procedure}'. {suggest(procedure, labels)}")
    return procedure or labels[0]


def _real_indices(data: xr.Dataset, table: Table, base_year: int) -> tuple[RealValues, list[str]]:
    """Each survey is put on the scale of the gear that was simulated."""
    values, notes, stated = {}, [], scenario_of(data).check.gears
    projected = recorded(data, "series")
    for entry in projected:
        series, stock = entry["series"], entry["stock"]
        rows = rows_of(table, series, stock)
        if rows.frame.empty:
            notes.append(f"{table.path.name} has no rows for {series} of {stock}, so that is not checked.")
        elif entry["kind"] == "cpue" and base_year not in set(rows.frame["year"]):
            raise InputError(
                f"{table.path}: {series} of {stock} has no value for the base year, {base_year}. Add it, or give "
                "--base-year."
            )
        stated_factors = {gear: factors[stock] for gear, factors in stated.items() if stock in factors}
        factors = {cells.label(gear): factor for gear, factor in (entry["gear_factors"] | stated_factors).items()}
        # Earlier years are only drawn, so one with a gear that the model never knew is not an error.
        needed = rows.where(rows.frame["year"] >= min(base_year, int(data["year"][0]) - 1))
        if entry["gear_factors"]:
            needed.with_names("gear", factors)
        for year, value, gear in rows.frame[["year", "value", "gear"]].itertuples(index=False):
            values["index", stock, series, year] = value * factors.get(gear, math.nan if entry["gear_factors"] else 1)
    unused = sorted(set(table.frame["series"]) - {cells.label(entry["series"]) for entry in projected})
    if len(notes) == len(projected):
        raise InputError(
            f"{table.path}: none of its series is among the run's: "
            f"{', '.join(dict.fromkeys(e['series'] for e in projected))}."
        )
    return values, notes + [f"The run does not project {', '.join(unused)}, so they are not checked."] * bool(unused)


def _assessed(path: str | Path, stocks: list[str], base_years: dict[str, Mapping[str, int]]) -> RealValues:
    """Each series relative to its base year, as the median over the assessment's models."""
    table = read_table(path, [optional("om", "label"), STOCK, YEAR, optional("ssb"), optional("recruitment")])
    table = table.with_names("stock", stocks, blank=stocks[0] if len(stocks) == 1 else None)
    table.require_unique(["om", "stock", "year"])
    values: RealValues = {}
    for variable, years in base_years.items():
        table.refuse(table.frame[variable] <= 0, f"{variable} must be above zero.")
        for stock, base in years.items():
            rows = table.frame[(table.frame["stock"] == stock) & table.frame[variable].notna()]
            by_model = rows.pivot(index="year", columns="om", values=variable)
            if len(rows) and base not in by_model.index:
                raise InputError(
                    f"{table.path}: there is no {variable} for {stock} in {base}, the year it is compared with."
                )
            relative = (by_model / by_model.loc[base]).median(axis=1) if len(rows) else pd.Series()
            values |= {(variable, stock, "", year): value for year, value in relative.items()}
    if not values:
        raise InputError(f"{table.path}: there is nothing to check. Give a column `recruitment` or `ssb`.")
    return values


def _published(path: str | Path, checked: list[Indicator]) -> Published:
    table = read_table(path, [STOCK, Column("quantity", "label"), YEAR, Column("lower"), Column("upper")])
    stocks = list(dict.fromkeys(one.stock for one in checked))
    table = table.with_names("stock", stocks, blank=stocks[0] if len(stocks) == 1 else None)
    table = table.with_names("quantity", dict.fromkeys(one.quantity for one in checked))
    table.require_unique(["stock", "quantity", "year"])
    table.refuse(table.frame["lower"] > table.frame["upper"], "the lower bound, {lower}, is above the upper one.")
    return {(row.stock, row.quantity, row.year): (row.lower, row.upper) for row in table.frame.itertuples()}


def _write(folder: Path, data: xr.Dataset, table: pd.DataFrame, cautions: list[Caution]) -> None:
    from mse.reporting.check_report import FIGURES, write_check_report

    with claimed(folder, "check") as work:
        stage = work / "stage"
        write_csv(stage / "bounds.csv", table.loc[table["lower"].notna(), BOUNDS_COLUMNS])
        write_csv(stage / "intervals.csv", table.drop(columns=["kind", "is_simulated"]))
        write_check_report(stage / "report.html", data, table, cautions)
        write_cautions(stage, cautions)
        publish(stage, folder, "bounds.csv", [f"{kind}.png" for kind in FIGURES])
