"""The biology of a stock, as model.toml declares it."""

from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import Discriminator, Field, Tag, model_validator

from mse.specs.parameters import Parameter
from mse.specs.settings import Settings, Span


def fixed(value: float) -> Any:
    """A default that validation turns into a fixed parameter."""
    return Field(default=value)


# A plain number stays one, so that the models which gave one keep their fingerprints.
NumberOrParameter = Annotated[
    Annotated[float, Tag("<number>")] | Annotated[Parameter, Tag("<parameter>")],
    Discriminator(lambda given: "<parameter>" if isinstance(given, dict | str | Parameter) else "<number>"),
]

ShareOrColumn = Annotated[
    Annotated[float, Field(ge=0, le=1), Tag("<number>")] | Annotated[str, Tag("<column>")],
    Discriminator(lambda given: "<column>" if isinstance(given, str) else "<number>"),
]


class Mortality(Settings):
    """M is `young` up to the first of `ages` and `old` from the second, and linear in 1/(age + 1) between."""

    young: Parameter
    old: Parameter | None = None
    ages: Span = (2, 5)
    male_factor: Parameter = fixed(1)
    rise_penalty_sd: float | None = Field(None, gt=0)

    @model_validator(mode="before")
    @classmethod
    def _from_one_rate(cls, given: Any) -> Any:
        return given if isinstance(given, dict) and "start" not in given else {"young": given}

    @model_validator(mode="after")
    def _has_two_ages(self) -> "Mortality":
        if self.ages[0] == self.ages[1]:
            raise ValueError("`ages` must be two different ages")
        return self


class PowerSpread(Settings):
    """The SD of length at age is beta * length ** gamma."""

    form: Literal["power"]
    beta: Parameter
    gamma: Parameter = fixed(1)


class LinearSpread(Settings):
    """The SD of length is `first` in the youngest age, then runs in a line from `second` to `last`."""

    form: Literal["linear"]
    first: Parameter
    second: Parameter
    last: Parameter


class Growth(Settings):
    linf: Parameter
    kappa: Parameter
    t0: Parameter = fixed(0)
    weight_a: Parameter
    weight_b: Parameter = fixed(3)
    spread: Annotated[PowerSpread | LinearSpread, Field(discriminator="form")] | None = None
    distribution: Literal["normal", "lognormal"] = "normal"
    first_age_offset: Parameter = fixed(0)


class Maturity(Settings):
    """Knife-edge at `age` or `length`, or logistic around it if a `width` is given."""

    age: Parameter | None = None
    length: Parameter | None = None
    width: Parameter | None = None

    @model_validator(mode="after")
    def _has_one_axis(self) -> "Maturity":
        if (self.age is None) == (self.length is None):
            raise ValueError("give either `age` or `length`")
        return self


class Recruitment(Settings):
    """A hockey stick is level above its `breakpoint`, a share of K. Its corner is rounded over ± `rounding` of that."""

    form: Literal["beverton_holt", "ricker", "hockey_stick", "mean"] = "beverton_holt"
    steepness: Parameter = fixed(1)
    gamma: Parameter = fixed(1)
    breakpoint: Parameter | None = None
    rounding: float = Field(0, ge=0, le=0.1)
    curve_years: Span | None = None
    sigma: Parameter = fixed(0.4)
    final_sigma: Parameter | None = None
    taper_years: int = Field(5, ge=2)
    autocorrelation: NumberOrParameter = 0.0
    bias_correction: bool = True
    deviations_from: int | None = None
    deviations_until: int | None = None
    deviations: Parameter | None = None
    sum_to_zero_sd: float | None = Field(None, gt=0)

    @model_validator(mode="before")
    @classmethod
    def _has_a_number_in_quotes(cls, given: Any) -> Any:
        """`autocorrelation = "0.5"` is that number, and not a link."""
        if isinstance(given, dict) and isinstance(given.get("autocorrelation"), str):
            with suppress(ValueError):
                return {**given, "autocorrelation": float(given["autocorrelation"])}
        return given

    @model_validator(mode="after")
    def _has_its_shape(self) -> "Recruitment":
        if self.has_steepness and "steepness" not in self.model_fields_set:
            raise ValueError('`steepness` is needed, unless the form is "mean" or "hockey_stick"')
        if self.form == "hockey_stick" and self.breakpoint is None:
            raise ValueError("a hockey stick needs a `breakpoint`: the share of K below which recruitment falls")
        return self

    @property
    def has_steepness(self) -> bool:
        return self.form in ("beverton_holt", "ricker")


