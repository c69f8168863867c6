"""Fits a model again as each year's data come in, for a block of replicates together.

The model has room for every year, so it is compiled once. A year that it has not reached has no catch and no data.
Each replicate starts from its last fit, and from the curvature that was learnt on the way there.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mse.conditioning.batches import Batches, together
from mse.conditioning.failures import NOT_CONVERGED, SIZE_ON_BOUND, SOUND
from mse.conditioning.layout import Layout
from mse.conditioning.objective import with_priors
from mse.conditioning.optimiser import (
    GRADIENT_TOLERANCE,
    Bounds,
    Optimum,
    Search,
    bounded_step,
    made_positive,
    newton_steps,
    rough_hessian_rows,
    tried,
)
from mse.conditioning.yearly_model import first_years
from mse.data.arrays import ModelData
from mse.data.models import Model
from mse.population.history import History
from mse.specs.parameters import FISHING_RATES, YEARS_AHEAD, Values

_MAX_HESSIANS = 8  # a fit that needs more is counted as failed
_CLOSE_ENOUGH = 0.01  # in standard errors
_PASSES_FOR_A_START, _PASSES_FOR_A_FALLBACK = 3, 40  # to find the rates that take the new catches
_FIRST_RATE, _HIGHEST_RATE = 0.2, 2.0


class Refit(NamedTuple):
    """By replicate. Where the fit failed, they are the last good one's, carried through the new catches."""

    values: list[Values]
    history: History
    failures: np.ndarray  # as numbered in failures.py


class _Curvature(NamedTuple):
    matrix: np.ndarray
    coordinates: np.ndarray  # true for those that it covers


class Refits:
    """`start` has the values from which the first fit begins, which may be those of a model with other years."""

    def __init__(self, model: Model, start: Mapping[str, Any], first_data: ModelData) -> None:
        self._model, replicates = model, len(first_data.catches)
        layout = self._layout = Layout(
            model, {YEARS_AHEAD: 0} | ({FISHING_RATES: []} if FISHING_RATES in start else {})
        )
        self._batches = Batches(model, layout, first_data)
        self._first_years = first_years(model, layout)
        sizes = {name for stock in model.spec.stocks.values() for name in model.spec.estimated_behind(stock.size)}
        self._is_size = layout.belongs_to(sizes)
        self._positions = np.tile(layout.position(_with_room(start, layout)), (replicates, 1))
        self._curvatures: list[_Curvature | None] = [None] * replicates
        # Which coordinates each replicate has now, and which of them have been fitted.
        self._is_active = np.zeros(self._positions.shape, dtype=bool)
        self._is_fitted: np.ndarray | None = None
        self._years_ahead = 0

    def fit(self, data: ModelData, last_year: int) -> Refit:
        self._take(data, last_year)
        everyone = np.arange(len(self._positions))
        self._carry_forward(everyone, data.catches, _PASSES_FOR_A_START)
        optima = together({replicate: self._search(replicate) for replicate in range(len(everyone))}, self._evaluate)
        failures = np.array([self._keep_if_sound(replicate, optima[replicate]) for replicate in sorted(optima)])
        self._carry_forward(everyone[failures != SOUND], data.catches, _PASSES_FOR_A_FALLBACK)
        vectors = self._vectors(self._positions, everyone)
        return Refit(list(map(self._layout.values, vectors)), self._batches.histories(vectors, everyone), failures)

    def _take(self, data: ModelData, last_year: int) -> None:
        layout = self._layout
        self._batches.take(data)
        self._years_ahead = self._model.spec.years[1] - last_year
        self._is_active[:] = self._first_years <= last_year
        if layout.has_rates:
            self._is_active[:, layout.is_rate] &= self._of_rates(data.catches) > 0
        if self._is_fitted is None:
            self._is_fitted = self._is_active & (self._positions > layout.lower)

    def _of_rates(self, by_year_and_unit: np.ndarray) -> np.ndarray:
        """[replicate, the coordinate of a rate]."""
        return by_year_and_unit[:, self._model.data.catches > 0]

    def _vectors(self, positions: np.ndarray, replicates: np.ndarray) -> np.ndarray:
        """A rate or a deviation that a replicate does not have is zero."""
        layout = self._layout
        vectors = layout.vector(positions)
        vectors[:, layout.free] *= self._is_active[replicates]
        vectors[:, layout.places[YEARS_AHEAD]] = self._years_ahead
        return vectors

    def _carry_forward(self, replicates: np.ndarray, catches: np.ndarray, passes: int) -> None:
        """Give the years that are new to these replicates no deviations, and the rates that take their catches."""
        layout = self._layout
        assert self._is_fitted is not None
        is_new, positions = ~self._is_fitted[replicates], self._positions[replicates]
        positions[is_new & layout.is_deviation] = 0
        for drift in self._model.spec.drifts.values():
            knots = len(drift.knots)
            for coordinate in np.flatnonzero(layout.belongs_to({drift.deviations.name}))[knots:]:
                a_year_before = positions[:, coordinate - knots]
                positions[:, coordinate] = np.where(is_new[:, coordinate], a_year_before, positions[:, coordinate])
        positions[is_new & layout.is_rate] = np.log(_FIRST_RATE)
        for _ in range(passes if layout.has_rates and len(replicates) else 0):
            caught = self._batches.histories(self._vectors(positions, replicates), replicates).caught
            misses = np.nan_to_num(np.log(self._of_rates((catches[replicates] + 1e-100) / (caught + 1e-100))))
            rates = positions[:, layout.is_rate]
            better = np.clip(rates + misses, layout.lower[layout.is_rate], np.log(_HIGHEST_RATE))
            positions[:, layout.is_rate] = np.where(is_new[:, layout.is_rate], better, rates)
        self._positions[replicates] = np.clip(positions, layout.lower, layout.upper)

    def _search(self, replicate: int) -> Search[Optimum | None]:
        """None if it does not converge."""
        is_active, known = self._is_active[replicate], self._curvatures[replicate]
        bounds = Bounds(self._layout.lower[is_active], self._layout.upper[is_active])
        start, curvature = self._positions[replicate, is_active], None
        if known:
            is_kept = is_active[known.coordinates]
            kept = known.matrix[np.ix_(is_kept, is_kept)]
            curvature = yield from _widened(kept, known.coordinates[is_active], bounds, start)
        search = newton_steps(bounds, start, aim=GRADIENT_TOLERANCE, curvature=curvature, max_hessians=_MAX_HESSIANS)
        optimum = yield from search
        is_there = optimum.has_converged or (yield from _is_as_good_as_there(bounds, optimum.position))
        return optimum if is_there else None

    def _evaluate(self, wanted: Mapping[int, np.ndarray]) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        counts = [len(rows) for rows in wanted.values()]
        replicates = np.repeat(list(wanted), counts)
        positions, is_active = self._positions[replicates], self._is_active[replicates]
        positions[is_active] = np.concatenate([rows.ravel() for rows in wanted.values()])
        vectors = self._vectors(positions, replicates)
        results = self._batches.values_then_gradients(vectors, replicates)
        values, gradients = with_priors(self._layout, positions, vectors, results)
        answers, first = {}, 0
        for replicate, count in zip(wanted, counts, strict=True):
            rows = slice(first, first + count)
            answers[replicate] = values[rows], gradients[rows][:, self._is_active[replicate]]
            first += count
        return answers

    def _keep_if_sound(self, replicate: int, optimum: Optimum | None) -> int:
        """Returns the way in which it failed, if it did. A size that is on a bound has not been estimated at all."""
        self._curvatures[replicate] = None
        if optimum is None:
            return NOT_CONVERGED
        is_active, position = self._is_active[replicate], self._positions[replicate].copy()
        position[is_active] = optimum.position
        if self._layout.at_bound(position)[self._is_size].any():
            return SIZE_ON_BOUND
        assert self._is_fitted is not None
        self._positions[replicate], self._is_fitted[replicate] = position, is_active
        if optimum.curvature is not None:
            self._curvatures[replicate] = _Curvature(optimum.curvature, is_active.copy())
        return SOUND


