"""python -m validation [SECTION ...] rewrites the tables of the validation pages, and their figures and files."""

import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

import mse
from mse.files.paths import temporary_folder
from mse.reporting.numbers import number
from validation import assessments, figures, hake, openmse, outside, saithe, simulation_study

DOCS = Path(__file__).resolve().parent.parent / "docs"
PAGES = ("validation.md", "hake-validation.md")


def markdown(table: pd.DataFrame) -> str:
    def cell(value: object) -> str:
        return f"{value:.2f}" if isinstance(value, float) and abs(value) < 10 else number(value)

    rows = [
        list(map(str, table.columns)),
        ["---"] * table.shape[1],
        *(list(map(cell, row)) for row in table.itertuples(index=False)),
    ]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def side_by_side(table: pd.DataFrame, rows: list[str], across: str) -> pd.DataFrame:
    """Each cell is ours, with the published value in brackets."""
    digits = table["published"].abs().lt(10).map({True: 2, False: 0})
    cells = [
        f"{ours:.{d}f} ({theirs:.{d}f})"
        for ours, theirs, d in zip(table["ours"], table["published"], digits, strict=True)
    ]
    return table.assign(cell=cells).pivot_table("cell", rows, across, "first", sort=False).reset_index().fillna("")


def tables_of_2006() -> Iterator[tuple[str, pd.DataFrame]]:
    estimates, terms = hake.estimates_2006(), hake.likelihood_2006()
    for name, table in (("table-c1-2006", estimates), ("table-c2-2006", terms)):
        table.round(3).to_csv(DOCS / "validation" / f"{name}.csv", index=False)
    yield "summary-2006", side_by_side(hake.summary_2006(), ["stock", "statistic"], "quantity")
    gaps = (
        estimates.query("quantity in ('K', 'MSY', 'B/K')")
        .eval("ratio = ours / published")
        .eval("gap = abs(ours - published)")
    )
    by_case = gaps.groupby(["stock", "quantity"], sort=False)[["ratio", "gap"]].median().reset_index()
    by_case["gap"] = [f"{gap:.3f}" if gap < 1 else f"{gap:.0f}" for gap in by_case["gap"]]
    yield (
        "cases-2006",
        by_case.rename(columns={"ratio": "median of ours / published", "gap": "median absolute difference"}),
    )
    weights = hake.catch_weights_2006().query("quantity in ('K', 'MSY', 'B/K')")
    yield "weights-2006", weights.drop(columns=[*hake.AXES_2006, "catch_weight"])
    first = terms.query("case == 1")[["component", "series", "stock", "published", "ours"]]
    yield "likelihood-2006", first.assign(**{name: first[name].map("{:.1f}".format) for name in ("published", "ours")})


def later_tables() -> Iterator[tuple[str, pd.DataFrame]]:
    yield "estimates-2008", side_by_side(hake.estimates_2008(), ["M", "stock"], "quantity")
    retrospective = hake.retrospectives_2008().query("quantity in ('K', 'MSY', 'B/K')")
    yield (
        "retrospective-2008",
        retrospective.pivot_table("ours", ["stock", "data_to"], "quantity", sort=False).reset_index(),
    )
    curves = hake.selectivities_2008()
    figures.selectivities(curves).savefig(DOCS / "figures" / "selectivity-2008.png")
    gaps = curves.assign(
        gap=(curves["ours"] - curves["published"]).abs(),
        kind=curves["series"].str.startswith("survey").map({True: "surveys", False: "fleets"}),
    )
    yield (
        "selectivity-2008",
        gaps.groupby(["kind", "stock"])["gap"]
        .agg(**{"mean absolute difference": "mean", "largest": "max"})
        .reset_index(),
    )
    for name in ("hake-2010", "hake-2014"):
        ours = hake.quantities(hake.models(name)).query("quantity in ('K', 'h', 'MSY', 'B/K')")
        cells = ours.groupby(["stock", "quantity"], sort=False)["ours"].agg(
            lambda own: " to ".join(dict.fromkeys(number(v, 2) for v in (own.min(), own.max())))
        )
        yield name, cells.unstack(sort=False).reset_index()
    yield "estimates-2017", side_by_side(hake.estimates_2017(), ["movement", "stock"], "quantity")
    yield "steepness-2017", side_by_side(hake.published_steepness_2017(), ["movement", "stock"], "quantity")
    rivals = hake.rival_optima()
    yield "rivals", rivals.assign(**{"-lnL": rivals["-lnL"].map("{:.2f}".format)})
    moving = hake.moving_2017()
    moving.round(1).to_csv(DOCS / "validation" / "table-2a2-2017.csv", index=False)
    groups = moving.groupby(["stock", "age_group"], sort=False)
    yield (
        "moving-2017",
        groups[["published", "ours"]]
        .sum()
        .assign(correlation=groups.apply(lambda own: own["ours"].corr(own["published"])))
        .reset_index(),
    )


