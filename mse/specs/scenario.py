"""An experiment, as a scenario file declares it."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from mse.files.toml import read_toml
from mse.specs.assessment import Assessment, Levels
from mse.specs.future import Future, Names, Trial
from mse.specs.objectives import Objective
from mse.specs.settings import OneOrMore, Settings, Span, check_format, validate

SCENARIO_FORMAT = 1
BASE_TRIAL = "base"
MAX_PROJECTION_YEARS = 1000
UsualVariable = Literal["tac", "catch", "ssb", "recruitment", "fishing", "index", "shortfall", "review"]
OfAssessments = Literal["estimated_ssb", "estimated_fishing", "failed_fit"]
Variable = Literal[UsualVariable, "discards", "dynamic_ssb0", "effort", "fleet_catch", OfAssessments]
Tac = Annotated[float, Field(ge=0)]
Tacs = dict[int, Tac]
AgreedTacs = dict[
    int,
    Annotated[
        Annotated[Tac, Tag("<number>")] | Annotated[dict[str, Tac], Tag("<table>")],
        Discriminator(lambda given: "<table>" if isinstance(given, dict) else "<number>"),
    ],
]


def _entries(given: Any) -> Any:
    entries = given if isinstance(given, list) else [given]
    return [{"name": entry} if isinstance(entry, str) else entry for entry in entries]


def _one_or_more(given: Any) -> Any:
    return [given] if isinstance(given, str) else given


def _year_or_name(given: Any) -> Any:
    return int(given) if isinstance(given, str) and given.strip().isdigit() else given


class ModelEntry(Settings):
    """A set of operating models."""

    name: str
    """A model's name or folder."""
    only: Levels = {}
    """The levels to keep of its axes, as in `{ M = "low" }`."""
    weight: float = Field(1, gt=0)
    """The weight of this set against the others."""


class ProcedureEntry(Settings):
    """A procedure, with its parameters and any limits around it."""

    name: str
    """A procedure's name, its file, or `file.py:ClassName`."""
    label: str | None = Field(None, min_length=1)
    """What the results call it."""
    parameters: dict[str, Any] = {}
    """Values in place of its defaults. One inside a dict has a dotted name."""
    max_tac: float | None = Field(None, ge=0)
    """A cap on the TAC that it sets."""
    min_tac: float | None = Field(None, ge=0)
    """A floor under the TAC that it sets."""
    fixed_tacs: Tacs = {}
    """TACs by year that stand in place of its advice, as in `{ 2027 = 125 }`."""
    interval: int = Field(1, ge=1)
    """It sets the TAC every so many years, and the TAC holds in between."""
    assessment: Assessment | None = None
    """A full assessment in place of the short cut: `"own"`, a model's name, or a table."""


class StatisticEntry(Settings):
    """A built-in `measure`, or a user's `function`, over some `years`."""

    measure: str | None = None
    """A built-in measure. One that has the name of a standard statistic needs none."""
    function: str | None = None
    """Your own function, as `file.py:name`."""
    years: Span | None = None
    """Its first and last years. By default, the scenario's `window`."""
    stocks: Names | None = None
    """The stocks that it measures. By default, all."""
    fleets: Names | None = None
    """The fleets that it measures. By default, all."""
    relative_to: Annotated[str | int, BeforeValidator(_year_or_name)] | None = None
    """The reference point, or the year, that it is measured against."""
    fishing_relative_to: str | None = None
    """For `p_green`, the reference point of F."""
    limit: float | None = Field(None, gt=0)
    """The share of the reference that a risk or a recovery is judged by. For a risk it is by default 0.2 of an unfished
    biomass, or 1 of another reference."""
    series: str | None = None
    """For `relative_index`, the index."""
    summary: Literal["median", "mean"] | None = None
    """How the replicates are summarised. By default, as suits the measure."""
    better: Literal["higher", "lower"] | None = None
    """Which way is better. By default, as suits the measure."""
    title: str | None = None
    """Its name in the report."""

    @model_validator(mode="after")
    def _has_one_source(self) -> "StatisticEntry":
        if self.measure and self.function:
            raise ValueError("give `measure` or `function`, not both")
        return self


