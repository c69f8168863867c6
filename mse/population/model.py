"""A model's declaration and parameter values, turned into the arrays of the one population model."""

from functools import cached_property

import numpy as np

from mse.data.arrays import CatchUnit, ModelData
from mse.population.backend import Array, Backend
from mse.population.biology import Biology
from mse.population.dynamics import Conditions, by_cell, spawning_biomass
from mse.population.equilibrium import numbers_per_recruit
from mse.population.harvest import CatchRule, Pattern
from mse.population.movement import movement_by_age, settlement_shares
from mse.population.recruitment import StockRecruit
from mse.population.selectivity import Selection, select
from mse.specs.fishery import Index, Period
from mse.specs.model import ModelSpec
from mse.specs.parameters import BIAS_SHARES, FISHING_RATES, Values

MAX_PAST_EXPLOITATION = 0.95


class Population:
    def __init__(self, be: Backend, spec: ModelSpec, units: list[CatchUnit], data: ModelData, values: Values) -> None:
        self.be, self.spec, self.units, self.data, self.values = be, spec, units, data, values
        self.stocks = list(spec.stocks)
        self.shape = (len(self.stocks), spec.sexes, len(spec.regions), len(spec.age_list))
        self.rule = CatchRule(spec.catch_equation == "pope", MAX_PAST_EXPLOITATION, soft_cap=True)
        self.biology = {name: Biology(be, spec, name, data.at_age[name], values) for name in self.stocks}
        self._selections: dict[tuple[str, str, float], Selection] = {}

    @property
    def fitted_rates(self) -> Array | None:
        """[year, unit], where they are parameters."""
        rates = self.values.numbers.get(FISHING_RATES)
        return None if rates is None else rates.reshape(self.data.catches.shape)

    def bias_shares(self, stock: str) -> Array:
        """[year]."""
        return self.values.numbers[BIAS_SHARES].reshape(-1, len(self.stocks))[:, self.stocks.index(stock)]

    @cached_property
    def catch_errors(self) -> np.ndarray:
        """[year, unit]: the stated SD of each log catch, or 0."""
        return np.column_stack([self.spec.catch_errors(unit.fleet) for unit in self.units])

    def _in_every_region(self, by_stock: list[Array]) -> Array:
        stacked = self.be.xp.stack(by_stock, axis=1)[:, :, :, None, :]
        return self.be.xp.broadcast_to(stacked, (len(stacked), *self.shape))

    @cached_property
    def mortality(self) -> Array:
        return self._in_every_region([biology.mortality for biology in self.biology.values()])

    @cached_property
    def fecundity(self) -> Array:
        return self._in_every_region([biology.fecundity for biology in self.biology.values()])

    @cached_property
    def settlement(self) -> Array:
        return self.be.xp.stack([settlement_shares(self.spec, s, self.data, self.values) for s in self.stocks])

    @cached_property
    def _movements(self) -> list[Array]:
        pairs = [movement_by_age(self.be, self.spec, stock, self.data, self.values) for stock in self.stocks]
        return [self.be.xp.stack(matrices) for matrices in zip(*pairs, strict=True)]

    def movement(self, is_one_region: Array = False) -> Array:
        moving, mixing = self._movements
        return self.be.xp.where(is_one_region, mixing, moving)

    @cached_property
    def is_one_region(self) -> np.ndarray:
        """The years in which the regions are not yet told apart."""
        return self.spec.year_list < (self.spec.regions_from or self.spec.years[0])

    @cached_property
    def curve(self) -> StockRecruit:
        """R0 follows from SSB0 and the first year's biology."""
        xp, stocks = self.be.xp, self.spec.stocks.values()
        unfished = numbers_per_recruit(self.be, xp.exp(-self.mortality[0, :, :, :1]), None, None)
        ssb0 = xp.stack([self.values[stock.ssb0] for stock in stocks])
        return StockRecruit(
            r0=ssb0 / spawning_biomass(unfished, self.fecundity[0, :, :, :1]),
            ssb0=ssb0,
            steepness=xp.stack([self.values[stock.recruitment.steepness] for stock in stocks]),
            gamma=xp.stack([self.values[stock.recruitment.gamma] for stock in stocks]),
            is_ricker=np.array([stock.recruitment.form == "ricker" for stock in stocks]),
        )

    def _selection(self, stock: str, periods: list[Period], timing: float) -> Selection:
        key = (stock, repr(periods), timing)
        if key not in self._selections:
            self._selections[key] = select(self.biology[stock], periods, timing)
        return self._selections[key]

    def fleet_selection(self, fleet: str, stock: str, timing: float | None = None) -> Selection:
        periods = self.spec.fleets[fleet].selectivity[stock]
        return self._selection(stock, periods, self.spec.catch_weight_timing if timing is None else timing)

    def index_selections(self, index: Index, stock: str) -> list[Selection]:
        """What each gear of an index selects."""
        timing = index.time_of_year
        if index.ages:
            ages, biology = self.spec.age_list, self.biology[stock]
            seen = np.broadcast_to((ages >= index.ages[0]) & (ages <= index.ages[1]), biology.shape) * 1.0
            usual = Selection(seen, seen * biology.weight(timing), None)
        elif index.fleet:
            usual = self.fleet_selection(index.fleet, stock, timing)
        else:
            usual = self._selection(stock, [Period(curve=index.selectivity)], timing)
        return [
            self._selection(stock, [Period(curve=gear.selectivity)], timing) if gear.selectivity else usual
            for gear in index.gears.values()
        ] or [usual]

    def regions_of(self, regions: list[str] | None) -> np.ndarray:
        """[year, region]: 1 where a fleet or an index reaches."""
        return np.maximum(self.spec.region_mask(regions), self.is_one_region[:, None])

    def index_regions(self, index: Index) -> np.ndarray:
        return self.regions_of(index.regions or (self.spec.fleets[index.fleet].regions if index.fleet else None))

    def sex_mask(self, unit: CatchUnit) -> np.ndarray:
        return np.array([[unit.sex in (None, sex)] for sex in range(self.spec.sexes)], dtype=float)

    def in_cells(self, stock: str, by_age: Array, regions: np.ndarray) -> Array:
        """One stock's [year, sex, age] as [year, cell], and zero in other stocks and regions."""
        is_stock = np.array([name == stock for name in self.stocks])[:, None, None, None]
        return by_cell(by_age[:, None, :, None, :] * (is_stock * regions[:, None, None, :, None]))

    @cached_property
    def pattern(self) -> Pattern:
        """[year, unit, cell]."""

        def of(unit: CatchUnit, part: int) -> Array:
            selected = self.fleet_selection(unit.fleet, unit.stock)[part] * self.sex_mask(unit)
            return self.in_cells(unit.stock, selected, self.regions_of(self.spec.fleets[unit.fleet].regions))

        return Pattern(*(self.be.xp.stack([of(unit, part) for unit in self.units], axis=1) for part in (0, 1)))

    @cached_property
    def unit_stocks(self) -> np.ndarray:
        """[unit, stock], one-hot."""
        return np.array([[unit.stock == stock for stock in self.stocks] for unit in self.units], dtype=float)

    def conditions(self, row: int) -> Conditions:
        pattern = Pattern(self.pattern.selectivity[row], self.pattern.by_weight[row])
        movement = self.movement(self.is_one_region[row])
        return Conditions(self.mortality[row], self.fecundity[row], pattern, self.curve, self.settlement, movement)
