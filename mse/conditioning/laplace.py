"""Estimates variances from their marginal likelihood, with every other parameter integrated out.

Maximised together with the deviations, a variance collapses: the likelihood grows without limit as both shrink. The
integral has no such peak. Laplace's approximation to its negative log is the objective at the mode of the other
parameters, plus half the log determinant of their Hessian there.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from mse.conditioning.objective import Objective
from mse.conditioning.optimiser import Part, bounded_step, finish, hessian, made_positive, updated
from mse.conditioning.terms import POSTERIOR

_MARGIN = 1e-5  # of a parameter's range
_PROBE, _CLOSEST_PROBE = 0.02, 3e-4  # in standard deviations
_PROBE_ERROR = 1e-4
_NUDGE = 0.02
_LONGEST_STEP, _MAX_STEPS = 0.7, 60
_AIM = 1e-3  # the slope for each standard error
_SCALE_OF_SLOPE = 0.02  # standard errors. So a fit has converged when each variance is within 0.05 of one.
_ROUNDING = 0.01  # in the marginal likelihood
_SMALL_SD = 0.02


class Barred:
    """The posterior with a barrier at the bounds of some coordinates, so that its mode is between them.

    This is the density of their logits. It is closer to normal than one that stops short at a bound.
    """

    def __init__(self, objective: Objective, is_barred: np.ndarray) -> None:
        self._objective, self._is_barred = objective, is_barred
        margin = _MARGIN * (objective.upper - objective.lower) * is_barred
        self.lower, self.upper = objective.lower + margin, objective.upper - margin

    def inside(self, position: np.ndarray) -> np.ndarray:
        margin = 0.01 * (self.upper - self.lower) * self._is_barred
        return np.clip(position, self.lower + margin, self.upper - margin)

    def at_each(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, gradients = self._objective.at_each(positions)
        below = np.where(self._is_barred, np.maximum(positions - self._objective.lower, 1e-300), 1.0)
        above = np.where(self._is_barred, np.maximum(self._objective.upper - positions, 1e-300), 1.0)
        return values - np.log(below * above).sum(axis=1), gradients + 1 / above - 1 / below

    def __call__(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        values, gradients = self.at_each(position[None])
        return float(values[0]), gradients[0]


class Point(NamedTuple):
    """The marginal likelihood at some variances."""

    position: np.ndarray  # with the other parameters at their mode
    value: float
    slopes: np.ndarray  # along the variances' own scales
    curvature: np.ndarray  # the Hessian of the other parameters
    response: np.ndarray  # [other parameter, variance]: how their mode moves


class Marginal:
    """Steps are taken in the log of each SD, and not in the SD, since the likelihood is nearly a parabola there."""

    def __init__(self, objective: Objective) -> None:
        layout = objective.layout
        self.is_variance, self.is_other = layout.is_variance, ~layout.is_variance
        self.posterior = Barred(objective.aided(POSTERIOR), self.is_other & ~layout.is_deviation & ~layout.is_rate)
        self._is_sd = (~layout.is_log & (layout.lower >= 0))[self.is_variance]
        self.lower, self.upper = self.scales(layout.lower), self.scales(layout.upper)

    def scales(self, position: np.ndarray) -> np.ndarray:
        variances = position[self.is_variance]
        return np.where(self._is_sd, np.log(np.abs(variances) + _SMALL_SD), variances)

    def stretch(self, scales: np.ndarray) -> np.ndarray:
        """The change in each coordinate for a change in its scale."""
        return np.where(self._is_sd, np.exp(scales * self._is_sd), 1.0)

    def first_point(self, position: np.ndarray) -> Point | None:
        return self._point(self.posterior.inside(position), None)

    def moved(self, point: Point, step: np.ndarray) -> Point | None:
        scales, position = self.scales(point.position) + step, point.position.copy()
        position[self.is_variance] = np.where(self._is_sd, self.stretch(scales) - _SMALL_SD, scales)
        followed = position.copy()
        followed[self.is_other] += point.response @ (position - point.position)[self.is_variance]
        starts = np.clip([followed, position], self.posterior.lower, self.posterior.upper)
        return self._point(starts[self.posterior.at_each(starts)[0].argmin()], point.curvature)

    def _point(self, start: np.ndarray, curvature: np.ndarray | None) -> Point | None:
        others, variances = self.is_other, self.is_variance
        given_variances = Part(self.posterior, start, others)
        mode = finish(given_variances, start[others], curvature=curvature)
        if not mode.max_gradient < 0.01:
            return None
        position = given_variances.whole(mode.position)
        whole = hessian(self.posterior, position)
        curvature = whole[np.ix_(others, others)]
        try:
            factor = linalg.cholesky(curvature)
        except linalg.LinAlgError:
            return None
        response = -linalg.cho_solve((factor, False), whole[np.ix_(others, variances)])

        axes = np.zeros((len(factor), len(position)))
        axes[:, others] = linalg.solve_triangular(factor, np.eye(len(factor))).T
        gradient = self._with_log_determinant(position, axes)
        slopes = (gradient[variances] + gradient[others] @ response) * self.stretch(self.scales(position))
        return Point(position, mode.value + np.log(np.diag(factor)).sum(), slopes, curvature, response)

    def _with_log_determinant(self, position: np.ndarray, axes: np.ndarray) -> np.ndarray:
        """The gradient of the objective plus half the log determinant. `axes` are the columns of the covariance's root.

        The second part is half the sum of the gradient's second differences along those axes, so no third derivative
        has to be compiled. A long probe keeps rounding out of them. Where the curvature that it shows is not quite 1,
        the objective is far from a parabola, and that axis is probed again more closely.
        """
        gradient = self.posterior(position)[1]

        def probed(axes: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            above, below = (self.posterior.at_each(position + sign * lengths * axes)[1] for sign in (1, -1))
            curvatures = ((above - below) / (2 * lengths) * axes).sum(axis=1, keepdims=True)
            return (above + below - 2 * gradient) / lengths**2, np.abs(curvatures - 1)

        bends, errors = probed(axes, np.full((len(axes), 1), _PROBE))
        is_rough = errors[:, 0] > _PROBE_ERROR
        if is_rough.any():
            closer = np.maximum(_PROBE * np.sqrt(_PROBE_ERROR / errors[is_rough]), _CLOSEST_PROBE)
            bends[is_rough] = probed(axes[is_rough], closer)[0]
        return gradient + bends.sum(axis=0) / 2

    def hessian(self, point: Point) -> np.ndarray:
        """Along the variances' scales. A row is zero where it cannot be measured."""
        nudges = np.minimum(_NUDGE, (self.upper - self.lower) / 2)
        nudges = np.where(self.scales(point.position) + nudges > self.upper, -nudges, nudges)
        nudged = [self.moved(point, step) or point for step in np.diag(nudges)]
        rows = (np.array([other.slopes for other in nudged]) - point.slopes) / nudges[:, None]
        return (rows + rows.T) / 2

    def remaining_slope(self, point: Point, curvature: np.ndarray) -> float:
        """The largest for each standard error, leaving out those that only press a variance against its bound."""
        scales = self.scales(point.position)
        pressed = np.where(point.slopes > 0, scales <= self.lower + 1e-10, scales >= self.upper - 1e-10)
        return float(np.abs(point.slopes / np.sqrt(np.maximum(np.diag(curvature), 1)))[~pressed].max(initial=0))


