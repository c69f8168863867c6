"""Writes R's RDS format, as far as an S4 object of vectors, lists and data frames needs it.

No library can write an S4 object through its public interface.
"""

import gzip
import struct
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mse.files.writing import writing

_SYMBOL, _INTEGERS, _DOUBLES, _STRINGS, _LIST = 1, 13, 14, 16, 19
_UTF8_STRING, _S4, _ATTRIBUTE, _END_OF_ATTRIBUTES = 0x8009, 0x10319, 0x402, 254
_HAS_ATTRIBUTES, _HAS_CLASS = 0x200, 0x100
_FORMAT, _WRITTEN_BY, _OLDEST_READER = 2, 0x40202, 0x20300  # the last two are versions of R
_NA = 0x7FF00000000007A2
_NULL_SLOT = "\x01NULL\x01"


class S4(NamedTuple):
    kind: str
    package: str
    slots: Mapping[str, Any]


class Vector(NamedTuple):
    """A list of Python's is one of R's. So text, and a vector that may be empty, says what it is."""

    code: int
    values: Any
    attributes: Mapping[str, Any] = {}


def strings(values: Any, **attributes: Any) -> Vector:
    return Vector(_STRINGS, [str(value) for value in values], attributes)


def integers(values: Any) -> Vector:
    return Vector(_INTEGERS, values)


def _whole(*numbers: int) -> bytes:
    return struct.pack(f">{len(numbers)}i", *numbers)


def _string(text: str) -> bytes:
    encoded = text.replace("\0", "").encode()
    return _whole(_UTF8_STRING, len(encoded)) + encoded


def _as_vector(value: Any) -> Vector:
    if isinstance(value, Vector):
        return value
    if isinstance(value, str):
        return strings([value])
    if isinstance(value, pd.DataFrame):
        rows = integers([-(2**31), -len(value)])  # R's short form of 1 to n
        attributes = {"names": strings(value.columns), "class": "data.frame", "row.names": rows}
        return Vector(_LIST, [strings(column) for _, column in value.items()], attributes)
    if isinstance(value, Mapping):
        return Vector(_LIST, list(value.values()), {"names": strings(value)} if value else {})
    if isinstance(value, list):
        return Vector(_LIST, value)
    numbers = np.asarray(value, dtype=float)
    return Vector(_DOUBLES, numbers.ravel(order="F"), {"dim": integers(numbers.shape)} if numbers.ndim > 1 else {})


def unused_array() -> Vector:
    return Vector(_DOUBLES, np.array([np.nan]), {"dim": integers([1])})


def _attributes(attributes: Mapping[str, Any]) -> Iterator[bytes]:
    for name, value in attributes.items():
        yield _whole(_ATTRIBUTE, _SYMBOL) + _string(name)
        yield from _item(value)
    yield _whole(_END_OF_ATTRIBUTES)


def _item(value: Any) -> Iterator[bytes]:
    """NaN is written as R's NA, and None as a slot that is NULL."""
    if value is None:
        yield _whole(_SYMBOL) + _string(_NULL_SLOT)
        return
    if isinstance(value, S4):
        yield _whole(_S4)
        yield from _attributes({**value.slots, "class": strings([value.kind], package=value.package)})
        return
    code, values, attributes = _as_vector(value)
    yield _whole(code | _HAS_ATTRIBUTES * bool(attributes) | _HAS_CLASS * ("class" in attributes), len(values))
    if code == _DOUBLES:
        yield np.where(np.isnan(values), np.uint64(_NA), values.view(np.uint64)).astype(">u8").tobytes()
    elif code == _INTEGERS:
        yield _whole(*values)
    elif code == _STRINGS:
        yield from map(_string, values)
    else:
        for part in values:
            yield from _item(part)
    if attributes:
        yield from _attributes(attributes)


def write_rds(path: Path, value: Any) -> None:
    with writing(path) as scratch, scratch.open("wb") as raw, gzip.GzipFile("", "wb", 1, raw, mtime=0) as file:
        file.write(b"X\n" + _whole(_FORMAT, _WRITTEN_BY, _OLDEST_READER))
        file.writelines(_item(value))
