"""A fishery's rules for turning raw records into indices, as recipe.toml declares them."""

from pathlib import Path
from typing import Annotated, Literal, TypeVar

import numpy as np
import pandas as pd
from pydantic import AfterValidator, Field, PrivateAttr, model_validator

from mse.errors import InputError
from mse.files import cells
from mse.files.library import find
from mse.files.paths import user_path
from mse.files.tables import Column, Table, optional, read_table
from mse.files.toml import read_toml
from mse.specs.settings import Settings, check_format, validate

RECIPE_FORMAT = 1
ZONE = Column("zone", "label", required=False, blanks=True, aliases=("coast",))
Label = Annotated[str, AfterValidator(cells.label)]
Section = TypeVar("Section")


def _rising(edges: list[float]) -> list[float]:
    if sorted(set(edges)) != edges:
        raise ValueError("the edges must rise")
    return edges


Edges = Annotated[list[float], AfterValidator(_rising)]


class Bands(Settings):
    by: Literal["latitude", "longitude"] = "latitude"
    edges: Edges = []
    names: list[Label] = [""]

    @model_validator(mode="after")
    def _has_a_name_for_each(self) -> "Bands":
        if len(self.names) != len(self.edges) + 1:
            raise ValueError("give one more name than there are edges")
        return self

    def position(self, records: pd.DataFrame) -> np.ndarray:
        return (
            np.searchsorted(self.edges, records[self.by].to_numpy(), side="right")
            if self.edges
            else np.zeros(len(records), int)
        )


class Survey(Settings):
    strata: str
    by_band: bool = False
    duration: tuple[float, float] = (0, 1e9)
    speed: tuple[float, float] = (0, 1e9)
    mass_scale: float = Field(1e-3, gt=0)


class Records(Settings):
    target: Label
    sizes: list[Label] = Field(min_length=1)  # smallest first
    bycatch: list[Label] = []
    exclude_unassigned_sized: Literal["positive", "zero"] = "positive"
    fewest_drags_in_a_cell: int = Field(5, ge=1)
    max_grid: float | None = None
    max_vessel: float | None = None
    companies: str | None = None
    missing_depths: list[float] = []
    majority: float = Field(2 / 3, gt=0.5, le=1)
    quantile: float = Field(0.99, gt=0, le=1)
    quantile_table: str | None = None
    max_effort: dict[Label, float] = {}


class Split(Settings):
    parameters: str
    shallow: Label
    deep: Label
    bands: dict[Label, Bands] = Field(min_length=1)


class Zone(Settings):
    depth_edges: Edges = []
    deeper_than: float = -1
    bands: Bands = Bands()


class Cpue(Settings):
    stocks: list[Label] = Field(min_length=1)
    strata: str
    zones: dict[Label, Zone] = Field(min_length=1)
    covariates: list[Label] = []
    seasons: dict[str, list[int]] = {"all": list(range(1, 13))}
    standard_season: str = "all"
    interactions: list[Literal["year:depth", "year:area", "depth:area"]] = ["year:depth", "year:area", "depth:area"]
    delta: float = Field(0.1, ge=0)

    @model_validator(mode="after")
    def _seasons_cover_the_year(self) -> "Cpue":
        if sorted(month for months in self.seasons.values() for month in months) != list(range(1, 13)):
            raise ValueError("`seasons` must hold each month from 1 to 12 once")
        if self.standard_season not in self.seasons:
            raise ValueError("`standard_season` must be one of the seasons")
        return self


class Recipe(Settings):
    format_version: int = RECIPE_FORMAT
    description: str = ""
    unsigned_latitude: bool = False
    survey: Survey | None = None
    records: Records | None = None
    split: Split | None = None
    cpue: Cpue | None = None
    _path: Path = PrivateAttr()

    def needs(self, section: Section | None, name: str) -> Section:
        if section is None:
            raise InputError(f"{self._path}: this step needs a [{name}] section.")
        return section

    def file(self, name: str) -> Path:
        return self._path.parent / user_path(name)

    def strata(self, name: str, zones: list[str] | None = None) -> Table:
        depths = [Column(f"depth_{end}", aliases=(f"depth_{end}_m",)) for end in ("min", "max")]
        columns = [ZONE, optional("band", "label"), *depths, Column("area", aliases=("area_nm2",)), optional("merged")]
        table = read_table(self.file(name), columns)
        table.refuse(table.frame["area"] < 0, "an area cannot be negative.")
        table.require_unique(["zone", "band", "depth_min"])
        return table if zones is None else with_zones(table, zones)

    def located(self, table: Table, bands: dict[str, Bands]) -> Table:
        """The records with their zones checked, and the coordinate that each zone's bands need."""
        table = with_zones(table, list(bands))
        if self.unsigned_latitude:
            table.frame["latitude"] = table.frame["latitude"].abs()
        for zone, own in bands.items():
            table.refuse(
                (table.frame["zone"] == zone) & table.frame[own.by].isna() & bool(own.edges),
                f"the {own.by} is missing.",
            )
        return table


def with_zones(table: Table, zones: list[str]) -> Table:
    return table.with_names("zone", zones, blank=zones[0] if len(zones) == 1 else None)


def load_recipe(name: str | Path) -> Recipe:
    path = find("recipe", name)
    given = read_toml(path)
    check_format(given, RECIPE_FORMAT, path)
    recipe = validate(Recipe, given, path)
    recipe._path = path
    return recipe
