"""Makes an assessment's indices fit its years and ages, and gives them errors where its files have none."""

from dataclasses import replace

import numpy as np

from mse.data.series_tables import usual_interval
from mse.importers.assessment import Assessment, Index
from mse.importers.catch_equations import numbers_at, ratio
from mse.importers.gaps import carried_on, some

USUAL_ERROR, _SMALLEST_ERROR = 0.3, 0.05
_FEWEST_RESIDUALS = 4
_MISSED_SURVEYS = 2


def goes_on(index: Index, assessment: Assessment) -> bool:
    if not len(index.years):
        return True
    years_since = assessment.years[-1] - index.years[-1]
    return len(index.years) > 1 and years_since <= _MISSED_SURVEYS * usual_interval(index.years)


def complete_indices(assessment: Assessment) -> None:
    kept, lost = [], []
    for index in assessment.indices:
        usable = _usable(index, assessment)
        kept += [usable] if usable else []
        lost += [] if usable else [index.name]
    if lost:
        assessment.caution("left_out", f"the model can use no value of {some(lost)}")
    assessment.indices = kept
    if assessment.numbers is None:
        if not kept:
            assessment.caution("assumed", "there is no survey, so a fit will rest on the catch at age alone")
    elif unweighed := [index for index in kept if index.errors is None]:
        for index in unweighed:
            _measure_errors(index, assessment)
        names = some([index.name for index in unweighed])
        assessment.caution("assumed", f"the errors of {names} are measured against its numbers, since it states none")
    if ended := [index.name for index in kept if not goes_on(index, assessment)]:
        assessment.caution("assumed", f"{some(ended)} ended before its last years, so the future has no more of them")
    if len(ended) == len(kept):
        mature = ratio(assessment.output_per_fish, assessment.weight)
        survey = Index("assumed_survey", years=np.zeros(0, int), values=np.zeros(0), timing=0.0)
        assessment.indices.append(replace(survey, selectivity=mature / mature.max(), weight=assessment.weight))
        finding = (
            f"no index goes on, so procedures see an invented survey of the mature fish, with an SD of {USUAL_ERROR}"
        )
        assessment.caution("assumed", finding)


def _usable(index: Index, assessment: Assessment) -> Index | None:
    if index.ages is not None:
        index = _within_ages(index, assessment)
    values = index.values.reshape(len(index.years), -1) if index.values.size else np.zeros((0, 0))
    if not values.size:
        return None
    errors = np.ones(values.shape) if index.errors is None else index.errors.reshape(values.shape)
    is_usable = (values > 0) & np.isfinite(values) & (errors > 0) & (index.years >= assessment.years[0])[:, None]
    is_usable &= _sees_fish(index, assessment)
    if count := int((np.isfinite(values) & ~is_usable).sum()):
        finding = f"{count} value{'s' * (count > 1)} of {index.name}, which are zero, or from before its fish or years"
        assessment.caution("left_out", finding)
    years, first_rows = np.unique(index.years, return_index=True)
    if len(years) < len(index.years):
        assessment.caution("left_out", f"{index.name} has several values in some years, and only the first is kept")
    rows = first_rows[is_usable[first_rows].any(axis=1)]
    has_age = is_usable[rows][index.years[rows] <= assessment.years[-1]].any(axis=0)
    if not has_age.any():
        return None
    # An index at age has no gaps among its ages.
    columns = slice(has_age.argmax(), has_age.argmax() + np.append(has_age[has_age.argmax() :], False).argmin())
    if has_age[columns.stop :].any():
        assessment.caution("left_out", f"the older ages of {index.name} come after one with no values")
    shape = (len(rows), -1) if index.ages is not None else (len(rows),)
    return replace(
        index,
        years=index.years[rows],
        values=np.where(is_usable, values, np.nan)[rows, columns].reshape(shape),
        errors=None if index.errors is None else errors[rows, columns].reshape(shape),
        ages=None if index.ages is None else index.ages[columns],
        has_plus_group=index.has_plus_group and columns.stop == len(has_age),
        timing=float(np.clip(index.timing, 0, 1)),
    )


def _within_ages(index: Index, assessment: Assessment) -> Index:
    """Ages past the model's last are added to that."""
    assert index.ages is not None
    first, last = assessment.ages[[0, -1]]
    values, is_kept = index.values.copy(), (index.ages >= first) & (index.ages <= last)
    if last in index.ages and index.ages[-1] > last:
        values[:, index.ages == last] += np.nansum(values[:, index.ages > last], axis=1, keepdims=True)
        assessment.caution("folded", f"the ages of {index.name} past {last} are added to the plus group")
    if index.ages[0] < first:
        assessment.caution("left_out", f"{index.name} has ages below the model's first, {first}")
    errors = None if index.errors is None else index.errors[:, is_kept]
    return replace(index, values=values[:, is_kept], errors=errors, ages=index.ages[is_kept])


def abundance_seen(index: Index, assessment: Assessment) -> np.ndarray:
    """[observation, age or 1], and NaN outside the assessment's years."""
    present = numbers_at(assessment, index.timing)
    present = present.sum(axis=2) if index.region is None else present[:, :, index.region]
    if index.ages is None:
        assert index.selectivity is not None
        weight = 1 if index.weight is None else carried_on(index.weight)
        by_year = (present * carried_on(index.selectivity) * weight).sum(axis=(1, 2))[:, None]
    else:
        is_seen = assessment.ages[:, None] == index.ages
        is_seen[:, -1] |= index.has_plus_group & (assessment.ages > index.ages[-1])
        by_year = present.sum(axis=1) @ is_seen
    rows = index.years - assessment.years[0]
    return np.where(np.isin(index.years, assessment.years)[:, None], by_year[rows.clip(0, len(by_year) - 1)], np.nan)


def _sees_fish(index: Index, assessment: Assessment) -> np.ndarray | bool:
    return True if assessment.numbers is None else ~(abundance_seen(index, assessment) <= 0)


def _measure_errors(index: Index, assessment: Assessment) -> None:
    """The SD of each age's log residuals, and their mean correlation within a year."""
    residuals = np.log(index.values.reshape(len(index.years), -1) / abundance_seen(index, assessment))
    is_known = np.isfinite(residuals)
    counts = is_known.sum(axis=0)
    centred = np.where(is_known, residuals - np.nansum(residuals, axis=0) / counts, 0)
    sds = np.sqrt((centred**2).sum(axis=0) / np.maximum(counts - 1, 1))
    sds = np.where(counts >= _FEWEST_RESIDUALS, np.maximum(sds, _SMALLEST_ERROR), np.maximum(sds, USUAL_ERROR))
    index.errors = np.broadcast_to(sds.round(3), residuals.shape).reshape(index.values.shape)
    if len(sds) > 1:
        pairs = np.triu_indices(len(sds), 1)
        products, shared_years = (centred / sds).T @ (centred / sds), is_known.T.astype(int) @ is_known
        index.correlation = float(products[pairs].sum() / max(shared_years[pairs].sum(), 1))
