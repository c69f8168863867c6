"""The indices of a fit of SAM."""

from dataclasses import replace

import numpy as np

from mse.importers.assessment import Assessment, Index
from mse.importers.r_values import RValue

CATCH, _AT_AGE, _TOTAL, SUM_OF_FLEETS = 0, 2, 3, 7  # the types of fleet
_SPAWNERS, _BIOMASS, _NUMBERS = 0, 5, 6  # the kinds of total


def fleet_name(fit: RValue, fleet: int) -> str:
    names = fit["data"].labels("fleetNames")
    return names[fleet].strip() if fleet < len(names) else f"fleet_{fleet + 1}"


def read_indices(fit: RValue, assessment: Assessment) -> list[Index]:
    indices = []
    for fleet, kind in enumerate(fit["data"]["fleetTypes"].array):
        total = fit["conf"]["keyBiomassTreat"].array[fleet] if kind == _TOTAL else None
        if kind == _AT_AGE:
            indices.append(_at_age(fit, fleet, assessment))
        elif total in (_SPAWNERS, _BIOMASS, _NUMBERS):
            indices.append(_total(_observed(fit, fleet), total, assessment))
        elif kind not in (CATCH, SUM_OF_FLEETS):
            assessment.caution("left_out", f"{fleet_name(fit, fleet)} is a kind of data that cannot be simulated")
    if (fit["conf"]["keyQpow"].array >= 0).any():
        assessment.caution("folded", "an index followed abundance to a power, and is now in proportion to it")
    return indices


def _observed(fit: RValue, fleet: int) -> Index:
    data, conf = fit["data"], fit["conf"]
    is_its = data["aux"].array[:, 1] == fleet + 1
    years, rows = np.unique(data["aux"].array[is_its, 0], return_inverse=True)
    ages, columns = np.unique(data["aux"].array[is_its, 2], return_inverse=True)
    keys = conf["keyVarObs"].array[fleet, np.maximum(ages - conf["minAge"].number, 0).astype(int)].astype(int)
    sds = np.exp(fit["pl"]["logSdLogObs"].array[keys])[columns]
    if data.get("weight"):  # each is a variance, or else divides one
        weights, is_variance = data["weight"].array[is_its], conf.get("fixVarToWeight")
        as_variance = is_variance and is_variance.array[min(fleet, len(is_variance.array) - 1)]
        sds = np.where(weights > 0, np.sqrt(weights if as_variance else sds**2 / weights), sds)
    values, errors = np.full((2, len(years), len(ages)), np.nan)
    values[rows, columns], errors[rows, columns] = np.exp(data["logobs"].array[is_its]), sds
    timing = float(data["sampleTimes"].array[fleet])
    return Index(fleet_name(fit, fleet), years.astype(int), values, timing, errors, ages=ages.astype(int))


def _at_age(fit: RValue, fleet: int, assessment: Assessment) -> Index:
    index, plus_groups = _observed(fit, fleet), fit["conf"]["maxAgePlusGroup"].array
    index.has_plus_group, index.correlation = len(plus_groups) > 1 and bool(plus_groups[fleet]), 0.0
    matrices = [matrix for _, matrix in ((fit.get("rep") or RValue()).get("obsCov") or RValue()).items()]
    if fleet < len(matrices) and matrices[fleet].array.ndim == 2 and len(matrices[fleet].array) > 1:
        sds = np.sqrt(np.diag(matrices[fleet].array))
        correlations = matrices[fleet].array / np.outer(sds, sds)
        index.correlation = float(correlations[np.triu_indices(len(sds), 1)].mean())
    return index


def _total(index: Index, kind: float | None, assessment: Assessment) -> Index:
    assert index.errors is not None
    everywhere = np.ones(assessment.mortality.shape)
    index = replace(index, values=index.values[:, 0], errors=index.errors[:, 0], ages=None, selectivity=everywhere)
    if kind != _SPAWNERS:
        return replace(index, timing=0.0, weight=assessment.weight if kind == _BIOMASS else None)
    # Spawners meet other shares of M and of F, so their survival until then goes into the selectivity.
    before = assessment.mortality * assessment.mortality_before_spawning
    before = before + assessment.fishing[:, :, 0] * assessment.fishing_before_spawning
    timing = float(np.nanmean(assessment.mortality_before_spawning))
    later = np.exp((assessment.mortality + assessment.fishing[:, :, 0]) * timing - before)
    return replace(index, timing=timing, selectivity=assessment.maturity * later, weight=assessment.weight)
