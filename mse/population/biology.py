"""One stock's mortality, weight and maturity as arrays [year, sex, age], from its equations or its table."""

from functools import cached_property

import numpy as np

from mse.files import cells
from mse.population import growth
from mse.population.backend import Array, Backend
from mse.specs.model import ModelSpec
from mse.specs.parameters import Values
from mse.specs.stock import Growth, Mortality


def logistic(be: Backend, at: Array, half: Array, width: Array) -> Array:
    return 1 / (1 + be.xp.exp(-be.xp.clip((at - half) / width, -60, 60)))


def mortality_at_age(mortality: Mortality, values: Values, ages: np.ndarray) -> Array:
    """2006 B33, as alpha + beta / (age + 1) between two ages and flat outside them."""
    first, last = mortality.ages
    youth = (1 / (np.clip(ages, first, last) + 1) - 1 / (last + 1)) / (1 / (first + 1) - 1 / (last + 1))
    return values[mortality.young] * youth + values[mortality.old or mortality.young] * (1 - youth)


class Biology:
    def __init__(
        self, be: Backend, spec: ModelSpec, stock: str, table: dict[str, Array], values: Values, years: np.ndarray
    ) -> None:
        self.be, self.spec, self.stock, self.table, self.values = be, spec, spec.stocks[stock], table, values
        self.years = years
        self.shape = (len(years), spec.sexes, len(spec.age_list))
        # Each is worked out once, since a fit would compile every repeat, and follow each back for the gradient.
        self._weights: dict[float, Array] = {}
        self._matrices: dict[float, Array] = {}
        self.curves: dict[tuple[str, bool], Array] = {}  # kept here by selectivity.py

    def column(self, name: str) -> Array:
        return self.table[cells.label(name)]

    def weight_column(self, name: str) -> Array:
        return self.column(name) * self.spec.units.weight_scale

    @property
    def _growths(self) -> list[Growth]:
        assert self.stock.growth is not None
        return [self.stock.growth, self.stock.male_growth or self.stock.growth][: self.spec.sexes]

    def _every_year(self, by_sex: list[Array]) -> Array:
        return self.be.xp.broadcast_to(self.be.xp.stack(by_sex[: self.spec.sexes]), self.shape)

    @cached_property
    def mortality(self) -> Array:
        declared = self.stock.mortality
        if declared is None:
            return self.table["natural_mortality"]
        female = mortality_at_age(declared, self.values, self.spec.age_list)
        return self._every_year([female, female * self.values[declared.male_factor]])

    def weight(self, timing: float) -> Array:
        """Mean weight at this fraction of the year.

        With tabulated catch weights, it runs in a line from the start of the year to when the catch is weighed.
        """
        if timing not in self._weights:
            self._weights[timing] = self._weight(timing)
        return self._weights[timing]

    def _weight(self, timing: float) -> Array:
        if timing > 0 and "catch_weight" in self.table:
            catch_weight = self.table["catch_weight"] * self.spec.units.weight_scale
            grown = timing / (self.spec.catch_weight_timing or 0.5)
            if grown >= 1 or self.spec.index_weights == "catch":
                return catch_weight
            return (1 - grown) * self.weight(0) + grown * catch_weight
        if "weight" in self.table:
            return self.table["weight"] * self.spec.units.weight_scale
        ages = self.spec.age_list + timing
        by_sex = [
            growth.weight_at_length(curve, self.values, growth.mean_length(self.be, curve, self.values, ages))
            for curve in self._growths
        ]
        return self._every_year(by_sex) * self.spec.units.weight_scale

    def lengths_at_age(self, timing: float) -> Array:
        """[sex, age, length] at this fraction of the year."""
        if timing not in self._matrices:
            ages, edges = self.spec.age_list + timing, self.spec.length_edges
            by_sex = [growth.age_length_matrix(self.be, g, self.values, ages, edges) for g in self._growths]
            self._matrices[timing] = self.be.xp.stack(by_sex)
        return self._matrices[timing]

    @cached_property
    def weight_at_length(self) -> Array:
        by_sex = [growth.weight_at_length(g, self.values, self.spec.length_midpoints) for g in self._growths]
        return self.be.xp.stack(by_sex) * self.spec.units.weight_scale

    @cached_property
    def maturity(self) -> Array:
        declared, values, timing = self.stock.maturity, self.values, self.stock.spawning_time
        if declared is None:
            return self.table.get("maturity", np.ones(self.shape))
        half = declared.age or declared.length
        assert half is not None
        at = self.spec.age_list if declared.age else self.spec.length_midpoints
        if declared.width is None:
            mature = self.be.xp.where(at >= values[half], 1.0, 0.0)
        else:
            mature = logistic(self.be, at, values[half], values[declared.width])
        return self._every_year([mature] * 2 if declared.age else [one @ mature for one in self.lengths_at_age(timing)])

    @cached_property
    def fecundity(self) -> Array:
        """Spawning biomass, or eggs, per fish. Age 0 has none, since it is born of that biomass."""
        stock = self.stock
        if stock.fecundity:
            output = self.column(stock.fecundity)
        elif stock.spawning_weight:
            output = self.weight_column(stock.spawning_weight)
        else:  # a table's `weight` is that of the stock, and is taken as it is
            output = self.weight(0 if "weight" in self.table else stock.spawning_time)
        is_counted = (np.arange(self.spec.sexes) == 0) | (stock.spawners == "both")
        spawns = np.outer(is_counted, self.spec.age_list > 0)
        return self.maturity * output * spawns * stock.spawning_share

    def share_of_year(self, given: float | str) -> Array:
        return self.column(given) if isinstance(given, str) else np.full(self.shape, given)
