"""Two cases of Li et al. (2021, Fishery Bulletin 119, doi:10.7755/FB.119.2-3.5), as ordinary model files."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

import mse
from mse.conditioning.conditioned import OperatingModel

CASES = {"case-0": 1044.315, "case-8": 1165.630}  # each one's published MSY
_R0 = 1e6


def _model(source: Path, folder: Path, catches: pd.Series, stock: dict[str, Any], **more: Any) -> OperatingModel:
    folder.mkdir(parents=True, exist_ok=True)
    at_age = pd.read_csv(source / "at_age.csv").rename(columns={"weight_t": "weight"}).drop(columns="female_share")
    unused = [f"{name}_selectivity" for name in more.get("selectivity", {})]
    at_age.drop(columns=unused).to_csv(folder / "at_age.csv", index=False)
    pd.DataFrame({"year": np.arange(1, 31), "catch": catches}).to_csv(folder / "catches.csv", index=False)
    recruitment = {"steepness": 0.75, "sigma": 0.2, "bias_correction": False, "deviations_from": 2}
    settings = {
        "years": [1, 30],
        "ages": [1, 12],
        "data": {"at_age": "at_age.csv", "catches": "catches.csv", **more.pop("data", {})},
        "stocks": {"fish": stock | {"spawning_share": 0.5, "recruitment": recruitment | stock.get("recruitment", {})}},
        "selectivity": {name: {"form": "table", "column": f"{name}_selectivity"} for name in ("fleet", "survey")}
        | more.pop("selectivity", {}),
        "fleets": {"fleet": {"selectivity": "fleet"}},
    }
    (folder / "model.toml").write_text(tomli_w.dumps(settings | more))
    return mse.load_operating_models(folder)[0]


def replayed(source: Path, folder: Path) -> tuple[OperatingModel, pd.DataFrame]:
    """Given the true catches, deviations and first fishing rate. The later rates are ours to solve for."""
    truth, at_age = pd.read_csv(source / "truth.csv"), pd.read_csv(source / "at_age.csv")
    survivors = np.exp(-np.cumsum([0, *at_age["natural_mortality"][:-1]]))
    survivors[-1] /= 1 - np.exp(-at_age["natural_mortality"].iloc[-1])
    ssb0 = _R0 * survivors @ at_age[["weight_t", "maturity", "female_share"]].prod(axis=1)
    stock = {"ssb0": float(ssb0), "initial_rate": float(truth["f"][0])}
    deviations = {"recruitment": {"deviations": truth["recruitment_deviation"][1:].tolist()}}
    return _model(source, folder, truth["catch_t"], stock | deviations), truth


def conditioned_errors(source: Path, folder: Path) -> np.ndarray:
    """The relative error in each year's spawning biomass. M, steepness and the curves' forms are known."""

    def free(start: float, low: float, high: float, **more: Any) -> dict[str, Any]:
        return {"start": start, "bounds": [low, high], **more}

    curve = {"form": "logistic", "half": free(3, 0, 10), "width": free(1, 0.1, 5)}
    if source.name == "case-8":
        curve |= {"form": "double_logistic", "fall_half": free(10, 4, 20), "fall_width": free(2, 0.1, 10)}
    observed = pd.read_csv(source / "observed.csv")
    folder.mkdir(parents=True, exist_ok=True)
    observed.assign(series="survey", value=observed["survey_index"])[["series", "year", "value"]].to_csv(
        folder / "indices.csv", index=False
    )
    om = _model(
        source,
        folder,
        observed["catch_t"],
        {"ssb0": free(20_000, 1000, 1e6, log=True), "initial_rate": free(0.05, 1e-4, 1, log=True)}
        # The cases start in equilibrium at the first year's own F, so that year's catch is the equilibrium's.
        | {"initial_catch": {"value": float(observed["catch_t"][0]), "sd": 0.005}},
        data={"indices": "indices.csv", "age_compositions": (source / "age_compositions.csv").resolve().as_posix()},
        selectivity=dict.fromkeys(("fleet", "survey"), curve),
        indices={"survey": {"selectivity": "survey", "timing": 0, "measure": "numbers", "sd": 0.1}},
        age_compositions=dict.fromkeys(("fleet", "survey"), {"likelihood": "multinomial", "sample_size": 200}),
    )
    return om.history.ssb[:, 0] / pd.read_csv(source / "truth.csv")["ssb_t"].to_numpy() - 1


def table(data: Path, scratch: Path) -> pd.DataFrame:
    rows = []
    for case, msy in CASES.items():
        om, truth = replayed(data / case, scratch / case)
        errors = conditioned_errors(data / case, scratch / f"{case}-fitted")
        rows.append(
            {"case": case, "largest replay error": f"{abs(om.history.ssb[:, 0] / truth['ssb_t'] - 1).max():.0e}"}
            | {"MSY": f"{om.reference_points.msy[0]:.3f}", "published MSY": f"{msy:.3f}"}
            | {"median error in fitted SSB": f"{np.median(abs(errors)):.1%}"}
        )
    return pd.DataFrame(rows)
