"""Gathers the cautions of a conditioned set of models, or of a run."""

import logging
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from mse.analysis.measures import OF_ESTIMATES
from mse.analysis.quantiles import effective_replicates
from mse.conditioning.audit import audit_model
from mse.conditioning.conditioned import OperatingModel
from mse.data.models import Model
from mse.data.unused_settings import spare_lengths
from mse.files.cautions import Caution
from mse.projection.audit import audit_fleets, audit_outlook, biology_varies
from mse.projection.outlook import Outlook
from mse.runs.statistic_labels import statistic_label
from mse.specs.future import Future
from mse.specs.model import ModelSpec
from mse.specs.scenario import BASE_TRIAL, ScenarioSpec
from mse.specs.unused_in_scenario import unused_in_scenario

log = logging.getLogger("mse")
_FEWEST_FOR_A_RISK = 60  # with fewer, a risk of 5% may well show in none of them
_FEWEST_EVENTS = 10  # expected at a stated limit


def _unused_inputs(models: Sequence[Model], *, has_size_limit: bool = False) -> Iterator[Caution]:
    """A setting that acts in any model of a set is not unused."""
    sizes = Counter(model.source for model in models)
    counts = Counter((model.source, finding) for model in models for finding in dict.fromkeys(model.unused))
    for (source, finding), count in counts.items():
        if count == sizes[source]:
            yield Caution("unused_input", f"in {source.parent.name}/{source.name}, {finding}", subject=finding)
    spare = Counter((model.source, *pair) for model in models for pair in spare_lengths(model.spec, model.data))
    for source, size in sizes.items():
        reasons = {key: why for (of_source, key, why), count in spare.items() if of_source == source and count == size}
        if reasons and not has_size_limit:
            log.warning(
                "%s: %s not used, since %s.",
                source,
                ", ".join(reasons) + (" are" if len(reasons) > 1 else " is"),
                max(reasons.values(), key=len),
            )


def audit_fits(oms: Sequence[OperatingModel]) -> list[Caution]:
    """With those that a projection on the default settings would have."""
    cautions = list(_unused_inputs([om.model for om in oms]))
    for om in oms:
        if om.fit and not om.fit.converged:
            finding = f"the fit stopped with a gradient of {om.fit.max_gradient:.2g}"
            cautions.append(Caution("not_converged", finding, om.model.label))
            continue
        next_year = om.spec.years[1] + 1
        cautions += audit_model(om) + audit_outlook(Outlook(om, Future(), next_year, next_year))
    return cautions


def audit_run(
    spec: ScenarioSpec, outlooks: Mapping[str, Sequence[Outlook]], weights: np.ndarray, controls: Collection[str]
) -> list[Caution]:
    """Of the base case, and whatever is new in a trial that changes the past. `controls` are those seen in use."""
    base = outlooks[BASE_TRIAL]
    cautions = _audit_outlooks(base, controls)
    known = {(caution.kind, caution.om, caution.stock, caution.subject) for caution in cautions}
    for trial, of_trial in outlooks.items():
        if of_trial[0].om is base[0].om:
            continue
        for caution in _audit_outlooks(of_trial, controls):
            if (caution.kind, caution.om, caution.stock, caution.subject) not in known:
                finding = f"in the trial {trial}, {caution.finding}"
                cautions.append(caution._replace(finding=finding, subject=f"{trial} {caution.subject}"))

    for key, why in unused_in_scenario(spec, [outlook.om.spec for outlook in base], controls, base[0].asked_for):
        cautions.append(Caution("unused_input", f"in the scenario, {key} has no effect: {why}", subject=key))
    cautions += _audit_discards(spec, base, controls)
    for trial, of_trial in outlooks.items():
        if of_trial[0].future.biology.years and not any(map(biology_varies, of_trial)):
            key = "future.biology" if of_trial[0].future.biology == spec.future.biology else f"trials.{trial}.biology"
            finding = f"in the scenario, {key} has no effect: the at_age table is the same then as in the last year"
            cautions.append(Caution("unused_input", finding, subject=key))
    states_a_risk = any((entry.measure or name).startswith("risk") for name, entry in spec.statistics.items())
    count = effective_replicates(weights, spec.replicates)
    in_effect = " (in effect, given the weights)" * (round(count) != len(weights) * spec.replicates)
    if states_a_risk and count < _FEWEST_FOR_A_RISK - 0.5:
        finding = f"{count:.0f} replicates{in_effect} cannot tell a risk of 5% from none, "
        finding += f"which takes {_FEWEST_FOR_A_RISK} or more"
        cautions.append(Caution("few_replicates", finding))
    return cautions


