"""The scenario that an import writes: a few plain procedures, and trials of what the assessment knows least."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mse.files.writing import write_text
from mse.importers.catch_equations import spawning_output
from mse.importers.completing import unfished_per_recruit
from mse.importers.declaring import Declaration, rounded
from mse.importers.indices import goes_on, usual_gap
from mse.importers.toml_text import key_lines, value_text
from mse.specs.scenario import SCENARIO_FORMAT

_REPLICATES, _YEARS = 200, 20
_CORRELATED = 0.1
_REMARKS = {
    "procedures": "see `mse list`. The last is a reference run, at the true F.",
    "replicates": "of each model",
    "missing": "these go on at their past spacing",
    "index_correlation": "between the ages of one survey in one year",
    "uncertain_ages": "the iterations already have the uncertainty of the young fish",
}


def write_scenario(path: Path, name: str, stock: str, declarations: Sequence[Declaration]) -> None:
    assessments = [declaration.assessment for declaration in declarations]
    last = int(max(assessment.years[-1] for assessment in assessments))
    is_level = any(assessment.curve and assessment.curve.form in ("mean", "hockey_stick") for assessment in assessments)
    settings = {
        "format_version": SCENARIO_FORMAT,
        "description": f"Three plain rules on the model {name}",
        "models": name,
        # Where recruitment is level, FMSY is at the edge of a collapse, or does not exist.
        "procedures": ["hockey-stick", "index-slope", "constant-catch", "f_spr40" if is_level else "fmsy"],
        "last_year": last + _YEARS,
        "replicates": math.ceil(_REPLICATES / len(assessments)) if assessments[0].iteration else _REPLICATES,
        "seed": 1,
    }
    lines = ["# A first experiment, written by `mse import`. Put your own procedures and trials in it."]
    lines += key_lines(settings, _REMARKS)
    lines += [
        f"# tacs = {{ {last} = 1000, {last + 1} = 1000 }}  # any that are agreed. By default, the last catch stands in."
    ]
    lines += ["", "[future]", *key_lines(_future(declarations), _REMARKS)]
    recent = value_text({"mean": [last - 2, last], "with_curves": True})
    lines += [f"# biology = {recent}  # in place of the last year's weights and selectivity"]
    for trial, changes in _trials(stock, last, declarations).items():
        lines += ["", f"[trials.{trial}]", *key_lines(changes, {})]
    write_text(path, "\n".join(lines) + "\n")


def _future(declarations: Sequence[Declaration]) -> dict[str, Any]:
    first = declarations[0]
    indices = {
        name: index
        for name, index in zip(first.index_names, first.assessment.indices, strict=True)
        if goes_on(index, first.assessment) and all(name in other.index_names for other in declarations)
    }
    future: dict[str, Any] = {
        "missing": [{"series": name, "every": usual_gap(one)} for name, one in indices.items() if usual_gap(one) > 1],
        "index_correlation": [
            {"series": name, "correlation": round(min(index.correlation, 0.99), 2)}
            for name, index in indices.items()
            if index.correlation and index.correlation > _CORRELATED and index.values.shape[-1] > 1
        ],
    }
    has_iterations = all(declaration.assessment.iteration for declaration in declarations)
    return {key: value for key, value in future.items() if value} | ({"uncertain_ages": 0} if has_iterations else {})


def _trials(stock: str, last: int, declarations: Sequence[Declaration]) -> dict[str, dict[str, Any]]:
    trials: dict[str, dict[str, Any]] = {
        "poor-recruitment": {
            "description": "Recruitment is halved for the first five years",
            "recruitment": {"factor": 0.5, "last": last + 5},
        }
    }
    assessment = declarations[0].assessment
    if len(declarations) == 1 and assessment.curve and assessment.curve.form == "mean":
        lowest = spawning_output(assessment)[:, 0].sum(axis=1).min()
        breakpoint = min(lowest / (assessment.curve.level * unfished_per_recruit(assessment)), 0.9)
        curve = {"form": "hockey_stick", "breakpoint": rounded(breakpoint, 3)}
        trials["hockey-stick"] = {
            "description": "Recruitment falls with the spawners, below the fewest that were seen",
            "past": {"stocks": {stock: {"recruitment": curve}}},
        }
    return trials
