"""Real assessments of other tools, each imported and run, against the figures in its `expected.csv`."""

from pathlib import Path

import numpy as np
import pandas as pd

import mse
from mse.analysis.import_proof import largest_differences
from mse.reporting.numbers import number

_SHOWN_POINTS = {"ssb0": "K", "msy": "MSY"}


def cases(source: Path) -> list[str]:
    return sorted(path.parent.relative_to(source).as_posix() for path in source.glob("*/*/expected.csv"))


def measured(source: Path, study: Path) -> dict[str, float]:
    """The largest relative differences. The history is that of a run's results."""
    comparison = mse.import_assessment(source, study)
    results = mse.run(study / "scenarios" / "imported.toml", replicates=10, workers=1)
    expected = pd.read_csv(source / "expected.csv", index_col="year")
    ssb = results["history_ssb"].squeeze().to_series()
    found = {"history_ssb": abs(ssb / expected["ssb"] - 1).max(skipna=False)}
    if comparison.empty:
        return found
    points = pd.read_csv(study / "reference_points.csv", index_col="point")["difference"]
    rates = points[points.index.str.startswith("f")].dropna()
    found |= {title: points[name] for name, title in _SHOWN_POINTS.items()}
    return found | largest_differences(comparison).to_dict() | {"F point": next(iter(rates), np.nan)}


def table(source: Path, scratch: Path) -> pd.DataFrame:
    def size(share: float) -> str:
        return "" if np.isnan(share) else f"{share:.0e}" if share < 1e-3 else f"{number(100 * share, 2)}%"

    def signed(share: float) -> str:
        return "" if np.isnan(share) else f"{round(share, 3) + 0:+.1%}"

    columns = {"history_ssb": "`history_ssb`", "ssb_after_one_step": "one step", "ssb_replayed": "replay"}
    rows = []
    for case in cases(source):
        found = measured(source / case, scratch / case)
        row = {"case": case} | {title: size(found.get(key, np.nan)) for key, title in columns.items()}
        rows.append(row | {title: signed(found.get(title, np.nan)) for title in ("K", "MSY", "F point")})
    return pd.DataFrame(rows)
