"""The terms of the objective that come from no data series."""

from collections.abc import Iterator

from mse.population.backend import Array
from mse.population.history import History, initial_catches, recruitment_residuals
from mse.population.lognormal import lognormal_bias
from mse.population.model import Population
from mse.population.recruitment import deviation_years, sigma_by_year
from mse.population.selectivity import scaled_to_peak
from mse.specs.fishery import Free

Term = tuple[str, str, str]  # component, series, stock
_SHORTFALL_WEIGHT = 100
_SETTLEMENT_SD = 0.01


def penalties(population: Population, history: History) -> Iterator[tuple[Term, Array]]:
    be, xp, values = population.be, population.be.xp, population.values
    if population.spec.data.catches:
        shortfall = xp.log((history.landed + 1e-30) / (population.data.catches + 1e-30))
        yield ("catch_shortfall", "", ""), _SHORTFALL_WEIGHT * (xp.sqrt(1 + shortfall**2) - 1).sum()
    for name, curve in population.spec.selectivity.items():
        if isinstance(curve, Free) and curve.smoothing:
            bends = xp.diff(scaled_to_peak(be, values[curve.values]), n=2)
            yield ("smoothing", name, ""), curve.smoothing * (bends**2).sum()  # 2008 equation 1
    for position, (name, stock) in enumerate(population.spec.stocks.items()):
        yield from _recruitment(population, history, name)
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


def _recruitment(population: Population, history: History, stock: str) -> Iterator[tuple[Term, Array]]:
    """2006 B32 and 2014 B.43. With a table of numbers, its own recruits give the deviations."""
    xp, years = population.be.xp, population.spec.year_list
    recruitment = population.spec.stocks[stock].recruitment
    sigma = sigma_by_year(recruitment, population.values, years)
    if population.data.numbers is not None and recruitment.sigma.value != 0:
        residuals = recruitment_residuals(population, history)[:, population.stocks.index(stock)]
        known = slice(population.spec.ages[0], None)
        sigma = sigma[known]
        deviations = residuals[known] + lognormal_bias(sigma, recruitment.bias_correction)
    elif recruitment.deviations is not None:
        sigma = sigma[deviation_years(recruitment, years)]
        deviations = population.values[recruitment.deviations]
    else:
        return
    rho = recruitment.autocorrelation
    innovations = xp.concatenate([deviations[:1], (deviations[1:] - rho * deviations[:-1]) / (1 - rho**2) ** 0.5])
    yield ("recruitment", "", stock), (innovations**2 / (2 * sigma**2)).sum()
    if recruitment.sigma.start is not None:
        yield ("recruitment_sigma", "", stock), xp.log(sigma).sum()
    if recruitment.sum_to_zero_sd:
        yield ("recruitment_sum", "", stock), (deviations.sum() / recruitment.sum_to_zero_sd) ** 2
