"""A count of what each rule did, so that no record goes in silence."""

from typing import Any

import numpy as np
import pandas as pd


class Tally:
    def __init__(self) -> None:
        self._rows: list[tuple[str, str, int, int]] = []

    def remove(self, records: pd.DataFrame, wrong: Any, rule: str, unit: str) -> pd.DataFrame:
        kept = records[~np.asarray(wrong, dtype=bool)]
        self._rows.append((rule, unit, len(records) - len(kept), 0))
        return kept

    def change(self, changed: Any, rule: str, unit: str) -> None:
        self._rows.append((rule, unit, 0, int(np.sum(changed))))

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self._rows, columns=["rule", "unit", "removed", "changed"])
