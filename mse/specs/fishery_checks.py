"""Checks of a model's curves, fleets and data series."""

from collections.abc import Iterable

from mse.specs.checking import require, require_declared
from mse.specs.fishery import BySex, Drift, Fleet, Period, Tabulated
from mse.specs.model import ALL_STOCKS, ModelSpec
from mse.specs.shorthand import series_at_age


def check_drift(spec: ModelSpec, key: str, drift: Drift) -> None:
    require(len(drift.knots) > 1, f"{key}.knots", "give two or more, since drift changes only the curve's shape")
    require(sorted(set(drift.knots)) == drift.knots, f"{key}.knots", "they must rise")
    is_within = spec.years[0] <= drift.first < drift.last <= spec.years[1]
    require(is_within, key, "`first` must be before `last`, and both within `years`")
    require(
        drift.deviations.link or drift.deviations.initial.shape == ((drift.last - drift.first) * len(drift.knots),),
        f"{key}.deviations",
        f"give one value for each knot, in each year from {drift.first + 1} to {drift.last}",
    )


def _check_catch_errors(spec: ModelSpec, fleet: str) -> None:
    key, end = f"fleets.{fleet}.catch_sd", None
    for period in spec.fleets[fleet].catch_sd:
        first, last = period.first or spec.years[0], period.last or spec.years[1]
        require(spec.years[0] <= first <= last <= spec.years[1], key, "each period must lie within `years`")
        require(end is None or first > end, key, "periods must be in order, with no overlap")
        end = last


def require_lengths(spec: ModelSpec, key: str, stocks: Iterable[str]) -> None:
    require(spec.lengths, key, "this needs `lengths`, the model's length classes")
    for name in stocks:
        require(spec.has_lengths(name), key, f"this needs stocks.{name}.growth with its `spread`")


def _check_curves(spec: ModelSpec, key: str, names: list[str], stock: str) -> None:
    require_declared(key, names, spec.selectivity)
    axes = set()
    for name in names:
        curve = spec.selectivity[name]
        parts = [name]
        if isinstance(curve, BySex):
            parts = [curve.female, curve.male]
            require(spec.sexes == 2, f"selectivity.{name}", "this needs sexes = 2")
            require_declared(f"selectivity.{name}", parts, spec.selectivity)
        for part in (spec.selectivity[part] for part in parts):
            if isinstance(part, BySex):
                raise ValueError(f"selectivity.{name}: its two curves cannot themselves be by_sex.")
            require(not isinstance(part, Tabulated) or part.by == "age", key, "a table is by age")
            axes.add(part.by)
    require(len(axes) <= 1, key, "its curves must all be by age, or all by length")
    if "length" in axes:
        require_lengths(spec, key, [stock])


def _check_schedule(spec: ModelSpec, key: str, periods: list[Period]) -> None:
    end = None
    for period in periods:
        first = period.first or spec.years[0]
        last = period.last or max(spec.years[1], first)
        require(first <= last and (end is None or first > end), key, "periods must be in order, with no overlap")
        within = period.like is None or spec.years[0] <= period.like <= spec.years[1]
        require(within, key, "`like` must be one of the model's years")
        end = last
    require(any(period.curve for period in periods), key, "at least one period needs a `curve`")


def check_fleets(spec: ModelSpec) -> None:
    for name, fleet in spec.fleets.items():
        require_declared(f"fleets.{name}.selectivity", fleet.selectivity, spec.stocks)
        require_declared(f"fleets.{name}.regions", fleet.regions, spec.regions)
        _check_catch_errors(spec, name)
        for stock, periods in fleet.selectivity.items():
            key = f"fleets.{name}.selectivity.{stock}"
            _check_curves(spec, key, [period.curve for period in periods if period.curve], stock)
            _check_schedule(spec, key, periods)
        _check_retention(spec, f"fleets.{name}", fleet)
    require_declared("msy.fleets", spec.msy.fleets, spec.fleets)
    for name in spec.msy.fleets or ():
        require(not spec.fleets[name].bycatch, "msy.fleets", f"remove {name}, since bycatch stays at its own rate")
    require(not all(fleet.bycatch for fleet in spec.fleets.values()), "fleets", "one of them must not be bycatch")
    for stock in spec.stocks:
        fleets = [spec.fleets[name] for name in spec.msy.fleets or spec.fleets]
        require(any(stock in f.selectivity for f in fleets), f"stocks.{stock}", "no fleet (of msy) catches it")


