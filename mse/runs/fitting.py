"""Conditions a set of models through dask, and finds the stored fits that a projection needs."""

import logging
import zlib
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path

import numpy as np

from mse.conditioning.conditioned import OperatingModel
from mse.conditioning.fits import (
    FIT_FORMAT,
    Fit,
    Searched,
    cache_path,
    current_fit,
    fit_path,
    nearest_saved_estimates,
    write_fit,
)
from mse.conditioning.soundness import require_sound_history, require_sound_structure
from mse.conditioning.without_jax import with_jax
from mse.data.models import Model
from mse.errors import ConvergenceError, MseError
from mse.runs.workers import Task, Workers

log = logging.getLogger("mse")
_BETTER = 1e-6
_WIDE_SEARCHES = 12


def _are_neighbours(one: Model, other: Model) -> bool:
    differing = [axis for axis, level in one.levels.items() if other.levels.get(axis) != level]
    return one.source == other.source and len(differing) == 1


def _has_improved(before: Fit, after: Fit) -> bool:
    return after.nll < before.nll - _BETTER or not before.converged


def fit_set(
    models: Sequence[Model],
    path_of: Callable[[Model], Path],
    workers: Workers,
    from_scratch: bool = False,
    store: Callable[[Path, Fit], None] = write_fit,
) -> list[Fit]:
    """Fit each model alone, then from its neighbours until none helps. Each fit is stored as it ends."""
    stored = {model: current_fit(path_of(model), model) for model in models}
    fits = {model: fit for model, fit in stored.items() if fit and fit.converged}
    curvatures: dict[Model, np.ndarray | None] = {}
    if fits:
        log.info("Keeping %d of %d fits from an earlier run.", len(fits), len(models))

    def run(tasks: dict[Model, Task], title: str) -> None:
        def keep(position: int, searched: Searched) -> None:
            model = list(tasks)[position]
            fits[model], curvatures[model] = searched
            store(path_of(model), searched.fit)

        workers.run(list(tasks.values()), keep, title)

    first_fits: dict[Model, Task] = {}
    # The rest of a large set learn what these find from their neighbours. The order is fixed, but follows no axis.
    widely_searched = sorted(models, key=lambda model: zlib.crc32(model.label.encode()))[:_WIDE_SEARCHES]
    for model in models:
        if model not in fits:
            require_sound_structure(OperatingModel(model, {}))
            start = None if from_scratch else nearest_saved_estimates(model)
            first_fits[model] = partial(with_jax, "search.first_search", model, start, model in widely_searched)
    run(first_fits, "Fitting")

    changed = [model for model in models if fits[model].converged]
    while changed:
        before = dict(fits)
        values = {model: OperatingModel(model, fits[model].parameters).values.numbers for model in changed}
        retries: dict[Model, Task] = {}
        for model in (model for model in models if fits[model].format_version == FIT_FORMAT):
            neighbours = [(fits[other], values[other]) for other in changed if _are_neighbours(model, other)]
            if neighbours:
                so_far = Searched(fits[model], curvatures.get(model))
                retries[model] = partial(with_jax, "search.improve", model, so_far, neighbours)
        run(retries, "Trying neighbours' optima")
        changed = [model for model in retries if fits[model].converged and _has_improved(before[model], fits[model])]
    return [fits[model] for model in models]


def require_converged(fits: Sequence[Fit], advice: str) -> None:
    failed = [f"{fit.model} (largest gradient {fit.max_gradient:.2g})" for fit in fits if not fit.converged]
    if failed:
        raise ConvergenceError(f"{len(failed)} of {len(fits)} fits did not converge: {', '.join(failed)}. {advice}")


def write_to_cache(path: Path, fit: Fit, write: Callable[[Path, Fit], None] = write_fit) -> None:
    """The work goes on without the cache, as it must where the home folder is read-only."""
    try:
        write(path, fit)
    except MseError:
        _warn_of_no_cache(path.parent)


@cache  # so that it is said once
def _warn_of_no_cache(folder: Path) -> None:
    log.warning(
        "%s cannot be written, so fits are not kept for later runs. Set MSE_CACHE to a folder that can.", folder
    )


def stored_fit(model: Model) -> Fit | None:
    """The model's own fit if it is current, else one in the cache."""
    return current_fit(fit_path(model.source.parent, model), model) or current_fit(cache_path(model), model)


def _has_stale_fit(model: Model) -> bool:
    path = fit_path(model.source.parent, model)
    return path.is_file() and not model.changes and not current_fit(path, model)


def operating_models(models: Sequence[Model], workers: Workers, role: str = "") -> list[OperatingModel]:
    """The models at their stored fits. Any that has none, or has changed since, is conditioned first."""
    estimated = [model for model in models if model.spec.estimates_anything]
    found = {model: stored_fit(model) for model in estimated}
    lacking = [model for model, fit in found.items() if fit is None]
    stale = [model for model in estimated if _has_stale_fit(model)]
    if stale:
        log.warning(
            "%s: the model or its data changed after its fits were saved, so %d of them are stale and not used. "
            "Renew them with `mse condition %s --save`.", stale[0].source, len(stale), stale[0].set_name,
        )  # fmt: skip
    if lacking:
        which = f"the {role} {lacking[0].label}" if role else f"{len(lacking)} of {lacking[0].set_name}"
        log.warning("Conditioning %s first, since there is no stored fit.", which)
        found.update(zip(lacking, fit_set(lacking, cache_path, workers, store=write_to_cache), strict=True))
    fits = {model: fit for model, fit in found.items() if fit}
    require_converged(
        list(fits.values()), "Nothing was projected. Look at them with `mse condition`, or leave them out with --only."
    )
    oms = [
        OperatingModel.from_fit(model, fits[model]) if model in fits else OperatingModel(model, {}) for model in models
    ]
    for om in oms:
        require_sound_structure(om)
        require_sound_history(om)
    return oms
