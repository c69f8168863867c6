"""Keeps real catches in numbers, or of the wrong part of the catch, from being added up as a TAC counts them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mse.data.models import Model
from mse.files import cells
from mse.files.tables import Table


def other_measures(model: Model) -> dict[str, dict[str, Any]]:
    """For each fleet whose table is not what a TAC counts: what it is, and its last catch, by which to know it."""
    spec, found = model.spec, {}
    for name, fleet in spec.fleets.items():
        catches = model.data.catches @ np.array([unit.fleet == name for unit in model.units], dtype=float)
        if catches.any() and not spec.records_what_tac_counts(name):
            row = np.flatnonzero(catches)[-1]
            found[name] = {
                "recorded": f"{fleet.recorded} in {fleet.catch_in}",
                "wanted": f"{spec.tac_counts} in {spec.units.mass}",
                "year": int(spec.year_list[row]),
                "catch": float(catches[row]),
            }
    return found


def fault_in_measure(catches: Table, others: Mapping[str, Mapping[str, Any]]) -> str | None:
    """A table that repeats such a fleet's catch from the model is in the model's measure."""
    rows = catches.frame
    for name, fleet in others.items():
        given = rows.loc[rows["fleet"].isin([cells.label(name), ""]) & (rows["year"] == fleet["year"]), "catch"].sum()
        if math.isclose(given, fleet["catch"], rel_tol=1e-3):
            return (
                f"{catches.path} has the model's catches of {name}, which are {fleet['recorded']}. Give --catches as "
                f"{fleet['wanted']} for every fleet, as the TAC counts them."
            )
    return None
