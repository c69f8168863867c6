"""Selectivity curves, their schedules over the years, and what they select by age and by weight."""

from functools import partial
from typing import NamedTuple

import numpy as np

from mse.population.backend import Array, Backend
from mse.population.biology import Biology, logistic
from mse.specs.fishery import (
    BySex,
    Curve,
    DoubleLogistic,
    DoubleNormal,
    Drift,
    Free,
    Logistic,
    Period,
    Tabulated,
    needs_scaling,
)
from mse.specs.parameters import YEARS_AHEAD, Values
from mse.specs.settings import Span

_PEAK_SHARPNESS = 100
_END_TREND_ROUNDING = 0.02


class Selection(NamedTuple):
    at_age: Array  # [year, sex, age]
    by_weight: Array  # the same, times the mean weight of the fish selected
    at_length: Array | None  # [year, sex, length], if the curves are by length
    age_factor: Array | None = None  # [year, sex, age]: multiplies `at_length`, where another curve is by age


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
    return rising * be.xp.exp(-values[curve.slope] * np.maximum(at - curve.slope_after, 0))


def double_logistic_curve(be: Backend, curve: DoubleLogistic, values: Values, at: np.ndarray) -> Array:
    falling = logistic(be, at, values[curve.fall_half], -values[curve.fall_width])
    return logistic(be, at, values[curve.half], values[curve.width]) * falling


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
    return lines * xp.exp(-decline)


def drift_levels(be: Backend, drift: Drift, values: Values, last_year: int) -> Array:
    """The log multipliers [year from `first` to `last`, knot], which start at zero.

    In the years that a model has not yet reached, of those up to its `last_year`, they stay as they were.
    """
    levels = be.xp.pad(values[drift.deviations].reshape(-1, len(drift.knots)), ((1, 0), (0, 0)))
    if YEARS_AHEAD not in values.numbers:
        return levels
    last_row = last_year - values.years_ahead - drift.first
    return be.take(levels, be.xp.clip(last_row, 0, np.arange(len(levels))).astype(int))


def drifted(biology: Biology, curve: Array, drift: Drift, at: np.ndarray) -> Array:
    """The curve [1 or year, age or length] in each year. Drift changes its shape, and leaves its area as it was."""
    between_knots = np.stack([np.interp(at, drift.knots, unit) for unit in np.eye(len(drift.knots))])
    be, levels = biology.be, drift_levels(biology.be, drift, biology.values, biology.spec.years[1])
    rows = np.clip(biology.years, drift.first, drift.last) - drift.first
    changed = curve * be.xp.exp(be.take(levels, rows) @ between_knots)
    return changed * curve.sum(axis=-1, keepdims=True) / (changed.sum(axis=-1, keepdims=True) + 1e-100)


def _spans(periods: list[Period], history: Span) -> list[Span]:
    """A period with no `last` runs until the next, which is then in the future."""
    firsts = [period.first or history[0] for period in periods]
    ends = [*(first - 1 for first in firsts[1:]), max(history[1], firsts[-1])]
    return [(first, period.last or end) for period, first, end in zip(periods, firsts, ends, strict=True)]


def schedule_weights(periods: list[Period], history: Span, years: np.ndarray) -> np.ndarray:
    """How much of each period's curve applies in each year [year, period]. Gaps are bridged by a line."""
    spans = _spans(periods, history)

    def bridged(known: dict[int, np.ndarray], years: np.ndarray) -> np.ndarray:
        ends = [end for period in sorted(known) for end in spans[period]]
        rows = np.array([known[period] for period in sorted(known) for _ in range(2)])
        return np.stack([np.interp(years, ends, column) for column in rows.T], axis=1)

    declared = {number: np.eye(len(periods))[number] for number, period in enumerate(periods) if period.curve}
    likes = {number: period.like for number, period in enumerate(periods) if period.like is not None}
    borrowed = {number: bridged(declared, np.array([like]))[0] for number, like in likes.items()}
    return bridged(declared | borrowed, years)


