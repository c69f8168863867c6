"""The work of one task: a block of replicates, as named arrays with the replicates on the last axis."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mse.conditioning.uncertainty import Spread
from mse.projection.loop import Manager, project
from mse.projection.outlook import Outlook
from mse.projection.plan import Plan, make_plan
from mse.projection.streams import Streams
from mse.projection.trajectories import BY_STOCK, WHOLE_FISHERY, Trajectories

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


class Drawn(NamedTuple):
    """A model whose parameters each replicate draws for itself."""

    outlook: Outlook
    spread: Spread
    tacs: Mapping[int, float]


def warm_up() -> None:
    """The first compiled function that a process calls makes numba load the rest of itself."""
    Streams(0, "", range(1)).normals("", 0)


def compute_block(plan: Plan, request: Request) -> Arrays:
    run, earlier_index, log = project(plan, request.manager, request.seed, request.replicates, logged=request.logged)
    arrays: Arrays = {(name,): getattr(run, name) for name in WHOLE_FISHERY}
    arrays |= {(name, stock): values for name in BY_STOCK for stock, values in getattr(run, name).items()}
    arrays |= {("index", stock, series): values for (series, stock), values in run.index.items()}
    arrays = {key: values for key, values in arrays.items() if key[0] in request.store}
    if "index" in request.store:
        for (series, stock), by_year in earlier_index.items():
            arrays |= {("earlier_index", str(year), stock, series): values for year, values in by_year.items()}
    arrays |= {("log", name): values for name, values in log.items()}
    return arrays | {("statistic", *key): values for key, values in request.measure(run).items()}


def compute_drawn_block(model: Drawn, request: Request) -> Arrays:
    """The drawn parameters give the starting state its error, so the youngest ages get none of their own."""
    om, parts = model.outlook.om, []
    future = model.outlook.future.model_copy(update={"uncertain_ages": 0})
    # Here the stream runs along the parameters, and the replicate takes the year's place in its key.
    streams = Streams(request.seed, om.model.label, range(len(om.position)))
    for replicate in request.replicates:
        drawn = model.spread.draw(om, streams.normals("parameters", replicate))
        outlook = replace(model.outlook, om=drawn, future=future)
        plan = make_plan(outlook, model.tacs, at_fmsy=isinstance(request.manager.rule, str))
        part = compute_block(plan, request._replace(replicates=range(replicate, replicate + 1)))
        part |= {
            (f"drawn_{name}", stock): np.array([getattr(plan.benchmarks, name)[stock]])
            for name in ("ssb0", "ssb_msy", "f_msy")
            for stock in plan.stocks
        }
        parts.append(part)
    keys = dict.fromkeys(key for part in parts for key in part)
    blank = np.full((len(range(model.outlook.first_year, model.outlook.last_year + 1)), 1), np.nan)
    logged = parts[: max(request.logged - request.replicates.start, 0)]
    return {
        key: np.concatenate([part.get(key, blank) for part in (logged if key[0] == "log" else parts)], axis=-1)
        for key in keys
    }
