"""A set of Lowestoft files: the inputs of an assessment, and its N and F if they are among them."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from mse.errors import InputError
from mse.importers.assessment import Assessment, Index, Reported, discarding_fleet
from mse.importers.catch_equations import exposure, fishing_that_takes, ratio, spawning_output
from mse.importers.gaps import carried_on, in_years, some
from mse.importers.limits import whole_run
from mse.importers.lowestoft_files import Quantity, kind_of, listed_files, read_quantity, read_surveys

# Each quantity, with its usual file names and the words of its title. An index file lists the first eight in order.
_QUANTITIES = {
    "landings": ("caton|la|landings", r"^(?!.*(weight|frac|prop|numb|age)).*(landings|tonnes)"),
    "catch numbers": ("canum|cn", r"catch.*(numbers|\bno\b)|canum"),
    "catch weights": ("weca|cw", r"catch.*weight|weight.*catch"),
    "stock weights": ("west|sw", r"stock.*weight|weight.*stock"),
    "natural mortality": ("natmor|nm|m", r"natural.*mortality"),
    "maturity": ("matprop|mo|mat", r"matur"),
    "the share of F before spawning": ("fprop|pf", r"prop.*\bf\b"),
    "the share of M before spawning": ("mprop|pm", r"prop.*\bm\b"),
    "the share landed": ("lf", r"land.*frac"),
    "landed weights": ("lw", r"land.*weight"),
    "discard weights": ("dw", r"\bdis.*weight"),
    "F": ("f", r"fishing.*mortality"),
    "N": ("n", r"stock.*numbers"),
}
_BY_CODE = dict(enumerate(list(_QUANTITIES)[:8], start=1)) | {11: "F", 12: "N"}
_NEEDED = {"catch weights": "cw.dat", "stock weights": "sw.dat", "natural mortality": "nm.dat", "maturity": "mo.dat"}


def _guess(quantity: Quantity) -> str | None:
    """By its name, then by its title. The code in the file comes last, since it is often copied from another."""
    stem = quantity.path.name.partition(".")[0].lower()
    last_word = re.split(r"[\W_]", stem)[-1]
    by_name = [role for role, (names, _) in _QUANTITIES.items() if re.fullmatch(names, last_word)]
    title = quantity.title.lower().replace("_", " ")
    by_title = [role for role, (_, words) in _QUANTITIES.items() if re.search(words, title)]
    return next(iter(by_name), by_title[0] if len(by_title) == 1 else _BY_CODE.get(quantity.code))


def _by_role(texts: Mapping[Path, str]) -> tuple[dict[str, Quantity], list[Path]]:
    """With the files whose role cannot be told."""
    listed: dict[str, str] = {}
    for text in (text for text in texts.values() if kind_of(text) == "index"):
        listed |= dict(zip(map(str.lower, listed_files(text)[:8]), _QUANTITIES, strict=False))
    found: dict[str, Quantity] = {}
    unknown = [path for path, text in texts.items() if not kind_of(text)]
    quantities = [read_quantity(text, path) for path, text in texts.items() if kind_of(text) == "quantity"]
    for quantity in quantities:
        role = listed.get(quantity.path.name.lower().removesuffix(".gz")) or _guess(quantity)
        is_listed = quantity.path.name.lower().removesuffix(".gz") in listed
        if role is None or (role in listed.values() and not is_listed):
            unknown.append(quantity.path)
        elif role in found:
            raise InputError(
                f"{found[role].path} and {quantity.path.name} both seem to hold {role}. Name only the files to import, "
                "or give them their usual names, such as cn.dat, cw.dat, sw.dat, nm.dat and mo.dat."
            )
        else:
            found[role] = quantity
    return found, unknown


def read_lowestoft(texts: Mapping[Path, str]) -> Assessment:
    found, unknown = _by_role(texts)
    needed = _NEEDED | ({} if {"N", "F"} <= set(found) else {"catch numbers": "cn.dat"})
    if lacking := [f"{role} (such as {name})" for role, name in needed.items() if role not in found]:
        place = next(iter(texts))
        raise InputError(f"{place}: these Lowestoft files lack {', '.join(lacking)}. Add them, or give their folder.")
    frame = found.get("F") or found.get("catch numbers") or found["N"]
    years = np.intersect1d(frame.years, found["N"].years) if "N" in found else frame.years
    years, ages = whole_run(years, "years", frame.path), whole_run(frame.ages, "ages", frame.path)
    gaps = []

    def table(role: str, default: float = np.nan) -> np.ndarray:
        if role not in found:
            return np.full((len(years), 1, len(ages)), default)
        quantity = found[role]
        if not set(ages) <= set(quantity.ages):
            span = f"ages {ages[0]} to {ages[-1]}, as {frame.path.name} has"
            raise InputError(f"{quantity.path}: it has ages {quantity.ages[0]} to {quantity.ages[-1]}. Give {span}.")
        values = quantity.values[:, np.isin(quantity.ages, ages)]
        values = in_years(values, quantity.years, years) if quantity.is_by_year else np.tile(values[0], (len(years), 1))
        if role not in ("catch numbers", "discard weights") and np.isnan(values).any():
            gaps.append(f"{quantity.path.name} lacks values in {some(years[np.isnan(values).any(axis=1)])}")
        return (values if role in ("catch numbers", "N") else carried_on(values))[:, None]

    mortality, caught, catch_weight = table("natural mortality"), table("catch numbers"), table("catch weights")
    numbers, fishing = _numbers_and_fishing(table("N"), table("F"), caught, mortality)
    discards = table("the share landed", 1), table("landed weights"), table("discard weights")
    nothing = np.full(len(years), np.nan)
    assessment = Assessment(
        program="Lowestoft files",
        files=[path for path in texts if path not in unknown],
        years=years,
        ages=ages,
        numbers=None if numbers is None else numbers[:, :, None],
        mortality=mortality,
        weight=table("stock weights"),
        maturity=table("maturity"),
        mortality_before_spawning=table("the share of M before spawning", 0),
        fishing_before_spawning=table("the share of F before spawning", 0),
        fleets=[discarding_fleet("fleet", fishing, catch_weight, *discards)],
        reported=Reported(nothing, nothing, (caught * catch_weight).sum(axis=(1, 2)), nothing, is_catch_observed=True),
        catch_numbers=np.nan_to_num(caught) if numbers is None else None,
        has_plus_group=None,
        survival_sigma=None,
    )
    if "landings" in found and "the share landed" not in found:
        assessment.reported.catch = in_years(found["landings"].values[:, 0], found["landings"].years, years)
    if numbers is not None:
        assessment.reported.ssb = spawning_output(assessment).sum(axis=(1, 2))
        assessment.reported.recruitment = numbers[:, 0, 0]
    for path, text in texts.items():
        if kind_of(text) == "surveys":
            assessment.indices += [_as_index(survey, assessment) for survey in read_surveys(text, path)]
    _say_what_is_doubtful(assessment, found, gaps, unknown)
    return assessment


def _numbers_and_fishing(
    numbers: np.ndarray, fishing: np.ndarray, caught: np.ndarray, mortality: np.ndarray
) -> tuple[np.ndarray | None, np.ndarray]:
    """With the catch, either gives the other. With neither, the fleet's rates are only shares of the catch."""
    if np.isnan(numbers).all() and np.isnan(fishing).all():
        return None, np.ones(fishing.shape)
    if np.isnan(fishing).all():
        return numbers, fishing_that_takes(ratio(caught, numbers), mortality, is_pope=False)
    if np.isnan(numbers).all():
        return ratio(caught, fishing * exposure(mortality, fishing, is_pope=False), np.nan), fishing
    return numbers, fishing


