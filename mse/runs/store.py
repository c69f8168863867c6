"""Lays out results.nc before a run, with room for every block, so that each value is written only once.

After this the file's structure never changes. Blocks only fill in bytes, so no interruption can damage it.
"""

import itertools
import logging
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

import h5py
import numpy as np
import xarray as xr

from mse.errors import MseError
from mse.files.cautions import Caution, cautions_as_json
from mse.files.writing import writing
from mse.projection.trajectories import BY_FLEET, BY_STOCK, EXTRA_BY_STOCK, OF_ASSESSMENTS, WHOLE_FISHERY
from mse.runs.blocks import Key
from mse.runs.description import describe_models, describe_run, variable_units
from mse.runs.experiment import Block, Experiment
from mse.runs.netcdf import write_groups
from mse.runs.results import group_of, years_at_a_time
from mse.runs.slots import Part, Slot, Variable
from mse.runs.statistic_labels import statistic_label
from mse.runs.worst_year import WorstYear
from mse.specs.scenario import BASE_TRIAL

log = logging.getLogger("mse")
Variables = dict[str, Variable]
_RUN = ("procedure", "om", "replicate")
_DIMENSIONS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(WHOLE_FISHERY, (*_RUN, "year")),
    **dict.fromkeys((*BY_STOCK, *EXTRA_BY_STOCK, "kobe_biomass", "kobe_fishing"), (*_RUN, "year", "stock")),
    **dict.fromkeys(OF_ASSESSMENTS, (*_RUN, "year", "stock")),
    **dict.fromkeys(BY_FLEET, (*_RUN, "year", "fleet")),
    **dict.fromkeys(("drawn_ssb0", "drawn_ssb_msy", "drawn_f_msy"), (*_RUN, "stock")),
    "index": (*_RUN, "year", "stock", "series"),
    "earlier_index": (*_RUN, "earlier_year", "stock", "series"),
    "statistic": (*_RUN, "measure"),
    "log": ("procedure", "om", "logged_replicate", "year", "entry"),
}
_FLAGS = ("shortfall", "review")
_OTHER_UNITS = {
    "index": "see index_units",
    "earlier_index": "see index_units",
    "statistic": "see measure_units",
    "log": "as in the procedure",
}


def _with_labels(data: xr.Dataset, experiment: Experiment, keys: Collection[Key]) -> xr.Dataset:
    measures = [key[1:] for key in keys if key[0] == "statistic"]
    return data.assign_coords(
        measure=[statistic_label(*measure) for measure in measures],
        measure_name=("measure", [name for name, _ in measures]),
        measure_stock=("measure", [stock for _, stock in measures]),
        measure_units=("measure", [experiment.statistics[name]["units"] for name, _ in measures]),
        earlier_year=np.array(sorted({int(key[1]) for key in keys if key[0] == "earlier_index"}), dtype=int),
        entry=np.array([key[1] for key in keys if key[0] == "log"], dtype=str),
        logged_replicate=np.arange(min(experiment.spec.logged_replicates, experiment.spec.replicates)),
    )


def _variables(data: xr.Dataset, keys: Collection[Key]) -> Variables:
    found = {}
    for name in dict.fromkeys(key[0] for key in keys):
        labels = [map(str, data[along].values) for along in _DIMENSIONS[name][3:] if along != "year"]
        if name == "statistic":
            columns = [key for key in keys if key[0] == name]
        else:
            columns = [(name, *column) for column in itertools.product(*labels)]
        found[name] = Variable(
            keys=columns,
            years=data.sizes["year"] if "year" in _DIMENSIONS[name] else 1,
            dtype="i1" if name in _FLAGS else "<f8",
            chunk_for_each="block" if name == "log" else "year" if years_at_a_time(data) == 1 else "key",
        )
    return found


def _reserve(group: h5py.Group, data: xr.Dataset, name: str, variable: Variable, block: int, units: str) -> None:
    """netCDF's own library cannot set space aside without writing it, nor say where it is. HDF5's can."""
    shape = [data.sizes[along] for along in _DIMENSIONS[name]]
    # The summaries read one key at a time, and HDF5 is slow to pick one out of a chunk that has several.
    together = {"block": _DIMENSIONS[name], "key": ["year"], "year": []}[variable.chunk_for_each]
    inner = [data.sizes[along] if along in together else 1 for along in _DIMENSIONS[name][3:]]
    chunks = (1, 1, min(block, shape[2]), *inner)
    settings = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    settings.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    stored = group.create_dataset(
        name, shape, variable.dtype, chunks=chunks, fill_time="never", dcpl=settings, track_order=True
    )
    stored.attrs["units"] = np.bytes_(units.encode())
    for dimension, along in zip(stored.dims, _DIMENSIONS[name], strict=True):
        # A trial shares the base case's dimensions, where their sizes agree.
        dimension.attach_scale(group[along] if group[along].is_scale else group.file[along])


