"""Five runs of openMSE, declared in ordinary model files."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w
import xarray as xr

import mse

CASES = {
    "spawning-time": {"spawning_time": 0.4},
    "discards": {"discard_mortality": 0.5},
    "effort": {"effort_creep": 0.02},
    "size-limit": {"discard_mortality": 0.3},
    "changing-biology": {},
}
_FIRST, _LAST, _END = 1991, 2020, 2040
_OURS = {
    "ssb": "ssb",
    "recruits": "recruitment",
    "landings": "catch",
    "dead_discards": "discards",
    "dynamic_ssb0": "dynamic_ssb0",
}


@dataclass(frozen=True)
class Planned(mse.Procedure):
    control: str
    by_year: dict[int, float]

    def advise(self, data: mse.Observations) -> mse.Advice:
        return mse.Advice(mse.Controls(**{self.control: self.by_year[data.year + 1]}))  # type: ignore[arg-type]


def _write_model(source: Path, folder: Path, counts: str) -> Path:
    case, expected = CASES[source.name], pd.read_csv(source / "expected.csv", index_col="year")
    recruitment = {"steepness": 0.75, "sigma": 0.4, "bias_correction": False, "deviations_from": _FIRST}
    deviations = expected.loc[:_LAST, "recruitment_deviation"].tolist()
    model = {
        "years": [_FIRST, _LAST],
        "ages": [0, 15],
        "tac_counts": counts,
        "data": {"catches": "catches.csv", "at_age": "at_age.csv"},
        "stocks": {
            "fish": {
                "r0": 10000,
                "spawning_time": case.get("spawning_time", 0),
                "recruitment": recruitment | {"deviations": deviations},
            }
        },
        "selectivity": {name: {"form": "table", "column": name} for name in ("selectivity", "retention")},
        "fleets": {
            "fleet": {
                "selectivity": "selectivity",
                "retention": "retention",
                "discard_mortality": case.get("discard_mortality", 1),
            }
        },
    }
    path = folder / f"{source.name}-{counts}" / "model.toml"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(tomli_w.dumps(model), encoding="utf-8")
    expected.loc[:_LAST, "landings"].rename("catch").to_csv(path.with_name("catches.csv"))
    at_age = pd.read_csv(source / "at_age.csv", dtype=str).drop(columns="length", errors="ignore")
    at_age.to_csv(path.with_name("at_age.csv"), index=False)
    return path


def _run(source: Path, folder: Path, counts: str) -> xr.Dataset:
    """Under a TAC on landings, the TAC is what they landed."""
    model, future = (
        _write_model(source, folder, counts),
        pd.read_csv(source / "expected.csv", index_col="year").loc[_LAST + 1 :],
    )
    luck = np.exp(future["recruitment_deviation"])
    settings: dict[str, Any] = {"recruitment_sigma": 0}
    settings["recruitment"] = [{"first": year, "last": year, "factor": factor} for year, factor in luck.items()]
    settings |= {key: value for key, value in CASES[source.name].items() if key == "effort_creep"}
    scenario = model.with_name("scenario.toml")
    scenario.write_text(
        tomli_w.dumps({"models": str(model), "last_year": _END, "replicates": 1, "future": settings}), encoding="utf-8"
    )
    control = "effort" if "effort" in future else "tac"
    rule = Planned(control, future["effort" if control == "effort" else counts].to_dict())
    return mse.run(scenario, procedures=rule, workers=1).isel(procedure=0, om=0, replicate=0, stock=0)


def trajectory_error(source: Path, folder: Path, counts: str) -> float:
    results, expected = _run(source, folder, counts), pd.read_csv(source / "expected.csv")
    at_age = pd.read_csv(source / "at_age.csv").reindex(columns=["year", "selectivity", "retention"])
    # Their f is the rate at which fish meet the gear, and ours that at which the most heavily fished age dies.
    dying = at_age["retention"] + CASES[source.name].get("discard_mortality", 1) * (1 - at_age["retention"])
    peaks = (at_age["selectivity"] * dying).groupby(at_age["year"].fillna(0)).max()
    expected["fishing"] = expected["f"] * peaks.reindex(expected["year"], method="ffill").to_numpy()
    errors = []
    for theirs, ours in (_OURS | {"fishing": "fishing"}).items():
        if theirs in expected:
            found = np.concatenate([results[f"history_{ours}"], results[ours]])
            errors.append(
                abs(found - expected[theirs]).div(expected[theirs].where(expected[theirs] > 0, 1)).max(skipna=False)
            )
    return float(np.max(errors))


def reference_point_error(source: Path, folder: Path) -> float:
    theirs = pd.read_csv(source / "reference_points.csv").query("method == 'refined'").drop(columns="method")
    errors = []
    for counts, rows in theirs.groupby("yield"):
        model = _write_model(source, folder, str(counts))
        mse.condition(model, model.with_name("fit"), workers=1, report=False)
        ours = pd.read_csv(model.with_name("fit") / "reference_points.csv").pivot(
            index="year", columns="point", values="value"
        )
        wanted = rows.drop(columns="yield").set_index("year")
        errors.append(
            np.max(abs(ours.reindex(wanted.index, method="ffill")[wanted.columns].to_numpy() / wanted.to_numpy() - 1))
        )
    return float(np.max(errors))


def table(data: Path, folder: Path) -> pd.DataFrame:
    rows = [
        {"case": case}
        | {
            f"counting {counts}": f"{trajectory_error(data / case, folder, counts):.0e}"
            for counts in ("removals", "landings")
        }
        | {"reference points": f"{reference_point_error(data / case, folder):.0e}"}
        for case in CASES
    ]
    return pd.DataFrame(rows)
