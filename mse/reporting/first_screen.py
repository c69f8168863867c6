"""The top of a run's report: the verdict, the envelopes and a few statistics. It needs no scripts."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mse.analysis.objectives import MET, NOT_MET, Standing, standings
from mse.reporting import headline
from mse.reporting.numbers import statistic_value
from mse.reporting.page import Cell, Page
from mse.reporting.projection_figures import MOST_CARDS, MOST_OVERLAID, envelope_cards
from mse.reporting.style import colour
from mse.runs.results import recorded
from mse.specs.scenario import BASE_TRIAL

SHADES = 4
_MOST_COLUMNS = 7
_MARKS = {MET: "✓", NOT_MET: "✗"}
_TERMS = {
    "K": "K is the unfished spawning biomass.",
    "BMSY": "BMSY is the spawning biomass that gives the most lasting yield.",
}


def shades(rows: pd.DataFrame, better: str | None) -> list[int]:
    """Darker is better. Procedures that the Monte Carlo error cannot tell apart get no shade."""
    values = rows["value"].to_numpy()
    finite = values[np.isfinite(values)]
    if better is None or not len(finite) or np.isnan(values).any():
        return [0] * len(rows)
    values = np.clip(values, finite.min() - 1, finite.max() + 1) * (1 if better == "higher" else -1)
    if np.ptp(values) <= 2 * np.nan_to_num(rows["mc_error"], posinf=0).max():
        return [0] * len(rows)
    return ((values - values.min()) / np.ptp(values) * SHADES).round().astype(int).tolist()


def standing_cell(standing: Standing) -> Cell:
    text = f"{_MARKS.get(standing.verdict, '?')} {standing.verdict}"
    return Cell(text, "within error" * standing.within_error, is_text=True, tone=standing.verdict.replace(" ", "-"))


def add_first_screen(
    page: Page, data: xr.Dataset, bands: pd.DataFrame, table: pd.DataFrame, verdicts: pd.DataFrame
) -> None:
    standing, procedures = standings(verdicts), data["procedure"].values.tolist()
    meets = [bool(standing) and standing[procedure, data.attrs["trial"]].verdict == MET for procedure in procedures]
    shown = sorted(np.argsort(np.logical_not(meets), kind="stable")[:MOST_CARDS].tolist())
    cards = envelope_cards(data, bands, shown)
    if cards:
        some = f" These are {MOST_CARDS} of the procedures, and Explore has all." * (len(procedures) > MOST_CARDS)
        names = {"tac": "The TAC", "ssb": "Spawning biomass (SSB)"} if data.sizes["procedure"] > MOST_OVERLAID else {}
        units = "".join(f" {title} is in {data[name].attrs['units']}." for name, title in names.items() if name in data)
        page.cards(cards, f"The line is the median, and nine futures in ten lie within the band.{units}{some}")
    _statistics(page, data, table, verdicts)


def _statistics(page: Page, data: xr.Dataset, table: pd.DataFrame, verdicts: pd.DataFrame) -> None:
    about, trial, years = recorded(data, "statistics"), data.attrs["trial"], data["year"].values
    base, standing = table[table["trial"] == trial], standings(verdicts)
    procedures = data["procedure"].values.tolist()
    header = [Cell("Procedure", is_text=True), *[Cell("Objectives", is_text=True)] * bool(standing)]
    rows = []
    for position, procedure in enumerate(procedures):
        rows.append([Cell(procedure, is_text=True, swatch=colour(position))])
        rows[-1] += [standing_cell(standing[procedure, trial])] if standing else []
    failed = verdicts[(verdicts["trial"] == trial) & (verdicts["verdict"] == NOT_MET)]
    failures = set(failed[["procedure", "statistic", "stock"]].itertuples(index=False, name=None))
    for name, stock in headline.headline_statistics(data, table, verdicts):
        info, by_procedure = about[name], base[(base["statistic"] == name) & (base["stock"] == stock)]
        header.append(
            Cell(headline.in_words(info, headline.unless_the_only(stock, data)), headline.scale_of(info, years))
        )
        for cells, row, shade in zip(
            rows, by_procedure.itertuples(), shades(by_procedure, info["better"]), strict=True
        ):
            value, spread = headline.value_and_spread(row, info)
            has_failed = (row.procedure, name, stock) in failures
            cells.append(Cell(f"{'✗ ' * has_failed}{value}", spread, shade, tone="not-met" * has_failed))
    words = " ".join(cell.text for cell in header).replace(",", " ").split()
    caption = [
        "The base case." * (trial == BASE_TRIAL and len(recorded(data, "trials")) > 1),
        "Each value is the median, over the range of nine futures in ten. A chance has ± its Monte Carlo error.",
        "Darker is better." * (len(procedures) > 1),
        *(meaning for term, meaning in _TERMS.items() if term in words),
    ]
    # More columns than fit go into another table, so that none is out of view.
    named = 1 + bool(standing)
    parts = np.array_split(np.arange(named, len(header)), math.ceil((len(header) - named) / _MOST_COLUMNS))
    for number, part in enumerate(parts):
        columns = [*range(named if number == 0 else 1), *part.tolist()]
        text = " ".join(filter(None, caption)) * (number == len(parts) - 1)
        page.cells(
            [header[at] for at in columns], [[row[at] for at in columns] for row in rows], text, is_headline=True
        )


def add_objectives(page: Page, data: xr.Dataset, verdicts: pd.DataFrame) -> None:
    """Left out where the first screen has said it all."""
    trials = verdicts["trial"].unique().tolist()
    if len(trials) < 2:
        return
    page.section("Objectives")
    standing, procedures = standings(verdicts), data["procedure"].values.tolist()
    about = recorded(data, "statistics")
    rows = []
    for trial in trials:
        rows.append([Cell("Base case" if trial == BASE_TRIAL else trial, is_text=True)])
        for procedure in procedures:
            own = verdicts[(verdicts["procedure"] == procedure) & (verdicts["trial"] == trial)]
            cell = standing_cell(standing[procedure, trial])
            reasons = [_reason(row, about, data) for row in own.itertuples() if row.verdict != MET or row.within_error]
            rows[-1].append(cell._replace(detail="; ".join(filter(None, [cell.detail, *reasons]))))
    header = [Cell(name, is_text=True) for name in ("Trial", *procedures)]
    page.cells(
        header, rows, "Under each verdict are the statistics that fail or are close. objectives.csv has them all."
    )


def _reason(row: Any, about: Mapping[str, Any], data: xr.Dataset) -> str:
    name = " ".join(filter(None, [row.statistic, headline.unless_the_only(row.stock, data)]))
    return f"{name} {statistic_value(row.value, about[row.statistic]['units'])}"
