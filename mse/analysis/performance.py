"""Each statistic summarised over replicates, and the paired differences between procedures."""

import itertools
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import xarray as xr

from mse.analysis.envelopes import THREADS, unread
from mse.analysis.pieces import Pieces
from mse.analysis.quantiles import summarise, summarise_pieces
from mse.runs.results import Results, as_dataset, each_trial, recorded, years_at_a_time

_SUMMARY = ["value", "p5", "p95", "mc_error", "p25", "p75"]


def measures_of(data: xr.Dataset) -> Iterator[tuple[str, str, str, str]]:
    """Each stored statistic's label, name, stock and kind of summary."""
    statistics = recorded(data, "statistics")
    for label, name, stock in zip(
        *(data[key].values.tolist() for key in ("measure", "measure_name", "measure_stock")), strict=True
    ):
        yield label, name, stock, statistics[name]["summary"]


def performance_of(data: xr.Dataset, workers: int = THREADS) -> pd.DataFrame:
    """For this one trial."""
    weights, trial = data["weight"].values, data.attrs["trial"]

    def row(procedure: str, measure: tuple[str, str, str, str]) -> dict[str, object]:
        label, name, stock, summary = measure
        found = summarise(unread(data, "statistic", procedure=procedure, measure=label), weights, summary)
        return {"procedure": procedure, "trial": trial, "statistic": name, "stock": stock} | found._asdict()

    pairs = itertools.product(data["procedure"].values.tolist(), measures_of(data))
    with ThreadPoolExecutor(min(workers, THREADS) if years_at_a_time(data) == 1 else 1) as pool:
        rows = list(pool.map(lambda pair: row(*pair), pairs))
    return pd.DataFrame(rows, columns=["procedure", "trial", "statistic", "stock", *_SUMMARY])


def performance(results: Results, *, workers: int = THREADS) -> pd.DataFrame:
    """The table of performance.csv: every procedure, trial and statistic, with the models weighted."""
    return pd.concat((performance_of(data, workers) for data in each_trial(results)), ignore_index=True)


class _Gap:
    def __init__(self, own: xr.Variable, other: xr.Variable) -> None:
        self._own, self._other, self.shape = own, other, own.shape

    def __getitem__(self, part: tuple[slice, slice]) -> np.ndarray:
        own, other = self._own[part].values, self._other[part].values
        with np.errstate(invalid="ignore"):
            return np.where(own == other, 0.0, own - other)


def differences(results: Results, *, trials: bool = True) -> pd.DataFrame:
    """Each procedure less each earlier one, replicate by replicate, so that their shared luck cancels."""
    rows = []
    for data in each_trial(results) if trials else [as_dataset(results)]:
        weights = data["weight"].values
        pairs = itertools.combinations(data["procedure"].values.tolist(), 2)
        for (versus, procedure), (label, name, stock, summary) in itertools.product(pairs, measures_of(data)):
            own, other = (unread(data, "statistic", procedure=one, measure=label) for one in (procedure, versus))
            gap = Pieces(_Gap(own, other))
            names = {
                "procedure": procedure,
                "versus": versus,
                "trial": data.attrs["trial"],
                "statistic": name,
                "stock": stock,
            }
            higher = np.average(gap.totals(lambda piece, _: piece > 0) / data.sizes["replicate"], weights=weights)
            rows.append(names | summarise_pieces(gap, weights, summary)._asdict() | {"share_higher": higher})
    return pd.DataFrame(rows, columns=["procedure", "versus", "trial", "statistic", "stock", *_SUMMARY, "share_higher"])
