"""What results.nc records about the models and the run, beside the replicates."""

import itertools
import json
import platform
from collections import defaultdict
from collections.abc import Collection
from importlib import metadata
from typing import Any

import numpy as np
import xarray as xr

from mse.conditioning.conditioned import OperatingModel
from mse.data.arrays import SeriesKey
from mse.data.catch_measures import other_measures
from mse.files.cautions import cautions_as_json
from mse.management.procedure import Procedure
from mse.population.history import index_abundance, taken_by_unit
from mse.population.recent_fishery import fleet_units
from mse.projection.outlook import Outlook
from mse.projection.plan import past_catches, past_landings
from mse.projection.trajectories import BY_FLEET
from mse.runs.assumptions import describe_assumptions
from mse.runs.experiment import Experiment
from mse.runs.results import RESULTS_FORMAT
from mse.specs.points import YEARLY, is_rate
from mse.version import __version__


def variable_units(outlook: Outlook) -> dict[str, str]:
    spec = outlook.om.spec
    rate = "exploitation rate" if spec.catch_equation == "pope" else "per year"
    units = dict.fromkeys(("tac", "catch", "msy", "discards", "fleet_catch"), spec.units.mass)
    units |= dict.fromkeys(("ssb", "ssb0", "ssb_msy", "dynamic_ssb0"), spec.units.of_spawning)
    units |= {"effort": f"relative to {outlook.start - 1}"}
    return units | {"recruitment": spec.units.numbers, "r0": spec.units.numbers, "fishing": rate, "f_msy": rate}


def axis_name(axis: str, experiment: Experiment) -> str:
    """An axis is a coordinate of its own name, unless the file already uses that."""
    taken = "tac catch ssb recruitment fishing index shortfall review log statistic procedure replicate measure"
    names = [*f"{taken} ssb0 r0 msy ssb_msy f_msy entry".split(), *experiment.spec.store]
    names += ["fleet"] * _has_fleets(experiment) + ["point", "reference_point"] * bool(
        experiment.plan("base", 0).benchmarks.points
    )
    return f"{axis}_level" if axis in names else axis


def _has_fleets(experiment: Experiment) -> bool:
    return any(name in experiment.spec.store for name in BY_FLEET)


def _gear_factors(outlook: Outlook, name: str, stock: str) -> list[float]:
    """What puts a value from each gear on the scale of the projected gear, by the model's own estimates."""
    om, index = outlook.om, outlook.om.spec.indices[name][stock]
    abundance = index_abundance(om.population, om.history, index, stock)[outlook.row]
    return (abundance[index.projected_gear_position] / abundance).tolist()


def _series(outlooks: list[Outlook], weights: np.ndarray) -> list[dict[str, Any]]:
    """Each projected series. Its gear factors are the weighted mean of the models'."""
    found: dict[SeriesKey, dict[str, Any]] = {}
    factors: dict[tuple[SeriesKey, str], list[tuple[float, float]]] = defaultdict(list)
    for outlook, weight in zip(outlooks, weights, strict=True):
        for key, index in outlook.om.spec.series("indices").items():
            if not index.future:
                continue
            found[key] = {
                "series": key[0],
                "stock": key[1],
                "kind": "cpue" if index.fleet else "survey",
                "units": index.units or "index",
                "lag": index.years_late,
                "gear": index.projected_gear,
                "gear_factors": {},
            }
            if index.gears:
                for gear, factor in zip(index.gears, _gear_factors(outlook, *key), strict=True):
                    factors[key, gear].append((factor, weight))
    for (key, gear), pairs in factors.items():
        by_model, model_weights = np.transpose(pairs)
        found[key]["gear_factors"][gear] = float(np.average(by_model, weights=model_weights))
    return list(found.values())


