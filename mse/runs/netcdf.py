"""Reads and writes netCDF files on any file system, under any name.

netCDF4 does the work where it can. On Windows it fails on paths that are not ASCII, and it needs file locks, which some
network file systems lack. There h5netcdf takes over. Either reads what the other wrote.
"""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import netCDF4
import xarray as xr

_CHUNK_CACHE = 2**21  # bytes for each variable. The usual size holds hundreds of megabytes that are read only once.


def _suits_netcdf4(path: Path) -> bool:
    return os.path.abspath(path).isascii()  # xarray hands on the whole path


def write_groups(path: Path, groups: Mapping[str | None, xr.Dataset]) -> None:
    """A new file. The root group's name is None, and it comes first."""
    if _suits_netcdf4(path):
        with suppress(OSError):
            _write(path, groups, "netcdf4")
            return
    with path.open("w+b") as file:  # HDF5 takes no lock on a file that Python has opened
        _write(file, groups, "h5netcdf")


def _write(target: Any, groups: Mapping[str | None, xr.Dataset], engine: Any) -> None:
    for group, data in groups.items():
        data.to_netcdf(target, mode="w" if group is None else "a", group=group, engine=engine)


def open_group(path: Path, group: str | None) -> xr.Dataset:
    """Its values are read as they are used."""
    options: dict[str, Any] = {"group": group, "cache": False, "decode_timedelta": False}
    if _suits_netcdf4(path):
        usual_cache = netCDF4.get_chunk_cache()
        netCDF4.set_chunk_cache(_CHUNK_CACHE)
        try:
            with suppress(OSError):
                return xr.open_dataset(path, engine="netcdf4", **options)
        finally:
            netCDF4.set_chunk_cache(*usual_cache)
    return xr.open_dataset(path, engine="h5netcdf", driver_kwds={"locking": False}, **options)
