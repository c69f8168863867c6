"""Samples the posteriors of a set of models through dask, and finds the draws that a projection needs."""

import hashlib
import logging
import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from mse.conditioning.audit import audit_covariance
from mse.conditioning.conditioned import OperatingModel
from mse.conditioning.draws import CHAINS, MIN_DRAWS, Draws, audit_draws, current_draws, draws_path
from mse.conditioning.fits import cache_path, fit_path
from mse.conditioning.without_jax import with_jax
from mse.files.cautions import Caution
from mse.runs.workers import Workers

log = logging.getLogger("mse")
MAX_NORMAL_DRAWS = 512


def sample_posterior(om: OperatingModel, root: np.ndarray, count: int, workers: Workers) -> tuple[Draws, pd.DataFrame]:
    """The draws, and how well each parameter mixed. `root` is that of the fit's covariance."""
    (space,) = workers.map([partial(with_jax, "sampling_space.sampling_space", om, root)])
    each = math.ceil(count / CHAINS)
    tasks = [partial(with_jax, "sampler.run_chain", om, space, chain, each) for chain in range(CHAINS)]
    chains = workers.map(tasks, f"Sampling {om.model.label}")
    return workers.map([partial(with_jax, "sampler.gather", om, space, chains, count)])[0]


def stored_draws(om: OperatingModel) -> Draws | None:
    """Those in the model's own folder if they are of its fit, else those in the cache."""
    if om.fit is None:
        return None
    saved, cached = fit_path(om.model.source.parent, om.model), cache_path(om.model)
    return current_draws(draws_path(saved), om.fit) or current_draws(draws_path(cached), om.fit)


def draws_for_run(
    oms: Sequence[OperatingModel], replicates: int, seed: int, workers: Workers
) -> tuple[dict[OperatingModel, Draws], list[Caution]]:
    """In the order in which replicates take them. With more replicates than draws, they go round again."""
    wanted = max(replicates, MIN_DRAWS)
    found = {om: _shuffled(om, draws, seed, wanted) for om in oms if (draws := stored_draws(om))}
    lacking, cautions = [om for om in oms if om not in found], []
    if lacking:
        log.warning(
            "There are no posterior draws for %d of %s, so parameters come from the normal approximation. "
            "`mse condition %s --samples 1000` makes them.", len(lacking), *[lacking[0].model.set_name] * 2,
        )  # fmt: skip
    count = min(wanted, MAX_NORMAL_DRAWS)
    tasks = [partial(with_jax, "normal_draws.normal_draws", om, count, seed) for om in lacking]
    for om, (draws, covariance) in zip(lacking, workers.map(tasks, "Drawing parameters"), strict=True):
        found[om] = draws
        cautions += audit_covariance(om, covariance)
    return found, cautions + [caution for om, draws in found.items() for caution in audit_draws(om, draws)]


def _shuffled(om: OperatingModel, draws: Draws, seed: int, count: int) -> Draws:
    def key(draw: int) -> bytes:
        return hashlib.blake2b(repr((seed, om.model.label, draw)).encode(), digest_size=8).digest()

    return draws.chosen(np.array(sorted(range(draws.size), key=key))[:count])
