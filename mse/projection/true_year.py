"""The fish of one projected year, and which of them each fleet and survey met. Observers sample from these."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mse.population.backend import NUMPY
from mse.population.dynamics import by_cell, with_recruits
from mse.population.harvest import exposure, surviving
from mse.projection.step import Outcome, Step
from mse.specs.fishery import CatchPart


class TrueYear(NamedTuple):
    step: Step
    variants: np.ndarray | None
    numbers: np.ndarray  # [replicate, stock, sex, region, age]
    mortality: np.ndarray
    fishing: np.ndarray
    rates: np.ndarray  # [line, replicate]

    def alive(self, stock: int, timing: float) -> np.ndarray:
        """[replicate, sex, region, age], at this fraction of the year."""
        shares = surviving(NUMPY, self.step.rule, self.mortality[:, stock], self.fishing[:, stock], timing)
        return self.numbers[:, stock] * shares

    def caught(
        self, unit: int, stock: int, part: CatchPart, *, as_mass: bool = False
    ) -> Iterator[tuple[np.ndarray, bool]]:
        """What one of the model's units took [replicate, sex, region, age], and whether that was over its quota."""
        step = self.step
        exposed = self.numbers[:, stock] * exposure(NUMPY, step.rule, self.mortality[:, stock], self.fishing[:, stock])
        assert step.unit_rates is not None
        for position, line in enumerate(step.lines):
            unit_rate = step.unit_rates[..., position, unit]
            if not unit_rate.any():
                continue
            is_over_quota = line.kind == "over_quota"
            catch = step.fishery.catch.releasing(1, 1) if is_over_quota else step.fishery.catch
            measured = catch.mass_in if as_mass else catch.numbers_in
            selected = measured(part, step.fishery.discard_mortality)[..., unit, :]
            per_fish = self.rates[position][:, None] * _own(selected * unit_rate[..., None], self.variants)
            yield exposed * per_fish.reshape(self.numbers.shape)[:, stock], is_over_quota


def _own(values: np.ndarray, variants: np.ndarray | None) -> np.ndarray:
    """Each replicate's, on a first axis that may have length 1."""
    return values[None] if variants is None else values[variants]


def true_year(step: Step, variants: np.ndarray | None, survivors: np.ndarray, outcome: Outcome) -> TrueYear:
    """`survivors` [replicate, stock, sex, region, age] began the year, which had this `outcome`."""
    assert outcome.details
    conditions, rates = step.conditions, outcome.details.rates
    numbers = with_recruits(survivors, outcome.recruitment.T, _own(conditions.settlement, variants))
    fishing = np.zeros_like(by_cell(numbers))
    for line, rate in enumerate(rates):
        fishing += rate[:, None] * _own(conditions.pattern.selectivity[..., line, :], variants)
    mortality = _own(conditions.mortality, variants)
    return TrueYear(step, variants, numbers, mortality, fishing.reshape(numbers.shape), rates)
