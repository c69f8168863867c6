"""What a run of Stock Synthesis found: its yearly figures, reference points and curve, and whether it converged."""

import math
import re
from dataclasses import replace

import numpy as np

from mse.errors import InputError
from mse.importers.assessment import LARGE_GRADIENT, FishingScale, Reported
from mse.importers.curves import Curve, beverton_holt, ricker
from mse.importers.ss3_report import number
from mse.importers.ss3_run import Run

_ANOTHER_CURVE, _ANOTHER_EQUILIBRIUM = 0.01, 0.03
_POINTS = {
    "ssb0": ("ssb_virgin",),
    "msy": ("dead_catch_msy", "totyield_msy"),
    "ssb_msy": ("ssb_msy",),
    "f_msy": ("annf_msy", "fstd_msy"),
}
# Its F may be printed as a ratio to one of these.
_DENOMINATORS = {
    "msy": _POINTS["f_msy"],
    "spr": ("annf_spr", "fstd_sprtgt", "fstd_spr"),
    "b": ("annf_btgt", "fstd_btgt"),
}
_OTHER_YIELDS = ("dead_catch_spr", "dead_catch_btgt", "dead_catch_f01", "totyield_sprtgt", "totyield_btgt")
_SURVIVAL = 7
_FUNCTIONS = {1: "flat-topped", 5: "hockey stick", 6: "flat-topped", 8: "Shepherd", 9: "Ricker-power"}


def _first(run: Run, labels: tuple[str, ...]) -> float:
    return next((run.derived[label] for label in labels if label in run.derived), np.nan)


def read_reported(run: Run) -> Reported:
    def yearly(label: str) -> np.ndarray:
        return np.array([run.derived.get(f"{label}_{year}", np.nan) for year in run.years])

    def summed(column: str) -> np.ndarray:
        rows = run.series.numbers("yr").astype(int) - run.years[0]
        return np.bincount(rows, np.nan_to_num(run.series.numbers(column)))

    basis = " ".join(run.report.words("F_report_basis", "F_std_report_basis")).lower()
    below = re.search(r"\(f\)/\(f.*?(msy|spr|b)", basis)
    fleets = [name.lower() for name in run.series.header if name.startswith("dead(B)")]
    predators = {f"dead(b):_{fleet}" for fleet in range(len(run.series.header)) if run.is_predator(fleet)}
    return Reported(
        ssb=summed("spawnbio"),
        recruitment=np.where(np.isnan(yearly("recr")), summed("recruit_0"), yearly("recr")),
        catch=np.sum([summed(column) for column in fleets if column not in predators], axis=0),
        fishing=yearly("f") * (_first(run, _DENOMINATORS[below[1]]) if below else 1),
        fishing_scale=_fishing_scale(run, basis),
        points=_points(run),
    )


def _points(run: Run) -> dict[str, float]:
    """What it calls MSY may be a proxy, by its forecast's settings. That is then named for the SPR that it has."""
    points = {name: _first(run, labels) for name, labels in _POINTS.items()}
    other_yields = [run.derived.get(label, np.nan) for label in _OTHER_YIELDS]
    spr = run.derived.get("spr_msy", np.nan)
    if any(other >= points["msy"] for other in other_yields) and 0.01 <= spr < 0.999:
        proxy = f"spr{100 * spr:.4g}"
        points = {"ssb0": points["ssb0"], f"f_{proxy}": points["f_msy"], f"ssb_{proxy}": points["ssb_msy"]}
    return {name: value for name, value in points.items() if value > 0}


def _check_its_msy(run: Run, curve: Curve) -> None:
    """It may set its curve anew for other years' biology, and its equilibrium for the survival of pups is not exact."""
    per_recruit = _first(run, ("ssb_unfished",)) / _first(run, ("recr_unfished",)) * _first(run, ("spr_msy",))
    spawners = _first(run, ("ssb_msy",))
    replaced = float(curve.recruits(np.array(spawners))) * per_recruit / spawners
    if abs(replaced - 1) > _ANOTHER_EQUILIBRIUM:
        finding = f"at its own BMSY, its curve replaces {replaced:.0%} of the spawners, so that is no equilibrium of "
        run.caution("import_differs", finding + "the curve that its history and our projections follow")


def _fishing_scale(run: Run, basis: str) -> FishingScale | None:
    oldest = int(run.ages[-1])
    summary = re.search(r"BioSmry_age:_(\d{1,3})", run.report.text_of("TIME_SERIES", 1))
    summary_ages = (min(int(summary[1]), oldest) if summary else 0, oldest)
    if ages := re.search(r"for_ages_(unweighted_)?(\d{1,3})_(\d{1,3})", basis):
        return FishingScale("mean" if ages[1] else "pooled", (min(int(ages[2]), oldest), min(int(ages[3]), oldest)))
    if "exploit(bio)" in basis:
        return FishingScale("catch_over_biomass", summary_ages)
    if "exploit(num)" in basis:
        return FishingScale("catch_over_numbers", summary_ages)
    return FishingScale("full_rates", (0, oldest)) if "full_f" in basis else None


