"""`mse index`: raw records to the index file that advice and conditioning read."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd

from mse.data.series_tables import YEAR, read_indices
from mse.errors import InputError
from mse.files.paths import user_path
from mse.files.publishing import publishing
from mse.files.tables import Column, read_table
from mse.files.writing import write_csv, write_text
from mse.indices import synthetic
from mse.indices.days import daily_records
from mse.indices.glm import standardise
from mse.indices.landings import PLACE
from mse.indices.recipe import load_recipe
from mse.indices.species_split import SpeciesSplit
from mse.indices.swept_area import swept_area_biomass

log = logging.getLogger("mse")
File = str | Path
MAX_EXAMPLE_DRAGS = 2_000_000
_INDEX_COLUMNS = ["series", "stock", "year", "value", "se", "gear"]


def _write(out: File | None, table: pd.DataFrame, **beside: pd.DataFrame) -> None:
    """Each table `beside` it has its keyword added to the file's name."""
    if not out:
        return
    path = user_path(out)
    with publishing(path) as stage:
        write_csv(stage / path.name, table)
        for name, other in beside.items():
            write_csv(stage / f"{path.stem}_{name}.csv", other)


def _require_new_file(out: File | None, *inputs: File | None) -> None:
    if out and Path(out).suffix.lower() != ".csv":
        raise InputError(f"{out}: the output is a CSV file, so end its name in .csv.")
    if out and any(file and user_path(file).resolve() == user_path(out).resolve() for file in inputs):
        raise InputError(f"{out} is also an input. Choose another file for the output.")


def _index_rows(index: pd.DataFrame, add_to: File | None) -> pd.DataFrame:
    """The rows of `add_to` are carried over, but for the series and stocks that are made anew."""
    rows = index.reindex(columns=_INDEX_COLUMNS)
    if add_to:
        earlier = read_indices(add_to).frame
        is_remade = pd.MultiIndex.from_frame(earlier[["series", "stock"]]).isin(
            pd.MultiIndex.from_frame(rows[["series", "stock"]])
        )
        if is_remade.any():
            log.warning("%d rows of %s are of the series made here, and are replaced.", is_remade.sum(), add_to)
        is_filled = (earlier.notna() & earlier.ne("")).any()
        used = [name for name in earlier if name in _INDEX_COLUMNS or is_filled[name]]
        rows = pd.concat([earlier.loc[~is_remade, used], rows], ignore_index=True)
    return rows


def survey(
    tows: File, recipe: File, out: File | None = None, *, add_to: File | None = None, allow_empty_strata: bool = False
) -> pd.DataFrame:
    """Swept-area biomass with its standard error. `attrs["rules"]` counts the tows that each rule removed."""
    _require_new_file(out, tows)
    index, tally = swept_area_biomass(tows, load_recipe(recipe), allow_empty_strata)
    _write(out, _index_rows(index, add_to), rules=tally.table())
    index.attrs["rules"] = tally.table().to_dict("records")
    return index


def prepare(drags: File, recipe: File, out: File | None = None, *, landings: File | None = None) -> pd.DataFrame:
    """One record for each vessel and day, split by species. `attrs["rules"]` counts what each rule did."""
    _require_new_file(out, drags, landings)
    days, tally = daily_records(drags, landings, load_recipe(recipe))
    _write(out, days.round(4), rules=tally.table())
    days.attrs["rules"] = tally.table().to_dict("records")
    return days


def split(records: File, recipe: File, out: File | None = None) -> pd.DataFrame:
    """Each record's catch by size class, with a column added for each species."""
    _require_new_file(out, records)
    loaded = load_recipe(recipe)
    sizes, splitter = loaded.needs(loaded.records, "records").sizes, SpeciesSplit(loaded)
    table = loaded.located(read_table(records, [YEAR, *PLACE, *map(Column, sizes)]), splitter.settings.bands)
    table.refuse(~(table.frame["depth"] > 0), "the depth is missing.")
    table.refuse((table.frame[sizes] < 0).any(axis=1), "a catch cannot be negative.")
    result = splitter.apply(table.frame, sizes).rename_axis("row").reset_index()
    _write(out, result)
    return result


def cpue(days: File, recipe: File, out: File | None = None, *, add_to: File | None = None) -> pd.DataFrame:
    """Standardised CPUE, with the unstandardised mean as `raw`. `attrs["empty_cells"]` lists the cells filled."""
    _require_new_file(out, days)
    index, empty = standardise(days, load_recipe(recipe))
    _write(out, _index_rows(index, add_to), empty_cells=empty)
    if len(empty):
        log.warning(
            "%d interaction cells have no records, and are predicted from the main effects: %s%s",
            len(empty),
            "; ".join(empty["cell"][:5]),
            "; ..." * (len(empty) > 5),
        )
    index.attrs["empty_cells"] = empty.to_dict("records")
    return index


def example(folder: File, recipe: File, *, drags: int = 60_000, seed: int = 1) -> Path:
    """Write synthetic drags.csv, landings.csv and tows.csv, and the CPUE behind them as truth.csv."""
    if not 1000 <= drags <= MAX_EXAMPLE_DRAGS or seed < 0:
        raise InputError(f"ask for 1,000 to {MAX_EXAMPLE_DRAGS:,} drags, with a seed of 0 or more.")
    paths = [user_path(folder) / f"{name}.csv" for name in ("drags", "landings", "tows", "truth")]
    for path in (path for path in paths if path.exists()):
        raise InputError(f"{path} exists, and would be overwritten. Choose an empty folder.")
    loaded, rng = load_recipe(recipe), np.random.default_rng(seed)
    tables = [
        *synthetic.drags_and_landings(loaded, drags, rng),
        synthetic.tows(loaded, rng),
        synthetic.true_cpue(loaded, rng),
    ]
    for path, table in zip(paths, tables, strict=True):
        write_text(
            path,
            "# SYNTHETIC records from `mse index example`. They are not real data.\n"
            + table.to_csv(index=False, lineterminator="\n"),
        )
    return user_path(folder)