def _parts(biology: Biology, name: str) -> list[Curve]:
    curves = biology.spec.selectivity
    curve = curves[name]
    return [curves[curve.female], curves[curve.male]] if isinstance(curve, BySex) else [curve] * biology.spec.sexes


def _curve(biology: Biology, name: str, is_share: bool) -> Array:
    """A named curve as [1 or year, sex, age or length]."""
    if (name, is_share) not in biology.curves:
        biology.curves[name, is_share] = _by_sex(biology, name, is_share)
    return biology.curves[name, is_share]


def _by_sex(biology: Biology, name: str, is_share: bool) -> Array:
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
                row = biology.column(curve.column)[:, sex]
        if needs_scaling(curve) and not is_share:
            row = scaled_to_peak(be, row)
        if curve.drift:
            row = drifted(biology, row, curve.drift, at)
        if curve.height:
            row = row * values[curve.height]
        rows.append(row * values[curve.female_scale] if sex == 0 and spec.sexes == 2 else row)
    return be.xp.stack(be.xp.broadcast_arrays(*rows), axis=1)


class Scheduled(NamedTuple):
    """A schedule's curves. Years that are alike share a row, so that each is worked out once."""

    rows: Array  # [row, sex, age or length]
    row_of_year: np.ndarray | None  # None if each year has its own
    is_by_length: bool

    def by_year(self, be: Backend, rows: Array) -> Array:
        if self.row_of_year is None:
            return rows
        if len(rows) == 1:
            return be.xp.broadcast_to(rows, (len(self.row_of_year), *rows.shape[1:]))
        return be.take(rows, self.row_of_year)


def scheduled(biology: Biology, periods: list[Period], *, is_share: bool = False) -> Scheduled:
    """A share, such as retention, is never rescaled."""
    names = [period.curve for period in periods if period.curve]
    curves = [curve for name in names for curve in _parts(biology, name)]
    weights = schedule_weights(periods, biology.spec.years, biology.years)[:, [bool(p.curve) for p in periods]]
    row_of_year = None
    if not any(isinstance(curve, Tabulated) or getattr(curve, "drift", None) for curve in curves):
        weights, row_of_year = np.unique(weights, axis=0, return_inverse=True)
    rows: Array = sum(weights[:, i, None, None] * _curve(biology, name, is_share) for i, name in enumerate(names))
    if len(names) > 1 and any(map(needs_scaling, curves)) and not is_share:
        rows = scaled_to_peak(biology.be, rows, axis=(-2, -1))
    return Scheduled(rows, row_of_year, getattr(curves[0], "by", "age") == "length")


def select(biology: Biology, periods: list[Period], timing: float) -> Selection:
    """What a schedule of curves selects from one stock, at this fraction of the year (2014 B.8 and B.9)."""
    xp, curves = biology.be.xp, scheduled(biology, periods)
    mixed, by_year = curves.rows, partial(curves.by_year, biology.be)
    if not curves.is_by_length:
        return Selection(by_year(mixed), by_year(mixed) * biology.weight(timing), None)
    lengths = biology.lengths_at_age(timing)
    at_age = by_year(xp.einsum("yxl,xal->yxa", mixed, lengths))
    if "weight" in biology.table:
        return Selection(at_age, at_age * biology.weight(timing), by_year(mixed))
    by_weight = by_year(xp.einsum("yxl,xal->yxa", mixed * biology.weight_at_length, lengths))
    return Selection(at_age, by_weight, by_year(mixed))


def shifted(selected: Selection, older_by: float, mean_weight: np.ndarray) -> Selection:
    """Moved to fish so many ages older. Nothing is selected a year below the first age, and the last age goes on."""
    at_age = selected.at_age
    weight = np.where(at_age > 1e-12, selected.by_weight / np.maximum(at_age, 1e-12), mean_weight)
    ages = np.arange(at_age.shape[-1])
    moved = np.apply_along_axis(lambda curve: np.interp(ages - older_by, [-1, *ages], [0, *curve]), -1, at_age)
    return selected._replace(at_age=moved, by_weight=moved * weight)
