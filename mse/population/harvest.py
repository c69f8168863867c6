"""The catch equations: from catches to fishing rates, and from rates to deaths.

A cell is one stock, sex, region and age, flattened to the last axis. A unit is whatever has one fishing rate.
Leading axes, such as replicates, pass through, and with a soft cap the pattern may have the years on one. `fishing` is
a cell's exploitation rate under Pope's equation, and its instantaneous F under Baranov's.
"""

import math
from typing import NamedTuple

import numpy as np

from mse.population.backend import Array, Backend

_FAR_PAST_THE_CAP = 20.0  # a fishing mortality
MAX_ITERATIONS = 100
TOLERANCE = 1e-12
SOFT_KNEE = 0.9  # the share of the cap at which a soft one begins to bite


class CatchRule(NamedTuple):
    is_pope: bool
    max_exploitation: float
    soft_cap: bool = False

    @property
    def max_fishing(self) -> float:
        return self.max_exploitation if self.is_pope else -math.log1p(-self.max_exploitation)


class Pattern(NamedTuple):
    """[unit, cell], for each unit of the fishing rate. The catch equations need only the first two."""

    selectivity: Array  # the fish that are killed, with the discards that die
    by_weight: Array  # what counts toward the unit's catch: as a rule, the mass that is landed
    landings: Array = None
    discards: Array = None  # the mass of those that die

    def mixed(self, weights: Array) -> "Pattern":
        """Of new units, each a weighted sum of these. `weights` is [new unit, unit]."""
        return Pattern(*(weights @ part for part in self))


class Harvest(NamedTuple):
    rates: Array  # [unit]
    fishing: Array  # [cell]
    exposed: Array  # [cell]: a unit kills rate * selectivity * exposed fish
    caught: Array  # [unit]: as the pattern counts it


def surviving(be: Backend, rule: CatchRule, mortality: Array, fishing: Array, timing: Array = 1.0) -> Array:
    """The share of a cell that is alive at this fraction of the year (2006 B10; 2017 App1.38)."""
    if rule.is_pope:
        return be.xp.exp(-mortality * timing) * (1 - fishing * timing)
    return be.xp.exp(-(mortality + fishing) * timing)


def exposure(be: Backend, rule: CatchRule, mortality: Array, fishing: Array) -> Array:
    """Catch in numbers per fish and per unit of `fishing`."""
    if rule.is_pope:
        return be.xp.exp(-mortality / 2)
    return (1 - be.xp.exp(-(mortality + fishing))) / (mortality + fishing)


def _summed_over_units(rates: Array, pattern: Pattern) -> Array:
    return (rates[..., None, :] @ pattern.selectivity)[..., 0, :]


def _caught(rates: Array, exposed: Array, pattern: Pattern) -> Array:
    return rates * (pattern.by_weight @ exposed[..., None])[..., 0]


def _softly_capped(be: Backend, rule: CatchRule, fishing: Array) -> Array:
    """A fit needs a cap with a slope, which leads it back from a stock too small for its catches."""
    knee, room = SOFT_KNEE * rule.max_fishing, (1 - SOFT_KNEE) * rule.max_fishing
    over = be.xp.maximum(fishing - knee, 0)
    return be.xp.minimum(fishing, knee) + room * over / (room + over)


def highest_rates(be: Backend, rule: CatchRule, pattern: Pattern) -> Array:
    """[unit]: the rate at which a unit alone takes its most selected cell to the cap."""
    peak = be.xp.maximum(be.stop_gradient(pattern.selectivity).max(axis=-1), 1e-100)
    if rule.soft_cap:  # far past the cap, so that its slope is felt
        return _FAR_PAST_THE_CAP / be.xp.minimum(peak, 1)
    return rule.max_fishing / peak


def _within_cap(be: Backend, rule: CatchRule, pattern: Pattern, rates: Array) -> Array:
    """Units that together take a cell past the cap fish less at every age, so selectivity keeps its shape."""
    rates = be.xp.minimum(rates, highest_rates(be, rule, pattern))
    fishing = rates @ pattern.selectivity
    heaviest = (fishing[..., None, :] * (pattern.selectivity > 0)).max(axis=-1)
    return rates * (rule.max_fishing / be.xp.maximum(heaviest, rule.max_fishing))


