"""The errors that a projection assumes, beside the real ones that they stand for."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mse.analysis.envelopes import pick
from mse.analysis.quantiles import quantiles
from mse.errors import InputError
from mse.projection.noise import Noise
from mse.projection.streams import Streams
from mse.projection.surveys import lag_one_autocorrelation
from mse.reporting.style import BLACK, BLUE, GREY, Z_90, fitted_title, joined, legend, panels, styled, whole_numbers
from mse.runs.results import Results, as_dataset, recorded

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FEWEST_FOR_AN_SD, _FEWEST_PAIRS = 3, 3


class _Errors(NamedTuple):
    """One stock's recruitment, or one index. Each number is the median of the models."""

    title: str
    units: str
    years: np.ndarray
    past: np.ndarray  # logs
    sd: float
    autocorrelation: float
    log_median: float
    real: np.ndarray | None = None  # an index's values in those years


def _each(data: xr.Dataset) -> Iterator[_Errors]:
    def median(values: np.ndarray) -> float:
        return float(quantiles(values[:, None], data["weight"].values, [0.5])[0])

    def past(variable: str, **labels: str) -> tuple[np.ndarray, np.ndarray]:
        by_model = pick(data, variable, **labels)
        is_known = ~np.isnan(by_model).all(axis=0)
        return data["history_year"].values[is_known], np.array([median(year) for year in by_model.T[is_known]])

    stocks = data["stock"].values.tolist()
    for stock in stocks:
        names = ("recruitment_sigma", "recruitment_autocorrelation", "recruitment_log_median")
        sd, autocorrelation, log_median = (median(pick(data, name, stock=stock)) for name in names)
        years, errors = past("history_recruitment_error", stock=stock)
        title = joined("Recruitment", stock * (len(stocks) > 1))
        yield _Errors(title, "recruits / curve", years, errors, sd, autocorrelation, log_median)
    for entry in recorded(data, "series"):
        labels = {"stock": entry["stock"], "series": entry["series"]}
        if entry["stock"] in stocks and entry["series"] in data["series"]:
            sd, autocorrelation = (median(pick(data, name, **labels)) for name in ("index_sd", "index_autocorrelation"))
            years, errors = past("history_index_error", **labels)
            title = joined(entry["series"], entry["stock"] * (len(stocks) > 1))
            real_years, real = past("history_index", **labels)
            is_fitted = np.isin(real_years, years)
            if is_fitted.sum() == len(years) > 1:
                yield _Errors(title, entry["units"], years, errors, sd, autocorrelation, 0.0, real[is_fitted])
            else:
                yield _Errors(title, "index / model", years, errors, sd, autocorrelation, 0.0)


def error_table(data: xr.Dataset) -> pd.DataFrame:
    rows = []
    for errors in _each(data):
        has_pairs = (np.diff(errors.years) == 1).sum() >= _FEWEST_PAIRS
        departures = errors.past - errors.log_median
        rows.append(
            {
                "Of": errors.title,
                "Past years": len(errors.years),
                "Past SD": math.sqrt((departures**2).mean()) if len(departures) >= _FEWEST_FOR_AN_SD else np.nan,
                "Simulated SD": errors.sd,
                "Past autocorrelation": lag_one_autocorrelation(errors.years, departures) if has_pairs else np.nan,
                "Simulated autocorrelation": errors.autocorrelation,
            }
        )
    return pd.DataFrame(rows)


def _draw_simulated(axes: Axes, errors: _Errors, years: np.ndarray, expected: np.ndarray, seed: int) -> np.ndarray:
    """The simulated errors about what is `expected`. Returns all the values drawn."""
    noise = Noise(Streams(seed, "", range(1)), {errors.title: 1.0}, errors.autocorrelation, None)
    example = expected * np.exp([errors.log_median + errors.sd * noise.draw(year)[0] for year in years.tolist()])
    low, high = (expected * math.exp(errors.log_median + z * errors.sd) for z in (-Z_90, Z_90))
    axes.fill_between(years, low, high, color=BLUE, alpha=0.2, linewidth=0, label="Simulated: 90% of years")
    axes.plot(years, example, "o-", color=BLUE, markersize=2, linewidth=0.7, label="Simulated: an example")
    return np.concatenate([low, high, example])


def _draw_real(axes: Axes, years: np.ndarray, values: np.ndarray) -> None:
    if len(years):
        every_year = pd.Series(values, years).reindex(range(years[0], years[-1] + 1))  # so that a gap breaks the line
        axes.plot(every_year.index, every_year, "o-", color=BLACK, markersize=2.5, linewidth=0.7, label="Real")


def _draw_index(axes: Axes, errors: _Errors, real: np.ndarray, seed: int) -> None:
    expected = real / np.exp(errors.past)
    _draw_simulated(axes, errors, errors.years, expected, seed)
    axes.plot(errors.years, expected, color=GREY, linewidth=0.8, label="Model")
    _draw_real(axes, errors.years, real)
    axes.set_ylim(bottom=0)


def _draw_ratios(axes: Axes, errors: _Errors, future: np.ndarray, seed: int) -> None:
    from matplotlib.ticker import LogLocator

    axes.axhline(1, color=GREY, linewidth=0.8)
    simulated = _draw_simulated(axes, errors, future, np.ones(len(future)), seed)
    _draw_real(axes, errors.years, np.exp(errors.past))
    reach = max(np.abs([*np.log(simulated), *errors.past]).max() * 1.15, math.log(1.6))
    axes.set_yscale("log")
    axes.set_ylim(math.exp(-reach), math.exp(reach))
    if reach < math.log(2.2):
        axes.set_yticks([0.7, 1, 1.4])
    else:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if reach < math.log(30) else (1,)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set_yticks([], minor=True)


@styled
def assumptions(results: Results) -> Figure:
    """Past recruitment beside the future's, and each real index with the error that is simulated for it."""
    data = as_dataset(results)
    if "recruitment_sigma" not in data:
        raise InputError("these results are from a release that did not store its assumptions. Run them again.")
    chosen = list(_each(data))
    figure, grid = panels(len(chosen), 2 if len(chosen) == 4 else 3, 2.2)
    for axes, errors in zip(grid, chosen, strict=True):
        if errors.real is None:
            _draw_ratios(axes, errors, data["year"].values, int(data.attrs["seed"]))
        else:
            _draw_index(axes, errors, errors.real, int(data.attrs["seed"]))
        title = f"{errors.title}\nSD {errors.sd:.2f}, autocorrelation {errors.autocorrelation:.2f}"
        axes.set(title=fitted_title(axes, title), ylabel=errors.units)
        whole_numbers(axes.xaxis)
    legend(figure)
    return figure
