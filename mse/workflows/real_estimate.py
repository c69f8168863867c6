"""The estimate that a procedure gets in real advice: that of its own assessment, or else the model's fit."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mse.data.arrays import CompositionData, IndexData
from mse.data.models import Model
from mse.data.series_tables import usual_interval
from mse.errors import InputError
from mse.files.cautions import Caution
from mse.management.compositions import SECTIONS
from mse.management.estimate import Estimate
from mse.population.history import state_after
from mse.projection.assessment_feeds import Feed, feeds_of
from mse.projection.assessment_plan import AssessmentPlan, plan_assessment
from mse.projection.assessor import Assessor, YearsAssessment
from mse.projection.outlook import EstimationModel, Outlook, last_year_of_change
from mse.projection.sample_plans import RECENT_YEARS
from mse.projection.short_cut import Assessed, plan_short_cut
from mse.runs.fitting import operating_models
from mse.runs.workers import Workers
from mse.specs.assessment import OWN, Assessment
from mse.specs.future import Future
from mse.workflows.assessment_audit import audit_estimation_model
from mse.workflows.audit import audit_fits
from mse.workflows.estimation_models import as_first_known, declared_model
from mse.workflows.real_data_audit import TOO_STALE, WatchedObservations

_MOST_LATER_YEARS = 10


class RealEstimates(NamedTuple):
    by_stock: dict[str, Estimate]
    note: str
    cautions: list[Caution]
    why_it_failed: Callable[[int], str] = str


def _one_of_a_set(model: Model, count: int) -> Caution:
    return Caution("one_of_a_set", f"the estimate is that of {model.label} alone, the first of {count} models")


def real_estimates(models: Sequence[Model], future: Future, year: int) -> RealEstimates:
    """For advice given in `year`, from the first of the `models`."""
    if not models:
        raise InputError("this rule needs an estimate of the stock. Give --model, the latest assessment.")
    model = models[0]
    start = model.spec.years[1] + 1
    if start not in (year, year + 1):
        raise InputError(
            f"{model.source} ends in {start - 1}, so its estimate serves for --year {start - 1} or {start}, and not "
            f"{year}. Give the assessment that ends in {year - 1}: import it, or add the new data and condition again."
        )
    with Workers(progress=False) as workers:
        om = operating_models([model], workers)[0]
    # The reference points are those of the biology and curves at which the model ends, as in a projection.
    outlook = Outlook(om, future, start, max(year + 2, last_year_of_change(om)))
    plan = plan_short_cut(outlook)
    assessed = plan.last_year_of_fit()
    if start == year:
        survivors = state_after(om.population, om.history, outlook.row).numbers
        assessed = Assessed(year, survivors[None], assessed.earlier_recruits)
    estimates = plan.estimates(assessed, errors=np.ones((len(plan.points), 1)))

    cautions = audit_fits([om])
    if len(models) > 1:
        cautions.append(_one_of_a_set(model, len(models)))
    return RealEstimates(estimates, f"The estimate is that of {model.label}, fitted up to {start - 1}.", cautions)


def real_assessment(
    settings: Assessment, models: Sequence[Model], future: Future, near: Path | None, data: WatchedObservations
) -> RealEstimates:
    """As in the loop, with one replicate. The first of the `models` stands for the operating model."""
    source, year = models[0], data.year
    model = declared_model(settings, source, near)
    if year > source.spec.years[1] + 1 + _MOST_LATER_YEARS:
        raise InputError(
            f"{source.source} ends in {source.spec.years[1]}, long before {year}. Add the newer data to it."
        )
    feeds = feeds_of(model, source, min(year, source.spec.years[1]) + 1)
    for key, feed in feeds.indices.items():  # a lag may have been given with the advice
        record = data.records.get(key)
        stated = model.spec.indices[key[0]][key[1]].lag if settings.model != OWN or settings.changes else 0
        lag = max(record.lag, stated or 0) if record else feed.lag
        feeds.indices[key] = feed._replace(lag=lag, is_observed=feed.is_observed and record is not None)
    with Workers(progress=False) as workers:
        real_fit = operating_models([as_first_known(model, year - 1)], workers, "estimation model")[0]
    estimation = EstimationModel(settings, model, real_fit)
    plan = plan_assessment(estimation, feeds, future, future, max(year + 2, last_year_of_change(real_fit)))
    made = Assessor(plan).assess(data)

    cautions = list(audit_estimation_model(estimation))
    if len(models) > 1 and settings.model == OWN and set(models[0].levels) - set(settings.only):
        cautions.append(_one_of_a_set(model, len(models)))
    cautions += _audit_newest_data(plan, made, year)
    note = (
        f"The estimate is that of {model.label}, refitted up to {made.last_year}. It has its own tables as far as they "
        "go, and only later years from --indices and --catches."
    )
    return RealEstimates(made.estimates, note, cautions, made.why_it_failed)


def _audit_newest_data(plan: AssessmentPlan, made: YearsAssessment, year: int) -> Iterator[Caution]:
    """The rule was tested with each series kept up. One that is far behind is refused, as for any other rule."""
    spec = plan.model.spec

    def missed(data: IndexData | CompositionData, feed: Feed) -> tuple[int, int, int]:
        """How many values it lacks, its last year, and the last that it could have."""
        years, latest = spec.year_list[data.rows[data.used[0] > 0]].tolist(), min(made.last_year, year - feed.lag)
        return ((latest - years[-1]) // usual_interval(years), years[-1], latest) if years else (0, 0, latest)

    for (name, stock), feed in plan.feeds.indices.items():
        count, last, latest = missed(made.data.indices[name, stock], feed)
        finding = f"the assessment has {name} of {stock} up to {last}, and could have it for {latest}"
        if spec.indices[name][stock].future and count >= TOO_STALE:
            raise InputError(f"{finding}. Add the newer rows. If the series has ended, give it `future = false`.")
        if spec.indices[name][stock].future and count:
            yield Caution("stale_data", finding, stock=stock, subject=name)
    for key, sample in plan.feeds.samples.items():
        count, last, latest = missed(getattr(made.data, SECTIONS[key.kind])[key[1:]], sample.feed)
        if count and last > plan.real_fit.spec.years[1] - RECENT_YEARS and not sample.is_dropped:
            finding = f"the assessment has {key.name} up to {last}, and could have them for {latest}"
            yield Caution("stale_data", finding, subject=key.name)


def describe_forecast(data: WatchedObservations) -> tuple[list[str], list[Caution]]:
    """What it assumed of this year, as an advice sheet would say, for each stock that the rule forecast."""
    notes, cautions = [], []
    for stock, tac in data.forecast_tacs.items():
        estimate = data.estimate(stock)
        f = estimate.f_for(tac)
        catch, recruits = estimate.catch(f)[0], estimate.after(f).numbers[0, 0]
        notes.append(
            f"The forecast of {stock} has a catch of {catch:.6g} in {data.year}, at an F of {f[0]:.3g}, and then "
            f"{recruits:.4g} recruits a year."
        )
        if catch < tac[0] * (1 - 1e-6):
            finding = f"by the estimate, only {catch:.4g} of this year's TAC of {tac[0]:.4g} can be caught"
            cautions.append(Caution("tac_out_of_reach", finding, stock=stock))
    return notes, cautions
