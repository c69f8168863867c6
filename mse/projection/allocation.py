"""Shares a year's fishing among the fleets and stocks, for each form that controls can take."""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from mse.management.controls import Names
from mse.population.harvest import Pattern
from mse.population.mixed_fishery import NO_TIES, Ties
from mse.projection.step import Fishery, Line, Step
from mse.specs.fishery import Counted
from mse.specs.future import MixedQuotas


class Fleets(NamedTuple):
    """What stays the same in every year and variant."""

    names: list[str]
    is_bycatch: list[bool]
    units: np.ndarray  # [fleet, unit], one-hot
    unit_stocks: np.ndarray  # [unit, stock], one-hot
    stocks: list[str]
    regions: list[str]
    tac_counts: Counted
    discards_count: bool  # true if there are any, and a TAC includes them
    mixed_quotas: MixedQuotas
    effort_moved: float

    @property
    def managed(self) -> list[int]:
        return [fleet for fleet, is_bycatch in enumerate(self.is_bycatch) if not is_bycatch]

    def for_controls(self) -> Names:
        managed = [self.names[fleet] for fleet in self.managed]
        return Names(self.stocks, managed, [name for name in self.names if name not in managed], self.regions)


class Form(NamedTuple):
    """Controls without their numbers. The fleets are positions."""

    tac_is_for: Literal["all", "stock", "fleet"]
    with_quota: frozenset[int]
    with_effort: frozenset[int] = frozenset()


def one_tac(fleets: Fleets) -> Form:
    return Form("all", frozenset(fleets.managed))


def _lines(fleets: Fleets, form: Form) -> tuple[list[Line], Ties]:
    lines, ties = [], NO_TIES
    if form.tac_is_for == "stock":
        stocks_caught = [np.flatnonzero(fleets.units[fleet] @ fleets.unit_stocks).tolist() for fleet in fleets.managed]
        for fleet, stocks in zip(fleets.managed, stocks_caught, strict=True):
            lines += [Line("quota", fleet, stock) for stock in stocks]
        if fleets.mixed_quotas != "target" and len(lines) > len(fleets.managed):
            ties = Ties(np.cumsum([0, *map(len, stocks_caught)]), fishes_on=fleets.mixed_quotas == "last")
            lines += [line._replace(kind="over_quota") for line in lines if ties.fishes_on]
    else:
        lines += [Line("quota" if fleet in form.with_quota else "effort", fleet) for fleet in fleets.managed]
    return lines + [Line("bycatch", fleet) for fleet in np.flatnonzero(fleets.is_bycatch).tolist()], ties


def _unit_rates(line: Line, fishery: Fishery, fleets: Fleets, form: Form) -> np.ndarray:
    """[..., unit], for each unit of the line's own rate. Where effort is limited, that rate is the effort."""
    last_rates = fishery.last_rates * fleets.units[line.fleet]
    if line.kind == "bycatch":
        return fishery.bycatch_rates * fleets.units[line.fleet]
    if line.kind == "effort":
        return last_rates
    split = fishery.splits[..., line.fleet, :] * (1 if line.stock is None else fleets.unit_stocks[:, line.stock])
    return split * last_rates.sum(axis=-1, keepdims=True) if line.fleet in form.with_effort else split


def _share(line: Line, fishery: Fishery, form: Form) -> np.ndarray:
    if line.kind != "quota" or form.tac_is_for == "fleet":
        return np.ones(fishery.fleet_shares.shape[:-1])
    if line.stock is None:
        return fishery.fleet_shares[..., line.fleet]
    return fishery.stock_shares[..., line.fleet, line.stock]


def with_units(step: Step, fleets: Fleets, lines: list[Line], unit_rates: np.ndarray, pattern: Pattern) -> Step:
    """`unit_rates` [..., line, unit] gave the `pattern`. Effort has no measure for a fleet that had stopped fishing."""
    last_totals = step.fishery.last_rates @ fleets.units[[line.fleet for line in lines]].T
    totals = unit_rates.sum(axis=-1) * pattern.selectivity.any(axis=-1)
    effort_per_rate = totals / np.where(last_totals > 0, last_totals, np.where(totals > 0, np.nan, 1))
    conditions = step.conditions._replace(pattern=pattern)
    return replace(
        step, conditions=conditions, lines=tuple(lines), effort_per_rate=effort_per_rate, unit_rates=unit_rates
    )


def allocated(step: Step, fleets: Fleets, form: Form) -> Step:
    """The step whose units are those that controls of this form act on."""
    fishery, (lines, ties) = step.fishery, _lines(fleets, form)
    unit_rates = np.stack([_unit_rates(line, fishery, fleets, form) for line in lines], axis=-2)
    pattern = fishery.catch.pattern(fishery.discard_mortality, fleets.tac_counts).mixed(unit_rates)
    if ties.fishes_on:
        is_over = np.array([[line.kind == "over_quota"] for line in lines])
        keeping_none = fishery.catch.releasing(1, 1).pattern(fishery.discard_mortality, "landings").mixed(unit_rates)
        pattern = Pattern(
            *(np.where(is_over, over, within) for over, within in zip(keeping_none, pattern, strict=True))
        )
    return replace(
        with_units(step, fleets, lines, unit_rates, pattern),
        shares=np.stack([_share(line, fishery, form) for line in lines], axis=-1),
        as_rates=not form.with_quota,
        ties=ties,
        is_plain=form == one_tac(fleets) and not any(fleets.is_bycatch) and not fleets.discards_count,
    )
