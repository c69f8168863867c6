"""Results as plain text for the terminal."""

import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from mse.reporting.numbers import number, statistic_value

_HEADLINE = ("mean_tac", "min_tac", "aav", "final_ssb_msy", "risk2", "shortfall", "mean_effort", "mean_discards")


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


def print_performance(path: Path, about: Mapping[str, Any]) -> None:
    """The base case's main rows of performance.csv, which a large run would take seconds to work out again."""
    import pandas as pd

    # A label stays text, even if it is "NA" or "2010".
    table = pd.read_csv(path, dtype=str, keep_default_na=False)
    table = table[table["trial"] == table["trial"].iloc[0]]
    rows = []
    # Under controls the TAC may be far from the catch.
    names = [*_HEADLINE, "mean_catch"] if "mean_effort" in about else _HEADLINE
    names = [*names, "failed_fits", "ssb_error"]
    for (name, stock), by_procedure in table[table["statistic"].isin(names)].groupby(
        ["statistic", "stock"], sort=False
    ):
        units, years = about[name]["units"], about[name]["years"]
        numbers = by_procedure[["value", "p5", "p95"]].to_numpy()
        shown = [[statistic_value(float(value or "nan"), units) for value in row] for row in numbers]
        is_mean = about[name]["summary"] == "mean"
        cells = [row[0] if is_mean or row[0] == "missing" else "{} ({} to {})".format(*row) for row in shown]
        rows.append([", ".join(filter(None, (about[name]["title"], stock))), f"{years[0]}-{years[1]}", *cells])
    print_table([f"Median (90% interval), {about['min_tac']['units']}", "Years", *table["procedure"].unique()], rows, 2)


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


def print_cautions(cautions: Sequence[Mapping[str, str]]) -> None:
    """The terminal has had them already. Output that is saved and passed on must hold them too."""
    if not sys.stdout.isatty():
        for message in dict.fromkeys(caution["message"] for caution in cautions):
            print(f"Caution: {message}")