def projections() -> Iterator[tuple[str, pd.DataFrame]]:
    results = mse.run("omp-2010")
    mse.figures.envelope(results, ["tac", "ssb"]).savefig(DOCS / "figures" / "omp-2010.png", dpi=130)
    bounds = hake.bounds_2010(results)
    text = [
        f"{number(row['our median'], 2)}{'' if row['inside'] else ' **miss**'}: {number(row['our lower'], 2)} to "
        f"{number(row['our upper'], 2)} ({row['lower']:g} to {row['upper']:g})"
        for _, row in bounds.iterrows()
    ]
    order = (
        bounds.groupby(["stock", "quantity"]).cumcount().map(dict(enumerate(("first", "second", "third", "fourth"))))
    )
    starts = bounds.groupby(["stock", "quantity"])["year"].transform("min")
    yield (
        "bounds-2010",
        bounds.assign(text=text, order=order + " year", **{"from": starts})
        .pivot_table("text", ["stock", "quantity", "from"], "order", "first", sort=False)
        .reset_index(),
    )
    inside = bounds.groupby([bounds["quantity"].str.split("_").str[0], "stock"], sort=False)["inside"].agg(
        lambda own: f"{own.sum()} of {len(own)}"
    )
    yield "inside-2010", inside.unstack(sort=False).reset_index()
    figures.constant_catches(mse.run("constant-catch-2006")).savefig(DOCS / "figures" / "constant-catch-2006.png")

    structures, rows = mse.run("omp-2010-structures"), []
    for name in dict.fromkeys(structures["model"].values):
        table = mse.performance(structures.sel(om=structures["model"] == name)).set_index(["statistic", "stock"])
        shown = {
            "mean TAC": ("mean_tac", ""),
            "paradoxus SSB, 2020 / 2007": ("final_ssb_2007", "paradoxus"),
            "capensis SSB, 2020 / 2007": ("final_ssb_2007", "capensis"),
        }
        cells = {
            title: "{} ({} to {})".format(*map(number, table.loc[key, ["value", "p5", "p95"]]))
            for title, key in shown.items()
        }
        rows.append({"models": name, **cells, "risk 2": f"{table.loc[('risk2', 'paradoxus'), 'value']:.0%}"})
    yield "structures", pd.DataFrame(rows)


def hake_tables() -> Iterator[tuple[str, pd.DataFrame]]:
    yield from tables_of_2006()
    yield from later_tables()
    yield from projections()


def outside_tables() -> Iterator[tuple[str, pd.DataFrame]]:
    if "MSE_OUTSIDE_DATA" not in os.environ:
        print("MSE_OUTSIDE_DATA is not set, so the tables of outside cases stay as they are.")
        return
    data = Path(os.environ["MSE_OUTSIDE_DATA"])
    yield "outside", outside.table(data / "li-2021", temporary_folder())
    yield "openmse", openmse.table(data / "openmse", temporary_folder())
    yield "saithe", saithe.table(data / "stocks" / "north-sea-saithe", temporary_folder())


def import_tables() -> Iterator[tuple[str, pd.DataFrame]]:
    if "MSE_OUTSIDE_DATA" not in os.environ:
        print("MSE_OUTSIDE_DATA is not set, so the table of imported assessments stays as it is.")
        return
    yield "imports", assessments.table(Path(os.environ["MSE_OUTSIDE_DATA"]) / "assessments", temporary_folder())


def simulated_tables() -> Iterator[tuple[str, pd.DataFrame]]:
    yield "simulated", simulation_study.table(temporary_folder())


SECTIONS = {"hake": hake_tables, "outside": outside_tables, "imports": import_tables, "simulated": simulated_tables}


def rewrite(tables: dict[str, pd.DataFrame]) -> None:
    """Put each table between its markers, on whichever page has them."""
    pages = {name: (DOCS / name).read_text(encoding="utf-8") for name in PAGES}
    for marker, table in tables.items():
        place = re.compile(rf"(?s)<!-- {marker} -->.*?<!-- end -->")
        if sum(len(place.findall(page)) for page in pages.values()) != 1:
            raise SystemExit(f"{' and '.join(PAGES)} need one pair of markers between them for the table {marker}.")
        marked = f"<!-- {marker} -->\n{markdown(table)}\n<!-- end -->"
        pages = {name: place.sub(marked, page) for name, page in pages.items()}
    for name, page in pages.items():
        (DOCS / name).write_text(page, encoding="utf-8")


def main(names: list[str]) -> None:
    if set(names) - set(SECTIONS):
        raise SystemExit(f"The sections are {', '.join(SECTIONS)}.")
    for folder in ("validation", "figures"):
        (DOCS / folder).mkdir(exist_ok=True)
    os.environ["MSE_CACHE"] = str(temporary_folder())  # so that no fit by earlier code is used
    tables = {marker: table for name in names or SECTIONS for marker, table in SECTIONS[name]()}
    rewrite(tables)
    print(f"Rewrote {len(tables)} tables in {DOCS}")


if __name__ == "__main__":
    main(sys.argv[1:])
