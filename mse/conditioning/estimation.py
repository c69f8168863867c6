"""One fit, from one start: the optimum of the joint likelihood, and then its variances and bias correction."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mse.conditioning.catches import catch_residuals, catch_sds
from mse.conditioning.conditioned import OperatingModel
from mse.conditioning.fits import Fit, order_within
from mse.conditioning.laplace import estimate_variances
from mse.conditioning.layout import declared_only
from mse.conditioning.objective import Objective
from mse.conditioning.optimiser import (
    AIM,
    GRADIENT_TOLERANCE,
    SAME_OPTIMUM,
    Optimum,
    Part,
    approach,
    finish,
    hessian,
    made_positive,
)
from mse.conditioning.terms import LOOSE_CATCHES, NO_AIDS, Aids
from mse.conditioning.uncertainty import covariance_root, integrates
from mse.data.models import Model
from mse.population.recruitment import deviation_years, sigma_by_year
from mse.specs.parameters import BIAS_SHARES, FISHING_RATES, LAPLACE_TERM

MAX_RATES = 2000  # past this many catches, the Hessian is too large, and the rates are solved
_STEPS_IN_A_PHASE, _STEPS_TO_RESIZE = 60, 5
_ROUGH = 0.1  # a gradient that is small enough on the way to an optimum
_VERY_LOOSE_CATCHES = 0.1
_HIGHEST_FIRST_RATE = 0.6
_UNUSABLE = 1e30


def fits_rates(model: Model) -> bool:
    """Solved from its catch, a year's rate magnifies any error in the stock, and many hard years make that chaotic."""
    has_own_history = bool(model.spec.data.catches) and model.data.numbers is None
    return model.spec.wants_fitted_rates and has_own_history and 0 < (model.data.catches > 0).sum() <= MAX_RATES


def first_rates(model: Model, estimates: Mapping[str, Any]) -> list[float]:
    """Those that take the catches, but none so high as to wipe out a stock that starts too small."""
    with np.errstate(all="ignore"):
        history = OperatingModel(model, declared_only(estimates)).history
    rates = np.nan_to_num(history.rates, nan=_HIGHEST_FIRST_RATE)
    is_of_same_stock = np.array([[one.stock == other.stock for other in model.units] for one in model.units])
    return (rates / np.maximum(rates @ is_of_same_stock / _HIGHEST_FIRST_RATE, 1)).ravel().tolist()


class Estimator:
    """Where the deviations are integrated out, the variances stay as they are until `complete`.

    A Hessian costs a gradient for each parameter. So each search begins with that of the `lowest` optimum so far.
    """

    def __init__(self, model: Model, held: tuple[str, float] | None = None, *, solve_rates: bool = False) -> None:
        self.model, self._held = model, held
        self._has_rates = fits_rates(model) and not solve_rates
        self.objective = Objective(model, {FISHING_RATES: []} if self._has_rates else {}, held)
        self.layout = self.objective.layout
        self._integrates = integrates(model, self.layout)
        self._is_searched = ~(self.layout.is_variance & self._integrates)
        self.lowest: Optimum | None = None

    def start_at(self, estimates: Mapping[str, Any]) -> np.ndarray:
        if self._has_rates and np.size(estimates.get(FISHING_RATES, [])) != self.model.data.catches.size:
            estimates = {**estimates, FISHING_RATES: first_rates(self.model, estimates)}
        return self.layout.position(estimates)

    def with_variances_of(self, other: np.ndarray, position: np.ndarray) -> np.ndarray:
        return np.where(self._is_searched, position, other)

    def om_at(self, position: np.ndarray) -> OperatingModel:
        return OperatingModel(self.model, self.layout.estimates(position), self._held)

    def resized(self, position: np.ndarray) -> np.ndarray:
        """With the size of each stock moved to suit the rest.

        At another model's values a stock can collapse, and a search that leads it back forgets those values on the way.
        """
        spec, objective = self.model.spec, self.objective.aided(Aids(_VERY_LOOSE_CATCHES))
        names = {name for stock in spec.stocks.values() for name in spec.estimated_behind(stock.size)}
        slopes = np.abs(objective(position)[1])
        # One at a time and the worst first, so that a sound stock is not moved to make up for a collapsed one.
        for size in sorted(np.flatnonzero(self.layout.belongs_to(names)), key=lambda size: -slopes[size]):
            part = Part(objective, position, np.arange(len(position)) == size)
            position = part.whole(approach(part, position[[size]], _STEPS_TO_RESIZE))
        return position

    def remember(self, optimum: Optimum) -> None:
        """With fitted rates, the curvature follows the error that each stage of a search allows the catches."""
        is_lowest = self.lowest is None or optimum.value < self.lowest.value + SAME_OPTIMUM
        if is_lowest and optimum.has_converged and optimum.curvature is not None and not self._has_rates:
            self.lowest = optimum

    def optimum(
        self,
        objective: Objective,
        position: np.ndarray,
        *,
        aim: float = AIM,
        curvature: np.ndarray | None = None,
        known: Optimum | None = None,
    ) -> Optimum:
        """The curvature, given or found, leaves out the variances that stay as they are."""
        part, is_searched = Part(objective, position, self._is_searched), self._is_searched
        is_borrowed = False
        if curvature is None and self.lowest:
            curvature, is_borrowed = self.lowest.curvature, True
        if known and np.array_equal(known.position[~is_searched], position[~is_searched]):
            known = known._replace(position=known.position[is_searched])
        else:
            known = None
        found = finish(part, position[is_searched], aim=aim, curvature=curvature, is_borrowed=is_borrowed, known=known)
        return found._replace(position=part.whole(found.position))

    def search(self, position: np.ndarray, *, in_phases: bool = False, first: Aids | None = None) -> Optimum:
        """The optimum of the joint likelihood. With `first`, it is reached by way of the optimum with those aids."""
        very_loose = self.objective.aided((first or NO_AIDS)._replace(catch_sd=_VERY_LOOSE_CATCHES))
        for phase in np.unique(self.layout.phases) if in_phases else []:
            is_active = self._is_searched & (self.layout.phases <= phase)
            part = Part(very_loose, position, is_active)
            position = part.whole(approach(part, position[is_active], _STEPS_IN_A_PHASE))
        if first:
            position = self.optimum(very_loose, position, aim=_ROUGH).position
        if self._has_rates:
            position = self.optimum(self.objective.aided(Aids(_VERY_LOOSE_CATCHES)), position, aim=_ROUGH).position
        found = self.optimum(self.objective.aided(LOOSE_CATCHES), position, known=self.lowest)
        self.remember(found)
        return found

    def complete(self, optimum: Optimum) -> Fit:
        objective, variance_slope = self.objective, 0.0
        loose = objective.aided(LOOSE_CATCHES)
        if self._integrates and np.isfinite(optimum.value):
            if self.layout.is_variance.any():
                position, variance_slope = estimate_variances(objective, optimum.position)
                optimum = self.optimum(loose, position)
            curvature = hessian(loose, optimum.position)
            found = self.layout.estimates(optimum.position) | self._corrections(optimum.position, curvature)
            objective = Objective(self.model, found, self._held)
            of_searched = made_positive(curvature[np.ix_(self._is_searched, self._is_searched)])
            optimum = self.optimum(objective.aided(LOOSE_CATCHES), optimum.position, curvature=of_searched)
        if self._has_rates:
            optimum = self.optimum(objective, optimum.position)
        estimates = objective.layout.estimates(optimum.position)
        value = optimum.value + estimates.get(LAPLACE_TERM, 0.0)
        return as_fit(self.model, estimates, value, max(optimum.max_gradient, variance_slope), self._held)

    def _corrections(self, position: np.ndarray, curvature: np.ndarray) -> dict[str, Any]:
        om = self.om_at(position)
        found: dict[str, Any] = {BIAS_SHARES: _bias_shares(om, curvature).ravel().tolist()}
        if self.layout.is_variance.any() or self._held:
            found[LAPLACE_TERM] = _laplace_term(om, curvature)
        return found


