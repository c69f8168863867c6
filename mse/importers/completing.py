"""Checks an assessment as it was read, and settles what its files leave open. Each choice becomes a caution."""

from dataclasses import replace

import numpy as np

from mse.errors import InputError
from mse.importers.assessment import Assessment
from mse.importers.catch_equations import fleet_catches, numbers_at, ratio, spawning_output, surviving
from mse.importers.curves import hockey_stick_through, measured_error
from mse.importers.gaps import carried_on, some
from mse.importers.indices import complete_indices
from mse.importers.reshaping import add_unseen_plus_group, change_each_table

_SAME_SPAWNERS, _OTHER_SPAWNERS = 2e-4, 0.02
_PROCESS_ERROR = 0.02  # in the log: less is the rounding of a table, or Pope's approximation
_FEWEST_RECRUITS = 4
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
        _settle_curve(assessment)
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
    """Our spawners are the females above age 0. Where its own are more than that, they stand for the rest too."""
    if assessment.fecundity is None and (assessment.maturity > 1).any():
        assessment.fecundity = assessment.output_per_fish
    for share in (assessment.mortality_before_spawning, assessment.fishing_before_spawning):
        np.clip(share, 0, 1, out=share)
    output = spawning_output(assessment)
    ours = output[:, 0, assessment.ages > 0].sum(axis=1)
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
    finding = f"its spawning biomass is {factors.min():.3f} to {factors.max():.3f} times that of its females above "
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


def female_share(assessment: Assessment) -> float:
    """Of the last recruits, or 1 if there is one sex."""
    if assessment.numbers is None or assessment.sexes == 1:
        return 1.0
    recruits = assessment.numbers[-10:, :, :, 0].sum(axis=(0, 2))
    return round(float(recruits[0] / recruits.sum()), 4)


def unfished_per_recruit(assessment: Assessment) -> float:
    """Spawning biomass, with the first year's biology, as a model measures its K."""
    mortality = assessment.mortality[0, 0]
    alive = np.exp(-np.cumsum(np.append(0, mortality[:-1])))
    alive[-1] /= -np.expm1(-mortality[-1])
    alive *= surviving(mortality * assessment.mortality_before_spawning[0, 0], np.zeros(1), is_pope=False)
    return float((alive * assessment.output_per_fish[0, 0])[assessment.ages > 0].sum() * female_share(assessment))


def _settle_curve(assessment: Assessment) -> None:
    assert assessment.numbers is not None
    lag, per_recruit = assessment.ages[0], unfished_per_recruit(assessment)
    ssb = spawning_output(assessment)[:, 0, assessment.ages > 0].sum(axis=1)
    # The last recruits are left out, since little has been seen of them, and some tools fill in a mean.
    spawners, recruits = ssb[: max(len(ssb) - lag - 1, 0)], assessment.numbers[lag:-1, :, :, 0].sum(axis=(1, 2))
    spawners, recruits = spawners[recruits > 0], recruits[recruits > 0]
    curve = assessment.curve
    if curve and curve.declared(per_recruit) is None:
        assessment.caution("import_differs", "with its own curve and its first year's biology, the stock would die out")
        curve = None
    if (curve is None or curve.sigma is None) and len(recruits) < _FEWEST_RECRUITS:
        raise InputError(f"{assessment.files[0]}: it has too few years from which to tell how recruitment varies.")
    is_own = curve is not None
    curve = curve or hockey_stick_through(spawners, recruits, per_recruit)
    if curve.sigma is None:
        curve.sigma, curve.autocorrelation = measured_error(np.log(recruits / curve.recruits(spawners)))
        errors = f"a sigma of {curve.sigma:.2f} and an autocorrelation of {curve.autocorrelation:.2f}"
        if is_own:
            assessment.caution("assumed", f"recruitment has {errors}, as its past errors about the curve do")
        else:
            curve.level, curve.is_mean = curve.level * np.exp(curve.sigma**2 / 2), True
            end = {spawners.min(): ", the lowest seen", spawners.max(): ", the highest seen"}.get(curve.scale, "")
            shape = f"a hockey stick was fitted, with its breakpoint at {curve.scale:,.6g}{end},"
            shape = "a mean was fitted, with" if curve.form == "mean" else shape
            assessment.caution("assumed", f"it has no stock-recruitment curve, so {shape} {errors}")
    if curve.form == "mean":
        assessment.caution("assumed", "recruitment stays at its mean however few the spawners, which hides risk")
    assessment.curve = curve


def _compare_catches(assessment: Assessment) -> None:
    ratios = ratio(fleet_catches(assessment).sum(axis=1), assessment.reported.catch, np.nan)
    ratios = ratios[np.isfinite(ratios)]
    if assessment.reported.is_catch_observed and len(ratios) and abs(ratios - 1).max() > _OTHER_CATCH:
        source = "its catch at age" if assessment.numbers is None else "its N and F"
        finding = f"the model's catches come from {source}, and are {ratios.min():.2f} to {ratios.max():.2f} times "
        assessment.caution("assumed", finding + f"those reported ({ratios[-1]:.2f} in the last year that has one)")
