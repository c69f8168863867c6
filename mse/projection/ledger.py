"""Keeps what came of each year, for a block of replicates."""

from collections.abc import Iterable

import numpy as np

from mse.data.arrays import SeriesKey
from mse.projection.assessor import YearsAssessment
from mse.projection.implementation import Attempt
from mse.projection.plan import Plan
from mse.projection.step import Details, Outcome
from mse.projection.trajectories import BY_FLEET, BY_STOCK, OF_ASSESSMENTS, Trajectories

_ALL_OF_IT = 1 - 1e-9


class Ledger:
    def __init__(self, plan: Plan, replicates: int) -> None:
        self._plan, years = plan, len(plan.years)
        self.tacs = np.empty((years + 1, replicates))  # from the year before the first
        self.tacs[0] = plan.agreed_tacs[plan.years[0] - 1]
        self.shortfall = np.zeros((years, replicates), dtype=bool)
        self.review = np.zeros((years, replicates), dtype=bool)
        names = [*BY_STOCK, *["discards"] * plan.with_details, *["dynamic_ssb0"] * bool(plan.unfished_start)]
        self.by_stock = {name: np.empty((len(plan.stocks), years, replicates)) for name in names}
        self.by_fleet = {
            name: np.zeros((len(plan.fleets.names), years, replicates)) for name in BY_FLEET if plan.with_details
        }
        self.assessed: dict[str, dict[str, np.ndarray]] = {name: {} for name in OF_ASSESSMENTS}

    def make_room_for_assessments(self, stocks: Iterable[str]) -> None:
        for stock in stocks:
            for by_stock in self.assessed.values():
                by_stock[stock] = np.full(self.review.shape, np.nan)

    def record_assessment(self, row: int, made: YearsAssessment) -> None:
        """It set the TAC of `row`. The last year of which it knew the catch is the one before that of the advice."""
        for position, (stock, estimate) in enumerate(made.estimates.items()):
            self.assessed["failed_fit"][stock][row] = made.failures[position]
            if row >= 2:
                last = -2 if made.last_year == estimate.year else -1
                self.assessed["estimated_ssb"][stock][row - 2] = made.ssb[:, last, position]
                self.assessed["estimated_fishing"][stock][row - 2] = made.fishing[:, last, position]

    def record(self, row: int, attempt: Attempt, outcome: Outcome) -> None:
        for name in BY_STOCK:
            self.by_stock[name][:, row] = getattr(outcome, name)
        if attempt.step.is_plain and attempt.quota is not None:
            landed = sum(outcome.catch[1:], outcome.catch[0])
            np.less(landed, attempt.quota * _ALL_OF_IT, out=self.shortfall[row])
        elif outcome.details:
            self._record_what_was_met(row, attempt, outcome.details)
        if self._plan.with_details and outcome.details:
            self._record_details(row, attempt, outcome.details)

    def _record_what_was_met(self, row: int, attempt: Attempt, details: Details) -> None:
        """Where there is no TAC, the catch stands for it. A reference run is never flagged."""
        lines, orders = attempt.step.lines, attempt.orders
        counted = np.zeros(len(self.tacs[row]))
        for unit, line in enumerate(lines):
            if line.kind == "quota" or (line.kind == "effort" and attempt.quota is None):
                counted += details.counted[unit]
            if line.kind == "effort" and line.stock is None:
                allowed = orders.catches if orders.limits is None else orders.limits
                self.shortfall[row] |= details.rates[unit] < allowed[unit] * _ALL_OF_IT
        if attempt.quota is None:
            self.tacs[row + 1] = counted
        else:
            self.shortfall[row] |= counted < attempt.quota * _ALL_OF_IT

    def _record_details(self, row: int, attempt: Attempt, details: Details) -> None:
        step = attempt.step
        self.by_stock["discards"][:, row] = details.discards
        effort_per_rate = step.effort_per_rate[attempt.variants].T if step.has_variants else step.effort_per_rate
        for unit, line in enumerate(step.lines):
            rates, power = details.rates[unit], self._plan.fishing_power[row, line.fleet]
            self.by_fleet["effort"][line.fleet, row] += np.where(rates > 0, rates * effort_per_rate[unit] / power, 0)
            self.by_fleet["fleet_catch"][line.fleet, row] += details.landings[unit]

    def trajectories(self, index: dict[SeriesKey, np.ndarray]) -> Trajectories:
        plan = self._plan
        named = {name: dict(zip(plan.stocks, values, strict=True)) for name, values in self.by_stock.items()}
        named |= {name: dict(zip(plan.fleets.names, values, strict=True)) for name, values in self.by_fleet.items()}
        named |= self.assessed
        return Trajectories(
            years=range(plan.years[0], plan.years[-1] + 1),
            tac=self.tacs[1:],
            previous_tac=self.tacs[:-1],
            shortfall=self.shortfall,
            review=self.review,
            index=index,
            benchmarks=plan.benchmarks,
            draws=plan.draws,
            **named,  # type: ignore[arg-type]
        )
