"""JAX, and the code that it compiles for a model. Each function is compiled once for each structure of model."""

import hashlib
import json
import pickle
import platform
import threading
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import jaxlib
import numpy as np
from jax.experimental import serialize_executable

from mse.data.arrays import ModelData
from mse.data.models import Model
from mse.files import private_cache
from mse.population.backend import Backend
from mse.specs.parameters import Parameter

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_cpu_enable_async_dispatch", False)
_PASSES = 20
_SMALL_MATRIX = 8
Arrays = TypeVar("Arrays", ModelData, list[np.ndarray])


def _take(array: jax.Array, rows: jax.Array) -> jax.Array:
    """As a product, since the gradient of indexing is a slow loop."""
    return jnp.tensordot(jax.nn.one_hot(rows, len(array)), array, axes=1)


def _inner(rows: jax.Array, matrix: jax.Array) -> jax.Array:
    """Compiled, this sum is quicker than a product of small matrices."""
    return (rows[..., None, :] * matrix).sum(axis=-1)


def _solve(matrix: jax.Array, columns: jax.Array) -> jax.Array:
    """By Gauss-Jordan elimination, where the matrix is so small that a call to LAPACK costs more than the work."""
    size = matrix.shape[-1]
    if size > _SMALL_MATRIX:
        return jnp.linalg.solve(matrix, columns)
    rows = jnp.concatenate([matrix, columns], axis=-1)
    for pivot in range(size):
        pivot_row = rows[..., pivot, None, :] / rows[..., pivot, None, pivot, None]
        is_pivot_row = np.arange(size)[:, None] == pivot
        rows = jnp.where(is_pivot_row, pivot_row, rows - rows[..., pivot, None] * pivot_row)
    return rows[..., size:]


def _fixed_point(step: Callable[[jax.Array], jax.Array], start: jax.Array) -> jax.Array:
    """A set number of passes, since a loop that stops by itself has no gradient."""
    return jax.lax.fori_loop(0, _PASSES, lambda _, values: step(values), start)


JAX = Backend(
    xp=jnp,
    scan=jax.lax.scan,
    while_loop=jax.lax.while_loop,
    stop_gradient=jax.lax.stop_gradient,
    normal_cdf=jax.scipy.special.ndtr,
    log_gamma=jax.scipy.special.gammaln,
    take=_take,
    inner=_inner,
    solve=_solve,
    fixed_point=_fixed_point,
)
# Together they halve the time to compile, and the code is no slower. An XLA that does not know them does without.
_LIGHTER = {"xla_backend_optimization_level": 1, "xla_cpu_use_fusion_emitters": False}
_compiled: dict[str, Callable[..., Any]] = {}
_compiling: dict[str, threading.Lock] = defaultdict(threading.Lock)


def structure(model: Model) -> str:
    """All that compiled code depends on: the declaration without its numbers, and the shapes of the data."""

    def outline(part: Any) -> Any:
        if isinstance(part, Parameter):
            is_spread = part.name.endswith(("sigma", ".autocorrelation", ".drift.sd", ".initial_numbers.sd"))
            kind = is_spread and (bool(model.spec.estimated_behind(part)), part.value == 0)
            return [part.link or part.initial.shape, kind]
        if isinstance(part, list | tuple):
            return [outline(item) for item in part]
        if isinstance(part, dict) or hasattr(part, "model_dump"):
            return [(key, outline(item)) for key, item in dict(part).items() if key != "declared"]
        return part

    spec = model.spec.model_copy(update={"description": "", "data": model.spec.data.catches is None})
    shapes = jax.tree.map(np.shape, model.data)
    return json.dumps([outline(spec), model.units, repr(shapes)])


def packed(data: Arrays) -> jax.Array:
    """One argument in place of hundreds, which would cost more to pass than the model costs to run."""
    return jax.device_put(np.concatenate([np.ravel(array) for array in jax.tree.leaves(data)], dtype=float))


def unpacked(values: jax.Array, like: Arrays) -> Arrays:
    arrays, tree = jax.tree.flatten(like)
    parts = jnp.split(values, np.cumsum([array.size for array in arrays])[:-1])
    restored = [part.reshape(array.shape).astype(array.dtype) for part, array in zip(parts, arrays, strict=True)]
    return jax.tree.unflatten(tree, restored)


def compiled(purpose: str, model: Model, function: Callable[..., Any], *arguments: Any) -> Callable[..., Any]:
    """`function`, for arguments of these shapes. It must take every number that is not in the model's structure."""
    key = json.dumps([purpose, structure(model), repr(jax.tree.map(np.shape, arguments)), _surroundings()])
    with _compiling[key]:
        if key not in _compiled:
            _compiled[key] = _stored(key) or _compile_and_store(key, function, arguments)
    return _compiled[key]


@cache
def _surroundings() -> str:
    """Our own equations, JAX, and the processor, since the code uses all of its instructions."""
    package = Path(__file__).parent.parent
    sources = [path for folder in ("specs", "population", "conditioning") for path in (package / folder).glob("*.py")]
    code = hashlib.sha256(b"".join(map(Path.read_bytes, sorted(sources)))).hexdigest()
    return repr([code, jax.__version__, jaxlib.__version__, jax.default_backend(), platform.machine(), _processor()])


def _processor() -> str:
    from llvmlite import binding

    try:
        return binding.get_host_cpu_name() + binding.get_host_cpu_features().flatten()
    except RuntimeError:
        return platform.node() + platform.processor()


def _stored(key: str) -> Callable[..., Any] | None:
    entry = private_cache.read(key)
    if entry is None:
        return None
    try:
        needs_lapack, parts = pickle.loads(entry)
        if needs_lapack:  # JAX loads it when it first lowers a call to it, and stored code would crash without it
            jax.jit(jnp.linalg.inv).lower(np.eye(2))
        return serialize_executable.deserialize_and_load(*parts)
    except Exception:  # whatever is wrong with it, it can be compiled again
        return None


def _compile_and_store(key: str, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Callable[..., Any]:
    lowered = jax.jit(function).lower(*arguments)
    try:
        code = lowered.compile(_LIGHTER)  # type: ignore[arg-type]
    except jax.errors.JaxRuntimeError:
        code = lowered.compile()
    with suppress(jax.errors.JaxRuntimeError, ValueError, NotImplementedError):  # not all code can be stored
        private_cache.write(key, pickle.dumps(("lapack" in lowered.as_text(), serialize_executable.serialize(code))))
    return code
