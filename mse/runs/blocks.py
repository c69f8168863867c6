"""The work of one task: a block of replicates, as named arrays with the replicates on the last axis."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from mse.projection.drawn import DrawnPlan
from mse.projection.loop import Manager, project
from mse.projection.plan import Plan
from mse.projection.streams import Streams
from mse.projection.trajectories import BY_NAME, WHOLE_FISHERY, Trajectories
from mse.specs.scenario import Kobe

Key = tuple[str, ...]  # a variable, then its labels
Arrays = dict[Key, np.ndarray]
Measure = Callable[[Trajectories], dict[tuple[str, str], np.ndarray]]


class Request(NamedTuple):
    manager: Manager
    seed: int
    replicates: range
    logged: int
    store: Collection[str]
    measure: Measure
    kobe: Kobe | None = None  # if it has points of its own, whose ratios are then stored


def warm_up() -> None:
    """The first compiled function that a process calls makes numba load the rest of itself."""
    Streams(0, "", range(1)).normals("", 0)


def compute_block(plan: Plan, request: Request) -> Arrays:
    projection = project(plan, request.manager, request.seed, request.replicates, logged=request.logged)
    run, earlier_index, log = projection.trajectories, projection.earlier_index, projection.log
    arrays: Arrays = {(name,): getattr(run, name) for name in WHOLE_FISHERY}
    arrays |= {(name, stock): values for name in BY_NAME for stock, values in getattr(run, name).items()}
    arrays |= {("index", stock, series): values for (series, stock), values in run.index.items()}
    arrays = {key: values for key, values in arrays.items() if key[0] in request.store}
    if "index" in request.store:
        for (series, stock), by_year in earlier_index.items():
            arrays |= {("earlier_index", str(year), stock, series): values for year, values in by_year.items()}
    if request.kobe:
        for stock in run.ssb:
            arrays["kobe_biomass", stock] = run.ssb[stock] / run.point(request.kobe.biomass, stock)
            arrays["kobe_fishing", stock] = run.fishing[stock] / run.point(request.kobe.fishing, stock)
    arrays |= {("log", name): values for name, values in log.items()}
    return arrays | {("statistic", *key): values for key, values in request.measure(run).items()}


def compute_drawn_block(drawn: DrawnPlan, request: Request) -> Arrays:
    plan = drawn.for_replicates(request.replicates)
    arrays = compute_block(plan, request)
    for name in ("ssb0", "ssb_msy", "f_msy"):
        for stock, point in getattr(plan.benchmarks, name).items():
            arrays[f"drawn_{name}", stock] = np.full(len(request.replicates), point)
    return arrays
