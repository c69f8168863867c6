"""All that a block of replicates needs from one operating model and one trial, as plain arrays."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mse.data.arrays import SeriesKey
from mse.errors import InputError
from mse.management.controls import BadControlError, Controls, checked
from mse.management.estimate import ESTIMATE
from mse.population.dynamics import State, by_cell
from mse.population.history import state_after, taken_by_unit
from mse.projection.allocation import Fleets
from mse.projection.assessment_feeds import feeds_of
from mse.projection.assessment_plan import AssessmentPlan, plan_assessment
from mse.projection.fleet_records import FleetRecordPlan, plan_fleet_records
from mse.projection.outlook import Outlook
from mse.projection.points import Reference, steady_points, yearly_points
from mse.projection.recruitment import RecruitmentPlan, plan_recruitment
from mse.projection.restrictions import Sizes, sizes_of
from mse.projection.sample_plans import SamplePlan, plan_samples
from mse.projection.schedule import make_steps
from mse.projection.shares import counted_pattern, fleets_of
from mse.projection.short_cut import ShortCutPlan, plan_short_cut
from mse.projection.step import Step
from mse.projection.surveys import RealSeries, SeriesPlan, plan_series, real_series
from mse.projection.survival import SurvivalPlan, plan_survival
from mse.projection.trajectories import Benchmarks
from mse.specs.points import DYNAMIC
from mse.specs.scenario import AgreedTacs


@dataclass(frozen=True, eq=False)
class Plan:
    model: str
    stocks: list[str]
    years: list[int]
    first_year: int
    start: State
    unfished_start: State | None  # for the dynamic SSB0
    uncertain_ages: int
    survivor_errors: dict[str, np.ndarray]  # by stock, in place of those: the root of a covariance [age, age]
    steps: list[Step]
    pool: int  # how many past years the biology is drawn from, or 1
    fleets: Fleets
    sizes: Sizes
    with_details: bool
    recruitment: list[RecruitmentPlan]
    survival: list[SurvivalPlan]
    real_series: dict[SeriesKey, RealSeries]
    series: dict[SeriesKey, SeriesPlan]
    past_catches: dict[int, list[float]]  # by year, then stock
    agreed_tacs: dict[int, float]  # from the year before the first
    agreed_controls: dict[int, Controls]  # where those are by stock or by fleet
    stated_tacs: set[int]  # the years whose agreed TAC was given, and is not just the catch
    real_catches: dict[int, float]
    catch_factors: np.ndarray  # [year]
    unreported_factors: np.ndarray  # the part of those that the procedure is not told
    catch_sd: float
    fishing_power: np.ndarray  # [year, fleet]: of a unit of effort
    effort_sd: float
    benchmarks: Benchmarks
    short_cut: ShortCutPlan | None  # if some procedure of the run asks for an estimate
    samples: list[SamplePlan]
    fleet_records: list[FleetRecordPlan]
    assessments: dict[str, AssessmentPlan]  # by key
    draws: np.ndarray | None = None  # each replicate's, where the starts and the steps' variants are by draw


def past_catches(outlook: Outlook) -> np.ndarray:
    """[year, unit], as a TAC would count them: from the table, where that is what it records."""
    om = outlook.om
    is_recorded = [
        bool(om.spec.data.catches) and om.spec.records_what_tac_counts(unit.fleet) for unit in om.model.units
    ]
    modelled = taken_by_unit(om.history, counted_pattern(outlook))
    return np.where(is_recorded, om.model.data.catches, modelled)[: outlook.row + 1]


def past_landings(outlook: Outlook) -> np.ndarray:
    """[year, stock]."""
    om = outlook.om
    if om.spec.tac_counts == "landings" or not om.spec.has_discards:
        return past_catches(outlook) @ om.population.unit_stocks
    return om.catches[: outlook.row + 1]


def _agreed_tacs(outlook: Outlook, tacs: AgreedTacs) -> dict[int, float]:
    """Where no TAC is given for a year whose catch is known, that catch stands for it, without the bycatch."""
    om, row = outlook.om, outlook.row
    # A later catch in numbers, say, is turned into a mass with the fish of the last year.
    counted, recorded = (
        part[row] @ by_cell(om.history.exposed[row])
        for part in (counted_pattern(outlook), om.population.pattern.by_weight)
    )
    is_managed = ~om.population.is_bycatch
    conversions = is_managed * np.where(recorded > 0, counted / np.maximum(recorded, 1e-300), 1)
    known = {year: (catches * conversions).sum() for year, catches in outlook.real_catches.items()}
    known[outlook.start - 1] = ((past_catches(outlook)[-1] * is_managed) @ om.population.unit_stocks).sum()
    stated = {year: sum(tac.values()) if isinstance(tac, dict) else tac for year, tac in tacs.items()}
    agreed = {year: float(tac) for year, tac in (known | stated).items()}
    for year in range(outlook.start, outlook.first_year):
        if year not in agreed:
            raise InputError(
                f"{outlook.om.model.label} ends in {outlook.start - 1}, and first_year is {outlook.first_year}. "
                f"Give the catch of {year} in the model's table, or its TAC under `tacs` in the scenario."
            )
    return agreed


def _agreed_controls(tacs: AgreedTacs, fleets: Fleets) -> dict[int, Controls]:
    found = {}
    for year, by_name in tacs.items():
        try:
            if isinstance(by_name, dict):
                found[year] = checked(Controls(by_name), fleets.for_controls(), lambda _, tac: np.array(tac))
        except BadControlError as error:
            raise InputError(f"the scenario's tacs.{year}: {error}") from None
    return found


def _by_stock(outlook: Outlook, values: np.ndarray) -> dict[str, Any]:
    """From [stock], or from [year, stock] to a dict by year for each."""
    by_year = [
        dict(zip(outlook.years.tolist(), column, strict=True)) for column in values.T.tolist() if values.ndim == 2
    ]
    return dict(zip(outlook.om.spec.stocks, by_year or values.tolist(), strict=True))


def _benchmarks(outlook: Outlook, real: Mapping[SeriesKey, RealSeries]) -> Benchmarks:
    om, points, by_stock = outlook.om, outlook.reference_points, partial(_by_stock, outlook)
    past_years = om.spec.year_list[: outlook.row + 1].tolist()
    return Benchmarks(
        ssb0=by_stock(om.population.curve.ssb0),
        ssb_msy=by_stock(points.ssb_msy),
        f_msy=by_stock(points.f_msy),
        msy=by_stock(points.msy),
        past_ssb=dict(zip(past_years, map(by_stock, om.history.ssb), strict=False)),
        past_index={key: {year: seen[0] for year, seen in series.observations.items()} for key, series in real.items()},
        on_cap=by_stock(points.is_on_cap),
        points={name: by_stock(values) for name, values in steady_points(outlook).items()},
        yearly={name: by_stock(values) for name, values in yearly_points(outlook).items()},
    )


def _survivor_errors(outlook: Outlook) -> dict[str, np.ndarray]:
    """They are of the fish that outlive the model's last year. A scenario's own `uncertain_ages` take their place."""
    is_replaced = outlook.is_wound_back or "uncertain_ages" in outlook.future.model_fields_set
    return {} if is_replaced else outlook.om.model.survivor_errors


def _assessments(outlook: Outlook) -> dict[str, AssessmentPlan]:
    plans = {}
    for key, estimation in outlook.estimation_models.items():
        feeds = feeds_of(estimation.model, outlook.om.model, outlook.start)
        base_future = outlook.base_future or outlook.future
        plans[key] = plan_assessment(estimation, feeds, outlook.future, base_future, outlook.last_year)
    return plans


def make_plan(outlook: Outlook, tacs: AgreedTacs, reference: Reference | None = None) -> Plan:
    """A reference run needs a plan of its own, in which the fleets are given their rates."""
    om, future, years = outlook.om, outlook.future, outlook.years.tolist()
    stocks, fleets = list(om.spec.stocks), fleets_of(outlook)
    agreed = _agreed_tacs(outlook, tacs)
    real = real_series(outlook)
    projected = [key for key, index in om.spec.series("indices").items() if index.future]
    past_years = om.spec.year_list[: outlook.row + 1].tolist()
    creep = [outlook.multiplier(future.effort_creep, fleets=name) for name in fleets.names]
    return Plan(
        model=om.model.label,
        stocks=stocks,
        years=years,
        first_year=outlook.first_year,
        start=state_after(om.population, om.history, outlook.row),
        unfished_start=om.unfished_history(outlook.row)[1] if DYNAMIC in outlook.points else None,
        uncertain_ages=min(future.uncertain_ages, len(om.spec.age_list)),
        survivor_errors=_survivor_errors(outlook),
        steps=make_steps(outlook, projected, fleets, reference, agreed),
        pool=len(future.biology.years) if future.biology.resample else 1,
        fleets=fleets,
        sizes=sizes_of(om.population),
        with_details=outlook.with_details,
        recruitment=[plan_recruitment(outlook, stock) for stock in stocks],
        survival=[plan_survival(outlook, stock) for stock in stocks],
        real_series=real,
        series={key: plan_series(outlook, key, real[key]) for key in projected},
        past_catches=dict(zip(past_years, (past_catches(outlook) @ fleets.unit_stocks).tolist(), strict=True)),
        agreed_tacs=agreed,
        agreed_controls=_agreed_controls(tacs, fleets),
        stated_tacs=set(tacs),
        real_catches={year: float(catches.sum()) for year, catches in outlook.real_catches.items()},
        catch_factors=outlook.multiplier(future.catch),
        unreported_factors=outlook.multiplier([change for change in future.catch if not change.reported]),
        catch_sd=future.catch_sd,
        fishing_power=np.where(fleets.is_bycatch, 1.0, np.column_stack(creep)),
        effort_sd=future.effort_sd,
        benchmarks=_benchmarks(outlook, {key: real[key] for key in projected}),
        short_cut=plan_short_cut(outlook) if ESTIMATE in outlook.asked_for else None,
        samples=plan_samples(outlook),
        fleet_records=plan_fleet_records(outlook),
        assessments=_assessments(outlook),
    )
