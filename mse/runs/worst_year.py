"""A statistic that is given by year, as risk 3 is, counts in the year when its mean over all replicates is highest."""

import numpy as np


def is_by_year(values: np.ndarray) -> bool:
    """Any other statistic has just one value for each replicate."""
    return values.ndim == 2


class WorstYear:
    """Add every block's values [year, replicate] before asking for any block's `values_in_it`."""

    def __init__(self) -> None:
        self._totals = np.zeros(())

    def add(self, values: np.ndarray, weight: float) -> None:
        self._totals = self._totals + weight * np.nan_to_num(values.sum(axis=1))

    def values_in_it(self, values: np.ndarray) -> np.ndarray:
        return values[self._totals.argmax()]