def read_curve(run: Run) -> Curve | None:
    heading = re.search(r"Function:\s*(\d+)|(\d+)\s+#\s*SR_Function", run.report.text_of("SPAWN_RECRUIT", 3))
    if heading is None:
        raise run.report.lacks("SPAWN_RECRUIT")
    function = int(heading[1] or heading[2])
    named = {label.lower(): value for label, value in run.parameters.items() if label.startswith("SR_")}
    if "sr_sigmar" not in named:
        raise InputError(f"{run.report.path}: the table PARAMETERS has no SR_sigmaR. Give the file as it was written.")
    shape = [value for label, value in named.items() if "_blk" not in label and "_dev" not in label][1:3]
    curve = _curve(function, _first(run, ("recr_virgin",)), _first(run, ("ssb_virgin",)), shape)
    if curve is None:
        run.caution("left_out", f"its stock-recruitment function {function} has no counterpart")
        return None
    _compare_with_its_own(run, curve, function)
    if function not in _FUNCTIONS:
        _check_its_msy(run, curve)
    return replace(curve, sigma=named["sr_sigmar"], autocorrelation=named.get("sr_autocorr", 0.0), is_mean=True)


def _curve(function: int, r0: float, ssb0: float, shape: list[float]) -> Curve | None:
    """Those that we lack become the nearest of ours, with the same R0 and steepness."""
    if not (r0 > 0 and ssb0 > 0 and len(shape) == 2):
        return None
    if function == 4:
        return Curve("mean", r0)
    if function == 10:  # R = alpha S / (1 + beta S), whose beta is in logs
        return Curve("beverton_holt", r0 * (1 + math.exp(-shape[0]) / ssb0), math.exp(-shape[0]))
    if function == 2 and shape[0] > 0:
        return ricker(r0, ssb0, beta=shape[0])
    if function == 5 and shape[0] > 0:
        return Curve("hockey_stick", r0, scale=shape[0] * ssb0)
    if function == _SURVIVAL and min(*shape, ssb0 - r0) > 0:  # of pups, which is a Ricker curve in other terms
        return ricker(r0, ssb0, beta=shape[0] * math.log(ssb0 / r0), gamma=shape[1])
    if function in (1, 3, 6, 8, 9) and shape[0] > 0.2:
        is_domed = function == 9 or (function == 8 and shape[0] > 1)
        return ricker(r0, ssb0, math.log(5 * shape[0]) / 0.8) if is_domed else beverton_holt(r0, ssb0, shape[0])
    return None


def _compare_with_its_own(run: Run, curve: Curve, function: int) -> None:
    table = run.report.optional("SPAWN_RECRUIT", "yr", "exp_recr", "pred_recr")
    table = table and table.where(np.isin(table.numbers("yr"), run.years))
    if not table:
        return
    expected = table.numbers("exp_recr")
    spawners = table.numbers("spawnbio" if "spawnbio" in table else "spawn_bio")
    # With the survival of pups, this column has each year's deviation in it.
    is_on_curve = np.isnan(table.numbers("dev")) | (function != _SURVIVAL)
    miss = abs(curve.recruits(spawners) / expected - 1)[is_on_curve].max(initial=0)
    if function in _FUNCTIONS:
        finding = f"its {_FUNCTIONS[function]} curve became the nearest of ours, up to {miss:.1%} off in its years"
        run.caution("folded", finding)
    elif miss > _ANOTHER_CURVE:
        run.caution("import_differs", f"its expected recruitment differs from our constant curve by up to {miss:.0%}")


def say_how_it_ended(run: Run) -> None:
    gradient = number(next(iter(run.report.words("Convergence_Level")), ""))
    if not abs(gradient) <= LARGE_GRADIENT:
        run.caution("assessment_not_converged", f"the assessment did not converge: its last gradient is {gradient:.3g}")
    if re.search(r"(?i)not.positive.definite|variances are 0", run.report.text_of("Convergence_Level", 8)):
        run.caution("assessment_not_converged", "the assessment did not converge: it has no sound Hessian")


def last_ssb_cv(run: Run) -> float:
    table = run.report.table("DERIVED_QUANTITIES", "label", "value")
    last = table.where(np.isin(table.texts("label"), [f"SSB_{run.years[-1]}", f"SPB_{run.years[-1]}"]))
    errors = last.numbers("stddev") / last.numbers("value") if "stddev" in last else np.zeros(0)
    return float(errors[0]) if len(errors) and errors[0] > 0 else 0.0


def say_what_its_forecast_assumes(run: Run) -> None:
    """A projection keeps the last year's biology, and returns to the curve."""
    table = run.report.optional("SPAWN_RECRUIT", "yr", "exp_recr", "pred_recr")
    table = table and table.where(table.numbers("yr") >= run.years[-1])
    if table:
        regimes = table.numbers("with_regime" if "with_regime" in table else "with_env") / table.numbers("exp_recr")
        if abs(regimes[-1] - 1) > _ANOTHER_CURVE:
            finding = f"it ends with recruitment set at {regimes[-1]:.2f} times the curve, by a regime or its "
            run.caution("left_out", finding + "forecast's settings, and a projection does not")
    rows = run.factor("Fecund")
    years = rows.numbers("yr")
    last, forecast = (rows.where(years == year).values for year in (run.years[-1], np.nanmax(years)))
    if last.size and last.shape == forecast.shape and not np.allclose(forecast, last, rtol=0, atol=0.05 * last.max()):
        run.caution(
            "left_out", "its forecast changes the fish's growth or maturity, and a projection keeps the last year's"
        )