def harvest_at(
    be: Backend, rule: CatchRule, numbers: Array, mortality: Array, pattern: Pattern, rates: Array
) -> Harvest:
    if rule.soft_cap:
        wanted = _summed_over_units(rates, pattern)
        fishing = _softly_capped(be, rule, wanted)
        allowed = be.xp.where(fishing < wanted, fishing / be.xp.maximum(wanted, 1e-30), 1.0)
    else:
        rates = _within_cap(be, rule, pattern, rates)
        fishing, allowed = rates @ pattern.selectivity, 1.0
    exposed = numbers * exposure(be, rule, mortality, fishing) * allowed
    return Harvest(rates, fishing, exposed, _caught(rates, exposed, pattern))


def uncapped_catches(
    be: Backend, rule: CatchRule, numbers: Array, mortality: Array, pattern: Pattern, rates: Array
) -> Array:
    """What each unit would take with no cap: the inverse of `fishing_rates`."""
    return _caught(rates, numbers * exposure(be, rule, mortality, _summed_over_units(rates, pattern)), pattern)


def fishing_rates(
    be: Backend,
    rule: CatchRule,
    numbers: Array,
    mortality: Array,
    pattern: Pattern,
    catches: Array,
    limits: Array = np.inf,
) -> Array:
    """The rates at which all units together take their catches, if `limits` allow. `harvest_at` applies the cap."""
    biomass = (numbers * be.xp.exp(-mortality / 2)) @ pattern.by_weight.T
    rates = catches / be.xp.maximum(biomass, 1e-100)
    if rule.is_pope:
        return be.xp.minimum(rates, limits)
    highest = be.xp.minimum(highest_rates(be, rule, pattern), limits)
    return _baranov_rates(be, numbers, mortality, pattern, catches, rates, highest)


def _baranov_rates(
    be: Backend, numbers: Array, mortality: Array, pattern: Pattern, catches: Array, start: Array, highest: Array
) -> Array:
    """Newton's method on rate = catch / mean biomass, which is close to linear in the rates.

    Its Jacobian is the identity less a matrix that is small and never negative, so no rows need be exchanged.
    """
    xp, frozen = be.xp, be.stop_gradient
    identity = np.eye(pattern.selectivity.shape[0])

    def linearise(
        rates: Array, numbers: Array, mortality: Array, pattern: Pattern, catches: Array
    ) -> tuple[Array, Array]:
        total = mortality + rates @ pattern.selectivity
        alive = xp.exp(-total)
        mean_alive = (1 - alive) / total
        biomass = xp.maximum((numbers * mean_alive) @ pattern.by_weight.T, 1e-100)
        implied = xp.minimum(catches / biomass, highest)
        thinning = (numbers * (mean_alive - alive) / total)[..., None, :] * pattern.by_weight
        response = xp.where(implied < highest, implied / biomass, 0.0)
        overlap = be.inner(thinning, pattern.selectivity)
        return implied, identity - response[..., None] * overlap

    def improve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        rates, _, count = state
        implied, jacobian = linearise(rates, *constants)
        newton = rates + be.solve(jacobian, (implied - rates)[..., None])[..., 0]
        sound = ((newton > 0) | (implied == 0)).all(axis=-1, keepdims=True)
        better = xp.where(sound & (implied > 0), xp.minimum(newton, highest), implied)
        return better, (xp.abs(better - rates) / (better + 1e-100)).max(), count + 1

    constants = frozen((numbers, mortality, pattern, catches))
    # Each step squares the error.
    rates, _, _ = be.while_loop(
        lambda state: (state[1] > TOLERANCE**0.5) & (state[2] < MAX_ITERATIONS),
        improve,
        (xp.minimum(frozen(start), highest), 1.0, 0),
    )
    # This last step carries the derivative of the solution, so the loop need not be differentiated.
    implied, jacobian = linearise(rates, numbers, mortality, pattern, catches)
    inverse = be.solve(frozen(jacobian), xp.broadcast_to(identity, jacobian.shape))
    step = (inverse * (implied - rates)[..., None, :]).sum(axis=-1)
    return xp.where(catches > 0, xp.clip(rates + step, 0, highest), 0.0)
