"""A small fishery whose parameters are all fixed, so that tests can project it without fitting anything."""

import copy
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w

import mse
from mse.conditioning.conditioned import OperatingModel
from mse.data.models import load_models
from mse.specs.settings import merged

ROOT = Path(__file__).resolve().parent.parent
YEARS = np.arange(2001, 2021)
GROWTH = {"linf": 80, "kappa": 0.25, "t0": -0.5, "weight_a": 1e-5, "spread": {"form": "power", "beta": 0.1}}
STOCK = {"ssb0": 1000, "mortality": 0.3, "growth": GROWTH, "maturity": {"age": 3}}
STOCK["recruitment"] = {"steepness": 0.8, "sigma": 0.3}
MODEL = {
    "years": [2001, 2020],
    "ages": [0, 8],
    "lengths": {"first": 0, "last": 96, "width": 4},
    "data": {"catches": "catches.csv", "indices": "indices.csv"},
    "stocks": {"cod": STOCK},
    "selectivity": {
        "young": {"form": "logistic", "half": 2, "width": 0.5},
        "old": {"form": "logistic", "half": 4, "width": 0.7},
    },
    "fleets": {"trawl": {"selectivity": "young"}, "line": {"selectivity": "old"}},
    "indices": {"cpue": {"fleet": "trawl", "sd": 0.2}, "survey": {"selectivity": "young", "timing": 0.25, "sd": 0.3}},
}
TWO_STOCKS = {"stocks": {"ling": merged(STOCK, {"ssb0": 600, "mortality": 0.2})}}
SEXES = {
    "sexes": 2,
    "stocks": {"cod": {"male_growth": GROWTH | {"linf": 60}, "mortality": {"young": 0.3, "male_factor": 1.3}}},
}
REGIONS = {
    "regions": ["north", "middle", "south"],
    "fleets": {"line": {"regions": ["south"]}},
    "stocks": {
        "cod": {
            "settlement": {"regions": ["north", "middle"], "weights": [1, 0.5]},
            "movement": {
                "young": {"ages": [0, 2], "gravity": [0, 0.4, -0.5], "residency": 1, "forbidden": [["north", "south"]]},
                "old": {"ages": [3, 8], "gravity": [0, 0.3, 1], "residency": 0.5},
            },
        }
    },
}
NO_NOISE = {"recruitment_sigma": 0, "uncertain_ages": 0, "index_noise": 0}


def write_model(folder, *changes, name="toy", catch=45.0):
    """The model's folder. Its catches are steady, and its indices wander about a level."""
    settings = copy.deepcopy(MODEL)
    for change in changes:
        settings = merged(settings, change)
    settings = without_blanks(settings)
    path = Path(folder) / "operating_models" / name
    path.mkdir(parents=True, exist_ok=True)
    (path / "model.toml").write_text(tomli_w.dumps(settings))
    rng, catches, indices = np.random.default_rng(1), [], []
    for at, stock in enumerate(settings["stocks"]):
        for fleet, share in (("trawl", 0.75), ("line", 0.25)):
            catches += [(year, stock, fleet, catch * share / (1 + at)) for year in YEARS]
        for series, years in (("cpue", YEARS[:-1]), ("survey", YEARS)):
            indices += [(series, stock, year, round(10 * rng.lognormal(0, 0.15), 2)) for year in years]
    pd.DataFrame(catches, columns=["year", "stock", "fleet", "catch"]).to_csv(path / "catches.csv", index=False)
    pd.DataFrame(indices, columns=["series", "stock", "year", "value"]).to_csv(path / "indices.csv", index=False)
    return path


def without_blanks(table):
    """None removes a key."""
    return {k: without_blanks(v) if isinstance(v, dict) else v for k, v in table.items() if v is not None}


def toy_om(folder, *changes, **options):
    return OperatingModel(load_models(write_model(folder, *changes, **options))[0], {})


def write_scenario(folder, name="trial-run", **settings):
    path = Path(folder) / "scenarios" / f"{name}.toml"
    path.parent.mkdir(parents=True, exist_ok=True)
    usual = {"models": "toy", "procedures": ["constant-catch"], "last_year": 2030, "replicates": 20}
    path.write_text(tomli_w.dumps(usual | settings))
    return path


def run_toy(folder, *model_changes, rule=None, **settings):
    """One procedure's results, without the procedure and model dimensions."""
    if model_changes or not (Path(folder) / "operating_models" / "toy").exists():
        write_model(folder, *model_changes)
    return mse.run(write_scenario(folder, **settings), procedures=rule, workers=1).isel(procedure=0, om=0)


def write_rule(folder, body, name="rule", fields=""):
    """A procedure file whose `advise` has this body."""
    path = Path(folder) / f"{name}.py"
    lines = "\n".join(f"        {line}" for line in body.splitlines())
    path.write_text(
        "import os, time\nfrom dataclasses import dataclass\nimport numpy as np\nimport mse\n\n"
        f"@dataclass(frozen=True)\nclass Rule(mse.Procedure):\n    {fields}\n    def advise(self, data):\n{lines}\n"
    )
    return path


def append(path, text):
    path.write_text(path.read_text() + text)


def write_at_age(folder, **columns):
    """For the toy's ages 0 to 8. Each column is a function of the age and the year."""
    rows = [
        {"year": year, "age": age} | {name: of(age, year) for name, of in columns.items()}
        for year in YEARS
        for age in range(9)
    ]
    pd.DataFrame(rows).to_csv(Path(folder) / "at_age.csv", index=False)


@dataclass(frozen=True)
class Given(mse.Procedure):
    """The same controls in every year. A function among them is called with the observations."""

    controls: dict

    def advise(self, data):
        return mse.Advice(mse.Controls(**{key: of(data) if callable(of) else of for key, of in self.controls.items()}))
