"""What a scenario assumes about the future, and how a robustness trial changes it."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, model_validator

from mse.specs.settings import OneOrMore, Settings, Span
from mse.specs.shorthand import whole_series

_ONE_OR_MORE = OneOrMore(lambda given: given if isinstance(given, list | tuple) else [given])
Names = Annotated[list[str], _ONE_OR_MORE, Field(min_length=1)]


class Scope(Settings):
    """Which years and stocks something applies to."""

    first: int | None = None
    """Its first year. By default, the projection's first."""
    last: int | None = None
    """Its last year. By default, the projection's last."""
    stocks: Names | None = None
    """The stocks that it applies to. By default, all."""

    @model_validator(mode="after")
    def _is_in_order(self) -> "Scope":
        if self.first is not None and self.last is not None and self.first > self.last:
            raise ValueError("`first` is after `last`")
        return self

    def covers(self, **names: str) -> bool:
        """As in `covers(stocks="cod")`. The name of an index at age covers all its ages."""
        for key, name in names.items():
            known_as = {name, whole_series(name)} if key == "series" else {name}
            if not known_as & set(getattr(self, key) or [name]):
                return False
        return True

    def years_into(self, years: np.ndarray, first_year: int) -> np.ndarray:
        """1 in the first year, 2 in the next and so on, and 0 outside the years."""
        count = years - (first_year if self.first is None else self.first) + 1
        return np.where((count > 0) & (self.last is None or years <= self.last), count, 0)


class Change(Scope):
    """A multiplier: `factor`, reached in a line over `ramp` years, times compound growth of `per_year`."""

    factor: float = Field(1, ge=0)
    """The multiplier, once it is reached."""
    ramp: int = Field(1, ge=1)
    """The number of years over which `factor` is reached."""
    per_year: float = Field(0, gt=-1, le=1)
    """Compound growth in each year, such as 0.02 for 2%."""

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, given: Any) -> Any:
        return {"factor": given} if isinstance(given, int | float) else given

    def multiplier(self, years: np.ndarray, first_year: int) -> np.ndarray:
        count = self.years_into(years, first_year)
        return (1 + (self.factor - 1) * np.minimum(count / self.ramp, 1)) * (1 + self.per_year) ** count


class PositiveChange(Change):
    factor: float = Field(1, gt=0)


class SeriesChange(Change):
    series: Names | None = None
    """The indices that it applies to. By default, all."""


class CatchabilityChange(SeriesChange):
    factor: float = Field(1, gt=0)


class SampleChange(Change):
    samples: Names | None = None
    """The samples that it applies to. By default, all."""


class ShareChange(PositiveChange):
    stocks: Names
    """The stocks whose share changes."""
    fleets: Names | None = None
    """The fleets that it applies to. By default, all."""


class FleetChange(Change):
    fleets: Names | None = None
    """The fleets that it applies to. By default, all. It cannot have `stocks`."""

    @model_validator(mode="after")
    def _is_of_whole_fleets(self) -> "FleetChange":
        if self.stocks:
            raise ValueError("this applies to whole fleets. To change one stock's part, use `stock_share`")
        return self


class Creep(FleetChange):
    """In the fishing that a unit of effort does. A plain number is its growth in each year."""

    factor: float = Field(1, gt=0)

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, given: Any) -> Any:
        return {"per_year": given} if isinstance(given, int | float) else given


class CatchChange(Change):
    """Catch over TAC."""

    reported: bool = True
    """With false, the procedure is told the catch without this multiplier."""

    @model_validator(mode="after")
    def _is_of_the_whole_catch(self) -> "CatchChange":
        if self.stocks:
            raise ValueError("this applies to the whole catch. To change one stock's part, use `stock_share`")
        if self.factor == 0 and not self.reported:
            raise ValueError("an unreported change needs a factor above zero")
        return self


class Hyperstability(Scope):
    """An index that is not in proportion to abundance."""

    power: float = Field(gt=0, le=10)
    """The index follows abundance to this power, from its level in the last year of history."""
    series: Names | None = None
    """The indices that it applies to. By default, all."""