def _bias_shares(om: OperatingModel, curvature: np.ndarray) -> np.ndarray:
    """[year, stock]: the share of a deviation's variance that the data remove (Methot and Taylor 2011, CJFAS 68).

    With that share of the correction, a year class is at its expected size, however little is known of it.
    """
    layout, years = om.layout, om.spec.year_list
    variances = np.zeros(len(layout.initial))
    variances[layout.free] = (covariance_root(om, curvature, held=layout.is_variance).root ** 2).sum(axis=1)
    left = layout.values(variances).numbers
    shares = np.ones((len(years), len(om.spec.stocks)))
    for position, stock in enumerate(om.spec.stocks.values()):
        for name in om.spec.estimated_behind(stock.recruitment.deviations)[:1]:
            deviates = deviation_years(stock.recruitment, years)
            sigma = sigma_by_year(stock.recruitment, om.values, years)[deviates]
            shares[deviates, position] = np.clip(1 - left[name] / sigma**2, 0, 1)
    return shares


def _laplace_term(om: OperatingModel, curvature: np.ndarray) -> float:
    is_random = om.layout.is_deviation | om.layout.is_rate
    term = np.linalg.slogdet(curvature[np.ix_(is_random, is_random)])[1] / 2
    if om.layout.has_rates:  # the catches' own likelihood leaves this out
        term += np.log(catch_sds(om.population, LOOSE_CATCHES))[om.model.data.catches > 0].sum()
    return float(np.nan_to_num(term, neginf=0))


def as_fit(
    model: Model, estimates: dict[str, Any], nll: float, max_gradient: float, held: tuple[str, float] | None = None
) -> Fit:
    with np.errstate(all="ignore"):
        depletion = np.nan_to_num(OperatingModel(model, estimates, held).depletion)
    return Fit(
        model=model.label,
        fingerprint=model.fingerprint,
        converged=max_gradient < GRADIENT_TOLERANCE,
        nll=min(nll, _UNUSABLE),
        max_gradient=min(max_gradient, _UNUSABLE),
        depletion=dict(zip(model.spec.stocks, depletion.tolist(), strict=True)),
        order=order_within(model, estimates),
        parameters=estimates,
    )


def takes_exact_catches(model: Model, fit: Fit) -> bool:
    """False where fitted rates have bent the catches, to spare a stock that cannot yield them."""
    om = OperatingModel(model, fit.parameters)
    with np.errstate(all="ignore"):
        residuals = catch_residuals(om.population, om.history)[om.population.catch_errors == 0]
    return bool((np.abs(residuals) < LOOSE_CATCHES.catch_sd).all())
