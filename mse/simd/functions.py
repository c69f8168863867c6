"""The exponential and its kin, for all the lanes at once. The C library's versions take one number at a time."""

import math

from numpy.polynomial import Polynomial

from mse.simd.lanes import Lanes, any_above, binary_exponent, greater, if_above, inlined, polynomial, two_to_the

_LOG2_E, _LN2_HIGH, _LN2_LOW = 1.4426950408889634, 0.6931471803691238, 1.9082149292705877e-10
_ROUNDER = 1.5 * 2**52  # adding this rounds a number, and leaves it in the lowest bits
_EXP_SERIES = tuple(1 / math.factorial(order) for order in range(12, -1, -1))
_ATANH_SERIES = tuple(2 / order for order in range(21, 1, -2))
_ROOT_2 = math.sqrt(2)
_FRACTION_DEPTH, _FRACTION_REACH = 21, 4.0  # so many terms are right to rounding for a rate up to this


def _continued_fraction() -> tuple[tuple[float, ...], ...]:
    """The polynomials above and below the line in 1 / (3 + y / (5 + y / (7 + ...))), highest power first."""
    above, below, y = Polynomial([0]), Polynomial([1]), Polynomial([0, 1])
    for odd in range(_FRACTION_DEPTH, 1, -2):
        above, below = below, odd * below + y * above
    return tuple(tuple((part.trim().coef[::-1] / below.coef[0]).tolist()) for part in (above, below))


_FRACTION_ABOVE, _FRACTION_BELOW = _continued_fraction()


@inlined
def exp(power: Lanes) -> Lanes:
    """Right to rounding, for a power up to 700. Below -700 it gives 1e-304."""
    power = greater(-700.0, power)
    rounded = power * _LOG2_E + _ROUNDER
    doublings = rounded - _ROUNDER
    rest = power - doublings * _LN2_HIGH - doublings * _LN2_LOW
    return polynomial(_EXP_SERIES, rest) * two_to_the(rounded)


@inlined
def log(value: Lanes) -> Lanes:
    """Right to rounding, for a value from 1e-300 to 1e300."""
    doublings = binary_exponent(value * _ROOT_2)
    near_one = value * two_to_the(_ROUNDER - doublings)
    ratio = (near_one - 1.0) / (near_one + 1.0)  # the log of `near_one` is twice the atanh of this
    square = ratio * ratio
    beyond_first_term = ratio * square * polynomial(_ATANH_SERIES, square)
    return doublings * _LN2_HIGH + (2.0 * ratio + (beyond_first_term + doublings * _LN2_LOW))


@inlined
def mean_decay(rate: Lanes) -> tuple[Lanes, Lanes]:
    """(1 - exp(-rate)) / rate, and how fast that falls as the rate rises.

    With x = rate / 2, the first is 1 / (x + x coth x). Lambert's continued fraction for coth then gives both with one
    division, in half the operations that the exponential takes.
    """
    x = 0.5 * rate
    below = polynomial(_FRACTION_BELOW, x * x)
    inner = below + x * polynomial(_FRACTION_ABOVE, x * x)
    inverse = 1.0 / (below + x * inner)
    mean, fall = below * inverse, (below - 0.5 * inner) * inverse
    if any_above(rate, _FRACTION_REACH):
        left = exp(0.0 - rate)
        mean = if_above(rate, _FRACTION_REACH, (1.0 - left) / rate, mean)
        fall = if_above(rate, _FRACTION_REACH, (mean - left) / rate, fall)
    return mean, fall
