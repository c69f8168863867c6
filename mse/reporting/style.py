"""What all the figures share: colours that colour-blind readers can tell apart, and a grid of panels.

matplotlib is imported only when a figure is drawn, here and in the figures of a run. So a run can order its figures
from another process before it has loaded matplotlib itself.
"""

from __future__ import annotations

import functools
import math
import unicodedata
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ParamSpec

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, with a wine red for its yellow. Markers differ too, for print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#882255")
BLUE, RED, GREEN, _, ORANGE, _, BLACK, _ = COLOURS
GREY = "#666666"
MARKERS = "osD^vPX*"
WIDTH = 10.0
Z_90 = 1.645  # standard deviations each way, for a band of 90%
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-6, 12),  # a power of ten above the axis would land on the title
    "figure.dpi": 110,
    "legend.frameon": False,
    "text.parse_math": False,  # a user's label with dollar signs stays text
}
P = ParamSpec("P")


def _make_room_for_long_numbers(axes: Axes) -> None:
    """Matplotlib spaces the ticks for numbers of about four digits."""
    from matplotlib.ticker import MaxNLocator

    digits, locator = len(f"{max(map(abs, axes.get_xlim())):.0f}"), axes.xaxis.get_major_locator()
    if digits > 4 and isinstance(locator, MaxNLocator):
        locator.set_params(nbins=max(min(int(0.7 * _letters_across(axes) / (digits + 1)), 5), 2))


def _letters_across(axes: Axes) -> int:
    """How many fit in the width of a panel."""
    grid, figure = axes.get_gridspec(), axes.get_figure(root=True)
    assert figure
    return int(10 * figure.get_figwidth() / (grid.ncols if grid else 1))


def styled(draw: Callable[P, Figure]) -> Callable[P, Figure]:
    @functools.wraps(draw)
    def with_style(*arguments: P.args, **options: P.kwargs) -> Figure:
        import matplotlib

        from mse.reporting.fonts import add_fallback_fonts

        with matplotlib.rc_context(_STYLE):
            figure = draw(*arguments, **options)
            add_fallback_fonts(figure)
            for axes in figure.axes:
                _make_room_for_long_numbers(axes)
            return figure

    return with_style


def colour(position: int) -> str:
    return COLOURS[position % len(COLOURS)]


def mark(position: int) -> dict[str, Any]:
    return {"color": colour(position), "marker": MARKERS[position % len(MARKERS)]}


def panels(
    count: int, columns: int = 3, height: float = 2.5, width: float | None = None, **options: Any
) -> tuple[Figure, list[Axes]]:
    from mse.reporting.canvas import blank_figure

    columns = max(min(columns, count), 1)
    rows = max(math.ceil(count / columns), 1)
    width = width or (WIDTH if columns > 1 else 0.7 * WIDTH)
    figure = blank_figure(width, rows * height + 0.5)
    grid = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for unused in grid[count:]:
        unused.remove()
    return figure, grid[:count]


def whole_numbers(axis: Any) -> None:
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def _width(text: str) -> int:
    """In letters. One of Japanese or Chinese is as wide as two."""
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in text)


def fitted_title(axes: Axes, title: str) -> str:
    """In a narrow panel, the stock goes on a second line, and a name that is still too long is broken."""
    room = _letters_across(axes)
    lines = title.replace(", ", ",\n", 1) if _width(title) > room and "\n" not in title else title
    return "\n".join(_broken(line, room) for line in lines.splitlines())


def _broken(line: str, room: int) -> str:
    if _width(line) <= room:
        return line
    fitting = max(room * len(line) // _width(line), 1)
    at = max(line.rfind(mark, fitting // 2, fitting) for mark in " _-") + 1 or fitting
    return f"{line[:at].rstrip()}\n{_broken(line[at:], room)}"


def over_years(axes: Axes, title: str, units: str, from_zero: bool = True) -> None:
    axes.set(title=fitted_title(axes, title), ylabel=units)
    whole_numbers(axes.xaxis)
    if from_zero:
        axes.set_ylim(0, axes.dataLim.y1 * 1.06 if 0 < axes.dataLim.y1 < math.inf else 1)


def legend(figure: Figure, entries: dict[str, Any] | None = None, columns: int = 5) -> None:
    """One legend under the panels: of `entries`, or else of everything drawn with a label."""
    if entries is None:
        entries = {
            label: handle
            for axes in figure.axes
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
    if entries:
        room, widths = figure.get_figwidth() * 12, [_width(label) + 6 for label in entries]  # in letters
        fitting = len(widths) if sum(widths) <= room else max(int(room / max(widths)), 1)
        figure.legend(list(entries.values()), list(entries), loc="outside lower center", ncols=min(columns, fitting))


def joined(*parts: str) -> str:
    return ", ".join(filter(None, parts))
