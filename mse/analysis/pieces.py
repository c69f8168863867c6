"""Values [model, replicate] a piece at a time, so that summarising a run takes the same memory whatever its size."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np

_PIECE = 2**20  # values
_HELD = 4 * _PIECE  # beyond this, each pass reads the values again
SAMPLE = 1000  # values
Part = tuple[slice, slice]  # of the models, and of their replicates


class Values(Protocol):
    """An array, or something that gives one when it is sliced, such as a variable that is still on disk."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, part: Part, /) -> Any: ...


class Computed:
    """Values that are worked out a part at a time."""

    def __init__(self, shape: tuple[int, int], of_part: Callable[[Part], np.ndarray]) -> None:
        self.shape, self._of_part = shape, of_part

    def __getitem__(self, part: Part) -> np.ndarray:
        return self._of_part(part)


class Pieces:
    """Each pass gives every piece, with the slice of models that it belongs to."""

    def __init__(self, values: Values) -> None:
        self._values, (self._models, self._replicates) = values, values.shape
        self.size = self._models * self._replicates
        self.has_whole_models = self._replicates <= _PIECE
        self._held = list(self._read()) if self.size <= _HELD else None

    def __iter__(self) -> Iterator[tuple[slice, np.ndarray]]:
        return self._read() if self._held is None else iter(self._held)

    def sample(self) -> np.ndarray:
        """About a thousand values, from all the models."""
        if self._held is None:
            return np.ravel(np.asarray(self._values[:, : SAMPLE // self._models + 1], dtype=float))
        return np.concatenate([piece.ravel()[:: max(self.size // SAMPLE, 1)] for _, piece in self._held])

    def totals(self, of: Callable[[np.ndarray, slice], np.ndarray]) -> np.ndarray:
        """Each model's sum of a function, which is given a piece of the values and its slice of the models."""
        totals = np.zeros(self._models)
        for models, piece in self:
            totals[models] += of(piece, models).sum(axis=1)
        return totals

    def varies_within_a_model(self) -> bool:
        """Among the values that exist. It reads no further than it must."""
        lowest, highest = np.full(self._models, np.inf), np.full(self._models, -np.inf)
        for models, piece in self:
            lowest[models] = np.fmin(lowest[models], np.fmin.reduce(piece, axis=1))
            highest[models] = np.fmax(highest[models], np.fmax.reduce(piece, axis=1))
            if (lowest < highest).any():
                return True
        return False

    def _read(self) -> Iterator[tuple[slice, np.ndarray]]:
        together = max(_PIECE // self._replicates, 1)
        for model, first in itertools.product(range(0, self._models, together), range(0, self._replicates, _PIECE)):
            models = slice(model, model + together)
            yield models, np.ascontiguousarray(self._values[models, first : first + _PIECE], dtype=float)
