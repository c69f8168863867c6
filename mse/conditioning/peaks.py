"""Searches among the peaks that each smoothed free curve could have.

A free curve is scaled to its peak before it is smoothed, so the penalty is not convex: each knot that could be the
highest has a basin of its own. The curves barely affect one another, so they can be tried one at a time.
"""

import numpy as np

from mse.conditioning.estimation import Estimator
from mse.conditioning.optimiser import Optimum, Part, approach
from mse.conditioning.terms import LOOSE_CATCHES
from mse.specs.fishery import Free

_STEPS, _MAX_ROUNDS = 10, 4
_RAISED, _RAISED_END = 1.2, 2.0  # times the present peak
_CONTENDER = 0.4  # the same
_BETTER, _NEARLY = 1e-3, 0.5  # in the negative log-likelihood
_NEAR_MISSES = 2


def with_best_peaks(estimator: Estimator, optimum: Optimum) -> Optimum:
    """Moves peaks until no move helps. One that nearly does may yet, once every other parameter is free to follow."""
    for _ in range(_MAX_ROUNDS):
        found = [estimator.search(start) for start in _promising_starts(estimator, optimum)]
        better = [one for one in found if one.value < optimum.value - _BETTER and one.has_converged]
        if not better:
            break
        optimum = min(better, key=lambda one: one.value)
    return optimum


def _promising_starts(estimator: Estimator, optimum: Optimum) -> list[np.ndarray]:
    """The optimum with every move that helps. If none does, it with each of the moves that come closest."""
    layout, objective = estimator.layout, estimator.objective.aided(LOOSE_CATCHES)
    position, value, near_misses = optimum.position, optimum.value, []
    for curve in estimator.model.spec.selectivity.values():
        if not (isinstance(curve, Free) and curve.smoothing and curve.values.start is not None):
            continue
        name, estimates = curve.values.name, layout.estimates(position)
        is_of_curve, heights = layout.belongs_to({name}), np.array(estimates[name])
        part = Part(objective, position, is_of_curve)
        for knot in _other_peaks(heights):
            raised = _with_peak_at(knot, heights)
            held_knot = curve.values.initial.argmax()
            start = layout.position(estimates | {name: raised * heights[held_knot] / raised[held_knot]})
            trial = part.whole(approach(part, start[is_of_curve], _STEPS))
            trial_value = objective(trial)[0]
            has_moved = np.argmax(layout.estimates(trial)[name]) != heights.argmax()
            if trial_value < value - _BETTER:
                position, value = trial, trial_value
            elif has_moved and trial_value < value + _NEARLY:
                near_misses.append((trial_value, trial))
    if value < optimum.value:
        return [position]
    return [trial for _, trial in sorted(near_misses, key=lambda miss: miss[0])[:_NEAR_MISSES]]


def _other_peaks(heights: np.ndarray) -> list[int]:
    """The data say least of the two ends, so those are always tried."""
    could_peak = heights > _CONTENDER * heights.max()
    could_peak[[0, -1]] = True
    could_peak[heights.argmax()] = False
    return np.flatnonzero(could_peak).tolist()


def _with_peak_at(knot: int, heights: np.ndarray) -> np.ndarray:
    """A curve that peaks at an end often climbs to it from far below, so an end is raised further, on a slope."""
    distances = np.abs(np.arange(len(heights)) - knot)
    if 0 < knot < len(heights) - 1:
        return np.where(distances == 0, _RAISED * heights.max(), heights)
    return np.maximum(heights, _RAISED_END * heights.max() * (1 - distances / 4))
