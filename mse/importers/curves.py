"""Stock-recruitment curves, in terms that do not depend on any year's biology.

A steepness and an R0 mean something only beside a spawning biomass per recruit, and tools take that from different
years. So a curve is held as recruits against spawners, and gets its steepness when it is written.
"""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

_BREAKPOINTS = 400
_HIGHEST_BREAKPOINT = 0.9  # of K, as a model allows
_MAX_AUTOCORRELATION = 0.9


@dataclass
class Curve:
    """With x = spawners / `scale`, recruits are `level` times: x / (1 + x), x exp(-x^gamma), min(x, 1), or 1."""

    form: Literal["beverton_holt", "ricker", "hockey_stick", "mean"]
    level: float
    scale: float = 1.0
    gamma: float = 1.0
    sigma: float | None = None  # None if it is to be measured from the recruits, with their autocorrelation
    autocorrelation: float = 0.0
    is_mean: bool = False  # true if the curve gives the mean recruitment, and false for the median

    def recruits(self, spawners: np.ndarray) -> np.ndarray:
        along = spawners / self.scale
        if self.form == "beverton_holt":
            return self.level * along / (1 + along)
        if self.form == "ricker":
            return self.level * along * np.exp(-(along**self.gamma))
        return self.level * (np.minimum(along, 1) if self.form == "hockey_stick" else np.ones_like(along))

    def declared(self, per_recruit: float) -> tuple[float, dict[str, Any]] | None:
        """R0 and the keys of `recruitment`, for this unfished spawning biomass per recruit.

        There are none if the stock could not replace itself.
        """
        replacement = self.level / self.scale * per_recruit  # the spawners that one leaves, when they are few
        if self.form == "mean":
            return self.level, {"form": "mean"}
        if not replacement > (1 / _HIGHEST_BREAKPOINT if self.form == "hockey_stick" else 1.001):
            return None
        if self.form == "hockey_stick":
            return self.level, {"form": "hockey_stick", "breakpoint": 1 / replacement}
        if self.form == "beverton_holt":
            steepness = replacement / (4 + replacement)
            return self.level * (1 - 1 / replacement), {"form": "beverton_holt", "steepness": steepness}
        unfished = self.scale * math.log(replacement) ** (1 / self.gamma)
        keys = {"form": "ricker", "steepness": 0.2 * replacement ** (1 - 0.2**self.gamma)}
        return unfished / per_recruit, keys | ({} if self.gamma == 1 else {"gamma": self.gamma})


def beverton_holt(r0: float, ssb0: float, steepness: float) -> Curve:
    if steepness >= 1:
        return Curve("mean", r0)
    return Curve(
        "beverton_holt", 4 * steepness * r0 / (5 * steepness - 1), ssb0 * (1 - steepness) / (5 * steepness - 1)
    )


def ricker(r0: float, ssb0: float, beta: float, gamma: float = 1.0) -> Curve:
    """R / R0 = d exp(beta (1 - d^gamma)), at the depletion d."""
    scale = ssb0 / beta ** (1 / gamma)
    return Curve("ricker", r0 * math.exp(beta) * scale / ssb0, scale, gamma)


def hockey_stick_through(spawners: np.ndarray, recruits: np.ndarray, per_recruit: float) -> Curve:
    """By least squares of the logs, with its breakpoint among the spawning biomasses that were seen."""
    breakpoints = np.geomspace(spawners.min(), spawners.max(), _BREAKPOINTS)
    logs = np.log(recruits / np.minimum(spawners / breakpoints[:, None], 1))
    levels = np.exp(logs.mean(axis=1))
    is_viable = breakpoints < _HIGHEST_BREAKPOINT * levels * per_recruit
    if not is_viable.any():
        return Curve("mean", float(np.exp(np.log(recruits).mean())))
    best = np.where(is_viable, logs.var(axis=1), np.inf).argmin()
    return Curve("hockey_stick", float(levels[best]), float(breakpoints[best]))


def measured_error(residuals: np.ndarray) -> tuple[float, float]:
    """The SD and the autocorrelation of log residuals, about their own mean."""
    centred = residuals - residuals.mean()
    autocorrelation = centred[1:] @ centred[:-1] / max(centred @ centred, 1e-300)
    return float(residuals.std(ddof=1)), float(np.clip(autocorrelation, -_MAX_AUTOCORRELATION, _MAX_AUTOCORRELATION))
