"""What a scenario assumes about the future, and how a robustness trial changes it."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from mse.specs.settings import Settings, Span
from mse.specs.shorthand import whole_series

_ONE_OR_MORE = BeforeValidator(lambda given: given if isinstance(given, list | tuple) else [given])
Names = Annotated[list[str], _ONE_OR_MORE, Field(min_length=1)]


class Scope(Settings):
    """Which years and stocks something applies to. By default, all of the projection's."""

    first: int | None = None
    last: int | None = None
    stocks: Names | None = None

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
    ramp: int = Field(1, ge=1)
    per_year: float = Field(0, gt=-1, le=1)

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


class CatchabilityChange(SeriesChange):
    factor: float = Field(1, gt=0)


class SampleChange(Change):
    samples: Names | None = None


class ShareChange(PositiveChange):
    stocks: Names
    fleets: Names | None = None


class FleetChange(Change):
    fleets: Names | None = None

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
    """Catch over TAC. If it is not `reported`, the procedure is told the catch without this multiplier."""

    reported: bool = True

    @model_validator(mode="after")
    def _is_of_the_whole_catch(self) -> "CatchChange":
        if self.stocks:
            raise ValueError("this applies to the whole catch. To change one stock's part, use `stock_share`")
        if self.factor == 0 and not self.reported:
            raise ValueError("an unreported change needs a factor above zero")
        return self


class Hyperstability(Scope):
    """The index follows abundance to this `power`."""

    power: float = Field(gt=0, le=10)
    series: Names | None = None


class Missing(Scope):
    """No observations in these years, or with `every = 2`, only in every second one."""

    series: Names | None = None
    every: int | None = Field(None, ge=2)


class SelectivityShift(Scope):
    """Selectivity moves to older fish by this many `ages`, or to younger ones if it is negative."""

    ages: float
    fleets: Names | None = None


class FutureBiology(Settings):
    """The at_age table's `mean` over some years, or a year drawn from those in `resample`. By default, its last."""

    mean: Span | None = None
    resample: Span | None = None
    with_curves: bool = False  # its columns of selectivity and retention too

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
    """Between the errors of each pair of these `stocks`. By default, all."""

    correlation: float = Field(ge=-1, le=1)
    stocks: Names | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, given: Any) -> Any:
        return {"correlation": given} if isinstance(given, int | float) else given

    def covers(self, stock: str, series: str = "") -> bool:
        return stock in (self.stocks or [stock])


class SeriesCorrelation(Correlation):
    series: Names | None = None

    def covers(self, stock: str, series: str = "") -> bool:
        return super().covers(stock) and bool({series, whole_series(series)} & set(self.series or [series]))


ANY_TAC = "any TAC"  # among the controls that procedures are seen to use
MixedQuotas = Literal["target", "first", "last"]


class Future(Settings):
    share_years: int = Field(3, ge=1)
    fleet_shares: dict[str, Annotated[float, Field(ge=0)]] | None = None
    max_exploitation: float = Field(0.9, gt=0, lt=1)
    uncertain_ages: int = Field(3, ge=0)
    recruitment_sigma: float | None = Field(None, ge=0, le=5)
    recruitment_autocorrelation: float | None = Field(None, gt=-1, lt=1)
    bias_correction: bool | None = None
    cpue_autocorrelation: float | None = Field(None, gt=-1, lt=1)
    catch_sd: float = Field(0, ge=0, le=5)
    recorded_catch_sd: float | None = Field(None, ge=0, le=2)
    assessment_bias: float = Field(0, gt=-1, le=10)
    assessment_sd: float = Field(0.212, ge=0, le=5)  # these two defaults are those of ICES, for the error of advice
    assessment_autocorrelation: float = Field(0.423, gt=-1, lt=1)
    biology: FutureBiology = FutureBiology()
    resample_recruitment: Span | None = None
    survival_sigma: float | None = Field(None, ge=0, le=5)
    recruitment_correlation: Annotated[list[Correlation], _ONE_OR_MORE] = []
    index_correlation: Annotated[list[SeriesCorrelation], _ONE_OR_MORE] = []
    mixed_quotas: MixedQuotas = "target"
    effort_sd: float = Field(0, ge=0, le=5)
    effort_moved: float = Field(1, ge=0, le=1)
    effort_creep: Annotated[list[Creep], _ONE_OR_MORE] = []
    bycatch: Annotated[list[FleetChange], _ONE_OR_MORE] = []
    carrying_capacity: Annotated[list[PositiveChange], _ONE_OR_MORE] = []
    natural_mortality: Annotated[list[PositiveChange], _ONE_OR_MORE] = []
    recruitment: Annotated[list[Change], _ONE_OR_MORE] = []
    catchability: Annotated[list[CatchabilityChange], _ONE_OR_MORE] = []
    hyperstability: Annotated[list[Hyperstability], _ONE_OR_MORE] = []
    missing: Annotated[list[Missing], _ONE_OR_MORE] = []
    index_noise: Annotated[list[SeriesChange], _ONE_OR_MORE] = []
    sample_size: Annotated[list[SampleChange], _ONE_OR_MORE] = []
    catch: Annotated[list[CatchChange], _ONE_OR_MORE] = []
    stock_share: Annotated[list[ShareChange], _ONE_OR_MORE] = []
    selectivity_shift: Annotated[list[SelectivityShift], _ONE_OR_MORE] = []

    @model_validator(mode="after")
    def _shares_sum_to_one(self) -> "Future":
        if self.fleet_shares is not None and abs(sum(self.fleet_shares.values()) - 1) > 1e-3:
            raise ValueError("fleet_shares must sum to 1")
        return self

    def scopes(self) -> list[tuple[str, Scope]]:
        entries = [(key, entry) for key, value in dict(self).items() if isinstance(value, list) for entry in value]
        return [(key, entry) for key, entry in entries if isinstance(entry, Scope)]


class Trial(Future):
    """Settings that replace those of [future]. `past` changes the models, which are then conditioned again."""

    description: str = ""
    past: dict[str, Any] = {}

    def over(self, future: Future) -> Future:
        own = self.model_fields_set & set(Future.model_fields)
        return future.model_copy(update={key: getattr(self, key) for key in own})
