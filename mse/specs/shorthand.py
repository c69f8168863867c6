"""From the short forms that model.toml allows to the full declaration."""

import re
from typing import Any

import numpy as np

from mse.specs.fishery import Index
from mse.specs.model import ALL_STOCKS, MAX_AGES, MAX_YEARS, SERIES_SECTIONS

_MALFORMED = (KeyError, TypeError, IndexError, AttributeError, ValueError)
_DRIFT_KNOTS = 5
_ROUNDING = 0.05  # of a breakpoint


def expand_shorthand(given: dict[str, Any]) -> dict[str, Any]:
    """Spell out what model.toml lets a user say once for all stocks, each list of deviations, and each index at age.

    Whatever is malformed is passed on as it is, for validation to say what is wrong.
    """
    stocks = given.get("stocks")
    if not isinstance(stocks, dict):
        return given
    result = dict(given)
    for section in SERIES_SECTIONS:
        result[section] = _each(given.get(section, {}), lambda entry: _for_each_stock(entry, list(stocks)))
    result["fleets"] = _each(given.get("fleets", {}), lambda fleet: _fleet_by_stock(fleet, list(stocks)))
    result["stocks"] = _each(stocks, lambda stock: _with_deviations(stock, given.get("years")))
    result["stocks"] = _each(result["stocks"], lambda stock: _with_initial_numbers(stock, given.get("ages")))
    result["stocks"] = _each(result["stocks"], lambda stock: _with_survival(_with_rounding(stock), given))
    outputs = [stock.get("fecundity") for stock in stocks.values() if isinstance(stock, dict)]
    if any(isinstance(name, str) for name in outputs) and isinstance(given.get("units", {}), dict):
        result["units"] = {
            "spawning": next(name for name in outputs if isinstance(name, str)),
            **given.get("units", {}),
        }
    if "selectivity" in given:
        _check_drifts(given["selectivity"])
        result["selectivity"] = _each(given["selectivity"], lambda curve: _with_drift(curve, given))
    return _with_an_index_for_each_age(_with_free_retention(result))


def _each(section: Any, change: Any) -> Any:
    if not isinstance(section, dict):
        return section
    return {name: change(entry) if isinstance(entry, dict) else entry for name, entry in section.items()}


def _for_each_stock(entry: dict[str, Any], stocks: list[str]) -> dict[str, Any]:
    own = {key: part for key, part in entry.items() if key in (*stocks, *ALL_STOCKS) and isinstance(part, dict)}
    shared = {key: part for key, part in entry.items() if key not in own}
    return {stock: {**shared, **own.get(stock, {})} for stock in own or stocks}


def _fleet_by_stock(fleet: dict[str, Any], stocks: list[str]) -> dict[str, Any]:
    fleet = dict(fleet)
    if isinstance(fleet.get("selectivity"), str | list):
        fleet["selectivity"] = dict.fromkeys(stocks, fleet["selectivity"])
    caught = list(fleet["selectivity"]) if isinstance(fleet.get("selectivity"), dict) else stocks
    for key in {"retention", "discard_mortality"} & set(fleet):
        is_by_stock = isinstance(fleet[key], dict) and not {"start", "value", "link"} & set(fleet[key])
        if not is_by_stock:
            fleet[key] = dict.fromkeys(caught, fleet[key])
    return fleet


def _with_free_retention(model: dict[str, Any]) -> dict[str, Any]:
    """The values of a free curve of retention are shares, so they are estimated below 1."""
    try:
        schedules = [given for fleet in model["fleets"].values() for given in fleet.get("retention", {}).values()]
        names = {given for given in schedules if isinstance(given, str)}
        names |= {period.get("curve") for given in schedules if isinstance(given, list) for period in given}
        curves = dict(model["selectivity"])
        names |= {curves[name].get(sex) for name in names & set(curves) for sex in ("female", "male")}
        for name in names & set(curves):
            if curves[name].get("form") == "free":
                values = {"start": [0.5] * len(curves[name]["knots"]), "bounds": [1e-4, 1], "log": True}
                curves[name] = {"values": values, **curves[name]}
    except _MALFORMED:
        return model
    return {**model, "selectivity": curves}


