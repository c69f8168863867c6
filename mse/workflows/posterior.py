"""`mse condition --samples`: the draws of each model, and the tables that describe them."""

from collections.abc import Sequence
from functools import partial

import pandas as pd

from mse.conditioning.conditioned import OperatingModel
from mse.conditioning.draws import MAX_SAMPLES, MIN_SAMPLES, Draws
from mse.conditioning.layout import Layout
from mse.conditioning.posterior_tables import posterior_tables
from mse.conditioning.uncertainty import Covariance
from mse.data.models import Model
from mse.errors import InputError
from mse.runs.drawing import sample_posterior
from mse.runs.workers import Workers

POSTERIOR_TABLES = ("sampling", "posterior", "draws")


def check_samples(models: Sequence[Model], count: int) -> None:
    if count and not MIN_SAMPLES <= count <= MAX_SAMPLES:
        raise InputError(f"--samples must be from {MIN_SAMPLES} to {MAX_SAMPLES:,}, not {count}. 1000 is usual.")
    if count and not any(len(Layout(model).free) for model in models):
        raise InputError(f"{models[0].source}: no parameter is estimated, so there is nothing for --samples to draw.")


def sample_set(
    oms: Sequence[OperatingModel], covariances: Sequence[Covariance], count: int, pool: Workers
) -> tuple[dict[OperatingModel, Draws], dict[str, pd.DataFrame]]:
    """A model whose fit failed has no draws."""
    drawn, parts = {}, []
    for om, covariance in zip(oms, covariances, strict=True):
        if om.fit and om.fit.converged and len(om.position):
            drawn[om], mixing = sample_posterior(om, covariance.root, count, pool)
            parts.append(partial(posterior_tables, om, drawn[om], mixing))
    by_table = zip(*pool.map(parts), strict=True)
    return drawn, {
        name: pd.concat(of_all, ignore_index=True) for name, of_all in zip(POSTERIOR_TABLES, by_table, strict=False)
    }
