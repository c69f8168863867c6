"""Finds the totals among a table's fleets and stocks, which would count each catch twice."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from mse.files import cells
from mse.files.layout import TOTAL_WORDS
from mse.files.tables import Table

Series = tuple[str, str]  # stock and fleet
_ROUNDING = 0.01  # how far a printed total may be from the sum of its parts
_VAGUE_WORDS = {"all", "fleets", "gears", "catch", "catches", "landings", "combined", "overall", "t", "tonnes"}


def by_series(catches: Table) -> pd.DataFrame:
    """[variant and year, stock and fleet]."""
    return catches.frame.pivot(index=["variant", "year"], columns=["stock", "fleet"], values="catch")


def is_sum_of(whole: pd.Series, parts: pd.DataFrame) -> pd.Series:
    """For each year in which the whole has a value."""
    summed = parts.sum(axis=1)
    return (abs(whole - summed) <= _ROUNDING * summed)[whole.notna()]


def without_totals(catches: Table, fleets: Collection[str] = ()) -> Table:
    """A series whose name has only some of the words of others may be their total, as `sole` is of `beam_sole`.

    It is left out if it equals their sum. If it does not, and it is called a total, it is refused. None of the declared
    `fleets` is ever taken for a total.
    """
    values, declared = by_series(catches), set(map(cells.label, fleets))
    words = {series: set(cells.words(" ".join(series))) for series in values.columns}
    specific = {series: found - TOTAL_WORDS - _VAGUE_WORDS for series, found in words.items()}
    has_parts = {one for one in words if any(specific[one] < specific[other] for other in words)}
    for series in values.columns:
        is_called_total = bool(words[series] & TOTAL_WORDS)
        is_declared = series[1] in declared and not set(cells.words(series[0])) & TOTAL_WORDS
        if series not in has_parts or is_declared:
            continue
        parts = values[[other for other in words if other not in has_parts and specific[series] < specific[other]]]
        matches = is_sum_of(values[series], parts)
        rows = ((catches.frame["stock"] == series[0]) & (catches.frame["fleet"] == series[1])).to_numpy()
        name = " ".join(filter(None, series))
        if matches.all() and (is_called_total or parts.shape[1] > 1):
            finding = (
                f"'{name}' is a total of the others" if name else "the rows with no fleet are totals of the others"
            )
            catches = catches.where(~rows).noting(f"{finding}, and left out.")
        elif is_called_total:
            variant, year = matches.index[np.argmin(matches)]
            wrong = rows & (catches.frame["year"] == year).to_numpy()
            summed = parts.loc[variant, year].sum()
            problem = f"the total for {year} is {{catch:g}}, but its parts sum to {summed:g}."
            catches.refuse(wrong, f"{problem} Mend them, or keep only the total or only the parts.")
    return catches
