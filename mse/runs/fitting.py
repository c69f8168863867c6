"""Conditions a set of models through dask, and finds the stored fits that a projection needs."""

import importlib
import logging
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from mse.conditioning.conditioned import OperatingModel
from mse.conditioning.fits import Fit, cache_path, current_fit, fit_path, nearest_saved_estimates, write_fit
from mse.data.models import Model
from mse.errors import ConvergenceError
from mse.runs.progress import progress_bar
from mse.runs.workers import Workers

log = logging.getLogger("mse")
_BETTER = 1e-6


def with_jax(name: str, *arguments: Any) -> Any:
    """Call `module.function` of the conditioning folder, importing JAX only where the work is done."""
    module, function = name.split(".")
    return getattr(importlib.import_module(f"mse.conditioning.{module}"), function)(*arguments)


def in_parallel(
    workers: Workers, tasks: Sequence[Callable[[], Any]], title: str, shown: bool, done: Any = None
) -> list[Any]:
    """Fits run in threads, which share one compilation. Each keeps to one core."""
    if not tasks:
        return []
    import scipy.linalg  # noqa: F401  (the limit reaches only the libraries that are already loaded)
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1), progress_bar(title, len(tasks), shown) as advance:

        def finish(position: int, result: Any) -> None:
            if done:
                done(position, result)
            advance(1)

        return workers.map(tasks, finish)


def _are_neighbours(one: Model, other: Model) -> bool:
    return (
        one.source == other.source and sum(other.levels.get(axis) != level for axis, level in one.levels.items()) == 1
    )


def _has_improved(before: Fit, after: Fit) -> bool:
    return after.nll < before.nll - _BETTER or not before.converged


def fit_set(
    models: Sequence[Model],
    path_of: Callable[[Model], Path],
    workers: Workers,
    progress: bool,
    from_scratch: bool = False,
) -> list[Fit]:
    """Fit each model alone, then from its neighbours until none helps. Each fit is stored as it ends."""
    stored = [current_fit(path_of(model), model) for model in models]
    fits = {at: fit for at, fit in enumerate(stored) if fit and fit.converged}
    if fits:
        log.info("Keeping %d of %d fits from an earlier run.", len(fits), len(models))

    def run(tasks: dict[int, Callable[[], Fit]], title: str) -> None:
        def keep(position: int, fit: Fit) -> None:
            at = list(tasks)[position]
            fits[at] = fit
            write_fit(path_of(models[at]), fit)

        in_parallel(workers, list(tasks.values()), title, progress, keep)

    starts = {at: None if from_scratch else nearest_saved_estimates(m) for at, m in enumerate(models) if at not in fits}
    run({at: partial(with_jax, "search.first_fit", models[at], start) for at, start in starts.items()}, "Fitting")
    changed = {at for at, fit in fits.items() if fit.converged}
    while changed:
        before = dict(fits)
        values = {at: OperatingModel(models[at], fits[at].parameters).values.numbers for at in changed}
        tasks: dict[int, Callable[[], Fit]] = {}
        for at, model in enumerate(models):
            near = [other for other in sorted(changed) if _are_neighbours(model, models[other])]
            if near:
                tasks[at] = partial(with_jax, "search.improve", model, fits[at], [(fits[o], values[o]) for o in near])
        run(tasks, "Trying neighbours' optima")
        changed = {at for at in tasks if fits[at].converged and _has_improved(before[at], fits[at])}
    return [fits[at] for at in range(len(models))]


def require_converged(fits: Sequence[Fit], advice: str) -> None:
    failed = [f"{fit.model} (largest gradient {fit.max_gradient:.2g})" for fit in fits if not fit.converged]
    if failed:
        raise ConvergenceError(f"{len(failed)} of {len(fits)} fits did not converge: {', '.join(failed)}. {advice}")


def stored_fit(model: Model) -> Fit | None:
    """The model's own fit if it is current, else one in the cache."""
    return current_fit(fit_path(model.source.parent, model), model) or current_fit(cache_path(model), model)


def operating_models(models: Sequence[Model], workers: Workers, progress: bool) -> list[OperatingModel]:
    """The models at their stored fits. Any that has none, or has changed since, is conditioned first."""
    estimated = [model for model in models if any(p.start is not None for p in model.spec.declared.values())]
    found = {model: stored_fit(model) for model in estimated}
    lacking = [model for model, fit in found.items() if fit is None]
    stale = [
        m
        for m in estimated
        if (path := fit_path(m.source.parent, m)).is_file() and not m.changes and not current_fit(path, m)
    ]
    if stale:
        log.warning(
            "%s: the model or its data changed after its fits were saved, so %d of them are stale and not used. "
            "Renew them with `mse condition %s --save`.", stale[0].source, len(stale), stale[0].set_name,
        )  # fmt: skip
    if lacking:
        log.warning("Conditioning %d of %s first. The fits are kept for next time.", len(lacking), lacking[0].set_name)
        found.update(zip(lacking, fit_set(lacking, cache_path, workers, progress), strict=True))
    fits = {model: fit for model, fit in found.items() if fit}
    require_converged(
        list(fits.values()), "Nothing was projected. Look at them with `mse condition`, or leave them out with --only."
    )
    return [OperatingModel(model, fits[model].parameters if model in fits else {}) for model in models]
