"""Runs an experiment's blocks into a folder, resuming from any that an earlier attempt finished."""

import hashlib
import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from mse.errors import InputError
from mse.inputs.scenario_spec import BASE_TRIAL
from mse.runs.block_files import compute_and_write, list_block, write_block
from mse.runs.blocks import Arrays
from mse.runs.description import applied_parameters
from mse.runs.experiment import Block, Experiment
from mse.runs.folder import claimed, discard
from mse.runs.progress import progress_bar
from mse.runs.results import RESULTS_FILE, open_results
from mse.runs.store import write_results
from mse.runs.workers import Workers
from mse.version import __version__

log = logging.getLogger("mse")


def rehearse(experiment: Experiment) -> str:
    """Run two replicates of each procedure, so that most mistakes show before anything is written.

    Returns the run's fingerprint. Their results enter it, which catches changes to code that we cannot see.
    """
    models = [
        [outlook.om.model.fingerprint, outlook.om.estimates] for own in experiment.outlooks.values() for outlook in own
    ]
    later = [
        [repr(plan.real_series), plan.real_catches]
        for plan in map(partial(experiment.plan, BASE_TRIAL), range(len(experiment.base)))
    ]
    settings = [outlook.om.spec.model_dump(include={"indices", "msy"}) for outlook in experiment.base]
    identity = [
        __version__,
        experiment.spec.model_dump(),
        applied_parameters(experiment),
        experiment.code_digest,
        experiment.weights.tolist(),
    ]
    digest = hashlib.sha256(json.dumps([identity, models, later, settings], default=repr).encode())
    one_of_each_set = {outlook.om.model.source: at for at, outlook in reversed(list(enumerate(experiment.base)))}
    for procedure in range(len(experiment.managers)):
        for model in sorted(one_of_each_set.values()):
            arrays = experiment.task(Block(BASE_TRIAL, procedure, model, range(min(2, experiment.spec.replicates))))()
            with np.errstate(over="ignore"):
                digest.update(b"".join(values.astype(np.float32).tobytes() for values in arrays.values()))
    return digest.hexdigest()[:32]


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
            raise InputError(f"{folder} holds the results of a different run. {mend}")


def _run_blocks(experiment: Experiment, paths: dict[Block, Path], workers: Workers, progress: bool) -> None:
    blocks = [block for block, path in paths.items() if list_block(path) is None]
    if len(blocks) < len(paths):
        log.warning("Resuming: %d of %d blocks were already finished.", len(paths) - len(blocks), len(paths))
    tasks = [experiment.task(block) for block in blocks]
    with progress_bar("Replicates", sum(len(block.replicates) for block in blocks), progress) as advance:

        def done(position: int, arrays: Arrays | None) -> None:
            if arrays is not None:
                write_block(paths[blocks[position]], arrays)
            advance(len(blocks[position].replicates))

        local = [partial(compute_and_write, task, paths[block]) for task, block in zip(tasks, blocks, strict=True)]
        workers.run(local if workers.share_disk else tasks, done, in_processes=experiment.is_worth_processes())


@contextmanager
def simulated(
    experiment: Experiment, folder: Path, workers: Workers, *, overwrite: bool, progress: bool
) -> Iterator[Path]:
    """Yield a staging folder that holds results.nc. The blocks are kept until the caller has published it."""
    fingerprint = rehearse(experiment)
    with claimed(folder, "run") as work:
        if not overwrite:
            _refuse_another_run(folder, work, fingerprint)
        store, stage = work / fingerprint, work / "stage"
        for path in work.iterdir():
            if path.is_dir() and path != store:
                discard(path)
        paths = {block: store.absolute() / f"{number}.block" for number, block in enumerate(experiment.blocks())}
        try:
            _run_blocks(experiment, paths, workers, progress)
        except InputError:
            workers.stop()
            discard(store)  # the same command would fail again, so there is nothing to resume
            raise
        workers.stop()
        stage.mkdir()
        write_results(stage / RESULTS_FILE, experiment, paths, fingerprint)
        yield stage
        discard(store)
