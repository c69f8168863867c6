"""Reads the data in R's .rds and .RData files, and steps over the code. The format is in section 1.8 of R Internals.

A fitted model holds compiled functions. The `rdata` package (1.1.0) loses its place in those, and its public interface
offers no way past them. Here a function, an environment or a call is read as NULL, and nothing is ever run.
"""

import struct
from pathlib import Path

import numpy as np

from mse.errors import InputError
from mse.importers.r_values import MAX_DEPTH, RValue

MAX_VALUES = 200_000_000  # numbers, once those stored as a range are spelled out
MAX_OBJECTS = 10_000_000
_MAX_CODE_DEPTH = 3 * MAX_DEPTH  # R's code nests more deeply than its data

SYMBOL, PAIRS, FUNCTION, ENVIRONMENT, PROMISE, CALL, SPECIAL, BUILTIN, TEXT, LOGICAL = range(1, 11)
INTEGER, REAL, COMPLEX, TEXTS, DOTS = range(13, 18)
LIST, EXPRESSION, BYTE_CODE, POINTER, WEAK_REFERENCE, RAW, S4 = range(19, 26)
COMPACT, PAIRS_WITH_ATTRIBUTES, CALL_WITH_ATTRIBUTES = 238, 239, 240
REPEATED_CODE, FIRST_OF_REPEATED_CODE = 243, 244
NULL, REFERENCE = 254, 255
_CHAINS = (PAIRS, FUNCTION, PROMISE, CALL, DOTS)
_CODE_CHAINS = (PAIRS, CALL, PAIRS_WITH_ATTRIBUTES, CALL_WITH_ATTRIBUTES, FIRST_OF_REPEATED_CODE)
_NAMED_ENVIRONMENTS = (247, 248, 249)
_WITHOUT_CONTENT = (241, 242, 250, 251, 252, 253, NULL)
_HAS_ATTRIBUTES, _HAS_TAG, _IS_LATIN_1 = 1 << 9, 1 << 10, 1 << 14
_INTEGER_NA = -(2**31)
_WORKSPACES = (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"RDB2\n", b"RDB3\n")


def is_r_binary(head: bytes) -> bool:
    return head.startswith((*_WORKSPACES, b"X\n\0\0\0", b"A\n2\n", b"A\n3\n", b"B\n\2\0", b"B\n\3\0"))


def read_r_objects(content: bytes, path: Path) -> dict[str, RValue]:
    """By name. The one object of an .rds file takes the file's."""
    is_workspace = content.startswith(_WORKSPACES)
    start = len(_WORKSPACES[0]) * is_workspace
    if content[start : start + 2] not in (b"X\n", b"B\n"):
        raise InputError(f"{path}: this R file was saved as text. Load it in R, and save it without `ascii = TRUE`.")
    stream = _Stream(content, start, path)
    try:
        stream.read_header()
        whole = stream.value(depth=0)
    except (IndexError, ValueError, TypeError, OverflowError):
        raise stream.damaged() from None
    if not is_workspace:
        return {path.name.partition(".")[0]: whole}
    return {name: RValue(value.data, value.attributes) for name, value in whole.items()}


