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
    """Labels for the results. Only `weight_scale` changes a number."""

    mass: str = "tonnes"
    """The unit of catches and biomass."""
    numbers: str = "fish"
    """The unit of numbers of fish."""
    length: str = "cm"
    """The unit of length."""
    spawning: str | None = None
    """The unit of spawning biomass, if it is not a mass. With a stock's `fecundity` it is by default that name."""
    weight_scale: float = Field(1, gt=0)
    """Numbers × weight × this is mass."""

    @property
    def of_spawning(self) -> str:
        return self.spawning or self.mass


class Lengths(Settings):
    """Length classes by their lower edges. The first and last are open-ended."""

    first: float = Field(ge=0)
    """The lower edge of the first class, which also holds all shorter fish."""
    last: float
    """The lower edge of the last class, which also holds all longer fish."""
    width: float = Field(1, gt=0)
    """The width of each class."""

    @model_validator(mode="after")
    def _is_a_grid(self) -> "Lengths":
        if not 1 <= (self.last - self.first) / self.width <= MAX_LENGTHS:
            raise ValueError(f"there must be between 2 and {MAX_LENGTHS} length classes")
        return self

    @property
    def lower_edges(self) -> np.ndarray:
        return np.arange(self.first, self.last + self.width / 2, self.width)


class Data(Settings):
    """The model's tables, as paths of CSV or xlsx files from its folder. Optional columns are in brackets."""

    catches: str | None = None
    """Columns: year, catch, (stock, fleet). Or a column for each fleet, stock or `fleet_stock`."""
    discards: str | None = None
    """All that was thrown back, live or dead, in any years. Columns: year, discards, (stock, fleet, se). Or wide as the
    catches are, with `NAME_se`."""
    indices: str | None = None
    """Columns: series, year, value, (stock, se, gear, age). Or a column for each series or `series_stock`, with
    `NAME_se` and `NAME_gear`. Or, with a column `series`, one for each age."""
    age_compositions: str | None = None
    """Columns: series, year, age, count or proportion, (stock, sex, sample_size). Or a column for each age."""
    length_compositions: str | None = None
    """Columns: series, year, length (a class's lower edge), count or proportion, (stock, sex, sample_size). Or a column
    for each length."""
    age_length_keys: str | None = None
    """Columns: series, year, length, age, count, (stock, sex, reader). Or a column for each age."""
    ageing_error: str | None = None
    """Columns: true_age, age, probability, (stock, reader). Or a column for each age."""
    regional_averages: str | None = None
    """Columns: series, region, length, numbers, (stock). Or a column for each length."""
    at_age: str | None = None
    """Biology and curves. Columns: age, (stock, sex, year, natural_mortality, weight, catch_weight, maturity, any
    column that a key names)."""
    numbers: str | None = None
    """An assessment's numbers at the start of each year, which become the history. Columns: year, age, numbers, (stock,
    sex, region). Or a column for each age."""
    male_shares: str | None = None
    """The share of males in a catch. Columns: year, male_proportion, (stock, fleet). A year with no row has the mean
    of those given."""
    movement: str | None = None
    """Columns: age_group, from_region, to_region, proportion, (stock)."""
    settlement: str | None = None
    """Where recruits appear. Columns: region, proportion, (stock)."""
    survivors_covariance: str | None = None
    """That of the log numbers at which a projection starts. Columns: age, other_age, covariance, (stock)."""
    cautions: str | None = None
    """Cautions that go with every result. Columns: kind, finding."""
    variants: list[str] = []
    """Rows with a label in a column `variant` apply only if it is listed here."""
    until: int | None = None
    """Leave observations after this year out of the fit, and of the errors that are simulated. Procedures still see
    them."""


class Msy(Settings):
    """The selectivity that defines MSY. By default, the projection's."""

    fleets: list[str] | None = None
    """The fleets whose selectivity counts. By default, all."""
    years: int | None = Field(None, ge=1)
    """Take its mean over so many of the last years."""


