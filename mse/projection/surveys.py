"""How each index will be observed: its catchability, its error, its gaps, and the real values it already has."""

from dataclasses import dataclass

import numpy as np

from mse.conditioning.likelihood import fit_index
from mse.data.arrays import SeriesKey
from mse.projection.outlook import Outlook

_YEARS_FOR_A_NEW_SERIES = 10
_FEWEST_RESIDUALS = 5
_MAX_AUTOCORRELATION = 0.95


@dataclass(frozen=True)
class RealSeries:
    lag: int
    observations: dict[int, tuple[float, str]]  # each year's value and gear


@dataclass(frozen=True)
class SeriesPlan:
    """The dicts are by year. A year is simulated if it is in `sd`, and observed unless it is `missing`."""

    gear: str
    catchability: dict[int, float]
    sd: dict[int, float]
    power: dict[int, float]
    missing: set[int]
    past_abundance: dict[int, float]  # of the years before the projection whose value is not yet known
    pivot: float  # the abundance at which a hyperstable index equals a proportional one
    usual_sd: float
    autocorrelation: float
    last_error: tuple[int, float] | None  # its year, and its size in standard deviations


def real_series(outlook: Outlook) -> dict[SeriesKey, RealSeries]:
    """A model that is wound back keeps only what was known at the time."""
    found = {}
    for key, index in outlook.om.spec.series("indices").items():
        rows = outlook.om.model.observed[key]
        if outlook.is_wound_back:
            rows = rows[rows["year"] < outlook.start - index.years_late]
        pairs = zip(rows["value"].tolist(), rows["gear"].tolist(), strict=True)
        found[key] = RealSeries(index.years_late, dict(zip(rows["year"].tolist(), pairs, strict=True)))
    return found


def lag_one_autocorrelation(years: np.ndarray, residuals: np.ndarray) -> float:
    """From the pairs that are one year apart, so gaps do no harm. Zero if there are fewer than three."""
    adjacent = np.diff(years) == 1
    earlier, later = residuals[:-1][adjacent], residuals[1:][adjacent]
    if adjacent.sum() < 3 or not earlier.any():
        return 0.0
    return float(np.clip(earlier @ later / (earlier @ earlier), -_MAX_AUTOCORRELATION, _MAX_AUTOCORRELATION))


def plan_series(outlook: Outlook, key: SeriesKey, real: RealSeries) -> SeriesPlan:
    om, future, (name, stock) = outlook.om, outlook.future, key
    index, data, fit = (
        om.spec.indices[name][stock],
        om.model.data.indices[key],
        fit_index(om.population, om.history, key),
    )
    fitted_years = om.spec.year_list[data.rows]
    sd, autocorrelation = float(np.sqrt(fit.variance.mean()) if len(data.rows) else om.values[index.sd]), 0.0
    if index.fleet and len(data.rows) >= _FEWEST_RESIDUALS:
        sd = float(np.sqrt((fit.residuals**2).mean()))
        autocorrelation = lag_one_autocorrelation(fitted_years, fit.residuals)
    if index.fleet and future.cpue_autocorrelation is not None:
        autocorrelation = future.cpue_autocorrelation
    known = [
        (year, r) for year, r in zip(fitted_years.tolist(), fit.residuals, strict=True) if year in real.observations
    ]

    first = max(outlook.start - real.lag, max(real.observations, default=0) + 1)
    if om.model.observed[key].empty:
        first = outlook.start - _YEARS_FOR_A_NEW_SERIES
    past = range(max(first, om.spec.years[0]), outlook.start)
    abundance = fit.abundance[:, index.projected_gear_position]

    def by_year(before: float, during: np.ndarray) -> dict[int, float]:
        return dict.fromkeys(past, before) | dict(zip(outlook.years.tolist(), during.tolist(), strict=True))

    scope = {"series": name, "stocks": stock}
    power, missing = np.ones(len(outlook.years)), np.zeros(len(outlook.years), dtype=bool)
    for change in (change for change in future.hyperstability if change.covers(**scope)):
        power[change.years_into(outlook.years, outlook.first_year) > 0] *= change.power
    for gap in (gap for gap in future.missing if gap.covers(**scope)):
        count = gap.years_into(outlook.years, outlook.first_year)
        missing |= count % gap.every > 0 if gap.every else count > 0
    q = float(fit.catchability)
    return SeriesPlan(
        gear=index.projected_gear or next((gear for _, gear in reversed(real.observations.values())), ""),
        catchability=by_year(q, q * outlook.multiplier(future.catchability, **scope)),
        sd={
            year: v
            for year, v in by_year(sd, sd * outlook.multiplier(future.index_noise, **scope)).items()
            if year >= first
        },
        power=by_year(1.0, power),
        missing=set(outlook.years[missing].tolist()),
        past_abundance={year: float(abundance[year - om.spec.years[0]]) for year in past},
        pivot=float(abundance[outlook.row]),
        usual_sd=sd,
        autocorrelation=autocorrelation,
        last_error=(known[-1][0], float(known[-1][1] / sd)) if known and sd > 0 else None,
    )
