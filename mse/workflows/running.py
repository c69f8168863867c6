"""`mse run` and `mse report`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from mse.analysis.envelopes import COLUMNS, THREADS, envelopes
from mse.analysis.objectives import checked_limits, judged
from mse.analysis.performance import differences, performance
from mse.analysis.statistics import UserStatistic
from mse.data.models import Only
from mse.errors import InputError
from mse.files.cautions import announce, cautions_as_json, cautions_in, write_cautions
from mse.files.paths import temporary_folder, user_path
from mse.files.publishing import publish
from mse.files.writing import write_csv
from mse.projection.trajectories import BY_FLEET, BY_STOCK, EXTRA_BY_STOCK, OF_ASSESSMENTS
from mse.reporting.painter import Painter
from mse.runs.experiment import Experiment
from mse.runs.folder import free_space, size_in_words
from mse.runs.results import RESULTS_FILE, Results, as_dataset, each_trial, open_results, path_of, recorded, scenario_of
from mse.runs.simulation import simulated
from mse.runs.store import rewrite_cautions
from mse.runs.workers import Workers
from mse.specs.scenario import BASE_TRIAL
from mse.workflows.assessment_audit import audit_failed_fits
from mse.workflows.audit import audit_statistics, audit_trials
from mse.workflows.candidates import Procedures
from mse.workflows.outputs import stored_variables
from mse.workflows.scenarios import Scenario, load_scenario

MAX_REPLICATES = 20_000_000  # over all the models of a run
_ROOM_TO_SPARE = 1.1  # for the error of the estimated size, and for the working files
_OPTIONAL_FILES = ("report.html", "envelopes.png", "differences.csv", "trial_envelopes.csv", "objectives.csv")


def run(
    scenario: str | Path,
    out: str | Path | None = None,
    *,
    replicates: int | None = None,
    seed: int | None = None,
    procedures: Procedures | None = None,
    only: Only | None = None,
    trials: list[str] | None = None,
    statistics: Mapping[str, UserStatistic] | None = None,
    parameter_uncertainty: bool | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    report: bool | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> xr.Dataset:
    """Project a scenario in closed loop, and return the results of its base case.

    Without `out`, the files go to a temporary folder that lasts as long as Python does, and have no report.
    `procedures` replaces the scenario's: names, files or instances, in a list or in a dict by label.
    """
    folder = temporary_folder() if out is None else user_path(out)
    with_report = out is not None if report is None else report
    with (
        Workers(workers, scheduler, progress=progress) as pool,
        Painter(with_helper=with_report and pool.count > 1) as painter,
    ):
        loaded = load_scenario(
            scenario,
            procedures=procedures,
            only=only,
            trials=trials,
            replicates=replicates,
            seed=seed,
            parameter_uncertainty=parameter_uncertainty,
        )
        refuse_if_too_large(loaded, folder)
        experiment = loaded.experiment(pool, statistics)

        def preview(described: xr.Dataset) -> None:
            _check_objectives(loaded, experiment, described["measure"].values.tolist())
            if with_report:
                painter.assumptions(described)

        with simulated(experiment, folder, pool, preview, overwrite=overwrite) as (file, stage):
            with open_results(file) as results:
                table = performance(results, workers=pool.count)
                late_cautions = audit_failed_fits(results, table)
                late_cautions += audit_statistics(table, experiment.statistics, experiment.cautions)
                late_cautions += audit_trials(table, experiment.cautions)
                announce(late_cautions)
                cautions = experiment.cautions + late_cautions
                results.attrs["cautions"] = cautions_as_json(cautions)
                _write_summaries(results, table, stage, painter if with_report else None, pool.count)
            painter.close()
            if late_cautions:
                rewrite_cautions(file, cautions)
            publish(stage, folder, RESULTS_FILE, _OPTIONAL_FILES, file)
    return open_results(folder)


def _check_objectives(scenario: Scenario, experiment: Experiment, labels: list[str]) -> None:
    try:
        checked_limits(scenario.spec.objectives, labels, experiment.statistics)
    except InputError as error:
        raise InputError(f"{scenario.source}: {error}") from None


def estimated_size(scenario: Scenario) -> int:
    """The bytes of results.nc, to within about a tenth. Controls add to it."""
    spec, models = scenario.spec, scenario.models[BASE_TRIAL]
    stocks = len(models[0].spec.stocks)
    series = stocks * len(
        {key[0] for model in models for key, index in model.spec.series("indices").items() if index.future}
    )
    each = {"tac": 8, "shortfall": 1, "review": 1, "index": 8 * series} | dict.fromkeys(
        (*BY_STOCK, *EXTRA_BY_STOCK, *OF_ASSESSMENTS), 8 * stocks
    )
    each |= dict.fromkeys(BY_FLEET, 8 * len(models[0].spec.fleets))
    is_detailed = any(model.spec.has_discards or model.spec.has_bycatch for model in models)
    statistics = 8 * (7 + (9 + len(spec.statistics)) * stocks + series)
    per_replicate = (
        len(scenario.years) * sum(each[name] for name in set(stored_variables(spec, models, is_detailed))) + statistics
    )
    return len(scenario.models) * len(scenario.candidates) * len(models) * spec.replicates * per_replicate


def refuse_if_too_large(scenario: Scenario, folder: Path) -> None:
    size, count = estimated_size(scenario), len(scenario.weights) * scenario.spec.replicates
    mend = "Ask for fewer replicates, or list fewer variables under `store` in the scenario."
    if count > MAX_REPLICATES:
        raise InputError(
            f"{count:,} replicates over all the models would take about {size_in_words(size)}, and the limit "
            f"is {MAX_REPLICATES:,} replicates. Ask for fewer."
        )
    needed, free = _ROOM_TO_SPARE * size, free_space(folder)
    if needed > free:
        raise InputError(
            f"the results would take about {size_in_words(size)}, so the run needs {size_in_words(needed)}, but "
            f"the disk of {folder} has {size_in_words(free)} free. {mend}"
        )


def _write_summaries(
    results: xr.Dataset, table: pd.DataFrame, folder: Path, painter: Painter | None, workers: int
) -> None:
    """With a `painter`, the report too."""
    write_cautions(folder, cautions_in(results.attrs))
    bands = _envelopes_of_trials(results, workers)
    is_base = bands["trial"] == BASE_TRIAL
    write_csv(folder / "envelopes.csv", bands[is_base].drop(columns="trial"))
    write_csv(folder / "performance.csv", table.drop(columns=["p25", "p75"]))
    if results.sizes["procedure"] > 1:
        write_csv(folder / "differences.csv", differences(results))
    if len(recorded(results, "trials")) > 1:
        write_csv(folder / "trial_envelopes.csv", bands[~is_base])
    if objectives := scenario_of(results).objectives:
        write_csv(folder / "objectives.csv", judged(table, objectives, recorded(results, "statistics")))
    if painter:
        from mse.reporting.run_report import write_run_report

        write_run_report(
            folder / "report.html", results, bands, table, figure=folder / "envelopes.png", painter=painter
        )


def _envelopes_of_trials(results: xr.Dataset, workers: int = THREADS) -> pd.DataFrame:
    parts = [envelopes(trial, workers=workers).assign(trial=trial.attrs["trial"]) for trial in each_trial(results)]
    return pd.concat(parts, ignore_index=True)[["trial", *COLUMNS]]


def report(results: Results, out: str | Path | None = None) -> Path:
    """Write the report of a finished run again: to the file `out`, or as report.html beside the results."""
    from mse.reporting.run_report import write_run_report

    data = as_dataset(results)
    path = path_of(data).with_name("report.html") if out is None else user_path(out)
    path = path if path.suffix else path / "report.html"
    write_run_report(path, data, _envelopes_of_trials(data), performance(data))
    return path
