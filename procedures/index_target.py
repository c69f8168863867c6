"""A rule that steers towards a level. It shows how to compare an index with its own past."""

from dataclasses import dataclass

import mse


@dataclass(frozen=True)
class IndexTarget(mse.Procedure):
    """Move the TAC part of the way towards what the recent indices support."""

    series: tuple[str, ...] = ()  # by default, every index still observed
    stock: str | None = None
    target: float = 1.0  # as a multiple of each index's mean in the base years
    base_years: tuple[int, int] | None = None  # by default, the ten years before the rule starts
    years: int = 3
    gain: float = 0.5
    max_increase: float = 0.10
    max_decrease: float = 0.10

    def advise(self, data: mse.Observations) -> mse.Advice:
        base = self.base_years or (data.first_year - 10, data.first_year - 1)
        level = mse.relative_level(mse.chosen_indices(data, self.series, self.stock), self.years, base)
        if level is None:
            return mse.Advice(tac=data.tac, review=True, notes=["No index has a recent value, so the TAC holds."])
        wanted = data.tac * (1 + self.gain * (level / self.target - 1))
        tac = mse.limit_change(wanted, data.tac, up=self.max_increase, down=self.max_decrease)
        return mse.Advice(tac=tac, unconstrained=wanted, level=level)
