"""Keeps numba's compiled code between runs, wherever there is a folder that can be written to."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

from mse.files.paths import cache_folder


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit`, cached in numba's usual places, or else in our cache folder, or else not at all."""

    def compile_function(function: Callable[..., Any]) -> Any:
        usual_folder = numba.config.CACHE_DIR  # type: ignore[attr-defined]
        try:
            for folder in (usual_folder, str(cache_folder() / "compiled")):
                numba.config.CACHE_DIR = folder  # type: ignore[attr-defined]
                with suppress(RuntimeError):  # numba can write nowhere
                    return numba.njit(cache=True, **options)(function)
        finally:
            numba.config.CACHE_DIR = usual_folder  # type: ignore[attr-defined]
        return numba.njit(**options)(function)

    return compile_function
