"""Each statistic summarised over replicates, and the paired differences between procedures."""

import itertools
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from mse.analysis.envelopes import THREADS, unread
from mse.analysis.pieces import Computed, Part, Pieces
from mse.analysis.quantiles import Summary, summarise, summarise_pieces
from mse.runs.blocks import Arrays
from mse.runs.experiment import Block, Experiment
from mse.runs.results import Results, as_dataset, each_trial, recorded, years_at_a_time
from mse.runs.statistic_labels import statistic_label
from mse.runs.worst_year import WorstYear, is_by_year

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


def summarise_blocks(experiment: Experiment, blocks: Mapping[Block, Arrays]) -> dict[str, Summary]:
    """The same by label, for one procedure and trial whose blocks are still in memory, in their order."""
    summaries = {}
    for key in next(iter(blocks.values())):
        if key[0] != "statistic":
            continue
        _, name, stock = key
        parts = [arrays[key] for arrays in blocks.values()]
        if is_by_year(parts[0]):
            worst_year = WorstYear()
            for block, values in zip(blocks, parts, strict=True):
                worst_year.add(values, experiment.weights[block.model])
            parts = [worst_year.values_in_it(values) for values in parts]
        by_model = np.concatenate(parts).reshape(len(experiment.weights), -1)
        summary = experiment.statistics[name]["summary"]
        summaries[statistic_label(name, stock)] = summarise(by_model, experiment.weights, summary)
    return summaries


def _gap(first: xr.Variable, second: xr.Variable, part: Part) -> np.ndarray:
    one, other = first[part].values, second[part].values
    with np.errstate(invalid="ignore"):
        return np.where(one == other, 0.0, one - other)


def differences(results: Results, *, trials: bool = True) -> pd.DataFrame:
    """Each procedure less each earlier one, replicate by replicate, so that their shared luck cancels."""
    rows = []
    for data in each_trial(results) if trials else [as_dataset(results)]:
        weights = data["weight"].values
        pairs = itertools.combinations(data["procedure"].values.tolist(), 2)
        for (versus, procedure), (label, name, stock, summary) in itertools.product(pairs, measures_of(data)):
            first, second = (unread(data, "statistic", procedure=one, measure=label) for one in (procedure, versus))
            gap = Pieces(Computed((first.shape[0], first.shape[1]), partial(_gap, first, second)))
            names = {
                "procedure": procedure,
                "versus": versus,
                "trial": data.attrs["trial"],
                "statistic": name,
                "stock": stock,
            }
            counts = gap.totals(lambda piece, _: np.where(np.isnan(piece), np.nan, piece > 0))
            higher = np.average(counts / data.sizes["replicate"], weights=weights)
            rows.append(names | summarise_pieces(gap, weights, summary)._asdict() | {"share_higher": higher})
    return pd.DataFrame(rows, columns=["procedure", "versus", "trial", "statistic", "stock", *_SUMMARY, "share_higher"])
