"""The ICES MSY advice rule, for stocks with an analytical assessment."""

from dataclasses import dataclass

import numpy as np

import mse


@dataclass(frozen=True)
class IcesMsy(mse.Procedure):
    """Fish at a target F, cut in proportion below Btrigger, and no harder than keeps the stock at Blim."""

    # Each is a number, or the name of a reference point.
    f_target: float | str | None = None  # by default, FMSY
    b_trigger: float | str | None = None  # by default, 0.5 BMSY
    b_lim: float | str | None = None  # by default, 0.3 BMSY

    asks_for = ("estimate",)

    def advise(self, data: mse.Observations) -> mse.Advice:
        return mse.advice_by_stock({stock: self.for_stock(data.forecast(stock)) for stock in data.stocks})

    def for_stock(self, stock: mse.Estimate) -> mse.Advice:
        f_target = stock.f_point("f_msy" if self.f_target is None else self.f_target)
        b_trigger = 0.5 * stock.point("ssb_msy") if self.b_trigger is None else stock.ssb_point(self.b_trigger)
        b_lim = 0.3 * stock.point("ssb_msy") if self.b_lim is None else stock.ssb_point(self.b_lim)
        if self.b_lim is None and self.b_trigger != 0:
            b_lim = np.minimum(b_lim, b_trigger)

        ssb = stock.ssb(f_target)
        f_of_rule = f_target * np.minimum(ssb / b_trigger, 1) if self.b_trigger != 0 else f_target
        f = np.minimum(f_of_rule, stock.f_leaving(b_lim)) if self.b_lim != 0 else f_of_rule
        return mse.Advice(
            tac=stock.catch(f),
            f_target=f_target,
            b_trigger=b_trigger,
            b_lim=b_lim,
            ssb=ssb,
            f=f,
            ssb_after=stock.after(f).ssb(f),
        )
