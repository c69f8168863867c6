"""Checks an assessment as it was read, and settles what its files leave open. Each choice becomes a caution."""

from dataclasses import replace

import numpy as np

from mse.errors import InputError
from mse.importers.assessment import Assessment
from mse.importers.catch_equations import fleet_catches, numbers_at, ratio, spawning_biomass, spawning_output
from mse.importers.gaps import carried_on, in_place_of_last_zeros, some
from mse.importers.indices import complete_indices
from mse.importers.recruitment import settle_curve
from mse.importers.reshaping import add_unseen_plus_group, change_each_table

_SAME_SPAWNERS, _OTHER_SPAWNERS = 2e-4, 0.02
_PROCESS_ERROR = 0.02  # in the log: less is the rounding of a table, or Pope's approximation
_LARGE_SIGMA, _NO_PROPORTION = 1.0, 1.05
_OTHER_CATCH, _OTHER_PLUS_GROUP = 0.05, 0.1
_LOWEST_MORTALITY = 1e-8


def complete(assessment: Assessment) -> None:
    change_each_table(assessment, np.array)  # so that no two share their memory
    _require_numbers(assessment)
    _keep_fleets_that_fish(assessment)
    if assessment.numbers is not None:
        _settle_plus_group(assessment)
        _keep_spawning_output(assessment)
        _settle_survival(assessment)
        settle_curve(assessment)
        _say_what_is_uncertain(assessment)
    _say_where_weights_end(assessment)
    _compare_catches(assessment)
    complete_indices(assessment)


def _require_numbers(assessment: Assessment) -> None:
    names = ["numbers", "mortality", "weight", "maturity", "spawning_weight", "fecundity"]
    names += ["mortality_before_spawning", "fishing_before_spawning"]
    tables: list[tuple[object, str, str]] = [(assessment, name, name.replace("_", " ")) for name in names]
    of_fleets = {"kept": "F", "released": "F", "catch_weight": "catch weight", "discard_weight": "discard weight"}
    tables += [
        (fleet, name, f"{title} of {fleet.name}") for fleet in assessment.fleets for name, title in of_fleets.items()
    ]
    shape = (len(assessment.years), assessment.sexes, len(assessment.ages))
    for owner, name, title in tables:
        values = getattr(owner, name)
        if values is None:
            continue
        if (*values.shape[:2], values.shape[-1]) != shape:
            raise InputError(
                f"{assessment.files[0]}: its {title} has other years or ages than the rest. Check the file."
            )
        filled = values if name == "numbers" else carried_on(values)
        for row, *_, age in np.argwhere(~(np.isfinite(filled) & (filled >= 0) & (filled < 1e100)))[:1]:
            place = f"age {assessment.ages[age]} in {assessment.years[row]}"
            raise InputError(f"{assessment.files[0]}: its {title} is missing or negative at {place}. Give it a value.")
        if len(years := assessment.years[np.isnan(values).any(axis=(1, -1)).reshape(len(values), -1).any(axis=1)]):
            assessment.caution("assumed", f"it has no {title} in {some(years)}, so the nearest year stands in")
        setattr(owner, name, filled)
    assessment.mortality = np.maximum(assessment.mortality, _LOWEST_MORTALITY)
    if any(len(values) != shape[0] for values in list(vars(assessment.reported).values())[:4]):
        raise InputError(f"{assessment.files[0]}: its yearly figures have other years than its tables. Check the file.")


def _keep_fleets_that_fish(assessment: Assessment) -> None:
    has_catch = [catches.any() for catches in fleet_catches(assessment).T] if assessment.fleets else []
    if not any(has_catch):
        raise InputError(f"{assessment.files[0]}: it has no catch in any year, and so no selectivity to project with.")
    idle = [fleet.name for fleet, fishes in zip(assessment.fleets, has_catch, strict=True) if not fishes]
    if idle:
        assessment.caution("left_out", f"{some(idle)} never caught anything")
    assessment.fleets = [fleet for fleet, fishes in zip(assessment.fleets, has_catch, strict=True) if fishes]
    if all(fleet.is_bycatch for fleet in assessment.fleets):
        assessment.fleets = [replace(fleet, is_bycatch=False) for fleet in assessment.fleets]
        assessment.caution("assumed", "every fleet is bycatch, so all are put under the TAC")


def _survival_errors(assessment: Assessment, *, with_plus_group: bool = True) -> np.ndarray:
    """[year after the first, age after the first]: the log of the numbers over the survivors. NaN if either is 0."""
    assert assessment.numbers is not None
    survivors = numbers_at(assessment, 1.0).sum(axis=(1, 2))[:-1]
    survivors[:, -2] += survivors[:, -1] * with_plus_group
    shares = ratio(assessment.numbers.sum(axis=(1, 2))[1:, 1:], survivors[:, :-1], np.nan)
    return np.log(np.where(shares > 0, shares, np.nan))


def _settle_plus_group(assessment: Assessment) -> None:
    oldest = assessment.ages[-1]
    if assessment.has_plus_group is None:
        misses = [abs(_survival_errors(assessment, with_plus_group=has)[:, -1]) for has in (True, False)]
        assessment.has_plus_group = not (misses[1] < misses[0] / 10).mean() > 0.8
        if assessment.has_plus_group:
            assessment.caution("assumed", f"age {oldest} is taken to be a plus group")
    if not assessment.has_plus_group:
        add_unseen_plus_group(assessment)
        finding = f"age {oldest} is no plus group, so older fish go into an age {oldest + 1} that counts for nothing"
        assessment.caution("assumed", finding)


