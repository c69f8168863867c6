"""The 40-10 rule of the Pacific Fishery Management Council."""

from dataclasses import dataclass

import numpy as np

import mse


@dataclass(frozen=True)
class FortyTen(mse.Procedure):
    """Take the catch at a target F above 40% of the unfished biomass, and cut it in a line to nothing at 10%."""

    f_target: float | str | None = None  # a number, or a reference point's name. By default, F40%.
    trigger: float = 0.4  # these two are shares of the unfished spawning biomass
    limit: float = 0.1
    buffer: float = 1.0  # the acceptable catch, as a share of the overfishing limit

    asks_for = ("estimate",)

    def __post_init__(self) -> None:
        if not 0 <= self.limit < self.trigger <= 1:
            raise mse.InputError(
                "`limit` and `trigger` are shares, such as 0.1 and 0.4, and `limit` must be the lower."
            )
        if not 0 <= self.buffer <= 2:
            raise mse.InputError(f"`buffer` is a share, such as 0.95, and cannot be {self.buffer:g}.")

    def advise(self, data: mse.Observations) -> mse.Advice:
        return mse.advice_by_stock({stock: self.for_stock(data.forecast(stock)) for stock in data.stocks})

    def for_stock(self, stock: mse.Estimate) -> mse.Advice:
        f_target = stock.f_point("f_spr40" if self.f_target is None else self.f_target)
        overfishing_limit = stock.catch(f_target)
        depletion = stock.ssb(f_target) / stock.point("ssb0")

        # It is the catch that falls in a line. The overfishing limit already falls with the stock, so that is undone.
        on_line = mse.ramp(depletion, (self.limit, 0), (self.trigger, 1))
        adjustment = on_line * np.maximum(self.trigger / np.maximum(depletion, 1e-12), 1)
        return mse.Advice(
            tac=self.buffer * overfishing_limit * adjustment,
            f_target=f_target,
            depletion=depletion,
            overfishing_limit=overfishing_limit,
            adjustment=adjustment,
        )
