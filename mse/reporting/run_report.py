"""The report of a run. Its first screen answers the question, and then come the explorer and the detail."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w
import xarray as xr

from mse.analysis.objectives import judged
from mse.analysis.performance import differences
from mse.files.cautions import cautions_in
from mse.importers.toml_text import key_lines
from mse.reporting import assessment_figures as assessed
from mse.reporting import assumption_figures as assumed
from mse.reporting import comparison_figures as compared
from mse.reporting import headline
from mse.reporting import projection_figures as projected
from mse.reporting.explorer_data import explorer_data
from mse.reporting.first_screen import add_first_screen, add_objectives, shades
from mse.reporting.numbers import IN_PER_CENT, number
from mse.reporting.page import Cell, Page
from mse.reporting.painter import Painter
from mse.runs.results import recorded, scenario_of
from mse.specs.scenario import BASE_TRIAL

_PROJECTED = ("tac", "catch", "ssb", "recruitment")
_OF_THE_FISHERY = ("discards", "dynamic_ssb0", "effort", "fleet_catch")
_MAX_ENVELOPES = 8
_MOST_BYTES = 14_500_000  # so that it can be sent by email
_FEWEST_FOR_A_TREND = 10  # replicates
_PRECISE = 0.02  # of a median, or as a probability


def write_run_report(
    path: Path,
    data: xr.Dataset,
    bands: pd.DataFrame,
    table: pd.DataFrame,
    figure: Path | None = None,
    painter: Painter | None = None,
) -> None:
    """`bands` are those of every trial. `figure` is a file for a copy of the first procedure's envelopes."""
    scenario, trial = scenario_of(data), data.attrs["trial"]
    verdicts = judged(table, scenario.objectives, recorded(data, "statistics"))
    aims = [headline.objective_in_words(text, verdicts, data) for text in verdicts["objective"].unique()]
    page = Page(
        title=f"Management strategy evaluation: {data.attrs['title']}" + f", trial {trial}" * (trial != BASE_TRIAL),
        subtitle=f"{scenario.description.rstrip('.')}. {headline.what_was_tested(data)}".lstrip(". "),
        cautions=cautions_in(data.attrs),
        verdict=headline.verdict_lines(verdicts),
        aims=" ".join([f"Objective{'s' * (len(aims) > 1)}.", *aims]),
        painter=painter or Painter(),
    )
    base, base_bands = table[table["trial"] == trial], bands[bands["trial"] == trial]
    add_first_screen(page, data, base_bands, table, verdicts)
    add_objectives(page, data, verdicts)
    page.section("Explore")
    page.explorer()
    _trials(page, data, table)
    _assessments(page, data, base)
    _projections(page, data, base_bands, figure)
    if compared.model_groups(data):
        page.section("By model")
        page.figure(
            partial(compared.by_axis, data),
            "How much each assumption matters: medians, with 50% (thick) and 90% (thin) intervals.",
        )
    _assumptions(page, data)
    _every_statistic(page, data, table)
    _precision(page, data, base)
    _what_was_run(page, data)
    page.explored = explorer_data(data, bands, table, verdicts, room=_MOST_BYTES - page.size())
    page.write(path)


def _assumptions(page: Page, data: xr.Dataset) -> None:
    if "recruitment_sigma" not in data:  # results stored by release 0.1
        return
    page.section("What is assumed")
    page.figure(
        page.painter.assumptions(data),
        "Past recruitment about its curve, beside the future's. Then each real index, with the error that is "
        "simulated for it laid about the model's fit. The blue should scatter as the black does.",
    )
    page.table(
        assumed.error_table(data),
        "The SD of the log, and the correlation of one year with the next. Each is the median of the models.",
        digits=2,
    )


