"""`mse condition`, and loading conditioned models."""

import logging
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mse.analysis.reference_tables import reference_points_table, yield_curves_table
from mse.conditioning import tables
from mse.conditioning.audit import audit_covariance
from mse.conditioning.conditioned import OperatingModel
from mse.conditioning.draws import Draws, audit_draws, current_draws, draws_path, write_draws
from mse.conditioning.fits import FIT_FORMAT, Fit, as_fitted, cache_path, current_fit, fit_path, write_fit
from mse.conditioning.layout import Layout
from mse.conditioning.soundness import require_sound_history
from mse.conditioning.uncertainty import Covariance
from mse.conditioning.without_jax import with_jax
from mse.data.models import Model, Only, load_models
from mse.errors import InputError, suggest
from mse.files.cautions import announce, caution_records, write_cautions
from mse.files.paths import temporary_folder, user_path
from mse.files.publishing import publish, publishing
from mse.files.writing import write_csv
from mse.runs.fitting import fit_set, operating_models, require_converged, write_to_cache
from mse.runs.folder import claimed, discard
from mse.runs.workers import Workers
from mse.workflows.audit import audit_fits
from mse.workflows.posterior import POSTERIOR_TABLES, check_samples, sample_set

log = logging.getLogger("mse")
_OPTIONAL = (
    "standard_errors",
    "retrospective",
    "mohns_rho",
    "profile",
    "jitter",
    "self_test",
    "replay",
    "sample_sizes",
    *POSTERIOR_TABLES,
)
_PROFILE_POINTS, _PROFILE_REACH = 9, 0.3
_LOWER = 0.01  # how much lower an optimum must be to count as better


def load_operating_models(
    model: str | Path, *, only: Only | None = None, progress: bool = False
) -> list[OperatingModel]:
    """A set's models at their stored fits, for the diagnostic figures. Any without a fit is conditioned first."""
    with Workers(progress=progress) as pool:
        return operating_models(load_models(model, only=only), pool)


