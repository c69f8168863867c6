"""The length-target rule of Geromont and Butterworth (doi:10.1093/icesjms/fst232)."""

from dataclasses import dataclass

import numpy as np

import mse


@dataclass(frozen=True)
class MeanLength(mse.Procedure):
    """Set the TAC by where the recent mean length of the catch lies, between a limit and a target."""

    lengths: str | None = None  # by default, the one series from the catch
    stock: str | None = None
    target: float = 1.05  # these two are multiples of the mean length in the base years
    limit: float = 0.9
    catch: float = 1.0  # the TAC at the target, as a multiple of the mean catch before the rule starts
    years: int = 5  # of recent lengths, and of that catch. The base years are twice as many.

    asks_for = ("lengths",)

    def __post_init__(self) -> None:
        for name in ("target", "limit"):
            mse.require_between(self, name, 0.1, 3)
        mse.require_between(self, "catch", 0, 10)
        mse.require_between(self, "years", 1, 50, whole=True)
        if self.target <= self.limit:
            raise mse.InputError(f"the `target`, {self.target:g}, must be above the `limit`, {self.limit:g}.")

    def advise(self, data: mse.Observations) -> mse.Advice:
        lengths, start, years = data.lengths(self.lengths, self.stock), data.first_year, int(self.years)
        base = lengths.between(start - 2 * years, start - 1)
        if not base:
            raise mse.InputError(f"{lengths.name} have no sample in the {2 * years} years before {start}.")
        level = lengths.recent(years).mean() / base.mean()
        catch_at_target = self.catch * data.catch().between(start - years, start - 1).mean()

        above_limit = 1 + (level - self.limit) / (self.target - self.limit)
        below_limit = (level / self.limit) ** 2
        tac = 0.5 * catch_at_target * np.where(level >= self.limit, above_limit, below_limit)
        is_measured = np.isfinite(level)
        notes = [] if is_measured.all() else ["There are no recent lengths, so the TAC holds."]
        return mse.Advice(tac=np.where(is_measured, tac, data.tac), review=~is_measured, notes=notes, level=level)
