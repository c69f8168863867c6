"""Opens a model's tables and keeps the rows that apply to it."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from mse.data.series_tables import with_stock_from_header
from mse.errors import InputError, suggest
from mse.files import cells
from mse.files.paths import user_path
from mse.files.tables import Table
from mse.specs.model import ALL_STOCKS, ModelSpec
from mse.specs.shorthand import whole_series

TableCache = dict[tuple[str, Path, frozenset[str]], Table]


class ModelTables:
    def __init__(self, spec: ModelSpec, source: Path, cache: TableCache) -> None:
        self.spec, self.source, self._cache = spec, source, cache
        self.fitted_text: dict[str, str] = {}  # by table
        self.unused: list[str] = []  # a sentence for each part of a table that has no effect
        self.doubts: list[str] = []  # and for each that may be misread
        self.variants_seen: set[str] = set()

    def open(self, name: str, read: Callable[[Path], Table], looks_for: Iterable[str] = ()) -> Table | None:
        """The table named under [data], in the model's variant and with the model's stock names.

        `looks_for` has any of the model's own names that `read` depends on. Models of a set share a reading only if
        those are the same.
        """
        file = getattr(self.spec.data, name)
        if file is None:
            return None
        path = self.source.parent / user_path(file)
        key = (name, path, frozenset(looks_for))
        if key not in self._cache:
            self._cache[key] = read(path)
        table = self._in_variant(self._cache[key])
        if "fitted" in table.frame:
            table = table.where(table.frame["fitted"] != 0)
        if "stock" in table.frame:
            table = self._with_stocks(table, name)
        self.fitted_text[name] = self._as_text(table.frame.drop(columns=["variant", "fitted"], errors="ignore"))
        return table

    def for_spec(self, spec: ModelSpec) -> "ModelTables":
        return ModelTables(spec, self.source, self._cache)

    def include(self, other: "ModelTables") -> None:
        """Count the tables that `other` opened as opened here."""
        self.fitted_text |= other.fitted_text
        self.unused += other.unused
        self.doubts += other.doubts
        self.variants_seen |= other.variants_seen

    def _as_text(self, frame: pd.DataFrame) -> str:
        """What a fit depends on, in one form whatever the order of the rows and columns."""
        if "year" in frame:
            frame = frame[~(frame["year"] > self.spec.years[1])]
        filled = [column for column in sorted(frame) if (frame[column].notna() & (frame[column] != "")).any()]
        rows = sorted(map(repr, zip(*(frame[column].tolist() for column in filled), strict=True)))
        return "".join(f"\n{line}" for line in (*filled, *rows))

    def _in_variant(self, table: Table) -> Table:
        if "variant" not in table.frame:
            return table
        present = set(table.frame["variant"].unique()) - {""}
        self.variants_seen |= present
        chosen = present & set(map(cells.label, self.spec.data.variants))
        if present and len(chosen) != 1:
            raise InputError(
                f"{self.source}: data.variants must name exactly one variant of {table.path.name}: "
                f"{', '.join(sorted(present))}."
            )
        return table.where(table.frame["variant"].isin({"", *chosen}))

    def _with_stocks(self, table: Table, name: str) -> Table:
        stocks = list(self.spec.stocks)
        header = {"catches": "fleet", "discards": "fleet", "indices": "series"}.get(name)
        declared = {cells.label(key) for key in (*self.spec.fleets, *self.spec.indices)}
        if header and not set(table.frame[header].unique()) <= declared:
            table = with_stock_from_header(table, header, [*stocks, *ALL_STOCKS])
        combined = ALL_STOCKS if "series" in table.frame else ()
        return table.with_names("stock", [*stocks, *combined], blank=stocks[0] if len(stocks) == 1 else None)

    def check_variants_exist(self) -> None:
        for variant in self.spec.data.variants:
            if cells.label(variant) not in self.variants_seen:
                raise InputError(
                    f"{self.source}: data.variants: no table has the variant '{variant}'. "
                    f"{suggest(variant, sorted(self.variants_seen))}"
                )

    def from_first_year(self, table: Table) -> Table:
        first = self.spec.years[0]
        table.refuse(table.frame["year"] < first, f"{{year}} is before the model's first year, {first}.")
        return table

    def within_years(self, table: Table) -> Table:
        """Rows in the model's years. Later ones are real data for projections; earlier ones are an error."""
        return self.from_first_year(table).where(~(table.frame["year"] > self.spec.years[1]))

    def note_later_rows(self, table: Table) -> None:
        """For a table of which a projection takes nothing."""
        last = self.spec.years[1]
        if (table.frame["year"] > last).any():
            self.unused.append(f"the rows of {table.path.name} after {last}, the model's last year, are not used")

    def with_sexes(self, table: Table) -> Table:
        """The table with `sex` as a position on the sex axis, or -1 for both."""
        positions = {"both": -1, "all": -1} | ({"female": 0, "f": 0, "male": 1, "m": 1} if self.spec.sexes == 2 else {})
        named = table.with_names("sex", positions, blank="both").frame
        return replace(table, frame=named.assign(sex=named["sex"].map(positions).astype(np.int64)))

    def by_series(self, table: Table, section: str) -> dict[tuple[str, str], Table]:
        """The rows of each series that the section declares. Any other row is an error."""
        declared = self.spec.series(section)
        spelling = {cells.label(name): name for name, _ in declared}
        groups = {}
        for (series, stock), rows in table.frame.groupby(["series", "stock"], sort=False):
            key = (spelling.get(series, series), stock)
            if key not in declared and section == "indices" and whole_series(series) != series:
                whole, _, age = series.rpartition("_age_")
                mend = f"Give [indices.{whole}] an `at_age` that includes it, or give its rows 0 in a column `fitted`."
                table.fail(rows.index[0], f"{self.source.name} does not declare age {age} of {whole}. {mend}")
            if key not in declared:
                table.fail(
                    rows.index[0],
                    f"{self.source.name} declares no [{section}.{series}] for {stock}. "
                    f"{suggest(series, spelling.values()) if series not in spelling else ''} "
                    "Declare it, or give its rows 0 in a column named `fitted`.",
                )
            groups[key] = replace(table, frame=rows)
        return groups
