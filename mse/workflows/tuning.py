"""`mse tune`."""

import logging
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from mse.analysis.statistics import UserStatistic, statistic_file
from mse.analysis.tuning import Evaluator, Point, Ranges, grid_points, hit_target, on_frontier, optimise
from mse.data.models import Only
from mse.errors import ConvergenceError, InputError
from mse.files.cautions import Caution, announce, caution_records, write_cautions
from mse.files.library import find, is_built_in, name_of
from mse.files.paths import temporary_folder, user_path
from mse.files.publishing import NotPublishedError, publish
from mse.files.writing import write_csv, write_text, writing
from mse.management.constrained import Constrained
from mse.management.loading import split_class
from mse.management.procedure import Procedure, flattened
from mse.reporting.headline import counted
from mse.reporting.tuning_text import Tuning, verdict
from mse.runs.folder import claimed
from mse.runs.progress import progress_bar
from mse.runs.statistic_labels import name_and_stock, statistic_label
from mse.runs.workers import Workers
from mse.specs.assessment import OWN
from mse.specs.scenario import BASE_TRIAL, read_scenario
from mse.workflows.assessment_audit import failed_fits
from mse.workflows.audit import audit_stated_risk
from mse.workflows.candidates import Candidate, Given
from mse.workflows.scenarios import Scenario, load_scenario

log = logging.getLogger("mse")
_USUAL_EVALUATIONS = 15
MAX_GRID, MAX_TUNING_REPLICATES = 10_000, 1_000_000
_FILES = ("tuned.toml", "tuning.csv", "evaluations.csv", "frontier.png", "tuning.html")