def _keep_spawning_output(assessment: Assessment) -> None:
    """Our spawners are above age 0. Where its own are more than that, they stand for the rest too."""
    if assessment.fecundity is None and (assessment.maturity > 1).any():
        assessment.fecundity = assessment.output_per_fish
        if assessment.maturity.max() > _NO_PROPORTION:
            finding = f"its maturity runs to {assessment.maturity.max():.3g}, and is used as it is, not as a percentage"
            assessment.caution("assumed", finding)
    for share in (assessment.mortality_before_spawning, assessment.fishing_before_spawning):
        np.clip(share, 0, 1, out=share)
    output = spawning_output(assessment)
    ours = spawning_biomass(assessment)
    for year in assessment.years[~(ours > 0)][:1]:
        raise InputError(
            f"{assessment.files[0]}: it has no spawning biomass in {year}. Check its weights and maturity."
        )
    factors = np.where(assessment.reported.ssb > 0, assessment.reported.ssb / ours, 1)
    if abs(factors - 1).max() < _SAME_SPAWNERS:
        return
    if assessment.fecundity is not None:
        assessment.fecundity = assessment.fecundity * factors[:, None, None]
    else:
        weight = assessment.weight if assessment.spawning_weight is None else assessment.spawning_weight
        assessment.spawning_weight = weight * factors[:, None, None]
    finding = f"its spawning biomass is {factors.min():.3f} to {factors.max():.3f} times that of its fish above "
    finding += "age 0, whose output is scaled in each year to match"
    is_explained = np.allclose(output.sum(axis=(1, 2)), ours * factors, rtol=_OTHER_SPAWNERS)
    assessment.caution("folded" if is_explained else "import_differs", finding)


def _settle_survival(assessment: Assessment) -> None:
    """The oldest age is left out of it, since a VPA works out its plus group from the catch alone."""
    if assessment.survival_sigma is not None:
        return
    errors = _survival_errors(assessment)[:, :-1]
    errors = errors[np.isfinite(errors)]
    sigma = float(np.sqrt((errors**2).mean())) if len(errors) else 0.0
    assessment.survival_sigma = sigma if sigma > _PROCESS_ERROR else 0.0
    oldest = np.exp(_survival_errors(assessment)[:, -1])
    oldest = oldest[np.isfinite(oldest)]
    if not assessment.survival_sigma and abs(oldest - 1).max(initial=0) > _OTHER_PLUS_GROUP:
        finding = (
            f"its plus group is {oldest.min():.2g} to {oldest.max():.2g} times the survivors that enter it, as in "
        )
        assessment.caution("import_differs", finding + "a VPA, and in a projection it is those survivors")
    if assessment.survival_sigma:
        finding = f"its numbers stray from their survivors by {sigma:.2f} in the log, which is taken to be process "
        assessment.caution("assumed", finding + "error that goes on, independent among ages and years")


def adds_starting_error(assessment: Assessment) -> bool:
    """By default a projection gives its youngest ages the error of recruitment. A large one would swamp the stock."""
    sigma = assessment.curve and assessment.curve.sigma
    return not assessment.iteration and (sigma or 0) <= _LARGE_SIGMA


def _say_what_is_uncertain(assessment: Assessment) -> None:
    if assessment.iteration or assessment.survivors_covariance is not None:
        return
    known = f" (its last spawning biomass has a CV of {assessment.last_ssb_cv:.2f})" if assessment.last_ssb_cv else ""
    start = "but for its youngest survivors, which get the error of recruitment" * adds_starting_error(assessment)
    finding = f"the errors of its estimates are not carried{known}, so every replicate starts from its numbers"
    assessment.caution("left_out", ", ".join(filter(None, [finding, start])))


def _say_where_weights_end(assessment: Assessment) -> None:
    tables = {"stock weight": assessment.weight, "spawning weight": assessment.spawning_weight}
    tables |= {f"catch weight of {fleet.name}": fleet.catch_weight for fleet in assessment.fleets}
    for title, weights in tables.items():
        if weights is not None and (is_gap := np.isfinite(in_place_of_last_zeros(weights))).any():
            ages = some(assessment.ages[is_gap.any(axis=0)])
            assessment.caution("assumed", f"its last {title} is 0 at age {ages}, so projections take the one before")


def _compare_catches(assessment: Assessment) -> None:
    catches = fleet_catches(assessment).sum(axis=1)
    if not catches[-1]:
        finding = f"there is no catch in {assessment.years[-1]}, so the last TAC is 0, and a rule that scales it stays "
        assessment.caution("assumed", finding + "at 0. Give the real one under `tacs` in the scenario")
    ratios = ratio(catches, assessment.reported.catch, np.nan)
    ratios = ratios[np.isfinite(ratios)]
    if assessment.reported.is_catch_observed and len(ratios) and abs(ratios - 1).max() > _OTHER_CATCH:
        source = "its catch at age" if assessment.numbers is None else "its N and F"
        finding = f"the model's catches come from {source}, and are {ratios.min():.2f} to {ratios.max():.2f} times "
        assessment.caution("assumed", finding + f"those reported ({ratios[-1]:.2f} in the last year that has one)")