def _coordinates(experiment: Experiment, oms: list[OperatingModel], series: list[dict[str, Any]]) -> dict[str, Any]:
    index_units: dict[str, str] = {}
    for entry in series:
        index_units.setdefault(entry["series"], entry["units"])
    fleets = list(dict.fromkeys(fleet for om in oms for fleet in om.spec.fleets))
    return ({"fleet": fleets} if _has_fleets(experiment) else {}) | {
        "procedure": [manager.label for manager in experiment.managers],
        "om": [om.model.label for om in oms],
        "replicate": np.arange(experiment.spec.replicates, dtype=np.int32),
        "year": np.array(experiment.years),
        "stock": list(oms[0].spec.stocks),
        "series": np.array(list(index_units), dtype=str),
        "history_year": np.arange(min(om.spec.years[0] for om in oms), experiment.years[0]),
        "model": ("om", [om.model.set_name for om in oms]),
        **{axis_name(axis, experiment): ("om", [om.model.levels.get(axis, "") for om in oms]) for axis in _axes(oms)},
        "weight": ("om", experiment.weights, {"units": "1"}),
        "index_units": ("series", np.array(list(index_units.values()), dtype=str)),
    }


def _axes(oms: list[OperatingModel]) -> list[str]:
    return list(dict.fromkeys(axis for om in oms for axis in om.model.levels))


def _stock_order(om: OperatingModel, data: xr.Dataset) -> list[int]:
    """Models may list the same stocks in different orders."""
    return [om.population.stocks.index(stock) for stock in data["stock"].values]


def _histories(outlooks: list[Outlook], data: xr.Dataset, stored: Collection[str]) -> dict[str, np.ndarray]:
    """Each is [model, year, stock], and NaN in the years that a model does not cover."""
    first_year = min(outlook.om.spec.years[0] for outlook in outlooks)
    shape = (len(outlooks), data.sizes["history_year"], data.sizes["stock"])
    found: dict[str, np.ndarray] = defaultdict(lambda: np.full(shape, np.nan))
    for model, outlook in enumerate(outlooks):
        om = outlook.om
        rows = slice(om.spec.years[0] - first_year, outlook.start - first_year)
        history = {
            "ssb": om.history.ssb,
            "recruitment": om.history.recruits,
            "catch": past_landings(outlook),
            "fishing": om.fishing,
        }
        if "discards" in stored:
            history["discards"] = om.discards if om.spec.has_discards else 0 * om.history.ssb
        if "dynamic_ssb0" in stored:
            history["dynamic_ssb0"] = om.unfished_history(outlook.row)[0]
        for name, values in history.items():
            found[name][model, rows] = values[: outlook.row + 1, _stock_order(om, data)]
    return found


def _fleet_histories(outlooks: list[Outlook], data: xr.Dataset) -> dict[str, np.ndarray]:
    """Each is [model, year, fleet]."""
    shape = (len(outlooks), data.sizes["history_year"], data.sizes["fleet"])
    found = {name: np.full(shape, np.nan) for name in BY_FLEET}
    for model, outlook in enumerate(outlooks):
        om, kept = outlook.om, slice(outlook.row + 1)
        rows = om.spec.year_list[kept, None] - int(data["history_year"][0])
        places = (model, rows, data.indexes["fleet"].get_indexer(list(om.spec.fleets)))
        rates = om.history.rates[kept] @ fleet_units(om.population).T
        landings = taken_by_unit(om.history, om.population.tac_pattern.landings)[kept]
        found["effort"][places] = rates / np.where(rates[-1] > 0, rates[-1], np.nan)
        found["fleet_catch"][places] = landings @ fleet_units(om.population).T
    return found


def _counted_catches(outlooks: list[Outlook], data: xr.Dataset) -> np.ndarray:
    """[model, year]: as a TAC counts them, so with any dead discards and without bycatch."""
    found = np.full((len(outlooks), data.sizes["history_year"]), np.nan)
    for model, outlook in enumerate(outlooks):
        catches = past_catches(outlook) @ ~outlook.om.population.is_bycatch
        found[model, outlook.om.spec.year_list[: len(catches)] - int(data["history_year"][0])] = catches
    return found


