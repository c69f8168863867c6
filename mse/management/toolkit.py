"""Pieces that many rules share. Each works on all replicates at once."""

from collections.abc import Iterable, Mapping
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from mse.errors import InputError
from mse.management.controls import Controls
from mse.management.observations import Observations
from mse.management.procedure import Advice, Procedure
from mse.management.series import Series


def limit_change(wanted: ArrayLike, current: ArrayLike, *, up: ArrayLike, down: ArrayLike) -> np.ndarray:
    """The `wanted` TAC, kept within the fractions `up` and `down` of the current one."""
    lowest, highest = np.multiply(current, np.subtract(1, down)), np.multiply(current, np.add(1, up))
    return np.minimum(np.maximum(wanted, lowest), highest)


def ramp(value: ArrayLike, start: tuple[float, float], end: tuple[float, float]) -> np.ndarray:
    """The line from the point `start` to the point `end`, level beyond them."""
    along = np.minimum(np.maximum(np.subtract(value, start[0]) / (end[0] - start[0]), 0), 1)
    return start[1] + along * (end[1] - start[1])


def by_year(schedule: Mapping[int, float], year: int) -> float:
    """The schedule's value in this year: on a line between its entries, and level beyond them."""
    years = sorted(schedule)
    return float(np.interp(year, years, [schedule[known] for known in years]))


def weighted_mean(values: Mapping[str, np.ndarray], weights: Mapping[str, float]) -> np.ndarray:
    """The weights are rescaled over the names that `values` has."""
    total = sum(weights[name] for name in values)
    first, *others = (value * (weights[name] / total) for name, value in values.items())
    for other in others:
        first += other
    return first


def chosen_indices(data: Observations, series: Iterable[str] | str = (), stock: str | None = None) -> list[Series]:
    """The named series, or else all that are still observed: of one stock, or of each that has them."""
    found = []
    for name in ([series] if isinstance(series, str) else series) or dict.fromkeys(n for n, _ in data.series):
        stocks = [of for known, of in data.series if known == name]
        if stock is None and stocks:
            found += [data.index(name, of) for of in stocks]
        elif series or stock in stocks:
            found.append(data.index(name, stock))
    if not found:
        raise InputError(f"the rule needs an abundance index{f' of {stock}' if stock else ''}, and there is none.")
    return found


def relative_level(indices: Iterable[Series], years: int, base: tuple[int, int]) -> np.ndarray | None:
    """Each index's mean in its last `years` over its mean in the `base` years, averaged over those with both."""
    pairs = [(index.recent(years), index.between(*base)) for index in indices]
    levels = [recent.mean() / past.mean() for recent, past in pairs if len(recent) and len(past)]
    return np.asarray(sum(levels)) / len(levels) if levels else None


def advice_by_stock(by_stock: Mapping[str, Advice]) -> Advice:
    """Each stock's own advice as one, with a TAC for each. That of a lone stock stays as it is."""
    if len(by_stock) == 1:
        return next(iter(by_stock.values()))
    advice = Advice(
        Controls(tac={stock: np.asarray(one.tac) for stock, one in by_stock.items()}),
        unconstrained=Controls(tac={stock: np.asarray(one.unconstrained) for stock, one in by_stock.items()}),
        review=np.any(np.broadcast_arrays(*(one.review for one in by_stock.values())), axis=0),
        notes=[f"{stock}: {note}" for stock, one in by_stock.items() for note in one.notes],
    )
    advice.log = {stock: one.log for stock, one in by_stock.items()}
    return advice


def require_between(procedure: Procedure, name: str, lowest: float, highest: float, *, whole: bool = False) -> None:
    """For a procedure's `__post_init__`: refuses a parameter outside these limits. None passes."""
    value = getattr(procedure, name)
    if value is None:
        return
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and lowest <= value <= highest) or (whole and value % 1):
        kind = "a whole number" if whole else "a number"
        raise InputError(f"the parameter '{name}' must be {kind} from {lowest:g} to {highest:g}, not {value!r}.")
