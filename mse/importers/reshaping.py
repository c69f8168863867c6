"""Changes to the ages and years that an assessment covers."""

from collections.abc import Callable

import numpy as np

from mse.importers.assessment import Assessment
from mse.importers.catch_equations import exposure, numbers_at, ratio

_LOWEST_MORTALITY = 1e-6


def change_each_table(assessment: Assessment, change: Callable[[np.ndarray], np.ndarray]) -> None:
    """Every array that has the years first and the ages last."""
    for part in (assessment, *assessment.fleets, *assessment.indices):
        for name, values in vars(part).items():
            if isinstance(values, np.ndarray) and values.ndim >= 3 and name != "movement":
                setattr(part, name, change(values))


def drop_youngest_age(assessment: Assessment) -> None:
    change_each_table(assessment, lambda values: values[..., 1:])
    assessment.ages = assessment.ages[1:]
    assessment.movement = None if assessment.movement is None else assessment.movement[1:]


def add_unseen_plus_group(assessment: Assessment) -> None:
    """For fish that outlive an assessment's last age. They weigh nothing, and no fleet or index sees them."""
    assert assessment.numbers is not None
    survivors, mortality = numbers_at(assessment, 1.0)[..., -1], assessment.mortality[..., -1]
    change_each_table(assessment, lambda values: np.concatenate([values, np.zeros_like(values[..., :1])], axis=-1))
    assessment.ages = np.append(assessment.ages, assessment.ages[-1] + 1)
    assessment.mortality[..., -1] = mortality
    for row in range(1, len(assessment.years)):
        older = assessment.numbers[row - 1, ..., -1] * np.exp(-mortality[row - 1, :, None])
        assessment.numbers[row, ..., -1] = survivors[row - 1] + older
    if assessment.survivors_covariance is not None:
        assessment.survivors_covariance = np.pad(assessment.survivors_covariance, (0, 1))


def restate_recruits(assessment: Assessment, factors: np.ndarray) -> None:
    """Multiply each year's recruits, but keep their survivors, their catch and what the indices see of them."""
    assert assessment.numbers is not None

    def exposed() -> np.ndarray:
        per_fish = exposure(assessment.mortality[:, :, None], assessment.fishing, assessment.is_pope)
        return (assessment.numbers * per_fish)[..., 0]

    def seen_by_indices() -> list[np.ndarray]:
        return [numbers_at(assessment, index.timing)[..., 0].sum(axis=2) for index in assessment.indices]

    before, seen_before = exposed(), seen_by_indices()
    mortality = assessment.mortality[..., 0]
    restated = np.maximum(mortality + np.log(factors)[:, None], _LOWEST_MORTALITY)
    assessment.numbers[..., 0] *= np.exp(restated - mortality)[:, :, None]
    assessment.mortality[..., 0] = restated
    heavier = ratio(before, exposed(), 1.0)
    for fleet in assessment.fleets:
        for weight in (fleet.catch_weight, fleet.discard_weight):
            if weight is not None:
                weight[..., 0] *= heavier[:, :, fleet.region]
    for index, was, now in zip(assessment.indices, seen_before, seen_by_indices(), strict=True):
        if index.selectivity is not None:
            index.selectivity = index.selectivity.copy()
            index.selectivity[..., 0] *= ratio(was, now, 1.0)
    finding = f"recruits settle during the year, so they count from 1 January at age {assessment.ages[0]}, with an M "
    assessment.caution("folded", finding + "that leaves the same survivors")
