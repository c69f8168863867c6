"""The closed loop, for one block of replicates."""

import copy
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mse.data.arrays import SeriesKey
from mse.errors import InputError
from mse.management.constrained import Constrained
from mse.management.consulting import consult
from mse.management.procedure import Procedure
from mse.population.lognormal import lognormal_bias
from mse.projection.kernel import KernelPopulation
from mse.projection.noise import lognormal
from mse.projection.observer import Observer
from mse.projection.plan import REFERENCES, Plan, Reference
from mse.projection.recruitment import FutureRecruitment
from mse.projection.step import Outcome
from mse.projection.streams import Streams
from mse.projection.trajectories import BY_STOCK, Trajectories
from mse.projection.twin import ArrayPopulation

_SHORTFALL = 1e-9
# Freeing one large array teaches glibc's allocator to keep such memory. Each block then reuses that of the one
# before, where it would otherwise spend up to a fifth of its time on fresh pages.
np.empty(32_000_000, dtype=np.uint8)


class Manager(NamedTuple):
    """Who sets the catch: a procedure, or the engine itself in a reference run."""

    label: str
    rule: Procedure | Reference


class Projection(NamedTuple):
    trajectories: Trajectories
    earlier_index: dict[SeriesKey, dict[int, np.ndarray]]  # simulated for years before the first
    log: dict[str, np.ndarray]  # [year, replicate], for the first few replicates


def project(
    plan: Plan,
    manager: Manager,
    seed: int,
    replicates: range,
    *,
    logged: int = 0,
    engine: type[KernelPopulation | ArrayPopulation] = KernelPopulation,
) -> Projection:
    """Run the replicates to the plan's last year, keeping the decision log of those numbered below `logged`."""
    loop = _Loop(plan, manager, Streams(seed, plan.model, replicates), logged, engine)
    for row, year in enumerate(plan.years):
        loop.advise(row, year)
        wanted = loop.implement(row, year)
        outcome = loop.population.advance(plan.steps[row], loop.recruitment_multipliers(year), wanted)
        loop.record(row, wanted, outcome)
        loop.observe(row, year, outcome)
    return loop.result()


