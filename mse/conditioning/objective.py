"""The objective function with its exact gradient."""

import copy
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mse.conditioning.catches import log_jacobian
from mse.conditioning.compilation import JAX, compiled, packed, unpacked
from mse.conditioning.layout import Layout
from mse.conditioning.likelihood import evaluate, log_catchability_precision
from mse.conditioning.terms import NO_AIDS, Aids
from mse.data.arrays import ModelData
from mse.data.models import Model
from mse.population.history import run_history
from mse.population.model import Population

_PULL_SD = 0.05  # of log SSB/K
# A small model spends its time between operations, so that eight positions cost about what two do.
_BATCH, _SMALL_MODEL = 8, 5000


def negative_log_likelihood(model: Model, layout: Layout, vector: jax.Array, data: ModelData, aids: Aids) -> jax.Array:
    """For JAX to trace. Only the structure of `model` and `layout` is used."""
    population = Population(JAX, model.spec, model.units, data, layout.values(vector))
    history = run_history(population)
    evaluation = evaluate(population, history, aids)
    total = sum(evaluation.terms.values()) + aids.integral * log_catchability_precision(population, evaluation)
    if layout.has_rates:
        total -= aids.integral * log_jacobian(population, history)
    is_pulled = aids.pulled_stock == np.arange(len(population.stocks))
    misses = jnp.log(history.ssb[-1] / population.curve.ssb0 / aids.pulled_to + 1e-100)
    return total + (is_pulled * (misses / _PULL_SD) ** 2).sum() / 2


def value_then_gradient(model: Model, layout: Layout, vector: jax.Array, data: ModelData, aids: Aids) -> jax.Array:
    """In one array, which costs less to fetch than two."""
    value, gradient = jax.value_and_grad(negative_log_likelihood, argnums=2)(model, layout, vector, data, aids)
    return jnp.concatenate([value[None], gradient])


def with_priors(
    layout: Layout, positions: np.ndarray, vectors: np.ndarray, results: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The objective and its gradient at each position, from the likelihood's value and then its gradient by vector.

    Where the model has no value, it is infinite, with no slope.
    """
    priors, slopes = layout.priors(positions)
    with np.errstate(all="ignore"):
        values = results[:, 0] + priors.sum(axis=1)
        gradients = results[:, 1 + layout.free] * np.where(layout.is_log, vectors[:, layout.free], 1.0) + slopes
    is_sound = np.isfinite(values) & np.isfinite(gradients).all(axis=1)
    return np.where(is_sound, values, np.inf), np.where(is_sound[:, None], gradients, 0.0)


def _batch_size(model: Model, layout: Layout) -> int:
    spec = model.spec
    by_age = model.data.catches.size * len(spec.stocks) * spec.sexes * len(spec.regions) * len(spec.age_list)
    by_length = sum(data.proportions.size for data in model.data.length_compositions.values())
    by_both = sum(data.counts.size for data in model.data.age_length_keys.values())
    return _BATCH if layout.has_rates and by_age + by_length + by_both <= _SMALL_MODEL else 1


class Objective:
    """Called with a position, it gives the negative log posterior and its gradient.

    `estimates` and `held` are as for its layout.
    """

    def __init__(
        self, model: Model, estimates: Mapping[str, Any] | None = None, held: tuple[str, float] | None = None
    ) -> None:
        layout = self.layout = Layout(model, estimates, held)
        self.lower, self.upper = layout.lower, layout.upper
        self._data, self._aids, self._batch = packed(model.data), np.array(NO_AIDS), _batch_size(model, layout)

        def of_batch(vectors: jax.Array, data: jax.Array, aids: jax.Array) -> jax.Array:
            def of_one(vector: jax.Array) -> jax.Array:
                return value_then_gradient(model, layout, vector, unpacked(data, model.data), Aids(*aids))

            return jax.vmap(of_one)(vectors) if len(vectors) > 1 else of_one(vectors[0])[None]

        vectors = np.tile(layout.initial, (self._batch, 1))
        self._function = compiled("objective", model, of_batch, vectors, self._data, self._aids)

    def aided(self, aids: Aids) -> "Objective":
        other = copy.copy(self)
        other._aids = np.array(aids, dtype=float)
        return other

    def at_each(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        layout, count = self.layout, len(positions)
        vectors = layout.vector(positions)
        padded = vectors[np.minimum(np.arange(count + -count % self._batch), count - 1)]
        batches = padded.reshape(-1, self._batch, padded.shape[1])
        results = np.concatenate([self._function(batch, self._data, self._aids) for batch in batches])[:count]
        return with_priors(layout, positions, vectors, results)

    def __call__(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        values, gradients = self.at_each(position[None])
        return float(values[0]), gradients[0]
