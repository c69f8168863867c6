"""Selectivity, fleets and the data series that a model is fitted to, as model.toml declares them."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from mse.specs.parameters import Parameter
from mse.specs.settings import Settings, Span
from mse.specs.stock import fixed


class Drift(Settings):
    """The log of a curve takes a random walk at each of some knots, which are joined by lines."""

    sd: Parameter = Field(default={"start": 0.1, "bounds": [0.005, 1], "log": True})  # type: ignore[assignment]
    """The curve's log takes a random walk at each of the `knots`, joined by lines. This is the SD of a year's step."""
    knots: list[float] = Field(max_length=50)
    """The ages or lengths that walk. By default, those of a `free` curve, or else five, which by age are closest among
    the young. Fewer are quicker."""
    first: int
    """The curve is as declared up to this year. By default, the model's first."""
    last: int
    """The curve stops changing in this year. By default, the model's last."""
    deviations: Parameter
    """From the curve of `first`: each knot's for the next year, then those of the year after, and so on. By default
    they are estimated."""


class _Curve(Settings):
    """A curve of selectivity or retention. Every form but `by_sex` has these keys."""

    by: Literal["age", "length"] = "age"
    """Whether the curve's positions are ages or lengths."""
    drift: Drift | None = None
    """With true, or a table, the curve changes from year to year. Its area stays as it was, so its peak may pass 1. A
    projection keeps the last year's curve."""
    female_scale: Parameter = fixed(1)
    """With two sexes, multiplies the curve for females."""
    height: Parameter | None = None
    """Multiplies the curve. A fleet with several periods, any of them free, double-logistic or sloped, is scaled back
    to a peak of 1."""


class Logistic(_Curve):
    """1 / (1 + exp(-(x - half) / width)). With a `slope` it is domed."""

    form: Literal["logistic"]
    """A curve that rises to 1."""
    half: Parameter
    """The age or length at which it reaches a half."""
    width: Parameter
    """The scale of its rise: it reaches 0.73 this far past `half`."""
    slope: Parameter = fixed(0)
    """The rate at which it falls, exponentially, past `slope_after`."""
    slope_after: float | None = None
    """The age or length past which `slope` applies."""
    zero_below: float = 0
    """It is zero below this age or length."""
    young_scale: Parameter = fixed(1)
    """Multiplies it up to `young_until`."""
    young_until: float = -1
    """The last age or length that `young_scale` multiplies."""

    @model_validator(mode="after")
    def _slope_has_a_start(self) -> "Logistic":
        if self.slope_after is None and self.slope.value != 0:
            raise ValueError("a `slope` needs `slope_after`, the age or length past which it applies")
        return self


class DoubleLogistic(_Curve):
    """A rising logistic times a falling one."""

    form: Literal["double_logistic"]
    """A dome made of two logistics."""
    half: Parameter
    """The midpoint of the rise."""
    width: Parameter
    """The scale of the rise."""
    fall_half: Parameter
    """The midpoint of the fall."""
    fall_width: Parameter
    """The scale of the fall."""


class DoubleNormal(_Curve):
    """Two halves of normal curves, which meet at a peak of 1."""

    form: Literal["double_normal"]
    """A dome made of two halves of normal curves."""
    peak: Parameter
    """The age or length of the peak."""
    left: Parameter
    """The SD below the peak."""
    right: Parameter
    """The SD above the peak."""