def _points(experiment: Experiment, trial: str, data: xr.Dataset) -> dict[str, Any]:
    """The reference points that the scenario or its models name, beside those of MSY."""
    by_model = [experiment.plan(trial, model).benchmarks for model in range(data.sizes["om"])]
    stocks, years = data["stock"].values.tolist(), data["year"].values.tolist()
    units = variable_units(experiment.base[0])
    found: dict[str, Any] = {}
    if names := list(by_model[0].points):
        values = [[[points.points[name][stock] for name in names] for stock in stocks] for points in by_model]
        found["point"] = names
        found["reference_point"] = (("om", "stock", "point"), values, {"units": "those of fishing, or of ssb"})
    for name in by_model[0].yearly:
        values = [[[points.yearly[name][stock][year] for stock in stocks] for year in years] for points in by_model]
        unit = units.get(name.removeprefix(YEARLY), units["fishing" if is_rate(name) else "ssb"])
        found[name] = (("om", "year", "stock"), values, {"units": unit})
    return found


def _real_indices(experiment: Experiment, trial: str, data: xr.Dataset, series: list[dict[str, Any]]) -> np.ndarray:
    """[model, year, stock, series], on the scale of the projected gear."""
    years, stocks, names = (data[along].values.tolist() for along in ("history_year", "stock", "series"))
    found = np.full((data.sizes["om"], len(years), len(stocks), len(names)), np.nan)
    for model, entry in itertools.product(range(data.sizes["om"]), series):
        name, stock = entry["series"], entry["stock"]
        real = experiment.plan(trial, model).real_series.get((name, stock))
        if real is None:
            continue
        by_year = found[model, :, stocks.index(stock), names.index(name)]
        for year, (value, gear) in real.observations.items():
            if year <= years[-1]:
                stated_factor = experiment.spec.check.gears.get(gear, {}).get(stock)
                by_year[year - years[0]] = value * (stated_factor or entry["gear_factors"].get(gear, 1))
    return found


def describe_models(experiment: Experiment, trial: str) -> xr.Dataset:
    outlooks = experiment.outlooks[trial]
    oms = [outlook.om for outlook in outlooks]
    units = variable_units(experiment.base[0])
    series = _series(outlooks, experiment.weights)
    data = xr.Dataset(coords=_coordinates(experiment, oms, series))
    benchmarks = [outlook.om.population.curve._asdict() | outlook.reference_points._asdict() for outlook in outlooks]
    for name in ("ssb0", "r0", "msy", "ssb_msy", "f_msy"):
        by_model = [found[name][_stock_order(om, data)] for om, found in zip(oms, benchmarks, strict=True)]
        data[name] = (("om", "stock"), np.array(by_model), {"units": units.get(name, "1")})
    for name, values in _histories(outlooks, data, experiment.spec.store).items():
        data[f"history_{name}"] = (("om", "history_year", "stock"), values, {"units": units[name]})
    for name, values in _fleet_histories(outlooks, data).items() if _has_fleets(experiment) else ():
        data[f"history_{name}"] = (("om", "history_year", "fleet"), values, {"units": units[name]})
    data["history_counted_catch"] = (("om", "history_year"), _counted_catches(outlooks, data), {"units": units["tac"]})
    data.update(_points(experiment, trial, data))
    real_indices = _real_indices(experiment, trial, data, series)
    data["history_index"] = (("om", "history_year", "stock", "series"), real_indices, {"units": "see index_units"})
    last_tacs = [experiment.plan(trial, model).agreed_tacs[experiment.years[0] - 1] for model in range(len(oms))]
    data["history_tac"] = ("om", last_tacs, {"units": units["tac"]})
    data.update(describe_assumptions(experiment, trial, data))
    data.attrs = {
        "trial": trial,
        "axes": json.dumps({axis: axis_name(axis, experiment) for axis in _axes(oms)}),
        "series": json.dumps(series),
        "future": outlooks[0].future.model_dump_json(),
        "bycatch": json.dumps([name for name, fleet in oms[0].spec.fleets.items() if fleet.bycatch]),
        "other_measures": json.dumps(other_measures(oms[0].model)),
        "fits": json.dumps({om.model.label: om.model.fingerprint for om in oms}),
    }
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
        "more_envelopes": json.dumps(experiment.more_envelopes),
        "cautions": cautions_as_json(experiment.cautions),
        "fingerprint": fingerprint,
    }
