"""Checks that the parts of a model refer to one another soundly. Each raises ValueError("key: problem")."""

import numpy as np

from mse.specs.checking import require, require_declared
from mse.specs.fishery_checks import check_drift, check_fleets, check_indices, check_samples, require_lengths
from mse.specs.model import ModelSpec
from mse.specs.parameters import Parameter, evaluate_link
from mse.specs.points import YEARLY, is_computed
from mse.specs.stock import Stock

_POSITIVE = {
    "ssb0",
    "r0",
    "young",
    "old",
    "linf",
    "kappa",
    "weight_a",
    "width",
    "fall_width",
    "left",
    "right",
    "catchability",
    "beta",
    "male_factor",
    "theta",
}
_NOT_NEGATIVE = {
    "sigma",
    "final_sigma",
    "sd",
    "initial_rate",
    "values",
    "weights",
    "female_scale",
    "young_scale",
    "height",
    "discard_sd",
    "first",  # this and the next two are the SDs of a linear spread of lengths
    "second",
    "last",
}
_SCALES = {"values", "height", "female_scale", "young_scale"}
_LISTS = {"deviations", "values", "gravity", "residency", "weights"}


def check_model(spec: ModelSpec) -> None:
    check_fleets(spec)  # first, since the range of a curve's parameters depends on its use
    for parameter in spec.declared.values():
        _check_parameter(spec, parameter)
    for name, stock in spec.stocks.items():
        _check_stock(spec, f"stocks.{name}", stock)
        _check_space(spec, f"stocks.{name}", stock)
        _check_survival(spec, f"stocks.{name}.survival", stock)
        _check_reference_points(spec, f"stocks.{name}", stock)
    for name, drift in spec.drifts.items():
        check_drift(spec, f"selectivity.{name}.drift", drift)
    check_indices(spec)
    check_samples(spec)


def _check_parameter(spec: ModelSpec, parameter: Parameter, trail: tuple[str, ...] = ()) -> float:
    require(parameter.name not in trail, parameter.name, "its link leads back to itself")
    if parameter.link is not None:

        def follow(name: str) -> float:
            stock = spec.stocks.get(name.removeprefix("stocks.").rpartition(".")[0])
            if stock and name.endswith((".ssb0", ".r0")) and name not in spec.declared:
                raise ValueError(f"to link to {name}, give the stock that in place of {stock.size.name}.")
            require_declared(parameter.name, [name], spec.declared)
            return _check_parameter(spec, spec.declared[name], (*trail, parameter.name))

        try:
            with np.errstate(all="ignore"):
                return evaluate_link(parameter.link, follow)
        except (ValueError, ArithmeticError) as error:
            raise ValueError(f"{parameter.name}: {str(error).removeprefix(parameter.name + ': ')}") from None
    lowest, highest = parameter.bounds or (parameter.initial.min(initial=np.inf), parameter.initial.max(initial=0))
    check_range(spec, parameter.name, lowest, highest)
    may_be_list = parameter.name.startswith("parameters.") or parameter.name.rpartition(".")[2] in _LISTS
    require(may_be_list or parameter.initial.ndim == 0, parameter.name, "give one number, not a list")
    return np.float64(1)


def check_range(spec: ModelSpec, name: str, lowest: float, highest: float) -> None:
    """For the values that a parameter can take, or that its link gives."""
    require(not np.isnan(lowest) and highest < np.inf and lowest > -np.inf, name, "it must be a finite number")
    if name.startswith("parameters."):
        return
    owner, _, key = name.rpartition(".")
    require(key not in _POSITIVE or lowest > 0, name, "it must stay above zero")
    require(key not in _NOT_NEGATIVE or lowest >= 0, name, "it cannot be negative")
    if name.endswith((".drift.sd", ".initial_numbers.sd")):
        require(lowest > 0, name, "it must stay above zero")
    if owner.endswith(".discard_mortality"):
        require(lowest >= 0 and highest <= 1, name, "it is the share of discards that die, so give it from 0 to 1")
    if key in _SCALES and owner.removeprefix("selectivity.") in spec.retention_curves:
        require(highest <= 1, name, "retention is the share of the catch that is kept, so it cannot be above 1")
    if key == "breakpoint":
        problem = 'give it as a share of K, above 0 and up to 0.9. For a biomass, write "5000 / stocks.NAME.ssb0"'
        require(lowest > 0 and highest <= 0.9, name, problem)
    if key == "autocorrelation":
        require(lowest > -1 and highest < 1, name, "it must stay between -1 and 1")
    if key == "steepness":
        is_ricker = spec.stocks[owner.removeprefix("stocks.").removesuffix(".recruitment")].recruitment.form == "ricker"
        require(
            lowest > 0.2 and (highest <= 1 or is_ricker),
            name,
            "it must stay above 0.2, and at most 1 for Beverton-Holt",
        )
    if key == "gamma" and owner.endswith(".recruitment"):
        require(lowest > 0, name, "it must stay above zero")