def _with_room(start: Mapping[str, Any], layout: Layout) -> dict[str, np.ndarray]:
    """Each list is cut, or filled with zeros, to the length that it has in `layout`."""
    found = {}
    for name in start.keys() & layout.places.keys():
        size = len(layout.initial[layout.places[name]])
        found[name] = np.append(start[name], np.zeros(size))[:size]
    return found


def _is_as_good_as_there(bounds: Bounds, position: np.ndarray) -> Search[bool]:
    """With very precise data, rounding keeps the gradient from vanishing. What counts is how far the optimum is."""
    value, gradient = yield from tried(position)
    if not np.isfinite(value):
        return False
    rows = yield from rough_hessian_rows(bounds, position, gradient)
    try:
        step = bounded_step(
            made_positive((rows + rows.T) / 2), gradient, bounds.lower - position, bounds.upper - position
        )
    except np.linalg.LinAlgError:
        return False
    return bool(abs(gradient @ step) < _CLOSE_ENOUGH**2)


def _widened(
    curvature: np.ndarray, is_old: np.ndarray, bounds: Bounds, position: np.ndarray
) -> Search[np.ndarray | None]:
    """With measured rows for the new coordinates. Once those take their best values, the old ones curve as before."""
    if is_old.all():
        return curvature
    value, gradient = yield from tried(position)
    if not np.isfinite(value):
        return None
    is_new = ~is_old
    rows = yield from rough_hessian_rows(bounds, position, gradient, is_new)
    among_new = made_positive((rows[:, is_new] + rows[:, is_new].T) / 2)
    rows[:, is_new] = among_new
    whole = rows.T @ np.linalg.solve(among_new, rows)
    whole[np.ix_(is_old, is_old)] += curvature
    return whole
