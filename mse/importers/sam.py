"""A fit of SAM, from the R package stockassessment. Its indices are in sam_indices.py."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.special import expit

from mse.errors import InputError
from mse.importers.assessment import Assessment, FishingScale, Fleet, Reported, discarding_fleet
from mse.importers.curves import Curve
from mse.importers.gaps import carried_on, in_years, some
from mse.importers.limits import whole_run
from mse.importers.r_values import RValue
from mse.importers.sam_indices import CATCH, SUM_OF_FLEETS, fleet_name, read_indices
from mse.importers.tmb import say_if_not_converged

_RANDOM_WALK, _RICKER, _BEVERTON_HOLT, _MEAN, _HOCKEY_STICK = 0, 1, 2, 3, 61
# Later versions can estimate these, and `data` then holds only the observations of them.
_ESTIMATED = {
    "stockMeanWeight": ("stockWeightModel", "logSW", np.exp),
    "catchMeanWeight": ("catchWeightModel", "logCW", np.exp),
    "natMor": ("mortalityModel", "logNM", np.exp),
    "propMat": ("matureModel", "logitMO", expit),
}


def is_sam(fit: RValue) -> bool:
    return fit.kind == "sam" or bool((fit.get("data") or fit).get("fleetTypes"))


def read_sam(fit: RValue, path: Path) -> Assessment:
    if not fit.get("pl"):
        raise InputError(f"{path}: this is SAM's input, with no estimates in `pl`. Save what sam.fit() returns.")
    data, conf = fit["data"], fit["conf"]
    years = whole_run(data["years"].array, "years", path)
    numbers = np.exp(fit["pl"]["logN"].array.T)
    catching = np.flatnonzero(data["fleetTypes"].array == CATCH).tolist()
    fleets = [_fleet(fit, years, fleet, position) for position, fleet in enumerate(catching)]
    shares = [carried_on(_table(fit, years, "propF", position)) for position in range(len(catching))]
    fishing = np.array([fleet.fishing + 1e-100 for fleet in fleets])
    sigmas = np.exp(fit["pl"]["logSdLogN"].array[conf["keyVarLogN"].array.astype(int)])
    assessment = Assessment(
        program="SAM " + "".join(fit.labels("Version")),
        files=[path],
        years=years,
        ages=whole_run(conf["minAge"].number + np.arange(numbers.shape[1]), "ages", path),
        numbers=numbers[:, None, None],
        mortality=_table(fit, years, "natMor"),
        weight=_table(fit, years, "stockMeanWeight"),
        maturity=_table(fit, years, "propMat"),
        mortality_before_spawning=_table(fit, years, "propM"),
        fishing_before_spawning=(fishing * shares).sum(axis=0) / fishing.sum(axis=0),
        fleets=fleets,
        reported=_reported(fit, years, numbers),
        has_plus_group=bool(conf["maxAgePlusGroup"].number),
        survival_sigma=float(np.sqrt((sigmas[1:] ** 2).mean())),
    )
    assessment.curve = _curve(fit, assessment, float(sigmas[0]))
    assessment.indices = read_indices(fit, assessment)
    assessment.survivors_covariance = _survivors_covariance(fit, assessment, catching)
    _say_what_is_lost(fit, assessment, sigmas)
    return assessment


def _table(fit: RValue, years: np.ndarray, name: str, position: int = 0) -> np.ndarray:
    """With NaN in a year that it lacks. Those of the catch may have an axis of fleets."""
    given = fit["data"][name]
    values, labels = given.array, next(iter(given.axis_labels), [])
    if name in _ESTIMATED and fit["conf"].number_or(_ESTIMATED[name][0], 0) > 0:
        values, labels = _ESTIMATED[name][2](fit["pl"][_ESTIMATED[name][1]].array), []
    values = values[:, :, min(position, values.shape[2] - 1)] if values.ndim == 3 else values
    first = int(labels[0]) if labels and labels[0].isdigit() and int(labels[0]) in years else years[0]
    return in_years(values, first + np.arange(len(values)), years)[:, None]


def _states_of_f(fit: RValue, fleet: int) -> np.ndarray:
    """[age, row of logF], one-hot, and zero for an age that is not fished."""
    keys = fit["conf"]["keyLogFsta"].array[fleet]
    return (keys[:, None] == np.arange(len(fit["pl"]["logF"].array))).astype(float)


def _fleet(fit: RValue, years: np.ndarray, fleet: int, position: int) -> Fleet:
    fishing = (_states_of_f(fit, fleet) @ np.exp(fit["pl"]["logF"].array)).T[:, None]
    names = ("catchMeanWeight", "landFrac", "landMeanWeight", "disMeanWeight")
    tables = [carried_on(_table(fit, years, name, position)) for name in names]
    name = fleet_name(fit, fleet).replace("Residual catch", "fleet")
    return discarding_fleet(name, fishing, *tables)


def _reported(fit: RValue, years: np.ndarray, numbers: np.ndarray) -> Reported:
    def yearly(name: str) -> np.ndarray:
        values = np.exp(fit["sdrep"]["value"].named(name)) if fit.get("sdrep") else np.zeros(0)
        return in_years(values, years[0] + np.arange(len(values)), years)

    first, last = fit["conf"]["fbarRange"].array.astype(int).tolist()
    return Reported(
        ssb=yearly("logssb"),
        recruitment=numbers[:, 0],
        catch=yearly("logCatch"),
        fishing=yearly("logfbar"),
        fishing_scale=FishingScale("mean", (first, last)),
    )


def _curve(fit: RValue, assessment: Assessment, sigma: float) -> Curve | None:
    model, estimates = fit["conf"]["stockRecruitmentModelCode"].number, fit["pl"]
    if model == _RANDOM_WALK:
        assessment.caution("left_out", "its recruitment is a random walk, which a long projection cannot follow")
        return None
    parts = [estimates.get(name) for name in ("rec_pars", "rec_loga", "rec_logb")]
    values = np.exp([value for part in parts if part for value in part.array]).tolist()
    if model in (_RICKER, _BEVERTON_HOLT):  # R = a S exp(-b S), or a S / (1 + b S)
        curve = Curve("ricker" if model == _RICKER else "beverton_holt", values[0] / values[1], 1 / values[1])
    elif model == _HOCKEY_STICK:
        curve = Curve("hockey_stick", values[0], values[1])
    elif model == _MEAN:  # one for each period
        curve = Curve("mean", values[-1])
    else:
        assessment.caution("left_out", f"its stock-recruitment model {model:g} has no counterpart")
        return None
    return replace(curve, sigma=sigma)


def _survivors_covariance(fit: RValue, assessment: Assessment, catching: list[int]) -> np.ndarray | None:
    """From that of its last log N and log F, by the delta method."""
    given = (fit.get("sdrep") or RValue()).get("covY")
    states_of_f = [_states_of_f(fit, fleet) for fleet in catching]
    ages = len(assessment.ages)
    if not given or given.array.shape != (ages + states_of_f[0].shape[1],) * 2 or not np.isfinite(given.array).all():
        return None
    assert assessment.numbers is not None
    by_f = -np.sum(states_of_f, axis=0) * np.exp(fit["pl"]["logF"].array[:, -1])
    slopes = np.hstack([np.eye(ages), by_f])  # of each age's log survivors
    total = carried_on(assessment.mortality)[-1, 0] + assessment.fishing[-1, 0, 0]
    oldest = (assessment.numbers[-1, 0, 0] * np.exp(-total))[-2:] * [1, bool(assessment.has_plus_group)]
    slopes = np.vstack([slopes[:-2], oldest @ slopes[-2:] / oldest.sum()])
    return slopes @ given.array @ slopes.T


def _say_what_is_lost(fit: RValue, assessment: Assessment, sigmas: np.ndarray) -> None:
    errors = fit.get("sdrep") or RValue()
    has_hessian = bool(errors.number_or("pdHess", 0))
    say_if_not_converged(assessment, fit.get("opt"), errors.get("gradient.fixed"), has_hessian=has_hessian)
    assessment.caution("assumed", "SAM states no units, so they are taken to be tonnes and thousands of fish")
    keys = fit["data"]["aux"].array
    catching = np.flatnonzero(np.isin(fit["data"]["fleetTypes"].array, (CATCH, SUM_OF_FLEETS)))
    with_catch = keys[np.isin(keys[:, 1] - 1, catching), 0]
    if len(lacking := np.setdiff1d(assessment.years, with_catch)):
        finding = f"it has no catch for {some(lacking)}, so that is what its estimate of F takes, at the last weights. "
        assessment.caution("assumed", finding + "Give the real TAC under `tacs` in the scenario")
    if fit["conf"].number_or("noScaledYears", 0):
        years = some(fit["conf"]["keyScaledYears"].array)
        assessment.caution("assumed", f"the catches of {years} include what it estimates went unreported")
    if np.ptp(sigmas[1:]) > 1e-6:
        assessment.caution("folded", "its errors in survival differ by age, and the model has their mean variance")
