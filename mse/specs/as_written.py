"""Where the files as people write them differ from the specifications, in the terms of JSON Schema.

Each short form here is spelled out by shorthand.py or by a validator. Each extra key is taken out before validation.
"""

from typing import Any

from pydantic import Field

from mse.specs.fishery import Index
from mse.specs.model import SERIES_SECTIONS, ModelSpec
from mse.specs.settings import Settings, Span

Schema = dict[str, Any]
NUMBER: Schema = {"type": "number"}
TEXT: Schema = {"type": "string"}
# The specifications need these keys, and shorthand.py or a validator supplies them.
_SUPPLIED = {"Drift": {"knots", "first", "last", "deviations"}, "Free": {"values"}, "InitialNumbers": {"deviations"}}
_CHANGES = ("Change", "PositiveChange", "SeriesChange", "CatchabilityChange", "SampleChange", "FleetChange")
_MAY_BE_A_NUMBER = (*_CHANGES, "CatchChange", "Creep", "Correlation", "SeriesCorrelation", "Target")
_MAY_BE_A_NAME = ("ModelEntry", "ProcedureEntry", "Assessment")


class Level(Settings):
    """One level of an axis. It holds any keys of the model, which are laid over the rest of the file."""

    weight: float = Field(1, gt=0)
    """Its weight against the other levels. The weights of a model's levels multiply."""
    sensitivity: bool = False
    """With true it is outside the set, unless `--only AXIS=LEVEL` or a scenario's `only` asks for it."""


class ModelFile(ModelSpec):
    """An operating model, or with `axes` a set of them."""

    axes: dict[str, dict[str, Level]] = {}
    """Alternatives, each as `[axes.AXIS.LEVEL]`. The set has one model for each combination of levels."""


class WrittenIndex(Index):
    __doc__ = Index.__doc__

    at_age: Span | None = None
    """It is an index at age, from the first of these ages to the last. Its rows have an `age`."""
    plus_group: bool = False
    """With `at_age`, whether the last age holds all older fish."""


def reference(name: str) -> Schema:
    return {"$ref": f"#/definitions/{name}"}


def forms_of(schema: Schema) -> list[Schema]:
    """The alternatives that it allows, without what is said about them all."""
    if "anyOf" in schema:
        return [form for part in schema["anyOf"] for form in forms_of(part)]
    return [{word: part for word, part in schema.items() if word not in ("description", "default")}]


def _allow(schema: Schema, *more: Schema) -> None:
    notes: Schema = {word: schema[word] for word in ("description", "default") if word in schema}
    forms = [form for part in (*more, schema) for form in forms_of(part)]
    schema.clear()
    schema.update(notes, anyOf=forms)


def table_of(definition: Schema) -> Schema:
    """The form that has the keys, which is the last."""
    return definition["anyOf"][-1] if "anyOf" in definition else definition


def add_short_forms(definitions: dict[str, Schema]) -> None:
    """Change the specifications' definitions, in place, into those of the files."""
    for name, supplied in _SUPPLIED.items():
        definitions[name]["required"] = [key for key in definitions[name]["required"] if key not in supplied]
    _add_to_stocks(definitions)
    _add_to_fishery(definitions)
    _add_to_series(definitions)
    _add_to_scenarios(definitions)
    _allow(definitions["Parameter"], NUMBER, {"type": "array", "items": NUMBER}, TEXT)
    for name in _MAY_BE_A_NUMBER:
        _allow(definitions[name], NUMBER)
    for name in _MAY_BE_A_NAME:
        _allow(definitions[name], TEXT)


def _add_to_stocks(definitions: dict[str, Schema]) -> None:
    stock = definitions["Stock"]["properties"]
    _allow(stock["initial_numbers"], {"enum": ["free", "equilibrium"]})
    # Only `start` tells one rate from a table of them, so `value` and `link` cannot stand here.
    parameter = definitions["Parameter"]
    estimated = {key: part for key, part in parameter["properties"].items() if key not in ("value", "link")}
    definitions["OneRate"] = {"anyOf": [NUMBER, TEXT, {**forms_of(parameter)[0], "properties": estimated}]}
    _allow(stock["mortality"], reference("OneRate"))
    # The default only fills the place for the forms that have no steepness.
    del definitions["Recruitment"]["properties"]["steepness"]["default"]


def _add_to_fishery(definitions: dict[str, Schema]) -> None:
    for definition in definitions.values():
        if "drift" in definition.get("properties", ()):
            _allow(definition["properties"]["drift"], {"type": "boolean"})
    fleet = definitions["Fleet"]["properties"]
    _allow(fleet["catch_sd"], forms_of(definitions["CatchError"]["properties"]["sd"])[0])
    for key in ("selectivity", "retention"):
        _allow(fleet[key]["additionalProperties"], TEXT)
    # A table with one of these keys is a parameter, and so a slip in it is not taken for a stock's name.
    fleet["discard_mortality"]["propertyNames"] = {"not": {"enum": ["start", "value", "link"]}}
    for key in ("selectivity", "retention", "discard_mortality"):
        _allow(fleet[key], fleet[key]["additionalProperties"])


def _add_to_series(definitions: dict[str, Schema]) -> None:
    """A series has its keys for every stock, and tables of the same keys for single stocks."""
    model = definitions["ModelFile"]["properties"]
    model["indices"]["additionalProperties"]["additionalProperties"] = reference("WrittenIndex")
    for key in ("sd", "catchability"):
        _allow(definitions["WrittenIndex"]["properties"][key], {"type": "array", "items": reference("Parameter")})
    for section in SERIES_SECTIONS:
        of_one_stock = model[section]["additionalProperties"]["additionalProperties"]
        name = of_one_stock["$ref"].rpartition("/")[2]
        definitions[f"{name}ByStock"] = {**definitions[name], "additionalProperties": of_one_stock}
        model[section]["additionalProperties"] = reference(f"{name}ByStock")


def _add_to_scenarios(definitions: dict[str, Schema]) -> None:
    _allow(definitions["FutureBiology"], {"enum": ["last"]})
    for name in ("ModelEntry", "Assessment"):
        _allow(definitions[name]["properties"]["only"]["additionalProperties"], {"type": "integer"})
    for name, key in (("ScenarioSpec", "tacs"), ("ProcedureEntry", "fixed_tacs")):
        definitions[name]["properties"][key]["propertyNames"] = {"pattern": "^[0-9]+$"}
    for name, key in (("Trial", "past"), ("Assessment", "changes")):
        keys = definitions[name]["properties"]
        keys[key] = {"description": keys[key]["description"], "anyOf": [reference("ModelChanges")]}


def add_overlays(definitions: dict[str, Schema]) -> None:
    """A level, a trial's `past` and an assessment's `changes` each hold some of a model's keys."""
    keys = {key: part for key, part in definitions["ModelFile"]["properties"].items() if key != "axes"}
    definitions["ModelChanges"] = {"type": "object", "properties": keys, "additionalProperties": False}
    definitions["Level"]["properties"] |= keys
