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
