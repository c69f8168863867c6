"""Finds the settings of a scenario that can have no effect on its models. Each is (its key, why not)."""

from collections.abc import Sequence

from mse.specs.future import Change, Future, Scope
from mse.specs.model import ModelSpec
from mse.specs.scenario import ScenarioSpec
from mse.specs.settings import Unused, written

_OF_INDICES = ("catchability", "hyperstability", "missing", "index_noise")


def unused_in_scenario(spec: ScenarioSpec, models: Sequence[ModelSpec]) -> Unused:
    if len(spec.models) == 1:
        yield from written(spec.models[0], "models", "weight", why="there is one set of models")
    estimates = any(parameter.start is not None for model in models for parameter in model.declared.values())
    if spec.parameter_uncertainty and not estimates:
        yield "parameter_uncertainty", "the models estimate nothing"
    gears = {gear for model in models for index in model.series("indices").values() for gear in index.gears}
    for gear in spec.check.gears:
        if gear not in gears:
            yield f"check.gears.{gear}", "no index has this gear"

    futures = {"future": spec.future} | {f"trials.{name}": trial for name, trial in spec.trials.items()}
    for place, future in futures.items():
        if spec.parameter_uncertainty and estimates and future.uncertain_ages:
            yield from written(future, place, "uncertain_ages", why="the drawn parameters give the young their error")
        yield from _future(place, future, models)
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
            need = "a fleet that catches both them and another stock" if key == "stock_share" else need
            yield f"{place}.{key}", f"the stocks that it covers lack {need}"
        elif isinstance(scope, Change) and "factor" not in scope.model_fields_set:
            if "per_year" not in scope.model_fields_set:
                yield f"{place}.{key}", "it has no `factor` or `per_year`"
            else:
                yield from written(scope, f"{place}.{key}", "ramp", why="there is no `factor`")


def _reaches(key: str, scope: Scope, model: ModelSpec) -> bool:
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
