"""Stock-recruitment curves, in terms of depletion: spawning biomass over its unfished level."""

from typing import NamedTuple

import numpy as np

from mse.population.backend import NUMPY, Array, Backend
from mse.population.lognormal import lognormal_bias
from mse.specs.parameters import Values
from mse.specs.stock import Recruitment

CRASHED = 1e-12  # a depletion


class StockRecruit(NamedTuple):
    """The curves of all stocks. Each field has one entry per stock."""

    r0: Array
    ssb0: Array
    steepness: Array
    gamma: Array
    is_ricker: np.ndarray
    is_hockey_stick: np.ndarray
    breakpoint: Array  # a depletion
    rounding: np.ndarray  # how far to each side of the breakpoint the corner reaches, as a share of it


def ricker_beta(be: Backend, curve: StockRecruit) -> Array:
    return be.xp.log(5 * curve.steepness) / (1 - 0.2**curve.gamma)


def expected_recruits(be: Backend, curve: StockRecruit, ssb: Array) -> Array:
    """Beverton-Holt (2014 B.4a) or modified Ricker (B.4b). Both give steepness * R0 at a fifth of SSB0.

    A plain mean is the first with a steepness of 1.
    """
    depletion, steepness = ssb / curve.ssb0, be.xp.where(curve.is_ricker, 0.5, curve.steepness)
    relative = 4 * steepness * depletion / (1 - steepness + (5 * steepness - 1) * depletion + 1e-300)
    if curve.is_ricker.any():
        ricker = depletion * be.xp.exp(ricker_beta(be, curve) * (1 - depletion**curve.gamma))
        relative = be.xp.where(curve.is_ricker, ricker, relative)
    if curve.is_hockey_stick.any():
        relative = be.xp.where(curve.is_hockey_stick, _hockey_stick(be, curve, depletion), relative)
    return curve.r0 * relative


def _hockey_stick(be: Backend, curve: StockRecruit, depletion: Array) -> Array:
    """A parabola joins the two lines, and outside the `rounding` they are exact."""
    along = depletion / curve.breakpoint
    into_corner = be.xp.maximum(curve.rounding - abs(along - 1), 0)
    return be.xp.minimum(along, 1) - into_corner**2 / (4 * curve.rounding + 1e-100)


def _hockey_stick_depletion(be: Backend, curve: StockRecruit, ratio: Array) -> Array:
    """Where the line of replacement, with a slope of 1 / `ratio`, meets the level part or the corner."""
    xp, rounding = be.xp, curve.rounding
    slope = xp.minimum(curve.breakpoint / ratio, 2)  # past 1 the stock has crashed, and a far steeper one overflows
    short_of_level = xp.maximum(slope * (1 + rounding) - 1, 0)
    root = xp.sqrt(xp.maximum(slope**2 - short_of_level / (rounding + 1e-100), 1e-30))
    in_corner = curve.breakpoint * (1 + rounding - 2 * rounding * (slope - root))
    return xp.where(slope > 1, 0.0, xp.where(short_of_level > 0, in_corner, ratio))


def equilibrium_depletion(be: Backend, curve: StockRecruit, ssb_per_recruit: Array, floor: float) -> Array:
    """The depletion at which recruitment replaces itself, or `floor` if the stock cannot."""
    xp, steepness = be.xp, curve.steepness
    ratio = ssb_per_recruit * curve.r0 / curve.ssb0
    beverton_holt = (4 * steepness * ratio - (1 - steepness)) / (5 * steepness - 1)
    ricker = xp.maximum(1 + xp.log(ratio) / ricker_beta(be, curve), floor) ** (1 / curve.gamma)
    depletion = xp.where(curve.is_ricker, ricker, beverton_holt)
    if curve.is_hockey_stick.any():
        depletion = xp.where(curve.is_hockey_stick, _hockey_stick_depletion(be, curve, ratio), depletion)
    return xp.maximum(depletion, floor)


def lowest_viable_ratio(curve: StockRecruit) -> Array:
    """The spawning biomass per recruit, over SSB0 / R0, below which the stock cannot replace itself."""
    with np.errstate(over="ignore"):
        beverton_holt, ricker = (1 - curve.steepness) / (4 * curve.steepness), np.exp(-ricker_beta(NUMPY, curve))
    return np.where(curve.is_hockey_stick, curve.breakpoint, np.where(curve.is_ricker, ricker, beverton_holt))


def equilibrium_recruits(be: Backend, curve: StockRecruit, ssb_per_recruit: Array) -> Array:
    """For the start of a history. A few fish are always left, so that a search can find its way back from a crash."""
    return equilibrium_depletion(be, curve, ssb_per_recruit, floor=CRASHED) * curve.ssb0 / ssb_per_recruit


def deviation_years(recruitment: Recruitment, years: np.ndarray) -> np.ndarray:
    if recruitment.deviations is None:
        return np.zeros(len(years), dtype=bool)
    return (years >= recruitment.deviations_from) & (years <= (recruitment.deviations_until or years[-1]))


def curve_years(recruitment: Recruitment, years: np.ndarray) -> np.ndarray:
    first, last = recruitment.curve_years or (years[0], years[-1])
    return (years >= first) & (years <= last)


def past_bias(recruitment: Recruitment, values: Values, years: np.ndarray) -> Array:
    """The full bias correction of each year. One that is not held to the curve has none."""
    is_corrected = recruitment.bias_correction * curve_years(recruitment, years)
    return lognormal_bias(sigma_by_year(recruitment, values, years), is_corrected)


def last_deviation(recruitment: Recruitment, values: Values, years: np.ndarray) -> Array:
    """The last year with one, so far."""
    return (recruitment.deviations_until or years[-1]) - values.years_ahead


def sigma_by_year(recruitment: Recruitment, values: Values, years: np.ndarray) -> Array:
    """Sigma, falling in a line to `final_sigma` over the last years of deviations."""
    last = last_deviation(recruitment, values, years)
    fallen = (1 - (last - years) / (recruitment.taper_years - 1)).clip(0, 1)
    return values[recruitment.sigma] * (1 - fallen) + values[recruitment.final_sigma or recruitment.sigma] * fallen


def log_multipliers(recruitment: Recruitment, values: Values, years: np.ndarray, bias_shares: Array) -> Array:
    """The log of recruitment over its curve in each year: the deviation, less its share of any bias correction."""
    deviates = deviation_years(recruitment, years)
    if recruitment.deviations is None:
        return np.zeros(len(years))
    deviations = np.eye(len(years))[:, deviates] @ values[recruitment.deviations]
    is_reached = years <= last_deviation(recruitment, values, years)
    return deviations - bias_shares * (deviates & is_reached) * past_bias(recruitment, values, years)
