"""The catch equations: from catches to fishing rates, and from rates to deaths.

A cell is one stock, sex, region and age, flattened to the last axis. A unit is whatever has one fishing rate.
Leading axes, such as replicates, pass through. `fishing` is a cell's exploitation rate under Pope's equation,
and its instantaneous F under Baranov's.
"""

import math
from typing import NamedTuple

import numpy as np

from mse.population.backend import Array, Backend

MAX_BARANOV_RATE = 20.0
MAX_ITERATIONS = 100
TOLERANCE = 1e-12
_SOFT_KNEE = 0.9


class CatchRule(NamedTuple):
    is_pope: bool
    max_exploitation: float
    soft_cap: bool = False

    @property
    def max_fishing(self) -> float:
        return self.max_exploitation if self.is_pope else -math.log1p(-self.max_exploitation)


class Pattern(NamedTuple):
    """What each unit selects [unit, cell], in numbers and times the weight of the fish caught."""

    selectivity: Array
    by_weight: Array


class Harvest(NamedTuple):
    rates: Array  # [unit]
    fishing: Array  # [cell]
    exposed: Array  # [cell]: a unit's catch in numbers is rate * selectivity * exposed
    landed: Array  # [unit]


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


def capped(be: Backend, rule: CatchRule, fishing: Array) -> Array:
    """A fit needs the soft cap, whose slope leads it back from a stock too small for its catches."""
    if not rule.soft_cap:
        return be.xp.minimum(fishing, rule.max_fishing)
    knee, room = _SOFT_KNEE * rule.max_fishing, (1 - _SOFT_KNEE) * rule.max_fishing
    over = be.xp.maximum(fishing - knee, 0)
    return be.xp.minimum(fishing, knee) + room * over / (room + over)


def harvest_at(
    be: Backend, rule: CatchRule, numbers: Array, mortality: Array, pattern: Pattern, rates: Array
) -> Harvest:
    wanted = rates @ pattern.selectivity
    fishing = capped(be, rule, wanted)
    allowed = be.xp.where(fishing < wanted, fishing / be.xp.maximum(wanted, 1e-30), 1.0)
    exposed = numbers * exposure(be, rule, mortality, fishing) * allowed
    return Harvest(rates, fishing, exposed, rates * (exposed @ pattern.by_weight.T))


def fishing_rates(
    be: Backend, rule: CatchRule, numbers: Array, mortality: Array, pattern: Pattern, catches: Array
) -> Array:
    """The rates at which all units together take their catches, before any cap."""
    biomass = (numbers * be.xp.exp(-mortality / 2)) @ pattern.by_weight.T
    rates = catches / be.xp.maximum(biomass, 1e-100)
    return rates if rule.is_pope else _baranov_rates(be, numbers, mortality, pattern, catches, rates)


def _baranov_rates(
    be: Backend, numbers: Array, mortality: Array, pattern: Pattern, catches: Array, start: Array
) -> Array:
    """Newton's method on rate = catch / mean biomass, which is close to linear in the rates."""
    xp, frozen = be.xp, be.stop_gradient
    identity = np.eye(pattern.selectivity.shape[0])

    def linearise(
        rates: Array, numbers: Array, mortality: Array, pattern: Pattern, catches: Array
    ) -> tuple[Array, Array]:
        total = mortality + rates @ pattern.selectivity
        alive = xp.exp(-total)
        mean_alive = (1 - alive) / total
        biomass = xp.maximum((numbers * mean_alive) @ pattern.by_weight.T, 1e-100)
        implied = xp.minimum(catches / biomass, MAX_BARANOV_RATE)
        thinning = (numbers * (mean_alive - alive) / total)[..., None, :] * pattern.by_weight
        response = xp.where(implied < MAX_BARANOV_RATE, implied / biomass, 0.0)
        return implied, identity - response[..., None] * (thinning @ pattern.selectivity.T)

    def improve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        rates, _, count = state
        implied, jacobian = linearise(rates, *constants)
        newton = rates + xp.linalg.solve(jacobian, (implied - rates)[..., None])[..., 0]
        sound = ((newton > 0) | (implied == 0)).all(axis=-1, keepdims=True)
        better = xp.where(sound & (implied > 0), xp.minimum(newton, MAX_BARANOV_RATE), implied)
        return better, (xp.abs(better - rates) / (better + 1e-100)).max(), count + 1

    constants = frozen((numbers, mortality, pattern, catches))
    # Each step squares the error, and one more follows the loop.
    rates, _, _ = be.while_loop(
        lambda state: (state[1] > TOLERANCE**0.25) & (state[2] < MAX_ITERATIONS),
        improve,
        (xp.minimum(frozen(start), MAX_BARANOV_RATE), 1.0, 0),
    )
    # This last step carries the derivative of the solution, so the loop need not be differentiated.
    rates = improve((rates, 0.0, 0))[0]
    implied, jacobian = linearise(rates, numbers, mortality, pattern, catches)
    step = (xp.linalg.inv(frozen(jacobian)) * (implied - rates)[..., None, :]).sum(axis=-1)
    return xp.where(catches > 0, xp.clip(rates + step, 0, MAX_BARANOV_RATE), 0.0)
