"""The simplest procedure."""

from dataclasses import dataclass

import mse


@dataclass(frozen=True)
class ConstantCatch(mse.Procedure):
    """Set the same TAC every year. Without a value, hold the last TAC."""

    tac: float | None = None

    def advise(self, data: mse.Observations) -> mse.Advice:
        return mse.Advice(tac=data.tac if self.tac is None else self.tac)
