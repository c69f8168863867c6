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
    """M up to the first of `ages`, or at all ages if there is no `old`."""
    old: Parameter | None = None
    """M from the second of `ages`."""
    ages: Span = (2, 5)
    """The two ages between which M goes from `young` to `old`, linearly in 1 / (age + 1)."""
    male_factor: Parameter = fixed(1)
    """The males' M over the females'."""
    rise_penalty_sd: float | None = Field(None, gt=0)
    """The SD of a penalty on `old` being above `young`."""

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
    """The SD is a power of the mean length."""
    beta: Parameter
    """The SD at a length of 1. With `gamma = 1` it is the CV."""
    gamma: Parameter = fixed(1)
    """The power of the mean length."""


class LinearSpread(Settings):
    """The SD of length at age runs in a line, but for the youngest age."""

    form: Literal["linear"]
    """The SD runs in a line along the ages."""
    first: Parameter
    """The SD in the youngest age."""
    second: Parameter
    """The SD in the next age, where the line starts."""
    last: Parameter
    """The SD in the oldest age."""


class Growth(Settings):
    """Length is linf * (1 - exp(-kappa * (age - t0))), and weight is weight_a * length ** weight_b."""

    linf: Parameter
    """The mean length that old fish approach."""
    kappa: Parameter
    """The yearly rate at which they approach it."""
    t0: Parameter = fixed(0)
    """The age at which the curve has a length of zero."""
    weight_a: Parameter
    """The weight of a fish of length 1."""
    weight_b: Parameter = fixed(3)
    """The power of length that gives weight."""
    spread: Annotated[PowerSpread | LinearSpread, Field(discriminator="form")] | None = None
    """The SD of length at age. Anything by length needs it."""
    distribution: Literal["normal", "lognormal"] = "normal"
    """The distribution of the lengths at each age."""
    first_age_offset: Parameter = fixed(0)
    """Years added to the youngest age, in working out the distribution of its lengths."""


class Maturity(Settings):
    """Knife-edge at `age` or `length`, or logistic around it if a `width` is given."""

    age: Parameter | None = None
    """The age at maturity. Give this or `length`."""
    length: Parameter | None = None
    """The length at maturity."""
    width: Parameter | None = None
    """With this it is logistic, and 73% are mature this far past the midpoint. Without it, it is knife-edge."""

    @model_validator(mode="after")
    def _has_one_axis(self) -> "Maturity":
        if (self.age is None) == (self.length is None):
            raise ValueError("give either `age` or `length`")
        return self


class Recruitment(Settings):
    """The stock-recruitment curve, and the deviations from it."""

    form: Literal["beverton_holt", "ricker", "hockey_stick", "mean"] = "beverton_holt"
    """The curve. `"beverton_holt"` and `"ricker"` need `steepness`, and `"hockey_stick"` needs `breakpoint`."""
    steepness: Parameter = fixed(1)
    """Recruitment at a fifth of K, over R0. It is above 0.2, and at most 1 for Beverton-Holt."""
    gamma: Parameter = fixed(1)
    """The power of spawning biomass in the Ricker curve."""
    breakpoint: Parameter | None = None
    """The share of K, up to 0.9, above which a hockey stick is level. For a biomass, declare the stock by `ssb0` and
    write `"5000 / stocks.cod.ssb0"`."""
    rounding: float = Field(0, ge=0, le=0.1)
    """A hockey stick's corner is rounded over ± this share of the breakpoint. It is by default 0.05 if the breakpoint
    or the stock's size is estimated, since a sharp corner stalls a fit."""
    curve_years: Span | None = None
    """The only years whose recruits inform the curve, `sigma` and `autocorrelation`. Other years' deviations are nearly
    free, with an SD of 2."""
    sigma: Parameter = fixed(0.4)
    """The SD of the log of recruitment about its curve."""
    final_sigma: Parameter | None = None
    """Shrinks the last deviations: their sigma falls to this in a line, over `taper_years`."""
    taper_years: int = Field(5, ge=2)
    """The number of years over which sigma goes to `final_sigma`."""
    autocorrelation: NumberOrParameter = 0.0
    """The correlation between one year's deviation and the next."""
    bias_correction: bool = True
    """With true the curve is the mean of recruitment, and with false its median."""
    deviations_from: int | None = None
    """The first year whose deviation is estimated or given. With a table of numbers, the first year class that the
    curve is fitted to."""
    deviations_until: int | None = None
    """The last such year. By default, the model's last."""
    deviations: Parameter | None = None
    """The log deviations, one for each of those years. By default they are estimated."""
    sum_to_zero_sd: float | None = Field(None, gt=0)
    """The SD of a penalty on the sum of the deviations, which centres them."""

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
    """Process error in the numbers at age."""

    sigma: Parameter
    """The SD of the log. A table of numbers implies the deviations, so this can be estimated from it."""
    bias_correction: bool = True
    """With true the error has a mean of 1, and with false a median of 1."""
    deviations_from: int | None = None
    """The first year of history whose deviations are estimated or given."""
    deviations: Parameter | None = None
    """Those of each age but the youngest in `deviations_from`, then those of the next year, and so on. By default they
    are estimated."""


