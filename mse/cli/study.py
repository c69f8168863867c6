"""The commands that start a study and show what it holds."""

import shutil
import textwrap
from pathlib import Path
from typing import Annotated

from mse.cli.options import argument, option


def init(
    folder: Annotated[Path, argument("A new folder, or with --schemas a study.", "DIR")],
    copy: Annotated[
        list[str] | None, option("Copy this from the library instead, to edit. Can be repeated.", "NAME")
    ] = None,
    schemas: Annotated[
        bool, option("Only add or renew the schemas, from which an editor completes the keys.", None, "--schemas")
    ] = False,
) -> None:
    """Write a small study that runs as it stands."""
    from mse.workflows import study

    study.init(folder, copy or (), schemas=schemas)
    if schemas:
        print(f"Wrote the schemas in {folder / 'schemas'}. A `#:schema` line leads each model and scenario to its own.")
        return
    print(f"Wrote a study in {folder}. Go into it, and try: {'mse list' if copy else 'mse run example --out results'}")


def import_assessment(
    files: Annotated[list[Path], argument("An assessment's output files, packed or not, or its folder.", "FILE...")],
    out: Annotated[Path, option("The folder of the study, new or not.", "DIR")],
    name: Annotated[str, option("Of the model and its scenario. By default, imported.", "NAME", "--name")] = "imported",
    format: Annotated[
        str | None,
        option("ss3, asap, sam, wham, flstock or lowestoft. By default it is recognised.", "FORMAT", "--format"),
    ] = None,
    objects: Annotated[
        list[str] | None, option("The stock or fit to take from an R file. Can be repeated.", "NAME", "--object")
    ] = None,
    iterations: Annotated[int, option("The most to take from an FLStock. By default, 100.", "N")] = 100,
) -> None:
    """Write a study from an assessment made with another tool."""
    from mse.workflows import importing

    table = importing.import_assessment(
        files, out, name=name, format=format, objects=objects or (), iterations=iterations
    )
    print(f"{table.attrs['verdict']}\nThe report is {table.attrs['report']}.")
    first_step = f"mse run {name} --out results" if len(table) else f"mse condition {name} --out fit --save"
    print(f"Wrote a study in {out}. Go into it, and try: {first_step}")


def catalogue() -> None:
    """Show the models, procedures and scenarios in reach."""
    from mse.workflows import study

    width, indent = min(shutil.get_terminal_size().columns, 120), " " * 6
    for kind, rows in study.catalogue().groupby("kind", sort=False):
        print(f"{kind.capitalize()}s" + " (* marks a sensitivity, which needs --only)" * (kind == "model"))
        for row in rows.itertuples():
            print(f"  {row.name} ({row.source})")
            for text in filter(None, (row.description, row.parameters)):
                print(
                    textwrap.fill(
                        text,
                        width,
                        initial_indent=indent,
                        subsequent_indent=indent,
                        break_on_hyphens=False,
                        break_long_words=False,
                    )
                )
        print()
