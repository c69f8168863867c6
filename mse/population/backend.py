"""The few operations that differ between NumPy and JAX. The equations are written against these."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

Array = Any
MAX_PASSES, SETTLED = 100, 1e-12


class Backend(NamedTuple):
    xp: Any
    scan: Callable[..., Any]
    while_loop: Callable[..., Any]
    stop_gradient: Callable[[Array], Array]
    normal_cdf: Callable[[Array], Array]
    log_gamma: Callable[[Array], Array]
    take: Callable[[Array, Array], Array]  # these rows of an array
    inner: Callable[[Array, Array], Array]  # each row of one with each row of a matrix
    solve: Callable[[Array, Array], Array]  # as np.linalg.solve, for a matrix that needs no rows exchanged
    fixed_point: Callable[[Callable[[Array], Array], Array], Array]  # repeats a step from a start, until it settles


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


def _fixed_point(step: Callable[[Array], Array], values: Array) -> Array:
    """Each value stays once it has settled, so that a replicate does not depend on those beside it."""
    for _ in range(MAX_PASSES):
        better = step(values)
        has_moved = abs(better - values) > SETTLED * values
        if not has_moved.any():
            break
        values = np.where(has_moved, better, values)
    return values


def _normal_cdf(z: Array) -> Array:
    from scipy.special import ndtr

    return ndtr(z)


def _log_gamma(value: Array) -> Array:
    from scipy.special import gammaln

    return gammaln(value)


NUMPY = Backend(
    xp=np,
    scan=_scan,
    while_loop=_while_loop,
    stop_gradient=lambda value: value,
    normal_cdf=_normal_cdf,
    log_gamma=_log_gamma,
    take=lambda array, rows: array[rows],
    inner=lambda rows, matrix: rows @ matrix.T,
    solve=np.linalg.solve,
    fixed_point=_fixed_point,
)
