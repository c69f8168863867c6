"""The fleets of a run of Stock Synthesis, by season and morph.

Their rates come from the fish that they killed. Its tables of F have meant different things in different versions.
"""

import numpy as np

from mse.importers.assessment import Fleet
from mse.importers.catch_equations import exposure, fishing_that_takes, ratio
from mse.importers.limits import require_room
from mse.importers.ss3_report import Table, whole
from mse.importers.ss3_run import Run

_BYCATCH = "2"  # a type of fleet
_PRINTED = 2e-5  # how far two totals that are equal can differ, in six digits
_RECENT_YEARS = 3


def read_fleets(run: Run, mortality: np.ndarray) -> list[Fleet]:
    """Their arrays are [year, season, morph, age]."""
    table = run.report.table("CATCH_AT_AGE", "fleet", "morph", "era").with_text("era", "TIME")
    table = table.with_text("type", "dead") if "type" in table else table
    numbers = [int(fleet) for fleet in np.unique(whole(table.numbers("fleet"), table, "the fleets"))]
    for fleet in filter(run.is_predator, numbers):
        run.caution("folded", f"the predator {run.fleet_name(fleet)} is part of M")
    numbers = [fleet for fleet in numbers if not run.is_predator(fleet)]
    require_room((*run.grid.shape[:3], len(numbers), len(run.ages)), run.report.path)

    killed, areas, all_killed = {}, {}, np.zeros(run.grid.shape)
    for fleet in numbers:
        rows = table.where(table.numbers("fleet") == fleet)
        killed[fleet] = whole(run.grid.of(rows), rows, f"the rows of fleet {fleet}")
        areas[fleet] = int(rows.numbers("area")[0]) - 1
        all_killed[:, :, :, areas[fleet]] += killed[fleet]
    fishing = fishing_that_takes(ratio(all_killed, run.numbers), mortality, run.is_pope)
    exposed = run.numbers * exposure(mortality, fishing, run.is_pope)

    discards = run.report.optional("DISCARD_AT_AGE", "fleet", "type")
    fleets = []
    for fleet in numbers:
        within_reach = exposed[:, :, :, areas[fleet]]
        found = Fleet(
            name=run.fleet_name(fleet),
            kept=ratio(killed[fleet], within_reach),
            catch_weight=run.weights(fleet),
            region=areas[fleet],
            is_bycatch=run.of_fleet("fleet_type", fleet) == _BYCATCH,
            full_rate=_full_rate(run, fleet),
        )
        if (run.by_season("retain(N)", fleet) < (1 - _PRINTED) * run.by_season("sel(N)", fleet)).any():
            _add_discards(run, found, fleet, within_reach, discards)
        fleets.append(found)
    return fleets


def _full_rate(run: Run, fleet: int) -> np.ndarray | None:
    if run.is_pope:
        return run.by_season("Hrate", fleet).sum(axis=1) if f"hrate:_{fleet}" in run.series else None
    return run.by_season("F", fleet) @ run.lengths_of_seasons if f"f:_{fleet}" in run.series else None


def _add_discards(run: Run, found: Fleet, fleet: int, exposed: np.ndarray, table: Table | None) -> None:
    met, dead, kept = _numbers_by_fate(run, fleet, table)
    fishing = found.kept
    found.kept = fishing * ratio(kept, dead, 1.0).clip(0, 1)
    found.discard_mortality = _discard_mortality(run, fleet)
    if found.discard_mortality > 0:  # so that the dead are the same, whatever their share was at each length
        found.released = (fishing - found.kept) / found.discard_mortality
    else:
        found.released = fishing * ratio(met - kept, dead).clip(0)

    # Within an age, those thrown back are the smaller. The yearly masses then give each part its scale.
    kept_weight, discard_weight = (found.catch_weight * share for share in _relative_weights(run, fleet))
    landed, killed = run.by_season("retain(B)", fleet), run.by_season("dead(B)", fleet)
    found.catch_weight = _scaled(kept_weight, found.kept * exposed, landed)
    dead_mass = np.where(killed - landed > 10 * _PRINTED * killed, killed - landed, np.nan)
    found.discard_weight = _scaled(discard_weight, found.dead_discards * exposed, dead_mass)


def _scaled(weight: np.ndarray, numbers: np.ndarray, mass: np.ndarray) -> np.ndarray:
    factors = ratio(mass, (weight * numbers).sum(axis=(2, 3)), 1.0)
    return weight * np.nan_to_num(factors, nan=1.0)[:, :, None, None]


def _discard_mortality(run: Run, fleet: int) -> float:
    """Of the last years with discards."""
    met, dead, kept = (run.by_season(f"{fate}(N)", fleet).sum(axis=1) for fate in ("sel", "dead", "retain"))
    recent = np.flatnonzero(met - kept > _PRINTED * met)[-_RECENT_YEARS:]
    shares = (dead - kept)[recent] / (met - kept)[recent]
    share = round(float(np.clip(shares.mean(), 0, 1)), 3) if len(recent) else 1.0
    # If any ever died, the model needs a share above zero to kill them with.
    return max(share, 0.001) if (dead - kept > _PRINTED * met).any() else 0.0


def _final_rows(run: Run, factor: str, fleet: int) -> np.ndarray | None:
    """[season, morph, age]. These are printed for one year, at or after the last."""
    if not run.has_factor(factor, fleet):
        return None
    values = run.grid.of(run.factor(factor, fleet), ("seas", "morph"))
    return values if np.isfinite(values).all() else None


def _numbers_by_fate(run: Run, fleet: int, table: Table | None) -> list[np.ndarray]:
    """In proportion to the fish that are met, that die, and that are kept."""
    rows = table and table.where(table.numbers("fleet") == fleet)
    if rows:
        fates = [run.grid.of(rows.with_text("type", fate)) for fate in ("sel", "dead", "ret")]
        return [whole(numbers, rows, f"the rows of fleet {fleet}") for numbers in fates]
    met, dead, kept = (run.by_season(f"{fate}(N)", fleet)[:, :, None, None] for fate in ("sel", "dead", "retain"))
    final = [_final_rows(run, factor, fleet) for factor in ("sel_nums", "dead_nums", "sel*ret_nums")]
    name = run.fleet_name(fleet)
    if final[0] is None or final[1] is None or final[2] is None:
        run.caution("assumed", f"there is no DISCARD_AT_AGE, so {name} throws back the same share of every age")
        return [met, dead, kept]
    run.caution("assumed", f"there is no DISCARD_AT_AGE, so {name} has its last retention at age in all years")
    is_mixed = (kept > 0) & (kept < (1 - _PRINTED) * met)
    return [np.where(is_mixed, by_age, total) for by_age, total in zip(final, (met, dead, kept), strict=True)]  # type: ignore[arg-type]


def _relative_weights(run: Run, fleet: int) -> tuple[np.ndarray, np.ndarray]:
    """Of the fish that are kept and of those thrown back, over that of all that are met."""
    factors = ("sel_nums", "sel*wt", "sel*ret_nums", "sel*ret*wt")
    met, met_mass, kept, kept_mass = (_final_rows(run, factor, fleet) for factor in factors)
    if met is None or met_mass is None or kept is None or kept_mass is None:
        return np.ones(1), np.ones(1)
    mean_weight = ratio(met_mass, met)
    released = np.where(met - kept > 1e-3 * met, met - kept, 0)  # fewer are lost in the rounding
    return ratio(kept_mass, kept * mean_weight, 1.0), ratio(met_mass - kept_mass, released * mean_weight, 1.0).clip(0)
