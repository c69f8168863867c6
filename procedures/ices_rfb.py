"""The ICES rfb rule, on a biomass index and catch lengths (ICES 2022, doi:10.17895/ices.advice.19801564)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

import mse


@dataclass(frozen=True)
class IcesRfb(mse.Procedure):
    """Multiply the TAC by the index's trend r, the mean length's ratio f, a safeguard b and a multiplier."""

    series: str | None = None  # the biomass index; by default, the most timely
    lengths: str | None = None  # by default, the one series from the catch
    stock: str | None = None
    linf: float | None = None  # by default, a guess from the lengths before the rule starts
    first_capture: float | None = None  # Lc; by default, from those lengths
    index_trigger: float | None = None  # by default, 1.4 times the lowest index before the rule starts
    multiplier: float = 0.9  # ICES takes 0.95 where von Bertalanffy's k is under 0.2
    max_increase: float = 0.2
    max_decrease: float = 0.3
    every: int = 2  # years between new advice

    asks_for = ("lengths",)

    def __post_init__(self) -> None:
        for name in ("linf", "first_capture", "index_trigger"):
            mse.require_between(self, name, 1e-9, np.inf)
        for name in ("multiplier", "max_increase"):
            mse.require_between(self, name, 0, 2)
        mse.require_between(self, "max_decrease", 0, 1)
        mse.require_between(self, "every", 1, 10, whole=True)
        if not isinstance(self.series, str | None):
            raise mse.InputError(f"the parameter 'series' is the name of one index, not {self.series!r}.")

    @property
    def years_between_advice(self) -> int:
        return self.every

    def advise(self, data: mse.Observations) -> mse.Advice:
        years_since = data.year - data.first_year
        if years_since < 0:
            raise mse.InputError(f"the rule starts in {data.first_year}, so it has no advice in {data.year}.")
        if years_since % self.every:
            return mse.Advice(tac=data.tac, notes=[f"The advice is for {self.every} years, so the TAC holds."])
        lengths = data.lengths(self.lengths, self.stock)
        if self.stock is None and lengths.stock not in data.stocks:
            raise mse.InputError(f"{lengths.name} are of several stocks. Give the `stock` whose index is to be used.")
        indices = mse.chosen_indices(data, self.series or (), self.stock or lengths.stock)
        index = max(indices, key=lambda one: one.latest)
        last_two, three_before = index.recent(2), index.between(index.latest - 4, index.latest - 2)
        if not (last_two and three_before and lengths.recent(2)):
            return mse.Advice(tac=data.tac, review=True, notes=["The index or the lengths are old, so the TAC holds."])

        # These are set once, from what was known when the rule started.
        first_lengths = lengths.between(0, lengths.latest - years_since).recent(5)
        first_capture = self.first_capture or length_at_first_capture(first_lengths)
        linf = self.linf or greatest_length(first_lengths)
        trigger = self.index_trigger or 1.4 * index.between(0, index.latest - years_since).values.min(axis=0)
        require_same_units(lengths, first_capture, linf)

        mean_length = lengths.between(lengths.years[-1], lengths.latest).mean(above=first_capture)
        reference_length = 0.75 * first_capture + 0.25 * linf  # the mean length at F = M
        is_measured = np.isfinite(mean_length)
        r = last_two.mean() / three_before.mean()
        f = mean_length / reference_length
        b = np.minimum(index.at(index.years[-1]) / trigger, 1)

        wanted = data.tac * r * f * b * self.multiplier
        limited = mse.limit_change(wanted, data.tac, up=self.max_increase, down=self.max_decrease)
        notes = [f"The index is {index.name}."]
        if not self.linf:
            notes.append("`linf` is a guess from the largest fish. Give the stock's own.")
        if not is_measured.all():
            notes.append("The last sample has no fish above the length at first capture, so the TAC holds.")
        return mse.Advice(
            tac=np.where(is_measured, np.where(b < 1, wanted, limited), data.tac),
            unconstrained=np.where(is_measured, wanted, data.tac),
            review=~is_measured,
            notes=notes,
            r=r,
            f=f,
            b=b,
            mean_length=mean_length,
            first_capture=first_capture,
            linf=linf,
            index_trigger=trigger,
        )


def length_at_first_capture(lengths: mse.Compositions) -> np.ndarray:
    """The first class with at least half the fish of the commonest."""
    pooled = require_samples(lengths).pooled()
    return lengths.bins[np.argmax(pooled >= pooled.max(axis=0) / 2, axis=0)]


def greatest_length(lengths: mse.Compositions) -> np.ndarray:
    """The class that holds the 99th percentile."""
    pooled = require_samples(lengths).pooled()
    return lengths.midpoints[np.argmax(pooled.cumsum(axis=0) >= 0.99, axis=0)]


def require_same_units(lengths: mse.Compositions, first_capture: ArrayLike, linf: ArrayLike) -> None:
    first, last = lengths.bins[[0, -1]]
    if np.min(first_capture) < first / 2 or np.max(first_capture) > last or np.max(linf) > 3 * last:
        raise mse.InputError(f"give `first_capture` and `linf` in the units of the samples, {first:g} to {last:g}.")
    if np.any(np.less_equal(linf, first_capture)):
        raise mse.InputError(f"`linf` must be above the length at first capture, {np.max(first_capture):g}.")


def require_samples(lengths: mse.Compositions) -> mse.Compositions:
    if not lengths:
        raise mse.InputError(f"{lengths.name} have no sample just before the rule starts. Give first_capture and linf.")
    return lengths
