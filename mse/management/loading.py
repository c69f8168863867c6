"""Makes a procedure from its name or its file."""

import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from mse.errors import InputError, suggest
from mse.files.library import find, name_of
from mse.files.user_code import describe, run_file
from mse.management.procedure import Procedure
from mse.specs.settings import merged, nested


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
        parameters = dict(parameters)
        for name in self.required:
            for key in [key for key in parameters if key.startswith(f"{name}.")]:
                parameters = merged(parameters, nested(key, parameters.pop(key)))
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


def procedures_in(path: Path) -> list[ProcedureFile]:
    module, found = run_file(path), []
    for kind in dict.fromkeys(value for value in vars(module).values() if inspect.isclass(value)):
        if issubclass(kind, Procedure) and kind.__module__ == module.__name__ and not inspect.isabstract(kind):
            if inspect.get_annotations(kind) and "__init__" not in vars(kind):
                raise InputError(f"{path}: put @dataclass(frozen=True) above the class {kind.__name__}.")
            found.append(ProcedureFile(kind, path, name_of(path), module.__digest__))
    if not found:
        raise InputError(f"{path}: found no procedure. Define a subclass of mse.Procedure with a method `advise`.")
    return found


def split_class(name: str) -> tuple[str, str]:
    """A name may end in `:ClassName`, to choose among several procedures in one file."""
    file, _, kind = name.rpartition(":")
    return (file, kind) if file and kind.isidentifier() else (name, "")


def open_procedure(name: str | Path, near: Path | None = None) -> ProcedureFile:
    file, wanted = split_class(str(name))
    path = find("procedure", file, near)
    found = {one.kind.__name__: one for one in procedures_in(path)}
    if wanted and wanted not in found:
        raise InputError(f"{path}: there is no procedure '{wanted}'. {suggest(wanted, found)}")
    if not wanted and len(found) > 1:
        raise InputError(f"{path} holds {' and '.join(found)}. Choose one, as in {file}:{next(iter(found))}.")
    return found[wanted]._replace(label=wanted) if wanted else next(iter(found.values()))


def load_procedure(name: str | Path, parameters: Mapping[str, Any] | None = None) -> Procedure:
    """A procedure of the study or the library, or the one in a file, with any parameters changed."""
    return open_procedure(name).make(parameters or {})
