"""One operating model, as model.toml declares it once its axes are resolved."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, Literal

import numpy as np
from pydantic import Field, model_validator

from mse.specs.fishery import (
    AgeComposition,
    BySex,
    Counted,
    Curve,
    Drift,
    Fleet,
    Index,
    LengthComposition,
    RegionalAverage,
    Sample,
    Tabulated,
)
from mse.specs.parameters import Parameter, find_parameters, linked_names
from mse.specs.settings import Settings, Span
from mse.specs.stock import Stock

MODEL_FORMAT = 1
ALL_STOCKS = ("both", "all")
SERIES_SECTIONS = ("indices", "age_compositions", "length_compositions", "age_length_keys", "regional_averages")
MAX_YEARS, MAX_AGES, MAX_LENGTHS = 1000, 300, 2000


class Units(Settings):
    mass: str = "tonnes"
    numbers: str = "fish"
    length: str = "cm"
    spawning: str | None = None
    weight_scale: float = Field(1, gt=0)

    @property
    def of_spawning(self) -> str:
        return self.spawning or self.mass


class Lengths(Settings):
    """Length classes by their lower edges. The first and last are open-ended."""

    first: float = Field(ge=0)
    last: float
    width: float = Field(1, gt=0)

    @model_validator(mode="after")
    def _is_a_grid(self) -> "Lengths":
        if not 1 <= (self.last - self.first) / self.width <= MAX_LENGTHS:
            raise ValueError(f"there must be between 2 and {MAX_LENGTHS} length classes")
        return self

    @property
    def lower_edges(self) -> np.ndarray:
        return np.arange(self.first, self.last + self.width / 2, self.width)


class Data(Settings):
    catches: str | None = None
    discards: str | None = None
    indices: str | None = None
    age_compositions: str | None = None
    length_compositions: str | None = None
    age_length_keys: str | None = None
    ageing_error: str | None = None
    regional_averages: str | None = None
    at_age: str | None = None
    numbers: str | None = None
    male_shares: str | None = None
    movement: str | None = None
    settlement: str | None = None
    survivors_covariance: str | None = None
    cautions: str | None = None
    variants: list[str] = []
    until: int | None = None


class Msy(Settings):
    """MSY uses the projection's selectivity, or else its mean over the last `years`, of all or some `fleets`."""

    fleets: list[str] | None = None
    years: int | None = Field(None, ge=1)


