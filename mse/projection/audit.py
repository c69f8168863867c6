"""The cautions about what a projection assumes. docs/cautions.md gives each threshold."""

import math
from collections.abc import Iterator

import numpy as np

from mse.conditioning.likelihood import fitted_errors
from mse.data.series_tables import usual_interval
from mse.files.cautions import Caution
from mse.population.lognormal import lognormal_bias
from mse.population.recent_fishery import fleet_units, rate_splits
from mse.population.recruitment import past_bias
from mse.projection.outlook import Outlook
from mse.projection.recruitment import known_deviations, plan_recruitment
from mse.projection.shares import fleet_shares
from mse.projection.surveys import lag_one_autocorrelation, real_series
from mse.specs.future import FutureBiology

_RECENT_YEARS = (10, 5)
_UNLIKELY, _MATERIAL = 2.5, 1.25  # a shift must be this many standard errors, and this ratio
_ENOUGH_YEARS, _MORE_VARIABLE, _RUNS_OF_RESIDUALS = 10, 1.5, 0.7
_SURVEYS_MISSED = 3
_NEAR_THE_CRASH = 1.05
_LOW_BMSY = 0.05  # of K


def audit_outlook(outlook: Outlook) -> list[Caution]:
    audits = (_reference_points, _f_of_bycatch, _recruitment, _recruitment_spread, _survey_runs, _stale_series)
    return [caution._replace(om=outlook.om.model.label) for audit in audits for caution in audit(outlook)]


def _reference_points(outlook: Outlook) -> Iterator[Caution]:
    points, steady = outlook.reference_points, outlook.steady_fishery
    for position, stock in enumerate(outlook.om.spec.stocks):
        if np.isnan(points.msy[position]):
            if not (steady.mix @ steady.year.pattern.by_weight)[position].any():
                cause = "its fleets select none of it"
            elif steady.unfished.ssb[position]:
                cause = "bycatch leaves none"
            else:
                cause = "it cannot replace itself even unfished"
            yield Caution("no_msy", f"{stock} has no sustainable yield: {cause}", stock=stock)
        elif points.is_on_cap[position]:
            finding = f"the yield of {stock} still rises at the cap of {steady.rule.max_exploitation:.0%} exploitation"
            yield Caution("fmsy_on_cap", finding, stock=stock)
    is_at_the_edge = (
        (steady.at(_NEAR_THE_CRASH * np.nan_to_num(points.rate)).ssb == 0) & (points.msy > 0) & ~points.is_on_cap
    )
    for stock in np.array(list(outlook.om.spec.stocks))[is_at_the_edge].tolist():
        yield Caution("fmsy_at_crash", f"FMSY of {stock} is within {_NEAR_THE_CRASH - 1:.0%} of Fcrash", stock=stock)
    levels = points.ssb_msy / outlook.om.population.curve.ssb0
    for stock, level in zip(outlook.om.spec.stocks, levels, strict=True):
        if level < _LOW_BMSY:
            yield Caution("low_bmsy", f"BMSY of {stock} is only {level:.2g} of K", stock=stock)


def _f_of_bycatch(outlook: Outlook) -> Iterator[Caution]:
    """Where bycatch takes other ages than the fleets do, the most heavily fished age can be one of its own."""
    steady, rates = outlook.steady_fishery, np.nan_to_num(outlook.reference_points.rate)
    if not steady.bycatch.any():
        return
    is_hidden = (steady.at(rates / 2).fishing < _MATERIAL * steady.at(0 * rates).fishing) & (rates > 0)
    for (name, stock), hidden in zip(outlook.om.spec.stocks.items(), is_hidden, strict=True):
        if hidden and not stock.mean_f_ages:
            yield Caution("f_of_bycatch", f"bycatch sets the highest F at age of {name}", stock=name)


def _of_curve(outlook: Outlook, stock: str, by_year: dict[int, float]) -> dict[int, float]:
    """Only the year classes that the curve is meant to describe."""
    curve, years = outlook.om.spec.stocks[stock].recruitment, outlook.om.spec.years
    first, last = curve.curve_years or (curve.deviations_from or years[0], curve.deviations_until or years[1])
    return {year: value for year, value in by_year.items() if first <= year <= last}


