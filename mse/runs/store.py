"""Lays out results.nc before a run, with room for every block, so that each value is written only once.

After this the file's structure never changes. Blocks only fill in bytes, so no interruption can damage it.
"""

import itertools
import logging
from collections import defaultdict
from collections.abc import Collection, Mapping
from pathlib import Path

import h5py
import numpy as np
import xarray as xr

from mse.errors import MseError
from mse.files.writing import writing
from mse.runs.blocks import BY_STOCK, WHOLE_FISHERY, Key, statistic_label
from mse.runs.description import describe_models, describe_run, variable_units
from mse.runs.experiment import Block, Experiment
from mse.runs.results import group_of, years_at_a_time
from mse.runs.slots import Part, Slot, Variable
from mse.specs.scenario import BASE_TRIAL

log = logging.getLogger("mse")
_RUN = ("procedure", "om", "replicate")
_DIMENSIONS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(WHOLE_FISHERY, (*_RUN, "year")),
    **dict.fromkeys(BY_STOCK, (*_RUN, "year", "stock")),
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


def _variables(data: xr.Dataset, keys: Collection[Key]) -> dict[str, Variable]:
    found = {}
    for name in dict.fromkeys(key[0] for key in keys):
        labels = [map(str, data[along].values) for along in _DIMENSIONS[name][3:] if along != "year"]
        own = (
            [key for key in keys if key[0] == name]
            if name == "statistic"
            else [(name, *one) for one in itertools.product(*labels)]
        )
        by_column = name == "statistic" or (name != "log" and years_at_a_time(data) == 1)
        found[name] = Variable(
            own, data.sizes["year"] if "year" in _DIMENSIONS[name] else 1, "i1" if name in _FLAGS else "<f8", by_column
        )
    return found


def _reserve(group: h5py.Group, data: xr.Dataset, name: str, variable: Variable, block: int, units: str) -> None:
    """netCDF's own library cannot set space aside without writing it, nor say where it is. HDF5's can."""
    shape = [data.sizes[along] for along in _DIMENSIONS[name]]
    chunks = (1, 1, min(block, shape[2]), *([1] * len(shape[3:]) if variable.by_column else shape[3:]))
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


def lay_out(
    path: Path, experiment: Experiment, keys: Mapping[str, Collection[Key]], fingerprint: str
) -> dict[Block, Slot]:
    """Each block's slot. `keys` says what the blocks of each trial hold. A file already at `path` is kept."""
    described = {
        trial: _with_labels(describe_models(experiment, trial), experiment, own) for trial, own in keys.items()
    }
    described[BASE_TRIAL].attrs |= describe_run(experiment, fingerprint)
    variables = {trial: _variables(data, keys[trial]) for trial, data in described.items()}
    size, units = len(experiment.ranges()[0]), variable_units(experiment.base[0]) | _OTHER_UNITS
    if not path.exists():
        try:
            with writing(path) as scratch:
                for trial, data in described.items():
                    data.to_netcdf(
                        scratch, mode="w" if trial == BASE_TRIAL else "a", group=group_of(trial), engine="netcdf4"
                    )
                with h5py.File(scratch, "r+") as file:
                    for trial, own in variables.items():
                        for name, variable in own.items():
                            _reserve(
                                file[group_of(trial) or "/"],
                                described[trial],
                                name,
                                variable,
                                size,
                                units.get(name.removeprefix("drawn_"), "1"),
                            )
        except RuntimeError as error:
            raise MseError(
                f"{path}: cannot be written ({error}). The disk may be full. Earlier results are untouched."
            ) from None
    with h5py.File(path) as file:
        offsets = {
            (trial, name): _offsets(file[group_of(trial) or "/"][name])
            for trial, own in variables.items()
            for name in own
        }
    slots = {}
    for number, block in enumerate(experiment.blocks()):
        first, parts = block.replicates.start, {}
        for name, variable in variables[block.trial].items():
            count = min(block.replicates.stop, described[block.trial].sizes[_DIMENSIONS[name][2]]) - first
            if count > 0:
                parts[name] = Part(
                    variable, count, offsets[block.trial, name][block.procedure, block.model, first // size]
                )
        slots[block] = Slot(path, path.with_name(f"{number}.block"), parts)
    return slots


def settle(experiment: Experiment, slots: Mapping[Block, Slot]) -> None:
    """Give each statistic that came by year its values in the year when their weighted mean is highest."""
    totals: dict[tuple[str, int, str], np.ndarray] = defaultdict(lambda: np.zeros(()))
    unplaced = set()
    for block, slot in slots.items():
        with np.load(slot.receipt) as receipt:
            unplaced |= set(receipt["unplaced"].tolist())
            for at in filter(str.isdigit, receipt):
                run = (block.trial, block.procedure, at)
                totals[run] = totals[run] + experiment.weights[block.model] * receipt[at].sum(axis=1)
    for block, slot in slots.items():
        with np.load(slot.receipt) as receipt:
            for at in filter(str.isdigit, receipt):
                slot.settle(int(at), receipt[at][totals[block.trial, block.procedure, at].argmax()])
    if unplaced:
        log.warning(
            "These are not stored, because the first replicates did not give them: %s. Give the same names in every "
            "replicate.",
            ", ".join(sorted(unplaced)),
        )
