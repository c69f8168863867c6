"""Draws each year's samples of ages and lengths from the fish that the fleets and surveys meet."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mse.management.compositions import Compositions, SampleKey, YearsSample
from mse.population.backend import NUMPY
from mse.population.dynamics import by_cell, with_recruits
from mse.population.harvest import exposure, surviving
from mse.projection.sample_plans import FromFleet, FromSurvey, SamplePlan
from mse.projection.step import Outcome, Step
from mse.projection.streams import Streams


class _Year(NamedTuple):
    """The truth of one year."""

    step: Step
    variants: np.ndarray | None
    numbers: np.ndarray  # [replicate, stock, sex, region, age]
    mortality: np.ndarray
    fishing: np.ndarray
    rates: np.ndarray  # [line, replicate]

    def met_by_survey(self, source: FromSurvey) -> list[tuple[np.ndarray, np.ndarray]]:
        """Fish [replicate, sex, region, age], with their key."""
        stock = source.stock
        alive = surviving(NUMPY, self.step.rule, self.mortality[:, stock], self.fishing[:, stock], source.timing)
        return [(self.numbers[:, stock] * alive * source.selected, source.key)]

    def met_by_fleet(self, source: FromFleet) -> list[tuple[np.ndarray, np.ndarray]]:
        step, stock, found = self.step, source.stock, []
        exposed = self.numbers[:, stock] * exposure(NUMPY, step.rule, self.mortality[:, stock], self.fishing[:, stock])
        assert step.unit_rates is not None
        for position, line in enumerate(step.lines):
            unit_rate = step.unit_rates[..., position, source.unit]
            if not unit_rate.any():
                continue
            catch, key = step.fishery.catch, source.key
            if line.kind == "over_quota":
                catch, key = catch.releasing(1, 1), source.key_over_quota
            selected = catch.numbers_in(source.part, step.fishery.discard_mortality)[..., source.unit, :]
            per_fish = self.rates[position][:, None] * _own(selected * unit_rate[..., None], self.variants)
            found.append((exposed * per_fish.reshape(self.numbers.shape)[:, stock], key))
        return found


def _own(values: np.ndarray, variants: np.ndarray | None) -> np.ndarray:
    """Each replicate's, on a first axis that may have length 1."""
    return values[None] if variants is None else values[variants]


def _true_year(step: Step, variants: np.ndarray | None, survivors: np.ndarray, outcome: Outcome) -> _Year:
    assert outcome.details
    conditions, rates = step.conditions, outcome.details.rates
    numbers = with_recruits(survivors, outcome.recruitment.T, _own(conditions.settlement, variants))
    fishing = np.zeros_like(by_cell(numbers))
    for line, rate in enumerate(rates):
        fishing += rate[:, None] * _own(conditions.pattern.selectivity[..., line, :], variants)
    return _Year(step, variants, numbers, _own(conditions.mortality, variants), fishing.reshape(numbers.shape), rates)


def _expected(plan: SamplePlan, year: int, truth: _Year) -> np.ndarray:
    """Numbers [sex, bin, replicate].

    They are added up one age at a time, since a matrix product would round differently as the block's size changes.
    """
    total = np.zeros((2 if plan.by_sex else 1, len(plan.real.bins), len(truth.numbers)))
    for source in plan.sources[year]:
        met = truth.met_by_fleet(source) if isinstance(source, FromFleet) else truth.met_by_survey(source)
        for fish, key in met:
            at_age = sum(np.moveaxis(fish, 2, 0), np.zeros(()))
            for sex, age in np.ndindex(key.shape[:2]):
                total[sex if plan.by_sex else 0] += key[sex, age][:, None] * at_age[:, sex, age]
    return total


def dirichlet(shares: np.ndarray, concentration: float, uniforms: np.ndarray) -> np.ndarray:
    """Proportions [bin, replicate] about the `shares`, from a uniform draw for each."""
    from scipy.special import gammaincinv

    amounts = gammaincinv(np.maximum(shares * concentration, 1e-12), uniforms)
    total = sum(amounts)
    return np.where(total > 0, amounts / np.maximum(total, 1e-300), shares)


def multinomial(shares: np.ndarray, size: int, uniforms: np.ndarray) -> np.ndarray:
    """Counts [bin, replicate]. Each bin takes a binomial part of the fish that the earlier ones left."""
    from scipy.stats import binom

    counts, left = np.zeros(shares.shape), np.full(shares.shape[1], float(size))
    from_here_on = np.cumsum(shares[::-1], axis=0)[::-1]
    for row in range(len(shares)):
        chance = np.minimum(shares[row] / np.maximum(from_here_on[row], 1e-300), 1)
        is_open = (left > 0) & (chance > 0)
        counts[row, is_open] = binom.ppf(uniforms[row, is_open], left[is_open], chance[is_open])
        left -= counts[row]
    return counts


class Sampler:
    def __init__(self, plans: Sequence[SamplePlan], streams: Streams) -> None:
        self._plans, self._streams = plans, streams
        self._records = [replace(plan.real, samples=dict(plan.real.samples)) for plan in plans]

    def known_in(self, year: int) -> dict[SampleKey, Compositions]:
        return {record.key: record.known_in(year, len(self._streams.replicates)) for record in self._records}

    def sample(
        self, year: int, step: Step, variants: np.ndarray | None, survivors: np.ndarray, outcome: Outcome
    ) -> None:
        """`survivors` [replicate, stock, sex, region, age] began the year, which had this `outcome`."""
        truth = _true_year(step, variants, survivors, outcome)
        for plan, record in zip(self._plans, self._records, strict=True):
            if year in plan.sources:
                record.samples[year] = self._drawn(plan, year, _expected(plan, year, truth))

    def _drawn(self, plan: SamplePlan, year: int, expected: np.ndarray) -> YearsSample:
        numbers = expected.reshape(-1, expected.shape[-1])
        total = sum(numbers)
        shares, size = numbers / np.maximum(total, 1e-300), plan.sizes[year]

        def uniforms(stage: str) -> np.ndarray:
            process = f"{stage} of {tuple(plan.real.key)}"
            return np.array([self._streams.uniforms(f"{process} {row}", year) for row in range(len(shares))])

        if np.isfinite(plan.concentrations[year]):
            shares = dirichlet(shares, plan.concentrations[year], uniforms("overdispersion"))
        if np.isfinite(size):
            shares = multinomial(shares, int(size), uniforms("sample")) / size
        has_fish = total > 0
        return YearsSample((shares * has_fish).reshape(expected.shape), np.where(has_fish, size, 0))
