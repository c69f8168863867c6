"""Selectivity curves, their schedules over the years, and what they select by age and by weight."""

from typing import NamedTuple

import numpy as np

from mse.files import cells
from mse.population.backend import Array, Backend
from mse.population.biology import Biology, logistic
from mse.specs.fishery import BySex, Curve, DoubleLogistic, DoubleNormal, Drift, Free, Logistic, Period, Tabulated
from mse.specs.parameters import Values

_PEAK_SHARPNESS = 100
_END_TREND_ROUNDING = 0.02


class Selection(NamedTuple):
    at_age: Array  # [year, sex, age]
    by_weight: Array  # the same, times the mean weight of the fish selected
    at_length: Array | None  # [year, sex, length], if the curves are by length


def scaled_to_peak(be: Backend, curve: Array, axis: int | tuple[int, ...] = -1) -> Array:
    """The curve over a smooth stand-in for its maximum, since the true one has kinks that stall a fit."""
    relative = curve / be.stop_gradient(curve.max(axis=axis, keepdims=True))
    weights = relative**_PEAK_SHARPNESS
    return relative * weights.sum(axis=axis, keepdims=True) / (weights * relative).sum(axis=axis, keepdims=True)


def logistic_curve(be: Backend, curve: Logistic, values: Values, at: np.ndarray) -> Array:
    """2006 B35 and B36."""
    rising = logistic(be, at, values[curve.half], values[curve.width]) * (at >= curve.zero_below)
    rising = rising * be.xp.where(at <= curve.young_until, values[curve.young_scale], 1.0)
    if curve.slope_after is None:
        return rising
    return scaled_to_peak(be, rising * be.xp.exp(-values[curve.slope] * np.maximum(at - curve.slope_after, 0)))


def double_logistic_curve(be: Backend, curve: DoubleLogistic, values: Values, at: np.ndarray) -> Array:
    falling = logistic(be, at, values[curve.fall_half], -values[curve.fall_width])
    return scaled_to_peak(be, logistic(be, at, values[curve.half], values[curve.width]) * falling)


def double_normal_curve(be: Backend, curve: DoubleNormal, values: Values, at: np.ndarray) -> Array:
    """2014 B.48."""
    beyond = at - values[curve.peak]
    return be.xp.exp(-0.5 * (beyond / be.xp.where(beyond > 0, values[curve.right], values[curve.left])) ** 2)


def free_curve(be: Backend, curve: Free, values: Values, at: np.ndarray) -> Array:
    xp, knots, heights = be.xp, np.array(curve.knots), values[curve.values]

    def outward_decline(end: int, inner: int) -> Array:
        fall = xp.log((heights[inner] + 1e-12) / (heights[end] + 1e-12))
        return (fall + xp.sqrt(fall**2 + _END_TREND_ROUNDING**2)) / 2 / abs(knots[end] - knots[inner])

    lines = np.stack([np.interp(at, knots, unit) for unit in np.eye(len(knots))], axis=1) @ heights
    after = outward_decline(-1, -2) if curve.slope is None else values[curve.slope]
    decline = outward_decline(0, 1) * np.maximum(knots[0] - at, 0) + after * np.maximum(at - knots[-1], 0)
    return scaled_to_peak(be, lines * xp.exp(-decline))


def drift_levels(be: Backend, drift: Drift, values: Values) -> Array:
    """The log multipliers [year from `first` to `last`, knot], which start at zero."""
    return be.xp.pad(values[drift.deviations].reshape(-1, len(drift.knots)), ((1, 0), (0, 0)))


def drifted(be: Backend, curve: Array, drift: Drift, values: Values, at: np.ndarray, years: np.ndarray) -> Array:
    """The curve [1 or year, age or length] in each year. Drift changes its shape, and leaves its area as it was."""
    between_knots = np.stack([np.interp(at, drift.knots, unit) for unit in np.eye(len(drift.knots))])
    rows = np.clip(years, drift.first, drift.last) - drift.first
    changed = curve * be.xp.exp(be.take(drift_levels(be, drift, values), rows) @ between_knots)
    return changed * curve.sum(axis=-1, keepdims=True) / (changed.sum(axis=-1, keepdims=True) + 1e-100)


