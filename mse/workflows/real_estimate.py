"""The estimate that a procedure gets in real advice: the model's own fit, with no error added."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mse.data.models import Model
from mse.errors import InputError
from mse.files.cautions import Caution
from mse.management.estimate import Estimate
from mse.population.history import state_after
from mse.projection.outlook import Outlook
from mse.projection.short_cut import plan_short_cut
from mse.runs.fitting import operating_models
from mse.runs.workers import Workers
from mse.specs.future import Future
from mse.workflows.audit import audit_fits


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
    outlook = Outlook(om, future, start, start)
    plan = plan_short_cut(outlook)
    numbers = state_after(om.population, om.history, outlook.row).numbers
    no_error = np.ones((len(plan.stocks), 1))
    estimates = plan.estimates(start, numbers[None], plan.past_recruits[..., None], no_error)

    cautions = audit_fits([om])
    if len(models) > 1:
        finding = f"the estimate is that of {model.label} alone, the first of {len(models)} models"
        cautions.append(Caution("one_of_a_set", finding))
    return RealEstimates(estimates, f"The estimate is that of {model.label}, fitted up to {start - 1}.", cautions)
