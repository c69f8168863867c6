"""`mse export`."""

import logging
from pathlib import Path

import numpy as np
import xarray as xr

from mse.errors import InputError, suggest
from mse.files.cautions import caution_lines, cautions_in
from mse.files.paths import user_path
from mse.files.rds import write_rds
from mse.reporting.comparison_figures import kobe_caution
from mse.reporting.headline import listed, what_was_tested
from mse.reporting.slick import PAST_YEARS, VARIABLES, Choice, slick_object, statistics_of
from mse.runs.results import Results, as_dataset, open_results, path_of
from mse.specs.scenario import BASE_TRIAL

log = logging.getLogger("mse")
_WEIGHTS = ("repeat", "equal")
_MOST_COPIES = 20  # on average, of each model
_CLOSE_ENOUGH = 0.01  # the weight that may be moved among the models
_USUAL_VALUES, _MOST_VALUES = 10_000_000, 200_000_000  # in the time series


def export(
    results: Results,
    slick: str | Path,
    *,
    trial: str | None = None,
    stock: str | None = None,
    weights: str = "repeat",
    replicates: int | None = None,
) -> Path:
    """Write one trial of a run (by default the base case) as a file for the Slick app, and return its path.

    Slick has no model weights. With `weights="repeat"`, models are repeated in proportion to theirs, and with "equal"
    each is written once. `stock` is that of the Kobe plot. The first `replicates` of each model are written.
    """
    path, data = user_path(slick), _of_trial(as_dataset(results), trial)
    stocks = data["stock"].values.tolist()
    if path.is_dir() or (path.exists() and path.suffix.lower() not in (".slick", ".rds")):
        raise InputError(f"{path} exists, and is not a Slick file. Name a file such as {data.attrs['title']}.slick.")
    if stock not in (None, *stocks):
        raise InputError(f"there is no stock '{stock}'. {suggest(stock, stocks)}")
    if weights not in _WEIGHTS:
        raise InputError(f"--weights must be {' or '.join(_WEIGHTS)}, not '{weights}'.")
    shares = data["weight"].values / data["weight"].values.sum()
    copies = copies_for(shares) if weights == "repeat" else np.ones(len(shares), dtype=int)
    models = np.repeat(np.arange(len(shares)), copies)
    choice = Choice(data, models, _replicates(data, len(models), replicates), stock or stocks[0])
    statistics, left_out = statistics_of(choice)

    notes = _about_weights(data, shares, copies)
    if choice.replicates < data.sizes["replicate"]:
        notes.append(
            f"The box plots, Kobe plot and time series have the first {choice.replicates:,} of each model's "
            f"{data.sizes['replicate']:,} replicates. The other charts are from them all."
        )
    notes += [f"Left out, since some replicates have no finite value: {', '.join(left_out)}."] if left_out else []
    notes += [f"The Kobe plot is of {choice.stock}."] * (len(stocks) > 1)
    notes += [f"{caution}, so the Kobe plot may mislead."] if (caution := kobe_caution(data, choice.stock)) else []
    for note in notes:
        log.warning("%s", note)
    cautions = [f"Caution: {line}" for line in caution_lines(cautions_in(data.attrs))]
    which = "the base case" if data.attrs["trial"] == BASE_TRIAL else f"the trial {data.attrs['trial']}"
    opening = f"{what_was_tested(data)} This file holds {which}."
    pooling = (
        "Slick combines the models' own summaries, so its medians can differ from those of all replicates together."
    )
    paragraphs = [opening, *cautions, *notes, *[pooling] * (len(shares) > 1)]
    write_rds(path, slick_object(choice, statistics, paragraphs))
    return path


def _of_trial(data: xr.Dataset, trial: str | None) -> xr.Dataset:
    if trial is None or trial == data.attrs["trial"]:
        return data
    chosen = {name: data[name].values for name in ("procedure", "om", "replicate", "year", "stock")}
    other = open_results(path_of(data), trial)
    return other.sel({name: labels for name, labels in chosen.items() if len(labels) != other.sizes[name]})


def _moved(shares: np.ndarray, copies: np.ndarray) -> float:
    """The part of all the weight that is on other models than it should be."""
    return float(np.abs(copies / copies.sum() - shares).sum() / 2)


def copies_for(shares: np.ndarray) -> np.ndarray:
    """The fewest of each model that give exactly these shares, or else that come close. Every model has one."""
    totals = range(len(shares), _MOST_COPIES * len(shares) + 1)
    tried = [np.maximum(np.round(shares * total), 1).astype(int) for total in totals]
    for tolerance in (1e-9, _CLOSE_ENOUGH):
        for copies in tried:
            if _moved(shares, copies) < tolerance:
                return copies
    return min(tried, key=lambda copies: _moved(shares, copies))


def _about_weights(data: xr.Dataset, shares: np.ndarray, copies: np.ndarray) -> list[str]:
    if np.allclose(shares, shares[0]):
        return []
    moved = _moved(shares, copies)
    if (copies == 1).all():
        return [
            f"The models' weights run from {shares.min():.3g} to {shares.max():.3g}, but Slick counts them equally. "
            "So its summaries are not those of the run."
        ]
    counts = listed(f"{label} × {count}" for label, count in zip(data["om"].values, copies, strict=True))
    outcome = "exactly" if moved < 1e-9 else f"but for {moved:.1%} of the whole"
    return [f"Slick has no model weights, so models are repeated, which gives the run's weights {outcome}: {counts}."]


def _replicates(data: xr.Dataset, models: int, wanted: int | None) -> int:
    each = models * data.sizes["procedure"] * len(VARIABLES) * data.sizes["stock"] * (data.sizes["year"] + PAST_YEARS)
    most = min(data.sizes["replicate"], _MOST_VALUES // each)
    if most < 1:
        raise InputError(
            "these results are too large for Slick. Select some models or procedures, or give --weights equal."
        )
    if wanted is not None and not 1 <= wanted <= most:
        raise InputError(f"--replicates must be from 1 to {most:,} for these results, not {wanted:,}.")
    return wanted or min(most, max(_USUAL_VALUES // each, 1))
