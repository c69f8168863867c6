"""Makes a procedure from its name or its file."""

import dataclasses
import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from mse.errors import InputError, suggest
from mse.inputs.library import find, name_of
from mse.inputs.user_code import describe, run_file
from mse.management.procedure import Procedure


class ProcedureFile(NamedTuple):
    kind: type[Procedure]
    path: Path
    label: str
    digest: str

    @property
    def required(self) -> list[str]:
        """The parameters with no default."""
        return [name for name, given in inspect.signature(self.kind).parameters.items() if given.default is given.empty]

    def make(self, parameters: Mapping[str, Any]) -> Procedure:
        for name in self.required:
            if name not in parameters:
                raise InputError(
                    f"{self.path}: the parameter '{name}' has no default. Give it one, or set it under "
                    "`parameters` in the scenario."
                )
        try:
            made = self.kind(**{name: parameters[name] for name in self.required})
            return made.with_parameters({k: value for k, value in parameters.items() if k not in self.required})
        except Exception as error:
            raise InputError(f"procedure {self.label}: {describe(error)}") from None


def open_procedure(name: str | Path, near: Path | None = None) -> ProcedureFile:
    """`name` may end in `:ClassName`, to choose among several in one file."""
    file, _, wanted = str(name).rpartition(":")
    if not (file and wanted.isidentifier()):
        file, wanted = str(name), ""
    path = find("procedure", file, near)
    module = run_file(path)
    kinds = {
        key: kind
        for key, kind in vars(module).items()
        if inspect.isclass(kind) and issubclass(kind, Procedure) and kind.__module__ == module.__name__
        if not inspect.isabstract(kind)
    }
    if not kinds:
        raise InputError(f"{path}: found no procedure. Define a subclass of mse.Procedure with a method `advise`.")
    if wanted and wanted not in kinds:
        raise InputError(f"{path}: there is no procedure '{wanted}'. {suggest(wanted, kinds)}")
    if not wanted and len(kinds) > 1:
        raise InputError(f"{path} holds {' and '.join(kinds)}. Choose one, as in {path.name}:{next(iter(kinds))}.")
    kind = kinds[wanted or next(iter(kinds))]
    if inspect.get_annotations(kind) and "__init__" not in vars(kind):
        kind = dataclasses.dataclass(frozen=True)(kind)
    return ProcedureFile(kind, path, wanted or name_of(path), module.__digest__)


def load_procedure(name: str | Path, parameters: Mapping[str, Any] | None = None) -> Procedure:
    """A procedure of the study or the library, or the one in a file, with any parameters changed."""
    return open_procedure(name).make(parameters or {})
