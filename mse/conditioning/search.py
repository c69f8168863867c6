"""The search for a model's best optimum: several starts, other states of the stock, and neighbouring models."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from mse.conditioning.estimation import Estimator, fits_rates, takes_exact_catches
from mse.conditioning.fits import Fit, OtherOptimum, Searched
from mse.conditioning.optimiser import SAME_OPTIMUM, Optimum
from mse.conditioning.peaks import with_best_peaks
from mse.conditioning.terms import LOOSE_CATCHES, Aids
from mse.data.models import Model
from mse.specs.parameters import FISHING_RATES

_WORTH_COMPLETING = 20  # in the negative log-likelihood
_ANOTHER_STATE = 0.1  # in depletion
_ALWAYS_TRIED = 2  # of the neighbours, by how well their values fit
_DEPLETED, _HEALTHY = 0.1, 0.6


def best_of(fits: Sequence[Fit]) -> Fit:
    """The lowest, with the other converged ones recorded in it.

    A search that stopped short of converging wins if it got clearly lower, since the rest are then not the best.
    """
    best = min(fits, key=lambda fit: fit.nll + SAME_OPTIMUM * (not fit.converged))
    found = [OtherOptimum(nll=fit.nll, depletion=fit.depletion) for fit in fits if fit.converged]
    others: list[OtherOptimum] = []
    for optimum in sorted(found + [other for fit in fits for other in fit.other_optima], key=lambda one: one.nll):
        if optimum.nll > (others[-1].nll if others else best.nll) + SAME_OPTIMUM:
            others.append(optimum)
    return best.model_copy(update={"other_optima": others})


def fit_from(model: Model, estimates: Mapping[str, Any], *, in_phases: bool = False) -> Fit:
    estimator = Estimator(model)
    return estimator.complete(estimator.search(estimator.start_at(estimates), in_phases=in_phases))


def first_fit(model: Model) -> Fit:
    return first_search(model).fit


def first_search(model: Model, earlier: Mapping[str, Any] | None = None, is_wide: bool = True) -> Searched:
    """From each declared start and an earlier fit, then if it `is_wide` toward other states and peaks.

    If fitted rates fail to take the catches, solved ones are tried, which fall short only in the years that they must.
    """
    usual = _from_every_start(Estimator(model), earlier, is_wide)
    if not fits_rates(model) or (usual.fit.converged and takes_exact_catches(model, usual.fit)):
        return usual
    if any(fleet.catch_sd for fleet in model.spec.fleets.values()):
        return usual
    solved = _from_every_start(Estimator(model, solve_rates=True), earlier, is_wide)
    is_better = not usual.fit.converged or solved.fit.nll < usual.fit.nll
    return solved if solved.fit.converged and is_better else usual


def _searched(estimator: Estimator, fit: Fit) -> Searched:
    return Searched(fit, estimator.lowest.curvature if estimator.lowest else None)


def _from_every_start(estimator: Estimator, earlier: Mapping[str, Any] | None, is_wide: bool) -> Searched:
    declared = estimator.model.spec.declared
    others = [{name: start} for name, parameter in declared.items() for start in parameter.other_starts]
    optima = [estimator.search(estimator.start_at(start), in_phases=True) for start in [{}, *others]]
    if earlier:
        # Optima can be compared only at the same variances.
        start = estimator.with_variances_of(optima[0].position, estimator.start_at(earlier))
        optima.append(estimator.search(start))
    if is_wide or not _lowest(optima).has_converged:
        for pull in _pulls(estimator, _lowest(optima)):
            optima.append(estimator.search(estimator.start_at({}), in_phases=True, first=pull))
        optima.append(with_best_peaks(estimator, _lowest(optima)))
    return _searched(estimator, best_of([estimator.complete(optimum) for optimum in _distinct(optima)]))


def _rank(optimum: Optimum) -> float:
    return optimum.value + SAME_OPTIMUM * (not optimum.has_converged)


def _lowest(optima: Sequence[Optimum]) -> Optimum:
    return min(optima, key=_rank)


def _distinct(optima: Sequence[Optimum]) -> list[Optimum]:
    best, *others = sorted(optima, key=_rank)
    kept = [best]
    for optimum in others:
        is_new = optimum.value > kept[-1].value + SAME_OPTIMUM
        if is_new and optimum.has_converged and optimum.value < best.value + _WORTH_COMPLETING:
            kept.append(optimum)
    return kept


def _pulls(estimator: Estimator, optimum: Optimum) -> Iterator[Aids]:
    """Toward each state that a stock is not in, since a depleted stock and a healthy one often fit the same data."""
    spec = estimator.model.spec
    with np.errstate(all="ignore"):
        depletion = estimator.om_at(optimum.position).depletion
    for position, stock in enumerate(spec.stocks.values()):
        if spec.estimated_behind(stock.size) and not stock.depletion and not spec.data.numbers:
            has_failed = not optimum.has_converged
            if has_failed or depletion[position] > 2 * _DEPLETED:
                yield Aids(pulled_stock=position, pulled_to=_DEPLETED)
            if has_failed or depletion[position] < 2 / 3 * _HEALTHY:
                yield Aids(pulled_stock=position, pulled_to=_HEALTHY)


def improve(model: Model, so_far: Searched, neighbours: Sequence[tuple[Fit, Mapping[str, Any]]]) -> Searched:
    """Search again from each neighbour that already fits better, or that puts a stock in an untried state.

    Each neighbour comes with all its parameter values, fixed ones too. A twin with a parameter fixed is then
    a point that this model can reach, so this model never ends worse than it.
    """
    fit = so_far.fit
    estimator = Estimator(model, solve_rates=FISHING_RATES not in fit.parameters)
    loose = estimator.objective.aided(LOOSE_CATCHES)
    at_fit = estimator.start_at(fit.parameters)
    current = estimator.optimum(loose, at_fit, curvature=so_far.curvature)
    estimator.remember(current)
    scored = []
    for other, values in neighbours:
        start = estimator.with_variances_of(at_fit, estimator.start_at(values))
        scored.append((loose(start)[0], start, other))
    tried = [fit.depletion, *(optimum.depletion for optimum in fit.other_optima)]
    for rank, (value, start, other) in enumerate(sorted(scored, key=lambda entry: entry[0])):
        is_untried = all(
            any(abs(level - state.get(stock, level)) > _ANOTHER_STATE for stock, level in other.depletion.items())
            for state in tried
        )
        if value < current.value - 1e-9 or is_untried or rank < _ALWAYS_TRIED or not fit.converged:
            optimum = estimator.search(estimator.resized(start))
            if optimum.value < current.value - SAME_OPTIMUM:
                optimum = with_best_peaks(estimator, optimum)
            if abs(optimum.value - current.value) > 1e-7 or not fit.converged:
                fit = best_of([fit, estimator.complete(optimum)])
            current = _lowest([current, optimum])
            tried.append(other.depletion)
    return _searched(estimator, fit)
