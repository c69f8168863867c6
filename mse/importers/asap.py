"""ASAP 3, from its .rdat file alone."""

from pathlib import Path

import numpy as np

from mse.errors import InputError
from mse.importers.assessment import Assessment, FishingScale, Fleet, Index, Reported
from mse.importers.curves import Curve
from mse.importers.gaps import some
from mse.importers.limits import whole_run
from mse.importers.r_values import RValue

_BIOMASS, _MEAN_OF_YEAR = 1, -1
_POINTS = {"f_max": "Fmax", "f01": "F01", "f_spr30": "F30", "f_spr40": "F40"}


def is_asap(fit: RValue) -> bool:
    return bool(fit.get("WAA.mats") and fit.get("parms"))


def read_asap(fit: RValue, path: Path) -> Assessment:
    program = "".join(fit["info"]["program"].texts) if fit.get("info") and fit["info"].get("program") else "ASAP3"
    if program.replace(" ", "").upper()[:5] not in ("ASAP3", "ASAP"):
        raise InputError(f"{path}: it was written by '{program[:40]}', and mse reads ASAP 3. Run it in that.")

    def table(value: RValue) -> np.ndarray:
        return value.array[:, None, :]

    numbers, options, weights = table(fit["N.age"]), fit["options"], fit["WAA.mats"]
    spawning_time = np.full(numbers.shape, options["frac.yr.spawn"].number)
    assessment = Assessment(
        program="ASAP 3",
        files=[path],
        years=whole_run(fit["parms"]["styr"].number + np.arange(len(numbers)), "years", path),
        ages=whole_run(1.0 + np.arange(numbers.shape[-1]), "ages", path),
        numbers=numbers[:, :, None, :],
        mortality=table(fit["M.age"]),
        weight=table(weights["WAA.jan1"]),
        maturity=table(fit["maturity"]),
        spawning_weight=table(weights["WAA.ssb"]),
        mortality_before_spawning=spawning_time,
        fishing_before_spawning=spawning_time,
        fleets=[_fleet(fit, number) for number in range(len(fit["catch.pred"].array))],
        reported=_reported(fit),
        curve=_curve(fit),
    )
    if options.number_or("isfecund", 0):
        assessment.fecundity, assessment.units["spawning"] = assessment.maturity, "spawning output"
    assessment.indices = _indices(fit, assessment)
    assessment.caution("assumed", "ASAP states no units, so they are taken to be tonnes and thousands of fish")
    assessment.caution(
        "assumed", "ASAP's output does not say whether it converged. Check its gradient and its .std file"
    )
    return assessment


def _fleet(fit: RValue, position: int) -> Fleet:
    def table(group: str, name: str) -> np.ndarray:
        return fit[group][f"{name}.fleet{position + 1}"].array[:, None, :]

    full_rate = fit["fleet.Fmult"].array[position]
    is_directed = fit["control.parms"].get("directed.fleet")
    fleet = Fleet(
        name=f"fleet_{position + 1}",
        kept=table("fleet.FAA", "FAA.directed"),
        catch_weight=table("WAA.mats", "WAA.catch"),
        is_bycatch=bool(is_directed and not is_directed.array.flat[position]),
    )
    released = full_rate[:, None, None] * table("fleet.sel.mats", "sel.m") * table("fleet.prop.release", "prop.release")
    if released.any():
        fleet.discard_mortality = float(fit["initial.guesses"]["release.mort"].array.flat[position])
        dead = table("fleet.FAA", "FAA.discarded")
        fleet.released = dead / fleet.discard_mortality if fleet.discard_mortality else released
        fleet.discard_weight = table("WAA.mats", "WAA.discard")
    return fleet


def _reported(fit: RValue) -> Reported:
    options = fit["options"]
    ages = (int(options["Freport.agemin"].number), int(options["Freport.agemax"].number))
    weighting = options.number_or("Freport.wtopt", 1)
    points = fit.get("Fref") or RValue()
    return Reported(
        ssb=fit["SSB"].array,
        recruitment=fit["N.age"].array[:, 0],
        catch=(fit["catch.pred"].array + fit["discard.pred"].array).sum(axis=0),
        fishing=fit["F.report"].array,
        fishing_scale=FishingScale(
            "mean" if weighting == 1 else "by_numbers" if weighting == 2 else "by_biomass", ages
        ),
        points={ours: points[theirs].number for ours, theirs in _POINTS.items() if points.get(theirs)},
    )


def _curve(fit: RValue) -> Curve:
    """R = alpha S / (beta + S). The CV that it is given for recruits is a weight, so sigma is left to be measured."""
    curve = fit["SR.parms"]
    alpha, beta = curve["SR.alpha"].number, curve["SR.beta"].number
    return (
        Curve("beverton_holt", alpha, beta) if beta > 0 and curve["SR.steepness"].number < 1 else Curve("mean", alpha)
    )


def _indices(fit: RValue, assessment: Assessment) -> list[Index]:
    names = [name for name, _ in fit["index.obs"].items()]

    def setting(name: str) -> np.ndarray:
        """Some are listed for the indices that it did not use too."""
        values = fit["control.parms"][name].array.ravel()
        return values if len(values) == len(names) else values[fit["initial.guesses"]["index.use.flag"].array > 0]

    months = setting("index.month")
    if early := [name for name, month in zip(names, months, strict=True) if month < 1 and month != _MEAN_OF_YEAR]:
        finding = f"the month of {some(early)} is under 1, which ASAP takes as before 1 January, and the model as on it"
        assessment.caution("assumed", finding)
    indices = []
    for at, name in enumerate(names):
        month, fleet = months[at], int(setting("index.sel.choice")[at])
        selectivity = fit["fleet.sel.mats"][f"sel.m.fleet{fleet}"].array if fleet > 0 else fit["index.sel"].array[at]
        is_seen = (assessment.ages >= setting("index.sel.start.age")[at]) & (
            assessment.ages <= setting("index.sel.end.age")[at]
        )
        is_biomass = setting("index.units.aggregate")[at] == _BIOMASS
        index = Index(
            name=name,
            years=fit["index.year"][name].array.astype(int),
            values=fit["index.obs"][name].array,
            timing=0.5 if month == _MEAN_OF_YEAR else float(np.clip((month - 1) / 12, 0, 1)),
            errors=np.sqrt(np.log1p(fit["index.cv"][name].array ** 2)),
            selectivity=(selectivity * is_seen * np.ones(assessment.mortality[:, 0].shape))[:, None],
            weight=fit["WAA.mats"][f"index.WAA.{name}"].array[:, None] if is_biomass else None,
            is_cpue=fleet > 0,
        )
        indices.append(index)
    return indices
