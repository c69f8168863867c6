"""The model that is refitted in each year of a projection, made from an estimation model and its fit to the real data.

It is an ordinary model, whose settings can be written to a file. To be quick it takes the joint optimum, at which
the variance of a list of deviations would collapse. So those variances stay as the real data gave them.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from mse.conditioning.conditioned import OperatingModel
from mse.conditioning.layout import Layout, variances_of_data, variances_of_deviations
from mse.conditioning.terms import LOOSE_CATCHES
from mse.data.models import Model
from mse.errors import InputError
from mse.specs.model import ModelSpec
from mse.specs.model_checks import check_model
from mse.specs.parameters import FISHING_RATES, Parameter
from mse.specs.settings import validate

COMPOSITIONS = ("age_compositions", "length_compositions")


def require_refittable(model: Model) -> None:
    spec = model.spec
    if spec.data.numbers:
        raise InputError(
            f"{model.source} has a table of numbers, which is the truth, so it cannot be an estimation model. Name one "
            "that is fitted to data: see 'An imported stock' in docs/full-assessment.md."
        )
    problems = [] if spec.data.catches else ["it has no catches. Give it a table of them"]
    problems += ["`data.until` would leave out every new observation. Remove it"] if spec.data.until else []
    for name, stock in spec.stocks.items():
        if stock.depletion:
            problems.append(f"stocks.{name}.depletion would hold in every year. Remove it, and fit an index")
    for deviations, _ in _deviations_by_year(spec):
        if deviations.link:
            problems.append(f"{deviations.name} is a link, which cannot grow by the year. Estimate it there")
    if all(parameter.start is None for parameter in spec.declared.values()):
        problems.append("it estimates nothing. Give `ssb0` or `r0` a start and bounds")
    if problems:
        raise InputError(f"{model.source} cannot be an estimation model: {problems[0]}.")


def _deviations_by_year(spec: ModelSpec) -> Iterator[tuple[Parameter, np.ndarray]]:
    """Each list that grows with the model, and for each of its entries the last year of the first model to have it."""
    last = spec.years[1]
    for stock in spec.stocks.values():
        if stock.recruitment.deviations:
            count = stock.recruitment.deviations.initial.size
            yield stock.recruitment.deviations, np.arange(last + 1 - count, last + 1)
        if stock.survival and stock.survival.deviations:
            years = np.arange(stock.survival.deviations_from or last, last + 1)
            yield stock.survival.deviations, np.repeat(years, len(spec.age_list) - 1)
    for drift in spec.drifts.values():
        yield drift.deviations, np.repeat(np.arange(drift.first + 1, drift.last + 1), len(drift.knots))


def _table_of(settings: dict[str, Any], dotted_key: str) -> dict[str, Any]:
    """A name may itself have a dot in it."""
    if dotted_key in settings:
        return settings[dotted_key]
    key = max((key for key in settings if dotted_key.startswith(f"{key}.")), key=len)
    return _table_of(settings[key], dotted_key.removeprefix(f"{key}."))


def _set(settings: dict[str, Any], name: str, value: Any) -> None:
    owner, _, key = name.rpartition(".")
    _table_of(settings, owner)[key] = value


def _lengthen(deviations: dict[str, Any], more: int) -> None:
    key = "start" if "start" in deviations else "value"
    given = deviations[key]
    deviations[key] = (given + [0.0] * more)[: len(given) + more]


def _move_last_year(settings: dict[str, Any], spec: ModelSpec, last_year: int) -> None:
    """What ran to the model's last year runs to the new one. Recruitment stops as many years short of it as it did."""
    old_last, more = spec.years[1], last_year - spec.years[1]
    settings["years"] = [spec.years[0], last_year]
    for stock in settings["stocks"].values():
        recruitment = stock["recruitment"]
        if "deviations" in recruitment:
            _lengthen(recruitment["deviations"], more)
        if "deviations_until" in recruitment:
            recruitment["deviations_until"] += more
        if "curve_years" in recruitment:
            first, last = recruitment["curve_years"]
            recruitment["curve_years"] = [first, last_year if last == old_last else min(last, last_year)]
        if "deviations" in stock.get("survival", {}):
            _lengthen(stock["survival"]["deviations"], more * (len(spec.age_list) - 1))
    for name, drift in spec.drifts.items():
        last = last_year if drift.last == old_last else min(drift.last, last_year)
        settings["selectivity"][name]["drift"]["last"] = last
        _lengthen(settings["selectivity"][name]["drift"]["deviations"], (last - drift.last) * len(drift.knots))


def _catch_errors(spec: ModelSpec, fleet: str, last_year: int) -> list[dict[str, Any]]:
    """An exact catch gets a small error, since a search is slow along a valley that is any narrower."""
    stated = spec.catch_errors(fleet)
    years = range(spec.years[0], last_year + 1)
    errors = {
        year: max(float(stated[min(row, len(stated) - 1)]), LOOSE_CATCHES.catch_sd) for row, year in enumerate(years)
    }
    periods = [(sd, list(alike)) for sd, alike in itertools.groupby(years, errors.get)]
    return [{"first": alike[0], "last": alike[-1], "sd": sd} for sd, alike in periods]


def held_variances(spec: ModelSpec) -> list[str]:
    """With errors in survival, the deviations can follow any one series exactly, so its variance is held too."""
    variances = variances_of_deviations(spec)
    if any(stock.survival and stock.survival.deviations for stock in spec.stocks.values()):
        variances += variances_of_data(spec)
    return list(dict.fromkeys(name for parameter in variances for name in spec.estimated_behind(parameter)))


def yearly_settings(model: Model, real_fit: OperatingModel, last_year: int) -> dict[str, Any]:
    """Those of a model.toml that ends in `last_year`."""
    spec = model.spec
    settings = spec.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    _move_last_year(settings, spec, last_year)
    for name in held_variances(spec):
        _set(settings, name, np.asarray(real_fit.values.numbers[name]).tolist())
    has_rates = FISHING_RATES in real_fit.estimates
    settings |= {"estimation": "penalised", "fishing_rates": "fitted" if has_rates else "solved"}
    if not spec.estimated_deviations:
        del settings["estimation"]  # it would decide nothing, and get a caution for that
    for name, fleet in settings["fleets"].items():
        fleet.pop("catch_sd", None)
        if has_rates:
            fleet["catch_sd"] = _catch_errors(spec, name, last_year)
    for section in COMPOSITIONS:
        for name, stock in (key for key, entry in spec.series(section).items() if entry.weight == 0):
            del settings[section][name][stock]
        settings[section] = {name: by_stock for name, by_stock in settings.get(section, {}).items() if by_stock}
    return settings


def yearly_spec(model: Model, real_fit: OperatingModel, last_year: int) -> ModelSpec:
    place = f"{model.source}, carried to {last_year}"
    spec = validate(ModelSpec, yearly_settings(model, real_fit, last_year), place)
    try:
        check_model(spec)
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None
    return spec


def first_years(model: Model, layout: Layout) -> np.ndarray:
    """For each coordinate, the last year of the first fit that has it."""
    spec = model.spec
    years = np.full(len(layout.initial), spec.years[0])
    for deviations, of_entries in _deviations_by_year(spec):
        years[layout.places[deviations.name]] = of_entries
    if layout.has_rates:
        years[layout.places[FISHING_RATES]] = np.repeat(spec.year_list, len(model.units))
    return years[layout.free]
