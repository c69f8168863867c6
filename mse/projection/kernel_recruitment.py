"""The kernel's spawning and recruitment, for one tile. `ssb` and `recruits` are rows of the results [lane]."""

import numpy as np

from mse.population.backend import SETTLED
from mse.projection.kernel_tables import Tables
from mse.simd.functions import exp
from mse.simd.lanes import LANES, Lanes, any_above, given, greater, if_above, inlined, lesser, load, spread, store


@inlined
def cells_of(year: Tables, stock: int) -> range:
    count = len(year.is_nursery) // len(year.curves)
    return range(stock * count, (stock + 1) * count)


@inlined
def recruit(
    year: Tables,
    stock: int,
    numbers: np.ndarray,
    parents: np.ndarray,
    luck: Lanes,
    ssb: np.ndarray,
    recruits: np.ndarray,
) -> None:
    """As if no fishing came before spawning."""
    spawning = spread(0.0)
    for cell in cells_of(year, stock):
        spawning += given(year.fecundity[cell]) * load(numbers[cell])
    spawners = load(parents[0]) if len(parents) else spawning
    store(recruits, _expected_recruits(year.curves[stock], spawners, recruits, ssb) * luck)
    for cell in cells_of(year, stock):
        if year.is_nursery[cell]:
            store(numbers[cell], given(year.settling[cell]) * load(recruits))
            spawning += given(year.settling[cell]) * given(year.fecundity[cell]) * load(recruits)
    store(ssb, spawning)


@inlined
def spawn_after_fishing(year: Tables, stock: int, numbers: np.ndarray, fishing: np.ndarray, ssb: np.ndarray) -> None:
    spawning = spread(0.0)
    for cell in cells_of(year, stock):
        rate = load(fishing[cell]) * given(year.fishing_before_spawning[cell])
        spawning += (
            given(year.fecundity[cell]) * load(numbers[cell]) * (1.0 - rate if year.is_pope else exp(0.0 - rate))
        )
    store(ssb, spawning)


@inlined
def recruit_again(
    year: Tables,
    stock: int,
    numbers: np.ndarray,
    luck: Lanes,
    ssb: np.ndarray,
    recruits: np.ndarray,
    scratch: np.ndarray,
) -> bool:
    """From this year's spawners as the fishing left them. Returns whether any replicate's recruits changed."""
    before = load(recruits)
    better = _expected_recruits(year.curves[stock], load(ssb), scratch[0], scratch[1]) * luck
    excess = greater(better - before, before - better) - SETTLED * before
    store(recruits, if_above(excess, 0.0, better, before))
    for cell in cells_of(year, stock):
        if year.is_nursery[cell]:
            store(numbers[cell], given(year.settling[cell]) * load(recruits))
    return any_above(excess, 0.0)


@inlined
def remember_parents(parents: np.ndarray, ssb: np.ndarray) -> None:
    for older in range(len(parents)):
        store(parents[older], load(parents[older + 1]) if older + 1 < len(parents) else load(ssb))


@inlined
def _expected_recruits(curve: np.ndarray, spawners: Lanes, bases: np.ndarray, powers: np.ndarray) -> Lanes:
    """`bases` and `powers` are scratch."""
    r0, depletion, steepness = given(curve[0]), spawners / given(curve[1]), given(curve[2])
    if any_above(spread(given(curve[4])), 0.0):  # Ricker
        store(bases, depletion)
        store(powers, given(curve[3]))
        for lane in range(LANES):
            bases[lane] **= powers[lane]
        return r0 * depletion * exp(given(curve[8]) * (1.0 - load(bases)))
    if any_above(spread(given(curve[5])), 0.0):  # hockey stick
        along, rounding = depletion / given(curve[6]), given(curve[7])
        into_corner = greater(rounding - greater(along - 1.0, 1.0 - along), 0.0)
        return r0 * (lesser(along, 1.0) - into_corner * into_corner / (4 * rounding + 1e-100))
    return r0 * 4 * steepness * depletion / (1 - steepness + (5 * steepness - 1) * depletion + 1e-300)