def _offsets(stored: h5py.Dataset) -> np.ndarray:
    """[procedure, model, block, chunk]."""
    grid = -(-np.array(stored.shape) // stored.chunks)
    found: list[tuple[int, ...]] = []
    stored.id.chunk_iter(lambda chunk: found.append((*chunk.chunk_offset, chunk.byte_offset)))
    return np.array(sorted(found))[:, -1].reshape(*grid[:3], -1)


def _create(
    path: Path, experiment: Experiment, described: Mapping[str, xr.Dataset], variables: Mapping[str, Variables]
) -> None:
    block_size = len(experiment.ranges()[0])
    units = variable_units(experiment.base[0]) | _OTHER_UNITS
    try:
        with writing(path) as scratch:
            write_groups(scratch, {group_of(trial): data for trial, data in described.items()})
            with h5py.File(scratch, "r+", locking=False) as file:
                for trial, data in described.items():
                    group = file[group_of(trial) or "/"]
                    for name, variable in variables[trial].items():
                        unit = units.get(name.removeprefix("drawn_").removeprefix("estimated_"), "1")
                        _reserve(group, data, name, variable, block_size, unit)
    except RuntimeError as error:
        raise MseError(
            f"{path}: cannot be written ({error}). The disk may be full. Earlier results are untouched."
        ) from None


def describe(experiment: Experiment, keys: Mapping[str, Collection[Key]], fingerprint: str) -> dict[str, xr.Dataset]:
    """Each trial's results, but for the replicates. `keys` says what the blocks of each trial hold."""
    described = {trial: _with_labels(describe_models(experiment, trial), experiment, keys[trial]) for trial in keys}
    for data in described.values():
        data.attrs["fingerprint"] = fingerprint
    described[BASE_TRIAL].attrs |= describe_run(experiment, fingerprint)
    return described


def lay_out(
    path: Path, experiment: Experiment, described: Mapping[str, xr.Dataset], keys: Mapping[str, Collection[Key]]
) -> dict[Block, Slot]:
    """Each block's slot. A file already at `path` is kept."""
    variables = {trial: _variables(data, keys[trial]) for trial, data in described.items()}
    if not path.exists():
        _create(path, experiment, described, variables)
    offsets = {}
    with h5py.File(path, locking=False) as file:
        for trial in keys:
            group = file[group_of(trial) or "/"]
            offsets[trial] = {name: _offsets(group[name]) for name in variables[trial]}

    block_size = len(experiment.ranges()[0])
    slots = {}
    for number, block in enumerate(experiment.blocks()):
        first = block.replicates.start
        parts = {}
        for name, variable in variables[block.trial].items():
            stored = described[block.trial].sizes[_DIMENSIONS[name][2]]  # the log has only the first few replicates
            replicates = min(block.replicates.stop, stored) - first
            if replicates > 0:
                chunk_offsets = offsets[block.trial][name][block.procedure, block.model, first // block_size]
                parts[name] = Part(variable, replicates, chunk_offsets)
        slots[block] = Slot(path, path.with_name(f"{number}.block"), parts)
    return slots


def rewrite_cautions(path: Path, cautions: Iterable[Caution]) -> None:
    """For the few that show only once every block is in. No chunk moves."""
    with h5py.File(path, "r+", locking=False) as file:
        file.attrs["cautions"] = cautions_as_json(cautions)


def settle(experiment: Experiment, slots: Mapping[Block, Slot]) -> None:
    """Give each statistic that came by year its values in the worst year, now that all the blocks are in."""
    worst_years: dict[tuple[str, int, int], WorstYear] = defaultdict(WorstYear)
    unplaced = set()
    for block, slot in slots.items():
        receipt = slot.read_receipt()
        unplaced.update(receipt.unplaced)
        for position, values in receipt.by_year.items():
            worst_years[block.trial, block.procedure, position].add(values, experiment.weights[block.model])
    for block, slot in slots.items():
        for position, values in slot.read_receipt().by_year.items():
            worst_year = worst_years[block.trial, block.procedure, position]
            slot.settle(position, worst_year.values_in_it(values))
    if unplaced:
        log.warning(
            "These are not stored, because the first replicates did not give them: %s. Give the same names in every "
            "replicate.",
            ", ".join(sorted(unplaced)),
        )
