"""An operating model at the moment its projection starts, with the scenario's assumptions about what follows."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mse.conditioning.conditioned import OperatingModel
from mse.specs.future import Change, Future


@dataclass(frozen=True, eq=False)
class Outlook:
    """Results run from `first_year`. A model that ends earlier is bridged to it, and a later one is wound back."""

    om: OperatingModel
    future: Future
    first_year: int
    last_year: int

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
