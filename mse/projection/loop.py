"""The closed loop, for one block of replicates."""

import copy
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from mse.data.arrays import SeriesKey
from mse.errors import InputError
from mse.management.compositions import SampleKey
from mse.management.constrained import Constrained
from mse.management.consulting import Decision, advice_error, after_failed_fits, consult
from mse.management.controls import BadControlError, Controls
from mse.management.estimate import ESTIMATE, Estimate
from mse.management.observations import FLEET_CATCHES, Extras
from mse.management.procedure import Procedure, asked_for_by, assessment_of
from mse.projection.assessor import Assessor, WhenAsked, YearsAssessment
from mse.projection.fleet_records import FleetRecorder
from mse.projection.implementation import Attempt, Implementation
from mse.projection.kernel import KernelPopulation
from mse.projection.ledger import Ledger
from mse.projection.observer import Observer
from mse.projection.plan import Plan
from mse.projection.points import Reference
from mse.projection.recruitment import FutureRecruitment
from mse.projection.sampler import Sampler
from mse.projection.short_cut import ShortCut
from mse.projection.step import Orders, Outcome
from mse.projection.streams import Streams
from mse.projection.trajectories import Trajectories
from mse.projection.true_year import true_year
from mse.projection.twin import ArrayPopulation
from mse.specs.assessment import Assessment
from mse.specs.future import ANY_TAC

# Freeing one large array teaches glibc's allocator to keep such memory. Each block then reuses that of the one
# before, where it would otherwise spend up to a fifth of its time on fresh pages.
np.empty(32_000_000, dtype=np.uint8)


class Manager(NamedTuple):
    """Who sets the catch: a procedure, or the engine itself in a reference run."""

    label: str
    rule: Procedure | Reference

    @property
    def reference(self) -> Reference | None:
        return self.rule if isinstance(self.rule, Reference) else None

    @property
    def asks_for(self) -> tuple[str, ...]:
        return asked_for_by(self.rule) if isinstance(self.rule, Procedure) else ()

    @property
    def assessment(self) -> Assessment | None:
        return assessment_of(self.rule) if isinstance(self.rule, Procedure) else None

    @property
    def simulated_for(self) -> tuple[str, ...]:
        """What it asks for, but for an estimate that is not the short cut's."""
        return tuple(name for name in self.asks_for if name != ESTIMATE or not self.assessment)


class Projection(NamedTuple):
    trajectories: Trajectories
    earlier_index: dict[SeriesKey, dict[int, np.ndarray]]  # simulated for years before the first
    log: dict[str, np.ndarray]  # [year, replicate], for the first few replicates
    controls: set[str]  # the kinds that the procedure used, such as "effort" or "tac.cod", with ANY_TAC if it set one
    samples_read: set[SampleKey]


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
        loop.one_year(row, year)
    return loop.result()


