"""An invented study of any size. Its parameters are all fixed, so nothing is fitted."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import tomli_w

FIRST, LAST = 1991, 2020
_EFFORT_RULE = """
from dataclasses import dataclass

import numpy as np

import mse


@dataclass(frozen=True)
class FollowTheSurvey(mse.Procedure):
    def advise(self, data):
        trend = np.clip(data.index("survey").recent(5).slope(), -0.1, 0.1)
        return mse.Advice(mse.Controls(effort=data.effort * (1 + trend)))
"""


class Size(NamedTuple):
    replicates: int = 50_000
    years: int = 20
    fleets: int = 3
    ages: int = 20


def write_study(folder: Path, size: Size, *, with_everything: bool = False) -> Path:
    """Returns its scenario. `with_everything` adds discards, effort control and resampled weights."""
    fleets = [f"fleet{number}" for number in range(size.fleets)]
    halves = np.linspace(2, 6, size.fleets).tolist()
    curves = {name: {"form": "logistic", "half": half, "width": 0.7} for name, half in zip(fleets, halves, strict=True)}
    stock = {"ssb0": 1000, "mortality": 0.2, "maturity": {"age": 4}, "recruitment": {"steepness": 0.8, "sigma": 0.5}}
    model: dict[str, Any] = {
        "years": [FIRST, LAST],
        "ages": [1, size.ages],
        "catch_equation": "baranov",
        "data": {"catches": "catches.csv", "indices": "indices.csv", "at_age": "at_age.csv"},
        "stocks": {"cod": stock},
        "selectivity": curves,
        "fleets": {name: {"selectivity": name} for name in fleets},
        "indices": {"survey": {"selectivity": fleets[0], "timing": 0.5, "sd": 0.2}},
    }
    scenario: dict[str, Any] = {"models": "invented", "procedures": ["index-slope"]}
    scenario |= {"replicates": size.replicates, "last_year": LAST + size.years}
    if with_everything:
        curves["kept"] = {"form": "logistic", "half": 3, "width": 0.5}
        for fleet in model["fleets"].values():
            fleet |= {"retention": "kept", "discard_mortality": 0.5}
        scenario |= {"procedures": ["follow-the-survey"], "future": {"biology": {"resample": [LAST - 9, LAST]}}}
        _write(folder / "procedures" / "follow_the_survey.py", _EFFORT_RULE)
    _write(folder / "operating_models" / "invented" / "model.toml", tomli_w.dumps(model))
    _write_tables(folder / "operating_models" / "invented", fleets, size.ages)
    return _write(folder / "scenarios" / "invented.toml", tomli_w.dumps(scenario))


def _write(path: Path, text: str) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def _write_tables(folder: Path, fleets: list[str], ages: int) -> None:
    rng, years = np.random.default_rng(1), range(FIRST, LAST + 1)
    catches = [(year, fleet, 55 / len(fleets)) for year in years for fleet in fleets]
    pd.DataFrame(catches, columns=["year", "fleet", "catch"]).to_csv(folder / "catches.csv", index=False)
    survey = pd.DataFrame({"series": "survey", "year": years, "value": rng.lognormal(0, 0.2, len(years))})
    survey.to_csv(folder / "indices.csv", index=False)
    condition = dict(zip(years, rng.lognormal(0, 0.1, len(years)), strict=True))
    weights = [
        (year, age, 5 * condition[year] * (1 - np.exp(-0.25 * age)) ** 3)
        for year in years
        for age in range(1, ages + 1)
    ]
    pd.DataFrame(weights, columns=["year", "age", "weight"]).to_csv(folder / "at_age.csv", index=False)
