"""Minimisation within bounds: a quasi-Newton approach, then Newton steps until the gradient vanishes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

GRADIENT_TOLERANCE = 1e-3
_AIM = 1e-5  # far inside the tolerance, so that a stored fit passes on another machine too
_MAX_HESSIANS = 25

Function = Callable[[np.ndarray], tuple[float, np.ndarray]]


class Optimum(NamedTuple):
    position: np.ndarray
    value: float
    max_gradient: float


def max_projected_gradient(position: np.ndarray, gradient: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> float:
    """The largest slope, leaving out those that only press a parameter against its bound."""
    pressed = ((position <= lower + 1e-10) & (gradient > 0)) | ((position >= upper - 1e-10) & (gradient < 0))
    return float(np.abs(gradient[~pressed]).max(initial=0))


def approach(function: Function, start: np.ndarray, lower: np.ndarray, upper: np.ndarray, steps: int) -> np.ndarray:
    """L-BFGS-B for a few steps. It is sure-footed far from an optimum, and slow to finish."""
    scale = np.minimum((upper - lower) / 10, np.maximum(np.abs(start) / 5, 0.3))

    def scaled(position: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = function(position * scale)
        return min(value, 1e12), gradient * scale

    bounds, options = optimize.Bounds(lower / scale, upper / scale), {"maxiter": steps, "maxcor": 20}
    found = optimize.minimize(scaled, start / scale, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return np.clip(found.x * scale, lower, upper)


def hessian(function: Function, position: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Differences of exact gradients, which cost less than compiling second derivatives."""
    gradient = function(position)[1]
    steps = 1e-6 * np.maximum(np.abs(position), 1)
    steps = np.where(position + steps > upper, -steps, steps)
    rows = np.array([function(position + shift)[1] - gradient for shift in np.diag(steps)]).reshape(
        len(steps), len(steps)
    )
    return (rows / steps[:, None] + rows.T / steps) / 2


def _made_positive(matrix: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(np.abs(values), 1e-8)) @ vectors.T


def _bounded_step(curvature: np.ndarray, gradient: np.ndarray, below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """The Newton step, with each parameter that would cross a bound stopped on it."""
    held = ((below >= -1e-12) & (gradient > 0)) | ((above <= 1e-12) & (gradient < 0))
    step = np.zeros_like(gradient)
    while not held.all():
        free = ~held
        pull = gradient[free] + curvature[np.ix_(free, held)] @ step[held]
        factor = linalg.cho_factor(curvature[np.ix_(free, free)], check_finite=False)
        step[free] = -linalg.cho_solve(factor, pull, check_finite=False)
        crossing = (step < below) | (step > above)
        if not crossing.any():
            break
        step, held = np.clip(step, below, above), held | crossing
    return step


def _updated(curvature: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """BFGS, with Powell's damping to keep the matrix positive."""
    expected = curvature @ step
    bend, seen = step @ expected, step @ change
    if bend <= 1e-300:
        return curvature
    if seen < 0.2 * bend:
        change = expected + (change - expected) * 0.8 * bend / (bend - seen)
    return curvature - np.outer(expected, expected / bend) + np.outer(change, change / (step @ change))


def finish(function: Function, position: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Optimum:
    """Damped Newton steps. The Hessian is renewed now and then, and updated from the gradients in between."""
    value, gradient = function(position)
    widths = np.minimum((upper - lower) / 4, np.maximum(np.abs(position) / 3, 1.0))

    def slope(position: np.ndarray, gradient: np.ndarray) -> float:
        return max_projected_gradient(position, gradient, lower, upper) if np.isfinite(value) else np.inf

    damping = 1.0
    for _ in range(_MAX_HESSIANS if np.isfinite(value) else 0):
        if slope(position, gradient) < _AIM:
            break
        curvature, before = (_made_positive(hessian(function, position, upper)), (value, slope(position, gradient)))
        damping = min(damping, 1e3)
        for _ in range(max(len(position), 50)):
            try:
                damped = curvature + np.diag(damping / widths**2)
                step = _bounded_step(damped, gradient, lower - position, upper - position)
            except linalg.LinAlgError:
                damping = 10 * damping + 1e-6
                break
            trial = np.clip(position + step, lower, upper)
            new_value, new_gradient = function(trial)
            promised = -(gradient @ step + step @ curvature @ step / 2)
            # Close to the optimum, rounding hides the fall in the value, and only the gradient shows progress.
            is_level = abs(new_value - value) < 1e-11 * (1 + abs(value))
            if new_value < value or (is_level and slope(trial, new_gradient) < slope(position, gradient)):
                damping *= 0.3 if is_level or value - new_value > 0.5 * promised else 1.5
                curvature = _updated(curvature, trial - position, new_gradient - gradient)
                position, value, gradient = trial, new_value, new_gradient
            else:
                damping = 5 * damping + 1e-6
            if slope(position, gradient) < _AIM or damping > 1e12:
                break
        if value > before[0] - 1e-9 and slope(position, gradient) > before[1] / 2:
            break
    return Optimum(position, value, slope(position, gradient))
