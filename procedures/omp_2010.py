"""The 2010 Operational Management Procedure for South African hake.

Equation numbers are those of Rademeyer, Fairweather, Glazer, Leslie and Butterworth (2010).
Masses are in thousand tonnes.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

import mse

STOCKS = ("paradoxus", "capensis")
CPUE = ("cpue_wc", "cpue_sc")
SURVEYS = ("survey_wc_summer", "survey_sc_autumn")

Indices = dict[str, mse.Series]


def by_stock(paradoxus: Any, capensis: Any) -> Any:
    return field(default_factory=lambda: {"paradoxus": paradoxus, "capensis": capensis})


def by_series(*weights: float) -> dict[str, float]:
    return dict(zip(CPUE + SURVEYS, weights, strict=True))


@dataclass(frozen=True)
class Omp2010(mse.Procedure):
    """Follow the recent trend in CPUE and surveys, and shift over time towards their level against a target."""

    stocks = STOCKS
    example_model = "hake-2014"

    lambda_up: float = 1.25
    lambda_down: float = 1.5
    T: dict[str, dict[int, float]] = by_stock({2015: 0.0075, 2018: 0.0}, {2015: 0.0})
    w: dict[int, float] = field(default_factory=lambda: {2012: 1.0, 2015: 0.5})
    a: dict[str, float] = by_stock(104.5, 40.0)
    b: dict[str, float] = by_stock(60.0, 20.0)
    c: dict[str, float] = by_stock(180.0, 20.0)
    p: dict[str, float] = by_stock(0.75, 0.75)
    theta: dict[str, float] = by_stock(1.67, 1.5)
    q_min: float = 0.75
    q_range: float = 0.2
    max_increase: float = 0.10
    max_decrease: float = 0.05
    max_decrease_when_low: float = 0.25
    weights: dict[str, dict[str, float]] = by_stock(by_series(1, 0.75, 0.5, 0.25), by_series(1, 0.75, 0.5, 1))
    old_gear: dict[str, float] = by_stock(0.95, 0.8)
    trend_years: int = 6
    level_years: int = 3
    cpue_base: tuple[int, int] = (2006, 2008)
    survey_base: tuple[int, int] = (2007, 2009)

    def advise(self, data: mse.Observations) -> mse.Advice:
        indices = {stock: self.indices(data, stock) for stock in STOCKS}
        w = mse.by_year(self.w, data.year)
        shares = catch_shares(data)
        parts = {stock: self.part(stock, indices[stock], data, shares[stock], w) for stock in STOCKS}
        total = parts["paradoxus"]["C"] + parts["capensis"]["C"]  # equation 1
        mean_level = (parts["paradoxus"]["J"] + parts["capensis"]["J"]) / 2  # equation 13
        decrease = self.allowed_decrease(mean_level)
        reasons = self.reasons_for_review(indices, data.year)
        return mse.Advice(
            tac=mse.limit_change(total, data.tac, up=self.max_increase, down=decrease),
            unconstrained=total,
            review=bool(reasons),
            notes=reasons + self.dropped(indices, parts),
            **parts,
            w=w,
            J=mean_level,
            max_increase=self.max_increase,
            max_decrease=decrease,
        )

    def indices(self, data: mse.Observations, stock: str) -> Indices:
        """CPUE to last year, and surveys to this year on the scale of the new gear."""
        found = {name: data.index(name, stock).between(0, data.year - 1) for name in CPUE}
        for cpue in found.values():
            cpue.require_every_year(data.year - self.trend_years, data.year - 1)
        gears = {"old": self.old_gear[stock], "new": 1.0}
        return found | {name: data.index(name, stock).calibrated(gears, skip=["nansen"]) for name in SURVEYS}

    def part(self, stock: str, indices: Indices, data: mse.Observations, share: np.ndarray, w: float) -> dict[str, Any]:
        """Equation 2: one stock's part of the TAC, C, with the working behind it."""
        slopes, levels = self.slopes(indices), self.levels(indices, stock)
        s = mse.weighted_mean(slopes, self.weights[stock])  # equations 4 and 5
        J = mse.weighted_mean(levels, self.weights[stock])  # equations 6 and 7
        T, penalty, achieved = mse.by_year(self.T[stock], data.year), self.penalty(J, stock), share * data.tac
        gain = self.lambda_down + (s >= 0) * (self.lambda_up - self.lambda_down)
        from_trend = achieved * (1 + gain * (s - T))
        from_level = self.a[stock] + self.b[stock] * (J - 1) - penalty
        C = w * from_trend + (1 - w) * from_level
        working = {"s": s, "J": J, "T": T, "penalty": penalty, "share": share, "C_star": achieved, "C": C}
        return {"slope": slopes, "level": levels, **working}

    def penalty(self, level: np.ndarray, stock: str) -> np.ndarray:
        """Equation 3."""
        return self.c[stock] * np.minimum(level - self.p[stock], 0) ** 2

    def slopes(self, indices: Indices) -> dict[str, np.ndarray]:
        recent = {name: series.recent(self.trend_years) for name, series in indices.items()}
        return {name: series.slope() for name, series in recent.items() if len(series) >= 2}

    def levels(self, indices: Indices, stock: str) -> dict[str, np.ndarray]:
        """Equations 8 to 11."""
        found = {}
        for name, series in indices.items():
            recent = series.recent(self.level_years)
            if len(recent):
                base = series.between(*(self.cpue_base if name in CPUE else self.survey_base))
                found[name] = recent.mean() / (self.theta[stock] * base.mean())
        return found

    def allowed_decrease(self, mean_level: np.ndarray) -> np.ndarray:
        """Equation 12."""
        low = (self.q_min - self.q_range, self.max_decrease_when_low)
        return mse.ramp(mean_level, low, (self.q_min, self.max_decrease))

    def reasons_for_review(self, indices: dict[str, Indices], year: int) -> list[str]:
        years = set(range(year - self.trend_years + 1, year + 1))
        missed = {
            (name, stock): years.difference(indices[stock][name].recent(self.trend_years).years)
            for name in SURVEYS
            for stock in STOCKS
        }
        reasons = []
        if sum(year in gaps for gaps in missed.values()) > 2:
            reasons.append(f"More than two of the four survey estimates for {year} are missing.")
        if sum(any(len(missed[name, stock]) >= 2 for stock in STOCKS) for name in SURVEYS) > 1:
            reasons.append(f"Both surveys have missed two of the last {self.trend_years} years.")
        return reasons

    def dropped(self, indices: dict[str, Indices], parts: dict[str, Any]) -> list[str]:
        return [
            f"{name} has too few recent values for the {stock} {measure}, so the other weights are rescaled."
            for stock in STOCKS
            for measure in ("slope", "level")
            for name in indices[stock]
            if name not in parts[stock][measure]
        ]


def catch_shares(data: mse.Observations) -> dict[str, np.ndarray]:
    """The species ratio of last year's catch, or of the last catch before a closure."""
    catches = {stock: data.catch(stock) for stock in STOCKS}
    paradoxus, capensis = (catches[stock].at(data.year - 1) for stock in STOCKS)
    total = paradoxus + capensis
    for year in [] if total.all() else reversed(catches["paradoxus"].years):
        paradoxus, capensis = (
            np.where(total > 0, known, catches[stock].at(year))
            for stock, known in zip(STOCKS, (paradoxus, capensis), strict=True)
        )
        total = paradoxus + capensis
        if total.all():
            break
    return {"paradoxus": paradoxus / total, "capensis": capensis / total}
