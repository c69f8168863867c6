"""Draws from the normal approximation to the posterior, for a model that has none from NUTS."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from mse.conditioning.catch_fitting import CatchSurface
from mse.conditioning.conditioned import OperatingModel
from mse.conditioning.curvature import covariance
from mse.conditioning.draws import Draws, by_parameter
from mse.conditioning.layout import with_full_bias_correction
from mse.conditioning.uncertainty import Covariance
from mse.errors import ConvergenceError

_MAX_ATTEMPTS = 50
_OFTEN_REDRAWN = 0.1


def normal_draws(om: OperatingModel, count: int, seed: int) -> tuple[Draws, Covariance]:
    """Each depends on the seed, the model and its own number alone. One that cannot take the catches is redrawn."""
    found = covariance(om)
    approximation = _Approximation(om, found.root)
    key = int.from_bytes(hashlib.blake2b(om.model.label.encode(), digest_size=8).digest(), "little")
    drawn, redrawn = [], 0
    for number in range(count):
        rng = np.random.default_rng([seed, key, number])
        for attempt in range(_MAX_ATTEMPTS):
            if estimates := approximation.draw(rng.normal(size=len(om.position))):
                drawn.append(dict(estimates))
                redrawn += attempt > 0
                break
        else:
            raise ConvergenceError(
                f"{om.model.label}: draws from the Hessian cannot take its catches. Sample its posterior first, with "
                f"`mse condition {om.model.set_name} --samples 1000`."
            )
    variances = np.zeros(len(om.layout.initial))
    variances[om.layout.free] = (found.root**2).sum(axis=1)
    doubt = f"{redrawn} of {count} draws from the Hessian could not take the catches, and were drawn again"
    is_doubtful = redrawn > _OFTEN_REDRAWN * count
    return Draws(by_parameter(drawn), om.layout.values(variances).numbers, doubt * is_doubtful), found


class _Approximation:
    def __init__(self, om: OperatingModel, root: np.ndarray) -> None:
        self._om, self._root = om, root
        has_own_history = om.model.data.catches.any() and om.model.data.numbers is None
        self._surface = CatchSurface(om) if has_own_history else None
        if self._surface:
            self._whole_root = root if om.layout.has_rates else self._surface.with_rates(root)
            self._directions = self._surface.directions((self._whole_root**2).sum(axis=1))

    def draw(self, normals: np.ndarray) -> Mapping[str, Any] | None:
        om, surface = self._om, self._surface
        normals = self._within_bounds(normals)
        if surface is None:
            return with_full_bias_correction(om.layout.estimates(om.position + self._root @ normals))
        shift = self._whole_root @ normals
        residuals = surface.residuals + surface.has_error * (surface.slopes @ shift)
        return surface.settled(surface.centre + shift, residuals, self._directions)

    def _within_bounds(self, normals: np.ndarray) -> np.ndarray:
        """A parameter past its bound is put on it, and those correlated with it move to match."""
        layout, position, root = self._om.layout, self._om.position, self._root
        target, held, moved = np.zeros(len(normals)), np.zeros(len(normals), dtype=bool), normals
        while True:
            shift = root @ moved
            allowed = np.clip(shift, layout.lower - position, layout.upper - position)
            crossing = (abs(allowed - shift) > 1e-9) & ~held
            if not crossing.any():
                return moved
            worst = np.argmax(crossing * abs(allowed - shift) / (np.linalg.norm(root, axis=1) + 1e-300))
            target[worst], held[worst] = allowed[worst], True
            moved = normals + np.linalg.lstsq(root[held], target[held] - root[held] @ normals)[0]
