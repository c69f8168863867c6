"""Draws from the posterior, by BlackJAX's NUTS.

A parameter with no prior is uniform between its bounds, on the scale on which it is estimated.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from blackjax.diagnostics import effective_sample_size, potential_scale_reduction

from mse.conditioning.catch_fitting import CatchSurface
from mse.conditioning.compilation import compiled, packed, unpacked
from mse.conditioning.conditioned import OperatingModel
from mse.conditioning.draws import Draws, Sampling, by_parameter, sampled_draws
from mse.conditioning.layout import Layout
from mse.conditioning.objective import negative_log_likelihood
from mse.conditioning.sampling_space import Space, rough_objective
from mse.conditioning.terms import POSTERIOR
from mse.data.models import Model
from mse.specs.parameters import FISHING_RATES

_WARM_UP, _AT_A_TIME = 250, 25
_ACCEPTANCE = 0.9


class Chain(NamedTuple):
    positions: np.ndarray  # [draw, coordinate]
    is_divergent: np.ndarray


def _layout(model: Model, space: Space) -> Layout:
    return Layout(model, {FISHING_RATES: []} if space.is_rate.any() else {})


def _log_density(model: Model, layout: Layout, space: Space, data: jax.Array) -> Callable[[jax.Array], jax.Array]:
    def log_density(normals: jax.Array) -> jax.Array:
        position, log_stretch = space.position_and_stretch(jnp, normals)
        natural = jnp.where(space.is_log, jnp.exp(jnp.where(space.is_log, position, 0.0)), position)
        vector = jnp.asarray(space.initial).at[space.free].set(natural)
        priors = space.prior_precision * (position - space.prior_mean) ** 2 / 2
        arrays = unpacked(data, model.data)
        return log_stretch - priors.sum() - negative_log_likelihood(model, layout, vector, arrays, POSTERIOR)

    return log_density


def run_chain(om: OperatingModel, space: Space, chain: int, count: int) -> Chain:
    model, data = om.model, packed(om.model.data)
    layout = _layout(model, space)

    def warm_up(space: Space, data: jax.Array, seed: jax.Array, start: jax.Array) -> tuple[Any, ...]:
        log_density = _log_density(model, layout, space, data)
        adaptation = blackjax.window_adaptation(
            blackjax.nuts, log_density, initial_step_size=0.1, target_acceptance_rate=_ACCEPTANCE
        )
        (state, tuned), _ = adaptation.run(jax.random.key(seed), start, _WARM_UP)
        return state, tuned["step_size"], tuned["inverse_mass_matrix"]

    def go_on(space: Space, data: jax.Array, seed: jax.Array, state: Any, *tuned: jax.Array) -> tuple[Any, ...]:
        nuts = blackjax.nuts(_log_density(model, layout, space, data), *tuned)

        def step(state: Any, key: jax.Array) -> tuple[Any, ...]:
            state, info = nuts.step(key, state)
            return state, (state.position, info.is_divergent)

        return jax.lax.scan(step, state, jax.random.split(jax.random.key(seed), _AT_A_TIME))

    def call(function: Callable[..., Any], *arguments: Any) -> Any:
        arguments = (space, data, rng.integers(2**62), *arguments)
        return compiled(f"{function.__name__} {blackjax.__version__}", model, function, *arguments)(*arguments)

    rng = np.random.default_rng(chain)
    state, *tuned = call(warm_up, _start(om, layout, space, rng))
    parts = []
    for _ in range(0, count, _AT_A_TIME):
        state, part = call(go_on, state, *tuned)
        parts.append(part)
    normals, is_divergent = (np.concatenate(column)[:count] for column in zip(*parts, strict=True))
    return Chain(np.array([space.position(one) for one in normals]), is_divergent)


def _start(om: OperatingModel, layout: Layout, space: Space, rng: np.random.Generator) -> np.ndarray:
    """Chains must start apart, for R-hat to mean anything, but not where the stock has collapsed."""

    def objective(normals: np.ndarray) -> float:
        return rough_objective(om, layout.estimates(space.position(normals)))

    normals = rng.normal(size=len(space.centre))
    highest = objective(0 * normals) + 2 * len(normals) + 10
    return next(
        (normals * scale for scale in 0.5 ** np.arange(12) if objective(normals * scale) < highest), 0 * normals
    )


def gather(om: OperatingModel, space: Space, chains: Sequence[Chain], count: int) -> tuple[Draws, pd.DataFrame]:
    """The draws of all the chains, and each parameter's R-hat and effective sample size."""
    layout = _layout(om.model, space)
    by_chain = np.array([chain.positions for chain in chains])
    half = by_chain.shape[1] // 2  # a chain that drifts then disagrees with itself
    halves = np.concatenate([by_chain[:, :half], by_chain[:, -half:]])[..., ~layout.is_rate]
    r_hat = np.nan_to_num(np.ravel(jax.jit(potential_scale_reduction)(halves)), nan=1e9)
    effective = np.nan_to_num(np.ravel(jax.jit(effective_sample_size)(halves)))
    mixing = pd.DataFrame({"parameter": np.array(layout.names)[~layout.is_rate], "r_hat": r_hat, "ess": effective})

    positions = by_chain.swapaxes(0, 1).reshape(-1, by_chain.shape[2])[:count]
    estimates = _taking_the_catches(om, positions) if layout.has_rates else list(map(layout.estimates, positions))
    divergences = int(sum(chain.is_divergent.sum() for chain in chains))
    slowest = mixing["parameter"][effective.argmin()]
    sampling = Sampling(len(estimates), float(r_hat.max()), float(effective.min()), divergences, slowest)
    return sampled_draws(by_parameter(estimates), sampling), mixing


def _taking_the_catches(om: OperatingModel, positions: np.ndarray) -> list[dict[str, Any]]:
    """The sampler needs an error of 1% on catches that have none. It is taken out again here, wherever it can be."""
    surface = CatchSurface(om)
    directions = surface.directions(positions.var(axis=0))
    found = []
    for position in positions:
        residuals = np.where(surface.has_error, surface.residuals_at(position), 0.0)
        found.append(dict(surface.settled(position, residuals, directions) or surface.layout.estimates(position)))
    return found
