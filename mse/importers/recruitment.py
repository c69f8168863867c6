"""Settles an assessment's stock-recruitment curve and its errors, and says where the past is unlike them."""

from dataclasses import replace

import numpy as np

from mse.errors import InputError
from mse.importers.assessment import Assessment
from mse.importers.catch_equations import ratio, spawning_biomass
from mse.importers.curves import Curve, hockey_stick_through, measured_error

RECENT_YEARS = 10
_FEWEST_RECRUITS = 4
_SHARES_VARY = 0.05
_SHIFTED = 1.5  # the ratio of recent recruitment to its median
_UNSEEN_K = 5  # times the highest spawning biomass, so that a fifth of K was never seen


def female_share(assessment: Assessment) -> float:
    """Of the last recruits, or 1 if there is one sex."""
    if assessment.numbers is None or assessment.sexes == 1:
        return 1.0
    recruits = assessment.numbers[-RECENT_YEARS:, :, :, 0].sum(axis=(0, 2))
    return round(float(recruits[0] / recruits.sum()), 4)


def _shares_by_region(assessment: Assessment) -> np.ndarray:
    """[year, region], of the recruits."""
    assert assessment.numbers is not None
    recruits = assessment.numbers[..., 0].sum(axis=1)
    return ratio(recruits, recruits.sum(axis=1, keepdims=True))


def settlement_shares(assessment: Assessment) -> np.ndarray:
    return _shares_by_region(assessment)[-RECENT_YEARS:].mean(axis=0)


def unfished_per_recruit(assessment: Assessment) -> float:
    """Spawning biomass, with the first year's biology, as a model measures its K."""
    mortality, females = assessment.mortality[0], female_share(assessment)
    alive = np.exp(mortality - np.cumsum(mortality, axis=1))
    alive[:, -1] /= -np.expm1(-mortality[:, -1])
    alive *= np.exp(-mortality * assessment.mortality_before_spawning[0])
    by_sex = (alive * assessment.output_per_fish[0])[:, assessment.ages > 0].sum(axis=1)
    return float(by_sex @ [females, 1 - females][: assessment.sexes])


def _pairs(assessment: Assessment) -> tuple[np.ndarray, np.ndarray]:
    """Spawners and their recruits. The last recruits are left out: little is known of them, or they are a mean."""
    assert assessment.numbers is not None
    recruits = assessment.numbers[assessment.ages[0] : -1, :, :, 0].sum(axis=(1, 2))
    spawners = spawning_biomass(assessment)[: len(recruits)]
    return spawners[recruits > 0], recruits[recruits > 0]


def settle_curve(assessment: Assessment) -> None:
    """It ends as a curve of the mean. One of the median gives the same recruits, but too low a K."""
    curve = assessment.curve
    if curve and curve.declared(unfished_per_recruit(assessment)) is None:
        assessment.caution("import_differs", "with its own curve and its first year's biology, the stock would die out")
        curve = None
    if curve is None or curve.sigma is None:
        curve = _measured(assessment, curve)
    assert curve.sigma is not None
    if not curve.is_mean:
        curve = replace(curve, level=curve.level * np.exp(curve.sigma**2 / 2), is_mean=True)
    assessment.curve = curve
    if curve.form == "mean":
        assessment.caution("assumed", "recruitment stays at its mean however few the spawners, which hides risk")
    if len(assessment.regions) > 1 and np.ptp(_shares_by_region(assessment), axis=0).max() > _SHARES_VARY:
        finding = f"the areas' shares of the recruits varied, and stay at their mean of the last {RECENT_YEARS} years"
        assessment.caution("folded", finding)
    if has_unseen_k(assessment):
        finding = (
            f"K is {_k_over_highest(assessment):.0f} times the highest spawning biomass, so the import's own scenario "
        )
        assessment.caution("unseen_k", finding + "measures its risks against the lowest")


def _measured(assessment: Assessment, own: Curve | None) -> Curve:
    spawners, recruits = _pairs(assessment)
    if len(recruits) < _FEWEST_RECRUITS:
        raise InputError(f"{assessment.files[0]}: it has too few years from which to tell how recruitment varies.")
    curve = own or hockey_stick_through(spawners, recruits, unfished_per_recruit(assessment))
    sigma, autocorrelation = measured_error(np.log(recruits / curve.recruits(spawners)))
    errors = f"a sigma of {sigma:.2f} and an autocorrelation of {autocorrelation:.2f}"
    if own:
        assessment.caution("assumed", f"recruitment has {errors}, as its past errors about the curve do")
    else:
        end = {spawners.min(): ", the lowest seen", spawners.max(): ", the highest seen"}.get(curve.scale, "")
        shape = f"a hockey stick was fitted, with its breakpoint at {curve.scale:,.7g}{end},"
        shape = "a mean was fitted, with" if curve.form == "mean" else shape
        assessment.caution("assumed", f"it has no stock-recruitment curve, so {shape} {errors}")
    return replace(curve, sigma=sigma, autocorrelation=autocorrelation)


def unfished_ssb(assessment: Assessment) -> float:
    per_recruit = unfished_per_recruit(assessment)
    declared = assessment.curve and assessment.curve.declared(per_recruit)
    assert declared
    return declared[0] * per_recruit


def _k_over_highest(assessment: Assessment) -> float:
    return unfished_ssb(assessment) / spawning_biomass(assessment).max()


def has_unseen_k(assessment: Assessment) -> bool:
    return assessment.curve is not None and _k_over_highest(assessment) > _UNSEEN_K


def recent_shift(assessment: Assessment) -> float | None:
    """Recent recruitment over the median that a projection assumes, if the two are far apart.

    It is not judged against sigma, since a shift inflates a sigma that is measured across it.
    """
    curve = assessment.curve
    if curve is None or curve.sigma is None:
        return None
    spawners, recruits = (values[-RECENT_YEARS:] for values in _pairs(assessment))
    if len(recruits) < RECENT_YEARS:
        return None
    shift = float(np.exp(np.log(recruits / curve.recruits(spawners)).mean() + curve.sigma**2 / 2))
    return shift if not 1 / _SHIFTED < shift < _SHIFTED else None
