"""The short cut in place of an assessment: the true numbers, times an error that the scenario declares."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from mse.management.estimate import Estimate
from mse.population.recent_fishery import standing_conditions
from mse.population.stock_fishery import StockFishery, stock_fishery
from mse.projection.forecast import Forecast
from mse.projection.known_points import KnownPoints
from mse.projection.noise import Noise, lognormal
from mse.projection.outlook import Outlook
from mse.projection.streams import Streams
from mse.specs.future import FutureBiology

RECRUIT_YEARS = 10  # a forecast assumes the geometric mean of so many
_WEAKEST = 0.01  # of their plain mean. A year with no recruits at all would make the geometric mean zero.


class Assessed(NamedTuple):
    """The stocks at the start of a year, before any error."""

    year: int
    numbers: np.ndarray  # [replicate, stock, sex, region, age], with this year's recruits only if they are known
    earlier_recruits: np.ndarray  # [year, stock, replicate]
    has_recruits: bool = False


def usual_recruits(earlier: np.ndarray) -> np.ndarray:
    """Summed year by year, so that a replicate is the same to the last digit in a block of any size."""
    recent = earlier[-RECRUIT_YEARS:]
    weakest = _WEAKEST * sum(recent) / len(recent) + 1e-100
    return np.exp(sum(np.log(np.maximum(of_year, weakest)) for of_year in recent) / len(recent))


@dataclass(frozen=True, eq=False)
class ShortCutPlan:
    """What the assessment is taken to know. A trial's future changes to mortality and selectivity are not in it."""

    fisheries: dict[int, list[StockFishery]]  # by year from the last of history, then by stock
    points: list[KnownPoints]  # [stock]
    last_numbers: np.ndarray  # [stock, sex, region, age]: the fit's, at the start of the last year of history
    past_recruits: np.ndarray  # [year, stock]
    bias: float
    sd: float
    autocorrelation: float

    def last_year_of_fit(self) -> Assessed:
        return Assessed(min(self.fisheries), self.last_numbers[None], self.past_recruits[..., None], has_recruits=True)

    def fishery(self, stock: int, year: int) -> StockFishery:
        return self.fisheries[min(year, max(self.fisheries))][stock]

    def estimates(self, assessed: Assessed, errors: np.ndarray) -> dict[str, Estimate]:
        """`errors` [stock, replicate] multiply every age."""
        usual = usual_recruits(assessed.earlier_recruits)
        found: dict[str, Estimate] = {}
        for stock, (points, error) in enumerate(zip(self.points, errors, strict=True)):
            numbers = assessed.numbers[:, stock] * error[:, None, None, None]
            found[points.stock] = Forecast(
                stock=points.stock,
                year=assessed.year,
                _survivors=np.ascontiguousarray(numbers),
                _has_recruits=assessed.has_recruits,
                _recruits=usual[stock] * error,
                _fishery_in=partial(self.fishery, stock),
                _points=points,
            )
        return found


def known_points(outlook: Outlook) -> list[KnownPoints]:
    """[stock]."""
    om, points = outlook.om, []
    curve = om.population.curve
    for position, (name, stock) in enumerate(om.spec.stocks.items()):
        given = {"ssb0": float(curve.ssb0[position]), "r0": float(curve.r0[position]), **stock.reference_points}
        fishery = stock_fishery(outlook.steady_fishery, position)
        points.append(KnownPoints(name, fishery, given, om.history.ssb[:, position]))
    return points


def plan_short_cut(outlook: Outlook) -> ShortCutPlan:
    om, future = outlook.om, outlook.future
    populations = {outlook.start - 1: outlook.population_in(outlook.start - 1, FutureBiology())}
    populations |= {year: outlook.population_in(year, future.biology) for year in outlook.years.tolist()}
    fisheries = {}
    for population in dict.fromkeys(populations.values()):
        whole = outlook.steady_fishery_under(standing_conditions(population, 0))
        fisheries[population] = [stock_fishery(whole, stock) for stock in range(len(om.spec.stocks))]
    return ShortCutPlan(
        fisheries={year: fisheries[population] for year, population in populations.items()},
        points=known_points(outlook),
        last_numbers=om.history.numbers[outlook.row],
        past_recruits=om.history.recruits[: outlook.row + 1],
        bias=future.assessment_bias,
        sd=future.assessment_sd,
        autocorrelation=future.assessment_autocorrelation,
    )


class ShortCut:
    """An assessment with data to last year gives the numbers at the start of this year, so they are kept for a year."""

    def __init__(self, plan: ShortCutPlan, streams: Streams) -> None:
        self._plan = plan
        processes = [f"assessment {points.stock}" for points in plan.points]
        self._noise = [Noise(streams, {process: 1.0}, plan.autocorrelation, None) for process in processes]
        self._past_recruits = np.repeat(plan.past_recruits[-RECRUIT_YEARS:, :, None], len(streams.replicates), axis=2)
        self._held = plan.last_year_of_fit()

    def assess(self, next_year: int, numbers: np.ndarray, recruits: np.ndarray) -> dict[str, Estimate]:
        """The estimates of the year before `next_year`, at whose start there are `numbers`.

        `recruits` [year, stock, replicate] are those of the projection so far.
        """
        assessed = self._held
        self._held = Assessed(next_year, numbers, np.concatenate([self._past_recruits, recruits]))
        log_median = np.log1p(self._plan.bias)
        errors = [lognormal(noise.draw(assessed.year), self._plan.sd, log_median) for noise in self._noise]
        return self._plan.estimates(assessed, np.array(errors))