class ModelSpec(Settings):
    """One operating model."""

    format_version: int = MODEL_FORMAT
    """The version of this format. Every later release reads it."""
    description: str = ""
    """A line for `mse list`."""
    years: Span
    """The first and last years of the history."""
    ages: Span
    """The first and last ages. Fish recruit at the first, and the last is a plus group."""
    sexes: Literal[1, 2] = 1
    """With 2, spawning biomass is by default of females."""
    regions: list[str] = Field(["all"], min_length=1, max_length=100)
    """The names of the regions."""
    regions_from: int | None = None
    """The first year in which the regions are told apart. By default, the model's first."""
    lengths: Lengths | None = None
    """The length classes. Anything by length needs them."""
    units: Units = Units()
    """Labels for the results."""
    catch_equation: Literal["baranov", "pope"] = "baranov"
    """Fishing goes on all year under Baranov's equation, and is a pulse at mid-year under Pope's."""
    catch_weight_timing: float = Field(0.5, ge=0, le=1)
    """The fraction of the year at which the catch is weighed."""
    index_weights: Literal["by_timing", "catch"] = "by_timing"
    """With a tabulated `catch_weight`, `"by_timing"` runs an index's weights in a line from `weight` on 1 January to
    that, where they stay. `"catch"` uses it for any index after 1 January."""
    estimation: Literal["integrated", "penalised"] = "integrated"
    """Variances come from their marginal likelihood if it is `"integrated"`, and are maximised with the deviations if
    it is `"penalised"`."""
    fishing_rates: Literal["fitted", "solved"] | None = None
    """Whether the rates are parameters, or are solved from each year's catch. By default, as suits the `estimation`."""
    tac_counts: Counted = "landings"
    """What the TAC and MSY count, and the catch that a procedure sees. Removals include the dead discards."""
    data: Data = Data()
    """The model's tables."""
    msy: Msy = Msy()
    """The selectivity that defines MSY."""
    parameters: dict[str, Parameter] = {}
    """Values that several parts share, through links such as `"parameters.NAME"`."""
    stocks: dict[str, Stock] = Field(min_length=1)
    """The biology of each stock."""
    selectivity: dict[str, Curve]
    """Curves of selectivity or retention, which fleets and surveys name."""
    fleets: dict[str, Fleet] = Field(min_length=1)
    """The fleets that take the catches."""
    indices: dict[str, dict[str, Index]] = {}
    """CPUE and surveys. `[indices.NAME]` applies to every stock, or only to those with an `[indices.NAME.STOCK]`."""
    age_compositions: dict[str, dict[str, AgeComposition]] = {}
    """Samples of ages, as `NAME` for every stock or `NAME.STOCK` for one."""
    length_compositions: dict[str, dict[str, LengthComposition]] = {}
    """Samples of lengths, as `NAME` for every stock or `NAME.STOCK` for one."""
    age_length_keys: dict[str, dict[str, Sample]] = {}
    """Samples of ages at length, as `NAME` for every stock or `NAME.STOCK` for one."""
    regional_averages: dict[str, dict[str, RegionalAverage]] = {}
    """A survey's mean numbers by region and length, as `NAME` for every stock or `NAME.STOCK` for one."""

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

    @property
    def estimates_anything(self) -> bool:
        return any(parameter.start is not None for parameter in self.declared.values())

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
    def estimated_deviations(self) -> set[str]:
        """The names of the estimated parameters that are random effects. A table of numbers settles a stock's own."""
        lists: list[Parameter | None] = [drift.deviations for drift in self.drifts.values()]
        for stock in () if self.data.numbers else self.stocks.values():
            parts = (stock.recruitment, stock.initial_numbers, stock.survival)
            lists += [part.deviations for part in parts if part]
        return {name for parameter in lists for name in self.estimated_behind(parameter)}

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