class Check(Settings):
    """How `mse check` compares real data with this scenario's results."""

    base_year: int | None = None
    """The year that CPUE and recruitment are relative to. By default, the last with real values of every CPUE
    series."""
    gears: dict[str, dict[str, Annotated[float, Field(gt=0)]]] = {}
    """Each survey gear's factor by stock, as in `gears.GEAR = { STOCK = factor }`. By default, the models' own
    estimates."""
    discrepancies: dict[str, str] | None = None
    """A name for each survey's discrepancy from CPUE, as in `{ NAME = "SURVEY" }`. By default each survey has one,
    `discrepancy_SURVEY`."""
    limit_years: dict[str, int] = {}
    """The year whose spawning biomass is a stock's limit, as in `{ STOCK = year }`."""


class Kobe(Settings):
    """The reference points that divide the Kobe plot, and the statistic `p_green`."""

    biomass: str = "ssb_msy"
    """The reference point of spawning biomass."""
    fishing: str = "f_msy"
    """The reference point of F."""


class ScenarioSpec(Settings):
    """An experiment: which models and procedures, over which years, and what to measure."""

    format_version: int = SCENARIO_FORMAT
    """The version of this format. Every later release reads it."""
    description: str = ""
    """A line for the report and `mse list`."""
    models: Annotated[list[ModelEntry], OneOrMore(_entries), Field(min_length=1)]
    """The operating models. Each set has equal weight by default."""
    procedures: Annotated[list[ProcedureEntry], OneOrMore(_entries)] = []
    """The procedures to compare. `mse list` shows those in reach."""
    first_year: int | None = None
    """The projection's first year. By default, the one after the models' last. A model that ends later is wound back:
    the procedure sees none of the later data, but the parameters are still those of the whole fit. One that ends
    earlier needs catches or TACs to bridge the gap."""
    last_year: int
    """The projection's last year."""
    window: Span | None = None
    """The first and last years of the statistics. By default, all."""
    replicates: int = Field(100, ge=1)
    """The number for each model."""
    seed: int = Field(1, ge=0, lt=2**63 - 1)
    """Fixes every random draw."""
    parameter_uncertainty: bool = False
    """With true, each replicate draws its parameters."""
    store: list[Variable] = list(get_args(UsualVariable))
    """The variables that results.nc keeps. Statistics do not depend on it. By default, the first eight, with any others
    that the run gives rise to."""
    logged_replicates: int = Field(10, ge=0, le=10_000)
    """How many replicates of each model keep their decision log."""
    tacs: AgreedTacs = {}
    """Agreed TACs by year, each a number or a table by stock or fleet. Where none is given, a known catch stands for
    the TAC."""
    future: Future = Future()
    """The base case's assumptions."""
    statistics: dict[str, StatisticEntry] = {}
    """Changes to the standard statistics, and others to add."""
    objectives: Annotated[list[Objective], OneOrMore(_one_or_more), Field(max_length=50)] = []
    """Limits such as `"risk3 < 0.05"`, by which the report and the terminal judge each procedure."""
    reference_points: list[str] = []
    """More reference points for results.nc, beyond those that are named elsewhere."""
    kobe: Kobe = Kobe()
    """The reference points of the Kobe plot and of `p_green`."""
    trials: dict[str, Trial] = {}
    """Robustness trials. A name has the letters a to z, digits and hyphens, and is not `base`."""
    check: Check = Check()
    """The conventions of `mse check`."""

    @model_validator(mode="after")
    def _trials_are_well_named(self) -> "ScenarioSpec":
        for name in self.trials:
            if name == BASE_TRIAL or not re.fullmatch(r"\w[\w.+-]{0,99}", name, re.ASCII):
                raise ValueError(
                    f"trials.{name}: name a trial with the letters a to z, digits and hyphens, and not '{BASE_TRIAL}'"
                )
        return self

    @property
    def total_tacs(self) -> dict[int, float]:
        return {year: sum(tac.values()) if isinstance(tac, dict) else tac for year, tac in self.tacs.items()}

    def as_toml_table(self) -> dict[str, Any]:
        """What was declared, in the form that `read_scenario` takes."""
        declared = self.model_dump(mode="json", exclude_unset=True, exclude_none=True)
        return {"format_version": SCENARIO_FORMAT, **declared}


def read_scenario(path: Path, **overrides: Any) -> ScenarioSpec:
    """The scenario in a file, with each override that is not None in place of the file's value."""
    given = read_toml(path)
    check_format(given, SCENARIO_FORMAT, path)
    spec = validate(ScenarioSpec, given, path)
    overrides = {key: value for key, value in overrides.items() if value is not None}
    return validate(ScenarioSpec, given | overrides, "the options") if overrides else spec
