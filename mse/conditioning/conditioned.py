"""An operating model: a model with values for all its parameters, and all that follows from them."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from mse.conditioning.fits import Fit, as_fitted
from mse.conditioning.layout import Layout
from mse.conditioning.likelihood import Evaluation, evaluate
from mse.conditioning.terms import Term
from mse.data.models import Model
from mse.population.backend import NUMPY
from mse.population.dynamics import Conditions
from mse.population.harvest import CatchRule
from mse.population.history import History, run_history
from mse.population.model import Population
from mse.population.recent_fishery import msy_conditions
from mse.population.reference_points import ReferencePoints, reference_points
from mse.specs.future import Future
from mse.specs.parameters import LAPLACE_TERM

_USUAL_FUTURE = Future()


class OperatingModel:
    def __init__(self, model: Model, estimates: Mapping[str, Any], held: tuple[str, float] | None = None) -> None:
        self.model, self.spec, self.layout = model, model.spec, Layout(model, estimates, held)
        self.estimates, self.position = dict(estimates), self.layout.position(estimates)
        self.fit: Fit | None = None  # the search that gave the estimates, where it is known
        self.values = self.layout.values(self.layout.vector(self.position))
        self.population = Population(NUMPY, model.spec, model.units, model.data, self.values)

    def __reduce__(self) -> tuple[type, tuple[Model, dict[str, Any]]]:
        """A worker is sent the declaration and the estimates, and not all that follows from them."""
        return OperatingModel, (self.model, self.estimates)

    @classmethod
    def from_fit(cls, model: Model, fit: Fit) -> "OperatingModel":
        om = cls(as_fitted(model, fit), fit.parameters)
        om.fit = fit
        return om

    def at(self, position: np.ndarray) -> "OperatingModel":
        return OperatingModel(self.model, self.layout.estimates(position))

    @cached_property
    def history(self) -> History:
        return run_history(self.population)

    @cached_property
    def evaluation(self) -> Evaluation:
        return evaluate(self.population, self.history)

    def likelihood(self) -> dict[Term, float]:
        """Every term of the objective, with the priors."""
        priors = zip(self.layout.names, self.layout.owners, self.layout.priors(self.position)[0], strict=True)
        terms = self.evaluation.terms | {("prior", name, ""): value for name, owner, value in priors if owner.prior}
        if LAPLACE_TERM in self.estimates:
            terms["laplace", "", ""] = self.estimates[LAPLACE_TERM]
        return {term: float(value) for term, value in terms.items()}

    @property
    def depletion(self) -> np.ndarray:
        return self.history.ssb[-1] / self.population.curve.ssb0

    @property
    def catches(self) -> np.ndarray:
        """[year, stock]."""
        return self.history.landed @ self.population.unit_stocks

    @property
    def msy_rule(self) -> CatchRule:
        return CatchRule(self.population.rule.is_pope, _USUAL_FUTURE.max_exploitation)

    @cached_property
    def msy_conditions(self) -> Conditions:
        """Those of a projection from the last year, with the default settings."""
        last_row = len(self.spec.year_list) - 1
        return msy_conditions(self.population, self.history, last_row, _USUAL_FUTURE.share_years, None)

    @cached_property
    def reference_points(self) -> ReferencePoints:
        return reference_points(self.msy_rule, self.msy_conditions)

    @property
    def peak_fishing(self) -> np.ndarray:
        """The fishing rate of each stock's most heavily fished cell [year, stock], which FMSY also measures."""
        return self.history.fishing.max(axis=(2, 3, 4))

    def quantities(self) -> dict[str, np.ndarray]:
        """The management quantities of each stock."""
        curve, points, ssb = self.population.curve, self.reference_points, self.history.ssb[-1]
        return {
            "ssb0": curve.ssb0,
            "r0": curve.r0,
            "steepness": curve.steepness,
            **points._asdict(),
            "ssb": ssb,
            "depletion": self.depletion,
            "ssb_over_ssb_msy": ssb / points.ssb_msy,
        }
