"""An imported model beside its assessment's own figures. Ours all come from the engine, and from the written files."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mse.conditioning.conditioned import OperatingModel
from mse.conditioning.replay import replayed_ssb
from mse.files.cautions import Caution, from_findings
from mse.importers.assessment import Assessment, FishingScale
from mse.importers.recruitment import recent_shift
from mse.population import dynamics
from mse.population.backend import NUMPY
from mse.population.equilibrium import fished_per_recruit
from mse.population.harvest import exposure, surviving
from mse.population.history import survival_residuals
from mse.specs.points import is_rate, title_of

REPLAY_YEARS = 5
_OUR_POINTS = ("ssb0", "msy", "ssb_msy", "f_msy", "f_spr40")
_LIMITS = {"ssb": 0.002, "recruitment": 0.002, "catch": 0.01, "fishing": 0.1}  # past which a difference is a caution
_TITLES = {"ssb": "spawning biomass", "recruitment": "recruitment", "catch": "catch", "fishing": "F"}
_REPLAY_LIMIT, _POINT_LIMIT = 0.02, 0.1
_SMALL = 0.01  # of a series' mean: below it, a relative difference is only the rounding


class Proof(NamedTuple):
    comparison: pd.DataFrame  # om, quantity, year, assessment, ours, difference
    steps: pd.DataFrame  # om, year, age, difference: of the numbers after one year's step
    points: pd.DataFrame  # om, point, assessment, ours, difference


def _on_its_scale(om: OperatingModel, scale: FishingScale, row: int, numbers: np.ndarray, rates: np.ndarray) -> float:
    """The F of these numbers [stock, sex, region, age] at these rates [unit], with the biology of a year."""
    population = om.population
    rule, mortality = population.rule, population.mortality[row]
    fishing = (rates @ population.pattern.selectivity[row]).reshape(numbers.shape)
    is_counted = (om.spec.age_list >= scale.ages[0]) & (om.spec.age_list <= scale.ages[1])
    weight = next(iter(population.biology.values())).weight(0)[row][:, None]
    exposed = numbers * exposure(NUMPY, rule, mortality, fishing)
    if scale.kind == "full_rates":
        return float(rates.sum())
    if scale.kind == "catch_over_numbers":
        return float((exposed * fishing).sum() / (numbers * is_counted).sum())
    if scale.kind == "catch_over_biomass":
        killed = population.tac_pattern.landings[row] + population.tac_pattern.discards[row]
        return float(rates @ killed @ dynamics.by_cell(exposed) / (numbers * weight * is_counted).sum())
    if scale.kind in ("by_numbers", "by_biomass"):
        counted = numbers * is_counted * (weight if scale.kind == "by_biomass" else 1)
        return float((counted * fishing).sum() / counted.sum())
    over = (0, 1, 2) if scale.kind == "mean" else None
    unfished, fished = ((numbers + 1e-100) * surviving(NUMPY, rule, mortality, rate) for rate in (0.0, fishing))
    return float(np.log(unfished[..., is_counted].sum(axis=over) / fished[..., is_counted].sum(axis=over)).mean())


def _with_differences(table: pd.DataFrame, om: OperatingModel) -> pd.DataFrame:
    table.insert(0, "om", om.model.label)
    return table.assign(difference=table["ours"] / table["assessment"].where(table["assessment"] != 0) - 1)


def _comparison(om: OperatingModel, assessment: Assessment) -> pd.DataFrame:
    history, reported, years = om.history, assessment.reported, om.spec.year_list
    rows, scale = range(len(years)), reported.fishing_scale
    fishing = (
        [_on_its_scale(om, scale, row, history.numbers[row], history.rates[row]) for row in rows] if scale else None
    )
    ssb, start = history.ssb[:, 0], max(len(years) - 1 - REPLAY_YEARS, 0)
    pairs = {
        "ssb": (reported.ssb, ssb),
        "recruitment": (reported.recruitment, history.recruits[:, 0]),
        "catch": (reported.catch, (om.catches + om.discards)[:, 0]),
        "fishing": (reported.fishing, om.fishing[:, 0] if fishing is None else fishing),
        "ssb_after_one_step": (ssb, [replayed_ssb(om, row - 1, row)[0] if row else np.nan for row in rows]),
        "ssb_replayed": (ssb, [replayed_ssb(om, start, row)[0] if row >= start else np.nan for row in rows]),
    }
    tables = [
        pd.DataFrame({"quantity": quantity, "year": years, "assessment": theirs, "ours": ours})
        for quantity, (theirs, ours) in pairs.items()
    ]
    return _with_differences(pd.concat(tables, ignore_index=True).dropna(subset="ours"), om)


def _steps(om: OperatingModel) -> pd.DataFrame:
    cells = pd.MultiIndex.from_product([om.spec.year_list[1:], om.spec.age_list[1:]], names=["year", "age"])
    has_fish = om.history.numbers[1:, 0, ..., 1:].sum(axis=(1, 2)) > 0
    differences = np.where(has_fish, np.expm1(-survival_residuals(om.population, om.history)[:, 0].clip(-50)), np.nan)
    table = pd.DataFrame({"om": om.model.label, "difference": differences.ravel()}, index=cells).reset_index()
    return table[["om", "year", "age", "difference"]]


def _our_point(om: OperatingModel, name: str, scale: FishingScale | None) -> float:
    steady = om.steady_fishery
    if name == "ssb0":
        return float(om.population.curve.ssb0[0])
    if "msy" in name and steady.msy.is_on_cap[0]:
        return np.nan
    if not is_rate(name) or scale is None:
        return float(steady.point(name)[0])
    rates = steady.rates_of(name) @ steady.mix + steady.bycatch
    fishing = (rates @ steady.year.pattern.selectivity).reshape(om.population.shape)
    return _on_its_scale(om, scale, -1, fished_per_recruit(NUMPY, steady.rule, steady.year, fishing), rates)


def _points(om: OperatingModel, assessment: Assessment) -> pd.DataFrame:
    reported = assessment.reported
    names = list(dict.fromkeys([*_OUR_POINTS, *reported.points]))
    theirs = [reported.points.get(name, np.nan) for name in names]
    ours = [_our_point(om, name, reported.fishing_scale) for name in names]
    return _with_differences(pd.DataFrame({"point": names, "assessment": theirs, "ours": ours}), om)


def prove(om: OperatingModel, assessment: Assessment) -> Proof:
    with np.errstate(all="ignore"):
        return Proof(_comparison(om, assessment), _steps(om), _points(om, assessment))


def largest_differences(comparison: pd.DataFrame) -> pd.Series:
    """By quantity, for one model. That of the replay is where it ends."""
    by_quantity = comparison.groupby("quantity", sort=False)
    is_material = comparison["assessment"] > _SMALL * by_quantity["assessment"].transform("mean")
    is_counted = (comparison["quantity"] != "ssb_replayed") | (comparison["year"] == comparison["year"].max())
    is_counted &= is_material | comparison["quantity"].str.startswith("ssb")
    return comparison["difference"].abs().where(is_counted).groupby(comparison["quantity"], sort=False).max()


def doubts(proof: Proof, assessment: Assessment, known: Sequence[Caution]) -> list[Caution]:
    """Beside the `known` ones, which any model gets."""
    largest, findings = largest_differences(proof.comparison), []
    for quantity, limit in _LIMITS.items():
        if largest.get(quantity, 0) > limit and not (quantity == "catch" and assessment.reported.is_catch_observed):
            findings.append(f"our {_TITLES[quantity]} differs from the assessment's by up to {largest[quantity]:.1%}")
    if largest["ssb_replayed"] > _REPLAY_LIMIT and not assessment.survival_sigma:
        findings.append(f"a replay of its last years ends {largest['ssb_replayed']:.1%} from its spawning biomass")
    apart = proof.points[proof.points["difference"].abs() > _POINT_LIMIT]
    if len(apart):
        gaps = ", ".join(f"{title_of(row.point)} by {row.difference:+.0%}" for row in apart.itertuples())
        findings.append(f"our reference points differ from the assessment's, which may rest on other years: {gaps}")
    found = [("import_differs", finding) for finding in findings]
    shift = recent_shift(assessment)
    if shift and not any(caution.kind == "recruitment_shift" for caution in known):
        finding = (
            f"recent recruitment was {shift:.2f} times the curve's median, as in the import's trial recent-recruitment"
        )
        found.append(("recruitment_shift", finding))
    return from_findings(found)
