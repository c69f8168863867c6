"""What a procedure can set beside one TAC, and the checks on it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mse.errors import suggest
from mse.files.cells import label


@dataclass(frozen=True, eq=False)
class Controls:
    """Next year's measures, in place of the TAC in `Advice`. Each value is a number, or one for each replicate.

    `tac` is for the whole fishery, or a dict by stock or by fleet. `effort` is relative to the last year of history,
    for all fleets or in a dict by fleet. A fleet with both stops at whichever it reaches first. `min_size` is a
    length below which fish are thrown back, for all or in a dict by stock or by fleet. `closed` names regions, or is
    a dict that is true where each is closed.
    """

    tac: ArrayLike | Mapping[str, ArrayLike] | None = None
    effort: ArrayLike | Mapping[str, ArrayLike] | None = None
    min_size: ArrayLike | Mapping[str, ArrayLike] | None = None
    closed: Iterable[str] | Mapping[str, ArrayLike] | None = None

    @property
    def total_tac(self) -> Any:
        """None if there is no TAC."""
        return sum(map(np.asarray, self.tac.values())) if isinstance(self.tac, Mapping) else self.tac

    def entries(self) -> dict[str, Any]:
        """Of checked controls: each that is set, under a name such as `effort` or `tac.cod`."""
        found: dict[str, Any] = {}
        for kind, given in vars(self).items():
            if isinstance(given, Mapping):
                found |= {f"{kind}.{name}": value for name, value in given.items()}
            elif given is not None:
                found[kind] = given
        return found


class Names(NamedTuple):
    """What controls can name. `regions` is None where they are not known, as in real advice with no model."""

    stocks: Sequence[str] = ()
    fleets: Sequence[str] = ()  # those that are managed, so not bycatch
    bycatch: Sequence[str] = ()
    regions: Sequence[str] | None = None


class BadControlError(Exception):
    def __init__(self, problem: str, position: int | None = None) -> None:
        """`position` is that of the first replicate at fault."""
        super().__init__(problem)
        self.position = position


AsNumbers = Callable[[str, Any], np.ndarray]


def checked(controls: Controls, names: Names, as_numbers: AsNumbers) -> Controls:
    """With arrays for its values, the model's own spelling of each name, and `closed` as a dict."""

    def amounts(kind: str, *choices: Sequence[str]) -> Any:
        given = getattr(controls, kind)
        if not isinstance(given, Mapping):
            return None if given is None else checked_amount(f"`{kind}`", as_numbers(kind, given))
        if any(isinstance(value, Mapping) for value in given.values()):
            raise BadControlError(f"`{kind}` has a dict within a dict. Give it by stock or by fleet, not both.")
        spelling = _spelling(kind, given, choices, names)
        return {
            spelling[name]: checked_amount(f"`{kind}.{name}`", as_numbers(f"{kind}.{name}", value))
            for name, value in given.items()
        }

    found = Controls(
        tac=amounts("tac", names.stocks, names.fleets),
        effort=amounts("effort", names.fleets),
        min_size=amounts("min_size", names.stocks, [*names.fleets, *names.bycatch]),
    )
    _require_every_quota(found, names)
    return replace(found, closed=_closed(controls.closed, names, as_numbers))


def is_by_stock(given: Any, names: Names) -> bool:
    return isinstance(given, Mapping) and set(given) <= set(names.stocks)


def checked_amount(subject: str, values: np.ndarray) -> np.ndarray:
    if not (values.min() >= 0 and values.max() < np.inf):
        position = int(np.argmax(~(np.isfinite(values) & (values >= 0))))
        raise BadControlError(
            f"{subject} is {values.flat[position]}. It must be a finite number, zero or more.", position
        )
    return values


def _spelling(kind: str, given: Mapping[Any, Any], choices: Iterable[Sequence[str]], names: Names) -> dict[Any, str]:
    """The names must all be from one of the `choices`, such as the stocks."""
    if not given:
        raise BadControlError(f"`{kind}` is an empty dict. Give it values, or leave it out.")
    every_choice: list[str] = []
    for known in choices:
        by_label = {label(name): name for name in known}
        every_choice += known
        if all(label(str(name)) in by_label for name in given):
            spelling = {name: by_label[label(str(name))] for name in given}
            if len(set(spelling.values())) < len(spelling):
                raise BadControlError(f"`{kind}` has one name twice, among {', '.join(map(str, given))}.")
            return spelling
    for name in given:
        if label(str(name)) in map(label, every_choice):
            continue
        if label(str(name)) in map(label, names.bycatch):
            raise BadControlError(f"`{kind}` names {name}, which is bycatch and fishes at its own rate. Leave it out.")
        what = {"effort": "fleet", "closed": "region"}.get(kind, "stock or fleet")
        raise BadControlError(f"`{kind}` names '{name}', and there is no such {what}. {suggest(name, every_choice)}")
    raise BadControlError(f"`{kind}` names both stocks and fleets. Give it by one or the other.")


def _require_every_quota(controls: Controls, names: Names) -> None:
    if not isinstance(controls.tac, Mapping):
        return
    if is_by_stock(controls.tac, names):
        for stock in (stock for stock in names.stocks if stock not in controls.tac):
            raise BadControlError(f"`tac` is by stock, and has none for {stock}. Give every stock one.")
        return
    effort = controls.effort
    with_effort = effort if isinstance(effort, Mapping) else () if effort is None else names.fleets
    for fleet in (fleet for fleet in names.fleets if fleet not in controls.tac and fleet not in with_effort):
        raise BadControlError(f"`tac` is by fleet, and has none for {fleet}. Give it a TAC or an `effort`.")


def _closed(given: Any, names: Names, as_numbers: AsNumbers) -> dict[str, np.ndarray] | None:
    if given is None:
        return None
    if not isinstance(given, Mapping):
        regions = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
        if not all(isinstance(region, str) for region in regions):
            raise BadControlError('`closed` must name regions, as in ["north"] or {"north": is_low}.')
        given = dict.fromkeys(regions, True)
    if not given:
        return None
    spelling = _spelling("closed", given, [list(map(str, given)) if names.regions is None else names.regions], names)
    closed = {spelling[name]: as_numbers(f"closed.{name}", value) for name, value in given.items()}
    for name, values in closed.items():
        is_unclear = (values != 0) & (values != 1)
        if is_unclear.any():
            raise BadControlError(f"`closed.{name}` must be true or false.", int(is_unclear.argmax()))
    is_all_closed = np.asarray(sum(closed.values()) == len(names.regions or ()))
    if names.regions and is_all_closed.any():
        problem = (
            f"`closed` shuts every region ({', '.join(closed)}). To stop all fishing, set the TAC or the effort to 0."
        )
        raise BadControlError(problem, int(is_all_closed.argmax()))
    return closed
