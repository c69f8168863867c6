"""The likelihood of the catches."""

from collections.abc import Iterator

import numpy as np

from mse.conditioning.terms import Aids, Term
from mse.population.backend import Array
from mse.population.history import History, catches_at
from mse.population.model import Population

_SHORTFALL_WEIGHT = 100
_TINY = 1e-30
_NUDGE = 1e-2  # of a fishing rate


def catch_residuals(population: Population, history: History) -> Array:
    """The log of the model's catch over the recorded one [year, unit]. It is 0 where there was no catch."""
    modelled = catches_at(population, history, history.rates)
    return population.be.xp.log((modelled + _TINY) / (population.data.catches + _TINY))


def catch_sds(population: Population, aids: Aids) -> Array:
    """[year, unit]."""
    return population.be.xp.maximum(population.catch_errors, aids.catch_sd)


def catch_terms(population: Population, history: History, aids: Aids) -> Iterator[tuple[Term, Array]]:
    if not population.spec.data.catches:
        return
    xp, has_rates = population.be.xp, population.fitted_rates is not None
    wanted = catches_at(population, history, history.rates) if has_rates else population.data.catches
    shortfall = xp.log((history.caught + _TINY) / (wanted + _TINY))
    yield ("catch_shortfall", "", ""), _SHORTFALL_WEIGHT * (xp.sqrt(1 + shortfall**2) - 1).sum()
    if not has_rates:
        return
    by_unit = ((catch_residuals(population, history) / catch_sds(population, aids)) ** 2).sum(axis=0) / 2
    series = [(unit.fleet, unit.stock) for unit in population.units]
    for key in dict.fromkeys(series):
        yield ("catch", *key), by_unit @ np.array([one == key for one in series], dtype=float)


def log_jacobian(population: Population, history: History) -> Array:
    """How the log catches respond to the log rates, as a log determinant. It is exact with one fleet.

    An integral over the rates needs this. Without it, high rates would gain weight only because the catch says
    less about them.
    """
    xp = population.be.xp
    usual, higher = (
        catches_at(population, history, history.rates * factor) @ population.unit_stocks for factor in (1, 1 + _NUDGE)
    )
    return xp.log(((higher - usual) / _NUDGE + _TINY) / (usual + _TINY)).sum()
