"""`mse extract`: one replicate's assessment in one year, written as a model that `mse condition` can fit."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from mse.conditioning.yearly_model import yearly_settings
from mse.data.models import Only
from mse.data.writing_models import write_model
from mse.errors import InputError
from mse.files.cautions import caution_records
from mse.files.paths import user_path
from mse.files.publishing import publishing
from mse.files.writing import write_csv
from mse.projection.assessment_data import of_one_replicate
from mse.projection.loop import assessment_in
from mse.runs.workers import Workers
from mse.specs.scenario import BASE_TRIAL
from mse.workflows.candidates import Given, from_python
from mse.workflows.scenarios import Scenario, load_scenario

IN_LOOP_FILE = "in_loop.csv"


def extract(
    scenario: str | Path,
    out: str | Path,
    *,
    year: int,
    replicate: int = 0,
    procedure: Given | None = None,
    only: Only | None = None,
    trial: str = BASE_TRIAL,
    seed: int | None = None,
    parameter_uncertainty: bool | None = None,
) -> pd.DataFrame:
    """Write the estimation model that gave a replicate its advice in `year`, with its data, as a model's folder.

    Returns that fit's spawning biomass and F by stock and year, beside the true spawning biomass.
    """
    folder = user_path(out)
    if os.path.lexists(folder / "model.toml"):
        raise InputError(f"{folder} holds a model, which would be overwritten. Choose a new folder.")
    loaded = load_scenario(scenario, only=only, trials=[trial], seed=seed, parameter_uncertainty=parameter_uncertainty)
    loaded = _with_one_assessment(loaded, procedure)
    _check_choice(loaded, year, replicate)
    with Workers(progress=False) as workers:
        experiment = loaded.experiment(workers)
        experiment.plan_draws(workers)
    manager, outlook = experiment.managers[0], experiment.outlooks[trial][0]
    plan = experiment.plan_for(trial, 0, range(replicate, replicate + 1))
    made, projected_ssb = assessment_in(plan, manager, experiment.spec.seed, replicate, year)
    if made is None:
        raise InputError(
            f"{manager.label} makes no assessment in {year}, since it does not set the TAC for {year + 1}."
        )

    assert manager.assessment
    estimation, with_room = outlook.estimation_models[manager.assessment.key], plan.assessments[manager.assessment.key]
    years = range(with_room.model.spec.years[0], made.last_year + 1)
    true_ssb = np.vstack([outlook.om.history.ssb[: outlook.row + 1], projected_ssb])
    true_years = range(outlook.om.spec.years[0], outlook.om.spec.years[0] + len(true_ssb))
    truth = pd.DataFrame(true_ssb, true_years, plan.stocks).reindex(years)
    table = pd.concat(
        pd.DataFrame(
            {"stock": stock, "year": years, "ssb": made.ssb[0, :, at], "fishing": made.fishing[0, :, at]}
        ).assign(true_ssb=truth[stock].to_numpy(), failed_fit=made.failures[at, 0])
        for at, stock in enumerate(made.estimates)
    ).reset_index(drop=True)
    table.attrs = {"cautions": caution_records(experiment.cautions), "failure": made.why_it_failed(0)}

    settings = yearly_settings(estimation.model, estimation.real_fit, made.last_year)
    settings["description"] = f"{manager.label} in {year}: replicate {replicate} of {plan.model}, trial {trial}"
    heading = "Written by `mse extract`. Its later data are simulated."
    with publishing(folder / "model.toml") as stage:
        write_csv(stage / IN_LOOP_FILE, table)
        write_model(stage, settings, with_room.model, of_one_replicate(made.data, with_room.model.data, 0), heading)
    return table


def _with_one_assessment(scenario: Scenario, procedure: Given | None) -> Scenario:
    labelled = {candidate.manager.label: candidate for candidate in scenario.candidates}
    if procedure is not None and not (isinstance(procedure, str) and procedure in labelled):
        labelled = {one.manager.label: one for one in from_python(procedure)}
    elif procedure is not None:
        labelled = {str(procedure): labelled[str(procedure)]}
    assessed = [candidate for candidate in labelled.values() if candidate.manager.assessment]
    if not assessed:
        others = [candidate.manager.label for candidate in scenario.candidates if candidate.manager.assessment]
        mend = f"These have one: {', '.join(others)}." if others else "Give one that in the scenario."
        raise InputError(f"there is no `assessment` to extract from {', '.join(labelled)}. {mend}")
    if len(assessed) > 1:
        names = ", ".join(candidate.manager.label for candidate in assessed)
        raise InputError(f"several procedures have an assessment. Choose one with --procedure: {names}.")
    return replace(scenario, candidates=assessed)


def _check_choice(scenario: Scenario, year: int, replicate: int) -> None:
    models, years = scenario.models[BASE_TRIAL], scenario.years
    if len(models) > 1:
        levels = " ".join(f"--only {axis}={level}" for axis, level in models[0].levels.items())
        example = levels or f"--only model={models[0].set_name}"
        raise InputError(f"the scenario has {len(models)} operating models. Choose one, as with {example}.")
    if year + 1 not in years:
        raise InputError(
            f"--year is that in which the advice is given, so give one from {years[0] - 1} to {years[-1] - 1}."
        )
    if not 0 <= replicate < scenario.spec.replicates:
        raise InputError(f"--replicate: give one of the scenario's, from 0 to {scenario.spec.replicates - 1}.")
