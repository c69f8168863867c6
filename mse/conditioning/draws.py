"""Draws of a model's parameters, and the file in which they are kept beside its fit."""

import json
import os
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mse.conditioning.conditioned import OperatingModel
from mse.conditioning.fits import Fit
from mse.conditioning.layout import declared_only
from mse.errors import InputError
from mse.files.cautions import Caution
from mse.files.writing import writing
from mse.specs.parameters import FISHING_RATES
from mse.specs.settings import check_format

DRAWS_FORMAT = 1
CHAINS = 4
MIN_SAMPLES, MAX_SAMPLES = 40, 100_000
MIN_DRAWS = 128  # even a run of fewer replicates makes this many, and measures its young cohorts on them
_MAX_BYTES = 4_000_000_000
_SAME_FIT = 0.01  # in the negative log-likelihood
_HIGHEST_R_HAT, _FEWEST_EFFECTIVE, _MOST_DIVERGENT = 1.05, 100, 0.01


class Sampling(NamedTuple):
    """How NUTS went. R-hat and the effective size are those of the worst parameter."""

    draws: int
    max_r_hat: float
    min_effective_size: float
    divergences: int
    slowest: str = ""  # the parameter with the least effective size

    def __str__(self) -> str:
        mixing = f"R-hat up to {self.max_r_hat:.3f}, effective size {self.min_effective_size:.0f} or more"
        return f"{self.draws} draws, {mixing}, {self.divergences} divergence{'s' * (self.divergences != 1)}"


class Draws(NamedTuple):
    values: dict[str, np.ndarray]  # by parameter, with the draws on the first axis
    variances: dict[str, np.ndarray]  # of the whole distribution, however few of its draws are here
    doubt: str = ""
    sampling: Sampling | None = None  # none for draws from the normal approximation

    @property
    def size(self) -> int:
        return len(next(iter(self.values.values())))

    def estimates(self, draw: int) -> dict[str, Any]:
        return {name: values[draw] for name, values in self.values.items()}

    def chosen(self, draws: np.ndarray | slice) -> "Draws":
        return self._replace(values={name: values[draws] for name, values in self.values.items()})


def by_parameter(estimates: list[dict[str, Any]]) -> dict[str, np.ndarray]:
    return {name: np.array([one[name] for one in estimates]) for name in estimates[0]}


def sampled_draws(values: dict[str, np.ndarray], sampling: Sampling) -> Draws:
    has_mixed = sampling.max_r_hat <= _HIGHEST_R_HAT and sampling.min_effective_size >= _FEWEST_EFFECTIVE
    is_sound = has_mixed and sampling.divergences <= _MOST_DIVERGENT * sampling.draws
    doubt = "" if is_sound else f"the posterior was not sampled well ({sampling}), and least so in {sampling.slowest}"
    return Draws(values, {name: drawn.var(axis=0) for name, drawn in values.items()}, doubt, sampling)


def audit_draws(om: OperatingModel, draws: Draws) -> list[Caution]:
    return [Caution("doubtful_draws", draws.doubt, om.model.label)] if draws.doubt else []


def draws_path(fit_path: Path) -> Path:
    return fit_path.with_suffix(".draws.npz")


def write_draws(path: Path, fit: Fit, draws: Draws) -> None:
    assert draws.sampling is not None
    about = {"format_version": DRAWS_FORMAT, "fingerprint": fit.fingerprint, "nll": fit.nll, "order": fit.order}
    about |= {"sampling": draws.sampling._asdict(), "parameters": list(draws.values)}
    with writing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, *draws.values.values(), about=json.dumps(about))


def current_draws(path: Path, fit: Fit) -> Draws | None:
    """The draws at this path, unless there are none or they were made from another fit."""
    if not os.path.isfile(path):
        return None
    try:
        with np.load(path, allow_pickle=False) as stored:
            if sum(member.file_size for member in stored.zip.infolist()) > _MAX_BYTES:
                raise InputError(f"{path}: this is over the limit of {_MAX_BYTES // 10**9} GB. Take fewer --samples.")
            about = dict(json.loads(stored["about"].item()))
            check_format(about, DRAWS_FORMAT, path)
            if about["fingerprint"] != fit.fingerprint or abs(about["nll"] - fit.nll) > _SAME_FIT:
                return None
            if about.get("order", fit.order) != fit.order:
                return None
            values = {name: stored[f"arr_{number}"] for number, name in enumerate(about["parameters"])}
        sampling = Sampling(**about["sampling"])
        _check_values(values, fit, sampling.draws)
    except (OSError, ValueError, TypeError, KeyError, EOFError, MemoryError, zipfile.BadZipFile):
        raise InputError(f"{path}: these draws are damaged. Delete it, and run `mse condition --samples N`.") from None
    return sampled_draws(values, sampling)


def _check_values(values: dict[str, np.ndarray], fit: Fit, count: int) -> None:
    shapes = {name: (count, *np.shape(value)) for name, value in declared_only(fit.parameters).items()}
    if FISHING_RATES in values:
        shapes[FISHING_RATES] = (count, *np.shape(fit.parameters[FISHING_RATES]))
    is_finite = all(np.isfinite(drawn).all() for drawn in values.values())
    if not count or not is_finite or shapes != {name: drawn.shape for name, drawn in values.items()}:
        raise ValueError
