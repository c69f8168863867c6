"""The interface that every management procedure follows."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any, ClassVar, Self

from numpy.typing import ArrayLike

from mse.errors import InputError, suggest
from mse.management.compositions import AGES, LENGTHS
from mse.management.controls import Controls
from mse.management.estimate import ESTIMATE
from mse.management.observations import FLEET_CATCHES, Observations
from mse.specs.assessment import Assessment

_CAN_BE_ASKED_FOR = (ESTIMATE, AGES, LENGTHS, FLEET_CATCHES)


def flattened(values: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Nested tables as dotted names."""
    for key, value in values.items():
        if isinstance(value, dict) and value:
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


class Advice:
    """Next year's TAC: one number, one for each replicate, or `Controls`.

    `unconstrained` is the TAC before any limit on its change, and `review` asks for a review of the procedure.
    `notes` are sentences for whoever reads real advice. Any other keyword, a number for each replicate or a
    dict of them, is kept as the decision log.
    """

    def __init__(
        self,
        tac: ArrayLike | Controls,
        *,
        unconstrained: ArrayLike | Controls | None = None,
        review: ArrayLike = False,
        notes: tuple[str, ...] | list[str] | str = (),
        **log: Any,
    ) -> None:
        self.tac, self.review, self.log = tac, review, log
        self.notes = [notes] if isinstance(notes, str) else list(notes)
        self.unconstrained = tac if unconstrained is None else unconstrained


class Procedure(ABC):
    """A rule that sets the TAC. Subclass it as a frozen dataclass, whose fields are its tuning parameters."""

    # For real advice: the stocks that the rule names, and a model whose tables serve as example data.
    stocks: ClassVar[tuple[str, ...]] = ()
    example_model: ClassVar[str | None] = None
    # What it needs beyond indices and catches. Nothing else is simulated for it.
    asks_for: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def advise(self, data: Observations) -> Advice:
        """The TAC for the year after `data.year`, for all replicates at once."""

    @property
    def years_between_advice(self) -> int:
        """More than 1 for a rule that itself holds the TAC in some years."""
        return 1

    def parameters(self) -> dict[str, Any]:
        """Every parameter by name. One inside a dict has a dotted name, such as `a.cod`."""
        return dict(flattened(self._fields()))

    def with_parameters(self, changes: Mapping[str, Any]) -> Self:
        """A copy with some parameters changed."""
        fields, known = self._fields(), list(self.parameters())
        for name, value in flattened(changes):
            if name in self._numbers_or_names():
                fields[name] = None  # so that one kind may replace the other
            fields = _changed(fields, name.split("."), value, name, known)
        return dataclasses.replace(self, **fields) if changes else self  # type: ignore[type-var]

    def _numbers_or_names(self) -> list[str]:
        """The fields that are declared as `float | str`."""
        if not dataclasses.is_dataclass(self):
            return []
        kinds = {field.name: set(str(field.type).split(" | ")) for field in dataclasses.fields(self)}
        return [name for name, allowed in kinds.items() if {"float", "str"} <= allowed]

    def _fields(self) -> dict[str, Any]:
        if not dataclasses.is_dataclass(self):
            return {}
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self) if field.init}


def asked_for_by(procedure: Procedure) -> tuple[str, ...]:
    """A lone name is taken as a tuple of one, whose comma is easily missed."""
    given = procedure.asks_for
    names = (given,) if isinstance(given, str) else tuple(given or ())
    for name in names:
        if name not in _CAN_BE_ASKED_FOR:
            raise InputError(f"a procedure's `asks_for` cannot have {name!r}. {suggest(name, _CAN_BE_ASKED_FOR)}")
    return names


def assessment_of(procedure: Procedure) -> Assessment | None:
    """That which gives a procedure its estimates, or None for the short cut."""
    given = getattr(procedure, "assessment", None) if ESTIMATE in asked_for_by(procedure) else None
    if given is not None and not isinstance(given, Assessment):
        raise InputError(f"a procedure's `assessment` must be an mse.Assessment, not {given!r}.")
    return given


def _changed(table: dict[Any, Any], path: list[str], value: Any, name: str, known: list[str]) -> dict[Any, Any]:
    keys = {str(key): key for key in table}
    step = path[0]
    is_inner = len(path) < len(name.split("."))
    # A table by year takes new years, and an empty one takes any key. Elsewhere a new key is a misspelling.
    if step not in keys and is_inner and step.isdigit() and all(isinstance(key, int) for key in table):
        return dict(sorted({**table, int(step): value}.items()))
    if step not in keys and is_inner and not any(other.startswith(name.split(".")[0] + ".") for other in known):
        return {**table, step: _changed({}, path[1:], value, name, known) if path[1:] else value}
    if step not in keys or (path[1:] and not isinstance(table[keys[step]], dict)):
        raise InputError(f"there is no parameter '{name}'. {suggest(name, known)}")
    old = table[keys[step]]
    if path[1:]:
        return {**table, keys[step]: _changed(old, path[1:], value, name, known)}
    if isinstance(old, dict) and value != {}:
        inner = [other for other in known if other.startswith(f"{name}.")]
        raise InputError(f"the parameter '{name}' is a table. Name one of its parts: {', '.join(inner)}.")
    for kind, wording in ((bool, "true or false"), (Real, "a number"), (str, "text")):
        if isinstance(old, kind) and not (isinstance(value, kind) and value == value):
            raise InputError(f"the parameter '{name}' must be {wording}, not {value!r}.")
    return {**table, keys[step]: value}
