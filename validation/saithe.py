"""North Sea saithe (ICES stock pok.27.3a46, the assessment of 2018 by WGNSSK), conditioned from its raw files."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

import mse
from mse.specs.settings import merged

_YEARS, _AGES = np.arange(1967, 2018), np.arange(3, 11)
_SURVEY_AGES, _MEAN_F_AGES = np.arange(3, 9), (4, 7)
_FREE = {"form": "free", "knots": list(range(3, 10)), "slope": 0, "smoothing": 1}
_PERIODS = {1967: 1979, 1980: 1991, 1992: 2003, 2004: 2017}
_SHARED = {
    "years": [1967, 2017],
    "ages": [3, 10],
    "data": {name: f"{name}.csv" for name in ("catches", "indices", "at_age", "age_compositions")},
    "stocks": {
        "saithe": {
            "ssb0": {"start": 3.3e6, "bounds": [1e5, 1e8], "log": True},
            "initial_rate": {"start": 0.3, "bounds": [0, 2]},
            "mortality": 0.2,
            "recruitment": {"steepness": {"start": 0.9, "bounds": [0.21, 1]}, "sigma": 0.8, "deviations_from": 1967},
        }
    },
    "indices": {"cpue": {"fleet": "fleet"}},
}
MODELS: dict[str, dict[str, Any]] = {
    "equilibrium start, four periods, survey total and ages": {
        "selectivity": {f"from_{first}": _FREE for first in _PERIODS}
        | {
            "survey": {
                "form": "double_logistic",
                "half": {"start": 3, "bounds": [0, 8]},
                "width": {"start": 0.5, "bounds": [0.05, 5]},
                "fall_half": 8.5,
                "fall_width": 0.02,
            }
        },
        "fleets": {
            "fleet": {"selectivity": [{"first": a, "last": b, "curve": f"from_{a}"} for a, b in _PERIODS.items()]}
        },
        "indices": {"survey": {"selectivity": "survey", "measure": "numbers", "timing": 0.575}},
        "age_compositions": {
            "fleet": {"likelihood": "multinomial", "sample_size": 200},
            "survey": {"likelihood": "multinomial", "sample_size": 50},
        },
    },
    "free start, drift, survey at age, estimated sigma and weights": {
        "stocks": {
            "saithe": {"initial_numbers": "free", "recruitment": {"sigma": {"start": 0.5, "bounds": [0.05, 2]}}}
        },
        "selectivity": {"fleet": _FREE | {"drift": {"knots": [3, 4, 6, 9]}}},
        "fleets": {"fleet": {"selectivity": "fleet"}},
        "indices": {"survey": {"at_age": [3, 8], "timing": 0.575}},
        "age_compositions": {"fleet": {"likelihood": "dirichlet_multinomial", "sample_size": 500}},
    },
}


def _numbers(path: Path, first_line: int, lines: int) -> np.ndarray:
    rows = path.read_text().splitlines()[first_line : first_line + lines]
    return np.array([row.split() for row in rows], dtype=float)


def _long(values: np.ndarray, first_year: int, ages: np.ndarray, name: str) -> pd.DataFrame:
    rows = pd.MultiIndex.from_product([np.arange(len(values)) + first_year, ages], names=["year", "age"])
    return pd.DataFrame({name: values.ravel()}, index=rows).reset_index()


def write_model(source: Path, folder: Path, own_settings: dict[str, Any]) -> None:
    caught, weights = (_numbers(source / name, 5, len(_YEARS)) for name in ("cn.dat", "sw.dat"))
    surveyed, cpue = _numbers(source / "survey.dat", 6, 26)[:, 1:], _numbers(source / "survey.dat", 36, 18)[:, 1]
    maturity = np.tile(_numbers(source / "mo.dat", 5, 1)[0], len(_YEARS))
    indices = [pd.DataFrame({"series": "cpue", "year": range(2000, 2018), "value": cpue})]
    ages = [_long(caught, 1967, _AGES, "count").assign(series="fleet")]
    if "at_age" in own_settings["indices"]["survey"]:
        indices.append(_long(surveyed, 1992, _SURVEY_AGES, "value").assign(series="survey"))
    else:
        indices.append(pd.DataFrame({"series": "survey", "year": range(1992, 2018), "value": surveyed.sum(axis=1)}))
        ages.append(_long(surveyed, 1992, _SURVEY_AGES, "count").assign(series="survey"))
    tables = {
        "catches": pd.DataFrame({"year": _YEARS, "catch": (caught * weights).sum(axis=1)}),
        "at_age": _long(weights, 1967, _AGES, "weight").assign(maturity=maturity),
        "indices": pd.concat(indices),
        "age_compositions": pd.concat(ages),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in tables.items():
        rows.to_csv(folder / f"{name}.csv", index=False)
    (folder / "model.toml").write_text(tomli_w.dumps(merged(_SHARED, own_settings)))


def compared(source: Path, folder: Path, own_settings: dict[str, Any]) -> dict[str, float]:
    """The mean absolute log ratios to the official SSB and mean F, and the fit's K and steepness."""
    write_model(source, folder / "saithe", own_settings)
    estimates = mse.condition(folder / "saithe", folder / "fit", report=False).set_index("quantity")["value"]
    official = pd.read_csv(source / "expected.csv").set_index("year")
    ssb = pd.read_csv(folder / "fit" / "history.csv").set_index("year")["ssb"]
    fishing = pd.read_csv(folder / "fit" / "fishing_mortality.csv")
    mean_f = fishing[fishing["age"].between(*_MEAN_F_AGES)].groupby("year")["f"].mean()
    return {
        "SSB": np.log(ssb / official["ssb"]).abs().mean(),
        "mean F": np.log(mean_f / official["fbar"]).abs().mean(),
        "SSB of 1967 / official": ssb[1967] / official["ssb"][1967],
        "steepness": estimates["steepness"],
        "K": estimates["ssb0"] / 1000,
    }


def table(source: Path, scratch: Path) -> pd.DataFrame:
    return pd.DataFrame(
        {"model": name} | compared(source, scratch / f"saithe-{number}", settings)
        for number, (name, settings) in enumerate(MODELS.items())
    )
