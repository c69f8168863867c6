"""What the report's explorer draws: the exact summaries of all the models, and a sample of replicates for subsets."""

import base64
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mse.analysis.envelopes import pick, stored_series, unread
from mse.analysis.objectives import standings
from mse.analysis.performance import measures_of
from mse.reporting import headline
from mse.reporting.comparison_figures import kobe_caution, kobe_ratios
from mse.reporting.projection_figures import TITLES, band_of, past_of
from mse.reporting.style import colour
from mse.runs.results import each_trial, recorded, scenario_of, varied_axes
from mse.specs.points import title_of

_SHARE_FOR_STATISTICS = 0.3  # of the bytes for the sample. The rest are for its paths.
_MOST_SAMPLED = 4_500_000  # bytes
_BYTES_OF_A_SUMMARY, _BYTES_OF_A_PERCENTILE, _BYTES_OF_A_LABEL = 80, 10, 300  # at most, as text
_MOST_REPLICATES = 12_000  # over all the models: more would only slow the page
_PAST_YEARS = 15
_VARIABLES = ("tac", "ssb", "catch", "fishing", "recruitment")
_KOBE = ("kobe_biomass", "kobe_fishing")
_MISSING = 65535


def _plain(values: Iterable[float], digits: int = 17) -> list[float | str | None]:
    """JSON has no NaN or infinity."""
    infinities = {math.inf: "Infinity", -math.inf: "-Infinity"}
    return [None if math.isnan(value) else infinities.get(value, float(f"{value:.{digits}g}")) for value in values]


def _packed(values: np.ndarray, kind: str) -> str:
    with np.errstate(over="ignore"):
        return base64.b64encode(np.ascontiguousarray(values, kind).tobytes()).decode()


def _packed_paths(values: np.ndarray) -> dict[str, Any]:
    """In two bytes each. The square root gives small values more of the precision."""
    highest = float(np.max(values, initial=0, where=np.isfinite(values))) or 1.0
    levels = np.sqrt(np.clip(values / highest, 0, 1)) * (_MISSING - 1)
    return {"highest": highest, "levels": _packed(np.where(np.isnan(levels), _MISSING, levels.round()), "<u2")}


def _series(data: xr.Dataset) -> list[dict[str, str]]:
    return [
        {"variable": name, "title": TITLES[name], "units": data[name].attrs["units"], "stock": labels.get("stock", "")}
        for name, labels in stored_series(data, _VARIABLES)
    ]


def _measures(data: xr.Dataset, main: list[tuple[str, str]]) -> list[dict[str, Any]]:
    about, found = recorded(data, "statistics"), []
    for label, name, stock, summary in measures_of(data):
        info = about[name]
        found.append(
            {"label": label, "name": name, "stock": stock, "summary": summary, "title": info["title"]}
            | {"units": info["units"], "better": info["better"], "scale": headline.scale_of(info, data["year"].values)}
            | {"main": (name, stock) in main, "of_worst_year": info["measure"] == "risk3"}
        )
    return found


