"""Searches over a procedure's parameters. Every evaluation uses the same random numbers."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import optimize

from mse.analysis.objectives import check_scale
from mse.analysis.performance import summarise_blocks
from mse.analysis.quantiles import Summary
from mse.errors import ConvergenceError, InputError, suggest
from mse.management.procedure import Procedure
from mse.runs.experiment import Experiment
from mse.runs.statistic_labels import labels_meant, name_and_stock
from mse.runs.workers import Workers
from mse.specs.objectives import Limit, read_limit
from mse.specs.scenario import BASE_TRIAL

Point = tuple[float, ...]
Ranges = Mapping[str, tuple[float, float]]
_SCAN = 9
_CLOSE_ENOUGH, _TOO_FAR = 1e-4, 2e-3  # as fractions of the target
_HALVINGS, _NARROWEST_GAP = 8, 1e-3  # the gap is a share of a parameter's range
_POINTS_PER_PARAMETER, _STEPS_PER_PARAMETER = 8, 25


def _slack(constraint: Limit, summaries: Mapping[str, Summary]) -> float:
    return constraint.sign * (summaries[constraint.statistic].value - constraint.limit) - constraint.is_strict * 1e-12


class Evaluator:
    """Runs the one procedure of an experiment at points in its parameters, and remembers what each gave."""

    def __init__(
        self, experiment: Experiment, ranges: Ranges, workers: Workers, on_point: Callable[[int], None]
    ) -> None:
        self.experiment, self.ranges, self._workers, self._on_point = experiment, ranges, workers, on_point
        self.seen: dict[Point, dict[str, Summary]] = {}
        rule = experiment.managers[0].rule
        assert isinstance(rule, Procedure)
        self._rule = rule

    def changes(self, point: Point) -> dict[str, float]:
        """A parameter that counts something, such as years, stays a whole number where it can."""
        counts = [name for name, value in self._rule.parameters().items() if type(value) is int]
        return {
            name: int(v) if name in counts and float(v).is_integer() else float(v)
            for name, v in zip(self.ranges, point, strict=True)
        }

    def __call__(self, point: Sequence[float]) -> dict[str, Summary]:
        point = tuple(map(float, point))
        if point not in self.seen:
            self.seen[point] = self.run(point, self.experiment.spec.seed)
        return self.seen[point]

    def run(self, point: Point, seed: int) -> dict[str, Summary]:
        spec = self.experiment.spec.model_copy(update={"seed": seed, "store": [], "logged_replicates": 0})
        changes = self.changes(point)
        settings = ", ".join(f"{name} = {value:g}" for name, value in changes.items())
        manager = self.experiment.managers[0]
        trial = replace(
            self.experiment,
            spec=spec,
            managers=[
                manager._replace(label=f"{manager.label} ({settings})", rule=self._rule.with_parameters(changes))
            ],
        )
        blocks = [block for block in trial.blocks() if block.trial == BASE_TRIAL]
        found = self._workers.map([trial.task(block) for block in blocks])
        self._on_point(1)
        return summarise_blocks(trial, dict(zip(blocks, found, strict=True)))

    def statistic(self, name: str) -> str:
        """The full label: `risk2:cod`, for which `risk2` will do if it is of one stock."""
        labels = list(self(tuple(low for low, _ in self.ranges.values())))
        name = name.strip()
        matches = labels_meant(name, labels)
        if len(matches) > 1:
            raise InputError(f"'{name}' is of several stocks. Choose from: {', '.join(matches)}.")
        if not matches:
            raise InputError(f"there is no statistic '{name}'. {suggest(name, labels)}")
        if np.isnan(next(iter(self.seen.values()))[matches[0]].value):
            raise InputError(f"{matches[0]} cannot be computed for these models, as the cautions say. Choose another.")
        return matches[0]

    def constraint(self, text: str) -> Limit:
        try:
            limit = read_limit(text)
        except ValueError as error:
            raise InputError(f"the constraint {error}.") from None
        label = self.statistic(limit.statistic)
        check_scale("constraint", text, limit, self.experiment.statistics[name_and_stock(label)[0]]["units"])
        return limit._replace(statistic=label)


def hit_target(evaluate: Evaluator, statistic: str, target: float) -> Point:
    """The lowest value of the one parameter at which the statistic crosses the target."""
    ((name, (low, high)),) = evaluate.ranges.items()
    scan = np.linspace(low, high, _SCAN).tolist()
    reach = np.array([evaluate([value])[statistic].value for value in scan])
    if not reach.min() <= target <= reach.max():
        raise ConvergenceError(
            f"{statistic} = {target:g} is out of reach. With {name} from {low:g} to {high:g}, {statistic} runs "
            f"from {reach.min():.5g} to {reach.max():.5g}. Widen --between, or tune another parameter."
        )
    close_enough = _CLOSE_ENOUGH * min(abs(target), np.ptp(np.nan_to_num(reach, posinf=target)))

    def gap(value: float) -> float:
        miss = float(np.clip(evaluate([value])[statistic].value - target, -1e12, 1e12))
        return 0.0 if abs(miss) <= close_enough else miss

    bracket = next((a, b) for a, b in itertools.pairwise(scan) if gap(a) * gap(b) <= 0)
    value = optimize.brentq(gap, *bracket, xtol=(high - low) * 1e-6)
    reached = evaluate([value])[statistic]
    if abs(reached.value - target) > max(_TOO_FAR * abs(target), np.nan_to_num(reached.mc_error) / 2):
        raise ConvergenceError(
            f"{statistic} jumps past {target:g} at {name} = {value:.6g}, where it is {reached.value:.5g}. "
            "Use more replicates, or a statistic that changes smoothly."
        )
    return (value,)


def optimise(evaluate: Evaluator, statistic: str, sign: int, constraints: Sequence[Limit]) -> Point:
    """The best point tried that meets every constraint: a space-filling scan, then COBYLA from its best."""
    from scipy.stats import qmc

    low, high = np.array(list(evaluate.ranges.values())).T
    count = len(low)

    def summaries_at(unit: np.ndarray) -> dict[str, Summary]:
        return evaluate(low + np.clip(unit, 0, 1) * (high - low))

    def measured(summaries: Mapping[str, Summary]) -> np.ndarray:
        return np.clip([sign * summaries[statistic].value, *(_slack(c, summaries) for c in constraints)], -1e9, 1e9)

    scan = np.vstack([qmc.Halton(count, scramble=False).random(_POINTS_PER_PARAMETER * count), np.ones(count)])
    scale = np.ptp([measured(summaries_at(unit)) for unit in scan], axis=0) + 1e-12

    def rank(point: Point) -> tuple[float, float]:
        gain, *slacks = measured(evaluate.seen[point]) / scale
        return sum(min(slack, 0) for slack in slacks), gain

    # It aims a little inside each limit, since only points that meet the limits count.
    limits = (
        [{"type": "ineq", "fun": lambda unit: (measured(summaries_at(unit)) / scale)[1:] - 1e-3}] if constraints else []
    )
    optimize.minimize(
        lambda unit: -measured(summaries_at(unit))[0] / scale[0],
        (np.array(max(evaluate.seen, key=rank)) - low) / (high - low),
        method="COBYLA",
        bounds=[(0, 1)] * count,
        constraints=limits,
        options={"rhobeg": 0.15, "tol": 1e-3, "maxiter": _STEPS_PER_PARAMETER * count},
    )
    best = max(evaluate.seen, key=rank)
    # A risk moves in steps, on which COBYLA stalls. So the gap to the nearest point that is better, but past a limit,
    # is halved a few times.
    for _ in range(_HALVINGS):
        beyond = [point for point in evaluate.seen if rank(point)[0] < 0 and rank(point)[1] > rank(best)[1]]
        gaps = [np.abs(np.subtract(point, best) / (high - low)).max() for point in beyond]
        if rank(best)[0] < 0 or not beyond or min(gaps) < _NARROWEST_GAP:
            break
        evaluate(np.mean([best, beyond[int(np.argmin(gaps))]], axis=0).tolist())
        best = max(evaluate.seen, key=rank)
    if rank(best)[0] < 0:
        ranges = {c: [found[c.statistic].value for found in evaluate.seen.values()] for c in constraints}
        reach = "; ".join(
            f"{c.statistic} ran from {min(values):.4g} to {max(values):.4g}" for c, values in ranges.items()
        )
        raise ConvergenceError(
            f"none of the {len(evaluate.seen)} points tried met {' and '.join(map(str, constraints))}: {reach}. "
            "Widen --between."
        )
    return best


def grid_points(ranges: Ranges, count: int) -> list[Point]:
    return list(itertools.product(*(np.linspace(low, high, count).tolist() for low, high in ranges.values())))


def on_frontier(gains: np.ndarray) -> np.ndarray:
    """For [point, statistic] with higher better: true where no other point is as good in all and better in one."""
    return np.array([not ((gains >= point).all(axis=1) & (gains > point).any(axis=1)).any() for point in gains])
