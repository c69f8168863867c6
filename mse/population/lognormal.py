"""The bias of a lognormal error, for history and the future alike."""

from mse.population.backend import Array


def lognormal_bias(sd: Array, is_corrected: bool | Array = True) -> Array:
    """What is taken from a normal error, so that its exponential has a mean of 1. Uncorrected, its median is 1."""
    return is_corrected * sd**2 / 2
