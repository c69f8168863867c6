"""The statistics that a scenario asks for: the standard set, its changes to them, and users' own functions."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mse.analysis.measures import IN_WORDS, MEASURES, OF_FISHING, Measure, risk_limit
from mse.analysis.point_names import check_point
from mse.errors import InputError, suggest
from mse.files.paths import user_path
from mse.files.user_code import describe, run_file
from mse.projection.trajectories import Trajectories
from mse.runs.statistic_labels import SEPARATOR
from mse.specs.model import ModelSpec
from mse.specs.points import DYNAMIC, title_of
from mse.specs.scenario import Kobe, ScenarioSpec, StatisticEntry

UserStatistic = Callable[[Trajectories], Any]
_STANDARD: dict[str, dict[str, Any]] = {
    **{name: {} for name in ("mean_tac", "min_tac", "mean_catch", "min_catch", "aav", "max_cut", "shortfall")},
    "final_depletion": {"measure": "final_ssb"},
    "min_depletion": {"measure": "min_ssb"},
    "final_ssb_msy": {"measure": "final_ssb", "relative_to": "ssb_msy"},
    "min_ssb_msy": {"measure": "min_ssb", "relative_to": "ssb_msy"},
    **{name: {} for name in ("recovery_year", "p_green", "risk1", "risk2", "risk3")},
}
_OPTIONS = ("stocks", "fleets", "relative_to", "fishing_relative_to", "limit", "series")


class Statistic(NamedTuple):
    entry: StatisticEntry
    years: tuple[int, int]
    function: UserStatistic | None = None

    @property
    def measure(self) -> Measure:
        function = self.function
        if function is None:
            return MEASURES[self.entry.measure or ""]
        return Measure(lambda run, _: _call_users_function(function, run), "", "", None)

    @property
    def points(self) -> list[str]:
        """The reference points that it needs. A user's function may need the dynamic SSB0."""
        named = (self.entry.relative_to, self.entry.fishing_relative_to, self.function and DYNAMIC)
        return [name for name in named if isinstance(name, str)]

    @property
    def needs_details(self) -> bool:
        return self.function is not None or self.measure.needs_details

    def describe(self, name: str, mass: str) -> dict[str, Any]:
        entry, measure = self.entry, self.measure
        point = entry.relative_to
        reference = f"SSB {point}" if isinstance(point, int) else title_of(point or "ssb0")
        rates = {"rate": reference if point else "FMSY", "over_rate": f" / {reference}" if point else ""}
        others = [point for point in self.points if point not in ("ssb0", "ssb_msy", "f_msy") and not self.function]
        limit = reference if risk_limit(entry) == 1 else f"{risk_limit(entry):g} {reference}"
        parts = {"reference": reference, "limit": limit, "series": entry.series, "last": self.years[1], **rates}
        title = entry.title or measure.title.format(**parts) or name
        return {
            "title": title,
            "words": entry.title or IN_WORDS.get(entry.measure or "", "").format(**parts) or title,
            "units": mass if measure.units == "mass" else measure.units,
            "summary": entry.summary or measure.summary,
            "better": entry.better or measure.better,
            "years": self.years,
            "measure": entry.measure or entry.function,
        } | ({"other_points": others} if others else {})


class Statistics:
    """Called with a block's trajectories, it gives each replicate's values by (statistic, stock)."""

    def __init__(self, chosen: Mapping[str, Statistic], source: object) -> None:
        self.chosen, self.source = dict(chosen), str(source)
        self.without_msy: list[str] = []  # stocks whose MSY means too little to measure anything against

    def __call__(self, run: Trajectories) -> dict[tuple[str, str], np.ndarray]:
        missing = dict.fromkeys(self.without_msy, np.nan)
        points = run.benchmarks
        run = replace(run, benchmarks=points._replace(ssb_msy=points.ssb_msy | missing, f_msy=points.f_msy | missing))
        found: dict[tuple[str, str], np.ndarray] = {}
        windows = {years: run.between(*years) for years in {statistic.years for statistic in self.chosen.values()}}
        for name, statistic in self.chosen.items():
            try:
                values = statistic.measure.compute(windows[statistic.years], statistic.entry)
                by_stock = values if isinstance(values, dict) else {"": values}
                found |= {(name, stock): np.asarray(values) for stock, values in by_stock.items()}
            except Exception as error:
                raise InputError(f"{self.source}: statistics.{name}: {describe(error)}") from None
        return found


class _WatchedPoints(dict[str, float]):
    """Reference points by stock, which note each stock whose point is asked for and does not exist."""

    def __init__(self, points: Mapping[str, float], lacking: set[str]) -> None:
        super().__init__(points)
        self._lacking = lacking

    def __getitem__(self, stock: str) -> float:
        point = super().__getitem__(stock)
        if np.isnan(point):
            self._lacking.add(stock)
        return point


def _call_users_function(function: UserStatistic, run: Trajectories) -> dict[str, np.ndarray]:
    """A comparison with NaN is just false. So if the function reads a point that is NaN, its result is missing."""
    if run.draws is not None:
        return _call_for_each_draw(function, run)
    lacking: set[str] = set()
    watched: Any = {
        name: _WatchedPoints(getattr(run.benchmarks, name), lacking) for name in ("msy", "ssb_msy", "f_msy")
    }
    watched["points"] = {name: _WatchedPoints(points, lacking) for name, points in run.benchmarks.points.items()}
    given = function(replace(run, benchmarks=run.benchmarks._replace(**watched)))
    found = {}
    for stock, values in (given if isinstance(given, dict) else {"": given}).items():
        is_missing = stock in lacking if stock in run.ssb else bool(lacking)
        found[str(stock)] = np.full(run.tac.shape[1], np.nan) if is_missing else _checked(values, run)
    return found


