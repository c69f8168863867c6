"""Folds seasons, and groups of fish such as morphs, into one year and one or two sexes.

Each age keeps its numbers, its survivors with and without fishing, its spawning output and the mass of each fleet's
catch. With one season and one group of each sex, every value comes out as it went in.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from mse.importers.assessment import Assessment, Fleet, Reported
from mse.importers.catch_equations import exposure, numbers_at, ratio, surviving

_FEW = 1e-30  # fish in an empty cell, so that it has a mean


@dataclass
class Seasons:
    """Arrays are [year, season, group, region, age], and a fleet's have no region. Rates are for the whole season."""

    sex_of_group: np.ndarray
    durations: np.ndarray  # as shares of the year
    numbers: np.ndarray  # at the start of each season
    mortality: np.ndarray
    fleets: list[Fleet]
    is_pope: bool = False

    @cached_property
    def is_born(self) -> np.ndarray:
        """False for the youngest fish of a group, in the seasons before they appear."""
        has_appeared = np.cumsum(self.numbers.sum(axis=3, keepdims=True) > 0, axis=1) > 0
        is_older = np.arange(self.numbers.shape[-1]) > 0
        return has_appeared | ~has_appeared[:, -1:] | is_older

    @cached_property
    def entering(self) -> np.ndarray:
        """[year, group, region, age]: the fish of 1 January, with the year's recruits whenever they appear."""
        is_first = self.is_born & (np.cumsum(self.is_born, axis=1) == 1)
        return (self.numbers * is_first).sum(axis=1) + _FEW

    @cached_property
    def fishing(self) -> np.ndarray:
        total = np.zeros(self.numbers.shape)
        for fleet in self.fleets:
            total[:, :, :, fleet.region] += fleet.fishing
        return total

    def by_sex(self, by_group: np.ndarray) -> np.ndarray:
        """From [year, group, ...] to [year, sex, ...]."""
        sexes = range(self.sex_of_group.max() + 1)
        return np.stack([by_group[:, self.sex_of_group == sex].sum(axis=1) for sex in sexes], axis=1)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """From [year, group, region, age] to [year, sex, age], by the numbers."""
        return self.by_sex(values * self.entering).sum(axis=2) / self.by_sex(self.entering).sum(axis=2)

    def alive_in(self, season: int, mortality_share: np.ndarray, fishing_share: np.ndarray) -> np.ndarray:
        """[year, group, region, age], after these shares of a season's M and F."""
        mortality, fishing = self.mortality[:, season] * mortality_share, self.fishing[:, season] * fishing_share
        return (self.numbers[:, season] + _FEW) * surviving(mortality, fishing, self.is_pope)


@dataclass
class Spawning:
    """Arrays broadcast to [year, group, region, age]."""

    season: int
    mortality_share: np.ndarray  # of that season's, before spawning
    fishing_share: np.ndarray
    output: np.ndarray  # of each fish that is alive then


def folded(
    seasons: Seasons,
    spawning: Spawning,
    weight: np.ndarray,
    *,
    program: str,
    files: list[Path],
    years: np.ndarray,
    ages: np.ndarray,
    reported: Reported,
) -> Assessment:
    """`weight` is [year, group, region, age], at the start of the year. Spawning output is given as `fecundity`."""
    natural = (seasons.mortality * seasons.is_born).sum(axis=1)
    mortality = -np.log(seasons.mean(np.exp(-natural)))
    numbers = seasons.by_sex(seasons.entering)
    unfished = seasons.entering * np.exp(-natural)
    spared = surviving(np.zeros(1), seasons.fishing * seasons.is_born, seasons.is_pope).prod(axis=1)
    spared = seasons.by_sex(unfished * spared) / seasons.by_sex(unfished)
    fishing = 1 - spared if seasons.is_pope else -np.log(spared)

    before = _shares_before(seasons, spawning)
    assessment = Assessment(
        program=program,
        files=files,
        years=years,
        ages=ages,
        numbers=np.where(numbers > 100 * _FEW, numbers, 0),
        mortality=mortality,
        weight=seasons.mean(weight),
        maturity=np.ones_like(mortality),
        mortality_before_spawning=before[0],
        fishing_before_spawning=before[1],
        fleets=_fleets(seasons, numbers, mortality, fishing),
        reported=reported,
        is_pope=seasons.is_pope,
        regions=[f"area_{area + 1}" for area in range(numbers.shape[2])],
    )
    output = seasons.alive_in(spawning.season, spawning.mortality_share, spawning.fishing_share) * spawning.output
    alive = surviving((mortality * before[0])[:, :, None], fishing * before[1][:, :, None], seasons.is_pope)
    assessment.fecundity = seasons.by_sex(output).sum(axis=2) / (numbers * alive).sum(axis=2)
    _say_what_was_folded(assessment, seasons)
    return assessment


