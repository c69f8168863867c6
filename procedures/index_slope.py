"""A rule that follows a trend. It shows how to read an index and limit the change in the TAC."""

from dataclasses import dataclass

import numpy as np

import mse


@dataclass(frozen=True)
class IndexSlope(mse.Procedure):
    """Change the TAC by `gain` times the amount by which the indices' mean trend exceeds a target."""

    series: tuple[str, ...] = ()  # by default, every index still observed
    stock: str | None = None
    years: int = 5
    gain: float = 1.0
    target_slope: float = 0.0
    max_increase: float = 0.10
    max_decrease: float = 0.10

    def advise(self, data: mse.Observations) -> mse.Advice:
        recent = [index.recent(self.years) for index in mse.chosen_indices(data, self.series, self.stock)]
        slopes = [index.slope() for index in recent if len(index) >= 2]
        if not slopes:
            return mse.Advice(tac=data.tac, review=True, notes=["No index has two recent values, so the TAC holds."])
        slope = np.asarray(sum(slopes)) / len(slopes)
        wanted = data.tac * (1 + self.gain * (slope - self.target_slope))
        tac = mse.limit_change(wanted, data.tac, up=self.max_increase, down=self.max_decrease)
        return mse.Advice(tac=tac, unconstrained=wanted, slope=slope)
