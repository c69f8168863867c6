"""FLR's FLStock, as one assessment for each of its iterations, and its FLIndex."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mse.errors import InputError
from mse.importers.assessment import Assessment, FishingScale, Fleet, Index, Reported, discarding_fleet
from mse.importers.catch_equations import fishing_that_takes, ratio
from mse.importers.folding import Seasons, Spawning, folded
from mse.importers.gaps import carried_on, some
from mse.importers.limits import require_room, whole_run
from mse.importers.r_values import RValue

_FEMALE, _MALE = ("f", "female", "females"), ("m", "male", "males")
_SIZES = {
    "wt": {"g": 1e-3, "kg": 1.0, "t": 1e3, "tonnes": 1e3},
    "n": {"1": 1.0}
    | dict.fromkeys(("1000", "10^3", "1e3", "1e+03", "thousands"), 1e3)
    | dict.fromkeys(("10^6", "1e6", "1e+06", "millions"), 1e6)
    | dict.fromkeys(("10^9", "1e9", "1e+09", "billions"), 1e9),
}
_COUNTS = {0: "fish", 3: "thousands", 6: "millions", 9: "billions"}  # by the power of ten
_MASSES = {-3: "g", 0: "kg", 3: "tonnes", 6: "thousand tonnes", 9: "million tonnes", 12: "billion tonnes"}
_SLOTS_DIFFER = 0.05


def is_stock(value: RValue) -> bool:
    return {"stock.n", "harvest", "catch.n", "range"} <= set(value.attributes)


def is_index(value: RValue) -> bool:
    return {"index", "index.q", "range"} <= set(value.attributes)


def iterations_of(value: RValue) -> int:
    return max(slot.array.shape[5] for slot in value.attributes.values() if len(slot.labels("dim")) == 6)


def _quantity(value: RValue, slot: str, iteration: int) -> np.ndarray:
    """[year, season, unit, area, age]. One with a single iteration stands for all."""
    values = value[slot].array
    return values[..., iteration if values.shape[5] > 1 else 0].transpose(1, 3, 2, 4, 0)


def _numbers_in(labels: list[str]) -> np.ndarray:
    return np.array([float(label) if label.isdigit() else np.nan for label in labels])


def _range(value: RValue, name: str) -> float:
    return float(next(iter(value["range"].named(name)), np.nan))


class _Stock:
    """One iteration, in the years that have numbers, or else in those that have a catch."""

    def __init__(self, value: RValue, iteration: int, path: Path) -> None:
        self._value, self._iteration = value, iteration
        ages, years, self.units, *_ = value["stock.n"].axis_labels
        self.ages = whole_run(_numbers_in(ages), "ages", path)
        require_room(value["stock.n"].array.shape[:5], path)
        has_numbers = np.nansum(_quantity(value, "stock.n", iteration), axis=(1, 2, 3)) > 0
        self.is_assessed = bool(has_numbers.any())
        has_catch = (_quantity(value, "catch.n", iteration) > 0).any(axis=(1, 2, 3, 4))
        # A year of a forecast may have its survivors, and no recruits.
        rows = np.flatnonzero(has_numbers[:, has_numbers.any(axis=0).argmax()] if self.is_assessed else has_catch)
        if not len(rows):
            raise InputError(f"{path}: the FLStock has neither stock.n nor catch.n. Save the assessed stock.")
        self._rows, all_years = slice(rows[0], rows[-1] + 1), whole_run(_numbers_in(years), "years", path)
        self.years = all_years[self._rows]
        self.empty_years = np.setdiff1d(all_years, self.years)
        self.filled: list[str] = []

    def raw(self, slot: str) -> np.ndarray:
        """Weights are in the unit of stock.wt, and numbers in that of stock.n, where both state one."""
        values = _quantity(self._value, slot, self._iteration)[self._rows]
        kind = slot.rpartition(".")[2]
        if kind not in _SIZES:
            return values
        own, usual = (_SIZES[kind].get(self.unit_of(name).lower()) for name in (slot, f"stock.{kind}"))
        return values * own / usual if own and usual else values

    def whole(self, slot: str, values: np.ndarray | None = None) -> np.ndarray:
        """A gap takes the year before. What no year has, as in a season before the fish recruit, is zero."""
        given = self.raw(slot) if values is None else values
        filled = carried_on(given)
        if len(years := self.years[(np.isnan(given) & ~np.isnan(filled)).any(axis=(1, 2, 3, 4))]):
            self.filled.append(f"{slot} in {some(years)}")
        return filled if np.isnan(filled).all() else np.nan_to_num(filled)

    def unit_of(self, slot: str) -> str:
        return "".join(self._value[slot].labels("units")).strip()


def read_stock(value: RValue, iteration: int, path: Path) -> Assessment:
    stock = _Stock(value, iteration, path)
    numbers, mortality = np.nan_to_num(stock.raw("stock.n")), stock.whole("m")
    if not stock.is_assessed and numbers[0, :, :, :, 0].size > 1:
        raise InputError(f"{path}: the FLStock has inputs only, by season, unit or area. Save it after its assessment.")
    for slot in ("m", "mat", "stock.wt"):
        if np.isnan(stock.raw(slot)).all():
            raise InputError(f"{path}: the FLStock has no values in `{slot}`. Fill that slot, and save it again.")
    weight, maturity = stock.whole("stock.wt"), stock.whole("mat")
    before = [np.nan_to_num(stock.whole(slot)) for slot in ("m.spwn", "harvest.spwn")]
    fishing = _fishing(stock, numbers, mortality, path) if stock.is_assessed else np.ones(numbers.shape)
    is_male = np.array([unit.lower() in _MALE for unit in stock.units])
    has_sexes = is_male.any() and all(unit.lower() in _FEMALE + _MALE for unit in stock.units) and not is_male.all()
    seasons = Seasons(
        sex_of_group=is_male * has_sexes * 1,
        durations=np.full(numbers.shape[1], 1 / numbers.shape[1]),
        numbers=numbers,
        mortality=mortality,
        fleets=[_fleet(stock, fishing, area) for area in range(numbers.shape[3])],
    )
    spawned = numbers * np.exp(-mortality * before[0] - fishing * before[1]) * maturity * weight
    season = int((spawned.sum(axis=(0, 2, 3, 4)) > 0).argmax())
    spawning = Spawning(season, before[0][:, season], before[1][:, season], (maturity * weight)[:, season])
    assessment = folded(
        seasons,
        spawning,
        np.where(weight[:, 0] > 0, weight[:, 0], weight.max(axis=1)),
        program="FLStock",
        files=[path],
        years=stock.years,
        ages=stock.ages,
        reported=_reported(value, stock, seasons, spawned[:, season].sum(axis=(1, 2, 3))),
    )
    if numbers[0, :, :, :, 0].size == assessment.sexes:  # nothing was folded, so its own tables can stand
        assessment.fecundity, assessment.maturity = None, seasons.mean(maturity[:, 0])
    if not stock.is_assessed:
        _as_inputs(assessment, stock, seasons)
    assessment.has_plus_group = True if _range(value, "plusgroup") == stock.ages[-1] else None
    assessment.survival_sigma, assessment.units = None, _units(stock, assessment)
    _say_what_is_doubtful(assessment, stock, spawned)
    return assessment


def _as_inputs(assessment: Assessment, stock: _Stock, seasons: Seasons) -> None:
    (fleet,) = seasons.fleets
    tables: dict[str, Any] = {name: part[:, 0] for name, part in vars(fleet).items() if isinstance(part, np.ndarray)}
    assessment.fleets = [replace(fleet, **tables)]
    assessment.numbers, assessment.catch_numbers = None, np.nan_to_num(stock.raw("catch.n"))[:, 0, :, 0]
    assessment.reported.ssb = assessment.reported.recruitment = assessment.reported.fishing = stock.years * np.nan


def _fishing(stock: _Stock, numbers: np.ndarray, mortality: np.ndarray, path: Path) -> np.ndarray:
    """`harvest` is F only if its units say so. Otherwise F is what takes the catch."""
    if stock.unit_of("harvest").lower() == "f" and not np.isnan(stock.raw("harvest")).all():
        return stock.whole("harvest")
    if np.isnan(stock.raw("catch.n")).all():
        raise InputError(f'{path}: the FLStock has no catch.n, and no harvest whose units are "f". Give it either.')
    stock.filled.append(f"F, which is the one that takes catch.n, since harvest is in '{stock.unit_of('harvest')}'")
    return stock.whole("catch.n", fishing_that_takes(ratio(stock.raw("catch.n"), numbers), mortality, is_pope=False))


def _fleet(stock: _Stock, fishing: np.ndarray, area: int) -> Fleet:
    landed, discarded = stock.raw("landings.n"), np.nan_to_num(stock.raw("discards.n"))
    share = np.nan_to_num(carried_on(ratio(landed, landed + discarded, np.nan)), nan=1.0)
    parts = [carried_on(stock.raw(slot)) for slot in ("landings.wt", "discards.wt")]
    weight = stock.raw("catch.wt")
    if np.isnan(weight).all():
        weight = share * parts[0] + (1 - share) * np.nan_to_num(parts[1])
    tables = (fishing, stock.whole("catch.wt", weight), share, *parts)
    name = "fleet" if fishing.shape[3] == 1 else f"fleet_area_{area + 1}"
    return replace(discarding_fleet(name, *(table[:, :, :, area] for table in tables)), region=area)


def _reported(value: RValue, stock: _Stock, seasons: Seasons, ssb: np.ndarray) -> Reported:
    """It stores no spawning biomass or mean F, so these are as FLR works them out."""
    by_age = stock.raw("catch.n") * stock.raw("catch.wt")
    catch = np.where(np.isnan(by_age).all(axis=(1, 2, 3, 4)), np.nan, np.nansum(by_age, axis=(1, 2, 3, 4)))
    reported = Reported(ssb, seasons.entering[..., 0].sum(axis=(1, 2)), catch, ssb * np.nan, is_catch_observed=True)
    first, last = _range(value, "minfbar"), _range(value, "maxfbar")
    if stock.ages[0] <= first <= last <= stock.ages[-1]:
        reported.fishing_scale = FishingScale("mean", (int(first), int(last)))
        if seasons.fishing[0, 0, :, :, 0].size == 1:
            reported.fishing = seasons.fishing.sum(axis=1)[:, 0, 0, (stock.ages >= first) & (stock.ages <= last)].mean(
                1
            )
    return reported


def _units(stock: _Stock, assessment: Assessment) -> dict[str, str]:
    numbers, weight = stock.unit_of("stock.n" if stock.is_assessed else "catch.n"), stock.unit_of("stock.wt")
    count, mass = _SIZES["n"].get(numbers.lower()), _SIZES["wt"].get(weight.lower())
    if count and mass:
        return {"mass": _MASSES[round(np.log10(count * mass))], "numbers": _COUNTS[round(np.log10(count))]}
    finding = f"its units are '{numbers}' and '{weight}', and are taken to be thousands of fish and kg"
    assessment.caution("assumed", finding)
    return assessment.units


def _say_what_is_doubtful(assessment: Assessment, stock: _Stock, spawned: np.ndarray) -> None:
    for gap in dict.fromkeys(stock.filled):
        assessment.caution(
            "assumed", f"it has no {gap}" + ", so the nearest year stands in" * (not gap.startswith("F,"))
        )
    if len(stock.empty_years):
        assessment.caution("left_out", f"the FLStock is empty in {some(stock.empty_years)}")
    if len(assessment.regions) > 1:
        assessment.caution("assumed", "an FLStock has no movement, so its areas share only their recruits")
    if (spawned.sum(axis=(0, 2, 3, 4)) > 0).sum() > 1:
        assessment.caution("assumed", "it has spawners in several seasons, and the first is taken as that of spawning")
    totals = ratio(stock.raw("catch").sum(axis=(1, 2, 3, 4)), assessment.reported.catch, np.nan)
    totals = totals[totals > 0]
    if len(totals) and abs(totals - 1).max() > _SLOTS_DIFFER:
        finding = (
            f"its `catch` slot, which is {totals.min():.2f} to {totals.max():.2f} times its catch at age, is not used"
        )
        assessment.caution("left_out", finding)


def read_index(value: RValue, name: str, iteration: int, assessment: Assessment) -> Index | None:
    ages, years, *_ = value["index"].axis_labels
    values = _quantity(value, "index", min(iteration, iterations_of(value) - 1))
    is_there = np.isfinite(values).any(axis=(1, 2, 3))
    if values[0, :, :, :, 0].size > 1:
        assessment.caution("folded", f"the index {name} is summed over its seasons, units and areas")
    values = np.where(is_there, np.nansum(values, axis=(1, 2, 3)), np.nan)
    timing = (_range(value, "startf") + _range(value, "endf")) / 2
    if np.isnan(timing):
        assessment.caution("assumed", f"{name} has no time of year, and is taken to be in the middle")
    index = Index(name, _numbers_in(years).astype(int), values, float(np.nan_to_num(timing, nan=0.5)))
    if np.isfinite(_numbers_in(ages)).all():
        has_plus_group = _range(value, "plusgroup") == int(ages[-1])
        return replace(index, ages=_numbers_in(ages).astype(int), has_plus_group=has_plus_group)
    if len(ages) > 1:
        assessment.caution("left_out", f"the index {name} is not by age")
        return None
    is_seen = ~(assessment.ages < _range(value, "min")) & ~(assessment.ages > _range(value, "max"))
    youngest, oldest = assessment.ages[is_seen][[0, -1]]
    upper_end = "and over" if is_seen[-1] else f"to {oldest}"
    assessment.caution("assumed", f"{name} is taken to be the biomass of ages {youngest} {upper_end}")
    selectivity = is_seen * np.ones(assessment.weight.shape)
    return replace(index, values=values[:, 0], selectivity=selectivity, weight=assessment.weight)