def _say_what_was_folded(assessment: Assessment, seasons: Seasons) -> None:
    groups = np.bincount(seasons.sex_of_group).max()
    if len(seasons.durations) > 1:
        finding = f"{len(seasons.durations)} seasons became one year, with the same survivors, spawning output and "
        assessment.caution("folded", finding + "catch, so the weights in the catch are not those of real fish")
    if groups > 1:
        finding = f"{groups} groups of fish (morphs, platoons or cohorts) became one, with their mean biology, "
        assessment.caution("folded", finding + "so fishing no longer changes their mix")


def _shares_before(seasons: Seasons, spawning: Spawning) -> list[np.ndarray]:
    """Of the year's M and of its F. A year with no F takes the share of the year that has passed."""
    shares = []
    for rates, share in ((seasons.mortality, spawning.mortality_share), (seasons.fishing, spawning.fishing_share)):
        rates = rates * seasons.is_born
        before = rates[:, : spawning.season].sum(axis=1) + rates[:, spawning.season] * share
        passed = seasons.durations[: spawning.season].sum() + seasons.durations[spawning.season] * share
        shares.append(np.clip(ratio(seasons.mean(before), seasons.mean(rates.sum(axis=1)), seasons.mean(passed)), 0, 1))
    return shares


def _fleets(seasons: Seasons, numbers: np.ndarray, mortality: np.ndarray, fishing: np.ndarray) -> list[Fleet]:
    """The year's F at age is shared among the fleets as their catches in numbers are."""
    exposed = (seasons.numbers + _FEW) * seasons.is_born * exposure(seasons.mortality, seasons.fishing, seasons.is_pope)
    rate_for_each_fish = ratio(fishing, seasons.by_sex((exposed * seasons.fishing).sum(axis=1)))
    yearly_exposed = numbers * exposure(mortality[:, :, None], fishing, seasons.is_pope)

    def part(rates: np.ndarray, weights: np.ndarray, region: int) -> tuple[np.ndarray, np.ndarray]:
        def total(values: np.ndarray) -> np.ndarray:
            return seasons.by_sex((values * exposed[:, :, :, region]).sum(axis=1))

        rate = total(rates) * rate_for_each_fish[:, :, region]
        mean_weight = ratio(total(weights), total(np.ones(1)))
        return rate, ratio(total(rates * weights), rate * yearly_exposed[:, :, region], mean_weight)

    fleets = []
    for fleet in seasons.fleets:
        kept, catch_weight = part(fleet.kept, fleet.catch_weight, fleet.region)
        fleets.append(replace(fleet, kept=kept, catch_weight=catch_weight))
        if fleet.released is not None and fleet.discard_weight is not None:
            fleets[-1].released, fleets[-1].discard_weight = part(fleet.released, fleet.discard_weight, fleet.region)
    return fleets


def folded_survey(
    assessment: Assessment, seasons: Seasons, region: int, timing: float, selected: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The selectivity and weight with which the folded year shows a survey what the seasons did.

    `selected` and `weight` are [year, season, group, age].
    """
    starts = np.cumsum(seasons.durations) - seasons.durations
    season = max(int(np.searchsorted(starts, timing + 1e-6)) - 1, 0)
    share = np.array((timing - starts[season]) / seasons.durations[season])
    seen = seasons.alive_in(season, share, share)[:, :, region] * selected[:, season]
    present = numbers_at(assessment, timing)[:, :, region]
    selectivity = ratio(seasons.by_sex(seen), present, seasons.mean(selected[:, season, :, None]))
    mean_weight = seasons.mean(weight[:, season, :, None])
    return selectivity, ratio(seasons.by_sex(seen * weight[:, season]), seasons.by_sex(seen), mean_weight)
