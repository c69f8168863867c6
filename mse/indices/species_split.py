"""Splits a catch of two species by depth, size class, position and year (2010 equations A1 and A2)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import expit

from mse.errors import InputError
from mse.files.tables import Column, optional, read_table
from mse.indices.recipe import ZONE, Recipe


class SpeciesSplit:
    def __init__(self, recipe: Recipe) -> None:
        self.settings = recipe.needs(recipe.split, "split")
        columns = [
            ZONE,
            Column("size_class", "label"),
            Column("parameter", "label"),
            optional("level", "label"),
            Column("value"),
        ]
        table = read_table(recipe.file(self.settings.parameters), columns)
        table = table.with_names("parameter", ["kappa", "d_star", "alpha", "beta"])
        table.require_unique(["zone", "size_class", "parameter", "level"])
        table.refuse(
            (table.frame["parameter"] == "alpha") & ~table.frame["level"].str.isdigit(), "the level of alpha is a year."
        )
        zone = table.frame["zone"].replace("", next(iter(self.settings.bands)))
        self._path = table.path
        self._values = {
            key: rows.set_index("level")["value"]
            for key, rows in table.frame.groupby([zone, "size_class", "parameter"])
        }

    def _get(self, zone: str, size: str, parameter: str, level: str = "") -> float:
        try:
            return self._values[zone, size, parameter][level]
        except KeyError:
            raise InputError(
                f"{self._path}: there is no {parameter} {level} for {zone} and size {size}. Add its row."
            ) from None

    def _year_effects(self, zone: str, size: str, years: np.ndarray) -> np.ndarray:
        """The first year's effect covers all earlier ones, and each effect holds until the next."""
        if (zone, size, "alpha") not in self._values:
            return np.zeros(len(years))
        known = self._values[zone, size, "alpha"].rename(int).sort_index()
        return known.reindex(np.maximum(years, known.index[0]), method="ffill").to_numpy()

    def shallow_share(self, records: pd.DataFrame, size: str) -> np.ndarray:
        share = np.zeros(len(records))
        for zone, bands in self.settings.bands.items():
            own = records[here := (records["zone"] == zone).to_numpy()]
            along = np.array([self._get(zone, size, "beta", name) if bands.edges else 0.0 for name in bands.names])
            turning_depth = (
                self._get(zone, size, "d_star")
                + self._year_effects(zone, size, own["year"].to_numpy())
                + along[bands.position(own)]
            )
            share[here] = expit(-self._get(zone, size, "kappa") * (own["depth"].to_numpy() - turning_depth))
        return share

    def apply(self, records: pd.DataFrame, sizes: Sequence[str]) -> pd.DataFrame:
        """The records, with a column for each species' catch."""
        shallow = sum(records[size] * self.shallow_share(records, size) for size in sizes)
        deep = (records[list(sizes)].sum(axis=1) - shallow).clip(lower=0)
        return records.assign(**{self.settings.deep: deep, self.settings.shallow: shallow})