class Free(_Curve):
    """A value at each knot, joined by lines."""

    form: Literal["free"]
    """A curve of any shape."""
    knots: list[float] = Field(min_length=2)
    """The ages or lengths that have a value, in rising order."""
    values: Parameter
    """One for each knot. By default they are estimated."""
    slope: Parameter | None = None
    """The rate at which it falls, exponentially, past the last knot. By default the end trends carry on, but never
    upward."""
    smoothing: float = Field(0, ge=0)
    """The weight of a penalty on its squared second differences."""

    @model_validator(mode="before")
    @classmethod
    def _estimated_by_default(cls, given: Any) -> Any:
        if isinstance(given, dict) and "values" not in given and isinstance(given.get("knots"), list):
            count = len(given["knots"])
            dome = [1.0 if at == (count - 1) // 2 else 0.5 for at in range(count)]
            return {**given, "values": {"start": dome, "bounds": [1e-4, 100], "log": True}}
        return given

    @model_validator(mode="after")
    def _has_a_value_at_each_knot(self) -> "Free":
        if sorted(set(self.knots)) != self.knots:
            raise ValueError("`knots` must rise")
        if self.values.link is None and self.values.initial.shape != (len(self.knots),):
            raise ValueError(f"`values` needs one value for each of the {len(self.knots)} knots")
        return self


class Tabulated(_Curve):
    """A curve that is given at each age, and may vary by year."""

    form: Literal["table"]
    """A curve from the `at_age` table."""
    column: str
    """The name of its column in `at_age`."""


class BySex(Settings):
    """Two other curves, one for each sex."""

    form: Literal["by_sex"]
    """A curve for each sex. It needs `sexes = 2`."""
    female: str
    """The name of the females' curve."""
    male: str
    """The name of the males' curve."""


Curve = Annotated[Logistic | DoubleLogistic | DoubleNormal | Free | Tabulated | BySex, Field(discriminator="form")]


class Period(Settings):
    """Years with one curve. A gap between periods is bridged by a line, and a period may start in the projection."""

    first: int | None = None
    """Its first year. By default, the model's first."""
    last: int | None = None
    """Its last year. The last period needs none."""
    curve: str | None = None
    """The name of its curve. Give this or `like`."""
    like: int | None = None
    """A year of the model, whose curve it takes."""

    @model_validator(mode="after")
    def _has_one_source(self) -> "Period":
        if (self.curve is None) == (self.like is None):
            raise ValueError("give either `curve` or `like`")
        return self


Schedule = Annotated[
    list[Period], Field(min_length=1), BeforeValidator(lambda v: [{"curve": v}] if isinstance(v, str) else v)
]


class CatchError(Settings):
    """The SD of the log of a fleet's recorded catches, in some years or in all."""

    sd: float = Field(gt=0, le=2)
    """The SD of the log."""
    first: int | None = None
    """Its first year. By default, the model's first."""
    last: int | None = None
    """Its last year. By default, the model's last."""


def _as_periods(given: Any) -> Any:
    if isinstance(given, dict):
        raise ValueError("it cannot be estimated. Give a number, or periods such as [{ last = 1990, sd = 0.2 }]")
    if not isinstance(given, int | float):
        return given
    if not 0 < given <= 2:
        raise ValueError("give the SD of the log, above 0 and up to 2, such as 0.1. For exact catches, leave it out")
    return [{"sd": given}]


ShareOrSchedule = Annotated[
    Annotated[float, Field(ge=0, le=1), Tag("<share>")] | Annotated[Schedule, Tag("<curve>")],
    Discriminator(lambda given: "<share>" if isinstance(given, int | float) else "<curve>"),
]
FlagOrRate = Annotated[
    Annotated[bool, Tag("<flag>")]
    | Annotated[float, Field(gt=0), Tag("<rate>")]
    | Annotated[dict[str, Annotated[float, Field(ge=0)]], Field(min_length=1), Tag("<rates>")],
    Discriminator(
        lambda given: "<flag>" if isinstance(given, bool) else "<rates>" if isinstance(given, dict) else "<rate>"
    ),
]
Counted = Literal["landings", "removals"]
CatchPart = Literal["landings", "discards", "removals", "all"]


class Fleet(Settings):
    """A fleet's CPUE and samples are of what its catches record."""

    selectivity: dict[str, Schedule] = Field(min_length=1)
    """A curve's name, a list of periods, or a table of either by stock. It catches only the stocks that have one."""
    regions: list[str] | None = None
    """Where it fishes. By default, everywhere."""
    retention: dict[str, ShareOrSchedule] = {}
    """The share kept: a number, a curve's name, a list of periods, or a table of those by stock. It is never rescaled,
    and cannot pass 1 or drift. By default all is kept."""
    discard_mortality: dict[str, Parameter] = {}
    """The share of discards that die, or a table of them by stock. By default, all."""
    bycatch: FlagOrRate = False
    """With true it has no part of any TAC, and goes on at its mean rate of the last `share_years`. Or give the rate, or
    a table of them by stock."""
    recorded: Counted = "landings"
    """What its catches hold. Removals include the dead discards, and a fleet that keeps nothing needs them."""
    catch_in: Literal["mass", "numbers"] = "mass"
    """The measure of its catches and discards. TACs and results are still masses."""
    catch_weight: str | None = None
    """The column of `at_age` that has the weights of its catch. By default they are the stock's."""
    discard_weight: str | None = None
    """The column of `at_age` that has the weights of its discards. By default they are those of its catch."""
    catch_sd: Annotated[list[CatchError], BeforeValidator(_as_periods)] = []
    """The SD of the log of its catches, or a list of periods that each have one. By default its catches are exact.
    That of the history's last year is also the default for a scenario's `recorded_catch_sd`."""
    discard_sd: Parameter = fixed(0.2)
    """The SD of the log of its discards, beyond each row's `se`."""

    def retention_curves(self, stock: str) -> list[str]:
        periods = self.retention.get(stock)
        return [period.curve for period in periods if period.curve] if isinstance(periods, list) else []


class Gear(Settings):
    """One of the gears in the column `gear` of the indices."""

    selectivity: str | None = None
    """The name of its curve, if that is not the index's."""
    log_q: Parameter = fixed(0)
    """Added to the log of the index's catchability."""


class Index(Settings):
    """CPUE if it names a `fleet`, otherwise a survey.

    One with no rows and a fixed `sd` is simulated, from ten years before the projection.
    """

    fleet: str | None = None
    """It is the CPUE of this fleet. Give one of `fleet`, `selectivity`, `ages` and `at_age`."""
    selectivity: str | None = None
    """It is a survey with the curve of this name."""
    ages: Span | None = None
    """It is a survey of all the fish from the first of these ages to the last, such as a recruitment index."""
    gears: dict[str, Gear] = {}
    """The gears with which it was taken."""
    regions: list[str] | None = None
    """Where it is taken. By default, everywhere, or for CPUE where its fleet fishes."""
    timing: float | None = Field(None, ge=0, le=1)
    """The fraction of the year at which it is taken. By default, the middle."""
    month: float | None = Field(None, ge=0, le=12)
    """In place of `timing`, the months from the start of the year."""
    measure: Literal["biomass", "numbers"] = "biomass"
    """What it follows. An index `at_age` counts numbers by default."""
    survey_weight: str | None = None
    """The column of `at_age` that has the weights of its fish, if they have their own."""
    sd: Parameter = Field(default={"start": 0.3, "bounds": [0.01, 2]})  # type: ignore[assignment]
    """The SD of the log, beyond each row's `se`. A fixed one is also the error that is simulated. With `at_age` all the
    ages share it, or it is a list with one for each."""
    catchability: Parameter | None = None
    """The index over the abundance that it follows. By default it takes its closed-form estimate, for each age if it is
    `at_age`. It can then be one value for all, or a list with one for each."""
    stock_catchability: dict[str, Parameter] = {}
    """For CPUE of all stocks together, the catchability of each."""
    max_catchability: float | None = Field(None, gt=0)
    """A catchability above this is penalised."""
    weight: float = Field(1, ge=0)
    """Multiplies its likelihood."""
    units: str = ""
    """Its label in figures."""
    future: bool = True
    """False for a series that has ended."""
    future_gear: str | None = None
    """The gear that the projection uses. By default, the last of `gears`."""
    lag: int | None = Field(None, ge=0, le=10)
    """How many years late a procedure sees it. By default, 1 for CPUE and 0 for a survey."""

    @model_validator(mode="after")
    def _has_one_source(self) -> "Index":
        if sum(source is not None for source in (self.fleet, self.selectivity, self.ages)) != 1:
            raise ValueError("give one of `fleet` (CPUE), `selectivity` (a survey) or `ages` (a survey of ages)")
        if self.timing is not None and self.month is not None:
            raise ValueError("give `timing` or `month`, not both")
        if self.future_gear is not None and self.future_gear not in self.gears:
            raise ValueError(f"future_gear '{self.future_gear}' is not among its `gears`")
        return self

    @property
    def time_of_year(self) -> float:
        if self.month is not None:
            return self.month / 12
        return 0.5 if self.timing is None else self.timing

    @property
    def years_late(self) -> int:
        return int(self.fleet is not None) if self.lag is None else self.lag

    @property
    def projected_gear(self) -> str:
        return self.future_gear or next(reversed(self.gears), "")

    @property
    def projected_gear_position(self) -> int:
        """Its place on the gear axis, which has length one if no gears are declared."""
        return list(self.gears).index(self.projected_gear) if self.gears else 0


class Sample(Settings):
    """Fish sampled from `fleets`, or by a `survey`. By default, from the one that shares the series' name."""

    fleets: list[str] | None = None
    """The fleets whose catch was sampled."""
    part: CatchPart | None = None
    """The part of their catch that was sampled. By default, what their catches record."""
    survey: str | None = None
    """The index that took the sample."""
    minus: float | None = None
    """The first age or length, into which all below it are pooled. By default, the lowest in the table, or for an
    age-length key the model's first age."""
    plus: float | None = None
    """The last age or length, into which all above it are pooled. By default, the highest in the table, or for an
    age-length key the model's last age."""
    weight: float = Field(1, ge=0)
    """Multiplies its likelihood."""


class Retention(Settings):
    """A logistic by length, for the small fish that a net lets through."""

    half: Parameter
    """The length at which half are held."""
    width: Parameter
    """The scale of the rise."""


class Composition(Sample):
    """The shares of a sample at each age or length."""

    likelihood: Literal["adjusted_lognormal", "multinomial", "dirichlet_multinomial"] = "adjusted_lognormal"
    """The two multinomials need a `sample_size`. A Dirichlet-multinomial weights itself, so give it the number of fish
    sampled."""
    theta: Parameter | None = None
    """Makes a Dirichlet-multinomial's effective size (1 + theta n) / (1 + theta), for n fish. By default it is
    estimated."""
    sample_size: float | None = Field(None, gt=0)
    """For the two multinomials, the size of each year's sample where the table gives none."""
    min_sd: float = Field(0.04, gt=0)
    """The lowest SD that the adjusted lognormal can take."""
    by_sex: bool = False
    """True if its rows give the sex. It needs `sexes = 2`."""

    @model_validator(mode="before")
    @classmethod
    def _theta_is_estimated_by_default(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("likelihood") == "dirichlet_multinomial":
            return {"theta": {"start": 1, "bounds": [1e-3, 100], "log": True, "phase": 2}, **given}
        return given

    @model_validator(mode="after")
    def _theta_has_its_likelihood(self) -> "Composition":
        if self.theta is not None and self.likelihood != "dirichlet_multinomial":
            raise ValueError('`theta` needs likelihood = "dirichlet_multinomial"')
        return self

    @property
    def counts_fish(self) -> bool:
        return self.likelihood != "adjusted_lognormal"


class AgeComposition(Composition):
    """A sample of ages."""

    ageing_error: bool | str = False
    """True, or a reader's name, if the ages are as read with the errors of the `ageing_error` table."""


class LengthComposition(Composition):
    """A sample of lengths."""

    bin_width: float | None = Field(None, gt=0)
    """The width of its bins. By default, the smallest step between the table's lengths."""
    growth_timing: float | None = Field(None, ge=0, le=1)
    """The fraction of the year at which the fish have their lengths. By default, when they were caught."""
    retention: Retention | None = None
    """Reshapes the lengths within each age, where a net lets small fish through."""


class RegionalAverage(Settings):
    """A survey's numbers by region and length, averaged over `years`, as a geostatistical model gives them."""

    survey: str
    """The index that took them."""
    years: Span
    """The first and last years of the average."""
    minus: float | None = None
    """The first length, into which all below it are pooled. By default, the lowest in the table."""
    plus: float | None = None
    """The last length, into which all above it are pooled. By default, the highest in the table."""
    bin_width: float | None = Field(None, gt=0)
    """The width of its bins. By default, the smallest step between the table's lengths."""
    min_sd: float = Field(0.01, gt=0)
    """The lowest SD that either likelihood can take."""
    abundance_weight: float = Field(1, ge=0)
    """Multiplies the likelihood of the abundance by region."""
    length_weight: float = Field(1, ge=0)
    """Multiplies the likelihood of the lengths within each region."""


def needs_scaling(curve: Curve) -> bool:
    """True if its peak is not 1 by its formula."""
    return isinstance(curve, Free | DoubleLogistic) or getattr(curve, "slope_after", None) is not None
