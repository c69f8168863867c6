"""Each fleet's catch and discards, as they are recorded: in the measure of the model's tables, and with error."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mse.data.models import Model
from mse.management.observations import CATCH_LAG, FLEET_CATCHES, FleetKey
from mse.management.record import Record
from mse.projection.noise import lognormal
from mse.projection.outlook import Outlook
from mse.projection.sample_plans import RECENT_YEARS
from mse.projection.streams import Streams
from mse.projection.true_year import TrueYear
from mse.specs.fishery import CatchPart


class FleetRecordPlan(NamedTuple):
    key: FleetKey
    real: dict[int, float]  # by year
    is_projected: bool
    units: list[int]  # among the model's
    stock: int
    part: CatchPart
    as_mass: bool
    sd: float


def real_discards(model: Model) -> dict[FleetKey, dict[int, float]]:
    return {
        FleetKey("discards", *key): dict(
            zip(model.spec.year_list[data.rows].tolist(), data.values.tolist(), strict=True)
        )
        for key, data in model.data.discards.items()
    }


def plan_fleet_records(outlook: Outlook) -> list[FleetRecordPlan]:
    """Only if some procedure of the run asks for them. Discards go on being estimated where they lately were."""
    if FLEET_CATCHES not in outlook.asked_for:
        return []
    om, plans, discards = outlook.om, [], real_discards(outlook.om.model)
    spec, past_years = om.spec, range(om.spec.years[0], outlook.start)
    by_unit = dict(zip(past_years, om.model.data.catches if spec.data.catches else om.history.caught, strict=False))
    by_unit |= outlook.real_catches
    for name, fleet in spec.fleets.items():
        stated_sd = outlook.future.recorded_catch_sd
        for stock in fleet.selectivity:
            units = [at for at, unit in enumerate(om.model.units) if (unit.fleet, unit.stock) == (name, stock)]
            of_catch = FleetRecordPlan(
                key=FleetKey("catch", name, stock),
                real={year: float(catches[units].sum()) for year, catches in by_unit.items()},
                is_projected=True,
                units=units,
                stock=om.population.stocks.index(stock),
                part=fleet.recorded,
                as_mass=fleet.catch_in == "mass",
                sd=float(spec.catch_errors(name)[outlook.row]) if stated_sd is None else stated_sd,
            )
            plans.append(of_catch)
            if (key := FleetKey("discards", name, stock)) in discards:
                real = {year: amount for year, amount in discards[key].items() if year < outlook.start}
                variance = (
                    om.model.data.discards[name, stock].sampling_variance.mean() + om.values[fleet.discard_sd] ** 2
                )
                is_recent = max(real, default=-np.inf) >= outlook.start - RECENT_YEARS
                sd = float(np.sqrt(variance))
                plans.append(of_catch._replace(key=key, real=real, is_projected=is_recent, part="discards", sd=sd))
    return plans


class FleetRecorder:
    def __init__(self, plans: Sequence[FleetRecordPlan], years: Sequence[int], streams: Streams) -> None:
        self._plans, self._streams = plans, streams
        self.records: dict[FleetKey, Record] = {}
        for plan in plans:
            replicates = len(streams.replicates)
            rows = np.empty((len(years), replicates))
            record = Record(plan.key.name, replicates, CATCH_LAG, f"the model {streams.model}", rows, years[0])
            for year, amount in plan.real.items():
                record.add(year, amount)
            self.records[plan.key] = record

    def record(self, year: int, truth: TrueYear, reported_share: float) -> None:
        for plan in self._plans:
            if not plan.is_projected or year in plan.real:
                continue
            amount = np.zeros(len(truth.numbers))
            for unit in plan.units:
                for caught, _ in truth.caught(unit, plan.stock, plan.part, as_mass=plan.as_mass):
                    amount += caught.reshape(len(caught), -1).sum(axis=1)
            if plan.key.kind == "catch":
                amount *= reported_share
            if plan.sd:
                amount *= lognormal(self._streams.normals(f"record of {tuple(plan.key)}", year), plan.sd, 0.0)
            self.records[plan.key].add(year, amount)
