"""Finds the settings of a model that can have no effect, given the others. Each is (its key, why not)."""

from mse.data.arrays import ModelData
from mse.files import cells
from mse.specs.fishery import BySex, Logistic, Tabulated, needs_scaling
from mse.specs.model import ALL_STOCKS, ModelSpec
from mse.specs.parameters import Parameter, linked_names
from mse.specs.settings import Unused, written

_BY_LENGTH = ("length_compositions", "age_length_keys", "regional_averages")


def unused_settings(spec: ModelSpec, data: ModelData) -> Unused:
    for name in spec.stocks:
        yield from _biology(spec, name, data)
        yield from _recruitment(spec, name, data)
        yield from _spawning(spec, name, data)
        yield from _survival(spec, name, data)
        yield from _space(spec, name)
    yield from _frame(spec, data)
    yield from _fleets(spec, data)
    yield from _estimation(spec)
    yield from _rates(spec)
    yield from _parameters(spec)
    yield from _curves(spec)
    yield from _heights(spec)
    yield from _series(spec, data)


def spare_lengths(spec: ModelSpec, data: ModelData) -> Unused:
    """A description of lengths that nothing asks for. This is harmless, and casts no doubt on any result."""
    why = "no selectivity, maturity or sample is by length (a procedure's `min_size` would be)"
    if not any(_uses_lengths(spec, name) for name in spec.stocks):
        yield from written(spec, "", "lengths", why=why)
    for name, stock in spec.stocks.items():
        if _uses_lengths(spec, name):
            continue
        if "weight" in data.at_age[name]:
            yield from written(
                stock, f"stocks.{name}", "growth", "male_growth", why=f"weights are tabulated, and {why}"
            )
            continue
        for part, growth in (("growth", stock.growth), ("male_growth", stock.male_growth)):
            yield from written(growth, f"stocks.{name}.{part}", "spread", "distribution", "first_age_offset", why=why)


def _curves_used(spec: ModelSpec, stock: str, *, by_fleets_only: bool = False) -> set[str]:
    names = [period.curve for fleet in spec.fleets.values() for period in fleet.selectivity.get(stock, [])]
    names += [name for fleet in spec.fleets.values() for name in fleet.retention_curves(stock)]
    for (_, of_stock), index in spec.series("indices").items():
        if of_stock in (stock, *ALL_STOCKS) and not by_fleets_only:
            names += [index.selectivity, *(gear.selectivity for gear in index.gears.values())]
    whole = [name for name in names if name and name in spec.selectivity]
    return {*whole, *spec.curve_parts(whole)}


def _selects_by_length(spec: ModelSpec, curves: set[str]) -> bool:
    return any(getattr(spec.selectivity[name], "by", "age") == "length" for name in curves)


def _uses_lengths(spec: ModelSpec, stock: str) -> bool:
    maturity = spec.stocks[stock].maturity
    is_sampled = any(of in (stock, *ALL_STOCKS) for section in _BY_LENGTH for _, of in spec.series(section))
    return is_sampled or bool(maturity and maturity.length) or _selects_by_length(spec, _curves_used(spec, stock))


def _frame(spec: ModelSpec, data: ModelData) -> Unused:
    if len(spec.regions) == 1:
        yield from written(spec, "", "regions_from", why="there is one region")
    if set(spec.msy.fleets or ()) == set(spec.fleets):
        yield "msy.fleets", "it names every fleet"
    schedules = [periods for fleet in spec.fleets.values() for periods in fleet.selectivity.values()]
    schedules += [kept for fleet in spec.fleets.values() for kept in fleet.retention.values() if isinstance(kept, list)]
    is_tabulated = any(isinstance(curve, Tabulated) for curve in spec.selectivity.values())
    changes = max(map(len, schedules)) > 1 or is_tabulated or spec.data.male_shares or spec.drifts
    if len(spec.fleets) == 1 and not changes:
        yield from written(spec.msy, "msy", "years", why="there is one fleet, whose selectivity never changes")
    is_by_length = any(_selects_by_length(spec, _curves_used(spec, name, by_fleets_only=True)) for name in spec.stocks)
    has_only_weights = all(set(table) & {"weight", "catch_weight"} == {"weight"} for table in data.at_age.values())
    if has_only_weights and not is_by_length:
        yield from written(spec, "", "catch_weight_timing", why="the at_age table gives one weight for the whole year")
    if not any("catch_weight" in table for table in data.at_age.values()) or not spec.indices:
        yield from written(spec, "", "index_weights", why="it needs an index, and a catch_weight in the at_age table")
    if not spec.age_length_keys and not any(entry.ageing_error for entry in spec.series("age_compositions").values()):
        why = "it applies only to age_length_keys, and to age_compositions that have `ageing_error = true`"
        yield from written(spec.data, "data", "ageing_error", why=why)
    samples = (spec.age_compositions, spec.length_compositions, spec.age_length_keys)
    if not any((spec.data.indices, spec.data.discards, *samples)):
        yield from written(spec.data, "data", "until", why="there are no observations to leave out")


