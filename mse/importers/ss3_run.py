"""The frame of one run of Stock Synthesis: its years, seasons, morphs and fleets, and the tables that all parts use."""

from functools import cached_property

import numpy as np

from mse.errors import InputError
from mse.files.cautions import Caution
from mse.importers.gaps import carried_on
from mse.importers.limits import require_room, whole_run
from mse.importers.ss3_report import Grid, Report, Table, number, whole

_PREDATOR = "4"  # a type of fleet


class Run:
    def __init__(self, report: Report) -> None:
        self.report = report
        self.cautions: list[Caution] = []
        lost = report.lost_at_the_end()
        if not report.words("Season_Durations"):
            raise report.lacks("DEFINITIONS")
        self.lengths_of_seasons = np.array([number(word) for word in report.words("Season_Durations")])  # in years
        if not (self.lengths_of_seasons > 0).all():
            raise InputError(f"{report.path}: Season_Durations must be numbers above zero. Give the file as written.")
        self.series = report.table("TIME_SERIES", "yr", "era").with_text("era", "TIME")
        self.years = whole_run(np.unique(self.series.numbers("yr")), "years", report.path)

        table = report.table("NUMBERS_AT_AGE", "morph", "beg/mid").with_text("beg/mid", "B").with_text("era", "TIME")
        self.ages = whole_run(table.classes, "ages", report.path)
        morphs, first_rows = np.unique(table.numbers("morph"), return_index=True)
        self.morphs = table.rows_at(first_rows.tolist())
        self.sex_of_morph = (self.morphs.numbers("sex") == 2).astype(int)
        areas = len(np.unique(self.series.numbers("area")))
        self.grid = Grid(self.years, len(self.lengths_of_seasons), morphs, areas, len(self.ages))
        require_room(self.grid.shape, report.path)
        self.numbers = whole(self.grid.of(table, ("yr", "seas", "morph", "area")), table, "the years or morphs")
        if lost:
            self.caution("assumed", f"the report ends without {' and '.join(lost)}, and is taken to be whole")

    def caution(self, kind: str, finding: str) -> None:
        self.cautions.append(Caution(kind, finding))

    @property
    def is_pope(self) -> bool:
        return "Pope" in self.report.text_of("TIME_SERIES", 1)

    def _by_label(self, keyword: str) -> dict[str, float]:
        table = self.report.table(keyword, "label", "value")
        return dict(zip(table.texts("label"), table.numbers("value").tolist(), strict=True))

    @cached_property
    def parameters(self) -> dict[str, float]:
        return self._by_label("PARAMETERS")

    @cached_property
    def derived(self) -> dict[str, float]:
        """By their labels in lower case, as 3.30 spells them."""
        found = self._by_label("DERIVED_QUANTITIES")
        return {label.lower().replace("spb_", "ssb_"): value for label, value in found.items()}

    @cached_property
    def spawning_season(self) -> int:
        """The one in which the time series has a spawning biomass."""
        seasons = self.series.numbers("seas")[self.series.numbers("spawnbio") > 0]
        return int(seasons[0]) - 1 if len(seasons) else 0

    @cached_property
    def spawning_delay(self) -> float:
        """In years, from the start of that season."""
        words = self.report.words("Spawn_timing_in_season", "spawntiming")
        return float(np.nan_to_num(number(words[-1]))) if words else 0.0

    def by_season(self, column: str, fleet: int) -> np.ndarray:
        """[year, season]: a fleet's column of the time series, such as dead(B), over all areas."""
        total = np.zeros(self.grid.shape[:2])
        cells = self.series.numbers("yr").astype(int) - self.years[0], self.series.numbers("seas").astype(int) - 1
        np.add.at(total, cells, np.nan_to_num(self.series.numbers(f"{column}:_{fleet}".lower())))
        return total

    @cached_property
    def _factors(self) -> dict[tuple[str, str], Table]:
        table = self.report.table("AGE_SELEX", "factor", "fleet", "morph")
        rows: dict[tuple[str, str], list[int]] = {}
        for at, key in enumerate(zip(table.texts("factor"), table.texts("fleet"), strict=True)):
            rows.setdefault(key, []).append(at)
        return {key: table.rows_at(own) for key, own in rows.items()}

    def has_factor(self, factor: str, fleet: int) -> bool:
        return (factor, str(fleet)) in self._factors

    def factor(self, factor: str, fleet: int | None = None) -> Table:
        """The rows of AGE_SELEX of one kind, for a fleet or else for the first that has any."""
        for (kind, of_fleet), table in self._factors.items():
            if kind == factor and fleet in (None, number(of_fleet)):
                return table
        raise self.report.lacks(f"AGE_SELEX, with its {factor} rows{'' if fleet is None else f' for fleet {fleet}'},")

    def at_age(self, factor: str, fleet: int | None) -> np.ndarray:
        """[year, season, morph, age]."""
        rows = self.factor(factor, fleet)
        return whole(carried_on(self.grid.of(rows)), rows, f"the {factor} rows")

    def weights(self, fleet: int | None) -> np.ndarray:
        """[year, season, morph, age], of the fish that a fleet selects."""
        return self.at_age("bodywt", fleet)

    @cached_property
    def _definitions(self) -> dict[str, list[str]]:
        """By column, with a value for each fleet. 3.24 has a line for each, where 3.30 has a table."""
        table = self.report.optional("DEFINITIONS", "fleet_type", "fleet_name")
        if table and "fleet" in table:
            columns = ("fleet_name", "fleet_type", "area", "survey_units", "survey_error")
            return {column: list(table.texts(column)) for column in columns if column in table}
        return {
            "fleet_name": self.report.words("fleet_names", "Fleet_name"),
            "fleet_type": self.report.words("Fleet_type"),
            "area": self.report.words("fleet_area", "Fleet_area"),
            "survey_units": self.report.words("Survey_units(0=num;1=bio;2=F)"),
            "survey_error": self.report.words("Survey_error(-1=normal;0=lognorm;>0=df_T)"),
        }

    def of_fleet(self, column: str, fleet: int) -> str:
        """Blank if the file does not say."""
        values = self._definitions.get(column, [])
        return values[fleet - 1] if 0 < fleet <= len(values) else ""

    def is_predator(self, fleet: int) -> bool:
        return self.of_fleet("fleet_type", fleet) == _PREDATOR

    def fleet_name(self, fleet: int) -> str:
        return self.of_fleet("fleet_name", fleet) or f"fleet_{fleet}"
