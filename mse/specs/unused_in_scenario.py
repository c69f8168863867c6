"""Finds the settings of a scenario that can have no effect on its models. Each is (its key, why not)."""

from collections.abc import Collection, Sequence

from mse.specs.future import ANY_TAC, Change, Future, Scope
from mse.specs.model import ModelSpec
from mse.specs.scenario import ScenarioSpec
from mse.specs.settings import Unused, written

_OF_INDICES = ("catchability", "hyperstability", "missing", "index_noise")


def unused_in_scenario(
    spec: ScenarioSpec, models: Sequence[ModelSpec], controls: Collection[str], asked_for: Collection[str]
) -> Unused:
    """`controls` are those that the procedures were seen to set, such as "effort" or "tac.cod"."""
    if len(spec.models) == 1:
        yield from written(spec.models[0], "models", "weight", why="there is one set of models")
    if spec.parameter_uncertainty and not any(model.estimates_anything for model in models):
        yield "parameter_uncertainty", "the models estimate nothing"
    gears = {gear for model in models for index in model.series("indices").values() for gear in index.gears}
    for gear in spec.check.gears:
        if gear not in gears:
            yield f"check.gears.{gear}", "no index has this gear"

    futures = {"future": spec.future} | {f"trials.{name}": trial for name, trial in spec.trials.items()}
    for place, future in futures.items():
        yield from _future(place, future, models)
        yield from _errors(place, future, models)
        yield from _of_what_is_asked_for(place, future, spec.future, asked_for)
        yield from _of_controls(place, future, models, controls, bool(spec.tacs))
    for name, trial in spec.trials.items():
        if not trial.past and trial.over(spec.future).model_dump() == spec.future.model_dump():
            yield f"trials.{name}", "it is the same as the base case"


def _future(place: str, future: Future, models: Sequence[ModelSpec]) -> Unused:
    indices = [index for model in models for index in model.series("indices").values() if index.future]
    if not any(index.fleet for index in indices):
        yield from written(future, place, "cpue_autocorrelation", why="no CPUE series is projected")
    if all(len(model.fleets) == len(model.stocks) == 1 and not model.data.male_shares for model in models):
        yield from written(future, place, "share_years", why="there is one fleet and one stock")
    for key, scope in future.scopes():
        if not any(_reaches(key, scope, model) for model in models):
            need = "a projected index" if key in _OF_INDICES else "a fleet that catches them"
            need = "a series of ages or lengths" if key == "sample_size" else need
            need = {"bycatch": "a bycatch fleet", "effort_creep": "a fleet that is not bycatch"}.get(key, need)
            need = "a fleet that catches both them and another stock" if key == "stock_share" else need
            yield f"{place}.{key}", f"the stocks that it covers lack {need}"
        elif isinstance(scope, Change) and "factor" not in scope.model_fields_set:
            if "per_year" not in scope.model_fields_set:
                yield f"{place}.{key}", "it has no `factor` or `per_year`"
            else:
                yield from written(scope, f"{place}.{key}", "ramp", why="there is no `factor`")


def _errors(place: str, future: Future, models: Sequence[ModelSpec]) -> Unused:
    if future.resample_recruitment:
        keys = ("recruitment_sigma", "recruitment_autocorrelation", "recruitment_correlation")
        yield from written(future, place, *keys, why="recruitment is resampled")
    for entry in future.recruitment_correlation:
        if all(sum(map(entry.covers, model.stocks)) < 2 for model in models):
            yield f"{place}.recruitment_correlation", "it needs two stocks"
    for of_series in future.index_correlation:
        covered = [
            [index.future and of_series.covers(stock, name) for (name, stock), index in model.series("indices").items()]
            for model in models
        ]
        if max(map(sum, covered)) < 2:
            yield f"{place}.index_correlation", "it needs two projected series"
    if not future.biology.years:
        yield from written(future.biology, f"{place}.biology", "with_curves", why="there is no `mean` or `resample`")
    elif not any(model.curve_columns for model in models):
        yield from written(future.biology, f"{place}.biology", "with_curves", why="no curve is a table")


def _of_what_is_asked_for(place: str, future: Future, base: Future, asked_for: Collection[str]) -> Unused:
    sd = future.assessment_sd if "assessment_sd" in future.model_fields_set else base.assessment_sd
    if "ages" not in asked_for and "lengths" not in asked_for:
        yield from written(future, place, "sample_size", why="no procedure asks for ages or lengths")
    if "fleet_catches" not in asked_for:
        yield from written(future, place, "recorded_catch_sd", why="no procedure asks for the fleets' catches")
    if "estimate" not in asked_for:
        keys = ("assessment_bias", "assessment_sd", "assessment_autocorrelation")
        yield from written(future, place, *keys, why="no procedure takes its estimate from the short cut")
    elif sd == 0:
        yield from written(future, place, "assessment_autocorrelation", why="assessment_sd is 0")


def _of_controls(
    place: str, future: Future, models: Sequence[ModelSpec], controls: Collection[str], has_agreed_tacs: bool
) -> Unused:
    kinds = {name.partition(".")[0] for name in controls}
    stocks = {stock for model in models for stock in model.stocks}
    is_mixed = any(len(fleet.selectivity) > 1 for model in models for fleet in model.fleets.values())
    if "effort" not in kinds:
        yield from written(future, place, "effort_sd", "effort_creep", why="no procedure was seen to limit effort")
    elif ANY_TAC not in controls and not has_agreed_tacs:
        yield from written(future, place, "catch", "catch_sd", why="no procedure was seen to set a TAC")
    if "closed" not in kinds:
        yield from written(future, place, "effort_moved", why="no procedure was seen to close a region")
    if not is_mixed:
        yield from written(future, place, "mixed_quotas", why="no fleet catches two stocks")
    elif not any(f"tac.{stock}" in controls for stock in stocks):
        yield from written(future, place, "mixed_quotas", why="no procedure was seen to set a TAC by stock")


def _reaches(key: str, scope: Scope, model: ModelSpec) -> bool:
    if key in ("bycatch", "effort_creep"):
        of_its_kind = [name for name, fleet in model.fleets.items() if bool(fleet.bycatch) == (key == "bycatch")]
        return any(scope.covers(fleets=name) for name in of_its_kind)
    if key == "sample_size":
        sampled = [*model.series("age_compositions"), *model.series("length_compositions")]
        return any(scope.covers(samples=name, stocks=stock) for name, stock in sampled)
    if key in _OF_INDICES:
        projected = [pair for pair, index in model.series("indices").items() if index.future]
        return any(scope.covers(series=name, stocks=stock) for name, stock in projected)
    if key not in ("stock_share", "selectivity_shift"):
        return True
    for name, fleet in model.fleets.items():
        covered = [scope.covers(fleets=name, stocks=stock) for stock in fleet.selectivity]
        if any(covered) and (key == "selectivity_shift" or not all(covered)):
            return True
    return False