def _deviations(owner: dict[str, Any], count: int, *, reach: float, phase: int) -> Any:
    """Estimated from zero, unless the user gave their values."""
    deviations = owner.get("deviations", {})
    if isinstance(deviations, dict) and not {"value", "link"} & set(deviations):
        return {"start": [0.0] * count, "bounds": [-reach, reach], "phase": phase, **deviations}
    return deviations


def _with_deviations(stock: dict[str, Any], years: Any) -> dict[str, Any]:
    try:
        recruitment = stock["recruitment"]
        count = recruitment.get("deviations_until", years[1]) - recruitment["deviations_from"] + 1
        deviations = _deviations(recruitment, min(count, MAX_YEARS), reach=5, phase=2)
    except _MALFORMED:
        return stock
    return {**stock, "recruitment": {**recruitment, "deviations": deviations}}


def _with_rounding(stock: dict[str, Any]) -> dict[str, Any]:
    """A search would stall on a sharp corner."""
    try:
        recruitment = stock["recruitment"]
        placing = [stock.get("ssb0"), stock.get("r0"), recruitment.get("breakpoint")]
        is_estimated = any(isinstance(given, dict) and "start" in given for given in placing)
        if recruitment["form"] == "hockey_stick" and is_estimated:
            return {**stock, "recruitment": {"rounding": _ROUNDING, **recruitment}}
    except _MALFORMED:
        pass
    return stock


def _with_survival(stock: dict[str, Any], model: dict[str, Any]) -> dict[str, Any]:
    try:
        survival = stock["survival"]
        years = min(model["years"][1] - survival["deviations_from"] + 1, MAX_YEARS)
        ages = min(model["ages"][1] - model["ages"][0], MAX_AGES)
        deviations = _deviations(survival, years * ages, reach=5, phase=3)
    except _MALFORMED:
        return stock
    return {**stock, "survival": {**survival, "deviations": deviations}}


def _with_initial_numbers(stock: dict[str, Any], ages: Any) -> dict[str, Any]:
    given = stock.get("initial_numbers")
    if given == "equilibrium":
        return {key: value for key, value in stock.items() if key != "initial_numbers"}
    if given not in (None, "free") and not isinstance(given, dict):
        raise ValueError(f'initial_numbers: write "free" or "equilibrium", not \'{given}\'.')
    try:
        initial = {} if given == "free" else {**stock["initial_numbers"]}
        initial["deviations"] = _deviations(initial, min(ages[1] - ages[0], MAX_AGES), reach=30, phase=1)
    except _MALFORMED:
        return stock
    return {**stock, "initial_numbers": initial}


def _usual_knots(curve: dict[str, Any], model: dict[str, Any]) -> list[float]:
    """By age they are closest among the young, where most curves rise."""
    if "knots" in curve:
        return list(curve["knots"])
    if curve.get("by") == "length":
        return np.linspace(model["lengths"]["first"], model["lengths"]["last"], _DRIFT_KNOTS).tolist()
    first, last = model["ages"]
    return np.unique(np.round(np.geomspace(1, last - first + 1, _DRIFT_KNOTS)) + first - 1).tolist()


def _check_drifts(curves: Any) -> None:
    for name, curve in curves.items() if isinstance(curves, dict) else ():
        if isinstance(curve, dict) and not isinstance(curve.get("drift"), bool | dict | None):
            raise ValueError(f"selectivity.{name}.drift: write true, or a table such as {{ sd = 0.1 }}.")


