"""A finished block on disk: one line of JSON that lists its arrays, then their bytes."""

import json
import math
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mse.inputs.files import writing
from mse.runs.blocks import Arrays, Key


class Entry(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype
    offset: int


def write_block(path: Path, arrays: Arrays) -> None:
    listing = [[key, values.shape, values.dtype.str] for key, values in arrays.items()]
    with writing(path) as scratch, scratch.open("wb") as file:
        file.write(json.dumps(listing).encode() + b"\n")
        for values in arrays.values():
            file.write(np.ascontiguousarray(values).data)


def compute_and_write(task: Callable[[], Arrays], path: Path) -> None:
    write_block(path, task())


@lru_cache(maxsize=64)
def _parse(header: bytes) -> tuple[dict[Key, Entry], int]:
    entries, offset = {}, len(header)
    for key, shape, kind in json.loads(header):
        entries[tuple(key)] = Entry(tuple(shape), np.dtype(kind), offset)
        offset += math.prod(shape) * np.dtype(kind).itemsize
    return entries, offset


def list_block(path: Path) -> dict[Key, Entry] | None:
    """What the file holds, or None if it is absent or not whole."""
    try:
        with path.open("rb") as file:
            entries, size = _parse(file.readline())
        return entries if path.stat().st_size == size else None
    except (FileNotFoundError, ValueError, TypeError):
        return None


def read_rows(path: Path, entry: Entry, first: int, target: np.ndarray) -> None:
    """Fill `target` [row, replicate] from this row on."""
    with path.open("rb", buffering=0) as file:
        file.seek(entry.offset + first * entry.shape[-1] * entry.dtype.itemsize)
        if target.flags.c_contiguous and target.dtype == entry.dtype:
            file.readinto(target.data.cast("B"))
        else:
            target[...] = np.frombuffer(file.read(target.size * entry.dtype.itemsize), entry.dtype).reshape(
                target.shape
            )
