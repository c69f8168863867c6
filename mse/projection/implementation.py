"""From the advice for a year to what the fleets try to do, with their errors and their growing power."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mse.management.controls import BadControlError, Controls, is_by_stock
from mse.population.lognormal import lognormal_bias
from mse.projection.allocation import Form, allocated
from mse.projection.noise import lognormal
from mse.projection.plan import Plan
from mse.projection.restrictions import undersized, with_closures
from mse.projection.step import NO_QUOTA, Orders, Step
from mse.projection.streams import Streams
from mse.projection.variants import as_variants, chosen_variants, distinct


class Attempt(NamedTuple):
    step: Step
    variants: np.ndarray | None  # each replicate's, among those of the step
    orders: Orders
    quota: np.ndarray | None = None  # [replicate]: all the catch that is sought under quotas


class Implementation:
    def __init__(self, plan: Plan, streams: Streams) -> None:
        self._plan, self._streams, self._fleets = plan, streams, plan.fleets
        self._names, self._replicates = plan.fleets.for_controls(), len(streams.replicates)
        self._last_key: object = None
        self._last_step = plan.steps[0]

    def variants(self, year: int) -> np.ndarray | None:
        """Each replicate's, among those of the plan's own step."""
        plan = self._plan
        if plan.pool == 1 and plan.draws is not None:
            return plan.draws
        if not plan.steps[0].has_variants:
            return None
        past_years = self._streams.choices("biology", year, plan.pool)
        return past_years if plan.draws is None else plan.draws * plan.pool + past_years

    def known_catch(self, row: int, year: int) -> Attempt:
        catch = np.full(self._replicates, self._plan.real_catches[year])
        return Attempt(self._plan.steps[row], self.variants(year), Orders(catch[None]), catch)

    def reference(self, row: int, year: int) -> Attempt:
        """Its steps have their rates in them."""
        return Attempt(self._plan.steps[row], self.variants(year), Orders(np.ones((1, self._replicates))))

    def one_tac(self, row: int, year: int, tac: np.ndarray) -> Attempt:
        if any(self._fleets.is_bycatch):
            return self.controls(row, year, Controls(tac))
        wanted = tac * self._catch_error(row, year)
        return Attempt(self._plan.steps[row], self.variants(year), Orders(wanted[None]), wanted)

    def controls(self, row: int, year: int, controls: Controls) -> Attempt:
        efforts = self._efforts(controls)
        step, variants = self._step(row, year, controls, self._form(controls, efforts))
        error = 1.0 if controls.tac is None else self._catch_error(row, year)
        catches, limits = np.zeros((2, len(step.lines), self._replicates))
        limits[:] = np.inf
        for fleet, effort in efforts.items():
            is_of_fleet = [line.fleet == fleet for line in step.lines]
            limits[is_of_fleet] = effort * self._effort_error(row, year, fleet)
        for unit, line in enumerate(step.lines):
            if line.kind == "quota" and isinstance(controls.tac, Mapping):
                name = self._fleets.names[line.fleet] if line.stock is None else self._fleets.stocks[line.stock]
                catches[unit] = np.multiply(controls.tac[name], error)
            elif line.kind == "quota":
                catches[unit] = controls.total_tac * error
            elif line.kind != "over_quota":
                catches[unit] = NO_QUOTA
                limits[unit] = 1.0 if line.kind == "bycatch" else limits[unit]
        if step.as_rates:
            return Attempt(step, variants, Orders(limits))
        return Attempt(step, variants, Orders(catches, limits), controls.total_tac * error)

    def _catch_error(self, row: int, year: int) -> np.ndarray | float:
        plan = self._plan
        if not plan.catch_sd:
            return plan.catch_factors[row]
        errors = self._streams.normals("catch", year)
        return plan.catch_factors[row] * lognormal(errors, plan.catch_sd, -lognormal_bias(plan.catch_sd))

    def _effort_error(self, row: int, year: int, fleet: int) -> np.ndarray | float:
        plan = self._plan
        if not plan.effort_sd:
            return plan.fishing_power[row, fleet]
        errors = self._streams.normals(f"effort {self._fleets.names[fleet]}", year)
        return plan.fishing_power[row, fleet] * lognormal(errors, plan.effort_sd, -lognormal_bias(plan.effort_sd))

    def _efforts(self, controls: Controls) -> dict[int, Any]:
        """By fleet, for those whose effort is limited. With no TAC, one that is given none stays at 1."""
        efforts = {}
        for fleet in self._fleets.managed:
            given = controls.effort
            effort = given.get(self._fleets.names[fleet]) if isinstance(given, Mapping) else given
            if effort is not None or controls.tac is None:
                efforts[fleet] = 1.0 if effort is None else effort
        return efforts

    def _form(self, controls: Controls, efforts: Mapping[int, Any]) -> Form:
        managed, limited = frozenset(self._fleets.managed), frozenset(efforts)
        if not isinstance(controls.tac, Mapping):
            return Form("all", frozenset() if controls.tac is None else managed, limited)
        if is_by_stock(controls.tac, self._names):
            return Form("stock", managed, limited)
        return Form("fleet", frozenset(map(self._fleets.names.index, controls.tac)), limited)

    def _step(self, row: int, year: int, controls: Controls, form: Form) -> tuple[Step, np.ndarray | None]:
        """Replicates that have the same restrictions share a variant. A step is kept while nothing changes."""
        usual, cases = self._plan.steps[row], self.variants(year)
        if controls.min_size is None and controls.closed is None:
            if self._last_key != (usual, form):
                self._require_a_measure_of_effort(usual, form)
                self._last_key, self._last_step = (usual, form), allocated(usual, self._fleets, form)
            return self._last_step, cases
        cases = np.zeros(self._replicates, dtype=int) if cases is None else cases
        min_sizes = self._min_sizes(controls.min_size)
        closed: Any = controls.closed or {}
        is_open = np.array(
            [np.broadcast_to(closed.get(region, 0) == 0, self._replicates) for region in self._fleets.regions], float
        )
        examples, variants = distinct([cases, *min_sizes, *is_open], self._replicates)
        cases, min_sizes, is_open = cases[examples], min_sizes.T[examples], is_open.T[examples]
        key = (usual, form, cases.tobytes(), min_sizes.tobytes(), is_open.tobytes())
        if self._last_key != key:
            self._require_a_measure_of_effort(usual, form)
            step = allocated(self._restricted(usual, cases, min_sizes, is_open), self._fleets, form)
            # Undersized fish are discards, which a TAC may count.
            step = replace(step, is_plain=step.is_plain and self._fleets.tac_counts == "landings")
            self._last_key, self._last_step = key, step if len(examples) > 1 else chosen_variants(step, 0)
        return self._last_step, variants if len(examples) > 1 else None

    def _restricted(self, usual: Step, cases: np.ndarray, min_sizes: np.ndarray, is_open: np.ndarray) -> Step:
        usual = usual if usual.has_variants else as_variants([usual])
        step = chosen_variants(usual, cases)
        fishery = step.fishery
        if min_sizes.any():
            released = undersized(usual.fishery, self._fleets, self._plan.sizes, cases, min_sizes)
            fishery = fishery._replace(catch=fishery.catch.releasing(*released))
        if not is_open.all():
            fishery = with_closures(fishery, self._fleets, usual.conditions.mortality.shape[1:], is_open)
        return replace(step, fishery=fishery)

    def _min_sizes(self, given: Any) -> np.ndarray:
        """[the model's unit, replicate]."""
        fleets, sizes = self._fleets, self._plan.sizes
        found = np.zeros((len(fleets.unit_stocks), self._replicates))
        for unit, (fleet, stock) in enumerate(
            zip(fleets.units.argmax(axis=0), fleets.unit_stocks.argmax(axis=1), strict=True)
        ):
            name = fleets.stocks[stock] if is_by_stock(given, self._names) else fleets.names[fleet]
            found[unit] = given.get(name, 0) if isinstance(given, Mapping) else 0 if given is None else given
            if not found[unit].any():
                continue
            if not sizes.lengths[0, stock].any():
                raise BadControlError(
                    f"`min_size` needs the model's `lengths`, and stocks.{fleets.stocks[stock]}.growth with a `spread`."
                )
            is_too_small = (found[unit] > 0) & (found[unit] <= sizes.edges[0])
            if is_too_small.any():
                problem = (
                    f"`min_size` is {found[unit][is_too_small][0]:g}, and the lengths start at {sizes.edges[0]:g}."
                )
                raise BadControlError(f"{problem} Check its units. For no limit, give 0.", int(is_too_small.argmax()))
            if found[unit].max() > sizes.edges[-1]:
                problem = (
                    f"`min_size` is {found[unit].max():g}, past the model's last length class, {sizes.edges[-1]:g}."
                )
                raise BadControlError(f"{problem} Check its units, or raise lengths.last.", int(found[unit].argmax()))
        return found

    def _require_a_measure_of_effort(self, step: Step, form: Form) -> None:
        """A fleet that has left the fishery has no effort to limit. But one with a share of the TAC must have some."""
        fished = (step.fishery.last_rates @ self._fleets.units.T).reshape(-1, len(self._fleets.names))[0] > 0
        has_share = step.fishery.fleet_shares.reshape(-1, len(self._fleets.names))[0] > 0
        for fleet in sorted(form.with_effort):
            is_capped = fleet in form.with_quota and (has_share[fleet] or form.tac_is_for == "fleet")
            if not fished[fleet] and (is_capped or not fished[self._fleets.managed].any()):
                raise BadControlError(
                    f"effort is relative to {self._plan.years[0] - 1}, when {self._fleets.names[fleet]} did not fish. "
                    "Give that fleet a TAC alone."
                )
