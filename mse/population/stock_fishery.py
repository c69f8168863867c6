"""One stock's part of a steady fishery, or several estimates of it side by side."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mse.population.dynamics import Conditions, by_cell
from mse.population.harvest import CatchRule
from mse.population.nested import combined
from mse.population.reference_points import Equilibria, SteadyFishery


@dataclass(frozen=True, eq=False)
class StockFishery(Equilibria):
    """The estimates take the place of the stocks, on the first axis. If there is one, it serves every replicate."""

    rule: CatchRule
    year: Conditions  # with no pattern
    selectivity: np.ndarray  # [estimate, sex, region, age], for a rate of 1
    by_weight: np.ndarray
    bycatch: np.ndarray
    highest_rates: np.ndarray  # [estimate]
    mean_f_ages: np.ndarray

    def fishing_at(self, rates: np.ndarray, *, with_bycatch: bool = True) -> np.ndarray:
        return rates[..., None, None, None] * self.selectivity + self.bycatch * with_bycatch

    def catch_at(self, rates: np.ndarray, exposed: np.ndarray) -> np.ndarray:
        return rates * by_cell((exposed * self.by_weight)[..., None, :, :, :]).sum(axis=-1)

    def of(self, replicates: np.ndarray | slice) -> "StockFishery":
        return self if len(self.selectivity) == 1 else _of_arrays([self], lambda parts: parts[0][replicates])


def _of_arrays(alike: Sequence[Any], combine: Callable[[Sequence[np.ndarray]], np.ndarray]) -> Any:
    """What is no array, such as the catch rule, is the same in all."""
    return combined(alike, lambda parts: combine(parts) if isinstance(parts[0], np.ndarray) else parts[0])


def side_by_side(fisheries: Sequence[StockFishery]) -> StockFishery:
    return _of_arrays(fisheries, np.concatenate)


def stock_fishery(fishery: SteadyFishery, stock: int) -> StockFishery:
    year, own = fishery.year, slice(stock, stock + 1)

    def of_stock(of_cells: np.ndarray) -> np.ndarray:
        return of_cells.reshape(year.mortality.shape)[own]

    return StockFishery(
        rule=fishery.rule,
        year=_of_arrays([year._replace(pattern=None)], lambda parts: parts[0][own]),  # type: ignore[arg-type]
        selectivity=of_stock(fishery.mix[stock] @ year.pattern.selectivity),
        by_weight=of_stock(fishery.mix[stock] @ year.pattern.by_weight),
        bycatch=of_stock(fishery.bycatch @ year.pattern.selectivity),
        highest_rates=fishery.highest_rates[own],
        mean_f_ages=fishery.mean_f_ages[own],
    )
