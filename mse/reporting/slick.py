"""One trial's results as the object that the Slick app opens."""

import datetime
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mse.analysis.envelopes import stored_series, unread
from mse.analysis.performance import measures_of
from mse.analysis.quantiles import summaries_by_model
from mse.files.rds import S4, integers, strings, unused_array
from mse.reporting import headline
from mse.reporting.comparison_figures import kobe_caution, kobe_ratios
from mse.reporting.projection_figures import TITLES, past_of
from mse.reporting.style import colour, joined
from mse.runs.results import recorded, scenario_of, varied_axes
from mse.specs.points import title_of

VARIABLES = ("tac", "catch", "ssb", "fishing", "recruitment")
PAST_YEARS = 30
_USUAL = ("mean_catch", "min_tac", "aav", "final_ssb_msy", "min_depletion", "risk3")
_CHARTS: dict[str, dict[str, Any]] = {
    "Boxplot": {"Defaults": ["overall", "boxplot"]},
    "Kobe": {"Time": (), "TimeLab": "Year", "Target": None, "Limit": None, "Defaults": [], "TimeTerminal": ()},
    "Quilt": {"Color": strings(["darkblue", "lightblue"]), "MinValue": np.nan, "MaxValue": np.nan},
    "Spider": {},
    "Timeseries": {"Time": (), "TimeNow": (), "TimeLab": "Year", "Target": None, "Limit": None, "RefPoints": []},
    "Tradeoff": {},
}


class Choice(NamedTuple):
    """What goes into the file."""

    data: xr.Dataset
    models: np.ndarray  # positions, of which some may be repeated
    replicates: int
    stock: str  # of the Kobe plot

    @property
    def few(self) -> xr.Dataset:
        return self.data.isel(replicate=slice(self.replicates))


class Statistic(NamedTuple):
    label: str
    name: str
    title: str
    description: str
    better: str | None
    by_replicate: np.ndarray  # [replicate, model, procedure]
    by_model: np.ndarray  # [model, procedure], from all the replicates


def _object(kind: str, **slots: Any) -> S4:
    return S4(kind, "Slick", slots)


def _chart(kind: str, names: Sequence[Sequence[str]] = (), values: Any = None, **slots: Any) -> S4:
    """`names` are the code, label and description of each measure. A chart with none is not used."""
    texts = dict(
        zip(("Code", "Label", "Description"), map(strings, zip(*names or [("",) * 3], strict=True)), strict=True)
    )
    value = np.asarray(values) if names else unused_array()
    return _object(kind, **texts, Value=value, **({"Preset": {}, "Misc": []} | _CHARTS[kind] | slots))


def statistics_of(choice: Choice) -> tuple[list[Statistic], list[str]]:
    """Those that every model and procedure has, and the labels of the others, on which Slick would fail."""
    data, about, kept, left_out = choice.data, recorded(choice.data, "statistics"), [], []
    for label, name, stock, summary in measures_of(data):
        stored, info = unread(data, "statistic", measure=label), about[name]  # [procedure, model, replicate]
        by_model = np.column_stack([summaries_by_model(stored[row], summary) for row in range(len(stored))])
        if np.isnan(by_model).any():
            left_out.append(label)
            continue
        years = "{} to {}".format(*info["years"])
        description = joined(headline.in_words(info, stock), info["units"], years, f"the {summary} of the replicates")
        by_replicate = stored[..., : choice.replicates].values[:, choice.models].T
        title = joined(info["title"], stock)
        kept.append(Statistic(label, name, title, description, info["better"], by_replicate, by_model[choice.models]))
    return kept, left_out


def _scores(statistic: Statistic) -> np.ndarray:
    """From 0 for the worst of any model and procedure, to 1 for the best."""
    values = statistic.by_model * (1 if statistic.better == "higher" else -1)
    return (values - values.min()) / np.ptp(values)


