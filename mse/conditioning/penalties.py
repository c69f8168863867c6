"""The terms of the objective that come from no data series."""

from collections.abc import Iterator

import numpy as np

from mse.conditioning.terms import Term
from mse.population.backend import Array
from mse.population.history import History, initial_catches, recruitment_residuals, survival_residuals
from mse.population.lognormal import lognormal_bias
from mse.population.model import Population
from mse.population.recruitment import curve_years, deviation_years, expected_recruits, last_deviation, sigma_by_year
from mse.population.selectivity import drift_levels, scaled_to_peak
from mse.specs.fishery import Free
from mse.specs.parameters import Parameter

_SETTLEMENT_SD = 0.01
_OFF_THE_CURVE_SD = 2.0  # of a deviation outside `curve_years`: only enough to hold one that no data show


def penalties(population: Population, history: History) -> Iterator[tuple[Term, Array]]:
    be, xp, values = population.be, population.be.xp, population.values
    for name, drift in population.spec.drifts.items():
        levels = drift_levels(be, drift, values, population.spec.years[1])
        yield ("drift", name, ""), _random_walk(population, levels, drift.sd)
    for name, curve in population.spec.selectivity.items():
        if isinstance(curve, Free) and curve.smoothing:
            bends = xp.diff(scaled_to_peak(be, values[curve.values]), n=2)
            yield ("smoothing", name, ""), curve.smoothing * (bends**2).sum()  # 2008 equation 1
    for position, (name, stock) in enumerate(population.spec.stocks.items()):
        yield from _recruitment(population, history, name)
        if stock.survival:
            yield from _survival(population, history, name)
        if stock.initial_numbers:
            # The walk starts from what the first year's spawners would bring, so a depleted start is not held to R0.
            expected = expected_recruits(be, population.curve, history.parents[0]) / population.curve.r0
            levels = xp.concatenate([xp.log(expected[position])[None], values[stock.initial_numbers.deviations]])
            yield ("initial_numbers", "", name), _random_walk(population, levels, stock.initial_numbers.sd)
        mortality = stock.mortality
        if mortality and mortality.old and mortality.rise_penalty_sd:
            rise = xp.maximum(values[mortality.old] - values[mortality.young], 0)
            yield ("mortality_rise", "", name), (rise / mortality.rise_penalty_sd) ** 2  # 2014 B.46
        if stock.initial_catch:
            miss = xp.log(initial_catches(population)[position] / stock.initial_catch.value + 1e-12)
            yield ("initial_catch", "", name), (miss / stock.initial_catch.sd) ** 2 / 2
        if stock.depletion:
            miss = xp.log(history.ssb[-1, position] / population.curve.ssb0[position] / stock.depletion.value)
            yield ("depletion", "", name), (miss / stock.depletion.sd) ** 2 / 2
        for limit in stock.settlement.limits if stock.settlement else []:
            share = population.settlement[position] @ population.spec.region_mask(limit.regions)
            excess = xp.maximum(share - limit.at_most, 0)
            yield ("settlement_limit", "+".join(limit.regions), name), (excess / _SETTLEMENT_SD) ** 2 / 2


def _random_walk(population: Population, levels: Array, sd: Parameter) -> Array:
    """Along the first axis."""
    xp = population.be.xp
    steps = xp.diff(levels, axis=0) / population.values[sd]
    scale = steps.size * xp.log(population.values[sd]) if population.spec.estimated_behind(sd) else 0.0
    return (steps**2).sum() / 2 + scale


def years_of_curve(population: Population, stock: str) -> np.ndarray:
    """The years whose recruits are set against the stock-recruitment curve."""
    spec = population.spec
    recruitment, years = spec.stocks[stock].recruitment, spec.year_list
    if population.data.numbers is None:
        return deviation_years(recruitment, years) & curve_years(recruitment, years)
    has_parents = years >= years[0] + spec.ages[0]
    is_chosen = (years >= (recruitment.deviations_from or years[0])) & (
        years <= (recruitment.deviations_until or years[-1])
    )
    return has_parents & is_chosen & curve_years(recruitment, years) & (recruitment.sigma.value != 0)


def _recruitment(population: Population, history: History, stock: str) -> Iterator[tuple[Term, Array]]:
    """2006 B32 and 2014 B.43. With a table of numbers, its own recruits give the deviations."""
    xp, spec, values = population.be.xp, population.spec, population.values
    recruitment, is_fitted = spec.stocks[stock].recruitment, years_of_curve(population, stock)
    if not is_fitted.any():
        return
    sigma = sigma_by_year(recruitment, values, spec.year_list)[is_fitted]
    if population.data.numbers is None:
        assert recruitment.deviations is not None
        deviations = values[recruitment.deviations]
        if recruitment.curve_years:
            is_on_curve = is_fitted[deviation_years(recruitment, spec.year_list)]
            yield ("recruitment_off_curve", "", stock), ((deviations * ~is_on_curve / _OFF_THE_CURVE_SD) ** 2).sum() / 2
            deviations = deviations[is_on_curve]
    else:
        residuals = recruitment_residuals(population, history)[is_fitted, population.stocks.index(stock)]
        deviations = residuals + lognormal_bias(sigma, recruitment.bias_correction)
    rho = values[recruitment.autocorrelation]
    innovations = xp.concatenate([deviations[:1], (deviations[1:] - rho * deviations[:-1]) / (1 - rho**2) ** 0.5])
    is_reached = spec.year_list[is_fitted] <= last_deviation(recruitment, values, spec.year_list)
    yield ("recruitment", "", stock), (is_reached * innovations**2 / (2 * sigma**2)).sum()
    if spec.estimated_behind(recruitment.sigma) or spec.estimated_behind(recruitment.final_sigma):
        yield ("recruitment_sigma", "", stock), xp.log(sigma).sum()
    if spec.estimated_behind(recruitment.autocorrelation):
        yield ("recruitment_autocorrelation", "", stock), (len(sigma) - 1) * xp.log(1 - rho**2) / 2
    if recruitment.sum_to_zero_sd:
        yield ("recruitment_sum", "", stock), (deviations.sum() / recruitment.sum_to_zero_sd) ** 2


def _survival(population: Population, history: History, stock: str) -> Iterator[tuple[Term, Array]]:
    """With a table of numbers, the deviations are the gaps between one year's survivors and the next year's numbers."""
    spec, survival = population.spec, population.spec.stocks[stock].survival
    assert survival is not None
    sigma = population.values[survival.sigma]
    if population.data.numbers is not None and survival.sigma.value != 0:
        first = (survival.deviations_from or spec.years[0] + 1) - spec.years[0]
        residuals = survival_residuals(population, history)[first - 1 :, population.stocks.index(stock)]
        deviations = residuals + lognormal_bias(sigma, survival.bias_correction)
    elif survival.deviations is not None:
        deviations = population.values[survival.deviations]
    else:
        return
    scale = deviations.size * population.be.xp.log(sigma) if spec.estimated_behind(survival.sigma) else 0.0
    yield ("survival", "", stock), ((deviations / sigma) ** 2).sum() / 2 + scale
