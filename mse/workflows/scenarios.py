"""From a scenario file and a user's options to an experiment that is ready to run."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mse.analysis.point_names import check_point
from mse.analysis.statistics import UserStatistic, choose_statistics
from mse.conditioning.conditioned import OperatingModel
from mse.data.models import Model, Only, axes_of, load_models
from mse.errors import InputError, suggest
from mse.files.cautions import announce
from mse.files.library import find, name_of
from mse.projection.assessment_feeds import feeds_of
from mse.projection.outlook import EstimationModel, Outlook
from mse.projection.points import Reference
from mse.projection.sample_audit import audit_samples
from mse.runs.drawing import draws_for_run
from mse.runs.experiment import Experiment
from mse.runs.fitting import operating_models
from mse.runs.workers import Workers
from mse.specs.future import ANY_TAC, Future
from mse.specs.scenario import BASE_TRIAL, MAX_PROJECTION_YEARS, ModelEntry, ScenarioSpec, read_scenario
from mse.specs.shorthand import whole_series
from mse.workflows.assessment_audit import audit_assessments
from mse.workflows.audit import audit_run, forced_discards, stocks_mostly_on_cap
from mse.workflows.candidates import Candidate, Procedures, from_entry, from_python
from mse.workflows.estimation_models import estimation_models
from mse.workflows.outputs import choose_outputs, seen_in_use


@dataclass(frozen=True)
class Scenario:
    """Checked, with its files loaded. Nothing is fitted or projected yet."""

    source: Path
    spec: ScenarioSpec
    candidates: list[Candidate]
    models: dict[str, list[Model]]  # by trial
    weights: np.ndarray
    years: range

    def future(self, trial: str) -> Future:
        return self.spec.future if trial == BASE_TRIAL else self.spec.trials[trial].over(self.spec.future)

    def _outlooks(
        self, fitted: Mapping[int, list[OperatingModel]], estimators: Mapping[Model, Mapping[str, EstimationModel]]
    ) -> dict[str, list[Outlook]]:
        """By trial. `fitted` is by the identity of a list of models, which trials may share."""
        asked_for = frozenset(name for candidate in self.candidates for name in candidate.manager.simulated_for)
        found: dict[str, list[Outlook]] = {trial: [] for trial in self.models}
        for trial, models in self.models.items():
            for model, om in zip(models, fitted[id(models)], strict=True):
                outlook = Outlook(om, self.future(trial), self.years[0], self.years[-1], self.spec.future)
                feeds = [feeds_of(one.model, model, outlook.start) for one in estimators[model].values()]
                needed = asked_for.union(*(feed.asks_for for feed in feeds))
                found[trial].append(replace(outlook, asked_for=needed, estimation_models=estimators[model]))
        return found

    def experiment(self, workers: Workers, extra: Mapping[str, UserStatistic] | None = None) -> Experiment:
        spec, first = self.spec, self.models[BASE_TRIAL][0].spec
        specs = [model.spec for models in self.models.values() for model in models]
        managers = [candidate.manager for candidate in self.candidates]
        assessments = [manager.assessment for manager in managers if manager.assessment]
        choose = partial(
            choose_statistics, spec, self.source, self.years, specs, extra or {}, has_assessments=bool(assessments)
        )
        statistics, digest = choose()  # so that a mistake in them shows before anything is fitted
        sets = {id(models): models for models in self.models.values()}
        every_model = [model for models in sets.values() for model in models]
        estimators = estimation_models(assessments, every_model, self.years[0], self.source.parent, workers)
        fitted = {key: operating_models(models, workers) for key, models in sets.items()}
        uncertain = [om for oms in fitted.values() for om in oms if spec.parameter_uncertainty and len(om.position)]
        draws, cautions = draws_for_run(uncertain, spec.replicates, spec.seed, workers)
        first_year, last_year = self.years[0], self.years[-1]
        outlooks = self._outlooks(fitted, estimators)

        controls, samples = seen_in_use(spec, managers, outlooks[BASE_TRIAL][0])
        has_discards = any(model.has_discards for model in specs)
        is_detailed = bool(controls - {ANY_TAC}) or has_discards or any(model.has_bycatch for model in specs)
        if is_detailed:
            may_discard = has_discards or any(any(forced_discards(spec, model, controls)) for model in specs)
            statistics, digest = choose(is_detailed=True, may_discard=may_discard)
        outputs = choose_outputs(spec, outlooks[BASE_TRIAL], managers, statistics, is_detailed)
        outlooks = {
            trial: [replace(outlook, points=outputs.points, with_details=outputs.with_details) for outlook in of_trial]
            for trial, of_trial in outlooks.items()
        }
        statistics.without_msy = stocks_mostly_on_cap(outlooks[BASE_TRIAL], self.weights)
        cautions += audit_run(spec, outlooks, self.weights, controls)
        if samples:
            cautions += [caution for outlook in outlooks[BASE_TRIAL] for caution in audit_samples(outlook, samples)]
        cautions += audit_assessments(outlooks[BASE_TRIAL], cautions)
        about = {name: one.describe(name, first.units.mass) for name, one in statistics.chosen.items()}
        announce(cautions)
        resolved = {"first_year": first_year, "window": spec.window or (first_year, last_year), "store": outputs.store}
        return Experiment(
            name=name_of(self.source),
            spec=spec.model_copy(update=resolved),
            managers=managers,
            more_envelopes=outputs.more_envelopes,
            outlooks=outlooks,
            cautions=cautions,
            weights=self.weights,
            measure=statistics,
            statistics=about,
            code_digest=digest + "".join(candidate.digest for candidate in self.candidates),
            draws=draws,
        )


def load_scenario(
    name: str | Path,
    *,
    procedures: Procedures | None = None,
    only: Only | None = None,
    trials: list[str] | None = None,
    **overrides: Any,
) -> Scenario:
    source = find("scenario", name)
    spec = read_scenario(source, **overrides)
    try:
        candidates = _candidates(spec, procedures, source.parent)
        kept = {name: spec.trials[_known("trial", name, spec.trials)] for name in trials or () if name != BASE_TRIAL}
        changes = {
            "models": _narrowed(spec.models, only or {}, source.parent),
            "procedures": [c.entry for c in candidates],
        }
        spec = spec.model_copy(update=changes | ({} if trials is None else {"trials": kept}))
        models, weights = _models(spec, {}, source.parent)
        by_trial = {
            name: _models(spec, trial.past, source.parent)[0] if trial.past else models
            for name, trial in spec.trials.items()
        }
        scenario = Scenario(source, spec, candidates, {BASE_TRIAL: models} | by_trial, weights, _years(spec, models))
        _check_names_and_years(scenario)
        _check_points(scenario)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return scenario


def _known(kind: str, name: str, choices: Any) -> str:
    if name not in choices:
        raise InputError(f"there is no {kind} '{name}'. {suggest(name, choices)}")
    return name


def _candidates(spec: ScenarioSpec, procedures: Procedures | None, near: Path) -> list[Candidate]:
    given = (
        from_python(procedures, spec.procedures, near) if procedures else [from_entry(e, near) for e in spec.procedures]
    )
    if not given:
        raise InputError("there is no procedure to run. List some under `procedures`, or use --procedure.")
    labels = [candidate.manager.label for candidate in given]
    for label in labels:
        if labels.count(label) > 1:
            raise InputError(f"two procedures are labelled '{label}'. Give each its own `label`.")
    return given


def _narrowed(entries: list[ModelEntry], only: Only, near: Path) -> list[ModelEntry]:
    """Each level in `only` applies to the model sets that have its axis. The axis `model` chooses among the sets."""
    levels = {
        axis: [str(v) for v in ([given] if isinstance(given, str | int) else given)] for axis, given in only.items()
    }
    sources = [find("model", entry.name, near) for entry in entries]
    names = [_known("model", name, list(map(name_of, sources))) for name in levels.pop("model", [])]
    kept = [
        (entry, axes_of(path))
        for entry, path in zip(entries, sources, strict=True)
        if not names or name_of(path) in names
    ]
    for axis in levels:
        _known("axis", axis, [name for _, axes in kept for name in axes])
    return [
        entry.model_copy(update={"only": entry.only | {a: v for a, v in levels.items() if a in axes}})
        for entry, axes in kept
    ]


def _models(spec: ScenarioSpec, changes: dict[str, Any], near: Path) -> tuple[list[Model], np.ndarray]:
    """Each set has its entry's weight, shared among its models as their own weights are."""
    sets = [load_models(entry.name, only=entry.only, changes=changes, near=near) for entry in spec.models]
    models = [model for of_set in sets for model in of_set]
    weights = [
        entry.weight * m.weight / sum(o.weight for o in of_set)
        for entry, of_set in zip(spec.models, sets, strict=True)
        for m in of_set
    ]
    first, seen = models[0], set()
    for model in models:
        if model.label in seen:
            raise InputError(f"models: {model.label} is listed twice.")
        seen.add(model.label)
        if (
            set(model.spec.stocks) != set(first.spec.stocks)
            or model.spec.units.mass != first.spec.units.mass
            or model.spec.units.of_spawning != first.spec.units.of_spawning
            or model.spec.units.numbers != first.spec.units.numbers
        ):
            raise InputError(f"models: {first.label} and {model.label} must have the same stocks and units.")
    return models, np.array(weights) / math.fsum(weights)


