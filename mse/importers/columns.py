"""The columns of an imported model's at_age table, and arrays as tidy tables."""

from typing import Any

import numpy as np
import pandas as pd

from mse.importers.gaps import carried_on, in_place_of_last_zeros
from mse.importers.names import Names

DIGITS = 7
_OWN_COLUMNS = ("year", "sex", "age", "stock", "variant", "catch_weight")


def rounded(values: Any, digits: int = DIGITS) -> Any:
    """To so many significant figures: a number, or a list of them."""
    if np.ndim(values):
        return [float(f"{value:.{digits}g}") for value in np.ravel(values).tolist()]
    return float(f"{values:.{digits}g}")


def tidy(labels: dict[str, Any], **columns: np.ndarray) -> pd.DataFrame:
    """With a row for each cell. There is no column for a sex or a region if there is only one."""
    rows = pd.MultiIndex.from_product(list(labels.values()), names=list(labels))
    table = pd.DataFrame({name: rounded(values) for name, values in columns.items()}, index=rows).reset_index()
    return table.drop(columns=[name for name in ("sex", "region") if name in labels and len(labels[name]) == 1])


class Columns:
    """Each method takes an array [year, sex, age], and gives what a key of model.toml should say for it."""

    def __init__(self) -> None:
        self._values: dict[str, np.ndarray] = {}
        self._names = Names(_OWN_COLUMNS)
        self.curves: dict[str, Any] = {}  # the section [selectivity]

    def add(self, name: str, values: np.ndarray) -> str:
        name = self._names.new(name)
        self._values[name] = carried_on(values)
        return name

    def add_weight(self, name: str, values: np.ndarray) -> str:
        """Many are the same as another, and then share its column."""
        for known, known_values in self._values.items():
            if known.endswith(("weight", "fecundity")) and np.allclose(known_values, values, rtol=1e-9, atol=0):
                return known
        return self.add(name, values)

    def add_curve(self, name: str, values: np.ndarray) -> str:
        name = self.add(name, values)
        self.curves[name] = {"form": "table", "column": name}
        return name

    def add_share(self, name: str, values: np.ndarray) -> float | str:
        """One that is the same everywhere needs no column."""
        return rounded(values.mean(), 6) if np.ptp(values) < 1e-6 else self.add(name, values)

    def table(self, years: np.ndarray, sexes: list[str], ages: np.ndarray) -> pd.DataFrame:
        """Any rows for the year after the last mend its weights for the whole projection."""
        table = tidy({"year": years, "sex": sexes, "age": ages}, **self._values)
        weights = {name: values for name, values in self._values.items() if name.endswith("weight")}
        mended = {name: in_place_of_last_zeros(values) for name, values in weights.items()}
        later = tidy({"year": [years[-1] + 1], "sex": sexes, "age": ages}, **mended)
        later = later.dropna(subset=list(mended), how="all")
        return pd.concat([table, later], ignore_index=True) if len(later) else table
