"""Asks a procedure for advice, and refuses advice that cannot be used."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mse.errors import ProcedureError
from mse.files.user_code import describe
from mse.management.controls import BadControlError, Controls, checked, checked_amount
from mse.management.observations import Observations
from mse.management.procedure import Advice, Procedure, flattened


class Decision(NamedTuple):
    """Checked advice. Each array has one value, or one for each replicate."""

    tac: np.ndarray | None  # for the whole fishery
    controls: Controls | None  # None for a plain TAC
    review: np.ndarray
    log: dict[str, np.ndarray]
    notes: list[str]


def advice_error(who: str, replicates: range | None, year: int, problem: str, position: int | None) -> ProcedureError:
    where = ""
    if replicates is not None:
        where = f", replicates {replicates[0]} to {replicates[-1]}"
        where = where if position is None else f", replicate {replicates[position]}"
    return ProcedureError(f"{who}{where}, setting the TAC for {year}: {problem}")


def consult(procedure: Procedure, data: Observations, who: str, replicates: range | None = None) -> Decision:
    """`who` names the procedure and the model in an error. `replicates` numbers the replicates there."""

    def fail(problem: str, position: int | None = None) -> ProcedureError:
        return advice_error(who, replicates, data.year + 1, problem, position)

    def as_numbers(name: str, value: Any, kind: type = float) -> np.ndarray:
        numbers = np.asarray(value)
        if numbers.dtype.kind not in "fiub":
            raise fail(f"`{name}` must be a number for each replicate, not {value!r:.60}. Put text in `notes`.")
        if numbers.shape not in ((), (data.replicates,)):
            raise fail(f"`{name}` has the shape {numbers.shape}. Give one number, or one for each replicate.")
        return numbers.astype(kind, copy=False)

    try:
        advice = procedure.advise(data)
    except (Exception, SystemExit) as error:
        raise fail(describe(error)) from error
    if not isinstance(advice, Advice):
        raise fail(f"`advise` returned {type(advice).__name__}. Return mse.Advice(tac=...).")
    controls = None
    if isinstance(advice.tac, dict):
        raise fail("`tac` is a dict. For a TAC by stock or by fleet, return mse.Advice(mse.Controls(tac=...)).")
    try:
        if isinstance(advice.tac, Controls):
            controls = checked(advice.tac, data.names, as_numbers)
            tac = controls.total_tac
        else:
            tac = checked_amount("the TAC", as_numbers("tac", advice.tac))
    except BadControlError as error:
        raise fail(str(error), error.position) from None
    unconstrained = (
        advice.unconstrained.total_tac if isinstance(advice.unconstrained, Controls) else advice.unconstrained
    )
    entries = flattened(advice.log if unconstrained is None else {**advice.log, "unconstrained": unconstrained})
    log = {name: as_numbers(name, value) for name, value in entries if not isinstance(value, dict)}
    return Decision(tac, controls, as_numbers("review", advice.review, bool), log, advice.notes)


def after_failed_fits(
    decision: Decision,
    data: Observations,
    fallback: str,
    why: Callable[[int], str],
    who: str,
    replicates: range | None = None,
) -> Decision:
    """The `decision` already rests on the last good fit, wherever this year's failed. `why` says how one did."""
    has_failed = np.any([estimate.has_failed for estimate in data.estimates], axis=0)
    if fallback == "same_tac" and decision.tac is None:
        problem = 'the fallback "same_tac" needs a TAC, and the rule sets none. Use `estimate.has_failed` in the rule.'
        raise advice_error(who, replicates, data.year + 1, problem, None)
    if fallback == "last_fit" or not has_failed.any():
        return decision
    if fallback == "stop":
        position = int(has_failed.argmax())
        problem = f"the assessment's fit {why(position)}. Look at it with `mse extract --year {data.year}`."
        raise advice_error(who, replicates, data.year + 1, problem, position)
    controls = decision.controls and replace(decision.controls, tac=_held(decision.controls, data, has_failed))
    tac = controls.total_tac if controls else np.where(has_failed, data.tac, np.asarray(decision.tac))
    return decision._replace(tac=tac, controls=controls)


def _held(advised: Controls, data: Observations, has_failed: np.ndarray) -> Any:
    """Parts of a TAC that are new take their share of the whole that is in force."""
    if not isinstance(advised.tac, dict):
        return np.where(has_failed, data.tac, np.asarray(advised.tac))
    in_force = data.controls.tac
    if not isinstance(in_force, dict) or set(in_force) != set(advised.tac):
        whole = np.asarray(advised.total_tac) + 1e-100 * len(advised.tac)
        in_force = {name: data.tac * (np.asarray(part) + 1e-100) / whole for name, part in advised.tac.items()}
    return {name: np.where(has_failed, in_force[name], part) for name, part in advised.tac.items()}
