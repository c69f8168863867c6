"""Selectivity, fleets and the data series that a model is fitted to, as model.toml declares them."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from mse.specs.parameters import Parameter
from mse.specs.settings import Settings, Span
from mse.specs.stock import fixed


class Drift(Settings):
    """The log of a curve takes a random walk at each of the `knots`, from the year `first` to the year `last`.

    The `deviations` are from the curve of `first`: those of the next year at each knot, then the year after, and so on.
    """

    sd: Parameter = Field(default={"start": 0.1, "bounds": [0.005, 1], "log": True})  # type: ignore[assignment]
    knots: list[float] = Field(max_length=50)
    first: int
    last: int
    deviations: Parameter


class _Curve(Settings):
    by: Literal["age", "length"] = "age"
    drift: Drift | None = None
    female_scale: Parameter = fixed(1)
    height: Parameter | None = None


class Logistic(_Curve):
    """Rises through `half`. With a `slope` it is domed: it falls exponentially past `slope_after`."""

    form: Literal["logistic"]
    half: Parameter
    width: Parameter
    slope: Parameter = fixed(0)
    slope_after: float | None = None
    zero_below: float = 0
    young_scale: Parameter = fixed(1)
    young_until: float = -1

    @model_validator(mode="after")
    def _slope_has_a_start(self) -> "Logistic":
        if self.slope_after is None and self.slope.value != 0:
            raise ValueError("a `slope` needs `slope_after`, the age or length past which it applies")
        return self


class DoubleLogistic(_Curve):
    """Rises through `half` and falls through `fall_half`."""

    form: Literal["double_logistic"]
    half: Parameter
    width: Parameter
    fall_half: Parameter
    fall_width: Parameter


class DoubleNormal(_Curve):
    form: Literal["double_normal"]
    peak: Parameter
    left: Parameter
    right: Parameter


class Free(_Curve):
    """A value at each knot, joined by lines. Without a `slope`, the end trends carry on, but never upward."""

    form: Literal["free"]
    knots: list[float] = Field(min_length=2)
    values: Parameter
    slope: Parameter | None = None
    smoothing: float = Field(0, ge=0)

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
    """A column of the `at_age` table."""

    form: Literal["table"]
    column: str


class BySex(Settings):
    form: Literal["by_sex"]
    female: str
    male: str


Curve = Annotated[Logistic | DoubleLogistic | DoubleNormal | Free | Tabulated | BySex, Field(discriminator="form")]


class Period(Settings):
    """Years with one curve, or with the selectivity of the year `like`. Gaps between periods are bridged."""

    first: int | None = None
    last: int | None = None
    curve: str | None = None
    like: int | None = None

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
    first: int | None = None
    last: int | None = None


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
    """The tables are by stock. `catch_weight` and `discard_weight` name columns of the at_age table."""

    selectivity: dict[str, Schedule] = Field(min_length=1)
    regions: list[str] | None = None
    retention: dict[str, ShareOrSchedule] = {}
    discard_mortality: dict[str, Parameter] = {}
    bycatch: FlagOrRate = False
    recorded: Counted = "landings"
    catch_in: Literal["mass", "numbers"] = "mass"
    catch_weight: str | None = None
    discard_weight: str | None = None
    catch_sd: Annotated[list[CatchError], BeforeValidator(_as_periods)] = []
    discard_sd: Parameter = fixed(0.2)

    def retention_curves(self, stock: str) -> list[str]:
        periods = self.retention.get(stock)
        return [period.curve for period in periods if period.curve] if isinstance(periods, list) else []


class Gear(Settings):
    selectivity: str | None = None
    log_q: Parameter = fixed(0)


class Index(Settings):
    """CPUE if it names a `fleet`, otherwise a survey."""

    fleet: str | None = None
    selectivity: str | None = None
    ages: Span | None = None
    gears: dict[str, Gear] = {}
    regions: list[str] | None = None
    timing: float | None = Field(None, ge=0, le=1)
    month: float | None = Field(None, ge=0, le=12)
    measure: Literal["biomass", "numbers"] = "biomass"
    survey_weight: str | None = None
    sd: Parameter = Field(default={"start": 0.3, "bounds": [0.01, 2]})  # type: ignore[assignment]
    catchability: Parameter | None = None
    stock_catchability: dict[str, Parameter] = {}
    max_catchability: float | None = Field(None, gt=0)
    weight: float = Field(1, ge=0)
    units: str = ""
    future: bool = True
    future_gear: str | None = None
    lag: int | None = Field(None, ge=0, le=10)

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
    part: CatchPart | None = None
    survey: str | None = None
    minus: float | None = None
    plus: float | None = None
    weight: float = Field(1, ge=0)


class Retention(Settings):
    half: Parameter
    width: Parameter


class Composition(Sample):
    likelihood: Literal["adjusted_lognormal", "multinomial", "dirichlet_multinomial"] = "adjusted_lognormal"
    theta: Parameter | None = None
    sample_size: float | None = Field(None, gt=0)
    min_sd: float = Field(0.04, gt=0)
    by_sex: bool = False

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
    """`ageing_error` is true, or a reader's name, if the ages are as read with the errors of that table."""

    ageing_error: bool | str = False


class LengthComposition(Composition):
    bin_width: float | None = Field(None, gt=0)
    growth_timing: float | None = Field(None, ge=0, le=1)
    retention: Retention | None = None


class RegionalAverage(Settings):
    """A survey's numbers by region and length, averaged over `years`, as a geostatistical model gives them."""

    survey: str
    years: Span
    minus: float | None = None
    plus: float | None = None
    bin_width: float | None = Field(None, gt=0)
    min_sd: float = Field(0.01, gt=0)
    abundance_weight: float = Field(1, ge=0)
    length_weight: float = Field(1, ge=0)