def schedule_weights(periods: list[Period], years: np.ndarray) -> np.ndarray:
    """How much of each period's curve applies in each year [year, period]. Gaps are bridged by a line."""
    spans = [(period.first or years[0], period.last or years[-1]) for period in periods]

    def bridged(known: dict[int, np.ndarray]) -> np.ndarray:
        ends = [end for at in sorted(known) for end in spans[at]]
        rows = np.array([known[at] for at in sorted(known) for _ in range(2)])
        return np.stack([np.interp(years, ends, column) for column in rows.T], axis=1)

    own = {at: np.eye(len(periods))[at] for at, period in enumerate(periods) if period.curve}
    borrowed = {at: bridged(own)[p.like - years[0]] for at, p in enumerate(periods) if p.like is not None}
    return bridged(own | borrowed)


def _parts(biology: Biology, name: str) -> list[Curve]:
    curves = biology.spec.selectivity
    curve = curves[name]
    return [curves[curve.female], curves[curve.male]] if isinstance(curve, BySex) else [curve] * biology.spec.sexes


def _by_sex(biology: Biology, name: str) -> Array:
    """A named curve as [1 or year, sex, age or length]."""
    be, spec, values = biology.be, biology.spec, biology.values
    rows = []
    for sex, curve in enumerate(_parts(biology, name)):
        assert not isinstance(curve, BySex)
        at = spec.age_list if curve.by == "age" else spec.length_midpoints
        match curve:
            case Logistic():
                row = logistic_curve(be, curve, values, at)[None]
            case DoubleLogistic():
                row = double_logistic_curve(be, curve, values, at)[None]
            case DoubleNormal():
                row = double_normal_curve(be, curve, values, at)[None]
            case Free():
                row = free_curve(be, curve, values, at)[None]
            case Tabulated():
                row = biology.table[cells.label(curve.column)][:, sex]
        if curve.drift:
            row = drifted(be, row, curve.drift, values, at, spec.year_list)
        rows.append(row * values[curve.female_scale] if sex == 0 and spec.sexes == 2 else row)
    return be.xp.stack(be.xp.broadcast_arrays(*rows), axis=1)


def select(biology: Biology, periods: list[Period], timing: float) -> Selection:
    """What a schedule of curves selects from one stock, at this fraction of the year (2014 B.8 and B.9)."""
    be, xp = biology.be, biology.be.xp
    names = [period.curve for period in periods if period.curve]
    curves = [curve for name in names for curve in _parts(biology, name)]
    weights = schedule_weights(periods, biology.spec.year_list)[:, [bool(period.curve) for period in periods]]
    row_of_year = None
    if not any(isinstance(curve, Tabulated) or getattr(curve, "drift", None) for curve in curves):
        weights, row_of_year = np.unique(weights, axis=0, return_inverse=True)
    mixed: Array = sum(weights[:, at, None, None] * _by_sex(biology, name) for at, name in enumerate(names))
    if len(names) > 1 and any(
        isinstance(c, Free | DoubleLogistic) or getattr(c, "slope_after", None) is not None for c in curves
    ):
        mixed = scaled_to_peak(be, mixed, axis=(-2, -1))

    def by_year(rows: Array) -> Array:
        return rows if row_of_year is None else be.take(rows, row_of_year)

    if getattr(curves[0], "by", "age") == "age":
        return Selection(by_year(mixed), by_year(mixed) * biology.weight(timing), None)
    lengths = biology.lengths_at_age(timing)
    at_age = by_year(xp.einsum("yxl,xal->yxa", mixed, lengths))
    if "weight" in biology.table:
        return Selection(at_age, at_age * biology.weight(timing), by_year(mixed))
    by_weight = by_year(xp.einsum("yxl,xal->yxa", mixed * biology.weight_at_length, lengths))
    return Selection(at_age, by_weight, by_year(mixed))
