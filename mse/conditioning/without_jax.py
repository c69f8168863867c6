"""The way into the parts of this folder that need JAX, for code that must load without it."""

import importlib
from typing import Any

from mse.errors import MseError


def with_jax(name: str, *arguments: Any) -> Any:
    """Call `module.function` of the conditioning folder, importing JAX only where the work is done."""
    module_name, function = name.split(".")
    try:
        module = importlib.import_module(f"mse.conditioning.{module_name}")
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] not in ("jax", "jaxlib", "blackjax"):
            raise
        raise MseError(
            "conditioning, parameter_uncertainty and a full assessment need JAX, which is not installed. Try `pip "
            "install jax blackjax`. JAX has no build for Intel Macs or Windows on ARM: there, run `mse condition MODEL "
            "--save` on another machine and copy the model's folder back, since stored fits project without JAX."
        ) from None
    return getattr(module, function)(*arguments)