def tune(
    scenario: str | Path,
    parameters: Ranges,
    out: str | Path | None = None,
    *,
    targets: Mapping[str, float | Sequence[float]] | None = None,
    maximise: str | None = None,
    minimise: str | None = None,
    constraints: Sequence[str] | str = (),
    grid: int | None = None,
    frontier: tuple[str, str] | None = None,
    procedure: Given | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    only: Only | None = None,
    statistics: Mapping[str, UserStatistic] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Search the ranges in `parameters`, in one of three ways, on the scenario's base case.

    With `targets`, or with `maximise` or `minimise` under `constraints`, the result has a row for each tuning and
    statistic, with its value on the scenario's seed and on a fresh one. With `grid`, it has a row for each point.
    If only some targets can be met, the files of those are still written, and ConvergenceError then names the others.
    """
    constraints = [constraints] if isinstance(constraints, str) else constraints
    _check_request(parameters, targets, maximise, minimise, constraints, grid, frontier)
    declared = [
        entry.label or name_of(Path(entry.name)) for entry in read_scenario(find("scenario", scenario)).procedures
    ]
    label = procedure if isinstance(procedure, str) and procedure in declared else None
    loaded = load_scenario(
        scenario, procedures=None if label else procedure, only=only, replicates=replicates, seed=seed
    )
    if len(loaded.weights) * loaded.spec.replicates > MAX_TUNING_REPLICATES:
        raise InputError(
            f"a tuning is limited to {MAX_TUNING_REPLICATES:,} replicates over all the models. Ask for fewer."
        )
    candidate, folder = _tunable(loaded, parameters, label), temporary_folder() if out is None else user_path(out)
    unstored = loaded.spec.model_copy(update={"store": []})
    alone = replace(loaded, spec=unstored, candidates=[candidate], models={BASE_TRIAL: loaded.models[BASE_TRIAL]})
    with claimed(folder, "tune") as work, Workers(workers, scheduler, progress=progress) as pool:
        experiment, stage = alone.experiment(pool, statistics), work / "stage"
        experiment.prepare(pool, repeats=_USUAL_EVALUATIONS)
        with progress_bar("Evaluations", grid ** len(parameters) if grid else None, progress) as advance:
            evaluate = Evaluator(experiment, parameters, pool, advance)
            misses: list[str] = []
            if grid:
                table = _grid(evaluate, grid, frontier)
            elif objective := maximise or minimise:
                tunings = _optimised(evaluate, candidate.manager.label, objective, 1 if maximise else -1, constraints)
                table = _confirmed(evaluate, tunings)
            else:
                tunings, misses = _on_targets(evaluate, candidate.manager.label, targets or {})
                table = _confirmed(evaluate, tunings)
        late_cautions = _audit_risks(evaluate, targets or {}, constraints)
        worst = max(
            (found["failed_fits"].value for found in evaluate.seen.values() if "failed_fits" in found), default=0
        )
        late_cautions += failed_fits(f"{candidate.manager.label}, at its worst values,", worst)
        announce(late_cautions)
        cautions = experiment.cautions + late_cautions
        table.attrs["cautions"] = caution_records(cautions)
        write_cautions(stage, cautions)
        evaluations = table if grid else _evaluations(evaluate)
        write_csv(stage / "evaluations.csv", evaluations)
        size = f"{counted(len(loaded.weights), 'operating model')} × {counted(loaded.spec.replicates, 'replicate')}"
        tuning = Tuning(
            experiment.name,
            candidate.manager.label,
            size,
            parameters,
            table,
            evaluations,
            experiment.statistics,
            misses,
        )
        table.attrs["verdict"] = verdict(tuning)
        if out is not None:
            from mse.reporting.tuning_report import write_tuning_report

            write_tuning_report(stage / "tuning.html", tuning, cautions)
        tuned = {} if grid else {label: evaluate.changes(point) for label, (point, _) in tunings.items()}

        def write_scenario(into: Path, for_use_in: Path) -> None:
            if tuned and candidate.file:
                write_text(into / "tuned.toml", _tuned_scenario(loaded, candidate, tuned, for_use_in))

        if grid and out is not None:
            _draw_frontier(stage / "frontier.png", table)
        elif not grid:
            write_csv(stage / "tuning.csv", table)
            write_scenario(stage, folder)
            if not candidate.file and out is not None:
                log.warning("There is no tuned.toml, because the procedure is not in a file that a scenario can name.")
        try:
            publish(stage, folder, "evaluations.csv", ("frontier.png", "tuning.html") if grid else _FILES)
        except NotPublishedError as error:
            write_scenario(error.kept_in, error.kept_in)  # since it names other files by the way from its own folder
            raise
    if misses:
        kept = [] if out is None else [f"The tunings that met their targets are in {folder}."]
        raise ConvergenceError("\n".join([*table.attrs["verdict"], *kept]))
    return table


def _audit_risks(evaluate: Evaluator, targets: Mapping[str, Any], constraints: Sequence[str]) -> list[Caution]:
    limits = [(evaluate.statistic(name), value) for name, values in targets.items() for value in np.atleast_1d(values)]
    limits += [(constraint.statistic, constraint.limit) for constraint in map(evaluate.constraint, constraints)]
    experiment, cautions = evaluate.experiment, []
    for label, limit in limits:
        if experiment.statistics[name_and_stock(label)[0]]["units"] == "probability":
            cautions += audit_stated_risk(label, limit, experiment.weights, experiment.spec.replicates)
    return cautions


def _draw_frontier(path: Path, table: pd.DataFrame) -> None:
    from mse.reporting.canvas import as_png
    from mse.reporting.comparison_figures import frontier

    with writing(path) as scratch:
        scratch.write_bytes(as_png(frontier(table)))


def _check_request(
    parameters: Ranges, targets: Any, maximise: Any, minimise: Any, constraints: Any, grid: int | None, frontier: Any
) -> None:
    if sum(bool(way) for way in (targets, maximise, minimise, grid is not None)) != 1:
        raise InputError("give one of --target, --maximise, --minimise or --grid.")
    if not parameters:
        raise InputError("name a parameter to tune, with --parameter NAME --between LOW HIGH.")
    for name, (low, high) in parameters.items():
        if not -math.inf < low < high < math.inf:
            raise InputError(
                f"--between for {name}: give the low value and then the high one, not {low:g} and {high:g}."
            )
    if targets and len(parameters) > 1:
        raise InputError("a --target settles one parameter. For several, use --maximise with --constraint.")
    if (constraints and not (maximise or minimise)) or (frontier and not grid):
        raise InputError("--constraint goes with --maximise or --minimise, and --frontier with --grid.")
    if grid is not None and not (grid >= 2 and grid ** len(parameters) <= MAX_GRID):
        raise InputError(f"--grid must give at least 2 values of each parameter, and at most {MAX_GRID:,} points.")


def _tunable(scenario: Scenario, parameters: Ranges, label: str | None) -> Candidate:
    """The one procedure that has these parameters."""
    found, problems = [], []
    for candidate in scenario.candidates:
        try:
            if isinstance(candidate.manager.rule, Procedure) and label in (None, candidate.manager.label):
                candidate.manager.rule.with_parameters({name: low for name, (low, _) in parameters.items()})
                found.append(candidate)
        except InputError as error:
            problems.append(f"procedure {candidate.manager.label}: {error}")
    if len(found) > 1:
        raise InputError(
            f"{' and '.join(c.manager.label for c in found)} have these parameters. Choose one with --procedure."
        )
    if not found:
        raise InputError(" ".join(problems) or "a reference run has no parameters to tune.")
    return found[0]


Tunings = dict[str, tuple[Point, dict[str, str]]]  # by label: the point, and the aim for each statistic


def _optimised(evaluate: Evaluator, label: str, objective: str, sign: int, constraints: Sequence[str]) -> Tunings:
    statistic, limits = evaluate.statistic(objective), [evaluate.constraint(text) for text in constraints]
    aims = {statistic: "highest" if sign > 0 else "lowest"}
    for limit in limits:
        aim = str(limit).removeprefix(f"{limit.statistic} ")
        aims[limit.statistic] = f"{aims[limit.statistic]}, {aim}" if limit.statistic in aims else aim
    return {label: (optimise(evaluate, statistic, sign, limits), aims)}


def _on_targets(evaluate: Evaluator, label: str, targets: Mapping[str, Any]) -> tuple[Tunings, list[str]]:
    """Those that can be met, and why each of the others cannot."""
    wanted = [
        (evaluate.statistic(name), float(value)) for name, values in targets.items() for value in np.atleast_1d(values)
    ]
    tunings: Tunings = {}
    misses = []
    for statistic, target in wanted:
        own_label = label if len(wanted) == 1 else f"{label} {statistic}={target:g}"
        try:
            tunings[own_label] = (hit_target(evaluate, statistic, target), {statistic: f"{target:g}"})
        except ConvergenceError as error:
            misses.append(str(error))
    if not tunings:
        raise ConvergenceError("\n".join(misses))
    return tunings, misses


def _confirmed(evaluate: Evaluator, tunings: Tunings) -> pd.DataFrame:
    rows, fresh_seed = [], evaluate.experiment.spec.seed + 1
    for label, (point, aims) in tunings.items():
        tuned, fresh = evaluate(point), evaluate.run(point, fresh_seed)
        rows += [
            {"procedure": label, **evaluate.changes(point), "statistic": statistic, "aim": aim}
            | {"achieved": tuned[statistic].value, "mc_error": tuned[statistic].mc_error}
            | {"fresh_seed": fresh_seed, "on_fresh_seed": fresh[statistic].value}
            for statistic, aim in aims.items()
        ]
    return pd.DataFrame(rows)


def _evaluations(evaluate: Evaluator) -> pd.DataFrame:
    return pd.DataFrame(
        [
            evaluate.changes(point) | {label: one.value for label, one in found.items()}
            for point, found in sorted(evaluate.seen.items())
        ]
    )


def _grid(evaluate: Evaluator, count: int, pair: tuple[str, str] | None) -> pd.DataFrame:
    first_stock = next(iter(evaluate.experiment.base[0].om.spec.stocks))
    labels = [
        evaluate.statistic(name) for name in pair or ("mean_catch", statistic_label("min_depletion", first_stock))
    ]
    for point in grid_points(evaluate.ranges, count):
        evaluate(point)
    table = _evaluations(evaluate)
    about = [evaluate.experiment.statistics[name_and_stock(label)[0]] for label in labels]
    table["on_frontier"] = on_frontier(
        table[labels].to_numpy() * [-1 if one["better"] == "lower" else 1 for one in about]
    )
    table.attrs = {"parameters": list(evaluate.ranges), "frontier": dict(zip(labels, about, strict=True))}
    return table


def _reference(path: Path, name: str, folder: Path) -> str:
    """How tuned.toml names a file: by its name if it is in the library, and else by the way from `folder`."""
    if is_built_in(path) and not Path(name).suffix and "/" not in name:
        return name
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.resolve().as_posix()


def _tuned_scenario(scenario: Scenario, tuned: Candidate, changes: dict[str, dict[str, float]], folder: Path) -> str:
    table, near = scenario.spec.as_toml_table(), scenario.source.parent
    for entry in table["models"]:
        entry["name"] = _reference(find("model", entry["name"], near), entry["name"], folder)
    for entry in (entry for entry in table.get("statistics", {}).values() if "function" in entry):
        path, function = statistic_file(entry["function"], near)
        entry["function"] = f"{_reference(path, path.name, folder)}:{function}"
    procedures = []
    for candidate, entry in zip(scenario.candidates, table["procedures"], strict=True):
        if candidate.file:
            file, kind = split_class(entry["name"])
            entry["name"] = _reference(candidate.file, file, folder) + (f":{kind}" if kind else "")
        if (assessment := candidate.manager.assessment) and assessment.model != OWN:
            named = _reference(find("model", assessment.model, near), assessment.model, folder)
            entry["assessment"] = assessment.model_dump(mode="json", exclude_defaults=True) | {"model": named}
        rule = candidate.manager.rule
        inner_parameters = rule.procedure.parameters() if isinstance(rule, Constrained) else {}
        for label, values in changes.items() if candidate is tuned else [(candidate.manager.label, {})]:
            limits = {
                key: values[key]
                for key in ("max_tac", "min_tac")
                if key in values and isinstance(rule, Constrained) and key not in inner_parameters
            }
            parameters = dict(flattened(entry.get("parameters", {}))) | {
                key: v for key, v in values.items() if key not in limits
            }
            procedures.append(entry | {"label": label} | limits | ({"parameters": parameters} if parameters else {}))
    return (
        f"# The scenario {scenario.source.name!r}, as tuned by `mse tune`.\n"
        f"{tomli_w.dumps(table | {'procedures': procedures})}"
    )
