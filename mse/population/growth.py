"""Length and weight at age, and the spread of lengths within an age."""

import numpy as np

from mse.population.backend import Array, Backend
from mse.specs.parameters import Values
from mse.specs.stock import Growth, PowerSpread


def mean_length(be: Backend, growth: Growth, values: Values, ages: Array) -> Array:
    """Von Bertalanffy growth, kept above zero at ages before t0."""
    grown = 1 - be.xp.exp(-values[growth.kappa] * (ages - values[growth.t0]))
    return values[growth.linf] * be.xp.maximum(grown, 1e-6)


def weight_at_length(growth: Growth, values: Values, length: Array) -> Array:
    return values[growth.weight_a] * length ** values[growth.weight_b]


def length_sd(be: Backend, growth: Growth, values: Values, mean: Array) -> Array:
    """2008 B.3 for a power spread; 2014 B.10 for a linear one."""
    spread = growth.spread
    assert spread is not None
    if isinstance(spread, PowerSpread):
        return values[spread.beta] * mean ** values[spread.gamma]
    position = np.arange(len(mean))
    along = (position - 1) / max(len(mean) - 2, 1)
    line = values[spread.second] + (values[spread.last] - values[spread.second]) * along
    return be.xp.where(position == 0, values[spread.first], line)


def age_length_matrix(be: Backend, growth: Growth, values: Values, ages: np.ndarray, edges: np.ndarray) -> Array:
    """The share of each age in each length class [age, length] (2008 B.2 and B.6; 2014 B.10).

    `edges` are the classes' lower edges. The first and last classes are open, so each age sums to one.
    """
    xp = be.xp
    mean = mean_length(be, growth, values, ages + values[growth.first_age_offset] * (ages == ages[0]))
    sd, mean = length_sd(be, growth, values, mean)[:, None], mean[:, None]
    if growth.distribution == "lognormal":
        below = be.normal_cdf(xp.log(edges[1:] / mean) * mean / sd)
    else:
        below = be.normal_cdf((edges[1:] - mean) / sd)
    ends = xp.ones((len(ages), 1))
    return xp.diff(xp.concatenate([0 * ends, below, ends], axis=1), axis=1)