def _of_statistics(statistics: Sequence[Statistic]) -> dict[str, S4]:
    def chart(kind: str, chosen: Sequence[Statistic], values: Sequence[np.ndarray], more: str = "") -> S4:
        names = [(one.label, one.title, one.description + more) for one in chosen]
        usual = [position for position, one in enumerate(chosen, start=1) if one.name in _USUAL]
        presets = {"Main": integers(usual), "All": integers(range(1, len(chosen) + 1))} if usual else {}
        return _chart(kind, names, np.stack(values, axis=-1) if values else None, Preset=presets)

    ranked = [one for one in statistics if one.better and np.ptp(one.by_model) > 0]
    ranked = ranked if len(ranked) >= 3 else []  # a web needs three spokes
    by_model = [one.by_model for one in statistics]
    return {
        "Boxplot": chart("Boxplot", statistics, [one.by_replicate for one in statistics]),
        "Quilt": chart("Quilt", statistics, by_model),
        "Spider": chart(
            "Spider", ranked, list(map(_scores, ranked)), ". Scaled from 0 for the worst to 1 for the best"
        ),
        "Tradeoff": chart("Tradeoff", statistics, by_model),
    }


def _kobe(choice: Choice) -> S4:
    data, few = choice.data, choice.few
    if "ssb" not in data or "fishing" not in data:
        return _chart("Kobe")
    ratios = np.array([kobe_ratios(few, procedure, choice.stock) for procedure in data["procedure"].values.tolist()])
    if np.isnan(ratios).any():
        return _chart("Kobe")
    points = scenario_of(data).kobe
    codes = [f"SSB/{title_of(points.biomass)}", f"F/{title_of(points.fishing)}"]
    names = [(code, code, joined(f"{code} of {choice.stock}", kobe_caution(data, choice.stock))) for code in codes]
    values = ratios[:, :, choice.models].transpose(3, 2, 0, 1, 4)  # from [procedure, measure, model, replicate, year]
    return _chart("Kobe", names, values, Time=data["year"].values, Target=(1, 1))


def _time_series(choice: Choice) -> S4:
    data, few, names, measures = choice.data, choice.few, [], []
    for variable, labels in stored_series(data, VARIABLES):
        future = unread(few, variable, **labels).values[:, choice.models].transpose(2, 1, 0, 3)
        past = past_of(data, variable, labels, PAST_YEARS)[1][choice.models, None]
        measures.append(np.concatenate([np.broadcast_to(past, (*future.shape[:3], past.shape[-1])), future], axis=-1))
        title = joined(TITLES[variable], headline.unless_the_only(labels.get("stock", ""), data))
        about = joined(title, data[variable].attrs["units"], "after the past total catch" * (variable == "tac"))
        names.append((title, title, about))
    past_years = data["history_year"].values[-PAST_YEARS:]
    years = np.concatenate([past_years, data["year"].values])
    values = np.stack(measures, axis=3) if measures else None
    return _chart("Timeseries", names, values, **({"Time": years, "TimeNow": past_years[-1]} if names else {}))


def _operating_models(choice: Choice) -> S4:
    data = choice.data
    varied = varied_axes(data) or {"model": data["model"].values.tolist()}
    design = pd.DataFrame(
        {axis: [levels[model] or "none" for model in choice.models] for axis, levels in varied.items()}
    )
    levels = [(axis, level, f"{axis} = {level}") for axis, column in design.items() for level in column.unique()]
    factors = pd.DataFrame(levels, columns=["Factor", "Level", "Description"])
    return _object("OMs", Factors=factors, Design=design, Preset={})


def _as_markdown_text(text: str) -> str:
    return re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", " ".join(text.split()))


def slick_object(choice: Choice, statistics: Sequence[Statistic], paragraphs: Sequence[str]) -> S4:
    """The `paragraphs` of plain text are its introduction."""
    data = choice.data
    labels, parameters = data["procedure"].values.tolist(), recorded(data, "parameters")
    described = [
        ", ".join(f"{name} = {value}" for name, value in parameters[label].items() if value is not None)
        for label in labels
    ]
    procedures = _object(
        "MPs",
        Code=strings(labels),
        Label=strings(labels),
        Description=strings(text or label for text, label in zip(described, labels, strict=True)),
        Color=strings(map(colour, range(len(labels)))),
        Preset={},
    )
    return _object(
        "Slick",
        Title=data.attrs["title"],
        Subtitle=scenario_of(data).description,
        Date=datetime.date.today().isoformat(),
        Author="",
        Email="",
        Institution="",
        Introduction="\n\n".join(map(_as_markdown_text, paragraphs)),
        MPs=procedures,
        OMs=_operating_models(choice),
        Kobe=_kobe(choice),
        Timeseries=_time_series(choice),
        **_of_statistics(statistics),
    )
