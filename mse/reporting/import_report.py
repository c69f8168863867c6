"""The report of `mse import`."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from mse.analysis.import_proof import REPLAY_YEARS, Proof, largest_differences
from mse.conditioning.conditioned import OperatingModel
from mse.files.cautions import Caution
from mse.importers.assessment import Assessment, FishingScale
from mse.reporting import fit_figures, stock_figures
from mse.reporting.import_figures import overlay, step_errors
from mse.reporting.page import Page
from mse.specs.points import title_of

_MOST_OVERLAID, _MOST_SERIES = 6, 24
_CHECKS = {
    "ssb": "Spawning biomass",
    "recruitment": "Recruitment",
    "catch": "Catch",
    "fishing": "F",
    "ssb_after_one_step": "One year's step",
    "ssb_replayed": "End of the replay",
}
_SCALES = {
    "mean": "the mean of ages {} to {}",
    "pooled": "Z less M, of ages {} to {} together",
    "by_numbers": "the mean of ages {} to {}, by their numbers",
    "by_biomass": "the mean of ages {} to {}, by their biomass",
    "catch_over_biomass": "the catch over the biomass of ages {} to {}",
    "catch_over_numbers": "the catch in numbers over the numbers of ages {} to {}",
    "full_rates": "the sum of the fleets' rates at full selectivity",
}


def _per_cent(share: float) -> str:
    return (
        "" if pd.isna(share) else "under 0.01%" if share < 1e-4 else f"{share:.2%}" if share < 0.1 else f"{share:.0%}"
    )


def _largest(comparison: pd.DataFrame) -> pd.DataFrame:
    """[model, check]."""
    by_model = {label: largest_differences(rows) for label, rows in comparison.groupby("om", sort=False)}
    return pd.DataFrame(by_model).T.reindex(columns=list(_CHECKS))


def verdict(proof: Proof | None, assessments: Sequence[Assessment], name: str) -> str:
    if proof is None:
        return (
            f"The files hold an assessment's inputs, and no numbers at age. Fit the model with `mse condition {name}`."
        )
    largest = _largest(proof.comparison).max()
    words = (
        f"Replayed over its last {REPLAY_YEARS} years under our equations, it ends {_per_cent(largest['ssb_replayed'])}"
    )
    words += " from the assessment's" + ", whose survival has process error" * any(
        a.survival_sigma for a in assessments
    )
    if pd.isna(largest["ssb"]):
        return f"The assessment states no spawning biomass to check ours against. {words} numbers."
    return f"The largest difference in spawning biomass from the assessment's is {_per_cent(largest['ssb'])}. {words}."


def write_import_report(
    path: Path,
    name: str,
    assessments: Sequence[Assessment],
    oms: Sequence[OperatingModel],
    proof: Proof | None,
    cautions: Sequence[Caution],
) -> None:
    """`oms` are those that have numbers at age, and so something to prove."""
    first = assessments[0]
    files = dict.fromkeys(file.name for assessment in assessments for file in assessment.files)
    programs = " and ".join(dict.fromkeys(assessment.program.strip() for assessment in assessments))
    size = f"{len(assessments)} models" if len(assessments) > 1 else f"{first.years[0]} to {first.years[-1]}"
    page = Page(f"Import: {name}", f"{programs}, {size}.", cautions, [verdict(proof, assessments, name)])
    if proof:
        assessed = next(assessment for assessment in assessments if assessment.numbers is not None)
        _beside_the_assessment(page, oms, proof, assessed.reported.fishing_scale)
        _what_it_has(page, oms[0])
    page.section("Every caution")
    findings = pd.DataFrame([(caution.kind, caution.finding) for caution in cautions], columns=["Kind", "Finding"])
    page.table(findings.drop_duplicates(), f"Read from {', '.join(files)}. cautions.csv says which model each is of.")
    page.write(path)


def _beside_the_assessment(page: Page, oms: Sequence[OperatingModel], proof: Proof, scale: FishingScale | None) -> None:
    units, labels = oms[0].spec.units, [om.model.label for om in oms]
    of_quantity = {"ssb": units.of_spawning, "recruitment": units.numbers, "catch": units.mass, "fishing": ""}
    fishing = _SCALES[scale.kind].format(*scale.ages) if scale else "that of the most heavily fished age"
    shown = proof.comparison[proof.comparison["om"].isin(labels[:_MOST_OVERLAID])]
    some = f" These are the first {_MOST_OVERLAID} models." * (len(labels) > _MOST_OVERLAID)
    page.figure(overlay(shown, of_quantity), f"Our history, from the files that were written. F is {fishing}.{some}")
    largest = _largest(proof.comparison).map(_per_cent).rename(columns=_CHECKS)
    page.table(largest.rename_axis("Model").reset_index(), "The largest differences. comparison.csv has every year's.")

    page.section("One year's step")
    of_first = [table[table["om"] == labels[0]] for table in (proof.comparison, proof.steps)]
    caption = "Our equations take the assessment's numbers of one year, with its catches and recruits, to the next."
    page.figure(step_errors(*of_first), caption + f" This is {labels[0]}." * (len(labels) > 1))

    page.section("Reference points")
    points = proof.points.dropna(subset=["assessment", "ours"], how="all")
    points = points.assign(
        point=points["point"].map(title_of),
        difference=points["difference"].map(lambda share: "" if pd.isna(share) else f"{round(share, 3) + 0:+.1%}"),
    ).set_axis(["Model", "Point", "The assessment", "Ours", "Difference"], axis=1)
    page.table(
        points if len(labels) > 1 else points.drop(columns="Model"),
        f"Ours have the last year's biology and selectivity, and K the first year's. Each F is {fishing}. An "
        "assessment's own may average other years, or be a proxy. A blank is a point that is not given, or that "
        "does not exist.",
        4,
    )


def _what_it_has(page: Page, om: OperatingModel) -> None:
    page.section("Recruitment and indices")
    page.figure(stock_figures.stock_recruitment(om), f"The curve of {om.model.label}, and the residuals about it.")
    series = sum(bool(len(index.rows)) for index in om.model.data.indices.values())
    if 0 < series <= _MOST_SERIES:
        page.figure(fit_figures.index_fits(om), "The indices, against what they see of the imported stock.")
    elif series:
        page.paragraph(f"`mse condition {om.model.set_name}` draws its {series} series against the imported stock.")
