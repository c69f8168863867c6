"""Cautions about the assessments that are refitted inside the loop."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from mse.conditioning.audit import audit_model
from mse.conditioning.failures import REASONS
from mse.data.arrays import IndexData
from mse.data.models import Model
from mse.files.cautions import Caution
from mse.projection.assessment_feeds import feeds_of
from mse.projection.outlook import EstimationModel, Outlook
from mse.projection.sample_plans import RECENT_YEARS, plan_samples
from mse.runs.results import each_trial
from mse.specs.model import ModelSpec
from mse.specs.scenario import BASE_TRIAL

_OTHER_VALUE = 0.05  # in the log, between two models' tables


def audit_assessments(outlooks: Sequence[Outlook], known: Sequence[Caution]) -> list[Caution]:
    """A doubt about an estimation model's fit is not said again where an operating model has the same."""
    said, cautions = {(caution.kind, caution.stock, caution.subject) for caution in known}, []
    for outlook in outlooks:
        for estimation in outlook.estimation_models.values():
            for caution in audit_estimation_model(estimation):
                if (caution.kind, caution.stock, caution.subject.removeprefix("estimation ")) not in said:
                    cautions.append(caution)
            findings = [*_unfed_series(outlook, estimation.model), *_other_values(outlook.om.model, estimation.model)]
            findings += _other_settings(outlook.om.spec, estimation.model.spec)
            for subject, finding in findings:
                finding = f"in the estimation model {estimation.model.label}, {finding}"
                cautions.append(Caution("assessment_data", finding, outlook.om.model.label, subject=subject))
    return list(dict.fromkeys(cautions))


def audit_estimation_model(estimation: EstimationModel) -> Iterator[Caution]:
    model = estimation.model
    is_cut_short = estimation.real_fit.spec.data.until is not None  # by us, so its data are not stale
    found = [one for one in audit_model(estimation.real_fit) if not (one.kind == "stale_data" and is_cut_short)]
    found += [Caution("unused_input", finding, subject=finding) for finding in model.unused]
    if "estimation" in model.spec.model_fields_set and model.spec.estimation == "integrated":
        finding = 'estimation = "integrated" applies only to the fit to the real data, and later fits are penalised'
        found.append(Caution("unused_input", finding, subject="estimation"))
    for caution in found:
        finding = f"in the estimation model, {caution.finding}"
        yield caution._replace(finding=finding, om=model.label, subject=f"estimation {caution.subject}")


def _unfed_series(outlook: Outlook, model: Model) -> Iterator[tuple[str, str]]:
    """Those that have not ended in its own tables, and yet get nothing new."""
    observed, feeds = outlook.om.model, feeds_of(model, outlook.om.model, outlook.start)
    projected = {key for key, index in observed.spec.series("indices").items() if index.future}
    sampled = {plan.real.key for plan in plan_samples(outlook) if plan.sources}
    last_years = {
        f"the index {key[0]} of {key[1]}": feed.own_until
        for key, feed in feeds.indices.items()
        if key not in projected and model.spec.indices[key[0]][key[1]].future
    }
    last_years |= {
        key.name: one.feed.own_until for key, one in feeds.samples.items() if key not in sampled and not one.is_dropped
    }
    for (fleet, stock), feed in feeds.discards.items():
        if not feed.is_observed:
            last_years[f"the discards of {stock} by {fleet}"] = feed.own_until
    for (name, stock), data in model.data.age_length_keys.items():
        last_years[f"the age-length keys of {stock} from {name}"] = int(model.spec.year_list[data.rows].max())
    for name, last_year in last_years.items():
        if last_year >= outlook.start - RECENT_YEARS:
            yield name, f"nothing is added to {name} after {last_year}, since the operating model simulates none"
    fed = {name for names in feeds.fleets.values() for name in names}
    for name, declared in observed.spec.fleets.items():
        if name not in fed and set(declared.selectivity) & set(model.spec.stocks):
            yield f"fleet {name}", f"there is no fleet {name}, so its catch is left out"


def _other_settings(observed: ModelSpec, spec: ModelSpec) -> Iterator[tuple[str, str]]:
    # A model with no discards of its own advises on whatever its catches record.
    recorded = [fleet.recorded for fleet in observed.fleets.values() if fleet.retention]
    advised = {spec.tac_counts} if spec.has_discards else set(recorded)
    if observed.has_discards and advised != {observed.tac_counts}:
        other = next(iter(advised - {observed.tac_counts}))
        yield (
            "tac_counts",
            f"the advice is for {other}, but `tac_counts` in the operating model is {observed.tac_counts}",
        )
    for key, index in spec.series("indices").items():
        source = observed.series("indices").get(key)
        if source and index.lag is not None and index.lag < source.years_late:
            yield f"lag {key}", f"the `lag` of {key[0]} cannot be under the operating model's, {source.years_late}"


def _by_year(model: Model, data: IndexData) -> dict[int, float]:
    return dict(zip(model.spec.year_list[data.rows].tolist(), data.values.tolist(), strict=True))


def _catches(model: Model, stock: str) -> dict[int, float]:
    totals = model.data.catches[:, [unit.stock == stock for unit in model.units]].sum(axis=1)
    return {year: total for year, total in zip(model.spec.year_list.tolist(), totals.tolist(), strict=True) if total}


def _other_values(observed: Model, model: Model) -> Iterator[tuple[str, str]]:
    """Simulated values follow the operating model's table. If the other's differs, they start with a jump."""
    pairs: dict[str, tuple[Mapping[int, float], Mapping[int, float]]] = {
        f"the catch of {stock}": (_catches(model, stock), _catches(observed, stock)) for stock in model.spec.stocks
    }
    for key in model.data.indices.keys() & observed.data.indices.keys():
        both = (_by_year(model, model.data.indices[key]), _by_year(observed, observed.data.indices[key]))
        pairs[f"the index {key[0]} of {key[1]}"] = both
    for name, (own, theirs) in sorted(pairs.items()):
        year = max(own.keys() & theirs.keys(), default=None)
        if year is not None and abs(np.log(own[year] / theirs[year])) > _OTHER_VALUE:
            yield name, f"{name} is {own[year]:.4g} in {year}, where the operating model has {theirs[year]:.4g}"


def failed_fits(where: str, share: float, reasons: Iterable[str] = ()) -> list[Caution]:
    finding = ": ".join(
        filter(None, [f"{100 * share:.3g}% of the assessments of {where} failed", ", and ".join(reasons)])
    )
    return [Caution("failed_fits", finding, subject=where)] if share > 0 else []


def audit_failed_fits(results: xr.Dataset, table: pd.DataFrame) -> list[Caution]:
    """The worst first, with the ways in which they failed if those are stored."""
    failed = table[(table["statistic"] == "failed_fits") & (table["value"] > 0)]
    found = []
    for data in each_trial(results) if len(failed) else ():
        trial = data.attrs["trial"]
        for row in failed[failed["trial"] == trial].itertuples():
            ways = data["failed_fit"].sel(procedure=row.procedure).values if "failed_fit" in data else np.zeros(0)
            counts = {reason: int((ways == way).sum()) for way, reason in REASONS.items()}
            reasons = [f"{count:,} {reason}" for reason, count in counts.items() if count]
            where = row.procedure if trial == BASE_TRIAL else f"{row.procedure} in the trial {trial}"
            found += [(row.value, caution) for caution in failed_fits(where, row.value, reasons)]
    return [caution for _, caution in sorted(found, reverse=True)]
