"""The built-in performance statistics. Each turns some years of a block into one value for each replicate.

A measure gives an array for the whole fishery, or a dict by stock or fleet. The formulas are in docs/statistics.md.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from mse.errors import InputError, suggest
from mse.projection.trajectories import ByStock, Trajectories
from mse.specs.scenario import StatisticEntry

DEFAULT_LIMIT = 0.2  # of SSB0
_ROUNDING = 1e-9


class Measure(NamedTuple):
    compute: Callable[[Trajectories, StatisticEntry], np.ndarray | ByStock]
    title: str
    units: str  # "mass" stands for the model's
    better: Literal["higher", "lower"] | None
    summary: Literal["median", "mean"] = "median"
    options: tuple[str, ...] = ()
    needs_details: bool = False


def mean_over_years(values: np.ndarray) -> np.ndarray:
    # NumPy's own mean adds in another order for a single replicate, which would change its last digit.
    total = values[0].astype(float)
    for row in values[1:]:
        total += row
    return total / len(values)


def tac_changes(run: Trajectories) -> np.ndarray:
    """Each year's change as a fraction of the year before's TAC. A fishery that reopens counts as +1."""
    closed = run.previous_tac == 0
    with np.errstate(divide="ignore", invalid="ignore"):
        changes = run.tac / run.previous_tac - 1
    return np.where(closed, run.tac > 0, changes) if closed.any() else changes


def _reference(run: Trajectories, stock: str, entry: StatisticEntry) -> np.ndarray | float:
    if isinstance(entry.relative_to, int):
        return run.ssb_in(stock, entry.relative_to)
    return run.point(entry.relative_to or "ssb0", stock)


def _relative_ssb(run: Trajectories, stock: str, entry: StatisticEntry) -> np.ndarray:
    return run.ssb[stock] / _reference(run, stock, entry)


def risk_limit(entry: StatisticEntry) -> float:
    return entry.limit or (DEFAULT_LIMIT if entry.relative_to in (None, "ssb0", "dynamic_ssb0", "yearly_ssb0") else 1.0)


def _by_stock(
    of: Callable[[Trajectories, str, StatisticEntry], np.ndarray],
) -> Callable[[Trajectories, StatisticEntry], ByStock]:
    return lambda run, entry: {stock: of(run, stock, entry) for stock in entry.stocks or run.ssb}


def _by_fleet(of: Callable[[Trajectories, str], np.ndarray]) -> Callable[[Trajectories, StatisticEntry], ByStock]:
    return lambda run, entry: {fleet: of(run, fleet) for fleet in run.effort if fleet in (entry.fleets or [fleet])}


def _catch(run: Trajectories, entry: StatisticEntry) -> np.ndarray:
    first, *others = (run.catch[stock] for stock in entry.stocks or run.catch)
    return sum(others, first)


def _unless_missing(reference: np.ndarray | float, values: np.ndarray) -> np.ndarray:
    """A comparison with a reference that does not exist is missing, and not false."""
    is_missing = np.isnan(reference).any(axis=0) if np.ndim(reference) == 2 else np.isnan(reference)
    return np.where(is_missing, np.nan, values) if is_missing.any() else values


def _below_limit(run: Trajectories, stock: str, entry: StatisticEntry) -> np.ndarray:
    limit = risk_limit(entry) * _reference(run, stock, entry)
    return _unless_missing(limit, run.ssb[stock] < limit)


def _recovery_year(run: Trajectories, stock: str, entry: StatisticEntry) -> np.ndarray:
    target = (entry.limit or 1) * _reference(
        run, stock, entry.model_copy(update={"relative_to": entry.relative_to or "ssb_msy"})
    )
    year = np.full(run.tac.shape[1], np.inf)
    has_recovered = run.ssb[stock] >= target
    for row in reversed(range(len(run.years))):
        year[has_recovered[row]] = run.years[row]
    return _unless_missing(target, year)


def _fished_lightly(run: Trajectories, stock: str, point: str) -> np.ndarray:
    # Fishing cannot go past the cap. So where FMSY is the cap, only a rate below it counts.
    margin = np.where(run.benchmarks.on_cap.get(stock, False) & (point == "f_msy"), -_ROUNDING, _ROUNDING)
    return run.fishing[stock] <= run.point(point, stock) * (1 + margin)


def _green(run: Trajectories, stock: str, entry: StatisticEntry) -> np.ndarray:
    biomass = _reference(run, stock, entry.model_copy(update={"relative_to": entry.relative_to or "ssb_msy"}))
    point = entry.fishing_relative_to or "f_msy"
    is_green = (run.ssb[stock] >= biomass * (1 - _ROUNDING)) & _fished_lightly(run, stock, point)
    return _unless_missing(biomass + run.point(point, stock), is_green.mean(axis=0))


def _overfishing(run: Trajectories, stock: str, entry: StatisticEntry) -> np.ndarray:
    point = str(entry.relative_to or "f_msy")
    return _unless_missing(run.point(point, stock), (~_fished_lightly(run, stock, point)).mean(axis=0))


def _mean_f(run: Trajectories, stock: str, entry: StatisticEntry) -> np.ndarray:
    return mean_over_years(run.fishing[stock] / (run.point(str(entry.relative_to), stock) if entry.relative_to else 1))


def _discard_share(run: Trajectories, stock: str, _: StatisticEntry) -> np.ndarray:
    discards = mean_over_years(run.discards[stock])
    return discards / np.maximum(discards + mean_over_years(run.catch[stock]), 1e-300)


def _spans_the_years(is_observed: np.ndarray) -> bool:
    """True for a biennial series. One that stops would speak only for the years before."""
    rows = np.flatnonzero(is_observed)
    if not len(rows):
        return False
    unseen_at_an_end = max(rows[0], len(is_observed) - 1 - rows[-1])
    return bool(unseen_at_an_end <= np.diff(rows).max(initial=2))


def _relative_index(run: Trajectories, entry: StatisticEntry) -> ByStock:
    keys = [key for key in run.index if key[0] == entry.series and key[1] in (entry.stocks or run.ssb)]
    if not keys:
        raise InputError(
            f"`series` must name a projected index. {suggest(entry.series, {name: 0 for name, _ in run.index})}"
        )
    found = {}
    for key in keys:
        known = [year for year in run.benchmarks.past_index[key] if year < (run.whole or run).years[0]]
        if not (isinstance(entry.relative_to, int) or (known and entry.relative_to is None)):
            raise InputError("`relative_to` must be the year that the index is compared with.")
        base = run.index_in(key, entry.relative_to if isinstance(entry.relative_to, int) else known[-1])
        is_observed = ~np.isnan(run.index[key][:, 0])
        if _spans_the_years(is_observed):
            found[key[1]] = mean_over_years(run.index[key][is_observed]) / base
        else:
            found[key[1]] = np.full(run.tac.shape[1], np.nan)
    return found


def _mean_where_assessed(values: np.ndarray) -> np.ndarray:
    """Years without an assessment are the same in every replicate."""
    assessed = values[~np.isnan(values[:, 0])]
    return mean_over_years(assessed) if len(assessed) else np.full(values.shape[1], np.nan)


def _failed_fits(run: Trajectories, _: StatisticEntry) -> np.ndarray:
    """Over the whole projection, since a failure before the window still bears on it."""
    by_stock = list((run.whole or run).failed_fit.values())
    return (
        np.nan_to_num(_mean_where_assessed(np.sign(np.max(by_stock, axis=0))))
        if by_stock
        else np.zeros(run.tac.shape[1])
    )


def _ssb_error(run: Trajectories, stock: str, _: StatisticEntry) -> np.ndarray:
    return _mean_where_assessed(run.estimated_ssb.get(stock, np.nan) / np.maximum(run.ssb[stock], 1e-100) - 1)


OF_ESTIMATES = ("ssb_error",)
_LEVEL, _RISK = ("stocks", "relative_to"), ("stocks", "relative_to", "limit")
OF_FISHING = ("mean_f", "p_overfishing")  # their `relative_to` is a fishing rate
MEASURES = {
    "mean_tac": Measure(lambda run, _: mean_over_years(run.tac), "Mean TAC", "mass", "higher"),
    "min_tac": Measure(lambda run, _: run.tac.min(axis=0), "Lowest TAC", "mass", "higher"),
    "mean_catch": Measure(
        lambda run, e: mean_over_years(_catch(run, e)), "Mean catch", "mass", "higher", options=("stocks",)
    ),
    "min_catch": Measure(
        lambda run, e: _catch(run, e).min(axis=0), "Lowest catch", "mass", "higher", options=("stocks",)
    ),
    "aav": Measure(
        lambda run, _: mean_over_years(abs(tac_changes(run))), "Average annual variation", "fraction", "lower"
    ),
    "max_cut": Measure(
        lambda run, _: np.maximum(0 - tac_changes(run).min(axis=0), 0), "Largest cut", "fraction", "lower"
    ),
    "shortfall": Measure(
        lambda run, _: run.shortfall.mean(axis=0), "TAC not caught", "share of years", "lower", "mean"
    ),
    "final_ssb": Measure(
        _by_stock(lambda run, stock, e: _relative_ssb(run, stock, e)[-1]),
        "Final SSB / {reference}",
        "ratio",
        "higher",
        options=_LEVEL,
    ),
    "min_ssb": Measure(
        _by_stock(lambda run, stock, e: _relative_ssb(run, stock, e).min(axis=0)),
        "Lowest SSB / {reference}",
        "ratio",
        "higher",
        options=_LEVEL,
    ),
    "recovery_year": Measure(_by_stock(_recovery_year), "Year of recovery", "year", "lower", options=_RISK),
    "relative_index": Measure(_relative_index, "Relative {series}", "ratio", "higher", options=(*_LEVEL, "series")),
    "p_green": Measure(
        _by_stock(_green), "Green Kobe quadrant", "probability", "higher", "mean", (*_LEVEL, "fishing_relative_to")
    ),
    "mean_f": Measure(_by_stock(_mean_f), "Mean F{over_rate}", "ratio", "lower", options=_LEVEL),
    "p_overfishing": Measure(_by_stock(_overfishing), "F above {rate}", "probability", "lower", "mean", _LEVEL),
    "stock_catch": Measure(
        _by_stock(lambda run, stock, _: mean_over_years(run.catch[stock])),
        "Mean catch",
        "mass",
        "higher",
        options=("stocks",),
    ),
    "fleet_catch": Measure(
        _by_fleet(lambda run, fleet: mean_over_years(run.fleet_catch[fleet])),
        "Mean catch",
        "mass",
        "higher",
        options=("fleets",),
        needs_details=True,
    ),
    "mean_effort": Measure(
        _by_fleet(lambda run, fleet: mean_over_years(run.effort[fleet])),
        "Mean effort / last year's",
        "ratio",
        None,
        options=("fleets",),
        needs_details=True,
    ),
    "mean_discards": Measure(
        _by_stock(lambda run, stock, _: mean_over_years(run.discards[stock])),
        "Mean dead discards",
        "mass",
        "lower",
        options=("stocks",),
        needs_details=True,
    ),
    "discard_share": Measure(
        _by_stock(_discard_share),
        "Dead discards / removals",
        "fraction",
        "lower",
        options=("stocks",),
        needs_details=True,
    ),
    "failed_fits": Measure(_failed_fits, "Failed assessments", "fraction", "lower", "mean"),
    "ssb_error": Measure(_by_stock(_ssb_error), "Estimated / true SSB - 1", "fraction", None, options=("stocks",)),
    "risk1": Measure(
        _by_stock(lambda *given: _below_limit(*given).mean(axis=0)),
        "Risk 1: SSB < {limit}",
        "probability",
        "lower",
        "mean",
        _RISK,
    ),
    "risk2": Measure(
        _by_stock(lambda *given: _below_limit(*given).max(axis=0)),
        "Risk 2: SSB < {limit}",
        "probability",
        "lower",
        "mean",
        _RISK,
    ),
    # Given by year: the worst year is known only when all the blocks are in.
    "risk3": Measure(_by_stock(_below_limit), "Risk 3: SSB < {limit}", "probability", "lower", "mean", _RISK),
}
# For a reader who does not know the titles.
IN_WORDS = {
    "aav": "Average yearly change in the TAC",
    "max_cut": "Largest cut in the TAC",
    "shortfall": "Years in which the TAC is not caught",
    "final_ssb": "Spawning biomass in {last}, over {reference}",
    "min_ssb": "Lowest spawning biomass, over {reference}",
    "p_green": "Years that are in the green of the Kobe plot",
    "p_overfishing": "Years with F above {rate}",
    "risk1": "Average chance that spawning biomass is below {limit}",
    "risk2": "Chance that spawning biomass ever falls below {limit}",
    "risk3": "Chance that spawning biomass is below {limit}, in the worst year",
}
