"""Keeps numba's compiled code between runs, wherever there is a folder that can be written to."""

import hashlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba

from mse.files.paths import cache_folder


def compiled(also_from: Iterable[Path] = (), **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit`, cached in numba's usual places, or else in our cache folder, or else not at all.

    numba renews its cache when the function's own file changes, but not for the others that its code is `also_from`.
    So their hash becomes part of the function's name.
    """
    sources = b"".join(path.read_bytes() for path in sorted(also_from))

    def compile_function(function: Callable[..., Any]) -> Any:
        if sources:
            function.__qualname__ += f"_{hashlib.sha256(sources).hexdigest()[:12]}"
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