def _recruitment(outlook: Outlook) -> Iterator[Caution]:
    om = outlook.om
    for name, stock in om.spec.stocks.items():
        plan, deviations = plan_recruitment(outlook, name), known_deviations(outlook, name)
        if len(set(plan.factors.values())) > 1 or plan.resampled:
            continue  # the scenario itself says how recruitment goes on
        bias = past_bias(stock.recruitment, om.values, om.spec.year_list)
        # Each year's log recruitment over the curve, less the mean of the same in the projection.
        assumed = math.log(max(plan.factors[outlook.last_year], 1e-9)) - lognormal_bias(
            plan.sigma, plan.bias_correction
        )
        gaps = {year: deviation - bias[year - om.spec.years[0]] - assumed for year, deviation in deviations.items()}
        sigma = max(plan.sigma, float(om.values[stock.recruitment.sigma]))
        periods = [list(gaps)[-count:] for count in _RECENT_YEARS if len(gaps) >= count]
        of_curve = _of_curve(outlook, name, gaps)
        if len(of_curve) > _ENOUGH_YEARS:
            periods.append(list(of_curve))
        for years in periods:
            shift = np.mean([gaps[year] for year in years])
            correlation = plan.autocorrelation ** abs(np.subtract.outer(years, years))
            standard_error = sigma * math.sqrt(correlation.mean())
            if abs(shift) > max(_UNLIKELY * standard_error, math.log(_MATERIAL)):
                finding = f"recruitment of {name} in {years[0]}-{years[-1]} was {math.exp(shift):.2f} times "
                yield Caution("recruitment_shift", finding + "what the projection assumes", stock=name)
                break


def _recruitment_spread(outlook: Outlook) -> Iterator[Caution]:
    is_chosen = outlook.future.recruitment_sigma is not None or outlook.future.resample_recruitment
    for stock in () if is_chosen else outlook.om.spec.stocks:
        deviations = list(_of_curve(outlook, stock, known_deviations(outlook, stock)).values())
        sigma = plan_recruitment(outlook, stock).sigma
        if len(deviations) >= _ENOUGH_YEARS and np.std(deviations) > _MORE_VARIABLE * sigma:
            finding = (
                f"past recruitment of {stock} has a log SD of {np.std(deviations):.2f}, and the future's {sigma:.2f}"
            )
            yield Caution("recruitment_error", finding, stock=stock)


def _survey_runs(outlook: Outlook) -> Iterator[Caution]:
    om = outlook.om
    for (name, stock), index in om.spec.series("indices").items():
        fit = om.index_fits[name, stock]
        years, residuals, _ = fitted_errors(om.population, (name, stock), fit)
        if index.fleet or not index.future or len(years) < _ENOUGH_YEARS:
            continue
        autocorrelation = lag_one_autocorrelation(years, residuals - residuals.mean())
        is_material = residuals.var() > fit.variance.mean() / 4
        if is_material and autocorrelation > _RUNS_OF_RESIDUALS:
            finding = f"{name} of {stock} is simulated with independent errors, but its residuals have an "
            yield Caution(
                "index_error", f"{finding}autocorrelation of {autocorrelation:.2f}", stock=stock, subject=name
            )


def _stale_series(outlook: Outlook) -> Iterator[Caution]:
    for (name, stock), real in real_series(outlook).items():
        years = list(real.observations)
        if not years or not outlook.om.spec.indices[name][stock].future:
            continue
        if outlook.start - 1 - real.lag - years[-1] >= _SURVEYS_MISSED * usual_interval(years):
            finding = (
                f"{name} of {stock} ends in {years[-1]}, yet is simulated every year unless you set future = false"
            )
            yield Caution("stale_data", finding, stock=stock, subject=name)


def audit_fleets(outlook: Outlook) -> Iterator[Caution]:
    om, shares = outlook.om, fleet_shares(outlook)
    if not om.spec.data.catches:
        return
    rates = om.history.rates[: outlook.row + 1]
    for (name, fleet), share, units in zip(om.spec.fleets.items(), shares, fleet_units(om.population), strict=True):
        if share > 0 and len(fleet.selectivity) > 1 and not (rates * units).any():
            finding = f"the fleet {name} has no catch in its history, so it fishes its stocks at equal rates"
            yield Caution("assumed_split", finding, om.model.label, subject=name)
    splits = rate_splits(om.population, om.history, outlook.row, outlook.future.share_years)
    for stock, effort in zip(om.spec.stocks, shares @ splits @ om.population.unit_stocks, strict=True):
        if effort == 0 and any(stock in fleet.selectivity and not fleet.bycatch for fleet in om.spec.fleets.values()):
            finding = f"no part of any TAC is taken from {stock}, since no fleet with a share has caught it lately"
            yield Caution("assumed_split", finding, om.model.label, stock)
    if outlook.last_year in outlook.real_catches:
        finding = "the procedures have no effect, since the model's table has real catches for every projected year"
        yield Caution("unused_input", finding, om.model.label, subject="procedures")


def biology_varies(outlook: Outlook) -> bool:
    """False if the years that the future's biology comes from are all like the last."""
    usual = outlook.population_in(outlook.start, FutureBiology()).data.at_age
    for year in outlook.future.biology.years:
        chosen = FutureBiology(mean=(year, year), with_curves=outlook.future.biology.with_curves)
        for stock, table in outlook.population_in(outlook.start, chosen).data.at_age.items():
            if any((values != usual[stock][column]).any() for column, values in table.items()):
                return True
    return False
