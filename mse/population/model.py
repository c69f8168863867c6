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
from mse.population.retention import Catch, Retention, retention, selection_of, split_catch
from mse.population.selectivity import Selection, select, shifted
from mse.specs.fishery import CatchPart, Index, Period
from mse.specs.model import ModelSpec
from mse.specs.parameters import BIAS_SHARES, FISHING_RATES, Values

MAX_PAST_EXPLOITATION = 0.95


class Population:
    def __init__(
        self,
        be: Backend,
        spec: ModelSpec,
        units: list[CatchUnit],
        data: ModelData,
        values: Values,
        years: np.ndarray | None = None,
    ) -> None:
        """`years` are those of the rows of the at_age table, if they are not the history's."""
        self.be, self.spec, self.units, self.data, self.values = be, spec, units, data, values
        self.years = spec.year_list if years is None else years
        self.stocks = list(spec.stocks)
        self.shape = (len(self.stocks), spec.sexes, len(spec.regions), len(spec.age_list))
        self.rule = CatchRule(spec.catch_equation == "pope", MAX_PAST_EXPLOITATION, soft_cap=True)
        self.biology = {name: Biology(be, spec, name, data.at_age[name], values, self.years) for name in self.stocks}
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
    def before_spawning(self) -> tuple[Array, ...]:
        """The shares of natural and of fishing mortality. There are none if every stock spawns at the start."""
        given = [biology.stock.before_spawning for biology in self.biology.values()]
        if not any(map(any, given)):
            return ()
        by_stock = [
            map(biology.share_of_year, pair) for biology, pair in zip(self.biology.values(), given, strict=True)
        ]
        return tuple(self._in_every_region(list(shares)) for shares in zip(*by_stock, strict=True))

    @cached_property
    def mean_f_ages(self) -> np.ndarray:
        """[stock, 2], as `stock_fishing` takes them."""
        spans = [stock.mean_f_ages for stock in self.spec.stocks.values()]
        return np.array([np.add(span, (0, 1)) - self.spec.ages[0] if span else (0, 0) for span in spans])

    @cached_property
    def settlement(self) -> Array:
        return self.be.xp.stack([settlement_shares(self.spec, s, self.data, self.values) for s in self.stocks])

    @cached_property
    def sex_shares(self) -> np.ndarray:
        """[stock, sex, 1], of the recruits."""
        females = np.array([stock.female_share for stock in self.spec.stocks.values()])
        by_sex = [females, 1 - females] if self.spec.sexes == 2 else [np.ones_like(females)]
        return np.column_stack(by_sex)[:, :, None]

    @cached_property
    def recruit_shares(self) -> Array:
        """[stock, sex, region]."""
        return self.sex_shares * self.settlement[:, None, :]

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
        return self.years < (self.spec.regions_from or self.spec.years[0])

    @cached_property
    def curve(self) -> StockRecruit:
        """R0 and SSB0 follow from one another, with the first year's biology."""
        xp, values, stocks = self.be.xp, self.values, self.spec.stocks.values()
        mortality, fecundity, *before = (
            part[0, :, :, :1] for part in (self.mortality, self.fecundity, *self.before_spawning)
        )
        first = Conditions(mortality, fecundity, None, None, None, None, *before)  # type: ignore[arg-type]
        unfished = numbers_per_recruit(self.be, xp.exp(-mortality), self.sex_shares, None)
        per_recruit = spawning_biomass(self.be, self.rule, unfished, first, 0.0)
        size, is_r0 = xp.stack([values[stock.size] for stock in stocks]), np.array([not stock.ssb0 for stock in stocks])
        curves = [stock.recruitment for stock in stocks]
        is_hockey_stick = np.array([curve.form == "hockey_stick" for curve in curves])
        breakpoint = xp.stack([values[curve.breakpoint or 0.2] for curve in curves])
        steepness = xp.stack([values[curve.steepness] if curve.has_steepness else 1.0 for curve in curves])
        return StockRecruit(
            r0=xp.where(is_r0, size, size / per_recruit),
            ssb0=xp.where(is_r0, size * per_recruit, size),
            steepness=xp.where(is_hockey_stick, xp.minimum(0.2 / breakpoint, 1), steepness),
            gamma=xp.stack([values[curve.gamma] for curve in curves]),
            is_ricker=np.array([curve.form == "ricker" for curve in curves]),
            is_hockey_stick=is_hockey_stick,
            breakpoint=breakpoint,
            rounding=np.array([curve.rounding for curve in curves], dtype=float),
        )

    def _selection(self, stock: str, periods: list[Period], timing: float) -> Selection:
        key = (stock, repr(periods), timing)
        if key not in self._selections:
            self._selections[key] = select(self.biology[stock], periods, timing)
        return self._selections[key]

    def fleet_selection(self, fleet: str, stock: str, timing: float | None = None) -> Selection:
        """All the fish that the fleet catches, whether it keeps them or not."""
        periods = self.spec.fleets[fleet].selectivity[stock]
        return self._selection(stock, periods, self.spec.catch_weight_timing if timing is None else timing)

    def retention(self, fleet: str, stock: str, timing: float | None = None) -> Retention:
        given, met = self.spec.fleets[fleet].retention.get(stock, 1.0), self.fleet_selection(fleet, stock, timing)
        return retention(self.biology[stock], given, met, self.spec.catch_weight_timing if timing is None else timing)

    def discard_mortality(self, fleet: str, stock: str) -> Array:
        return self.values[self.spec.fleets[fleet].discard_mortality.get(stock, 1.0)]

    def fleet_catch(self, fleet: str, stock: str, timing: float | None = None, older_by: float = 0) -> Catch:
        """[year, sex, age]. `older_by` moves selectivity to older fish by so many ages, and leaves retention."""
        biology, met = self.biology[stock], self.fleet_selection(fleet, stock, timing)
        if older_by:
            met = shifted(met, older_by, biology.weight(self.spec.catch_weight_timing if timing is None else timing))
        return split_catch(biology, self.spec.fleets[fleet], met, self.retention(fleet, stock, timing))

    def part_of_catch(
        self, fleet: str, stock: str, part: CatchPart | None = None, timing: float | None = None, older_by: float = 0
    ) -> Selection:
        """By default, the part that the fleet's catches record."""
        declared, met = self.spec.fleets[fleet], self.fleet_selection(fleet, stock, timing)
        part = part or declared.recorded
        if stock not in declared.retention and not declared.catch_weight and part != "discards" and not older_by:
            return met
        kept, catch = self.retention(fleet, stock, timing), self.fleet_catch(fleet, stock, timing, older_by)
        return selection_of(part, met, kept, catch, self.discard_mortality(fleet, stock))

    def index_selections(self, index: Index, stock: str, older_by: float = 0) -> list[Selection]:
        """What each gear of an index selects. `older_by` is as for the catch of its fleet."""
        timing = index.time_of_year
        if index.ages:
            ages, biology = self.spec.age_list, self.biology[stock]
            seen = np.broadcast_to((ages >= index.ages[0]) & (ages <= index.ages[1]), biology.shape) * 1.0
            usual = Selection(seen, seen * biology.weight(timing), None)
        elif index.fleet:
            usual = self.part_of_catch(index.fleet, stock, None, timing, older_by)
        else:
            usual = self._selection(stock, [Period(curve=index.selectivity)], timing)
        by_gear = [
            self._selection(stock, [Period(curve=gear.selectivity)], timing)
            if gear.selectivity and not older_by
            else usual
            for gear in index.gears.values()
        ] or [usual]
        if index.survey_weight:
            weight = self.biology[stock].weight_column(index.survey_weight)
            return [seen._replace(by_weight=seen.at_age * weight) for seen in by_gear]
        return by_gear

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

    def by_unit(self, of_unit: list[Array]) -> Array:
        """Each unit's [year, sex, age] as [year, unit, cell], and zero where it does not fish."""
        placed = [
            self.in_cells(
                unit.stock, values * self.sex_mask(unit), self.regions_of(self.spec.fleets[unit.fleet].regions)
            )
            for unit, values in zip(self.units, of_unit, strict=True)
        ]
        return self.be.xp.stack(placed, axis=1)

    def measured(self, part: CatchPart | None) -> Array:
        """[year, unit, cell]: a part of the catch, in the mass or the numbers in which each fleet's is recorded."""
        found = []
        for stock, fleet, _ in self.units:
            selected = self.part_of_catch(fleet, stock, part)
            found.append(selected.at_age if self.spec.fleets[fleet].catch_in == "numbers" else selected.by_weight)
        return self.by_unit(found)

    @cached_property
    def pattern(self) -> Pattern:
        """[year, unit, cell], counting the catch as its table records it."""
        killed = [self.part_of_catch(unit.fleet, unit.stock, "removals").at_age for unit in self.units]
        return Pattern(self.by_unit(killed), self.measured(None))

    def unit_catch(self, older_by: Array = None) -> Catch:
        """[year, unit, cell]."""
        shifts = np.zeros(len(self.units)) if older_by is None else older_by
        catches = [self.fleet_catch(u.fleet, u.stock, None, ages) for u, ages in zip(self.units, shifts, strict=True)]
        return Catch(*(self.by_unit(list(parts)) for parts in zip(*catches, strict=True)))

    @cached_property
    def discard_mortalities(self) -> Array:
        """[unit, 1]."""
        return self.be.xp.stack([self.discard_mortality(unit.fleet, unit.stock) for unit in self.units])[:, None]

    @cached_property
    def tac_pattern(self) -> Pattern:
        """[year, unit, cell], counting the catch as the TAC does."""
        return self.unit_catch().pattern(self.discard_mortalities, self.spec.tac_counts)

    @cached_property
    def is_bycatch(self) -> np.ndarray:
        """[unit]."""
        return np.array([bool(self.spec.fleets[unit.fleet].bycatch) for unit in self.units])

    @cached_property
    def unit_stocks(self) -> np.ndarray:
        """[unit, stock], one-hot."""
        return np.array([[unit.stock == stock for stock in self.stocks] for unit in self.units], dtype=float)

    @property
    def all_conditions(self) -> Conditions:
        """With the years on a first axis, and no movement."""
        before = self.before_spawning
        return Conditions(self.mortality, self.fecundity, self.pattern, self.curve, self.recruit_shares, None, *before)

    def conditions(self, row: int) -> Conditions:
        pattern = Pattern(self.pattern.selectivity[row], self.pattern.by_weight[row])
        movement = self.movement(self.is_one_region[row])
        before = (shares[row] for shares in self.before_spawning)
        return Conditions(
            self.mortality[row], self.fecundity[row], pattern, self.curve, self.recruit_shares, movement, *before
        )