def forced_discards(spec: ScenarioSpec, model: ModelSpec, controls: Collection[str]) -> Iterator[tuple[str, str, str]]:
    """Each fleet and stock of which these controls make it throw back fish that it would have kept, and why."""
    fishes_on = any(future.mixed_quotas == "last" for future in (spec.future, *spec.trials.values()))
    for name, fleet in model.fleets.items():
        for stock in fleet.selectivity:
            if {"min_size", f"min_size.{name}", f"min_size.{stock}"} & set(controls):
                yield name, stock, "under the minimum size"
            elif fishes_on and f"tac.{stock}" in controls and len(fleet.selectivity) > 1 and not fleet.bycatch:
                yield name, stock, "over a quota"


def _audit_discards(spec: ScenarioSpec, outlooks: Sequence[Outlook], controls: Collection[str]) -> Iterator[Caution]:
    for om in (outlook.om for outlook in outlooks):
        for fleet, stock, why in forced_discards(spec, om.spec, controls):
            if stock not in om.spec.fleets[fleet].discard_mortality:
                finding = f"all the {stock} that {fleet} throws back {why} are taken to die"
                yield Caution("assumed_discards", finding, om.model.label, stock, subject=fleet)


def _audit_outlooks(outlooks: Sequence[Outlook], controls: Collection[str]) -> list[Caution]:
    has_size_limit = any(name.startswith("min_size") for name in controls)
    cautions = list(_unused_inputs([outlook.om.model for outlook in outlooks], has_size_limit=has_size_limit))
    for outlook in outlooks:
        cautions += [*audit_model(outlook.om), *audit_outlook(outlook), *audit_fleets(outlook)]
    return cautions


def stocks_mostly_on_cap(outlooks: Sequence[Outlook], weights: np.ndarray) -> list[str]:
    """Those whose FMSY is only the cap, in models with half of the weight or more."""
    on_cap: dict[str, float] = dict.fromkeys(outlooks[0].om.spec.stocks, 0.0)
    for outlook, weight in zip(outlooks, weights, strict=True):
        is_on_cap = outlook.reference_points.is_on_cap
        for stock, is_on in zip(outlook.om.spec.stocks, is_on_cap, strict=True):
            on_cap[stock] += weight * is_on
    return [stock for stock, weight in on_cap.items() if weight > 0.5 - 1e-9]


def audit_stated_risk(label: str, limit: float, weights: np.ndarray, replicates: int) -> list[Caution]:
    """For a probability that a tuning aims at or keeps under."""
    count, rarer = effective_replicates(weights, replicates), min(limit, 1 - limit)
    if rarer <= 0 or count * rarer >= _FEWEST_EVENTS - 1e-9:
        return []
    finding = f"a limit of {limit:g} on {label} rests on about {count * rarer:.2g} of {count:.0f} replicates, "
    finding += f"and needs {np.ceil(_FEWEST_EVENTS / rarer * replicates / count - 1e-9):,.0f} of each model"
    return [Caution("few_replicates", finding, subject=label)]


def audit_statistics(
    table: pd.DataFrame, about: Mapping[str, Mapping[str, object]], known: Sequence[Caution]
) -> list[Caution]:
    """For the blanks in performance.csv that no other caution explains."""
    explained = {caution.stock for caution in known if caution.kind in ("no_msy", "fmsy_on_cap")}
    blank = table[table["value"].isna()]
    cautions = []
    for (name, stock), rows in blank.groupby(["statistic", "stock"], sort=False):
        if about[name]["measure"] in OF_ESTIMATES:  # blank for a procedure that makes none
            continue
        if stock in explained and about[name]["measure"] != "relative_index" and not about[name].get("other_points"):
            continue
        label, trials = statistic_label(name, stock), ", ".join(rows["trial"].unique())
        finding = f"{label} has no value in some replicates of {trials}, which lack what it is measured against"
        cautions.append(Caution("missing_statistic", finding, stock=stock, subject=name))
    return cautions


def audit_trials(table: pd.DataFrame, known: Sequence[Caution]) -> list[Caution]:
    """For a trial that changed nothing in performance.csv, such as one of the indices under a constant catch."""
    by_trial = {trial: rows[["value", "p5", "p95"]].to_numpy() for trial, rows in table.groupby("trial", sort=False)}
    base, cautions = by_trial.pop(BASE_TRIAL), []
    for trial, values in by_trial.items():
        is_explained = any(caution.subject.startswith(f"trials.{trial}") for caution in known)
        if np.array_equal(values, base, equal_nan=True) and not is_explained:
            finding = f"the trial {trial} changes no statistic of these procedures"
            cautions.append(Caution("unused_input", finding, subject=f"trials.{trial}"))
    return cautions
