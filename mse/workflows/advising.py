"""`mse advise`: a procedure on real data, as one replicate."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mse.data.catch_measures import fault_in_measure, other_measures
from mse.data.models import Model, Only, load_models
from mse.data.real_data import catch_by_stock, fault_in_catches, read_real_data, refuse_far_year
from mse.errors import InputError, ProcedureError, suggest
from mse.files import cells
from mse.files.cautions import Caution, announce, caution_records
from mse.files.paths import user_path
from mse.files.tables import Table
from mse.management.compositions import AGES, LENGTHS
from mse.management.constrained import Constrained
from mse.management.consulting import after_failed_fits, consult
from mse.management.controls import BadControlError, Controls, Names, checked
from mse.management.estimate import ESTIMATE, Estimate
from mse.management.observations import CATCH_LAG, FLEET_CATCHES, Extras, FleetKey
from mse.management.procedure import Procedure, asked_for_by, assessment_of
from mse.management.record import Record
from mse.projection.fleet_records import real_discards
from mse.projection.sample_plans import real_samples
from mse.specs.assessment import OWN
from mse.specs.future import Future
from mse.specs.model import ALL_STOCKS
from mse.specs.scenario import BASE_TRIAL
from mse.specs.shorthand import whole_series
from mse.workflows.candidates import Given, from_python
from mse.workflows.estimation_models import declared_model
from mse.workflows.notices import rereading_tables_of
from mse.workflows.real_data_audit import (
    WatchedObservations,
    audit_real_catches,
    audit_real_indices,
    audit_real_samples,
    is_about_an_index,
    series_name,
)
from mse.workflows.real_estimate import describe_forecast, real_assessment, real_estimates

_UNITS_APART = 50  # a TAC this many times the recent catches, or this many times less, is in other units
_RECENT_CATCHES, _STILL_OBSERVED = 5, 3  # years
_INDEX_COLUMNS = ["series", "stock", "year", "value", "gear", "fitted"]


class _Adopted(NamedTuple):
    """A procedure, with what its scenario says, if it has one."""

    label: str
    rule: Procedure
    models: list[Model]
    future: Future
    first_year: int | None
    near: Path | None  # the scenario's folder


def advise(
    procedure: Given,
    *,
    year: int,
    tac: float,
    indices: str | Path | None = None,
    catches: str | Path | None = None,
    parameters: Mapping[str, Any] | None = None,
    scenario: str | Path | None = None,
    model: str | Path | None = None,
    lags: Mapping[str, int] | None = None,
    first_year: int | None = None,
    trust_units: bool = False,
    controls: Controls | None = None,
    only: Only | None = None,
) -> pd.Series:
    """The TAC for the year after `year`, in which the TAC is `tac`, with the working behind it.

    With `scenario`, `procedure` is one of that scenario's, as it was tuned and tested, and the lags are its model's.
    With `model`, the lags are that model's, and so is any table not given.
    `controls` are those in force this year, for a rule that sets more than one TAC.
    A rule that asks for an estimate gets the model's own, or refits its `assessment`.
    `only` chooses that model from a set, by its levels.
    """
    if not (math.isfinite(tac) and tac >= 0):
        raise InputError(f"the TAC must be a number, zero or more, not {tac}.")
    label, rule, models, future, started, near = _procedure(procedure, scenario, None if model else only)
    rule = rule.with_parameters(parameters or {})
    inner = rule.procedure if isinstance(rule, Constrained) else rule
    asked_for, notes = asked_for_by(rule), []
    if not (indices or catches or model or scenario) and inner.example_model:
        model = inner.example_model
        notes.append(f"No files were given, so this is an example on the data of {model}. Use --indices and --catches.")
    if model:
        models = load_models(model, only=only)
    if only and not models:
        raise InputError("--only chooses among the models of --model or --scenario. Give one of those.")
    assessment = assessment_of(rule)
    if assessment and assessment.model != OWN and not models:
        models = [declared_model(assessment, None, near)]
    known_model = models[0] if models else None
    if assessment and not known_model:
        raise InputError(f"{label} refits an assessment. Give --model, which declares it and has its tables.")
    estimates = real_estimates(models, future, year) if ESTIMATE in asked_for and not assessment else None
    if {AGES, LENGTHS} & set(asked_for) and not known_model:
        raise InputError(f"{label} needs samples of ages or lengths. Give --model, whose tables hold them.")
    if known_model and (model or asked_for):
        tables, folder = known_model.spec.data, known_model.source.parent
        indices = indices or (tables.indices and folder / user_path(tables.indices))
        catches = catches or (tables.catches and folder / user_path(tables.catches))
    if not (catches and (indices or asked_for)):
        raise InputError("give both --indices and --catches, or a --model whose tables hold them.")
    with rereading_tables_of(known_model):
        index_table, catch_table, stocks = read_real_data(
            indices, catches, known_model.spec.stocks if known_model else inner.stocks, known_model
        )
    assert catch_table
    if index_table:
        refuse_far_year(index_table, year)
    else:  # a rule on an estimate or on samples may need no index
        index_table = Table(catch_table.path, pd.DataFrame(columns=_INDEX_COLUMNS))
    refuse_far_year(catch_table, year)

    caught = catch_by_stock(catch_table, stocks, year - CATCH_LAG)
    other_measure = fault_in_measure(catch_table, other_measures(known_model) if known_model else {})
    if not trust_units and not other_measure:
        _check_units(tac, caught.sum(axis=1), catch_table.path)
    records, current = _index_records(index_table, year, known_model, lags or {})
    first_year = first_year or started
    catch_records = _catch_records(caught, catch_table.path)
    names = _names(stocks, catch_table, known_model)
    in_force = controls and _in_force(controls, names, tac)
    fleet_records = _fleet_records(catch_table, known_model) if FLEET_CATCHES in asked_for or assessment else {}

    def observed(asked_for: tuple[str, ...], by_stock: Mapping[str, Estimate]) -> WatchedObservations:
        samples = real_samples(known_model, asked_for) if known_model else []
        known_samples = {record.key: record.known_in(year, 1) for record in samples}
        extras = Extras(asked_for, by_stock, known_samples, fleet_records=fleet_records)
        tacs = np.array([float(tac)])
        return WatchedObservations(
            year, tacs, records, catch_records, current, first_year or year, names, in_force, extras
        )

    if assessment:
        estimates = real_assessment(assessment, models, future, near, observed((FLEET_CATCHES, AGES, LENGTHS), {}))
    data = observed(asked_for, estimates.by_stock if estimates else {})
    fault = fault_in_catches(catch_table, stocks, year - CATCH_LAG, known_model)
    data.catch_fault = f"{fault}. Mend the table; write 0 for no catch." if fault else other_measure
    try:
        decision = consult(rule, data, f"procedure {label}")
    except ProcedureError:
        announce(audit_real_indices(index_table, data, known_model))  # a mislabelled series may be the cause
        raise
    cautions = audit_real_indices(index_table, data, known_model)
    cautions += audit_real_catches(catch_table, caught, data, has_model=known_model is not None)
    cautions += audit_real_samples(data)
    if assessment and estimates and (why := estimates.why_it_failed(0)):
        decision = after_failed_fits(decision, data, assessment.fallback, estimates.why_it_failed, f"procedure {label}")
        cautions.append(Caution("failed_fits", f"the assessment of {year} {why}"))
    if estimates:
        forecast_notes, forecast_cautions = describe_forecast(data)
        cautions += [*estimates.cautions, *forecast_cautions]
        notes += [estimates.note, *forecast_notes]
    announce(cautions)
    notes += [*index_table.notes, *catch_table.notes]
    if known_model is None:
        notes += _guessed_lags(index_table, data.read, year, lags or {})
    if data.asked_for_first_year and first_year is None:
        notes.append(f"The rule is taken to start in {year}. If it started earlier, give --first-year.")

    working = {name: float(values.flat[0]) for name, values in decision.log.items()}
    advised = math.nan if decision.tac is None else float(np.ravel(decision.tac)[0])
    unconstrained = working.pop("unconstrained", advised)
    is_limited = decision.tac is not None and not math.isclose(advised, unconstrained, rel_tol=1e-12)
    limit = ("upper" if advised < unconstrained else "lower") if is_limited else None
    notes += [] if controls else sorted(data.assumed)
    headline = {
        "procedure": label,
        "year": year + 1,
        "tac": advised,
        "previous_tac": float(tac),
        "unconstrained": unconstrained,
        "limit": limit,
        "review": bool(decision.review.any()),
        "notes": notes + decision.notes,
        "cautions": caution_records(cautions),
        "fleets": sorted(set(catch_table.frame["fleet"]) - {""}) if data.has_read_catches else [],
        "data_to": _last_years(records, catch_records[None]),
    }
    if decision.controls:
        headline["controls"] = {name: float(np.ravel(value)[0]) for name, value in decision.controls.entries().items()}
    return pd.Series(headline | {"working": working}, dtype=object)


def _names(stocks: Sequence[str], catches: Table, model: Model | None) -> Names:
    if model is None:
        return Names(stocks, sorted(set(catches.frame["fleet"]) - {""}))
    bycatch = [name for name, fleet in model.spec.fleets.items() if fleet.bycatch]
    return Names(stocks, [name for name in model.spec.fleets if name not in bycatch], bycatch, model.spec.regions)


def _in_force(controls: Controls, names: Names, tac: float) -> Controls:
    try:
        found = checked(controls, names, lambda _, value: np.full(1, value, dtype=float))
    except (BadControlError, TypeError, ValueError) as error:
        raise InputError(f"the controls in force: {error}") from None
    if found.tac is not None and not math.isclose(found.total_tac[0], tac, rel_tol=1e-3):
        raise InputError(f"the TACs in force sum to {found.total_tac[0]:g}, but the TAC is given as {tac:g}.")
    return found


def _last_years(indices: Mapping[tuple[str, str], Record], catch: Record) -> dict[str, int]:
    """The last year of each series that the rule could see. Of a series of several stocks, the earliest such."""
    found: dict[str, int] = {}
    for name, record in [*((name, record) for (name, _), record in indices.items()), ("catch", catch)]:
        if record.gears:
            found[name] = min(max(record.gears), found.get(name, max(record.gears)))
    return found


def _guessed_lags(table: Table, read: Mapping[str, Record], year: int, lags: Mapping[str, int]) -> list[str]:
    """A note for each series whose newest value is held back by a lag that nobody stated."""
    stated, notes = set(map(cells.label, lags)), []
    for series, rows in table.frame.groupby("series", sort=False):
        is_read = any(name.partition(" of ")[0] == series and record.lag for name, record in read.items())
        if is_read and not {series, whole_series(series)} & stated and rows["year"].max() == year:
            notes.append(
                f"{series} is taken to be a year late, so {year} is not used. To use it, give --lag {series}=0."
            )
    return notes


def _procedure(given: Given, scenario: str | Path | None, only: Only | None) -> _Adopted:
    models: list[Model] = []
    future, started, near = Future(), None, None
    if scenario is None:
        (label, rule) = from_python(given)[0].manager
    else:
        from mse.workflows.scenarios import load_scenario

        loaded = load_scenario(scenario, only=only, trials=[])
        rules = dict(candidate.manager for candidate in loaded.candidates)
        if str(given) not in rules:
            raise InputError(f"{loaded.source} has no procedure labelled '{given}'. {suggest(given, rules)}")
        label, rule = str(given), rules[str(given)]
        models, future = loaded.models[BASE_TRIAL], loaded.spec.future
        near = loaded.source.parent
        model = models[0]
        agreed = {*loaded.spec.tacs, *([] if model.later_catches is None else model.later_catches["year"])}
        started = next((year for year in loaded.years if year not in agreed), loaded.years[0]) - 1
    if not isinstance(rule, Procedure):
        raise InputError(f"{label} is a reference run that needs the truth, so it cannot give real advice.")
    return _Adopted(label, rule, models, future, started, near)


def _check_units(tac: float, totals: pd.Series, path: Path) -> None:
    recent = totals[totals > 0].tail(_RECENT_CATCHES)
    if tac > 0 and len(recent) and not recent.min() / _UNITS_APART < tac < recent.max() * _UNITS_APART:
        raise InputError(
            f"the TAC is {tac:g}, but the catch of {recent.index[-1]} in {path} is {recent.iloc[-1]:g}. They seem to "
            "be in different units, such as tonnes and thousand tonnes. Give both in the procedure's units, or add "
            "--trust-units if they are right."
        )


def _catch_records(caught: pd.DataFrame, path: Path) -> dict[str | None, Record]:
    records = {}
    for stock, column in [*caught.items(), (None, caught.sum(axis=1))]:
        records[stock] = Record(f"the catch of {stock or 'all stocks'}", 1, CATCH_LAG, str(path))
        for year, catch in column.items():
            records[stock].add(int(year), float(catch))
    return records


def _fleet_records(catches: Table, model: Model | None) -> dict[FleetKey, Record]:
    """Catches from their table, under the model's spelling of each fleet, and discards from the model's."""
    fleets = list(model.spec.fleets) if model else []
    spelling = {cells.label(name): name for name in fleets} | ({"": fleets[0]} if len(fleets) == 1 else {})
    by_key = real_discards(model) if model else {}
    for (fleet, stock), rows in catches.frame.dropna(subset="catch").groupby(["fleet", "stock"]):
        by_key[FleetKey("catch", spelling.get(fleet, fleet), stock)] = dict(
            zip(rows["year"], rows["catch"], strict=True)
        )
    records = {key: Record(key.name, 1, CATCH_LAG, str(catches.path)) for key in by_key}
    for key, amounts in by_key.items():
        for year in sorted(amounts):
            records[key].add(int(year), float(amounts[year]))
    return records


def _index_records(
    table: Table, year: int, model: Model | None, lags: Mapping[str, int]
) -> tuple[dict[tuple[str, str], Record], list[tuple[str, str]]]:
    """Each series up to its lag, and those that are still observed."""
    declared = (
        {(cells.label(name), stock): (name, index) for (name, stock), index in model.spec.series("indices").items()}
        if model
        else {}
    )
    given = {cells.label(name): lag for name, lag in lags.items()}
    for name, lag in given.items():
        if name not in {*table.frame["series"], *map(whole_series, table.frame["series"])} or lag < 0:
            raise InputError(
                f"--lag {name}={lag}: name a series of {table.path}, and a lag of 0 or more. "
                f"{suggest(name, table.frame['series'].unique())}"
            )
    records, current = {}, []
    for (series, stock), rows in table.frame.groupby(["series", "stock"], sort=False):
        name, index = declared.get((series, stock), (series, None))
        usual_lag = index.years_late if index else int("survey" not in series)
        lag = given.get(series, given.get(whole_series(series), usual_lag))
        record = records[name, stock] = Record(series_name(name, stock), 1, lag, str(table.path))
        for row, seen in rows[rows["year"] <= year - lag].iterrows():
            record.add(int(seen["year"]), float(seen["value"]), seen["gear"], f"{table.path}, row {row}")
        is_recent = max(record.gears, default=-math.inf) > year - lag - _STILL_OBSERVED
        is_index = stock not in ALL_STOCKS and not is_about_an_index(series)
        if index.future if index else model is None and is_recent and is_index:
            current.append((name, stock))
    # The rule would have had these in the simulations. If it asks for one, the audit says that it is absent.
    for (_, stock), (name, index) in declared.items():
        if index.future and (name, stock) not in records:
            records[name, stock] = Record(series_name(name, stock), 1, index.years_late, str(table.path))
            current.append((name, stock))
    return records, current
