"""The commands that turn raw records into indices."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mse.cli.options import argument, option

app = typer.Typer(help="Turn raw records into abundance indices.", no_args_is_help=True, rich_markup_mode=None)
Recipe = Annotated[str, option("The fishery's rules: a recipe's name, or its file.", "NAME_OR_FILE")]
OutFile = Annotated[Path, option("The CSV file to write.", "FILE")]
AddTo = Annotated[Path | None, option("Carry over the other series of this index file.", "FILE")]


def _finish(table: Any, out: Path) -> None:
    from mse.cli.printing import print_table

    if rules := table.attrs.get("rules"):
        print_table(list(rules[0]), [list(rule.values()) for rule in rules], 2)
    print(f"Wrote {len(table):,} rows to {out}")


@app.command()
def survey(
    tows: Annotated[Path, argument("The table of survey tows.", "TOWS")],
    recipe: Recipe,
    out: OutFile,
    add_to: AddTo = None,
    allow_empty_strata: Annotated[
        bool, option("Count a stratum with no valid tow as empty.", None, "--allow-empty-strata")
    ] = False,
) -> None:
    """Swept-area biomass and its standard error."""
    from mse.workflows import indexing

    _finish(indexing.survey(tows, recipe, out, add_to=add_to, allow_empty_strata=allow_empty_strata), out)


@app.command()
def prepare(
    drags: Annotated[Path, argument("The table of commercial drags.", "DRAGS")],
    recipe: Recipe,
    out: OutFile,
    landings: Annotated[Path | None, option("What each landing held beyond its drags.", "FILE")] = None,
) -> None:
    """Clean commercial drags, split them by species and sum them by day."""
    from mse.workflows import indexing

    _finish(indexing.prepare(drags, recipe, out, landings=landings), out)


@app.command()
def split(
    records: Annotated[Path, argument("Catches by size class, depth and position.", "RECORDS")],
    recipe: Recipe,
    out: OutFile,
) -> None:
    """Split catches between two species."""
    from mse.workflows import indexing

    _finish(indexing.split(records, recipe, out), out)


@app.command()
def cpue(
    days: Annotated[Path, argument("Records such as `prepare` writes.", "DAYS")],
    recipe: Recipe,
    out: OutFile,
    add_to: AddTo = None,
) -> None:
    """Standardise CPUE with a GLM."""
    from mse.workflows import indexing

    _finish(indexing.cpue(days, recipe, out, add_to=add_to), out)


@app.command()
def example(
    folder: Annotated[Path, argument("A new folder.", "DIR")],
    recipe: Recipe,
    drags: Annotated[int, option("About how many drags. By default, 60,000.", "N")] = 60_000,
    seed: Annotated[int, option("Of the random numbers.", "S")] = 1,
) -> None:
    """Write synthetic records to try these commands on."""
    from mse.workflows import indexing

    indexing.example(folder, recipe, drags=drags, seed=seed)
    print(f"Wrote synthetic drags.csv, landings.csv, tows.csv and truth.csv in {folder}")
