"""The estimate that a procedure gets in real advice: that of its own assessment, or else the model's fit."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mse.data.models import Model
from mse.errors import InputError
from mse.files.cautions import Caution
from mse.management.estimate import Estimate
from mse.management.observations import Observations
from mse.population.history import state_after
from mse.projection.assessment_feeds import feeds_of
from mse.projection.assessment_plan import plan_assessment
from mse.projection.assessor import Assessor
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
from mse.workflows.real_data_audit import WatchedObservations

_MOST_LATER_YEARS = 10


class RealEstimates(NamedTuple):
    by_stock: dict[str, Estimate]
    note: str
    cautions: list[Caution]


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
        finding = f"the estimate is that of {model.label} alone, the first of {len(models)} models"
        cautions.append(Caution("one_of_a_set", finding))
    return RealEstimates(estimates, f"The estimate is that of {model.label}, fitted up to {start - 1}.", cautions)


def real_assessment(
    settings: Assessment, models: Sequence[Model], future: Future, near: Path | None, data: Observations
) -> RealEstimates:
    """As in the loop, with one replicate. The first of the `models` stands for the operating model."""
    source, year = models[0], data.year
    model = declared_model(settings, source, near)
    if year > source.spec.years[1] + 1 + _MOST_LATER_YEARS:
        raise InputError(
            f"{source.source} ends in {source.spec.years[1]}, long before {year}. Add the newer data to it."
        )
    feeds = feeds_of(model, source, min(year, source.spec.years[1]) + 1)
    with Workers(progress=False) as workers:
        real_fit = operating_models([as_first_known(model, year - 1)], workers, "estimation model")[0]
    estimation = EstimationModel(settings, model, real_fit)
    plan = plan_assessment(estimation, feeds, future, future, max(year + 2, last_year_of_change(real_fit)))
    made = Assessor(plan).assess(data)

    cautions = list(audit_estimation_model(estimation))
    if len(models) > 1 and settings.model == OWN and set(models[0].levels) - set(settings.only):
        finding = f"the estimate is that of {model.label} alone, the first of {len(models)} models"
        cautions.append(Caution("one_of_a_set", finding))
    for key, sample in feeds.samples.items():
        last = sample.feed.own_until
        if source.spec.years[1] - RECENT_YEARS < last <= source.spec.years[1] < year - 1:
            finding = f"{key.name} end in {last}, since samples cannot be later than the model's last year"
            cautions.append(Caution("stale_data", finding, subject=key.name))
    note = (
        f"The estimate is that of {model.label}, refitted up to {made.last_year}. It has its own tables as far as they "
        "go, and only later years from --indices and --catches."
    )
    return RealEstimates(made.estimates, note, cautions)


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