class Missing(Scope):
    """Years with no observation."""

    series: Names | None = None
    """The indices that it applies to. By default, all."""
    every: int | None = Field(None, ge=2)
    """Keep one observation in every so many years. By default, none."""


class SelectivityShift(Scope):
    """Selectivity moves along the ages."""

    ages: float
    """It moves to older fish by this many ages, or to younger ones if negative. It falls to zero a year below the first
    age."""
    fleets: Names | None = None
    """The fleets that it applies to. By default, all."""


class FutureBiology(Settings):
    """Which years of the `at_age` table a projection takes."""

    mean: Span | None = None
    """Take the mean from the first of these years to the last."""
    resample: Span | None = None
    """Draw one whole year from the first of these to the last, for each replicate and year."""
    with_curves: bool = False
    """Include the table's columns of selectivity and retention."""

    @model_validator(mode="before")
    @classmethod
    def _from_word(cls, given: Any) -> Any:
        if isinstance(given, str) and given != "last":
            raise ValueError('write "last", { mean = [FIRST, LAST] } or { resample = [FIRST, LAST] }')
        return {} if given == "last" else given

    @model_validator(mode="after")
    def _has_one_method(self) -> "FutureBiology":
        if self.mean and self.resample:
            raise ValueError("give `mean` or `resample`, not both")
        return self

    @property
    def years(self) -> range:
        first, last = self.mean or self.resample or (1, 0)
        return range(first, last + 1)


class Correlation(Settings):
    """Between each year's new errors. In a list, a later entry overrides an earlier."""

    correlation: float = Field(ge=-1, le=1)
    """That of each pair. The number alone is for every pair."""
    stocks: Names | None = None
    """The stocks that it applies to. By default, all."""

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, given: Any) -> Any:
        return {"correlation": given} if isinstance(given, int | float) else given

    def covers(self, stock: str, series: str = "") -> bool:
        return stock in (self.stocks or [stock])


class SeriesCorrelation(Correlation):
    series: Names | None = None
    """The indices that it applies to. By default, all."""

    def covers(self, stock: str, series: str = "") -> bool:
        return super().covers(stock) and bool({series, whole_series(series)} & set(self.series or [series]))


ANY_TAC = "any TAC"  # among the controls that procedures are seen to use
MixedQuotas = Literal["target", "first", "last"]


