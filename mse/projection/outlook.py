"""An operating model at the moment its projection starts, with the scenario's assumptions about what follows."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mse.conditioning.conditioned import OperatingModel
from mse.population.backend import NUMPY
from mse.population.dynamics import Conditions
from mse.population.harvest import CatchRule
from mse.population.model import Population
from mse.population.recent_fishery import msy_conditions
from mse.population.reference_points import ReferencePoints, reference_points
from mse.specs.future import Change, Future


@dataclass(frozen=True, eq=False)
class Outlook:
    """Results run from `first_year`. A model that ends earlier is bridged to it, and a later one is wound back."""

    om: OperatingModel
    future: Future
    first_year: int
    last_year: int
    base_future: Future | None = None  # of a trial, which keeps the base case's reference points
    drawn_variances: Mapping[str, np.ndarray] | None = None  # of the parameters, if those of `om` are a draw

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

    def population_in(self, year: int) -> Population:
        """The population whose `row` has the biology and selectivity of a projected year."""
        om, biology_year = self.om, self.biology_year(year)
        if biology_year is None:
            return om.population
        at_age = copy.deepcopy(om.model.data.at_age)
        for stock, table in at_age.items():
            for column, values in table.items():
                values[self.row] = om.model.later_at_age[biology_year][stock][column]
        population = Population(NUMPY, om.spec, om.model.units, om.model.data._replace(at_age=at_age), om.values)
        population.curve = om.population.curve
        return population

    @property
    def msy_rule(self) -> CatchRule:
        return CatchRule(self.om.population.rule.is_pope, (self.base_future or self.future).max_exploitation)

    @cached_property
    def msy_conditions(self) -> Conditions:
        """With the biology, selectivity and mix of fleets at which the base case ends."""
        future = self.base_future or self.future
        population = self.population_in(self.last_year)
        return msy_conditions(population, self.om.history, self.row, future.share_years, future.fleet_shares)

    @cached_property
    def reference_points(self) -> ReferencePoints:
        return reference_points(self.msy_rule, self.msy_conditions)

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
        if later is None or self.is_wound_back:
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