def condition(
    model: str | Path,
    out: str | Path | None = None,
    *,
    only: Only | None = None,
    save: bool = False,
    from_scratch: bool = False,
    standard_errors: bool = False,
    retrospective: int = 0,
    profile: str | None = None,
    between: tuple[float, float] | None = None,
    jitter: int = 0,
    self_test: int = 0,
    samples: int = 0,
    workers: int | None = None,
    scheduler: Any = None,
    report: bool | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Fit a set of models to their data, and return the table of estimates.csv.

    Finished fits in `out` are kept. With `save`, they also go to the model's own folder, to travel with it.
    Fits saved there are among the starts of the search, unless it is `from_scratch`.
    `samples` is the number of draws from each posterior, which are kept wherever the fits are.
    If any fit fails, the files are still written and ConvergenceError then names it.
    """
    models, folder = load_models(model, only=only), temporary_folder() if out is None else user_path(out)
    _check_diagnostics(models, retrospective, profile, between, min(jitter, self_test))
    check_samples(models, samples)
    with claimed(folder, "condition") as work, Workers(workers, scheduler, progress=progress) as pool:
        fitting_in = _folder_for_fitting(models, folder, work)
        fit_all = partial(fit_set, models, partial(fit_path, fitting_in), pool, from_scratch)
        fits, found = fit_all(), {}
        if jitter:
            found["jitter"], better = _jitter(models, fits, jitter, pool)
            for one, fit in better.items():
                write_fit(fit_path(fitting_in, one), fit)
            fits = fit_all() if better else fits
        oms = [OperatingModel.from_fit(one, fit) for one, fit in zip(models, fits, strict=True)]
        for om, fit in zip(oms, fits, strict=True):
            if fit.converged:
                require_sound_history(om)
        covariances = pool.map([partial(with_jax, "curvature.covariance", om) for om in oms], "Hessians")
        cautions = audit_fits(oms)
        for om, covariance in zip(oms, covariances, strict=True):
            cautions += audit_covariance(om, covariance)
        drawn, posterior_tables = sample_set(oms, covariances, samples, pool) if samples else ({}, {})
        found |= posterior_tables
        cautions += [caution for om, draws in drawn.items() for caution in audit_draws(om, draws)]
        announce(cautions)
        with np.errstate(all="ignore"):  # a failed fit is reported, whatever its numbers
            found |= _tables(oms, fits, covariances, standard_errors, pool)
        if retrospective:
            found |= _retrospective(oms, retrospective, pool)
        if profile:
            found["profile"] = _profile(oms, fits, profile, between, pool)
        if self_test:
            tasks = [partial(with_jax, "diagnostics.self_test", om, n) for om in oms for n in range(1, self_test + 1)]
            found["self_test"] = _joined(pool.map(tasks, "Self-tests"))

        write_cautions(work / "stage", cautions)
        for name, table in found.items():
            write_csv(work / "stage" / f"{name}.csv", table)
        if out is not None if report is None else report:
            from mse.reporting.fit_report import write_fit_report

            with np.errstate(all="ignore"):
                write_fit_report(work / "stage" / "report.html", oms, fits, found, cautions)
        for om, fit in zip(oms, fits, strict=True):
            _write(fit_path(work / "stage", om.model), fit, drawn.get(om))
            write_to_cache(cache_path(om.model), fit, partial(_write, draws=drawn.get(om)))
        discard(work / "fits")
        publish(work / "stage", folder, "estimates.csv", ["report.html", *(f"{name}.csv" for name in _OPTIONAL)])
    if save:
        _save(oms, drawn, folder)
    advice = f"See the tables in {folder}, and try other starts or bounds, or fix a parameter."
    if any(one.spec.estimation == "penalised" and not fit.converged for one, fit in zip(models, fits, strict=True)):
        advice += ' Under heavy fishing, estimation = "integrated" converges more surely.'
    require_converged(fits, advice)
    found["estimates"].attrs["cautions"] = caution_records(cautions)
    found["estimates"].attrs["sampling"] = {om.model.label: draws.sampling for om, draws in drawn.items()}
    return found["estimates"]


def _folder_for_fitting(models: list[Model], folder: Path, work: Path) -> Path:
    """Each fit is stored as it ends. Where there are earlier results, it waits in `work` until all are replaced."""
    if not (folder / "estimates.csv").exists():
        return folder
    for model in models:
        earlier = current_fit(fit_path(folder, model), model)
        if earlier and not current_fit(fit_path(work, model), model):
            write_fit(fit_path(work, model), earlier)
    return work


def _write(path: Path, fit: Fit, draws: Draws | None) -> None:
    write_fit(path, fit)
    if draws:
        write_draws(draws_path(path), fit, draws)


def _save(oms: list[OperatingModel], drawn: dict[OperatingModel, Draws], folder: Path) -> None:
    """With the draws of this command, or of an earlier one whose fits were kept in `folder`."""
    fits = {om: om.fit for om in oms if om.fit and om.fit.converged}
    if fits:
        first = next(iter(fits)).model
        with publishing(fit_path(first.source.parent, first)) as stage:
            for om, fit in fits.items():
                path = fit_path(folder, om.model)
                _write(stage / path.name, fit, drawn.get(om) or current_draws(draws_path(path), fit))


def _check_diagnostics(
    models: list[Model], peels: int, profile: str | None, between: Any, fewest_attempts: int
) -> None:
    if min(peels, fewest_attempts) < 0:
        raise InputError("the numbers of peels, jitters and self-tests cannot be negative.")
    if between and (not profile or between[0] >= between[1]):
        raise InputError("--between gives the low and then the high value of the parameter named by --profile.")
    for model in models:
        layout = Layout(model)
        if peels >= (model.spec.data.until or model.spec.years[1]) - model.spec.years[0]:
            raise InputError(f"{model.source}: the model has too few years for {peels} peels.")
        if profile and profile not in layout.all_names:
            raise InputError(f"{model.source}: there is no parameter '{profile}'. {suggest(profile, layout.all_names)}")
        if between and profile in layout.names:
            low, high = layout.bounds[:, layout.names.index(profile)]
            if between[0] < low or between[1] > high:
                raise InputError(
                    f"{model.source}: --between must lie within the bounds of {profile}, {low:g} to {high:g}."
                )


def _joined(parts: list[list[dict[str, Any]]]) -> pd.DataFrame:
    table = pd.DataFrame([row for part in parts for row in part])
    if not table["converged"].all():
        log.warning("Some of the refits did not converge. Their rows have converged = False.")
    return table


def _tables(
    oms: list[OperatingModel], fits: list[Fit], covariances: list[Covariance], with_errors: bool, pool: Workers
) -> dict[str, pd.DataFrame]:
    roots = [covariance.root for covariance in covariances]
    found = {
        "estimates": tables.estimates_table(oms, fits),
        "history": tables.history_table(oms),
        "fishery": pd.concat(map(tables.fishery_table, oms), ignore_index=True),
        "numbers_at_age": pd.concat(map(tables.numbers_table, oms), ignore_index=True),
        "fishing_mortality": pd.concat(map(tables.fishing_table, oms), ignore_index=True),
        "reference_points": pd.concat(map(reference_points_table, oms), ignore_index=True),
        "yield_curves": pd.concat(map(yield_curves_table, oms), ignore_index=True),
        "catchability": tables.catchability_table(oms),
        "likelihood": tables.likelihood_table(oms),
        "parameters": pd.concat(map(tables.parameters_table, oms, roots), ignore_index=True),
        "optima": tables.optima_table(fits),
    }
    if len(sizes := tables.sample_sizes_table(oms)):
        found["sample_sizes"] = sizes
    if with_errors:
        tasks = [partial(tables.errors_table, om, root) for om, root in zip(oms, roots, strict=True)]
        found["standard_errors"] = pd.concat(pool.map(tasks, "Standard errors"), ignore_index=True)
    if replays := [tables.replay_table(om) for om in oms if om.model.data.numbers is not None]:
        found["replay"] = pd.concat(replays, ignore_index=True)
        log.info(
            "The replay misses the assessment's spawning biomass by up to %.2g%%.",
            100 * found["replay"]["difference"].abs().max(),
        )
    return found


def _jitter(models: list[Model], fits: list[Fit], count: int, pool: Workers) -> tuple[pd.DataFrame, dict[Model, Fit]]:
    cases = [(model, fit, attempt) for model, fit in zip(models, fits, strict=True) for attempt in range(1, count + 1)]
    tasks = [partial(with_jax, "diagnostics.jitter", OperatingModel.from_fit(m, fit), n) for m, fit, n in cases]
    rows, better = [], dict[Model, Fit]()
    for (model, fit, attempt), found in zip(cases, pool.map(tasks, "Jitter"), strict=True):
        rows.append(
            {"om": fit.model, "attempt": attempt, "converged": found.converged, "nll_above_fit": found.nll - fit.nll}
            | {f"depletion_{stock}": level for stock, level in found.depletion.items()}
        )
        if fit.format_version == FIT_FORMAT and found.converged and found.nll < better.get(model, fit).nll - _LOWER:
            better[model] = with_jax("search.best_of", [better.get(model, fit), found])
    if better:
        log.warning(
            "The jitter found a better optimum for %s, which is now the fit.", ", ".join(m.label for m in better)
        )
    return pd.DataFrame(rows), better


def _retrospective(oms: list[OperatingModel], peels: int, pool: Workers) -> dict[str, pd.DataFrame]:
    tasks = []
    for om in oms:
        for peel in range(1, peels + 1):
            until = (om.spec.data.until or om.spec.years[1]) - peel
            (shortened,) = load_models(om.model.source, only=om.model.levels, changes={"data": {"until": until}})
            shortened = as_fitted(shortened, om.fit) if om.fit else shortened
            tasks.append(partial(with_jax, "diagnostics.peel", om, shortened))
    table = _joined(pool.map(tasks, "Retrospective peels"))
    return {"retrospective": table, "mohns_rho": tables.mohns_rho(table)}


def _profile(
    oms: list[OperatingModel], fits: list[Fit], name: str, between: tuple[float, float] | None, pool: Workers
) -> pd.DataFrame:
    tasks = []
    for om in oms:
        layout = om.layout
        best = layout.vector(om.position)[layout.all_names.index(name)]
        bounds = layout.bounds[:, layout.names.index(name)] if name in layout.names else (-np.inf, np.inf)
        usual = np.clip(best + np.array([-1, 1]) * _PROFILE_REACH * (abs(best) or 1), *bounds)
        low, high = between or usual
        values = np.linspace(low, high, _PROFILE_POINTS)
        sides = (values[values < best][::-1], values[values >= best])
        tasks += [partial(with_jax, "diagnostics.profile", om, name, side.tolist()) for side in sides]
    table = _joined(pool.map(tasks, "Profile")).sort_values(["om", "value"], kind="stable", ignore_index=True)
    lowest = table[table["component"] == "total"].groupby("om")["nll"].min()
    for om, fit in zip(oms, fits, strict=True):
        # A variance is estimated with more integrated out than the profile has, so the two differ a little.
        if name in np.array(om.layout.names)[~om.layout.is_variance] and lowest[fit.model] < fit.nll - _LOWER:
            log.warning(
                "The profile of %s goes %.2f below its fit. Add that value to `other_starts`.",
                fit.model,
                fit.nll - lowest[fit.model],
            )
    return table
