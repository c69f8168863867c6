"""A management procedure. Its fields are its tuning parameters."""

from dataclasses import dataclass

import mse


@dataclass(frozen=True)
class MyRule(mse.Procedure):
    """Set the TAC in proportion to the recent survey, within a limit on its change."""

    series: str = "survey"
    rate: float = 0.3  # tonnes of TAC for each tonne of the index
    max_change: float = 0.15

    def advise(self, data: mse.Observations) -> mse.Advice:
        # Each quantity is a NumPy array with a value for each replicate, so use np.where in place of `if`.
        level = data.index(self.series).recent_mean(years=3)
        wanted = self.rate * level
        tac = mse.limit_change(wanted, data.tac, up=self.max_change, down=self.max_change)
        return mse.Advice(tac=tac, unconstrained=wanted, level=level)
