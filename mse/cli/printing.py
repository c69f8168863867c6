"""Results as plain text for the terminal."""

import logging
import math
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mse.reporting.numbers import number

_MOST_WITH_INTERVALS = 3  # procedures
_CAUTION = "Caution: "


def print_table(
    header: Sequence[object], rows: Iterable[Sequence[object]], text_columns: int = 1, digits: int = 4
) -> None:
    lines = [[number(cell, digits) for cell in row] for row in [header, *rows]]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = (
            cell.ljust(width) if column < text_columns else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(line, widths, strict=True))
        )
        print("  ".join(cells).rstrip())


def print_frame(frame: Any, text_columns: int = 1, digits: int = 4) -> None:
    print_table(list(frame), frame.itertuples(index=False), text_columns, digits)


def print_run(data: Any, path: Path) -> None:
    """The lines of the report's first screen. They come from performance.csv, which can take seconds to redo."""
    import pandas as pd

    from mse.analysis.objectives import judged, standings
    from mse.reporting import headline
    from mse.runs.results import recorded, scenario_of

    # A label stays text, even if it is "NA" or "2010", and loses any apostrophe that was put before it.
    numbers = dict.fromkeys(("value", "p5", "p95", "mc_error"), float)
    table = pd.read_csv(path, dtype=str, keep_default_na=False, na_values=dict.fromkeys(numbers, [""])).astype(numbers)
    table["procedure"] = table["procedure"].map(
        dict(zip(table["procedure"].unique(), data["procedure"].values.tolist(), strict=True))
    )
    about, years = recorded(data, "statistics"), data["year"].values
    verdicts = judged(table, scenario_of(data).objectives, about)
    has_room = data.sizes["procedure"] <= _MOST_WITH_INTERVALS
    base, rows = table[table["trial"] == data.attrs["trial"]], []
    for name, stock in headline.headline_statistics(data, table, verdicts):
        cells = []
        for row in base[(base["statistic"] == name) & (base["stock"] == stock)].itertuples():
            value, spread = headline.value_and_spread(row, about[name])
            cells.append(f"{value} ({spread})" if spread and about[name]["summary"] == "median" and has_room else value)
        title = [
            headline.in_words(about[name], headline.unless_the_only(stock, data)),
            headline.scale_of(about[name], years),
        ]
        rows.append([", ".join(filter(None, title)), *cells])
    procedures = base["procedure"].unique()
    if standing := standings(verdicts):
        rows.append(
            ["Objectives", *(headline.standing_in_words(standing[one, data.attrs["trial"]]) for one in procedures)]
        )
    print(f"{data.attrs['title']}: {headline.what_was_tested(data)}")
    print_table(["Median" + " (90% interval)" * has_room, *procedures], rows)
    for line in headline.verdict_lines(verdicts):
        print(line)


def print_advice(advice: Mapping[str, Any]) -> None:
    """Entries such as `cod.slope` are set out with a column for each stock."""
    print(f"{advice['procedure']}: the {'controls' if 'controls' in advice else 'TAC'} for {advice['year']}")
    by_year: dict[int, list[str]] = {}
    for name, year in advice["data_to"].items():
        by_year.setdefault(year, []).append(name)
    for year, names in sorted(by_year.items()):
        print(f"Known up to {year}: {', '.join(names)}")
    if advice["fleets"][1:]:
        print(f"The catch is the sum of: {', '.join(advice['fleets'])}")
    nested = {tuple(name.split(".", 1)): value for name, value in advice["working"].items() if "." in name}
    columns, entries = (list(dict.fromkeys(key[part] for key in nested)) for part in (0, 1))
    if nested:
        print()
        print_table(
            ["", *columns],
            [[entry, *(nested.get((column, entry), "") for column in columns)] for entry in entries],
            digits=5,
        )
    rows = [[name, value] for name, value in advice["working"].items() if "." not in name]
    has_tac = not math.isnan(advice["tac"])
    if has_tac:
        rows += [
            [f"TAC for {advice['year'] - 1}", advice["previous_tac"]],
            ["Unconstrained TAC", advice["unconstrained"]],
        ]
        rows.append(["Limit that bound", advice["limit"] or "none"])
    print_table(["", ""], [*rows, ["Review needed", "YES" if advice["review"] else "no"]], digits=6)
    change = f" ({advice['tac'] / advice['previous_tac'] - 1:+.1%})" if advice["previous_tac"] else ""
    print(
        f"\nTAC for {advice['year']}: {number(advice['tac'], 6)}{change}"
        if has_tac
        else f"\nNo TAC for {advice['year']}"
    )
    for name, value in advice.get("controls", {}).items():
        if name != "tac":
            print(_control_in_words(name, value))
    for note in advice["notes"]:
        print(f"Note: {note}")
    print_cautions(advice["cautions"])


def _control_in_words(name: str, value: float) -> str:
    kind, _, part = name.partition(".")
    if kind == "closed":
        return f"Region {part}: {'closed' if value else 'open'}"
    title = {"tac": "TAC", "effort": "Effort", "min_size": "Minimum size"}[kind]
    scale = " times that of the model's last year" if kind == "effort" else ""
    return f"{title}{f' for {part}' if part else ''}: {number(value, 6)}{scale}"


@contextmanager
def cautions_left_to_print() -> Iterator[None]:
    """Keeps out of the log those that `print_cautions` will give. If the command fails, they are logged after all."""
    from mse.workflows.notices import withheld

    try:
        with withheld(lambda message: message.startswith(_CAUTION) and not sys.stdout.isatty()) as lines:
            yield
    except Exception:
        for line in lines:
            logging.getLogger("mse").warning("%s", line)
        raise


def print_cautions(cautions: Sequence[Mapping[str, str]]) -> None:
    """A terminal has had them from the log. Output that is saved and passed on must hold them itself."""
    if not sys.stdout.isatty():
        for message in dict.fromkeys(caution["message"] for caution in cautions):
            print(f"{_CAUTION}{message}")