def _with_drift(curve: dict[str, Any], model: dict[str, Any]) -> dict[str, Any]:
    given = curve.get("drift")
    if given is False:
        return {key: value for key, value in curve.items() if key != "drift"}
    try:
        drift = {"first": model["years"][0], "last": model["years"][1], **({} if given is True else curve["drift"])}
        drift["knots"] = drift.get("knots") or _usual_knots(curve, model)
        count = min(drift["last"] - drift["first"], MAX_YEARS) * min(len(drift["knots"]), MAX_AGES)
        drift["deviations"] = _deviations(drift, count, reach=10, phase=3)
    except _MALFORMED:
        return curve
    return {**curve, "drift": drift}


def series_at_age(series: str, age: int | str) -> str:
    """The name by which one age of an index at age is known everywhere but in the user's files."""
    return f"{series}_age_{age}"


def whole_series(series: str) -> str:
    """The name of the index at age that this is one age of, or else its own."""
    return re.sub(r"_age_\d+$", "", series)


def _with_an_index_for_each_age(model: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(model["indices"], dict) or not isinstance(model.get("parameters", {}), dict):
        return model
    indices: dict[str, Any] = {}
    shared: dict[str, Any] = {}
    for name, by_stock in model["indices"].items():
        if not isinstance(by_stock, dict):
            indices[name] = by_stock
            continue
        for stock, index in by_stock.items():
            if "at_age" not in index:
                entries = {name: index}
            else:
                owner = name if len(model["stocks"]) == 1 else f"{name}_{stock}"
                entries = _each_age(name, index, owner, model, shared)
            for series, entry in entries.items():
                if stock in indices.setdefault(series, {}):
                    raise ValueError(f"indices.{series}: this is also one age of an index at age. Rename one of them.")
                indices[series][stock] = entry
    for name in set(shared) & set(model.get("parameters", {})):
        raise ValueError(f"parameters.{name}: an index at age needs this name. Choose another.")
    parameters = {"parameters": model.get("parameters", {}) | shared} if shared else {}
    return {**model, "indices": indices, **parameters}


def _each_age(
    name: str, index: dict[str, Any], owner: str, model: dict[str, Any], shared: dict[str, Any]
) -> dict[str, Any]:
    """One index for each age. An estimated value that they have in common is added to `shared`."""
    place, span = f"indices.{name}", index["at_age"]
    try:
        first, last = span
        oldest = model["ages"][1]
        is_sound = model["ages"][0] <= first < last <= oldest and last - first < MAX_AGES
        ages = range(first, last + 1)
    except _MALFORMED:
        is_sound = False
    if not is_sound:
        raise ValueError(f"{place}.at_age: give its first and last ages, as in [2, 7], within the model's ages.")
    for key in {"fleet", "selectivity", "ages", "gears"} & set(index):
        raise ValueError(f"{place}.{key}: remove this, since an index `at_age` has a catchability for each age.")
    if not isinstance(index.get("plus_group", False), bool):
        raise ValueError(f"{place}.plus_group: write true or false.")

    common = {"measure": "numbers", "sd": Index.model_fields["sd"].default, **index}
    del common["at_age"]
    has_plus_group = common.pop("plus_group", False)
    entries = {age: {**common, "ages": [age, oldest if has_plus_group and age == last else age]} for age in ages}
    for key in ("sd", "catchability"):
        given = common.get(key)
        if isinstance(given, list):
            if len(given) != len(ages):
                raise ValueError(f"{place}.{key}: give one value, or one for each of its {len(ages)} ages.")
            for entry, value in zip(entries.values(), given, strict=True):
                entry[key] = value
        elif isinstance(given, dict):
            parameter = re.sub(r"\W|^(?=\d)", "_", f"{owner}_{key}")
            if parameter in shared:
                raise ValueError(f"{place}: its name is too like that of another index at age. Rename it.")
            shared[parameter] = given
            for entry in entries.values():
                entry[key] = f"parameters.{parameter}"
    return {series_at_age(name, age): entry for age, entry in entries.items()}
