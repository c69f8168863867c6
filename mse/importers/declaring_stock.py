"""The section [stocks.NAME] of an imported model."""

from typing import Any

import numpy as np
import pandas as pd

from mse.importers.assessment import Assessment
from mse.importers.catch_equations import spawning_biomass
from mse.importers.columns import DIGITS, Columns, rounded
from mse.importers.recruitment import female_share, settlement_shares, unfished_per_recruit
from mse.importers.to_condition import stock_to_fit

LOWEST_SSB = "ssb_lowest"


def stock_settings(assessment: Assessment, columns: Columns) -> dict[str, Any]:
    columns.add("natural_mortality", assessment.mortality)
    columns.add("weight", assessment.weight)
    stock = stock_to_fit(assessment) if assessment.numbers is None else _recruitment(assessment)
    stock |= _spawning(assessment, columns)
    if female_share(assessment) not in (0.5, 1):
        stock["female_share"] = female_share(assessment)
    scale = assessment.reported.fishing_scale
    if scale and scale.is_of_ages:
        stock["mean_f_ages"] = list(scale.ages)
    if assessment.numbers is not None and assessment.survival_sigma:
        sigma = rounded(assessment.survival_sigma, 4)
        stock["survival"] = {"sigma": sigma, "bias_correction": assessment.survival_bias_correction}
    if len(assessment.regions) > 1:
        stock["settlement"] = {"regions": assessment.regions, "weights": rounded(settlement_shares(assessment), 5)}
    if groups := _movement_groups(assessment):
        stock["movement"] = {name: {"ages": [first, last]} for name, (first, last, _) in groups.items()}
    return stock


def _recruitment(assessment: Assessment) -> dict[str, Any]:
    curve = assessment.curve
    declared = curve and curve.declared(unfished_per_recruit(assessment))
    assert curve and declared
    r0, keys = declared
    keys["sigma"] = curve.sigma
    if curve.autocorrelation:
        keys["autocorrelation"] = curve.autocorrelation
    return {
        "r0": rounded(r0, 6),
        "recruitment": {key: value if key == "form" else rounded(value, 5) for key, value in keys.items()},
        "reference_points": {LOWEST_SSB: rounded(spawning_biomass(assessment).min(), 6)},
    }


def _spawning(assessment: Assessment, columns: Columns) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    if assessment.fecundity is not None:
        keys["fecundity"] = columns.add("fecundity", assessment.fecundity)
    else:
        columns.add("maturity", assessment.maturity)
        own_weight = assessment.spawning_weight
        column = "weight" if own_weight is None else columns.add_weight("spawning_weight", own_weight)
        if column != "weight":
            keys["spawning_weight"] = column
    if assessment.output_per_fish[:, 1:].any():
        keys["spawners"] = "both"
    natural = columns.add_share("mortality_before_spawning", assessment.mortality_before_spawning)
    fishing = columns.add_share("fishing_before_spawning", assessment.fishing_before_spawning)
    if natural != fishing:
        keys |= {"mortality_before_spawning": natural, "fishing_before_spawning": fishing}
    elif natural:
        keys["spawning_time"] = natural
    return keys


def _movement_groups(assessment: Assessment) -> dict[str, tuple[int, int, np.ndarray]]:
    """The first and last age of each run of ages that move alike, with their matrix."""
    if assessment.movement is None:
        return {}
    matrices, ages = assessment.movement.round(DIGITS), assessment.ages.tolist()
    firsts = [at for at in range(len(ages)) if at == 0 or (matrices[at] != matrices[at - 1]).any()]
    ends = [*firsts[1:], len(ages)]
    return {
        f"from_{ages[first]}": (ages[first], ages[end - 1], matrices[first])
        for first, end in zip(firsts, ends, strict=True)
    }


def movement_table(assessment: Assessment) -> pd.DataFrame:
    rows = [
        (group, assessment.regions[source], assessment.regions[end], matrix[source, end])
        for group, (_, _, matrix) in _movement_groups(assessment).items()
        for source, end in np.argwhere(matrix > 0)
    ]
    return pd.DataFrame(rows, columns=["age_group", "from_region", "to_region", "proportion"])
