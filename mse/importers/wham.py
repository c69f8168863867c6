"""A fit of WHAM, in its older layout or in that with stocks and regions, of which it must have one each."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from mse.errors import InputError
from mse.importers.assessment import Assessment, FishingScale, Fleet, Index, Reported
from mse.importers.curves import Curve
from mse.importers.limits import whole_run
from mse.importers.r_values import RValue
from mse.importers.tmb import say_if_not_converged

_MEAN, _BEVERTON_HOLT, _RICKER = 2, 3, 4
_BIOMASS = 1


def is_wham(fit: RValue) -> bool:
    data = (fit.get("input") or fit).get("data")
    return bool(data and data.get("agg_catch") and data.get("waa"))


def read_wham(fit: RValue, path: Path) -> Assessment:
    if not fit.get("rep"):
        raise InputError(f"{path}: this is WHAM's input, with no `rep` of a fit. Save what fit_wham() returns.")
    data, results = fit["input"]["data"], fit["rep"]
    years = whole_run(fit["years"].array, "years", path)
    shape = results["NAA"].array.shape
    if math.prod(shape[:-2]) > 1:
        raise InputError(
            f"{path}: this WHAM fit has {shape[0]} stocks in {shape[1]} regions, and mse imports one stock in one. "
            "Fit each alone, or write the model from its tables, as 'Three ways to an operating model' shows."
        )

    def table(values: np.ndarray) -> np.ndarray:
        """Without the axes of stock and region, or any projected years."""
        return values.reshape(-1, 1, shape[-1])[: len(years)]

    def weights(pointer: RValue, position: int = 0) -> np.ndarray:
        return table(data["waa"].array[int(pointer.array.flat[position]) - 1])

    by_fleet = results["FAA"].array if len(shape) > 2 else results["FAA"].array.swapaxes(0, 1)
    numbers, spawning_weight = table(results["NAA"].array), weights(data["waa_pointer_ssb"])
    spawning_time = _time_of_year(data, data["fracyr_SSB"].array.ravel()[: len(years)], "spawn_seasons", 0)
    before_spawning = spawning_time[:, None, None] * np.ones(numbers.shape)
    assessment = Assessment(
        program="WHAM " + "".join((fit.get("wham_version") or RValue()).texts).partition(" ")[0],
        files=[path],
        years=years,
        ages=whole_run(1.0 + np.arange(shape[-1]), "ages", path),
        numbers=numbers[:, :, None],
        mortality=table(results["MAA"].array),
        weight=weights(data["waa_pointer_jan1"]) if data.get("waa_pointer_jan1") else spawning_weight,
        maturity=table(data["mature"].array),
        spawning_weight=spawning_weight,
        mortality_before_spawning=before_spawning,
        fishing_before_spawning=before_spawning,
        fleets=[
            Fleet(_name(fit, "fleet", at), table(fishing), weights(data["waa_pointer_fleets"], at))
            for at, fishing in enumerate(by_fleet)
        ],
        reported=_reported(fit, len(years), numbers, table(by_fleet.sum(axis=0))),
        curve=_curve(fit, len(years)),
        survival_sigma=None,
        survival_bias_correction=bool(data.number_or("bias_correct_pe", 0)),
    )
    for at, is_biomass in enumerate(data["units_indices"].array.ravel() == _BIOMASS):
        index = _index(fit, at, assessment)
        assessment.indices.append(
            replace(index, weight=weights(data["waa_pointer_indices"], at)) if is_biomass else index
        )
    sigmas = _process_errors(fit)[0][1:]
    if len(sigmas):
        assessment.survival_sigma = float(np.sqrt((sigmas**2).mean()))
        assessment.caution("folded", "its errors in survival go on with their mean variance, and with no correlation")
    _say_what_is_lost(fit, assessment)
    return assessment


def _name(fit: RValue, kind: str, position: int) -> str:
    names = (fit["input"].get(f"{kind}_names") or RValue()).texts
    return names[position] if position < len(names) else f"{kind}_{position + 1}"


def _time_of_year(data: RValue, within_season: np.ndarray, seasons: str, position: int) -> np.ndarray:
    if not data.get(seasons):
        return within_season
    return within_season + data["fracyr_seasons"].array[: int(data[seasons].array.flat[position]) - 1].sum()


def _reported(fit: RValue, years: int, numbers: np.ndarray, fishing: np.ndarray) -> Reported:
    data, results = fit["input"]["data"], fit["rep"]
    ages = data["Fbar_ages"].array.astype(int)
    points = {}
    if results.get("log_FXSPR") and fishing[-1].any():  # it is the F of the most heavily fished age
        to_mean = fishing[-1, 0, ages - 1].mean() / fishing[-1].max()
        points[f"f_spr{data['percentSPR'].number:g}"] = float(np.exp(results["log_FXSPR"].array[years - 1]) * to_mean)
    mean_f = results["Fbar"].array[:years]
    return Reported(
        ssb=results["SSB"].array.ravel()[:years],
        recruitment=numbers[:, 0, 0],
        catch=results["pred_catch"].array[:years].sum(axis=1),
        fishing=mean_f if mean_f.ndim == 1 else mean_f[:, -1],
        fishing_scale=FishingScale("mean", (int(ages.min()), int(ages.max()))),
        points=points,
    )


def _curve(fit: RValue, years: int) -> Curve | None:
    data, estimates = fit["input"]["data"], fit["parList"]
    model, logs = data["recruit_model"].number, estimates["mean_rec_pars"].array.ravel()
    is_random = data.number_or("NAA_re_model", data.number_or("n_NAA_sigma", 1)) > 0
    if model not in (_MEAN, _BEVERTON_HOLT, _RICKER) or not is_random:
        return None
    curve = Curve("mean", float(np.exp(logs[0])))
    if model != _MEAN:  # R = a S / (1 + b S), or a S exp(-b S)
        if fit["rep"].get("log_SR_a"):  # the parameters themselves may be a steepness and R0
            logs = np.array([fit["rep"][name].array.ravel()[:years][-1] for name in ("log_SR_a", "log_SR_b")])
        slope, density = np.exp(logs[:2]).tolist()
        curve = Curve("ricker" if model == _RICKER else "beverton_holt", slope / density, 1 / density)
    sigmas, autocorrelation = _process_errors(fit)
    is_mean = bool(data.number_or("bias_correct_pe", 0))
    return replace(curve, sigma=float(sigmas[0]), autocorrelation=autocorrelation, is_mean=is_mean)


def _process_errors(fit: RValue) -> tuple[np.ndarray, float]:
    """The SD at each age that has errors, and recruitment's autocorrelation. Its own SDs are of the innovations."""
    data, estimates = fit["input"]["data"], fit["parList"]
    sigmas = np.exp(estimates["log_NAA_sigma"].array.ravel())
    if pointers := data.get("NAA_sigma_pointers"):
        sigmas = sigmas[pointers.array.astype(int) - 1]
    given = (estimates.get("trans_NAA_rho") or RValue(np.zeros(2))).array
    by_age, by_year, *of_recruits = np.tanh(given.ravel() / (2 if given.ndim == 3 else 1))  # its scale changed
    is_apart = bool(data.number_or("decouple_recruitment", 0))
    autocorrelation = float(of_recruits[0] if is_apart else by_year)
    has_survival_errors = data.number_or("NAA_re_model", data.number_or("n_NAA_sigma", 1)) > 1
    marginal = sigmas / np.sqrt((1 - by_age**2) * (1 - by_year**2))
    if is_apart or not has_survival_errors:
        marginal[0] = sigmas[0] / np.sqrt(1 - autocorrelation**2)
    return marginal if has_survival_errors else marginal[:1], autocorrelation