class Future(Settings):
    """What the projection assumes."""

    share_years: int = Field(3, ge=1)
    """Fleets keep their shares of the catch in so many of the last years."""
    fleet_shares: dict[str, Annotated[float, Field(ge=0)]] | None = None
    """Each fleet's share of the TAC, in place of its recent one. They sum to 1."""
    max_exploitation: float = Field(0.9, gt=0, lt=1)
    """No age loses more than this share to fishing in a year."""
    uncertain_ages: int = Field(3, ge=0)
    """So many of the youngest ages start with the error of recruitment. A model's `survivors_covariance` takes its
    place, unless you give this or wind the model back."""
    recruitment_sigma: float | None = Field(None, ge=0, le=5)
    """The SD of the log of recruitment. By default, the model's."""
    recruitment_autocorrelation: float | None = Field(None, gt=-1, lt=1)
    """Between one year's error in recruitment and the next. By default, the model's."""
    bias_correction: bool | None = None
    """With true the stock-recruitment curve is the mean, and with false the median. By default, as in the model."""
    cpue_autocorrelation: float | None = Field(None, gt=-1, lt=1)
    """Between one year's error in CPUE and the next. By default, that of the residuals."""
    catch_sd: float = Field(0, ge=0, le=5)
    """Implementation error: the SD of the log of the catch about the TAC."""
    recorded_catch_sd: float | None = Field(None, ge=0, le=2)
    """Lognormal error in each fleet's recorded catch. By default, the fleet's own `catch_sd`."""
    assessment_bias: float = Field(0, gt=-1, le=10)
    """The short cut's median estimate is 1 + this times the truth."""
    assessment_sd: float = Field(0.212, ge=0, le=5)  # these two defaults are those of ICES, for the error of advice
    """The SD of the log of the short cut's error."""
    assessment_autocorrelation: float = Field(0.423, gt=-1, lt=1)
    """Between one year's error in the short cut and the next."""
    biology: FutureBiology = FutureBiology()
    """The `at_age` table's `"last"` year, which is the default, or a mean or resampling of its years. Rows for later
    years override it."""
    resample_recruitment: Span | None = None
    """Each year's recruitment over its curve is that of a year from the first of these to the last, the same for all
    stocks. They are not centred, so a poor spell stays poor. Their SD takes the place of sigma."""
    survival_sigma: float | None = Field(None, ge=0, le=5)
    """The SD of the log of the error in survival. By default, the model's."""
    recruitment_correlation: Annotated[list[Correlation], _ONE_OR_MORE] = []
    """Between the stocks' errors in recruitment. By default, 0."""
    index_correlation: Annotated[list[SeriesCorrelation], _ONE_OR_MORE] = []
    """Between the errors of the indices. By default, 0."""
    mixed_quotas: MixedQuotas = "target"
    """For a fleet with quotas for several stocks. It can `"target"` each. Or it has one effort for all, and stops at
    the `"first"` quota, or fishes on to the `"last"` and throws back all that it catches beyond the others."""
    effort_sd: float = Field(0, ge=0, le=5)
    """Lognormal error of each fleet's effort, with a mean of 1."""
    effort_moved: float = Field(1, ge=0, le=1)
    """The share of a fleet's effort in closed regions that goes to its open ones."""
    effort_creep: Annotated[list[Creep], _ONE_OR_MORE] = []
    """Multiplies what a unit of effort does. A number alone is its yearly growth, from the first year of the
    projection. Bycatch has none. It does not change CPUE: add `catchability` for that."""
    bycatch: Annotated[list[FleetChange], _ONE_OR_MORE] = []
    """Multiplies the rates of bycatch fleets."""
    carrying_capacity: Annotated[list[PositiveChange], _ONE_OR_MORE] = []
    """Multiplies K and R0 together."""
    natural_mortality: Annotated[list[PositiveChange], _ONE_OR_MORE] = []
    """Multiplies M at all ages."""
    recruitment: Annotated[list[Change], _ONE_OR_MORE] = []
    """Multiplies the recruits."""
    catchability: Annotated[list[CatchabilityChange], _ONE_OR_MORE] = []
    """Multiplies an index, unnoticed: creep, or a change of gear."""
    hyperstability: Annotated[list[Hyperstability], _ONE_OR_MORE] = []
    """Makes an index follow a power of abundance."""
    missing: Annotated[list[Missing], _ONE_OR_MORE] = []
    """Leaves out an index's observations, in all or some years."""
    index_noise: Annotated[list[SeriesChange], _ONE_OR_MORE] = []
    """Multiplies an index's SD."""
    sample_size: Annotated[list[SampleChange], _ONE_OR_MORE] = []
    """Multiplies the size of future samples of ages and lengths."""
    catch: Annotated[list[CatchChange], _ONE_OR_MORE] = []
    """Multiplies the whole catch, against the TAC."""
    stock_share: Annotated[list[ShareChange], _ONE_OR_MORE] = []
    """Multiplies a stock's fishing rate against the others', within each fleet."""
    selectivity_shift: Annotated[list[SelectivityShift], _ONE_OR_MORE] = []
    """Moves the fleets' selectivity to older or younger fish."""

    @model_validator(mode="after")
    def _shares_sum_to_one(self) -> "Future":
        if self.fleet_shares is not None and abs(sum(self.fleet_shares.values()) - 1) > 1e-3:
            raise ValueError("fleet_shares must sum to 1")
        return self

    def scopes(self) -> list[tuple[str, Scope]]:
        entries = [(key, entry) for key, value in dict(self).items() if isinstance(value, list) for entry in value]
        return [(key, entry) for key, entry in entries if isinstance(entry, Scope)]


class Trial(Future):
    """A robustness trial, whose settings replace those of the base case."""

    description: str = ""
    """A line for the report."""
    past: dict[str, Any] = {}
    """Keys that are laid over model.toml. The models are then conditioned again."""

    def over(self, future: Future) -> Future:
        own = self.model_fields_set & set(Future.model_fields)
        return future.model_copy(update={key: getattr(self, key) for key in own})