def _check_retention(spec: ModelSpec, key: str, fleet: Fleet) -> None:
    by_stock: dict[str, Iterable[str]] = {"retention": fleet.retention, "discard_mortality": fleet.discard_mortality}
    by_stock["bycatch"] = fleet.bycatch if isinstance(fleet.bycatch, dict) else ()
    for part, table in by_stock.items():
        for stock in table:
            require_declared(f"{key}.{part}", [stock], spec.stocks)
            require(stock in fleet.selectivity, f"{key}.{part}", f"this fleet has no selectivity for {stock}")
    for stock in fleet.retention:
        is_clear = stock in fleet.discard_mortality or not fleet.discard_mortality
        require(is_clear, f"{key}.discard_mortality", f"give it for {stock} too, which the fleet also discards")
    for stock in fleet.selectivity if isinstance(fleet.bycatch, dict) else ():
        require(stock in by_stock["bycatch"], f"{key}.bycatch", f"give a rate for {stock} too")
    for stock, periods in fleet.retention.items():
        if not isinstance(periods, list):
            continue
        _check_curves(spec, f"{key}.retention", fleet.retention_curves(stock), stock)
        _check_schedule(spec, f"{key}.retention", periods)
        for name in spec.curve_parts(fleet.retention_curves(stock)):
            curve = spec.selectivity[name]
            require(name not in spec.drifts, f"selectivity.{name}.drift", "retention cannot drift, so give it periods")
            slope = getattr(curve, "slope", None)
            if slope and slope.link is None:
                lowest = slope.bounds[0] if slope.bounds else slope.initial
                require(lowest >= 0, slope.name, "retention would rise above 1, so keep this at 0 or more")


def check_indices(spec: ModelSpec) -> None:
    for (name, stock), index in spec.series("indices").items():
        key = f"indices.{name}.{stock}"
        require_declared(f"{key}.fleet", [index.fleet], spec.fleets)
        require_declared(f"{key}.regions", index.regions, spec.regions)
        caught = spec.fleets[index.fleet].selectivity if index.fleet else {}
        if stock in ALL_STOCKS:
            require(
                index.fleet and set(index.stock_catchability) == set(caught),
                key,
                "an index of several stocks needs a `fleet`, and a `stock_catchability` for each stock it catches",
            )
            require(not index.future, key, "an index of several stocks is not projected, so set future = false")
            continue
        require(not index.stock_catchability, key, "`stock_catchability` is for an index of several stocks")
        require(not index.fleet or stock in caught, key, f"the fleet {index.fleet} does not catch {stock}")
        curves = [index.selectivity, *(gear.selectivity for gear in index.gears.values())]
        _check_curves(spec, key, [curve for curve in curves if curve], stock)
        if index.ages:
            require(spec.ages[0] <= index.ages[0] <= spec.ages[1], f"{key}.ages", "the model has no such ages")


def check_samples(spec: ModelSpec) -> None:
    for section in ("age_compositions", "length_compositions", "age_length_keys", "regional_averages"):
        for (name, stock), sample in spec.series(section).items():
            key = f"{section}.{name}.{stock}"
            require(getattr(spec.data, section), key, f"name its table as data.{section}")
            fleets, survey = ([], sample.survey) if section == "regional_averages" else spec.source_of(name, sample)
            require_declared(f"{key}.fleets", fleets, spec.fleets)
            is_at_age = any(series.startswith(series_at_age(survey or "", "")) for series in spec.indices)
            require(survey in spec.indices or not is_at_age, key, f"remove this, since {survey} is already at age")
            require_declared(f"{key}.survey", [survey], spec.indices)
            require(not survey or stock in spec.indices[survey], key, f"{survey} is not declared for {stock}")
            if getattr(sample, "part", None) == "discards":
                discarding = [spec.fleets[fleet].retention for fleet in fleets]
                is_discarded = any(retention and stock in (*retention, *ALL_STOCKS) for retention in discarding)
                require(is_discarded, f"{key}.part", "a sample of discards needs a fleet with `retention`")
            require(stock not in ALL_STOCKS or fleets, key, "a sample of several stocks must come from fleets")
            for fleet in fleets:
                catches = stock in (*spec.fleets[fleet].selectivity, *ALL_STOCKS)
                require(catches, key, f"the fleet {fleet} does not catch {stock}")
            require(not getattr(sample, "by_sex", False) or spec.sexes == 2, key, "by_sex needs sexes = 2")
            if section != "age_compositions":
                require_lengths(spec, key, spec.stocks if stock in ALL_STOCKS else [stock])