def _fleets(spec: ModelSpec, data: ModelData) -> Unused:
    """A fleet with no `retention` may still discard, under a size limit or a quota. So its other keys can act."""
    for name, fleet in spec.fleets.items():
        key = f"fleets.{name}"
        if not fleet.retention:
            yield from written(fleet, key, "recorded", why="it has no `retention`")
        if not any(of_fleet == name for of_fleet, _ in data.discards):
            yield from written(fleet, key, "discard_sd", why="the discards table has no rows for it")
        if not spec.data.catches:
            yield from written(fleet, key, "catch_in", why="there are no catches")
    for stock, table in data.at_age.items():
        fleets = [fleet for fleet in spec.fleets.values() if stock in fleet.selectivity]
        is_named = "catch_weight" in map(cells.label, spec.named_columns(stock).values())
        is_replaced = all(fleet.catch_weight for fleet in fleets) and not is_named and not spec.indices
        if "catch_weight" in table and is_replaced:
            yield f"the catch_weight of {stock} in the at_age table", "each fleet names a column of its own"


def _spawning(spec: ModelSpec, name: str, data: ModelData) -> Unused:
    stock = spec.stocks[name]
    grows = not ("weight" in data.at_age[name] or stock.spawning_weight or stock.fecundity)
    has_both = stock.mortality_before_spawning is not None and stock.fishing_before_spawning is not None
    if has_both and not grows and not (stock.maturity and stock.maturity.length):
        why = "the shares of mortality and of fishing before spawning are both given"
        yield from written(stock, f"stocks.{name}", "spawning_time", why=why)


def _survival(spec: ModelSpec, name: str, data: ModelData) -> Unused:
    survival, key = spec.stocks[name].survival, f"stocks.{name}.survival"
    if survival and data.numbers is None and survival.deviations is None and survival.sigma.start is not None:
        yield f"estimating {key}.sigma", "there is no `deviations_from`, so it stays at its start"


def _estimation(spec: ModelSpec) -> Unused:
    if not spec.estimates_anything:
        yield from written(spec, "", "estimation", why="nothing is estimated")
    elif not spec.estimated_deviations:
        # All that is left for it to decide is how the rates are found.
        why = _why_rates_are_settled(spec)
        if why is None and spec.fishing_rates:
            why = "`fishing_rates` is given"
        if why:
            yield from written(spec, "", "estimation", why=f"no deviations are estimated, and {why}")


def _why_rates_are_settled(spec: ModelSpec) -> str | None:
    """None if a fit could take the fishing rates as parameters."""
    if not spec.data.catches:
        return "there are no catches"
    if spec.data.numbers:
        return "the table of numbers gives the history"
    return None if spec.estimates_anything else "nothing is estimated"


def _rates(spec: ModelSpec) -> Unused:
    why = _why_rates_are_settled(spec)
    if why:
        yield from written(spec, "", "fishing_rates", why=why)
    elif spec.wants_fitted_rates:
        return
    else:
        setting = 'fishing_rates = "solved"' if spec.fishing_rates else 'estimation = "penalised"'
        why = f"with {setting} the catches are taken as exact"
    for name, fleet in spec.fleets.items():
        if fleet.catch_sd:  # it is still the error of the fleet's simulated records
            yield f"for the history, fleets.{name}.catch_sd", why


def _biology(spec: ModelSpec, name: str, data: ModelData) -> Unused:
    stock, key, table = spec.stocks[name], f"stocks.{name}", data.at_age[name]
    if stock.mortality and stock.mortality.old is None:
        yield from written(stock.mortality, f"{key}.mortality", "ages", "rise_penalty_sd", why="there is no `old`")
    if stock.mortality and spec.sexes == 1:
        yield from written(stock.mortality, f"{key}.mortality", "male_factor", why="there is one sex")
    if spec.sexes == 1:
        yield from written(stock, key, "female_share", "spawners", why="there is one sex. See `spawning_share`")
    if "catch_weight" in table:
        column = f"the catch_weight of {name} in the at_age table"
        if spec.catch_weight_timing == 0:
            yield column, "with catch_weight_timing = 0, the catch has the weights of the start of the year"
        elif "weight" not in table and _selects_by_length(spec, _curves_used(spec, name, by_fleets_only=True)):
            yield column, "a fleet that selects by length weighs its catch by length, unless the table has `weight` too"


