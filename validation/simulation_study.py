"""Fits varied stocks whose truth is known. They are simulated here, by equations that share no code with mse."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

import mse

STOCKS = 100
_Z90 = 1.645
_AGES = np.arange(1, 13)
_LAST_YEAR = 2025


def _logistic(half: float, width: float) -> np.ndarray:
    return 1 / (1 + np.exp(-(_AGES - half) / width))


def _fishing_path(rng: np.random.Generator, years: int, peak: float) -> np.ndarray:
    """It rises to its peak, and stays there or eases off."""
    turns = [0, rng.uniform(0.15, 0.5), rng.uniform(0.55, 0.8), 1]
    levels = [0.1, 1, 1, rng.choice([1, 0.6, 0.3])]
    path = np.interp(np.linspace(0, 1, years), turns, levels) * rng.lognormal(0, 0.1, years)
    return peak * path / path.max()


def write_stock(folder: Path, seed: int) -> dict[str, Any]:
    """A model's folder, with plain starts. It returns the truth."""
    rng = np.random.default_rng(seed)
    years = np.arange(_LAST_YEAR + 1 - rng.choice([20, 30, 40, 50, 60]), _LAST_YEAR + 1)
    mortality, kappa, mature = rng.uniform(0.15, 0.4), rng.uniform(0.15, 0.4), rng.uniform(2, 4)
    steepness, sigma, ssb0 = rng.uniform(0.7, 0.95), rng.uniform(0.3, 0.8), 10 ** rng.uniform(4.3, 5.7)
    rates = _fishing_path(rng, len(years), rng.uniform(0.15, 1.2))
    selected, seen = (
        _logistic(mature + rng.uniform(-0.5, 1), rng.uniform(0.3, 0.8)),
        _logistic(rng.uniform(1, 2.5), 0.5),
    )
    survey_sd, sample_size = rng.uniform(0.1, 0.35), int(rng.choice([50, 100, 200]))

    weight, catch_weight = (1e-5 * (80 * (1 - np.exp(-kappa * (_AGES + when + 0.3)))) ** 3 for when in (0, 0.5))
    fecundity = weight * _logistic(mature, 0.5)
    unfished = np.exp(-mortality * (_AGES - 1)) / np.where(_AGES[-1] == _AGES, 1 - np.exp(-mortality), 1)
    r0 = ssb0 / (unfished @ fecundity)
    numbers = r0 * unfished
    catches, indices, ages = [], [], []
    for year, rate in zip(years, rates, strict=True):
        deaths = mortality + rate * selected
        caught = numbers * rate * selected / deaths * (1 - np.exp(-deaths))
        surveyed = numbers * seen * np.exp(-deaths / 2)
        catches.append((year, caught @ catch_weight))
        indices.append(("survey", year, 0.01 * surveyed @ catch_weight * rng.lognormal(0, survey_sd)))
        for series, fish in (("trawl", caught), ("survey", surveyed)):
            ages.append((series, year, *rng.multinomial(sample_size, fish / fish.sum())))
        ssb = numbers @ fecundity
        on_curve = r0 * 4 * steepness * ssb / (ssb0 * (1 - steepness) + (5 * steepness - 1) * ssb)
        survivors = numbers * np.exp(-deaths)
        numbers = np.array([on_curve * rng.lognormal(-(sigma**2) / 2, sigma), *survivors[:-2], survivors[-2:].sum()])

    folder.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(catches, columns=["year", "catch"]).to_csv(folder / "catches.csv", index=False)
    pd.DataFrame(indices, columns=["series", "year", "value"]).to_csv(folder / "indices.csv", index=False)
    by_age = pd.DataFrame(ages, columns=["series", "year", *_AGES]).assign(sample_size=sample_size)
    by_age.to_csv(folder / "ages.csv", index=False)
    curve = {"form": "logistic", "half": {"start": 3, "bounds": [0, 9]}, "width": {"start": 0.7, "bounds": [0.1, 3]}}
    recruitment = {
        "steepness": {"start": 0.8, "bounds": [0.25, 0.99]},
        "sigma": {"start": 0.5, "bounds": [0.05, 2]},
        "deviations_from": int(years[1]),
    }
    stock = {
        "ssb0": {"start": 100_000, "bounds": [1000, 10_000_000], "log": True},
        "mortality": mortality,
        "growth": {"linf": 80, "kappa": kappa, "t0": -0.3, "weight_a": 1e-5},
        "maturity": {"age": mature, "width": 0.5},
        "recruitment": recruitment,
    }
    settings = {
        "years": [int(years[0]), _LAST_YEAR],
        "ages": [1, 12],
        "data": {"catches": "catches.csv", "indices": "indices.csv", "age_compositions": "ages.csv"},
        "stocks": {"fish": stock},
        "selectivity": {"trawl": curve, "survey": curve},
        "fleets": {"trawl": {"selectivity": "trawl"}},
        "indices": {"survey": {"selectivity": "survey"}},
        "age_compositions": {series: {"likelihood": "multinomial"} for series in ("trawl", "survey")},
    }
    (folder / "model.toml").write_text(tomli_w.dumps(settings))
    return {"years": len(years), "peak_f": rates.max(), "sigma": sigma, "survey_sd": survey_sd, "ssb": ssb}


def fit_stock(folder: Path, seed: int) -> dict[str, Any]:
    truth = write_stock(folder / "model", seed)
    try:
        mse.condition(folder / "model", folder / "fit", standard_errors=True, report=False, workers=1)
    except mse.ConvergenceError:
        return truth | {"converged": False}
    parameters = pd.read_csv(folder / "fit" / "parameters.csv").set_index("parameter")["value"]
    last = pd.read_csv(folder / "fit" / "standard_errors.csv").query(f"year == {_LAST_YEAR}").iloc[0]
    return truth | {
        "converged": True,
        "sigma_ratio": parameters["stocks.fish.recruitment.sigma"] / truth["sigma"],
        "sd_ratio": parameters["indices.survey.fish.sd"] / truth["survey_sd"],
        "ssb_ratio": last["value"] / truth["ssb"],
        "covered": abs(np.log(last["value"] / truth["ssb"])) < _Z90 * last["se"] / last["value"],
    }


def table(scratch: Path) -> pd.DataFrame:
    fits = pd.DataFrame([fit_stock(scratch / str(seed), seed) for seed in range(STOCKS)])
    groups = {
        "all": fits,
        "F peaks under 0.7": fits.query("peak_f < 0.7"),
        "F peaks over 0.7": fits.query("peak_f >= 0.7"),
    }
    return pd.DataFrame(
        {
            "stocks": name,
            "number": len(group),
            "converged": int(group["converged"].sum()),
            "median sigma / truth": group["sigma_ratio"].median(),
            "median survey SD / truth": group["sd_ratio"].median(),
            "median last SSB / truth": group["ssb_ratio"].median(),
            "90% intervals that cover it": int(group["covered"].sum()),
        }
        for name, group in groups.items()
    )
