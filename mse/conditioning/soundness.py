"""Refuses a model whose numbers would mean nothing. What is only doubtful is for audit.py."""

import numpy as np

from mse.conditioning.conditioned import OperatingModel
from mse.conditioning.penalties import years_of_curve
from mse.errors import InputError
from mse.population.history import index_weights
from mse.population.recruitment import CRASHED
from mse.specs.model import ALL_STOCKS
from mse.specs.model_checks import check_range


def _refusal(om: OperatingModel, key: str, problem: str) -> InputError:
    level = f" (model {om.model.label})" if om.model.levels else ""
    return InputError(f"{om.model.source}{level}: {key}: {problem}")


def _require(holds: object, om: OperatingModel, key: str, problem: str) -> None:
    if not holds:
        raise _refusal(om, key, problem)


def require_sound_structure(om: OperatingModel) -> None:
    """What can be told without a history, and so before a fit."""
    for parameter in om.spec.declared.values():
        if parameter.link is not None:
            try:
                with np.errstate(all="ignore"):
                    value = om.values[parameter]
                check_range(om.spec, parameter.name, np.min(value), np.max(value))
            except ValueError as error:
                raise InputError(f"{om.model.source}: {error} Its link gives {np.round(value, 6)}.") from None
    with np.errstate(all="ignore"):
        _require_spawners(om)
        _require_catchable_fish(om)
        _require_visible_fish(om)


def _require_spawners(om: OperatingModel) -> None:
    for position, stock in enumerate(om.spec.stocks):
        spawns = om.population.fecundity[:, position].sum(axis=(1, 2, 3)) > 0
        _require(
            spawns.all(),
            om,
            f"stocks.{stock}",
            f"there can be no spawning biomass in {om.spec.year_list[spawns.argmin()]}, since weight or maturity is "
            "zero at every age above 0. Check them, and that blanks were not saved as zeros.",
        )
        is_fitted = len(om.position) and om.spec.stocks[stock].recruitment.sigma.value != 0
        if om.model.data.numbers is not None and is_fitted:
            has_recruits = om.model.data.numbers[:, position, ..., 0].sum(axis=(1, 2)) > 0
            is_on_curve = years_of_curve(om.population, stock)
            _require(
                is_on_curve.any() or om.spec.stocks[stock].recruitment.deviations_until is None,
                om,
                f"stocks.{stock}.recruitment.deviations_until",
                "the parents of all those year classes are from before the model's first year. Give a later one.",
            )
            has_recruits |= ~is_on_curve
            _require(
                has_recruits.all(),
                om,
                "data.numbers",
                f"{stock} has 0 at age {om.spec.ages[0]} in {om.spec.year_list[has_recruits.argmin()]}, and no "
                "curve can be fitted to that. Give that year's recruits, or end the model before it.",
            )


def _require_catchable_fish(om: OperatingModel) -> None:
    can_catch = om.population.pattern.by_weight.sum(axis=2) > 0  # false for NaN too
    is_finite = np.isfinite(om.population.pattern.by_weight).all(axis=2)
    is_needed = om.model.data.catches > 0 if om.spec.data.catches else ~can_catch.any(axis=0, keepdims=True)
    for row, position in np.argwhere((is_needed & ~can_catch) | ~is_finite):
        unit = om.model.units[position]
        meets_fish = om.population.fleet_selection(unit.fleet, unit.stock).at_age[row].any()
        if meets_fish and unit.stock in om.spec.fleets[unit.fleet].retention:
            cause = "retention"
            advice = 'If its catches are dead discards, set recorded = "removals" and a discard_mortality above 0.'
        else:
            cause, advice = "selectivity", "Check the curve against the model's ages or lengths."
        problem = f"it can catch no {unit.stock} in {om.spec.year_list[row]}, since its {cause} or the catch weight is "
        raise _refusal(om, f"fleets.{unit.fleet}", f"{problem}zero at every age. {advice}")


def _require_visible_fish(om: OperatingModel) -> None:
    for (name, stock), index in om.spec.series("indices").items():
        if stock in ALL_STOCKS:
            continue
        data = om.model.data.indices[name, stock]
        sees = index_weights(om.population, index, stock).sum(axis=(2, 3)) > 0  # [gear, year]
        sees_in_future = sees[index.projected_gear_position, -1] or not index.future
        _require(
            sees[data.gear.argmax(axis=1), data.rows].all() and sees_in_future,
            om,
            f"indices.{name}",
            f"it sees no {stock}, since its selectivity or the weight is zero at every age. Check its curve.",
        )


def require_sound_history(om: OperatingModel) -> None:
    with np.errstate(all="ignore"):
        ssb, ssb0 = om.history.ssb, om.population.curve.ssb0
        for position, (name, stock) in enumerate(om.spec.stocks.items()):
            is_there = np.isfinite(ssb[:, position]) & (ssb[:, position] > 0)
            _require(
                is_there.all(),
                om,
                f"stocks.{name}",
                f"there is no spawning biomass in {om.spec.year_list[is_there.argmin()]}. Check its numbers at age, "
                "its weights and its maturity.",
            )
            _require(
                not stock.initial_rate or stock.initial_numbers or ssb[0, position] > 10 * CRASHED * ssb0[position],
                om,
                f"stocks.{name}.initial_rate",
                "the stock dies out at this rate, so it has no equilibrium to start from. Give a lower rate.",
            )
        for (name, of_stock), fit in om.index_fits.items():
            _require(
                np.isfinite(fit.residuals).all(),
                om,
                f"indices.{name}",
                f"it has values for {of_stock} where the model has no fish. Check its regions, ages and selectivity.",
            )
