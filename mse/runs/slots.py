"""A block's place in the unfinished results file, which a worker fills as plain bytes, and its receipt."""

import gc
import zipfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from mse.errors import MseError
from mse.files.writing import writing
from mse.runs.blocks import Arrays, Key
from mse.runs.worst_year import is_by_year


class Variable(NamedTuple):
    """`keys` fill the dimensions after `year`, in order."""

    keys: list[Key]
    years: int  # 1 if it has no such dimension
    dtype: str
    chunk_for_each: Literal["block", "key", "year"]  # the last is for each key and year


class Part(NamedTuple):
    variable: Variable
    replicates: int
    offsets: np.ndarray  # of its chunks, in bytes

    def chunks(self, arrays: Arrays) -> Iterator[np.ndarray]:
        """A key that the block lacks is NaN."""
        shape, dtype = (self.variable.years, self.replicates), self.variable.dtype
        rows = [
            arrays[key].reshape(shape) if key in arrays else np.broadcast_to(np.nan, shape)
            for key in self.variable.keys
        ]
        if self.variable.chunk_for_each == "year":
            yield from (np.ascontiguousarray(row[year], dtype) for year in range(shape[0]) for row in rows)
        elif self.variable.chunk_for_each == "key":
            yield from (np.ascontiguousarray(row.T, dtype) for row in rows)
        else:
            yield np.ascontiguousarray(np.transpose(rows), dtype)

    @property
    def chunk_size(self) -> int:
        return self.replicates * self.variable.years * len(self.variable.keys) // len(self.offsets)


def _checksum(chunk: np.ndarray) -> int:
    return int(chunk.view(f"u{chunk.itemsize}").sum(dtype=np.uint64))


class Receipt(NamedTuple):
    checksum: int
    unplaced: list[str]  # what the block gave that the file has no room for
    by_year: dict[int, np.ndarray]  # statistics [year, replicate], by their position


class Slot(NamedTuple):
    """The receipt is written last, so a block without one is done again.

    A statistic that is given by year waits in the receipt until all the blocks show which year is the worst.
    """

    file: Path
    receipt: Path
    parts: dict[str, Part]

    def fill(self, arrays: Arrays) -> None:
        statistics = self.parts["statistic"].variable.keys
        waiting = {key: arrays[key] for key in statistics if key in arrays and is_by_year(arrays[key])}
        ready = {key: values for key, values in arrays.items() if key not in waiting}
        checksum = self._write(
            (offset, chunk)
            for part in self.parts.values()
            for offset, chunk in zip(part.offsets.tolist(), part.chunks(ready), strict=True)
        )
        placed = {key for part in self.parts.values() for key in part.variable.keys}
        unplaced = np.array([" ".join(key) for key in arrays if key not in placed], dtype=str)
        by_position = {str(statistics.index(key)): values for key, values in waiting.items()}
        with writing(self.receipt) as scratch, scratch.open("wb") as file:
            np.savez(file, checksum=np.uint64(checksum), unplaced=unplaced, **by_position)  # type: ignore[arg-type]

    def read_receipt(self) -> Receipt:
        with np.load(self.receipt) as stored:
            by_year = {int(name): stored[name] for name in stored if name.isdigit()}
            return Receipt(int(stored["checksum"]), stored["unplaced"].tolist(), by_year)

    def settle(self, position: int, values: np.ndarray) -> None:
        """Write one statistic that was given by year."""
        offset = int(self.parts["statistic"].offsets[position])
        self._write([(offset, values.astype("<f8"))])

    def _write(self, chunks: Iterable[tuple[int, np.ndarray]]) -> int:
        total = 0
        try:
            with self.file.open("r+b") as file:
                for offset, chunk in chunks:
                    file.seek(offset)
                    file.write(chunk.data)
                    total += _checksum(chunk)
        except OSError as error:
            raise MseError(
                f"{self.file}: cannot be written ({error.strerror}). Free some space and repeat the command, which "
                "resumes from the finished blocks. Earlier results are untouched."
            ) from None
        return total % 2**64

    def is_filled(self) -> bool:
        """The bytes are checked too, since a power cut can lose them and keep the receipt."""
        try:
            receipt = self.read_receipt()
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return False
        total = 0
        with self.file.open("rb") as file:
            for name, part in self.parts.items():
                for position, offset in enumerate(part.offsets.tolist()):
                    file.seek(offset)
                    chunk = np.fromfile(file, part.variable.dtype, part.chunk_size)
                    if name == "statistic" and position in receipt.by_year:
                        chunk[:] = np.nan  # as it was when the checksum was taken
                    total += _checksum(chunk)
        return total % 2**64 == receipt.checksum


def compute_and_fill(task: Callable[[], Arrays], slot: Slot) -> None:
    slot.fill(task())
    gc.collect(1)  # a cycle of references in a procedure could otherwise keep many finished blocks in memory
