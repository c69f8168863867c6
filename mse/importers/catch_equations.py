"""The equations by which assessments tie catches to numbers. The engine's own then check what is made with these."""

import numpy as np

from mse.importers.assessment import Assessment

_HIGHEST_FISHING, _HALVINGS = 20.0, 70


def ratio(above: np.ndarray, below: np.ndarray, otherwise: np.ndarray | float = 0.0) -> np.ndarray:
    """`otherwise` where there is nothing to divide by."""
    is_defined = below > 0
    return np.where(is_defined, above / np.where(is_defined, below, 1), otherwise)


def surviving(mortality: np.ndarray, fishing: np.ndarray, is_pope: bool) -> np.ndarray:
    """Under Pope's equation, `fishing` is the share of the fish that is taken."""
    return np.exp(-mortality) * (1 - fishing if is_pope else np.exp(-fishing))


def exposure(mortality: np.ndarray, fishing: np.ndarray, is_pope: bool) -> np.ndarray:
    """The catch for each fish at the start, and for each unit of `fishing`."""
    total = np.maximum(mortality + fishing, 1e-100)
    return np.exp(-mortality / 2) if is_pope else -np.expm1(-total) / total


def fishing_that_takes(share: np.ndarray, mortality: np.ndarray, is_pope: bool) -> np.ndarray:
    """The rate at which the catch is this share of the numbers at the start."""
    if is_pope:
        return share * np.exp(mortality / 2)
    low, high = np.zeros_like(share), np.full_like(share, _HIGHEST_FISHING)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_short = middle * exposure(mortality, middle, is_pope) < share
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    return np.where(np.isnan(share + mortality), np.nan, low)


def alive_at(assessment: Assessment, mortality_share: np.ndarray, fishing_share: np.ndarray) -> np.ndarray:
    """The numbers [year, sex, region, age] after these shares [year, sex, age] of the year's M and F."""
    assert assessment.numbers is not None
    mortality = (assessment.mortality * mortality_share)[:, :, None]
    fishing = assessment.fishing * fishing_share[:, :, None]
    return assessment.numbers * surviving(mortality, fishing, assessment.is_pope)


def numbers_at(assessment: Assessment, timing: float) -> np.ndarray:
    share = np.full(assessment.mortality.shape, timing)
    return alive_at(assessment, share, share)


def spawning_output(assessment: Assessment) -> np.ndarray:
    """[year, sex, age]."""
    spawners = alive_at(assessment, assessment.mortality_before_spawning, assessment.fishing_before_spawning)
    return spawners.sum(axis=2) * assessment.output_per_fish


def spawning_biomass(assessment: Assessment) -> np.ndarray:
    """[year]: that of the fish above age 0, as a model counts it."""
    return spawning_output(assessment)[..., assessment.ages > 0].sum(axis=(1, 2))


def fleet_catches(assessment: Assessment) -> np.ndarray:
    """The mass that each fleet kills [year, fleet]."""
    if assessment.numbers is None:
        assert assessment.catch_numbers is not None
        exposed = assessment.catch_numbers[:, :, None]
    else:
        per_fish = exposure(assessment.mortality[:, :, None], assessment.fishing, assessment.is_pope)
        exposed = assessment.numbers * per_fish
    catches = []
    for fleet in assessment.fleets:
        mass = fleet.kept * fleet.catch_weight
        if fleet.discard_weight is not None:
            mass = mass + fleet.dead_discards * fleet.discard_weight
        catches.append((mass * exposed[:, :, fleet.region]).sum(axis=(1, 2)))
    return np.column_stack(catches)
