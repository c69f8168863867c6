"""What results.nc records about the models and the run, beside the replicates."""

import json
import platform
from importlib import metadata
from typing import Any

import numpy as np
import xarray as xr

from mse.management.procedure import Procedure
from mse.population.history import index_abundance
from mse.projection.outlook import Outlook
from mse.projection.plan import past_catches
from mse.runs.experiment import Experiment
from mse.runs.results import RESULTS_FORMAT
from mse.version import __version__


def variable_units(outlook: Outlook) -> dict[str, str]:
    spec = outlook.om.spec
    rate = "exploitation rate" if spec.catch_equation == "pope" else "per year"
    masses = dict.fromkeys(("tac", "catch", "ssb", "ssb0", "ssb_msy", "msy"), spec.units.mass)
    return masses | {"recruitment": spec.units.numbers, "r0": spec.units.numbers, "fishing": rate, "f_msy": rate}


def axis_name(axis: str) -> str:
    """An axis is a coordinate of its own name, unless the file already uses that."""
    taken = "tac catch ssb recruitment fishing index shortfall review log statistic procedure replicate measure"
    return f"{axis}_level" if axis in f"{taken} ssb0 r0 msy ssb_msy f_msy entry".split() else axis


def _gear_factors(outlook: Outlook, name: str, stock: str) -> list[float]:
    """What puts a value from each gear on the scale of the projected gear, by the model's own estimates."""
    om, index = outlook.om, outlook.om.spec.indices[name][stock]
    abundance = index_abundance(om.population, om.history, index, stock)[outlook.row]
    return (abundance[index.projected_gear_position] / abundance).tolist()


def _series(outlooks: list[Outlook], weights: np.ndarray) -> list[dict[str, Any]]:
    found: dict[tuple[str, str], dict[str, Any]] = {}
    factors: dict[tuple[str, str, str], list[tuple[float, float]]] = {}
    for outlook, weight in zip(outlooks, weights, strict=True):
        for (name, stock), index in outlook.om.spec.series("indices").items():
            if index.future:
                kind = "cpue" if index.fleet else "survey"
                found[name, stock] = {
                    "series": name,
                    "stock": stock,
                    "kind": kind,
                    "units": index.units or "index",
                    "lag": index.years_late,
                    "gear": index.projected_gear,
                    "gear_factors": {},
                }
                for gear, factor in zip(
                    index.gears, _gear_factors(outlook, name, stock) if index.gears else [], strict=True
                ):
                    factors.setdefault((name, stock, gear), []).append((factor, weight))
    for (name, stock, gear), pairs in factors.items():
        found[name, stock]["gear_factors"][gear] = float(
            np.average([f for f, _ in pairs], weights=[w for _, w in pairs])
        )
    return list(found.values())


def describe_models(experiment: Experiment, trial: str) -> xr.Dataset:
    outlooks, units = experiment.outlooks[trial], variable_units(experiment.base[0])
    oms, series = [outlook.om for outlook in outlooks], _series(outlooks, experiment.weights)
    stocks, names = list(oms[0].spec.stocks), list(dict.fromkeys(entry["series"] for entry in series))
    past_years = np.arange(min(om.spec.years[0] for om in oms), experiment.years[0])
    axes = dict.fromkeys(axis for om in oms for axis in om.model.levels)
    data = xr.Dataset(
        coords={
            "procedure": [manager.label for manager in experiment.managers],
            "om": [om.model.label for om in oms],
            "replicate": np.arange(experiment.spec.replicates, dtype=np.int32),
            "year": np.array(experiment.years),
            "stock": stocks,
            "series": np.array(names, dtype=str),
            "history_year": past_years,
            "model": ("om", [om.model.set_name for om in oms]),
            **{axis_name(axis): ("om", [om.model.levels.get(axis, "") for om in oms]) for axis in axes},
            "weight": ("om", experiment.weights, {"units": "1"}),
            "index_units": (
                "series",
                np.array([next(e["units"] for e in series if e["series"] == n) for n in names], dtype=str),
            ),
        },
        attrs={
            "trial": trial,
            "axes": json.dumps({axis: axis_name(axis) for axis in axes}),
            "series": json.dumps(series),
        },
    )
    orders = [[list(om.spec.stocks).index(stock) for stock in stocks] for om in oms]
    for name in ("ssb0", "r0", "msy", "ssb_msy", "f_msy"):
        by_model = [om.quantities()[name][order] for om, order in zip(oms, orders, strict=True)]
        data[name] = (("om", "stock"), np.array(by_model), {"units": units.get(name, "1")})

    past = {
        name: np.full((len(oms), len(past_years), len(stocks)), np.nan)
        for name in ("ssb", "recruitment", "catch", "fishing")
    }
    observed = np.full((len(oms), len(past_years), len(stocks), len(names)), np.nan)
    for at, (outlook, om, order) in enumerate(zip(outlooks, oms, orders, strict=True)):
        rows = slice(om.spec.years[0] - past_years[0], outlook.start - past_years[0])
        for name, values in zip(
            past, (om.history.ssb, om.history.recruits, past_catches(outlook), om.peak_fishing), strict=True
        ):
            past[name][at, rows] = values[: outlook.row + 1, order]
        for entry in series:
            real = experiment.plan(trial, at).real_series.get((entry["series"], entry["stock"]))
            for year, (value, gear) in real.observations.items() if real else ():
                if year <= past_years[-1]:
                    stated = experiment.spec.check.gears.get(gear, {}).get(entry["stock"])
                    factor = stated or entry["gear_factors"].get(gear, 1)
                    observed[at, year - past_years[0], stocks.index(entry["stock"]), names.index(entry["series"])] = (
                        value * factor
                    )
    for name, values in past.items():
        data[f"history_{name}"] = (("om", "history_year", "stock"), values, {"units": units[name]})
    data["history_index"] = (("om", "history_year", "stock", "series"), observed, {"units": "see index_units"})
    data["history_tac"] = (
        "om",
        [experiment.plan(trial, at).agreed_tacs[experiment.years[0] - 1] for at in range(len(oms))],
        {"units": units["tac"]},
    )
    data.attrs["future"] = outlooks[0].future.model_dump_json()
    data.attrs["fits"] = json.dumps({om.model.label: om.model.fingerprint for om in oms})
    return data


def applied_parameters(experiment: Experiment) -> dict[str, dict[str, Any]]:
    return {label: rule.parameters() if isinstance(rule, Procedure) else {} for label, rule in experiment.managers}


def describe_run(experiment: Experiment, fingerprint: str) -> dict[str, Any]:
    libraries = {name: metadata.version(name) for name in ("numpy", "numba", "scipy", "xarray", "netCDF4", "dask")}
    return {
        "format_version": RESULTS_FORMAT,
        "title": experiment.name,
        "seed": experiment.spec.seed,
        "mse_version": __version__,
        "versions": json.dumps({"mse": __version__, "python": platform.python_version(), **libraries}),
        "scenario": experiment.spec.model_dump_json(),
        "parameters": json.dumps(applied_parameters(experiment), default=repr),
        "statistics": json.dumps(experiment.statistics),
        "trials": json.dumps(list(experiment.outlooks)),
        "fingerprint": fingerprint,
    }
