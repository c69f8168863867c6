"""A block of replicates, laid out in tiles for the compiled equations of kernel_year.py."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from mse.files.compiled import compiled
from mse.population.dynamics import State, by_cell
from mse.projection.kernel_tables import Scratch, aligned, in_lanes, kernel_tables
from mse.projection.kernel_year import ABUNDANCE, Inputs, advance_tiles
from mse.projection.step import Details, Orders, Outcome, Step
from mse.simd.borrowing import borrowed
from mse.simd.lanes import LANES, OPTIONS

_NO_VARIANTS = np.zeros((0, LANES), dtype=np.int64)


class KernelPopulation:
    def __init__(self, start: State, replicates: int, draws: np.ndarray | None = None) -> None:
        """With `draws`, which gives each replicate's, the start has the draws on its first axis."""
        self._shape = start.numbers.shape[-4:]
        self._replicates = replicates
        self._tiles = math.ceil(replicates / LANES)
        self._numbers = aligned(self._tiles, math.prod(self._shape), LANES)
        self._parents = aligned(self._tiles, *start.parents.shape[-2:], LANES)
        if draws is None:
            self._numbers[:] = by_cell(start.numbers)[:, None]
            self._parents[:] = start.parents[:, :, None]
        else:
            self._numbers[:] = np.moveaxis(by_cell(start.numbers)[self._by_tile(draws)], 1, -1)
            self._parents[:] = np.moveaxis(start.parents[self._by_tile(draws)], 1, -1)
        self._rows: dict[tuple[str, int], np.ndarray] = {}
        self._in_order = np.arange(self._tiles)
        self._step: Step | None = None

    def _by_tile(self, values: np.ndarray) -> np.ndarray:
        """[..., tile, lane]. The spare lanes repeat the last replicate."""
        spare = np.repeat(values[..., -1:], self._tiles * LANES - self._replicates, axis=-1)
        return np.concatenate([values, spare], axis=-1).reshape(*values.shape[:-1], self._tiles, LANES)

    def _room_for(self, name: str, rows: int) -> np.ndarray:
        if (name, rows) not in self._rows:
            self._rows[name, rows] = aligned(rows, self._tiles, LANES)
        return self._rows[name, rows]

    def _by_replicate(self, tiled: np.ndarray) -> np.ndarray:
        return tiled.reshape(len(tiled), self._tiles * LANES)[:, : self._replicates]

    def _tiled(self, name: str, values: np.ndarray | None) -> np.ndarray:
        tiled = self._room_for(name, 0 if values is None else len(values))
        if values is not None:
            self._by_replicate(tiled)[:] = values
        return tiled

    def numbers(self) -> np.ndarray:
        """A copy [replicate, stock, sex, region, age]."""
        by_lane = self._numbers.swapaxes(1, 2).copy()
        return by_lane.reshape(-1, *self._shape)[: self._replicates]

    def scale(self, stock: int, first_age: int, factors: np.ndarray) -> None:
        """By `factors` [age, replicate]."""
        ages = self._numbers.reshape(self._tiles, *self._shape, LANES)[
            :, stock, :, :, first_age : first_age + len(factors)
        ]
        ages *= self._by_tile(factors).swapaxes(0, 1)[:, None, None]

    def _prepare(self, step: Step) -> None:
        tables, cells, units = kernel_tables(step), self._numbers.shape[1], len(step.lines)
        unused = np.zeros((0, LANES))
        self._step, self._tables = step, in_lanes(tables) if step.has_variants else (tables, unused, unused)
        self._scratch = Scratch(
            fishing=aligned(cells, LANES),
            escaping=aligned(cells, LANES),
            left=aligned(cells, LANES),
            orders=aligned(2, units, LANES),
            rates=aligned(units, LANES),
            system=aligned(units, units + 2, LANES),
        )

    def advance(
        self, step: Step, variants: np.ndarray | None, luck: np.ndarray, orders: Orders, *, with_details: bool = False
    ) -> Outcome:
        """The outcome's arrays are overwritten by the next year's."""
        if step is not self._step:
            self._prepare(step)
        stocks, units, (tables, by_variant, room) = self._shape[0], len(step.lines), self._tables
        by_tile = _NO_VARIANTS if variants is None else self._by_tile(variants).astype(np.int64)
        inputs = Inputs(
            luck=self._tiled("luck", luck),
            catches=self._tiled("catches", orders.catches),
            limits=self._tiled("limits", orders.limits),
            tiles=self._in_order if variants is None else np.argsort(by_tile[:, 0]),  # so that like tiles are together
            variants=by_tile,
            by_variant=by_variant,
            room=room,
        )
        results = self._room_for("results", ABUNDANCE * stocks + len(step.index_timings))
        details = self._room_for("details", (stocks + 3 * units) * with_details)
        advance(tables, self._numbers, self._parents, inputs, results, details, self._scratch)
        rows, detail_rows = self._by_replicate(results), self._by_replicate(details)
        ssb, recruitment, catch, fishing = (rows[field * stocks : (field + 1) * stocks] for field in range(ABUNDANCE))
        found = Details(detail_rows[:stocks], *np.split(detail_rows[stocks:], 3)) if with_details else None
        return Outcome(ssb, recruitment, catch, fishing, rows[ABUNDANCE * stocks :], found)


_PACKAGE = Path(__file__).parent.parent
_SOURCES = [
    *_PACKAGE.glob("projection/kernel_*.py"),
    *_PACKAGE.glob("simd/*.py"),
    *(_PACKAGE / "population" / f"{name}.py" for name in ("backend", "harvest", "mixed_fishery")),  # their constants
]


@compiled(also_from=_SOURCES, **OPTIONS)
def advance(year: Any, numbers: Any, parents: Any, inputs: Any, results: Any, details: Any, scratch: Any) -> None:
    year, inputs, scratch = borrowed(year), borrowed(inputs), borrowed(scratch)
    advance_tiles(year, borrowed(numbers), borrowed(parents), inputs, borrowed(results), borrowed(details), scratch)
