"""Values [model, replicate] a piece at a time, so that summarising a run takes the same memory whatever its size."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np

_PIECE = 2**20  # values
_HELD = 4 * _PIECE  # beyond this, each pass reads the values again
_SAMPLE = 1000


class Values(Protocol):
    """An array, or something that gives one when it is sliced, such as a variable that is still on disk."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, part: tuple[slice, slice], /) -> Any: ...


class Pieces:
    """Each pass gives every piece, with the slice of models that it belongs to."""

    def __init__(self, values: Values) -> None:
        self._values, (self._models, self._replicates) = values, values.shape
        self.size = self._models * self._replicates
        self._held = list(self._read()) if self.size <= _HELD else None

    def __iter__(self) -> Iterator[tuple[slice, np.ndarray]]:
        return self._read() if self._held is None else iter(self._held)

    def sample(self) -> np.ndarray:
        """About a thousand values, from all the models."""
        if self._held is None:
            return np.ravel(np.asarray(self._values[:, : _SAMPLE // self._models + 1], dtype=float))
        return np.concatenate([piece.ravel()[:: max(self.size // _SAMPLE, 1)] for _, piece in self._held])

    def totals(self, of: Callable[[np.ndarray, slice], np.ndarray]) -> np.ndarray:
        """Each model's sum of a function, which is given a piece of the values and its slice of the models."""
        totals = np.zeros(self._models)
        for models, piece in self:
            totals[models] += of(piece, models).sum(axis=1)
        return totals

    def _read(self) -> Iterator[tuple[slice, np.ndarray]]:
        together = max(_PIECE // self._replicates, 1)
        for model, first in itertools.product(range(0, self._models, together), range(0, self._replicates, _PIECE)):
            models = slice(model, model + together)
            yield models, np.ascontiguousarray(self._values[models, first : first + _PIECE], dtype=float)
