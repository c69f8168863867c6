"""What a tuning found, for the page and the terminal alike."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from mse.reporting import headline
from mse.reporting.numbers import number, statistic_value
from mse.runs.statistic_labels import name_and_stock
from mse.specs.objectives import read_limit


class Tuning(NamedTuple):
    scenario: str
    procedure: str
    size: str  # of each evaluation, in words
    ranges: Mapping[str, tuple[float, float]]
    table: pd.DataFrame  # as `tune` returns it
    evaluations: pd.DataFrame
    statistics: Mapping[str, Mapping[str, Any]]
    misses: Sequence[str]  # why each target that was not met could not be

    @property
    def is_grid(self) -> bool:
        return "on_frontier" in self.table

    def about(self, label: str) -> Mapping[str, Any]:
        return self.statistics[name_and_stock(label)[0]]

    def words(self, label: str) -> str:
        return headline.in_words(self.about(label), name_and_stock(label)[1])

    def values_of(self, row: Mapping[str, Any]) -> str:
        return headline.listed(f"{name} = {number(float(row[name]), 4)}" for name in self.ranges)


def verdict(tuning: Tuning) -> list[str]:
    if tuning.is_grid:
        best = tuning.table[tuning.table["on_frontier"]]
        pair = " and ".join(f'"{tuning.words(label)}"' for label in tuning.table.attrs["frontier"])
        spans = [
            f"{name} from {number(float(best[name].min()))} to {number(float(best[name].max()))}"
            for name in tuning.ranges
        ]
        values = f". They have {headline.listed(spans)}"
        return [f"{len(best)} of the {len(tuning.table)} points are beaten by no other in both {pair}{values}."]
    lines = list(tuning.misses)
    for _, rows in tuning.table.groupby("procedure", sort=False):
        lines.append(f"{tuning.procedure} is tuned to {tuning.values_of(rows.iloc[0])}.")
        for row in rows.itertuples():
            units = tuning.about(row.statistic)["units"]
            found, fresh = (statistic_value(value, units) for value in (row.achieved, row.on_fresh_seed))
            lines[-1] += (
                f" {tuning.words(row.statistic)}: {found}, and {fresh} on a fresh seed (the aim was {row.aim})."
            )
            limits = [read_limit(f"it {aim}") for aim in row.aim.split(", ") if aim[0] in "<>"]
            if not all(limit.is_met_by(row.on_fresh_seed) for limit in limits):
                lines[-1] += " So on that seed it is past its limit: leave a margin, or use more replicates."
        for name, (low, high) in tuning.ranges.items():
            if min(rows[name].iloc[0] - low, high - rows[name].iloc[0]) < 1e-3 * (high - low):
                lines[-1] += f" {name} is at an end of its range, so a wider one may do better."
    return lines