def _is_progress(marginal: Marginal, point: Point, trial: Point, curvature: np.ndarray) -> bool:
    """Close to the optimum the values are level, and only the slopes can tell."""
    is_flatter = marginal.remaining_slope(trial, curvature) < marginal.remaining_slope(point, curvature)
    return trial.value < point.value or (is_flatter and trial.value < point.value + _ROUNDING)


def estimate_variances(objective: Objective, position: np.ndarray) -> tuple[np.ndarray, float]:
    """The position with its variances at their estimates, and the slope that is left there."""
    marginal = Marginal(objective)
    point = marginal.first_point(position)
    if point is None:
        return position, np.inf
    curvature, reach = made_positive(marginal.hessian(point)), _LONGEST_STEP
    for _ in range(_MAX_STEPS):
        if marginal.remaining_slope(point, curvature) < _AIM or reach < 1e-4:
            break
        scales = marginal.scales(point.position)
        damped = curvature + np.diag(np.maximum(np.abs(point.slopes) / reach - np.diag(curvature), 1e-6))
        step = bounded_step(damped, point.slopes, marginal.lower - scales, marginal.upper - scales)
        step *= reach / max(np.abs(step).max(), reach)
        trial = marginal.moved(point, step)
        if trial is None or not _is_progress(marginal, point, trial, curvature):
            reach = np.abs(step).max() / 3
            continue
        curvature = updated(curvature, step, trial.slopes - point.slopes)
        point, reach = trial, min(2 * reach, _LONGEST_STEP)
    slope = _SCALE_OF_SLOPE * marginal.remaining_slope(point, curvature)
    return np.where(marginal.is_variance, point.position, position), slope
