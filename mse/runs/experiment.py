"""A scenario with everything resolved, and the blocks of replicates that it divides into."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mse.conditioning.conditioned import OperatingModel
from mse.conditioning.draws import Draws
from mse.files.cautions import Caution
from mse.projection.drawn import DrawnPlan, plans_of_draws, stack_plans, with_cohort_variances
from mse.projection.loop import Manager
from mse.projection.outlook import Outlook
from mse.projection.plan import Plan, make_plan
from mse.projection.points import Reference
from mse.runs.blocks import Arrays, Measure, Request, compute_block, compute_drawn_block, warm_up
from mse.runs.kept_plans import keep_plan, kept_plan, key_of_plan
from mse.runs.workers import Workers
from mse.simd.lanes import LANES
from mse.specs.scenario import BASE_TRIAL, Kobe, ScenarioSpec

BLOCK_REPLICATES = 16384
_BLOCK_CELLS, _BLOCK_YEARS = 128, 25  # beyond these a block holds fewer replicates, to bound its memory
_DRAWS_IN_A_TASK = 64
_WORTH_PROCESSES_FOR_PLANS = 600  # plans of draws
_WORTH_PROCESSES_FOR_FITS = 1000
# A block with assessments is small, so that it ends within a minute or so. Each replicate keeps a matrix of curvature.
_ASSESSED_REPLICATES, _CURVATURE_ENTRIES = 128, 20_000_000
_WORTH_PROCESSES = 4_000_000  # replicate-years

Case = tuple[str, int, Reference | None]  # a trial, a model, and any reference run


def block_size(cells: int, years: int) -> int:
    heaviness = max(1, cells / _BLOCK_CELLS, years / _BLOCK_YEARS)
    return max(int(BLOCK_REPLICATES / heaviness) // LANES, 1) * LANES


class Block(NamedTuple):
    trial: str
    procedure: int
    model: int
    replicates: range


@dataclass(frozen=True, eq=False)
class Experiment:
    name: str
    spec: ScenarioSpec
    managers: list[Manager]
    outlooks: dict[str, list[Outlook]]  # by trial, then model
    weights: np.ndarray  # by model, summing to one
    measure: Measure
    statistics: dict[str, dict[str, Any]]  # how each is summarised and labelled
    code_digest: str
    cautions: list[Caution]
    more_envelopes: list[str]  # stored variables that have them, beside the usual
    draws: dict[OperatingModel, Draws] = field(default_factory=dict)  # with parameter uncertainty
    _drawn_plans: dict[Case, DrawnPlan] = field(default_factory=dict)
    _plans: dict[Case, Plan] = field(default_factory=dict)

    @property
    def base(self) -> list[Outlook]:
        return self.outlooks[BASE_TRIAL]

    @property
    def years(self) -> range:
        return range(self.base[0].first_year, self.spec.last_year + 1)

    def prepare(self, workers: Workers, repeats: int = 1) -> None:
        """Start worker processes, if there is enough work to repay that, and make the plans of any draws."""
        runs = repeats * len(self.outlooks) * len(self.managers) * len(self.base)
        # Small blocks cost what about 2,000 replicates would, in the interpreter's overhead.
        work = runs * max(self.spec.replicates, 2000) * len(self.years)
        assessed = sum(manager.assessment is not None for manager in self.managers) / len(self.managers)
        fits = runs * assessed * self.spec.replicates * len(self.years)
        if work >= _WORTH_PROCESSES or fits >= _WORTH_PROCESSES_FOR_FITS:
            workers.use_processes(warm_up)
        self.plan_draws(workers)

    def plan_draws(self, workers: Workers) -> None:
        """Make those that an earlier command has not left in the cache."""
        lacking: dict[OperatingModel, dict[Case, str]] = defaultdict(dict)
        kinds = dict.fromkeys(manager.reference for manager in self.managers)
        for trial, reference, model in itertools.product(self.outlooks, kinds, range(len(self.base))):
            outlook = self.outlooks[trial][model]
            if outlook.om not in self.draws:
                continue
            key = key_of_plan(outlook, reference, self.draws[outlook.om], self.spec.tacs)
            if plan := kept_plan(key):
                self._drawn_plans[trial, model, reference] = plan
            else:
                lacking[outlook.om][trial, model, reference] = key
        if sum(self.draws[om].size * len(cases) for om, cases in lacking.items()) >= _WORTH_PROCESSES_FOR_PLANS:
            workers.use_processes(warm_up)
        for om, keys in lacking.items():
            self._plan_draws(list(keys), self.draws[om], workers)
            for case, key in keys.items():
                keep_plan(key, self._drawn_plans[case])

    def _plan_draws(self, cases: list[Case], draws: Draws, workers: Workers) -> None:
        """For all of one model's cases at once, since they share each draw's history."""
        outlooks = [(self.outlooks[trial][model], reference) for trial, model, reference in cases]
        parts = [
            draws.chosen(slice(first, first + _DRAWS_IN_A_TASK)) for first in range(0, draws.size, _DRAWS_IN_A_TASK)
        ]
        tasks = [partial(plans_of_draws, outlooks, part, self.spec.tacs) for part in parts]
        by_part = workers.map(tasks, f"Histories of the draws of {outlooks[0][0].om.model.label}")
        for case, (outlook, _), plans in zip(cases, outlooks, zip(*by_part, strict=True), strict=True):
            of_draws = with_cohort_variances([plan for part in plans for plan in part], outlook, draws)
            self._drawn_plans[case] = stack_plans(self.plan(*case), of_draws)

    def ranges(self) -> list[range]:
        cells = max(int(np.prod(outlook.om.population.shape)) for outlook in self.base)
        size = block_size(cells, len(self.years))
        for assessment in self.plan(BASE_TRIAL, 0).assessments.values():
            size = min(size, _ASSESSED_REPLICATES, max(_CURVATURE_ENTRIES // assessment.most_parameters**2, 1))
            size = min(size, math.ceil(self.spec.replicates / 2))  # so that even one model keeps two cores busy
        size = math.ceil(self.spec.replicates / math.ceil(self.spec.replicates / size))  # so that the last is not tiny
        return [range(first, min(first + size, self.spec.replicates)) for first in range(0, self.spec.replicates, size)]

    def blocks(self) -> Iterator[Block]:
        ranges = self.ranges()
        for trial in self.outlooks:
            for procedure in range(len(self.managers)):
                yield from (Block(trial, procedure, model, part) for model in range(len(self.base)) for part in ranges)

    def plan(self, trial: str, model: int, reference: Reference | None = None) -> Plan:
        if (trial, model, reference) not in self._plans:
            self._plans[trial, model, reference] = make_plan(self.outlooks[trial][model], self.spec.tacs, reference)
        return self._plans[trial, model, reference]

    def plan_for(self, trial: str, model: int, replicates: range) -> Plan:
        """That of a procedure, with any draws of these replicates."""
        drawn = self._drawn_plans.get((trial, model, None))
        return drawn.for_replicates(replicates) if drawn else self.plan(trial, model)

    def task(self, block: Block) -> Callable[[], Arrays]:
        spec = self.spec
        manager = self.managers[block.procedure]
        outlook = self.outlooks[block.trial][block.model]
        if block.trial != BASE_TRIAL:
            manager = manager._replace(label=f"{manager.label}, trial {block.trial}")
        request = Request(
            manager=manager,
            seed=spec.seed,
            replicates=block.replicates,
            logged=spec.logged_replicates,
            store=spec.store,
            measure=self.measure,
            kobe=spec.kobe
            if spec.kobe.model_dump() != Kobe().model_dump() and {"ssb", "fishing"} <= set(spec.store)
            else None,
        )
        key = (block.trial, block.model, manager.reference)
        if outlook.om in self.draws:
            return partial(compute_drawn_block, self._drawn_plans[key], request)
        return partial(compute_block, self.plan(*key), request)
