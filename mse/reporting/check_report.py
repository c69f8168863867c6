"""The report of `mse check`."""

from pathlib import Path

import pandas as pd
import xarray as xr

from mse.files.cautions import Caution
from mse.reporting.check_figures import bounds
from mse.reporting.check_text import breach_table, verdict
from mse.reporting.numbers import number
from mse.reporting.page import Cell, Page
from mse.reporting.style import joined

FIGURES = {
    "cpue": (
        "CPUE",
        "Each series is relative to its own value in the base year, since a rerun of the standardisation rescales it.",
    ),
    "survey": ("Surveys", "Real values are calibrated to the projected gear."),
    "recruitment": (
        "Recruitment",
        "Relative to the base year. Real values come from an updated assessment, if one was given.",
    ),
    "discrepancy": (
        "Survey against CPUE",
        "The survey's percentage change from each year to the next, less the mean such change in CPUE.",
    ),
    "catch_share": ("Species split", "The share of the total catch."),
    "limit": ("Other triggers", "Catch against the TAC, and assessed spawning biomass against its limit."),
}
_TABLE_YEARS = 6


def write_check_report(path: Path, data: xr.Dataset, checks: pd.DataFrame, cautions: list[Caution]) -> None:
    """Each figure is also written beside the report."""
    about = checks.attrs
    source = f"the bounds in {about['published']}" if about["published"] else f"the {about['level']:g}% bounds"
    page = Page(
        f"Bound checks: {data.attrs['title']}",
        f"Real data against {source}, with projections under {about['procedure']}. The base year is "
        f"{about['base_year']}.",
        cautions,
        [
            verdict(checks),
            "This is evidence. Whether the circumstances are exceptional is for the working group to decide.",
        ],
    )
    if checks["outside"].any():
        page.table(
            breach_table(checks),
            "What is outside. Beyond is the distance past the bound, and the percentile is the real value's place "
            "among the simulations.",
        )
    for note in about["notes"]:
        page.paragraph(note)
    page.section("Bounds")
    _bounds_table(page, checks[checks["lower"].notna()])
    for kind, (heading, caption) in FIGURES.items():
        if kind in set(checks["kind"]):
            page.section(heading)
            page.figure(bounds(checks, kind), caption, path.with_name(f"{kind}.png"))
    page.write(path)


def _bounds_table(page: Page, checks: pd.DataFrame) -> None:
    observed = checks.loc[checks["observed"].notna(), "year"]
    last = max(checks["year"].min() + _TABLE_YEARS - 1, observed.max() if len(observed) else 0)
    years = sorted({year for year in checks["year"] if year <= last})[-_TABLE_YEARS:]
    rows = []
    for (stock, quantity), own in checks.groupby(["stock", "quantity"], sort=False):
        cells = dict.fromkeys(years, Cell(""))
        for row in own[own["year"].isin(years)].itertuples():
            span = (
                f"{number(row.lower)} to {number(row.upper)}"
                if row.upper == row.upper
                else f"{number(row.lower)} or more"
            )
            cells[row.year] = Cell(
                span,
                f"real {number(row.observed)}{', outside' * row.outside}" * (row.observed == row.observed),
                4 * row.outside,
            )
        rows.append([Cell(joined(quantity, stock), own["units"].iloc[0], is_text=True), *cells.values()])
    page.cells(
        [Cell("Quantity", is_text=True), *(Cell(str(year)) for year in years)], rows, "Every year is in bounds.csv."
    )