def _statistic_rows(data: xr.Dataset, table: pd.DataFrame) -> list[list[Cell]]:
    about, rows = recorded(data, "statistics"), []
    for (name, stock), by_procedure in table.groupby(["statistic", "stock"], sort=False):
        info, units = about[name], about[name]["units"]
        scale = "" if units in ("fraction", "ratio", "year", "probability", "") else f", {units}"
        cells = [
            Cell(
                compared.statistic_title(info, stock),
                f"{name}, {info['years'][0]}-{info['years'][1]}{scale}",
                is_text=True,
            )
        ]
        for row, shade in zip(by_procedure.itertuples(), shades(by_procedure, info["better"]), strict=True):
            cells.append(Cell(*headline.value_and_spread(row, info), shade))
        rows.append(cells)
    return rows


def _header(data: xr.Dataset) -> list[Cell]:
    return [Cell("Statistic", is_text=True), *map(Cell, data["procedure"].values.tolist())]


def _every_statistic(page: Page, data: xr.Dataset, table: pd.DataFrame) -> None:
    page.section("Every statistic")
    is_several = data.sizes["procedure"] > 1
    page.paragraph(
        "Medians, over the 5th to 95th percentile. Probabilities and shares of years are means, ± their Monte Carlo "
        "error." + " Darker is better." * is_several
    )
    for trial, rows in table.groupby("trial", sort=False):
        name = "The base case" if trial == BASE_TRIAL else f"The trial {trial}"
        page.cells(_header(data), _statistic_rows(data, rows), name, fold=True)
    if is_several:
        gaps = differences(data, trials=False)
        shown = gaps[gaps["versus"] == gaps["versus"].iloc[0]][
            ["procedure", "statistic", "stock", "value", "p5", "p95", "mc_error", "share_higher"]
        ]
        page.table(shown, f"Each procedure less {gaps['versus'].iloc[0]}, paired by replicate", fold=True)


def _assessments(page: Page, data: xr.Dataset, base: pd.DataFrame) -> None:
    procedures = assessed.assessed_procedures(data)
    if procedures:
        page.section("Estimates against the truth")
    for procedure in procedures[:_MAX_ENVELOPES]:
        rows = base[base["procedure"] == procedure]
        findings = []
        for row in rows[rows["statistic"] == "ssb_error"].dropna(subset="value").itertuples():
            size = f"{abs(row.value):.1%} too {'high' if row.value > 0 else 'low'}"
            findings.append(f"Its spawning biomass of {row.stock} is typically {size}.")
        findings += [f"{share:.2%} of its fits failed." for share in rows[rows["statistic"] == "failed_fits"]["value"]]
        page.figure(
            partial(assessed.estimates, data, procedure=procedure),
            f"The assessment of {procedure}: each year as it was estimated in the next, with medians and 90% "
            f"envelopes. {' '.join(findings)}",
        )


def _trials(page: Page, data: xr.Dataset, table: pd.DataFrame) -> None:
    trials = {
        name: trial
        for name, trial in scenario_of(data).trials.items()
        if name in set(table["trial"]) - {data.attrs["trial"]}
    }
    if not trials:
        return
    page.section("Robustness trials")
    given = [trial.model_dump(mode="json", exclude_defaults=True, exclude={"description"}) for trial in trials.values()]
    changes = ["; ".join(key_lines(keys, {})) for keys in given]
    page.table(
        pd.DataFrame(
            {
                "Trial": list(trials),
                "What changes": [t.description or text for t, text in zip(trials.values(), changes, strict=True)],
            }
        ),
        "The trials.",
    )
    page.figure(
        partial(compared.intervals, data, table=table),
        "Medians, with 50% (thick) and 90% (thin) intervals. A probability has twice its Monte Carlo error each way.",
    )


