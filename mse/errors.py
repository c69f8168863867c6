"""The errors that users are meant to read. The command line prints them without a traceback."""

import difflib
from collections.abc import Iterable


class MseError(Exception):
    """Work that could not be finished, for the reason in the message."""

    exit_status = 1


class InputError(MseError):
    """A mistake in a user's file or argument. The message names the place and the mend."""

    exit_status = 2


class ProcedureError(InputError):
    """A management procedure raised an exception or gave a TAC that cannot be used."""


class ConvergenceError(MseError):
    """A fit or a tuning did not reach what was asked of it."""


def suggest(name: object, choices: Iterable[object]) -> str:
    """A sentence that points from a wrong name to the right one."""
    known = [str(choice) for choice in choices]
    by_lower_case = {choice.lower(): choice for choice in known}
    close = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    if close:
        return f"Did you mean '{by_lower_case[close[0]]}'?"
    if not known:
        return "There are none."
    return f"Choose from: {', '.join(known[:30])}{', ...' if len(known) > 30 else ''}."