class InitialNumbers(Settings):
    """The first year's numbers at each age but the youngest, where they are not those of an equilibrium."""

    deviations: Parameter
    """For each age but the youngest, the log of its numbers over the survivors of R0 at the `initial_rate`. By default
    they are estimated."""
    sd: Parameter = fixed(1)
    """The deviations are a random walk along the ages, with steps of this size. It starts from the curve's recruits at
    the first year's spawning biomass."""


class Target(Settings):
    """A value that the fit is pulled toward."""

    value: float = Field(gt=0)
    """The value to reach. The number alone means the same."""
    sd: float = Field(0.001, gt=0)
    """The SD of the log of the miss."""

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, given: Any) -> Any:
        return given if isinstance(given, dict) else {"value": given}


class MovementGroup(Settings):
    """The fish of some ages. Without `gravity`, their matrix comes from the movement table."""

    ages: Span
    """The first and last ages of the group. Groups cannot overlap."""
    regions: list[str] | None = None
    """The regions among which they move, in the order of `gravity`. By default, all."""
    gravity: Parameter | None = None
    """The log of each region's pull. Without it, the group's rows of the `movement` table are used."""
    residency: Parameter = fixed(0)
    """Added to a region's gravity, for the fish that are already there."""
    forbidden: list[tuple[str, str]] = []
    """Moves that never happen, each as `[from, to]`."""


class ShareLimit(Settings):
    """A penalty on settlement in some regions."""

    regions: list[str]
    """The regions whose shares are added up."""
    at_most: float = Field(ge=0, le=1)
    """The most of the recruits that they should get."""


class Settlement(Settings):
    """Where recruits appear."""

    regions: list[str]
    """The regions that get recruits."""
    weights: Parameter
    """One for each of `regions`. Their shares are in proportion to these."""
    limits: list[ShareLimit] = []
    """Limits on the estimated shares."""


class Stock(Settings):
    """Mortality, weight and maturity can each come from the `at_age` table instead, and may then vary by year."""

    ssb0: Parameter | None = None
    """K: the unfished spawning biomass, with the first year's biology. Give this or `r0`."""
    r0: Parameter | None = None
    """The unfished recruitment."""
    recruitment: Recruitment
    """The stock-recruitment curve, and the deviations from it."""
    mortality: Mortality | None = None
    """Natural mortality, M: one yearly rate, or a table that changes it with age or sex."""
    growth: Growth | None = None
    """Length and weight at age."""
    male_growth: Growth | None = None
    """The males' growth, if it differs. It needs `sexes = 2`."""
    maturity: Maturity | None = None
    """The share that is mature, by age or length."""
    female_share: float = Field(0.5, gt=0, lt=1)
    """With two sexes, the share of the recruits that is female."""
    spawners: Literal["females", "both"] = "females"
    """With two sexes, whose mature fish count as spawning biomass."""
    spawning_share: float = Field(1, gt=0, le=1)
    """The share of mature fish that count, such as 0.5 for females in a one-sex model."""
    spawning_time: float = Field(0, ge=0, le=1)
    """The fraction of the year at which fish spawn. A growth curve gives their size then. A table's `weight` is taken
    as it is."""
    mortality_before_spawning: ShareOrColumn | None = None
    """The share of M before spawning, if it is not `spawning_time`: a number, or the name of a column of `at_age`."""
    fishing_before_spawning: ShareOrColumn | None = None
    """The share of F before spawning, if it is not `spawning_time`: a number, or the name of a column of `at_age`."""
    spawning_weight: str | None = None
    """The column of `at_age` that has the weight of spawners."""
    fecundity: str | None = None
    """In place of `spawning_weight`, the column of `at_age` that has the eggs or pups of a mature fish. It is not
    scaled by `weight_scale`, and `maturity` may be left out."""
    survival: Survival | None = None
    """Lognormal error in the numbers at each age but the youngest, independent among ages and years."""
    mean_f_ages: Span | None = None
    """The first and last ages over which F is averaged, in results and reference points. By default F is that of the
    most heavily fished age."""
    reference_points: dict[str, Annotated[float, Field(gt=0)]] = {}
    """Your own points, as in `{ Blim = 15000, Ftarget = 0.2 }`. A name that starts with f or F is a fishing rate, and
    any other is a spawning biomass."""
    initial_rate: Parameter | None = None
    """The stock starts in equilibrium at this fishing rate, which the fleets share as they do the first catch. By
    default it starts unfished."""
    initial_numbers: InitialNumbers | None = None
    """With `"free"` or a table, the first year's numbers are not those of an equilibrium, and are by default estimated.
    The `initial_rate` is then only a guess at their slope."""
    initial_catch: Target | None = None
    """A target for the catch of the first equilibrium. Estimate `initial_rate` to reach it."""
    depletion: Target | None = None
    """A target for the last year's SSB/K. With catches, estimate `ssb0` to reach it. Without them the stock is in
    equilibrium there."""
    movement: dict[str, MovementGroup] = {}
    """Groups of ages that move between regions at the end of each year."""
    settlement: Settlement | None = None
    """Where recruits appear. The `settlement` table can give it instead."""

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
