"""An operating model: a model with values for all its parameters, and all that follows from them."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from mse.conditioning.fits import Fit, as_fitted
from mse.conditioning.layout import Layout
from mse.conditioning.likelihood import Evaluation, IndexFit, evaluate, fit_index
from mse.conditioning.terms import Term
from mse.data.arrays import SeriesKey
from mse.data.models import Model
from mse.population.backend import NUMPY
from mse.population.dynamics import State, stock_fishing
from mse.population.harvest import CatchRule
from mse.population.history import History, run_history, taken_by_unit
from mse.population.model import Population
from mse.population.recent_fishery import Past, standing_conditions, steady_fishery
from mse.population.reference_points import ReferencePoints, SteadyFishery
from mse.population.unfished import unfished_history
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
        self._unfished: dict[int, tuple[np.ndarray, State]] = {}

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

    @cached_property
    def index_fits(self) -> dict[SeriesKey, IndexFit]:
        """The part of the `evaluation` that a projection needs."""
        return {key: fit_index(self.population, self.history, key) for key in self.spec.series("indices")}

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
        """The mass landed [year, stock]."""
        return taken_by_unit(self.history, self.population.tac_pattern.landings) @ self.population.unit_stocks

    @property
    def discards(self) -> np.ndarray:
        """The mass of the discards that died [year, stock]."""
        return taken_by_unit(self.history, self.population.tac_pattern.discards) @ self.population.unit_stocks

    def unfished_history(self, row: int) -> tuple[np.ndarray, State]:
        """The dynamic SSB0 [year, stock] up to `row`, and the unfished state after it."""
        if row not in self._unfished:
            self._unfished[row] = unfished_history(self.population, self.history, row)
        return self._unfished[row]

    def steady_fishery_in(self, row: int) -> SteadyFishery:
        """That of a projection from this year, with the default settings."""
        rule = CatchRule(self.population.rule.is_pope, _USUAL_FUTURE.max_exploitation)
        past = Past(self.population, self.history, row, _USUAL_FUTURE.share_years)
        return steady_fishery(rule, standing_conditions(self.population, row), past)

    @cached_property
    def steady_fishery(self) -> SteadyFishery:
        return self.steady_fishery_in(len(self.spec.year_list) - 1)

    @property
    def reference_points(self) -> ReferencePoints:
        return self.steady_fishery.msy

    @property
    def peak_fishing(self) -> np.ndarray:
        """The fishing rate of each stock's most heavily fished cell [year, stock]."""
        return self.history.fishing.max(axis=(2, 3, 4))

    @property
    def fishing(self) -> np.ndarray:
        """Each stock's F [year, stock], on the scale of its reference points."""
        return stock_fishing(self.history.numbers, self.history.fishing, self.population.mean_f_ages)

    def quantities(self) -> dict[str, np.ndarray]:
        """The management quantities of each stock."""
        curve, points, ssb = self.population.curve, self.reference_points, self.history.ssb[-1]
        return {
            "ssb0": curve.ssb0,
            "r0": curve.r0,
            "steepness": curve.steepness,
            "msy": points.msy,
            "ssb_msy": points.ssb_msy,
            "f_msy": points.f_msy,
            "ssb": ssb,
            "depletion": self.depletion,
            "ssb_over_ssb_msy": ssb / points.ssb_msy,
        }