class _Stream:
    def __init__(self, content: bytes, start: int, path: Path) -> None:
        self._content, self._at, self._path = content, start + 2, path
        self._order = ">" if content[start : start + 1] == b"X" else "<"
        self._integer = struct.Struct(f"{self._order}i")
        self._known: list[RValue] = []  # what a later reference may point to
        self._objects, self._spelled_out = 0, 0

    def damaged(self) -> InputError:
        return InputError(f"{self._path}: this R file is damaged near byte {self._at:,}. Save or copy it again.")

    def _take(self, count: int) -> int:
        """Move past so many bytes, and give where they start."""
        start = self._at
        if count < 0:
            raise self.damaged()
        if start + count > len(self._content):
            raise InputError(f"{self._path}: this R file is cut off. Save or copy it again.")
        self._at += count
        return start

    def integer(self) -> int:
        return self._integer.unpack_from(self._content, self._take(4))[0]

    def _bytes(self, count: int) -> bytes:
        return self._content[self._take(count) : self._at]

    def read_header(self) -> None:
        version, _, _ = self.integer(), self.integer(), self.integer()
        if version not in (2, 3):
            raise InputError(f"{self._path}: R's file version {version} is unknown. Save it with `version = 3`.")
        if version == 3:
            self._bytes(self.integer())  # the name of its encoding

    def _check_limits(self, depth: int) -> None:
        self._objects += 1
        if depth > _MAX_CODE_DEPTH:
            raise InputError(f"{self._path}: its objects are nested past the limit of {_MAX_CODE_DEPTH} levels.")
        if self._objects > MAX_OBJECTS or self._spelled_out > MAX_VALUES:
            limits = f"{MAX_OBJECTS:,} objects or {MAX_VALUES:,} numbers"
            raise InputError(f"{self._path}: it is past the limit of {limits}. Save the fit alone, with saveRDS().")

    def value(self, depth: int, flags: int | None = None) -> RValue:
        self._check_limits(depth)
        flags = self.integer() if flags is None else flags
        kind = flags & 0xFF
        if kind in _WITHOUT_CONTENT:
            return RValue()
        if kind == REFERENCE:
            return self._known[((flags >> 8) or self.integer()) - 1]
        if kind == SYMBOL:
            self._known.append(self.value(depth + 1))
            return self._known[-1]
        if kind in _CHAINS:
            return self._chain(flags, depth + 1)
        if kind == COMPACT:
            return self._compact(depth + 1)
        if kind == ENVIRONMENT or kind in _NAMED_ENVIRONMENTS:
            self._skip_environment(kind, depth + 1)
            return RValue()
        data = self._data(flags, depth + 1)
        return RValue(data, dict(self.value(depth + 1).items()) if flags & _HAS_ATTRIBUTES else {})

    def _data(self, flags: int, depth: int) -> object:
        kind = flags & 0xFF
        if kind in (LOGICAL, INTEGER, REAL):
            return self._numbers("f8" if kind == REAL else "i4")
        if kind == TEXT:
            length = self.integer()  # -1 for NA
            return [self._bytes(max(length, 0)).decode("latin-1" if flags & _IS_LATIN_1 else "utf-8", "replace")]
        if kind in (TEXTS, LIST, EXPRESSION):
            entries = [self.value(depth) for _ in range(self.integer())]
            return ["".join(entry.texts) for entry in entries] if kind == TEXTS else entries
        if kind in (RAW, SPECIAL, BUILTIN, COMPLEX):
            self._take(self.integer() * (16 if kind == COMPLEX else 1))
        elif kind in (POINTER, WEAK_REFERENCE):
            self._known.append(RValue())
            for _ in range(2 * (kind == POINTER)):
                self.value(depth)
        elif kind == BYTE_CODE:
            self.integer()  # how many of its calls are repeated
            self._skip_byte_code(depth)
        elif kind != S4:
            raise self.damaged()
        return None

    def _numbers(self, kind: str) -> np.ndarray:
        count, dtype = self.integer(), np.dtype(self._order + kind)
        stored = np.frombuffer(self._content, dtype, count, self._take(count * dtype.itemsize))
        # R's NA is a signalling NaN, of which NumPy would warn at each use.
        return np.where(np.isnan(stored) if kind == "f8" else stored == _INTEGER_NA, np.nan, stored)

    def _chain(self, flags: int, depth: int) -> RValue:
        """Each link has a value, and then the rest of the chain. Only a list of pairs is data."""
        is_data, names, entries = flags & 0xFF == PAIRS, [], []
        while flags & 0xFF in _CHAINS:
            if flags & _HAS_ATTRIBUTES:
                self.value(depth)
            names.append("".join(self.value(depth).texts) if flags & _HAS_TAG else "")
            entries.append(self.value(depth))
            flags = self.integer()
        last = self.value(depth, flags)
        if not is_data:
            return RValue()
        return RValue(entries if flags & 0xFF == NULL else [*entries, last], {"names": RValue(names)})

    def _compact(self, depth: int) -> RValue:
        """R stores a range by its ends, and numbers that it has turned into text as the numbers."""
        about, state, attributes = (self.value(depth) for _ in range(3))
        form = "".join(about.data[0].texts)
        data = None
        if form in ("compact_intseq", "compact_realseq"):
            count, first, step = state.data
            self._spelled_out += abs(int(count))
            self._check_limits(depth)
            data = first + step * np.arange(int(count), dtype=float)
        elif form == "deferred_string":
            data = [f"{number:.15g}" for number in state.data[0].data]
        elif form.startswith("wrap_"):
            data = state.data[0].data
        return RValue(data, dict(attributes.items()))

    def _skip_environment(self, kind: int, depth: int) -> None:
        self.integer()
        if kind == ENVIRONMENT:
            self._known.append(RValue())  # first, since its own functions point back to it
        for _ in range(4 if kind == ENVIRONMENT else self.integer()):
            self.value(depth)
        if kind != ENVIRONMENT:
            self._known.append(RValue())

    def _skip_byte_code(self, depth: int) -> None:
        self.value(depth + 1)
        for _ in range(self.integer()):
            kind = self.integer()
            if kind == BYTE_CODE:
                self._skip_byte_code(depth + 1)
            else:
                self._skip_constant(kind, depth + 1)

    def _skip_constant(self, kind: int, depth: int) -> None:
        self._check_limits(depth)
        while kind in _CODE_CHAINS:
            if kind == FIRST_OF_REPEATED_CODE:
                _, kind = self.integer(), self.integer()
            if kind in (PAIRS_WITH_ATTRIBUTES, CALL_WITH_ATTRIBUTES):
                self.value(depth)
            self.value(depth)  # its tag
            self._skip_constant(self.integer(), depth + 1)
            kind = self.integer()
        if kind == REPEATED_CODE:
            self.integer()
        else:
            self.value(depth)
