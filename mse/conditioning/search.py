"""The search for a model's best optimum: phases, several starts, and the solutions of neighbouring models."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mse.conditioning.conditioned import OperatingModel
from mse.conditioning.fits import Fit, OtherOptimum
from mse.conditioning.objective import Objective
from mse.conditioning.optimiser import GRADIENT_TOLERANCE, Optimum, approach, finish
from mse.data.models import Model

_STEPS_IN_A_PHASE = 60
_SAME_OPTIMUM = 1e-3  # in the negative log-likelihood
_ANOTHER_STATE = 0.1  # in depletion
_UNUSABLE = 1e30


def minimise(objective: Objective, start: np.ndarray, *, in_phases: bool) -> Optimum:
    layout, position = objective.layout, start
    for phase in np.unique(layout.phases) if in_phases else []:
        active, held = layout.phases <= phase, position

        def of_active(
            part: np.ndarray, active: np.ndarray = active, held: np.ndarray = held
        ) -> tuple[float, np.ndarray]:
            whole = held.copy()
            whole[active] = part
            value, gradient = objective(whole)
            return value, gradient[active]

        position = held.copy()
        position[active] = approach(
            of_active, held[active], layout.lower[active], layout.upper[active], _STEPS_IN_A_PHASE
        )
    return finish(objective, position, layout.lower, layout.upper)


def as_fit(model: Model, objective: Objective, optimum: Optimum) -> Fit:
    estimates = objective.layout.estimates(optimum.position)
    with np.errstate(all="ignore"):
        depletion = np.nan_to_num(OperatingModel(model, estimates).depletion)
    return Fit(
        model=model.label,
        fingerprint=model.fingerprint,
        converged=optimum.max_gradient < GRADIENT_TOLERANCE,
        nll=min(optimum.value, _UNUSABLE),
        max_gradient=min(optimum.max_gradient, _UNUSABLE),
        depletion=dict(zip(model.spec.stocks, depletion.tolist(), strict=True)),
        parameters=estimates,
    )


def best_of(fits: Sequence[Fit]) -> Fit:
    """The lowest, with the other converged ones recorded in it.

    A search that stopped short of converging wins if it got clearly lower, since the rest are then not the best.
    """
    best = min(fits, key=lambda fit: fit.nll + _SAME_OPTIMUM * (not fit.converged))
    found = [OtherOptimum(nll=fit.nll, depletion=fit.depletion) for fit in fits if fit.converged]
    others: list[OtherOptimum] = []
    for optimum in sorted(found + [other for fit in fits for other in fit.other_optima], key=lambda one: one.nll):
        if optimum.nll > (others[-1].nll if others else best.nll) + _SAME_OPTIMUM:
            others.append(optimum)
    return best.model_copy(update={"other_optima": others})


def fit_from(model: Model, estimates: Mapping[str, Any], *, in_phases: bool = False) -> Fit:
    objective = Objective(model)
    return as_fit(model, objective, minimise(objective, objective.layout.position(estimates), in_phases=in_phases))


def first_fit(model: Model, earlier: Mapping[str, Any] | None = None) -> Fit:
    """From the declared start, from each of `other_starts` in turn, and from the estimates of an earlier fit."""
    others = [{name: start} for name, declared in model.spec.declared.items() for start in declared.other_starts]
    fits = [fit_from(model, start, in_phases=True) for start in [{}, *others]]
    return best_of(fits + ([fit_from(model, earlier)] if earlier else []))


def improve(model: Model, fit: Fit, neighbours: Sequence[tuple[Fit, Mapping[str, Any]]]) -> Fit:
    """Search again from each neighbour that already fits better, or that puts a stock in an untried state.

    Each neighbour comes with all its parameter values, fixed ones too. A twin with a parameter fixed is then
    a point that this model can reach, so this model never ends worse than it.
    """
    objective = Objective(model)
    starts = [(objective.layout.position(values), other) for other, values in neighbours]
    scored = sorted(((objective(start)[0], start, other) for start, other in starts), key=lambda entry: entry[0])
    tried = [fit.depletion, *(optimum.depletion for optimum in fit.other_optima)]
    for rank, (value, start, other) in enumerate(scored):
        is_untried = all(
            any(abs(level - state.get(stock, level)) > _ANOTHER_STATE for stock, level in other.depletion.items())
            for state in tried
        )
        if value < fit.nll - 1e-9 or is_untried or rank == 0 or not fit.converged:
            fit = best_of([fit, as_fit(model, objective, minimise(objective, start, in_phases=False))])
            tried.append(other.depletion)
    return fit