def _recruitment(spec: ModelSpec, name: str, data: ModelData) -> Unused:
    stock = spec.stocks[name]
    recruitment, key = stock.recruitment, f"stocks.{name}.recruitment"
    if recruitment.form != "ricker":
        yield from written(recruitment, key, "gamma", why="it is part of the Ricker curve")
    if not recruitment.has_steepness:
        yield from written(recruitment, key, "steepness", why=f"the form is {recruitment.form}")
    if recruitment.form != "hockey_stick":
        yield from written(recruitment, key, "breakpoint", "rounding", why="it is part of the hockey stick")
    if recruitment.final_sigma is None:
        yield from written(recruitment, key, "taper_years", why="there is no `final_sigma`")
    if data.numbers is not None:
        why = "the table of numbers gives the history"
        yield from written(stock, f"stocks.{name}", "initial_rate", why=why) if spec.data.catches else ()
    elif recruitment.deviations is None:
        for spread in (recruitment.sigma, recruitment.autocorrelation):
            if isinstance(spread, Parameter) and spread.start is not None:
                yield f"estimating {spread.name}", "there is no `deviations_from`, so it stays at its start"
        keys = ("deviations_until", "curve_years", "final_sigma", "sum_to_zero_sd")
        yield from written(recruitment, key, *keys, why="there is no `deviations_from`")


def _space(spec: ModelSpec, name: str) -> Unused:
    stock, key = spec.stocks[name], f"stocks.{name}"
    if len(spec.regions) == 1:
        yield from written(stock, key, "movement", "settlement", why="there is one region")
        return
    for label, group in stock.movement.items():
        place = f"{key}.movement.{label}"
        if group.ages[0] > spec.ages[1] or group.ages[1] < spec.ages[0]:
            yield place, "the model has no such ages"
        elif group.gravity is None:
            yield from written(group, place, "residency", "regions", "forbidden", why="there is no `gravity`")


def _parameters(spec: ModelSpec) -> Unused:
    linked = {name for parameter in spec.declared.values() if parameter.link for name in linked_names(parameter.link)}
    for name, parameter in spec.declared.items():
        if name.startswith("parameters.") and name not in linked:
            yield name, "nothing is linked to it"
        if parameter.start is None:
            yield from written(parameter, name, "log", "phase", why="the parameter is not estimated")


def _curves(spec: ModelSpec) -> Unused:
    used = {name for stock in spec.stocks for name in _curves_used(spec, stock)}
    links = " ".join(parameter.link or "" for parameter in spec.declared.values())
    for name, curve in spec.selectivity.items():
        key = f"selectivity.{name}"
        if name not in used and f"{key}." not in links:
            yield key, "no fleet or index uses it"
        if name in spec.drifts and not isinstance(curve, BySex):
            highest = (spec.age_list if curve.by == "age" else spec.length_midpoints).max(initial=0)
            if spec.drifts[name].knots[-2] >= highest > 0:
                yield f"the last of {key}.drift.knots", f"two of them are at or past the last {curve.by}"
        if spec.sexes == 1:
            yield from written(curve, key, "female_scale", why="there is one sex")
        if isinstance(curve, Logistic) and "young_until" not in curve.model_fields_set:
            yield from written(curve, key, "young_scale", why="there is no `young_until`")
        if isinstance(curve, Logistic) and "young_scale" not in curve.model_fields_set:
            yield from written(curve, key, "young_until", why="there is no `young_scale`")


def _heights(spec: ModelSpec) -> Unused:
    for fleet_name, fleet in spec.fleets.items():
        for periods in fleet.selectivity.values():
            names = [period.curve for period in periods if period.curve]
            curves = {name: spec.selectivity[name] for name in spec.curve_parts(names)}
            if len(names) < 2 or not any(map(needs_scaling, curves.values())):
                continue
            for name in names:
                if getattr(spec.selectivity[name], "height", None):
                    why = "the curve of each of its periods is scaled to a peak of 1"
                    yield f"within a period of fleets.{fleet_name}, selectivity.{name}.height", why


def _series(spec: ModelSpec, data: ModelData) -> Unused:
    for (name, stock), index in spec.series("indices").items():
        if not len(data.indices[name, stock].rows):
            why = f"the series has no values of {stock} to fit"
            yield from written(index, f"indices.{name}", "weight", "max_catchability", why=why)
        if index.measure == "numbers":
            yield from written(index, f"indices.{name}", "survey_weight", why="the series counts numbers")
        if not index.future:
            yield from written(index, f"indices.{name}", "future_gear", why="the series has future = false")
    for section in ("age_compositions", "length_compositions", "age_length_keys"):
        for (name, _), sample in spec.series(section).items():
            yield from _sample(f"{section}.{name}", sample)
            if not any(spec.fleets[fleet].retention for fleet in spec.source_of(name, sample)[0]):
                yield from written(sample, f"{section}.{name}", "part", why="it is not from a fleet with `retention`")


def _sample(key: str, sample: object) -> Unused:
    if getattr(sample, "survey", None):
        yield from written(sample, key, "fleets", why="the sample is from its `survey`")
    if getattr(sample, "counts_fish", False):
        yield from written(sample, key, "min_sd", why="the likelihood is multinomial")
    else:
        yield from written(sample, key, "sample_size", why='it needs likelihood = "multinomial"')
