"""What a block needs to refit an estimation model in each year. Nothing in it comes from the operating model's fit."""

from dataclasses import dataclass, replace

import numpy as np

from mse.conditioning.conditioned import OperatingModel
from mse.conditioning.yearly_model import yearly_spec
from mse.data.models import Model
from mse.errors import InputError
from mse.projection.assessment_data import with_room
from mse.projection.assessment_feeds import Feeds
from mse.projection.known_points import KnownPoints
from mse.projection.outlook import EstimationModel, Outlook, last_year_of_change
from mse.projection.short_cut import known_points
from mse.specs.assessment import Assessment
from mse.specs.future import Future


@dataclass(frozen=True, eq=False)
class AssessmentPlan:
    settings: Assessment
    model: Model  # with room for every year
    feeds: Feeds
    real_fit: OperatingModel  # the estimation model's own, to the real data
    points: list[KnownPoints]  # those of that fit [stock]
    future: Future  # for the cap on fishing, and the mix of the fleets
    is_steady_from: int  # the year from which the model's biology and curves stay as they are

    @property
    def most_parameters(self) -> int:
        """About as many as its last fit has."""
        estimated = [one.initial.size for one in self.model.spec.declared.values() if one.start is not None]
        return sum(estimated) + self.model.data.catches.size


def plan_assessment(
    estimation: EstimationModel, feeds: Feeds, future: Future, base_future: Future, last_year: int
) -> AssessmentPlan:
    model, real_fit = estimation.model, estimation.real_fit
    first, last = model.spec.years
    if future.biology.years and not first <= future.biology.years[0] <= future.biology.years[-1] <= last:
        raise InputError(f"future.biology: give years that the estimation model {model.label} has, {first} to {last}.")
    last_year = max(last_year, last + 1)
    outlook = Outlook(real_fit, future, last + 1, last_year, base_future)
    later = [outlook.population_in(year, future.biology).data.at_age for year in range(last + 1, last_year + 1)]
    at_age = {
        stock: {name: np.concatenate([past, *(year[stock][name] for year in later)]) for name, past in table.items()}
        for stock, table in model.data.at_age.items()
    }
    spec = yearly_spec(model, real_fit, last_year)
    return AssessmentPlan(
        settings=estimation.settings,
        model=replace(model, spec=spec, data=with_room(model, spec, feeds)._replace(at_age=at_age)),
        feeds=feeds,
        real_fit=real_fit,
        points=known_points(outlook),
        future=base_future,
        is_steady_from=max(last_year_of_change(real_fit), last + any(at_age.values())),
    )
