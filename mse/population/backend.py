"""The few operations that differ between NumPy and JAX. The equations are written against these."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

Array = Any


class Backend(NamedTuple):
    xp: Any
    scan: Callable[..., Any]
    while_loop: Callable[..., Any]
    stop_gradient: Callable[[Array], Array]
    normal_cdf: Callable[[Array], Array]
    log_gamma: Callable[[Array], Array]
    take: Callable[[Array, Array], Array]  # these rows of an array


def _scan(step: Callable[..., Any], state: Any, inputs: tuple[Array, ...]) -> tuple[Any, tuple[Array, ...]]:
    outputs = []
    for row in zip(*inputs, strict=True):
        state, output = step(state, row)
        outputs.append(output)
    return state, tuple(np.stack(column) for column in zip(*outputs, strict=True))


def _while_loop(goes_on: Callable[[Any], Any], step: Callable[[Any], Any], state: Any) -> Any:
    while goes_on(state):
        state = step(state)
    return state


def _normal_cdf(z: Array) -> Array:
    from scipy.special import ndtr

    return ndtr(z)


def _log_gamma(value: Array) -> Array:
    from scipy.special import gammaln

    return gammaln(value)


NUMPY = Backend(np, _scan, _while_loop, lambda value: value, _normal_cdf, _log_gamma, lambda array, rows: array[rows])
