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
    Annotated[float, Tag("number")] | Annotated[Parameter, Tag("parameter")],
    Discriminator(lambda given: "parameter" if isinstance(given, dict | str | Parameter) else "number"),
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
    form: Literal["beverton_holt", "ricker"] = "beverton_holt"
    steepness: Parameter
    gamma: Parameter = fixed(1)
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
    ssb0: Parameter
    recruitment: Recruitment
    mortality: Mortality | None = None
    growth: Growth | None = None
    male_growth: Growth | None = None
    maturity: Maturity | None = None
    spawning_share: float = Field(1, gt=0, le=1)
    initial_rate: Parameter | None = None
    initial_numbers: InitialNumbers | None = None
    initial_catch: Target | None = None
    depletion: Target | None = None
    movement: dict[str, MovementGroup] = {}
    settlement: Settlement | None = None
