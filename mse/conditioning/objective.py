"""The objective function with its exact gradient. No other module imports JAX."""

import json
import threading
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mse.conditioning.layout import Layout
from mse.conditioning.likelihood import evaluate
from mse.data.arrays import ModelData
from mse.data.models import Model
from mse.population.backend import Backend
from mse.population.history import run_history
from mse.population.model import Population
from mse.specs.parameters import Parameter

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_cpu_enable_async_dispatch", False)

JAX = Backend(jnp, jax.lax.scan, jax.lax.while_loop, jax.lax.stop_gradient, jax.scipy.special.ndtr)
_compiled: dict[str, Callable[..., Any]] = {}
_compiling = threading.Lock()


def structure(model: Model) -> str:
    """All that the compiled code depends on: the declaration without its numbers, and the shapes of the data."""

    def outline(part: Any) -> Any:
        if isinstance(part, Parameter):
            is_sigma = part.name.endswith(".sigma")
            return part.link or [part.initial.shape, is_sigma and (part.start is None, part.value == 0)]
        if isinstance(part, list | tuple):
            return [outline(item) for item in part]
        if isinstance(part, dict) or hasattr(part, "model_dump"):
            return [(key, outline(item)) for key, item in dict(part).items() if key != "declared"]
        return part

    spec = model.spec.model_copy(update={"description": "", "data": model.spec.data.catches is None})
    shapes = jax.tree.map(np.shape, model.data)
    return json.dumps([outline(spec), model.units, repr(shapes)])


def _compile(model: Model, layout: Layout, data: ModelData) -> Callable[..., Any]:
    arrays, tree = jax.tree.flatten(data)
    shapes, kinds = [array.shape for array in arrays], [array.dtype for array in arrays]
    ends = np.cumsum([array.size for array in arrays])[:-1]

    def negative_log_likelihood(vector: jax.Array, packed: jax.Array) -> jax.Array:
        parts = zip(jnp.split(packed, ends), shapes, kinds, strict=True)
        data = jax.tree.unflatten(tree, [part.reshape(shape).astype(kind) for part, shape, kind in parts])
        population = Population(JAX, model.spec, model.units, data, layout.values(vector))
        return sum(evaluate(population, run_history(population)).terms.values(), jnp.zeros(()))

    def value_then_gradient(vector: jax.Array, packed: jax.Array) -> jax.Array:
        value, gradient = jax.value_and_grad(negative_log_likelihood)(vector, packed)
        return jnp.concatenate([value[None], gradient])

    return jax.jit(value_then_gradient).lower(layout.initial, _packed(data)).compile()


def _packed(data: ModelData) -> jax.Array:
    """One argument in place of hundreds, which would cost more to pass than the model costs to run."""
    return jnp.asarray(np.concatenate([np.ravel(array) for array in jax.tree.leaves(data)], dtype=float))


class Objective:
    """Called with a position, it gives the negative log posterior and its gradient."""

    def __init__(self, model: Model, held: tuple[str, float] | None = None) -> None:
        self.layout, self._data, key = Layout(model.spec, held), _packed(model.data), structure(model)
        with _compiling:
            if key not in _compiled:
                _compiled[key] = _compile(model, self.layout, model.data)
        self._function = _compiled[key]

    def __call__(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        layout, vector = self.layout, self.layout.vector(position)
        result = np.asarray(self._function(vector, self._data))
        priors, slopes = layout.priors(position)
        gradient = result[1:][layout.free] * np.where(layout.is_log, vector[layout.free], 1.0) + slopes
        if not (np.isfinite(result[0]) and np.isfinite(gradient).all()):
            return np.inf, np.zeros_like(position)
        return float(result[0] + priors.sum()), gradient
