"""A model's parameters as one vector, and the estimated ones as the coordinates that the optimiser moves."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mse.population.backend import Array
from mse.specs.model import ModelSpec
from mse.specs.parameters import Parameter, Values

# Only differences or ratios within these lists matter, so one entry is held at its start.
_RELATIVE = (".values", ".settlement.weights", ".gravity")


def _is_estimated(parameter: Parameter) -> np.ndarray:
    estimated = np.full(parameter.initial.size, parameter.start is not None)
    if parameter.name.endswith(_RELATIVE) and not parameter.name.startswith("parameters."):
        estimated[parameter.initial.argmax()] = False
    return estimated


class Layout:
    """Fixed parameters are in the vector too, so models that differ only in them share one compilation."""

    def __init__(self, spec: ModelSpec, held: tuple[str, float] | None = None) -> None:
        """`held` fixes one entry at a value, as a likelihood profile does."""
        self.declared = spec.declared
        self.parameters = [parameter for parameter in spec.declared.values() if parameter.link is None]
        self.initial = np.concatenate([parameter.initial.ravel() for parameter in self.parameters])
        ends = np.cumsum([parameter.initial.size for parameter in self.parameters])
        self.places = {p.name: slice(end - p.initial.size, end) for p, end in zip(self.parameters, ends, strict=True)}
        entries = [(p, at) for p in self.parameters for at in range(p.initial.size)]
        self.all_names = [f"{p.name}[{at + 1}]" if p.initial.ndim else p.name for p, at in entries]
        is_free = np.concatenate([_is_estimated(parameter) for parameter in self.parameters])
        if held:
            self.initial[self.all_names.index(held[0])], is_free[self.all_names.index(held[0])] = held[1], False

        self.free = np.flatnonzero(is_free)
        self.owners, self.names = [entries[at][0] for at in self.free], [self.all_names[at] for at in self.free]
        self.is_log = np.array([owner.log for owner in self.owners], dtype=bool)
        self.phases = np.array([owner.phase for owner in self.owners], dtype=int)
        self.bounds = np.array([owner.bounds for owner in self.owners], dtype=float).reshape(-1, 2).T
        self.lower, self.upper = map(self._transformed, self.bounds)
        self._prior_mean = self._transformed(np.array([o.prior.mean if o.prior else 1.0 for o in self.owners]))
        self._prior_precision = np.array([owner.prior.sd**-2 if owner.prior else 0.0 for owner in self.owners])

    def _transformed(self, natural: np.ndarray) -> np.ndarray:
        return np.where(self.is_log, np.log(np.where(self.is_log, natural, 1.0)), natural)

    def position(self, estimates: Mapping[str, Any]) -> np.ndarray:
        """The coordinates nearest to these values. A parameter that they lack takes its start."""
        vector = self.initial.copy()
        for name, place in self.places.items():
            if name in estimates and np.size(estimates[name]) in (1, place.stop - place.start):
                vector[place] = estimates[name]
        return self._transformed(np.clip(vector[self.free], *self.bounds))

    def natural(self, position: np.ndarray) -> np.ndarray:
        return np.where(self.is_log, np.exp(np.where(self.is_log, position, 0.0)), position)

    def vector(self, position: np.ndarray) -> np.ndarray:
        vector = self.initial.copy()
        vector[self.free] = self.natural(position)
        return vector

    def values(self, vector: Array) -> Values:
        numbers = {p.name: vector[self.places[p.name]].reshape(p.initial.shape) for p in self.parameters}
        return Values(self.declared, numbers)

    def estimates(self, position: np.ndarray) -> dict[str, Any]:
        numbers = self.values(self.vector(position)).numbers
        return {p.name: numbers[p.name].tolist() for p in self.parameters if p.start is not None}

    def priors(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each coordinate's negative log prior, and its slope."""
        slope = (position - self._prior_mean) * self._prior_precision
        return slope * (position - self._prior_mean) / 2, slope

    def at_bound(self, position: np.ndarray) -> np.ndarray:
        return np.minimum(position - self.lower, self.upper - position) < 1e-7
