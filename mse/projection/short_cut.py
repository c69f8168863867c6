"""The short cut in place of an assessment: the true numbers, times an error that the scenario declares."""

from dataclasses import dataclass

import numpy as np

from mse.management.estimate import Estimate
from mse.population.recent_fishery import standing_conditions
from mse.population.reference_points import SteadyFishery
from mse.projection.forecast import Forecast, KnownPoints, stock_fishery
from mse.projection.noise import Noise, lognormal
from mse.projection.outlook import Outlook
from mse.projection.streams import Streams

RECRUIT_YEARS = 10  # a forecast assumes the geometric mean of so many


@dataclass(frozen=True, eq=False)
class ShortCutPlan:
    """What the assessment is taken to know. A trial's changes to mortality, capacity and selectivity are not in it."""

    stocks: list[str]
    fisheries: dict[int, SteadyFishery]  # by year
    points: list[KnownPoints]  # [stock]
    past_recruits: np.ndarray  # [year, stock]
    bias: float
    sd: float
    autocorrelation: float

    def estimates(
        self, year: int, numbers: np.ndarray, recruits: np.ndarray, errors: np.ndarray
    ) -> dict[str, Estimate]:
        """From `numbers` [replicate, stock, sex, region, age], `recruits` [year, stock, replicate] and `errors`."""
        recent = recruits[-RECRUIT_YEARS:]
        # Summed year by year, so that a replicate is the same to the last digit in a block of any size.
        usual_recruits = np.exp(sum(np.log(np.maximum(of_year, 1e-100)) for of_year in recent) / len(recent))
        found: dict[str, Estimate] = {}
        for stock, (name, error) in enumerate(zip(self.stocks, errors, strict=True)):
            survivors = np.ascontiguousarray(numbers[:, stock : stock + 1] * error[:, None, None, None, None])
            fishery = stock_fishery(self.fisheries[year], stock)
            found[name] = Forecast(name, year, survivors, usual_recruits[stock] * error, fishery, self.points[stock])
        return found


def plan_short_cut(outlook: Outlook) -> ShortCutPlan:
    om, future = outlook.om, outlook.future
    populations = {year: outlook.population_in(year, future.biology) for year in outlook.years.tolist()}
    distinct = {id(population): population for population in populations.values()}
    fisheries = {key: outlook.steady_fishery_under(standing_conditions(one, 0)) for key, one in distinct.items()}
    return ShortCutPlan(
        stocks=list(om.spec.stocks),
        fisheries={year: fisheries[id(population)] for year, population in populations.items()},
        points=[
            KnownPoints(outlook.steady_fishery, position, given=stock.reference_points)
            for position, stock in enumerate(om.spec.stocks.values())
        ],
        past_recruits=om.history.recruits[: outlook.row + 1],
        bias=future.assessment_bias,
        sd=future.assessment_sd,
        autocorrelation=future.assessment_autocorrelation,
    )


class ShortCut:
    """An assessment with data to last year gives the numbers at the start of this year, so they are kept for a year."""

    def __init__(self, plan: ShortCutPlan, streams: Streams) -> None:
        self._plan = plan
        self._noise = [
            Noise(streams, {f"assessment {stock}": 1.0}, plan.autocorrelation, None) for stock in plan.stocks
        ]
        self._past_recruits = np.repeat(plan.past_recruits[-RECRUIT_YEARS:, :, None], len(streams.replicates), axis=2)
        self._held: tuple[int, np.ndarray, np.ndarray] | None = None

    def assess(self, next_year: int, numbers: np.ndarray, recruits: np.ndarray) -> dict[str, Estimate]:
        """The estimates of the year before `next_year`, at whose start there are `numbers`.

        `recruits` [year, stock, replicate] are those of the projection so far. The first advice comes from the model's
        own fit, which already reaches the start of the next year.
        """
        newest = (next_year, numbers, np.concatenate([self._past_recruits, recruits]))
        known, self._held = self._held or newest, newest
        log_median = np.log1p(self._plan.bias)
        errors = [lognormal(noise.draw(next_year - 1), self._plan.sd, log_median) for noise in self._noise]
        return self._plan.estimates(*known, np.array(errors))