class ModelSpec(Settings):
    format_version: int = MODEL_FORMAT
    description: str = ""
    years: Span
    ages: Span
    sexes: Literal[1, 2] = 1
    regions: list[str] = Field(["all"], min_length=1, max_length=100)
    regions_from: int | None = None
    lengths: Lengths | None = None
    units: Units = Units()
    catch_equation: Literal["baranov", "pope"] = "baranov"
    catch_weight_timing: float = Field(0.5, ge=0, le=1)
    index_weights: Literal["by_timing", "catch"] = "by_timing"
    estimation: Literal["integrated", "penalised"] = "integrated"
    fishing_rates: Literal["fitted", "solved"] | None = None  # by default, as suits the `estimation`
    tac_counts: Counted = "landings"
    data: Data = Data()
    msy: Msy = Msy()
    parameters: dict[str, Parameter] = {}
    stocks: dict[str, Stock] = Field(min_length=1)
    selectivity: dict[str, Curve]
    fleets: dict[str, Fleet] = Field(min_length=1)
    indices: dict[str, dict[str, Index]] = {}
    age_compositions: dict[str, dict[str, AgeComposition]] = {}
    length_compositions: dict[str, dict[str, LengthComposition]] = {}
    age_length_keys: dict[str, dict[str, Sample]] = {}
    regional_averages: dict[str, dict[str, RegionalAverage]] = {}

    @model_validator(mode="after")
    def _is_within_limits(self) -> "ModelSpec":
        if self.years[1] - self.years[0] >= MAX_YEARS:
            raise ValueError(f"years: the limit is {MAX_YEARS} years")
        if self.ages[0] < 0 or not 1 <= self.ages[1] - self.ages[0] < MAX_AGES:
            raise ValueError(f"ages: give 2 to {MAX_AGES} ages, none below zero")
        return self

    @cached_property
    def declared(self) -> dict[str, Parameter]:
        """Every parameter by its dotted key."""
        return {parameter.name: parameter for parameter in find_parameters(self)}

    def estimated_behind(self, parameter: Parameter | float | None) -> list[str]:
        """The names of the estimated parameters that this one depends on: itself, or those that it is linked to."""
        if not isinstance(parameter, Parameter):
            return []
        if parameter.link is None:
            return [] if parameter.start is None else [parameter.name]
        return [
            name for linked in linked_names(parameter.link) for name in self.estimated_behind(self.declared[linked])
        ]

    @property
    def drifts(self) -> dict[str, Drift]:
        """By the name of the curve."""
        return {name: drift for name, curve in self.selectivity.items() if (drift := getattr(curve, "drift", None))}

    def curve_parts(self, names: Iterable[str]) -> list[str]:
        """These curves, with the two of each that is by sex in its place."""
        found = []
        for name in names:
            curve = self.selectivity[name]
            found += [curve.female, curve.male] if isinstance(curve, BySex) else [name]
        return found

    @property
    def retention_curves(self) -> set[str]:
        fleets = self.fleets.values()
        return set(
            self.curve_parts(name for f in fleets for stock in f.retention for name in f.retention_curves(stock))
        )

    def named_columns(self, stock: str) -> dict[str, str]:
        """The columns of the at_age table that keys name for this stock, by the key. Curves are not among them."""
        of_stock = ("mortality_before_spawning", "fishing_before_spawning", "spawning_weight", "fecundity")
        owners: list[tuple[str, Any, tuple[str, ...]]] = [(f"stocks.{stock}", self.stocks[stock], of_stock)]
        for name, fleet in self.fleets.items():
            if stock in fleet.selectivity:
                owners.append((f"fleets.{name}", fleet, ("catch_weight", "discard_weight")))
        for (name, of), index in self.series("indices").items():
            if of == stock or stock in index.stock_catchability:
                owners.append((f"indices.{name}", index, ("survey_weight",)))
        values = {f"{place}.{key}": getattr(owner, key) for place, owner, keys in owners for key in keys}
        return {key: value for key, value in values.items() if isinstance(value, str)}

    @property
    def curve_columns(self) -> dict[str, str]:
        """By the name of the curve."""
        return {name: curve.column for name, curve in self.selectivity.items() if isinstance(curve, Tabulated)}

    @property
    def wants_fitted_rates(self) -> bool:
        return self.fishing_rates == "fitted" if self.fishing_rates else self.estimation == "integrated"

    @property
    def has_discards(self) -> bool:
        return any(fleet.retention for fleet in self.fleets.values())

    @property
    def has_bycatch(self) -> bool:
        return any(fleet.bycatch for fleet in self.fleets.values())

    def records_what_tac_counts(self, fleet: str) -> bool:
        """True if its catches in the table are a mass, of the same fish that count against a TAC."""
        declared = self.fleets[fleet]
        return declared.catch_in == "mass" and (declared.recorded == self.tac_counts or not declared.retention)

    def has_lengths(self, stock: str) -> bool:
        growths = (self.stocks[stock].growth, self.stocks[stock].male_growth or self.stocks[stock].growth)
        return self.lengths is not None and all(growth and growth.spread for growth in growths)

    def catch_errors(self, fleet: str) -> np.ndarray:
        """The stated SD of each year's log catch, and 0 where the catch is taken as exact."""
        years, errors = self.year_list, np.zeros(len(self.year_list))
        for period in self.fleets[fleet].catch_sd:
            errors[(years >= (period.first or years[0])) & (years <= (period.last or years[-1]))] = period.sd
        return errors

    @property
    def year_list(self) -> np.ndarray:
        return np.arange(self.years[0], self.years[1] + 1)

    @property
    def age_list(self) -> np.ndarray:
        return np.arange(self.ages[0], self.ages[1] + 1)

    @property
    def length_edges(self) -> np.ndarray:
        return self.lengths.lower_edges if self.lengths else np.zeros(0)

    @property
    def length_midpoints(self) -> np.ndarray:
        return self.length_edges + (self.lengths.width / 2 if self.lengths else 0)

    @property
    def sex_names(self) -> list[str]:
        return ["female", "male"] if self.sexes == 2 else ["both"]

    def series(self, section: str) -> dict[tuple[str, str], Any]:
        """One section's entries by (series, stock)."""
        return {
            (name, stock): entry for name, group in getattr(self, section).items() for stock, entry in group.items()
        }

    def region_mask(self, regions: list[str] | None) -> np.ndarray:
        return np.array([regions is None or region in regions for region in self.regions], dtype=float)

    def source_of(self, name: str, sample: Sample) -> tuple[list[str], str | None]:
        """The fleets, or else the survey, that a sample was taken from."""
        if sample.fleets or sample.survey:
            return sample.fleets or [], sample.survey
        return ([name], None) if name in self.fleets else ([], name)
