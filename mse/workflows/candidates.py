"""The procedures of a run: from a scenario's entries, or as they are given in Python."""

import math
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mse.errors import InputError
from mse.files.library import find
from mse.files.user_code import send_by_value
from mse.management.constrained import Constrained
from mse.management.loading import open_procedure
from mse.management.procedure import Procedure
from mse.projection.loop import Manager
from mse.projection.points import REFERENCES, Reference
from mse.specs.points import is_computed, is_rate
from mse.specs.scenario import ProcedureEntry

Given = str | Path | Procedure
Procedures = Given | Sequence[Given] | Mapping[str, Given]
_CONSTRAINTS = {"max_tac", "min_tac", "fixed_tacs", "interval"}


class Candidate(NamedTuple):
    entry: ProcedureEntry
    manager: Manager
    file: Path | None = None
    digest: str = ""


def _reference(entry: ProcedureEntry, near: Path | None) -> Reference | None:
    """The name of an F point stands for a run at it, unless a procedure has that name."""
    reference = REFERENCES.get(entry.name)
    if reference is None and is_computed(point := entry.name.replace("-", "_")) and is_rate(point):
        try:
            find("procedure", entry.name, near)
        except InputError:
            reference = Reference(point)
    if reference is None or not entry.parameters:
        return reference
    if entry.name == "no-fishing":
        raise InputError("no-fishing is a reference run of the engine, and takes no parameters or limits.")
    for name in (name for name in entry.parameters if name not in Reference._fields):
        raise InputError(
            f"{entry.name} is a reference run, whose only parameters are `point` and `multiple`, not '{name}'."
        )
    reference = reference._replace(**entry.parameters)
    if not (
        isinstance(reference.point, str)
        and isinstance(reference.multiple, int | float)
        and 0 < reference.multiple < math.inf
    ):
        raise InputError(
            f"{entry.name}: give `point` as the name of an F point, and `multiple` as a number above zero."
        )
    return reference


def from_entry(entry: ProcedureEntry, near: Path | None) -> Candidate:
    constraints = entry.model_dump(include=_CONSTRAINTS, exclude_defaults=True)
    constraints |= {"assessment": entry.assessment} if entry.assessment else {}
    if reference := _reference(entry, near):
        if constraints:
            raise InputError(f"{entry.name} is a reference run of the engine, and takes no limits or assessment.")
        name = entry.name if "point" not in entry.parameters else reference.point
        label = name if "multiple" not in entry.parameters else f"{reference.multiple:g} {name}"
        return Candidate(entry, Manager(entry.label or label, reference))
    file = open_procedure(entry.name, near)
    if "assessment" in entry.parameters and "assessment" not in getattr(file.kind, "__dataclass_fields__", {}):
        raise InputError(f"procedure {entry.name}: put `assessment` beside `parameters`, and not among them.")
    rule = file.make(entry.parameters)
    manager = Manager(entry.label or file.label, Constrained(rule, **constraints) if constraints else rule)
    return Candidate(entry, manager, file.path, file.digest)


def from_python(
    given: Procedures, declared: Sequence[ProcedureEntry] = (), near: Path | None = None
) -> list[Candidate]:
    """A name that is the label of a `declared` entry stands for that entry. Any other runs on its defaults."""
    several: Any = [given] if isinstance(given, str | Path | Procedure | type) else given
    labelled = several.items() if isinstance(several, Mapping) else [(None, one) for one in several]
    found = []
    for label, one in labelled:
        if isinstance(one, str | Path):
            entry = next((entry for entry in declared if entry.label == one), None)
            candidate = from_entry(entry, near) if entry else from_entry(ProcedureEntry(name=str(one)), None)
        elif isinstance(one, Procedure):
            inner = one.procedure if isinstance(one, Constrained) else one
            send_by_value(sys.modules.get(type(inner).__module__))
            candidate = Candidate(ProcedureEntry(name=type(inner).__name__), Manager(type(inner).__name__, one))
        else:
            raise InputError(f"a procedure must be a name, a file or an instance of mse.Procedure, not {one!r}.")
        if label is not None:
            entry, manager = (
                candidate.entry.model_copy(update={"label": label}),
                candidate.manager._replace(label=label),
            )
            candidate = candidate._replace(entry=entry, manager=manager)
        found.append(candidate)
    return found
