"""Checks the names of reference points in a scenario against its models."""

from collections.abc import Sequence

from mse.errors import InputError, suggest
from mse.specs.model import ModelSpec
from mse.specs.points import EXAMPLES, is_biomass, is_computed, is_rate


def given_points(models: Sequence[ModelSpec]) -> list[str]:
    return list(
        dict.fromkeys(name for model in models for stock in model.stocks.values() for name in stock.reference_points)
    )


def check_point(key: str, name: str, models: Sequence[ModelSpec], kind: str | None = None) -> None:
    """`kind` is "fishing" or "biomass", where only one will do."""
    fits = {"fishing": is_rate, "biomass": is_biomass}.get(kind or "", bool)
    given = given_points(models)
    if not is_computed(name) and name not in given:
        choices = list(filter(fits, [*given, *EXAMPLES]))
        raise InputError(f"{key}: there is no reference point '{name}'. {suggest(name, choices)}")
    if not fits(name):
        wanted = "a fishing rate, whose name starts with f" if kind == "fishing" else "a spawning biomass"
        raise InputError(f"{key}: '{name}' will not do here. Name {wanted}.")
