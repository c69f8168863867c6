"""The exclusions and reallocations that reconcile drags with their landings (2010 Appendix B1)."""

from pathlib import Path

import numpy as np
import pandas as pd

from mse.data.series_tables import YEAR
from mse.files.tables import Column, Table, optional, read_table
from mse.indices.glm import classify
from mse.indices.recipe import ZONE, Recipe, Records
from mse.indices.tally import Tally

PLACE = [ZONE, optional("depth"), optional("latitude"), optional("longitude")]
_UNASSIGNED = ("sized", "ungraded", "broken", "premium", "fillets")


def read_drags(path: str | Path, rules: Records) -> Table:
    catches = [*rules.sizes, *rules.bycatch]
    columns = [
        Column("landing", "label"),
        Column("vessel", "label"),
        YEAR,
        Column("month", "integer"),
        Column("day", "integer"),
    ]
    columns += [
        *PLACE,
        Column("effort"),
        *map(Column, catches),
        *map(optional, ("ungraded", "premium", "grid", "mesh")),
    ]
    columns += [
        optional("division", "label"),
        Column("target", "label"),
        Column("company", "label", required=bool(rules.companies)),
    ]
    table = read_table(path, columns)
    table.refuse(~table.frame["month"].between(1, 12), "{month} is not a month.")
    for name in (*catches, "ungraded", "premium"):
        table.refuse(table.frame[name] < 0, f"the catch of {name} is negative.")
        table.frame[name] = table.frame[name].fillna(0)
    return table


def read_landings(path: str | Path | None, drags: Table) -> pd.DataFrame:
    """For each landing: what was landed but is in no drag. One with no row has nothing unassigned."""
    names = [*(f"unassigned_{name}" for name in _UNASSIGNED), "unmatched_catch"]
    if path is None:
        return pd.DataFrame(columns=names, dtype=float)
    table = read_table(path, [Column("landing", "label"), *map(optional, names)])
    table.require_unique(["landing"])
    table.refuse((table.frame[names] < 0).any(axis=1), "a mass cannot be negative.")
    table.refuse(
        ~table.frame["landing"].isin(drags.frame["landing"]), f"landing {{landing}} has no drags in {drags.path.name}."
    )
    return table.frame.set_index("landing")


def _by_landing(drags: pd.DataFrame, values: pd.Series) -> pd.Series:
    return values.groupby(drags["landing"]).transform("sum")


def _ratio(part: pd.Series, whole: pd.Series) -> pd.Series:
    return (part / whole.where(whole > 0)).fillna(0)


def _matched(drags: pd.DataFrame, rules: Records, tally: Tally) -> pd.DataFrame:
    """Rules 1 to 10. `premium` is a product made of the largest fish."""
    sizes, largest = rules.sizes, rules.sizes[-1]
    sized = drags[sizes].sum(axis=1)
    has_sized = drags["unassigned_sized"] > 0
    exclusions = {
        "1. landing with one drag": _by_landing(drags, sized * 0 + 1) == 1,
        "2. landing with no sized catch": _by_landing(drags, sized) == 0,
        "3. landing with unassigned fillets": drags["unassigned_fillets"] > 0,
        "4. landing with unassigned premium and no large fish": (_by_landing(drags, drags[largest]) == 0)
        & (drags["unassigned_premium"] > 0),
        f"5. landing whose unassigned sized catch is {rules.exclude_unassigned_sized}": has_sized
        == (rules.exclude_unassigned_sized == "positive"),
        "6. landing with no catch": _by_landing(drags, sized + drags["ungraded"] + drags["premium"]) == 0,
    }
    for rule, wrong in exclusions.items():
        drags = tally.remove(drags, wrong[drags.index], rule, "drags")
    premium = drags["premium"] + drags["unassigned_premium"] * _ratio(
        drags[largest], _by_landing(drags, drags[largest])
    )
    tally.change(premium > 0, "7. premium added to large fish", "drags")
    drags = drags.assign(**{largest: drags[largest] + premium})
    drags = tally.remove(
        drags, (drags[sizes].sum(axis=1) == 0) & (drags["ungraded"] > 0), "8. drag with only ungraded catch", "drags"
    )
    sized = drags[sizes].sum(axis=1)
    graded = 1 + _ratio(drags["ungraded"], sized)
    tally.change(graded > 1, "9. ungraded catch spread over sizes", "drags")
    raised = 1 + _ratio(drags["unassigned_ungraded"] + drags["unassigned_broken"], _by_landing(drags, sized * graded))
    tally.change((raised > 1) & (sized > 0), "10. unassigned ungraded and broken fish spread over drags", "drags")
    return drags.assign(**{size: drags[size] * graded * raised for size in sizes})


def _unmatched(
    drags: pd.DataFrame, matched: pd.DataFrame, recipe: Recipe, rules: Records, tally: Tally
) -> pd.DataFrame:
    """The landed mass goes to the drags pro rata, and to sizes as in the matched drags of the same cell."""
    sizes = rules.sizes
    estimated = drags[[*sizes, "ungraded", "premium"]].sum(axis=1)
    drags = drags.assign(total=drags["unmatched_catch"] * _ratio(estimated, _by_landing(drags, estimated)))
    drags = tally.remove(
        drags, _by_landing(drags, estimated) == 0, "unmatched landing with no catch in its drags", "drags"
    )

    def with_cells(records: pd.DataFrame) -> pd.DataFrame:
        depth, area = classify(records, recipe.cpue) if recipe.cpue else (0, 0)
        return records.assign(quarter=(records["month"] - 1) // 3, depth_class=depth, area=area)

    drags, known = with_cells(drags), with_cells(matched[matched[sizes].sum(axis=1) > 0])
    shares = pd.DataFrame(np.nan, index=drags.index, columns=sizes)
    cell = ["year", "zone", "depth_class", "quarter", "area"]
    for keys in (cell, cell[:4], cell[:3], cell[:2]):  # a thin cell is pooled: over areas first
        groups = known.groupby(keys)
        sums = groups[sizes].sum()[groups.size() >= rules.fewest_drags_in_a_cell]
        shares = shares.fillna(drags[keys].join(sums.div(sums.sum(axis=1), axis=0), on=keys)[sizes])
    drags = drags.assign(**{size: drags["total"] * shares[size] for size in sizes})
    drags = tally.remove(
        drags, shares[sizes[0]].isna(), "unmatched landing with too few drags to give its sizes", "drags"
    )
    tally.change(len(drags), "unmatched landing shared among its drags", "drags")
    return drags[matched.columns]


def reconcile(drags: pd.DataFrame, landings: pd.DataFrame, recipe: Recipe, tally: Tally) -> pd.DataFrame:
    rules = recipe.needs(recipe.records, "records")
    extra = landings.reindex(drags["landing"]).set_index(drags.index)
    drags = drags.join(extra.fillna({name: 0 for name in extra if name != "unmatched_catch"}))
    is_unmatched = drags["unmatched_catch"].notna()

    def usable(records: pd.DataFrame) -> pd.DataFrame:
        return records[~(records["grid"] > (rules.max_grid or np.inf)) & (records["effort"] > 0)]

    matched = _matched(drags[~is_unmatched], rules, tally)
    if is_unmatched.any():
        matched = pd.concat(
            [matched, _unmatched(drags[is_unmatched], usable(matched), recipe, rules, tally)]
        ).sort_index()
    if rules.max_grid is not None:
        matched = tally.remove(matched, matched["grid"] > rules.max_grid, f"11. grid above {rules.max_grid:g}", "drags")
    return tally.remove(matched, matched["effort"] <= 0, "12. no effort", "drags").drop(columns=extra.columns)
