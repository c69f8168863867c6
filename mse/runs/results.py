"""Opens stored results."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import xarray as xr

from mse.errors import InputError, suggest
from mse.files.paths import user_path
from mse.runs.folder import WORK
from mse.runs.netcdf import open_group, read_attributes
from mse.specs.scenario import BASE_TRIAL, ScenarioSpec
from mse.specs.settings import check_format

RESULTS_FILE = "results.nc"
RESULTS_FORMAT = 1
Results = xr.Dataset | str | Path
_SMALL_VARIABLE = 2**19  # values


def group_of(trial: str) -> str | None:
    return None if trial == BASE_TRIAL else f"trials/{trial}"


def years_at_a_time(data: xr.Dataset) -> int:
    """All the years of a small run are stored and read together, and those of a large one singly."""
    return (
        data.sizes["year"] if data.sizes["year"] * data.sizes["om"] * data.sizes["replicate"] <= _SMALL_VARIABLE else 1
    )


def open_results(folder: str | Path, trial: str = BASE_TRIAL) -> xr.Dataset:
    """One trial of a finished run. A small one is read into memory, and a large one as it is used."""
    folder = user_path(folder)
    path = folder if folder.is_file() else folder / RESULTS_FILE
    if not path.is_file():
        if (path.parent / WORK).exists():
            raise InputError(f"{folder}: this run did not finish. Repeat its command to resume it.")
        raise InputError(f"{folder}: there is no {RESULTS_FILE} here. Name the folder that `mse run` wrote.")
    try:
        data = open_group(path, None) if trial == BASE_TRIAL else None
        shared = dict(read_attributes(path) if data is None else data.attrs)
        shared["format_version"] = int(shared["format_version"])
        trials = json.loads(shared["trials"])
    except (OSError, KeyError, ValueError):
        raise InputError(f"{path}: this is damaged, or was not written by `mse run`.") from None
    check_format(shared, RESULTS_FORMAT, path)
    if data is None:
        if trial not in trials:
            raise InputError(f"{path}: there is no trial '{trial}'. {suggest(trial, trials)}")
        data = open_group(path, group_of(trial))
    data.attrs = shared | data.attrs | {"path": str(path.resolve())}
    return data


def as_dataset(results: Results) -> xr.Dataset:
    """With each dimension kept, where the user has selected a single label."""
    data = results if isinstance(results, xr.Dataset) else open_results(results)
    for name in ("procedure", "om", "replicate", "year", "stock"):
        if name in data.coords and name not in data.dims:
            raise InputError(f"select the {name} with a list, as in .sel({name}=[{data[name].item()!r}]).")
    return data


def path_of(data: xr.Dataset) -> Path:
    """The file that it was opened from, by us or by xarray."""
    return Path(data.attrs.get("path") or data.encoding["source"])


def recorded(data: xr.Dataset, name: str) -> Any:
    """One of the attributes that hold JSON."""
    return json.loads(data.attrs[name])


def varied_axes(data: xr.Dataset) -> dict[str, list[str]]:
    """Each model's level, on each axis where they differ. The set of models is one axis. A model without it has ""."""
    by_axis = {axis: data[name].values.tolist() for axis, name in {"model": "model", **recorded(data, "axes")}.items()}
    return {axis: levels for axis, levels in by_axis.items() if len(set(levels)) > 1}


def scenario_of(data: xr.Dataset) -> ScenarioSpec:
    return ScenarioSpec.model_validate_json(data.attrs["scenario"])


def _open_trial(base: xr.Dataset, trial: str) -> xr.Dataset:
    """A trial that carries its run's fingerprint needs nothing from the file's root, which is slow to open."""
    path = path_of(base)
    with suppress(OSError, KeyError):
        other = open_group(path, group_of(trial))
        if other.attrs.get("fingerprint") == base.attrs["fingerprint"]:
            other.attrs = base.attrs | other.attrs
            return other
        other.close()
    other = open_results(path, trial)
    if other.attrs["fingerprint"] != base.attrs["fingerprint"]:
        other.close()
        raise InputError(f"{other.attrs['path']} has been replaced by another run. Open it again.")
    return other


def each_trial(results: Results) -> Iterator[xr.Dataset]:
    """The base case and every trial, with the same selection of procedures, models and replicates in each."""
    data = as_dataset(results)
    yield data
    for trial in recorded(data, "trials")[1:] if data.attrs["trial"] == BASE_TRIAL else ():
        with _open_trial(data, trial) as other:
            changed = [
                name
                for name in ("procedure", "om", "replicate", "year")
                if not data.indexes[name].equals(other.indexes[name])
            ]
            yield other.sel({name: data[name].values for name in changed})