def _as_index(survey: Index, assessment: Assessment) -> Index:
    assert survey.ages is not None
    if survey.ages[0] >= 0:
        return survey
    assessment.caution("assumed", f"{survey.name} has no ages, and is taken to be an index of spawning biomass")
    return replace(
        survey, ages=None, values=survey.values[:, 0], selectivity=assessment.maturity, weight=assessment.weight
    )


def _say_what_is_doubtful(
    assessment: Assessment, found: dict[str, Quantity], gaps: list[str], unknown: list[Path]
) -> None:
    assessment.caution("assumed", "Lowestoft files state no units, so they are taken to be thousands of fish and kg")
    for gap in gaps:
        assessment.caution("assumed", f"{gap}, so the nearest year stands in")
    for role in (role for role in _QUANTITIES if role.endswith("before spawning") and role not in found):
        assessment.caution("assumed", f"no file has {role}, so it is 0")
    if unknown:
        assessment.caution("left_out", f"{some([path.name for path in unknown])} could not be placed among the inputs")
    for quantity in (quantity for quantity in found.values() if quantity.spare_rows):
        rows = f"{quantity.spare_rows} more row{'s' * (quantity.spare_rows > 1)}"
        assessment.caution("left_out", f"{quantity.path.name} has {rows} than its header says, taken to be at its end")
    beyond = {year for quantity in found.values() if quantity.is_by_year for year in quantity.years} - set(
        assessment.years
    )
    if beyond:
        assessment.caution(
            "left_out", f"some of the inputs are for {some(sorted(beyond))}, outside the years of the catch or of F"
        )
