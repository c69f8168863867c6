"""Future recruitment: how far each year's falls from the stock-recruitment curve."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mse.errors import InputError
from mse.population.history import recruitment_residuals
from mse.population.lognormal import lognormal_bias
from mse.population.recruitment import deviation_years, past_bias
from mse.projection.noise import Mixture, Noise, lognormal, mixtures
from mse.projection.outlook import Outlook
from mse.projection.streams import Streams


class RecruitmentPlan(NamedTuple):
    stock: str
    sigma: float
    autocorrelation: float
    last_error: tuple[int, float] | None  # its year, and its size in standard deviations
    last_error_sd: float  # the part of that error which the data leave unknown
    known_variances: dict[int, float]  # by year class: what drawn parameters already give it
    bias_correction: bool
    factors: dict[int, float]  # by year, from the trial
    mixture: Mixture
    resampled: list[float]  # past recruitments over their curve. If there are any, they take the place of the errors.


class FutureRecruitment:
    """One stock's errors, for a block of replicates."""

    def __init__(self, plan: RecruitmentPlan, streams: Streams) -> None:
        self._plan = plan
        self._streams = streams
        last_error = plan.last_error
        if last_error and np.any(plan.last_error_sd * plan.autocorrelation):
            year, known = last_error
            last_error = year, known + plan.last_error_sd * streams.normals(f"last recruitment {plan.stock}", year)
        self._noise = Noise(streams, plan.mixture, plan.autocorrelation, last_error)
        self._resampled = np.array([np.broadcast_to(value, len(streams.replicates)) for value in plan.resampled])

    def multiplier(self, year: int) -> np.ndarray:
        """Recruitment over its curve. Ask for each year once, in order, since each error follows from the last."""
        if self._plan.resampled:  # every stock draws the same past year, which keeps any correlation between them
            choices = self._streams.choices("recruitment year", year, len(self._resampled))
            multipliers = self._resampled[choices, np.arange(len(choices))]
        else:
            multipliers = self._as_multipliers(self._noise.draw(year), self._plan.sigma)
        multipliers *= self._plan.factors[year]
        return multipliers

    def start_multiplier(self, age: int, year: int) -> np.ndarray:
        """The error in a young cohort's numbers, of which the data have seen little when the projection starts.

        Drawn parameters give it some of that error, and it then gets only the rest.
        """
        errors = self._streams.normals(f"start {self._plan.stock} {age}", year)
        known = self._plan.known_variances.get(year - age)
        sigma = self._plan.sigma if known is None else np.sqrt(np.maximum(self._plan.sigma**2 - known, 0))
        return self._as_multipliers(errors, sigma)

    def _as_multipliers(self, errors: np.ndarray, sigma: float) -> np.ndarray:
        return lognormal(errors, sigma, -lognormal_bias(sigma, self._plan.bias_correction))


def plan_recruitment(outlook: Outlook, stock: str) -> RecruitmentPlan:
    """The scenario's settings take the place of the model's."""
    future = outlook.future
    declared = outlook.om.spec.stocks[stock].recruitment
    model_sigma = float(outlook.om.values[declared.sigma])
    sigma = model_sigma if future.recruitment_sigma is None else future.recruitment_sigma
    autocorrelation, resampled = future.recruitment_autocorrelation, _resampled(outlook, stock)
    if resampled:  # these then describe them, and give the youngest ages their error
        sigma, autocorrelation = float(log_errors(resampled).std()), 0.0
    factors = outlook.multiplier(future.recruitment, stocks=stock)
    last_error = _last_error(outlook, stock, sigma)
    shares = outlook.om.population.bias_shares(stock)
    processes = {f"recruitment {name}": (name,) for name in outlook.om.spec.stocks}
    return RecruitmentPlan(
        stock=stock,
        sigma=sigma,
        autocorrelation=float(outlook.om.values[declared.autocorrelation])
        if autocorrelation is None
        else autocorrelation,
        last_error=last_error,
        last_error_sd=float(np.sqrt(1 - shares[last_error[0] - outlook.om.spec.years[0]])) if last_error else 0.0,
        known_variances=young_variances(outlook, stock, outlook.drawn_variances),
        bias_correction=declared.bias_correction if future.bias_correction is None else future.bias_correction,
        factors=dict(zip(outlook.years.tolist(), factors.tolist(), strict=True)),
        mixture=mixtures("recruitment_correlation", future.recruitment_correlation, processes)[f"recruitment {stock}"],
        resampled=resampled,
    )


def log_errors(resampled: list[float]) -> np.ndarray:
    """A year with no recruits has no log."""
    return np.log([value for value in resampled if value > 0] or [1.0])


def _resampled(outlook: Outlook, stock: str) -> list[float]:
    if outlook.future.resample_recruitment is None:
        return []
    om, (first, last) = outlook.om, outlook.future.resample_recruitment
    known = list(known_deviations(outlook, stock))
    if om.model.data.numbers is not None:  # the parents of the first year classes are not in the table
        known = [year for year in known if year >= om.spec.years[0] + om.spec.ages[0]]
    if last - first >= len(known) or not set(range(first, last + 1)) <= set(known):
        mend = f"Choose among {known[0]} to {known[-1]}" if known else "Give the stock a `deviations_from`"
        raise InputError(
            f"resample_recruitment: {om.model.label} does not have the recruitment of {stock} in each year from "
            f"{first} to {last}. {mend}."
        )
    with np.errstate(divide="ignore"):
        residuals = recruitment_residuals(om.population, om.history)[:, om.population.stocks.index(stock)]
    return np.exp(residuals[first - om.spec.years[0] : last + 1 - om.spec.years[0]]).tolist()


def known_deviations(outlook: Outlook, stock: str) -> dict[int, float]:
    """By year, where recruitment was estimated or given: its log over the curve, with any bias correction put back."""
    om = outlook.om
    declared = om.spec.stocks[stock].recruitment
    years = om.spec.year_list
    with np.errstate(divide="ignore"):
        residuals = recruitment_residuals(om.population, om.history)[:, om.population.stocks.index(stock)]
    deviations = residuals + om.population.bias_shares(stock) * past_bias(declared, om.values, years)
    is_known = deviation_years(declared, years) | (om.model.data.numbers is not None)
    is_kept = is_known & (years < outlook.start) & np.isfinite(deviations)
    return dict(zip(years[is_kept].tolist(), deviations[is_kept].tolist(), strict=True))


def young_variances(outlook: Outlook, stock: str, of_parameters: Mapping[str, np.ndarray] | None) -> dict[int, float]:
    """By year class, the variances of the deviations of the `uncertain_ages`."""
    spec = outlook.om.spec
    declared = spec.stocks[stock].recruitment
    names = spec.estimated_behind(declared.deviations)
    if of_parameters is None or not names:
        return {}
    years = spec.year_list[deviation_years(declared, spec.year_list)]
    variances = np.broadcast_to(of_parameters[names[0]], years.shape)
    young = slice(np.searchsorted(years, outlook.start - outlook.future.uncertain_ages), None)
    return dict(zip(years[young].tolist(), variances[young].tolist(), strict=True))


def _last_error(outlook: Outlook, stock: str, sigma: float) -> tuple[int, float] | None:
    deviations = known_deviations(outlook, stock)
    if not deviations or sigma == 0:
        return None
    year = max(deviations)
    return year, deviations[year] / sigma
