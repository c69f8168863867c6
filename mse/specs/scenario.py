"""An experiment, as a scenario file declares it."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from mse.files.toml import read_toml
from mse.specs.assessment import Assessment, Levels
from mse.specs.future import Future, Names, Trial
from mse.specs.objectives import Objective
from mse.specs.settings import Settings, Span, check_format, validate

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
    name: str
    only: Levels = {}
    weight: float = Field(1, gt=0)


class ProcedureEntry(Settings):
    name: str
    label: str | None = Field(None, min_length=1)
    parameters: dict[str, Any] = {}
    max_tac: float | None = Field(None, ge=0)
    min_tac: float | None = Field(None, ge=0)
    fixed_tacs: Tacs = {}
    interval: int = Field(1, ge=1)
    assessment: Assessment | None = None


class StatisticEntry(Settings):
    """A built-in `measure`, or a user's `function`, over some `years`."""

    measure: str | None = None
    function: str | None = None
    years: Span | None = None
    stocks: Names | None = None
    fleets: Names | None = None
    relative_to: Annotated[str | int, BeforeValidator(_year_or_name)] | None = None
    fishing_relative_to: str | None = None
    limit: float | None = Field(None, gt=0)
    series: str | None = None
    summary: Literal["median", "mean"] | None = None
    better: Literal["higher", "lower"] | None = None
    title: str | None = None

    @model_validator(mode="after")
    def _has_one_source(self) -> "StatisticEntry":
        if self.measure and self.function:
            raise ValueError("give `measure` or `function`, not both")
        return self


class Check(Settings):
    """How `mse check` compares real data with this scenario's results."""

    base_year: int | None = None
    gears: dict[str, dict[str, Annotated[float, Field(gt=0)]]] = {}  # gear, then stock
    discrepancies: dict[str, str] | None = None  # a name for each survey's discrepancy from CPUE
    limit_years: dict[str, int] = {}  # the year whose spawning biomass is a stock's limit


class Kobe(Settings):
    """The reference points that divide the Kobe plot, and the statistic `p_green`."""

    biomass: str = "ssb_msy"
    fishing: str = "f_msy"


class ScenarioSpec(Settings):
    format_version: int = SCENARIO_FORMAT
    description: str = ""
    models: Annotated[list[ModelEntry], BeforeValidator(_entries), Field(min_length=1)]
    procedures: Annotated[list[ProcedureEntry], BeforeValidator(_entries)] = []
    first_year: int | None = None
    last_year: int
    window: Span | None = None
    replicates: int = Field(100, ge=1)
    seed: int = Field(1, ge=0, lt=2**63 - 1)
    parameter_uncertainty: bool = False
    store: list[Variable] = list(get_args(UsualVariable))
    logged_replicates: int = Field(10, ge=0, le=10_000)
    tacs: AgreedTacs = {}  # a year's may be a table, by stock or by fleet
    future: Future = Future()
    statistics: dict[str, StatisticEntry] = {}
    objectives: Annotated[list[Objective], BeforeValidator(_one_or_more), Field(max_length=50)] = []
    reference_points: list[str] = []
    kobe: Kobe = Kobe()
    trials: dict[str, Trial] = {}
    check: Check = Check()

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
