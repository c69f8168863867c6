"""One plan for all the draws of a model's parameters, so that its replicates run together."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mse.conditioning.conditioned import OperatingModel
from mse.conditioning.draws import MIN_DRAWS, Draws
from mse.population.dynamics import State
from mse.population.nested import combined
from mse.projection.outlook import Outlook
from mse.projection.plan import Plan, make_plan
from mse.projection.points import Reference
from mse.projection.recruitment import young_variances
from mse.projection.step import Step
from mse.projection.variants import as_variants
from mse.specs.scenario import AgreedTacs

# Beside the starts and the steps. The real past is the same in all.
_VARIED = ("recruitment", "survival", "series", "benchmarks")


class _ByDraw:
    """One value to `combined`, which would look inside a dataclass."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = values


class DrawnPlan(NamedTuple):
    """The start and the steps have the draws on their first axis."""

    plan: Plan
    size: int

    def for_replicates(self, replicates: range) -> Plan:
        """Each number that differs among the draws becomes an array, with a value for each replicate."""
        draws = np.array(replicates) % self.size

        def chosen(leaves: Sequence[Any]) -> Any:
            return leaves[0].values[draws] if isinstance(leaves[0], _ByDraw) else leaves[0]

        varied = {name: combined([getattr(self.plan, name)], chosen) for name in _VARIED}
        return dataclasses.replace(self.plan, draws=draws, **varied)


def plans_of_draws(
    cases: Sequence[tuple[Outlook, Reference | None]], draws: Draws, tacs: AgreedTacs
) -> list[tuple[Plan, ...]]:
    """[case][draw]. A case is an outlook of the one model, and any reference run that it is for."""
    by_draw = []
    for draw in range(draws.size):
        om = OperatingModel(cases[0][0].om.model, draws.estimates(draw))
        own: dict[str, Any] = {"om": om, "drawn_variances": draws.variances}
        own |= {"asked_for": frozenset(), "estimation_models": {}}  # these are planned once, from the best fit
        drawn = [dataclasses.replace(outlook, **own) for outlook, _ in cases]
        by_draw.append([make_plan(one, tacs, case[1]) for one, case in zip(drawn, cases, strict=True)])
    return list(zip(*by_draw, strict=True))


def with_cohort_variances(plans: Sequence[Plan], outlook: Outlook, draws: Draws) -> list[Plan]:
    """A young cohort is credited with no more variance than its numbers have.

    Its deviation can vary more than they do, since a low one makes up for a high K. The ratio of the two variances
    comes from the first draws alone, so that a replicate is the same however many are run.
    """
    numbers = np.array([plan.start.numbers.sum(axis=(1, 2)) for plan in plans[:MIN_DRAWS]])  # [draw, stock, age]
    of_numbers = np.log(numbers + 1e-100).var(axis=0)
    of_parameters = {name: values[:MIN_DRAWS].var(axis=0) for name, values in draws.values.items()}
    credited = []
    for stock, recruitment in enumerate(plans[0].recruitment):
        of_deviations = young_variances(outlook, recruitment.stock, of_parameters)
        known = dict(recruitment.known_variances)
        for age, variance in enumerate(of_numbers[stock]):
            year = outlook.start - age
            if year in known and variance < of_deviations[year]:
                known[year] *= float(variance) / of_deviations[year]
        credited.append(known)

    def corrected(plan: Plan) -> Plan:
        pairs = zip(plan.recruitment, credited, strict=True)
        return dataclasses.replace(plan, recruitment=[one._replace(known_variances=known) for one, known in pairs])

    return [corrected(plan) for plan in plans]


def stack_plans(of_fit: Plan, of_draws: Sequence[Plan]) -> DrawnPlan:
    def by_draw(leaves: Sequence[Any]) -> Any:
        return leaves[0] if all(leaf == leaves[0] for leaf in leaves) else _ByDraw(np.array(leaves))

    varied = {name: combined([getattr(plan, name) for plan in of_draws], by_draw) for name in _VARIED}
    stacked: dict[Step, Step] = {}  # years that share a step go on sharing it
    for row, step in enumerate(of_fit.steps):
        if step not in stacked:
            stacked[step] = as_variants([plan.steps[row] for plan in of_draws])
    for name in ("start", "unfished_start") if of_fit.unfished_start else ("start",):
        varied[name] = State(*map(np.stack, zip(*(getattr(plan, name) for plan in of_draws), strict=True)))
    lengths, weights, _ = zip(*(plan.sizes for plan in of_draws), strict=True)
    sizes = of_fit.sizes._replace(lengths=np.concatenate(lengths), weights=np.concatenate(weights))
    steps = [stacked[step] for step in of_fit.steps]
    return DrawnPlan(dataclasses.replace(of_fit, steps=steps, sizes=sizes, **varied), len(of_draws))
