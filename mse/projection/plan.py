"""All that a block of replicates needs from one operating model and one trial, as plain arrays."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mse.data.arrays import SeriesKey
from mse.errors import InputError
from mse.population.dynamics import State
from mse.population.history import state_after
from mse.projection.outlook import Outlook
from mse.projection.recruitment import RecruitmentPlan, plan_recruitment
from mse.projection.schedule import make_steps
from mse.projection.step import Step
from mse.projection.surveys import RealSeries, SeriesPlan, plan_series, real_series
from mse.projection.trajectories import Benchmarks

Reference = Literal["no-fishing", "fmsy"]
REFERENCES: dict[Reference, float] = {"no-fishing": 0.0, "fmsy": 1.0}  # as multiples of FMSY


@dataclass(frozen=True, eq=False)
class Plan:
    model: str
    stocks: list[str]
    years: list[int]
    first_year: int
    start: State
    uncertain_ages: int
    steps: list[Step]
    recruitment: list[RecruitmentPlan]
    real_series: dict[SeriesKey, RealSeries]
    series: dict[SeriesKey, SeriesPlan]
    past_catches: dict[int, list[float]]  # by year, then stock
    agreed_tacs: dict[int, float]  # from the year before the first
    stated_tacs: set[int]  # the years whose agreed TAC was given, and is not just the catch
    real_catches: dict[int, float]
    catch_factors: np.ndarray  # [year]
    unreported_factors: np.ndarray  # the part of those that the procedure is not told
    catch_sd: float
    benchmarks: Benchmarks
    draws: np.ndarray | None = None  # each replicate's, where the start and the steps have the draws on a first axis


def past_catches(outlook: Outlook) -> np.ndarray:
    """[year, stock], as recorded."""
    om = outlook.om
    recorded = om.model.data.catches @ om.population.unit_stocks if om.spec.data.catches else om.catches
    return recorded[: outlook.row + 1]


def _agreed_tacs(outlook: Outlook, tacs: Mapping[int, float]) -> dict[int, float]:
    """Where no TAC is given for a year whose catch is known, that catch stands for it."""
    known = {year: catches.sum() for year, catches in outlook.real_catches.items()}
    known[outlook.start - 1] = past_catches(outlook)[-1].sum()
    agreed = {year: float(tac) for year, tac in (known | dict(tacs)).items()}
    for year in range(outlook.start, outlook.first_year):
        if year not in agreed:
            raise InputError(
                f"{outlook.om.model.label} ends in {outlook.start - 1}, and first_year is {outlook.first_year}. "
                f"Give the catch of {year} in the model's table, or its TAC under `tacs` in the scenario."
            )
    return agreed


def make_plan(outlook: Outlook, tacs: Mapping[int, float], *, at_fmsy: bool = False) -> Plan:
    om, future, years = outlook.om, outlook.future, outlook.years.tolist()
    stocks = list(om.spec.stocks)
    agreed = _agreed_tacs(outlook, tacs)
    real = real_series(outlook)
    projected = [key for key, index in om.spec.series("indices").items() if index.future]
    past_years = om.spec.year_list[: outlook.row + 1].tolist()
    points = outlook.reference_points

    def by_stock(values: np.ndarray) -> dict[str, float]:
        return dict(zip(stocks, values.tolist(), strict=True))

    return Plan(
        model=om.model.label,
        stocks=stocks,
        years=years,
        first_year=outlook.first_year,
        start=state_after(om.population, om.history, outlook.row),
        uncertain_ages=min(future.uncertain_ages, len(om.spec.age_list)),
        steps=make_steps(outlook, projected, np.array([at_fmsy and year not in agreed for year in years])),
        recruitment=[plan_recruitment(outlook, stock) for stock in stocks],
        real_series=real,
        series={key: plan_series(outlook, key, real[key]) for key in projected},
        past_catches=dict(zip(past_years, past_catches(outlook).tolist(), strict=True)),
        agreed_tacs=agreed,
        stated_tacs=set(tacs),
        real_catches={year: float(catches.sum()) for year, catches in outlook.real_catches.items()},
        catch_factors=outlook.multiplier(future.catch),
        unreported_factors=outlook.multiplier([change for change in future.catch if not change.reported]),
        catch_sd=future.catch_sd,
        benchmarks=Benchmarks(
            ssb0=by_stock(om.population.curve.ssb0),
            ssb_msy=by_stock(points.ssb_msy),
            f_msy=by_stock(points.f_msy),
            msy=by_stock(points.msy),
            past_ssb=dict(zip(past_years, map(by_stock, om.history.ssb), strict=False)),
            past_index={key: {year: seen[0] for year, seen in real[key].observations.items()} for key in projected},
            on_cap=by_stock(points.is_on_cap(outlook.msy_rule)),
        ),
    )
