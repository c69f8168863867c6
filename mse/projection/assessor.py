"""The full assessment: each replicate's estimation model, fitted to its observations and nothing else."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mse.conditioning.failures import REASONS, SOUND
from mse.conditioning.without_jax import with_jax
from mse.data.arrays import ModelData
from mse.management.estimate import Estimate
from mse.management.observations import Observations
from mse.population.backend import NUMPY
from mse.population.dynamics import stock_fishing
from mse.population.harvest import CatchRule
from mse.population.history import History
from mse.population.model import Population
from mse.population.recent_fishery import Past, standing_conditions, steady_fishery
from mse.population.stock_fishery import StockFishery, side_by_side, stock_fishery
from mse.projection.assessment_data import KnownData
from mse.projection.assessment_plan import AssessmentPlan
from mse.projection.forecast import Forecast
from mse.projection.known_points import RefittedPoints
from mse.projection.short_cut import usual_recruits


class YearsAssessment(NamedTuple):
    """Its arrays have the replicates first."""

    last_year: int
    data: ModelData
    ssb: np.ndarray  # [replicate, year, stock], up to `last_year`
    fishing: np.ndarray
    estimates: dict[str, Estimate]
    failures: np.ndarray  # [stock, replicate]. A point that is lacking shows only once the rule has asked for it.

    def why_it_failed(self, replicate: int) -> str:
        """Blank if it did not."""
        return next((REASONS[failure] for failure in self.failures[:, replicate].tolist() if failure != SOUND), "")


class _Fisheries:
    """Each replicate's fishery in the years of a forecast, as its own fit has it."""

    def __init__(self, plan: AssessmentPlan, populations: list[Population], histories: list[History], row: int) -> None:
        self._plan, self._row = plan, row
        self._fits = list(zip(populations, histories, strict=True))
        self._made: dict[int, list[StockFishery]] = {}

    def of(self, stock: int, year: int) -> StockFishery:
        plan, spec = self._plan, self._plan.model.spec
        year = min(year, max(plan.is_steady_from, spec.years[0] + self._row), spec.years[1])
        if year not in self._made:
            rule = CatchRule(spec.catch_equation == "pope", plan.future.max_exploitation)
            wholes = []
            for population, history in self._fits:
                past = Past(population, history, self._row, plan.future.share_years, plan.future.fleet_shares)
                wholes.append(steady_fishery(rule, standing_conditions(population, year - spec.years[0]), past))
            stocks = range(len(spec.stocks))
            self._made[year] = [side_by_side([stock_fishery(whole, at) for whole in wholes]) for at in stocks]
        return self._made[year][stock]


class Assessor:
    def __init__(self, plan: AssessmentPlan) -> None:
        self.plan = plan
        self._refits: Any = None

    def assess(self, data: Observations) -> YearsAssessment:
        plan, model = self.plan, self.plan.model
        last_year = data.year if plan.settings.this_year else data.year - 1
        known = KnownData(model, plan.feeds, data, last_year).whole()
        self._refits = self._refits or with_jax("refits.Refits", model, plan.real_fit.estimates, known)
        values, history, of_fits = self._refits.fit(known, last_year)
        failures = np.tile(of_fits, (len(plan.points), 1))

        row = last_year - model.spec.years[0]
        populations = [Population(NUMPY, model.spec, model.units, model.data, own) for own in values]
        histories = [History(*parts) for parts in zip(*history, strict=True)]
        fisheries = _Fisheries(plan, populations, histories, row)
        numbers = history.numbers[:, data.year - model.spec.years[0]]
        if not plan.settings.this_year:  # the youngest are then only what the curve would give
            numbers = numbers * (np.arange(numbers.shape[-1]) > 0)
        recruits = usual_recruits(history.recruits[:, : row + 1].swapaxes(0, 1))
        estimates: dict[str, Estimate] = {}
        for stock, points in enumerate(plan.points):
            estimates[points.stock] = Forecast(
                stock=points.stock,
                year=data.year,
                _survivors=np.ascontiguousarray(numbers[:, stock]),
                _has_recruits=plan.settings.this_year,
                _recruits=recruits[:, stock],
                _fishery_in=partial(fisheries.of, stock),
                _points=RefittedPoints(points, fisheries.of(stock, data.year + 1), failures[stock]),
            )
        fitted = np.s_[:, : row + 1]
        fishing = stock_fishing(history.numbers[fitted], history.fishing[fitted], populations[0].mean_f_ages)
        return YearsAssessment(last_year, known, history.ssb[fitted], fishing, estimates, failures)


class WhenAsked(Mapping[str, Estimate]):
    """One year's estimates by stock. Nothing is fitted in a year in which the procedure does not look at them."""

    def __init__(self, assessor: Assessor, data: Observations) -> None:
        self._assessor, self._data = assessor, data
        self.made: YearsAssessment | None = None

    def __getitem__(self, stock: str) -> Estimate:
        self.made = self.made or self._assessor.assess(self._data)
        return self.made.estimates[stock]

    def __iter__(self) -> Iterator[str]:
        return iter(self._assessor.plan.model.spec.stocks)

    def __len__(self) -> int:
        return len(self._assessor.plan.model.spec.stocks)
