"""A rule that can close the fishery. It shows how to read the catches."""

from dataclasses import dataclass

import mse


@dataclass(frozen=True)
class HockeyStick(mse.Procedure):
    """Fish at a steady rate above a trigger level of the indices, and cut it in a line to zero at a limit."""

    series: tuple[str, ...] = ()  # by default, every index still observed
    stock: str | None = None
    rate: float = 0.8  # catch per unit of index, as a multiple of that in the base years
    trigger: float = 1.0  # these two are multiples of each index's mean in the base years
    limit: float = 0.4
    base_years: tuple[int, int] | None = None  # by default, the ten years before the rule starts
    years: int = 3

    def __post_init__(self) -> None:
        if self.limit > self.trigger:
            raise mse.InputError(f"`limit`, {self.limit:g}, is above `trigger`, {self.trigger:g}. Lower it.")

    def advise(self, data: mse.Observations) -> mse.Advice:
        base = self.base_years or (data.first_year - 10, data.first_year - 1)
        level = mse.relative_level(mse.chosen_indices(data, self.series, self.stock), self.years, base)
        if level is None:
            return mse.Advice(tac=data.tac, review=True, notes=["No index has a recent value, so the TAC holds."])
        rate = mse.ramp(level, (self.limit, 0), (self.trigger, self.rate))
        return mse.Advice(tac=rate * level * data.catch().between(*base).mean(), level=level, rate=rate)
