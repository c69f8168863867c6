"""Gathers a run's block files into results.nc, a column of replicates at a time."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from mse.errors import MseError
from mse.inputs.scenario_spec import BASE_TRIAL
from mse.runs.block_files import list_block, read_rows
from mse.runs.blocks import BY_STOCK, WHOLE_FISHERY, Key, worst_year
from mse.runs.description import describe_models, describe_run, variable_units
from mse.runs.experiment import Block, Experiment
from mse.runs.results import group_of, years_at_a_time

_RUN = ("procedure", "om", "replicate")
# A key's labels run along the dimensions after `year`, or after `replicate` if there is no year.
_DIMENSIONS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(WHOLE_FISHERY, (*_RUN, "year")),
    **dict.fromkeys(BY_STOCK, (*_RUN, "year", "stock")),
    **dict.fromkeys(("drawn_ssb0", "drawn_ssb_msy", "drawn_f_msy"), (*_RUN, "stock")),
    "index": (*_RUN, "year", "stock", "series"),
    "earlier_index": (*_RUN, "earlier_year", "stock", "series"),
    "statistic": (*_RUN, "measure"),
    "redraws": _RUN,
    "log": ("procedure", "om", "logged_replicate", "year", "entry"),
}
_FLAGS = ("shortfall", "review")
_OTHER_UNITS = {
    "index": "see index_units",
    "earlier_index": "see index_units",
    "statistic": "see measure_units",
    "log": "as in the procedure",
}


class _BlockSet:
    """The blocks of one procedure in one trial."""

    def __init__(self, experiment: Experiment, paths: dict[Block, Path]) -> None:
        self._experiment, self._blocks = experiment, []
        for block, path in paths.items():
            entries = list_block(path)
            if entries is None:
                raise MseError(f"{path}: this finished block has gone or is damaged. Repeat the command.")
            self._blocks.append((block, path, entries))
        self.shapes = {key: entry.shape for _, _, entries in self._blocks for key, entry in entries.items()}

    def read(self, key: Key, first: int, rows: int = 1) -> np.ndarray:
        """[row, model, replicate], with NaN for a model that lacks the key."""
        spec = self._experiment.spec
        count = min(spec.logged_replicates, spec.replicates) if key[0] == "log" else spec.replicates
        values = np.empty((rows, len(self._experiment.base), count), dtype=bool if key[0] in _FLAGS else float)
        for block, path, entries in self._blocks:
            target = values[:, block.model, block.replicates.start : block.replicates.stop]
            if key in entries:
                read_rows(path, entries[key], first, target)
            else:
                target[...] = np.nan
        return values

    def one_value_each(self, key: Key) -> np.ndarray:
        if len(self.shapes[key]) == 1:
            return self.read(key, 0)[0]
        return worst_year(lambda row: self.read(key, row)[0], self.shapes[key][0], self._experiment.weights)

    def by_year(self, key: Key, first: int, rows: int) -> np.ndarray:
        return np.moveaxis(self.read(key, first, rows), 0, -1)


def _with_labels(data: xr.Dataset, experiment: Experiment, keys: list[Key]) -> xr.Dataset:
    measures = [key[1:] for key in keys if key[0] == "statistic"]
    return data.assign_coords(
        measure=np.array([":".join(filter(None, measure)) for measure in measures], dtype=str),
        measure_name=("measure", np.array([name for name, _ in measures], dtype=str)),
        measure_stock=("measure", np.array([stock for _, stock in measures], dtype=str)),
        measure_units=("measure", np.array([experiment.statistics[name]["units"] for name, _ in measures], dtype=str)),
        earlier_year=np.array(sorted({int(key[1]) for key in keys if key[0] == "earlier_index"}), dtype=int),
        entry=np.array([key[1] for key in keys if key[0] == "log"], dtype=str),
        logged_replicate=np.arange(min(experiment.spec.logged_replicates, experiment.spec.replicates)),
    )


def _pieces(
    data: xr.Dataset, sets: list[_BlockSet], step: int
) -> Iterator[tuple[str, tuple[Any, ...], Callable[[], np.ndarray]]]:
    """Each piece's variable, its place there, and how to read it."""
    labels = {
        name: list(map(str, data[name].values)) for name in ("stock", "series", "earlier_year", "measure", "entry")
    }
    for procedure, blocks in enumerate(sets):
        for key in blocks.shapes:
            name, dimensions, everyone = key[0], _DIMENSIONS[key[0]], (procedure, slice(None), slice(None))
            own = [":".join(filter(None, key[1:]))] if name == "statistic" else key[1:]
            place = [
                labels[along].index(label)
                for along, label in zip(dimensions[len(dimensions) - len(own) :], own, strict=True)
            ]
            if "year" not in dimensions:
                yield name, (*everyone, *place), partial(blocks.one_value_each, key)
                continue
            rows = data.sizes["year"] if name == "log" else step
            for first in range(0, data.sizes["year"], rows):
                yield (name, (*everyone, slice(first, first + rows), *place), partial(blocks.by_year, key, first, rows))


def _write_trial(group: Any, data: xr.Dataset, sets: list[_BlockSet], units: dict[str, str]) -> None:
    step = years_at_a_time(data)
    for name in dict.fromkeys(key[0] for blocks in sets for key in blocks.shapes):
        whole = {along: data.sizes[along] for along in ("om", "replicate", "logged_replicate")}
        chunk = whole | {"year": data.sizes["year"] if name == "log" else step}
        variable = group.createVariable(
            name, "i1" if name in _FLAGS else "f8", _DIMENSIONS[name], fill_value=False if name in _FLAGS else np.nan,
            chunksizes=[chunk.get(along, 1) for along in _DIMENSIONS[name]], chunk_cache=1,
        )  # fmt: skip
        variable.units = (units | _OTHER_UNITS).get(name.removeprefix("drawn_"), "1")
        variable.set_auto_maskandscale(False)
    # One piece is read while the one before is written.
    with ThreadPoolExecutor(1) as reader:
        ahead: list[tuple[str, tuple[Any, ...], Any]] = []
        for name, place, read in _pieces(data, sets, step):
            ahead.append((name, place, reader.submit(read)))
            if len(ahead) > 1:
                name, place, values = ahead.pop(0)
                group[name][place] = values.result()
        for name, place, values in ahead:
            group[name][place] = values.result()


def write_results(path: Path, experiment: Experiment, paths: dict[Block, Path], fingerprint: str) -> None:
    by_run: dict[str, list[dict[Block, Path]]] = {
        trial: [{} for _ in experiment.managers] for trial in experiment.outlooks
    }
    for block, file in paths.items():
        by_run[block.trial][block.procedure][block] = file
    try:
        for trial, runs in by_run.items():
            sets = [_BlockSet(experiment, files) for files in runs]
            keys = list(dict.fromkeys(key for blocks in sets for key in blocks.shapes))
            data = _with_labels(describe_models(experiment, trial), experiment, keys)
            data.attrs |= describe_run(experiment, fingerprint) if trial == BASE_TRIAL else {}
            data.to_netcdf(path, mode="w" if trial == BASE_TRIAL else "a", group=group_of(trial), engine="netcdf4")
            with netCDF4.Dataset(path, "a") as file:
                _write_trial(
                    file[group] if (group := group_of(trial)) else file, data, sets, variable_units(experiment.base[0])
                )
    except (OSError, RuntimeError) as error:
        raise MseError(
            f"{path.name} cannot be written ({error}); the disk may be full. Free some space and repeat the "
            "command, which resumes from the finished blocks. Earlier results are untouched."
        ) from None
