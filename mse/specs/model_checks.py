"""Checks that the parts of a model refer to one another soundly. Each raises ValueError("key: problem")."""

from collections.abc import Iterable

import numpy as np

from mse.errors import suggest
from mse.specs.fishery import BySex, Drift, Period, Tabulated
from mse.specs.model import ALL_STOCKS, ModelSpec
from mse.specs.parameters import Parameter, evaluate_link
from mse.specs.shorthand import series_at_age
from mse.specs.stock import Stock

_POSITIVE = {
    "ssb0",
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
_NOT_NEGATIVE = {"sigma", "final_sigma", "sd", "initial_rate", "values", "weights", "female_scale", "young_scale"}
_LISTS = {"deviations", "values", "gravity", "residency", "weights"}


def check_model(spec: ModelSpec) -> None:
    for parameter in spec.declared.values():
        _check_parameter(spec, parameter)
    for name, stock in spec.stocks.items():
        _check_stock(spec, f"stocks.{name}", stock)
        _check_space(spec, f"stocks.{name}", stock)
    for name, drift in spec.drifts.items():
        _check_drift(spec, f"selectivity.{name}.drift", drift)
    _check_fleets(spec)
    _check_indices(spec)
    _check_samples(spec)


def _known(key: str, names: Iterable[str | None] | None, choices: Iterable[str]) -> None:
    for name in names or ():
        if name is not None and name not in choices:
            raise ValueError(f"{key}: '{name}' is not declared. {suggest(name, choices)}")


def _require(holds: object, key: str, problem: str) -> None:
    if not holds:
        raise ValueError(f"{key}: {problem}.")


def _check_parameter(spec: ModelSpec, parameter: Parameter, trail: tuple[str, ...] = ()) -> float:
    _require(parameter.name not in trail, parameter.name, "its link leads back to itself")
    if parameter.link is not None:

        def follow(name: str) -> float:
            _known(parameter.name, [name], spec.declared)
            return _check_parameter(spec, spec.declared[name], (*trail, parameter.name))

        try:
            with np.errstate(all="ignore"):
                return evaluate_link(parameter.link, follow)
        except (ValueError, ArithmeticError) as error:
            raise ValueError(f"{parameter.name}: {str(error).removeprefix(parameter.name + ': ')}") from None
    lowest, highest = parameter.bounds or (parameter.initial.min(initial=np.inf), parameter.initial.max(initial=0))
    check_range(spec, parameter.name, lowest, highest)
    may_be_list = parameter.name.startswith("parameters.") or parameter.name.rpartition(".")[2] in _LISTS
    _require(may_be_list or parameter.initial.ndim == 0, parameter.name, "give one number, not a list")
    return np.float64(1)


def check_range(spec: ModelSpec, name: str, lowest: float, highest: float) -> None:
    """For the values that a parameter can take, or that its link gives."""
    _require(not np.isnan(lowest) and highest < np.inf and lowest > -np.inf, name, "it must be a finite number")
    if name.startswith("parameters."):
        return
    owner, _, key = name.rpartition(".")
    _require(key not in _POSITIVE or lowest > 0, name, "it must stay above zero")
    _require(key not in _NOT_NEGATIVE or lowest >= 0, name, "it cannot be negative")
    if name.endswith((".drift.sd", ".initial_numbers.sd")):
        _require(lowest > 0, name, "it must stay above zero")
    if key == "autocorrelation":
        _require(lowest > -1 and highest < 1, name, "it must stay between -1 and 1")
    if key == "steepness":
        is_ricker = spec.stocks[owner.removeprefix("stocks.").removesuffix(".recruitment")].recruitment.form == "ricker"
        _require(
            lowest > 0.2 and (highest <= 1 or is_ricker),
            name,
            "it must stay above 0.2, and at most 1 for Beverton-Holt",
        )
    if key == "gamma" and owner.endswith(".recruitment"):
        _require(lowest > 0, name, "it must stay above zero")


def _check_stock(spec: ModelSpec, key: str, stock: Stock) -> None:
    recruitment = stock.recruitment
    if recruitment.deviations is not None:
        first, last = recruitment.deviations_from, recruitment.deviations_until or spec.years[1]
        if first is None or not spec.years[0] <= first <= last <= spec.years[1]:
            raise ValueError(f"{key}.recruitment: deviations_from and deviations_until must lie within `years`.")
        _require(
            recruitment.deviations.link or recruitment.deviations.initial.shape == (last - first + 1,),
            f"{key}.recruitment.deviations",
            f"give one value for each year from {first} to {last}",
        )
        _require(recruitment.sigma.value != 0, f"{key}.recruitment.sigma", "deviations need a sigma above zero")
    if isinstance(recruitment.autocorrelation, float):
        check_range(spec, f"{key}.recruitment.autocorrelation", *[recruitment.autocorrelation] * 2)
    if stock.initial_numbers:
        place, deviations = f"{key}.initial_numbers", stock.initial_numbers.deviations
        _require(not spec.data.numbers, place, "remove this, since the table of numbers gives the first year's")
        _require(
            deviations.link or deviations.initial.shape == (len(spec.age_list) - 1,),
            f"{place}.deviations",
            "give one value for each age but the first",
        )
    _require(stock.male_growth is None or spec.sexes == 2, f"{key}.male_growth", "this needs sexes = 2")
    _require(
        stock.depletion is None or stock.ssb0.start or (stock.initial_rate and stock.initial_rate.start is not None),
        f"{key}.depletion",
        "to reach it, estimate ssb0 (with catches) or initial_rate (without)",
    )
    _require(
        stock.initial_catch is None or (stock.initial_rate and stock.initial_rate.start is not None),
        f"{key}.initial_catch",
        "to reach it, estimate initial_rate",
    )
    _require(
        spec.data.catches or stock.initial_rate,
        key,
        "with no catch table the stock is in equilibrium, so give its `depletion` or `initial_rate`",
    )
    if stock.maturity and stock.maturity.length:
        _needs_lengths(spec, f"{key}.maturity", [key.removeprefix("stocks.")])


def _check_drift(spec: ModelSpec, key: str, drift: Drift) -> None:
    _require(sorted(set(drift.knots)) == drift.knots, f"{key}.knots", "they must rise")
    is_within = spec.years[0] <= drift.first < drift.last <= spec.years[1]
    _require(is_within, key, "`first` must be before `last`, and both within `years`")
    _require(
        drift.deviations.link or drift.deviations.initial.shape == ((drift.last - drift.first) * len(drift.knots),),
        f"{key}.deviations",
        f"give one value for each knot, in each year from {drift.first + 1} to {drift.last}",
    )


def _check_catch_errors(spec: ModelSpec, fleet: str) -> None:
    key, end = f"fleets.{fleet}.catch_sd", None
    for period in spec.fleets[fleet].catch_sd:
        first, last = period.first or spec.years[0], period.last or spec.years[1]
        _require(spec.years[0] <= first <= last <= spec.years[1], key, "each period must lie within `years`")
        _require(end is None or first > end, key, "periods must be in order, with no overlap")
        end = last


def _check_space(spec: ModelSpec, key: str, stock: Stock) -> None:
    covered: list[int] = []
    for name, group in stock.movement.items():
        place = f"{key}.movement.{name}"
        _known(place, [*(group.regions or []), *(r for move in group.forbidden for r in move)], spec.regions)
        count = len(group.regions or spec.regions)
        _require(group.gravity or spec.data.movement, place, "give `gravity`, or a movement table under [data]")
        for term in (group.gravity, group.residency):
            sound = term is None or term.link or term.initial.shape in ((), (count,))
            _require(sound, place, f"gravity and residency need one value for each of its {count} regions")
        covered += range(group.ages[0], group.ages[1] + 1)
    _require(len(covered) == len(set(covered)), f"{key}.movement", "the age groups overlap")
    if stock.settlement:
        settlement = stock.settlement
        limited = [region for limit in settlement.limits for region in limit.regions]
        _known(f"{key}.settlement", settlement.regions + limited, spec.regions)
        sound = settlement.weights.link or settlement.weights.initial.shape == (len(settlement.regions),)
        _require(sound, f"{key}.settlement.weights", "give one weight for each region")


def _needs_lengths(spec: ModelSpec, key: str, stocks: Iterable[str]) -> None:
    _require(spec.lengths, key, "this needs `lengths`, the model's length classes")
    for name in stocks:
        stock = spec.stocks[name]
        spreads = stock.growth and stock.growth.spread and (stock.male_growth or stock.growth).spread
        _require(spreads, key, f"this needs stocks.{name}.growth with its `spread`")


def _check_curves(spec: ModelSpec, key: str, names: list[str], stock: str) -> None:
    _known(key, names, spec.selectivity)
    axes = set()
    for name in names:
        curve = spec.selectivity[name]
        parts = [name]
        if isinstance(curve, BySex):
            parts = [curve.female, curve.male]
            _require(spec.sexes == 2, f"selectivity.{name}", "this needs sexes = 2")
            _known(f"selectivity.{name}", parts, spec.selectivity)
        for part in (spec.selectivity[part] for part in parts):
            if isinstance(part, BySex):
                raise ValueError(f"selectivity.{name}: its two curves cannot themselves be by_sex.")
            _require(not isinstance(part, Tabulated) or part.by == "age", key, "a table is by age")
            axes.add(part.by)
    _require(len(axes) <= 1, key, "its curves must all be by age, or all by length")
    if "length" in axes:
        _needs_lengths(spec, key, [stock])


def _check_schedule(spec: ModelSpec, key: str, periods: list[Period]) -> None:
    end = None
    for period in periods:
        first, last = period.first or spec.years[0], period.last or spec.years[1]
        _require(first <= last and (end is None or first > end), key, "periods must be in order, with no overlap")
        within = period.like is None or spec.years[0] <= period.like <= spec.years[1]
        _require(within, key, "`like` must be one of the model's years")
        end = last
    _require(any(period.curve for period in periods), key, "at least one period needs a `curve`")


def _check_fleets(spec: ModelSpec) -> None:
    for name, fleet in spec.fleets.items():
        _known(f"fleets.{name}.selectivity", fleet.selectivity, spec.stocks)
        _known(f"fleets.{name}.regions", fleet.regions, spec.regions)
        _check_catch_errors(spec, name)
        for stock, periods in fleet.selectivity.items():
            key = f"fleets.{name}.selectivity.{stock}"
            _check_curves(spec, key, [period.curve for period in periods if period.curve], stock)
            _check_schedule(spec, key, periods)
    _known("msy.fleets", spec.msy.fleets, spec.fleets)
    for stock in spec.stocks:
        fleets = [spec.fleets[name] for name in spec.msy.fleets or spec.fleets]
        _require(any(stock in f.selectivity for f in fleets), f"stocks.{stock}", "no fleet (of msy) catches it")


def _check_indices(spec: ModelSpec) -> None:
    for (name, stock), index in spec.series("indices").items():
        key = f"indices.{name}.{stock}"
        _known(f"{key}.fleet", [index.fleet], spec.fleets)
        _known(f"{key}.regions", index.regions, spec.regions)
        caught = spec.fleets[index.fleet].selectivity if index.fleet else {}
        if stock in ALL_STOCKS:
            _require(
                index.fleet and set(index.stock_catchability) == set(caught),
                key,
                "an index of several stocks needs a `fleet`, and a `stock_catchability` for each stock it catches",
            )
            _require(not index.future, key, "an index of several stocks is not projected, so set future = false")
            continue
        _require(not index.stock_catchability, key, "`stock_catchability` is for an index of several stocks")
        _require(not index.fleet or stock in caught, key, f"the fleet {index.fleet} does not catch {stock}")
        curves = [index.selectivity, *(gear.selectivity for gear in index.gears.values())]
        _check_curves(spec, key, [curve for curve in curves if curve], stock)
        if index.ages:
            _require(spec.ages[0] <= index.ages[0] <= spec.ages[1], f"{key}.ages", "the model has no such ages")


def _check_samples(spec: ModelSpec) -> None:
    for section in ("age_compositions", "length_compositions", "age_length_keys", "regional_averages"):
        for (name, stock), sample in spec.series(section).items():
            key = f"{section}.{name}.{stock}"
            _require(getattr(spec.data, section), key, f"name its table as data.{section}")
            fleets, survey = ([], sample.survey) if section == "regional_averages" else spec.source_of(name, sample)
            _known(f"{key}.fleets", fleets, spec.fleets)
            is_at_age = any(series.startswith(series_at_age(survey or "", "")) for series in spec.indices)
            _require(survey in spec.indices or not is_at_age, key, f"remove this, since {survey} is already at age")
            _known(f"{key}.survey", [survey], spec.indices)
            _require(not survey or stock in spec.indices[survey], key, f"{survey} is not declared for {stock}")
            _require(stock not in ALL_STOCKS or fleets, key, "a sample of several stocks must come from fleets")
            for fleet in fleets:
                catches = stock in (*spec.fleets[fleet].selectivity, *ALL_STOCKS)
                _require(catches, key, f"the fleet {fleet} does not catch {stock}")
            _require(not getattr(sample, "by_sex", False) or spec.sexes == 2, key, "by_sex needs sexes = 2")
            if section != "age_compositions":
                _needs_lengths(spec, key, spec.stocks if stock in ALL_STOCKS else [stock])
