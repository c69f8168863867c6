"""How each index will be observed: its catchability, its error, its gaps, and the real values it already has."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mse.conditioning.likelihood import IndexFit, fitted_errors
from mse.data.arrays import SeriesKey
from mse.projection.noise import Mixture, mixtures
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
    mixture: Mixture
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


def _later_variance(rows: pd.DataFrame) -> float:
    """From sampling, for a series whose only values come after the model's years."""
    return ((rows["se"] / rows["value"]) ** 2).fillna(0).mean() if len(rows) else 0.0


def _error_model(outlook: Outlook, key: SeriesKey, fit: IndexFit) -> tuple[float, float]:
    """The SD and autocorrelation of future errors. CPUE takes them from its residuals, unless its `sd` is fixed."""
    om, (name, stock) = outlook.om, key
    index = om.spec.indices[name][stock]
    years, residuals, variances = fitted_errors(om.population, key, fit)
    variance = variances.mean() if len(years) else _later_variance(om.model.observed[key]) + om.values[index.sd] ** 2
    sd = float(np.sqrt(variance))
    autocorrelation = 0.0
    if index.fleet and len(years) >= _FEWEST_RESIDUALS:
        autocorrelation = lag_one_autocorrelation(years, residuals)
        if om.spec.estimated_behind(index.sd):
            sd = float(np.sqrt((residuals**2).mean()))
    if index.fleet and outlook.future.cpue_autocorrelation is not None:
        autocorrelation = outlook.future.cpue_autocorrelation
    return sd, autocorrelation


def is_scaled_by_later_values(outlook: Outlook, key: SeriesKey) -> bool:
    """True for a series whose only real values come after the model's last year, with no catchability declared."""
    om, (name, stock) = outlook.om, key
    has_only_later_values = not len(om.model.data.indices[key].rows) and not om.model.observed[key].empty
    return has_only_later_values and om.spec.indices[name][stock].catchability is None


def _catchability(outlook: Outlook, key: SeriesKey, fit: IndexFit) -> float:
    """With nothing to fit, the later values are set against the stock of the last year, which is the nearest."""
    if not is_scaled_by_later_values(outlook, key):
        return float(fit.catchability)
    gears = list(outlook.om.spec.indices[key[0]][key[1]].gears)
    rows = outlook.om.model.observed[key]
    abundance = [fit.abundance[-1, gears.index(gear) if gears else 0] for gear in rows["gear"]]
    return float(np.exp(np.log(rows["value"] / abundance).mean()))


def _last_error(
    outlook: Outlook, key: SeriesKey, fit: IndexFit, real: RealSeries, sd: float
) -> tuple[int, float] | None:
    years, errors, _ = fitted_errors(outlook.om.population, key, fit)
    residuals = dict(zip(years.tolist(), errors.tolist(), strict=True))
    known_years = [year for year in residuals if year in real.observations]
    if not known_years or sd == 0:
        return None
    return known_years[-1], residuals[known_years[-1]] / sd


def _first_simulated_year(outlook: Outlook, key: SeriesKey, real: RealSeries) -> int:
    """A series with no real values is given a simulated past, so that a procedure has something to start from."""
    if outlook.om.model.observed[key].empty:
        return outlook.start - _YEARS_FOR_A_NEW_SERIES
    return max(outlook.start - real.lag, max(real.observations, default=0) + 1)


def _powers(outlook: Outlook, scope: dict[str, str]) -> np.ndarray:
    powers = np.ones(len(outlook.years))
    for change in outlook.future.hyperstability:
        if change.covers(**scope):
            powers[change.years_into(outlook.years, outlook.first_year) > 0] *= change.power
    return powers


def missing_years(outlook: Outlook, scope: dict[str, str]) -> set[int]:
    is_missing = np.zeros(len(outlook.years), dtype=bool)
    for gap in outlook.future.missing:
        if gap.covers(**scope):
            years_into = gap.years_into(outlook.years, outlook.first_year)
            is_missing |= years_into % gap.every > 0 if gap.every else years_into > 0
    return set(outlook.years[is_missing].tolist())


def _mixture(outlook: Outlook, key: SeriesKey) -> Mixture:
    projected = [other for other, index in outlook.om.spec.series("indices").items() if index.future]
    processes = {f"index {other}": (other[1], other[0]) for other in projected}
    return mixtures("index_correlation", outlook.future.index_correlation, processes)[f"index {key}"]


def plan_series(outlook: Outlook, key: SeriesKey, real: RealSeries) -> SeriesPlan:
    om, future, (name, stock) = outlook.om, outlook.future, key
    index = om.spec.indices[name][stock]
    fit = om.index_fits[key]
    abundance = fit.abundance[:, index.projected_gear_position]
    catchability = _catchability(outlook, key, fit)
    sd, autocorrelation = _error_model(outlook, key, fit)
    first_simulated = _first_simulated_year(outlook, key, real)
    past_years = range(max(first_simulated, om.spec.years[0]), outlook.start)
    scope = {"series": name, "stocks": stock}

    def by_year(usual: float, factors: np.ndarray) -> dict[int, float]:
        projected = zip(outlook.years.tolist(), (usual * factors).tolist(), strict=True)
        return dict.fromkeys(past_years, usual) | dict(projected)

    sds = by_year(sd, outlook.multiplier(future.index_noise, **scope))
    last_gear = next((gear for _, gear in reversed(real.observations.values())), "")
    return SeriesPlan(
        gear=index.projected_gear or last_gear,
        catchability=by_year(catchability, outlook.multiplier(future.catchability, **scope)),
        sd={year: value for year, value in sds.items() if year >= first_simulated},
        power=by_year(1.0, _powers(outlook, scope)),
        missing=missing_years(outlook, scope),
        past_abundance={year: float(abundance[year - om.spec.years[0]]) for year in past_years},
        pivot=float(abundance[outlook.row]),
        usual_sd=sd,
        autocorrelation=autocorrelation,
        mixture=_mixture(outlook, key),
        last_error=_last_error(outlook, key, fit, real, sd),
    )
