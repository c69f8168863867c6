"""Runs an experiment's blocks into a folder, resuming from any that an earlier attempt finished."""

import hashlib
import itertools
import json
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from mse.errors import InputError
from mse.runs.blocks import Arrays, Key
from mse.runs.description import applied_parameters
from mse.runs.experiment import Block, Experiment
from mse.runs.folder import claimed, discard
from mse.runs.results import RESULTS_FILE, open_results
from mse.runs.slots import Slot, compute_and_fill
from mse.runs.store import describe, lay_out, settle
from mse.runs.workers import Task, Workers
from mse.specs.scenario import BASE_TRIAL
from mse.version import __version__

log = logging.getLogger("mse")


def rehearse(experiment: Experiment) -> tuple[str, dict[str, list[Key]]]:
    """Run two replicates of each procedure and trial, so that most mistakes show before anything is written.

    Returns the run's fingerprint, and what each trial's blocks hold. The two replicates enter the fingerprint,
    which catches changes to code that we cannot see.
    """
    weights, parameters = experiment.weights.tolist(), applied_parameters(experiment)
    identity: list[object] = [__version__, experiment.spec.model_dump(), parameters, experiment.code_digest, weights]
    digest, keys = hashlib.sha256(), {}
    for trial, outlooks in experiment.outlooks.items():
        kinds: dict[object, int] = {}  # the first model of each kind
        for model, outlook in enumerate(outlooks):
            om, plan = outlook.om, experiment.plan(trial, model)
            unfitted = om.spec.model_dump(include={"indices", "msy", "units", "stocks", "fleets", "tac_counts"})
            identity.append([om.model.fingerprint, om.estimates, unfitted, repr(plan.real_series), plan.real_catches])
            identity += [one.real_fit.model.fingerprint for one in outlook.estimation_models.values()]
            if om in experiment.draws:
                digest.update(
                    b"".join(values.astype(np.float32).tobytes() for values in experiment.draws[om].values.values())
                )
            simulated_past = tuple((key, *series.past_abundance) for key, series in plan.series.items())
            kinds.setdefault((om.model.source, simulated_past, tuple(om.spec.fleets), om in experiment.draws), model)
        found: Arrays = {}
        for procedure, model in itertools.product(range(len(experiment.managers)), kinds.values()):
            block = Block(trial, procedure, model, range(min(2, experiment.spec.replicates)))
            arrays = experiment.task(block)()
            with np.errstate(over="ignore"):
                digest.update(b"".join(values.astype(np.float32).tobytes() for values in arrays.values()))
            found |= arrays
        keys[trial] = list(found)
    digest.update(json.dumps(identity, default=repr).encode())
    return digest.hexdigest()[:32], keys


def _refuse_another_run(folder: Path, work: Path, fingerprint: str) -> None:
    mend = "Choose another folder, or add --overwrite to replace it."
    if any(path.parent.name != fingerprint for path in work.glob("*/*.block")):
        raise InputError(f"{folder} holds a different run that has not finished. {mend}")
    if (folder / RESULTS_FILE).exists() and not any(work.glob(f"{fingerprint}/*.block")):
        try:
            with open_results(folder) as earlier:
                is_same = earlier.attrs["fingerprint"] == fingerprint
        except InputError:
            is_same = False
        if not is_same:
            raise InputError(f"{folder} holds the results of a different run, or of another release of mse. {mend}")


def _run_blocks(experiment: Experiment, slots: dict[Block, Slot], workers: Workers) -> None:
    blocks = [block for block, slot in slots.items() if not slot.is_filled()]
    if len(blocks) < len(slots):
        log.warning("Resuming: %d of %d blocks were already finished.", len(slots) - len(blocks), len(slots))
    tasks: list[Task] = [experiment.task(block) for block in blocks]
    if workers.share_disk:
        tasks = [partial(compute_and_fill, task, slots[block]) for task, block in zip(tasks, blocks, strict=True)]

    def store(position: int, arrays: Arrays | None) -> None:
        if arrays is not None:  # from a cluster
            slots[blocks[position]].fill(arrays)

    workers.run(tasks, store, "Replicates", [len(block.replicates) for block in blocks])


@contextmanager
def simulated(
    experiment: Experiment, folder: Path, workers: Workers, preview: Callable[[xr.Dataset], object], *, overwrite: bool
) -> Iterator[tuple[Path, Path]]:
    """Yield the filled results file and a staging folder. The run can resume until the caller has published them.

    `preview` is shown the base case's results without their replicates, before anything is written.
    """
    experiment.prepare(workers)
    fingerprint, keys = rehearse(experiment)
    described = describe(experiment, keys, fingerprint)
    preview(described[BASE_TRIAL])
    with claimed(folder, "run") as work:
        if not overwrite:
            _refuse_another_run(folder, work, fingerprint)
        file = work.absolute() / fingerprint / "results.part"
        for path in work.iterdir():
            if path.is_dir() and not (path.name == fingerprint and file.exists()):
                discard(path)
        slots = lay_out(file, experiment, described, keys)
        try:
            _run_blocks(experiment, slots, workers)
        except InputError:
            workers.stop()
            discard(file.parent)  # the same command would fail again, so there is nothing to resume
            raise
        workers.stop()
        settle(experiment, slots)
        try:
            yield file, work / "stage"
        finally:
            if not file.exists():  # it has been moved out, so the receipts are of no more use
                discard(file.parent)
