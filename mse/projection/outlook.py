"""An operating model at the moment its projection starts, with the scenario's assumptions about what follows."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mse.conditioning.conditioned import OperatingModel
from mse.data.models import Model
from mse.files import cells
from mse.population.backend import NUMPY
from mse.population.dynamics import Conditions
from mse.population.harvest import CatchRule
from mse.population.model import Population
from mse.population.recent_fishery import Past, standing_conditions, steady_fishery
from mse.population.reference_points import ReferencePoints, SteadyFishery
from mse.specs.assessment import Assessment
from mse.specs.future import Change, Future, FutureBiology


class EstimationModel(NamedTuple):
    settings: Assessment
    model: Model
    real_fit: OperatingModel  # to the real data that are known at the first advice


@dataclass(frozen=True, eq=False)
class Outlook:
    """Results run from `first_year`. A model that ends earlier is bridged to it, and a later one is wound back."""

    om: OperatingModel
    future: Future
    first_year: int
    last_year: int
    base_future: Future | None = None  # of a trial, which keeps the base case's reference points
    drawn_variances: Mapping[str, np.ndarray] | None = None  # of the parameters, if those of `om` are a draw
    points: tuple[str, ...] = ()  # the reference points that the run needs, beside those of MSY
    with_details: bool = False  # whether it needs the discards, and each fleet's effort and catch
    asked_for: frozenset[str] = frozenset()  # by its procedures, beside indices and catches
    estimation_models: Mapping[str, EstimationModel] = field(default_factory=dict)  # by their assessment's key
    _populations: dict[object, Population] = field(default_factory=dict, init=False)

    @property
    def start(self) -> int:
        return min(self.first_year, self.om.spec.years[1] + 1)

    @property
    def is_wound_back(self) -> bool:
        return self.start <= self.om.spec.years[1]

    @property
    def row(self) -> int:
        """The last year of history that is kept, as a position among the model's years."""
        return self.start - 1 - self.om.spec.years[0]

    @cached_property
    def years(self) -> np.ndarray:
        return np.arange(self.start, self.last_year + 1)

    def biology_year(self, year: int) -> int | None:
        """The latest year up to this one for which the at_age table has rows after the history, if there is one."""
        later_years = [] if self.is_wound_back else self.om.model.later_at_age
        return max((later for later in later_years if later <= year), default=None)

    def curve_year(self, year: int) -> int:
        """The year whose curves apply: the last of history, unless a fleet has a period that starts later."""
        return self.start - 1 if self.is_wound_back else min(year, self.last_change_of_curve)

    @cached_property
    def last_change_of_curve(self) -> int:
        fleets = self.om.spec.fleets.values()
        schedules = [given for fleet in fleets for given in (*fleet.selectivity.values(), *fleet.retention.values())]
        return max([self.start - 1, *(periods[-1].first or 0 for periods in schedules if isinstance(periods, list))])

    @property
    def changes_by_year(self) -> bool:
        """True if the model itself gives biology or curves for years of the projection."""
        return self.biology_year(self.last_year) is not None or self.curve_year(self.last_year) >= self.start

    def population_in(self, year: int, biology: FutureBiology) -> Population:
        """One with a single row, of the biology and curves of a projected year. Years to resample give their mean."""
        om, key = self.om, (self.biology_year(year), self.curve_year(year), biology)
        if key not in self._populations:
            at_age = {
                stock: {column: self._column(stock, column, key[0], biology)[None] for column in table}
                for stock, table in om.model.data.at_age.items()
            }
            data, years = om.model.data._replace(at_age=at_age), np.array([self.curve_year(year)])
            self._populations[key] = Population(NUMPY, om.spec, om.model.units, data, om.values, years)
            self._populations[key].curve = om.population.curve
        return self._populations[key]

    def _column(self, stock: str, column: str, later_year: int | None, biology: FutureBiology) -> np.ndarray:
        om = self.om
        past = om.model.data.at_age[stock][column]
        is_curve = column in map(cells.label, om.spec.curve_columns.values())
        values = past[self.row]
        if biology.years and (biology.with_curves or not is_curve):
            values = past[np.array(biology.years) - om.spec.years[0]].mean(axis=0)
        if later_year is None:
            return values
        given = om.model.later_at_age[later_year][stock][column]
        return np.where(np.isnan(given), values, given)

    def conditions_in(self, year: int, biology: FutureBiology) -> Conditions:
        """With a trial's changes to mortality and to the carrying capacity."""
        usual = standing_conditions(self.population_in(year, biology), 0)
        capacity, mortality = (factors[year - self.start] for factors in self.biology_factors)
        curve = usual.curve._replace(r0=usual.curve.r0 * capacity, ssb0=usual.curve.ssb0 * capacity)
        return usual._replace(mortality=usual.mortality * mortality[:, None, None, None], curve=curve)

    @cached_property
    def biology_factors(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the carrying capacity and of natural mortality [year, stock]."""
        return self.by_stock(self.future.carrying_capacity), self.by_stock(self.future.natural_mortality)

    def steady_fishery_under(self, conditions: Conditions) -> SteadyFishery:
        """With the base case's cap and mix of fleets."""
        om, future = self.om, self.base_future or self.future
        past = Past(om.population, om.history, self.row, future.share_years, future.fleet_shares)
        return steady_fishery(CatchRule(om.population.rule.is_pope, future.max_exploitation), conditions, past)

    @cached_property
    def steady_fishery(self) -> SteadyFishery:
        """With the biology and curves at which the base case ends."""
        population = self.population_in(self.last_year, (self.base_future or self.future).biology)
        return self.steady_fishery_under(standing_conditions(population, 0))

    @property
    def reference_points(self) -> ReferencePoints:
        return self.steady_fishery.msy

    @cached_property
    def yearly_fisheries(self) -> list[SteadyFishery]:
        """With each year's own biology, in this trial. Years that are alike share one."""
        made, found = {}, []
        for row, year in enumerate(self.years.tolist()):
            key = (self.biology_year(year), self.curve_year(year), *(f[row].tobytes() for f in self.biology_factors))
            if key not in made:
                made[key] = self.steady_fishery_under(self.conditions_in(year, self.future.biology))
            found.append(made[key])
        return found

    def multiplier(self, changes: Iterable[Change], **names: str) -> np.ndarray:
        """The product of the changes that cover these names [year]."""
        paths = [change.multiplier(self.years, self.first_year) for change in changes if change.covers(**names)]
        return np.prod([np.ones(len(self.years)), *paths], axis=0)

    def by_stock(self, changes: Iterable[Change]) -> np.ndarray:
        """[year, stock]."""
        return np.column_stack([self.multiplier(changes, stocks=stock) for stock in self.om.spec.stocks])

    @cached_property
    def real_catches(self) -> dict[int, np.ndarray]:
        """Catches [stock and fleet's unit] that are known for years after the model's last."""
        later, units = self.om.model.later_catches, self.om.model.units
        if later is None or later.empty or self.is_wound_back:
            return {}
        # Where a fleet's catch is split further, as by sex, the split is that of the model's last year.
        last_catches = self.om.model.data.catches[-1] + 1e-100
        series = [(unit.stock, unit.fleet) for unit in units]
        is_same_series = np.array([[one == other for other in series] for one in series])
        split = last_catches / (is_same_series @ last_catches)
        found = {}
        for year, rows in later.dropna(subset="catch").groupby("year"):
            known = rows.set_index(["stock", "fleet"])["catch"].to_dict()
            found[int(year)] = split * [known.get(key, 0.0) for key in series]
        return found


def last_year_of_change(om: OperatingModel) -> int:
    """The last for which the model gives biology or curves of their own, or else the last of its history."""
    start = om.spec.years[1] + 1
    return max([*om.model.later_at_age, Outlook(om, Future(), start, start).last_change_of_curve])
