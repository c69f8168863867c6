"""A wrapper that gives any procedure a cap, a floor, fixed years or a multi-year interval."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mse.errors import InputError
from mse.management.observations import Observations
from mse.management.procedure import Advice, Procedure


@dataclass(frozen=True)
class Constrained(Procedure):
    """`procedure`, within `min_tac` and `max_tac`, after the years of `fixed_tacs`.

    With an `interval` of 3, it sets the first TAC that is neither agreed nor fixed, then every third.
    """

    procedure: Procedure
    max_tac: float | None = None
    min_tac: float | None = None
    fixed_tacs: dict[int, float] = field(default_factory=dict)
    interval: int = 1

    def __post_init__(self) -> None:
        if self.max_tac is not None and (self.min_tac or 0) > self.max_tac:
            raise InputError(f"min_tac, {self.min_tac}, is above max_tac, {self.max_tac}.")

    def advise(self, data: Observations) -> Advice:
        year = data.year + 1
        if year in self.fixed_tacs:
            return Advice(self.fixed_tacs[year], notes=[f"The TAC for {year} is fixed."])
        first = data.first_year + 1 if self.interval > 1 else year
        while first in self.fixed_tacs:
            first += 1
        if (year - first) % self.interval:
            return Advice(data.tac, notes=[f"The TAC is set every {self.interval} years, and holds in {year}."])
        advice = self.procedure.advise(data)
        # A bad TAC is passed on as it is, so that the limits cannot hide it.
        if isinstance(advice, Advice):
            tac = np.asarray(advice.tac, dtype=float)
            advice.tac = np.where(np.isfinite(tac) & (tac >= 0), np.clip(tac, self.min_tac or 0, self.max_tac), tac)
        return advice

    def parameters(self) -> dict[str, Any]:
        return {"max_tac": self.max_tac, "min_tac": self.min_tac, **self.procedure.parameters()}

    def with_parameters(self, changes: Mapping[str, Any]) -> "Constrained":
        own = {key: changes[key] for key in {"max_tac", "min_tac"} & set(changes) - set(self.procedure.parameters())}
        inner = self.procedure.with_parameters({key: value for key, value in changes.items() if key not in own})
        return replace(self, procedure=inner, **own)
