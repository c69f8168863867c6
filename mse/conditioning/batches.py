"""One model's objective and history for many replicates at once, each with its own data."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

from mse.conditioning.compilation import JAX, compiled, packed, unpacked
from mse.conditioning.layout import Layout
from mse.conditioning.objective import value_then_gradient
from mse.conditioning.optimiser import Result, Search
from mse.conditioning.terms import NO_AIDS
from mse.data.arrays import ModelData
from mse.data.models import Model
from mse.population.history import History, run_history
from mse.population.model import Population

# Every call has this many, so that a replicate's arithmetic is the same in any block. More would be no quicker.
_LANES = 16


class Batches:
    """In the data that it is given, an array that differs among the replicates has them on an added first axis."""

    def __init__(self, model: Model, layout: Layout, data: ModelData) -> None:
        arrays, tree = jax.tree.flatten(model.data)
        self._is_own = [given.ndim > usual.ndim for given, usual in zip(jax.tree.leaves(data), arrays, strict=True)]
        self.take(data)

        def joined(own: jax.Array, shared: jax.Array) -> ModelData:
            own_arrays, shared_arrays = map(iter, map(unpacked, (own, shared), self._apart(arrays)))
            return jax.tree.unflatten(tree, [next(own_arrays if is_own else shared_arrays) for is_own in self._is_own])

        def objective(vector: jax.Array, own: jax.Array, shared: jax.Array) -> jax.Array:
            return value_then_gradient(model, layout, vector, joined(own, shared), NO_AIDS)

        def history(vector: jax.Array, own: jax.Array, shared: jax.Array) -> tuple[jax.Array, ...]:
            population = Population(JAX, model.spec, model.units, joined(own, shared), layout.values(vector))
            return tuple(run_history(population))

        def in_lanes(function: Callable[..., Any]) -> Callable[..., Any]:
            example = (np.zeros((len(layout.initial), _LANES)), np.zeros((self._own.shape[1], _LANES)), self._shared)
            purpose = f"{function.__name__} by replicate {self._is_own}"
            return compiled(purpose, model, jax.vmap(function, in_axes=(1, 1, None)), *example)

        self._value_then_gradient, self._history = in_lanes(objective), in_lanes(history)

    def _apart(self, arrays: list[np.ndarray]) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Those of each replicate, and those that all share."""
        pairs = list(zip(arrays, self._is_own, strict=True))
        return [array for array, is_own in pairs if is_own], [array for array, is_own in pairs if not is_own]

    def take(self, data: ModelData) -> None:
        own, shared = self._apart(jax.tree.leaves(data))
        self._own = np.concatenate([array.reshape(len(array), -1) for array in own], axis=1, dtype=float)
        self._shared = packed([np.zeros(0), *shared])

    def _calls(self, function: Callable[..., Any], vectors: np.ndarray, replicates: np.ndarray) -> list[Any]:
        """The lanes that are left over repeat the last row."""
        rows = np.minimum(np.arange(len(vectors) + -len(vectors) % _LANES), len(vectors) - 1)
        return [
            function(vectors[lanes].T.copy(), self._own[replicates[lanes]].T.copy(), self._shared)
            for lanes in rows.reshape(-1, _LANES)
        ]

    def values_then_gradients(self, vectors: np.ndarray, replicates: np.ndarray) -> np.ndarray:
        return np.concatenate(self._calls(self._value_then_gradient, vectors, replicates))[: len(vectors)]

    def histories(self, vectors: np.ndarray, replicates: np.ndarray) -> History:
        """With a row of `vectors` on the first axis of each part."""
        parts = zip(*self._calls(self._history, vectors, replicates), strict=True)
        return History(*(np.concatenate(part)[: len(vectors)] for part in parts))


def together(
    searches: Mapping[int, Search[Result]],
    evaluate: Callable[[Mapping[int, np.ndarray]], Mapping[int, tuple[np.ndarray, np.ndarray]]],
) -> dict[int, Result]:
    """Runs each search to its end. In each round, `evaluate` gets the positions that they all want tried."""
    wanted = {number: next(search) for number, search in searches.items()}
    found = {}
    while wanted:
        for number, answer in evaluate(wanted).items():
            try:
                wanted[number] = searches[number].send(answer)
            except StopIteration as end:
                found[number] = end.value
                del wanted[number]
    return found
