"""Diagnostics that fit a model again: with less data, a parameter held, another start, or simulated data."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from mse.conditioning.conditioned import OperatingModel
from mse.conditioning.estimation import Estimator
from mse.conditioning.fits import Fit
from mse.conditioning.objective import Objective
from mse.conditioning.search import first_fit, fit_from
from mse.conditioning.simulation import simulate_data
from mse.conditioning.terms import LOOSE_CATCHES
from mse.data.models import Model

Rows = list[dict[str, Any]]
_JITTER = 0.1  # of each parameter's range
_WIDEST_RANGE = 3.0  # on the optimiser's scale, or the parameter's own size if that is more


def peel(om: OperatingModel, shortened: Model) -> Rows:
    """Spawning biomass and recruitment when the data end early, beside those of the full fit."""
    fit = fit_from(shortened, om.estimates)
    peeled, end = OperatingModel(shortened, fit.parameters).history, shortened.spec.data.until or 0
    return [
        {"om": om.model.label, "data_to": end, "converged": fit.converged, "stock": stock, "year": year}
        | {"ssb": peeled.ssb[row, column], "full_ssb": om.history.ssb[row, column]}
        | {"recruitment": peeled.recruits[row, column], "full_recruitment": om.history.recruits[row, column]}
        for column, stock in enumerate(om.spec.stocks)
        for row, year in enumerate(range(om.spec.years[0], end + 1))
    ]


def profile(om: OperatingModel, name: str, values: Sequence[float]) -> Rows:
    """The best fit with one parameter held at each value in turn. Each starts from the one before."""
    rows, estimates = [], om.estimates
    for value in values:
        estimates, is_converged = _fit_holding(om, (name, value), estimates)
        held = OperatingModel(om.model, estimates, (name, value))
        components: Counter[str] = Counter()
        for (component, _, _), term in held.likelihood().items():
            components[component] += term  # type: ignore[assignment]
        if name in om.layout.names:  # its own prior counts too
            components["prior"] += om.layout.priors(om.layout.position(estimates))[0][om.layout.names.index(name)]
        shared = {"om": om.model.label, "parameter": name, "value": value, "converged": is_converged}
        rows += [
            shared | {"component": key, "nll": nll}
            for key, nll in {"total": sum(components.values()), **components}.items()
        ]
    return rows


def _fit_holding(om: OperatingModel, held: tuple[str, float], start: dict[str, Any]) -> tuple[dict[str, Any], bool]:
    """Unless a variance is the one held, all variances and the bias correction stay as they are in the fit."""
    estimator = Estimator(om.model, held, solve_rates=not om.layout.has_rates)
    optimum = estimator.search(estimator.start_at(start))
    if held[0] in np.array(om.layout.names)[om.layout.is_variance]:
        fit = estimator.complete(optimum)
        return fit.parameters, fit.converged
    objective = Objective(om.model, om.estimates, held)
    optimum = estimator.optimum(objective.aided(LOOSE_CATCHES), optimum.position)
    optimum = estimator.optimum(objective, optimum.position)
    return objective.layout.estimates(optimum.position), optimum.has_converged


def jitter(om: OperatingModel, attempt: int) -> Fit:
    """The search again, from the fit with every parameter moved at random."""
    estimator = Estimator(om.model, solve_rates=not om.layout.has_rates)
    layout = om.layout
    spread = _JITTER * np.minimum(
        layout.upper - layout.lower, np.maximum(_WIDEST_RANGE, np.abs(om.position) * ~layout.is_log)
    )
    start = np.clip(np.random.default_rng(attempt).normal(om.position, spread), layout.lower, layout.upper)
    return estimator.complete(estimator.search(estimator.with_variances_of(om.position, start), in_phases=True))


def self_test(om: OperatingModel, attempt: int) -> Rows:
    """Simulate data from the fit, and fit them from the declared starts."""
    model = simulate_data(om, attempt)
    fit = first_fit(model)
    estimated = OperatingModel(model, fit.parameters).quantities()
    return [
        {"om": om.model.label, "attempt": attempt, "converged": fit.converged, "stock": stock, "quantity": quantity}
        | {"true": true[position], "estimated": estimated[quantity][position]}
        for quantity, true in om.quantities().items()
        for position, stock in enumerate(om.spec.stocks)
    ]
