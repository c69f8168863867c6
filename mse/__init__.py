"""Management strategy evaluation for age-structured fisheries. The public API is listed in docs/api.md."""

import importlib
from typing import TYPE_CHECKING, Any

from mse.version import __version__

if TYPE_CHECKING:
    from mse.analysis.bounds import BoundChecks as BoundChecks
    from mse.errors import ConvergenceError as ConvergenceError
    from mse.errors import InputError as InputError
    from mse.errors import MseError as MseError
    from mse.errors import ProcedureError as ProcedureError
    from mse.management.constrained import Constrained as Constrained
    from mse.management.loading import load_procedure as load_procedure
    from mse.management.observations import Observations as Observations
    from mse.management.procedure import Advice as Advice
    from mse.management.procedure import Procedure as Procedure
    from mse.management.series import Series as Series
    from mse.management.toolkit import by_year as by_year
    from mse.management.toolkit import chosen_indices as chosen_indices
    from mse.management.toolkit import limit_change as limit_change
    from mse.management.toolkit import ramp as ramp
    from mse.management.toolkit import relative_level as relative_level
    from mse.management.toolkit import weighted_mean as weighted_mean
    from mse.projection.trajectories import Trajectories as Trajectories

# Each name is imported when it is first used, so that `mse --help` loads no scientific library.
_PUBLIC = {
    "errors": "ConvergenceError InputError MseError ProcedureError",
    "management.constrained": "Constrained",
    "management.loading": "load_procedure",
    "management.observations": "Observations",
    "management.procedure": "Advice Procedure",
    "management.series": "Series",
    "management.toolkit": "by_year chosen_indices limit_change ramp relative_level weighted_mean",
    "projection.trajectories": "Trajectories",
}
_HOMES = {name: module for module, names in _PUBLIC.items() for name in names.split()}
__all__ = ["__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mse' has no attribute '{name}'")
    globals()[name] = getattr(importlib.import_module(f"mse.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