def _projections(page: Page, data: xr.Dataset, bands: pd.DataFrame, figure: Path | None) -> None:
    variables, procedures = [name for name in _PROJECTED if name in data], data["procedure"].values.tolist()
    has_indices = "index" in data and bool(recorded(data, "series"))
    if not (variables or has_indices):
        return
    page.section("Projections")
    more = [
        name
        for name in _OF_THE_FISHERY
        if name in set(bands["variable"]) and bands[bands["variable"] == name]["p97.5"].any()
    ]
    more = [name for name in more if name != "fleet_catch" or data.sizes["fleet"] > 1]
    if more:
        page.figure(
            partial(projected.compare, data, more, bands=bands),
            "Each procedure's median and 90% envelope. Effort is without its creep.",
        )
    if variables:
        shown = variables if data.sizes["stock"] == 1 else variables[:3]
        page.figure(
            partial(projected.envelope, data, shown, bands=bands),
            f"Under {procedures[0]}. The grey band is the 90% range of the models' histories.",
            figure,
        )
    for position, procedure in enumerate(procedures[:_MAX_ENVELOPES] if has_indices else []):
        page.figure(
            partial(projected.envelope, data, "index", procedure=procedure, bands=bands),
            f"The indices under {procedure}, with their observation error. Real surveys are calibrated to the "
            "projected gear.",
            fold=position > 0,
        )
    if has_indices and procedures[_MAX_ENVELOPES:]:
        page.paragraph(f"These are the first {_MAX_ENVELOPES} procedures. The envelopes of all are in envelopes.csv.")


def _precision(page: Page, data: xr.Dataset, base: pd.DataFrame) -> None:
    page.section("Enough replicates?")
    about, count = recorded(data, "statistics"), data.sizes["replicate"]
    units = base["statistic"].map({name: info["units"] for name, info in about.items()})
    is_share = units.isin(IN_PER_CENT)
    errors = (
        (base["mc_error"] / base["value"].abs().where(~is_share, 1.0))[(units != "year") & (base["mc_error"] > 0)]
        .replace(np.inf, np.nan)
        .dropna()
    )
    if count == 1:
        page.paragraph("With one replicate of each model, the Monte Carlo error cannot be estimated.", warning=True)
    elif len(errors):
        worst = base.loc[errors.idxmax()]
        size = f"{100 * errors.max():.2g}" + (" percentage points" if is_share[worst.name] else "% of its value")
        text = (
            f"The largest Monte Carlo error is {size}, for "
            f"{compared.statistic_title(about[worst['statistic']], worst['stock'])} under {worst['procedure']}."
        )
        needed = int(float(f"{count * (errors.max() / _PRECISE) ** 2 * 1.05:.2g}"))
        verdict = (
            f" About {needed:,} replicates of each model would bring it to {_PRECISE:.0%}."
            if errors.max() > _PRECISE
            else " Four times the replicates would halve it."
        )
        page.paragraph(text + verdict, warning=errors.max() > _PRECISE)
    if len(errors) and count >= _FEWEST_FOR_A_TREND:
        page.figure(
            partial(compared.convergence, data),
            "As replicates are added. The band is twice the Monte Carlo error each way.",
        )


def _what_was_run(page: Page, data: xr.Dataset) -> None:
    page.section("What was run")
    versions = ", ".join(f"{name} {version}" for name, version in recorded(data, "versions").items())
    page.paragraph(
        f"Seed {data.attrs['seed']}. Every procedure and trial meets the same random futures. Software: {versions}."
    )
    models = pd.DataFrame({"Model": data["om"].values, "Weight": data["weight"].values})
    for stock in data["stock"].values.tolist():
        of_stock = data[["ssb0", "msy", "history_ssb"]].sel(stock=stock)
        last = pd.DataFrame(of_stock["history_ssb"].values).ffill(axis=1).iloc[:, -1].to_numpy()
        models = models.assign(
            **{
                f"K, {stock}": of_stock["ssb0"].values,
                f"MSY, {stock}": of_stock["msy"].values,
                f"SSB/K, {stock}": last / of_stock["ssb0"].values,
            }
        )
    page.table(
        models,
        f"The operating models. K is in {data['ssb0'].attrs['units']} and MSY in {data['msy'].attrs['units']}. "
        "SSB/K is at the end of the history.",
    )
    for label, parameters in recorded(data, "parameters").items():
        if parameters and label in data["procedure"]:
            page.code(
                f"Parameters of {label}",
                "\n".join(
                    f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {number(value)}"
                    for name, value in parameters.items()
                ),
            )
    page.code(
        "The scenario, with its defaults",
        tomli_w.dumps(scenario_of(data).model_dump(mode="json", exclude_none=True, exclude={"trials"})),
    )
