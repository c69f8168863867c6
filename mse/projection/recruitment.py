"""Future recruitment: how far each year's falls from the stock-recruitment curve."""

from typing import NamedTuple

import numpy as np

from mse.population.history import recruitment_residuals
from mse.population.lognormal import lognormal_bias
from mse.population.recruitment import deviation_years, sigma_by_year
from mse.projection.noise import Noise, lognormal
from mse.projection.outlook import Outlook
from mse.projection.streams import Streams


class RecruitmentPlan(NamedTuple):
    stock: str
    sigma: float
    autocorrelation: float
    last_error: tuple[int, float] | None  # its year, and its size in standard deviations
    bias_correction: bool
    factors: dict[int, float]  # by year, from the trial
    start_sigma: float  # of the youngest ages when the projection starts


class FutureRecruitment:
    """One stock's errors, for a block of replicates."""

    def __init__(self, plan: RecruitmentPlan, streams: Streams) -> None:
        self._plan = plan
        self._streams = streams
        self._noise = Noise(streams, f"recruitment {plan.stock}", plan.autocorrelation, plan.last_error)

    def multiplier(self, year: int) -> np.ndarray:
        """Recruitment over its curve. Ask for each year once, in order, since each error follows from the last."""
        multipliers = self._as_multipliers(self._noise.draw(year), self._plan.sigma)
        multipliers *= self._plan.factors[year]
        return multipliers

    def start_multiplier(self, age: int, year: int) -> np.ndarray:
        """The error in a young cohort's numbers, of which the data have seen little when the projection starts."""
        errors = self._streams.normals(f"start {self._plan.stock} {age}", year)
        return self._as_multipliers(errors, self._plan.start_sigma)

    def _as_multipliers(self, errors: np.ndarray, sigma: float) -> np.ndarray:
        return lognormal(errors, sigma, -lognormal_bias(sigma, self._plan.bias_correction))


def plan_recruitment(outlook: Outlook, stock: str) -> RecruitmentPlan:
    """The scenario's settings take the place of the model's."""
    future = outlook.future
    declared = outlook.om.spec.stocks[stock].recruitment
    model_sigma = float(outlook.om.values[declared.sigma])
    sigma = model_sigma if future.recruitment_sigma is None else future.recruitment_sigma
    autocorrelation = future.recruitment_autocorrelation
    factors = outlook.multiplier(future.recruitment, stocks=stock)
    return RecruitmentPlan(
        stock=stock,
        sigma=sigma,
        autocorrelation=declared.autocorrelation if autocorrelation is None else autocorrelation,
        last_error=_last_error(outlook, stock, sigma),
        bias_correction=declared.bias_correction if future.bias_correction is None else future.bias_correction,
        factors=dict(zip(outlook.years.tolist(), factors.tolist(), strict=True)),
        start_sigma=model_sigma,
    )


def _last_error(outlook: Outlook, stock: str, sigma: float) -> tuple[int, float] | None:
    """Of the last year whose recruitment was estimated or given."""
    om = outlook.om
    declared = om.spec.stocks[stock].recruitment
    years = om.spec.year_list
    is_known = deviation_years(declared, years) | (om.model.data.numbers is not None)
    known_rows = np.flatnonzero(is_known[: outlook.row + 1])
    if not len(known_rows) or sigma == 0:
        return None
    row = known_rows[-1]
    residual = recruitment_residuals(om.population, om.history)[row, om.population.stocks.index(stock)]
    bias = lognormal_bias(sigma_by_year(declared, om.values, years)[row], declared.bias_correction)
    return int(years[row]), float(residual + bias) / sigma
