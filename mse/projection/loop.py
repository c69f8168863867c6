"""The closed loop, for one block of replicates."""

import copy
from typing import NamedTuple

import numpy as np

from mse.data.arrays import SeriesKey
from mse.management.consulting import consult
from mse.management.procedure import Procedure
from mse.projection.kernel import KernelPopulation
from mse.projection.noise import Noise, lognormal
from mse.projection.observer import Observer
from mse.projection.plan import REFERENCES, Plan, Reference
from mse.projection.step import Outcome
from mse.projection.streams import Streams
from mse.projection.trajectories import Trajectories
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
        outcome = loop.population.advance(plan.steps[row], loop.recruitment_luck(row, year), wanted)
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
        self.plan, self.label, self.streams, count = plan, manager.label, streams, len(streams.replicates)
        self.rule = copy.deepcopy(manager.rule)  # a procedure that keeps notes must not share them between blocks
        self.population, self.observer = engine(plan.start, count), Observer(plan, streams)
        self.recruitment_noise = [
            Noise(streams, f"recruitment {stock}", own.autocorrelation, own.last_error)
            for stock, own in zip(plan.stocks, plan.recruitment, strict=True)
        ]
        shape = (len(plan.years), count)
        self.tacs = np.empty((shape[0] + 1, count))  # from the year before the first
        self.tacs[0] = plan.agreed_tacs[plan.years[0] - 1]
        self.shortfall, self.review = np.zeros(shape, dtype=bool), np.zeros(shape, dtype=bool)
        self.truth = np.empty((4, len(plan.stocks), *shape))
        self.logged = max(0, min(count, logged - streams.replicates.start))
        self.log: dict[str, np.ndarray] = {}
        for at, (stock, own) in enumerate(zip(plan.stocks, plan.recruitment, strict=True)):
            for age in range(1, plan.uncertain_ages):  # the youngest are the recruits, which have their own error
                errors = streams.normals(f"start {stock} {age}", plan.years[0])
                self.population.scale(
                    at, age, lognormal(errors, own.start_sigma, -own.bias_correction * own.start_sigma**2 / 2)
                )

    def advise(self, row: int, year: int) -> None:
        if year in self.plan.agreed_tacs:
            self.tacs[row + 1] = self.plan.agreed_tacs[year]
        elif isinstance(self.rule, Procedure):
            data = self.observer.observations(year - 1, self.tacs[row])
            decision = consult(
                self.rule, data, f"procedure {self.label}, model {self.plan.model}", self.streams.replicates
            )
            self.tacs[row + 1], self.review[row] = decision.tac, decision.review
            for name, values in decision.log.items() if self.logged else ():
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
            wanted *= lognormal(self.streams.normals("catch", year), plan.catch_sd, -(plan.catch_sd**2) / 2)
        return wanted

    def recruitment_luck(self, row: int, year: int) -> np.ndarray:
        luck = np.empty((len(self.plan.stocks), len(self.streams.replicates)))
        for at, (own, noise) in enumerate(zip(self.plan.recruitment, self.recruitment_noise, strict=True)):
            errors = lognormal(noise.draw(year), own.sigma, -own.bias_correction * own.sigma**2 / 2)
            np.multiply(errors, own.factors[row], out=luck[at])
        return luck

    def record(self, row: int, wanted: np.ndarray, outcome: Outcome) -> None:
        for stored, values in zip(self.truth, outcome, strict=False):
            stored[:, row] = values
        landed = sum(outcome.catch[1:], outcome.catch[0])
        if self.plan.steps[row].as_rates:
            self.tacs[row + 1] = landed
        else:
            np.less(landed, wanted * (1 - _SHORTFALL), out=self.shortfall[row])

    def observe(self, row: int, year: int, outcome: Outcome) -> None:
        hidden = 1.0 if year in self.plan.real_catches else self.plan.unreported_factors[row]
        self.observer.report_catch(year, outcome.catch * (1 / hidden))
        for at, key in enumerate(self.plan.series):
            self.observer.survey(key, year, outcome.abundance[at])

    def result(self) -> Projection:
        plan, bridge = self.plan, self.plan.first_year - self.plan.years[0]
        ssb, recruitment, catch, fishing = (dict(zip(plan.stocks, part, strict=True)) for part in self.truth)
        self.observer.finish()
        observed, first = self.observer.index, self.observer.first_year
        index = {key: rows[plan.years[0] - first :] for key, rows in observed.items()}
        whole = Trajectories(
            range(plan.years[0], plan.years[-1] + 1),
            self.tacs[1:], self.tacs[:-1], self.shortfall, self.review, catch, ssb, recruitment, fishing, index,
            plan.benchmarks,
        )  # fmt: skip
        earlier_index = {
            key: {year: rows[year - first] for year in (*plan.series[key].past_abundance, *plan.years[:bridge])}
            for key, rows in observed.items()
        }
        log = {name: values[bridge:] for name, values in self.log.items()}
        return Projection(whole.between(plan.first_year, plan.years[-1]), earlier_index, log)
