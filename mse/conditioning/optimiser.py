"""Minimisation within bounds: a quasi-Newton approach, then Newton steps until the gradient vanishes."""

from collections.abc import Generator
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from scipy import linalg, optimize

GRADIENT_TOLERANCE = 1e-3
AIM = 1e-5  # far inside the tolerance, so that a stored fit passes on another machine too
SAME_OPTIMUM = 1e-3  # in the negative log-likelihood
_MAX_HESSIANS = 25
_HEAVY_DAMPING = 1e3

Result = TypeVar("Result")
# A search yields the positions [position, coordinate] that it wants tried, and is sent their values and gradients.
# So many searches can have theirs worked out together.
Search = Generator[np.ndarray, tuple[np.ndarray, np.ndarray], Result]


class Bounds(NamedTuple):
    lower: np.ndarray
    upper: np.ndarray


class Function(Protocol):
    """A value and its gradient, at a position within the bounds or at each of several."""

    lower: np.ndarray
    upper: np.ndarray

    def __call__(self, position: np.ndarray) -> tuple[float, np.ndarray]: ...

    def at_each(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...


class Part:
    """A function of its `active` coordinates alone. The others stay at `position`."""

    def __init__(self, function: Function, position: np.ndarray, active: np.ndarray) -> None:
        self._function, self._position, self._active = function, position, active
        self.lower, self.upper = function.lower[active], function.upper[active]

    def whole(self, part: np.ndarray) -> np.ndarray:
        whole = np.tile(self._position, (*part.shape[:-1], 1))
        whole[..., self._active] = part
        return whole

    def at_each(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, gradients = self._function.at_each(self.whole(positions))
        return values, gradients[:, self._active]

    def __call__(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self._function(self.whole(position))
        return value, gradient[self._active]


class Optimum(NamedTuple):
    position: np.ndarray
    value: float
    max_gradient: float
    curvature: np.ndarray | None = None  # the search's last idea of the Hessian

    @property
    def has_converged(self) -> bool:
        return self.max_gradient < GRADIENT_TOLERANCE


def max_projected_gradient(position: np.ndarray, gradient: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> float:
    """The largest slope, leaving out those that only press a parameter against its bound."""
    pressed = ((position <= lower + 1e-10) & (gradient > 0)) | ((position >= upper - 1e-10) & (gradient < 0))
    return float(np.abs(gradient[~pressed]).max(initial=0))


def approach(function: Function, start: np.ndarray, steps: int) -> np.ndarray:
    """L-BFGS-B for a few steps. It is sure-footed far from an optimum, and slow to finish."""
    lower, upper = function.lower, function.upper
    scale = np.minimum((upper - lower) / 10, np.maximum(np.abs(start) / 5, 0.3))
    first_value, first_gradient = function(start)
    if not np.isfinite(first_value) or not len(start):
        return start
    # Its first step is as long as the gradient, and could kill the stock.
    steepness = max(float(np.linalg.norm(first_gradient * scale)), 1.0)

    def scaled(position: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = function(position * scale)
        if value > first_value + steepness:  # a cliff would leave the line search with no step at all
            return 1.0, np.zeros_like(gradient)
        return (value - first_value) / steepness, gradient * scale / steepness

    bounds = optimize.Bounds(lower / scale, upper / scale)
    options = {"maxiter": steps, "maxcor": 20, "ftol": 1e-3 / steepness, "gtol": 0}
    found = optimize.minimize(scaled, start / scale, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return np.clip(found.x * scale, lower, upper)


def _steps(bounds: Bounds | Function, position: np.ndarray) -> np.ndarray:
    return np.minimum(np.maximum(np.abs(position), 1), bounds.upper - bounds.lower)


def tried(position: np.ndarray) -> Search[tuple[float, np.ndarray]]:
    values, gradients = yield position[None]
    return float(values[0]), gradients[0]


def rough_hessian_rows(
    bounds: Bounds, position: np.ndarray, gradient: np.ndarray, rows: np.ndarray | slice = slice(None)
) -> Search[np.ndarray]:
    """One-sided differences cost half as much, and are enough to choose a step."""
    steps = 1e-6 * _steps(bounds, position)
    steps = np.where(position + steps > bounds.upper, -steps, steps)
    _, gradients = yield position + np.diag(steps)[rows]
    return (gradients - gradient) / steps[rows, None]


def gradient_differences(function: Function, position: np.ndarray) -> np.ndarray:
    """The Hessian, from central differences of exact gradients. How far it is from symmetric shows its error."""
    steps = np.diag(5e-6 * _steps(function, position))
    above, below = np.minimum(position + steps, function.upper), np.maximum(position - steps, function.lower)
    rises = function.at_each(above)[1] - function.at_each(below)[1]
    return rises / np.diag(above - below)[:, None]


def hessian(function: Function, position: np.ndarray) -> np.ndarray:
    """Differences cost less than compiling second derivatives."""
    differences = gradient_differences(function, position)
    return (differences + differences.T) / 2


def made_positive(matrix: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(np.abs(values), 1e-8)) @ vectors.T


def _solved(curvature: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """By Cholesky's method. For a small matrix, the checks in SciPy's usual functions cost more than the work."""
    _, solution, failure = linalg.lapack.dposv(curvature, gradient)
    if failure:
        raise linalg.LinAlgError("the curvature is not positive")
    return solution


def bounded_step(curvature: np.ndarray, gradient: np.ndarray, below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """The Newton step, with each parameter that would cross a bound stopped on it."""
    held = ((below >= -1e-12) & (gradient > 0)) | ((above <= 1e-12) & (gradient < 0))
    step = np.zeros_like(gradient)
    while not held.all():
        free = ~held
        if held.any():
            pull = gradient[free] + curvature[np.ix_(free, held)] @ step[held]
            step[free] = -_solved(curvature[np.ix_(free, free)], pull)
        else:
            step = -_solved(curvature, gradient)
        crossing = (step < below) | (step > above)
        if not crossing.any():
            break
        step, held = np.clip(step, below, above), held | crossing
    return step


def updated(curvature: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """BFGS, with Powell's damping to keep the matrix positive."""
    expected = curvature @ step
    bend, seen = step @ expected, step @ change
    if bend <= 1e-300:
        return curvature
    if seen < 0.2 * bend:
        change = expected + (change - expected) * 0.8 * bend / (bend - seen)
    return curvature - np.outer(expected, expected / bend) + np.outer(change, change / (step @ change))


def finish(
    function: Function,
    position: np.ndarray,
    *,
    aim: float = AIM,
    curvature: np.ndarray | None = None,
    is_borrowed: bool = False,
    known: Optimum | None = None,
) -> Optimum:
    """`newton_steps`, for one function on its own. If they come to the `known` optimum, its last digits are spared."""
    bounds = Bounds(function.lower, function.upper)
    search = newton_steps(bounds, position, aim=aim, curvature=curvature, is_borrowed=is_borrowed)
    try:
        positions = next(search)
        while True:
            values, gradients = function.at_each(positions)
            if known and _has_come_to(known, positions[0], values[0]):
                return known
            positions = search.send((values, gradients))
    except StopIteration as end:
        return end.value


def _has_come_to(optimum: Optimum, position: np.ndarray, value: float) -> bool:
    """Both in its value and in its place, which is then within a twentieth of a standard error."""
    if optimum.curvature is None or not optimum.value <= value < optimum.value + SAME_OPTIMUM:
        return False
    gap = position - optimum.position
    return bool(gap @ optimum.curvature @ gap / 2 < SAME_OPTIMUM)


def newton_steps(
    bounds: Bounds,
    position: np.ndarray,
    *,
    aim: float,
    curvature: np.ndarray | None = None,
    is_borrowed: bool = False,
    max_hessians: int = _MAX_HESSIANS,
) -> Search[Optimum]:
    """Damped Newton steps. The Hessian is renewed now and then, and updated from the gradients in between.

    `curvature` is a positive Hessian to begin with. It is from close by, unless it `is_borrowed` from another optimum.
    The first steps are then short, since long ones could leap out of this basin, which may be the deeper.
    """
    lower, upper = bounds
    value, gradient = yield from tried(position)
    if not np.isfinite(value):
        return Optimum(position, value, np.inf)
    widths = np.minimum((upper - lower) / 4, np.maximum(np.abs(position) / 3, 1.0))
    slope = max_projected_gradient(position, gradient, lower, upper)
    damping = 1.0 if curvature is None else 0.01
    if is_borrowed:
        damping = _HEAVY_DAMPING
    for attempt in range(max_hessians):
        if slope < aim:
            break
        is_fresh = curvature is None or attempt > 0
        if curvature is None or is_fresh:
            differences = yield from rough_hessian_rows(bounds, position, gradient)
            curvature = made_positive((differences + differences.T) / 2)
        value_before, slope_before = value, slope
        damping = min(damping, _HEAVY_DAMPING)
        for _ in range(max(len(position), 50)):
            try:
                damped = curvature + np.diag(damping / widths**2)
                step = bounded_step(damped, gradient, lower - position, upper - position)
            except linalg.LinAlgError:
                damping = 10 * damping + 1e-6
                break
            trial = np.clip(position + step, lower, upper)
            new_value, new_gradient = yield from tried(trial)
            promised = -(gradient @ step + step @ curvature @ step / 2)
            if np.isfinite(new_value) and value - new_value < 0.25 * promised:
                mended = yield from _back_to_the_valley(bounds, damped, trial, new_value, new_gradient)
                trial, new_value, new_gradient = mended
            new_slope = max_projected_gradient(trial, new_gradient, lower, upper)
            # Close to the optimum, rounding hides the fall in the value, and only the gradient shows progress.
            is_level = abs(new_value - value) < 1e-11 * (1 + abs(value))
            if new_value < value or (is_level and new_slope < slope):
                damping *= 0.3 if is_level or value - new_value > 0.5 * promised else 1.5
                curvature = updated(curvature, trial - position, new_gradient - gradient)
                position, value, gradient, slope = trial, new_value, new_gradient, new_slope
            else:
                # A damping that has dwindled would take many failures to be felt again. This much shortens the step.
                felt = abs(promised) / (((step / widths) ** 2).sum() + 1e-300)
                damping = max(5 * damping + 1e-6, felt)
            if slope < aim or damping > 1e12:
                break
        if is_fresh and value > value_before - 1e-9 and slope > slope_before / 2:
            break
    return Optimum(position, value, slope, curvature)


def _back_to_the_valley(
    bounds: Bounds, curvature: np.ndarray, position: np.ndarray, value: float, gradient: np.ndarray
) -> Search[tuple[np.ndarray, float, np.ndarray]]:
    """A straight step along a curved valley ends up its side. A second step mends that, or else is not taken."""
    step = bounded_step(curvature, gradient, bounds.lower - position, bounds.upper - position)
    trial = np.clip(position + step, *bounds)
    new_value, new_gradient = yield from tried(trial)
    return (trial, new_value, new_gradient) if new_value < value else (position, value, gradient)
