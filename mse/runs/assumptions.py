"""What results.nc records of the errors that a projection assumes, and of the past errors that they stand for."""

from typing import Any

import numpy as np
import xarray as xr

from mse.population.history import recruitment_residuals
from mse.population.lognormal import lognormal_bias
from mse.projection.outlook import Outlook
from mse.projection.plan import Plan
from mse.projection.recruitment import known_deviations, log_errors
from mse.runs.experiment import Experiment

_DIMENSIONS = {
    "recruitment_sigma": ("om", "stock"),
    "recruitment_autocorrelation": ("om", "stock"),
    "recruitment_log_median": ("om", "stock"),
    "history_recruitment_error": ("om", "history_year", "stock"),
    "index_sd": ("om", "stock", "series"),
    "index_autocorrelation": ("om", "stock", "series"),
    "history_index_error": ("om", "history_year", "stock", "series"),
}


def describe_assumptions(experiment: Experiment, trial: str, data: xr.Dataset) -> dict[str, Any]:
    """Variables for `data`. Errors are logs, and NaN where a model has none."""
    found = {name: np.full([data.sizes[along] for along in dims], np.nan) for name, dims in _DIMENSIONS.items()}
    for model, outlook in enumerate(experiment.outlooks[trial]):
        of_model = {name: values[model] for name, values in found.items()}
        _fill_recruitment(of_model, outlook, experiment.plan(trial, model), data)
        _fill_indices(of_model, outlook, experiment.plan(trial, model), data)
    return {name: (_DIMENSIONS[name], values, {"units": "1"}) for name, values in found.items()}


def _fill_recruitment(found: dict[str, np.ndarray], outlook: Outlook, plan: Plan, data: xr.Dataset) -> None:
    om, first_year = outlook.om, int(data["history_year"].values[0])
    with np.errstate(divide="ignore"):
        residuals = recruitment_residuals(om.population, om.history)
    for position, recruitment in enumerate(plan.recruitment):
        stock = data.indexes["stock"].get_loc(recruitment.stock)
        found["recruitment_sigma"][stock] = recruitment.sigma
        found["recruitment_autocorrelation"][stock] = recruitment.autocorrelation
        found["recruitment_log_median"][stock] = -lognormal_bias(recruitment.sigma, recruitment.bias_correction)
        if recruitment.resampled:
            found["recruitment_log_median"][stock] = log_errors(recruitment.resampled).mean()
        for year in known_deviations(outlook, recruitment.stock):
            found["history_recruitment_error"][year - first_year, stock] = residuals[year - om.spec.years[0], position]


def _fill_indices(found: dict[str, np.ndarray], outlook: Outlook, plan: Plan, data: xr.Dataset) -> None:
    om, first_year = outlook.om, int(data["history_year"].values[0])
    for key, series in plan.series.items():
        place = data.indexes["stock"].get_loc(key[1]), data.indexes["series"].get_loc(key[0])
        found["index_sd"][place] = series.sd.get(outlook.last_year, series.usual_sd)
        found["index_autocorrelation"][place] = series.autocorrelation
        years = om.spec.year_list[om.model.data.indices[key].rows]
        is_kept = years < outlook.start
        residuals = om.index_fits[key].residuals
        found["history_index_error"][years[is_kept] - first_year, *place] = residuals[is_kept]
