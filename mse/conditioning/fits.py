"""A fit as it is stored: a small JSON file, tied by a fingerprint to the declaration and data that it came from."""

import json
import os
import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mse.conditioning.layout import declared_only
from mse.data.models import Model
from mse.errors import InputError
from mse.files.paths import cache_folder
from mse.files.text import read_text
from mse.files.writing import write_text
from mse.specs.parameters import BIAS_SHARES, FISHING_RATES
from mse.specs.settings import Settings, check_format, validate
from mse.version import __version__

FIT_FORMAT = 2


class OtherOptimum(Settings):
    nll: float
    depletion: dict[str, float]


class Fit(Settings):
    format_version: int = FIT_FORMAT
    mse_version: str = __version__
    model: str
    fingerprint: str
    converged: bool
    nll: float
    max_gradient: float
    depletion: dict[str, float]
    other_optima: list[OtherOptimum] = []
    order: dict[str, list[str]] = {}  # from `order_within`
    parameters: dict[str, Any]


class Searched(NamedTuple):
    """A fit, with what would speed a further search of the same model. Only the fit is stored."""

    fit: Fit
    curvature: np.ndarray | None = None


def order_within(model: Model, parameters: Collection[str]) -> dict[str, list[str]]:
    """What runs along each year of these parameters. It follows the model's file, whose order is not in the hash."""
    units = [" ".join(str(part) for part in unit if part is not None) for unit in model.units]
    orders = {FISHING_RATES: units, BIAS_SHARES: list(model.spec.stocks)}
    return {name: order for name, order in orders.items() if name in parameters and len(order) > 1}


def fit_path(folder: Path, model: Model) -> Path:
    return folder / "fits" / f"{re.sub(r'[^A-Za-z0-9_.+-]', '~', model.label)}.json"


def cache_path(model: Model) -> Path:
    """Where a fit made on the way to a projection is kept."""
    return cache_folder() / f"{model.fingerprint}.json"


def write_fit(path: Path, fit: Fit) -> None:
    fields = fit.model_dump()
    parameters = ",\n".join(f"  {json.dumps(name)}: {json.dumps(v)}" for name, v in fields.pop("parameters").items())
    lines = [f" {json.dumps(name)}: {json.dumps(value)}," for name, value in fields.items()]
    write_text(path, "\n".join(["{", *lines, ' "parameters": {', parameters, " }", "}\n"]))


def read_fit(path: Path) -> Fit:
    try:
        given = dict(json.loads(read_text(path, 50)))
    except (ValueError, TypeError):
        raise InputError(f"{path}: this fit is damaged. Delete it and run `mse condition` again.") from None
    check_format(given, FIT_FORMAT, path)
    return validate(Fit, {"format_version": 1} | given, path)


def current_fit(path: Path, model: Model) -> Fit | None:
    """The fit at this path, unless there is none or the model has changed since."""
    fit = read_fit(path) if os.path.isfile(path) else None  # false too in a folder that we may not read
    if fit is None or fit.fingerprint != model.fingerprint:
        return None
    if fit.order and fit.order != order_within(model, fit.parameters):
        return None
    estimated = {name for name, parameter in model.spec.declared.items() if parameter.start is not None}
    if estimated != set(declared_only(fit.parameters)) or not _has_right_sizes(model, fit):
        raise InputError(f"{path}: its parameters are not the model's. Delete it and run `mse condition` again.")
    return fit


def _has_right_sizes(model: Model, fit: Fit) -> bool:
    sizes = {FISHING_RATES: model.data.catches.size, BIAS_SHARES: len(model.spec.year_list) * len(model.spec.stocks)}
    return all(np.shape(fit.parameters[name]) == (size,) for name, size in sizes.items() if name in fit.parameters)


def as_fitted(model: Model, fit: Fit) -> Model:
    """The model with the settings that a fit of format 1 was made with, which had no others."""
    if fit.format_version > 1:
        return model
    return replace(model, spec=model.spec.model_copy(update={"estimation": "penalised", "index_weights": "catch"}))


def nearest_saved_estimates(model: Model) -> dict[str, Any] | None:
    """From the saved fit whose levels are most like this model's. Even a stale fit is a good start for a search."""
    its_path = fit_path(model.source.parent, model)
    wanted = model.label.split("_")
    saved = sorted(its_path.parent.glob("*.json"))
    if not saved:
        return None
    nearest = max(saved, key=lambda path: (path == its_path, sum(map(str.__eq__, path.stem.split("_"), wanted))))
    return read_fit(nearest).parameters