class _Loop:
    def __init__(
        self,
        plan: Plan,
        manager: Manager,
        streams: Streams,
        logged: int,
        engine: type[KernelPopulation | ArrayPopulation],
    ) -> None:
        self.plan = plan
        self.label = manager.label
        self.rule = copy.deepcopy(manager.rule)  # a procedure that keeps notes must not share them between blocks
        self.streams = streams
        replicates, years = len(streams.replicates), len(plan.years)
        self.population = engine(plan.start, replicates, plan.draws)
        self.observer = Observer(plan, streams)
        self.recruitment = [FutureRecruitment(stock_plan, streams) for stock_plan in plan.recruitment]

        self.tacs = np.empty((years + 1, replicates))  # from the year before the first
        self.tacs[0] = plan.agreed_tacs[plan.years[0] - 1]
        self.shortfall = np.zeros((years, replicates), dtype=bool)
        self.review = np.zeros((years, replicates), dtype=bool)
        self.truth = {name: np.empty((len(plan.stocks), years, replicates)) for name in BY_STOCK}
        self.logged = max(0, min(replicates, logged - streams.replicates.start))
        self.log: dict[str, np.ndarray] = {}

        for stock, recruitment in enumerate(self.recruitment):
            for age in range(1, plan.uncertain_ages):  # the youngest are the recruits, which have their own error
                self.population.scale(stock, age, recruitment.start_multiplier(age, plan.years[0]))

    def advise(self, row: int, year: int) -> None:
        fixed_tacs = self.rule.fixed_tacs if isinstance(self.rule, Constrained) else {}
        if year in fixed_tacs and year in self.plan.agreed_tacs and year not in self.plan.stated_tacs:
            self.tacs[row + 1] = fixed_tacs[year]  # a known catch stands for the TAC only where none is given
        elif year in self.plan.agreed_tacs:
            self.tacs[row + 1] = self.plan.agreed_tacs[year]
        elif isinstance(self.rule, Procedure):
            data = self.observer.observations(year - 1, self.tacs[row])
            place = f"procedure {self.label}, model {self.plan.model}"
            decision = consult(self.rule, data, place, self.streams.replicates)
            self.tacs[row + 1] = decision.tac
            self.review[row] = decision.review
            if self.logged:
                self._keep_log(row, decision.log)

    def _keep_log(self, row: int, entries: Mapping[str, np.ndarray]) -> None:
        for name, values in entries.items():
            if name not in self.log:
                self.log[name] = np.full((len(self.plan.years), self.logged), np.nan)
            self.log[name][row] = values[: self.logged] if values.ndim else values

    def implement(self, row: int, year: int) -> np.ndarray:
        """The catch that the fleets try to take, or in a reference run, the multiple of FMSY."""
        plan, tac = self.plan, self.tacs[row + 1]
        if plan.steps[row].as_rates and isinstance(self.rule, str):
            return np.full(len(tac), REFERENCES[self.rule])
        if year in plan.real_catches:
            return np.full(len(tac), plan.real_catches[year])
        wanted = tac * plan.catch_factors[row]
        if plan.catch_sd:
            errors = self.streams.normals("catch", year)
            wanted *= lognormal(errors, plan.catch_sd, -lognormal_bias(plan.catch_sd))
        return wanted

    def recruitment_multipliers(self, year: int) -> np.ndarray:
        multipliers = np.empty((len(self.plan.stocks), len(self.streams.replicates)))
        for stock, recruitment in enumerate(self.recruitment):
            multipliers[stock] = recruitment.multiplier(year)
        return multipliers

    def record(self, row: int, wanted: np.ndarray, outcome: Outcome) -> None:
        for name, stored in self.truth.items():
            stored[:, row] = getattr(outcome, name)
        landed = sum(outcome.catch[1:], outcome.catch[0])
        if self.plan.steps[row].as_rates:
            self.tacs[row + 1] = landed
        else:
            np.less(landed, wanted * (1 - _SHORTFALL), out=self.shortfall[row])

    def observe(self, row: int, year: int, outcome: Outcome) -> None:
        hidden = 1.0 if year in self.plan.real_catches else self.plan.unreported_factors[row]
        self.observer.report_catch(year, outcome.catch * (1 / hidden))
        for key, abundance in zip(self.plan.series, outcome.abundance, strict=True):
            self.observer.survey(key, year, abundance)

    def _require_numbers(self) -> None:
        """A comparison with NaN is false, so a risk counted from one would read as safe. It lasts to the last year."""
        if all(np.isfinite(values[:, -1]).all() for values in self.truth.values()):
            return
        is_lost = ~np.isfinite(np.sum(list(self.truth.values()), axis=0)).all(axis=0)
        row, replicate = np.argwhere(is_lost)[0]
        raise InputError(
            f"procedure {self.label}, model {self.plan.model}, replicate {self.streams.replicates[replicate]}: the "
            f"stock's size is not a number in {self.plan.years[row]}. Look for an extreme value in the model or trial."
        )

    def result(self) -> Projection:
        plan, observer = self.plan, self.observer
        observer.finish()
        self._require_numbers()
        by_stock = {name: dict(zip(plan.stocks, values, strict=True)) for name, values in self.truth.items()}
        whole = Trajectories(
            years=range(plan.years[0], plan.years[-1] + 1),
            tac=self.tacs[1:],
            previous_tac=self.tacs[:-1],
            shortfall=self.shortfall,
            review=self.review,
            catch=by_stock["catch"],
            ssb=by_stock["ssb"],
            recruitment=by_stock["recruitment"],
            fishing=by_stock["fishing"],
            index={key: rows[plan.years[0] - observer.first_year :] for key, rows in observer.index.items()},
            benchmarks=plan.benchmarks,
            draws=plan.draws,
        )
        # These years bridge the gap between the model's last year and the first year of the results.
        bridge = range(plan.years[0], plan.first_year)
        earlier_index = {}
        for key, rows in observer.index.items():
            earlier_years = [*plan.series[key].past_abundance, *bridge]
            earlier_index[key] = {year: rows[year - observer.first_year] for year in earlier_years}
        log = {name: values[len(bridge) :] for name, values in self.log.items()}
        return Projection(whole.between(plan.first_year, plan.years[-1]), earlier_index, log)