def _index(fit: RValue, at: int, assessment: Assessment) -> Index:
    data, rows = fit["input"]["data"], np.arange(len(assessment.years))
    is_used = data["use_indices"].array[rows, at] > 0
    blocks = [block.array for _, block in fit["rep"]["selAA"].items()]
    pointers = data["selblock_pointer_indices"].array[rows, at].astype(int) - 1
    timings = _time_of_year(data, data["fracyr_indices"].array[rows, at], "index_seasons", at)
    scale = fit["parList"].get("log_index_sig_scale")
    return Index(
        name=_name(fit, "index", at),
        years=assessment.years[is_used],
        values=data["agg_indices"].array[rows[is_used], at],
        timing=float(np.clip(timings[is_used][-1] if is_used.any() else 0, 0, 1)),
        errors=data["agg_index_sigma"].array[rows[is_used], at] * (np.exp(scale.array[at]) if scale else 1),
        selectivity=np.array([blocks[block][row] for row, block in enumerate(pointers)])[:, None],
    )


def _say_what_is_lost(fit: RValue, assessment: Assessment) -> None:
    data, catchability = fit["input"]["data"], fit["rep"]["q"].array
    has_errors = fit.number_or("is_sdrep", 1) and not fit.number_or("na_sdrep", 0)
    say_if_not_converged(assessment, fit.get("opt"), fit.get("final_gradient"), has_hessian=bool(has_errors))
    assessment.caution("assumed", "WHAM states no units, so they are taken to be tonnes and thousands of fish")
    if catchability.ndim == 2 and (np.ptp(catchability, axis=0) > 0.05 * catchability.mean(axis=0)).any():
        assessment.caution("folded", "the catchability of an index changed with the years, and is now constant")
    effects = [data.get(name) for name in ("Ecov_how", "Ecov_how_R", "Ecov_how_M", "Ecov_how_q")]
    if any(effect and effect.array.any() for effect in effects):
        assessment.caution("left_out", "its environmental covariates are not projected")
