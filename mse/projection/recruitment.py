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


class FutureRecruitment:
    """One stock's errors, for a block of replicates."""

    def __init__(self, plan: RecruitmentPlan, streams: Streams) -> None:
        self._plan = plan
        self._streams = streams
        self._noise = Noise(streams, f"recruitment {plan.stock}", plan.autocorrelation, plan.last_error)

    def multiplier(self, year: int) -> np.ndarray:
        """Recruitment over its curve. Ask for each year once, in order, since each error follows from the last."""
        multipliers = self._as_multipliers(self._noise.draw(year))
        multipliers *= self._plan.factors[year]
        return multipliers

    def start_multiplier(self, age: int, year: int) -> np.ndarray:
        """The error in a young cohort's numbers, of which the data have seen little when the projection starts."""
        errors = self._streams.normals(f"start {self._plan.stock} {age}", year)
        return self._as_multipliers(errors)

    def _as_multipliers(self, errors: np.ndarray) -> np.ndarray:
        sigma = self._plan.sigma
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
    )


def known_deviations(outlook: Outlook, stock: str) -> dict[int, float]:
    """By year, where recruitment was estimated or given: its log over the curve, with any bias correction put back."""
    om = outlook.om
    declared = om.spec.stocks[stock].recruitment
    years = om.spec.year_list
    with np.errstate(divide="ignore"):
        residuals = recruitment_residuals(om.population, om.history)[:, om.population.stocks.index(stock)]
    deviations = residuals + lognormal_bias(sigma_by_year(declared, om.values, years), declared.bias_correction)
    is_known = deviation_years(declared, years) | (om.model.data.numbers is not None)
    is_kept = is_known & (years < outlook.start) & np.isfinite(deviations)
    return dict(zip(years[is_kept].tolist(), deviations[is_kept].tolist(), strict=True))


def _last_error(outlook: Outlook, stock: str, sigma: float) -> tuple[int, float] | None:
    deviations = known_deviations(outlook, stock)
    if not deviations or sigma == 0:
        return None
    year = max(deviations)
    return year, deviations[year] / sigma