def _sample_size(data: xr.Dataset, trials: int, budget: float, bytes_each: int) -> int:
    """Replicates of each model. It is 0 where even one of each would be too much."""
    models = data.sizes["om"]
    affordable = int(budget) // max(trials * data.sizes["procedure"] * models * bytes_each, 1)
    return min(data.sizes["replicate"], affordable, max(_MOST_REPLICATES // models, 1))


def _exact(procedure: str, table: pd.DataFrame, bands: pd.DataFrame, about: dict[str, Any]) -> dict[str, Any]:
    summaries = {(row.statistic, row.stock): row for row in table[table["procedure"] == procedure].itertuples()}
    rows = [summaries.get((measure["name"], measure["stock"])) for measure in about["measures"]]
    envelopes = []
    for series in about["series"]:
        band = band_of(bands, procedure, series["variable"], _labels(series))
        envelopes.append([_plain(band[column], 7) for column in ("p5", "p50", "p95")])
    return {
        "statistics": [_plain([row.value, row.p5, row.p95, row.mc_error] if row else [math.nan] * 4) for row in rows],
        "envelopes": envelopes,
    }


def _labels(series: dict[str, str]) -> dict[str, str]:
    return {"stock": series["stock"]} if series["stock"] else {}


def _sampled(data: xr.Dataset, procedure: str, about: dict[str, Any]) -> dict[str, Any]:
    """Statistics are [measure, model, replicate], and paths [model, replicate, year]."""
    found: dict[str, Any] = {}
    if count := about["sampled_statistics"]:
        stored = data.indexes["measure"]
        values = unread(data, "statistic", procedure=procedure)[:, :count].values
        rows = [
            values[..., stored.get_loc(one["label"])] if one["label"] in stored else values[..., 0] * np.nan
            for one in about["measures"]
        ]
        found["sample"] = _packed(np.array(rows), "<f4")
    if count := about["sampled_paths"]:
        few = data.isel(replicate=slice(count))
        paths = [pick(few, one["variable"], procedure=procedure, **_labels(one)) for one in about["series"]]
        found["paths"] = list(map(_packed_paths, paths))
        stocks = data["stock"].values.tolist() if about["kobe"] else []
        found["kobe"] = [list(map(_packed_paths, kobe_ratios(few, procedure, stock))) for stock in stocks]
    return found


def explorer_data(
    data: xr.Dataset, bands: pd.DataFrame, table: pd.DataFrame, verdicts: pd.DataFrame, room: int
) -> dict[str, Any]:
    """`bands` are the envelopes of every trial. The sample is cut to keep the whole within `room` bytes."""
    scenario, procedures, stocks = scenario_of(data), data["procedure"].values.tolist(), data["stock"].values.tolist()
    trials, series, standing = table["trial"].nunique(), _series(data), standings(verdicts)
    has_kobe = "ssb" in data and "fishing" in data
    measures = _measures(data, headline.headline_statistics(data, table, verdicts))
    path_bytes = 2 * data.sizes["year"] * (len(series) + len(_KOBE) * len(stocks) * has_kobe)
    of_a_run = _BYTES_OF_A_SUMMARY * len(measures) + _BYTES_OF_A_PERCENTILE * 3 * len(series) * data.sizes["year"]
    of_the_past = 3 * _PAST_YEARS * len(series) * data.sizes["om"]
    of_the_rest = _BYTES_OF_A_LABEL * (len(measures) + len(series) + trials + data.sizes["om"] + data.sizes["year"])
    left = room - trials * (len(procedures) * of_a_run + of_the_past) - of_the_rest
    budget = min(max(left, 0) * 3 / 4, _MOST_SAMPLED)  # as text, three bytes take four
    about: dict[str, Any] = {
        "procedures": procedures,
        "colours": [colour(position) for position in range(len(procedures))],
        "stocks": stocks,
        "years": data["year"].values.tolist(),
        "past_years": data["history_year"].values[-_PAST_YEARS:].tolist(),
        "weights": data["weight"].values.tolist(),
        "axes": list(varied_axes(data).items()),
        "replicates": data.sizes["replicate"],
        "sampled_statistics": _sample_size(data, trials, _SHARE_FOR_STATISTICS * budget, 4 * len(measures)),
        "sampled_paths": _sample_size(data, trials, (1 - _SHARE_FOR_STATISTICS) * budget, path_bytes),
        "measures": measures,
        "series": series,
        "kobe": has_kobe and [f"SSB / {title_of(scenario.kobe.biomass)}", f"F / {title_of(scenario.kobe.fishing)}"],
        "kobe_cautions": [kobe_caution(data, stock) for stock in stocks],
        "trials": [],
    }
    for of_trial in each_trial(data):
        name = of_trial.attrs["trial"]
        own_table, own_bands = table[table["trial"] == name], bands[bands["trial"] == name]
        runs = []
        for procedure in procedures:
            runs.append(_exact(procedure, own_table, own_bands, about) | _sampled(of_trial, procedure, about))
            runs[-1]["standing"] = standing.get((procedure, name))
        past = [past_of(of_trial, one["variable"], _labels(one), _PAST_YEARS)[1] for one in series]
        description = scenario.trials[name].description if name in scenario.trials else ""
        about["trials"].append({"name": name, "description": description, "runs": runs})
        about["trials"][-1]["past"] = list(map(_packed_paths, past)) if about["sampled_paths"] else None
    return about
