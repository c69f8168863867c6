"""A limit on a statistic, as a scenario's objective or a tuning's constraint writes it."""

import math
import re
from typing import Annotated, NamedTuple

from pydantic import AfterValidator

_FORM = re.compile(r"\s*([^<>]+?)\s*([<>])(=?)\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(%?)\s*")


class Limit(NamedTuple):
    statistic: str
    sign: int  # 1 if the statistic must stay above the limit, -1 if below
    limit: float
    is_strict: bool

    def is_met_by(self, value: float) -> bool:
        """A risk of 5 in 100 is at a limit of 0.05, whichever way its sum was rounded."""
        if math.isclose(value, self.limit, rel_tol=1e-12):
            return not self.is_strict
        return self.sign * (value - self.limit) > 0

    @property
    def comparison(self) -> str:
        return f"{'>' if self.sign > 0 else '<'}{'=' * (not self.is_strict)}"

    def __str__(self) -> str:
        return f"{self.statistic} {self.comparison} {self.limit:g}"


def read_limit(text: str) -> Limit:
    match = _FORM.fullmatch(text.replace("≤", "<=").replace("≥", ">="))
    if not match:
        raise ValueError(f'\'{text}\' must read like "risk2<0.05" or "min_tac>100"')
    statistic, direction, or_equal, number, per_cent = match.groups()
    return Limit(statistic, 1 if direction == ">" else -1, float(number) / (100 if per_cent else 1), not or_equal)


def _checked(text: str) -> str:
    read_limit(text)
    return text


Objective = Annotated[str, AfterValidator(_checked)]