def assessment_in(
    plan: Plan, manager: Manager, seed: int, replicate: int, year: int
) -> tuple[YearsAssessment | None, np.ndarray]:
    """One replicate's, if it made one for the advice in `year`. Then its true spawning biomass so far [year, stock]."""
    loop = _Loop(plan, manager, Streams(seed, plan.model, range(replicate, replicate + 1)), 0, KernelPopulation)
    if loop.fallback == "stop":  # so that the fit that would stop a run can be seen
        loop.fallback = "last_fit"
    rows = year + 2 - plan.years[0]
    for row in range(rows):
        loop.last_assessment = None
        loop.one_year(row, plan.years[row])
    return loop.last_assessment, loop.ledger.by_stock["ssb"][:, :rows, 0].T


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
        replicates = len(streams.replicates)
        self.population = engine(plan.start, replicates, plan.draws)
        self.unfished = plan.unfished_start and engine(plan.unfished_start, replicates, plan.draws)
        self.implementation = Implementation(plan, streams)
        self.observer = Observer(plan, streams)
        self.asks_for = manager.asks_for
        self.ledger = Ledger(plan, replicates)
        self.assessor = Assessor(plan.assessments[manager.assessment.key]) if manager.assessment else None
        self.fallback = manager.assessment.fallback if manager.assessment else ""
        self.last_assessment: YearsAssessment | None = None
        simulated = manager.simulated_for
        if self.assessor:
            simulated += self.assessor.plan.feeds.asks_for
            self.ledger.make_room_for_assessments(self.assessor.plan.model.spec.stocks)
        self.short_cut = ShortCut(plan.short_cut, streams) if plan.short_cut and ESTIMATE in simulated else None
        self.samples = [one for one in plan.samples if one.real.key.kind in simulated]
        self.sampler = Sampler(self.samples, streams)
        self.recorder = FleetRecorder(plan.fleet_records if FLEET_CATCHES in simulated else [], plan.years, streams)
        self.recruitment = [FutureRecruitment(stock_plan, streams) for stock_plan in plan.recruitment]

        self.tac = self.ledger.tacs[0]  # the last that was set
        self.controls = plan.agreed_controls.get(plan.years[0] - 1)  # this year's, if they are more than a TAC
        self.controls_used: set[str] = set()
        self.has_had_size_limit = False
        self.samples_read: set[SampleKey] = set()
        self.logged = max(0, min(replicates, logged - streams.replicates.start))
        self.log: dict[str, np.ndarray] = {}

        for stock in range(len(plan.stocks)):
            self._add_starting_error(stock)

    def one_year(self, row: int, year: int) -> None:
        self.advise(row, year)
        attempt = self.implement(row, year)
        outcome = self.advance(row, year, attempt)
        self.ledger.record(row, attempt, outcome)
        self.observe(row, year, attempt, outcome)

    def _add_starting_error(self, stock: int) -> None:
        """The youngest fish are the recruits, which have their own error."""
        name, year = self.plan.stocks[stock], self.plan.years[0]
        root = self.plan.survivor_errors.get(name)
        if root is None:
            for age in range(1, self.plan.uncertain_ages):
                self._scale(stock, age, self.recruitment[stock].start_multiplier(age, year)[None])
            return
        # Summed age by age, so that a replicate is the same to the last digit in a block of any size.
        errors = sum(
            weights[:, None] * self.streams.normals(f"survivors {name} {age}", year)
            for age, weights in enumerate(root.T, start=1)
        )
        self._scale(stock, 1, np.exp(errors))

    @property
    def place(self) -> str:
        return f"procedure {self.label}, model {self.plan.model}"

    def _scale(self, stock: int, first_age: int, factors: np.ndarray) -> None:
        for population in filter(None, (self.population, self.unfished)):
            population.scale(stock, first_age, factors)

    def _assess(self, row: int, year: int) -> dict[str, Estimate]:
        """In a year with an agreed TAC too, so that the errors follow on from one another."""
        if self.short_cut is None:
            return {}
        recruits = self.ledger.by_stock["recruitment"][:, :row].swapaxes(0, 1)
        return self.short_cut.assess(year, self.population.numbers(), recruits)

    def advise(self, row: int, year: int) -> None:
        plan, tac = self.plan, None
        estimates = self._assess(row, year)
        in_force, self.controls = self.controls, None
        fixed_tacs = self.rule.fixed_tacs if isinstance(self.rule, Constrained) else {}
        if year in fixed_tacs and year in plan.agreed_tacs and year not in plan.stated_tacs:
            tac = np.array(fixed_tacs[year])  # a known catch stands for the TAC only where none is given
        elif year in plan.agreed_tacs:
            tac, self.controls = np.array(plan.agreed_tacs[year]), plan.agreed_controls.get(year)
        elif isinstance(self.rule, Procedure):
            decision = self._consult(self.rule, row, in_force, estimates)
            tac, self.controls = decision.tac, decision.controls
            self.ledger.review[row] = decision.review
            entries = self.controls.entries() if self.controls else {}
            self.controls_used.update(entries, ["effort" if tac is None else ANY_TAC])
            if self.logged:
                self._keep_log(row, decision.log | {f"controls.{name}": value for name, value in entries.items()})
        if tac is not None:
            self.tac = self.ledger.tacs[row + 1]
            self.tac[:] = tac

    def _consult(
        self, rule: Procedure, row: int, in_force: Controls | None, estimates: Mapping[str, Estimate]
    ) -> Decision:
        observations = partial(self.observer.observations, self.plan.years[row] - 1, self.tac, in_force)
        samples = self.sampler.known_in(self.plan.years[row] - 1)
        extras = Extras(self.asks_for, estimates, samples, self.has_had_size_limit, self.recorder.records)
        refitted = None
        if self.assessor:
            refitted = WhenAsked(
                self.assessor, observations(extras._replace(asked_for=self.assessor.plan.feeds.asks_for))
            )
            extras = extras._replace(estimates=refitted)
        data = observations(extras)
        decision = consult(rule, data, self.place, self.streams.replicates)
        self.samples_read.update(data.samples_read)
        if refitted is None or refitted.made is None:
            return decision
        self.last_assessment = refitted.made
        self.ledger.record_assessment(row, refitted.made)
        return after_failed_fits(
            decision, data, self.fallback, refitted.made.why_it_failed, self.place, self.streams.replicates
        )

    def _keep_log(self, row: int, entries: Mapping[str, np.ndarray]) -> None:
        for name, values in entries.items():
            if name not in self.log:
                self.log[name] = np.full((len(self.plan.years), self.logged), np.nan)
            self.log[name][row] = values[: self.logged] if values.ndim else values

    def implement(self, row: int, year: int) -> Attempt:
        fleets = self.implementation
        if self.plan.steps[row].as_rates:
            return fleets.reference(row, year)
        if year in self.plan.real_catches:
            return fleets.known_catch(row, year)
        if self.controls is None:
            return fleets.one_tac(row, year, self.tac)
        self.has_had_size_limit |= self.controls.min_size is not None
        try:
            return fleets.controls(row, year, self.controls)
        except BadControlError as error:
            raise advice_error(self.place, self.streams.replicates, year, str(error), error.position) from None

    def advance(self, row: int, year: int, attempt: Attempt) -> Outcome:
        plan = self.plan
        luck = np.empty((len(plan.stocks), len(self.streams.replicates)))
        for stock, (recruitment, survival) in enumerate(zip(self.recruitment, plan.survival, strict=True)):
            luck[stock] = recruitment.multiplier(year)
            if survival.has_error:
                self._scale(stock, 1, survival.multipliers(self.streams, year, plan.start.numbers.shape[-1]))
        if self.unfished:
            no_catch = Orders(np.zeros((1, luck.shape[1])))
            unfished = self.unfished.advance(plan.steps[row], self.implementation.variants(year), luck, no_catch)
            self.ledger.by_stock["dynamic_ssb0"][:, row] = unfished.ssb
        survivors = self.population.numbers() if self.samples or self.recorder.records else None
        with_details = plan.with_details or not attempt.step.is_plain or survivors is not None
        outcome = self.population.advance(
            attempt.step, attempt.variants, luck, attempt.orders, with_details=with_details
        )
        if survivors is not None:
            truth = true_year(attempt.step, attempt.variants, survivors, outcome)
            self.sampler.sample(year, truth)
            self.recorder.record(year, truth, self._reported_share(row, attempt))
        return outcome

    def _reported_share(self, row: int, attempt: Attempt) -> float:
        can_hide = attempt.quota is not None and self.plan.years[row] not in self.plan.real_catches
        return 1 / self.plan.unreported_factors[row] if can_hide else 1.0

    def observe(self, row: int, year: int, attempt: Attempt, outcome: Outcome) -> None:
        """The procedure is told the catch as a TAC counts it, with any bycatch."""
        catch = outcome.catch
        if self.plan.fleets.tac_counts == "removals" and outcome.details:
            catch = catch + outcome.details.discards
        self.observer.report_catch(year, catch * self._reported_share(row, attempt))
        for key, abundance in zip(self.plan.series, outcome.abundance, strict=True):
            self.observer.survey(key, year, abundance)

    def _require_numbers(self) -> None:
        """A comparison with NaN is false, so a risk counted from one would read as safe. It lasts to the last year."""
        truth = list(self.ledger.by_stock.values())
        if all(np.isfinite(values[:, -1]).all() for values in truth):
            return
        is_lost = ~np.isfinite(np.sum(truth, axis=0)).all(axis=0)
        row, replicate = np.argwhere(is_lost)[0]
        raise InputError(
            f"{self.place}, replicate {self.streams.replicates[replicate]}: the "
            f"stock's size is not a number in {self.plan.years[row]}. Look for an extreme value in the model or trial."
        )

    def result(self) -> Projection:
        plan, observer = self.plan, self.observer
        observer.finish()
        self._require_numbers()
        index = {key: rows[plan.years[0] - observer.first_year :] for key, rows in observer.index.items()}
        whole = self.ledger.trajectories(index)
        # These years bridge the gap between the model's last year and the first year of the results.
        bridge = range(plan.years[0], plan.first_year)
        earlier_index = {}
        for key, rows in observer.index.items():
            earlier_years = [*plan.series[key].past_abundance, *bridge]
            earlier_index[key] = {year: rows[year - observer.first_year] for year in earlier_years}
        log = {name: values[len(bridge) :] for name, values in self.log.items()}
        trajectories = whole.between(plan.first_year, plan.years[-1])
        return Projection(trajectories, earlier_index, log, self.controls_used, self.samples_read)
