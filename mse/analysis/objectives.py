"""Whether each procedure meets a scenario's objectives, and whether Monte Carlo error could reverse that."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from mse.analysis.performance import performance
from mse.errors import InputError, suggest
from mse.runs.results import Results, as_dataset, recorded, scenario_of
from mse.runs.statistic_labels import labels_meant, name_and_stock, statistic_label
from mse.specs.objectives import Limit, read_limit

MET, NOT_MET, UNKNOWN = "met", "not met", "unknown"
_ERRORS = 2  # a value within so many Monte Carlo errors of its limit could be on its other side
_SHARES = ("probability", "share of years")
_LARGEST_RATIO = 10
_COLUMNS = ["procedure", "trial", "objective", "statistic", "stock", "value", "mc_error", "verdict", "within_error"]


class Standing(NamedTuple):
    """Of one procedure in one trial, against all the objectives together."""

    verdict: str
    within_error: bool


def check_scale(key: str, text: str, limit: Limit, units: str) -> None:
    """A percentage without its sign would be met by every procedure, or by none."""
    is_per_cent, place = "%" in text, f"{key}: in '{text}', {limit.statistic}"
    is_too_large = abs(limit.limit) > {"fraction": 1, "ratio": _LARGEST_RATIO}.get(units, math.inf) and not is_per_cent
    if is_too_large or (units in _SHARES and not 0 <= limit.limit <= 1):
        raise InputError(f"{place} is a {'ratio' if units == 'ratio' else 'share'}. Write it as 0.05 or as 5%.")
    if is_per_cent and units not in (*_SHARES, "fraction", "ratio", ""):
        raise InputError(f"{place} is not a share. Give its limit as a plain number ({units}).")


def checked_limits(texts: Sequence[str], labels: Collection[str], about: Mapping[str, Any]) -> list[tuple[str, Limit]]:
    """Each objective, with a limit for each statistic that it covers. A name without a stock covers them all."""
    found = []
    for text in dict.fromkeys(texts):
        try:
            limit = read_limit(text)
        except ValueError as error:
            raise InputError(f"objectives: {error}.") from None
        covered = labels_meant(limit.statistic, list(labels))
        if not covered:
            choices = labels if name_and_stock(limit.statistic)[1] else about
            raise InputError(
                f"objectives: there is no statistic '{limit.statistic}'. {suggest(limit.statistic, choices)}"
            )
        check_scale("objectives", text, limit, about[name_and_stock(covered[0])[0]]["units"])
        found += [(text, limit._replace(statistic=label)) for label in covered]
    return found


def judged(table: pd.DataFrame, texts: Sequence[str], about: Mapping[str, Any]) -> pd.DataFrame:
    """From the table of performance."""
    by_label: dict[str, list[Any]] = {}
    for row in table.itertuples():
        by_label.setdefault(statistic_label(row.statistic, row.stock), []).append(row)
    rows = []
    for text, limit in checked_limits(texts, by_label, about):
        for row in by_label[limit.statistic]:
            is_known = not math.isnan(row.value)
            verdict = (MET if limit.is_met_by(row.value) else NOT_MET) if is_known else UNKNOWN
            # An error that cannot be estimated, as with one replicate, rules nothing out.
            is_clear = row.mc_error == 0 or abs(row.value - limit.limit) > _ERRORS * row.mc_error
            names = [row.procedure, row.trial, text, row.statistic, row.stock]
            rows.append([*names, row.value, row.mc_error, verdict, is_known and not is_clear])
    return pd.DataFrame(rows, columns=_COLUMNS)


def standings(verdicts: pd.DataFrame) -> dict[tuple[str, str], Standing]:
    """By procedure and trial. One clear failure settles it, however close the others are."""
    found = {}
    for key, rows in verdicts.groupby(["procedure", "trial"], sort=False):
        failed = rows[rows["verdict"] == NOT_MET]
        has_unknown = (rows["verdict"] == UNKNOWN).any()
        if len(failed):
            found[key] = Standing(NOT_MET, bool(failed["within_error"].all() and not has_unknown))
        elif has_unknown:
            found[key] = Standing(UNKNOWN, False)
        else:
            found[key] = Standing(MET, bool(rows["within_error"].any()))
    return found


def objectives(results: Results, limits: Sequence[str] | str | None = None) -> pd.DataFrame:
    """The table of objectives.csv: each procedure and trial, against the scenario's objectives or these `limits`."""
    data = as_dataset(results)
    texts = scenario_of(data).objectives if limits is None else [limits] if isinstance(limits, str) else limits
    return judged(performance(data), texts, recorded(data, "statistics"))
