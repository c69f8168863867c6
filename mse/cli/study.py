"""The commands that start a study and show what it holds."""

import shutil
import textwrap
from pathlib import Path
from typing import Annotated

from mse.cli.options import argument, option


def init(
    folder: Annotated[Path, argument("A new folder.", "DIR")],
    copy: Annotated[
        list[str] | None, option("Copy this from the library instead, to edit. Can be repeated.", "NAME")
    ] = None,
) -> None:
    """Write a small study that runs as it stands."""
    from mse.workflows import study

    study.init(folder, copy or ())
    print(f"Wrote a study in {folder}. Go into it, and try: {'mse list' if copy else 'mse run example --out results'}")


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
