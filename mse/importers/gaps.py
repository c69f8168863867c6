"""Years that a table lacks, and how to speak of them."""

from collections.abc import Sequence

import numpy as np

_NAMED = 3


def carried_on(by_year: np.ndarray) -> np.ndarray:
    """Each NaN takes the last value before it along the first axis, or else the first after it."""
    filled = by_year.copy()
    for row in range(1, len(filled)):
        filled[row] = np.where(np.isnan(filled[row]), filled[row - 1], filled[row])
    for row in range(len(filled) - 2, -1, -1):
        filled[row] = np.where(np.isnan(filled[row]), filled[row + 1], filled[row])
    return filled


def in_place_of_last_zeros(weights: np.ndarray) -> np.ndarray:
    """The last weight above 0, where the last year has 0 and most do not, as when an age was not sampled. Else NaN."""
    is_gap = (weights[-1] == 0) & ((weights > 0).mean(axis=0) > 0.5)
    return np.where(is_gap, carried_on(np.where(weights > 0, weights, np.nan))[-1], np.nan)


def in_years(values: np.ndarray, own_years: np.ndarray, years: np.ndarray) -> np.ndarray:
    """The rows of these years, with NaN for any that it lacks."""
    found = np.full((len(years), *values.shape[1:]), np.nan)
    is_wanted = np.isin(own_years, years)
    found[np.searchsorted(years, own_years[is_wanted])] = values[is_wanted]
    return found


def some(items: Sequence[object] | np.ndarray) -> str:
    """As in `1990, 1991, 1995 and 4 more`."""
    names = [f"{item:g}" if isinstance(item, float) else str(item) for item in items]
    if len(names) > _NAMED + 1:
        return f"{', '.join(names[:_NAMED])} and {len(names) - _NAMED} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
