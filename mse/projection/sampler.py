"""Draws each year's samples of ages and lengths from the fish that the fleets and surveys meet."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mse.management.compositions import Compositions, SampleKey, YearsSample
from mse.projection.sample_plans import FromFleet, FromSurvey, SamplePlan
from mse.projection.streams import Streams
from mse.projection.true_year import TrueYear


def _met(source: FromFleet | FromSurvey, truth: TrueYear) -> list[tuple[np.ndarray, np.ndarray]]:
    """Fish [replicate, sex, region, age], with their key."""
    if isinstance(source, FromSurvey):
        return [(truth.alive(source.stock, source.timing) * source.selected, source.key)]
    caught = truth.caught(source.unit, source.stock, source.part)
    return [(fish, source.key_over_quota if is_over_quota else source.key) for fish, is_over_quota in caught]


def _expected(plan: SamplePlan, year: int, truth: TrueYear) -> np.ndarray:
    """Numbers [sex, bin, replicate].

    They are added up one age at a time, since a matrix product would round differently as the block's size changes.
    """
    total = np.zeros((2 if plan.by_sex else 1, len(plan.real.bins), len(truth.numbers)))
    for source in plan.sources[year]:
        for fish, key in _met(source, truth):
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

    def sample(self, year: int, truth: TrueYear) -> None:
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
