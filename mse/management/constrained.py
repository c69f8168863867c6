"""A wrapper that gives any procedure a cap, a floor, fixed years, a multi-year interval or a full assessment."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mse.errors import InputError
from mse.management.controls import Controls
from mse.management.estimate import ESTIMATE
from mse.management.observations import Observations
from mse.management.procedure import Advice, Procedure, asked_for_by, assessment_of
from mse.specs.assessment import Assessment


@dataclass(frozen=True)
class Constrained(Procedure):
    """`procedure`, within `min_tac` and `max_tac`, after the years of `fixed_tacs`.

    With an `interval` of 3, it sets the first TAC that is neither agreed nor fixed, then every third. Other controls
    hold in between too. TACs by stock or fleet are scaled together, to bring their sum within the limits.
    """

    procedure: Procedure
    max_tac: float | None = None
    min_tac: float | None = None
    fixed_tacs: dict[int, float] = field(default_factory=dict)
    interval: int = 1
    assessment: Assessment | None = None  # in place of the procedure's own, or of the short cut

    def __post_init__(self) -> None:
        if self.max_tac is not None and (self.min_tac or 0) > self.max_tac:
            raise InputError(f"min_tac, {self.min_tac}, is above max_tac, {self.max_tac}.")
        if self.interval < 1:
            raise InputError(f"`interval` is the years from one TAC to the next, so it cannot be {self.interval}.")
        if self.assessment is None:
            object.__setattr__(self, "assessment", assessment_of(self.procedure))
        elif ESTIMATE not in asked_for_by(self.procedure):
            raise InputError("this rule asks for no estimate of the stock, so it has no use for an `assessment`.")
        if self.interval > 1 and self.procedure.years_between_advice > 1:
            raise InputError(
                f"the rule itself advises only every {self.procedure.years_between_advice} years, so with an "
                "`interval` the two may never meet. Use one of them, and set the other to 1."
            )

    @property
    def asks_for(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.procedure.asks_for

    def advise(self, data: Observations) -> Advice:
        year = data.year + 1
        if year in self.fixed_tacs:
            return Advice(self.fixed_tacs[year], notes=[f"The TAC for {year} is fixed."])
        first = data.first_year + 1 if self.interval > 1 else year
        while first in self.fixed_tacs:
            first += 1
        if (year - first) % self.interval:
            held = data.controls if data.has_controls else data.tac
            return Advice(held, notes=[f"The TAC is set every {self.interval} years, and holds in {year}."])
        advice = self.procedure.advise(data)
        if isinstance(advice, Advice) and isinstance(advice.tac, Controls):
            advice.tac = self._limited_controls(advice.tac, data)
        elif isinstance(advice, Advice) and not isinstance(advice.tac, dict):
            advice.tac = self._limited(advice.tac)
        return advice

    def _limited(self, given: Any) -> np.ndarray:
        """A bad TAC is passed on as it is, so that the limits cannot hide it."""
        tac = np.asarray(given, dtype=float)
        return np.where(np.isfinite(tac) & (tac >= 0), np.clip(tac, self.min_tac or 0, self.max_tac), tac)

    def _limited_controls(self, controls: Controls, data: Observations) -> Controls:
        if self.min_tac is None and self.max_tac is None:
            return controls
        if controls.tac is None:
            raise InputError("min_tac and max_tac limit a TAC, and these controls have none. Give them a `tac`.")
        total, limited = controls.total_tac, self._limited(controls.total_tac)
        if not isinstance(controls.tac, Mapping):
            return replace(controls, tac=limited)
        with np.errstate(all="ignore"):
            factor = np.where(np.isfinite(total) & (total > 0), limited / total, 1)
        parts = {name: np.multiply(tac, factor) for name, tac in controls.tac.items()}
        if np.any((total == 0) & (limited > 0)):  # there is nothing to scale
            for name in parts:
                share = data.catch_share(name) if name in data.stocks else 1 / len(parts)
                parts[name] = np.where(total == 0, limited * share, parts[name])
        return replace(controls, tac=parts)

    def parameters(self) -> dict[str, Any]:
        return {"max_tac": self.max_tac, "min_tac": self.min_tac, **self.procedure.parameters()}

    def with_parameters(self, changes: Mapping[str, Any]) -> "Constrained":
        own = {key: changes[key] for key in {"max_tac", "min_tac"} & set(changes) - set(self.procedure.parameters())}
        inner = self.procedure.with_parameters({key: value for key, value in changes.items() if key not in own})
        is_inherited = self.assessment == assessment_of(self.procedure)
        return replace(self, procedure=inner, assessment=None if is_inherited else self.assessment, **own)