def _years(spec: ScenarioSpec, models: list[Model]) -> range:
    ends = sorted({model.spec.years[1] for model in models})
    if spec.first_year is None and len(ends) > 1:
        raise InputError(f"the models end in different years ({', '.join(map(str, ends))}), so give `first_year`.")
    first = ends[0] + 1 if spec.first_year is None else spec.first_year
    if first <= max(model.spec.years[0] for model in models):
        raise InputError(f"first_year: {first} must be after the first year of every model.")
    if spec.last_year < first:
        raise InputError(f"last_year: {spec.last_year} is before the first year of the projection, {first}.")
    if spec.last_year - min(first, ends[0] + 1) >= MAX_PROJECTION_YEARS:
        raise InputError(f"last_year: the limit is {MAX_PROJECTION_YEARS} years of projection.")
    return range(first, spec.last_year + 1)


def _check_names_and_years(scenario: Scenario) -> None:
    """A setting that could have no effect is a mistake."""
    spec, years, models = scenario.spec, scenario.years, scenario.models[BASE_TRIAL]
    within = f"the projection, {years[0]} to {years[-1]}"
    earliest = min(years[0] - 1, *(model.spec.years[1] for model in models))
    fixed = [("fixed_tacs", year, years[0]) for entry in spec.procedures for year in entry.fixed_tacs]
    for key, year, first in (
        [("tacs", year, earliest) for year in spec.tacs] + fixed + [("window", y, years[0]) for y in spec.window or ()]
    ):
        if not first <= year <= years[-1]:
            raise InputError(f"{key}: {year} is outside {within}.")
        if key == "fixed_tacs" and year in spec.tacs:
            raise InputError(f"the TAC of {year} is under both `tacs` and `fixed_tacs`. Keep one.")
    for trial, of_trial in scenario.models.items():
        place, future = "future" if trial == BASE_TRIAL else f"trials.{trial}", scenario.future(trial)
        choices = {
            "stocks": list(of_trial[0].spec.stocks),
            "fleets": list(dict.fromkeys(fleet for model in of_trial for fleet in model.spec.fleets)),
            "series": list(
                dict.fromkeys(
                    key[0] for m in of_trial for key, index in m.spec.series("indices").items() if index.future
                )
            ),
        }
        choices["samples"] = [
            name for m in of_trial for name in (*m.spec.age_compositions, *m.spec.length_compositions)
        ]
        choices["series"] = list(dict.fromkeys([*map(whole_series, choices["series"]), *choices["series"]]))
        named = [("fleet_shares", "fleets", list(future.fleet_shares or ()))]
        for key, scope in future.scopes():
            named += [(key, kind, getattr(scope, kind, None) or []) for kind in choices]
            if (scope.first or 0) > years[-1] or (scope.last or years[0]) < years[0]:
                raise InputError(f"{place}.{key}: its years are outside {within}.")
        for key in ("recruitment_correlation", "index_correlation"):
            named += [
                (key, kind, getattr(entry, kind, None) or []) for entry in getattr(future, key) for kind in choices
            ]
        for model in of_trial:
            known = range(model.spec.years[0], min(model.spec.years[1] + 1, years[0]))
            if future.biology.years and not (future.biology.years[0] in known and future.biology.years[-1] in known):
                raise InputError(
                    f"{place}.biology: give years of the history of {model.label}, {known[0]} to {known[-1]}."
                )
        for key, kind, names in named:
            for name in (name for name in names if name not in choices[kind]):
                raise InputError(
                    f"{place}.{key}: '{name}' is not among the projected {kind}. {suggest(name, choices[kind])}"
                )
    for stock in [*spec.check.limit_years, *(stock for factors in spec.check.gears.values() for stock in factors)]:
        _known("stock (under [check])", stock, models[0].spec.stocks)
    for series in (spec.check.discrepancies or {}).values():
        _known("series (under [check])", series, [name for model in models for name in model.spec.indices])


def _check_points(scenario: Scenario) -> None:
    spec, models = scenario.spec, [model.spec for model in scenario.models[BASE_TRIAL]]
    for name in spec.reference_points:
        check_point("reference_points", name, models)
    check_point("kobe.biomass", spec.kobe.biomass, models, "biomass")
    check_point("kobe.fishing", spec.kobe.fishing, models, "fishing")
    for label, rule in (candidate.manager for candidate in scenario.candidates):
        if isinstance(rule, Reference):
            check_point(f"procedure {label}", rule.point, models, "fishing")
