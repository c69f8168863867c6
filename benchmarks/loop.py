"""The closed loop on one core, beside its NumPy twin and the floor."""

import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import mse
from mse.data.models import Only
from mse.projection.kernel import KernelPopulation
from mse.projection.kernel_tables import kernel_tables
from mse.projection.loop import Manager, project
from mse.projection.outlook import Outlook
from mse.projection.plan import Plan, make_plan
from mse.projection.step import Orders
from mse.projection.twin import ArrayPopulation
from mse.runs.experiment import BLOCK_REPLICATES, block_size
from mse.specs.future import Future

Rows = Iterator[tuple[str, str]]
YEARS, REPEATS = 20, 25
_FLOOR_DRAWS = 10
STRUCTURES: dict[str, tuple[str, Only]] = {
    "age-structured": ("hake-2010", {"M": "mid", "centre": "1950", "steepness": "low"}),
    "Baranov": ("hake-2006", {"M": "M4", "C": "C3a", "H": "H1", "SR": "SR1"}),
    "sexed": ("hake-2014", {}),
    "spatial": ("hake-2017", {"movement": "A"}),
}


def best_seconds(*works: Callable[[], object], repeats: int = REPEATS) -> list[float]:
    """Each one's fastest time. They take turns, so that a busy spell of the machine slows them all."""
    times = np.zeros((repeats + 1, len(works)))
    for turn, at in np.ndindex(times.shape):
        start = time.perf_counter()
        works[at]()
        times[turn, at] = time.perf_counter() - start
    return times[1:].min(axis=0).tolist()


def draw_floor() -> None:
    generator, draws = np.random.default_rng(1), np.empty((_FLOOR_DRAWS, BLOCK_REPLICATES))
    for _ in range(YEARS):
        generator.standard_normal(out=draws)


def floor() -> float:
    """Seconds for each replicate-year."""
    return best_seconds(draw_floor)[0] / (YEARS * BLOCK_REPLICATES)


def plan_of(structure: str) -> Plan:
    name, only = STRUCTURES[structure]
    (om,) = mse.load_operating_models(name, only=only)
    return make_plan(Outlook(om, Future(), om.spec.years[1] + 1, om.spec.years[1] + YEARS), {})


def _kernel_alone(plan: Plan, count: int) -> None:
    population, luck, catch = (
        KernelPopulation(plan.start, count),
        np.ones((len(plan.stocks), count)),
        np.full(count, 130.0),
    )
    for step in plan.steps:
        population.advance(step, None, luck, Orders(catch[None]))


def closed_loop() -> Rows:
    for structure in STRUCTURES:
        plan = plan_of(structure)
        # The 2006 model lacks the coasts' CPUE series that OMP-2010 needs.
        rule = "index-slope" if structure == "Baranov" else "omp-2010"
        count, manager = block_size(plan.start.numbers.size, YEARS), Manager(rule, mse.load_procedure(rule))
        loop = partial(project, plan, manager, 1, range(count))
        base, whole, kernel = (
            np.array(best_seconds(draw_floor, loop, partial(_kernel_alone, plan, count)))
            * 1e9
            / YEARS
            / [BLOCK_REPLICATES, count, count]
        )
        tables = kernel_tables(plan.steps[-1])
        moves = len(tables.next_numbers.source)
        links = len(tables.fishing.source) + len(tables.counted.source) + moves
        if structure == "age-structured":
            twin = best_seconds(partial(loop, engine=ArrayPopulation), repeats=5)[0] * 1e9 / YEARS / count
            yield "The floor", f"{base:.0f} ns"
            yield "Closed loop on the NumPy equations", f"{twin:,.0f} ns, {twin / base:.0f} floors"
        yield (
            f"Closed loop, {structure}, `{rule}`",
            f"{whole:,.0f} ns, {whole / base:.1f} floors; {1e3 / whole:.1f} million a second",
        )
        yield (
            f"Its kernel alone: {len(tables.mortality)} cells, {moves} moves, {links} links in all",
            f"{kernel:,.0f} ns, {kernel / links:.2f} ns a link",
        )


def simd() -> Rows:
    """Cached code cannot be inspected, so this compiles the kernel afresh in another process."""
    script = (
        "import numba; from benchmarks import loop; from mse.projection import kernel\n"
        "kernel.advance = numba.njit(**kernel.OPTIONS)(kernel.advance.py_func)\n"
        "loop._kernel_alone(loop.plan_of('age-structured'), 1); print(*kernel.advance.inspect_asm().values())"
    )
    code = subprocess.run([sys.executable, "-c", script], check=True, capture_output=True, text=True).stdout
    found = re.findall(r"\bv(?:fn?madd\d+|fn?msub\d+|mul|add|sub|div)([ps])d\b.*%([xyz])mm", code)
    widths = {name: found.count(("p", letter)) for name, letter in (("512-bit", "z"), ("256-bit", "y"))}
    scalar = sum(kind == "s" for kind, _ in found)
    yield (
        "Arithmetic instructions in the kernel (x86)",
        ", ".join(f"{n} {name}" for name, n in widths.items() if n) + f", {scalar} scalar",
    )