def _check_stock(spec: ModelSpec, key: str, stock: Stock) -> None:
    recruitment = stock.recruitment
    if recruitment.deviations is not None:
        first, last = recruitment.deviations_from, recruitment.deviations_until or spec.years[1]
        if first is None or not spec.years[0] <= first <= last <= spec.years[1]:
            raise ValueError(f"{key}.recruitment: deviations_from and deviations_until must lie within `years`.")
        require(
            recruitment.deviations.link or recruitment.deviations.initial.shape == (last - first + 1,),
            f"{key}.recruitment.deviations",
            f"give one value for each year from {first} to {last}",
        )
        require(recruitment.sigma.value != 0, f"{key}.recruitment.sigma", "deviations need a sigma above zero")
    if recruitment.curve_years:
        first, last = recruitment.curve_years
        require(
            spec.years[0] <= first and last <= spec.years[1],
            f"{key}.recruitment.curve_years",
            "give years of the model",
        )
        overlap = min(last, recruitment.deviations_until or last) - max(first, recruitment.deviations_from or first)
        require(overlap >= 2, f"{key}.recruitment.curve_years", "give three years or more that have deviations")
    if isinstance(recruitment.autocorrelation, float):
        check_range(spec, f"{key}.recruitment.autocorrelation", *[recruitment.autocorrelation] * 2)
    if stock.initial_numbers:
        place, deviations = f"{key}.initial_numbers", stock.initial_numbers.deviations
        require(not spec.data.numbers, place, "remove this, since the table of numbers gives the first year's")
        require(
            deviations.link or deviations.initial.shape == (len(spec.age_list) - 1,),
            f"{place}.deviations",
            "give one value for each age but the first",
        )
    require(stock.male_growth is None or spec.sexes == 2, f"{key}.male_growth", "this needs sexes = 2")
    require(
        stock.depletion is None or stock.size.start or (stock.initial_rate and stock.initial_rate.start is not None),
        f"{key}.depletion",
        "to reach it, estimate ssb0 (with catches) or initial_rate (without)",
    )
    require(
        stock.initial_catch is None or (stock.initial_rate and stock.initial_rate.start is not None),
        f"{key}.initial_catch",
        "to reach it, estimate initial_rate",
    )
    require(
        spec.data.catches or stock.initial_rate,
        key,
        "with no catch table the stock is in equilibrium, so give its `depletion` or `initial_rate`",
    )
    if stock.maturity and stock.maturity.length:
        require_lengths(spec, f"{key}.maturity", [key.removeprefix("stocks.")])


def _check_survival(spec: ModelSpec, key: str, stock: Stock) -> None:
    survival = stock.survival
    if survival is None or survival.deviations is None:
        return
    first, last = survival.deviations_from or 0, spec.years[1]
    require(spec.years[0] < first <= last, f"{key}.deviations_from", "give one of the model's years, after the first")
    require(
        survival.deviations.link
        or survival.deviations.initial.shape == ((last + 1 - first) * (len(spec.age_list) - 1),),
        f"{key}.deviations",
        f"give one value for each age but the first, in each year from {first} to {last}",
    )
    require(survival.sigma.value != 0, f"{key}.sigma", "deviations need a sigma above zero")


def _check_reference_points(spec: ModelSpec, key: str, stock: Stock) -> None:
    if stock.mean_f_ages:
        is_within = spec.ages[0] <= stock.mean_f_ages[0] and stock.mean_f_ages[1] <= spec.ages[1]
        require(is_within, f"{key}.mean_f_ages", f"give ages from {spec.ages[0]} to {spec.ages[1]}")
    for name in stock.reference_points:
        place = f"{key}.reference_points.{name}"
        require(name.isidentifier(), place, "name it with letters, digits and underscores")
        is_free = not is_computed(name) and not name.startswith(YEARLY)
        require(is_free, place, f"mse works this one out. Give yours another name, such as {name}_official")


def _check_space(spec: ModelSpec, key: str, stock: Stock) -> None:
    covered: list[int] = []
    for name, group in stock.movement.items():
        place = f"{key}.movement.{name}"
        require_declared(place, [*(group.regions or []), *(r for move in group.forbidden for r in move)], spec.regions)
        count = len(group.regions or spec.regions)
        require(group.gravity or spec.data.movement, place, "give `gravity`, or a movement table under [data]")
        for term in (group.gravity, group.residency):
            sound = term is None or term.link or term.initial.shape in ((), (count,))
            require(sound, place, f"gravity and residency need one value for each of its {count} regions")
        covered += range(group.ages[0], group.ages[1] + 1)
    require(len(covered) == len(set(covered)), f"{key}.movement", "the age groups overlap")
    if stock.settlement:
        settlement = stock.settlement
        limited = [region for limit in settlement.limits for region in limit.regions]
        require_declared(f"{key}.settlement", settlement.regions + limited, spec.regions)
        sound = settlement.weights.link or settlement.weights.initial.shape == (len(settlement.regions),)
        require(sound, f"{key}.settlement.weights", "give one weight for each region")
