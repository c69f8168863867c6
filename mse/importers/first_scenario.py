"""The scenario that an import writes: a few plain procedures, and trials of what the assessment knows least."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mse.data.series_tables import usual_interval
from mse.files.writing import write_text
from mse.importers.assessment import Assessment
from mse.importers.catch_equations import fleet_catches, spawning_biomass
from mse.importers.columns import rounded
from mse.importers.completing import adds_starting_error
from mse.importers.declaring import Declaration
from mse.importers.declaring_stock import LOWEST_SSB
from mse.importers.indices import goes_on
from mse.importers.recruitment import RECENT_YEARS, has_unseen_k, recent_shift, unfished_ssb
from mse.importers.toml_text import key_lines, value_text
from mse.specs.scenario import SCENARIO_FORMAT

_REPLICATES, _YEARS = 200, 20
_CORRELATED = 0.1
_REMARKS = {
    "procedures": "see `mse list`. The last is a reference run, at the true F.",
    "replicates": "of each model",
    "tacs": "the latest assessment's catches, which bring the earlier ones up to date",
    "missing": "these go on at their past spacing",
    "index_correlation": "between the ages of one survey in one year",
    "uncertain_ages": "the young fish start as the assessment has them",
}


def write_scenario(path: Path, name: str, stock: str, declarations: Sequence[Declaration]) -> None:
    assessments = [declaration.assessment for declaration in declarations]
    last = int(max(assessment.years[-1] for assessment in assessments))
    # Where recruitment is level, FMSY is at the edge of a collapse, or does not exist.
    is_level = any(assessment.curve and assessment.curve.form in ("mean", "hockey_stick") for assessment in assessments)
    settings = {
        "format_version": SCENARIO_FORMAT,
        "description": f"Three plain rules on the model {name}",
        "models": name,
        "procedures": ["hockey-stick", "index-slope", "constant-catch", "f_spr40" if is_level else "fmsy"],
        "last_year": last + _YEARS,
        "replicates": math.ceil(_REPLICATES / len(assessments)) if assessments[0].iteration else _REPLICATES,
        "seed": 1,
    }
    bridge = _bridge(assessments)
    lines = ["# A first experiment, written by `mse import`. Put your own procedures and trials in it."]
    lines += key_lines(settings | bridge, _REMARKS)
    if not bridge:
        agreed = value_text({str(last): 1000, str(last + 1): 1000})
        lines += [f"# tacs = {agreed}  # any that are agreed. By default, the last catch stands in."]
    lines += ["", "[future]", *key_lines(_future(declarations), _REMARKS)]
    recent = value_text({"mean": [last - 2, last], "with_curves": True})
    lines += [f"# biology = {recent}  # in place of the last year's weights and selectivity"]
    if any(map(has_unseen_k, assessments)) and all(assessment.curve for assessment in assessments):
        risks = {f"risk{kind}": {"relative_to": LOWEST_SSB} for kind in (1, 2, 3)}
        lines += ["", "[statistics]  # in place of a fifth of K, which this stock never reached", *key_lines(risks, {})]
    for trial, changes in _trials(stock, last, assessments).items():
        lines += ["", f"[trials.{trial}]", *key_lines(changes, {})]
    write_text(path, "\n".join(lines) + "\n")


def _bridge(assessments: Sequence[Assessment]) -> dict[str, Any]:
    """For assessments that end in different years."""
    latest = max(assessments, key=lambda assessment: assessment.years[-1])
    is_in_gap = latest.years > min(assessment.years[-1] for assessment in assessments)
    catches = fleet_catches(latest) @ [not fleet.is_bycatch for fleet in latest.fleets]
    tacs = dict(zip(map(str, latest.years[is_in_gap]), rounded(catches[is_in_gap]), strict=True))
    return {"first_year": int(latest.years[-1]) + 1, "tacs": tacs} if tacs else {}


def _future(declarations: Sequence[Declaration]) -> dict[str, Any]:
    first, assessments = declarations[0], [declaration.assessment for declaration in declarations]
    indices = {
        name: index
        for name, index in first.indices.items()
        if goes_on(index, first.assessment) and all(name in other.indices for other in declarations)
    }
    intervals = {name: usual_interval(index.years) for name, index in indices.items()}
    lists = {
        "missing": [{"series": name, "every": interval} for name, interval in intervals.items() if interval > 1],
        "index_correlation": [
            {"series": name, "correlation": round(min(index.correlation, 0.99), 2)}
            for name, index in indices.items()
            if index.correlation and index.correlation > _CORRELATED and index.values.shape[-1] > 1
        ],
    }
    future: dict[str, Any] = {key: entries for key, entries in lists.items() if entries}
    has_covariance = any(assessment.survivors_covariance is not None for assessment in assessments)
    if not has_covariance and not all(map(adds_starting_error, assessments)):
        future["uncertain_ages"] = 0
    return future


def _trials(stock: str, last: int, assessments: Sequence[Assessment]) -> dict[str, dict[str, Any]]:
    trials: dict[str, dict[str, Any]] = {
        "poor-recruitment": {
            "description": "Recruitment is halved for the first five years",
            "recruitment": {"factor": 0.5, "last": last + 5},
        }
    }
    if not all(assessment.curve for assessment in assessments):
        return trials
    end = int(min(assessment.years[-1] for assessment in assessments))
    start = max(end - RECENT_YEARS, *(int(one.years[0] + one.ages[0]) for one in assessments))
    if any(map(recent_shift, assessments)) and start < end:
        trials["recent-recruitment"] = {
            "description": "Recruitment stays as far from its curve as it has lately been",
            "resample_recruitment": [start, end - 1],
        }
    if all(assessment.curve and assessment.curve.form == "mean" for assessment in assessments):
        lowest = np.mean([spawning_biomass(assessment).min() / unfished_ssb(assessment) for assessment in assessments])
        curve = {"form": "hockey_stick", "breakpoint": rounded(min(float(lowest), 0.9), 3)}
        trials["hockey-stick"] = {
            "description": "Recruitment falls with the spawners, below the fewest that were seen",
            "past": {"stocks": {stock: {"recruitment": curve}}},
        }
    return trials
