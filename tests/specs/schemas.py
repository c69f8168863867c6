"""Checks a file's keys as an editor would."""

import json
from functools import cache

from jsonschema import Draft7Validator

from mse.specs.schema import schema_text


@cache
def validator(kind):
    return Draft7Validator(json.loads(schema_text(kind)))


def problems(kind, given):
    return [f"{error.json_path}: {error.message[:200]}" for error in validator(kind).iter_errors(given)]
