"""A statistical catch-at-age assessment in every year, and a catch at its own estimate of FMSY."""

from dataclasses import dataclass

import mse


@dataclass(frozen=True)
class CatchAtAge(mse.Procedure):
    """Refit the assessment, forecast a year ahead, and fish at a share of the F that it gives."""

    f_target: float | str | None = None  # a number, or a reference point's name. By default, FMSY.
    share: float = 1.0  # of that F

    asks_for = ("estimate",)
    assessment = mse.Assessment()  # the operating model's own declaration. A scenario can name another.

    def __post_init__(self) -> None:
        mse.require_between(self, "share", 0, 5)

    def advise(self, data: mse.Observations) -> mse.Advice:
        return mse.advice_by_stock({stock: self.for_stock(data.forecast(stock)) for stock in data.stocks})

    def for_stock(self, stock: mse.Estimate) -> mse.Advice:
        f = self.share * stock.f_point("f_msy" if self.f_target is None else self.f_target)
        return mse.Advice(tac=stock.catch(f), f=f, ssb=stock.ssb(f))
