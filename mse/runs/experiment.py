"""A scenario with everything resolved, and the blocks of replicates that it divides into."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mse.conditioning.uncertainty import Spread
from mse.files.cautions import Caution
from mse.projection.lanes import LANES
from mse.projection.loop import Manager
from mse.projection.outlook import Outlook
from mse.projection.plan import Plan, make_plan
from mse.runs.blocks import Arrays, Drawn, Measure, Request, compute_block, compute_drawn_block, warm_up
from mse.runs.workers import Workers
from mse.specs.scenario import BASE_TRIAL, ScenarioSpec

BLOCK_REPLICATES = 16384
_BLOCK_CELLS, _BLOCK_YEARS = 128, 25  # beyond these a block holds fewer replicates, to bound its memory
_DRAWN_BLOCK = 25
_WORTH_PROCESSES = 4_000_000  # replicate-years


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
    spreads: dict[str, Spread] = field(default_factory=dict)  # by the model's fingerprint
    _plans: dict[tuple[str, int, bool], Plan] = field(default_factory=dict)

    @property
    def base(self) -> list[Outlook]:
        return self.outlooks[BASE_TRIAL]

    @property
    def years(self) -> range:
        return range(self.base[0].first_year, self.spec.last_year + 1)

    def prepare(self, workers: Workers, repeats: int = 1) -> None:
        """Start worker processes, if there is enough work to repay that."""
        runs = repeats * len(self.outlooks) * len(self.managers) * len(self.base)
        # Small blocks cost what about 2,000 replicates would, in the interpreter's overhead.
        work = runs * max(self.spec.replicates, 2000) * len(self.years)
        if self.spec.parameter_uncertainty or work >= _WORTH_PROCESSES:
            workers.use_processes(warm_up)

    def ranges(self) -> list[range]:
        cells = max(int(np.prod(outlook.om.population.shape)) for outlook in self.base)
        size = _DRAWN_BLOCK if self.spec.parameter_uncertainty else block_size(cells, len(self.years))
        size = math.ceil(self.spec.replicates / math.ceil(self.spec.replicates / size))  # so that the last is not tiny
        return [range(first, min(first + size, self.spec.replicates)) for first in range(0, self.spec.replicates, size)]

    def blocks(self) -> Iterator[Block]:
        ranges = self.ranges()
        for trial in self.outlooks:
            for procedure in range(len(self.managers)):
                yield from (Block(trial, procedure, model, part) for model in range(len(self.base)) for part in ranges)

    def plan(self, trial: str, model: int, at_fmsy: bool = False) -> Plan:
        if (trial, model, at_fmsy) not in self._plans:
            self._plans[trial, model, at_fmsy] = make_plan(self.outlooks[trial][model], self.spec.tacs, at_fmsy=at_fmsy)
        return self._plans[trial, model, at_fmsy]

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
        )
        if outlook.om.model.fingerprint in self.spreads:
            drawn = Drawn(outlook, self.spreads[outlook.om.model.fingerprint], spec.tacs)
            return partial(compute_drawn_block, drawn, request)
        plan = self.plan(block.trial, block.model, at_fmsy=isinstance(manager.rule, str))
        return partial(compute_block, plan, request)
