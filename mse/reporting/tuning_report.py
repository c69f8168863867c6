"""The report of `mse tune`."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from mse.files.cautions import Caution
from mse.reporting import headline
from mse.reporting.comparison_figures import frontier, statistic_title
from mse.reporting.page import Page
from mse.reporting.style import BLUE, RED, legend, panels, styled
from mse.reporting.tuning_text import Tuning, verdict
from mse.runs.statistic_labels import name_and_stock


@styled
def _evaluations(tuning: Tuning, labels: Sequence[str]) -> Figure:
    figure, grid = panels(len(labels) * len(tuning.ranges), height=2.8)
    pairs = [(label, name) for label in labels for name in tuning.ranges]
    for axes, (label, name) in zip(grid, pairs, strict=True):
        tried, about = tuning.evaluations.sort_values(name), tuning.about(label)
        style = "o-" if len(tuning.ranges) == 1 else "o"
        axes.plot(tried[name], tried[label], style, color=BLUE, markersize=3, linewidth=1, label="Tried")
        if not tuning.is_grid:
            tuned = tuning.table[tuning.table["statistic"] == label]
            axes.plot(tuned[name], tuned["achieved"], "D", color=RED, markersize=7, label="Tuned")
        axes.set(title=statistic_title(about, name_and_stock(label)[1]), xlabel=name, ylabel=about["units"])
        axes.locator_params(axis="x", nbins=5)
    legend(figure)
    return figure


def write_tuning_report(path: Path, tuning: Tuning, cautions: Sequence[Caution]) -> None:
    ranges = headline.listed(f"{name} from {low:g} to {high:g}" for name, (low, high) in tuning.ranges.items())
    tried = f"{tuning.procedure}, with {ranges}: {headline.counted(len(tuning.evaluations), 'run')} of {tuning.size}."
    page = Page(f"Tuning: {tuning.scenario}", tried, cautions, verdict(tuning))
    labels = list(tuning.table.attrs["frontier"] if tuning.is_grid else tuning.table["statistic"].unique())
    if tuning.is_grid:
        page.figure(frontier(tuning.table), "The frontier.")
    page.figure(_evaluations(tuning, labels), "Every value that was tried, all on the same random futures.")
    page.section("The numbers")
    if not tuning.is_grid:
        page.table(tuning.table, "As in tuning.csv. Run tuned.toml for the envelopes and the trials.", digits=4)
    shown = tuning.evaluations[[*tuning.ranges, *labels]]
    page.table(shown, "The runs. evaluations.csv has every statistic.", digits=4)
    page.write(path)
