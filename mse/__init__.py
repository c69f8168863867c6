"""Management strategy evaluation for age-structured fisheries. The public API is listed in docs/api.md."""

import importlib
from typing import TYPE_CHECKING, Any

from mse.version import __version__

if TYPE_CHECKING:
    from mse.analysis.envelopes import envelopes as envelopes
    from mse.analysis.performance import differences as differences
    from mse.analysis.performance import performance as performance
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
    from mse.reporting import figures as figures
    from mse.runs.results import open_results as open_results
    from mse.workflows import indexing
    from mse.workflows.advising import advise as advise
    from mse.workflows.checking import check as check
    from mse.workflows.conditioning import condition as condition
    from mse.workflows.conditioning import load_operating_models as load_operating_models
    from mse.workflows.running import report as report
    from mse.workflows.running import run as run
    from mse.workflows.study import catalogue as catalogue
    from mse.workflows.study import init as init
    from mse.workflows.tuning import tune as tune

    index = indexing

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
    "runs.results": "open_results",
    "analysis.envelopes": "envelopes",
    "analysis.performance": "differences performance",
    "workflows.advising": "advise",
    "workflows.checking": "check",
    "workflows.conditioning": "condition load_operating_models",
    "workflows.running": "report run",
    "workflows.study": "catalogue init",
    "workflows.tuning": "tune",
}
_MODULES = {"figures": "reporting.figures", "index": "workflows.indexing"}
_HOMES = {name: module for module, names in _PUBLIC.items() for name in names.split()} | _MODULES
__all__ = ["__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mse' has no attribute '{name}'")
    module = importlib.import_module(f"mse.{_HOMES[name]}")
    globals()[name] = module if name in _MODULES else getattr(module, name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
