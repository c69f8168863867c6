"""What a run works out beyond the usual. Each extra costs time and disk, so it is there only if it is of use."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from mse.analysis.point_names import given_points
from mse.analysis.statistics import Statistics
from mse.data.models import Model
from mse.errors import MseError
from mse.management.compositions import SampleKey
from mse.management.procedure import Procedure
from mse.projection.loop import Manager, project
from mse.projection.outlook import Outlook
from mse.projection.plan import make_plan
from mse.projection.points import Reference
from mse.projection.trajectories import BY_FLEET, EXTRA_BY_STOCK, OF_ASSESSMENTS
from mse.specs.points import DYNAMIC
from mse.specs.scenario import ScenarioSpec

SMALL_RUN = 100_000  # replicates over all the models
_YEARLY_MSY = ("yearly_msy", "yearly_ssb_msy", "yearly_f_msy")


class Outputs(NamedTuple):
    store: list[str]
    more_envelopes: list[str]
    points: tuple[str, ...]
    with_details: bool


class InUse(NamedTuple):
    controls: set[str]
    samples: set[SampleKey]


def seen_in_use(spec: ScenarioSpec, managers: Sequence[Manager], outlook: Outlook) -> InUse:
    """What the procedures set and read in two replicates of one model. Any mistake is left for the run to report."""
    plan = make_plan(outlook, spec.tacs)
    controls = {
        name for year, agreed in plan.agreed_controls.items() if year >= plan.years[0] for name in agreed.entries()
    }
    samples: set[SampleKey] = set()
    for manager in managers:
        if isinstance(manager.rule, Procedure):
            with suppress(MseError):
                tried = project(plan, manager, spec.seed, range(min(2, spec.replicates)))
                controls |= tried.controls
                samples |= tried.samples_read
    return InUse(controls, samples)


def stored_variables(spec: ScenarioSpec, models: Sequence[Model], is_detailed: bool) -> list[str]:
    if "store" in spec.model_fields_set:
        return list(spec.store)
    extras = ["discards", *BY_FLEET] if is_detailed else []
    if len(models) * spec.replicates <= SMALL_RUN:
        extras += [name for name in EXTRA_BY_STOCK if not any(name in model.levels for model in models)]
    return list(dict.fromkeys([*spec.store, *extras]))


def choose_outputs(
    spec: ScenarioSpec, base: Sequence[Outlook], managers: Sequence[Manager], statistics: Statistics, is_detailed: bool
) -> Outputs:
    models = [outlook.om.model for outlook in base]
    store = stored_variables(spec, models, is_detailed)
    if any(manager.assessment for manager in managers) and "store" not in spec.model_fields_set:
        store += OF_ASSESSMENTS
    points = [
        *spec.reference_points,
        *given_points([model.spec for model in models]),
        spec.kobe.biomass,
        spec.kobe.fishing,
    ]
    points += [point for statistic in statistics.chosen.values() for point in statistic.points]
    points += [manager.rule.point for manager in managers if isinstance(manager.rule, Reference)]
    points += _YEARLY_MSY if any(outlook.changes_by_year for outlook in base) else []
    is_wanted = {DYNAMIC: DYNAMIC in points, "discards": is_detailed, **dict.fromkeys(BY_FLEET, True)}
    return Outputs(
        store=store,
        more_envelopes=[name for name in is_wanted if name in store and (is_wanted[name] or name in spec.store)],
        points=tuple(dict.fromkeys([*points, *([DYNAMIC] if DYNAMIC in store else [])])),
        with_details=any(name in store for name in ("discards", *BY_FLEET))
        or any(statistic.needs_details for statistic in statistics.chosen.values()),
    )