def _call_for_each_draw(function: UserStatistic, run: Trajectories) -> dict[str, np.ndarray]:
    """So that a user's function always finds plain numbers among the benchmarks."""
    found: dict[str, np.ndarray] = {}
    for replicates, of_draw in run.by_draw():
        for stock, values in _call_users_function(function, of_draw).items():
            found.setdefault(stock, np.full(run.tac.shape[1], np.nan))[replicates] = values
    return found


def _checked(values: Any, run: Trajectories) -> np.ndarray:
    numbers = np.array(values, dtype=float)
    if numbers.shape != run.tac.shape[1:]:
        raise InputError(
            f"it gave the shape {numbers.shape}. Give one value for each replicate, or a dict of them by stock."
        )
    if np.isnan(numbers).any():
        raise InputError("it gave NaN. Give a number for every replicate.")
    return numbers


def statistic_file(reference: str, folder: Path) -> tuple[Path, str]:
    """The file and the function of "file.py:name". The file is beside the scenario, or in its study."""
    file, _, name = reference.rpartition(":")
    if not file:
        raise InputError(f"write `function` as \"file.py:name\", not '{reference}'.")
    written = user_path(file)
    places = (folder / written, folder.resolve().parent / written)
    return next((path for path in places if path.is_file()), written), name


def _user_function(reference: str, folder: Path) -> tuple[UserStatistic, str]:
    file, name = statistic_file(reference, folder)
    module = run_file(file)
    if not callable(getattr(module, name, None)):
        raise InputError(
            f"{file} has no function '{name}'. {suggest(name, [k for k, v in vars(module).items() if callable(v)])}"
        )
    return getattr(module, name), module.__digest__


def _checked_entry(
    name: str, entry: StatisticEntry, years: range, window: tuple[int, int], models: Sequence[ModelSpec], kobe: Kobe
) -> Statistic:
    if not entry.function:
        entry = entry.model_copy(update={"measure": entry.measure or name})
        if entry.measure not in MEASURES:
            raise InputError(
                f"give a `function`, or a `measure` in place of '{entry.measure}'. {suggest(entry.measure, MEASURES)}"
            )
    for option in _OPTIONS:
        if getattr(entry, option) is not None and (
            entry.function or option not in MEASURES[entry.measure or ""].options
        ):
            raise InputError(f"`{option}` does not apply to {entry.measure or 'a function'}.")
    fleets = list(dict.fromkeys(fleet for model in models for fleet in model.fleets))
    for kind, names, known in (("stock", entry.stocks, models[0].stocks), ("fleet", entry.fleets, fleets)):
        for unknown in (one for one in names or () if one not in known):
            raise InputError(f"there is no {kind} '{unknown}'. {suggest(unknown, known)}")
    if entry.relative_to is not None and (isinstance(entry.relative_to, str) or entry.measure in OF_FISHING):
        check_point(
            "relative_to", str(entry.relative_to), models, "fishing" if entry.measure in OF_FISHING else "biomass"
        )
    if entry.fishing_relative_to:
        check_point("fishing_relative_to", entry.fishing_relative_to, models, "fishing")
    if entry.measure == "p_green":
        points = {"relative_to": kobe.biomass, "fishing_relative_to": kobe.fishing}
        entry = entry.model_copy(update={key: getattr(entry, key) or point for key, point in points.items()})
    if entry.measure == "risk3" and entry.summary == "median":
        raise InputError("risk3 is a probability, so its summary is the mean.")
    first, last = entry.years or window
    if first not in years or last not in years:
        raise InputError(f"its years, {first} to {last}, must lie within the projection, {years[0]} to {years[-1]}.")
    return Statistic(entry, (first, last))


def _of_the_fleets(models: Sequence[ModelSpec], may_discard: bool) -> dict[str, dict[str, Any]]:
    names = ["stock_catch"] if len(models[0].stocks) > 1 else []
    names += ["fleet_catch"] if any(len(model.fleets) > 1 for model in models) else []
    names += ["mean_effort", *(["mean_discards", "discard_share"] if may_discard else [])]
    return {name: {} for name in names}


def choose_statistics(
    spec: ScenarioSpec,
    source: Path,
    years: range,
    models: Sequence[ModelSpec],
    extra: Mapping[str, UserStatistic],
    *,
    is_detailed: bool = False,
    may_discard: bool = False,
    has_assessments: bool = False,
) -> tuple[Statistics, str]:
    """The statistics, and a hash of the users' code behind them. An entry with a standard name changes that one.

    A run that `is_detailed` has more to its fishery than one TAC, and more standard statistics.
    """
    standard = _STANDARD | (_of_the_fleets(models, may_discard) if is_detailed else {})
    standard |= {name: {} for name in ("failed_fits", "ssb_error") if has_assessments}
    entries = {name: StatisticEntry(**settings) for name, settings in standard.items()}
    for name, entry in spec.statistics.items():
        is_new = entry.measure or entry.function or name not in entries
        entries[name] = entry if is_new else entries[name].model_copy(update=entry.model_dump(exclude_none=True))
    window, chosen, digests = spec.window or (years[0], years[-1]), {}, []
    for name, entry in entries.items():
        try:
            if SEPARATOR in name or not name:
                raise InputError("a statistic's name cannot be empty or hold a colon.")
            chosen[name] = _checked_entry(name, entry, years, window, models, spec.kobe)
            if entry.function:
                function, digest = _user_function(entry.function, source.resolve().parent)
                chosen[name] = chosen[name]._replace(function=function)
                digests.append(digest)
        except InputError as error:
            raise InputError(f"{source}: statistics.{name}: {error}") from None
    chosen |= {name: Statistic(StatisticEntry(function=name), window, function) for name, function in extra.items()}
    return Statistics(chosen, source), "".join(digests)
