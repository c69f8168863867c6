"""The cautions about what a projection assumes. docs/cautions.md gives each threshold."""

import math
from collections.abc import Iterator

import numpy as np

from mse.data.series_tables import usual_interval
from mse.files.cautions import Caution
from mse.population.lognormal import lognormal_bias
from mse.population.recent_fishery import fleet_units
from mse.population.recruitment import sigma_by_year
from mse.projection.outlook import Outlook
from mse.projection.recruitment import known_deviations, plan_recruitment
from mse.projection.schedule import fleet_shares
from mse.projection.surveys import real_series

_RECENT_YEARS = (10, 5)
_UNLIKELY, _MATERIAL = 2.5, 1.25  # a shift must be this many standard errors, and this ratio
_SURVEYS_MISSED = 3
_LOW_BMSY = 0.05  # of K


def audit_outlook(outlook: Outlook) -> list[Caution]:
    audits = (_reference_points, _recruitment, _stale_series)
    return [caution._replace(om=outlook.om.model.label) for audit in audits for caution in audit(outlook)]


def _reference_points(outlook: Outlook) -> Iterator[Caution]:
    points, rule = outlook.reference_points, outlook.msy_rule
    for stock, msy, is_on_cap in zip(outlook.om.spec.stocks, points.msy, points.is_on_cap(rule), strict=True):
        if np.isnan(msy):
            is_selected = outlook.msy_conditions.pattern.by_weight[outlook.om.population.stocks.index(stock)].any()
            cause = "it cannot replace itself even unfished" if is_selected else "its fleets select none of it"
            yield Caution("no_msy", f"{stock} has no sustainable yield: {cause}", stock=stock)
        elif is_on_cap:
            finding = f"the yield of {stock} still rises at the cap of {rule.max_exploitation:.0%} exploitation"
            yield Caution("fmsy_on_cap", finding, stock=stock)
    levels = points.ssb_msy / outlook.om.population.curve.ssb0
    for stock, level in zip(outlook.om.spec.stocks, levels, strict=True):
        if level < _LOW_BMSY:
            yield Caution("low_bmsy", f"BMSY of {stock} is only {level:.2g} of K", stock=stock)


def _recruitment(outlook: Outlook) -> Iterator[Caution]:
    om = outlook.om
    for name, stock in om.spec.stocks.items():
        plan, deviations = plan_recruitment(outlook, name), known_deviations(outlook, name)
        if len(set(plan.factors.values())) > 1:
            continue  # the scenario itself makes recruitment change
        past_sigma = sigma_by_year(stock.recruitment, om.values, om.spec.year_list)
        past_bias = lognormal_bias(past_sigma, stock.recruitment.bias_correction)
        # Each year's log recruitment over the curve, less the mean of the same in the projection.
        assumed = math.log(max(plan.factors[outlook.last_year], 1e-9)) - lognormal_bias(
            plan.sigma, plan.bias_correction
        )
        gaps = {
            year: deviation - past_bias[year - om.spec.years[0]] - assumed for year, deviation in deviations.items()
        }
        sigma = max(plan.sigma, float(om.values[stock.recruitment.sigma]))
        for count in _RECENT_YEARS:
            years = list(gaps)[-count:]
            if len(years) < count:
                continue
            shift = np.mean([gaps[year] for year in years])
            correlation = plan.autocorrelation ** abs(np.subtract.outer(years, years))
            standard_error = sigma * math.sqrt(correlation.mean())
            if abs(shift) > max(_UNLIKELY * standard_error, math.log(_MATERIAL)):
                finding = f"recruitment of {name} in {years[0]}-{years[-1]} was {math.exp(shift):.2f} times "
                yield Caution("recruitment_shift", finding + "what the projection assumes", stock=name)
                break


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
    om = outlook.om
    if not om.spec.data.catches:
        return
    for (name, fleet), share, units in zip(
        om.spec.fleets.items(), fleet_shares(outlook), fleet_units(om.population), strict=True
    ):
        has_fished = (om.history.rates[: outlook.row + 1] * units).any()
        if share > 0 and len(fleet.selectivity) > 1 and not has_fished:
            finding = f"the fleet {name} has no catch in its history to show how it splits its fishing"
            yield Caution("assumed_split", finding, om.model.label, subject=name)
