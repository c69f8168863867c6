"""Reads and writes netCDF files on any file system, under any name.

netCDF4 does the work where it can. On Windows it fails on paths that are not ASCII, and it needs file locks, which some
network file systems lack. There h5netcdf takes over. Either reads what the other wrote.
"""

import mmap
import os
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import netCDF4
import xarray as xr

_SMALL_GROUP = 50e6  # bytes
_OPTIONS: dict[str, Any] = {"cache": False, "decode_timedelta": False}


def _suits_netcdf4(path: Path) -> bool:
    return os.path.abspath(path).isascii()  # xarray hands on the whole path


def write_groups(path: Path, groups: Mapping[str | None, xr.Dataset]) -> None:
    """A new file. The root group's name is None, and it comes first."""
    if _suits_netcdf4(path):
        with suppress(OSError):
            _write_with_netcdf4(path, groups)
            return
    with path.open("w+b") as file:  # HDF5 takes no lock on a file that Python has opened
        for group, data in groups.items():
            data.to_netcdf(file, mode="w" if group is None else "a", group=group, engine="h5netcdf")


def _write_with_netcdf4(path: Path, groups: Mapping[str | None, xr.Dataset]) -> None:
    """`to_netcdf` would spend a third of a second on importing dask's cluster, to ask it for a lock."""
    for group, data in groups.items():
        mode = "w" if group is None else "a"
        with xr.backends.NetCDF4DataStore.open(path, mode=mode, group=group, lock=threading.Lock()) as store:
            data.dump_to_store(store)


def _open_with_h5netcdf(path: Path, group: str | None) -> xr.Dataset:
    # Turning off HDF5's cache of chunks would speed the summaries a little, and make reading a whole variable crawl.
    return xr.open_dataset(path, group=group, engine="h5netcdf", driver_kwds={"locking": False}, **_OPTIONS)


@contextmanager
def _open_briefly(path: Path, group: str | None) -> Iterator[xr.Dataset]:
    """netCDF4 opens a file four times as fast. But it can crash Python if it has two handles on one file, and the user
    may hold one. So it is shown a map of the file's bytes, which it takes for another file.
    """
    with ExitStack() as opened:
        data = None
        if _suits_netcdf4(path):
            with suppress(OSError, ValueError):
                file = opened.enter_context(path.open("rb"))
                image = opened.enter_context(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
                root = opened.enter_context(netCDF4.Dataset(path.absolute(), memory=image))
                data = xr.open_dataset(xr.backends.NetCDF4DataStore(root, group=group), **_OPTIONS)
                data.encoding["source"] = os.path.abspath(path)
        yield opened.enter_context(_open_with_h5netcdf(path, group)) if data is None else data


def read_attributes(path: Path) -> dict[str, Any]:
    with _open_briefly(path, None) as data:
        return data.attrs


def open_group(path: Path, group: str | None) -> xr.Dataset:
    """A small group is read into memory. A large one stays open, and its values are read as they are used."""
    with _open_briefly(path, group) as data:
        if data.nbytes < _SMALL_GROUP:
            data.load().set_close(None)
            return data
    return _open_with_h5netcdf(path, group)
