"""The JSON Schemas of model and scenario files, from which an editor completes, explains and checks their keys."""

import copy
import json
import re
from collections.abc import Iterator
from functools import cache
from typing import Any, Literal, get_args

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from mse.specs.as_written import ModelFile, Schema, WrittenIndex, add_overlays, add_short_forms
from mse.specs.descriptions import descriptions, lineage, one_line
from mse.specs.scenario import ScenarioSpec

FileKind = Literal["model", "scenario"]
ROOTS: dict[FileKind, type[BaseModel]] = {"model": ModelFile, "scenario": ScenarioSpec}
_DRAFT = "http://json-schema.org/draft-07/schema#"  # the standard's name for the draft that editors know; not fetched


def _held_by(annotation: Any) -> Iterator[type[BaseModel]]:
    for inner in get_args(annotation):
        yield from _held_by(inner)
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield from lineage(annotation)
        for field in annotation.model_fields.values():
            yield from _held_by(field.annotation)


@cache
def specifications() -> dict[str, type[BaseModel]]:
    """Every table that either file can hold, by the name of its definition."""
    return {kind.__name__: kind for root in (*ROOTS.values(), WrittenIndex) for kind in _held_by(root)}


def _for_toml(given: Schema) -> Schema:
    """Pydantic's schema in draft 7, without null, which TOML lacks, and with only the defaults that one could write."""
    schema = {word: part for word, part in given.items() if word not in ("title", "discriminator", "oneOf", "anyOf")}
    default = schema.get("default")
    is_table_of_defaults = isinstance(default, dict) and "start" not in default
    if default in (None, [], "") or is_table_of_defaults:
        schema.pop("default", None)
    for word in ("items", "additionalProperties"):
        if isinstance(schema.get(word), dict):
            schema[word] = _for_toml(schema[word])
    if "prefixItems" in schema:
        schema["items"] = _for_toml(schema.pop("prefixItems")[0])  # every pair here is of one type
    if "properties" in schema:
        schema["properties"] = {key: _for_toml(part) for key, part in schema["properties"].items()}
    forms = [part for word in ("anyOf", "oneOf") for part in given.get(word, ()) if part != {"type": "null"}]
    if len(forms) == 1:  # an editor offers a key once for each of its forms
        schema |= _for_toml(forms[0])
    elif forms:
        schema["anyOf"] = [_for_toml(form) for form in forms]
    elif "allOf" in schema:  # as earlier versions of pydantic wrap a reference
        schema["anyOf"] = schema.pop("allOf")
    return schema


@cache
def _from_pydantic() -> dict[str, Schema]:
    wanted: list[tuple[type[BaseModel], Literal["validation"]]] = [(k, "validation") for k in specifications().values()]
    return models_json_schema(wanted, ref_template="#/definitions/{model}")[1]["$defs"]


def definitions() -> dict[str, Schema]:
    """Each table as it is written, with the keys that it needs once any axes are resolved."""
    kinds = specifications()
    found = {name: _for_toml(copy.deepcopy(_from_pydantic()[name])) for name in kinds}
    for name, kind in kinds.items():
        found[name]["description"] = next(one_line(base.__doc__) for base in kind.__mro__ if base.__doc__)
        for key, text in descriptions(kind).items():
            if key in kind.model_fields:
                found[name]["properties"][key]["description"] = text
    for definition in found.values():
        for key in definition["properties"].values():
            if "$ref" in key:  # draft 7 ignores whatever stands beside a reference
                key["anyOf"] = [{"$ref": key.pop("$ref")}]
    add_short_forms(found)
    add_overlays(found)
    return found


def _reached_from(root: str, known: dict[str, Schema]) -> dict[str, Schema]:
    names = [root]
    for name in names:
        used = re.findall(r'"#/definitions/(\w+)"', json.dumps(known[name]))
        names += [other for other in dict.fromkeys(used) if other not in names]
    return {name: known[name] for name in names}


@cache
def schema_text(kind: FileKind) -> str:
    """The schema, as the text of its file."""
    known = definitions()
    # Any key of a model may be left to a level of an axis, so only a file with no axes is told what it lacks.
    needed = known["ModelFile"]["required"]
    for definition in _reached_from("ModelFile", known).values():
        for form in definition.get("anyOf", [definition]):
            form.pop("required", None)
    known["ModelFile"] |= {"if": {"required": ["axes"]}, "else": {"required": needed}}
    used = _reached_from(ROOTS[kind].__name__, known)
    root = used.pop(ROOTS[kind].__name__)
    heading = {"$schema": _DRAFT, "title": f"An mse {kind}", "$comment": "`mse init DIR --schemas` writes this again."}
    return json.dumps({**heading, **root, "definitions": used}, indent=1) + "\n"