class Survival(Settings):
    """Lognormal error in the numbers that reach each age but the youngest.

    The `deviations` are those of each such age in `deviations_from`, then those of the next year, and so on.
    """

    sigma: Parameter
    bias_correction: bool = True
    deviations_from: int | None = None
    deviations: Parameter | None = None


class InitialNumbers(Settings):
    """The log of the first year's numbers over their equilibrium, for each age but the youngest.

    They are a random walk along the ages, with steps of `sd`.
    """

    deviations: Parameter
    sd: Parameter = fixed(1)


class Target(Settings):
    value: float = Field(gt=0)
    sd: float = Field(0.001, gt=0)

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, given: Any) -> Any:
        return given if isinstance(given, dict) else {"value": given}


class MovementGroup(Settings):
    """The fish of some ages. Without `gravity`, their matrix comes from the movement table."""

    ages: Span
    regions: list[str] | None = None
    gravity: Parameter | None = None
    residency: Parameter = fixed(0)
    forbidden: list[tuple[str, str]] = []


class ShareLimit(Settings):
    regions: list[str]
    at_most: float = Field(ge=0, le=1)


class Settlement(Settings):
    """Where recruits appear: shares in proportion to `weights`, one for each of `regions`."""

    regions: list[str]
    weights: Parameter
    limits: list[ShareLimit] = []


class Stock(Settings):
    """Each text in place of a number names a column of the at_age table."""

    ssb0: Parameter | None = None
    r0: Parameter | None = None
    recruitment: Recruitment
    mortality: Mortality | None = None
    growth: Growth | None = None
    male_growth: Growth | None = None
    maturity: Maturity | None = None
    female_share: float = Field(0.5, gt=0, lt=1)
    spawners: Literal["females", "both"] = "females"
    spawning_share: float = Field(1, gt=0, le=1)
    spawning_time: float = Field(0, ge=0, le=1)
    mortality_before_spawning: ShareOrColumn | None = None
    fishing_before_spawning: ShareOrColumn | None = None
    spawning_weight: str | None = None
    fecundity: str | None = None
    survival: Survival | None = None
    mean_f_ages: Span | None = None
    reference_points: dict[str, Annotated[float, Field(gt=0)]] = {}
    initial_rate: Parameter | None = None
    initial_numbers: InitialNumbers | None = None
    initial_catch: Target | None = None
    depletion: Target | None = None
    movement: dict[str, MovementGroup] = {}
    settlement: Settlement | None = None

    @model_validator(mode="after")
    def _has_one_size(self) -> "Stock":
        if (self.ssb0 is None) == (self.r0 is None):
            raise ValueError("give either `ssb0`, the unfished spawning biomass, or `r0`, the unfished recruitment")
        if self.spawning_weight and self.fecundity:
            raise ValueError("give `spawning_weight` or `fecundity`, not both, since either stands for the weight")
        return self

    @property
    def size(self) -> Parameter:
        size = self.ssb0 or self.r0
        assert size is not None
        return size

    @property
    def before_spawning(self) -> tuple[float | str, float | str]:
        """The shares of the year's natural and fishing mortality."""
        natural, fishing = self.mortality_before_spawning, self.fishing_before_spawning
        return self.spawning_time if natural is None else natural, self.spawning_time if fishing is None else fishing
